"""One interface to every kind of game that PSRO plays.

Users hold strategies, such as indices into payoff tables or OpenSpiel policies.
An arena turns each into a handle, the form that it computes with. It answers
every question that depends on the kind of game, so a new kind is one subclass.
"""

import abc
from collections.abc import Callable, Hashable, Sequence
import functools
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

import numpy as np
import pyspiel

from open_spiel_alphapsro import types
from open_spiel_alphapsro.games.episodes import stepping
from open_spiel_alphapsro.games.tables import tables as tables_lib

if TYPE_CHECKING:
  from open_spiel_alphapsro.games.episodes import (
    environments as environments_lib,
  )
  from open_spiel_alphapsro.games.episodes import simulator as simulator_lib
  from open_spiel_alphapsro.games.trees import tree
  from open_spiel_alphapsro.games.trees import zero_sum

_T = TypeVar("_T")
Handle = TypeVar("Handle")

# The handles of each player's members.
Handles: TypeAlias = Sequence[Sequence[Handle]]
# A stored strategy: a JSON value, and arrays.
Stored: TypeAlias = tuple[Any, list[np.ndarray]]
# Plays one episode for each lineup of members, together; gives [E, K] returns.
Rollouts: TypeAlias = Callable[
  [Sequence[Sequence[Any]], np.random.Generator], np.ndarray
]

DEFAULT_SIMS = 100
TRY_SIMULATION = (
  "Try a smaller form of the game, a learner such as PPO, or an oracle of "
  "your own with sims_per_entry."
)
TRY_EXPLOIT = "ap.exploit learns responses, and bounds NashConv from below."


class UnstorableError(ValueError):
  """A member has no stored form of ours."""

  def __init__(self, strategy: object) -> None:
    self.shown = f"{strategy!r:.60}"
    super().__init__(
      f"A checkpoint cannot hold {self.shown}. Give `save` and `load`, "
      "which write a strategy to a path and read it back."
    )

  def __reduce__(self) -> tuple[Any, ...]:
    """Leaves out `__init__`, which would take the message for a strategy."""
    return ValueError.__new__, (type(self), *self.args), vars(self)


