"""The flows of the finite-α model along sorted lines, in floats.

Across a gap u, the rate up is (1 - e^-u) / (1 - s) with s = e^-mu, and the rate
down is e^-(m-1)u times that. Write 1 / (1 - s) as 1 + s + ... + s^(k-1), plus
s^k / (1 - s). Each power of s gives a running sum along the line. The remainder
needs a term for each pair, but only for near neighbours. No term is negative,
so every rate keeps its relative accuracy. Four lines share each instruction.
"""

import math

import numpy as np

from open_spiel_alphapsro.ranking.graph import lines as lines_lib
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.support import compiled
from open_spiel_alphapsro.support import simd

_ID = lines_lib.ID
# A remainder below this share of its pair's rate is left out.
_NEGLIGIBLE = 1e-14
_LN2, _ROUNDER = math.log(2), 2.0**52 + 1023
_TAYLOR = tuple(1 / math.factorial(k) for k in range(13))
# The work array has a record for each place on the lines, of four numbers for
# each of these: the payoff; for the gap below, e^-u, 1 - e^-u, 1 - s,
# e^-(m-1)u and s^k; two masses; and their two inflows.
_PAYOFF, _KEEP, _RISE, _STEEP, _FALL, _POWER, _MASS = range(0, 28, 4)
_FLOW, _RECORD = 32, 40


@compiled.inlined
def _decay(u: simd.Vector) -> tuple[simd.Vector, simd.Vector]:
  """Returns e^-u and 1 - e^-u, for 0 <= u <= 700."""
  biased = _ROUNDER - u * (1 / _LN2)
  x, c = (_ROUNDER - biased) * _LN2 - u, _TAYLOR
  x2 = x * x
  x4 = x2 * x2
  high = (c[9] + c[10] * x) + (c[11] + c[12] * x) * x2
  middle = (c[5] + c[6] * x) + (c[7] + c[8] * x) * x2 + high * x4
  scale = simd.from_exponent(biased)
  change = scale * x * ((1 + c[2] * x) + (c[3] + c[4] * x) * x2 + middle * x4)
  return scale + change, (1 - scale) - change


@compiled.kernel
def add_inflow(
  stream: np.ndarray,
  values: np.ndarray,
  model: models.Parameters,
  reverse: bool,
  table: np.ndarray,
) -> None:
  """Adds the flows to a `chains` table; if `reverse`, along reversed moves."""
  end, work, cells = 0, np.empty(0), table.reshape(-1)
  while end < len(stream):
    start, lanes = end, 1
    length = lines_lib.line_end(stream, start) - start
    end = start + length
    while lanes < 4 and end + length <= len(stream):
      if lines_lib.line_end(stream, end) != end + length:
        break
      end, lanes = end + length, lanes + 1
    if len(work) < _RECORD * length:
      work = np.zeros(_RECORD * length)
    for lane in range(4):  # A spare lane repeats the last line.
      first = start + min(lane, lanes - 1) * length
      for j in range(length):
        at, i = np.uint64(_RECORD * j + lane), np.uint64(first + j)
        cell = np.uint64(4 * (stream[i] & _ID))
        work[at + np.uint64(_PAYOFF)] = values[i]
        work[at + np.uint64(_MASS)] = cells[cell]
        work[at + np.uint64(_MASS + 4)] = cells[cell + np.uint64(1)]
    _describe(work, length, model)
    # More powers of s pay where more entries are near each other.
    near = middle = start + length // 2
    reach = values[middle] + 32 / (model.alpha * model.m)
    while near < start + length and values[near] < reach:
      near += 1
    for _ in range(max(1, int(math.sqrt(near - middle)))):
      _add_running_sums(work, length, reverse)
    _add_remainders(work, length, reverse)
    for lane in range(lanes):
      for j in range(length):
        at = np.uint64(_RECORD * j + lane + _FLOW)
        entry = stream[np.uint64(start + lane * length + j)]
        cell = np.uint64(4 * (entry & _ID) + 2)
        cells[cell] += work[at]
        cells[cell + np.uint64(1)] += work[at + np.uint64(4)]


