"""Correlated equilibria of greatest Gini impurity, or of greatest welfare."""

from collections.abc import Iterator, Sequence
import functools
import itertools
from typing import Literal

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro import types
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.ranking import alpharank
from open_spiel_alphapsro.solvers import base
from open_spiel_alphapsro.solvers.correlated import dual
from open_spiel_alphapsro.solvers.correlated import incentives as incentives_lib
from open_spiel_alphapsro.solvers.correlated import interior
from open_spiel_alphapsro.solvers.correlated import zero_sum
from open_spiel_alphapsro.support import blas
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import memory

# Strategies whose gains differ by less are clones.
_SAME = 1e-12
# A forfeit dwarfs the gains that are a smaller share of it.
_DWARFED = 1e-5


def correlated_equilibrium(
  payoff_tables: types.PayoffTables,
  coarse: bool = True,
  objective: Literal["gini", "welfare"] = "gini",
  *,
  tie_tolerance: float | None = None,
) -> base.MetaStrategy:
  """Returns a correlated equilibrium (CE), or a coarse one (CCE).

  A mediator draws a profile, and recommends each player its part. In a CCE no
  player gains by playing one strategy whatever is drawn. In a CE none gains by
  switching after hearing the recommendation. That is checked, to 1e-9 times the
  most that the player can gain in any profile. The objectives are those of
  Marris et al. 2021 (arXiv 2106.09435).

  Args:
    payoff_tables: As for `rank`. One table counts as a game of two players.
    coarse: Whether to find a CCE, and not a CE.
    objective: "gini" takes the most even distribution: the one with the least
      sum of squares. "welfare" takes the greatest sum of the players' payoffs,
      and of several such the most even.
    tie_tolerance: A player who can gain no more than this counts as
      indifferent. By default it is the rounding error of the payoffs.

  Returns:
    The equilibrium is its `pi`. The product of its marginals need not be one.

  Raises:
    ConvergenceError: If no answer passes the check.
    MemoryLimitError: If the game is degenerate, and has too many strategies.

  Example:
    In Chicken, the mediator keeps the two players from both daring.

    >>> chicken = np.array([[0, 7], [2, 6]])
    >>> ap.correlated_equilibrium([chicken], objective="welfare").pi.round(3)
    array([0.  , 0.25, 0.25, 0.5 ])
  """
  if not isinstance(coarse, bool | np.bool_):
    raise ValueError(f"coarse must be True or False, not {coarse!r:.40}.")
  welfare = checks.choice("objective", objective, ("gini", "welfare")) != "gini"
  tables = tables_lib.per_player(tables_lib.as_tables(payoff_tables))
  repeats = [np.ones(n) for n in tables[0].shape]
  joint = solve(tables, repeats, coarse, welfare, tie_tolerance)
  pi = joint.ravel()
  return base.MetaStrategy(pi, alpharank.marginals(pi, joint.shape))


def solve(
  tables: tables_lib.Tables,
  repeats: Sequence[np.ndarray],
  coarse: bool,
  welfare: bool,
  tie_tolerance: float | None = None,
) -> np.ndarray:
  """Returns the equilibrium, with one axis for each player.

  Args:
    tables: One for each player.
    repeats: How many times each strategy counts in the Gini impurity.
    coarse: As for `correlated_equilibrium`.
    welfare: Whether welfare comes before the impurity.
    tie_tolerance: As for `correlated_equilibrium`.
  """
  shape = tables[0].shape
  memory.require(
    8 * (4 * len(shape) + 24) * tables[0].size + 64 * sum(n * n for n in shape),
    f"A correlated equilibrium of a game of shape {shape}",
  )
  gains, units = base.as_gains(tables, tie_tolerance)
  rewards = _welfare(tables, tie_tolerance) if welfare else np.zeros(shape)
  with blas.one_thread(), np.errstate(all="ignore"):
    joint, typical = None, list(map(_typical_gain, tables, gains, units))
    if min(typical) < 1:
      rescaled = list(map(np.divide, gains, typical))
      joint = _search(rescaled, rewards, repeats, coarse)
    if joint is None:
      joint = _search(gains, rewards, repeats, coarse)
  if joint is None:
    raise errors.ConvergenceError(
      f"No correlated equilibrium of a game of shape {shape} was found within "
      f"{errors.ACCURACY:g}."
    )
  return joint


def _typical_gain(table: np.ndarray, gains: np.ndarray, unit: float) -> float:
  """Returns a player's median gain if a forfeit dwarfs it, and otherwise 1."""
  losses = gains < 0
  if 2 * np.count_nonzero(gains < -_DWARFED) >= np.count_nonzero(losses):
    return 1
  median = -np.median(gains[losses])
  # Gains that are also small beside their own payoffs are those of near-clones.
  floor = _DWARFED * np.median(np.abs(table)) / unit
  return float(median) if median > max(floor, 1e-13) else 1


