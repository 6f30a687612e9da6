"""The advantage of the first seat: the home side, or the first mover."""

import math

import numpy as np
import scipy

from open_spiel_alphapsro.estimates import comparisons

# An advantage counts once it is this many standard errors from zero.
_SIGNIFICANT = 3.0
# Unless the file names a first side, each seat must have won this share of the
# decisive matches, and this share of all must lie on a circle of seatings.
_LEAST_WON = 0.02
_LEAST_CIRCLING = 0.1


def favoured(sides: comparisons.Sides) -> tuple[np.ndarray, list[str]]:
  """Returns [S] the sides that may have an advantage, and any note on that.

  None has if the log names the winner first, or last. Nor has any if the seats
  follow an order of the entrants, as when a baseline always has the first: the
  advantage could then as well be a difference of strengths.
  """
  entries, mask = sides.entries, np.zeros(len(sides.match), bool)
  if not sides.are_two:
    return mask, []
  neutral = mask[::2] if entries.neutral is None else entries.neutral
  first, second = entries.entrant[sides.first_entry].reshape(-1, 2).T
  hosts, guests = np.r_[first, second[neutral]], np.r_[second, first[neutral]]
  seatings = scipy.sparse.coo_array(
    (np.ones(len(hosts)), (hosts, guests)), (len(entries.names),) * 2
  )
  _, groups = scipy.sparse.csgraph.connected_components(
    seatings, connection="strong"
  )
  weights = entries.weight * ~neutral
  circling = weights @ (groups[first] == groups[second])
  won = weights @ _decisive_points(sides)
  guessed = not entries.first_side
  if (
    won.min() > guessed * _LEAST_WON * won.sum()
    and circling > guessed * _LEAST_CIRCLING * weights.sum()
  ):
    mask[::2] = ~neutral
  elif weights.any() and not guessed:
    return mask, [
      f"These matches cannot tell an advantage of the {entries.first_side} "
      "side from the entrants' strengths, so the ratings allow for none."
    ]
  return mask, []


def is_clear(sides: comparisons.Sides, mask: np.ndarray, score: float) -> bool:
  """Whether a fitted advantage shows more than chance, or a cycle, would.

  A pair that always sits the same way round passes its own payoff off as an
  advantage. So either the pairs that met both ways must show one, or it has to
  stand out even if all of a pair's excess in one seating counts as one match.

  Args:
    sides: Two for each match.
    mask: [S] those that may have the advantage.
    score: Its size, in standard errors.
  """
  if abs(score) <= _SIGNIFICANT:
    return False
  entries, kept = sides.entries, mask[::2]
  seats = entries.entrant[sides.first_entry].reshape(-1, 2)[kept].T
  keys = np.minimum(*seats) * len(entries.names) + np.maximum(*seats)
  pairs, weights = np.unique(keys, return_inverse=True)[1], entries.weight[kept]
  excess = np.bincount(pairs, weights * np.sign(seats[0] - seats[1]))
  if score**2 > _SIGNIFICANT**2 * (excess @ excess) / weights.sum():
    return True
  won = (_decisive_points(sides)[kept] * weights[:, None]).T.ravel()
  margins = np.repeat([0.5, -0.5], len(pairs))
  flipped = np.tile(seats[0] > seats[1], 2)
  return bool(advantage(np.tile(pairs, 2), flipped, margins, won, True))


def _decisive_points(sides: comparisons.Sides) -> np.ndarray:
  """Returns [M, 2] each side's share of the match, or zeros for a draw."""
  scores = sides.score.reshape(-1, 2)
  points = scores if sides.are_shares else scores > scores[:, ::-1]
  return points * ~sides.drawn.reshape(-1, 2)


def advantage(
  cells: np.ndarray,
  flipped: np.ndarray,
  margins: np.ndarray,
  weights: np.ndarray,
  win_or_lose: bool,
) -> float:
  """Returns what the first seat adds to a payoff, or zero if that is unclear.

  Only pairs that met both ways round are used. In those, the advantage shows
  whatever the pair's own payoff is, also in a cycle.

  Args:
    cells: [R] each result's pair.
    flipped: [R] whether the pair's second entrant had the first seat.
    margins: [R] the first seat's margin. A win's is 1/2.
    weights: [R] how many matches each result stands for.
    win_or_lose: Whether the answer is in log-odds, and not a margin. It is
      then the Mantel-Haenszel estimate.
  """
  if not margins.min(initial=0) < 0 < margins.max(initial=0):
    return 0.0  # The log names the winner first, or last.
  pairs, groups = np.unique(cells, return_inverse=True)

  def by_seating(values: np.ndarray) -> np.ndarray:
    sums = np.bincount(2 * groups + flipped, weights * values, 2 * len(pairs))
    return sums.reshape(-1, 2).T

  counts = by_seating(np.ones(len(margins)))
  both = counts.all(axis=0)
  if not both.any():
    return 0.0
  counts = counts[:, both]
  means = by_seating(margins)[:, both] / counts
  total = counts.sum(axis=0)
  shares = counts.prod(axis=0) / total
  # The variance of a pair's results, if the seats make no difference.
  squares = by_seating(margins**2)[:, both].sum(axis=0)
  squares -= np.subtract(*(counts * means)) ** 2 / total
  variance = shares @ (squares.clip(0) / np.maximum(total - 1, 1))
  contrast = float(shares @ means.sum(axis=0))
  if abs(contrast) <= _SIGNIFICANT * math.sqrt(variance) or not variance:
    return 0.0
  if not win_or_lose:
    return contrast / (2 * float(shares.sum()))
  won, lost = (shares @ (0.5 + s * means).prod(axis=0) for s in (1, -1))
  return math.log((won + 0.25) / (lost + 0.25)) / 2
