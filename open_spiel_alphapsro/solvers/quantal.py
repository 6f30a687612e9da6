"""The logit quantal response equilibrium, by following its principal branch.

A point of the branch holds every strategy's logit, and then the precision: one
over the temperature. The branch starts at precision 0, with uniform play. It
has turning points, so it is followed by its arclength, with an Euler predictor
and a Newton corrector.

Gambit's tracer (src/solvers/logit/path.cc) does the same, and refuses a step
that reverses the curve's orientation: the sign of the bordered Jacobian's
determinant. That sign misses two eigenvalues that pass zero together, as in a
nearly symmetric game, so `_passes_singularity` looks at the eigenvalues.

A zero-sum game has only one branch, so `zero_sum_quantal` tries it first.
"""

from collections.abc import Iterator, Sequence
import dataclasses
import itertools
import math

import numpy as np
from scipy.linalg import lapack

from open_spiel_alphapsro import errors
from open_spiel_alphapsro import types
from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.solvers import base
from open_spiel_alphapsro.solvers import zero_sum_quantal
from open_spiel_alphapsro.support import blas
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import memory

# The default temperature is this times the payoffs' spread, over a power of the
# number of profiles. docs/meta_solvers.md says how both were chosen.
_TEMPERATURE_FACTOR, _TEMPERATURE_EXPONENT = 14.0, 0.75
# The adaptive temperature is this times a held-out gain, but no lower than the
# default over this.
_GAIN_FACTOR, _MAX_COOLING = 0.3, 16
# The longest predictor step, and the longest correction. If the first try loses
# the branch, the second is more careful. Round steps would land exactly on the
# bifurcations of games with round payoffs, where the tangent is undefined.
_STEP_LIMITS = (math.pi / 3, 0.2), (math.pi / 30, 0.01)
_MIN_STEP = 1e-9
# A singular point within a step this short is a bifurcation, and is crossed.
_BIFURCATION_STEP = 1e-6
# Strategies whose log probabilities stay this close count as symmetric.
_SYMMETRY_TOLERANCE = 1e-10
# A game counts as zero-sum up to this share of `_uniqueness_bound`.
_ZERO_SUM_MARGIN = 0.01
_KRYLOV_DIMENSION = 8
_MAX_STEPS = 5000
_MAX_CORRECTIONS = 12


def quantal_response(
  payoff_tables: types.PayoffTables,
  temperature: float | None = None,
  *,
  tie_tolerance: float | None = None,
) -> base.MetaStrategy:
  """Returns the logit quantal response equilibrium (QRE).

  Each strategy's probability is proportional to exp(payoff / temperature),
  given the others' probabilities, to within 1e-9 (McKelvey and Palfrey 1995).
  Of several such equilibria, this is the first on the principal branch, which
  starts from uniform play at an infinite temperature.

  Args:
    payoff_tables: As for `rank`.
    temperature: In units of payoff. By default it is 14 s / N^0.75, for N
      profiles. s is the standard deviation of a player's payoffs over its own
      strategies, averaged over the players and the others' strategies.
      Multiplying all payoffs then changes nothing. The rule is made for PSRO,
      and is hot in a small game.
    tie_tolerance: A player who can gain no more than this counts as
      indifferent. By default it is the rounding error of the payoffs.

  Raises:
    ConvergenceError: If the equations cannot be met at this temperature.

  Example:
    >>> dilemma = ap.paper_game("prisoners_dilemma").payoff_tables
    >>> ap.quantal_response(dilemma, temperature=1.0).marginals[0].round(2)
    array([0.73, 0.27])
  """
  tables = tables_lib.as_tables(payoff_tables)
  check_temperature(temperature)
  payoffs, unit = _normalized(tables, tie_tolerance)
  precision = unit / temperature if temperature else _default_precision(payoffs)
  return base.MetaStrategy.independent(_solve(payoffs, precision, unit))


