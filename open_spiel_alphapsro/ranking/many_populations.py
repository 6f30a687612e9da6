"""α-Rank for two or more populations: picks the method for a model."""

from collections.abc import Callable, Sequence
import contextlib
import functools
import math

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.ranking.graph import depths
from open_spiel_alphapsro.ranking.graph import limits
from open_spiel_alphapsro.ranking.graph import line_chains
from open_spiel_alphapsro.ranking.graph import lines as lines_lib
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.ranking.graph import moves as moves_lib
from open_spiel_alphapsro.ranking.graph import potentials
from open_spiel_alphapsro.ranking.graph import sinks as sinks_lib
from open_spiel_alphapsro.ranking.graph import wide_chains
from open_spiel_alphapsro.ranking.markov import aggregation
from open_spiel_alphapsro.ranking.markov import budgets
from open_spiel_alphapsro.ranking.markov import chains
from open_spiel_alphapsro.ranking.markov import elimination
from open_spiel_alphapsro.ranking.markov import iteration
from open_spiel_alphapsro.ranking.markov import wide
from open_spiel_alphapsro.support import compiled

_MID_SIZE = range(20_000, 400_000)
_TINY_EPSILON = 1e-30
# Past this many lines aggregation takes gigabytes, so it can wait longer.
_MANY_LINES = 100_000


def _sinks_of(lines: lines_lib.Lines) -> list[np.ndarray]:
  return sinks_lib.members(sinks_lib.label(lines))


