"""Iterative solution of a chain that mixes reasonably well.

A small residual proves nothing when a chain nearly decomposes: mass stays
wherever the start put it. So two different random starts are iterated side by
side, and an answer counts only once they agree in every entry. A hidden slow
mode keeps them apart, and the caller turns to a method that does not depend
on mixing.

The iteration is the power method on the jump chain, then restarted GMRES if
that is slow.
"""

from collections.abc import Callable
import functools
import math

import numpy as np
from scipy.sparse import linalg

from open_spiel_alphapsro import compiled
from open_spiel_alphapsro import memory
from open_spiel_alphapsro.ranking import chains
from open_spiel_alphapsro.ranking import elimination
from open_spiel_alphapsro.ranking import limits
from open_spiel_alphapsro.ranking import wide

_TOLERANCE = limits.ACCURACY / 10
_MAX_POWER_STEPS = 300
_MAX_KRYLOV_STEPS = 20_000
_RESTART = 60
_ROUNDING = 4e-16
_TINY = 1e-250


def solve(
  chain: chains.Chain, budget: limits.Budget, entrywise: bool
) -> np.ndarray:
  """Returns the stationary distribution, by elimination if iteration fails."""
  size = len(chain.out)
  if size > elimination.SMALL:
    try:
      return stationary(chain, budget, entrywise)
    except limits.ConvergenceError as error:
      try:
        elimination.reserve(size, budget)
      except (limits.ConvergenceError, memory.MemoryLimitError) as refusal:
        raise limits.ConvergenceError(f"{error}; {refusal}") from None
  rates = wide.from_floats(chain.matrix())
  return wide.distribution(*elimination.stationary(*rates, budget))


def stationary(
  chain: chains.Chain, budget: limits.Budget, entrywise: bool
) -> np.ndarray:
  """Returns the stationary distribution of an irreducible chain.

  Args:
    chain: The chain.
    budget: Bounds the Krylov basis, and shows the progress.
    entrywise: Whether even the smallest entries need a small relative error.

  Raises:
    ConvergenceError: If the chain mixes too slowly.
  """
  with budget.bar("Iterating") as advance:
    walk = _Walk(chain, entrywise, advance)
    if not _power_method(walk):
      _krylov_method(walk, budget)
  mass = walk.mass[: len(chain.out), 0]
  return mass / mass.sum()


class _Walk:
  """Two vectors of masses, each with a total outflow of one."""

  def __init__(
    self, chain: chains.Chain, entrywise: bool, advance: Callable[[], None]
  ) -> None:
    self.chain = chain
    self.size = len(chain.out)
    self.mass = np.zeros((chain.slots, 2))
    self.flow = np.zeros((chain.slots, 2))
    self.advance = advance
    self._entrywise = entrywise
    own = self.mass[: self.size]
    np.random.default_rng(0).random(out=own)
    own += 0.5
    for column in own.T:
      column /= column.sum()
      column /= chain.out
    self._total = float(own[:, 0].sum())

  @property
  def floors(self) -> tuple[float, float]:
    """The mass and the outflow below which absolute errors suffice."""
    if self._entrywise:
      return _TINY, _TINY
    return self._total / self.size, 1 / self.size

  def step(self, inertia: float = 0.0) -> tuple[float, float]:
    """Jumps once; returns the relative change, and the starts' difference."""
    self.chain.add_inflow(self.mass, self.flow)
    update = functools.partial(
      _update, self.mass, self.flow, self.chain.out, inertia, *self.floors
    )
    changes, gaps, totals = zip(
      *compiled.map_ranges(update, 0, self.size, self.size / 2)
    )
    self._total = sum(totals)
    if not math.isfinite(self._total):
      raise limits.ConvergenceError("the iteration left the range of floats")
    self.advance()
    return max(changes), max(gaps)


@compiled.kernel
def _update(
  mass: np.ndarray,
  flow: np.ndarray,
  out: np.ndarray,
  inertia: float,
  mass_floor: float,
  flow_floor: float,
  low: int,
  high: int,
) -> tuple[float, float, float]:
  change = gap = total = 0.0
  for i in range(np.uint64(low), np.uint64(high)):
    stay = 1 / out[i]
    first, second = flow[i, 0] * stay, flow[i, 1] * stay
    scale = 1 / (first + min(mass_floor, flow_floor * stay))
    change = max(change, abs(first - mass[i, 0]) * scale)
    gap = max(gap, abs(first - second) * scale)
    mass[i, 0] = (1 - inertia) * first + inertia * mass[i, 0]
    mass[i, 1] = (1 - inertia) * second + inertia * mass[i, 1]
    flow[i, 0] = flow[i, 1] = 0.0
    total += first
  return change, gap, total


def _power_method(walk: _Walk) -> bool:
  """Iterates while that is quick; returns whether it converged."""
  errors: list[float] = []
  for step in range(1, _MAX_POWER_STEPS + 1):
    change, gap = walk.step()
    # Starts that met within `step` jumps bound the relaxation time by about a
    # tenth of that, and the error is that many times the change.
    errors.append(max(gap, change * max(1, step / 10)))
    if errors[-1] <= _TOLERANCE:
      return True
    if step >= 30 and errors[-1] > 0.25 * errors[-11]:
      break
  return False


def _krylov_method(walk: _Walk, budget: limits.Budget) -> None:
  """Corrects the masses by GMRES, relative to their present sizes."""
  chain, size = walk.chain, walk.size
  restart = int(min(_RESTART, budget.free / (16 * size) - 10))
  if restart < 5:
    raise limits.ConvergenceError(
      "the chain mixes slowly, and max_memory leaves no room for GMRES"
    )
  mass, out = walk.mass[:size], chain.out[:, None]
  trial, scale = np.zeros_like(walk.mass), np.empty((size, 1))

  def defect(relative: np.ndarray) -> np.ndarray:
    relative = relative.reshape(size, 2)
    np.multiply(relative, scale, out=trial[:size])
    chain.add_inflow(trial, walk.flow)
    result = relative - walk.flow[:size] / (out * scale)
    walk.flow[:] = 0
    walk.advance()
    return result.ravel()

  operator = linalg.LinearOperator((2 * size,) * 2, defect, dtype=np.float64)
  condition, history = 1.0, []
  for _ in range(_MAX_KRYLOV_STEPS // restart):
    for _ in range(4):
      change, gap = walk.step(inertia=0.25)
    error = max(gap, condition * max(change, _ROUNDING) / 10)
    if error <= _TOLERANCE and change <= 1e-13:
      return
    mass_floor, flow_floor = walk.floors
    scale[:] = mass.max(axis=1, keepdims=True)
    scale += np.minimum(mass_floor, flow_floor / out)
    residual = -defect(mass / scale)
    norm = float(np.linalg.norm(residual))
    history.append(norm)
    if norm == 0 or (
      len(history) > 6 and min(history[-5:]) > 0.5 * min(history[:-5])
    ):
      break
    correction, _ = linalg.gmres(
      operator,
      residual,
      rtol=1e-8,
      atol=_ROUNDING * math.sqrt(size) / 4,
      restart=restart,
      maxiter=1,
    )
    condition = max(condition, float(np.linalg.norm(correction)) / norm)
    np.maximum(mass + scale * correction.reshape(size, 2), mass / 1e3, out=mass)
    for column in mass.T:
      column /= (column * chain.out).sum()
  raise limits.ConvergenceError("the chain mixes too slowly for iteration")
