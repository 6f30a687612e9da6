"""The posterior of a table whose pairs follow the ratings' strengths.

Those allow for teammates, for the size of a field, and for matches against
entrants outside the table. A pair that met also has a term of its own, which
makes cycles: it is what the pair's results leave once the strengths are known.
"""

from collections.abc import Iterator
import functools

import numpy as np
import scipy

from open_spiel_alphapsro.estimates import effects
from open_spiel_alphapsro.estimates import likelihoods
from open_spiel_alphapsro.estimates import posterior
from open_spiel_alphapsro.estimates import ratings
from open_spiel_alphapsro.estimates import worth as worth_lib

# The deviations of the terms that are weighed, and their prior: none with
# probability 1/4, as in `effects`, and otherwise exponential.
_DEVIATIONS = np.r_[0, np.geomspace(0.05, 6.4, 15)]
_DENSITIES = _DEVIATIONS * np.exp(-_DEVIATIONS)
_PRIOR = np.where(_DEVIATIONS, 0.75 * _DENSITIES / _DENSITIES.sum(), 0.25)


class Rated(posterior.Posterior):
  """Each entrant's chance against each other, with all else equal."""

  def __init__(
    self, fit: ratings.Fit, size: int, middle: float = 0.5, span: float = 1.0
  ) -> None:
    """Takes the fit, and the table's size.

    Args:
      fit: The strengths of all entrants.
      size: How many of the first are in the table.
      middle: The payoff of an even pair.
      span: What a sure win pays more than a sure loss.
    """
    self._middle, self._span = middle, span
    self._logs, covariance = fit.effects[:size], fit.covariance
    if covariance.ndim == 1:
      self._covariance = np.diag(covariance[:size])
      self._root = scipy.sparse.diags_array(np.sqrt(covariance[:size]))
    else:
      self._covariance = covariance[:size, :size]
      values, vectors = np.linalg.eigh(self._covariance)
      self._root = vectors * np.sqrt(values.clip(0))
    pairs = fit.comparisons
    first, second = pairs.first[:, :size].T.tocsr(), pairs.second[:, :size]

    def by_pair(ahead: np.ndarray, behind: np.ndarray) -> np.ndarray:
      """Adds up values of the first line-up and of the second, by entrants."""
      tables = (first @ second.multiply(x[:, None]) for x in (ahead, behind))
      return (next(tables) + next(tables).T).toarray()

    counts = by_pair(pairs.counts, pairs.counts)
    self._met = np.nonzero(np.triu(counts, 1))
    odds = fit.hessian.design @ fit.effects
    wins, losses = (
      pairs.counts * scipy.special.expit(x) for x in (odds, -odds)
    )
    expected = by_pair(wins, losses).clip(1e-300)
    likelihood = likelihoods.WinOrLose(
      by_pair(pairs.points, pairs.counts - pairs.points)[self._met],
      counts[self._met],
      0.0,
      np.log(expected[self._met]) - np.log(expected.T[self._met]),
    )
    zeros, logs = np.zeros(len(self._met[0])), []
    self._evidence = functools.partial(likelihood.evidence, zeros)
    for deviation in _DEVIATIONS:
      logs.append(self._evidence(likelihoods.Deviations(0, deviation)).log)
      if logs[-1] < max(logs) - 20:
        break
    weights = scipy.special.softmax(logs + np.log(_PRIOR[: len(logs)]))
    self._shares = effects.spread(weights, 100, 0.5) / 100

  def _component(self, index: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns the log-odds, and how far they follow the strengths' errors."""
    deviation = _DEVIATIONS[index]
    _, slopes, precisions = self._evidence(likelihoods.Deviations(0, deviation))
    odds = np.subtract.outer(self._logs, self._logs)
    odds[self._met] += deviation**2 * slopes
    follows = np.ones(odds.shape)
    follows[self._met] -= np.minimum(deviation**2 * precisions, 1)
    return odds, follows

  def _table(self, odds: np.ndarray) -> np.ndarray:
    """Returns the payoffs, given the log-odds above the diagonal."""
    margins = np.triu(np.tanh(odds / 2), 1) * (self._span / 2)
    return self._middle + (margins - margins.T)

  @functools.cached_property
  def _moments(self) -> tuple[np.ndarray, np.ndarray]:
    """The mean payoffs, and the probability that the row loses."""
    own = self._covariance.diagonal()
    shared = (np.add.outer(own, own) - 2 * self._covariance).clip(1e-18)
    table, losing = np.zeros((2, *shared.shape))
    for index in np.flatnonzero(self._shares).tolist():
      share, (odds, follows) = self._shares[index], self._component(index)
      variances = follows * (follows * shared + _DEVIATIONS[index] ** 2)
      # MacKay's approximation.
      table += share * self._table(odds / np.sqrt(1 + np.pi / 8 * variances))
      losing += share * scipy.special.ndtr(-odds / variances.clip(1e-18) ** 0.5)
    return table, losing

  @property
  def mean(self) -> list[np.ndarray]:
    return [self._moments[0]]

  def draws(
    self, count: int, rng: np.random.Generator
  ) -> Iterator[list[posterior.Draw]]:
    counts = effects.spread(self._shares, count, rng.random())
    for index in np.flatnonzero(counts).tolist():
      odds, follows = self._component(index)
      widths = _DEVIATIONS[index] * np.sqrt(follows) if index else None
      draw = functools.partial(self._draw, odds, follows, widths)
      yield [functools.partial(draw, each) for each in rng.spawn(counts[index])]

  def _draw(
    self,
    odds: np.ndarray,
    follows: np.ndarray,
    widths: np.ndarray | None,
    rng: np.random.Generator,
  ) -> list[np.ndarray]:
    errors = self._root @ rng.standard_normal(len(odds))
    odds = odds + follows * np.subtract.outer(errors, errors)
    if widths is not None:
      odds += widths * rng.standard_normal(odds.shape, np.float32)
    return [self._table(odds)]

  def worth(self, pi: np.ndarray) -> np.ndarray:
    losing = self._moments[1]
    return worth_lib.of_pairs(np.minimum(losing, 1 - losing).clip(0), pi)
