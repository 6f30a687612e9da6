"""A drop-in for `open_spiel.python.egt.alpharank`.

The arguments, return values, tie rule and plots are OpenSpiel's. The sweeps
return the exact limit that OpenSpiel's approach.
"""

from collections.abc import Mapping, Sequence
import functools
import math
from typing import Literal, TypeAlias, overload

import numpy as np
from open_spiel.python.egt import utils
from scipy import sparse

from open_spiel_alphapsro import errors
from open_spiel_alphapsro import types
from open_spiel_alphapsro.games.tables import heuristic_tables
from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.plugin import _close_payoffs
from open_spiel_alphapsro.plugin import _stand_in
from open_spiel_alphapsro.ranking import alpharank
from open_spiel_alphapsro.ranking import sweeps
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.support import checks

__all__ = [
  "MAX_DENSE_PROFILES",
  "compute",
  "compute_and_report_alpharank",
  "print_results",
  "suggest_alpha",
  "sweep_pi_vs_alpha",
  "sweep_pi_vs_epsilon",
]
__getattr__, __dir__ = _stand_in.forward(
  globals(), "open_spiel.python.egt.alpharank"
)

# Past this many profiles, `rhos` is a `scipy.sparse.csr_array`.
MAX_DENSE_PROFILES = 4096

_Matrix: TypeAlias = np.ndarray | sparse.csr_array
# One name per profile, or a dict of the strategies' names by population.
_Labels: TypeAlias = Sequence[str] | np.ndarray | Mapping[int, Sequence[str]]


def _selection(alpha: object, m: object, local: bool = True) -> models.Model:
  return models.Model.checked(None, checks.number("alpha", alpha), m, local)


def _noise(epsilon: float) -> models.Model:
  return models.Model.checked(epsilon, None, 50, True)


def _dense_if_small(matrix: sparse.csr_array) -> _Matrix:
  return matrix.toarray() if matrix.shape[0] <= MAX_DENSE_PROFILES else matrix


def _is_heuristic(payoff_tables: types.PayoffTables) -> bool:
  """A stacked sparse array is not, and an older SciPy cannot index one."""
  return not sparse.issparse(payoff_tables) and heuristic_tables.is_heuristic(
    payoff_tables[0]
  )


def _strategy_counts(
  payoff_tables: types.PayoffTables, tables: tables_lib.Tables
) -> np.ndarray:
  """Returns OpenSpiel's counts: two for one matrix, but one if heuristic."""
  if _is_heuristic(payoff_tables):
    return np.array(tables_lib.strategy_counts(tables))
  return np.array(tables[0].shape)


def print_results(
  payoff_tables: types.PayoffTables,
  payoffs_are_hpt_format: bool,
  rhos: _Matrix | None = None,
  rho_m: float | None = None,
  c: _Matrix | None = None,
  pi: np.ndarray | None = None,
) -> None:
  """Prints those of the results that are given, as OpenSpiel does.

  Args:
    payoff_tables: As for `compute`.
    payoffs_are_hpt_format: Whether they are heuristic tables.
    rhos: The fixation probabilities, dense or sparse.
    rho_m: The fixation probability of a neutral mutant.
    c: The transition matrix, dense or sparse.
    pi: The stationary distribution.
  """
  from open_spiel.python.egt import alpharank as stock  # Loads matplotlib.

  rhos, c = (_Rounding(a) if sparse.issparse(a) else a for a in (rhos, c))
  stock.print_results(payoff_tables, payoffs_are_hpt_format, rhos, rho_m, c, pi)


class _Rounding:
  """A sparse matrix that `np.around` accepts."""

  def __init__(self, matrix: sparse.csr_array) -> None:
    self._matrix = matrix

  def __truediv__(self, divisor: float) -> "_Rounding":
    return _Rounding(self._matrix / divisor)

  def round(self, decimals: int, out: None = None) -> sparse.csr_array:
    return round(self._matrix, decimals)


