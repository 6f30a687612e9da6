"""Says in words why α-Rank and the ratings disagree, where they do."""

import numpy as np
import scipy

from open_spiel_alphapsro.estimates import ratings as ratings_lib
from open_spiel_alphapsro.games import results as results_lib

# A cycle is sought among this many of the best, and then among more.
_SEARCHES = 5, 12, 30
# A difference from the ratings' order is explained within this many places.
_PLACES = 20
# The least mass that needs explaining.
_SOME_MASS = 0.01


class _Records:
  """What some entrants did against each other, indexed by their places."""

  def __init__(self, results: results_lib.Results, ids: np.ndarray) -> None:
    log, entries = results.log, ratings_lib.entries_of(results)
    assert log and entries
    names = entries.names
    # A name must not start a line of its own.
    self.names, size = [" ".join(names[i].split()) for i in ids], len(ids)
    places = np.full(len(names), -1)
    places[ids] = np.arange(size)
    rows = (places[log.profiles] >= 0).all(axis=0)
    first, second = places[log.profiles[:, rows]]
    margins, weights = np.subtract(*log.payoffs[:, rows]), log.weights[rows]

    def table(values: np.ndarray) -> np.ndarray:
      totals = np.bincount(first * size + second, weights * values, size**2)
      return totals.reshape(size, size)

    signs = margins if log.win_or_lose else np.sign(margins)
    decisive = signs != 0
    self.wins = (table(decisive + signs) + table(decisive - signs).T) / 2
    self._draws = table(~decisive) + table(~decisive).T
    self._leads = table(margins) - table(margins).T
    squares = table(decisive if log.win_or_lose else margins**2)
    # For wins and losses, this is the standard score of the sign test.
    self.scores = self._leads / np.sqrt(squares + squares.T).clip(1e-300)
    self.has_scores = ratings_lib.has_scores(entries)

  def describe(self, a: int, b: int) -> str:
    record = self.wins[a, b], self._draws[a, b], self.wins[b, a]
    if not any(record):
      return f"{self.names[a]} and {self.names[b]} never met"
    words = f"{self.names[a]} against {self.names[b]}: {as_record(*record)}"
    if self.has_scores:
      words += f", with a mean margin of {self._leads[a, b] / sum(record):+.3g}"
    return words


def as_record(wins: float, draws: float, losses: float) -> str:
  """Returns a record such as 12-3-5."""
  parts = (f"{x:.1f}".removesuffix(".0") for x in (wins, draws, losses))
  return "-".join(parts)


def _cycle(
  scores: np.ndarray, beats: np.ndarray, starts: list[int]
) -> list[int]:
  """Returns a shortest cycle of clear records through one of `starts`, or [].

  Among n entrants, a record is clear at the level 1 / (4 n). Equal entrants
  then seldom show a cycle.
  """
  for size in _SEARCHES:
    level = 1 / (4 * max(min(size, len(scores)), 5))
    clear = (beats & (scores > -scipy.special.ndtri(level)))[:size, :size]
    steps, before = scipy.sparse.csgraph.shortest_path(
      np.ascontiguousarray(clear), unweighted=True, return_predecessors=True
    )
    for start in (s for s in starts if s < size):
      lengths = np.where(clear[:, start], steps[start], np.inf)
      if np.isfinite(lengths.min()):
        path = [int(lengths.argmin())]
        while path[-1] != start:
          path.append(int(before[start, path[-1]]))
        return path[::-1]
  return []


def explain(
  results: results_lib.Results,
  table: np.ndarray,
  pi: np.ndarray,
  order: np.ndarray,
  rated: ratings_lib.Ratings,
  estimated: bool,
) -> str:
  """Returns lines on any clear cycle, and on the first place that differs.

  Args:
    results: A log of one population.
    table: The payoffs that α-Rank was given.
    pi: [N] the masses.
    order: [N] the entrants, best first.
    rated: Their ratings.
    estimated: Whether the masses are averaged over the plausible payoffs.
  """
  ratings = rated.ratings[order]
  best_left = np.maximum.accumulate(ratings[::-1])[::-1]
  passed = np.flatnonzero((ratings < best_left - 0.5)[:_PLACES])
  a = int(passed[0]) if len(passed) else 0
  rival = a + int(ratings[a:].argmax())
  ids = order[np.union1d(np.arange(len(order))[: _SEARCHES[-1]], [rival])]
  b = min(rival, len(ids) - 1)
  records, inside = _Records(results, ids), ids < len(table)
  beats = (table > table.T)[np.ix_(ids * inside, ids * inside)]
  beats &= np.outer(inside, inside)
  holders = np.flatnonzero(pi[ids] >= _SOME_MASS).tolist()
  holders.sort(key=lambda place: place != a)
  cycle, lines = _cycle(records.scores, beats, holders), []
  if len(passed):
    ahead, behind = records.names[a], records.names[b]
    widths = np.ptp(rated.rating_interval[ids], axis=1)
    record = records.describe(a, b)
    if a in cycle:
      cause = "A cycle is the cause."
    elif (
      beats[a, b]
      and records.wins[a, b] < records.wins[b, a]
      and records.has_scores
    ):
      cause = (
        "α-Rank goes by mean scores, and the ratings by who scored more "
        f"({record})."
      )
    elif beats[a, b] and records.scores[a, b] > 2:
      cause = (
        f"α-Rank goes by who beats whom ({record}), and the ratings also by "
        "how well each does against the rest."
      )
    elif estimated and widths[a] > 1.3 * widths[b]:
      cause = (
        f"Less is known of {ahead}, which leaves it a chance to be the best."
      )
    else:
      cause = f"That may be chance ({record})."
    lines.append(
      f"α-Rank puts {ahead} ahead of {behind}, which has the higher rating. "
      + cause
    )
  if cycle:
    chain = ", which beats ".join(
      records.names[i] for i in [*cycle[1:], cycle[0]]
    )
    lines.append(
      f"There is a cycle, which no ratings can show: {records.names[cycle[0]]} "
      f"beats {chain}. α-Rank shares the mass along it."
    )
    steps = zip(cycle, [*cycle[1:], cycle[0]])
    lines += [f"  {records.describe(*step)}" for step in steps]
  elif len(holders) > 1 and not estimated and not lines:
    lines.append(
      "The mass is shared because no entrant did better than every other. The "
      "records behind that are too few, or too close, to tell from chance."
    )
  return "\n".join(lines)
