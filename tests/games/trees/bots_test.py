"""Policies that no table can hold are simulated, and never called exact."""

import random
import warnings

import numpy as np
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import mcts
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.plugin import best_response_oracle
from open_spiel_alphapsro.plugin import psro_v2
from tests import helpers

KUHN = pyspiel.load_game("kuhn_poker")
LEDUC = pyspiel.load_game("leduc_poker")
WARNS = {"expected_warning": UserWarning, "match": "draws its moves"}


class Bot(policy_lib.Policy):
  """Answers with the one action that `choose(state, legal, dice)` gives."""

  def __init__(self, game, choose=lambda _, legal, dice: dice.choice(legal)):
    super().__init__(game, list(range(game.num_players())))
    self._choose, self._dice, self.asked = choose, random.Random(0), 0

  def action_probabilities(self, state, player_id=None):
    player = state.current_player() if player_id is None else player_id
    self.asked += 1
    return {self._choose(state, state.legal_actions(player), self._dice): 1.0}


def solver_of(game, members, sims=3000, **options):
  oracle = best_response_oracle.BestResponseOracle()
  return psro_v2.PSROSolver(game, oracle, sims, members, seed=0, **options)


@pytest.mark.slow
@pytest.mark.parametrize("exact", [None, True])
def test_a_coin_gets_the_payoff_of_the_uniform_policy(exact):
  with pytest.warns(**WARNS):
    solver = solver_of(KUHN, [Bot(KUHN)] * 2, exact_payoffs=exact)
    solver.iteration()
  table = solver.get_meta_game()[0]
  # A standard error is 0.027. The responses earn 1/2 and 5/12 on uniform play.
  np.testing.assert_allclose(
    [table[0, 0], table[1, 0], table[0, 1]], [0.125, 0.5, -5 / 12], atol=0.11
  )
  responses = [members[1] for members in solver.get_policies()]
  assert table[1, 1] == pytest.approx(helpers.score(KUHN, responses)[0])


def rarely(_, legal, dice):
  return dice.choice(legal) if dice.random() < 0.05 else legal[0]


def only_opening_with_one_card(state, legal, dice):
  return dice.choice(legal) if state.history()[::2] == [0] else legal[0]


def peeking(state, legal, _):
  return legal[-1] if state.history()[0] > state.history()[1] else legal[0]


@pytest.mark.parametrize("game", [KUHN, LEDUC], ids=str)
@pytest.mark.parametrize(
  "choose", [rarely, only_opening_with_one_card, peeking]
)
def test_subtler_bots_are_noticed(game, choose):
  with pytest.warns(**WARNS):
    solver_of(game, [Bot(game, choose), helpers.Pick(game, 0)], sims=1)


def test_a_search_bot_is_asked_little():
  game = pyspiel.load_game("nim(pile_sizes=1;3;4)")
  rng = np.random.RandomState(0)
  evaluator = mcts.RandomRolloutEvaluator(1, rng)
  search = mcts.MCTSBot(game, 2, 5, evaluator, random_state=rng)
  bot = Bot(game, lambda state, *_: search.step(state))
  with pytest.warns(**WARNS):
    solver_of(game, [bot, bot], sims=5)
  assert bot.asked < 100


@pytest.mark.parametrize("oracle", ["br", "pbr"])
def test_a_run_with_a_bot_calls_its_measures_estimates(oracle):
  with pytest.warns(**WARNS):
    result = ap.run_psro(KUHN, "uniform", oracle, [[Bot(KUHN)]] * 2, 1)
  assert all(entry["estimated"] for entry in result.history)
  assert result.history[0]["nash_conv"] == pytest.approx(11 / 12, abs=0.1)
  assert result.meta_game[0][0, 0] == pytest.approx(0.125, abs=0.18)


@pytest.mark.slow
def test_a_shared_bot_plays_every_seat():
  game = pyspiel.load_game("matrix_pd")
  with pytest.warns(**WARNS):
    solver = solver_of(game, [Bot(game)], symmetric_game=True)
    solver.iteration()
  expected = [[4, 0.5], [5.5, 1]]
  np.testing.assert_allclose(solver.get_meta_game()[0], expected, atol=0.3)


@pytest.mark.slow
def test_a_mixture_with_a_bot_plays_as_its_members_do():
  game, dice = KUHN, random.Random(0)
  newcomers = [[helpers.Pick(game, 0)], []]
  initial = [[Bot(game)], [helpers.Pick(game, 1)]]
  with pytest.warns(**WARNS):
    result = ap.run_psro(game, "uniform", lambda _: newcomers, initial, 1)
  ends = [
    helpers.play(game, result.policy, dice).history() for _ in range(8000)
  ]
  # Only the coin calls after passing, in a quarter of its episodes.
  called = np.mean([end[2:] == [0, 1, 1] for end in ends])
  assert called == pytest.approx(1 / 8, abs=0.012)


def test_a_fixed_policy_stays_exact_and_is_checked_once():
  member = Bot(KUHN, lambda state, legal, _: legal[state.history()[0] == 2])
  with warnings.catch_warnings():
    warnings.simplefilter("error")
    solver = solver_of(KUHN, [member, helpers.Pick(KUHN, 1)])
    member.asked = 0
    solver.iteration()
  assert solver.get_meta_game()[0][0, 0] == pytest.approx(0, abs=1e-12)
  assert member.asked == 2 * 6  # Once for the oracle, and once for the table.
