"""The chain of a model on sorted lines, which stores none of its moves."""

from collections.abc import Iterator, Sequence
import dataclasses
from typing import NamedTuple

import numpy as np

from open_spiel_alphapsro.ranking.graph import flows
from open_spiel_alphapsro.ranking.graph import lines as lines_lib
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.ranking.graph import selection
from open_spiel_alphapsro.ranking.markov import chains
from open_spiel_alphapsro.support import compiled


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
    self._ordinal = model.alpha is None or model.is_limit
    down = 0.0 if model.is_limit else max(model.epsilon, models.RATE_FLOOR)
    self._rates = 1 - model.epsilon, model.tie_rate, down
    self.slots = lines.size
    self._noisy = self._ordinal and 0 < down <= 0.5 and len(lines.runs) > 0
    out = np.zeros(self.slots)
    if self._noisy:
      lines.scan(
        lambda part: flows.noisy_out(
          lines.stream, lines.runs_in(part), down, out
        )
      )
    elif self._ordinal:
      lines.scan(
        lambda part: flows.ordinal_out(lines.stream[part], *self._rates, out)
      )
    else:
      table = chains.new_table(self.slots)
      table[:, 0] = 1
      self._select(table, reverse=True)
      out[:] = table[:, 2]
    self.out = out[: self.slots - (len(lumps.owners) if lumps else 0)]
    if lumps:
      self.out[lumps.first :] = np.add.reduceat(lumps.rates, lumps.starts[:-1])

  def _select(self, table: np.ndarray, reverse: bool) -> None:
    lines, model = self._lines, self._model.parameters
    lines.scan(
      lambda part: selection.add_inflow(
        lines.stream[part], lines.values[part], model, reverse, table
      ),
      cost=20,
    )

  def add_inflow(self, table: np.ndarray) -> None:
    scan, stream = self._lines.scan, self._lines.stream
    up, tie, down = self._rates
    if not self._ordinal:
      self._select(table, reverse=False)
    elif down == 0:
      scan(lambda part: flows.limit(stream[part], tie, table))
    elif self._noisy:
      runs_in = self._lines.runs_in
      scan(lambda part: flows.noisy(stream, runs_in(part), down, table))
    else:
      scan(lambda part: flows.ordinal(stream[part], up, tie, down, table))
    if self._lumps:
      _lump_flow(*self._lumps, table)

  def matrix(self) -> np.ndarray:
    size = len(self.out)
    rates, table = np.empty((size + 1, size)), chains.new_table(self.slots)
    for first in range(0, size, 2):
      table[:] = 0
      table[first, 0] = table[min(first + 1, size - 1), 1] = 1
      self.add_inflow(table)
      rates[first : first + 2] = table[:size, 2:].T
    return rates[:size]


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


@compiled.kernel
def _lump_flow(
  first: int,
  owners: np.ndarray,
  starts: np.ndarray,
  targets: np.ndarray,
  rates: np.ndarray,
  table: np.ndarray,
) -> None:
  """Moves the scratch slots' inflow to their lumps, and adds the exits."""
  mass, flow = table[:, :2], table[:, 2:]
  scratch = len(flow) - len(owners)
  for column in range(2):
    for i in range(len(owners)):
      flow[first + owners[i], column] += flow[scratch + i, column]
      flow[scratch + i, column] = 0.0
    for lump in range(len(starts) - 1):
      for i in range(starts[lump], starts[lump + 1]):
        flow[targets[i], column] += rates[i] * mass[first + lump, column]
