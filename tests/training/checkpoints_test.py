"""A checkpoint writes what is new, and outlasts a kill."""

import functools
import json
import subprocess
import sys

import hypothesis
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
import numpy as np
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.training import archives
from tests import simulators

pytestmark = pytest.mark.usefixtures("blank_plots")
KUHN = pyspiel.load_game("kuhn_poker")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="It forks.")
def test_each_kind_of_run_outlasts_kills_at_random_moments():
  command = [sys.executable, "-m", "tests.training.kills", "2"]
  done = subprocess.run(command, capture_output=True, text=True, timeout=600)
  assert done.returncode == 0, done.stderr
  assert int(done.stdout.split()[0]) > 8


_SHAPES = hnp.array_shapes(min_dims=2, max_dims=2, min_side=0, max_side=3)
_LISTS = st.lists(st.integers(0, 2), max_size=3)
_ARCHIVES = st.tuples(
  st.fixed_dictionaries({"list": _LISTS, "value": st.none() | _LISTS}),
  st.dictionaries(
    st.sampled_from("ab"),
    hnp.arrays(st.sampled_from([int, float]), _SHAPES, elements=st.just(1))
    | hnp.arrays(int, _SHAPES),
  ),
)


@hypothesis.given(_ARCHIVES, _ARCHIVES)
def test_a_change_makes_the_new_archive_of_the_old(first, second):
  old = archives.Archive(first[0] | {"serial": 4}, first[1])
  new = archives.Archive(second[0] | {"serial": 5}, second[1])
  line = json.loads(archives.change(old, new))
  for start in old, new:
    np.testing.assert_equal(archives.changed(start, line), new)


@pytest.mark.parametrize("solver", ["alpharank", "uniform", "mgcce"])
def test_a_change_is_as_large_as_what_is_new(solver, tmp_path):
  run = ap.PsroRun(KUHN, solver, "br", iterations=41, output_dir=tmp_path)
  sizes = []
  for _ in range(41):
    state, path = next(run), tmp_path / "changes.jsonl"
    sizes.append(path.stat().st_size if path.exists() else 0)
  # The meta-game alone has 27 KB by now, and the joint meta-strategy 13 KB.
  assert np.diff(sizes)[-1] < 6000
  loaded = ap.load_run(tmp_path)
  assert loaded.history == state.history
  np.testing.assert_array_equal(loaded.meta_game, state.meta_game)
  np.testing.assert_allclose(
    loaded.meta_strategy.pi, state.meta_strategy.pi, atol=1e-12
  )


def test_a_users_joint_meta_strategy_is_always_kept(tmp_path):
  def diagonal(tables):
    size = len(tables[0])
    return ap.MetaStrategy(np.eye(size) / size, [np.ones(size) / size] * 2)

  run = ap.PsroRun(KUHN, diagonal, "br", output_dir=tmp_path)
  state = [next(run) for _ in range(18)][-1]
  loaded = ap.load_run(tmp_path).meta_strategy
  np.testing.assert_array_equal(loaded.pi, state.meta_strategy.pi)


@pytest.mark.parametrize(
  "damage",
  [
    lambda lines: [lines[0], lines[1].replace("nash_conv", "nash_cone")],
    lambda lines: [lines[0], lines[2]],
    lambda lines: [lines[0], "\0" * 9 + "\n"],
  ],
)
def test_a_damaged_change_is_named_with_what_to_do(damage, tmp_path):
  call = functools.partial(ap.PsroRun, KUHN, "nash", "br", iterations=5)
  run, path = call(output_dir=tmp_path), tmp_path / "changes.jsonl"
  for _ in range(4):
    next(run)
  lines = path.read_text().splitlines(keepends=True)
  path.write_text("".join(damage(lines)))
  with pytest.raises(ValueError, match="(?i)line 2.*Remove it"):
    call(output_dir=tmp_path, resume=True)
  path.write_text(lines[0] + lines[1][:50])  # And one that was cut short.
  resumed = list(call(output_dir=tmp_path, resume=True))
  assert len(resumed) == 4
  expected = simulators.numbers_of(list(call())[-1])
  assert simulators.numbers_of(resumed[-1]) == expected


@pytest.mark.parametrize("fatal", [2, 20])
def test_damaged_newcomers_are_named_with_what_to_do(fatal, tmp_path):
  def call(play, **options):
    game = ap.Simulator(play, save=simulators.save, load=simulators.load)
    oracle, initial = simulators.one_more, [[0], [0]]
    return ap.run_psro(
      game, "uniform", oracle, initial, 2, sims_per_entry=5, **options
    )

  with pytest.raises(ap.EpisodeError):
    failing = simulators.Counted(simulators.noisy_sum, fatal, lambda: None)
    call(failing, output_dir=tmp_path)
  path, again = tmp_path / "newcomers.npz", {"output_dir": tmp_path}
  path.write_bytes(path.read_bytes()[:-30])
  with pytest.raises(ValueError, match="newcomers.npz is damaged.*Remove it"):
    call(simulators.noisy_sum, resume=True, **again)
  path.unlink()
  resumed = call(simulators.noisy_sum, resume=True, **again)
  expected = simulators.numbers_of(call(simulators.noisy_sum))
  assert simulators.numbers_of(resumed) == expected
