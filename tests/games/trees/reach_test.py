"""The walks of pure policies, against the walk of the whole tree."""

import os
import pickle
import random
import sys

import numpy as np
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import exploitability
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.agents import policy as learned
from open_spiel_alphapsro.games.trees import reach
from open_spiel_alphapsro.games.trees import reach_arena
from open_spiel_alphapsro.games.trees import tree
from open_spiel_alphapsro.plugin import best_response_oracle
from open_spiel_alphapsro.plugin import psro_v2
from open_spiel_alphapsro.psro import comparisons
from open_spiel_alphapsro.support import forks
from open_spiel_alphapsro.support import memory

GOOFSPIEL = "goofspiel(num_cards=4,imp_info=True,points_order=descending)"


class Bot(policy_lib.Policy):
  """Plays the action that `choose(state, legal)` gives."""

  def __init__(self, game, choose=lambda state, legal: legal[-1]):
    super().__init__(game, [0, 1])
    self.choose = choose

  def action_probabilities(self, state, player_id=None):
    player = state.current_player() if player_id is None else player_id
    return {self.choose(state, state.legal_actions(player)): 1.0}


@pytest.fixture
def large(monkeypatch):
  """A game of 1,000 histories or so, which is too large for the whole walk."""
  monkeypatch.setattr(tree, "MAX_HISTORIES", 200)
  return pyspiel.load_game(GOOFSPIEL)


def without_times(history):
  return [entry | {"seconds": 0} for entry in history]


@pytest.mark.parametrize(
  "name",
  [
    *(comparisons.SUITE[name].game for name in ("kuhn2", "sheriff2")),
    GOOFSPIEL,
    "goofspiel(num_cards=4,points_order=ascending,returns_type=total_points)",
    "goofspiel(num_cards=3)",
    "repeated_game(stage_game=matrix_pd(),num_repetitions=2)",
    "dark_hex(num_rows=2,num_cols=2,gameversion=adh)",
  ],
)
def test_a_run_agrees_with_the_whole_walk(name):
  game = pyspiel.load_game(name)
  whole, sparse = ap.prepare(game), reach_arena.ReachArena(game)
  first = sparse.initial(np.random.default_rng(0))
  first[0].append(policy_lib.UniformRandomPolicy(game))
  ours, theirs = (
    ap.run_psro(arena, "uniform", "br", first, 5) for arena in (sparse, whole)
  )
  np.testing.assert_allclose(ours.meta_game, theirs.meta_game, atol=1e-11)
  for got, expected in zip(ours.history, theirs.history, strict=True):
    for key in {"nash_conv", "nash_conv_with_recall"} & expected.keys():
      assert got[key] == pytest.approx(expected[key], abs=1e-11)
  policy = pickle.loads(pickle.dumps(ours.policy))
  assert ap.nash_conv(whole, policy) == pytest.approx(
    ours.history[-1]["nash_conv"], abs=1e-11
  )


@pytest.mark.slow
def test_networks_and_bots_are_measured_exactly(large, monkeypatch):
  weights, batches = np.random.default_rng(0).normal(size=(999, 4)), []

  def greedy(tensors, legal):
    batches.append(len(tensors))
    scores = np.where(legal, tensors @ weights[: tensors.shape[1]], -np.inf)
    return np.eye(4)[scores.argmax(axis=1)]

  network = learned.LearnedPolicy(large, 0, "dqn", {}, np.random.default_rng(0))
  members = [ap.BatchPolicy(large, greedy), network, Bot(large)]
  mixed = ap.mixture(large, [members] * 2, [[0.5, 0.3, 0.2]] * 2)
  assert isinstance(ap.prepare(large), reach_arena.ReachArena)
  tables = ap.payoffs(large, [members] * 2)
  assert max(batches) > 1
  nash_conv = ap.nash_conv(large, mixed)
  assert nash_conv == pytest.approx(exploitability.nash_conv(large, mixed))
  response = ap.best_response(large, 1, mixed)
  monkeypatch.undo()
  small = pyspiel.load_game(GOOFSPIEL)
  np.testing.assert_allclose(tables, ap.payoffs(small, [members] * 2))
  root = small.new_initial_state()
  best = pytest.approx(ap.best_response(small, 1, mixed).value(root))
  assert response.value(root) == best
  assert ap.payoffs(small, [[mixed], [response]])[1].item() == best


@pytest.mark.slow
def test_a_resumed_run_equals_an_unbroken_one(large, tmp_path):
  def run(iterations, folder, resume=False):
    first = [
      [Bot(large)],
      ap.prepare(large).initial(np.random.default_rng(0))[1],
    ]
    options = {"output_dir": tmp_path / folder, "resume": resume}
    return ap.run_psro(large, "nash", "br", first, iterations, **options)

  run(2, "broken")
  resumed, whole = run(5, "broken", True), run(5, "whole")
  assert without_times(resumed.history) == without_times(whole.history)
  np.testing.assert_array_equal(resumed.meta_game, whole.meta_game)
  loaded = ap.load_run(tmp_path / "broken")
  np.testing.assert_array_equal(
    ap.payoffs(large, loaded.populations), whole.meta_game
  )


