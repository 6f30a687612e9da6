"""What the arenas of an OpenSpiel game have in common."""

from collections.abc import Sequence
import functools
from typing import Any

import numpy as np
from open_spiel.python import policy as policy_lib
import pyspiel

from open_spiel_alphapsro import types
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games.episodes import episodes
from open_spiel_alphapsro.games.episodes import open_spiel_stepping
from open_spiel_alphapsro.games.episodes import simulator as simulator_lib
from open_spiel_alphapsro.games.episodes import stepping
from open_spiel_alphapsro.games.open_spiel import pickling
from open_spiel_alphapsro.games.trees import phantom_episodes
from open_spiel_alphapsro.games.trees import symmetry

_UNIFORM = "uniform"


def _play_one(
  game: pyspiel.Game, lineup: Sequence[types.Policy], rng: np.random.Generator
) -> np.ndarray:
  return episodes.play(game, [lineup], rng)[0]


class OpenSpielArena(arenas.Arena[arenas.Handle]):
  """A `pyspiel.Game`, whose strategies are policies."""

  kind = "a pyspiel.Game"

  def __setstate__(self, state: dict[str, Any]) -> None:
    if "_episodes" in state:  # The name in released pickles.
      state["sims_per_entry"] = state.pop("_episodes")
    self.__dict__.update(state)

  def initial(self, rng: np.random.Generator) -> types.Populations:
    count = self.num_populations
    return [[policy_lib.UniformRandomPolicy(self.game)] for _ in range(count)]

  def evened(self, payoffs: np.ndarray) -> np.ndarray:
    return symmetry.symmetrize(payoffs) if self.symmetric else payoffs

  def payoff_range(self, count: int) -> tuple[float, float] | None:
    least, most = self.game.min_utility(), self.game.max_utility()
    if not np.isfinite(self.num_players * (most - least)):
      return None
    low, high = count * least, count * most
    if (total := self.game.utility_sum()) is not None:
      others = self.num_players - count
      low = max(low, total - others * most)
      high = min(high, total - others * least)
    return low, high

  def require_open_spiel(self, purpose: str) -> pyspiel.Game:
    return self.game

  def require_steps(self, purpose: str) -> stepping.Game:
    return open_spiel_stepping.Game(self.game)

  @property
  def rollouts(self) -> arenas.Rollouts:
    return functools.partial(phantom_episodes.play, pickling.allow(self.game))

  @property
  def simulator(self) -> simulator_lib.Simulator:
    play = functools.partial(_play_one, self.game)
    return simulator_lib.Simulator(play, self.num_players, self.symmetric)

  def encode(self, player: int, strategy: object) -> arenas.Stored:
    if type(strategy) is not policy_lib.UniformRandomPolicy:
      raise arenas.UnstorableError(strategy)
    return _UNIFORM, []

  def decode(self, player: int, stored: arenas.Stored) -> object:
    if stored[0] != _UNIFORM:
      raise ValueError("a policy does not fit the game")
    return policy_lib.UniformRandomPolicy(self.game)
