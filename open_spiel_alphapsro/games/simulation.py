"""Estimates payoffs by playing episodes."""

from collections.abc import Callable, Sequence
import random
from typing import Any

import numpy as np
import pyspiel

from open_spiel_alphapsro import checks
from open_spiel_alphapsro.games import arenas
from open_spiel_alphapsro.games import policies


def mean_returns(
  game: pyspiel.Game,
  profile: Sequence[Any],
  episodes: int,
  rng: np.random.Generator,
) -> np.ndarray:
  """Returns each player's mean return under one policy a player."""
  dice = random.Random(int(rng.integers(2**63)))

  def choose(state: Any, player: int) -> int:
    if not state.legal_actions(player):
      return 0  # The player sits out a simultaneous move.
    options = policies.query(profile[player], state, player)
    return dice.choices(list(options), list(options.values()))[0]

  total = np.zeros(len(profile))
  for _ in range(episodes):
    state = game.new_initial_state()
    while not state.is_terminal():
      if state.is_chance_node():
        state.apply_action(dice.choices(*zip(*state.chance_outcomes()))[0])
      elif state.is_simultaneous_node():
        state.apply_actions([choose(state, k) for k in range(len(profile))])
      else:
        state.apply_action(choose(state, state.current_player()))
    total += state.returns()
  return total / episodes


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