def compute(
  payoff_tables: types.PayoffTables,
  m: int = 50,
  alpha: float = 100,
  use_local_selection_model: bool = True,
  verbose: bool = False,
  use_inf_alpha: bool = False,
  inf_alpha_eps: float = 0.01,
) -> tuple[_Matrix, float, np.ndarray, int, np.ndarray]:
  """Computes α-Rank's distribution under one model.

  Args:
    payoff_tables: One array for each population, with an axis for each, or
      OpenSpiel's heuristic tables. A list of one square table is a single
      population.
    m: The size of a population.
    alpha: The intensity of selection.
    use_local_selection_model: For a single population, whether a strategy's
      fitness is its payoff against the other one, and not against their mix.
    verbose: Whether to print the results.
    use_inf_alpha: Whether to take the infinite-α model, in which a move to a
      worse profile has the chance `inf_alpha_eps`.
    inf_alpha_eps: That chance, ε.

  Returns:
    `(rhos, rho_m, pi, num_profiles, num_strats_per_population)`. `pi` is the
    distribution over profiles. `rhos` holds the fixation probabilities, and
    zeros in the infinite-α model; it is dense up to `MAX_DENSE_PROFILES`
    profiles. `rho_m` is that of a neutral mutant.

  Raises:
    MemoryLimitError: If even a sparse `rhos` does not fit. `rank` builds none.
  """
  tables = tables_lib.as_arrays(payoff_tables)
  selection = {
    "m": m != 50,
    "alpha": alpha != 100,
    "use_local_selection_model": not use_local_selection_model,
  }
  if use_inf_alpha:
    checks.unused(selection, "use_inf_alpha selects the other model")
  else:
    checks.unused(
      {"inf_alpha_eps": inf_alpha_eps != 0.01}, "it needs use_inf_alpha"
    )
    checks.unused(
      {
        "use_local_selection_model": not use_local_selection_model
        and len(tables) > 1
      },
      "it is for a single population",
    )
  ranker: alpharank.Ranker
  if use_inf_alpha:
    model, ranker = _noise(inf_alpha_eps), _close_payoffs.Ranker(tables)
    rhos = sparse.csr_array((ranker.graph.size,) * 2)
  else:
    model = _selection(alpha, m, use_local_selection_model or len(tables) > 1)
    ranker = alpharank.Ranker(tables, model)
    try:
      rhos = ranker.rates(model)
    except errors.MemoryLimitError as error:
      raise errors.MemoryLimitError(
        f"{str(error).partition(' Raise')[0]} open_spiel_alphapsro.rank gives "
        "the distribution without building rhos."
      ) from None
  pi, rho_m = ranker.distribution(model), 1 if use_inf_alpha else 1 / m
  rhos = _dense_if_small(rhos) if len(pi) > 1 else np.ones((1, 1), int)
  if verbose:
    is_hpt = _is_heuristic(payoff_tables)
    transitions = _dense_if_small(ranker.transitions(model))
    print_results(payoff_tables, is_hpt, rhos, rho_m, transitions, pi)
  return rhos, rho_m, pi, len(pi), _strategy_counts(payoff_tables, tables)


def _check_labels(labels: _Labels | None, tables: tables_lib.Tables) -> None:
  size = math.prod(tables_lib.strategy_counts(tables))
  if not (labels is None or isinstance(labels, dict) or len(labels) == size):
    raise ValueError(
      f"strat_labels must be a dict or {size} names, not {len(labels)}."
    )


def _plot(
  path: sweeps.Sweep,
  tables: tables_lib.Tables,
  labels: _Labels | None,
  **options: object,
) -> None:
  from open_spiel.python.egt import alpharank_visualizer  # Loads matplotlib.

  if labels is None:
    labels = utils.get_strat_profile_labels(tables, False)
  alpharank_visualizer.plot_pi_vs_alpha(
    path.pi,
    path.values.tolist(),
    len(tables),
    np.array(tables[0].shape),
    labels,
    **options,
  )


@overload
def sweep_pi_vs_epsilon(
  payoff_tables: types.PayoffTables,
  strat_labels: _Labels | None = ...,
  warm_start_epsilon: float | None = ...,
  visualize: bool = ...,
  return_epsilon: Literal[False] = ...,
  min_iters: int = ...,
  max_iters: int = ...,
  min_epsilon: float = ...,
  num_strats_to_label: int = ...,
  legend_sort_clusters: bool = ...,
) -> np.ndarray: ...


@overload
def sweep_pi_vs_epsilon(
  payoff_tables: types.PayoffTables,
  strat_labels: _Labels | None = ...,
  warm_start_epsilon: float | None = ...,
  visualize: bool = ...,
  *,
  return_epsilon: Literal[True],
  min_iters: int = ...,
  max_iters: int = ...,
  min_epsilon: float = ...,
  num_strats_to_label: int = ...,
  legend_sort_clusters: bool = ...,
) -> tuple[np.ndarray, float]: ...


