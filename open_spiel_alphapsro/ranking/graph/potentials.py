"""The closed form of α-Rank in a potential game.

In a potential game, one function of the profile rises by just what any mover
gains. Teams and congestion games have one. Each move then balances its reverse
if the mass is proportional to exp((m - 1) α potential).
"""

from collections.abc import Iterator

import numpy as np
import scipy

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.ranking.graph import lines as lines_lib
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.support import compiled

# Payoffs that miss a potential by more than this share of their size are not
# just rounded, and a long path could add up the misses.
_ROUNDING = 1e-14
# A fitted potential is a good start if its rates are off by so few bits.
_NEAR = 4.0


def stationary(
  tables: tables_lib.Tables, lines: lines_lib.Lines, model: models.Model
) -> np.ndarray | None:
  """Returns the distribution at a finite α, or None without a potential."""
  intensity = (model.m - 1) * (model.alpha or 0.0)
  for potential in _candidates(tables):
    flat = potential.ravel()
    allowed = min(
      errors.ACCURACY / 10 / intensity, _ROUNDING * tables_lib.magnitude(flat)
    )
    if _fits(lines.stream, lines.values, flat, allowed):
      weights = np.exp(intensity * (flat - flat.max()))
      return weights / weights.sum()
  return None


def estimate(
  tables: tables_lib.Tables, model: models.Model
) -> np.ndarray | None:
  """Returns [N] base-2 logarithms of the masses, if a potential nearly fits.

  The potential is fitted by least squares. Each line is a complete graph, so a
  Fourier transform makes the normal equations diagonal.
  """
  shape, bits = tables[0].shape, (model.m - 1) * (model.alpha or 0) / np.log(2)
  gains = [t - t.mean(k, float, keepdims=True) for k, t in enumerate(tables)]
  spectrum = scipy.fft.rfftn(sum(gains[1:], gains[0]))
  varying = sum(
    np.sign(axis) for axis in np.indices(spectrum.shape, sparse=True)
  )
  fit = scipy.fft.irfftn(spectrum / np.maximum(varying, 1), shape)
  misses = (g - fit + fit.mean(k, keepdims=True) for k, g in enumerate(gains))
  is_near = bits * max(miss.std() for miss in misses) < _NEAR
  return bits * fit.ravel() if bits and is_near else None


def _candidates(tables: tables_lib.Tables) -> Iterator[np.ndarray]:
  """Yields a team's payoff; then the summed gains on the way from profile 0."""
  yield np.array(tables[0], np.float64)
  total = np.zeros(())
  for k, table in enumerate(tables):
    own = table.reshape(*table.shape[: k + 1], -1)[..., 0].astype(np.float64)
    total = total[..., None] + (own - own[..., :1])
  yield total + tables[0].flat[0]


@compiled.kernel
def _fits(
  stream: np.ndarray, values: np.ndarray, potential: np.ndarray, allowed: float
) -> bool:
  """Whether payoff and potential rise alike on every line."""
  payoff = level = 0.0
  for i in range(len(stream)):
    here = potential[stream[i] & lines_lib.ID]
    if stream[i] & lines_lib.START:
      payoff, level = values[i], here
    elif abs((values[i] - payoff) - (here - level)) > allowed:
      return False
  return True
