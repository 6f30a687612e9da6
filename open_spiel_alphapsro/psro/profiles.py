"""Reads how all players play, from any of the forms in which users say it."""

from collections.abc import Sequence
import dataclasses
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyspiel

from open_spiel_alphapsro import types
from open_spiel_alphapsro.agents import network_policy
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games.episodes import episodes
from open_spiel_alphapsro.games.episodes import mixtures
from open_spiel_alphapsro.games.episodes import seeded_policies
from open_spiel_alphapsro.games.episodes import simulated_arena
from open_spiel_alphapsro.games.episodes import simulator
from open_spiel_alphapsro.games.episodes import simulator_arena
from open_spiel_alphapsro.games.episodes import stepping
from open_spiel_alphapsro.psro import result as result_lib

# A run's result, one policy for all players, or a list with one for each.
Given: TypeAlias = (
  result_lib.PsroResult | types.Policy | stepping.Function | Sequence[object]
)

_STATES, _ENVIRONMENTS = 2048, 64


@dataclasses.dataclass(frozen=True, eq=False)
class MixedStrategy:
  """A player's mixture, in a game whose policies cannot be mixed into one.

  Attributes:
    members: Its policies.
    masses: Their probabilities.
  """

  members: list[Any]
  masses: np.ndarray

  def draw(self, seed: int | np.random.Generator | None = None) -> Any:
    """Returns a member, to play one whole episode with."""
    rng = np.random.default_rng(seed)
    return self.members[rng.choice(len(self.members), p=self.masses)]


def episodic_arena(game: types.Game, purpose: str) -> arenas.Arena[Any]:
  """Returns an arena that plays a game's episodes, and walks no tree."""
  if isinstance(game, arenas.Arena):
    game = game.game
  if isinstance(game, pyspiel.Game):
    return simulated_arena.SimulatedArena(game, arenas.DEFAULT_SIMS)
  if isinstance(game, simulator.Simulator):
    arena = simulator_arena.SimulatorArena(game, arenas.DEFAULT_SIMS)
    arena.require_steps(purpose)
    return arena
  raise ValueError(
    f"{purpose} needs a pyspiel.Game or a game from from_pettingzoo, not "
    f"{game!r:.60}."
  )


class Profile(NamedTuple):
  """Players who each draw a member before an episode, independently.

  Attributes:
    members: Each player's, all with mass.
    marginals: Their masses.
  """

  members: list[list[Any]]
  marginals: list[np.ndarray]

  @classmethod
  def of(cls, arena: arenas.Arena[Any], given: Given) -> "Profile":
    """Checks a user's argument `policy`."""
    if isinstance(given, result_lib.PsroResult):
      mixed = map(
        MixedStrategy, given.populations, given.meta_strategy.marginals
      )
      given = list(mixed) if given.policy is None else given.policy
    profile = cls([], [])
    for k, strategy in enumerate(arena.seated(given)):
      parts = [(strategy, 1.0)]
      if isinstance(strategy, mixtures.MixedPolicy):
        _check_game(arena, strategy)
        parts = strategy.parts(k)
      elif isinstance(strategy, MixedStrategy):
        parts = list(zip(strategy.members, strategy.masses))
      members, masses = zip(*(part for part in parts if part[1] > 0))
      for member in members:
        arena.handle(k, member)
        _check_game(arena, member)
      profile.members.append(list(members))
      profile.marginals.append(np.array(masses) / sum(masses))
    return profile

  def replaced(self, player: int, member: object) -> "Profile":
    """Returns the profile in which one player has only this member."""
    members, marginals = list(self.members), list(self.marginals)
    members[player], marginals[player] = [member], np.ones(1)
    return Profile(members, marginals)

  def wave(self, arena: arenas.Arena[Any]) -> int:
    """Returns how many episodes to play at once; one, if state may be kept."""
    ours = network_policy.NetworkPolicy, seeded_policies.RandomPolicy
    if not all(
      episodes.is_stateless(member) or isinstance(member, ours)
      for members in self.members
      for member in members
    ):
      return 1
    return _ENVIRONMENTS if arena.environments else _STATES

  def play(
    self,
    arena: arenas.Arena[Any],
    count: int,
    rng: np.random.Generator,
    wave: int | None = None,
  ) -> np.ndarray:
    """Returns the [count, K] returns of episodes, played `wave` at a time."""
    seats = (
      [members[i] for i in rng.choice(len(members), count, p=masses).tolist()]
      for members, masses in zip(self.members, self.marginals)
    )
    lineups, play = list(zip(*seats)), arena.rollouts
    wave = wave or self.wave(arena)
    return np.vstack(
      [play(lineups[i : i + wave], rng) for i in range(0, count, wave)]
    )


def _check_game(arena: arenas.Arena[Any], policy: object) -> None:
  """Raises if a policy says that it is for a game of another shape."""
  own = getattr(policy, "game", None)
  if isinstance(own, pyspiel.Game) and isinstance(arena.game, pyspiel.Game):
    shapes: Sequence[object] = [
      (game.num_players(), game.num_distinct_actions())
      for game in (own, arena.game)
    ]
    if shapes[0] != shapes[1]:
      raise ValueError(f"A policy for {own} cannot play {arena.game}.")
