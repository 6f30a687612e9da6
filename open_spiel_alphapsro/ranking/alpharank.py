"""α-Rank's entry points."""

from collections.abc import Sequence
import dataclasses
import math
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import scipy

from open_spiel_alphapsro import errors
from open_spiel_alphapsro import types
from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.ranking import one_population
from open_spiel_alphapsro.ranking.graph import lines as lines_lib
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.ranking.markov import budgets
from open_spiel_alphapsro.ranking.markov import wide
from open_spiel_alphapsro.support import checks

if TYPE_CHECKING:
  from open_spiel_alphapsro.ranking import many_populations

# Up to this value of α · m · payoff gap, wide numbers have exact orders.
_MAX_EXPONENT = 1e14

_Graph: TypeAlias = (
  "one_population.ResponseGraph | many_populations.ResponseGraph"
)
_Names: TypeAlias = Sequence[object] | np.ndarray
_Labels: TypeAlias = _Names | dict[int, Any]


class RankedProfile(NamedTuple):
  """One row of a ranking.

  Attributes:
    profile: One strategy index per population.
    labels: Those strategies' names.
    mass: The profile's share of the distribution.
    sink: The index of its sink component, or None if it is in none.
  """

  profile: tuple[int, ...]
  labels: tuple[str, ...]
  mass: float
  sink: int | None


@dataclasses.dataclass(frozen=True, eq=False)
class Ranking:
  """An α-Rank distribution.

  Attributes:
    pi: [N] the mass of each profile, flat, in C order.
    marginals: One distribution over strategies per population.
    sinks: The sorted profile ids of each sink component of the response graph.
    residual: ‖πC - π‖₁ for the model's transition matrix C.
    model: The model, in words.
  """

  pi: np.ndarray
  marginals: list[np.ndarray]
  sinks: list[np.ndarray]
  residual: float
  model: str

  def top(
    self, k: int = 10, labels: _Labels | None = None
  ) -> list[RankedProfile]:
    """Returns the k heaviest profiles; equal masses go by profile id.

    Args:
      k: How many profiles to return, at most.
      labels: Strategy names: one sequence per population, in a list or in a
        dict keyed by population. For a single population, a flat sequence of
        names will do. Defaults to indices.
    """
    k = min(checks.integer("k", k, 0), len(self.pi))
    shape = tuple(len(marginal) for marginal in self.marginals)
    names = _names(labels, shape)
    if not k:
      return []
    cutoff = np.partition(self.pi, -k)[-k]
    ids = np.flatnonzero(self.pi > cutoff)
    ids = np.append(ids, np.flatnonzero(self.pi == cutoff)[: k - len(ids)])
    ids = ids[np.argsort(-self.pi[ids], kind="stable")]
    sink_of = np.full(len(self.pi), -1, np.int32)
    for index, sink in enumerate(self.sinks):
      sink_of[sink] = index
    profiles = np.transpose(np.unravel_index(ids, shape)).tolist()
    return [
      RankedProfile(
        tuple(profile),
        tuple(str(choices[s]) for choices, s in zip(names, profile)),
        float(self.pi[i]),
        int(sink_of[i]) if sink_of[i] >= 0 else None,
      )
      for i, profile in zip(ids, profiles)
    ]


def _names(labels: _Labels | None, shape: tuple[int, ...]) -> list[_Names]:
  if labels is None:
    return [range(n) for n in shape]
  listed: Any = labels  # Only its contents tell how deeply it is nested.
  if isinstance(labels, dict):
    listed = [labels.get(k, ()) for k in range(len(labels))]
  elif len(shape) == 1 and len(listed) and np.ndim(listed[0]) == 0:
    listed = [labels]
  counts = tuple(np.size(names) for names in listed)
  if counts != shape:
    raise ValueError(
      f"labels name {counts} strategies per population, but the game has "
      f"{shape}."
    )
  return list(listed)


def marginals(pi: np.ndarray, shape: Sequence[int]) -> list[np.ndarray]:
  """Returns each population's marginal of a flat joint distribution."""
  result = []
  for count in shape:
    pi = pi.reshape(count, -1)
    result.append(pi.sum(axis=1))
    pi = pi.sum(axis=0)
  return result


