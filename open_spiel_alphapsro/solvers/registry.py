"""The meta-solvers by name."""

import functools
from typing import Any

from open_spiel_alphapsro import checks
from open_spiel_alphapsro.ranking import alpharank
from open_spiel_alphapsro.solvers import base

SOLVERS: dict[str, Any] = {
  "alpharank": alpharank.rank,
  "uniform": base.uniform,
}


def get(solver: Any, tie_tolerance: float | None = None) -> base.MetaSolver:
  """Returns the solver that a name or a callable stands for."""
  if not callable(solver):
    solver = SOLVERS[checks.choice("meta-solver", solver, SOLVERS)]
  if getattr(solver, "func", solver) is alpharank.rank:
    options = {"tie_tolerance": tie_tolerance, "progress": False}
    return functools.partial(
      solver, **options | getattr(solver, "keywords", {})
    )
  return solver
