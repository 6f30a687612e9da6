"""The posterior of a game's payoff tables, given its results.

The tables are a function of one or more independent models of `effects`. Which
ones depends on whether the players share a population, and on which payoffs
move together.
"""

import abc
from collections.abc import Callable, Iterator, Sequence
import contextlib
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.estimates import designs
from open_spiel_alphapsro.estimates import effects
from open_spiel_alphapsro.estimates import first_seat
from open_spiel_alphapsro.estimates import likelihoods
from open_spiel_alphapsro.estimates import variances as variances_lib
from open_spiel_alphapsro.estimates import worth as worth_lib
from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.support import compiled
from open_spiel_alphapsro.support import memory

MAX_ENTRANTS = 5000
MAX_PROFILES = 200_000

# After this many draws and no other result, a pair is as likely as not tied.
_DRAWS_OF_A_TIE = 100
# So many pairs leave no doubt about how much the chance of a draw varies.
_MANY_PAIRS = 2000

# Makes one draw of the tables. It may be called on any thread.
Draw = Callable[[], list[np.ndarray]]


class _Scale(NamedTuple):
  """A payoff as `offset + factor * x`."""

  offset: float = 0.0
  factor: float = 1.0

  def __call__(self, x: np.ndarray) -> np.ndarray:
    return self.offset + self.factor * x


def _fit(
  design: designs.Design,
  cells: np.ndarray,
  payoffs: np.ndarray,
  weights: np.ndarray,
  win_or_lose: bool,
  centred: bool = False,
  offsets: np.ndarray | float = 0.0,
  rough: bool = False,
) -> effects.Model:
  """Returns the posterior of some cells.

  Args:
    design: All cells.
    cells: [R] the cell of each result.
    payoffs: [R] its payoff.
    weights: [R] how many matches it stands for; infinite if it is exact.
    win_or_lose: Whether the payoffs are shares of one point.
    centred: Whether zero is the middle of the payoffs.
    offsets: [R] what is known to add to each payoff, or to its log-odds.
    rough: As for `effects.Model`.
  """
  has_results = np.bincount(cells, minlength=1) > 0
  seen, groups = (
    np.flatnonzero(has_results),
    (np.cumsum(has_results) - 1)[cells],
  )
  exact = np.isinf(weights)
  weights = np.where(exact, 1.0, weights)

  def totals(values: np.ndarray | float) -> np.ndarray:
    return np.bincount(groups, weights * values, len(seen)).astype(np.float64)

  counts = totals(1.0)
  likelihood: likelihoods.Likelihood
  if win_or_lose:
    likelihood = likelihoods.WinOrLose(
      totals(payoffs), counts, totals(_drawn(payoffs)), totals(offsets) / counts
    )
  else:
    payoffs = payoffs - offsets
    means = totals(payoffs) / counts
    errors_, peaks = (payoffs - means[groups]) ** 2, np.zeros(len(seen))
    np.maximum.at(peaks, groups, errors_)
    squares = totals(errors_)
    squares[squares <= 1e-26 * counts * means**2] = 0  # Rounding.
    counts[groups[exact]] = np.inf
    summary = variances_lib.Cells(means, counts, squares, peaks)
    likelihood = likelihoods.RealValued(design.of_cells(seen), summary, centred)
  return effects.Model(design, seen, likelihood, rough)


def _drawn(points: np.ndarray) -> np.ndarray:
  """Returns a mask of the results that are draws.

  A mean of 1/2 over several matches need not be draws, but `Matches` cannot
  tell. It is taken for draws only where all rows are plain outcomes.
  """
  plain = np.isin(points, (0, 0.5, 1)).all() and (points != 0.5).any()
  return plain & (points == 0.5)


def _outcome_scale(
  payoffs: np.ndarray, log: results_lib.Matches
) -> _Scale | None:
  """Returns how points give these payoffs, if they are plain outcomes."""
  if log.win_or_lose:
    return _Scale()
  if np.isfinite(log.weights).all():
    for scale in _Scale(), _Scale(-1.0, 2.0):
      if np.isin(payoffs, scale(np.array([0, 0.5, 1]))).all():
        return scale
  return None


