"""Any correlated equilibrium, by a primal-dual interior-point method.

It minimises sum(masses² / prior) / 2 - rewards @ masses, with Mehrotra's
predictor and corrector, and Gondzio's centrality correctors. Each step factors
a matrix with a row for each incentive of a working set. Few incentives of a CE
bind, so they join that set as they are violated.
"""

from collections.abc import Callable
import dataclasses

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.solvers.correlated import incentives as incentives_lib
from open_spiel_alphapsro.solvers.correlated import normal_equations
from open_spiel_alphapsro.support import memory

# The method takes minutes for a working set of this many.
_MAX_INCENTIVES = 10_000
_TOLERANCE = 2e-12
# The room that incentives get, lest rounding of the payoffs decide the answer.
SLACK = 2e-12
# They can do without, if it would change the objective by less than this share.
_NEGLIGIBLE = 1e-5
_MAX_STEPS = 300
# Steps without progress, near the end, after which only rounding is left.
_PATIENCE = 5
# No step takes more than this share of a positive number.
_MAX_LOSS = 0.995
_CORRECTORS = 2
# Below this many multiplications in a step, a dense matrix is the quicker.
_SMALL = 10**7


@dataclasses.dataclass(frozen=True)
class _Point:
  """A point inside the bounds, or a move of one.

  Attributes:
    primal: Each profile's mass, then the room under each working incentive.
    dual: The price of each of those being positive.
    level: The price of the masses' sum being 1.
  """

  primal: np.ndarray
  dual: np.ndarray
  level: float

  def reach(self, move: "_Point") -> float:
    """Returns the multiple of a move that brings some number to zero."""
    ratios = move.primal / self.primal, move.dual / self.dual
    return 1 / max(1e-9, *(-ratio.min() for ratio in ratios))

  def after(self, move: "_Point", length: float) -> "_Point":
    return _Point(
      self.primal + length * move.primal,
      self.dual + length * move.dual,
      self.level + length * move.level,
    )

  def with_rooms(self, places: np.ndarray, rooms: np.ndarray) -> "_Point":
    """Inserts rooms, at the prices that give them the mean product."""
    mean = self.primal @ self.dual / len(self.dual)
    return _Point(
      np.insert(self.primal, places, rooms),
      np.insert(self.dual, places, mean / rooms),
      self.level,
    )


_Direction = Callable[[np.ndarray, float], _Point]


def require(count: int) -> None:
  """Raises unless a working set may have so many incentives."""
  if count > _MAX_INCENTIVES:
    raise errors.MemoryLimitError(
      f"This equilibrium has {count:,} constraints. The method for welfare and "
      f"for degenerate games takes {_MAX_INCENTIVES:,}. A CCE has one for each "
      "strategy, and a CE one for each pair."
    )
  memory.require(64 * count**2, f"An equilibrium with {count:,} constraints")


def solve(
  incentives: incentives_lib.Incentives,
  prior: np.ndarray,
  rewards: np.ndarray,
  slack: float = SLACK,
  careful: bool = False,
) -> np.ndarray | None:
  """Returns the masses, or None if it cannot show that they are the best.

  Args:
    incentives: The game.
    prior: [N] the masses without incentives or rewards.
    rewards: [N] what each profile's mass is worth.
    slack: The most that an incentive may be. Zero saves steps, but gives up if
      the prices show that `SLACK` would matter.
    careful: Whether to take slower steps, which can tell near-clones apart.
  """
  size, scale = len(prior), 1 + np.abs(rewards).max()
  if incentives.count**2 * size < _SMALL:
    incentives = incentives_lib.Dense(incentives.columns(np.arange(size)).T)
  rows = np.arange(incentives.count if careful else 0)
  first = incentives.missing(incentives.under(prior) + 1, rows)
  rows = np.union1d(rows, first)  # As if all were violated, so never empty.
  require(len(rows))
  primal = np.concatenate([prior, np.full(len(rows), 0.1 if slack else 1e-4)])
  point = _Point(primal, (1 + scale / size) / primal, 0.0)
  answer, least, waited = None, np.inf, 0
  for _ in range(_MAX_STEPS):
    excess = incentives.under(point.primal[:size]) - slack
    if len(new := incentives.missing(excess, rows)):
      rooms = np.maximum(excess[new], np.median(point.primal[size:]))
      point = point.with_rooms(size + np.searchsorted(rows, new), rooms)
      rows = np.union1d(rows, new)
      require(len(rows))
    masses, room = point.primal[:size], point.primal[size:]
    bounds, prices = point.dual[:size], point.dual[size:]
    slope = masses / prior - rewards - bounds + point.level
    slope += incentives.charges(np.bincount(rows, prices, incentives.count))
    total, purity = point.primal @ point.dual, masses @ (masses / prior)
    if not slack and total < 1 and SLACK * prices.sum() > _NEGLIGIBLE * purity:
      return None
    violation = max(excess.max(), abs(masses.sum() - 1))
    error = max(violation, 1e3 * total / purity)
    # How far the objective can be from its least, beyond rounding.
    doubt = total + masses @ np.abs(slope) - 1e-14 * prices.sum()
    if violation < 1e-10 and doubt < 1e-10 * (scale + purity):
      waited = 0 if error < least / 2 else waited + 1
      if error < least:
        answer, least = masses, error
    if least < _TOLERANCE or waited > _PATIENCE:
      break
    misses = excess[rows] + room
    toward = _newton(incentives, rows, prior, point, slope, misses, careful)
    move = _corrected(point, toward, in_step=not slack)
    point = point.after(move, min(1, _MAX_LOSS * point.reach(move)))
    if not np.isfinite(point.level):
      break
  return answer


