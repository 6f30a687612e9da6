"""Meta-strategy methods for OpenSpiel's `PSROSolver`, and for ours.

Each takes the solver and returns one marginal a player; with `return_joint`,
also the joint distribution, with one axis a player. Options come from the
solver's extra keyword arguments, under OpenSpiel's names and defaults.
"""

from collections.abc import Callable, Mapping
import contextlib
from typing import Any
import weakref

import numpy as np
from open_spiel.python.algorithms.psro_v2 import meta_strategies as _stock

from open_spiel_alphapsro.games import arenas
from open_spiel_alphapsro.games import symmetry
from open_spiel_alphapsro.games import tree
from open_spiel_alphapsro.ranking import alpharank
from open_spiel_alphapsro.solvers import base
from open_spiel_alphapsro.solvers import dynamics
from open_spiel_alphapsro.solvers import nash
from open_spiel_alphapsro.solvers import single_mutation

__all__ = [
  "META_STRATEGY_METHODS",
  "alpharank_strategy",
  "nash_strategy",
  "prd_strategy",
  "rm_strategy",
  "single_mutation_prd_strategy",
  "uniform_biased_strategy",
  "uniform_strategy",
]

_checked_solvers: weakref.WeakSet[Any] = weakref.WeakSet()


def _options(solver: Any, names: Mapping[str, str]) -> dict[str, Any]:
  """Returns the solver's keyword arguments that are given, renamed."""
  given = solver.get_kwargs()
  return {
    ours: given[theirs]
    for theirs, ours in names.items()
    if given.get(theirs) is not None
  }


def _check_symmetric(solver: Any) -> None:
  """Raises if the stock solver shares a population in an asymmetric game."""
  game = getattr(solver, "_game", None)
  if game is None or hasattr(solver, "_meta") or solver in _checked_solvers:
    return
  with contextlib.suppress(tree.UnwalkableError):
    symmetry.seat_maps(tree.walk(game))
  _checked_solvers.add(solver)


def _solve(
  solver: Any, return_joint: bool, method: Callable[..., Any], **options: Any
) -> Any:
  tables = solver.get_meta_game()
  if isinstance(tables, np.ndarray) and tables.ndim == 2:
    tables = [tables, -tables]
  players = len(tables)
  if getattr(solver, "symmetric_game", False):
    _check_symmetric(solver)
    tables = tables[:1] if players == 2 else tables
    if "initial" in options:
      options["initial"] = options["initial"][: len(tables)]
  strategy = method(tables, **options)
  marginals = strategy.marginals * (players // len(tables))
  if len(tables) == 1:
    joint = arenas.product(marginals)
  else:
    joint = strategy.pi.reshape(np.shape(tables[0]))
  marginals = [np.maximum(own, base.SELECTABLE) for own in marginals]
  return (marginals, joint) if return_joint else marginals


def alpharank_strategy(
  solver: Any, return_joint: bool = False, **unused_kwargs: Any
) -> Any:
  """α-Rank, by default in the exact ε -> 0 limit.

  The solver's `alpharank_epsilon`, `alpharank_alpha`, `alpharank_m` and
  `alpharank_tie_tolerance` are those arguments of `rank`.
  """
  names = ("epsilon", "alpha", "m", "tie_tolerance")
  options = _options(solver, {f"alpharank_{name}": name for name in names})
  if hasattr(solver, "_meta"):
    options.setdefault("tie_tolerance", solver._meta.arena.tie_tolerance)
  return _solve(solver, return_joint, alpharank.rank, progress=False, **options)


def uniform_strategy(solver: Any, return_joint: bool = False) -> Any:
  """The uniform distribution."""
  return _solve(solver, return_joint, base.uniform)


def uniform_biased_strategy(solver: Any, return_joint: bool = False) -> Any:
  """Each policy is e times as likely as the one before it."""

  def biased(tables: Any) -> base.MetaStrategy:
    counts = np.shape(tables[0])[: len(tables)]
    return base.MetaStrategy.independent(
      list(map(_stock.softmax_on_range, counts))
    )

  return _solve(solver, return_joint, biased)


def nash_strategy(solver: Any, return_joint: bool = False) -> Any:
  """An exact Nash equilibrium of a two-player constant-sum game."""
  return _solve(solver, return_joint, nash.nash)


def prd_strategy(solver: Any, return_joint: bool = False) -> Any:
  """Projected replicator dynamics."""
  names = {
    "prd_iterations": "iterations",
    "prd_dt": "dt",
    "prd_gamma": "gamma",
    "prd_initial_strategies": "initial",
    "average_over_last_n_strategies": "window",
    "use_approx": "approximate_projection",
  }
  options = {"iterations": 100_000, "gamma": 1e-6} | _options(solver, names)
  method = dynamics.projected_replicator_dynamics
  return _solve(solver, return_joint, method, **options)


def rm_strategy(solver: Any, return_joint: bool = False) -> Any:
  """Regret matching."""
  names = {
    "iterations": "iterations",
    "gamma": "gamma",
    "initial_strategies": "initial",
    "average_over_last_n_strategies": "window",
  }
  options = _options(solver, names)
  return _solve(solver, return_joint, dynamics.regret_matching, **options)


def single_mutation_prd_strategy(
  solver: Any, return_joint: bool = False
) -> Any:
  """Single-mutation PRD.

  The solver's `sprd_iterations`, `sprd_dt`, `sprd_delta`, `sprd_mutation_rate`
  and `seed` are those arguments of `single_mutation_prd`.
  """
  names = ("iterations", "dt", "delta", "mutation_rate")
  options = _options(solver, {f"sprd_{n}": n for n in names} | {"seed": "seed"})
  method = single_mutation.single_mutation_prd
  return _solve(solver, return_joint, method, **options)


META_STRATEGY_METHODS: dict[str, Callable[..., Any]] = {
  # OpenSpiel's names, which our solver answers with our methods.
  "alpharank": alpharank_strategy,
  "uniform": uniform_strategy,
  "uniform_biased": uniform_biased_strategy,
  "nash": nash_strategy,
  "prd": prd_strategy,
  "rm": rm_strategy,
  # The names that `register` adds to OpenSpiel's.
  "sparse_alpharank": alpharank_strategy,
  "joint_uniform": uniform_strategy,
  "highs_nash": nash_strategy,
  "compiled_prd": prd_strategy,
  "compiled_rm": rm_strategy,
  "single_mutation_prd": single_mutation_prd_strategy,
}
