"""The chain of a model on sorted lines, in wide numbers. It stores no move."""

import itertools

import numpy as np

from open_spiel_alphapsro.ranking.graph import lines as lines_lib
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.ranking.graph import scaled_sweeps
from open_spiel_alphapsro.ranking.graph import traps
from open_spiel_alphapsro.ranking.graph import wide_flows
from open_spiel_alphapsro.ranking.markov import budgets
from open_spiel_alphapsro.ranking.markov import groups as groups_lib
from open_spiel_alphapsro.ranking.markov import wide
from open_spiel_alphapsro.support import compiled

BYTES_PER_ENTRY = 120

_ID = lines_lib.ID
# In bits: a move is listed unless its flow is this far below that between the
# two groups; and the list serves while the masses drift no further than this.
_FAINT, _DRIFT = 70, 6
_MOVES_PER_ENTRY = 16


class WideChain:
  """A `groups.Chain` of a model that is not a limit."""

  def __init__(self, lines: lines_lib.Lines, model: models.Model) -> None:
    self._lines, self._model = lines, model.parameters
    stream = lines.stream
    starts = np.flatnonzero(stream & lines_lib.START)
    self._bounds = np.append(starts, len(stream))
    self._longest = int(np.diff(self._bounds).max())
    self._steps = np.empty((len(stream), 4))
    rates = np.zeros(lines.size), np.full(lines.size, wide.NEVER)

    def prepare(part: slice) -> None:
      values, steps = lines.values[part], self._steps[part]
      wide_flows.describe(stream[part], values, self._model, steps)
      _add_rates(stream[part], steps, self._model, self._longest, *rates)

    lines.scan(prepare, cost=60)
    self._out = wide.from_floats(*rates)
    self._sweeps = scaled_sweeps.Sweeps(
      lines, self._steps, self._model, self._out
    )
    self._groups = self._sizes = np.empty(0)
    self._moves: groups_lib.Flows | None = None

  def swept(self, mass: wide.Array, count: int) -> wide.Array:
    return self._sweeps.swept(mass, count)

  def imbalance(self, mass: wide.Array) -> float:
    """Returns the L1 norm of inflow minus outflow, for a total mass of 1."""
    flux = wide.distribution(*mass) * wide.to_floats(*self._out)
    return float(flux @ np.abs(self._sweeps.excess(mass)))

  def groups(self, mass: wide.Array) -> np.ndarray:
    sizes = np.log2(mass[0]) - mass[1]
    flux = sizes + np.log2(self._out[0]) - self._out[1]
    return traps.groups(self._lines, self._steps, self._model, sizes, flux)

  def between(
    self, mass: wide.Array, groups: np.ndarray, budget: budgets.Budget
  ) -> groups_lib.Flows:
    """Sums the moves that mattered last time, or else goes over all lines."""
    stream, count = self._lines.stream, int(groups.max()) + 1
    sizes, again = np.log2(mass[0]) - mass[1], groups is self._groups
    if again and self._moves and np.ptp(sizes - self._sizes) < _DRIFT:
      targets = np.arange(count, dtype=groups.dtype)
      return groups_lib.summed(self._moves, targets, mass, groups)
    self._groups, self._sizes, self._moves = groups, sizes, None
    firsts, spans = _borders(stream, self._bounds, groups, count)
    rooms = np.minimum(np.diff(firsts) * self._longest, count)
    budget = budget.reserve(
      4 * groups_lib.BYTES_PER_FLOW * rooms.sum(),
      f"Listing the flows between {count:,} groups of profiles",
    )

    spare = budget.free / (3 * groups_lib.BYTES_PER_FLOW)
    most = again * min(_MOVES_PER_ENTRY * len(stream), spare)

    def rows(targets: tuple[int, int]) -> tuple[np.ndarray, ...]:
      low, high = targets
      game = stream, self._steps, self._model, self._longest, *mass, groups
      share = (firsts[high] - firsts[low]) / len(spans)
      room = rooms[low:high].sum(), int(most * share)
      return _rows(*game, count, low, firsts[low : high + 1], spans, *room)

    even = firsts.searchsorted(np.linspace(0, len(spans), 8, endpoint=False))
    cuts = itertools.pairwise(sorted({*even.tolist(), count}))
    parts = compiled.map_threads(rows, cuts, 50 * len(spans) * self._longest)
    ends, *flows = map(np.concatenate, zip(*parts))
    starts = np.cumsum(np.vstack([[0, 0], ends]), axis=0).T.copy()
    if (ends[:, 1] >= 0).all():
      self._moves = groups_lib.Flows(starts[1], *flows[3:])
    return groups_lib.Flows(starts[0], *flows[:3])


