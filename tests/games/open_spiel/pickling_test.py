"""Results and solvers survive pickling and copying, whatever their game."""

import copy
import pickle
import random
import subprocess
import sys

import numpy as np
from open_spiel.python import games  # noqa: F401  # Registers the Python games.
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import exploitability
from open_spiel.python.games import kuhn_poker
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.games import arena
from open_spiel_alphapsro.plugin import best_response_oracle
from open_spiel_alphapsro.plugin import psro_v2
from tests import helpers

ROWS, COLUMNS = [[3, 0, 1], [1, 2, 0]], [[2, 1, 0], [0, 3, 1]]


class DoubledKuhn(kuhn_poker.KuhnPokerGame):
  """A user's game, which shares its name with a registered one."""

  def __init__(self, stake):
    super().__init__()
    self.stake = stake

  def new_initial_state(self):
    return DoubledState(self)


class DoubledState(kuhn_poker.KuhnPokerState):
  def returns(self):
    return [self.get_game().stake * x for x in super().returns()]


def matrix():
  return pyspiel.create_matrix_game(ROWS, COLUMNS)


GAMES = {
  "efg": lambda: pyspiel.load_efg_game(pyspiel.get_kuhn_poker_efg_data()),
  "matrix": matrix,
  "matrix with a registered name": lambda: pyspiel.create_matrix_game(
    "matrix_pd", "Prisoner's Dilemma", ["a", "b"], list("xyz"), ROWS, COLUMNS
  ),
  "tensor": lambda: pyspiel.create_tensor_game(ap.random_game(3, (2, 3, 2))),
  "nfg": lambda: pyspiel.load_nfg_game(pyspiel.game_to_nfg_string(matrix())),
  "turn-based": lambda: pyspiel.convert_to_turn_based(matrix()),
  "repeated": lambda: pyspiel.create_repeated_game(
    matrix(), {"num_repetitions": 2}
  ),
  "python": lambda: pyspiel.load_game(
    "python_iterated_prisoners_dilemma(max_game_length=2)"
  ),
  "user's": lambda: DoubledKuhn(2),
}
COPIERS = pytest.mark.parametrize(
  "copier",
  [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))],
  ids=["deepcopy", "pickle"],
)


@COPIERS
@pytest.mark.parametrize("name", GAMES)
def test_a_result_comes_back_whole(name, copier, capfd):
  game = GAMES[name]()
  result = ap.run_psro(game, "uniform", "br", iterations=3)
  twin = copier(copier(result))
  assert capfd.readouterr().err == ""
  expected = pytest.approx(result.history[-1]["nash_conv"], abs=1e-9)
  for played in game, twin.policy.game:
    assert exploitability.nash_conv(played, twin.policy) == expected
    for i in 0, -1:
      scores = helpers.score(played, [seat[i] for seat in twin.populations])
      np.testing.assert_allclose(
        scores, [table.flat[i] for table in result.meta_game], atol=1e-12
      )


@COPIERS
@pytest.mark.parametrize("name", ["efg", "turn-based", "tensor", "user's"])
def test_a_solver_with_tabular_policies_goes_on(name, copier):
  game = GAMES[name]()
  start = [policy_lib.TabularPolicy(game)] * game.num_players()
  oracle = best_response_oracle.BestResponseOracle(game=game)
  solver = psro_v2.PSROSolver(game, oracle, 1, start)
  solver.iteration()
  twin = copier(solver)
  solver.iteration()
  twin.iteration()
  np.testing.assert_allclose(twin.get_meta_game(), solver.get_meta_game())


@pytest.mark.slow
def test_another_process_loads_the_pickle():
  result = ap.run_psro(GAMES["efg"](), oracle="br", iterations=2)
  code = """
import pickle, sys
from open_spiel.python.algorithms import exploitability
policy = pickle.load(sys.stdin.buffer).policy
state = policy.game.new_initial_state().child(0).child(1)
print(exploitability.nash_conv(policy.game, policy))
print(state.information_state_tensor())
"""
  done = subprocess.run(
    [sys.executable, "-c", code],
    input=pickle.dumps(result),
    capture_output=True,
    check=True,
  )
  nash_conv, tensor = done.stdout.decode().splitlines()
  assert float(nash_conv) == pytest.approx(result.history[-1]["nash_conv"])
  state = result.policy.game.new_initial_state().child(0).child(1)
  assert tensor == str(state.information_state_tensor())


@COPIERS
@pytest.mark.parametrize("name", ["tarok", "misere(game=negotiation())"])
def test_a_simulated_result_comes_back(name, copier):
  game = pyspiel.load_game(name)
  newcomers = [[helpers.Pick(game, 1)]] * game.num_players()
  result = ap.run_psro(
    game, "uniform", lambda _: newcomers, iterations=1, sims_per_entry=1
  )
  helpers.play(game, result.policy, random.Random(0))
  policy = copier(result).policy
  assert helpers.play(policy.game, policy, random.Random(0)).is_terminal()


def test_an_unstorable_members_error_keeps_its_message():
  error = arena.UnstorableError("bot")
  error.add_note("A note.")
  twin = pickle.loads(pickle.dumps(error))
  assert (type(twin), str(twin)) == (type(error), str(error))
  assert twin.__notes__ == error.__notes__


@pytest.mark.parametrize("players", [1, 2, 3])
@pytest.mark.parametrize("solver", ["alpharank", "uniform"])
def test_a_request_on_payoff_tables_is_pickled(players, solver):
  def oracle(request):
    twin = pickle.loads(pickle.dumps(request))
    assert twin.populations == request.populations
    return [[len(members)] for members in twin.populations]

  tables = ap.random_game(max(players, 2), 4)[:players]
  ap.run_psro(tables, solver, oracle, [[0]] * players, iterations=2)
