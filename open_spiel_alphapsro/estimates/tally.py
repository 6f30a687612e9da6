"""The results of a simulator's episodes between the members of populations."""

from collections.abc import Sequence
import dataclasses
import functools
import itertools

import numpy as np

from open_spiel_alphapsro.estimates import posterior as posterior_lib
from open_spiel_alphapsro.games import results


def profiles_to_play(shape: Sequence[int], shared: bool) -> np.ndarray:
  """Returns [P, K] all profiles; of a shared population, each unordered one."""
  if not shared:
    return np.indices(shape).reshape(len(shape), -1).T
  members = range(shape[0])
  return np.array(
    [*itertools.combinations_with_replacement(members, len(shape))]
  )


@dataclasses.dataclass(frozen=True, eq=False)
class Tally:
  """Results so far. Equal ones share a row.

  Attributes:
    shape: The number of members in each seat.
    shared: Whether all seats have the same members. Profiles are then sorted.
    rows: [R, 2 K + 1] a profile, its payoffs, and how often they came up.
  """

  shape: tuple[int, ...]
  shared: bool
  rows: np.ndarray

  @classmethod
  def empty(cls, shape: Sequence[int], shared: bool) -> "Tally":
    return cls(tuple(shape), shared, np.empty((0, 2 * len(shape) + 1)))

  def plus(
    self, profiles: np.ndarray, payoffs: Sequence[np.ndarray]
  ) -> "Tally":
    """Returns the tally with the [size, K] payoffs of each of some profiles."""
    repeated = np.repeat(profiles, list(map(len, payoffs)), axis=0)
    return self.with_rows(
      np.column_stack(
        [repeated, np.concatenate(payoffs), np.ones(len(repeated))]
      )
    )

  def with_rows(self, new: np.ndarray) -> "Tally":
    """Returns the tally with more rows, whose counts may be negative."""
    if not len(new):
      return self
    rows = np.vstack([self.rows, new])
    rows = rows[np.lexsort(rows[:, :-1].T)]
    differs = (rows[1:, :-1] != rows[:-1, :-1]).any(axis=1)
    starts = np.flatnonzero(np.r_[True, differs])
    merged = rows[starts]
    merged[:, -1] = np.add.reduceat(rows[:, -1], starts)
    return dataclasses.replace(self, rows=merged[merged[:, -1] != 0])

  @property
  def strategy_counts(self) -> tuple[int, ...]:
    """The size of each population, as α-Rank takes the game."""
    return self.shape[:1] if self.is_pairs else self.shape

  @property
  def is_pairs(self) -> bool:
    """Whether two players share a population, and so one table."""
    return self.shared and len(self.shape) == 2

  @functools.cached_property
  def log(self) -> results.Matches:
    profiles, payoffs = np.split(self.rows[:, :-1].T, 2)
    return results.Matches(
      profiles.astype(np.int64), payoffs, self.rows[:, -1], shared=self.shared
    )

  @functools.cached_property
  def counts(self) -> np.ndarray:
    """A table of the episodes of each profile that is played."""
    counts = np.zeros(self.shape, np.int64)
    np.add.at(counts, tuple(self.log.profiles), self.log.weights.astype(int))
    return counts

  @functools.cached_property
  def posterior(self) -> posterior_lib.Posterior:
    return posterior_lib.of_log(self.strategy_counts, self.log)

  @property
  def mean(self) -> list[np.ndarray]:
    """The posterior mean of the tables."""
    with posterior_lib.blas_for(self.strategy_counts):
      return self.posterior.mean