def adaptive_quantal_response(
  payoff_tables: types.PayoffTables, *, tie_tolerance: float | None = None
) -> base.MetaStrategy:
  """Returns a QRE that is colder the less the newest strategies add.

  The last strategy of each population is held out, and the rest are solved at
  1/16 of the default temperature. The temperature is then 0.3 times a player's
  mean deviation gain from that equilibrium, with all strategies allowed. It is
  kept between that low one and the default.

  Args:
    payoff_tables: As for `rank`, with each population's newest strategy last.
    tie_tolerance: As for `quantal_response`.
  """
  tables = tables_lib.as_tables(payoff_tables)
  payoffs, unit = _normalized(tables, tie_tolerance)
  highest = 1 / _default_precision(payoffs)
  lowest = highest / _MAX_COOLING
  older = tuple(slice(max(n - 1, 1)) for n in tables[0].shape)
  mixes = _solve([table[older] for table in payoffs], 1 / lowest, unit)
  mixes = [
    np.pad(mix, (0, n - len(mix))) for mix, n in zip(mixes, tables[0].shape)
  ]
  gain = np.mean(_Equations(payoffs).deviation_gains(mixes))
  temperature = np.clip(_GAIN_FACTOR * gain, lowest, highest)
  return base.MetaStrategy.independent(_solve(payoffs, 1 / temperature, unit))


def check_temperature(temperature: float | None) -> None:
  if temperature is not None and not checks.number("temperature", temperature):
    raise ValueError("temperature must be above 0.")


def _normalized(
  tables: tables_lib.Tables, tie_tolerance: float | None
) -> tuple[list[np.ndarray], float]:
  """Returns equivalent payoffs from -1 to 0, and what their unit stands for."""
  counts = tables_lib.strategy_counts(tables)
  memory.require(
    56 * sum(counts) ** 2 + 16 * len(tables) * tables[0].size,
    f"The quantal response equilibrium of a game of shape {counts}",
  )
  payoffs, units = base.as_gains(tables, tie_tolerance)
  unit = units.max() or 1.0
  for table, own_unit in zip(payoffs, units):
    table *= own_unit / unit
  return payoffs, unit


def _default_precision(payoffs: tables_lib.Tables) -> float:
  spread = np.mean([t.std(axis=k).mean() for k, t in enumerate(payoffs)])
  scale = _TEMPERATURE_FACTOR * (float(spread) or 1)
  return payoffs[0].size ** _TEMPERATURE_EXPONENT / scale


def _solve(
  payoffs: tables_lib.Tables, precision: float, unit: float
) -> list[np.ndarray]:
  """Returns the checked mixtures. `unit` is only for the error's message."""
  equations, residual = _Equations(payoffs), math.inf
  with blas.one_thread(), np.errstate(all="ignore"):
    for point in _candidates(equations, precision):
      residual = equations.residual(point)
      if residual <= errors.ACCURACY:
        return equations.mixtures(point)
  cause = (
    f"a probability is off by {residual:.2g}"
    if math.isfinite(residual)
    else "the path from uniform play was lost"
  )
  raise errors.ConvergenceError(
    f"No quantal response equilibrium was found at temperature "
    f"{unit / precision:.3g}: {cause}. Try a higher temperature."
  )


def _candidates(
  equations: "_Equations", precision: float
) -> Iterator[np.ndarray]:
  """Yields the branch's point at a precision, by one method after another."""
  if precision < _ZERO_SUM_MARGIN * equations.unique_below:
    first, second = tables_lib.per_player(equations.payoffs)
    if logs := zero_sum_quantal.solve(first, second, precision):
      yield np.concatenate([*logs[: len(equations.payoffs)], [precision]])
  for limits in _STEP_LIMITS:
    if (point := _trace(equations, precision, *limits)) is not None:
      yield point


