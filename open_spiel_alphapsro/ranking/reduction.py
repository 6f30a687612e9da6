"""Solves a nearly decomposable chain by reducing it to one anchor a sink.

Watched only at the anchors, the chain is a small chain, which elimination
solves whatever its rates. Those rates come from excursions: from one anchor,
until any anchor is hit. Winning moves always lead to a sink, so excursions are
short and their linear system is well conditioned, once each unknown is scaled
by its own order of magnitude. That system is an M-matrix, which gives a bound
on the relative error of every entry, and the bound is checked.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from open_spiel_alphapsro import compiled
from open_spiel_alphapsro.ranking import elimination
from open_spiel_alphapsro.ranking import limits
from open_spiel_alphapsro.ranking import lines as lines_lib
from open_spiel_alphapsro.ranking import models
from open_spiel_alphapsro.ranking import moves as moves_lib
from open_spiel_alphapsro.ranking import wide

# Sinks times moves. At this limit a solve takes several minutes.
MAX_WORK = 2e10

_MAX_SCALING_SWEEPS = 2000
_MAX_CYCLES = 40
_RESTART = 40
_ROUNDING = 4e-16


def stationary(
  lines: lines_lib.Lines,
  model: models.Model,
  degree: int,
  sinks: list[np.ndarray],
  budget: limits.Budget,
) -> np.ndarray:
  """Returns the stationary distribution of a model that is not a limit."""
  count = lines.size * degree
  if len(sinks) * count > MAX_WORK or count >= 2**31:
    raise limits.ConvergenceError(
      f"reducing {count:,} moves to {len(sinks):,} sinks is past the work limit"
    )
  each_thread = 8 * count + 8 * (_RESTART + 20) * lines.size
  budget = budget.reserve(
    moves_lib.BYTES_PER_MOVE * count + compiled.num_threads() * each_thread,
    f"Listing {count:,} moves",
  )
  elimination.reserve(len(sinks), budget)
  excursions = _Excursions(
    moves_lib.build(lines, model, degree, incoming=True), sinks
  )
  rates = np.empty((len(sinks),) * 2), np.empty((len(sinks),) * 2)
  with (
    budget.bar("Reducing to sinks", len(sinks)) as advance,
    compiled.one_blas_thread(),
  ):

    def fill_row(anchor: int) -> None:
      weights = wide.from_floats(np.eye(1, len(sinks), anchor)[0])
      rates[0][anchor], rates[1][anchor] = excursions.arrivals(weights)
      advance()

    compiled.map_threads(fill_row, range(len(sinks)), len(sinks) * count)
  weights = elimination.stationary(*rates, budget)
  return wide.distribution(*excursions.masses(weights))


class _Excursions:
  """The time that excursions from the anchors spend in each state."""

  def __init__(self, moves: moves_lib.Moves, sinks: list[np.ndarray]) -> None:
    size = len(moves.order)
    self._moves = moves
    self._out = np.zeros(size), np.full(size, wide.NEVER)
    _sum_exits(moves, *self._out)
    stay = self._out[1] - np.log2(self._out[0])
    self._anchors = np.array([sink[np.argmax(stay[sink])] for sink in sinks])
    # Sweeps go from the states that are left quickest to the slowest, and
    # back, which roughly follows first the winning moves and then the losing.
    order = np.argsort(stay, kind="stable")
    order = order[~np.isin(order, self._anchors)]
    self._sweep = np.concatenate([order, order[::-1]])

  def masses(self, weights: wide.Array) -> wide.Array:
    """Returns every state's mass, given the anchors'."""
    size = len(self._moves.order)
    mass = np.zeros(size), np.full(size, wide.NEVER)
    mass[0][self._anchors], mass[1][self._anchors] = weights
    for _ in range(_MAX_SCALING_SWEEPS):
      if not _rough_sweep(self._moves, *self._out, self._sweep, *mass):
        break
    else:
      raise limits.ConvergenceError("excursions between sinks are too long")
    shares = np.empty(self._moves.order.shape)
    _scale(self._moves, *self._out, mass[1], shares)
    shares[self._anchors] = 0
    source = np.zeros(size)
    source[self._anchors] = weights[0]
    solution = mass[0]
    residual = self._relax(shares, source, solution, 4e-15, enough=1e-12)
    # If (I - Q) visits >= solution / 2, the error is within 2 residual visits.
    visits = solution.copy()
    slack = self._relax(shares, solution, visits, 0.5, 0.5, scale=solution)
    live = solution > 0
    bound = 2 * max(residual, _ROUNDING) * (visits[live] / solution[live]).max()
    if slack > 0.5 or not bound <= limits.ACCURACY:
      raise limits.ConvergenceError("excursions between sinks mix too slowly")
    return wide.from_floats(solution, mass[1])

  def arrivals(self, weights: wide.Array) -> wide.Array:
    """Returns the rate at which excursions end at each anchor."""
    coefficient, order = self.masses(weights)
    sources, rate_c, rate_o = (part[self._anchors] for part in self._moves)
    flows, lowest = wide.row_shares(
      coefficient[sources] * rate_c, order[sources] + rate_o
    )
    return wide.from_floats(flows.sum(axis=1), lowest)

  def _relax(
    self,
    shares: np.ndarray,
    source: np.ndarray,
    x: np.ndarray,
    goal: float,
    enough: float,
    scale: np.ndarray | None = None,
  ) -> float:
    """Solves x = source + shares x in place; returns the relative residual.

    Args:
      shares: The matrix, in the layout of the moves.
      source: The constant term.
      x: The first guess.
      goal: The residual to aim for.
      enough: The residual to settle for once progress stops.
      scale: What the residual is relative to, by default x.
    """
    sources, size = self._moves.neighbours, len(x)
    starts = np.arange(0, shares.size + 1, shares.shape[1], dtype=np.int32)
    matrix = sparse.csr_array(
      (shares.ravel(), sources.ravel(), starts), (size,) * 2
    )
    previous = np.inf
    for _ in range(_MAX_CYCLES):
      _gauss_seidel(sources, shares, source, self._sweep, goal, x)
      unit = np.where(x > 0, x if scale is None else scale, 1.0)
      residual = (source + matrix @ x - x) / unit
      error = float(np.abs(residual).max())
      if error <= goal or previous / 2 < error <= enough:
        break
      previous = error
      operator = linalg.LinearOperator(
        (size, size),
        lambda v, unit=unit: v - (matrix @ (v * unit)) / unit,
        dtype=np.float64,
      )
      step, _ = linalg.gmres(
        operator,
        residual,
        rtol=1e-10,
        atol=goal,
        restart=_RESTART,
        maxiter=1,
      )
      np.maximum(x + step * unit, x / 16, out=x)
    else:
      return np.inf
    return error


@compiled.kernel
def _sum_exits(
  moves: moves_lib.Moves, out_c: np.ndarray, out_o: np.ndarray
) -> None:
  for state in range(len(out_c)):
    for j in range(moves.order.shape[1]):
      source = moves.neighbours[state, j]
      out_c[source], out_o[source] = wide.add(
        out_c[source],
        out_o[source],
        moves.coefficient[state, j],
        moves.order[state, j],
      )


@compiled.kernel
def _rough_sweep(
  moves: moves_lib.Moves,
  out_c: np.ndarray,
  out_o: np.ndarray,
  sweep: np.ndarray,
  mass_c: np.ndarray,
  mass_o: np.ndarray,
) -> bool:
  """Sweeps in wide numbers; returns whether any mass still grew manyfold."""
  grew = False
  for state in sweep:
    c, o = 0.0, wide.NEVER
    for j in range(moves.order.shape[1]):
      source = np.uint32(moves.neighbours[state, j])
      c, o = wide.add(
        c,
        o,
        mass_c[source] * moves.coefficient[state, j],
        mass_o[source] + moves.order[state, j],
      )
    c, o = wide.normalize(c / out_c[state], o - out_o[state])
    grew |= o < mass_o[state] - 4
    mass_c[state], mass_o[state] = c, o
  return grew


@compiled.kernel
def _scale(
  moves: moves_lib.Moves,
  out_c: np.ndarray,
  out_o: np.ndarray,
  mass_o: np.ndarray,
  shares: np.ndarray,
) -> None:
  """Writes the balance equations in units of each mass's own order."""
  for state in range(len(shares)):
    own = mass_o[state] + out_o[state]
    for j in range(shares.shape[1]):
      order = mass_o[np.uint32(moves.neighbours[state, j])]
      steps = max(order + moves.order[state, j] - own, -500.0)
      share = moves.coefficient[state, j] / out_c[state]
      shares[state, j] = share * wide.half_power(steps)


@compiled.vector_kernel
def _gauss_seidel(
  sources: np.ndarray,
  shares: np.ndarray,
  constant: np.ndarray,
  sweep: np.ndarray,
  goal: float,
  x: np.ndarray,
) -> None:
  """Sweeps until the relative change is below `goal` or falls slowly."""
  previous = np.inf
  for count in range(200):
    change = 0.0
    for state in sweep:
      total = constant[state]
      for j in range(shares.shape[1]):
        total += shares[state, j] * x[np.uint32(sources[state, j])]
      if total > 0:
        change = max(change, abs(total - x[state]) / total)
      x[state] = total
    if change <= goal / 100 or change <= 1e-15:
      return
    if count >= 6 and change > 0.75 * previous:
      return
    previous = change
