"""Episodes in arrays, held against OpenSpiel's own states."""

import collections

import numpy as np
from open_spiel.python import policy as policy_lib
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.agents import policy as learned
from open_spiel_alphapsro.games.trees import phantom_episodes


class Recording:
  def __init__(self, log):
    self._log = log

  def act_on_tensors(self, seats, tensors, legal, rng):
    actions = (rng.random(legal.shape) * legal).argmax(axis=1)
    for (episode, player), *turn in zip(seats, tensors, legal, actions):
      self._log[episode].append((player, *turn))
    return actions


@pytest.mark.parametrize(
  "name", ["phantom_ttt", "dark_hex", "dark_hex(num_rows=2,num_cols=4)"]
)
def test_every_turn_and_return_is_open_spiels(name):
  game, log = pyspiel.load_game(name), collections.defaultdict(list)
  rng, policies = np.random.default_rng(0), [Recording(log) for _ in range(3)]
  lineups = rng.choice(policies, (300, 2)).tolist()
  returns = phantom_episodes.play(game, lineups, rng)
  assert len(log) == len(returns)
  for episode, turns in log.items():
    state = game.new_initial_state()
    for player, tensor, legal, action in turns:
      assert player == state.current_player()
      assert tensor.tolist() == state.information_state_tensor()
      assert legal.tolist() == state.legal_actions_mask()
      state.apply_action(action)
    assert state.is_terminal() and state.returns() == returns[episode].tolist()


def test_each_kind_of_policy_earns_its_exact_payoff():
  game = pyspiel.load_game("dark_hex(num_rows=4,num_cols=2)")
  uniform, rng = policy_lib.UniformRandomPolicy(game), np.random.default_rng(0)

  def leaning(tensors, legal):
    weights = legal * 3.0 ** np.arange(8)
    return weights / weights.sum(axis=1, keepdims=True)

  firsts = [
    uniform,
    ap.best_response(game, 0, uniform),
    ap.BatchPolicy(game, leaning),
    policy_lib.FirstActionPolicy(game),  # This one needs states.
  ]
  exact = ap.payoffs(game, [firsts, [uniform]])[0][:, 0]
  played = [
    phantom_episodes.play(game, [[first, uniform]] * 3000, rng)[:, 0].mean()
    for first in firsts
  ]
  np.testing.assert_allclose(played, exact, atol=4 / 3000**0.5)


@pytest.mark.parametrize("own", ["phantom_ttt", "tic_tac_toe"])
def test_a_network_for_another_board_game_is_refused(own):
  rng, game = np.random.default_rng(0), pyspiel.load_game("dark_hex")
  network = learned.LearnedPolicy(pyspiel.load_game(own), 0, "pg", {}, rng)
  with pytest.raises(ValueError, match="cannot play"):
    phantom_episodes.play(game, [[network] * 2], rng)
