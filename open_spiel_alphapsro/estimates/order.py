"""A full order of a game's profiles, also of those with equal mass or none."""

import heapq
from typing import NamedTuple

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.games.tables import tables as tables_lib

# A mean of draws is trusted to this many of its standard errors.
_STANDARD_ERRORS = 2.5


class Order(NamedTuple):
  """Profiles, best first.

  Attributes:
    ids: The profile ids.
    behind: Whether each has less mass, or score, than the one before it.
    weaker: Whether each is told from the one before it by the tie-break.
  """

  ids: np.ndarray
  behind: np.ndarray
  weaker: np.ndarray


def _keys(
  tables: tables_lib.Tables, ratings: np.ndarray | None
) -> list[np.ndarray]:
  """Returns what orders equal masses: any ratings, and then the payoffs."""
  keys = _strengths(tables)
  if ratings is None:
    return keys
  return [np.rint(1e5 * ratings), *(padded(k, len(ratings)) for k in keys)]


def padded(values: np.ndarray, size: int) -> np.ndarray:
  """Returns values with zeros for the entrants that are not in the table."""
  zeros = np.zeros((size - len(values), *values.shape[1:]))
  return np.concatenate([values, zeros]) if len(zeros) else values


def _strengths(tables: tables_lib.Tables) -> list[np.ndarray]:
  """Returns [N] scores of the profiles, the one that counts most first.

  One population's are wins less losses, and then the mean margin. The first of
  those puts a set that beats all the rest ahead of the rest. With several
  populations, the score is minus what the players could gain by moving.
  """
  unit = 1e-10 * (max(map(tables_lib.magnitude, tables)) or 1.0)
  if len(tables) == 1:
    margins = np.subtract(tables[0], tables[0].T, dtype=np.float64)
    wins = (margins > unit).sum(axis=1) - (margins < -unit).sum(axis=1)
    return [wins, np.rint(margins.mean(axis=1) / unit)]
  regrets = np.zeros(tables[0].shape)
  for player, table in enumerate(tables):
    regrets += table.max(axis=player, keepdims=True)
    regrets -= table
  return [np.rint(-regrets.ravel() / unit)]


def _ordered(
  ids: np.ndarray, values: np.ndarray, rounding: np.ndarray, keys: np.ndarray
) -> Order:
  """Orders by values that differ by more than rounding, and then by keys."""
  places = np.argsort(-values, kind="stable")
  falls = -np.diff(values[places], prepend=np.inf)
  levels = np.empty(len(ids), np.int64)
  levels[places] = np.cumsum(falls > rounding[places])
  places = np.lexsort([*-keys[::-1], levels])
  return Order(
    ids[places],
    np.diff(levels[places], prepend=0) > 0,
    np.count_nonzero(np.diff(keys[:, places], prepend=np.inf), axis=0) > 0,
  )


def _rounding(masses: np.ndarray) -> np.ndarray:
  """Small masses are told apart for as long as they differ in six digits."""
  return np.minimum(errors.ACCURACY, 1e-6 * masses)


def by_mass(
  tables: tables_lib.Tables,
  pi: np.ndarray,
  top: int | None = None,
  ratings: np.ndarray | None = None,
) -> Order:
  """Orders by mass. Ratings, or the tables, decide between equal masses.

  Args:
    tables: The game.
    pi: [N] the masses.
    top: How many of the best profiles are needed at least; None for all.
    ratings: Those of one population, which may go on past the table.
  """
  keys = _keys(tables, ratings)
  pi = padded(pi, len(keys[0]))
  if top is None or top >= len(pi):
    ids = np.arange(len(pi))
  else:
    cutoff = np.partition(pi, -top)[-top]
    tied = np.abs(pi - cutoff) <= _rounding(cutoff)
    bar = np.sort(keys[0][tied])[-top:][0]
    ids = np.flatnonzero(np.where(tied, keys[0] >= bar, pi > cutoff))
  chosen = np.array([key[ids] for key in keys])
  return _ordered(ids, pi[ids], _rounding(pi[ids]), chosen)


def by_draws(
  tables: tables_lib.Tables,
  masses: np.ndarray,
  ratings: np.ndarray | None = None,
) -> Order:
  """Orders by the mean of some draws' masses, as far as their noise allows.

  Each place goes to the profile with the best rating, or payoffs, among those
  whose mass is not clearly less than that of any other that is left.

  Args:
    tables: The mean payoffs.
    masses: [D, N] the masses of the draws.
    ratings: As for `by_mass`.
  """
  pi = masses.mean(axis=0)
  if not np.ptp(masses, axis=0).any():
    return by_mass(tables, pi, ratings=ratings)
  # One more draw could give any profile as much as a draw's first one has.
  unseen = masses.max(axis=1).mean() ** 2 / len(masses)
  keys = np.array(_keys(tables, ratings))
  pi, variances = (
    padded(pi, len(keys[0])),
    padded(masses.var(axis=0), len(keys[0])),
  )
  noise = _STANDARD_ERRORS * np.sqrt((variances + unseen) / len(masses))
  by_keys = np.lexsort(-keys[::-1])
  low, high = (pi - noise)[by_keys], (pi + noise)[by_keys]
  waiting = np.argsort(high).tolist()
  candidates: list[int] = []
  placed: dict[int, None] = {}
  for bar in np.argsort(-low).tolist():
    while waiting and high[waiting[-1]] >= low[bar]:
      heapq.heappush(candidates, waiting.pop())
    while bar not in placed:
      placed[heapq.heappop(candidates)] = None
  places = list(placed)
  ids = by_keys[places]
  weaker = np.count_nonzero(np.diff(keys[:, ids], prepend=np.inf), axis=0) > 0
  clear = high[places] < np.r_[np.inf, low[places][:-1]]
  differs = np.abs(np.diff(pi[ids], prepend=np.inf)) > _rounding(pi[ids])
  return Order(ids, clear | (weaker & differs), weaker)


def by_score(scores: np.ndarray, pi: np.ndarray) -> Order:
  """Orders by score. The masses decide between scores that are equal."""
  rounding = np.full(len(pi), errors.ACCURACY * np.abs(scores).max())
  return _ordered(np.arange(len(pi)), scores, rounding, pi.round(7)[None])
