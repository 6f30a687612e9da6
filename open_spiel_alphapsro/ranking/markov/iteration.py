"""Iterative solution of a chain that mixes reasonably well.

A small residual proves nothing when a chain nearly decomposes: mass stays
wherever the start put it. So two different random starts are iterated side by
side, and an answer counts only once they agree in every entry. If the chain
nearly decomposes they never agree, and the caller turns to a method that does
not depend on mixing.

The iteration is the power method on the jump chain, over-relaxed while that
helps, and then restarted GMRES if it is slow.
"""

import math
from typing import NamedTuple

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.ranking.markov import budgets
from open_spiel_alphapsro.ranking.markov import chains
from open_spiel_alphapsro.ranking.markov import elimination
from open_spiel_alphapsro.ranking.markov import krylov
from open_spiel_alphapsro.ranking.markov import walks
from open_spiel_alphapsro.ranking.markov import wide
from open_spiel_alphapsro.support import compiled

_MAX_POWER_STEPS = 300
_MEMORY = 3


class Solution(NamedTuple):
  """A distribution, and the L1 norm of its inflows minus its outflows."""

  mass: np.ndarray
  imbalance: float


def solve(
  chain: chains.Chain, budget: budgets.Budget, entrywise: bool
) -> Solution:
  """Returns the stationary distribution, by elimination if iteration fails."""
  size = len(chain.out)
  if size > elimination.SMALL:
    try:
      return stationary(chain, budget, entrywise)
    except errors.ConvergenceError as error:
      try:
        elimination.reserve(size, budget)
      except (errors.ConvergenceError, errors.MemoryLimitError) as refusal:
        raise errors.ConvergenceError(f"{error}; {refusal}") from None
  rates = wide.from_floats(chain.matrix())
  mass = elimination.distribution(*rates, budget)
  return Solution(mass, chains.imbalance(chain, mass))


def stationary(
  chain: chains.Chain,
  budget: budgets.Budget,
  entrywise: bool = False,
  support: np.ndarray | None = None,
  patient: bool = True,
  max_steps: float = math.inf,
) -> Solution:
  """Returns the stationary distribution of a chain with one closed class.

  Args:
    chain: The chain.
    budget: Bounds the Krylov basis, and shows the progress.
    entrywise: Whether even the smallest entries need a small relative error.
    support: The states of the closed class, unless that is all of them.
    patient: Whether to go on with GMRES if the power method is slow.
    max_steps: Gives up early if the first steps point to more than this many.

  Raises:
    ConvergenceError: If the chain mixes too slowly.
  """
  with budget.bar("Iterating") as advance:
    walk = walks.Walk(chain, entrywise, support, advance)
    if not _power_method(walk, _accelerate(walk, max_steps)):
      if not patient:
        raise errors.ConvergenceError("the power method is slow")
      with compiled.one_blas_thread():
        krylov.converge(walk, budget)
  mass = np.abs(walk.mass[:, 0])
  total = mass.sum()
  mass /= total
  return Solution(mass, float(walk.imbalance / total))


def _accelerate(walk: walks.Walk, max_steps: float) -> float:
  """Takes over-relaxed steps while they converge; returns their total length.

  A step of length w cancels the mode that decays at rate 1/w. The last few
  residuals, seen at a sample of states, give those rates as harmonic Ritz
  values (Fletcher's limited-memory steepest descent). That comes close to
  GMRES, and stores no vector. It only supplies a better start: the plain
  iteration judges the result.
  """
  lengths: list[float] = []
  norms, planned, time = [], [1.0] * (_MEMORY + 1), 0.0
  samples = np.zeros((_MEMORY + 1, len(walk.sample)))
  goal = walk.tolerance / (200 if walk.entrywise else 1)
  for _ in range(_MAX_POWER_STEPS):
    walk.look_ahead(samples)
    if not planned:
      ritz = _ritz_values(samples, lengths[-3], lengths[-2], lengths[-1])
      planned = sorted((min(max(0.6, x), 8.0) for x in ritz), reverse=True)
    lengths.append(planned.pop())
    norms.append(walk.jump(lengths[-1]))
    time += lengths[-1]
    if norms[-1] * _relaxation(time) <= goal:
      break
    if norms[7:] and min(norms) > norms[0] * goal ** (len(norms) / max_steps):
      raise errors.ConvergenceError("the power method is slow")
    if norms[-1] > 4 * norms[0]:
      walk.restart()  # Divergence would make the two starts alike.
      return 0.0
    if len(norms) > 12 and min(norms[-12:]) > 0.5 * min(norms[:-12]):
      break
  walk.normalize()
  return time


@compiled.vector_kernel
def _ritz_values(
  samples: np.ndarray, first: float, second: float, third: float
) -> tuple[float, float, float]:
  """Returns the real parts of the lengths that would cancel three residuals.

  Their inverses are the roots of the cubic p, with p(0) = 1, that leaves the
  least of the first residual.

  Args:
    samples: [4, n] the residuals before and after each of three steps.
    first: The first step's length.
    second: The second's.
    third: The third's.
  """
  # Differences give the generator's powers, applied to the first residual.
  g11 = g12 = g13 = g22 = g23 = g33 = h1 = h2 = h3 = 0.0
  for j in range(samples.shape[1]):
    a = (samples[0, j] - samples[1, j]) / first
    b = (samples[1, j] - samples[2, j]) / second
    c = (samples[2, j] - samples[3, j]) / third
    twice = (a - b) / first
    thrice = (twice - ((b - c) / second)) / first
    g11, g12, g13 = g11 + a * a, g12 + a * twice, g13 + a * thrice
    g22, g23, g33 = g22 + twice**2, g23 + twice * thrice, g33 + thrice**2
    r = samples[0, j]
    h1, h2, h3 = h1 + a * r, h2 + twice * r, h3 + thrice * r
  # The normal equations, by elimination, give w³ - c1 w² - c2 w - c3 = 0.
  k2, k3 = g12 / g11, g13 / g11
  g22, g23, g33 = g22 - k2 * g12, g23 - k2 * g13, g33 - k3 * g13
  h2, h3 = h2 - k2 * h1, h3 - k3 * h1
  c3 = (h3 - g23 / g22 * h2) / (g33 - g23**2 / g22)
  c2 = (h2 - g23 * c3) / g22
  c1 = h1 / g11 - k2 * c2 - k3 * c3
  bound = 1 + abs(c1) + abs(c2) + abs(c3)
  if not bound < 1e6:  # Fewer than three modes are left.
    return h1 / g11, 1.0, 1.0
  low, high = -bound, bound
  for _ in range(50):
    w = (low + high) / 2
    low, high = (w, high) if ((w - c1) * w - c2) * w < c3 else (low, w)
  middle = (c1 - w) / 2
  half = np.sqrt(max(middle**2 + c2 + (c1 - w) * w, 0.0))
  return w, middle - half, middle + half


def _relaxation(time: float) -> float:
  """Bounds the relaxation time of a chain whose starts met within `time`.

  Every mode begins with a share of at least 1e-4 or so in their difference.
  """
  return max(1, time / 10)


def _power_method(walk: walks.Walk, time: float) -> bool:
  """Iterates while that is quick; returns whether it converged."""
  errors: list[float] = []
  for step in range(1, _MAX_POWER_STEPS):
    change, gap = walk.measure()
    errors.append(max(gap, change * _relaxation(time + step)))
    if errors[-1] <= walk.tolerance:
      return True
    walk.jump(0.9)  # A short step lets periodic chains converge too.
    if step > 20 and errors[-1] > 0.25 * errors[-11]:
      break
  return False
