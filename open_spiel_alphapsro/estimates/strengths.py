"""Fits a Bradley-Terry model: a logistic regression with a sparse design."""

import dataclasses
import functools

import numpy as np
import scipy

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.support import compiled

# With more effects than this, no square array of them is made.
MAX_DENSE = 2000
_MAX_STEPS = 200


@dataclasses.dataclass(frozen=True, eq=False)
class Gram:
  """The matrix designᵀ diag(weights) design + diag(ridge)."""

  design: "scipy.sparse.csr_array"
  weights: np.ndarray
  ridge: np.ndarray

  @functools.cached_property
  def matrix(self) -> "scipy.sparse.csr_array":
    weighted = scipy.sparse.diags_array(self.weights) @ self.design
    ridge = scipy.sparse.diags_array(self.ridge)
    return (self.design.T @ weighted + ridge).tocsr()

  @functools.cached_property
  def diagonal(self) -> np.ndarray:
    return self.weights @ self.design.power(2) + self.ridge

  def times(self, columns: np.ndarray) -> np.ndarray:
    if columns.shape[1] > 1:  # Only then is the matrix worth making.
      return self.matrix @ columns
    sums = self.weights[:, None] * (self.design @ columns)
    return self.design.T @ sums + self.ridge[:, None] * columns


@compiled.kernel
def _quadratic_forms(
  starts: np.ndarray,
  columns: np.ndarray,
  values: np.ndarray,
  matrix: np.ndarray,
) -> np.ndarray:
  """Returns xᵀ matrix x for each row x of a CSR array."""
  forms = np.zeros(len(starts) - 1)
  for row in range(len(forms)):
    for i in range(starts[row], starts[row + 1]):
      for j in range(starts[row], starts[row + 1]):
        forms[row] += values[i] * values[j] * matrix[columns[i], columns[j]]
  return forms


class Regression:
  """C pairs' results, whose log-odds are sums of E effects.

  Only differences within a group of entrants show in results, so each group's
  strengths are held to a mean of zero.

  Attributes:
    design: [C, E] how the effects add up. The entrants' come first.
    levels: [G, E] the unit vectors that raise all of one group alike.
  """

  def __init__(
    self,
    design: "scipy.sparse.csr_array",
    points: np.ndarray,
    counts: np.ndarray,
    groups: np.ndarray,
  ) -> None:
    """Takes the results.

    Args:
      design: As the attribute.
      points: [C] the wins of each pair's first side.
      counts: [C] each pair's matches.
      groups: [N] each entrant's group, which no result links to another.
    """
    self.design, self._points, self._counts = design, points, counts
    self._given = points, counts
    sizes = np.bincount(groups)
    self.levels = scipy.sparse.csr_array(
      (sizes[groups] ** -0.5, (groups, np.arange(len(groups)))),
      (len(sizes), design.shape[1]),
    )

  def _centred(self, columns: np.ndarray) -> np.ndarray:
    return columns - self.levels.T @ (self.levels @ columns)

  def hessian(self, effects: np.ndarray, precisions: np.ndarray) -> Gram:
    """Returns minus that of the log posterior."""
    chances = scipy.special.expit(-np.abs(self.design @ effects))
    return Gram(self.design, self._counts * chances * (1 - chances), precisions)

  def solve(self, hessian: Gram, right: np.ndarray) -> np.ndarray:
    """Returns the solutions for the columns of `right` that keep the means.

    A large system takes conjugate gradients with Jacobi's preconditioner, to
    three or four digits.
    """
    residual = self._centred(right)
    if len(right) <= MAX_DENSE:
      dense = hessian.matrix.toarray()
      stiffness = dense.diagonal()[self.levels.indices].mean() or 1.0
      dense = self._centred(self._centred(dense).T)
      dense += stiffness * (self.levels.T @ self.levels.toarray())
      return scipy.linalg.cho_solve(scipy.linalg.cho_factor(dense), residual)
    scales = 1 / hessian.diagonal[:, None]
    shifts = scales * self.levels.sum(axis=0)[:, None]
    totals = self.levels @ shifts

    def scaled(columns: np.ndarray) -> np.ndarray:
      excess = self.levels @ (scales * columns) / totals
      return scales * (columns - self.levels.T @ excess)

    found, direction = np.zeros(right.shape), scaled(residual)
    first = norms = np.einsum("ij,ij->j", residual, direction)
    for _ in range(10 * len(right)):
      if (norms <= 1e-7 * first + 1e-24).all():
        return found
      image = self._centred(hessian.times(direction))
      length = norms / np.einsum("ij,ij->j", direction, image).clip(1e-300)
      found += length * direction
      residual -= length * image
      descent = scaled(residual)
      before, norms = norms, np.einsum("ij,ij->j", residual, descent)
      direction = descent + norms / before.clip(1e-300) * direction
    raise errors.ConvergenceError("The ratings' equations were not solved.")

  def add_draws(self, hessian: Gram) -> None:
    """Gives each pair imaginary draws, as many as its leverage: Firth's rule.

    That is about one for each entrant. It keeps a gap that no result has ever
    crossed from growing without end. A large system has its leverages from the
    Hessian's diagonal. The draws of an earlier call are replaced.
    """
    design, size = self.design, self.design.shape[1]
    if size <= MAX_DENSE:
      parts = design.indptr.astype(np.int64), design.indices.astype(np.int64)
      inverse = np.ascontiguousarray(self.solve(hessian, np.eye(size)))
      forms = _quadratic_forms(*parts, design.data, inverse)
    else:
      forms = design.power(2) @ (1 / hessian.diagonal)
    draws, (points, counts) = (hessian.weights * forms).clip(0, 1), self._given
    self._points, self._counts = points + draws / 2, counts + draws

  def shrinkage(self, effects: np.ndarray, hessian: Gram) -> np.ndarray:
    """Returns about how far the prior and the imaginary draws moved the mode.

    These are the first three terms of the series that would undo them.
    """
    (points, counts), total = self._given, np.zeros(len(effects))
    chances = scipy.special.expit(self.design @ effects)
    slopes = (points - counts * chances) @ self.design
    for _ in range(3):
      term = self.solve(hessian, slopes[:, None])[:, 0]
      total, slopes = total + term, hessian.ridge * term
    return total

  def mode(
    self, precisions: np.ndarray, start: np.ndarray, tolerance: float = 1e-5
  ) -> np.ndarray:
    """Returns the likeliest effects, by Newton's method.

    Args:
      precisions: [E] those of a normal prior about zero.
      start: [E] a first guess, in which each group's mean is zero.
      tolerance: The size of the last step, whose square is about the error.

    Raises:
      ConvergenceError: If no mode is found.
    """
    won, lost = self._points, self._counts - self._points

    def height(effects: np.ndarray) -> float:
      odds = self.design @ effects
      fit = self._counts @ scipy.special.log_expit(np.abs(odds))
      fit -= np.where(odds > 0, lost, -won) @ odds
      return float(fit - precisions @ effects**2 / 2)

    effects, reached = start, height(start)
    for _ in range(_MAX_STEPS):
      odds = self.design @ effects
      slopes = won * scipy.special.expit(-odds)
      slopes -= lost * scipy.special.expit(odds)
      gradient = slopes @ self.design - precisions * effects
      hessian = self.hessian(effects, precisions)
      step = self.solve(hessian, gradient[:, None])[:, 0]
      if np.abs(step).max() < tolerance:
        return effects + step
      floor = reached - 1e-12 * abs(reached)
      while (reached := height(effects + step)) < floor:
        step /= 2
      effects = effects + step
    raise errors.ConvergenceError("Bradley-Terry's strengths did not converge.")
