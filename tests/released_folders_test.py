"""The folders and files that a release wrote open, whole, and resume."""

from concurrent import futures
import functools
import json
import lzma
import shutil

import numpy as np
from open_spiel.python import rl_environment
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro import soccer
from open_spiel_alphapsro.plugin import rl_oracle
from open_spiel_alphapsro.plugin import rl_policy
from tests import helpers
from tests import released
from tests import users_code

pytestmark = pytest.mark.usefixtures("blank_plots")
STORED = released.DATA / "folders/49d188c"
TINY = (
  "--number_training_episodes=40 --hidden_layer_size=4 --n_hidden_layers=1 "
  "--batch_size=8"
)
COMMANDS = {
  "train_br": "",
  "train_pbr": "--game_name=random_general_sum(strategies=12,seed=1) "
  "--n_players=3 --oracle_type=PBR",
  "train_dqn": f"--oracle_type=DQN {TINY}",
  "train_pg": f"--oracle_type=PG {TINY}",
  "train_sampled": "--sims_per_entry=30 --alpha=inf",
  "train_evaluation": "--meta_strategy_method=uniform --evaluation_solver=qre "
  "--qre_temperature=0.1 --evaluate_every=2",
  "train_symmetric": "--game_name=matrix_brps --symmetric_game "
  "--meta_strategy_method=uniform",
  "train_no_tree": "--game_name=connect_four --sims_per_entry=4 "
  f"--oracle_type=DQN {TINY}",
}


def kuhn():
  return pyspiel.load_game("kuhn_poker")


def duels():
  return ap.Simulator(
    users_code.duel, save=users_code.save_json, load=users_code.load_json
  )


def learning_oracle():
  options = {"hidden_layers_sizes": [4], "batch_size": 8}
  env = rl_environment.Environment(kuhn())
  return rl_oracle.RLOracle(env, rl_policy.DQNPolicy, options, 40, seed=0)


def load_leaning(path):
  game = pyspiel.load_game("connect_four")
  return users_code.Leaning(game, users_code.load_json(path))


def on_duels(**options):
  return lambda: dict(
    game=duels(), oracle=users_code.one_more, initial=[[0], [2]], **options
  )


def in_connect_four():
  return dict(
    game=pyspiel.load_game("connect_four"),
    meta_solver="uniform",
    oracle=users_code.lean_more,
    sims_per_entry=6,
    save=lambda policy, path: users_code.save_json(policy.ratio, path),
    load=load_leaning,
  )


# Each gives the arguments of `run_psro`, without the length and the folder.
CALLS = {
  "tables": lambda: dict(game=ap.random_game(3, 12, seed=3), seed=1),
  "one_table": lambda: dict(game=ap.paper_game("table_2")[0], initial=[[2]]),
  "tree": lambda: dict(game=kuhn(), oracle="br"),
  "tree_ce": lambda: dict(
    game=kuhn(), meta_solver="qre", oracle="br", evaluation_solver="mgce"
  ),
  "users_code": lambda: dict(
    game=ap.random_game(2, 12, seed=3),
    meta_solver=users_code.favour_the_new,
    oracle=users_code.any_index,
  ),
  "partial": lambda: dict(
    game=kuhn(),
    meta_solver=functools.partial(ap.rank, alpha=2.0, m=5),
    oracle="br",
  ),
  "rl_oracle": lambda: dict(game=kuhn(), oracle=learning_oracle()),
  "tree_functions": lambda: dict(
    game=kuhn(),
    meta_solver="uniform",
    oracle=users_code.constants,
    save=users_code.save_constant,
    load=users_code.load_constant,
  ),
  "no_tree": in_connect_four,
  "no_tree_interrupted": in_connect_four,
  "no_tree_functions": lambda: dict(
    game=pyspiel.load_game("connect_four"),
    meta_solver="uniform",
    oracle=users_code.constants,
    sims_per_entry=2,
    save=users_code.save_constant,
    load=users_code.load_constant,
  ),
  "simulator": on_duels(sims_per_entry=11),
  "simulator_interrupted": on_duels(sims_per_entry=11),
  "simulator_arrays": lambda: dict(
    game=ap.Simulator(
      users_code.battle, 2, True, users_code.save_array, np.load
    ),
    oracle=users_code.any_army,
    initial=[[np.eye(3)[0]]],
    sims_per_entry=15,
  ),
  "budget": on_duels(budget=60),
  "budget_interrupted": on_duels(budget=60),
  "pettingzoo_functions": lambda: dict(
    game=ap.from_pettingzoo(
      users_code.Guess,
      False,
      users_code.save_constant,
      users_code.load_constant,
    ),
    oracle=users_code.constants,
    sims_per_entry=6,
  ),
  # A policy takes long to train here. So these two were stopped after their
  # oracle had answered, and only that iteration is resumed.
  "pettingzoo_dqn": lambda: dict(
    game=ap.from_pettingzoo(users_code.Guess, symmetric=True),
    oracle="dqn",
    sims_per_entry=6,
  ),
  "pettingzoo_ppo": lambda: dict(
    game=ap.from_pettingzoo(users_code.continuous_guess, symmetric=True),
    oracle="pg",
    sims_per_entry=6,
  ),
}
# What a network learns depends on the machine, and a budget on the posterior.
# So of their further iterations, only the shape is compared.
LEARNED = "dqn", "pg", "ppo", "rl_oracle", "train_no_tree"


