"""The constraints of correlated equilibria, as products with payoff tables.

An incentive is what a player gains, under a distribution over profiles, by one
way of deviating. It is linear in the distribution, so the incentives are the
rows of a matrix. Only a small one is ever built densely.
"""

import abc
from collections.abc import Iterator, Sequence
import itertools
import math

import numpy as np

_Rows = np.ndarray | slice
_ALL = slice(None)


def _around(array: np.ndarray, shape: Sequence[int], *axes: int) -> np.ndarray:
  """Puts some axes of an array over profiles first, and the rest in one."""
  order = [*axes, *(k for k in range(len(shape)) if k not in axes)]
  moved = array.reshape(shape).transpose(order)
  return moved.reshape(*moved.shape[: len(axes)], -1)


class Incentives(abc.ABC):
  """The rows of a matrix, which must not be positive under an equilibrium.

  Attributes:
    count: The number of incentives.
    terms: The most of them that add up to a player's gain.
  """

  count: int
  terms = 1

  @abc.abstractmethod
  def columns(self, ids: np.ndarray) -> np.ndarray:
    """Returns [len(ids), count] the matrix's columns for a few profiles."""

  @abc.abstractmethod
  def under(self, masses: np.ndarray) -> np.ndarray:
    """Returns the incentives under [N] masses: the matrix times them."""

  @abc.abstractmethod
  def charges(self, prices: np.ndarray) -> np.ndarray:
    """Returns [N] each profile's priced gains: the transpose times prices."""

  @abc.abstractmethod
  def gram(
    self, weights: np.ndarray, rows: _Rows = _ALL, others: _Rows = _ALL
  ) -> np.ndarray:
    """Returns the products of rows with others, with [N] weights on columns."""

  def blocks(
    self, weights: np.ndarray, rows: np.ndarray
  ) -> list[tuple[slice, np.ndarray]]:
    """Returns runs of sorted rows that share no profile, with their `gram`."""
    return []

  def missing(self, excess: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Returns the rows to add to a working set, given each one's violation."""
    return np.delete(np.arange(self.count), rows)

  def gap(self, masses: np.ndarray) -> float:
    """Returns the most that one player gains by deviating."""
    return float(self.under(masses).max())


class Dense(Incentives):
  """A small matrix that is given in full."""

  def __init__(self, matrix: np.ndarray) -> None:
    self._matrix, self.count = matrix, len(matrix)

  def columns(self, ids: np.ndarray) -> np.ndarray:
    return self._matrix.T[ids]

  def under(self, masses: np.ndarray) -> np.ndarray:
    return self._matrix @ masses

  def charges(self, prices: np.ndarray) -> np.ndarray:
    return prices @ self._matrix

  def gram(
    self, weights: np.ndarray, rows: _Rows = _ALL, others: _Rows = _ALL
  ) -> np.ndarray:
    return self._matrix[rows] * weights @ self._matrix[others].T


class _OfTables(Incentives):
  """Every player's incentives, one player after another."""

  def __init__(self, tables: Sequence[np.ndarray], counts: list[int]) -> None:
    self.shape = tables[0].shape
    self._tables = tables
    # [n_k, R] payoffs, with a column for each profile of the others.
    self._rows = [_around(t, self.shape, k) for k, t in enumerate(tables)]
    cuts = np.cumsum([0, *counts]).tolist()
    self._parts = list(itertools.starmap(slice, itertools.pairwise(cuts)))
    self.count = cuts[-1]

  def _split(self, flat: np.ndarray, k: int) -> np.ndarray:
    """Views a flat array over profiles as [before, n_k, after]."""
    return flat.reshape(math.prod(self.shape[:k]), self.shape[k], -1)

  def _gains(self, ids: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields each player's part of some profiles, and each switch's gain."""
    profiles = np.unravel_index(ids, self.shape)
    for k, table in enumerate(self._tables):
      lines = np.moveaxis(table, k, -1)[profiles[:k] + profiles[k + 1 :]]
      yield profiles[k], lines - table[profiles][:, None]


class Coarse(_OfTables):
  """A player may switch to one strategy, whatever would be recommended."""

  def __init__(self, tables: Sequence[np.ndarray]) -> None:
    super().__init__(tables, list(tables[0].shape))
    self._flat = np.reshape(tables, (len(tables), -1))
    self._owners = np.repeat(np.arange(len(tables)), self.shape)

  def _switched(self, masses: np.ndarray) -> np.ndarray:
    """Returns what each strategy earns against the others' part of masses."""
    return np.concatenate(
      [
        rows @ (np.ones(len(rows)) @ self._split(masses, k)).ravel()
        for k, rows in enumerate(self._rows)
      ]
    )

  def columns(self, ids: np.ndarray) -> np.ndarray:
    return np.hstack([gains for _, gains in self._gains(ids)])

  def under(self, masses: np.ndarray) -> np.ndarray:
    return self._switched(masses) - (self._flat @ masses)[self._owners]

  def charges(self, prices: np.ndarray) -> np.ndarray:
    result = -np.bincount(self._owners, prices) @ self._flat
    for k, (rows, part) in enumerate(zip(self._rows, self._parts)):
      view = self._split(result, k)
      view += (prices[part] @ rows).reshape(len(view), 1, -1)
    return result

  def gram(
    self, weights: np.ndarray, rows: _Rows = _ALL, others: _Rows = _ALL
  ) -> np.ndarray:
    # A row is a strategy's payoff less its owner's. Multiply those two out.
    result = np.empty((self.count, self.count))
    for k, (table, part) in enumerate(zip(self._rows, self._parts)):
      marginal = self._split(weights, k).sum(axis=1).ravel()
      result[part, part] = (table * marginal) @ table.T
      for j in range(k):
        mine, theirs, shared = (
          _around(array, self.shape, k, j)
          for array in (self._tables[k], self._tables[j], weights)
        )
        block = (
          mine.transpose(2, 0, 1).copy()
          @ shared.T.copy()
          @ theirs.transpose(2, 0, 1).copy()
        ).sum(axis=0)
        result[part, self._parts[j]] = block
        result[self._parts[j], part] = block.T
    weighted = self._flat * weights
    mixed = np.array([self._switched(w) for w in weighted])[self._owners]
    result -= mixed + mixed.T
    result += (weighted @ self._flat.T)[self._owners][:, self._owners]
    return result[rows][:, others]


class Conditional(_OfTables):
  """A player may switch from each recommended strategy to any other."""

  def __init__(self, tables: Sequence[np.ndarray]) -> None:
    super().__init__(tables, [n * n for n in tables[0].shape])
    self.terms = max(self.shape)

  def _by_player(self, masses: np.ndarray) -> list[np.ndarray]:
    """Returns [n_k, n_k] gains, from a recommendation to a strategy."""
    earned = (
      _around(masses, self.shape, k) @ rows.T
      for k, rows in enumerate(self._rows)
    )
    return [square - square.diagonal()[:, None] for square in earned]

  def columns(self, ids: np.ndarray) -> np.ndarray:
    blocks = [
      np.eye(gains.shape[1])[told, :, None] * gains[:, None]
      for told, gains in self._gains(ids)
    ]
    return np.hstack([block.reshape(len(ids), -1) for block in blocks])

  def under(self, masses: np.ndarray) -> np.ndarray:
    return np.concatenate(self._by_player(masses), axis=None)

  def charges(self, prices: np.ndarray) -> np.ndarray:
    result = np.zeros(math.prod(self.shape))
    for k, (rows, part) in enumerate(zip(self._rows, self._parts)):
      square, view = prices[part].reshape(len(rows), -1), self._split(result, k)
      priced = (square - np.diag(square.sum(axis=1))) @ rows
      view += priced.reshape(len(rows), len(view), -1).transpose(1, 0, 2)
    return result

  def _recommendations(
    self, rows: np.ndarray, k: int
  ) -> Iterator[tuple[int, slice, np.ndarray]]:
    """Yields a player's strategies, their runs of sorted rows and switches."""
    n, start = self.shape[k], self._parts[k].start
    cuts = np.searchsorted(rows, start + n * np.arange(n + 1)).tolist()
    for told, (low, high) in enumerate(itertools.pairwise(cuts)):
      if low < high:
        yield told, slice(low, high), rows[low:high] - (start + n * told)

  def gram(
    self, weights: np.ndarray, rows: _Rows = _ALL, others: _Rows = _ALL
  ) -> np.ndarray:
    rows, others = (np.arange(self.count)[ids] for ids in (rows, others))
    result = np.zeros((len(others), len(rows)))
    for k, table in enumerate(self._rows):
      if not (runs := list(self._recommendations(others, k))):
        continue
      # A player's rows meet only if they have the same recommendation.
      own = {run[0]: run[1:] for run in self._recommendations(rows, k)}
      by_told = _around(weights, self.shape, k)
      for told, down, switches in runs:
        if told in own:
          across, more = own[told]
          left = (table[switches] - table[told]) * by_told[told]
          result[down, across] = left @ (table[more] - table[told]).T
      for j in set(range(len(self.shape))) - {k}:
        part = self._parts[j]
        across = slice(*np.searchsorted(rows, [part.start, part.stop]))
        heard, replies = np.divmod(rows[across] - part.start, self.shape[j])
        mine, theirs, shared = (
          _around(array, self.shape, k, j)
          for array in (self._tables[k], self._tables[j], weights)
        )
        for told, down, switches in runs:
          # The last two axes are j's rows, and the other players' profiles.
          left = ((mine[switches] - mine[told]) * shared[told]).take(heard, 1)
          right = theirs[told].take(replies, 0) - theirs[told].take(heard, 0)
          result[down, across] = np.einsum("ijk,jk->ij", left, right)
    return result.T

  def blocks(
    self, weights: np.ndarray, rows: np.ndarray
  ) -> list[tuple[slice, np.ndarray]]:
    cuts = np.searchsorted(rows, [part.stop for part in self._parts])
    k = int(np.diff(cuts, prepend=0).argmax())
    by_told, result = _around(weights, self.shape, k), []
    for told, run, switches in self._recommendations(rows, k):
      gains = self._rows[k][switches] - self._rows[k][told]
      result.append((run, gains * by_told[told] @ gains.T))
    return result

  def missing(self, excess: np.ndarray, rows: np.ndarray) -> np.ndarray:
    # The best deviation from each recommendation, if it gains.
    best = np.concatenate(
      [
        part.start + n * np.arange(n) + excess[part].reshape(n, n).argmax(1)
        for n, part in zip(self.shape, self._parts)
      ]
    )
    return np.setdiff1d(best[excess[best] > 0], rows, assume_unique=True)

  def gap(self, masses: np.ndarray) -> float:
    return max(float(g.max(axis=1).sum()) for g in self._by_player(masses))
