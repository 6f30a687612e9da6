"""What an oracle is given, and what a run asks of it."""

import abc
from collections.abc import Sequence
import copy
import dataclasses
import functools
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from open_spiel_alphapsro import types
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games import meta_game as meta_game_lib
from open_spiel_alphapsro.oracles import context as context_lib
from open_spiel_alphapsro.oracles import preferences as preferences_lib
from open_spiel_alphapsro.solvers import base as solvers
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import random_streams

if TYPE_CHECKING:
  from open_spiel_alphapsro.oracles import environment as environment_lib

# The name of whatever a user wrote. Functions cannot be told apart.
CUSTOM = "custom"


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
  """What an oracle answers with one list of new strategies per population.

  Its arrays and lists are the oracle's own, to change as it likes. The members
  themselves are the run's.

  Attributes:
    meta_strategy: The meta-solver's answer, with `.pi` and `.marginals`.
    targets: For each population, the policies to train.
    rng: The iteration's random generator.
  """

  meta: meta_game_lib.MetaGame
  meta_strategy: solvers.Solution
  targets: Sequence[Sequence[Target]]
  rng: np.random.Generator
  pbr_nodes: int
  _context: context_lib.Context | None = dataclasses.field(
    default=None, repr=False
  )

  # Seeds the environments. Older pickles have none.
  _stream: ClassVar[random_streams.Stream | None] = None

  def __post_init__(self) -> None:
    object.__setattr__(self, "_stream", random_streams.Stream(self.rng))

  def copy(self) -> "OracleRequest":
    """Returns a request that can be edited without harm to the run."""
    return dataclasses.replace(
      self,
      meta_strategy=copy.deepcopy(self.meta_strategy),
      targets=[
        [Target(target.start, target.joint.copy()) for target in targets]
        for targets in self.targets
      ],
    )

  @property
  def game(self) -> Any:
    """The payoff tables, the `pyspiel.Game` or the `Simulator`."""
    game = self.meta.arena.game
    return list(game) if isinstance(game, list) else game

  @property
  def populations(self) -> list[list[Any]]:
    """One list of strategies per population."""
    return [list(members) for members in self.meta.populations]

  @functools.cached_property
  def meta_game(self) -> list[np.ndarray]:
    """The meta-game's payoff tables."""
    return [table.copy() for table in self.meta.tables]

  def environment(
    self, player: int, target: int = 0
  ) -> "environment_lib.Environment":
    """Returns a player's side of the game, as a `gymnasium.Env`.

    Each episode draws its opponents from the meta-strategy, unless the learner
    chooses them, and `info["opponents"]` names them. In a shared population the
    player takes a random seat. The game is a `pyspiel.Game`, or comes from
    `from_pettingzoo`. docs/your_learner.md has the details.

    Args:
      player: Whose side it is.
      target: Which of the population's `targets` gives the opponents.

    Returns:
      A new environment, seeded from `rng`. It also has `action_masks()`,
      `set_opponents(weights)`, and `policy(function)`, which makes a strategy
      of what was learned. In another process it takes fresh entropy, until
      `reset(seed=...)`.

    Example:
      >>> def always_bet(request: ap.OracleRequest) -> ap.Populations:
      ...   sides = request.environment(0), request.environment(1)
      ...   return [[side.policy(lambda observation: 1)] for side in sides]
      >>> game = pyspiel.load_game("kuhn_poker")
      >>> ap.run_psro(game, "nash", always_bet, iterations=1).meta_game[0].shape
      (2, 2)
    """
    arena = self.meta.arena
    game = arena.require_steps("An environment")
    if (player := checks.integer("player", player, 0)) >= arena.num_players:
      raise ValueError(
        f"player must be below {arena.num_players}, not {player}."
      )
    if arena.symmetric:
      player = 0
    targets = self.targets[player]
    if (target := checks.integer("target", target, 0)) >= len(targets):
      raise ValueError(
        f"target must be below {len(targets)}, the number of player {player}'s "
        f"targets, not {target}."
      )
    # Its class derives from Gymnasium's, which is optional.
    from open_spiel_alphapsro.oracles import environment as environment_lib

    rng = self._stream.claim() if self._stream else self.rng
    return environment_lib.Environment(
      game,
      player,
      self._seated,
      targets[target].joint,
      arena.symmetric,
      rng.spawn(1)[0],
    )

  @functools.cached_property
  def _seated(self) -> list[list[object]]:
    """The members in each seat, in a form that can play it."""
    arena, populations = self.meta.arena, self.populations
    if arena.symmetric:
      populations = [list(map(arena.in_every_seat, populations[0]))]
    return arena.seats(populations)

  @functools.cached_property
  def preferences(self) -> preferences_lib.Preferences:
    return preferences_lib.Preferences(
      self.meta, self.meta_strategy, self.pbr_nodes
    )


class Oracle(abc.ABC):
  """An oracle and its properties.

  Attributes:
    name: What a folder calls it.
    learns: Whether it plays episodes, and so needs no game tree.
    needs_tree: Whether it computes its answers from the whole game.
    by_sink: Whether it answers the meta-sinks, and not the request's targets.
    uses_pool: Whether it trains on the run's pool.
    keeps_learners: Whether it goes on training, and needs no member to start
      from.
  """

  learns: ClassVar[bool] = False
  needs_tree: ClassVar[bool] = False
  by_sink: ClassVar[bool] = False

  @property
  def name(self) -> str:
    return CUSTOM

  @property
  def uses_pool(self) -> bool:
    return False

  @property
  def keeps_learners(self) -> bool:
    return False

  def check(self, arena: arenas.Arena[Any]) -> None:  # noqa: B027
    """Raises now, if a call would for this kind of game."""

  @abc.abstractmethod
  def __call__(self, request: OracleRequest) -> types.Populations:
    """Returns one list of new strategies per population."""

  def options(self, arena: arenas.Arena[Any]) -> dict[str, object]:
    """Returns all its settings, for a folder to record."""
    return {}

  def measures(self, request: OracleRequest) -> dict[str, float]:
    """Returns what the history reports of its answers."""
    return {}