@overload
def sweep_pi_vs_epsilon(
  payoff_tables: types.PayoffTables,
  strat_labels: _Labels | None,
  warm_start_epsilon: float | None,
  visualize: bool,
  return_epsilon: Literal[True],
  min_iters: int = ...,
  max_iters: int = ...,
  min_epsilon: float = ...,
  num_strats_to_label: int = ...,
  legend_sort_clusters: bool = ...,
) -> tuple[np.ndarray, float]: ...


@overload
def sweep_pi_vs_epsilon(
  payoff_tables: types.PayoffTables,
  strat_labels: _Labels | None = ...,
  warm_start_epsilon: float | None = ...,
  visualize: bool = ...,
  return_epsilon: bool = ...,
  min_iters: int = ...,
  max_iters: int = ...,
  min_epsilon: float = ...,
  num_strats_to_label: int = ...,
  legend_sort_clusters: bool = ...,
) -> np.ndarray | tuple[np.ndarray, float]: ...


def sweep_pi_vs_epsilon(
  payoff_tables: types.PayoffTables,
  strat_labels: _Labels | None = None,
  warm_start_epsilon: float | None = None,
  visualize: bool = False,
  return_epsilon: bool = False,
  min_iters: int = 10,
  max_iters: int = 100,
  min_epsilon: float = 1e-14,
  num_strats_to_label: int = 10,
  legend_sort_clusters: bool = False,
) -> np.ndarray | tuple[np.ndarray, float]:
  """Computes α-Rank's distribution in the exact limit ε -> 0.

  Only a plot or `return_epsilon` needs the path toward the limit. That halves
  ε until `np.allclose` accepts the distribution as the limit.

  Args:
    payoff_tables: As for `compute`.
    strat_labels: For the plot, a name for each profile, or a dict of each
      population's names.
    warm_start_epsilon: The path's first ε; by default 0.5.
    visualize: Whether to plot the path.
    return_epsilon: Whether to return the path's last ε too.
    min_iters: The path halves ε more often than this.
    max_iters: The most points on the path.
    min_epsilon: Has no effect, since no ε is too small.
    num_strats_to_label: How many profiles the plot's legend names.
    legend_sort_clusters: Whether it lists those of equal mass in their order
      earlier on the path.

  Returns:
    The distribution over profiles; with `return_epsilon`, that and ε.

  Raises:
    ConvergenceError: If the path needs more than `max_iters` points.
  """
  checks.unused({"min_epsilon": min_epsilon != 1e-14}, "no ε is too small")
  tables = tables_lib.as_arrays(payoff_tables)
  _check_labels(strat_labels, tables)
  ranker = _close_payoffs.Ranker(tables)
  limit = ranker.distribution(models.Model())
  if not (visualize or return_epsilon):
    return limit

  def arrived(pis: Sequence[np.ndarray]) -> bool:
    if len(pis) > min_iters + 1 and np.allclose(pis[-1], limit):
      return True
    if len(pis) >= max_iters:
      raise errors.ConvergenceError(
        f"The sweep did not reach its limit in max_iters={max_iters} steps."
      )
    return False

  first = 0.5 if warm_start_epsilon is None else warm_start_epsilon
  path = sweeps.path(ranker, sweeps.geometric(first, 0.5, _noise), arrived)
  if visualize:
    _plot(
      path,
      tables,
      strat_labels,
      num_strats_to_label=num_strats_to_label,
      legend_sort_clusters=legend_sort_clusters,
      xlabel=r"Infinite-AlphaRank Noise $\epsilon$",
    )
  return (limit, float(path.values[-1])) if return_epsilon else limit


@overload
def sweep_pi_vs_alpha(
  payoff_tables: types.PayoffTables,
  strat_labels: _Labels | None = ...,
  warm_start_alpha: float | None = ...,
  visualize: bool = ...,
  return_alpha: Literal[False] = ...,
  m: int = ...,
  rtol: float = ...,
  atol: float = ...,
  num_strats_to_label: int = ...,
  legend_sort_clusters: bool = ...,
) -> np.ndarray: ...


@overload
def sweep_pi_vs_alpha(
  payoff_tables: types.PayoffTables,
  strat_labels: _Labels | None = ...,
  warm_start_alpha: float | None = ...,
  visualize: bool = ...,
  *,
  return_alpha: Literal[True],
  m: int = ...,
  rtol: float = ...,
  atol: float = ...,
  num_strats_to_label: int = ...,
  legend_sort_clusters: bool = ...,
) -> tuple[np.ndarray, float]: ...


