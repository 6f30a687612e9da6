"""95% intervals for the mean of samples that may be few, skewed or constant."""

from collections.abc import Iterable

import numpy as np
from scipy import special

_TAIL = 0.025
_DRAWS = 4000
_LEVELS = 2000


def _grouped(samples: np.ndarray) -> Iterable[tuple[float, int]]:
  """Returns values with their counts. Of very many, the closest are merged."""
  values, counts = np.unique(samples, return_counts=True)
  if len(values) <= _LEVELS:
    return zip(values, counts)
  counts, _ = np.histogram(samples, _LEVELS)
  sums, _ = np.histogram(samples, _LEVELS, weights=samples)
  return zip(sums[counts > 0] / counts[counts > 0], counts[counts > 0])


def bounded(
  samples: np.ndarray, least: float, most: float, rng: np.random.Generator
) -> tuple[float, float]:
  """Returns an interval for the mean of a variable with a known range.

  Each end is a quantile of the Bayesian bootstrap, with one more sample at that
  end of the range to stand for what was never seen. For a variable that takes
  only the two extremes, that is the Clopper-Pearson interval.

  Args:
    samples: [N] independent values.
    least: The least value possible.
    most: The greatest.
    rng: Draws the bootstrap's weights.
  """
  unseen = rng.standard_exponential(_DRAWS)
  weights, totals = unseen.copy(), np.zeros(_DRAWS)
  for value, count in _grouped(samples):
    drawn = rng.standard_gamma(count, _DRAWS)
    weights += drawn
    totals += value * drawn
  low = np.quantile((totals + least * unseen) / weights, _TAIL)
  high = np.quantile((totals + most * unseen) / weights, 1 - _TAIL)
  mean = samples.mean()  # The clips undo rounding.
  return float(np.clip(low, least, mean)), float(np.clip(high, mean, most))


def student(samples: np.ndarray) -> tuple[float, float]:
  """Returns Student's interval for the mean of at least two samples."""
  count, mean = len(samples), samples.mean()
  error = samples.std(ddof=1) / np.sqrt(count)
  half = special.stdtrit(count - 1, 1 - _TAIL) * error
  return float(mean - half), float(mean + half)