def _search(
  gains: Sequence[np.ndarray],
  rewards: np.ndarray,
  repeats: Sequence[np.ndarray],
  coarse: bool,
) -> np.ndarray | None:
  """Merges clones, and returns the first candidate that passes the check."""
  kept, groups = zip(
    *(_clones([*gains, rewards], k) for k in range(len(gains)))
  )
  counts = list(map(np.bincount, groups, repeats))
  prior = arenas.product([count / count.sum() for count in counts])
  shares = arenas.product(
    [r / c[g] for r, c, g in zip(repeats, counts, groups)]
  )
  kind = incentives_lib.Coarse if coarse else incentives_lib.Conditional
  whole = merged = kind(gains)
  if prior.shape != whole.shape:
    gains = [table[np.ix_(*kept)] for table in gains]
    merged, rewards = kind(gains), rewards[np.ix_(*kept)]
  candidates = _candidates(merged, prior.ravel(), rewards.ravel())
  if not coarse and not rewards.any():
    candidates = itertools.chain(_products(gains, prior), candidates)
  for masses in candidates:
    joint = masses.reshape(prior.shape)[np.ix_(*groups)] * shares
    joint /= joint.sum()
    if whole.gap(joint.ravel()) <= errors.ACCURACY:
      return joint
  return None


def _welfare(
  tables: tables_lib.Tables, tie_tolerance: float | None
) -> np.ndarray:
  """Returns the payoffs' sum, scaled from -1 to 0; or 0 if it is constant."""
  total = functools.reduce(np.add, tables, np.zeros(tables[0].shape))
  total -= total.max()
  scale = functools.reduce(np.maximum, map(base.rounding_scale, tables))
  rounding = tie_tolerance or 1e-14 * scale.clip(scale.flat[total.argmax()])
  total[total >= -len(tables) * rounding] = 0
  return total / (-total.min() or 1)


def _clones(
  tables: Sequence[np.ndarray], player: int
) -> tuple[np.ndarray, np.ndarray]:
  """Returns one strategy of each group of clones, and each strategy's group."""
  seen = [np.moveaxis(table, player, 0) for table in tables]
  # Clones are neighbours in the order of any weighted sum of their payoffs.
  weights = np.sin(np.arange(1.0, seen[0][0].size + 1) ** 2)
  sums = sum(
    table.reshape(len(table), -1) @ weights * np.sqrt(k + 2)
    for k, table in enumerate(seen)
  )
  kept: list[int] = []
  groups = np.empty(len(seen[0]), int)
  for i in np.argsort(sums, kind="stable"):
    if not kept or any(np.abs(t[i] - t[kept[-1]]).max() > _SAME for t in seen):
      kept.append(i)
    groups[i] = kept[-1]
  return np.unique(groups, return_inverse=True)


def _products(
  gains: Sequence[np.ndarray], prior: np.ndarray
) -> Iterator[np.ndarray]:
  """Yields the most even CE of a game, if it has two players and a zero sum."""
  if (players := zero_sum.incentives(gains)) is not None:
    priors = prior.sum(axis=1), prior.sum(axis=0)
    for row, column in zip(*map(_maximin, players, priors)):
      yield np.outer(row, column)


def _maximin(
  incentives: incentives_lib.Dense, prior: np.ndarray
) -> Iterator[np.ndarray]:
  for masses in _candidates(incentives, prior, np.zeros(len(prior))):
    if incentives.gap(masses) <= errors.ACCURACY / 4:
      yield masses


def _candidates(
  incentives: incentives_lib.Incentives, prior: np.ndarray, rewards: np.ndarray
) -> Iterator[np.ndarray]:
  """Yields distributions, by ever slower and surer methods."""
  if not rewards.any():
    is_many = isinstance(incentives, incentives_lib.Conditional)
    quick = dual.by_gradient if is_many else dual.by_newton
    yield from _trimmed(quick(incentives, prior))
  else:
    interior.require(incentives.count)
  # At this weight the impurity can cost no more welfare than the accuracy.
  rewards = rewards / (errors.ACCURACY * prior.min())
  solve_with = functools.partial(interior.solve, incentives, prior, rewards)
  if not rewards.any():
    yield from _trimmed(solve_with(0))
  yield from _trimmed(solve_with(interior.SLACK))
  yield from _trimmed(solve_with(errors.ACCURACY / 2 / incentives.terms, True))


def _trimmed(masses: np.ndarray | None) -> Iterator[np.ndarray]:
  """Yields masses without the traces that a method's slack left, then with."""
  if masses is not None:
    for trace in 1e-9, 1e-11, 1e-13, 1e-15:
      if masses[masses < trace].sum() < errors.ACCURACY / 2:
        yield np.where(masses < trace, 0, masses)
    yield masses
