"""The kernels that push mass along sorted lines, in the ordinal models.

Each adds to the table of `markov.chains`. Only the order of payoffs matters,
and flows are sums along a line.
"""

import numpy as np

from open_spiel_alphapsro.ranking.graph import lines as lines_lib
from open_spiel_alphapsro.support import compiled
from open_spiel_alphapsro.support import simd

_START, _TIED, _ID = lines_lib.START, lines_lib.TIED, lines_lib.ID
_LOOKAHEAD = 256
_CACHED_STATES = 400_000


@compiled.kernel
def _cell(entry: np.uint32) -> np.uint32:
  """Returns the offset of an entry's row; the shift drops the flags."""
  return np.uint32(entry << 2)


@compiled.kernel
def ordinal(
  stream: np.ndarray, up: float, tie: float, down: float, table: np.ndarray
) -> None:
  """Adds the flows of any ordinal model, by prefix and suffix sums."""
  end = 0
  while end < len(stream):
    start, end = end, lines_lib.line_end(stream, end)
    far = near = simd.pair(0)  # Entries past the present tie, and within it.
    for j in range(start, end):
      if not stream[j] & _TIED:
        far, near = far + near, simd.pair(0)
      flow = up * far + tie * near
      simd.increase(table, _cell(stream[j]) + 2, flow)
      near = near + simd.load_pair(table, _cell(stream[j]))
    far = near = simd.pair(0)
    for j in range(end - 1, start - 1, -1):
      flow = down * far + tie * near
      simd.increase(table, _cell(stream[j]) + 2, flow)
      near = near + simd.load_pair(table, _cell(stream[j]))
      if not stream[j] & _TIED:
        far, near = far + near, simd.pair(0)


@compiled.kernel
def limit(stream: np.ndarray, tie: float, table: np.ndarray) -> None:
  """Does `ordinal(stream, 1, tie, 0, table)` in one pass."""
  below = through = simd.pair(0)  # The mass up to the last entry, and with it.
  j = 0
  while j < len(stream):
    entries, are_plain = lines_lib.four(stream, j)
    if are_plain:
      if len(table) > _CACHED_STATES:
        for entry in lines_lib.four(stream, j + _LOOKAHEAD)[0]:
          simd.prefetch(table, _cell(entry))
      for entry in entries:
        below = simd.pair(0) if entry & _START else through
        simd.increase(table, _cell(entry) + 2, below)
        through = below + simd.load_pair(table, _cell(entry))
      j += 4
      continue
    entry = stream[np.uint64(j)]
    if entry & _TIED:  # The last entry began a tie: finish it.
      first, near = j - 1, simd.load_pair(table, _cell(stream[j - 1]))
      while j < len(stream) and stream[j] & _TIED:
        flow = below + tie * near
        simd.increase(table, _cell(stream[j]) + 2, flow)
        near = near + simd.load_pair(table, _cell(stream[j]))
        j += 1
      through, near = below + near, simd.pair(0)
      for i in range(j - 1, first - 1, -1):
        simd.increase(table, _cell(stream[i]) + 2, tie * near)
        near = near + simd.load_pair(table, _cell(stream[i]))
      continue
    below = simd.pair(0) if entry & _START else through
    cell = _cell(entry)
    simd.increase(table, cell + 2, below)
    through = below + simd.load_pair(table, cell)
    j += 1


@compiled.kernel
def noisy(
  stream: np.ndarray, runs: np.ndarray, epsilon: float, table: np.ndarray
) -> None:
  """Does `ordinal(stream, 1 - ε, 1/2, ε, table)` in one pass, for ε <= 1/2.

  An entry receives ε times its line's total, plus 1 - 2ε times the mass below
  it. That includes a move to itself at rate ε, which `noisy_out` counts too.
  Each line's loop also sums the next line.
  """
  for run in runs:
    part, length = stream[run[0] : run[1]], np.uint64(run[2])
    if not length:
      ordinal(part, 1 - epsilon, 0.5, epsilon, table)
      continue
    total = simd.pair(0)
    for j in range(length):
      total = total + simd.load_pair(table, _cell(part[j]))
    for start in range(0, len(part), run[2]):
      first = np.uint64(start)
      ahead = length if start + run[2] < len(part) else np.uint64(0)
      base, total = epsilon * total, simd.pair(0)
      for j in range(first, first + length):
        total = total + simd.load_pair(table, _cell(part[j + ahead]))
        cell = _cell(part[j])
        mass = simd.load_pair(table, cell)
        simd.increase(table, cell + 2, base)
        base = base + (1 - 2 * epsilon) * mass


@compiled.kernel
def noisy_out(
  stream: np.ndarray, runs: np.ndarray, epsilon: float, out: np.ndarray
) -> None:
  """Adds to `out` each state's rate of moving in `noisy`."""
  for run in runs:
    part, length = stream[run[0] : run[1]], run[2]
    if not length:
      ordinal_out(part, 1 - epsilon, 0.5, epsilon, out)
      continue
    below = 0
    for entry in part:
      below = 1 if entry & _START else below + 1
      out[entry & _ID] += (1 - epsilon) * (length - below) + epsilon * below


@compiled.kernel
def ordinal_out(
  stream: np.ndarray, up: float, tie: float, down: float, out: np.ndarray
) -> None:
  """Adds to `out` each state's rate of leaving in an ordinal model."""
  end = 0
  while end < len(stream):
    start, end = end, lines_lib.line_end(stream, end)
    high = start
    while high < end:
      low, high = high, high + 1
      while high < end and stream[np.uint64(high)] & _TIED:
        high += 1
      rate = up * (end - high) + tie * (high - low - 1) + down * (low - start)
      out[stream[np.uint64(low)] & _ID] += rate
      while low + 1 < high:
        low += 1
        out[stream[np.uint64(low)] & _ID] += rate
