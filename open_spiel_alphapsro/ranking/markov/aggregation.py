"""Solves a chain with traps, by iterative aggregation on several levels.

Gauss-Seidel sweeps settle the masses within a trap, but hardly move any between
traps. So the states are put into groups that keep the traps apart. The chain
between the groups is solved in the same way, or by elimination once it is
small, and its answer rescales each group. Masses are wide numbers and no flow
is subtracted from another, so a trap may be of any depth.
"""

from collections.abc import Iterator
import itertools
from typing import NamedTuple

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.ranking.markov import budgets
from open_spiel_alphapsro.ranking.markov import elimination
from open_spiel_alphapsro.ranking.markov import groups as groups_lib
from open_spiel_alphapsro.ranking.markov import wide

_MEMORY = 12
BYTES_PER_STATE = 16 * _MEMORY + 192

_SWEEPS = 2
# Up to this many groups, elimination is about as quick as another level.
_FEW = 320
_MAX_INNER_CYCLES = 8
# Changes of mass are in bits. Above this one, the groups are not yet settled.
_ROUGH = 4.0
# The most that the last cycle may change any mass, and one that could matter.
_ANY, _VISIBLE = 0.03, 1e-6
_VISIBLE_SHARE = 1e-22
# Cycles without halving the change, after which to start afresh or give up.
_REGROUP, _PATIENCE = 40, 400


class _Cycle(NamedTuple):
  """The masses after a cycle, and how far they may be from the answer.

  Attributes:
    mass: The masses.
    change: The most by which the cycle changed a mass, in bits.
    error: An estimate of the L1 error, or infinity while that cannot be told.
  """

  mass: wide.Array
  change: float
  error: float


def stationary(
  chain: groups_lib.Chain, guess: np.ndarray, budget: budgets.Budget
) -> wide.Array:
  """Returns the stationary masses, not normalised.

  Args:
    chain: The chain.
    guess: [n] rough base-2 logarithms of the masses.
    budget: Bounds the lists of flows, and shows the progress.

  Raises:
    ConvergenceError: If the cycles stop making progress.
  """
  # Noise puts an error into every slow mode, so that none goes unnoticed.
  guess = guess + _ANY * np.random.default_rng(0).random(len(guess))
  whole = np.floor(guess)
  start = wide.from_floats(np.exp2(guess - whole), -whole)
  with budget.bar("Aggregating") as advance:
    best = None
    for cycle in _cycles(chain, start, budget):
      advance()
      if cycle.error <= errors.ACCURACY / 5:
        return cycle.mass
      if cycle.error <= errors.ACCURACY / 2:
        if best and cycle.error >= best.error:  # Only rounding is left.
          return best.mass
        best = cycle
  raise errors.ConvergenceError("the chain mixes too slowly for aggregation")


def _cycles(
  chain: groups_lib.Chain, mass: wide.Array, budget: budgets.Budget
) -> Iterator[_Cycle]:
  """Sweeps and rescales, for as long as that makes progress."""
  mixer, groups = _Mixer(len(mass[0])), None
  least, waited, starts = np.inf, 0, 0
  while waited < _PATIENCE:
    # Masses that stay rough for long have far to travel.
    is_fresh = groups is None
    new = chain.swept(mass, _SWEEPS * (4 if is_fresh and starts > 6 else 1))
    if groups is None:
      groups, starts = chain.groups(new), starts + 1
    if groups.any():
      new = _rescaled(chain, new, groups, budget)
    shares, orders = wide.distribution(*new), new[1] - mass[1]
    change = np.log2(new[0] / mass[0]) - (orders - orders[shares.argmax()])
    change -= shares @ change
    sizes = np.abs(change)
    worst, error = sizes.max(), mixer.gain * (shares @ sizes)
    if worst > _ANY or (sizes[shares > _VISIBLE_SHARE] > _VISIBLE).any():
      error = np.inf
    yield _Cycle(new, worst, error)
    least, waited = (worst, 0) if worst < least / 2 else (least, waited + 1)
    if worst > _ROUGH and not is_fresh:  # The last step went too far.
      mixer.reach = max(mixer.reach / 2, 1e-3)
    if worst > _ROUGH or waited % _REGROUP == _REGROUP - 1:
      mass, groups = new, None
    else:
      if is_fresh:  # Heavy states count for more, but every state counts.
        mixer.restart((shares / shares.max()) ** 0.1 + 1e-3)
      step = mixer.step(change - change.mean())
      mass = wide.from_floats(mass[0] * np.exp2(step), mass[1])


def _rescaled(
  chain: groups_lib.Chain,
  mass: wide.Array,
  groups: np.ndarray,
  budget: budgets.Budget,
) -> wide.Array:
  """Returns the masses, with each group's flows in and out balanced."""
  count = int(groups.max()) + 1
  totals = groups_lib.totals(*mass, groups, count)
  coarse = groups_lib.Listed(chain.between(mass, groups, budget), totals)
  if count <= _FEW:
    solved = elimination.stationary(*coarse.matrix(), budget)
  else:
    # A level gets about as much work as the one above it.
    most = min(max(len(groups) // count, 2), _MAX_INNER_CYCLES)
    cycles = _cycles(coarse, wide.from_floats(*totals), budget)
    solved, first, _ = next(cycles)
    for solved, change, _ in itertools.islice(cycles, most - 1):  # noqa: B007
      if change <= min(first, 1) / 100:
        break
  return wide.from_floats(
    mass[0] * (solved[0] / totals[0])[groups],
    mass[1] + (solved[1] - totals[1])[groups],
  )


class _Mixer:
  """Anderson's acceleration: steps to where the last few changes cancel.

  Attributes:
    gain: The most by which a step was seen to exceed its effect on the change.
      That estimates how far the answer is beyond a change.
    reach: The most by which a step may differ from the plain cycle's.
  """

  def __init__(self, size: int) -> None:
    self._turns, self._moves = np.empty((2, _MEMORY, size))
    self._products = np.empty((_MEMORY, _MEMORY))
    self.gain, self.reach = 3.0, 1.0
    self.restart(np.ones(size))

  def restart(self, emphasis: np.ndarray) -> None:
    """Forgets the last changes, and says how much each state's is to count."""
    self._emphasis, self._count = emphasis, 0
    self._last: tuple[np.ndarray, np.ndarray] | None = None

  def step(self, change: np.ndarray) -> np.ndarray:
    """Returns the step to take, given the change that a plain cycle made."""
    is_fine = np.abs(change).max() < _ANY
    step = change = change * self._emphasis
    if self._last and (size := np.linalg.norm(turn := change - self._last[0])):
      row, self._count = self._count % _MEMORY, self._count + 1
      kept = min(self._count, _MEMORY)
      self._turns[row] = turn / size
      self._moves[row] = (self._last[1] + turn) / size
      turns, products = self._turns[:kept], self._products[:kept, :kept]
      products[row] = products[:, row] = turns @ turns[row]
      weights = np.linalg.lstsq(products, turns @ change, 1e-13)[0]
      leap = weights @ self._moves[:kept]
      step = change - leap / max(
        1, np.abs(leap / self._emphasis).max() / self.reach
      )
      if is_fine:
        self.gain = max(self.gain, float(np.linalg.norm(self._last[1]) / size))
    self._last = change, step
    return step / self._emphasis