class Arena(types.PreparedGame, abc.ABC, Generic[Handle]):
  """A game, checked and ready to be played.

  Attributes:
    kind: The kind of game, for messages.
    game: What the user gave: payoff tables, a `pyspiel.Game` or a `Simulator`.
    num_players: The number of players.
    symmetric: Whether all players share one population.
    is_one_move: Whether each player chooses just once, knowing nothing.
    is_sampled: Whether meta-game entries are estimates from episodes.
    is_black_box: Whether only episodes of `simulator` give payoffs.
    sims_per_entry: The episodes for each entry, in a game without a tree.
    keeps_repeats: Whether, by default, a strategy may join a population twice.
    reports_gains: Whether a learner's history has the lower bound on NashConv
      although payoffs are exact, as it has where this game is simulated.
    tie_tolerance: The rounding error of payoffs, or None for α-Rank's default.
  """

  kind: str
  game: Any
  num_players: int
  symmetric: bool = False
  is_one_move: bool = False
  is_sampled: bool = False
  is_black_box: bool = False
  sims_per_entry: int = DEFAULT_SIMS
  keeps_repeats: bool = True
  reports_gains: bool = False
  tie_tolerance: float | None = None

  @property
  def num_populations(self) -> int:
    return 1 if self.symmetric else self.num_players

  def seats(self, by_population: Sequence[_T]) -> list[_T]:
    """Takes one value for each population, and returns one for each player."""
    return per_seat(by_population[: self.num_populations], self.num_players)

  def seated(self, policy: object) -> list[object]:
    """Takes one policy, or one for each player, and returns one for each."""
    seats = list(policy) if isinstance(policy, list | tuple) else [policy]
    if len(seats) not in (1, self.num_players):
      raise ValueError(
        f"Expected one policy, or one for each of the {self.num_players} "
        f"players, not {len(seats)}."
      )
    return per_seat(seats, self.num_players)

  # Strategies and their payoffs.

  @abc.abstractmethod
  def initial(self, rng: np.random.Generator) -> types.Populations:
    """Returns the default first populations."""

  @abc.abstractmethod
  def handle(self, player: int, strategy: object) -> Handle:
    """Checks a strategy, and returns its handle in a player's seat."""

  def member(self, strategy: object) -> object:
    """Returns a checked strategy in the form that populations list it in."""
    return strategy

  def in_every_seat(self, strategy: object) -> object:
    """Returns a strategy for player 0 in a form that can play any seat."""
    return strategy

  @abc.abstractmethod
  def key(self, handle: Handle) -> Hashable:
    """Returns a value that is equal for strategies that play alike."""

  @abc.abstractmethod
  def payoffs(
    self, handles: Handles[Handle], rng: np.random.Generator
  ) -> np.ndarray:
    """Returns the [K, n_1, ..., n_K] payoffs of all profiles of the members."""

  def draws(self, handles: Handles[Handle]) -> bool:
    """Whether `payoffs` draws from its generator for these members."""
    return self.is_sampled

  def is_bot(self, handle: Handle) -> bool:
    """Whether a member of an exact game can only be simulated."""
    return False

  def evened(self, payoffs: np.ndarray) -> np.ndarray:
    """Removes the noise by which a shared population's seats differ."""
    return payoffs

  def mixture(
    self, handles: Handles[Handle], marginals: Sequence[np.ndarray]
  ) -> types.Policy | None:
    """Returns one policy that plays as the marginals do, if there is one."""
    return None

  def mixed_strategy(
    self, handles: Handles[Handle], marginals: Sequence[np.ndarray]
  ) -> object:
    """Returns a mixture in the form that `ExactArena.profile` reads."""
    self.require_open_spiel("A mixture")
    return self.mixture(handles, marginals)

  def marginals(
    self, given: object, shape: Sequence[int], name: str
  ) -> list[np.ndarray]:
    """Checks the argument `name`; returns one distribution for each seat."""
    lists: Any = getattr(given, "marginals", given)
    try:
      marginals = [np.array(masses, np.float64) for masses in lists]
    except (TypeError, ValueError):
      marginals = []
    if self.symmetric and len(marginals) == 1:
      marginals = self.seats(marginals)
    if [masses.shape for masses in marginals] != [(n,) for n in shape]:
      raise ValueError(
        f"{name} must hold one list of probabilities per population, of "
        f"lengths {list(shape[: self.num_populations])}, not {lists!r:.80}."
      )
    if not all(
      m.size and m.min() >= 0 and abs(m.sum() - 1) < 1e-6 for m in marginals
    ):
      raise ValueError(f"Each list in {name} must be >= 0 and sum to 1.")
    return [masses / masses.sum() for masses in marginals]

  # What more a kind of game can offer.

  def payoff_range(self, count: int) -> tuple[float, float] | None:
    """Bounds the sum of `count` players' payoffs in an episode, if it can."""
    return None

  @property
  def exact(self) -> "ExactArena[Handle] | None":
    """This arena, if best responses and NashConv are exact in it."""
    return None

  def require_exact(self, purpose: str) -> "ExactArena[Handle]":
    if self.exact is None:
      raise ValueError(
        f"{purpose} needs a game whose tree can be walked. {TRY_SIMULATION}"
      )
    return self.exact

  def require_open_spiel(self, purpose: str) -> pyspiel.Game:
    """Returns the `pyspiel.Game` that is played, or raises."""
    raise ValueError(f"{purpose} needs a pyspiel.Game, not {self.kind}.")

  @property
  def simulator(self) -> "simulator_lib.Simulator":
    """The game as a function that plays one episode between members."""
    raise ValueError(
      f"Episodes need a Simulator or a pyspiel.Game, not {self.kind}."
    )

  def require_steps(self, purpose: str) -> stepping.Game:
    """Returns the game in a form that is played step by step, or raises."""
    raise ValueError(
      f"{purpose} needs a pyspiel.Game or a game from from_pettingzoo, which "
      f"have observations and actions, not {self.kind}."
    )

  @property
  def rollouts(self) -> Rollouts:
    """What plays a learner's episodes. It can be sent to a worker."""
    raise ValueError(f"A learner cannot play {self.kind}.")

  @property
  def environments(self) -> "environments_lib.Environments | None":
    """The PettingZoo environments that play the game, if any do."""
    return None

  # Checkpoints.

  @property
  def fingerprint(self) -> bytes:
    """Identifies the numbering that stored strategies rely on."""
    return b""

  @property
  @abc.abstractmethod
  def sketch(self) -> list[float]:
    """A few numbers that change when the game's payoffs do."""

  @abc.abstractmethod
  def encode(self, player: int, strategy: object) -> Stored:
    """Returns a member in the form that a checkpoint stores."""

  @abc.abstractmethod
  def decode(self, player: int, stored: Stored) -> object:
    """Returns the member that `encode` described."""


