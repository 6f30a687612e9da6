"""The posterior of agents that were compared on tasks, or in races.

All comparisons of one task hang together, so the task is the observation. This
is the Bayesian bootstrap over tasks. Its prior is two imaginary tasks, one in a
random order and one in the reverse, which for each pair is a flat prior on the
chance to win.
"""

from collections.abc import Iterable, Iterator, Sequence
import functools
import itertools

import numpy as np
import scipy

from open_spiel_alphapsro.estimates import posterior
from open_spiel_alphapsro.estimates import rated
from open_spiel_alphapsro.estimates import ratings
from open_spiel_alphapsro.estimates import worth as worth_lib
from open_spiel_alphapsro.games import entries as entries_lib
from open_spiel_alphapsro.games import results as results_lib

# The most numbers in a batch of draws.
_BATCH = 2**25


def _resample(
  scores: np.ndarray, repeats: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
  """Returns [count, N, N] half the margins above the diagonal.

  Args:
    scores: [T, N] the agents' scores, or NaN where one took no part.
    repeats: [T] how many tasks each stands for.
    count: The number of draws.
    rng: Draws the weights.
  """
  tasks, size = scores.shape
  shapes = np.r_[repeats, 1, 1].astype(np.float32)
  weights = rng.standard_gamma(shapes, (count, tasks + 2), np.float32)
  places = rng.random((count, size))
  lean = weights[:, -1:] - weights[:, -2:-1]
  imaginary = weights[:, -2:].sum(axis=1, keepdims=True)
  totals = weights.sum(axis=1, keepdims=True)
  halves = np.zeros((count, size, size), np.float32)
  for i in range(size - 1):
    own, others = scores[:, i, None], scores[:, i + 1 :]
    signs = np.subtract(own > others, own < others, dtype=np.float32)
    margins = weights[:, :tasks] @ signs
    margins += lean * np.sign(places[:, i, None] - places[:, i + 1 :])
    both = ~(np.isnan(own) | np.isnan(others))
    shared = totals if both.all() else imaginary + weights[:, :tasks] @ both
    halves[:, i, i + 1 :] = margins / (2 * shared)
  return halves


class Tasks(posterior.Posterior):
  """Resamples the tasks of each pair that shares at least half of them.

  Other pairs, such as those of small races in a large field, say too little by
  themselves, and follow the ratings' strengths.
  """

  def __init__(
    self, size: int, log: results_lib.Matches, entries: entries_lib.Entries
  ) -> None:
    """Takes the table's size, its pairs' counted results, and all matches."""
    points = np.zeros((size, size))
    np.add.at(points, tuple(log.profiles), log.weights * log.payoffs[0])
    np.add.at(points, tuple(log.profiles[::-1]), log.weights * log.payoffs[1])
    self._points = points + 1
    places = scipy.sparse.csc_array(
      (1 + np.arange(len(entries.match)), (entries.match, entries.entrant))
    )
    own = entries.played()[:size]
    self._resampled = 2 * (points + points.T) >= np.maximum.outer(own, own)
    # One that stands twice in a match has no one score there.
    self._resampled &= (points + points.T > 0) & (
      places.nnz == len(entries.match)
    )
    np.fill_diagonal(self._resampled, True)
    self._rest = None
    if not self._resampled.all():
      self._rest = rated.Rated(ratings.fit(entries), size)
    # Each group that such pairs link: its members, their scores, the weights.
    self._groups: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    _, groups = scipy.sparse.csgraph.connected_components(self._resampled)
    scores = np.r_[np.nan, entries.score]
    for group in np.flatnonzero(np.bincount(groups) > 1):
      members = np.flatnonzero(groups == group)
      block = places[:, members]
      tasks = np.unique(block.indices)
      table = scores[block[tasks].toarray()]
      self._groups.append((members, table, entries.weight[tasks]))

  @functools.cached_property
  def mean(self) -> list[np.ndarray]:
    table = self._points / (self._points + self._points.T)
    if self._rest:
      table = np.where(self._resampled, table, self._rest.mean[0])
    return [table]

  def _draw(
    self, parts: Sequence[np.ndarray], rest: posterior.Draw | None
  ) -> list[np.ndarray]:
    table = rest()[0] if rest else np.full(self._points.shape, 0.5)
    for (members, _, _), halves in zip(self._groups, parts):
      drawn = 0.5 + np.subtract(halves, halves.T, dtype=np.float64)
      if not rest:
        return [drawn]
      cells = np.ix_(members, members)
      table[cells] = np.where(self._resampled[cells], drawn, table[cells])
    return [table]

  def draws(
    self, count: int, rng: np.random.Generator
  ) -> Iterator[list[posterior.Draw]]:
    each = sum(max(len(t), t.shape[1] ** 2) for _, t, _ in self._groups)
    most = max(1, _BATCH // (each + 1))
    sizes = (min(most, count - done) for done in range(0, count, most))
    resampled = itertools.chain.from_iterable(
      zip(
        range(size), *(_resample(t, w, size, rng) for _, t, w in self._groups)
      )
      for size in sizes
    )
    batches: Iterable[Sequence[posterior.Draw | None]] = (
      self._rest.draws(count, rng) if self._rest else [[None] * count]
    )
    for batch in batches:
      for start in range(0, len(batch), most):
        yield [
          functools.partial(self._draw, next(resampled)[1:], rest)
          for rest in batch[start : start + most]
        ]

  def worth(self, pi: np.ndarray) -> np.ndarray:
    cells, doubts = self._resampled, np.zeros(self._points.shape)
    below = scipy.special.betainc(
      self._points[cells], self._points.T[cells], 0.5
    )
    doubts[cells] = np.minimum(below, 1 - below)
    worth = worth_lib.of_pairs(doubts, pi)
    return np.where(cells, worth, self._rest.worth(pi)) if self._rest else worth
