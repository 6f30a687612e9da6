"""α-Rank, written as it is defined (Muller et al. 2020, appendix D)."""

from collections.abc import Iterator, Sequence
import math

import numpy as np

Tables = Sequence[np.ndarray]


def moves(tables: Tables) -> Iterator[tuple[int, int, float]]:
  """Yields (profile id, next profile id, the mover's gain) for every move."""
  if len(tables) == 1:
    (table,) = tables
    for resident, invader in np.ndindex(table.shape):
      if resident != invader:
        gain = table[invader, resident] - table[resident, invader]
        yield resident, invader, float(gain)
    return
  ids = np.arange(tables[0].size).reshape(tables[0].shape)
  for old in np.ndindex(ids.shape):
    for player, table in enumerate(tables):
      for strategy in range(ids.shape[player]):
        new = (*old[:player], strategy, *old[player + 1 :])
        if new != old:
          yield int(ids[old]), int(ids[new]), float(table[new] - table[old])


def num_profiles(tables: Tables) -> int:
  return len(tables[0]) if len(tables) == 1 else tables[0].size


def fixation(gain: float, alpha: float, m: int) -> float:
  """Returns the probability that one mutant takes over a population of m."""
  if alpha * gain == 0:
    return 1 / m
  return math.expm1(-alpha * gain) / math.expm1(-alpha * m * gain)


def transition_matrix(
  tables: Tables,
  epsilon: float | None = None,
  alpha: float | None = None,
  m: int = 50,
) -> np.ndarray:
  """Returns C for a finite `alpha`, or else for infinite α and `epsilon`."""
  size = num_profiles(tables)
  matrix = np.zeros((size, size))
  degree = sum(n - 1 for n in tables[0].shape[: len(tables)])
  for old, new, gain in moves(tables):
    if alpha is not None:
      rate = fixation(gain, alpha, m)
    else:
      assert epsilon is not None
      rate = 0.5 if gain == 0 else 1 - epsilon if gain > 0 else epsilon
    matrix[old, new] = rate / degree
  return matrix + np.diag(1 - matrix.sum(axis=1))


def stationary(matrix: np.ndarray) -> np.ndarray:
  """Returns π = πC by GTH elimination, which is exact for tiny rates too."""
  rates = matrix.copy()
  for k in range(len(rates) - 1, 0, -1):
    rates[:k, k] /= rates[k, :k].sum()
    rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
  pi = np.ones_like(rates[0])
  for k in range(1, len(rates)):
    pi[k] = pi[:k] @ rates[:k, k]
  return pi / pi.sum()


def alpharank(
  tables: Tables,
  epsilon: float = 1e-20,
  alpha: float | None = None,
  m: int = 50,
) -> np.ndarray:
  """Returns the distribution. The default ε stands in for the limit ε -> 0."""
  return stationary(transition_matrix(tables, epsilon, alpha, m))


def sinks(tables: Tables) -> list[np.ndarray]:
  """Returns the sink components of the response graph; ties go both ways."""
  reaches = np.eye(num_profiles(tables), dtype=bool)
  for old, new, gain in moves(tables):
    reaches[old, new] = gain >= 0
  for via in range(len(reaches)):
    reaches |= np.outer(reaches[:, via], reaches[via])
  found = {
    tuple(np.flatnonzero(row))
    for state, row in enumerate(reaches)
    if reaches[row, state].all()
  }
  return [np.array(sink) for sink in sorted(found)]