@overload
def sweep_pi_vs_alpha(
  payoff_tables: types.PayoffTables,
  strat_labels: _Labels | None,
  warm_start_alpha: float | None,
  visualize: bool,
  return_alpha: Literal[True],
  m: int = ...,
  rtol: float = ...,
  atol: float = ...,
  num_strats_to_label: int = ...,
  legend_sort_clusters: bool = ...,
) -> tuple[np.ndarray, float]: ...


@overload
def sweep_pi_vs_alpha(
  payoff_tables: types.PayoffTables,
  strat_labels: _Labels | None = ...,
  warm_start_alpha: float | None = ...,
  visualize: bool = ...,
  return_alpha: bool = ...,
  m: int = ...,
  rtol: float = ...,
  atol: float = ...,
  num_strats_to_label: int = ...,
  legend_sort_clusters: bool = ...,
) -> np.ndarray | tuple[np.ndarray, float]: ...


def sweep_pi_vs_alpha(
  payoff_tables: types.PayoffTables,
  strat_labels: _Labels | None = None,
  warm_start_alpha: float | None = None,
  visualize: bool = False,
  return_alpha: bool = False,
  m: int = 50,
  rtol: float = 1e-5,
  atol: float = 1e-8,
  num_strats_to_label: int = 10,
  legend_sort_clusters: bool = False,
) -> np.ndarray | tuple[np.ndarray, float]:
  """Computes α-Rank's distribution in the exact limit α -> ∞.

  Only a plot or `return_alpha` needs the path toward the limit. That doubles α
  until the distribution is close to the limit.

  Args:
    payoff_tables: As for `compute`.
    strat_labels: For the plot, a name for each profile, or a dict of each
      population's names.
    warm_start_alpha: The path's first α; by default 0.0001.
    visualize: Whether to plot the path.
    return_alpha: Whether to return the path's last α too.
    m: The size of a population.
    rtol: How close the path gets, relative to each mass.
    atol: How close it gets in absolute terms.
    num_strats_to_label: How many profiles the plot's legend names.
    legend_sort_clusters: Whether it lists those of equal mass in their order
      earlier on the path.

  Returns:
    The distribution over profiles; with `return_alpha`, that and α.
  """
  tables = tables_lib.as_arrays(payoff_tables)
  _check_labels(strat_labels, tables)
  model = functools.partial(_selection, m=m)
  ranker = alpharank.Ranker(tables, model(math.inf))
  limit = ranker.distribution(model(math.inf))
  if not (visualize or return_alpha):
    return limit
  path = sweeps.path(
    ranker,
    sweeps.geometric(warm_start_alpha or 1e-4, 2, model),
    lambda pis: len(pis) > 1 and np.allclose(pis[-1], limit, rtol, atol),
  )
  if visualize:
    _plot(
      path,
      tables,
      strat_labels,
      num_strats_to_label=num_strats_to_label,
      legend_sort_clusters=legend_sort_clusters,
    )
  return (limit, float(path.values[-1])) if return_alpha else limit


def compute_and_report_alpharank(
  payoff_tables: types.PayoffTables,
  m: int = 50,
  alpha: float = 100,
  verbose: bool = False,
  num_top_strats_to_print: int = 8,
) -> np.ndarray:
  """Prints the top profiles, and draws the network of the best eight.

  Args:
    payoff_tables: As for `compute`.
    m: The size of a population.
    alpha: The intensity of selection.
    verbose: Whether to print the tables and the whole distribution too.
    num_top_strats_to_print: How many profiles to list.

  Returns:
    The distribution over profiles.
  """
  from open_spiel_alphapsro.plugin import _network_plot  # Loads matplotlib.

  tables = tables_lib.as_arrays(payoff_tables)
  rhos, rho_m, pi, _, _ = compute(tables, m, alpha)
  labels = utils.get_strat_profile_labels(tables, False)
  if verbose:
    is_hpt = _is_heuristic(payoff_tables)
    print_results(payoff_tables, is_hpt, pi=pi)
  utils.print_rankings_table(tables, pi, labels, num_top_strats_to_print)
  _network_plot.draw(tables, rhos, rho_m, pi)
  return pi


def suggest_alpha(payoff_tables: types.PayoffTables, tol: float = 0.1) -> float:
  """Suggests an α at which selection is strong on every move.

  Args:
    payoff_tables: As for `compute`.
    tol: The value that exp(-α × gain) may have for the least gain of any move.

  Returns:
    -log(tol) over that gain, or 0 if no move gains.
  """
  ranker = alpharank.Ranker(payoff_tables, models.Model(alpha=1.0), 0.0)
  least, _ = ranker.graph.gap_range()
  return -math.log(checks.number("tol", tol, 1e-300)) / least
