"""What the results of some cells say, and how much a cell's value may vary.

A cell's value is a sum of effects, plus a normal term of its own. That term is
integrated out here, cell by cell. A likelihood also holds the prior of the two
deviations, as functions of a point of the lattice. Axis 1 of that point is zero
where cells have no terms of their own.
"""

import functools
import math
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from open_spiel_alphapsro.estimates import designs
from open_spiel_alphapsro.estimates import variances as variances_lib
from open_spiel_alphapsro.support import compiled

# Terms of a smaller deviation are so nearly normal that three nodes will do.
_NARROW = 0.3

# Up to this share of its prior mean, the terms' deviation has an even lattice.
_EVEN = 0.3
# Repeats from which the noise is known well enough to be taken as given.
_ENOUGH_REPEATS = 30
# How many matches the share of draws in all cells counts for, beside a cell's.
_POOLED_MATCHES = 20
_LEAST_VARIANCE = 1e-8


class Deviations(NamedTuple):
  """The standard deviations of the effects, the cells' terms and the noise."""

  effect: float
  term: float
  noise: float = 0.0


class Evidence(NamedTuple):
  """A log likelihood, and [C] its slope and minus its curvature by cell."""

  log: float
  slopes: np.ndarray
  precisions: np.ndarray


class Likelihood(Protocol):
  """The results of the cells that have any.

  Attributes:
    start: The lattice's first point, in steps.
    steps: The lattice's coarsest steps.
    density_without_terms: The prior's density along axis 1, at zero.
    exact: [C] the value of each cell that has no noise, and NaN for the others.
    effect_scales: Each effect's prior deviation, as a multiple of the usual.
    overdispersion: [C] by how much the variance of each cell's mean exceeds
      the one that it is weighted by.
  """

  start: tuple[int, ...]
  steps: tuple[float, ...]
  density_without_terms: float
  exact: np.ndarray
  effect_scales: np.ndarray | float
  overdispersion: np.ndarray | float

  def prior(self, point: np.ndarray) -> tuple[Deviations, float]:
    """Returns a point's deviations, and its log density before the means."""

  def evidence(self, sums: np.ndarray, deviations: Deviations) -> Evidence:
    """Returns the likelihood, given each cell's sum of effects."""

  def payoffs(
    self, values: np.ndarray, variances: np.ndarray | None = None
  ) -> np.ndarray:
    """Returns the payoffs of values, or the mean payoffs of normal values."""

  def fall_to_zero(self, values: np.ndarray) -> np.ndarray | None:
    """Returns [C] the log likelihood of values less that of zeros.

    Returns None if the likelihood is normal, and so needs no correction.
    """


def _term_prior(position: float, mean: float) -> tuple[float, float]:
  """Returns the terms' deviation, and the log of its exponential prior.

  The lattice is even near zero, and geometric further out.
  """
  term = _EVEN * mean * math.sinh(position)
  log = math.log(_EVEN * math.cosh(position)) - term / mean
  return term, log if position >= 0 else -math.inf


