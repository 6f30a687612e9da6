"""The long form of results: one entry for each entrant in each match.

Two-player logs, races, team games and agents' scores on tasks all have it.
"""

from collections.abc import Sequence
import dataclasses

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.support import compiled

MAX_COMPARISONS = 2 * 10**9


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

  def split(self, joint: str) -> "Entries":
    """Returns these entries with one for each member, where names are teams.

    Args:
      joint: What stands between teammates' names. An empty name is nobody.
    """
    if self.win_or_lose and not np.isin(self.score, (0, 0.5, 1)).all():
      return self._decided().split(joint)
    teams = [name.split(joint) if name else [] for name in self.names]
    names, members = index([name for team in teams for name in team])
    sizes = np.array(list(map(len, teams)))
    counts = sizes[self.entrant]
    lines = np.repeat(np.arange(len(counts)), counts)
    shifts = np.cumsum(sizes)[self.entrant] - np.cumsum(counts)
    entrant = members[np.arange(len(lines)) + shifts[lines]]
    match, side, score = self.match[lines], self.side[lines], self.score[lines]
    found, _ = of_lines(names, match, entrant, side, score, self.weight[match])
    return dataclasses.replace(
      found, first_side=self.first_side, neutral=self.neutral
    )

  def _decided(self) -> "Entries":
    """Returns duels with shares of a point as so many wins and losses."""
    weights = self.by_seat(self.score) * self.weight
    winner, match = np.nonzero(weights)
    seats = self.by_seat(self.entrant)[:, match]
    won = np.array([1.0 - winner, winner])
    decided = Entries.of_seats(self.names, seats, won, weights[winner, match])
    neutral = None if self.neutral is None else self.neutral[match]
    return dataclasses.replace(
      decided, first_side=self.first_side, neutral=neutral
    )

  def showing(self, ids: np.ndarray) -> "Entries":
    """Returns the same entries, with all but these entrants hidden."""
    hidden = len(self.names) - len(ids)
    return dataclasses.replace(self.reordered(ids), hidden=hidden)

  def comparisons(self, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns [size, size] the first entrants' wins, and draws, as rivals."""
    kept = self.entrant < size
    counts = np.bincount(self.match[kept], minlength=len(self.weight))
    if (work := int(counts @ (counts - 1)) // 2) > MAX_COMPARISONS:
      raise errors.MemoryLimitError(
        f"It takes {work:,} comparisons of two entrants; the limit is "
        f"{MAX_COMPARISONS:,}."
      )
    wins, draws = np.zeros((2, size, size))
    lines = self.entrant[kept], self.side[kept], self.score[kept]
    _compare(np.cumsum(counts), *lines, self.weight, wins, draws)
    return wins, draws


@compiled.kernel
def _compare(
  ends: np.ndarray,
  entrant: np.ndarray,
  side: np.ndarray,
  score: np.ndarray,
  weight: np.ndarray,
  wins: np.ndarray,
  draws: np.ndarray,
) -> None:
  start = 0
  for match, end in enumerate(ends):
    for i in range(start, end):
      for j in range(start, end):
        if side[i] != side[j]:
          wins[entrant[i], entrant[j]] += weight[match] * (score[i] > score[j])
          if score[i] == score[j]:
            draws[entrant[i], entrant[j]] += weight[match]
    start = end


def index(names: Sequence[str]) -> tuple[list[str], np.ndarray]:
  """Returns the distinct names, and each one's place among them.

  They are in order of appearance, or of value if all are numbers.
  """
  distinct = list(dict.fromkeys(names))
  if all(name.isdecimal() and len(name) < 19 for name in distinct):
    distinct.sort(key=int)
  places = {name: i for i, name in enumerate(distinct)}
  return distinct, np.fromiter(map(places.get, names), np.int64, len(names))


def _firsts(*keys: np.ndarray) -> np.ndarray:
  """Marks the first of each run of lines with the same sorted keys."""
  return np.any([np.diff(key, prepend=-1) != 0 for key in keys], axis=0)


def _run_means(firsts: np.ndarray, values: np.ndarray) -> np.ndarray:
  runs = np.cumsum(firsts) - 1
  return np.bincount(runs, values) / np.bincount(runs)


def of_lines(
  names: Sequence[str],
  match: np.ndarray,
  entrant: np.ndarray,
  side: np.ndarray,
  score: np.ndarray,
  weight: np.ndarray,
) -> tuple[Entries, bool]:
  """Returns the entries of [L] lines in any order, and whether some repeat.

  Repeated lines count once, with their mean, and a side gets the mean of its
  members. Lines without a score or a weight are left out, and so are matches
  without two sides, and then entrants without a match.
  """
  lines = np.flatnonzero(~np.isnan(score) & (weight > 0))
  lines = lines[np.lexsort([entrant[lines], side[lines], match[lines]])]
  firsts = _firsts(match[lines], side[lines], entrant[lines])
  score, lines = _run_means(firsts, score[lines]), lines[firsts]
  sides = _firsts(match[lines], side[lines])
  score = _run_means(sides, score)[np.cumsum(sides) - 1]
  runs = np.cumsum(_firsts(match[lines])) - 1
  kept = np.bincount(runs, sides)[runs] > 1
  lines, score, side = lines[kept], score[kept], np.cumsum(sides[kept])
  starts = _firsts(match[lines])
  match = np.cumsum(starts) - 1
  ids, entrant = np.unique(entrant[lines], return_inverse=True)
  names = [names[i] for i in ids]
  side -= side[starts][match]
  entries = Entries(names, match, entrant, side, score, weight[lines[starts]])
  return entries, not firsts.all()