@compiled.inlined
def _describe(work: np.ndarray, length: int, model: models.Parameters) -> None:
  below = simd.load_quad(work, _PAYOFF)
  for at in range(0, _RECORD * length, _RECORD):
    payoff = simd.load_quad(work, at + _PAYOFF)
    u, below = simd.maximum(model.alpha * (payoff - below), 1e-100), payoff
    keep, rise = _decay(simd.minimum(u, 200))
    fall, lost = _decay(simd.minimum((model.m - 1) * u, 240))
    simd.store(work, at + _KEEP, keep)
    simd.store(work, at + _RISE, rise)
    simd.store(work, at + _STEEP, rise + keep * lost)
    simd.store(work, at + _FALL, fall)
    simd.store(work, at + _POWER, simd.quad(1))
    simd.store(work, at + _FLOW, simd.quad(0))
    simd.store(work, at + _FLOW + 4, simd.quad(0))


@compiled.inlined
def _add_running_sums(work: np.ndarray, length: int, reverse: bool) -> None:
  """Adds the flows of the present power of s, and goes on to the next."""
  for upward in (True, False):
    mass0 = mass1 = flow0 = flow1 = simd.quad(0)
    for count in range(1, length):
      gap = _RECORD * (count if upward else length - count)
      source, target = (gap - _RECORD, gap) if upward else (gap, gap - _RECORD)
      factor = power = simd.load_quad(work, gap + _POWER)
      keep = simd.load_quad(work, gap + _KEEP)
      fall = simd.load_quad(work, gap + _FALL)
      if upward == reverse:
        factor = power * fall
      mass0 = factor * (mass0 + simd.load_quad(work, source + _MASS))
      mass1 = factor * (mass1 + simd.load_quad(work, source + _MASS + 4))
      rise, factor = simd.load_quad(work, gap + _RISE), factor * keep
      flow0, flow1 = (
        factor * flow0 + rise * mass0,
        factor * flow1 + rise * mass1,
      )
      simd.increase(work, target + _FLOW, flow0)
      simd.increase(work, target + _FLOW + 4, flow1)
      if not upward:
        power = power * keep * fall
        power = simd.if_greater(power, _NEGLIGIBLE, power, 0)
        simd.store(work, gap + _POWER, power)


@compiled.inlined
def _add_remainders(work: np.ndarray, length: int, reverse: bool) -> None:
  """Adds what the running sums lack, between near neighbours."""
  for low in range(0, _RECORD * (length - 1), _RECORD):
    top = bottom = flow0 = flow1 = simd.quad(0)
    power = fall = simd.quad(1)
    mass0 = simd.load_quad(work, low + _MASS)
    mass1 = simd.load_quad(work, low + _MASS + 4)
    for high in range(low + _RECORD, _RECORD * length, _RECORD):
      power = power * simd.load_quad(work, high + _POWER)
      if not simd.any_greater(power, _NEGLIGIBLE):
        break
      steep = simd.load_quad(work, high + _STEEP)
      bottom = bottom * (1 - steep) + steep
      top = top * simd.load_quad(work, high + _KEEP)
      top = top + simd.load_quad(work, high + _RISE)
      fall = fall * simd.load_quad(work, high + _FALL)
      up = top * power / bottom
      up, down = (up * fall, up) if reverse else (up, up * fall)
      simd.increase(work, high + _FLOW, up * mass0)
      simd.increase(work, high + _FLOW + 4, up * mass1)
      flow0 = flow0 + down * simd.load_quad(work, high + _MASS)
      flow1 = flow1 + down * simd.load_quad(work, high + _MASS + 4)
    simd.increase(work, low + _FLOW, flow0)
    simd.increase(work, low + _FLOW + 4, flow1)
