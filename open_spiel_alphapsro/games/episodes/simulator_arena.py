"""The arena of a user's simulator."""

import numpy as np

from open_spiel_alphapsro import types
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games.episodes import environments as environments_lib
from open_spiel_alphapsro.games.episodes import pettingzoo_simulator
from open_spiel_alphapsro.games.episodes import simulator as simulator_lib
from open_spiel_alphapsro.games.episodes import stepping
from open_spiel_alphapsro.support import checks

_START = "start"


class SimulatorArena(arenas.Arena[object]):
  """A `Simulator`. A strategy is any object, and is its own handle."""

  kind = "a Simulator"
  is_sampled = True
  is_black_box = True
  game: simulator_lib.Simulator

  def __init__(
    self, game: simulator_lib.Simulator, sims_per_entry: int
  ) -> None:
    self.game = game
    self.num_players, self.symmetric = game.num_players, game.symmetric
    self.sims_per_entry = checks.integer("sims_per_entry", sims_per_entry, 1)

  def initial(self, rng: np.random.Generator) -> types.Populations:
    starts = self.game._starts()
    if starts is None:
      raise ValueError(
        "A Simulator needs `initial`: one list of strategies per population."
      )
    return [[start] for start in starts[: self.num_populations]]

  def handle(self, player: int, strategy: object) -> object:
    return self.game._checked(player, strategy)

  def key(self, handle: object) -> int:
    return id(handle)

  def payoffs(
    self, handles: arenas.Handles[object], rng: np.random.Generator
  ) -> np.ndarray:
    raise ValueError("A Simulator is played by run_psro and tournament alone.")

  @property
  def simulator(self) -> simulator_lib.Simulator:
    return self.game

  @property
  def environments(self) -> environments_lib.Environments | None:
    return pettingzoo_simulator.environments_of(self.game)

  @property
  def rollouts(self) -> arenas.Rollouts:
    return self.environments.play if self.environments else super().rollouts

  def require_steps(self, purpose: str) -> stepping.Game:
    return self.environments or super().require_steps(purpose)

  def require_exact(self, purpose: str) -> arenas.ExactArena[object]:
    raise ValueError(
      f"{purpose} needs payoff tables or a game tree. A Simulator takes an "
      "oracle of your own, and one from PettingZoo also our learners."
    )

  @property
  def sketch(self) -> list[float]:
    return []

  def encode(self, player: int, strategy: object) -> arenas.Stored:
    starts = self.game._starts()
    if starts is None or strategy is not starts[player]:
      raise arenas.UnstorableError(strategy)
    return _START, []

  def decode(self, player: int, stored: arenas.Stored) -> object:
    starts = self.game._starts()
    if starts is None or stored[0] != _START:
      raise ValueError("a strategy does not fit the game")
    return starts[player]
