"""Ratings on the Elo scale, with intervals for them and for their ranks.

The model is Bradley-Terry's, with a weak normal prior and Firth's correction.
The covariance is a sandwich, whose filling has each entrant's variance from
match to match.
"""

import dataclasses
import functools
import math
import weakref

import numpy as np
import scipy

from open_spiel_alphapsro.estimates import comparisons as comparisons_lib
from open_spiel_alphapsro.estimates import first_seat
from open_spiel_alphapsro.estimates import strengths
from open_spiel_alphapsro.games import entries as entries_lib
from open_spiel_alphapsro.games import results as results_lib

# Points for each unit of log-odds, and the mean rating of the listed entrants.
ELO = 400 / math.log(10)
MEAN = 1500
# An entrant with fewer matches is provisional.
PROVISIONAL = 10

_Z = 1.959964
# The prior takes the variance of the strengths to be within these bounds.
_VARIANCES = 0.75, 9.0
# The information, a quarter for each even match, past which it fades no more.
_MAX_FADING = 100
# The intervals allow for strengths of this many times the estimated variance.
_CAUTION = 2
# Fits that choose the prior.
_ROUNDS = 4
# The prior's precision for the advantage and for a further teammate.
_WEAK = 0.1
# The variance of six even matches, as which the model's own is believed.
_PRIOR_SCATTER = 1.5
# Two entrants are far apart if no chain of so many matches links them.
_CHAIN = 5
# Random solves that give the variances of a large fit, in batches.
_PROBES = 5, 20

_fits: "weakref.WeakKeyDictionary[entries_lib.Entries, Fit]" = (
  weakref.WeakKeyDictionary()
)


@dataclasses.dataclass(frozen=True, eq=False)
class Ratings:
  """The listed entrants' ratings. `Estimate` describes the attributes."""

  ratings: np.ndarray
  rating_interval: np.ndarray
  rank_interval: np.ndarray
  wins: np.ndarray
  draws: np.ndarray
  losses: np.ndarray
  provisional: np.ndarray
  advantage: float | None
  advantage_interval: np.ndarray | None


def can_rate(entries: entries_lib.Entries) -> bool:
  """Whether there are matches, and each tells who did better."""
  weights = entries.weight
  return bool(
    len(weights)
    and np.isfinite(weights).all()
    and not np.isnan(entries.score).any()
  )


def has_scores(entries: entries_lib.Entries) -> bool:
  """Whether the matches are duels, and some wins are wider than others."""
  if entries.win_or_lose or not entries.are_duels:
    return False
  first, second = entries.by_seat(entries.score)
  decisive = first != second
  sizes = np.abs(first[decisive] - second[decisive])
  shares = first.min() >= 0 <= second.min() and np.allclose(
    first + second, 1, atol=0.011
  )
  return bool(len(sizes) and sizes.min() < sizes.max() and not shares)


