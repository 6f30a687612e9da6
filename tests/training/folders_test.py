import errno
import json
import os
import pathlib
import shutil
import subprocess
import sys
import time

import hypothesis
from hypothesis import strategies as st
import numpy as np
from open_spiel.python.algorithms import expected_game_score
from open_spiel.python.algorithms import exploitability
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.cli import main
from open_spiel_alphapsro.support import files
from open_spiel_alphapsro.training import archives
from open_spiel_alphapsro.training import checkpoints

STORED = pathlib.Path(__file__).parents[1] / "data/runs"


def train(folder, flags=""):
  return main.main(
    ["train", f"--output_dir={folder}", "--noverbose", *flags.split()]
  )


def numbers(folder):
  lines = (folder / "metrics.jsonl").read_text().splitlines()
  return [json.loads(line) | {"seconds": 0} for line in lines]


def contents(folder):
  paths = (path for path in folder.rglob("*") if path.is_file())
  return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
  folder = tmp_path_factory.mktemp("finished")
  assert train(folder, "--n_players=3 --gpsro_iterations=3") == 0
  return folder


@pytest.fixture
def run(finished, tmp_path):
  return shutil.copytree(finished, tmp_path / "run")


def test_a_finished_run_loads_as_open_spiel_policies(run):
  header = json.loads((run / "run.json").read_text())
  assert header["call"]["num_players"] == 3
  assert header["versions"]["numpy"] == np.__version__
  assert header["versions"]["open_spiel_alphapsro"] == ap.__version__
  assert (run / "nash_conv.png").read_bytes().startswith(b"\x89PNG")
  result, game = ap.load_run(run), pyspiel.load_game("kuhn_poker(players=3)")
  expected = numbers(run)[-1]["nash_conv"]
  assert exploitability.nash_conv(game, result.policy) == pytest.approx(
    expected
  )
  profile = [members[i] for members, i in zip(result.populations, (3, 0, 2))]
  values = expected_game_score.policy_value(game.new_initial_state(), profile)
  np.testing.assert_allclose([t[3, 0, 2] for t in result.meta_game], values)


def test_the_random_game_trains_and_loads(tmp_path):
  name = "random_general_sum(strategies=5,seed=3)"
  assert (
    train(tmp_path, f"--game_name={name} --n_players=3 --oracle_type=PBR") == 0
  )
  last, result = numbers(tmp_path)[-1], ap.load_run(tmp_path)
  assert result.converged and last["alpha_conv"] == 0 and "pcs_score" in last
  game = pyspiel.load_game_as_turn_based(name.replace("(", "(players=3,"))
  assert exploitability.nash_conv(game, result.policy) == pytest.approx(
    last["nash_conv"]
  )
  state = game.new_initial_state()
  assert all(
    max(member(state).values()) == 1 for member in result.populations[0]
  )


@pytest.mark.slow
@pytest.mark.parametrize(
  "flags",
  [
    "--n_players=3 --sims_per_entry=20",
    "--meta_strategy_method=rectified_prd --prd_iterations=99",
    "--meta_strategy_method=single_mutation_prd",
    "--oracle_type=PBR",
    "--oracle_type=DQN --number_training_episodes=1200 --sigma=0.01",
    "--oracle_type=PG --number_training_episodes=20 --sims_per_entry=3 "
    "--game_name=connect_four",
    "--oracle_type=PG --number_training_episodes=200 --sims_per_entry=3 "
    "--game_name=negotiation",
    "--game_name=goofspiel(num_cards=4,points_order=descending)",
    "--game_name=goofspiel(num_cards=3) --symmetric_game --alpha=inf",
    "--game_name=random_general_sum(players=3) --oracle_type=NOVELTY_PBR",
  ],
)
def test_a_crash_at_any_write_changes_no_number(flags, tmp_path, monkeypatch):
  flags += " --gpsro_iterations=2"
  replace, writes = pathlib.Path.replace, []
  with monkeypatch.context() as patch:
    patch.setattr(
      pathlib.Path, "replace", lambda *paths: writes.append(replace(*paths))
    )
    assert train(tmp_path / "whole", flags) == 0
  assert len(writes) >= 7
  for allowed in range(len(writes)):
    folder, budget = tmp_path / str(allowed), iter(range(allowed))

    def crash(self, target, budget=budget):
      if next(budget, None) is None:
        raise KeyboardInterrupt
      return replace(self, target)

    with monkeypatch.context() as patch:
      patch.setattr(pathlib.Path, "replace", crash)
      assert train(folder, flags) == 130
    assert train(folder, f"{flags} --resume") == 0
    assert numbers(folder) == numbers(tmp_path / "whole")
    assert contents(folder).keys() == contents(tmp_path / "whole").keys()


