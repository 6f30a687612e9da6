"""Integrates a smooth density of two or three variables over a lattice.

It climbs to the peak, refines the steps until they resolve the peak, and then
spreads out for as long as the density matters.
"""

from collections.abc import Callable, Iterator, Sequence
import functools
import heapq
from typing import NamedTuple

import numpy as np

from open_spiel_alphapsro import errors

_Index = tuple[int, ...]

# A step is halved at most this often. Indices count in the finest steps.
_LEVELS = 7
# For a normal density, this is a step of 1.7 standard deviations.
_MAX_CURVATURE = 3.0
# Points this far below the peak, in natural logarithms, end the spread.
_DEPTH = 5.0
_MAX_POINTS = 5000


class Points(NamedTuple):
  """[P, D] points, their [P] log densities, and the [D] steps between them."""

  points: np.ndarray
  logs: np.ndarray
  steps: np.ndarray


def _neighbours(index: _Index, strides: Sequence[int]) -> Iterator[_Index]:
  """Yields the points below and above along each axis in turn."""
  for axis, stride in enumerate(strides):
    for move in -stride, stride:
      yield (*index[:axis], index[axis] + move, *index[axis + 1 :])


def explore(
  log_density: Callable[[np.ndarray], float],
  start: Sequence[int],
  steps: Sequence[float],
  rough: bool = False,
) -> Points:
  """Returns the points of a lattice through zero that carry a density.

  Args:
    log_density: Gives -inf outside the domain.
    start: Where to begin, in steps from zero.
    steps: The coarsest step along each axis.
    rough: Whether to stop at the highest point of a coarse lattice.
  """
  unit = np.array(steps) / 2**_LEVELS
  height = functools.cache(lambda index: log_density(unit * index))
  strides = [2**_LEVELS] * len(steps)
  peak = tuple(i * 2**_LEVELS for i in start)
  while True:
    best = max(_neighbours(peak, strides), key=height)
    if height(best) > height(peak):
      peak = best
      continue
    falls = height(peak) - np.array([*map(height, _neighbours(peak, strides))])
    # At an edge of the domain, the one neighbour stands for both.
    pairs = falls.reshape(-1, 2)
    pairs = np.where(np.isinf(pairs), pairs[:, ::-1], pairs)
    finer = [
      max(1, stride // 2) if curvature > _MAX_CURVATURE else stride
      for stride, curvature in zip(strides, pairs.sum(axis=1))
    ]
    if finer == strides or (rough and min(strides) <= 2**_LEVELS // 2):
      break
    strides = finer
  found, top = {peak}, height(peak)
  waiting = [] if rough else [(-top, peak)]
  while waiting and -waiting[0][0] > top - _DEPTH:
    for index in _neighbours(heapq.heappop(waiting)[1], strides):
      if index not in found and height(index) > -np.inf:
        found.add(index)
        heapq.heappush(waiting, (-height(index), index))
        top = max(top, height(index))
    if len(found) > _MAX_POINTS:
      raise errors.ConvergenceError(
        f"The posterior of the variances needs over {_MAX_POINTS:,} points."
      )
  kept = sorted(found)
  logs = np.array([height(index) for index in kept])
  return Points(unit * kept, logs, unit * strides)
