"""The correlated equilibrium of greatest Gini impurity, through its dual.

Each incentive has a price. The distribution that goes with some prices is the
prior, less each profile's charge, clipped at zero. Prices rise until no
incentive is positive, and only those at zero have one. These methods are quick,
but may give up on a degenerate game.
"""

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from open_spiel_alphapsro.solvers.correlated import incentives as incentives_lib

_TOLERANCE = 2e-12
# Rounding can make a game's tight incentives impossible to meet exactly.
_SLACK = 1e-13
_NEWTON_STEPS = 60
_BACKTRACKS = 30
# Gradient steps go on while this many of them halve the error, or one for each
# hundred incentives, since the interior-point method then costs more.
_PATIENCE = 50


def _masses(charges: np.ndarray, prior: np.ndarray) -> np.ndarray:
  """Returns the prior times what is left of one level after each charge."""
  charges = charges - charges.min()
  kept, weights = charges, prior
  while True:  # Michelot's method: drop what the present level would clip.
    level = (1 + kept @ weights) / weights.sum()
    if (below := kept < level).all():
      return prior * np.maximum(level - charges, 0)
    kept, weights = kept[below], weights[below]


def _error(prices: np.ndarray, excess: np.ndarray) -> float:
  """Returns the largest incentive, or the most room under one with a price."""
  return float(np.where(prices > 0, np.abs(excess), excess).max())


def by_newton(
  incentives: incentives_lib.Incentives, prior: np.ndarray
) -> np.ndarray | None:
  """Returns the equilibrium by damped Newton steps. It suits few incentives."""
  prices, charges = np.zeros(incentives.count), np.zeros(len(prior))
  masses, damping = prior, 0.01
  for _ in range(_NEWTON_STEPS):
    excess = incentives.under(masses) - _SLACK
    if (error := _error(prices, excess)) < _TOLERANCE:
      return masses
    rows = np.flatnonzero((prices > 0) | (excess > 0))
    support = prior * (masses > 0)
    means, total = incentives.under(support)[rows], support.sum()
    curvature = incentives.gram(support)[rows][:, rows]
    curvature -= np.outer(means, means / total)
    curvature.flat[:: len(rows) + 1] += max(damping * error, 1e-13) * total
    root, failed = lapack.dpotrf(curvature)
    if failed:
      return None
    goal = root @ prices[rows] + lapack.dtrtrs(root, excess[rows], trans=1)[0]
    move = np.zeros(len(prices))
    try:
      move[rows] = optimize.nnls(root, goal)[0] - prices[rows]
    except RuntimeError:
      return None
    change = incentives.charges(move)
    # The dual is concave. Stop along the move where its slope has flattened.
    first = excess @ move
    low, high, low_slope, high_slope, length = 0.0, 1.0, first, 0.0, 1.0
    for _ in range(_BACKTRACKS):
      masses = _masses(charges + length * change, prior)
      slope = masses @ change - _SLACK * move.sum()
      if slope >= -1e-3 * first and (length == 1 or slope < 0.3 * first):
        break
      if slope < 0:
        high, high_slope = length, slope
      else:
        low, low_slope = length, slope
      share = low_slope / (low_slope - high_slope)
      length = low + (high - low) * min(max(share, 0.1), 0.9)
    else:
      return None
    damping *= 0.25 if length == 1 else 2 if length < 0.3 else 1
    prices = np.maximum(prices + length * move, 0)
    charges += length * change
  return None


def by_gradient(
  incentives: incentives_lib.Incentives, prior: np.ndarray
) -> np.ndarray | None:
  """Returns it by Barzilai and Borwein's steps, which need no matrix at all."""
  prices, masses = np.zeros(incentives.count), prior
  excess = incentives.under(masses) - _SLACK
  rate, best, waited = 1.0, np.inf, 0
  # By then the interior-point method would have been the quicker.
  for _ in range(100 + incentives.count // 4):
    if (error := _error(prices, excess)) < _TOLERANCE:
      return masses
    best, waited = (error, 0) if error < best / 2 else (best, waited + 1)
    if waited > max(_PATIENCE, incentives.count // 100):
      break
    move = np.maximum(rate * excess, -prices)
    prices += move
    masses = _masses(incentives.charges(prices), prior)
    fall = excess - (excess := incentives.under(masses) - _SLACK)
    fall *= move != 0
    # Their long and their short step, in turns.
    a, b = (
      (move @ move, move @ fall) if waited % 2 else (move @ fall, fall @ fall)
    )
    rate = min(a / b, 1e12) if a > 0 and b > 0 else min(2 * rate, 1e12)
  return None
