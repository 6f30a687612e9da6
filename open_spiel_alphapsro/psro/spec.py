"""What a run is: every setting on which its numbers depend.

`run_psro` and the command's flags only build a spec. A folder stores it as one
flat JSON object, in which "meta_solver.alpha" is an option of "meta_solver".
"""

from collections.abc import Mapping
import dataclasses
import functools
import inspect
import math
from typing import Any

import pyspiel

from open_spiel_alphapsro import types
from open_spiel_alphapsro.agents import kinds
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games.open_spiel import loading
from open_spiel_alphapsro.games.tables import table_arena
from open_spiel_alphapsro.games.tables import table_games
from open_spiel_alphapsro.oracles import base as oracles
from open_spiel_alphapsro.oracles import pbr_search
from open_spiel_alphapsro.oracles import protocol
from open_spiel_alphapsro.oracles import registry as oracle_registry
from open_spiel_alphapsro.oracles import reinforcement
from open_spiel_alphapsro.psro import prepare
from open_spiel_alphapsro.psro import selection
from open_spiel_alphapsro.solvers import registry as solver_registry
from open_spiel_alphapsro.support import checks

CUSTOM = oracles.CUSTOM
TABLES = table_arena.TableArena.kind
SOLVER_KEYS = "meta_solver", "evaluation_solver"
PART_KEYS = *SOLVER_KEYS, "oracle"
# These say when to stop or report. They change no number, so a resumed run may.
LENGTHS = "iterations", "max_pool_length", "evaluate_every"

# Options of a meta-solver that change no answer.
_UNRECORDED = "progress", "max_memory"


@dataclasses.dataclass(frozen=True)
class Part:
  """A meta-solver or an oracle.

  Attributes:
    name: Its name in its registry, or else "custom" or that of its class.
    options: Its keywords.
    given: The user's own object, which no name and options stand for.
  """

  name: str
  options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
  given: Any = None

  @classmethod
  def of_solver(
    cls,
    solver: str | types.MetaSolver,
    options: Mapping[str, Any] | None = None,
    argument: str = "meta-solver",
  ) -> "Part":
    """Returns the part of a name, or of a function or a `partial` of it."""
    entry = solver_registry.entry(solver, argument)
    if options is not None and not isinstance(options, Mapping):
      raise ValueError(f"The {argument}'s options are no dict: {options!r:.60}")
    call = functools.partial(entry.function, **options or {})
    name = solver_registry.name_of(call)
    if name is None or call.args:
      return cls(CUSTOM, given=call if options else solver)
    return cls(str(solver) if entry.rectified else name, call.keywords)

  @classmethod
  def of_oracle(
    cls, oracle: str | protocol.Oracle | types.OpenSpielOracle
  ) -> "Part":
    known = oracle_registry.get(oracle)
    return cls(known.name, given=known)

  def solver(self) -> solver_registry.Entry:
    if self.given is not None:
      return solver_registry.entry(self.given)
    entry = solver_registry.entry(self.name)
    for option in self.options:
      checks.choice(f"option of {self.name}", option, _defaults(entry))
    function = functools.partial(entry.function, **self.options)
    return dataclasses.replace(entry, function=function)

  def oracle(self) -> oracles.Oracle:
    if self.given is not None:
      return self.given
    if self.name in kinds.KINDS:
      return reinforcement.Learner(self.name, **self.options)
    return oracle_registry.get(self.name)

  def with_solver_defaults(self) -> "Part":
    """Returns the part of a meta-solver, with every option spelt out."""
    if self.name not in solver_registry.SOLVERS:
      return self
    entry = solver_registry.SOLVERS[self.name]
    options = _defaults(entry) | dict(self.options)
    for name in *_UNRECORDED, *(set(entry.from_run) - set(self.options)):
      options.pop(name, None)
    return Part(self.name, options)


