"""The long form of results: one entry for each entrant in each match.

Two-player logs, races, team games and agents' scores on tasks all have it.
"""

from collections.abc import Sequence
import dataclasses

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class Entries:
  """L entries in M matches, sorted by match and then by side.

  Attributes:
    names: Every entrant's name.
    match: [L] the match, from 0 to M - 1. Each has at least two sides.
    entrant: [L] an index into `names`. One may stand twice in a match.
    side: [L] the side within the match, from 0. Teammates share one.
    score: [L] the side's score; more is better. Minus infinity for one that
      did not finish, and NaN where a two-player log gives the other's alone.
    weight: [M] how many matches each stands for; more than 0.
    win_or_lose: Whether two entrants share one point in each match. The score
      of a match that stands for several may then be their mean.
    first_side: "home", "white" or "first", if the file calls side 0 that.
    neutral: [M] the matches in which no side was at home, if the file says so.
    hidden: How many of the last names are left out of every listing. Their
      matches still tell of the others.
  """

  names: list[str]
  match: np.ndarray
  entrant: np.ndarray
  side: np.ndarray
  score: np.ndarray
  weight: np.ndarray
  win_or_lose: bool = False
  first_side: str = ""
  neutral: np.ndarray | None = None
  hidden: int = 0

  @classmethod
  def of_seats(
    cls,
    names: list[str],
    entrants: np.ndarray,
    scores: np.ndarray,
    weight: np.ndarray,
    win_or_lose: bool = False,
  ) -> "Entries":
    """Returns the entries of [K, M] entrants, each a side, and their scores."""
    seats, count = entrants.shape
    match, side = np.divmod(np.arange(seats * count), seats)
    entrant, score = entrants.T.ravel(), scores.T.ravel()
    return cls(names, match, entrant, side, score, weight, win_or_lose)

  @property
  def are_duels(self) -> bool:
    """Whether each match is one entrant against one."""
    return len(self.match) == 2 * len(self.weight)

  @property
  def has_teams(self) -> bool:
    return bool(((np.diff(self.match) == 0) & (np.diff(self.side) == 0)).any())

  def by_seat(self, values: np.ndarray) -> np.ndarray:
    """Returns [L] values as [K, M], if every match has K entries."""
    return np.ascontiguousarray(values.reshape(len(self.weight), -1).T)

  def played(self) -> np.ndarray:
    """Returns [N] how many matches each entrant took part in."""
    size = len(self.names)
    match, entrant = np.divmod(
      np.unique(self.match * size + self.entrant), size
    )
    return np.bincount(entrant, self.weight[match], size)

  def reordered(self, ids: Sequence[int] | np.ndarray) -> "Entries":
    """Returns the same entries, with these entrants' names first."""
    order = np.r_[ids, np.setdiff1d(np.arange(len(self.names)), ids)]
    return dataclasses.replace(
      self,
      names=[self.names[i] for i in order],
      entrant=np.argsort(order)[self.entrant],
    )