def _corrected(point: _Point, toward: _Direction, in_step: bool) -> _Point:
  """Returns a step's move.

  Args:
    point: Where it starts.
    toward: From `_newton`.
    in_step: Whether violations must fall no faster than primal × dual. That
      keeps the prices bounded, where the constraints leave no interior.
  """
  products = point.primal * point.dual
  move = toward(-products, 1)
  length = min(1, point.reach(move))
  ahead = point.after(move, length)
  goal = (ahead.primal @ ahead.dual / products.sum()) ** 3 * products.mean()
  changes = goal - products - length * move.primal * move.dual
  share = max(0, 1 - goal / products.mean()) if in_step else 1
  move = toward(changes, share)
  for _ in range(_CORRECTORS):
    if (length := point.reach(move)) > 0.7:
      break
    # Aim further, and pull the products that stray there back to the goal.
    ahead = point.after(move, min(1, 1.5 * length + 0.2))
    products = ahead.primal * ahead.dual
    changes += (products.clip(goal / 10, 10 * goal) - products).clip(-10 * goal)
    if point.reach(centred := toward(changes, share)) < length:
      break
    move = centred
  return move


def _newton(
  incentives: incentives_lib.Incentives,
  rows: np.ndarray,
  prior: np.ndarray,
  point: _Point,
  slope: np.ndarray,
  misses: np.ndarray,
  careful: bool,
) -> _Direction:
  """Returns what gives the move that changes primal × dual by given amounts.

  Args:
    incentives: The game.
    rows: The working set, in order.
    prior: The masses without incentives or rewards.
    point: Where the move starts.
    slope: The Lagrangian's gradient, which the move brings to zero.
    misses: Each incentive plus its room, of which it removes a given share.
    careful: As for `solve`.
  """
  size = len(prior)
  masses, room = point.primal[:size], point.primal[size:]
  bounds, prices = point.dual[:size], point.dual[size:]
  weights = 1 / (1 / prior + bounds / masses)
  shares = weights / weights.sum()
  factor = normal_equations.by_qr if careful else normal_equations.by_cholesky
  inverse = factor(incentives, rows, weights, room / prices)

  def toward(changes: np.ndarray, share: float) -> _Point:
    push = weights * (changes[:size] / masses - slope)
    rise, level = np.zeros(len(prices)), 0.0
    # A round balances the masses, and meets the incentives but for rounding.
    for left in reversed(range(4 if careful else 2)):
      surplus = push.sum() + masses.sum() - 1
      push -= shares * surplus
      level += surplus / weights.sum()
      if left:
        unmet = incentives.under(push)[rows] + share * misses
        unmet += (changes[size:] - room * rise) / prices
        more = inverse(unmet)
        rise += more
        more = np.bincount(rows, more, incentives.count)
        push -= weights * incentives.charges(more)
    return _Point(
      np.concatenate([push, (changes[size:] - room * rise) / prices]),
      np.concatenate([(changes[:size] - bounds * push) / masses, rise]),
      level,
    )

  return toward
