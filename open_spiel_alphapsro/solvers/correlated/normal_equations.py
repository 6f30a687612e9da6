"""Factors the linear system of an interior-point step.

Its matrix is the covariance of some incentives, under weights on the profiles,
plus a diagonal. Both functions take these and return what solves the system:

  incentives: The game.
  rows: [M] which of its incentives, in order.
  weights: [N] positive.
  extra: [M] the diagonal.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.linalg import blas
from scipy.linalg import lapack

from open_spiel_alphapsro.solvers.correlated import incentives as incentives_lib

_Solver = Callable[[np.ndarray], np.ndarray]
# Tight incentives can be dependent. The diagonal then grows by such a share.
_RIDGES = np.logspace(-15, 0, 16)


def by_cholesky(
  incentives: incentives_lib.Incentives,
  rows: np.ndarray,
  weights: np.ndarray,
  extra: np.ndarray,
) -> _Solver:
  """Eliminates the diagonal blocks, and factors their Schur complement."""
  blocks = incentives.blocks(weights, rows)
  lead = slice(blocks[0][0].start, blocks[-1][0].stop) if blocks else slice(0)
  rest = np.delete(np.arange(len(rows)), lead)
  # Subtracting the means would fill the blocks in. A last row of ones has the
  # same effect.
  sums = incentives.under(weights)[rows]
  border = np.column_stack([incentives.gram(weights, rows, rows[rest]), sums])
  corner = np.vstack([border[rest], np.append(sums[rest], weights.sum())])
  diagonal = np.abs(corner.diagonal()) + np.append(extra[rest], 0)
  reduced, roots = np.empty_like(border), {}
  for ridge in _RIDGES:
    for run, block in blocks:
      raised = block + np.diag(extra[run] + ridge * block.diagonal())
      roots[run.start], failed = lapack.dpotrf(raised)
      if failed:
        break
      reduced[run] = blas.dtrsm(1, roots[run.start], border[run].T, side=1).T
    else:
      np.fill_diagonal(corner, diagonal * (1 + ridge))
      root, failed = lapack.dpotrf((corner - reduced[lead].T @ reduced[lead]).T)
      if not failed:
        break
  else:
    return lambda vector: vector * np.nan

  def solve(vector: np.ndarray) -> np.ndarray:
    result = vector.copy()
    for run, _ in blocks:
      result[run] = blas.dtrsv(roots[run.start], result[run], trans=1)
    left = np.append(vector[rest], 0) - result[lead] @ reduced[lead]
    tail = lapack.dpotrs(root, left)[0]
    result[rest] = tail[:-1]
    result[lead] -= reduced[lead] @ tail
    for run, _ in blocks:
      result[run] = blas.dtrsv(roots[run.start], result[run])
    return result

  return solve


def by_qr(
  incentives: incentives_lib.Incentives,
  rows: np.ndarray,
  weights: np.ndarray,
  extra: np.ndarray,
) -> _Solver:
  """Is slower, but squares no difference between two rows."""
  means = incentives.under(weights / weights.sum())
  root = np.diag(np.sqrt(extra + 1e-28 * weights.sum()))
  chunks = -(-len(weights) // max(1000, len(rows)))
  for ids in np.array_split(np.arange(len(weights)), chunks):
    block = (incentives.columns(ids) - means)[:, rows]
    block *= np.sqrt(weights[ids, None])
    root = linalg.qr(np.vstack([root, block]), mode="r")[0][: len(root)]
  return lambda vector: lapack.dpotrs(root, vector)[0]