@functools.cache
def expectations():
  return released.read(STORED / "expected.json")


@pytest.fixture
def folder(name, tmp_path):
  copy = shutil.copytree(STORED / name, tmp_path / name)
  for packed in copy.glob("*.xz"):
    packed.with_suffix("").write_bytes(lzma.decompress(packed.read_bytes()))
    packed.unlink()
  return copy


@pytest.fixture
def tosses(monkeypatch):
  """The random number of each duel that is played."""
  seen = []

  def toss(rng):
    seen.append(rng.random())
    return seen[-1]

  monkeypatch.setattr(users_code, "toss", toss)
  return seen


def load(name, folder):
  if name in COMMANDS:
    return ap.load_run(folder)
  call = CALLS[name]()
  if isinstance(call["game"], ap.Simulator):
    return ap.load_run(folder, call["game"])
  return ap.load_run(folder, load=call.get("load"))


def advance(name, folder, iterations, resume=True):
  if name in CALLS:
    return ap.run_psro(
      **CALLS[name](), iterations=iterations, output_dir=folder, resume=resume
    )
  flags = ["--resume"] if resume else COMMANDS[name].split()
  flags += [f"--output_dir={folder}", f"--gpsro_iterations={iterations}"]
  assert released.command("train", "--noverbose", *flags) == 0
  return ap.load_run(folder)


def metrics(folder):
  lines = (folder / "metrics.jsonl").read_text().splitlines()
  return list(map(json.loads, lines))


def corner(tables, like):
  return np.array(tables)[tuple(map(slice, np.shape(like)))]


@pytest.mark.parametrize("name", [*COMMANDS, *CALLS])
def test_a_run_loads_and_can_be_ranked(name, folder):
  expected = expectations()[name]
  released.assert_result(load(name, folder), expected)
  results = ap.read_results(folder)
  np.testing.assert_array_equal(
    results.payoff_tables, expected["numbers"]["meta_game"]
  )
  assert results.labels == expected["labels"]


@pytest.mark.slow
@pytest.mark.parametrize("name", [*COMMANDS, *CALLS])
def test_a_run_resumes(name, folder, tosses):
  expected = expectations()[name]
  before, after = expected["numbers"], expected["resumed"]
  iterations = after["history"][-1]["iteration"] + after["converged"]
  result = advance(name, folder, iterations)
  found = released.numbers(result)
  assert metrics(folder) == found["history"]
  assert found["history"][: len(before["history"])] == before["history"]
  old = expected["play"]["members"]
  kept = [new[: len(each)] for new, each in zip(result.populations, old)]
  released.assert_same(released.members(kept), old, released.NETWORK_ACCURACY)
  assert not set(tosses) & set(expected.get("tosses", ()))
  if not name.startswith("budget"):  # A budget returns to old entries.
    np.testing.assert_array_equal(
      corner(result.meta_game, before["meta_game"]), before["meta_game"]
    )
  if name.startswith("budget") or name.endswith(LEARNED):
    assert np.shape(result.meta_game) == np.shape(after["meta_game"])
    assert np.isfinite(result.meta_game).all()
    assert after["history"][-1].keys() <= result.history[-1].keys()
  else:
    released.assert_same(found, after)
  if name.endswith(LEARNED) and "nash_conv" in result.history[-1]:
    newest = [members[-1] for members in result.populations]
    np.testing.assert_allclose(
      np.array(result.meta_game)[:, -1, -1],
      helpers.score(kuhn(), newest),
      atol=released.NETWORK_ACCURACY,
    )
  released.assert_same(released.numbers(load(name, folder)), found)


@pytest.mark.parametrize(
  "name", ["simulator_interrupted", "budget_interrupted"]
)
def test_an_interrupted_iteration_keeps_its_answers(name, folder):
  def never(request):
    pytest.fail("The oracle was asked again.")

  call = CALLS[name]() | {"oracle": never}
  result = ap.run_psro(**call, iterations=2, output_dir=folder, resume=True)
  assert result.populations == [[0, 1, 2], [2, 3, 4]]


def hold_tournament(folder, budget, resume=True):
  return ap.tournament(
    ap.Simulator(users_code.duel, symmetric=True),
    [{"Heron": 1, "Wren": 30, "Crow": 0}],
    budget,
    seed=2,
    draws=20,
    output_dir=folder,
    resume=resume,
  )


