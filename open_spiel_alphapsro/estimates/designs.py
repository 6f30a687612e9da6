"""The design matrix of a linear model whose cells are sums of a few effects."""

from collections.abc import Sequence
import dataclasses
import functools
import itertools

import numpy as np


@dataclasses.dataclass(frozen=True)
class Design:
  """Which effects add up to each of some cells.

  Attributes:
    size: The number of effects.
    indices: [A, C] each cell's effects.
    signs: [A] whether they are added or subtracted.
  """

  size: int
  indices: np.ndarray
  signs: Sequence[int]

  def of_cells(self, cells: np.ndarray) -> "Design":
    return dataclasses.replace(self, indices=self.indices[:, cells])

  def sums(self, effects: np.ndarray) -> np.ndarray:
    parts = zip(self.signs, self.indices)
    return functools.reduce(
      np.add, ((s * effects).take(row) for s, row in parts)
    )

  def variances(self, covariance: np.ndarray) -> np.ndarray:
    """Returns [C] the variance of `sums`."""
    total = sum(covariance.diagonal()[row] for row in self.indices)
    for (s, a), (t, b) in itertools.combinations(self._parts, 2):
      total += 2 * s * t * covariance[a, b]
    return np.maximum(total, 0)

  def gradient(self, slopes: np.ndarray) -> np.ndarray:
    parts = (s * np.bincount(row, slopes, self.size) for s, row in self._parts)
    return functools.reduce(np.add, parts)

  def totals(self, values: np.ndarray) -> np.ndarray:
    """Returns for each effect the sum of the [C] values of its cells."""
    parts = (np.bincount(row, values, self.size) for row in self.indices)
    return functools.reduce(np.add, parts)

  def hessian(self, precisions: np.ndarray) -> np.ndarray:
    signs = np.outer(self.signs, self.signs).ravel()
    weights = np.outer(signs, precisions).ravel()
    flat = np.bincount(self._entries, weights, self.size**2)
    return flat.astype(np.float64, copy=False).reshape(self.size, self.size)

  @property
  def _parts(self) -> list[tuple[int, np.ndarray]]:
    return list(zip(self.signs, self.indices))

  @functools.cached_property
  def _entries(self) -> np.ndarray:
    return (self.indices[:, None] * np.intp(self.size) + self.indices).ravel()
