"""Plays episodes, many at a time."""

import collections
from collections.abc import Callable, Sequence
import random
from typing import Any, NamedTuple

import numpy as np
from open_spiel.python import policy as policy_lib
import pyspiel

from open_spiel_alphapsro import checks
from open_spiel_alphapsro.games import arenas
from open_spiel_alphapsro.games import policies

WAVE = 256

_CHANCE = int(pyspiel.PlayerId.CHANCE)
_TERMINAL = int(pyspiel.PlayerId.TERMINAL)


class Turn(NamedTuple):
  """A player's decision in one of the episodes."""

  episode: int
  player: int
  state: Any


def play(
  game: pyspiel.Game, lineups: Sequence[Sequence[Any]], rng: np.random.Generator
) -> np.ndarray:
  """Plays one episode for each lineup of policies; returns [E, K] returns.

  The episodes advance together. A policy with `choose_actions(turns, rng)` is
  asked once for all its turns of a step, and any other turn by turn.
  """
  dice = random.Random(int(rng.integers(2**63)))
  states = [game.new_initial_state() for _ in lineups]
  players, live = range(game.num_players()), list(range(len(lineups)))
  while live:
    turns, joint, going = collections.defaultdict(list), {}, []
    for episode in live:
      state = states[episode]
      while (player := state.current_player()) == _CHANCE:
        state.apply_action(dice.choices(*zip(*state.chance_outcomes()))[0])
      if player == _TERMINAL:
        continue
      going.append(episode)
      movers = [player]
      if player < 0:
        joint[episode] = [0] * len(players)
        movers = [k for k in players if state.legal_actions(k)]
      for k in movers:
        turns[id(lineups[episode][k])].append(Turn(episode, k, state))
    for own in turns.values():
      policy = lineups[own[0].episode][own[0].player]
      if hasattr(policy, "choose_actions"):
        actions = policy.choose_actions(own, rng)
      else:
        options = [policies.query(policy, state, k) for _, k, state in own]
        actions = [dice.choices(list(o), list(o.values()))[0] for o in options]
      for (episode, player, state), action in zip(own, actions):
        if episode in joint:
          joint[episode][player] = action
        else:
          state.apply_action(action)
    for episode, actions in joint.items():
      states[episode].apply_actions(actions)
    live = going
  return np.array([state.returns() for state in states])


def mean_returns(
  game: pyspiel.Game,
  profile: Sequence[Any],
  episodes: int,
  rng: np.random.Generator,
) -> np.ndarray:
  """Returns each player's mean return under one policy a player."""
  # Other policies may keep state within an episode, so they play one at a time.
  stateless = (
    policies.TreePolicy,
    policy_lib.TabularPolicy,
    policy_lib.UniformRandomPolicy,
  )
  batched = all(
    isinstance(p, stateless) or hasattr(p, "choose_actions") for p in profile
  )
  wave, total = WAVE if batched else 1, np.zeros(len(profile))
  for done in range(0, episodes, wave):
    total += play(game, [profile] * min(wave, episodes - done), rng).sum(axis=0)
  return total / episodes


class MixedPolicy(policy_lib.Policy):
  """Plays as if each player had drawn a member before the episode.

  A member's weight in a state is its mass, times its probability of the
  player's own moves so far.
  """

  def __init__(
    self,
    game: pyspiel.Game,
    pools: arenas.Pools,
    marginals: Sequence[np.ndarray],
  ) -> None:
    super().__init__(game, list(range(game.num_players())))
    self._pools = [list(pool) for pool in pools]
    self._marginals = marginals

  def action_probabilities(
    self, state: Any, player_id: int | None = None
  ) -> dict[int, float]:
    player = state.current_player() if player_id is None else player_id
    members, weights = self._pools[player], self._marginals[player]

    def likelihoods(at: Any, actions: Sequence[int]) -> np.ndarray:
      options = [policies.query(member, at, player) for member in members]
      return np.array([[own.get(a, 0.0) for a in actions] for own in options])

    replay, history = state.get_game().new_initial_state(), state.history()
    while len(replay.history()) < len(history):
      together = replay.is_simultaneous_node()
      actions = history[len(replay.history()) :][
        : len(self._pools) if together else 1
      ]
      if (
        together or replay.current_player() == player
      ) and replay.legal_actions(player):
        updated = (
          weights * likelihoods(replay, [actions[player * together]])[:, 0]
        )
        weights = updated / updated.sum() if updated.any() else weights
      if together:
        replay.apply_actions(actions)
      else:
        replay.apply_action(actions[0])
    legal = state.legal_actions(player)
    return dict(zip(legal, (weights @ likelihoods(state, legal)).tolist()))


class SimulatedArena(arenas.Arena):
  """An OpenSpiel game of any size. A policy is its own handle."""

  is_sampled = True

  def __init__(
    self,
    game: pyspiel.Game,
    sims_per_entry: int,
    symmetric: bool = False,
    estimate: Callable[[list[Any], int], Any] | None = None,
  ) -> None:
    """Checks the game. `estimate(profile, episodes)` replaces the episodes."""
    mean_field = (
      game.get_type().dynamics == pyspiel.GameType.Dynamics.MEAN_FIELD
    )
    if mean_field or game.num_players() < 2:
      raise ValueError(
        f"PSRO needs two or more ordinary players, unlike {game}."
      )
    self.game = game
    self.num_players = game.num_players()
    self.symmetric = symmetric
    self._episodes = checks.integer("sims_per_entry", sims_per_entry, 1)
    self._estimate = estimate

  def handle(self, player: int, strategy: Any) -> Any:
    return policies.checked(player, strategy)

  def key(self, handle: Any) -> int:
    return id(handle)

  def payoffs(
    self, pools: arenas.Pools, rng: np.random.Generator
  ) -> np.ndarray:
    result = np.empty((*map(len, pools), self.num_players))
    for cell in np.ndindex(result.shape[:-1]):
      profile = [pool[i] for pool, i in zip(pools, cell)]
      if self._estimate:
        result[cell] = self._estimate(profile, self._episodes)
      else:
        result[cell] = mean_returns(self.game, profile, self._episodes, rng)
    return np.moveaxis(result, -1, 0)