@pytest.mark.slow
def test_a_killed_process_resumes(tmp_path):
  flags, folder = (
    "--game_name=leduc_poker --gpsro_iterations=40",
    tmp_path / "killed",
  )
  command = [
    sys.executable,
    "-m",
    "open_spiel_alphapsro",
    "train",
    *flags.split(),
  ]
  with subprocess.Popen([*command, f"--output_dir={folder}"]) as process:
    while process.poll() is None and not (
      (folder / "metrics.jsonl").exists() and len(numbers(folder)) > 3
    ):
      time.sleep(0.002)
    process.kill()
  assert 3 < len(numbers(folder)) < 41
  assert train(folder, "--resume") == train(tmp_path / "whole", flags) == 0
  assert numbers(folder) == numbers(tmp_path / "whole")


def test_a_run_can_be_extended(run, tmp_path):
  assert train(run, "--resume --gpsro_iterations=6") == 0
  assert train(tmp_path / "whole", "--n_players=3 --gpsro_iterations=6") == 0
  assert numbers(run) == numbers(tmp_path / "whole")


def assert_refused(folder, flags, cause, capfd):
  before = contents(folder)
  capfd.readouterr()
  assert train(folder, f"--resume {flags}") == 1
  err = capfd.readouterr().err
  assert cause in err and err.count("\n") == 1
  assert contents(folder) == before


@pytest.mark.parametrize(
  "flags, cause",
  [
    ("--n_players=2", "--n_players=3, not 2"),
    ("--seed=2 --alpha=1", "--seed=1, not 2"),
    ("--gpsro_iterations=2", "at iteration 3"),
  ],
)
def test_other_flags_are_refused(run, flags, cause, capfd):
  assert_refused(run, flags, cause, capfd)