class _Equations:
  """Up to a constant, logits are the precision times the expected payoffs."""

  def __init__(self, payoffs: Sequence[np.ndarray]) -> None:
    self.payoffs = payoffs
    cuts = np.cumsum([0, *tables_lib.strategy_counts(payoffs)]).tolist()
    self._parts = list(itertools.starmap(slice, itertools.pairwise(cuts)))
    self._starts = np.array(cuts[:-1])
    self._owners = np.repeat(np.arange(len(payoffs)), np.diff(cuts))
    self.size = cuts[-1]
    self.unique_below = _uniqueness_bound(payoffs)

  def _sums(self, values: np.ndarray) -> np.ndarray:
    """Returns, for each strategy, the sum of its population's values."""
    return np.add.reduceat(values, self._starts)[self._owners]

  def _logits(self, point: np.ndarray) -> np.ndarray:
    logits = point[: self.size]
    return logits - np.maximum.reduceat(logits, self._starts)[self._owners]

  def _probabilities(self, point: np.ndarray) -> np.ndarray:
    weights = np.exp(self._logits(point))
    return weights / self._sums(weights)

  def mixtures(self, point: np.ndarray) -> list[np.ndarray]:
    probabilities = self._probabilities(point)
    return [probabilities[part] for part in self._parts]

  def centred(self, point: np.ndarray) -> np.ndarray:
    """Moves each player's highest logit to 0, where rounding is least."""
    return np.concatenate([self._logits(point), point[-1:]])

  def log_probabilities(self, point: np.ndarray) -> np.ndarray:
    logits = self._logits(point)
    return logits - np.log(self._sums(np.exp(logits)))

  def log_derivative(self, point: np.ndarray, move: np.ndarray) -> np.ndarray:
    """Returns how a move changes the log probabilities, and the precision."""
    means = self._sums(self._probabilities(point) * move[:-1])
    return np.concatenate([move[:-1] - means, move[-1:]])

  def _pairwise_payoffs(
    self, mixes: list[np.ndarray], k: int, j: int
  ) -> np.ndarray:
    """Returns [n_k, n_j] player k's payoffs, the others playing `mixes`."""
    table = self.payoffs[k]
    for axis in reversed(range(len(mixes))):
      if axis not in (k, j):
        shape = table.shape
        table = table.reshape(math.prod(shape[:axis]), shape[axis], -1)
        if table.shape[2] == 1:  # One product is quicker than many.
          table = table[..., 0] @ mixes[axis]
        else:
          table = mixes[axis] @ table
        table = table.reshape(shape[:axis] + shape[axis + 1 :])
    return table if k <= j else table.T

  def _values(self, mixes: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Yields each population's payoffs against the others' mixtures."""
    for k in range(len(mixes)):
      j = (k + 1) % len(mixes)
      yield self._pairwise_payoffs(mixes, k, j) @ mixes[j]

  def deviation_gains(self, mixes: list[np.ndarray]) -> list[float]:
    """Returns what each population gains by its best response."""
    return [v.max() - v @ mix for v, mix in zip(self._values(mixes), mixes)]

  def linearized(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the residuals, and their Jacobian with one more row to fill."""
    mixes, precision = self.mixtures(point), point[-1]
    jacobian = np.zeros((self.size + 1, self.size + 1), order="F")
    values = np.empty(self.size)
    players = range(len(mixes))
    for k, j in list(itertools.permutations(players, 2)) or [(0, 0)]:
      table = self._pairwise_payoffs(mixes, k, j)
      values[self._parts[k]] = mean = table @ mixes[j]
      block = (mean[:, None] - table) * (precision * mixes[j])
      jacobian[self._parts[k], self._parts[j]] = block
    jacobian[np.diag_indices(self.size)] += 1
    jacobian[:-1, -1] = -values
    residuals = point[:-1] - precision * values
    for mix, part in zip(mixes, self._parts):
      residuals[part] -= mix @ residuals[part]
    return residuals, jacobian

  def residual(self, point: np.ndarray) -> float:
    """Returns how far a probability is from the response to the others'."""
    values = np.concatenate(list(self._values(self.mixtures(point))))
    response = self._probabilities(point[-1] * values)
    return float(np.abs(response - self._probabilities(point)).max())

  def normal(self, point: np.ndarray, move: np.ndarray) -> np.ndarray:
    """Returns the vector whose product with `move` is its squared length.

    The logits have the Fisher metric, and the precision a logarithmic scale.
    """
    mass = self._probabilities(point)
    logits = mass * (move[:-1] - self._sums(mass * move[:-1]))
    return np.concatenate([logits, [move[-1] / (1 + abs(point[-1])) ** 2]])

  def distance(self, start: np.ndarray, end: np.ndarray) -> float:
    """Returns a length that also counts the strategies played at one end."""
    move = end - start
    squares = [move @ self.normal(at, move) for at in (start, end)]
    return float(np.sqrt(np.abs(squares).max()))


@dataclasses.dataclass(frozen=True)
class _Solution:
  """A point of a branch, and the equations' derivatives there.

  Attributes:
    point: The logits, and then the precision.
    tangent: The branch's direction, of any length.
    jacobian: The Jacobian, bordered by the normal of the corrector's plane.
    factors: Its LU factors and pivots.
  """

  point: np.ndarray
  tangent: np.ndarray
  jacobian: np.ndarray
  factors: tuple[np.ndarray, np.ndarray]


def _correct(
  equations: _Equations, guess: np.ndarray, normal: np.ndarray, tolerance: float
) -> _Solution | None:
  """Returns the solution in a plane, if Newton's method contracts toward it.

  Args:
    equations: The game.
    guess: A point of the plane, near the branch.
    normal: The plane's normal.
    tolerance: The length of a correction after which to stop.
  """
  point, previous = equations.centred(guess), math.inf
  sides = np.zeros((len(guess), 2), order="F")
  sides[-1, 1] = 1
  for _ in range(_MAX_CORRECTIONS):
    sides[:-1, 0], jacobian = equations.linearized(point)
    jacobian[-1] = normal
    lu, pivots, solved, singular = lapack.dgesv(jacobian, sides)
    if np.abs(sides[:, 0]).max() < 1e-15:
      # At a bifurcation, a correction would only magnify the rounding error.
      return _Solution(point, solved[:, 1], jacobian, (lu, pivots))
    corrected = point - solved[:, 0]
    length = equations.distance(point, corrected)
    if singular or not length < previous / 2:
      if previous >= 1e-6:
        return None
      # Rounding ends the progress near a solution.
      return _Solution(point, solved[:, 1], jacobian, (lu, pivots))
    if length <= tolerance:
      return _Solution(corrected, solved[:, 1], jacobian, (lu, pivots))
    point, previous = corrected, length
  return None


def _uniqueness_bound(payoffs: tables_lib.Tables) -> float:
  """Returns a precision below which the game has one equilibrium.

  Entropy is 1-strongly concave in the 1-norm. That outweighs the interaction of
  two players' summed payoffs, which a constant-sum game lacks.
  """
  if len(payoffs) > 2:
    return 0.0
  sums = np.add(*tables_lib.per_player(payoffs))
  for axis in 0, 1:
    sums -= sums.mean(axis, keepdims=True)
  return 1 / (tables_lib.magnitude(sums) or 1e-300)


def _ranks(logs: np.ndarray) -> np.ndarray:
  """Returns dense ranks of log probabilities, with ties up to rounding."""
  ordered = np.sort(logs)
  distinct = np.diff(ordered) > _SYMMETRY_TOLERANCE * (1 - ordered[1:])
  return np.searchsorted(ordered[1:][distinct], logs, side="right")


def _symmetric_basis(
  equations: _Equations, start: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
  """Returns the directions that preserve the symmetries of two points.

  Strategies that are equally likely at both move together. Those too unlikely
  to affect a payoff are left out.

  Returns:
    For each coordinate of a point, the index of the one direction that moves
    it, and how far. The directions are orthonormal, in a diagonal metric.
  """
  logs = equations.log_probabilities(start), equations.log_probabilities(end)
  pairs = _ranks(logs[0]) * equations.size + _ranks(logs[1])
  # The precision has label 0.
  labels = np.append(1 + np.unique(pairs, return_inverse=True)[1], 0)
  masses = np.bincount(labels[:-1], np.exp(np.maximum(*logs)))
  masses[masses < 1e-16] = np.inf
  masses[0] = (1 + start[-1]) ** -2
  return labels, masses[labels] ** -0.5


def _on_same_branch(
  equations: _Equations, start: _Solution, end: _Solution, step: float
) -> _Solution | None:
  """Returns a step's end, or None if it may have jumped to another branch.

  Args:
    equations: The game.
    start: A point of the principal branch.
    end: The corrector's solution. Its tangent is freed of the asymmetry that
      rounding gives it near a bifurcation.
    step: The length of the predictor's step.
  """
  if max(start.point[-1], end.point[-1]) < equations.unique_below:
    return end
  labels, entries = _symmetric_basis(equations, start.point, end.point)
  is_long = step >= _BIFURCATION_STEP
  if is_long and _passes_singularity(start, end, labels, entries):
    return None
  tangent = equations.log_derivative(end.point, end.tangent)
  means = np.bincount(labels, tangent) / np.bincount(labels)
  return _Solution(end.point, means[labels], end.jacobian, end.factors)


def _passes_singularity(
  start: _Solution, end: _Solution, labels: np.ndarray, entries: np.ndarray
) -> bool:
  """Whether the bordered Jacobian may become singular along a step.

  A matrix between the bordered Jacobians A and B is singular just if A⁻¹B has a
  negative eigenvalue. Most are near 1, so Arnoldi's iteration soon finds one.
  It keeps to the directions that preserve the branch's symmetries, since the
  branch goes straight through a bifurcation that breaks them.

  Args:
    start: Where the step starts.
    end: Where it ends.
    labels: The direction of each coordinate, from `_symmetric_basis`.
    entries: How far that direction moves it.
  """
  totals = np.bincount(labels, entries)
  inverse = np.divide(1, totals, out=np.zeros_like(totals), where=totals > 0)
  size = min(int(np.count_nonzero(totals)), _KRYLOV_DIMENSION)
  basis, hessenberg = np.zeros((size, len(totals))), np.zeros((size, size))
  vector = np.sin(np.arange(1.0, len(totals) + 1) ** 2) * (
    totals > 0
  )  # Generic.
  for k in range(size):
    length = math.sqrt(vector @ vector)
    if not length > 1e-8:  # The subspace is invariant.
      hessenberg = hessenberg[:k, :k]
      break
    if k:
      hessenberg[k, k - 1] = length
    basis[k] = vector / length
    image, _ = lapack.dgetrs(
      *start.factors, end.jacobian @ (basis[k][labels] * entries)
    )
    vector = np.bincount(labels, image) * inverse
    for _ in range(2):  # One pass of Gram-Schmidt loses orthogonality.
      hessenberg[:, k] += (weights := basis @ vector)
      vector = vector - weights @ basis
  if not np.isfinite(hessenberg).all():
    return True
  real, *_ = lapack.dgeev(hessenberg, compute_vl=False, compute_vr=False)
  return bool(real.min() <= 0)


def _trace(
  equations: _Equations,
  precision: float,
  max_step: float,
  max_correction: float,
) -> np.ndarray | None:
  """Returns the principal branch's first point with a precision, or None.

  Args:
    equations: The game.
    precision: Where to stop.
    max_step: The longest step of the predictor.
    max_correction: How far the corrector may move a point.
  """
  precision_axis = np.append(np.zeros(equations.size), 1)
  current = _correct(equations, 0 * precision_axis, precision_axis, math.inf)
  step = max_step
  for _ in range(_MAX_STEPS):
    if current is None or step < _MIN_STEP or current.point[-1] < 0:
      break
    point, tangent = current.point, current.tangent
    normal = equations.normal(point, tangent)
    speed = np.sqrt(tangent @ normal)
    guess = point + step / speed * tangent
    if is_last := guess[-1] >= precision:
      guess = point + (precision - point[-1]) / tangent[-1] * tangent
      found = _correct(
        equations, guess, precision_axis * speed / tangent[-1], 1e-10
      )
    else:
      tolerance = 0.01 * step * max_correction
      found = _correct(equations, guess, normal / speed, tolerance)
    error = equations.distance(guess, found.point) if found else math.inf
    allowed = min(max_correction, step / 2)
    if (
      found
      and error <= allowed
      and (is_last or found.point[-1] < precision)
      and (found := _on_same_branch(equations, current, found, step))
    ):
      if is_last:
        return np.append(found.point[:-1], precision)
      current = found
      step = min(max_step, step * (2 if error < allowed / 3 else 1))
    else:
      step /= 2
  return None
