"""Games that sample their chance events."""

import random

import numpy as np
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.plugin import psro_v2
from tests import helpers

GAMES = [
  "negotiation",
  "negotiation(enable_utterances=False,rng_seed=7)",
  "tarok",
  "bridge_uncontested_bidding(num_redeals=1)",
  "bridge_uncontested_bidding(num_redeals=1,subgame=2NT)",
]
WRAPPED = "misere(game=negotiation())"


def mixed(game):
  members = [helpers.Pick(game, share) for share in (0, 0.3)]
  others = [[]] * (game.num_players() - 1)
  start = [members[:1]] * game.num_players()
  result = ap.run_psro(
    game,
    "uniform",
    lambda _: [members[1:], *others],
    start,
    1,
    sims_per_entry=1,
  )
  return result, members


def uniform_payoffs(game, seed, episodes=20):
  return ap.run_psro(
    game,
    oracle=lambda _: None,
    iterations=0,
    seed=seed,
    sims_per_entry=episodes,
  ).meta_game


def follow(game, members, policy, asks):
  """Has player 0 play as the last member; yields that one's later chances."""
  dice = random.Random(0)
  for _ in range(8):
    state, revealed = game.new_initial_state(), False
    # The end of a bridge auction starts a slow search for the score.
    while not state.is_terminal() and len(state.history()) < 8:
      if state.current_player() != 0:
        state.apply_action(dice.choice(state.legal_actions()[:4][-2:]))
        continue
      other, action = (member.action(state) for member in members)
      if revealed or asks:
        probability = policy(state)[action]
      if revealed:
        yield probability
      revealed |= other != action
      state.apply_action(action)


@pytest.mark.parametrize(
  "name, asks", [(name, False) for name in GAMES] + [(WRAPPED, True)]
)
def test_the_mixture_follows_the_member_that_it_plays(name, asks):
  game = pyspiel.load_game(name)
  result, members = mixed(game)
  chances = list(follow(game, members, result.policy, asks))
  assert chances and set(chances) == {1.0}


def test_a_mixture_that_cannot_know_says_so():
  game = pyspiel.load_game(WRAPPED)
  result, members = mixed(game)
  with pytest.warns(UserWarning, match="cannot tell which member"):
    next(follow(game, members, result.policy, asks=False))


@pytest.mark.slow
@pytest.mark.parametrize(
  "name, episodes",
  [("negotiation", 20), ("tarok", 20), (WRAPPED, 20), (GAMES[3], 2)],
)
def test_the_seed_alone_decides_the_numbers(name, episodes):
  game = pyspiel.load_game(name)
  tables = [uniform_payoffs(game, seed, episodes) for seed in (0, 0, 1)]
  np.testing.assert_array_equal(tables[0], tables[1])
  assert not np.array_equal(tables[0], tables[2])
  first, second = (
    psro_v2.PSROSolver(game, None, episodes, seed=0).get_meta_game()
    for _ in range(2)
  )
  np.testing.assert_array_equal(first, second)


def test_the_games_own_seed_still_counts():
  first, second = (
    uniform_payoffs(pyspiel.load_game(f"negotiation(rng_seed={s})"), 0)
    for s in (1, 2)
  )
  assert not np.array_equal(first, second)
