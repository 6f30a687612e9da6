"""Another library's agents train against members that are no agents."""

import functools

import numpy as np
from open_spiel.python import rl_environment
from open_spiel.python.algorithms import tabular_qlearner
from open_spiel.python.algorithms.psro_v2 import rl_oracle as stock
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.plugin import psro_v2
from open_spiel_alphapsro.plugin import rl_oracle
from open_spiel_alphapsro.plugin import rl_policy
from tests import helpers

AGENT = rl_policy.rl_policy_factory(tabular_qlearner.QLearner)
OPTIONS = {"num_actions": 2, "step_size": 0.1}
KUHN, DILEMMA = map(pyspiel.load_game, ["kuhn_poker", "matrix_pd"])


def oracle_of(module, game, episodes=200):
  return module.RLOracle(
    rl_environment.Environment(game), AGENT, OPTIONS, episodes
  )


@pytest.mark.parametrize("module", [rl_oracle, stock])
def test_the_solver_needs_no_initial_policies(module):
  oracle = oracle_of(module, DILEMMA)
  solver = psro_v2.PSROSolver(DILEMMA, oracle, 1)
  solver.iteration()
  assert solver._oracle is oracle
  np.testing.assert_allclose(solver.get_meta_game()[0], [[4, 0.5], [5.5, 1]])


@pytest.mark.slow
@pytest.mark.parametrize("module", [rl_oracle, stock])
def test_a_run_starts_from_uniform_play_and_resumes(module, tmp_path):
  oracle = oracle_of(module, KUHN, 20)
  run = functools.partial(
    ap.run_psro, KUHN, "nash", oracle, output_dir=tmp_path
  )
  run(iterations=1)
  assert run(iterations=2, resume=True).meta_game[0].shape == (3, 3)


def test_the_learner_meets_the_members_play():
  game = pyspiel.load_game("matrix_coordination")
  first = [[helpers.Pick(game, 1)], [helpers.Pick(game, 0)]]
  result = ap.run_psro(game, "uniform", oracle_of(rl_oracle, game), first, 1)
  np.testing.assert_allclose(result.meta_game[0], [[0, 1], [1, 0]])


def test_first_agents_need_not_be_frozen():
  oracle = oracle_of(rl_oracle, KUHN, 20)
  first = [AGENT(oracle._env, k, **OPTIONS) for k in range(2)]
  solver = psro_v2.PSROSolver(KUHN, oracle, 1, first)
  solver.iteration()
  assert solver.get_meta_game()[0][0, 0] == pytest.approx(0.125)


def test_a_shared_population_plays_both_seats():
  game = pyspiel.convert_to_turn_based(DILEMMA)
  oracle = oracle_of(rl_oracle, game)
  result = ap.run_psro(game, "uniform", oracle, iterations=2, symmetric=True)
  np.testing.assert_allclose(result.meta_game[0][1:, 0], 5.5)
