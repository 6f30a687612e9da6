"""α-Rank as a meta-solver, which makes use of a meta-game's many ties.

Against one pure policy most members earn the same as some other, so a line has
few *classes* of tied profiles. In a limit model a profile receives, on each of
its lines, the mass below its class and a share of its class's own. The masses
of the classes therefore obey a closed system, which is the smaller one. It is
solved by block Gauss–Seidel, with a player's classes as a block: mass only
rises along a line, so a block is triangular.
"""

import contextlib

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro import types
from open_spiel_alphapsro.ranking import alpharank
from open_spiel_alphapsro.ranking import many_populations
from open_spiel_alphapsro.ranking.graph import line_chains
from open_spiel_alphapsro.ranking.graph import lines as lines_lib
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.ranking.markov import budgets
from open_spiel_alphapsro.ranking.markov import chains
from open_spiel_alphapsro.ranking.markov import iteration
from open_spiel_alphapsro.support import compiled
from open_spiel_alphapsro.support import simd

_START, _TIED, _ID = lines_lib.START, lines_lib.TIED, lines_lib.ID
# A smaller sink is solved as quickly profile by profile.
_MIN_SINK = 4000
_BYTES_PER_PROFILE, _BYTES_PER_ENTRY = 64, 16


def rank(
  payoff_tables: types.PayoffTables,
  *,
  epsilon: float | None = None,
  alpha: float | None = None,
  m: int = 50,
  use_local_selection_model: bool = True,
  tie_tolerance: float | None = None,
  max_memory: float | None = None,
  progress: bool | None = None,
) -> alpharank.Ranking:
  """Does what `alpharank.rank` does, by classes if they are the fewer."""
  model = models.Model.checked(epsilon, alpha, m, use_local_selection_model)
  budget = budgets.Budget.checked(max_memory, progress)
  ranker = alpharank.Ranker(payoff_tables, model, tie_tolerance, budget)
  graph = ranker.graph
  if (
    model.is_limit
    and isinstance(graph, many_populations.ResponseGraph)
    and len(graph.sinks) == 1
    and len(graph.sinks[0]) >= max(_MIN_SINK, graph.size / 4)
    and np.count_nonzero(graph.lines.stream & _TIED == 0) <= graph.size
  ):
    with contextlib.suppress(errors.ConvergenceError, errors.MemoryLimitError):
      return _by_classes(graph, model, ranker.budget)
  return ranker.rank(model)


def _by_classes(
  graph: many_populations.ResponseGraph,
  model: models.Model,
  budget: budgets.Budget,
) -> alpharank.Ranking:
  """Returns the ranking of a game with one sink, or raises if it is slow."""
  budget = budget.reserve(
    _BYTES_PER_PROFILE * graph.size
    + _BYTES_PER_ENTRY * len(graph.lines.stream),
    "Classes of ties",
  )
  chain = line_chains.LineChain(graph.lines, model)
  sweeps = _Sweeps(graph.lines, chain.out, model.tie_rate)
  (sink,), support = graph.sinks, None
  if len(sink) < graph.size:
    support = sweeps.classes.take(sink, axis=1).ravel()
  # Profiles' masses are positive sums of these, and inherit a relative error.
  mass, _ = iteration.stationary(
    sweeps, budget, entrywise=True, support=support, patient=False
  )
  pi = sweeps.distribution(mass)
  return alpharank.Ranking(
    pi,
    alpharank.marginals(pi, graph.shape),
    [sink],
    chains.imbalance(chain, pi) / graph.degree,
    str(model),
  )


