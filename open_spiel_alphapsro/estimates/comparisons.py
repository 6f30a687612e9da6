"""Breaks matches of any shape into comparisons of two sides.

This is full rank breaking. The comparisons of one match hang together, so they
are weighted to tell as much as the match does between equal sides.
"""

import numpy as np
import scipy

from open_spiel_alphapsro.games import entries as entries_lib
from open_spiel_alphapsro.support import compiled
from open_spiel_alphapsro.support import memory

# If this share of the matches with ties have them only in the last place, the
# log names winners or a podium, and does not rank the rest.
_TIES_ONLY_LAST = 0.8


@compiled.inlined
def _points(own: float, other: float, shares: bool) -> float:
  if shares:
    return 0.5 + (own - other) / 2
  return 0.5 + 0.5 * (own > other) - 0.5 * (own < other)


@compiled.kernel
def _tally(
  by_lineup: np.ndarray,
  lineups: np.ndarray,
  matches: np.ndarray,
  starts: np.ndarray,
  scores: np.ndarray,
  unranked: np.ndarray,
  weights: np.ndarray,
  shares: bool,
  pairs: np.ndarray,
  totals: np.ndarray,
) -> int:
  """Fills in pairs of line-ups, with points and counts; returns how many."""
  slots = np.full(lineups.max() + 1, -1)
  filled = 0
  for side in by_lineup:
    own, match = lineups[side], matches[side]
    for rival in range(starts[match], starts[match + 1]):
      other = lineups[rival]
      if other <= own or (unranked[side] and unranked[rival]):
        continue
      if slots[other] < 0 or pairs[0, slots[other]] != own:
        slots[other], pairs[0, filled], pairs[1, filled] = filled, own, other
        filled += 1
      points = _points(scores[side], scores[rival], shares)
      totals[0, slots[other]] += weights[match] * points
      totals[1, slots[other]] += weights[match]
  return filled


@compiled.kernel
def _residuals(
  starts: np.ndarray,
  scores: np.ndarray,
  unranked: np.ndarray,
  strengths: np.ndarray,
) -> np.ndarray:
  """Returns each side's points, less those that the strengths predict."""
  residuals = np.zeros(len(scores))
  for match in range(len(starts) - 1):
    for side in range(starts[match], starts[match + 1]):
      for rival in range(starts[match], side):
        if not (unranked[side] and unranked[rival]):
          surprise = _points(scores[side], scores[rival], False)
          surprise -= strengths[side] / (strengths[side] + strengths[rival])
          residuals[side] += surprise
          residuals[rival] -= surprise
  return residuals


class Sides:
  """The S sides of M matches.

  Attributes:
    entries: The matches.
    of_entry: [L] each entry's side.
    first_entry: [S] each side's first entry.
    match: [S] each side's match.
    starts: [M + 1] each match's first side.
    score: [S] each side's score.
    are_two: Whether every match has two sides.
    are_shares: Whether two sides' scores are their shares of one point.
    drawn: [S] whether a side shares the first place.
  """

  def __init__(self, entries: entries_lib.Entries) -> None:
    self.entries = entries
    new = np.diff(entries.match, prepend=-1) != 0
    new[1:] |= entries.side[1:] != entries.side[:-1]
    self.of_entry, self.first_entry = np.cumsum(new) - 1, np.flatnonzero(new)
    self.match = entries.match[self.first_entry]
    self.starts = np.r_[0, np.cumsum(np.bincount(self.match))]
    self.score = score = entries.score[self.first_entry].astype(np.float64)
    self.are_two = len(score) == 2 * len(entries.weight)
    self.are_shares = bool(
      self.are_two
      and score.min() >= 0
      and np.abs(score[::2] + score[1::2] - 1).max() <= 0.011
    )
    self._best = score == self.each(np.maximum, score)
    self.drawn = self._best & (self.each(np.add, 1 * self._best) > 1)
    if self.are_shares and not np.isin(score, (0, 0.5, 1)).all():
      # Among means of several matches, a half need not be draws.
      self.drawn &= entries.weight[self.match] <= 1

  def each(self, function: np.ufunc, values: np.ndarray) -> np.ndarray:
    """Returns for each side the reduction of [S] values over its match."""
    if self.are_two:
      return np.repeat(function(values[::2], values[1::2]), 2)
    return function.reduceat(values, self.starts[:-1])[self.match]

  def unranked(self) -> np.ndarray:
    """Returns [S] which sides have no order among themselves."""
    unfinished = np.isneginf(self.score)
    if self.are_two:
      return unfinished
    ordered = self.score[np.lexsort([self.score, self.match])]
    tied = np.r_[False, (ordered[1:] == ordered[:-1])]
    tied[self.starts[:-1]] = False
    lowest = self.each(np.minimum, self.score)
    last = (self.score == lowest) & ~self._best
    higher = tied & ((ordered > lowest) | self.each(np.minimum, self._best))
    with_ties, with_higher = (
      len(np.unique(self.match[mask & np.isfinite(ordered)]))
      for mask in (tied, higher)
    )
    common = with_ties - with_higher >= _TIES_ONLY_LAST * with_ties
    return unfinished | (last & common)

  def records(self) -> np.ndarray:
    """Returns [3, N] each entrant's wins, draws and losses, in matches.

    One that is on several sides has the result of the best. A match in which it
    is on all of them does not count.
    """
    entries, size = self.entries, len(self.entries.names)
    points = self.score if self.are_shares else self._best / (1 + self.drawn)
    keys = entries.match * size + entries.entrant
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    sides, chosen = self.of_entry[order], order[firsts]
    best = np.maximum.reduceat(points[sides], firsts)
    drawn = (best == 0.5) & np.maximum.reduceat(self.drawn[sides], firsts)
    stood = np.add.reduceat(1 * (np.diff(sides, prepend=-1) != 0), firsts)
    stood += np.diff(sides, prepend=-1)[firsts] == 0
    match = entries.match[chosen]
    weights = entries.weight[match] * (stood < np.diff(self.starts)[match])
    parts = best * ~drawn, drawn, (1 - best) * ~drawn
    return np.array(
      [np.bincount(entries.entrant[chosen], weights * p, size) for p in parts]
    )


