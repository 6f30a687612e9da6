"""The folders of `run_psro`."""

import functools
import json
import pickle
import subprocess
import sys

import numpy as np
from open_spiel.python import policy as policy_lib
from pettingzoo.classic.connect_four import connect_four
from pettingzoo.classic.rps import rps
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from tests import simulators

STORAGE = {"save": simulators.save, "load": simulators.load}


def run(play=simulators.noisy_sum, iterations=3, storage=STORAGE, **options):
  game = ap.Simulator(play, 2, **storage)
  oracle = options.pop("oracle", simulators.one_more)
  if "budget" not in options:
    options.setdefault("sims_per_entry", 10)
  return ap.run_psro(
    game, "alpharank", oracle, [[0], [0]], iterations, **options
  )


@pytest.mark.slow
@pytest.mark.parametrize(
  "fatal,options", [(4, {}), (135, {}), (170, {"budget": 120})]
)
def test_a_killed_run_keeps_its_episodes_and_answers(tmp_path, fatal, options):
  script = f"""
from tests import simulators as s
from tests.training import calls_test
play = s.Counted(s.noisy_sum, {fatal}, s.die)
calls_test.run(play, output_dir={str(tmp_path)!r}, **{options})
"""
  assert subprocess.run([sys.executable, "-c", script]).returncode == 9
  with (tmp_path / "episodes.jsonl").open("a") as file:
    file.write("[[0], [1, ")  # A line cut short.
  whole, rest = (simulators.Counted(simulators.noisy_sum) for _ in "ab")
  expected = simulators.numbers_of(run(whole, **options))
  asked = []

  def oracle(request):
    asked.append(len(request.populations[0]))
    return simulators.one_more(request)

  resumed = run(
    rest, oracle=oracle, output_dir=tmp_path, resume=True, **options
  )
  assert simulators.numbers_of(resumed) == expected
  assert rest.lineups == whole.lineups[fatal:]
  assert asked == list(range(max(map(max, whole.lineups[: fatal + 1])) + 1, 4))
  assert {path.name for path in tmp_path.iterdir()} == {
    "run.json", "checkpoint.npz", "metrics.jsonl", "nash_conv.png", "strategies"
  }  # fmt: skip
  lines = (tmp_path / "metrics.jsonl").read_text().splitlines()
  assert list(map(json.loads, lines)) == resumed.history


@pytest.mark.parametrize("how", ["again", "method"])
def test_a_failed_run_goes_on_either_way(tmp_path, how):
  play = simulators.Counted(simulators.noisy_sum, 135, lambda: None)
  with pytest.raises(ap.EpisodeError) as caught:
    run(play, output_dir=tmp_path)
  assert "resume=True" in caught.value.__notes__[0]
  if how == "again":
    result = run(play, output_dir=tmp_path, resume=True)
  else:
    result = caught.value.resume()
  whole = simulators.Counted(simulators.noisy_sum)
  assert simulators.numbers_of(result) == simulators.numbers_of(run(whole))
  assert play.lineups == whole.lineups
  loaded = ap.load_run(tmp_path, ap.Simulator(play, **STORAGE))
  assert loaded.populations == result.populations
  assert loaded.history == result.history


def kuhn():
  return pyspiel.load_game("kuhn_poker")


