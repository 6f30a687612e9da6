"""The table of meta-solvers.

An entry here is all that `run_psro`, the command, `register` and the plugin's
solver need to know of a meta-solver.
"""

from collections.abc import Callable, Mapping
import dataclasses
import functools
from typing import Any, Literal, cast

from open_spiel_alphapsro import types
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games import meta_game
from open_spiel_alphapsro.ranking import alpharank
from open_spiel_alphapsro.solvers import base
from open_spiel_alphapsro.solvers import dynamics
from open_spiel_alphapsro.solvers import least_exploitable
from open_spiel_alphapsro.solvers import nash
from open_spiel_alphapsro.solvers import quantal
from open_spiel_alphapsro.solvers import single_mutation
from open_spiel_alphapsro.solvers import targets
from open_spiel_alphapsro.solvers import tied_alpharank
from open_spiel_alphapsro.solvers import uniform
from open_spiel_alphapsro.solvers.correlated import equilibrium
from open_spiel_alphapsro.support import checks


@dataclasses.dataclass(frozen=True)
class Entry:
  """A meta-solver and its properties.

  Attributes:
    function: Takes payoff tables and keywords, and returns a distribution.
    registered_as: The name that `register` adds to OpenSpiel's, if any.
    target: Gives the opponents of each member that is trained. That changes
      what the oracle is asked, and not the distribution.
    ordinal: Whether it turns on the signs of gains, and not on their sizes.
    equilibrium: "cce" or "ce", if its answer is one. The history then has that
      gap, as `cce_gap` or `ce_gap`.
    whole_game: Whether the function takes the `MetaGame`, and not its tables.
    aim: Gives what the oracle answers, if that is not the distribution itself.
    check: Raises if the solver cannot handle an arena's meta-games.
    from_run: Which of `seed`, `tie_tolerance` and `progress` the function
      takes. A run supplies them, unless the user does.
    flags: The function's keyword for each flag of `alphapsro train`.
    keywords: The function's keyword for each keyword of a `PSROSolver`.
    open_spiel_defaults: Where OpenSpiel's defaults differ from the function's.
  """

  function: Callable[..., base.Solution]
  registered_as: str | None = None
  target: targets.Rule | None = None
  ordinal: bool = False
  equilibrium: Literal["cce", "ce"] | None = None
  whole_game: bool = False
  aim: Callable[[meta_game.MetaGame, base.Solution], base.Solution] | None = (
    None
  )
  check: Callable[[arenas.Arena[Any]], None] = lambda arena: None
  from_run: tuple[str, ...] = ()
  flags: Mapping[str, str] = dataclasses.field(default_factory=dict)
  keywords: Mapping[str, str] = dataclasses.field(default_factory=dict)
  open_spiel_defaults: Mapping[str, object] = dataclasses.field(
    default_factory=dict
  )

  @property
  def rectified(self) -> bool:
    """Whether each member with mass trains against those that it beats."""
    return self.target in targets.RECTIFIERS

  def run_options(
    self, seed: int | None, tie_tolerance: float | None
  ) -> dict[str, object]:
    """Returns the keywords that the function gets from a run."""
    known = {"seed": seed, "tie_tolerance": tie_tolerance, "progress": False}
    return {k: known[k] for k in self.from_run if known[k] is not None}


def _prefixed(prefix: str, *names: str) -> dict[str, str]:
  return {prefix + name: name for name in names}


def _correlated(name: str, kind: Literal["cce", "ce"], **options: Any) -> Entry:
  function = functools.partial(equilibrium.correlated_equilibrium, **options)
  target = targets.recommended if kind == "ce" else None
  return Entry(
    function, name, target, equilibrium=kind, from_run=("tie_tolerance",)
  )


_WINDOW = {"average_over_last_n_strategies": "window"}

