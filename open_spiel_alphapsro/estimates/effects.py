"""The posterior of cells whose values are sums of effects, plus a term each.

For a pair of entrants the effects are their strengths, and the term is what
makes cycles. Effects and terms are normal. Given their two deviations, the
effects get a Laplace approximation, and the deviations are integrated over.
"""

from collections.abc import Iterator
import functools
from typing import NamedTuple

import numpy as np
import scipy

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.estimates import designs
from open_spiel_alphapsro.estimates import lattice
from open_spiel_alphapsro.estimates import likelihoods
from open_spiel_alphapsro.support import compiled

# The prior probability that the effects explain everything: no cycles at all.
_NO_TERMS = 0.25
# The lattice is thinned to this many equal shares.
_SHARES = 200


class Moments(NamedTuple):
  """[C] arrays that sum up each cell's posterior.

  Attributes:
    means: The mean of its value.
    variances: The variance of its value.
    doubts: The probability that its value has not the sign of the mean.
    payoffs: The mean of its payoff.
  """

  means: np.ndarray
  variances: np.ndarray
  doubts: np.ndarray
  payoffs: np.ndarray


class _Peak(NamedTuple):
  """The likeliest effects at one point of the lattice."""

  deviations: likelihoods.Deviations
  effects: np.ndarray
  evidence: likelihoods.Evidence
  factor: np.ndarray  # The upper Cholesky factor of the effects' precision.


class Component:
  """The posterior of all cells at one point of the lattice.

  It is normal, but for one thing. A record such as 30-0 allows any large odds
  and rules out even ones, which no normal can say. So where the likelihood
  falls faster towards zero than the normal does, that side is narrowed.

  Attributes:
    means: [C] the centre of each cell's value.
  """

  def __init__(self, model: "Model", peak: _Peak) -> None:
    self._design, self._factor = model.design, peak.factor
    variance, seen = peak.deviations.term**2, model.seen
    _, slopes, precisions = peak.evidence
    self.means = model.design.sums(peak.effects)
    self.means[seen] += variance * slopes
    # How much of a change in its effects a cell follows.
    self._follows = np.ones(len(self.means))
    self._follows[seen] -= np.minimum(variance * precisions, 1)
    exact = ~np.isnan(model.likelihood.exact)
    self.means[seen[exact]] = model.likelihood.exact[exact]
    self._follows[seen[exact]] = 0
    self._widths = None
    if variance:
      variances = variance * self._follows
      own_share = 1 - self._follows[seen]
      variances[seen] += own_share**2 * model.likelihood.overdispersion
      self._widths = np.sqrt(variances)
    self._narrowing = np.ones(len(self.means))
    means, follows = self.means[seen], self._follows[seen]
    if (fall := model.likelihood.fall_to_zero(means)) is not None:
      # Squared standard scores of zero: by the normal, and with the likelihood
      # in place of its normal stand-in.
      normal = means**2 / self._variances(model.seen_design, seen).clip(1e-300)
      stand_in = precisions / follows.clip(1e-300) * means**2
      true = normal + 2 * (fall - slopes * means) - stand_in
      steeper = true > np.maximum(normal, 1)
      self._narrowing[seen[steeper]] = np.sqrt(normal[steeper] / true[steeper])

  @functools.cached_property
  def _covariance(self) -> np.ndarray:
    upper, _ = scipy.linalg.lapack.dpotri(self._factor)
    return upper + np.triu(upper, 1).T

  def _variances(
    self, design: designs.Design, cells: np.ndarray | slice
  ) -> np.ndarray:
    terms = 0.0 if self._widths is None else self._widths[cells] ** 2
    shared = design.variances(self._covariance)
    return self._follows[cells] ** 2 * shared + terms

  def spreads(self) -> tuple[np.ndarray, np.ndarray]:
    """Returns [C] the variances, and the probabilities of a negative value."""
    variances = self._variances(self._design, slice(None))
    scores = self.means / np.sqrt(variances).clip(1e-150)
    return variances, scipy.special.ndtr(-scores / self._narrowing)

  def draw(self, rng: np.random.Generator) -> np.ndarray:
    """Returns [C] values."""
    normals = rng.standard_normal(self._design.size)
    shifts, _ = scipy.linalg.lapack.dtrtrs(self._factor, normals)
    changes = self._follows * self._design.sums(shifts)
    if self._widths is not None:
      changes += self._widths * rng.standard_normal(len(changes), np.float32)
    return _moved(self.means, changes, self._narrowing)


@compiled.kernel
def _moved(
  means: np.ndarray, changes: np.ndarray, narrowing: np.ndarray
) -> np.ndarray:
  """Adds the changes to the means, narrowed where they lead towards zero."""
  for c, change in enumerate(changes):
    inwards = change * means[c] < 0
    changes[c] = means[c] + change * (1 + inwards * (narrowing[c] - 1))
  return changes