class ResponseGraph:
  """The response graph of a many-population game."""

  @staticmethod
  def bytes_needed(shape: Sequence[int], model: models.Model) -> int:
    """Returns the bytes that a solve takes, besides the payoffs."""
    players = sum(n > 1 for n in shape)
    per_player = 8 if model.alpha is None else 16
    return math.prod(shape) * (players * per_player + 96)

  def __init__(
    self,
    tables: tables_lib.Tables,
    rules: Sequence[models.TieRule],
    keep_values: bool,
    budget: budgets.Budget,
  ) -> None:
    self.shape = tables[0].shape
    self.size = math.prod(self.shape)
    self.degree = sum(self.shape) - len(self.shape)
    self._tables, self._budget = tables, budget
    self._tolerance = max(rule.absolute for rule in rules)
    self._lines = lines_lib.sort(tables, rules, keep_values)
    self._find_sinks: Callable[[], list[np.ndarray]] = functools.partial(
      _sinks_of, self._lines
    )

  @functools.cached_property
  def sinks(self) -> list[np.ndarray]:
    return self._find_sinks()

  @property
  def lines(self) -> lines_lib.Lines:
    return self._lines

  def gap_range(self) -> tuple[float, float]:
    """Returns the least and the greatest gain of a move; needs values."""
    values, flags = self._lines.values, self._lines.stream & ~lines_lib.ID
    starts = np.flatnonzero(flags & lines_lib.START)
    spans = np.maximum.reduceat(values, starts) - values[starts]
    least = np.diff(values).min(where=flags[1:] == 0, initial=np.inf)
    return float(least), float(spans.max(initial=0.0))

  def moves(self, model: models.Model) -> chains.Moves:
    return moves_lib.build(self._lines, model, self.degree)

  def within_sinks(self, model: models.Model) -> np.ndarray:
    """Returns [N] each profile's share of its own sink in a limit model."""
    masses, _ = limits.solve_sinks(self._lines, self.sinks, model, self._budget)
    shares = np.zeros(self.size)
    shares[np.concatenate(self.sinks)] = np.concatenate(masses)
    return shares

  def solve(self, model: models.Model) -> tuple[np.ndarray, float]:
    """Returns the stationary distribution and its imbalance of flows."""
    if model.is_limit:
      return self._solve_limit(model)
    methods = [self._aggregate, self._iterate, self._eliminate]
    if self.size <= elimination.SMALL:
      methods = [self._eliminate]
    else:
      if model.alpha is not None:
        pi = potentials.stationary(self._tables, self._lines, model)
        if pi is not None:
          return self._with_imbalance(model, pi)
      # The longer the lines, the fewer steps cost as much as aggregation.
      steps, length = math.inf, max(self.shape)
      is_noisy = model.epsilon > _TINY_EPSILON
      if not is_noisy and len(self._lines.stream) < _MANY_LINES * length:
        steps = 25 + 1000 / length
      if is_noisy or self.size >= _MID_SIZE.start:
        with contextlib.suppress(
          errors.ConvergenceError, errors.MemoryLimitError
        ):
          return self._iterate(model, patient=False, max_steps=steps)
    failures = []
    for method in methods:
      try:
        return method(model)
      except (errors.ConvergenceError, errors.MemoryLimitError) as error:
        failures.append(str(error))
    raise errors.ConvergenceError("; ".join(failures))

  def _solve_limit(self, model: models.Model) -> tuple[np.ndarray, float]:
    lines, sinks, budget = self._lines, self.sinks, self._budget
    masses, imbalances = limits.solve_sinks(lines, sinks, model, budget)
    weights = limits.weigh_sinks(
      lines, sinks, masses, model, self._tolerance, budget
    )
    pi = np.zeros(self.size)
    for sink, mass, weight in zip(sinks, masses, weights):
      pi[sink] = weight * mass
    return pi, float(weights @ imbalances)

  def _with_imbalance(
    self, model: models.Model, pi: np.ndarray
  ) -> tuple[np.ndarray, float]:
    return pi, chains.imbalance(line_chains.LineChain(self._lines, model), pi)

  def _aggregate(self, model: models.Model) -> tuple[np.ndarray, float]:
    entries = len(self._lines.stream)
    # The estimate's memory is free again before the rest is taken.
    self._budget.reserve(depths.BYTES_PER_ENTRY * entries, "Aggregation")
    budget = self._budget.reserve(
      wide_chains.BYTES_PER_ENTRY * entries
      + aggregation.BYTES_PER_STATE * self.size,
      "Aggregation",
    )
    guess = potentials.estimate(self._tables, model)
    if guess is None:
      guess = depths.estimate(self._lines, model)
    chain = wide_chains.WideChain(self._lines, model)
    with compiled.one_blas_thread():
      mass = aggregation.stationary(chain, guess, budget)
    if (
      not (imbalance := chain.imbalance(mass)) <= errors.ACCURACY * self.degree
    ):
      raise errors.ConvergenceError("aggregation left the flows unbalanced")
    return wide.distribution(*mass), imbalance

  def _iterate(
    self, model: models.Model, patient: bool = True, max_steps: float = math.inf
  ) -> tuple[np.ndarray, float]:
    """Iterates in floats, which takes the least memory."""
    if self.size in _MID_SIZE and "sinks" not in vars(self):
      # An iteration of this size leaves a core free, to find the sinks on.
      self._find_sinks = compiled.alongside(self._find_sinks)
    iterate = functools.partial(
      iteration.stationary, patient=patient, max_steps=max_steps
    )
    if model.epsilon > _TINY_EPSILON:
      chain = line_chains.LineChain(self._lines, model)
      return iterate(chain, self._budget)
    # A strict equilibrium may be left at a rate below the range of floats. Its
    # exits are then scaled up, and its mass by as much afterwards.
    held = sinks_lib.strict_equilibria(self._lines)
    self._budget.reserve(
      48 * len(held) * self.degree, "Listing equilibria's moves"
    )
    free = np.delete(np.arange(self.size), held)
    lumps, boosts = [], np.zeros(self.size)
    if len(held):
      exits = moves_lib.build(self._lines, model, self.degree, held)
      rates, orders = wide.row_shares(*exits[1:])
      kept = np.maximum(orders - max(orders.max() - 200, 0), 0)
      boosts[len(free) :] = orders - kept
      rates = np.maximum(rates, models.RATE_FLOOR) * np.exp2(-kept)[:, None]
      lumps = list(
        map(line_chains.Lump, held[:, None], exits.neighbours, rates)
      )
    (chain,) = line_chains.restrict(self._lines, model, [(free, lumps)])
    mass, _ = iterate(chain, self._budget)
    position = np.empty(self.size, np.int32)
    position[np.concatenate([free, held])] = np.arange(self.size)
    # Other small rates were raised to a floor. That is harmless if each sink
    # receives far more than could have come through such moves.
    flow = mass * chain.out
    least = min(flow[position[sink]].sum() for sink in self.sinks)
    if len(self.sinks) > 1 and least < 1e-40 * flow.sum():
      raise errors.ConvergenceError("a sink is out of the reach of floats")
    del chain, flow
    return self._with_imbalance(
      model, wide.distribution(mass, -boosts)[position]
    )

  def _eliminate(self, model: models.Model) -> tuple[np.ndarray, float]:
    elimination.reserve(self.size, self._budget)
    moves = self.moves(model)
    shape = (self.size, self.size)
    rates = np.zeros(shape), np.full(shape, wide.NEVER)
    for dense, listed in zip(rates, moves[1:]):
      np.put_along_axis(dense, moves.neighbours, listed, axis=1)
    return self._with_imbalance(
      model, elimination.distribution(*rates, self._budget)
    )
