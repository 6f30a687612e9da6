"""Lets pickles find what has moved since a release stored them.

A pickle names each class and function by its module. A module that no longer
exists, or has lost such a name, is listed here with those that took over.
"""

from collections.abc import Callable, Sequence
import importlib
from importlib import machinery
import sys
import types

_PACKAGE = __name__.rpartition(".")[0]
_SUCCESSORS: dict[str, tuple[str, ...]] = {
  "agents.matches": ("soccer.matches",),
  "games.arenas": (
    "games.arena",
    "games.tables.table_arena",
    "games.trees.tree_arena",
  ),
  "games.mujoco_soccer": ("soccer.mujoco_soccer",),
  "games.simulation": (
    "games.episodes.simulated_arena",
    "games.episodes.mixtures",
  ),
  "games.teams": ("soccer.teams",),
  "memory": ("errors",),
  "oracles.reinforcement": ("oracles.trainer",),
  "psro.loop": ("psro.result", "training.psro_run"),
  "psro.population": ("soccer.population",),
  "ranking.limits": ("errors", "ranking.markov.budgets"),
  "ranking.lines": ("ranking.graph.lines",),
  "ranking.models": ("ranking.graph.models",),
  "running": ("training.psro_run",),
  "runs": (),
  "runs.reading": (),
  "runs.reading.base": ("games.results",),
  "runs.reading.reader": ("readers.reader",),
  "runs.training": ("training.loading",),
  "runs.trials": ("training.trials", "training.executors"),
  "soccer.ppo": ("agents.ppo",),
  "types": ("oracles.protocol",),
}
# The modules that went from games/ into one of its folders.
_ROOMS = {
  "tables": "heuristic_tables paper random_games table_arena table_games",
  "open_spiel": (
    "chance histories notes pickling recorded loading open_spiel_arena"
  ),
  "trees": "tree tree_arena sequence_form responses policies bots symmetry",
  "episodes": (
    "simulator simulator_arena simulated_arena referee journal stepping "
    "action_spaces environments pettingzoo_episodes "
    "pettingzoo_simulator open_spiel_stepping seeded_policies traces "
    "mixtures"
  ),
}
_SUCCESSORS |= {
  f"games.{name}": (f"games.{room}.{name}",)
  for room, names in _ROOMS.items()
  for name in names.split()
}


def forwarding(module: str) -> Callable[[str], object]:
  """Returns a listed module's `__getattr__`, which asks its successors."""
  successors = _SUCCESSORS[module.partition(".")[2]]

  def find(name: str) -> object:
    for successor in () if name.startswith("__") else successors:
      home = importlib.import_module(f"{_PACKAGE}.{successor}")
      if hasattr(home, name):
        return getattr(home, name)
    raise AttributeError(f"{module!r} has no attribute {name!r}")

  return find


class _Finder:
  """Imports a former module as one that asks its successors."""

  def find_spec(
    self,
    name: str,
    path: Sequence[str] | None,
    target: types.ModuleType | None = None,
  ) -> machinery.ModuleSpec | None:
    package, _, former = name.partition(".")
    if package != _PACKAGE or former not in _SUCCESSORS:
      return None
    return machinery.ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

  def create_module(self, spec: machinery.ModuleSpec) -> None:
    """Leaves that to Python."""

  def exec_module(self, module: types.ModuleType) -> None:
    vars(module)["__getattr__"] = forwarding(module.__name__)


def install() -> None:
  sys.meta_path.append(_Finder())
