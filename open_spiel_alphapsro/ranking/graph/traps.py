"""Groups a game's profiles so that its traps are kept apart.

Most profiles of a sender's group get only a small part of their flow from its
cycle. Rescaling them with it would be slow to converge. So a group is split
into a core and the rest, and the rests that trade flow freely are joined.
"""

import numpy as np

from open_spiel_alphapsro.ranking.graph import lines as lines_lib
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.ranking.graph import wide_flows
from open_spiel_alphapsro.ranking.markov import groups as groups_lib
from open_spiel_alphapsro.ranking.markov import wide
from open_spiel_alphapsro.support import compiled

_ID = lines_lib.ID
# In bits: a core gets this much of its flow from the cycle; and two rests are
# joined by a move with this much of the largest flow through a state of theirs.
_CORE, _FREELY = -3.0, -6.0

# A possible sender: its mass in bits, the numerator and the denominator of its
# rate to the present entry, and its state.
_Sender = tuple[float, float, float, np.uint32]


def groups(
  lines: lines_lib.Lines,
  steps: np.ndarray,
  model: models.Parameters,
  sizes: np.ndarray,
  flux: np.ndarray,
) -> np.ndarray:
  """Returns each profile's group.

  Args:
    lines: The game.
    steps: As `wide_flows.describe` filled them.
    model: The model.
    sizes: [N] the base-2 logarithm of each mass.
    flux: [N] that of the flow out of each profile.
  """
  stream = lines.stream
  most, senders = np.full(lines.size, -np.inf), np.zeros(lines.size, np.int32)
  lines.scan(
    lambda part: _senders(
      stream[part], steps[part], model, sizes, most, senders
    ),
    cost=20,
  )
  labels, shares = groups_lib.by_cycle(senders, np.minimum(most - flux, 0))
  is_core, peaks = shares > _CORE, np.full(labels.max() + 1, -np.inf)
  np.maximum.at(peaks, labels[~is_core], flux[~is_core])
  rests = _join(stream, np.where(is_core, -1, labels), sizes, peaks)
  labels = np.where(is_core, len(peaks) + labels, rests[labels])
  return np.cumsum(np.bincount(labels) > 0, dtype=np.int32)[labels] - 1


@compiled.inlined
def _further(
  sender: _Sender, rise: float, steep: float, rate: float, tie_rate: float
) -> tuple[_Sender, float]:
  """Moves a sender one gap away; also returns its flow, in bits."""
  size, top, bottom, state = sender
  top, bottom = top + rise * (1 - top), bottom + steep * (1 - bottom)
  rate = rate * top / bottom if top else tie_rate
  return (size, top, bottom, state), size + wide.bits(rate, 0.0)


@compiled.kernel
def _senders(
  stream: np.ndarray,
  steps: np.ndarray,
  model: models.Parameters,
  sizes: np.ndarray,
  most: np.ndarray,
  senders: np.ndarray,
) -> None:
  """Tries the heaviest entry so far, the last one, and that one's sender."""
  end, tie_rate = 0, 1 / model.m
  while end < len(stream):
    start, end = end, lines_lib.line_end(stream, end)
    for upward in (False, True):
      rate = 1 - model.epsilon if upward or model.alpha > 0 else model.epsilon
      heavy = sender = last = (-np.inf, 0.0, 0.0, np.uint32(0))
      for count in range(end - start):
        i = np.uint64(start + count if upward else end - 1 - count)
        state, height = np.uint32(stream[i] & _ID), 0.0
        if not upward:
          column = wide_flows.HEIGHT
          height = wide.bits(steps[i, column], steps[i, column + 1])
        if count:
          gap = i if upward else i + np.uint64(1)
          rise, steep = (
            steps[gap, wide_flows.RISE],
            steps[gap, wide_flows.STEEP],
          )
          heavy = last if last[0] > heavy[0] else heavy
          sender, best = _further(sender, rise, steep, rate, tie_rate)
          heavy, flow = _further(heavy, rise, steep, rate, tie_rate)
          if flow > best:
            sender, best = heavy, flow
          last, flow = _further(last, rise, steep, rate, tie_rate)
          if flow > best:
            sender, best = last, flow
          if best - height > most[state]:
            most[state], senders[state] = best - height, sender[3]
        last = (sizes[state] + height, 0.0, 0.0, state)


@compiled.kernel
def _join(
  stream: np.ndarray, labels: np.ndarray, sizes: np.ndarray, peaks: np.ndarray
) -> np.ndarray:
  """Returns the label that each one is joined to. A label of -1 is skipped.

  A winning move carries about its source's mass, so each entry is tried with
  the best one of its line.
  """
  tops, best = np.arange(len(peaks)), -1
  for entry in stream[::-1]:
    label = labels[entry & _ID]
    if label >= 0:
      while tops[label] != label:
        tops[label] = tops[tops[label]]
        label = tops[label]
      best = label if best < 0 else best
      peak = max(peaks[label], peaks[best])
      if sizes[entry & _ID] > peak + _FREELY:
        tops[label], peaks[best] = best, peak
    if entry & lines_lib.START:
      best = -1
  for label in range(len(tops)):
    while tops[tops[label]] != tops[label]:
      tops[label] = tops[tops[label]]
  return tops