@pytest.mark.parametrize(
  "name, damage, cause",
  [
    (
      "checkpoint.npz",
      lambda data: data[: len(data) // 2],
      "checkpoint.npz is damaged",
    ),
    ("checkpoint.npz", lambda data: b"", "checkpoint.npz is damaged"),
    ("checkpoint.npz", lambda data: data[:400] + b"x" + data[401:], "CRC"),
    ("checkpoint.npz", None, "checkpoint.npz is missing"),
    ("run.json", lambda data: data[:50], "run.json is damaged"),
    (
      "run.json",
      lambda data: data.replace(b'"seed": 1', b'"seed": "x"'),
      "seed must be",
    ),
    (
      "run.json",
      lambda data: data.replace(b'"seed": 1', b'"seed": 2'),
      "--seed=1",
    ),
    (
      "run.json",
      lambda data: data.replace(b'"format": 3', b'"format": 9'),
      "format 9",
    ),
    ("run.json", None, "run.json"),
  ],
)
def test_damage_is_reported_and_nothing_is_touched(
  run, name, damage, cause, capfd
):
  if damage:
    (run / name).write_bytes(damage((run / name).read_bytes()))
  else:
    (run / name).unlink()
  assert_refused(run, "--gpsro_iterations=5", cause, capfd)


@hypothesis.settings(max_examples=200)
@hypothesis.given(
  place=st.floats(0, 1, exclude_max=True), flip=st.integers(1, 255)
)
def test_a_flipped_byte_is_never_misread(finished, tmp_path, place, flip):
  data = bytearray((finished / "checkpoint.npz").read_bytes())
  data[int(place * len(data))] ^= flip
  (tmp_path / "checkpoint.npz").write_bytes(data)
  try:
    read = checkpoints.Checkpoint.at(tmp_path)
  except ValueError as error:
    assert "damaged" in str(error)
  else:
    original = checkpoints.Checkpoint.at(finished)
    assert read.header == original.header
    np.testing.assert_array_equal(read.payoffs, original.payoffs)


EFG = """EFG 2 R "" { "A" "B" } ""
c "" 1 "" { "heads" 1/2 "tails" 1/2 } 0
p "" 1 1 "" { "l" "r" } 0
t "" 1 "" { 1 -1 }
p "" 2 1 "" { "l" "r" } 0
t "" 2 "" { 2 -2 }
t "" 3 "" { -3 3 }
p "" 1 2 "" { "l" "r" } 0
t "" 4 "" { 5 -5 }
p "" 1 MEMORY "" { "l" "r" } 0
t "" 5 "" { 0 0 }
t "" 6 "" { 4 -4 }
"""


def as_format_1(folder):
  archive = archives.read(folder / "checkpoint.npz")
  header, arrays = archive.header, dict(archive.arrays)
  members = [row[3:1:-1] for row in header["members"]]
  call = header.pop("call")
  header |= {
    "format": 1,
    "flags": {"game_name": call["game"], "n_players": 2},
    "members": [members[:1] + members[2:3], members[1::2]],
    "marginals": [arrays.pop(f"marginal_{k}").tolist() for k in range(2)],
  }
  del header["payoffs"]
  arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
  np.savez(folder / "checkpoint.npz", **arrays)


@pytest.mark.slow
@pytest.mark.parametrize(
  "old, new",
  [("{ -3 3 }", "{ -3.01 3.01 }"), ('1/2 "tails" 1/2', '1/4 "tails" 3/4')],
)
@pytest.mark.parametrize(
  "memory, flags, migrate",
  [
    ("3", "", None),
    ("3", "", as_format_1),
    ("3", "--sims_per_entry=5", None),
    # Without perfect recall, the game has no sequence form.
    ("1", "--oracle_type=PG --number_training_episodes=16", None),
  ],
)
def test_a_game_whose_payoffs_changed_is_not_resumed(
  old, new, memory, flags, migrate, tmp_path, capfd
):
  file, folder = tmp_path / "game.efg", tmp_path / "run"
  text = EFG.replace("MEMORY", memory)
  file.write_text(text)
  flags += f" --game_name=efg_game(filename={file}) --gpsro_iterations=1"
  assert train(folder, flags) == 0
  if migrate:
    migrate(folder)
  file.write_text(text.replace(old, new))
  assert_refused(folder, "--gpsro_iterations=2", "payoffs of efg_game", capfd)
  with pytest.warns(UserWarning, match="earlier game"):
    assert len(ap.load_run(folder).history) == 2
  file.write_text(text)
  assert train(folder, "--resume --gpsro_iterations=2") == 0


def test_pickle_is_never_loaded(run, capfd):
  with np.load(run / "checkpoint.npz") as stored:
    arrays = dict(stored) | {"pi": np.array([{}], object)}
  np.savez(run / "checkpoint.npz", **arrays)
  assert_refused(run, "", "pickled", capfd)


def test_a_full_disk_loses_nothing(run, monkeypatch, capfd):
  def full(descriptor):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

  monkeypatch.setattr(os, "fsync", full)
  assert_refused(run, "", "No space left", capfd)


def test_two_processes_cannot_share_a_folder(run, capfd):
  with files.owning(run):
    assert_refused(run, "", "Another process", capfd)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.name for path in STORED.iterdir()))
def test_runs_stored_in_every_format_still_open(name, tmp_path):
  folder = shutil.copytree(STORED / name, tmp_path / name)
  before, result = numbers(folder), ap.load_run(folder)
  assert [entry | {"seconds": 0} for entry in result.history] == before
  game = result.policy.game
  if game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
    game = pyspiel.convert_to_turn_based(game)
  nash_conv = exploitability.nash_conv(game, result.policy)
  assert nash_conv == pytest.approx(before[-1]["nash_conv"], abs=1e-5)
  assert train(folder, f"--resume --gpsro_iterations={len(before)}") == 0
  assert numbers(folder)[:-1] == before
