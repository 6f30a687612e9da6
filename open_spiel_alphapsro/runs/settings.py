"""The settings of a training run, and the run that they describe."""

import dataclasses
import functools
import math
from typing import Any

from open_spiel_alphapsro import checks
from open_spiel_alphapsro.games import arenas
from open_spiel_alphapsro.games import loading
from open_spiel_alphapsro.games import table_games
from open_spiel_alphapsro.psro import loop
from open_spiel_alphapsro.psro import prepare
from open_spiel_alphapsro.psro import selection
from open_spiel_alphapsro.ranking import models
from open_spiel_alphapsro.solvers import registry


def _flag(
  default: Any, kind: Any, text: str, minimum: float | None = None
) -> Any:
  """Declares a setting. `kind` is its type, or the tuple of its values."""
  metadata = {"kind": kind, "help": text, "minimum": minimum}
  return dataclasses.field(default=default, metadata=metadata)


@dataclasses.dataclass(frozen=True)
class Settings:
  """One field for each flag of `alphapsro train` that affects the results.

  Where OpenSpiel's psro_v2_example has the same flag, it has the same name.
  """

  game_name: str = _flag(
    "kuhn_poker",
    str,
    "An OpenSpiel game, with or without parameters: 'goofspiel(num_cards=3)'.",
  )
  n_players: int | None = _flag(
    None, int, "The number of players; by default the game's own.", 2
  )
  symmetric_game: bool = _flag(
    False, bool, "Whether the players share one population."
  )
  sims_per_entry: int | None = _flag(
    None,
    int,
    "Episodes to sample for a meta-game entry; by default entries are exact.",
    1,
  )
  gpsro_iterations: int | None = _flag(
    None,
    int,
    "The most iterations to run; by default 100, or fewer with many players.",
    0,
  )
  max_pool_length: int | None = _flag(
    None, int, "Stop once the populations have this many members in all.", 1
  )
  seed: int = _flag(1, int, "Seeds all randomness.", 0)

  meta_strategy_method: str = _flag(
    "alpharank", tuple(registry.SOLVERS), "The meta-solver."
  )
  epsilon: float | None = _flag(
    None, float, "α-Rank's ε; by default the exact limit ε -> 0.", 0
  )
  alpha: float | None = _flag(
    None, float, "α-Rank's α, in place of ε. May be inf.", 0
  )
  m: int = _flag(50, int, "α-Rank's population size, with --alpha.", 1)
  prd_iterations: int = _flag(
    50_000, int, "Steps of projected replicator dynamics.", 0
  )
  sample_from_marginals: bool = _flag(
    False,
    bool,
    "Train against the product of the marginals, not the joint meta-strategy.",
  )

  oracle_type: str = _flag("BR", ("BR", "PBR", "NOVELTY_PBR"), "The oracle.")
  number_policies_selected: int = _flag(
    1, int, "Members of each population to train from.", 1
  )
  training_strategy_selector: str = _flag(
    "probabilistic", selection.SELECTORS, "Which members to train from."
  )
  rectifier: str = _flag(
    "",
    ("", "rectified"),
    "'rectified' trains a member only against those it does not lose to.",
  )

  def _meta_solver(self) -> Any:
    name = self.meta_strategy_method
    options: dict[str, Any] = {}
    if name == "alpharank":
      models.Model.checked(self.epsilon, self.alpha, self.m, local=True)
      options = {"epsilon": self.epsilon, "alpha": self.alpha, "m": self.m}
    elif self.epsilon is not None or self.alpha is not None:
      raise ValueError(f"--alpha and --epsilon are for α-Rank, not {name}.")
    elif name in ("prd", "rectified_prd"):
      options = {"iterations": self.prd_iterations}
    return functools.partial(registry.SOLVERS[name], **options)

  def to_json(self) -> dict[str, Any]:
    """Returns the fields; JSON has no infinity, so that becomes "inf"."""
    return {
      k: "inf" if v == math.inf else v
      for k, v in dataclasses.asdict(self).items()
    }

  @classmethod
  def from_json(cls, stored: Any) -> "Settings":
    """Checks and adopts stored fields. Those that are missing keep defaults."""
    if not isinstance(stored, dict):
      raise ValueError("it lists no flags.")
    fields = {field.name: field for field in dataclasses.fields(cls)}
    values: dict[str, Any] = {}
    for name, value in stored.items():
      field = fields[checks.choice("flag", name, fields)]
      kind = field.metadata["kind"]
      values[name] = value = (
        math.inf if kind is float and value == "inf" else value
      )
      valid = value in kind if isinstance(kind, tuple) else type(value) is kind
      if (
        not valid
        and value != field.default
        and (kind, type(value)) != (float, int)
      ):
        raise ValueError(f"--{name} cannot be {value!r:.40}.")
    return cls(**values)

  def load(self) -> tuple[Any, arenas.Arena]:
    """Returns the `pyspiel.Game`, and the arena in which it is trained."""
    table_games.register()
    game = loading.load(self.game_name, self.n_players)
    if isinstance(game, table_games.RandomGame):
      if self.symmetric_game or self.sims_per_entry:
        raise ValueError(
          f"{table_games.NAME} is neither symmetric nor simulated."
        )
      return game, prepare.prepare(game.payoff_tables)
    return game, prepare.prepare(
      game, symmetric=self.symmetric_game, sims_per_entry=self.sims_per_entry
    )

  def build(self) -> loop.Run:
    """Returns the run, checked but not started."""
    rectified = registry.is_rectified(self.meta_strategy_method)
    return loop.Run(
      self.load()[1],
      meta_solver=self._meta_solver(),
      oracle=self.oracle_type.lower(),
      iterations=self.gpsro_iterations,
      max_pool_length=self.max_pool_length,
      seed=self.seed,
      sample_from_marginals=self.sample_from_marginals,
      number_policies_selected=self.number_policies_selected,
      selector="rectified" if rectified else self.training_strategy_selector,
      rectified=rectified or bool(self.rectifier),
    )