CALLS = {
  "tables": lambda: dict(game=ap.random_game(3, 9, 1), oracle="br"),
  "one table": lambda: dict(game=ap.paper_game("table_2")[0], initial=[[2]]),
  "tree": lambda: dict(game=kuhn(), oracle="br", meta_solver=ap.nash),
  "sampled": lambda: dict(game=kuhn(), oracle="br", sims_per_entry=7),
  "budget": lambda: dict(game=kuhn(), oracle="br", budget=100),
  "shared": lambda: dict(game=pyspiel.load_game("matrix_rps"), symmetric=True),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", CALLS)
def test_every_kind_of_game_resumes_and_loads(tmp_path, kind):
  expected = ap.run_psro(**CALLS[kind](), iterations=4)
  ap.run_psro(**CALLS[kind](), iterations=1, output_dir=tmp_path)
  seen = []
  resumed = ap.run_psro(
    **CALLS[kind](),
    iterations=4,
    output_dir=tmp_path,
    resume=True,
    callback=seen.append,
  )
  assert seen == resumed.history[2:]
  for result in resumed, ap.load_run(tmp_path):
    assert simulators.numbers_of(result) == simulators.numbers_of(expected)
  assert (tmp_path / "nash_conv.png").exists()
  tables = ap.read_results(tmp_path).payoff_tables
  np.testing.assert_array_equal(tables, expected.meta_game)


class Stacker(policy_lib.Policy):
  """Favours a column. It fails once, after some moves."""

  moves, fatal = 0, None

  def __init__(self, column):
    self.column = column

  def action_probabilities(self, state, player_id=None):
    Stacker.moves += 1
    if Stacker.moves == Stacker.fatal:
      raise KeyboardInterrupt
    legal = state.legal_actions()
    return {self.column if self.column in legal else legal[0]: 1.0}


@pytest.mark.slow
def test_an_open_spiel_game_without_a_tree_keeps_its_entries(tmp_path):
  def call(**options):
    Stacker.moves = 0
    return ap.run_psro(
      pyspiel.load_game("connect_four"),
      "uniform",
      lambda request: [[Stacker(len(p))] for p in request.populations],
      iterations=1,
      sims_per_entry=20,
      bound_samples=0,
      **options,
    )

  expected, moves = simulators.numbers_of(call()), Stacker.moves
  folder = {
    "output_dir": tmp_path,
    "save": lambda policy, path: np.save(path, policy.column),
    "load": lambda path: Stacker(int(np.load(path))),
  }
  Stacker.fatal = moves - 5
  with pytest.raises(KeyboardInterrupt):
    call(**folder)
  Stacker.fatal = None
  assert simulators.numbers_of(call(**folder, resume=True)) == expected
  assert 0 < Stacker.moves < moves / 2


def test_strategies_are_saved_once_and_never_pickled(tmp_path):
  saved = []

  class Weights:
    def __init__(self, size):
      self.size = size

    def __reduce__(self):
      raise pickle.PicklingError

  def save(weights, path):
    saved.append(weights.size)
    path.mkdir()
    (path / "size").write_text(str(weights.size))

  game = ap.Simulator(
    lambda s, rng: simulators.noisy_sum([w.size for w in s], rng),
    symmetric=True,
    save=save,
    load=lambda path: Weights(int((path / "size").read_text())),
  )
  for iterations in 1, 3:
    result = ap.run_psro(
      game,
      "uniform",
      lambda request: [[Weights(len(request.populations[0]))]],
      [[Weights(0)]],
      iterations,
      output_dir=tmp_path,
      resume=iterations > 1,
    )
  assert saved == [w.size for w in result.populations[0]] == [0, 1, 2, 3]


@pytest.mark.parametrize(
  "storage,message",
  [
    ({}, "`save` and `load`"),
    (STORAGE | {"save": lambda strategy, path: None}, "wrote nothing"),
    (STORAGE | {"load": lambda path: 1 / 0}, "load.*ZeroDivisionError"),
  ],
)
def test_broken_storage_shows_before_any_episode(tmp_path, storage, message):
  play = simulators.Counted(simulators.noisy_sum)
  with pytest.raises(ValueError, match=message):
    run(play, storage=storage, output_dir=tmp_path)
  assert not play.lineups
  assert len(run(output_dir=tmp_path).history) == 4


@pytest.mark.parametrize(
  "options,message",
  [
    ({"resume": False}, "already holds a run"),
    ({"seed": 1}, "seed=0, not 1"),
    ({"sims_per_entry": 3}, "sims_per_entry=10, not 3"),
    ({"iterations": 1}, "past iterations=1"),
  ],
)
def test_another_call_changes_nothing(tmp_path, options, message):
  def contents():
    return {p: p.read_bytes() for p in tmp_path.rglob("*") if p.is_file()}

  run(iterations=2, output_dir=tmp_path)
  before = contents()
  with pytest.raises(ValueError, match=message):
    run(**{"output_dir": tmp_path, "resume": True} | options)
  with pytest.raises(ValueError, match="played a Simulator"):
    ap.load_run(tmp_path)
  assert contents() == before


def test_changed_payoffs_are_refused(tmp_path):
  tables = np.array(ap.random_game(2, 20))
  ap.run_psro(tables, iterations=1, output_dir=tmp_path)
  tables[1, -1, -1] += 1
  with pytest.raises(ValueError, match="have changed"):
    ap.run_psro(tables, iterations=2, output_dir=tmp_path, resume=True)


def test_a_resumed_call_may_leave_out_its_first_populations(tmp_path):
  call = functools.partial(
    ap.run_psro, ap.random_game(2, 30), output_dir=tmp_path
  )
  call(initial=[[3], [4]], iterations=0)
  assert call(iterations=1, resume=True).populations[0][0] == 3
  call(initial=[[3], [4]], iterations=2, resume=True)
  with pytest.raises(ValueError, match="initial="):
    call(initial=[[5], [4]], resume=True)


class Column:
  def __init__(self, number):
    self.number = number

  def __call__(self, observation, mask=None):
    return self.number


@pytest.mark.slow
@pytest.mark.parametrize("with_mask", [False, True])
@pytest.mark.parametrize("source", ["pettingzoo", "open_spiel"])
def test_save_and_load_see_the_users_function(tmp_path, source, with_mask):
  storage = {
    "save": lambda function, path: np.save(path, function.number),
    "load": lambda path: Column(int(np.load(path))),
  }
  game = pyspiel.load_game("connect_four")
  if source == "pettingzoo":
    game, storage = ap.from_pettingzoo(connect_four.raw_env, **storage), {}

  def oracle(request):
    return [
      [request.environment(k).policy(Column(len(members)), with_mask)]
      for k, members in enumerate(request.populations)
    ]

  call = functools.partial(
    ap.run_psro, game, "uniform", oracle, sims_per_entry=3
  )
  call(iterations=1, output_dir=tmp_path, **storage)
  resumed = call(iterations=2, output_dir=tmp_path, resume=True, **storage)
  expected = simulators.numbers_of(call(iterations=2))
  assert simulators.numbers_of(resumed) == expected
  newest = ap.load_run(tmp_path, game, load=storage.get("load")).populations[1][
    2
  ]
  assert (newest.function.number, newest.with_mask) == (2, with_mask)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dqn", "pg"])
def test_our_learners_store_themselves_in_a_pettingzoo_game(tmp_path, kind):
  game = ap.from_pettingzoo(lambda: rps.parallel_env(max_cycles=2))
  oracle = ap.Learner(kind, episodes=600)
  call = functools.partial(
    ap.run_psro, game, "uniform", oracle, sims_per_entry=5
  )
  call(iterations=1, output_dir=tmp_path)
  resumed = call(iterations=2, output_dir=tmp_path, resume=True)
  expected = simulators.numbers_of(call(iterations=2))
  assert simulators.numbers_of(resumed) == expected
  assert not (tmp_path / "strategies").exists()