class ExactArena(Arena[Handle]):
  """An arena in which best responses and NashConv are exact."""

  @property
  def exact(self) -> "ExactArena[Handle]":
    return self

  @abc.abstractmethod
  def profile(
    self, policy: object, without: int | None = None
  ) -> tuple[Handles[Handle], list[np.ndarray]]:
    """Returns members and marginals that play exactly as a user's policy does.

    Args:
      policy: How all the players play, each in its own seat.
      without: A player whose part is not needed, and may be anything.
    """

  @abc.abstractmethod
  def best_response(
    self, handles: Handles[Handle], player: int, joint: np.ndarray
  ) -> types.Strategy:
    """Returns a pure best response to a distribution over profiles."""

  @abc.abstractmethod
  def nash_conv(
    self, handles: Handles[Handle], marginals: Sequence[np.ndarray]
  ) -> float:
    """Returns the NashConv of the product of one marginal per player."""

  @abc.abstractmethod
  def exact_payoffs(self, handles: Handles[Handle]) -> np.ndarray:
    """Like `payoffs`, but never sampled."""

  @abc.abstractmethod
  def response_values(
    self, handles: Handles[Handle], player: int, joint: np.ndarray
  ) -> tuple[float, np.ndarray]:
    """Returns what a best response earns, and what each own member does."""

  @property
  def has_exposure(self) -> bool:
    """Whether this kind of arena answers `exposure`."""
    return type(self).exposure is not ExactArena.exposure

  def exposure(
    self, handles: Handles[Handle], player: int
  ) -> tuple[np.ndarray, "tree.Decisions"]:
    """Returns how the opponent can reply to a player's members, of two players.

    That is [n, S] what each of its sequences earns against each member, and its
    information states.
    """
    raise ValueError(
      "The least exploitable mixture needs a game whose tree can be walked. "
      "Use Nash or QRE."
    )

  def zero_sum_form(self) -> "zero_sum.Form":
    """Returns the whole game, of two players, if its sum is constant."""
    raise ValueError("ap.solve needs a game whose whole tree can be walked.")

  def measures(
    self, handles: Handles[Handle], marginals: Sequence[np.ndarray]
  ) -> dict[str, float]:
    """Returns what the history reports of one marginal per player."""
    return {"nash_conv": self.nash_conv(handles, marginals)}

  # For games of one move.

  def deviations(
    self, handles: Handles[Handle], player: int, payee: int | None = None
  ) -> np.ndarray:
    """Returns [R, n] payoffs, by default the player's own.

    A row is a profile of the others' members, in C order, and a column one of
    the player's pure strategies.
    """
    raise NotImplementedError

  def pure_strategy(self, player: int, index: int) -> types.Strategy:
    """Returns the strategy of a column of `deviations`."""
    raise NotImplementedError

  def pure_index(self, handle: Handle) -> int:
    """Returns a handle's column of `deviations`, or -1 if it is mixed."""
    raise NotImplementedError

  def full_tables(self) -> tables_lib.Tables:
    """Returns the payoff tables of the whole game."""
    raise NotImplementedError


def opponents_first(tensor: np.ndarray, player: int) -> np.ndarray:
  """Reshapes a tensor over profiles to [others' profiles, own strategies]."""
  return np.moveaxis(tensor, player, -1).reshape(-1, tensor.shape[player])


def first_best(values: np.ndarray, sizes: np.ndarray) -> int:
  """Returns the first maximum, up to the rounding of sums of these sizes."""
  best = np.argmax(values)
  return int(np.argmax(values >= values[best] - 1e-11 * sizes[best]))


def product(marginals: Sequence[np.ndarray]) -> np.ndarray:
  """Returns the joint distribution of independent players."""
  return functools.reduce(np.multiply.outer, marginals)


def per_seat(by_population: Sequence[_T], num_players: int) -> list[_T]:
  """Takes one value, or one for each player, and returns one for each."""
  return list(by_population) * (num_players // len(by_population))
