"""What an oracle is given."""

from collections.abc import Callable, Sequence
import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from open_spiel_alphapsro.games import meta_game as meta_game_lib
from open_spiel_alphapsro.oracles import preferences as preferences_lib
from open_spiel_alphapsro.solvers import base as solvers


class Target(NamedTuple):
  """One policy to train.

  Attributes:
    start: The member of the population to start from, for a learner.
    joint: [n_1, ..., n_K] the distribution over profiles to train against.
  """

  start: int
  joint: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class OracleRequest:
  """What an oracle answers with one list of new strategies a population.

  Attributes:
    meta_strategy: The meta-solver's answer, with `.pi` and `.marginals`.
    targets: For each population, the policies to train.
    rng: The iteration's random generator.
  """

  meta: meta_game_lib.MetaGame
  meta_strategy: solvers.Distribution
  targets: Sequence[Sequence[Target]]
  rng: np.random.Generator
  pbr_nodes: int

  @property
  def game(self) -> Any:
    """The payoff tables or the `pyspiel.Game`."""
    return self.meta.arena.game

  @property
  def populations(self) -> list[list[Any]]:
    """One list of strategies a population."""
    return [list(own) for own in self.meta.populations]

  @property
  def meta_game(self) -> list[np.ndarray]:
    """The meta-game's payoff tables."""
    return self.meta.tables

  @functools.cached_property
  def preferences(self) -> preferences_lib.Preferences:
    return preferences_lib.Preferences(
      self.meta, self.meta_strategy, self.pbr_nodes
    )


Oracle = Callable[[OracleRequest], Sequence[Sequence[Any]]]
