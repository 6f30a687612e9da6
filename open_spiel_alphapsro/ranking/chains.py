"""Markov chains that compute flows without storing their moves.

Vectors have two columns, because the iteration follows two starts at once.
"""

from collections.abc import Iterator, Sequence
import dataclasses
import math
from typing import NamedTuple, Protocol

import numpy as np

from open_spiel_alphapsro import compiled
from open_spiel_alphapsro.ranking import lines as lines_lib
from open_spiel_alphapsro.ranking import models

_START, _TIED, _ID = lines_lib.START, lines_lib.TIED, lines_lib.ID


class Chain(Protocol):
  """An irreducible chain in continuous time.

  Attributes:
    out: [n] each state's total rate of leaving.
    slots: The rows that a vector needs: n, and scratch rows that stay zero.
  """

  out: np.ndarray
  slots: int

  def add_inflow(self, mass: np.ndarray, flow: np.ndarray) -> None:
    """Adds to `flow` [slots, 2] what each state receives from `mass`."""

  def matrix(self) -> np.ndarray:
    """Returns the [n, n] rates from row to column."""


class DenseChain:
  """A chain given by its matrix of rates, whose diagonal is zero."""

  def __init__(self, rates: np.ndarray) -> None:
    self._rates = rates
    self.out = rates.sum(axis=1)
    self.slots = len(rates)

  def add_inflow(self, mass: np.ndarray, flow: np.ndarray) -> None:
    flow += (mass.T @ self._rates).T

  def matrix(self) -> np.ndarray:
    return self._rates


@dataclasses.dataclass(frozen=True)
class Lump:
  """Profiles that act as one state, which moves to `targets` at `rates`."""

  states: np.ndarray
  targets: np.ndarray
  rates: np.ndarray


class _Lumps(NamedTuple):
  """A chain's lumps, which are its last states, from `first` on.

  Their profiles follow in the scratch slots, where they receive flow for their
  `owners` and send none. The exits are in compressed sparse rows.
  """

  first: int
  owners: np.ndarray
  starts: np.ndarray
  targets: np.ndarray
  rates: np.ndarray


class LineChain:
  """The chain of a model on sorted lines."""

  def __init__(
    self,
    lines: lines_lib.Lines,
    model: models.Model,
    lumps: _Lumps | None = None,
  ) -> None:
    self._lines = lines
    self._model = model
    self._lumps = lumps
    self._pairwise = model.alpha is not None and not model.is_limit
    self.slots = lines.size
    totals = np.zeros((self.slots, 2))
    self._scan(np.ones((self.slots, 2)), totals, reverse=True)
    size = self.slots - (len(lumps.owners) if lumps else 0)
    self.out = totals[:size, 0].copy()
    if lumps:
      self.out[lumps.first :] = np.add.reduceat(lumps.rates, lumps.starts[:-1])

  def _scan(self, mass: np.ndarray, flow: np.ndarray, reverse: bool) -> None:
    stream, values, model = self._lines.stream, self._lines.values, self._model
    if self._pairwise:
      self._lines.scan(
        lambda part: _selection_flow(
          stream[part], values[part], model.parameters, reverse, mass, flow
        ),
        cost=30,
      )
      return
    up = 1 - model.epsilon
    down = 0.0 if model.is_limit else max(model.epsilon, models.RATE_FLOOR)
    if reverse:
      up, down = down, up
    self._lines.scan(
      lambda part: _ordinal_flow(
        stream[part], up, model.tie_rate, down, mass, flow
      )
    )

  def add_inflow(self, mass: np.ndarray, flow: np.ndarray) -> None:
    self._scan(mass, flow, reverse=False)
    if self._lumps:
      _lump_flow(self._lumps, mass, flow)

  def matrix(self) -> np.ndarray:
    size = len(self.out)
    rates = np.empty((size, size))
    for first in range(0, size, 2):
      rows = np.arange(first, min(first + 2, size))
      mass, flow = np.zeros((2, self.slots, 2))
      mass[rows, rows - first] = 1
      self.add_inflow(mass, flow)
      rates[rows] = flow[:size, : len(rows)].T
    return rates


def restrict(
  lines: lines_lib.Lines,
  model: models.Model,
  parts: Sequence[tuple[np.ndarray, Sequence[Lump]]],
) -> Iterator[LineChain]:
  """Yields the chain within each of some disjoint closed sets of profiles.

  Args:
    lines: The whole game.
    model: The model.
    parts: Each set's free profiles, sorted, and its lumps. They become the
      chain's states, in that order.
  """
  if not parts:
    return
  if len(parts[0][0]) == lines.size:
    yield LineChain(lines, model)
    return
  labels = np.full(lines.size, -1, np.int32)
  slots = np.empty(lines.size, np.int32)
  sizes, packs = np.empty(len(parts), np.int64), []
  for label, (free, lumps) in enumerate(parts):
    labels[free] = label
    slots[free] = np.arange(len(free), dtype=np.int32)
    sizes[label] = len(free) + len(lumps)
    packs.append(_pack(lumps, len(free), slots) if lumps else None)
    for lump in lumps:
      labels[lump.states] = label
      slots[lump.states] = sizes[label] + np.arange(len(lump.states))
      sizes[label] += len(lump.states)
  pieces = list(lines_lib.split(lines, labels, slots, sizes))
  del labels, slots
  for piece, pack in zip(pieces, packs):
    yield LineChain(piece, model, pack)