def _defaults(entry: solver_registry.Entry) -> dict[str, object]:
  _, *options = inspect.signature(entry.function).parameters.values()
  return {option.name: option.default for option in options}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Spec:
  """A run's settings. But for three, they are the arguments of `run_psro`.

  Attributes:
    kind: The kind of its arena.
    game: An OpenSpiel game string, or else the kind again.
    num_players: The number of players, once that is known.
  """

  kind: str = ""
  game: str = ""
  num_players: int | None = None
  symmetric: bool = False
  seed: int = 0
  meta_solver: Part = Part("alpharank")
  evaluation_solver: Part | None = None
  oracle: Part = Part("br")
  pbr_nodes: int = pbr_search.DEFAULT_NODES
  alpha_conv: bool | None = None
  # Selection.
  training_strategy_selector: str = selection.DEFAULT
  number_policies_selected: int = 1
  rectifier: str = ""
  sample_from_marginals: bool = False
  keep_repeats: bool | None = None
  # Sampling.
  sims_per_entry: int | None = None
  budget: int | None = None
  bound_samples: int | None = None
  # Stopping and reporting.
  iterations: int | None = None
  max_pool_length: int | None = None
  evaluate_every: int = 1

  @property
  def has_users_code(self) -> bool:
    """Whether only the user's own program can go on with the run."""
    solvers = filter(None, [self.meta_solver, self.evaluation_solver])
    return self.oracle.name not in oracle_registry.ORACLES or any(
      part.name not in solver_registry.SOLVERS for part in solvers
    )

  @property
  def names_game(self) -> bool:
    return self.game != self.kind.removeprefix("a ")

  def load_game(self) -> pyspiel.Game:
    table_games.register()
    return loading.load(self.game, self.num_players)

  def arena(
    self, game: types.Game, may_simulate: bool, needs_tree: bool
  ) -> arenas.Arena[Any]:
    """Returns a game's arena. The rest is as for `prepare.arena_of`."""
    sims = self.sims_per_entry
    if self.budget is not None and sims is not None:
      raise ValueError("Give a budget or sims_per_entry, not both.")
    if self.kind == TABLES and isinstance(game, table_games.RandomGame):
      if self.symmetric or sims or self.budget:
        raise ValueError(
          f"{table_games.NAME} is neither symmetric nor simulated."
        )
      game = game.payoff_tables
    elif self.budget is not None and isinstance(game, pyspiel.Game):
      sims = arenas.DEFAULT_SIMS  # Its entries are not exact.
    return prepare.arena_of(
      game, self.symmetric, sims, may_simulate, needs_tree
    )

  def spelt_out(self, arena: arenas.Arena[Any]) -> "Spec":
    """Returns the spec with its parts' defaults, which a folder records too."""
    oracle, second = self.oracle, self.evaluation_solver
    if oracle.given is not None or oracle.name in oracle_registry.ORACLES:
      oracle = Part(oracle.name, oracle.oracle().options(arena))
    sims = self.sims_per_entry
    if sims is None and arena.exact is None:
      sims = arenas.DEFAULT_SIMS
    return dataclasses.replace(
      self,
      meta_solver=self.meta_solver.with_solver_defaults(),
      evaluation_solver=second and second.with_solver_defaults(),
      oracle=oracle,
      sims_per_entry=None if self.budget else sims,
    )

  def flat(self) -> dict[str, Any]:
    """Returns the fields, and the parts' options under dotted names."""
    values = {}
    for key, value in vars(self).items():
      values[key] = value.name if isinstance(value, Part) else value
      if isinstance(value, Part):
        values |= {f"{key}.{k}": given for k, given in value.options.items()}
    return values

  @classmethod
  def of_flat(cls, values: Mapping[str, Any]) -> "Spec":
    """Undoes `flat`. Fields that are missing keep their defaults."""
    names = [field.name for field in dataclasses.fields(cls)]
    fields = {name: values[name] for name in names if name in values}
    for key in filter(fields.get, PART_KEYS):
      options = {
        name.removeprefix(f"{key}."): math.inf if value == "inf" else value
        for name, value in values.items()
        if name.startswith(f"{key}.")
      }
      fields[key] = Part(str(fields[key]), options)
    return cls(**fields)


def of_arena(arena: arenas.Arena[Any]) -> dict[str, Any]:
  """Returns the fields of a spec that say what is played."""
  return {
    "kind": arena.kind,
    "game": str(arena.game)
    if isinstance(arena.game, pyspiel.Game)
    else arena.kind.removeprefix("a "),
    "num_players": arena.num_players,
    "symmetric": arena.symmetric,
    "sims_per_entry": arena.sims_per_entry if arena.is_sampled else None,
  }