class Model:
  """A posterior, as a mixture of normal components.

  Attributes:
    design: All cells.
    seen: The cells that have results, in the likelihood's order.
    seen_design: Those cells alone.
    likelihood: Their results.
    shares: [P] the weight of each component.
  """

  def __init__(
    self,
    design: designs.Design,
    seen: np.ndarray,
    likelihood: likelihoods.Likelihood,
    rough: bool = False,
  ) -> None:
    """Fits the model. A `rough` one takes just the likeliest deviations."""
    self.design, self.seen, self.likelihood = design, seen, likelihood
    self.seen_design = design.of_cells(seen)
    self._modes: dict[tuple[float, ...], np.ndarray] = {}
    points, logs, steps = lattice.explore(
      self._log_density, likelihood.start, likelihood.steps, rough
    )
    weights = scipy.special.softmax(logs)
    # A point on the edge has half a step of the smooth prior, and the atom.
    one_step = (1 - _NO_TERMS) * likelihood.density_without_terms * steps[1]
    weights[points[:, 1] == 0] *= 0.5 + _NO_TERMS / one_step
    counts = spread(weights, _SHARES, 0.5)
    self._points, self.shares = points[counts > 0], counts[counts > 0] / _SHARES

  def _log_density(self, point: np.ndarray) -> float:
    _, prior = self.likelihood.prior(point)
    if prior == -np.inf:
      return prior
    deviations, effects, evidence, factor = self._peak(point)
    scales = deviations.effect * self.likelihood.effect_scales
    return float(
      prior
      + evidence.log
      - np.sum((effects / scales) ** 2) / 2
      - np.log(scales * factor.diagonal()).sum()
    )

  def _peak(self, point: np.ndarray) -> _Peak:
    """Runs Newton's method, from the peak of the nearest point so far."""
    deviations, _ = self.likelihood.prior(point)
    precision = (deviations.effect * self.likelihood.effect_scales) ** -2
    design = self.seen_design
    effects = np.zeros(design.size)
    if self._modes:
      known = list(self._modes)
      nearest = known[np.abs(np.subtract(known, point)).sum(axis=1).argmin()]
      effects = self._modes[nearest]

    def weigh(
      effects: np.ndarray,
    ) -> tuple[likelihoods.Evidence, float, np.ndarray]:
      evidence = self.likelihood.evidence(design.sums(effects), deviations)
      height = evidence.log - (precision * effects) @ effects / 2
      gradient = design.gradient(evidence.slopes) - precision * effects
      return evidence, height, gradient

    evidence, height, gradient = weigh(effects)
    for _ in range(100):
      hessian = design.hessian(evidence.precisions)
      hessian.flat[:: design.size + 1] += precision
      factor = scipy.linalg.cholesky(
        hessian.T, overwrite_a=True, check_finite=False
      )
      step, _ = scipy.linalg.lapack.dpotrs(factor, gradient)
      rise = gradient @ step
      if rise < 1e-3:  # The step is a thirtieth of a standard deviation.
        self._modes.setdefault(tuple(point), effects)
        return _Peak(deviations, effects, evidence, factor)
      # Quadrature makes the height a little rough. So it may fall a little, and
      # the slope tells whether a step went too far.
      floor = height - 0.5 - 1e-3 * abs(height)
      for length in 0.5 ** np.arange(30):
        evidence, height, gradient = weigh(effects + length * step)
        if height >= floor and gradient @ step > -rise / 2:
          break
      effects = effects + length * step
    raise errors.ConvergenceError("The entrants' strengths did not converge.")

  def component(self, index: int) -> Component:
    return Component(self, self._peak(self._points[index]))

  def components(
    self, count: int, rng: np.random.Generator
  ) -> Iterator[tuple[Component, int]]:
    """Shares out some draws: yields components, and each one's number."""
    counts = spread(self.shares, count, rng.random())
    # Shuffled, so that the components of several models meet at random.
    for index in rng.permutation(np.flatnonzero(counts)):
      yield self.component(int(index)), int(counts[index])

  @functools.cached_property
  def moments(self) -> Moments:
    cells = self.design.indices.shape[1]
    means, squares, negative, payoffs = np.zeros((4, cells))
    for index, share in enumerate(self.shares):
      component = self.component(index)
      variances, below_zero = component.spreads()
      means += share * component.means
      squares += share * (variances + component.means**2)
      negative += share * below_zero
      payoffs += share * self.likelihood.payoffs(component.means, variances)
    variances = np.maximum(squares - means**2, 0)
    doubts = np.minimum(negative, 1 - negative).clip(0) * (variances > 1e-14)
    return Moments(means, variances, doubts, payoffs)


def spread(weights: np.ndarray, count: int, offset: float) -> np.ndarray:
  """Returns whole numbers that add up to `count`, in proportion to weights."""
  totals = np.cumsum(weights)
  marks = np.floor(totals / totals[-1] * count + offset).astype(int)
  return np.diff(np.minimum(marks, count), prepend=0)