class Ranker:
  """A checked game with its response graph, to be ranked under many models."""

  def __init__(
    self,
    payoff_tables: types.PayoffTables,
    model: models.Model,
    ties: models.TieRule | float | None = None,
    budget: budgets.Budget | None = None,
  ) -> None:
    """Checks the game and sorts it.

    Args:
      payoff_tables: As for `rank`.
      model: One of the models that will be ranked. If it has no α, the payoff
        values are not kept, so no later model may have one.
      ties: A tie rule, an absolute tolerance, or None for the default.
      budget: The memory limit and the progress setting.
    """
    tables = tables_lib.as_arrays(payoff_tables)
    shape = tables_lib.strategy_counts(tables)
    size = math.prod(shape)
    if len(tables) > 1 and not model.local:
      raise ValueError("The non-local selection model is for one population.")
    if size > lines_lib.MAX_PROFILES // 2:
      raise errors.MemoryLimitError(
        f"The game has {size:,} profiles, over the limit of "
        f"{lines_lib.MAX_PROFILES // 2:,} at any max_memory."
      )
    kind = _graph_type(shape)
    copies = sum(t.nbytes for t in tables if not t.flags.c_contiguous)
    self.budget = (budget or budgets.Budget.checked(None)).reserve(
      kind.bytes_needed(shape, model) + copies, f"Ranking {size:,} profiles"
    )
    if self.budget.progress is None and tables[0].size < 5000:
      self.budget = dataclasses.replace(self.budget, progress=False)
    magnitudes = tables_lib.checked_magnitudes(tables)
    self._magnitude = max(magnitudes)
    rules = [
      ties
      if isinstance(ties, models.TieRule)
      else models.TieRule.for_table(magnitude, ties)
      for magnitude in magnitudes
    ]
    self.graph: _Graph = kind(
      tables, rules, model.alpha is not None, self.budget
    )

  def rank(self, model: models.Model) -> Ranking:
    """Returns the ranking under `model`."""
    graph = self.graph
    if graph.size == 1 or model.is_neutral:
      pi, imbalance = np.full(graph.size, 1 / graph.size), 0.0
    else:
      try:
        pi, imbalance = graph.solve(self._representable(model))
      except errors.ConvergenceError as error:
        advice = (
          "a given epsilon such as 0.01"
          if model.is_limit
          else "an exact limit (the default, or alpha=math.inf), a smaller "
          "alpha or a larger epsilon"
        )
        raise errors.ConvergenceError(
          f"α-Rank ({model}) could not be solved to {errors.ACCURACY:g}: "
          f"{str(error).rstrip('.')}. Try {advice}."
        ) from None
    return Ranking(
      pi,
      marginals(pi, graph.shape),
      list(graph.sinks),
      imbalance / max(graph.degree, 1),
      str(model),
    )

  def distribution(self, model: models.Model) -> np.ndarray:
    return self.rank(model).pi

  def _representable(self, model: models.Model) -> models.Model:
    """Returns the limit in place of an α that floats cannot tell from it."""
    if model.alpha is None or model.is_limit:
      return model
    if 2 * model.alpha * model.m * self._magnitude <= _MAX_EXPONENT:
      return model
    least, greatest = self.graph.gap_range()
    if model.local and model.alpha * model.m * greatest <= _MAX_EXPONENT:
      return model
    if model.alpha * least < 40:
      raise errors.ConvergenceError(
        f"alpha · m · payoff gap passes {_MAX_EXPONENT:g} for some moves and "
        "is small for others"
      )
    return dataclasses.replace(model, alpha=math.inf)

  def rates(self, model: models.Model) -> "scipy.sparse.csr_array":
    """Returns the [N, N] rate, or fixation probability, of every move."""
    size, degree = self.graph.size, self.graph.degree
    self.budget.reserve(
      56 * size * degree, f"A matrix of {size * degree:,} transitions"
    )
    targets, coefficient, order = self.graph.moves(model)
    if model.is_limit:
      rates = coefficient * (order == 0)
    else:
      rates = wide.to_floats(coefficient, order)
    matrix = scipy.sparse.csr_array(
      (rates.ravel(), targets.ravel(), np.arange(size + 1) * degree),
      shape=(size, size),
    )
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix

  def transitions(self, model: models.Model) -> "scipy.sparse.csr_array":
    """Returns the [N, N] transition matrix."""
    moves = self.rates(model) / max(self.graph.degree, 1)
    return moves + scipy.sparse.diags_array(
      np.maximum(1 - moves.sum(axis=1), 0)
    )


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
) -> Ranking:
  """Computes a game's α-Rank distribution, to 1e-9 in L1.

  With neither `epsilon` nor `alpha`, the model is OpenSpiel's infinite-α model
  in its exact ε -> 0 limit. docs/alpharank.md compares the models and
  describes the methods. The source is Muller et al. 2020, section 2 and
  appendix D.

  Args:
    payoff_tables: K arrays of shape (n_1, ..., n_K), or one square array for a
      single population, in a sequence. OpenSpiel's heuristic payoff tables may
      stand in for the arrays. Never changed.
    epsilon: The rate of a losing move in the infinite-α model, in [0, 1).
    alpha: The selection intensity, from 0 to `math.inf`.
    m: The population size, used with `alpha`.
    use_local_selection_model: For one population with `alpha`: whether fitness
      is measured against the current opponent, or else the whole population.
    tie_tolerance: Payoffs that differ by at most this are equal. By default,
      1e-13 times the larger of their sizes and min(1, largest payoff).
    max_memory: Bytes that the solve may take, besides the payoffs. Defaults to
      three quarters of the machine's memory.
    progress: Whether to show progress on stderr. By default, only on a
      terminal and only when the solve is slow.

  Returns:
    The distribution, its marginals and the sink components.

  Raises:
    ValueError: If the input is bad, or too large for `max_memory`.
    ConvergenceError: If no method reaches the accuracy within its budget.

  Example:
    >>> chicken = ap.paper_game("chicken")
    >>> ranking = ap.rank(chicken.payoff_tables)
    >>> ranking.pi.round(3)
    array([0. , 0.5, 0.5, 0. ])
    >>> [row.labels for row in ranking.top(2, chicken.labels)]
    [('D', 'C'), ('C', 'D')]
  """
  model = models.Model.checked(epsilon, alpha, m, use_local_selection_model)
  budget = budgets.Budget.checked(max_memory, progress)
  return Ranker(payoff_tables, model, tie_tolerance, budget).rank(model)