def _pack(lumps: Sequence[Lump], first: int, slots: np.ndarray) -> _Lumps:
  """Renumbers the lumps' exits, given the free profiles' `slots`."""
  for state, lump in enumerate(lumps, first):
    slots[lump.states] = state
  return _Lumps(
    first,
    np.repeat(np.arange(len(lumps)), [len(lump.states) for lump in lumps]),
    np.cumsum([0, *(len(lump.targets) for lump in lumps)]),
    slots[np.concatenate([lump.targets for lump in lumps])],
    np.concatenate([lump.rates for lump in lumps]),
  )


def imbalance(chain: Chain, mass: np.ndarray) -> float:
  """Returns the L1 norm of inflow minus outflow under `mass` [n]."""
  both, flow = np.zeros((chain.slots, 2)), np.zeros((chain.slots, 2))
  both[: len(mass), 0] = mass
  chain.add_inflow(both, flow)
  net = flow[: len(mass), 0]
  net -= np.multiply(mass, chain.out, out=both[: len(mass), 1])
  return float(np.abs(net, out=net).sum())


@compiled.kernel
def _ordinal_flow(
  stream: np.ndarray,
  up: float,
  tie: float,
  down: float,
  mass: np.ndarray,
  flow: np.ndarray,
) -> None:
  """Adds the flows of a model in which only the order of payoffs matters.

  They are prefix and suffix sums along each line; nothing is subtracted.
  """
  x, y = mass.reshape(-1), flow.reshape(-1)
  one, end, length = np.uint64(1), np.uint64(0), np.uint64(len(stream))
  while end < length:
    start = end
    ties = False
    far0 = far1 = near0 = near1 = 0.0  # Strictly worse entries; tied ones.
    while True:
      i = np.uint64(stream[end] & _ID) << one
      if stream[end] & _TIED:
        ties = True
        y[i] += up * far0 + tie * near0
        y[i + one] += up * far1 + tie * near1
        near0, near1 = near0 + x[i], near1 + x[i + one]
      else:
        far0, far1 = far0 + near0, far1 + near1
        near0, near1 = x[i], x[i + one]
        y[i] += up * far0
        y[i + one] += up * far1
      end += one
      if end == length or stream[end] & _START:
        break
    if not ties and down == 0:
      continue
    far0 = far1 = near0 = near1 = 0.0
    position = end
    while position > start:
      position -= one
      i = np.uint64(stream[position] & _ID) << one
      y[i] += down * far0 + tie * near0
      y[i + one] += down * far1 + tie * near1
      near0, near1 = near0 + x[i], near1 + x[i + one]
      if not stream[position] & _TIED:
        far0, far1 = far0 + near0, far1 + near1
        near0 = near1 = 0.0


@compiled.vector_kernel
def _selection_flow(
  stream: np.ndarray,
  values: np.ndarray,
  model: models.Parameters,
  reverse: bool,
  mass: np.ndarray,
  flow: np.ndarray,
) -> None:
  """Adds the flows of the finite-α model.

  Across a gap u, the rate up is (1 - e^-u) / (1 - e^-mu), and the rate down is
  e^-(m-1)u times that. The three terms of a pair follow from those of the
  adjacent gaps by sums and products, so a pair costs no exponential.
  """
  end = 0
  work = np.empty((7, 0))
  while end < len(stream):
    start, end = end, lines_lib.line_end(stream, end)
    if work.shape[1] < end - start:
      work = np.empty((7, end - start))
    top, bottom, back = work[0], work[1], work[2]
    x0, x1, y0, y1 = work[3], work[4], work[5], work[6]
    for j in range(end - start):
      state = stream[start + j] & _ID
      own0, own1 = mass[state, 0], mass[state, 1]
      x0[j], x1[j], top[j], bottom[j], back[j] = own0, own1, 0.0, 0.0, 1.0
      gap = values[start + j] - values[start + max(j - 1, 0)]
      u = min(max(model.alpha * gap, 1e-100), 1e100)
      rise, steep = -math.expm1(-u), -math.expm1(-model.m * u)
      fall = math.exp(-min((model.m - 1) * u, 240.0))
      sum0 = sum1 = 0.0
      for i in range(j):
        top[i] = top[i] * (1 - rise) + rise
        bottom[i] = bottom[i] * (1 - steep) + steep
        product = back[i] * fall
        back[i] = product if product > models.RATE_FLOOR else models.RATE_FLOOR
        gain = top[i] / bottom[i]
        loss = gain * back[i]
        up, down = (loss, gain) if reverse else (gain, loss)
        sum0, sum1 = sum0 + up * x0[i], sum1 + up * x1[i]
        y0[i] += down * own0
        y1[i] += down * own1
      y0[j], y1[j] = sum0, sum1
    for j in range(end - start):
      flow[stream[start + j] & _ID, 0] += y0[j]
      flow[stream[start + j] & _ID, 1] += y1[j]


@compiled.kernel
def _lump_flow(lumps: _Lumps, mass: np.ndarray, flow: np.ndarray) -> None:
  """Moves the scratch slots' inflow to their lumps, and adds the exits."""
  first, owners, starts, targets, rates = lumps
  scratch = len(flow) - len(owners)
  for column in range(2):
    for i in range(len(owners)):
      flow[first + owners[i], column] += flow[scratch + i, column]
      flow[scratch + i, column] = 0.0
    for lump in range(len(starts) - 1):
      for i in range(starts[lump], starts[lump + 1]):
        flow[targets[i], column] += rates[i] * mass[first + lump, column]