def linked(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
  """Returns [size] the groups that links between these ids make."""
  links = scipy.sparse.coo_array(
    (np.ones(len(first)), (first, second)), (size, size)
  )
  return scipy.sparse.csgraph.connected_components(links, directed=False)[1]


def groups(entries: entries_lib.Entries) -> np.ndarray:
  """Returns [N] each entrant's group. No match links two groups."""
  same, ids = entries.match[1:] == entries.match[:-1], entries.entrant
  return linked(ids[1:][same], ids[:-1][same], len(entries.names))


def _are_far_apart(
  entries: entries_lib.Entries, logs: np.ndarray, labels: np.ndarray
) -> bool:
  """Whether only a long chain of matches links the best regular to another."""
  played = np.bincount(entries.entrant, entries.weight[entries.match])
  if not len(ids := np.flatnonzero(played >= PROVISIONAL)):
    return False
  best = ids[logs[ids].argmax()]
  reached = np.arange(len(logs)) == best
  for _ in range(_CHAIN):
    met = np.bincount(entries.match, reached[entries.entrant]) > 0
    reached[entries.entrant[met[entries.match]]] = True
    if reached[ids].all():
      return False
  return labels[best] in labels[ids[~reached[ids]]]


class Fit:
  """The strengths of all entrants, in log-odds.

  Attributes:
    comparisons: What they were fitted to.
    effects: [N + 2] the strengths, the advantage, and a teammate's worth.
    hessian: Minus that of the log posterior, at the effects.
    notes: What was assumed.
  """

  def __init__(self, entries: entries_lib.Entries) -> None:
    self._size = size = len(entries.names)
    self._listed = size - entries.hidden
    sides = comparisons_lib.Sides(entries)
    self._records = sides.records()
    favoured, self.notes = first_seat.favoured(sides)
    self.comparisons = pairs = comparisons_lib.Comparisons(sides, favoured)
    labels = groups(entries)
    self._model = strengths.Regression(
      pairs.first - pairs.second, pairs.points, pairs.counts, labels
    )
    self.effects = np.zeros(size + 2)
    prior = np.r_[np.ones(size), _WEAK, _WEAK]
    # Any prior makes a valid fit, so a few rough rounds will do to choose it.
    for _ in range(_ROUNDS):
      self._climb(prior, 0.3)
      prior = self._next_prior()
      self._model.add_draws(self.hessian)
    self._finish(prior, sides)
    if _are_far_apart(entries, self.effects, labels):
      self.notes.append(
        f"No chain of {_CHAIN} matches links the best to some others. Where "
        "entrants meet only their like, the ratings are squeezed together, and "
        "their intervals can be too narrow."
      )
    self._advantage_error: float | None = None
    if favoured.any():
      row = self._model.solve(self.hessian, np.eye(size + 2, 1, -size))
      error = math.sqrt(np.vdot(row, self._filling.times(row)))
      score = self.effects[size] / error
      if entries.first_side or first_seat.is_clear(sides, favoured, score):
        self._advantage_error = error
      else:
        prior[size] = 1e12 * self.hessian.diagonal[size]  # Holds it at zero.
        self._finish(prior, sides)

  def _climb(self, prior: np.ndarray, tolerance: float) -> None:
    self.effects = self._model.mode(prior, self.effects, tolerance)
    self.hessian = self._model.hessian(self.effects, prior)

  def _next_prior(self) -> np.ndarray:
    """Estimates the variance of the strengths, and returns the precisions.

    The prior starts with that variance, and fades as an entrant plays. Where
    entrants meet only their like, even a slight pull on every one of them would
    squeeze the whole scale.
    """
    logs, prior = self.effects[:-2], self.hessian.ridge[:-2]
    whole = (self.hessian.diagonal[:-2] - prior).clip(0)
    own = whole * self.comparisons.credit
    excess = max(logs @ logs - np.sum(own / (own + prior) ** 2), 0)
    variance = (excess + 1) / (np.sum((own / (own + prior)) ** 2) + 1)
    self._variance = float(np.clip(variance, *_VARIANCES))
    fading = (1 + np.minimum(own, _MAX_FADING) / 2) ** 2
    return np.r_[1 / (self._variance * fading) + 1e-9 * whole, _WEAK, _WEAK]

  def _finish(self, prior: np.ndarray, sides: comparisons_lib.Sides) -> None:
    """Finds the effects, and the filling of their sandwich."""
    self._climb(prior, 1e-5)
    variances, size = self.hessian.weights, self._size
    squares = self._model.design.power(2)
    own = variances @ squares
    scatter = self.comparisons.scatter(sides, self.effects, own)
    wanted = own * (scatter + _PRIOR_SCATTER) / (own + _PRIOR_SCATTER)
    # Scales the pairs' variances until each entrant's add up to that.
    squares = squares[:, :size]
    totals = squares.sum(axis=1)
    for _ in range(4):
      ratios = wanted[:size] / (variances @ squares).clip(1e-300)
      means = np.where(totals, squares @ ratios / totals.clip(1), 1)
      variances = variances * means
    # The variance of the prior's pull, were the strengths more widely spread.
    pulls = prior * np.minimum(1, _CAUTION * self._variance * prior)
    pulls[size:] = prior[size:]
    self._filling = strengths.Gram(self._model.design, variances, pulls)

  @functools.cached_property
  def covariance(self) -> np.ndarray:
    """That of the listed strengths less their mean; if large, its diagonal."""
    listed, size, filling = self._listed, len(self.effects), self._filling
    # Only the prior tells how strong one group is beside another.
    levels = math.sqrt(self._variance) * self._model.levels[:, :listed]
    if size <= strengths.MAX_DENSE:
      centring = np.eye(size, listed)
      centring[:listed] -= 1 / listed
      bread = self._model.solve(self.hessian, centring)
      shifts = levels @ centring[:listed]
      return bread.T @ (filling.matrix.toarray() @ bread) + shifts.T @ shifts
    # Each probe is a draw of the error. What that would be if all the other
    # strengths were known has a known variance, and is a control variate.
    rng, diagonal = np.random.default_rng(0), self.hessian.diagonal
    roots = scipy.sparse.vstack(
      [
        scipy.sparse.diags_array(np.sqrt(filling.weights)) @ filling.design,
        scipy.sparse.diags_array(np.sqrt(filling.ridge)),
      ]
    ).T
    batches, width = _PROBES
    rest = np.zeros(listed)

    def draw(root: "scipy.sparse.csc_array") -> np.ndarray:
      bits = rng.integers(2, size=(root.shape[1], width), dtype=np.int8)
      return root @ (2 * bits - 1)

    for _ in range(batches):
      noise = draw(roots)
      errors = self._model.solve(self.hessian, noise)[:listed] + draw(levels.T)
      errors -= errors.mean(axis=0)
      local = (noise / diagonal[:, None])[:listed]
      rest += (errors**2 - local**2).mean(axis=1) / batches
    return (filling.diagonal / diagonal**2)[:listed] + rest.clip(0)

  def ratings(self) -> Ratings:
    """Returns what a leaderboard shows."""
    covariance, listed = self.covariance, self._listed
    logs = self.effects[:listed] - self.effects[:listed].mean()
    variances = covariance if covariance.ndim == 1 else covariance.diagonal()
    reach = _Z * ELO * np.array([-1, 1])
    ratings = MEAN + ELO * logs
    bounds = ratings[:, None] + reach * np.sqrt(variances.clip(0))[:, None]
    pulls = self._model.shrinkage(self.effects, self.hessian)[:listed]
    bounds += ELO * np.sort([pulls - pulls.mean(), np.zeros(listed)], axis=0).T
    records = self._records[:, :listed].round(9)
    if (records == records.round()).all() and records.max() < 2**62:
      records = records.astype(np.int64)
    advantage, interval = None, None
    if self._advantage_error is not None:
      advantage = ELO * float(self.effects[self._size])
      interval = advantage + reach * self._advantage_error
    wins, draws, losses = records
    return Ratings(
      ratings,
      bounds,
      _rank_interval(logs, covariance),
      wins,
      draws,
      losses,
      records.sum(axis=0) < PROVISIONAL - 1e-6,
      advantage,
      interval,
    )


def _rank_interval(logs: np.ndarray, covariance: np.ndarray) -> np.ndarray:
  """Returns [N, 2] the ranks between those clearly better and clearly worse."""
  if covariance.ndim == 2:
    own = covariance.diagonal()
    variances = (np.add.outer(own, own) - 2 * covariance).clip(1e-18)
    ahead = np.subtract.outer(logs, logs) > _Z * np.sqrt(variances)
    return np.c_[1 + ahead.sum(axis=0), len(logs) - ahead.sum(axis=1)]
  # Rivals are grouped by their variance, rounded up by at most a tenth.
  levels = np.ceil(np.log(covariance) / math.log(1.1))
  interval = np.tile([1, len(logs)], (len(logs), 1))
  for level in np.unique(levels):
    rivals = np.sort(logs[levels == level])
    reach = _Z * np.sqrt(covariance + 1.1**level)
    interval[:, 0] += len(rivals) - np.searchsorted(rivals, logs + reach)
    interval[:, 1] -= np.searchsorted(rivals, logs - reach)
  return interval


def fit(entries: entries_lib.Entries) -> Fit:
  """Returns the fit of some entries, which is kept for as long as they are."""
  if entries not in _fits:
    _fits[entries] = Fit(entries)
  return _fits[entries]


def entries_of(results: results_lib.Results) -> entries_lib.Entries | None:
  """Returns the matches of one population, if they can be rated."""
  entries, log = results.entries, results.log
  if entries is None and log is not None and len(results.labels) == 1:
    entries = entries_lib.Entries.of_seats(
      results.labels[0], log.profiles, log.payoffs, log.weights, log.win_or_lose
    )
  return entries if entries is not None and can_rate(entries) else None


def contenders(entries: entries_lib.Entries, most: int) -> np.ndarray:
  """Returns the sorted ids of up to `most` listed entrants that could lead.

  They are taken in turn from the best rated, and from those whose rating could
  be the highest. If the matches do not tell who won, mean scores decide.
  """
  size, listed = len(entries.names), len(entries.names) - entries.hidden
  if can_rate(entries):
    found = Fit(entries)
    values, errors = found.effects, found.hessian.diagonal**-0.5
  else:
    given = np.isfinite(entries.score)
    entrant, score = entries.entrant[given], entries.score[given]
    weight = entries.weight[entries.match[given]]
    counts = np.bincount(entrant, weight, size) + 1
    values = (
      np.bincount(entrant, weight * (score - score.mean()), size) / counts
    )
    errors = score.std() / np.sqrt(counts)
  places = [
    np.argsort(np.argsort(-key[:listed], kind="stable"))
    for key in (values, values + 3 * errors)
  ]
  return np.sort(np.argsort(np.minimum(*places), kind="stable")[:most])