SOLVERS: dict[str, Entry] = {
  "alpharank": Entry(
    tied_alpharank.rank,
    "sparse_alpharank",
    ordinal=True,
    from_run=("tie_tolerance", "progress"),
    flags=_prefixed("", "epsilon", "alpha", "m"),
    keywords=_prefixed("alpharank_", "epsilon", "alpha", "m", "tie_tolerance"),
  ),
  "uniform": Entry(uniform.uniform, "joint_uniform"),
  "uniform_biased": Entry(uniform.uniform_biased),
  "nash": Entry(
    nash.nash, "highs_nash", check=lambda arena: nash.check_game(arena.game)
  ),
  "prd": Entry(
    dynamics.projected_replicator_dynamics,
    "compiled_prd",
    flags=_prefixed("prd_", "iterations"),
    keywords=_prefixed("prd_", "iterations", "dt", "gamma")
    | _WINDOW
    | {
      "prd_initial_strategies": "initial",
      "use_approx": "approximate_projection",
    },
    open_spiel_defaults={"iterations": 100_000, "gamma": 1e-6},
  ),
  "rm": Entry(
    dynamics.regret_matching,
    "compiled_rm",
    keywords=_prefixed("", "iterations", "gamma")
    | _WINDOW
    | {"initial_strategies": "initial"},
  ),
  "single_mutation_prd": Entry(
    single_mutation.single_mutation_prd,
    "single_mutation_prd",
    from_run=("seed",),
    keywords=_prefixed("sprd_", "iterations", "dt", "delta", "mutation_rate"),
  ),
  "qre": Entry(
    quantal.quantal_response,
    "qre",
    from_run=("tie_tolerance",),
    flags=_prefixed("qre_", "temperature"),
    keywords=_prefixed("qre_", "temperature"),
  ),
  "adaptive_qre": Entry(
    quantal.adaptive_quantal_response,
    "adaptive_qre",
    from_run=("tie_tolerance",),
  ),
  "least_exploitable": Entry(
    least_exploitable.least_exploitable,
    "least_exploitable",
    whole_game=True,
    aim=least_exploitable.aim,
    check=least_exploitable.check,
  ),
  "mgcce": _correlated("mgcce", "cce"),
  "mwcce": _correlated("mwcce", "cce", objective="welfare"),
  "mgce": _correlated("mgce", "ce", coarse=False),
  "mwce": _correlated("mwce", "ce", coarse=False, objective="welfare"),
}
SOLVERS |= {
  name: dataclasses.replace(SOLVERS[plain], target=target, registered_as=None)
  for name, plain, target in [
    ("rectified_nash", "nash", targets.rectified),
    ("rectified_prd", "prd", targets.rectified),
    ("paper_rectified_nash", "nash", targets.paper_rectified),
  ]
}


def _parts(function: object) -> tuple[object, Mapping[str, object]]:
  """Returns the function within a `partial`, and its keywords."""
  return getattr(function, "func", function), getattr(function, "keywords", {})


def name_of(solver: object) -> str | None:
  """Returns the name of one of our functions, also within a `partial`."""
  function, given = _parts(solver)
  if function is alpharank.rank:
    function = tied_alpharank.rank
  best, most = None, -1
  for name, known in SOLVERS.items():
    own, options = _parts(known.function)
    fits = own is function and options.items() <= given.items()
    if fits and len(options) > most:
      best, most = name, len(options)
  return best


def entry(
  solver: str | types.MetaSolver, argument: str = "meta-solver"
) -> Entry:
  """Returns the entry of a name or a function, also within a `partial`."""
  if not callable(solver):
    return SOLVERS[checks.choice(argument, solver, SOLVERS)]
  function = cast(Callable[..., base.Solution], solver)
  known = SOLVERS.get(name_of(solver) or "", Entry(function))
  return dataclasses.replace(known, function=function)


def for_run(
  solver: Entry, meta: meta_game.MetaGame, seed: int
) -> types.MetaSolver:
  """Returns an entry's function with a run's settings, if it suits the game."""
  solver.check(meta.arena)
  if solver.whole_game:  # A budget asks many times about the same members.
    by_edition = functools.lru_cache(1)(lambda _: solver.function(meta))
    return lambda tables: by_edition(meta.edition)
  options = solver.run_options(seed, meta.arena.tie_tolerance)
  return functools.partial(
    solver.function, **{**options, **_parts(solver.function)[1]}
  )
