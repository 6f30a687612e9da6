"""The quantal response equilibrium of a two-player zero-sum game.

It is the saddle point of the payoff regularised by both players' entropy. That
is unique, so there is no branch to keep to. As in an interior-point method, the
temperature falls by a large factor after about each Newton step. Eliminating
one player leaves a positive definite system of the other's size.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from scipy.linalg import lapack

# The temperature falls by this factor once `_Point.error` is below this.
_COOLING, _CENTRED = 4, 2.0
# Lengths of a Newton step, in the Fisher metric. Below the first it needs no
# line search and the Jacobian is kept. Below the second it is the last.
_NEAR, _SOLVED = 3e-3, 1e-11
# The stiffness of `_moved`, in units of the Jacobian's norm.
_STIFFNESS = 4
# Up to this norm, the Jacobian is factorised in single precision.
_MAX_FLOAT32_NORM = 1000
_MAX_STEPS, _MAX_HALVINGS = 100, 12

_Pair = list[np.ndarray]


class _Point(NamedTuple):
  """Both players' log probabilities, probabilities and expected payoffs."""

  logs: _Pair
  mixes: _Pair
  values: _Pair

  def residuals(self, precision: float) -> _Pair:
    return [precision * v - log for v, log in zip(self.values, self.logs)]

  def error(self, precision: float) -> float:
    """Returns the residuals' root mean square, about each player's mean."""
    centred = np.concatenate(
      [r - r.sum() / len(r) for r in self.residuals(precision)]
    )
    return math.sqrt(centred @ centred / len(centred))


def solve(
  first: np.ndarray, second: np.ndarray, precision: float
) -> _Pair | None:
  """Returns both players' log probabilities, unless Newton's method fails.

  Args:
    first: [n, m] the row player's payoffs, from -1 to 0.
    second: [n, m] the column player's. The sum of both need only be close to
      a term of the row plus a term of the column.
    precision: One over the temperature.
  """

  def point_at(logs: _Pair) -> _Point:
    x, y = map(np.exp, logs)
    return _Point(logs, [x, y], [first @ y, x @ second])

  point = point_at([np.full(n, -math.log(n)) for n in first.shape])
  current = min(precision, _COOLING**2 / (first.std() or 1))
  jacobian, previous = None, math.inf
  for _ in range(_MAX_STEPS):
    jacobian = jacobian or _Jacobian(first, point, current)
    logs, before = point.logs, point.error(current)
    steps = jacobian.solve(*point.residuals(current))
    length = math.sqrt(sum(p @ step**2 for p, step in zip(point.mixes, steps)))
    stiffness = 1 + _STIFFNESS * jacobian.norm
    for _ in range(_MAX_HALVINGS):
      point = point_at([_moved(*pair, stiffness) for pair in zip(logs, steps)])
      if (after := point.error(current)) < before or length < _NEAR:
        break
      steps = [step / 2 for step in steps]
    else:
      return None
    if current < precision:
      jacobian = None
      if after < _CENTRED or length < _NEAR:
        current = min(precision, _COOLING * current)
      continue
    # Rounding may end the progress near the solution. The caller checks.
    if length < _SOLVED or previous / 2 < length < 1e-7:
      return point.logs
    if length > min(_NEAR, previous / 8):
      jacobian = None
    previous = length
  return None


def _moved(log: np.ndarray, step: np.ndarray, stiffness: float) -> np.ndarray:
  """Returns log probabilities after a Newton step.

  The step is linear in log p + stiffness · p. So a probability p changes
  exponentially while it is too small to sway the opponent, and then linearly.
  """
  weight, log = stiffness * np.exp(log), log + step
  if weight @ step**2 > 1e-10:  # Otherwise this would only add rounding error.
    log += weight * (1 + step)
    # Wright's ω(z) solves ω + log ω = z.
    log -= scipy.special.wrightomega(log + math.log(stiffness))
  log -= log.max()
  return log - np.log(np.exp(log).sum())


class _Jacobian:
  """The derivative of the logit equations at two mixtures, factorised.

  In the Fisher metric it is [[I, -B], [Bᵀ, I]], with the Schur complement
  I + BᵀB. Strategies too unlikely to affect a payoff are left out of B.

  Attributes:
    norm: The Frobenius norm of B.
  """

  def __init__(
    self, payoffs: np.ndarray, point: _Point, precision: float
  ) -> None:
    self._payoffs, self._precision = payoffs, precision
    x, y = self._mixes = point.mixes
    rows, self._kept = (p > (0.01 / (len(p) + precision)) ** 2 for p in (x, y))
    self._roots = np.sqrt(y[self._kept])
    means = x @ payoffs
    coupling = payoffs[rows].compress(self._kept, axis=1)
    coupling -= means[self._kept]
    coupling -= (point.values[0] - means @ y)[rows, None]
    coupling *= precision * np.sqrt(x[rows, None])
    coupling *= self._roots
    self.norm = float(np.linalg.norm(coupling))
    if self.norm < _MAX_FLOAT32_NORM:
      coupling = coupling.astype(np.float32)
    schur = coupling.T @ coupling
    schur.flat[:: len(schur) + 1] += 1
    factorise, self._substitute = lapack.get_lapack_funcs(
      ("potrf", "potrs"), [schur]
    )
    self._factor, _ = factorise(schur.T, overwrite_a=True, clean=False)

  def solve(self, rows: np.ndarray, columns: np.ndarray) -> _Pair:
    """Returns the steps of both players' logits, given their residuals."""
    (x, y), kept, roots = self._mixes, self._kept, self._roots

    def column_step(row_step: np.ndarray) -> np.ndarray:
      shift = self._precision * x * (row_step - x @ row_step)
      step = columns - shift @ self._payoffs
      return step - y @ step

    solved = np.zeros(len(y))
    side = roots * column_step(rows)[kept]
    solved[kept] = self._substitute(self._factor, side)[0] / roots
    rows = rows + self._payoffs @ (self._precision * y * (solved - y @ solved))
    return [rows - x @ rows, np.where(kept, solved, column_step(rows))]
