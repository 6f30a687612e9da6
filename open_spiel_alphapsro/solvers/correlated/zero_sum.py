"""Splits the CE of a two-player zero-sum game into two small problems.

There, a distribution is a CE if and only if each recommendation leaves a
maximin strategy for the opponent. Let x and y be the maximin strategies of
least norm, so that x·x' ≥ x·x and y·y' ≥ y·y for any others x' and y'. Then
x P y ≥ (x·x)(y·y) for every CE P. So the product of x and y has the least norm
of all: it is the most even CE. The same holds for norms weighted by a product.
"""

from collections.abc import Sequence

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.solvers import nash
from open_spiel_alphapsro.solvers.correlated import incentives as incentives_lib

_ROUNDING = 1e-13


def incentives(
  gains: Sequence[np.ndarray],
) -> list[incentives_lib.Dense] | None:
  """Returns the constraints on each player's maximin strategies.

  Args:
    gains: Each player's payoffs, from -1 to 0.

  Returns:
    None, unless the gains are those of a two-player zero-sum game.
  """
  if len(gains) != 2 or (table := _zero_sum(*gains)) is None:
    return None
  try:
    row, column = nash.nash([table, -table]).marginals
  except errors.ConvergenceError:
    return None
  return [
    incentives_lib.Dense((row @ table).min() - table.T),
    incentives_lib.Dense(table - (table @ column).max()),
  ]


def _zero_sum(first: np.ndarray, second: np.ndarray) -> np.ndarray | None:
  """Returns the row player's table of a zero-sum game with the same gains.

  Each player has its own unit, and its own offset for each opposing strategy.
  """
  mine, theirs = (t - t[:1] - t[:, :1] + t[0, 0] for t in (first, second))
  unit = -np.vdot(mine, theirs) / np.vdot(theirs, theirs)
  if np.abs(mine + unit * theirs).max() < _ROUNDING * min(unit, 1):
    return first - (first[0] + unit * second[0])
  return None