def _constant(values: np.ndarray) -> float | None:
  """Returns the one value of an array, up to rounding, if it has just one."""
  if len(values) and np.ptp(values) <= 1e-9 * max(1.0, np.abs(values).max()):
    return float(values.mean())
  return None


@compiled.kernel
def _square(cells: np.ndarray, size: int, sign: int) -> np.ndarray:
  """Returns cells above a diagonal of zeros, and `sign` times them below it."""
  table, cell = np.zeros((size, size)), 0
  for i in range(size):
    for j in range(i + 1, size):
      table[i, j], table[j, i] = cells[cell], sign * cells[cell]
      cell += 1
  return table


class Posterior(abc.ABC):
  """Payoff tables, with their uncertainty.

  Attributes:
    notes: What was assumed about the results.
  """

  notes: Sequence[str] = ()

  @property
  @abc.abstractmethod
  def mean(self) -> list[np.ndarray]:
    """The mean of the tables."""

  @abc.abstractmethod
  def draws(self, count: int, rng: np.random.Generator) -> Iterator[list[Draw]]:
    """Yields `count` draws, in batches that fit in memory."""

  def ordinal_draws(
    self, count: int, rng: np.random.Generator
  ) -> Iterator[list[Draw]]:
    """Yields draws that need only be right about who beats whom."""
    return self.draws(count, rng)

  @abc.abstractmethod
  def worth(self, pi: np.ndarray) -> np.ndarray:
    """Returns a table of what each match is worth, given the masses."""