@compiled.kernel
def _add_rates(
  stream: np.ndarray,
  steps: np.ndarray,
  model: models.Parameters,
  longest: int,
  out_c: np.ndarray,
  out_o: np.ndarray,
) -> None:
  """Adds each entry's rate of moving on its line to its profile's."""
  inside, end = np.ones(longest, np.bool_), 0
  window, rates = np.empty((3, longest)), np.empty((longest, 2))
  while end < len(stream):
    start, end = end, lines_lib.line_end(stream, end)
    wide_flows.rates_into(
      inside, steps, start, end - start, model, window, rates
    )
    for j in range(end - start):
      s = stream[start + j] & _ID
      out_c[s], out_o[s] = wide.add(
        out_c[s], out_o[s], rates[j, 0], rates[j, 1]
      )


@compiled.kernel
def _borders(
  stream: np.ndarray, bounds: np.ndarray, groups: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
  """Lists, by group, the start and end of each line that it shares."""
  cursor, spans = np.zeros(count + 2, np.int64), np.empty((0, 2), np.int64)
  for stage in range(2):  # The first counts, and the second writes.
    seen = np.full(count, -1)
    for start, end in zip(bounds[:-1], bounds[1:]):
      first, is_shared = groups[stream[start] & _ID], False
      for i in range(start, end):
        is_shared |= groups[stream[np.uint64(i)] & _ID] != first
      for i in range(start, end if is_shared else start):
        group = groups[stream[i] & _ID]
        if seen[group] != start:
          seen[group] = start
          if stage:
            spans[cursor[group + 1], 0], spans[cursor[group + 1], 1] = (
              start,
              end,
            )
          cursor[group + 2 - stage] += 1
    if not stage:
      for group in range(count + 1):
        cursor[group + 1] += cursor[group]
      spans = np.empty((cursor[-1], 2), np.int64)
  return cursor[:-1], spans


@compiled.kernel
def _rows(
  stream: np.ndarray,
  steps: np.ndarray,
  model: models.Parameters,
  longest: int,
  mass_c: np.ndarray,
  mass_o: np.ndarray,
  groups: np.ndarray,
  count: int,
  low: int,
  firsts: np.ndarray,
  spans: np.ndarray,
  room: int,
  most: int,
) -> tuple[np.ndarray, ...]:
  """Returns the flows into the groups from `low` on, and the moves that count.

  They come after [groups, 2] how many of each a group has. A count of moves is
  negative once there are more than `most`.
  """
  row = np.empty(room, np.int32), np.empty(room), np.empty(room)
  moves = np.empty(most, np.int32), np.empty(most), np.empty(most)
  sizes = np.zeros((len(firsts) - 1, 2), np.int64)
  cells, used, listed = np.full(count, -1), 0, 0
  window, rates = np.empty((3, longest)), np.empty((longest, 2))
  inside = np.empty(longest, np.bool_)
  for number in range(len(sizes)):
    target, first, begun = low + number, used, listed
    for span in range(firsts[number], firsts[number + 1]):
      start, length = spans[span, 0], spans[span, 1] - spans[span, 0]
      outside = length
      for j in range(np.uint64(length)):
        inside[j] = groups[stream[np.uint64(start) + j] & _ID] == target
        outside -= inside[j]
      one_by_one = outside <= 3 + length // 16
      if not one_by_one:
        wide_flows.rates_into(
          inside, steps, start, length, model, window, rates
        )
      for j in range(np.uint64(length)):
        if not inside[j]:
          if one_by_one:
            rates[j, 0], rates[j, 1] = wide_flows.rate_into(
              inside, steps, start, length, model, np.int64(j)
            )
          s = stream[np.uint64(start) + j] & _ID
          c, o = mass_c[s] * rates[j, 0], mass_o[s] + rates[j, 1]
          used = groups_lib.gather(row, cells, first, used, groups[s], c, o)
          if listed < most and _counts(row, cells[groups[s]], c, o):
            moves[0][listed] = s
            moves[1][listed], moves[2][listed] = rates[j, 0], rates[j, 1]
            listed += 1
    sizes[number, 0], sizes[number, 1] = used - first, -1
    if listed < most:  # The sums are complete now, so fewer moves count.
      end, listed = listed, begun
      for i in range(begun, end):
        s, c, o = moves[0][i], moves[1][i], moves[2][i]
        moves[0][listed], moves[1][listed], moves[2][listed] = s, c, o
        listed += _counts(row, cells[groups[s]], mass_c[s] * c, mass_o[s] + o)
      sizes[number, 1] = listed - begun
  flows = row[0][:used], row[1][:used], row[2][:used]
  kept = moves[0][:listed], moves[1][:listed], moves[2][:listed]
  return (sizes,) + flows + kept


@compiled.inlined
def _counts(row: tuple[np.ndarray, ...], cell: int, c: float, o: float) -> bool:
  return wide.bits(c, o) > wide.bits(row[1][cell], row[2][cell]) - _FAINT
