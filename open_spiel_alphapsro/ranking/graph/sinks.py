"""Finds the sink strongly connected components of a response graph.

Reachability needs only the step to the next better profile on each line, and
the step back within a tie. Large games usually have few sinks and short paths,
and a few passes over the lines find them. Any other game goes to SciPy's
component search on those steps.
"""

import numpy as np
import scipy

from open_spiel_alphapsro.ranking.graph import lines as lines_lib
from open_spiel_alphapsro.support import compiled

_START, _TIED, _ID = lines_lib.START, lines_lib.TIED, lines_lib.ID
_MIN_CLOSURE_SIZE = 20_000
_MAX_PASSES = 60

# Further edges, as distinct (sources, targets).
Links = tuple[np.ndarray, np.ndarray]
NO_LINKS = (np.empty(0, np.int64), np.empty(0, np.int64))


def label(lines: lines_lib.Lines, links: Links = NO_LINKS) -> np.ndarray:
  """Returns each state's sink, or -1. Sinks are in order of first state."""
  if lines.size >= _MIN_CLOSURE_SIZE:
    labels = _ClosureSearch(lines, links).label()
    if labels is not None:
      return labels
  return _renumber(*components(lines, links))


def members(labels: np.ndarray) -> list[np.ndarray]:
  """Returns the sorted states of each sink."""
  states = np.flatnonzero(labels >= 0)
  if labels.max() == 0:
    return [states]
  states = states[np.argsort(labels[states], kind="stable")]
  return np.split(states, np.cumsum(np.bincount(labels[states]))[:-1])


def strict_equilibria(lines: lines_lib.Lines) -> np.ndarray:
  """Returns the states from which every move loses."""
  return np.flatnonzero(_options(lines) == 0)


def _options(lines: lines_lib.Lines) -> np.ndarray:
  """Counts the lines on which a state has a move that does not lose."""
  counts = np.zeros(lines.size, np.uint8)
  lines.scan(lambda part: _count_options(lines.stream[part], counts))
  return counts


@compiled.kernel
def _count_options(stream: np.ndarray, counts: np.ndarray) -> None:
  for i in range(len(stream)):
    last = i + 1 == len(stream) or stream[i + 1] & _START
    if not last or stream[i] & _TIED:
      counts[stream[i] & _ID] += 1


def _renumber(labels: np.ndarray, firsts: np.ndarray) -> np.ndarray:
  """Numbers the sinks by their first states."""
  table = np.full(labels.max() + 2, -1, np.int32)
  table[labels[np.sort(firsts)]] = np.arange(len(firsts))
  return table[labels]


def components(
  lines: lines_lib.Lines, links: Links = NO_LINKS
) -> tuple[np.ndarray, np.ndarray]:
  """Returns each state's strong component, and each sink's first state."""
  cursor = np.zeros(lines.size, np.int64)
  _write_steps(lines.stream, *links, cursor, np.empty(0, np.int32))
  starts = np.concatenate([[0], np.cumsum(cursor)])
  targets = np.empty(starts[-1], np.int32)
  cursor[:] = starts[:-1]
  _write_steps(lines.stream, *links, cursor, targets)
  starts = starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)
  graph = scipy.sparse.csr_array(
    (np.broadcast_to(1.0, len(targets)), targets, starts),
    shape=(lines.size, lines.size),
  )
  count, labels = scipy.sparse.csgraph.connected_components(
    graph, connection="strong"
  )
  firsts = np.full(count, lines.size)
  _first_states_of_closed(starts, targets, labels, firsts)
  return labels, firsts[firsts >= 0]


@compiled.kernel
def _write_steps(
  stream: np.ndarray,
  link_sources: np.ndarray,
  link_targets: np.ndarray,
  cursor: np.ndarray,
  targets: np.ndarray,
) -> None:
  """Advances each state's cursor, and stores its steps if there is room."""
  for i in range(1, len(stream)):
    if stream[i] & _START:
      continue
    source, target = stream[i - 1] & _ID, stream[i] & _ID
    for _ in range(2 if stream[i] & _TIED else 1):
      if len(targets):
        targets[cursor[source]] = target
      cursor[source] += 1
      source, target = target, source
  for i in range(len(link_sources)):
    if len(targets):
      targets[cursor[link_sources[i]]] = link_targets[i]
    cursor[link_sources[i]] += 1


