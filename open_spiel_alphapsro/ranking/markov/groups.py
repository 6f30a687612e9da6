"""Groups of states that keep a chain's traps apart, and the chain between them.

Link each state to its *sender*, from which it gets the most flow. The flow in a
trap comes mostly from within, so each trap holds a cycle of such links. The
states whose links lead to one cycle form a group.
"""

from typing import NamedTuple, Protocol

import numpy as np

from open_spiel_alphapsro.ranking.markov import budgets
from open_spiel_alphapsro.ranking.markov import wide
from open_spiel_alphapsro.support import compiled

BYTES_PER_FLOW = 20
# A sweep keeps this share of a mass that is nearly right. Otherwise masses can
# circle with the sweeps' own period, and look settled.
LAG = 1 / 32


class Flows(NamedTuple):
  """Wide flows into each state, in compressed sparse rows."""

  starts: np.ndarray
  sources: np.ndarray
  coefficient: np.ndarray
  order: np.ndarray


class Chain(Protocol):
  """An irreducible chain in wide numbers."""

  def swept(self, mass: wide.Array, count: int) -> wide.Array:
    """Returns the masses after some Gauss-Seidel sweeps."""

  def groups(self, mass: wide.Array) -> np.ndarray:
    """Returns each state's group, numbered from 0 without gaps."""

  def between(
    self, mass: wide.Array, groups: np.ndarray, budget: budgets.Budget
  ) -> Flows:
    """Returns the flows from each group to the others."""


class Listed:
  """The chain in which some masses send some flows."""

  def __init__(self, flows: Flows, mass: wide.Array) -> None:
    starts, sources, coefficient, order = flows
    rates = wide.from_floats(
      coefficient / mass[0][sources], order - mass[1][sources]
    )
    self._rates = Flows(starts, sources, *rates)
    self._out = totals(*rates, sources, len(starts) - 1)
    self._senders = np.empty(len(starts) - 1, np.int32)

  def swept(self, mass: wide.Array, count: int) -> wide.Array:
    mass = mass[0].copy(), mass[1].copy()
    for _ in range(count):
      _sweep(self._rates, *self._out, *mass, self._senders)
    return mass

  def groups(self, mass: wide.Array) -> np.ndarray:
    return by_cycle(self._senders, np.zeros(len(self._senders)))[0]

  def between(
    self, mass: wide.Array, groups: np.ndarray, budget: budgets.Budget
  ) -> Flows:
    return summed(self._rates, groups, mass, groups)

  def matrix(self) -> wide.Array:
    """Returns the [n, n] rates from row to column."""
    starts, sources, coefficient, order = self._rates
    size = len(starts) - 1
    cells = sources, np.repeat(np.arange(size), np.diff(starts))
    dense = np.zeros((size, size)), np.full((size, size), wide.NEVER)
    dense[0][cells], dense[1][cells] = coefficient, order
    return dense


def summed(
  rates: Flows, targets: np.ndarray, mass: wide.Array, groups: np.ndarray
) -> Flows:
  """Returns the flows between groups, given each row of rates' target group."""
  rows = np.argsort(targets, kind="stable")
  return Flows(*_between(rates, targets, rows, *mass, groups))


@compiled.kernel
def by_cycle(
  senders: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
  """Returns each state's group, and the length of its links to the cycle."""
  new, on_path = -1, -2
  groups, count = np.full(len(senders), new, np.int32), 0
  distances, path = np.zeros(len(senders)), np.empty(len(senders), np.int32)
  for first in range(len(senders)):
    state, steps = first, 0
    while groups[state] == new:
      groups[state], path[steps] = on_path, state
      state, steps = senders[state], steps + 1
    if groups[state] == on_path:
      while groups[state] == on_path:
        groups[state], state = count, senders[state]
      count += 1
    for step in range(steps - 1, -1, -1):
      state = path[step]
      if groups[state] == on_path:
        groups[state] = groups[senders[state]]
        distances[state] = distances[senders[state]] + lengths[state]
  return groups, distances


@compiled.kernel
def totals(
  coefficient: np.ndarray, order: np.ndarray, groups: np.ndarray, count: int
) -> wide.Array:
  """Sums wide numbers by group."""
  c, o = np.zeros(count), np.full(count, wide.NEVER)
  for i, group in enumerate(groups):
    c[group], o[group] = wide.add(c[group], o[group], coefficient[i], order[i])
  return c, o


@compiled.inlined
def gather(
  row: tuple[np.ndarray, np.ndarray, np.ndarray],
  cells: np.ndarray,
  first: int,
  used: int,
  source: int,
  c: float,
  o: float,
) -> int:
  """Adds a flow to a sparse row, and returns the row's new end.

  Args:
    row: The sources, coefficients and orders, of which the row is a part.
    cells: Where each source last stood in them, or -1.
    first: The row's start.
    used: Its end.
    source: The flow's source.
    c: Its coefficient.
    o: Its order.
  """
  sources, coefficient, order = row
  cell = cells[source]
  if cell < first:
    cells[source], sources[used] = used, source
    coefficient[used], order[used] = c, o
    return used + 1
  coefficient[cell], order[cell] = wide.add(
    coefficient[cell], order[cell], c, o
  )
  return used


@compiled.kernel
def _sweep(
  rates: Flows,
  out_c: np.ndarray,
  out_o: np.ndarray,
  mass_c: np.ndarray,
  mass_o: np.ndarray,
  senders: np.ndarray,
) -> None:
  for state in range(len(senders)):
    c, o, most = 0.0, wide.NEVER, -np.inf
    for i in range(rates.starts[state], rates.starts[state + 1]):
      source = rates.sources[i]
      flow_c = mass_c[source] * rates.coefficient[i]
      flow_o = mass_o[source] + rates.order[i]
      c, o = wide.add(c, o, flow_c, flow_o)
      size = wide.bits(flow_c, flow_o)
      if size > most:
        most, senders[state] = size, source
    c, o = wide.tidy(c / out_c[state], o - out_o[state])
    old = mass_c[state] * wide.half_power(max(mass_o[state] - o, -3.0))
    mass_c[state], mass_o[state] = wide.tidy(c + LAG * (old - c), o)


@compiled.kernel
def _between(
  rates: Flows,
  targets: np.ndarray,
  rows: np.ndarray,
  mass_c: np.ndarray,
  mass_o: np.ndarray,
  groups: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
  count = targets[rows[-1]] + 1
  room = min(len(rates.sources), count * count)
  row = np.empty(room, np.int32), np.empty(room), np.empty(room)
  starts, cells, used = np.zeros(count + 1, np.int64), np.full(count, -1), 0
  for state in rows:
    target = targets[state]
    for i in range(rates.starts[state], rates.starts[state + 1]):
      source = rates.sources[i]
      if groups[source] != target:
        c = mass_c[source] * rates.coefficient[i]
        o = mass_o[source] + rates.order[i]
        used = gather(row, cells, starts[target], used, groups[source], c, o)
    starts[target + 1] = used
  return starts, row[0][:used], row[1][:used], row[2][:used]
