"""The response graph of a many-population game, stored as sorted lines.

Fix every player but one, and the profiles that remain form a line. Sorted by
that player's payoff, a line implies all its n(n - 1) moves, so K·N entries
describe the whole graph.

All lines stand in one stream of uint32 entries, worst profile first: 30 bits
of profile id and two flags. The stream is cut into blocks whose profiles fit
in cache. The blocks of one phase share no profile, so threads can take them
without locks.
"""

from collections.abc import Callable, Iterator, Sequence
import dataclasses
import itertools
import math
from typing import NamedTuple, TypeVar

import numpy as np

from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.support import compiled

START = np.uint32(1 << 31)  # The entry is the first of its line.
TIED = np.uint32(1 << 30)  # The entry ties with the one before it.
ID = np.uint32((1 << 30) - 1)
MAX_PROFILES = 1 << 30

_BLOCK = 1 << 15
_MIN_WIDTH = 16  # Adjacent profiles in a block, to use whole cache lines.
_SHORT_LINE = 48
_LANES = 64
_R = TypeVar("_R")


@dataclasses.dataclass(frozen=True)
class Lines:
  """Sorted lines over `size` states.

  Attributes:
    size: The number of states.
    stream: The entries.
    values: The mover's payoff at each entry, equal within a tie. Empty unless
      it was asked for.
    phases: For each phase, the offsets in `stream` at which its blocks start,
      and its end.
    runs: [R, 3] the start, stop and line length of each stretch of equally
      long lines; the length is 0 if there is a tie. Empty for part of a game.
  """

  size: int
  stream: np.ndarray
  values: np.ndarray
  phases: Sequence[Sequence[int]]
  runs: np.ndarray

  def runs_in(self, part: slice) -> np.ndarray:
    low, high = self.runs[:, 0].searchsorted([part.start, part.stop])
    return self.runs[low:high]

  def scan(self, visit: Callable[[slice], _R], cost: float = 1) -> list[_R]:
    """Calls `visit` on parts of the stream, in parallel where that is safe."""
    if compiled.is_serial(len(self.stream) * cost):
      return [visit(slice(0, len(self.stream)))]
    results = []
    for cuts in self.phases:

      def visit_blocks(low: int, high: int, cuts: Sequence[int] = cuts) -> _R:
        return visit(slice(cuts[low], cuts[high]))

      work = (cuts[-1] - cuts[0]) * cost
      results += compiled.map_ranges(visit_blocks, 0, len(cuts) - 1, work)
    return results


class _Block(NamedTuple):
  """The lines of some adjacent axes, within a range of the other axes."""

  axes: range
  outer: range
  inner: range