class WinOrLose:
  """Points out of matches. A cell's value is the log-odds of a win."""

  start: tuple[int, ...] = (0, 2)
  steps: tuple[float, ...] = (0.8, 0.6)
  density_without_terms = _EVEN
  effect_scales: np.ndarray | float = 1.0
  overdispersion: np.ndarray | float = 0.0

  def __init__(
    self,
    points: np.ndarray,
    counts: np.ndarray,
    draws: np.ndarray | float,
    offsets: np.ndarray | float = 0.0,
  ) -> None:
    """Takes each cell's results.

    Args:
      points: [C] its wins, plus half its draws.
      counts: [C] its matches.
      draws: [C] its draws.
      offsets: [C] what the circumstances of its matches add to the log-odds.
    """
    # A draw is half a point. It varies less than a win or a loss does.
    pooled = _POOLED_MATCHES * np.sum(draws) / (counts.sum() + 2)
    spread = 1 - (draws + pooled) / (counts + _POOLED_MATCHES)
    self._points, self._counts = points / spread, counts / spread
    self._offsets = offsets
    self.exact = np.full(len(counts), np.nan)

  def prior(self, point: np.ndarray) -> tuple[Deviations, float]:
    term, log = _term_prior(point[1], 1.0)
    # Terms flatten the odds that the effects give. Undoing that here keeps the
    # two axes of the lattice nearly independent.
    effect = math.exp(point[0]) * math.sqrt(1 + 0.35 * term**2)
    return Deviations(effect, term), log - point[0] ** 2 / 2

  def evidence(self, sums: np.ndarray, deviations: Deviations) -> Evidence:
    slopes, precisions = np.empty((2, len(sums)))
    sums = sums + self._offsets

    def integrate(low: int, high: int) -> float:
      cells = slice(low, high)
      return _integrate(
        *_quadrature(3 if deviations.term < _NARROW else 9),
        self._points[cells],
        self._counts[cells],
        sums[cells],
        deviations.term,
        slopes[cells],
        precisions[cells],
      )

    logs = compiled.map_ranges(integrate, 0, len(sums), 300 * len(sums))
    return Evidence(sum(logs), slopes, precisions)

  def payoffs(
    self, values: np.ndarray, variances: np.ndarray | None = None
  ) -> np.ndarray:
    if variances is not None:  # MacKay's approximation.
      values = values / np.sqrt(1 + np.pi / 8 * variances)
    return scipy.special.expit(values)

  def fall_to_zero(self, values: np.ndarray) -> np.ndarray:
    softplus = np.logaddexp(0, values + self._offsets)
    softplus -= np.logaddexp(0, self._offsets)
    return self._points * values - self._counts * softplus


@functools.cache
def _quadrature(count: int) -> tuple[np.ndarray, np.ndarray]:
  """Returns Gauss-Hermite nodes, and their log weights for a flat density."""
  nodes, weights = np.polynomial.hermite_e.hermegauss(count)
  return nodes, np.log(weights / weights.sum()) + nodes**2 / 2


@compiled.kernel
def _log_chance(points: float, count: float, odds: float) -> float:
  softplus = max(odds, 0.0) + math.log1p(math.exp(-abs(odds)))
  return points * odds - count * softplus


@compiled.kernel
def _win_chance(odds: float) -> float:
  return 1 / (1 + math.exp(-max(odds, -700.0)))


@compiled.kernel
def _likeliest_term(
  points: float, count: float, odds: float, variance: float
) -> tuple[float, float]:
  """Returns the mode of a cell's term, and the curvature there."""
  low, high, term = variance * (points - count), variance * points, 0.0
  for _ in range(100):  # Newton's method, kept within a bracket.
    chance = _win_chance(odds + term)
    slope = points - count * chance - term / variance
    curvature = count * chance * (1 - chance) + 1 / variance
    if slope**2 < 1e-10 * curvature:
      break
    low, high = (term, high) if slope > 0 else (low, term)
    step = slope / curvature
    bisect = abs(step) > 2 or not low <= term + step <= high
    term = (low + high) / 2 if bisect else term + step
  return term, curvature


@compiled.kernel
def _integrate(
  nodes: np.ndarray,
  log_weights: np.ndarray,
  points: np.ndarray,
  counts: np.ndarray,
  sums: np.ndarray,
  deviation: float,
  slopes: np.ndarray,
  precisions: np.ndarray,
) -> float:
  """Integrates each cell's term by Gauss-Hermite quadrature about its mode."""
  total, variance = 0.0, deviation**2
  for c in range(len(sums)):
    won, count, odds = points[c], counts[c], sums[c]
    if variance == 0:
      chance = _win_chance(odds)
      total += _log_chance(won, count, odds)
      slopes[c] = won - count * chance
      precisions[c] = count * chance * (1 - chance)
      continue
    mode, curvature = _likeliest_term(won, count, odds, variance)
    width = 1 / math.sqrt(curvature)
    peak = _log_chance(won, count, odds + mode) - mode**2 / (2 * variance)
    mass = first = second = 0.0
    for node, log_weight in zip(nodes, log_weights):
      term = mode + width * node
      log = peak
      if node:
        log = _log_chance(won, count, odds + term) - term**2 / (2 * variance)
      weight = math.exp(log - peak + log_weight)
      mass += weight
      first += weight * node
      second += weight * node**2
    first /= mass
    spread = width**2 * (second / mass - first**2)
    total += peak + math.log(mass * width / deviation)
    slopes[c] = (mode + width * first) / variance
    precisions[c] = max(1 - spread / variance, 0.0) / variance
  return total