def test_a_response_depends_only_on_what_it_answers(large):
  arena = ap.prepare(large)
  members = ap.run_psro(arena, "uniform", "br", iterations=4).populations[1]
  one, other = (
    ap.best_response(game, 0, ap.mixture(large, [some] * 2, [[0.5, 0.5]] * 2))
    for game, some in [(arena, members[1:3]), (large, members[2:0:-1])]
  )
  np.testing.assert_equal(one.table, other.table)


def test_the_seed_decides_the_first_policies(large):
  seeds = [
    ap.run_psro(large, oracle="br", iterations=0, seed=s).populations[0][0].seed
    for s in (0, 0, 1)
  ]
  assert seeds[0] == seeds[1] != seeds[2]


@pytest.mark.parametrize(
  "make, cause",
  [
    (policy_lib.UniformRandomPolicy, "reaches over 200 histories.*Try"),
    (lambda g: Bot(g, lambda _, legal: random.choice(legal)), "two answers"),
    (
      lambda g: Bot(g, lambda s, legal: legal[sum(s.history()) % len(legal)]),
      "two answers",
    ),
    (lambda g: Bot(g, lambda *_: 0), "not a distribution"),
  ],
)
def test_an_unfit_policy_is_refused_with_the_cause(large, make, cause):
  with pytest.raises(ValueError, match=cause):
    ap.nash_conv(large, make(large))


def test_the_limit_holds_where_the_estimate_misses(large, monkeypatch):
  monkeypatch.setattr(reach, "estimate", lambda *_: 1.0)
  with pytest.raises(ValueError, match="reaches over 200"):
    ap.nash_conv(large, policy_lib.UniformRandomPolicy(large))


def test_memory_is_checked_before_a_walk(large, monkeypatch):
  monkeypatch.setattr(memory, "default_limit", lambda: 1000)
  monkeypatch.delattr(reach.Walker, "run")
  with pytest.raises(ap.MemoryLimitError, match="Walking"):
    ap.nash_conv(large, Bot(large))


def test_missing_recall_is_noticed():
  game = pyspiel.load_game("liars_dice_ir(dice_sides=3)")
  with pytest.raises(ValueError, match="lack perfect recall"):
    ap.run_psro(reach_arena.ReachArena(game), "uniform", "br", iterations=3)


def test_tensors_serve_where_strings_forget():
  name = "start_at(game=dark_hex(num_rows=2,num_cols=3),history=0;1)"
  with pytest.warns(UserWarning, match="tensors"):
    whole = ap.prepare(pyspiel.load_game(name))
  assert tree.strings_forget(whole.game)
  with pytest.warns(UserWarning, match="tensors"):
    sparse = reach_arena.ReachArena(whole.game, by_tensors=True)
  result = ap.run_psro(sparse, "uniform", "br", iterations=4)
  assert result.history[-1]["nash_conv"] == pytest.approx(
    ap.nash_conv(whole, result.policy)
  )


def test_sampled_runs_stay_sampled(large):
  result = ap.run_psro(
    large, "uniform", lambda _: [[Bot(large)], []], None, 1, sims_per_entry=2
  )
  assert "nash_conv" not in result.history[-1]


def test_the_plugins_oracle_answers_pure_policies(large):
  oracle = best_response_oracle.BestResponseOracle(game=large)
  first = [Bot(large), Bot(large)]
  solver = psro_v2.PSROSolver(large, oracle, 1, initial_policies=first)
  solver.iteration()
  assert solver.get_meta_game()[0][1, 0] == 1
  with pytest.warns(UserWarning, match="taken to be symmetric"):
    shared = psro_v2.PSROSolver(
      large, oracle, 1, initial_policies=first[:1], symmetric_game=True
    )
  with pytest.raises(ValueError, match="symmetric_game=False"):
    shared.iteration()


def test_forked_walks_change_no_number(large, monkeypatch):
  alone = ap.run_psro(large, "nash", "br", iterations=2)
  monkeypatch.setattr(reach_arena.ReachArena, "_is_long", True)
  forked = ap.run_psro(large, "nash", "br", iterations=2)
  assert without_times(forked.history) == without_times(alone.history)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks safely.")
def test_a_failed_child_leaves_its_call_to_the_parent():
  results = forks.map_forked(
    lambda x: (1 / x, os.getpid()), [1, 2, 0], 2, lambda: None
  )
  assert [results[0][0], results[1][0], results[2]] == [1, 0.5, None]
  assert len({results[0][1], results[1][1], os.getpid()}) == 3