class _Modelled(Posterior):
  """Tables that are a function of some models.

  Attributes:
    models: The independent parts.
  """

  models: list[effects.Model]

  @abc.abstractmethod
  def tables(self, payoffs: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Returns the tables, given the payoffs of each model's cells."""

  @functools.cached_property
  def mean(self) -> list[np.ndarray]:
    return self.tables([model.moments.payoffs for model in self.models])

  def draws(self, count: int, rng: np.random.Generator) -> Iterator[list[Draw]]:
    streams = [model.components(count, rng) for model in self.models]
    current, left = map(list, zip(*map(next, streams)))
    while count:
      for k, stream in enumerate(streams):
        if not left[k]:
          current[k], left[k] = next(stream)
      number = min(left)
      yield [
        functools.partial(self._draw, tuple(current), each)
        for each in rng.spawn(number)
      ]
      count, left = count - number, [n - number for n in left]

  def _draw(
    self, components: Sequence[effects.Component], rng: np.random.Generator
  ) -> list[np.ndarray]:
    return self.tables(self._payoffs(components, rng))

  def _payoffs(
    self, components: Sequence[effects.Component], rng: np.random.Generator
  ) -> list[np.ndarray]:
    return [
      model.likelihood.payoffs(component.draw(rng))
      for model, component in zip(self.models, components)
    ]


class _Pairs(_Modelled):
  """One population whose results give both sides' payoffs.

  A pair's margin is a difference of strengths. A second model has what the two
  sides share, if anything: the chance of a draw, or the mean of their scores.
  """

  def __init__(
    self, size: int, log: results_lib.Matches, neutral: np.ndarray | None
  ) -> None:
    self._size = size
    low, high = np.minimum(*log.profiles), np.maximum(*log.profiles)
    middles = log.payoffs.mean(axis=0)
    apart = low < high
    self._middle = _constant(middles[apart]) if apart.any() else 0.0
    scale = _outcome_scale(log.payoffs, log)
    if scale and self._middle != scale.offset + scale.factor / 2:
      scale = _Scale() if log.win_or_lose else None
    self._scale = scale
    self._selves, which = np.unique(low[~apart], return_inverse=True)
    weights = np.where(np.isinf(log.weights), 1, log.weights)[~apart]
    totals = np.bincount(which, weights * middles[~apart])
    self._self_play = totals / np.bincount(which, weights)
    # The place of (low, high) in the upper triangle, with its diagonal.
    places = low * (2 * size - low + 1) // 2 + high - low
    first = log.payoffs[0]
    margins = (
      (first - scale.offset) / scale.factor - 0.5 if scale else first - middles
    )
    self._tied, self._tie_chances = np.zeros(0, int), np.zeros(0)
    cells, margins = (places - low - 1)[apart], margins[apart]
    drawn = bool(scale) & _drawn(margins + 0.5)
    weights = log.weights[apart]
    self._hosted = apart[apart] if neutral is None else ~neutral[apart]
    self.models = [
      self._fit_margins(cells, log.profiles[:, apart], margins, weights, drawn)
    ]
    if drawn.any():
      self.models.append(self._fit_draws(cells, drawn, weights))
    if scale is None and self._middle is None:
      design = self._shared_design(np.triu_indices(size))
      self.models.append(_fit(design, places, middles, log.weights, False))

  def _shared_design(self, pairs: Sequence[np.ndarray]) -> designs.Design:
    """Returns cells that have both entrants' effects, and a common level."""
    level = np.full_like(pairs[0], self._size)
    indices = np.array([*pairs, level], np.int32)
    return designs.Design(self._size + 1, indices, (1, 1, 1))

  def _fit_margins(
    self,
    cells: np.ndarray,
    profiles: np.ndarray,
    margins: np.ndarray,
    weights: np.ndarray,
    drawn: np.ndarray,
  ) -> effects.Model:
    """Returns the model of who does better.

    Args:
      cells: [R] each result's place above the diagonal.
      profiles: [2, R] its entrants.
      margins: [R] the first one's margin. A win's is 1/2.
      weights: [R] how many matches it stands for.
      drawn: [R] whether it is a draw, among wins and losses.
    """
    pairs = np.array(np.triu_indices(self._size, 1), np.int32)
    design = designs.Design(self._size, pairs, (1, -1))
    flipped, wins = profiles[0] > profiles[1], bool(self._scale)
    if drawn.any():
      # Only decisive matches say who is better, and strong entrants may draw
      # more than weak ones. So all of an entrant's draws count as one match.
      own = np.bincount(profiles.ravel(), np.tile(weights * drawn, 2))
      weights = weights / (1 + drawn * own[profiles].max(axis=0))
    advantage = 0.0
    if np.isfinite(weights).all():
      kept = ~drawn & self._hosted
      advantage = first_seat.advantage(
        cells[kept], flipped[kept], margins[kept], weights[kept], wins
      )
    if advantage:
      change = "gains" if advantage > 0 else "loses"
      size = "" if wins else f" {abs(2 * advantage):.3g}"
      self.notes = [
        f"The side that is named first {change}{size} by that, as a home side "
        "or a first mover may. The estimate is for neutral ground."
      ]
    signs = np.where(flipped, -1.0, 1.0)
    values, offsets = (
      signs * margins + wins / 2,
      signs * advantage * self._hosted,
    )
    return _fit(design, cells, values, weights, wins, True, offsets)

  def _fit_draws(
    self, cells: np.ndarray, drawn: np.ndarray, weights: np.ndarray
  ) -> effects.Model:
    """Returns the model of how often each pair would draw, were it even.

    As in Davidson's model, the odds of a draw fall as a pair gets less even.
    """
    draws = np.bincount(cells, weights * drawn)
    draws[cells[~drawn]] = 0
    self._tied = np.flatnonzero(draws)
    self._tie_chances = 1 / (1 + _DRAWS_OF_A_TIE / draws[self._tied])
    chances = self.models[0].moments.payoffs
    self._evenness = 2 * np.sqrt(chances * (1 - chances)).clip(1e-9)
    design = self._shared_design(np.triu_indices(self._size, 1))
    offsets = np.log(self._evenness[cells])
    rough = int(np.count_nonzero(np.bincount(cells))) > _MANY_PAIRS
    return _fit(
      design, cells, 1.0 * drawn, weights, True, False, offsets, rough
    )

  def ordinal_draws(
    self, count: int, rng: np.random.Generator
  ) -> Iterator[list[Draw]]:
    for component, number in self.models[0].components(count, rng):
      draw = functools.partial(self._margins, component)
      yield [functools.partial(draw, each) for each in rng.spawn(number)]

  def _margins(
    self, component: effects.Component, rng: np.random.Generator
  ) -> list[np.ndarray]:
    """Draws the table of log-odds, or of standardised margins."""
    values = component.draw(rng)
    if len(self._tied):
      values[self._tied[rng.random() < self._tie_chances]] = 0
    return [self._mirrored(values, -1)]

  def _mirrored(self, cells: np.ndarray, sign: int) -> np.ndarray:
    return _square(cells, self._size, sign)

  def _payoffs(
    self, components: Sequence[effects.Component], rng: np.random.Generator
  ) -> list[np.ndarray]:
    payoffs = super()._payoffs(components, rng)
    if len(self._tied):
      payoffs[0][self._tied[rng.random() < self._tie_chances]] = 0.5
    return payoffs

  def tables(self, payoffs: Sequence[np.ndarray]) -> list[np.ndarray]:
    if self._scale:
      margins = payoffs[0] - 0.5
      if len(payoffs) > 1:
        decisive = 1 - payoffs[1]
        margins *= decisive / (decisive + self._evenness * payoffs[1])
      table = self._scale(0.5 + self._mirrored(margins, -1))
    else:
      table = self._mirrored(payoffs[0], -1) + (self._middle or 0.0)
    if self._scale or len(payoffs) == 1:
      # Self-play need not have the pairs' constant sum.
      table[self._selves, self._selves] = self._self_play
      return [table]
    middles = np.zeros_like(table)
    middles[np.triu_indices(self._size)] = payoffs[1]
    return [table + middles + np.triu(middles, 1).T]

  def worth(self, pi: np.ndarray) -> np.ndarray:
    doubts = self.models[0].moments.doubts.copy()
    doubts[self._tied] *= 1 - self._tie_chances
    return worth_lib.of_pairs(self._mirrored(doubts, 1), pi)


class _Profiles(_Modelled):
  """Tables in which a payoff has one effect for each player's strategy.

  Players whose payoffs are equal, or have a constant sum, share one model.
  """

  def __init__(
    self, shape: Sequence[int], count: int, log: results_lib.Matches
  ) -> None:
    self._shape = shape
    firsts = np.cumsum([0, *shape], dtype=np.int32)
    indices = np.indices(shape, np.int32).reshape(len(shape), -1)
    level = np.full_like(indices[0], firsts[-1])
    design = designs.Design(
      int(firsts[-1]) + 1,
      np.vstack([indices + firsts[:-1, None], level]),
      (1,) * (len(shape) + 1),
    )
    cells, weights = (
      np.ravel_multi_index(tuple(log.profiles), shape),
      log.weights,
    )
    players = list(log.payoffs)
    if count == 1:  # What the second player earns is the mirrored entry.
      mirrored = np.ravel_multi_index(tuple(log.profiles[::-1]), shape)
      cells, weights = np.r_[cells, mirrored], np.tile(weights, 2)
      players = [log.payoffs.ravel()]
    self.models = []
    # For each table, its model, and how it follows from that model's payoffs.
    self._sources: list[tuple[int, _Scale]] = []
    for player, payoffs in enumerate(players):
      if source := self._follower(payoffs, players[:player]):
        self._sources.append(source)
        continue
      given = ~np.isnan(payoffs)
      scale = _outcome_scale(payoffs[given], log)
      offset, factor = scale or _Scale()
      values = (payoffs[given] - offset) / factor
      self._sources.append((len(self.models), _Scale(offset, factor)))
      self.models.append(
        _fit(design, cells[given], values, weights[given], scale is not None)
      )

  def _follower(
    self, payoffs: np.ndarray, earlier: Sequence[np.ndarray]
  ) -> tuple[int, _Scale] | None:
    for k, sign in itertools.product(range(len(earlier)), (-1, 1)):
      offset = _constant(payoffs - sign * earlier[k])
      # Two constants, or a single result, show no link between the players.
      if offset is not None and (sign < 0 or offset == 0):
        model, scale = self._sources[k]
        return model, _Scale(offset + sign * scale.offset, sign * scale.factor)
    return None

  def tables(self, payoffs: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [
      scale(payoffs[model]).reshape(self._shape)
      for model, scale in self._sources
    ]

  def worth(self, pi: np.ndarray) -> np.ndarray:
    moments = [self.models[model].moments for model, _ in self._sources]
    means = [part.means.reshape(self._shape) for part in moments]
    variances = [part.variances.reshape(self._shape) for part in moments]
    if len(moments) > 1:
      return worth_lib.of_profiles(means, variances, pi)
    gains = means[0] - means[0].T
    doubts = worth_lib.doubt(gains, variances[0] + variances[0].T)
    return worth_lib.of_pairs(doubts, pi)


class _Crowd(_Profiles):
  """Three or more players from one population, whose seats do not matter.

  One model has the first player's payoffs, with the others' members in order.
  """

  def __init__(self, shape: Sequence[int], log: results_lib.Matches) -> None:
    self._cells = tables_lib.sorted_cells(shape[0], len(shape))
    cells = self._cells[(slice(None), *log.profiles)]
    # The seats of one member in one match make one result.
    twins = (log.profiles[:, None] == log.profiles).sum(axis=1)
    first = results_lib.Matches(
      np.array(np.unravel_index(cells.ravel(), shape)),
      log.payoffs.reshape(1, -1),
      (log.weights / twins).ravel(),
    )
    super().__init__(shape, len(shape), first)

  def tables(self, payoffs: Sequence[np.ndarray]) -> list[np.ndarray]:
    return list(super().tables(payoffs)[0].ravel()[self._cells])

  def worth(self, pi: np.ndarray) -> np.ndarray:
    moments = self.models[0].moments
    return worth_lib.of_profiles(
      list(moments.means[self._cells]), list(moments.variances[self._cells]), pi
    )


def unknown(results: results_lib.Results) -> np.ndarray:
  """Returns a mask of the entries for which there is no result."""
  mask = np.logical_or.reduce([np.isnan(t) for t in results.payoff_tables])
  return mask if results.gaps is None else mask | results.gaps


def as_log(results: results_lib.Results) -> results_lib.Matches:
  """Returns the matches; or else the given entries, each of infinite weight."""
  if results.log is not None:
    return results.log
  known = ~unknown(results)
  tables = tables_lib.per_player(results.payoff_tables)
  if len(results.payoff_tables) == 1:
    known = np.triu(known & known.T)
  payoffs = np.array([table[known] for table in tables], np.float64)
  weights = np.full(payoffs.shape[1], np.inf)
  return results_lib.Matches(np.array(np.nonzero(known)), payoffs, weights)


def check_size(counts: Sequence[int]) -> None:
  """Raises if a game with these numbers of strategies cannot be estimated."""
  size = math.prod(counts)
  if sum(counts) > MAX_ENTRANTS or size > MAX_PROFILES:
    raise errors.MemoryLimitError(
      f"An estimate takes at most {MAX_ENTRANTS:,} strategies in all and "
      f"{MAX_PROFILES:,} profiles, not {sum(counts):,} and {size:,}."
    )
  needed = 110 * sum(counts) ** 2 + 200 * len(counts) * size
  memory.require(needed, f"An estimate of about {needed / 1e9:.3g} GB")


def blas_for(counts: Sequence[int]) -> contextlib.AbstractContextManager[None]:
  """Keeps BLAS on one thread, unless the matrices are large enough to gain.

  On a busy machine, its threads would mostly wait for each other.
  """
  is_small = sum(counts) <= 500
  return compiled.one_blas_thread() if is_small else contextlib.nullcontext()


def of_log(
  counts: Sequence[int],
  log: results_lib.Matches,
  neutral: np.ndarray | None = None,
) -> Posterior:
  """Returns the posterior of a game.

  Args:
    counts: Each population's number of strategies.
    log: The matches.
    neutral: [R] a mask of those in which the first seat has no advantage.
  """
  check_size(counts)
  known: _Modelled
  if len(counts) == 1 and not np.isnan(log.payoffs).any():
    known = _Pairs(counts[0], log, neutral)
  elif log.shared and len(counts) > 2:
    known = _Crowd(counts, log)
  else:
    shape = list(counts) * (2 if len(counts) == 1 else 1)
    known = _Profiles(shape, len(counts), log)
  exact = [~np.isnan(model.likelihood.exact) for model in known.models]
  if np.isfinite(log.weights).all() and all(map(np.any, exact)):
    known.notes = [
      *known.notes,
      "Repeated matches never differ in their payoffs, so those are taken as "
      "exact. If they are means, give the matches one by one.",
    ]
  return known
