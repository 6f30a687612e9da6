"""`random_general_sum` works wherever a built-in simultaneous game does."""

import copy
import pickle
import subprocess
import sys

import numpy as np
from open_spiel.python import policy as policy_lib
from open_spiel.python import rl_environment
from open_spiel.python.algorithms import exploitability
from open_spiel.python.algorithms import generate_playthrough
from open_spiel.python.algorithms import get_all_states
from open_spiel.python.egt import utils
import pyspiel
import pytest

import open_spiel_alphapsro as ap

TABLES = {
  "players=2,strategies=4,seed=1": ((2, 4, 1), {}),
  "shape=2x3x2,float32=True": ((3, (2, 3, 2)), {"dtype": np.float32}),
  "shape=1x3,centering=sum": ((2, (1, 3)), {"centering": "sum"}),
}


@pytest.fixture(params=TABLES)
def case(request):
  ap.register()
  arguments, options = TABLES[request.param]
  game = pyspiel.load_game(f"random_general_sum({request.param})")
  return game, np.array(ap.random_game(*arguments, **options), np.float64)


def test_the_recipe_of_alpharank_gets_its_payoffs(case):
  game, tables = case
  np.testing.assert_array_equal(utils.game_payoffs_array(game), tables)
  np.testing.assert_array_equal(game.payoff_tables, tables)
  for other in (
    pyspiel.extensive_to_tensor_game(game),
    pyspiel.load_tensor_game(str(game)),
  ):
    np.testing.assert_array_equal(utils.game_payoffs_array(other), tables)


def test_open_spiels_own_checks_pass_also_in_its_wrappers(case):
  game, _ = case
  for form in (
    game,
    pyspiel.convert_to_turn_based(game),
    pyspiel.load_game(f"repeated_game(stage_game={game},num_repetitions=2)"),
    pyspiel.load_game(f"zerosum(game={game})"),
  ):
    pyspiel.random_sim_test(form, num_sims=3, serialize=True, verbose=False)
  assert "Returns()" in generate_playthrough.playthrough(
    str(game), None, seed=0
  )


def test_a_flat_action_is_a_profile_that_survives_copying(case):
  game, tables = case
  root = game.new_initial_state()
  assert root.legal_actions() == list(range(tables[0].size))
  for action in root.legal_actions():
    child = root.child(action)
    profile = np.unravel_index(action, tables[0].shape, order="F")
    text = pyspiel.serialize_game_and_state(game, child)
    for twin in (
      child.clone(),
      copy.deepcopy(child),
      pickle.loads(pickle.dumps(child)),
      pyspiel.deserialize_game_and_state(text)[1],
    ):
      assert twin.history() == list(profile)
      assert twin.returns() == [table[profile] for table in tables]


def test_open_spiels_algorithms_run(case):
  game, tables = case
  assert len(get_all_states.get_all_states(game)) == 1 + tables[0].size
  nash_conv = exploitability.nash_conv(game, policy_lib.TabularPolicy(game))
  history = ap.run_psro(game, iterations=0).history
  assert history[0]["nash_conv"] == pytest.approx(nash_conv)
  env = rl_environment.Environment(game)
  env.reset()
  assert env.step([0] * len(tables)).rewards == [t.flat[0] for t in tables]


@pytest.mark.slow
def test_a_pickle_loads_where_the_game_is_not_registered():
  ap.register()
  game = pyspiel.load_game("random_general_sum(shape=2x3)")
  code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).shape())"
  printed = subprocess.check_output(
    [sys.executable, "-c", code], input=pickle.dumps(game)
  )
  assert printed.strip() == b"[2, 3]"
