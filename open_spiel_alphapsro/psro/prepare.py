"""Turns a user's game into an arena."""

from typing import Any

import pyspiel

from open_spiel_alphapsro.games import arenas
from open_spiel_alphapsro.games import simulation
from open_spiel_alphapsro.games import tree


def arena_for(
  game: Any, symmetric: bool = False, sims_per_entry: int | None = None
) -> arenas.Arena:
  """Returns the arena of payoff tables or of a `pyspiel.Game`."""
  if isinstance(game, pyspiel.Game):
    try:
      return arenas.TreeArena(game, symmetric, sims_per_entry)
    except tree.UnwalkableError:
      if sims_per_entry is None:
        raise
      return simulation.SimulatedArena(game, sims_per_entry, symmetric)
  if symmetric or sims_per_entry is not None:
    raise ValueError(
      "symmetric and sims_per_entry are for a pyspiel.Game. For one shared "
      "population, give one payoff table."
    )
  if isinstance(game, arenas.Arena):
    return game
  if isinstance(game, str):
    raise ValueError(f"Pass pyspiel.load_game({game!r}), not the game's name.")
  return arenas.TableArena(game)