def sink_components(
  payoff_tables: types.PayoffTables,
  *,
  tie_tolerance: float | None = None,
  max_memory: float | None = None,
) -> list[np.ndarray]:
  """Returns `rank(...).sinks`, without the work of the distribution.

  A sink is a strongly connected component of the response graph that no edge
  leaves (Muller et al. 2020, section 2).

  Args:
    payoff_tables: As for `rank`.
    tie_tolerance: Payoffs that differ by at most this are equal, as for `rank`.
    max_memory: Bytes that the search may take, as for `rank`.

  Returns:
    The sorted profile ids of each sink. Ids are flat indices, in C order.

  Example:
    >>> chicken = ap.paper_game("chicken").payoff_tables
    >>> [sink.tolist() for sink in ap.sink_components(chicken)]
    [[1], [2]]
  """
  budget = budgets.Budget.checked(max_memory)
  return Ranker(
    payoff_tables, models.Model(), tie_tolerance, budget
  ).graph.sinks


def transition_matrix(
  payoff_tables: types.PayoffTables,
  *,
  epsilon: float | None = None,
  alpha: float | None = None,
  m: int = 50,
  use_local_selection_model: bool = True,
  tie_tolerance: float | None = None,
  max_memory: float | None = None,
) -> "scipy.sparse.csr_array":
  """Returns the [N, N] transition matrix C (Muller et al. 2020, appendix D).

  Rows sum to one. A rate too small for a float is zero here, as is a losing
  move in a limit model, so C alone may not determine the distribution.

  Args:
    payoff_tables: As for `rank`.
    epsilon: The rate of a losing move in the infinite-α model, in [0, 1).
    alpha: The selection intensity, from 0 to `math.inf`.
    m: The population size, used with `alpha`.
    use_local_selection_model: As for `rank`.
    tie_tolerance: Payoffs that differ by at most this are equal, as for `rank`.
    max_memory: Bytes that the matrix and its making may take, as for `rank`.

  Example:
    >>> rock_paper_scissors = [[0, -1, 1], [1, 0, -1], [-1, 1, 0]]
    >>> ap.transition_matrix([rock_paper_scissors], epsilon=0.1).toarray()
    array([[0.5 , 0.45, 0.05],
           [0.05, 0.5 , 0.45],
           [0.45, 0.05, 0.5 ]])
  """
  model = models.Model.checked(epsilon, alpha, m, use_local_selection_model)
  budget = budgets.Budget.checked(max_memory)
  return Ranker(payoff_tables, model, tie_tolerance, budget).transitions(model)


def estimate_memory(shape: Sequence[int], *, alpha: float | None = None) -> int:
  """Returns the least `max_memory` at which `rank` runs.

  At a given ε or α it takes more, if it may, for a quicker method.

  Args:
    shape: The number of strategies of each population.
    alpha: As for `rank`. Models with an α keep the sorted payoffs.

  Example:
    >>> ap.estimate_memory([10] * 6) / 1e6  # Megabytes, for six players.
    144.0
  """
  shape = [checks.integer("A number of strategies", n, 1) for n in shape]
  model = models.Model.checked(None, alpha, 50, True)
  return _graph_type(shape).bytes_needed(shape, model)


def _graph_type(shape: Sequence[int]) -> type[_Graph]:
  if len(shape) == 1:
    return one_population.ResponseGraph
  # Most of this folder is for several populations, and is slow to import.
  from open_spiel_alphapsro.ranking import many_populations

  return many_populations.ResponseGraph