@pytest.mark.parametrize("name", ["tournament", "tournament_interrupted"])
def test_a_tournament_plays_no_episode_twice(name, folder, tosses):
  found = hold_tournament(folder, 150)
  assert not set(tosses) & set(expectations()[name]["tosses"])
  assert 0 < len(tosses) < 150 == np.triu(found.matches).sum()
  assert found.labels[0][found.order[0]] == "Wren"


TEAMS = {
  "soccer_grid": functools.partial(
    soccer.OpenSpielTeams, "markov_soccer(horizon=10,grid=AOB)"
  ),
  "soccer_interrupted": users_code.Steering,
  "soccer_mujoco": functools.partial(soccer.MujocoSoccer, 1, seconds=0.3),
}


def train_teams(name, folder, iterations):
  learners = 2 if name == "soccer_interrupted" else 1
  plan = soccer.Plan(learners, iterations, 20, min_matches=2, max_matches=2)
  with futures.ThreadPoolExecutor(1) as pool:
    return soccer.train(
      TEAMS[name], "alpharank", plan, 0, pool, output_dir=folder, resume=True
    )


def records(name, population):
  return released.plain(
    [
      {"scores": record.scores, "margins": record.margins}
      for agent in population.agents
      for record in [soccer.compare(TEAMS[name], agent, None, 6, 6, 0.1, [0])]
    ]
  )


@pytest.mark.slow
@pytest.mark.parametrize("name", TEAMS)
def test_a_soccer_run_plays_as_it_did_and_resumes(name, folder):
  if name == "soccer_mujoco":
    pytest.importorskip("dm_control")
  expected = expectations()[name]
  population = train_teams(name, shutil.copytree(folder, folder / "copy"), 1)
  assert population.history == expected["history"]
  released.assert_same(
    records(name, population), expected["records"], released.NETWORK_ACCURACY
  )
  history = train_teams(name, folder, 3).history
  assert history[:1] == expected["history"] and metrics(folder) == history
  assert [entry["pool_size"] for entry in history] == [2, 3, 4]


def blank(name):
  kind = {"weights_dqn": rl_policy.DQNPolicy, "weights_pg": rl_policy.PGPolicy}
  env = rl_environment.Environment(kuhn())
  return kind[name](env, 0, hidden_layers_sizes=[4])


@pytest.mark.parametrize("name", ["weights_dqn", "weights_pg"])
def test_weights_load(name):
  policy, expected = blank(name), expectations()[name]
  policy.load(STORED / name)
  assert released.plain(policy.get_weights()) == expected["weights"]
  released.assert_same(
    released.behaviour(policy, 0), expected["play"], released.NETWORK_ACCURACY
  )


def compare(folder):
  flags = "--games=kuhn_poker", "--solvers=alpharank,qre", "--iterations=2"
  return released.command("compare", *flags, f"--output_dir={folder}")


@pytest.mark.parametrize("name", ["comparison"])
def test_a_comparison_is_kept_and_can_be_repeated(name, folder, tmp_path):
  stored = released.read(folder / "comparison.json")
  assert compare(folder) == 1
  assert released.read(folder / "comparison.json") == stored
  assert compare(tmp_path / "again") == 0
  for run in stored["runs"]:
    run["history"] = released.pinned(run["history"])
  released.assert_same(
    released.read(tmp_path / "again/comparison.json"), stored
  )


@pytest.mark.parametrize("name", ["table", "log"])
def test_a_ranking_in_json_keeps_its_fields(name, capsys):
  path = STORED / f"rank/{name}.csv"
  assert released.command("rank", path, "--format=json") == 0
  found = json.loads(capsys.readouterr().out)
  stored = released.read(path.with_suffix(".json"))
  assert stored.keys() <= found.keys()
  if name == "log":  # Its other numbers depend on the posterior.
    fixed = "format", "labels", "strategies", "matches"
    stored = {key: stored[key] for key in fixed}
  released.assert_same(found, stored)


STUDIES = [
  users_code.cube,
  functools.partial(users_code.scaled, factor=3),
  users_code.Shift(7),
]


def study(function, count, folder):
  arguments = [{"seed": seed} for seed in range(count)]
  with futures.ThreadPoolExecutor(1) as pool:
    return ap.run_trials(function, arguments, folder, pool=pool)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", ["trials"])
def test_studies_run_only_their_missing_trials(name, folder):
  log = folder / "trials.jsonl"
  before = log.read_text().splitlines()
  for function in STUDIES:
    assert study(function, 4, folder) == list(map(function, range(4)))
  assert log.read_text().splitlines()[: -len(STUDIES)] == before
  # The lines of format 1 under this name belong to another function.
  assert study(users_code.Shift(1), 2, folder) == [1, 2]