def _apart(
  members: "scipy.sparse.csr_array", weights: np.ndarray
) -> np.ndarray:
  """Returns each entrant's share of matches without its usual teammate.

  Args:
    members: [U, N] the entrants of each line-up.
    weights: [U] each line-up's matches.
  """
  together = members.T @ members.multiply(weights[:, None])
  own = together.diagonal()
  usual = (together - scipy.sparse.diags_array(own)).max(axis=1).toarray()
  return (1 - usual.ravel() / own.clip(1e-300)).clip(0)


class Comparisons:
  """The results of the C pairs of line-ups that met.

  A line-up's strength is a sum of N + 2 effects: one for each of its entrants,
  the advantage of the first side, and what any further teammate is worth.

  Attributes:
    first: [C, N + 2] the effects of each pair's first line-up.
    second: Those of the second.
    points: [C] the first one's wins, plus half its ties.
    counts: [C] the weight of their comparisons.
    credit: [N] about how much of what its results tell is each entrant's own.
  """

  def __init__(self, sides: Sides, favoured: np.ndarray) -> None:
    """Takes the sides, and an [S] mask of those with the advantage."""
    entries = sides.entries
    size, count = len(entries.names), len(sides.match)
    if count < len(entries.match):
      self._lineups = np.arange(count)
      rows, entrants, flags = sides.of_entry, entries.entrant, favoured
    else:
      self._lineups = entries.entrant + size * favoured.astype(np.int64)
      rows = np.arange(2 * size)
      flags, entrants = np.divmod(rows, size)
    members = scipy.sparse.csr_array(
      (np.ones(len(rows)), (rows, entrants)), (len(flags), size)
    )
    extras = scipy.sparse.csr_array(np.c_[flags, np.bincount(rows) - 1.0])
    self._effects = scipy.sparse.hstack([members, extras], "csr")
    weights = np.bincount(
      self._lineups, entries.weight[sides.match], len(flags)
    )
    self.credit = _apart(members, weights) * count / len(entries.match)
    self._unranked = sides.unranked()
    # Among k equals, one side's k - 1 comparisons vary (k + 1) / 3 times as
    # much as independent ones. With a lone winner that is k / 2.
    k = np.diff(sides.starts).astype(np.float64)
    u = np.bincount(sides.match, self._unranked)
    pairs = k * (k - 1) - u * (u - 1)
    self._shares = 3 * pairs / (k**3 - k - u**3 + u).clip(1)
    room = int(
      min(pairs.sum(), np.count_nonzero(np.bincount(self._lineups)) ** 2) / 2
    )
    needed = 200 * room * len(entries.match) // count
    memory.require(needed, f"Rating {room:,} pairs of sides")
    met, totals = np.zeros((2, room), np.int64), np.zeros((2, room))
    filled = _tally(
      np.argsort(self._lineups),
      self._lineups,
      sides.match.astype(np.int64),
      sides.starts,
      sides.score,
      self._unranked,
      entries.weight * self._shares,
      sides.are_shares,
      met,
      totals,
    )
    self.first, self.second = (self._effects[row[:filled]] for row in met)
    self.points, self.counts = totals[:, :filled].copy()

  def scatter(
    self, sides: Sides, effects: np.ndarray, expected: np.ndarray
  ) -> np.ndarray:
    """Returns the variance of each effect's total of points, match by match.

    Args:
      sides: Those that were compared.
      effects: [N + 2] the fitted effects.
      expected: [N + 2] that variance if every comparison were a win or a loss,
        and independent of the others.
    """
    weights = sides.entries.weight
    if sides.are_two:  # A draw takes 1/4 from the variance of a win or a loss.
      values = (
        sides.drawn * ~self._unranked * np.tile([0.5, -0.5], len(weights))
      )
    else:
      logs = (self._effects @ effects)[self._lineups]
      odds = np.exp((logs - sides.each(np.maximum, logs)).clip(-700))
      values = _residuals(sides.starts, sides.score, self._unranked, odds)
      values *= self._shares[sides.match]
    by_match = scipy.sparse.csr_array(
      (values, self._lineups, sides.starts),
      (len(weights), self._effects.shape[0]),
    )
    squares = weights @ (by_match @ self._effects).power(2)
    return (expected - squares).clip(0) if sides.are_two else squares
