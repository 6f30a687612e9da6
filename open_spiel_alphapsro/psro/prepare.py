"""Turns a user's game into an arena."""

from typing import Any

import pyspiel

from open_spiel_alphapsro.games import arenas


def arena_for(game: Any) -> arenas.Arena:
  """Returns the arena of payoff tables or of a `pyspiel.Game`."""
  if isinstance(game, arenas.Arena):
    return game
  if isinstance(game, pyspiel.Game):
    return arenas.TreeArena(game)
  if isinstance(game, str):
    raise ValueError(f"Pass pyspiel.load_game({game!r}), not the game's name.")
  return arenas.TableArena(game)