@compiled.kernel
def _first_states_of_closed(
  starts: np.ndarray,
  targets: np.ndarray,
  labels: np.ndarray,
  firsts: np.ndarray,
) -> None:
  """Finds each component's first state, or -1 if a step leaves it."""
  for state in range(len(labels)):
    component = labels[state]
    firsts[component] = min(firsts[component], state)
    for i in range(starts[state], starts[state + 1]):
      if labels[targets[i]] != component:
        firsts[component] = -1


class _ClosureSearch:
  """Finds sinks by forward and backward closures, if a few passes will do."""

  def __init__(self, lines: lines_lib.Lines, links: Links) -> None:
    self._lines = lines
    self._links = links
    self._passes = 0

  def label(self) -> np.ndarray | None:
    """Returns the labels, or None if the passes run out."""
    options = _options(self._lines)
    settled = options == 0
    settled[self._links[0]] = False
    firsts = np.flatnonzero(settled).tolist()
    labels = np.full(self._lines.size, -1, np.int32)
    labels[firsts] = np.arange(len(firsts))
    # A state that reaches a seed is in the seed's sink or in none.
    if firsts:
      self._close(settled, forward=False)
    candidates = ~settled
    while self._passes <= _MAX_PASSES and candidates.any():
      seed = int(np.argmin(np.where(candidates, options, np.uint8(255))))
      ahead = np.zeros_like(settled)
      ahead[seed] = settled[seed] = True
      self._close(ahead, forward=True)
      self._close(settled, forward=False)
      candidates = ahead & ~settled
      if not candidates.any():
        labels[ahead] = len(firsts)
        firsts.append(int(np.argmax(ahead)))
        candidates = ~settled
    if self._passes > _MAX_PASSES:
      return None
    if len(firsts) == 1:
      return labels
    return _renumber(labels, np.array(firsts))

  def _close(self, marks: np.ndarray, forward: bool) -> None:
    """Marks all that the marked states reach, or all that reach them."""
    sources, targets = self._links if forward else self._links[::-1]
    stream = self._lines.stream
    before, count = -1, int(np.count_nonzero(marks))
    while before < count < len(marks) and self._passes <= _MAX_PASSES:
      self._passes += 1
      marks[targets[marks[sources]]] = True
      self._lines.scan(lambda part: _spread(stream[part], marks, forward))
      before, count = count, int(np.count_nonzero(marks))


@compiled.kernel
def _spread(stream: np.ndarray, marks: np.ndarray, forward: bool) -> None:
  """Carries marks up or down each line, and both ways across ties."""
  carry = False
  i = 0 if forward else len(stream) - 1
  while 0 <= i < len(stream):
    (a, b, c, d), are_plain = lines_lib.four(stream, i if forward else i - 3)
    if are_plain and forward:
      for entry in a, b, c, d:
        carry = (carry & (entry & _START == 0)) | marks[entry & _ID]
        marks[entry & _ID] = carry
      i += 4
    elif are_plain:
      for entry in d, c, b, a:
        carry |= marks[entry & _ID]
        marks[entry & _ID] = carry
        carry &= entry & _START == 0
      i -= 4
    elif forward:
      entry, j, had = stream[i], i, carry
      carry = (carry & (entry & _START == 0)) | marks[entry & _ID]
      marks[entry & _ID] = carry
      while carry > had and stream[j] & _TIED:
        j -= 1
        marks[stream[j] & _ID] = True
      i += 1
    else:
      entry, j, had = stream[i], i + 1, carry
      carry |= marks[entry & _ID]
      marks[entry & _ID] = carry
      while carry > had and j < len(stream) and stream[j] & _TIED:
        marks[stream[j] & _ID] = True
        j += 1
      carry &= entry & _START == 0
      i -= 1