class _Sweeps(chains.Chain):
  """A Gauss–Seidel sweep over the classes, as the step of a chain.

  It is rescaled to keep the total mass, so it suits only the power method.

  Attributes:
    classes: [K, N] each profile's class on each of its lines.
  """

  def __init__(
    self, lines: lines_lib.Lines, out: np.ndarray, tie_rate: float
  ) -> None:
    players = len(lines.stream) // lines.size
    self.classes = np.empty((players, lines.size), np.uint32)
    # With a move to itself on each line, all of a class receive the same flow.
    stay = 1 / (out + players * tie_rate)
    self._heads, totals = _classify(lines.stream, stay, self.classes)
    self._tie_rate, self._stay, self._totals = tie_rate, stay, totals
    self.slots = len(totals)
    self.out = np.ones(self.slots)
    self._inflows = np.empty((self.slots, 2))

  def add_inflow(self, table: np.ndarray) -> None:
    _sweep(
      self.classes,
      self._heads,
      self._stay,
      self._totals,
      self._tie_rate,
      self._inflows,
      table,
    )

  def matrix(self) -> np.ndarray:
    raise NotImplementedError("A rescaled sweep is not linear.")

  def distribution(self, mass: np.ndarray) -> np.ndarray:
    """Returns the profiles' masses, given the classes'."""
    inflows = np.empty((self.slots, 2))
    _fill_inflows(self._heads, self._tie_rate, np.c_[mass, mass], inflows)
    pi = inflows[:, 0].take(self.classes).sum(axis=0) * self._stay
    return pi / pi.sum()


@compiled.kernel
def _classify(
  stream: np.ndarray, stay: np.ndarray, classes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
  """Fills `classes`, numbered in the stream's order.

  Returns:
    For each class, its row of `classes` with the flag of a line's start, and
    the sum of `stay` over its profiles.
  """
  heads, totals = np.empty(len(stream) + 1, np.uint32), np.zeros(len(stream))
  seen, count = np.zeros(len(stay), np.uint8), 0
  for entry in stream:
    state = entry & _ID
    heads[count] = entry & _START | seen[state]  # Overwritten after a tie.
    count += entry & _TIED == 0
    classes[seen[state], state] = count - 1
    totals[count - 1] += stay[state]
    seen[state] += 1
  return heads[:count], totals[:count]


@compiled.kernel
def _fill_inflows(
  heads: np.ndarray, tie_rate: float, masses: np.ndarray, inflows: np.ndarray
) -> None:
  """Writes the flow along its line into one profile of each class."""
  first = second = 0.0
  for c in range(len(heads)):
    if heads[c] & _START:
      first = second = 0.0
    inflows[c, 0] = first + tie_rate * masses[c, 0]
    inflows[c, 1] = second + tie_rate * masses[c, 1]
    first, second = first + masses[c, 0], second + masses[c, 1]


@compiled.kernel
def _sweep(
  classes: np.ndarray,
  heads: np.ndarray,
  stay: np.ndarray,
  totals: np.ndarray,
  tie_rate: float,
  inflows: np.ndarray,
  table: np.ndarray,
) -> None:
  """Writes both vectors' next masses in the table's flows, which are zero."""
  _fill_inflows(heads, tie_rate, table, inflows)
  old0 = old1 = new0 = new1 = below0 = below1 = 0.0
  for k, own in enumerate(classes):
    for j, other in enumerate(classes):
      for i in range(len(stay) if j != k else 0):
        mass = stay[i] * simd.load_pair(inflows, 2 * other[i])
        simd.increase(table, 4 * own[i] + 2, mass)
    for c in range(len(heads)):
      if heads[c] & _ID != k:
        continue
      if heads[c] & _START:
        below0 = below1 = 0.0
      returns = 1 / (1 - tie_rate * totals[c])
      mass0 = table[c, 2] = (table[c, 2] + totals[c] * below0) * returns
      mass1 = table[c, 3] = (table[c, 3] + totals[c] * below1) * returns
      inflows[c, 0] = below0 + tie_rate * mass0
      inflows[c, 1] = below1 + tie_rate * mass1
      below0, below1 = below0 + mass0, below1 + mass1
      old0, old1 = old0 + table[c, 0], old1 + table[c, 1]
      new0, new1 = new0 + mass0, new1 + mass1
  for c in range(len(heads)):
    table[c, 2] *= old0 / new0
    table[c, 3] *= old1 / new1