def _phases(shape: tuple[int, ...]) -> Iterator[list[_Block]]:
  """Groups adjacent axes into phases, and cuts each phase into blocks."""
  stop = len(shape)
  target = min(_BLOCK, max(math.prod(shape) // 4, _BLOCK // 8))
  while stop:
    inner = math.prod(shape[stop:])
    start = stop - 1
    room = target // min(inner, _MIN_WIDTH)
    while start and math.prod(shape[start - 1 : stop]) <= room:
      start -= 1
    middle, outer = math.prod(shape[start:stop]), math.prod(shape[:start])
    width = min(inner, max(_MIN_WIDTH, target // middle))
    height = max(1, target // (middle * width))
    yield [
      _Block(
        range(start, stop),
        range(o, min(o + height, outer)),
        range(i, min(i + width, inner)),
      )
      for o in range(0, outer, height)
      for i in range(0, inner, width)
    ]
    stop = start


def sort(
  tables: tables_lib.Tables, rules: Sequence[models.TieRule], keep_values: bool
) -> Lines:
  """Sorts every line of a game.

  Neighbours in the sorted order tie if their player's rule says so, and ties
  chain. Payoffs become float64 one block at a time.

  Args:
    tables: Checked payoff tables of two or more populations.
    rules: One tie rule per player.
    keep_values: Whether to store the sorted payoffs too.
  """
  players = [k for k, n in enumerate(tables[0].shape) if n > 1]
  shape = tuple(tables[0].shape[k] for k in players)
  size = math.prod(shape)
  flat = [tables[k].reshape(-1) for k in players]
  stream = np.empty(size * len(players), np.uint32)
  values = np.empty(len(stream) if keep_values else 0)

  runs = []

  def sort_block(job: tuple[_Block, int]) -> None:
    (axes, outer, inner), offset = job
    view = (-1, *shape[axes.start : axes.stop], math.prod(shape[axes.stop :]))
    part = (slice(outer.start, outer.stop), ..., slice(inner.start, inner.stop))
    ids = np.arange(outer.start, outer.stop)[:, None] * math.prod(view[1:-1])
    ids = (ids + np.arange(math.prod(view[1:-1])))[..., None] * view[-1]
    ids = ids + np.arange(inner.start, inner.stop)
    ids = ids.reshape(len(outer), *view[1:-1], len(inner))
    for position, axis in enumerate(axes, 1):
      block = np.moveaxis(flat[axis].reshape(view)[part], position, 0)
      columns = np.array(block, np.float64, order="C").reshape(shape[axis], -1)
      span = slice(offset, offset + columns.size)
      bases, stride = (
        ids.take(0, position).ravel(),
        math.prod(shape[axis + 1 :]),
      )
      target = bases, stride, rules[players[axis]], stream[span], values[span]
      if shape[axis] <= _SHORT_LINE and columns.size >= _BLOCK // 16:
        ties = _write_short_lines(columns, *target)
      else:
        order = np.argsort(np.ascontiguousarray(columns.T), axis=1)
        ties = _write_lines(columns, order, *target)
      runs.append((offset, span.stop, 0 if ties else shape[axis]))
      offset = span.stop

  jobs: list[tuple[_Block, int]] = []
  phases: list[list[int]] = []
  for blocks in _phases(shape):
    lengths = (
      len(axes) * math.prod(shape[axes.start : axes.stop]) * len(o) * len(i)
      for axes, o, i in blocks
    )
    begin = phases[-1][-1] if phases else 0
    phases.append(list(itertools.accumulate(lengths, initial=begin)))
    jobs += zip(blocks, phases[-1])
  compiled.map_threads(sort_block, jobs, 10 * len(stream))
  return Lines(size, stream, values, phases, np.array(sorted(runs), np.int64))


@compiled.kernel
def _write_short_lines(
  columns: np.ndarray,
  bases: np.ndarray,
  stride: int,
  rule: models.TieRule,
  stream: np.ndarray,
  values: np.ndarray,
) -> bool:
  """Sorts by comparing all pairs, which vectorises across lines."""
  count, lines = columns.shape
  batch, order = np.zeros((count, _LANES)), np.empty((_LANES, count), np.int64)
  ranks, ties = np.empty(_LANES, np.int64), False
  for first in range(0, lines, _LANES):
    width = min(_LANES, lines - first)
    for i in range(count):
      for lane in range(width):
        batch[i, lane] = columns[i, np.uint64(first + lane)]
    for i in range(count):
      ranks[:] = 0
      for j in range(i):
        for lane in range(_LANES):
          ranks[lane] += batch[j, lane] <= batch[i, lane]
      for j in range(i + 1, count):
        for lane in range(_LANES):
          ranks[lane] += batch[np.uint64(j), lane] < batch[i, lane]
      for lane in range(width):
        order[lane, np.uint64(ranks[lane])] = i
    done = first * count
    ties |= _write_lines(
      batch,
      order[:width],
      bases[first:],
      stride,
      rule,
      stream[done:],
      values[done:],
    )
  return ties


@compiled.kernel
def _write_lines(
  columns: np.ndarray,
  order: np.ndarray,
  bases: np.ndarray,
  stride: int,
  rule: models.TieRule,
  stream: np.ndarray,
  values: np.ndarray,
) -> bool:
  """Writes [n, lines] payoffs in [lines, n] order; returns if any tie."""
  position, ties = np.uint64(0), False
  for line in range(len(order)):
    previous = level = 0.0
    for j in range(len(columns)):
      strategy = order[line, j]
      value = columns[np.uint64(strategy), line]
      entry = bases[line] + stride * strategy
      if j and models.tied(rule, value, previous):
        entry |= TIED
        ties = True
      else:
        level = value
      stream[position] = entry if j else entry | START
      if len(values):
        values[position] = level
      previous = value
      position += np.uint64(1)
  return ties


@compiled.kernel
def line_end(stream: np.ndarray, start: int) -> int:
  """Returns the offset just past the line that begins at `start`."""
  end = start + 1
  while end < len(stream) and not stream[np.uint64(end)] & START:
    end += 1
  return end


@compiled.inlined
def four(stream: np.ndarray, start: int) -> tuple[tuple[np.uint32, ...], bool]:
  """Returns four entries, and whether all are there and none is in a tie.

  A loop is up to twice as quick if it reads them before it stores anything.
  """
  if not 0 <= start <= len(stream) - 5:
    return (START, START, START, START), False
  part = stream[np.uint64(start) :]
  a, b, c, d = part[0], part[1], part[2], part[3]
  return (a, b, c, d), not (a | b | c | d | part[4]) & TIED


@compiled.kernel
def top_run(
  stream: np.ndarray, labels: np.ndarray, start: int, end: int
) -> int:
  """Returns the offset from which a line has the label of its best entry."""
  label = labels[stream[end - 1] & ID]
  while end > start and labels[stream[end - 1] & ID] == label:
    end -= 1
  return end


def split(
  lines: Lines, labels: np.ndarray, slots: np.ndarray, sizes: np.ndarray
) -> Iterator[Lines]:
  """Yields the lines within each of some closed sets of states.

  A closed set holds the top of every line that it meets, so a line belongs to
  at most one. Values carry over only if one set holds every state.

  Args:
    lines: The whole game's lines.
    labels: [N] each state's set, or -1.
    slots: [N] each state's new id within its set.
    sizes: The number of ids in each set.
  """
  if labels.min() == 0 == labels.max():  # The ids alone change.
    stream = np.empty_like(lines.stream)
    lines.scan(lambda part: _rename(lines.stream[part], slots, stream[part]))
    yield dataclasses.replace(lines, size=int(sizes[0]), stream=stream)
    return
  # A single set keeps its blocks, for the threads; many sets are small ones.
  phases = lines.phases if len(sizes) <= 64 else [[0, len(lines.stream)]]
  blocks = [span for cuts in phases for span in itertools.pairwise(cuts)]
  offsets = np.zeros((len(blocks), len(sizes)), np.int64)

  def copy_all(target: np.ndarray) -> None:
    def copy(low: int, high: int) -> None:
      for i in range(low, high):
        source = lines.stream[slice(*blocks[i])]
        _copy_tops(source, labels, slots, offsets[i], target)

    compiled.map_ranges(copy, 0, len(blocks), len(lines.stream))

  copy_all(np.empty(0, np.uint32))
  bounds = np.concatenate([[0], np.cumsum(offsets.T)])
  offsets[:] = bounds[:-1].reshape(len(sizes), -1).T
  stream = np.empty(bounds[-1], np.uint32)
  copy_all(stream)
  firsts = list(itertools.accumulate((len(c) - 1 for c in phases), initial=0))
  for label, size in enumerate(sizes):
    set_bounds = bounds[label * len(blocks) : (label + 1) * len(blocks) + 1]
    cuts = (set_bounds - set_bounds[0]).tolist()
    yield Lines(
      int(size),
      stream[set_bounds[0] : set_bounds[-1]],
      np.empty(0),
      [cuts[a : b + 1] for a, b in itertools.pairwise(firsts)],
      lines.runs[:0],
    )


@compiled.kernel
def _rename(stream: np.ndarray, slots: np.ndarray, target: np.ndarray) -> None:
  for i, entry in enumerate(stream):
    target[i] = slots[entry & ID] | entry & ~ID


@compiled.kernel
def _copy_tops(
  stream: np.ndarray,
  labels: np.ndarray,
  slots: np.ndarray,
  offsets: np.ndarray,
  target: np.ndarray,
) -> None:
  """Advances each set's offset, and copies its entries if there is a target."""
  end = 0
  while end < len(stream):
    start, end = end, line_end(stream, end)
    label = labels[stream[end - 1] & ID]
    if label < 0:
      continue
    first = top_run(stream, labels, start, end)
    if len(target):
      for i in range(first, end):
        flags = START if i == first else stream[i] & TIED
        target[offsets[label] + i - first] = slots[stream[i] & ID] | flags
    offsets[label] += end - first