class RealValued:
  """Means of noisy payoffs. A cell's value is its payoff, standardised."""

  def __init__(
    self, design: designs.Design, cells: variances_lib.Cells, centred: bool
  ) -> None:
    """Takes each cell's results.

    Args:
      design: The effects of the cells.
      cells: Their results.
      centred: Whether zero is the middle of the payoffs, as it is for margins.
    """
    means, counts, squares, _ = cells
    noisy = np.isfinite(counts)
    repeats = np.where(noisy, np.maximum(counts - 1, 0), 0)
    self._repeats = float(repeats.sum())
    self._centre = 0.0 if centred or not len(means) else float(means.mean())
    self.effect_scales: np.ndarray | float
    ratios, cautious, self.effect_scales = variances_lib.by_effect(
      design, cells._replace(means=means - self._centre)
    )
    sizes = (means - self._centre) ** 2 + squares / counts
    size = np.average(sizes, weights=1 / ratios) if len(means) else 0.0
    self._scale = math.sqrt(size) or 1.0
    self._means = (means - self._centre) / self._scale
    self._weights, squares = counts / cautious, squares / self._scale**2
    self._squares = float(np.sum(squares / ratios))
    self._variances: np.ndarray | None = None
    self.overdispersion: np.ndarray | float = 0.0
    self.start: tuple[int, ...] = (0, 2, 0)
    self.steps: tuple[float, ...] = (0.8, math.pi / 13, 0.8)
    self.density_without_terms = 2 / math.pi
    self.exact = np.where(noisy, np.nan, self._means)
    if self._repeats >= _ENOUGH_REPEATS or not noisy.any():
      noise = cautious * self._squares / (self._repeats or 1)
      own = variances_lib.shrunk(squares, repeats, noise)
      self.overdispersion = np.maximum(own - noise, 0) / counts
      self.exact = np.where(noise / counts > 1e-24, np.nan, self._means)
      self._variances = np.maximum(noise / counts, _LEAST_VARIANCE)
      self.start, self.steps = (0, 2), (0.8, 0.6)
      self.density_without_terms = _EVEN

  def prior(self, point: np.ndarray) -> tuple[Deviations, float]:
    effect, log = 0.5 * math.exp(point[0]), -(point[0] ** 2) / 2
    if self._variances is not None:
      term, term_log = _term_prior(point[1], 0.5)
      return Deviations(effect, term), log + term_log
    # Few repeats can hardly tell a cell's own term from noise. So one axis is
    # their size together, and one the angle that splits it between them.
    size, angle = 0.6 * math.exp(point[2]), point[1]
    if not 0 <= angle < math.pi / 2 - 1e-9:
      return Deviations(effect, 0.0), -math.inf
    noise = size * math.cos(angle)
    log += math.log(2 / math.pi) - point[2] ** 2 / 4
    log -= self._repeats * math.log(noise) + self._squares / (2 * noise**2)
    return Deviations(effect, size * math.sin(angle), noise), log

  def evidence(self, sums: np.ndarray, deviations: Deviations) -> Evidence:
    noise = self._variances
    if noise is None:
      noise = np.maximum(deviations.noise**2 / self._weights, _LEAST_VARIANCE)
    precisions = 1 / (noise + deviations.term**2)
    errors = self._means - sums
    log = (np.log(precisions).sum() - precisions @ errors**2) / 2
    return Evidence(float(log), precisions * errors, precisions)

  def payoffs(
    self, values: np.ndarray, variances: np.ndarray | None = None
  ) -> np.ndarray:
    return self._centre + self._scale * values

  def fall_to_zero(self, values: np.ndarray) -> None:
    return None
