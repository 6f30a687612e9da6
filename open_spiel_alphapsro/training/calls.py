"""What a call from Python records in its folder, and says when it fails."""

from collections.abc import Iterator
import contextlib
import pathlib
from typing import Any

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.games import arena as arenas


def describe(arena: arenas.Arena[Any]) -> dict[str, Any]:
  """Returns what a folder records of a call's game."""
  named = arena.kind == "a pyspiel.Game"
  return {
    "kind": arena.kind,
    "game": str(arena.game) if named else arena.kind.removeprefix("a "),
    "num_players": arena.num_players,
    "symmetric": arena.symmetric,
    "sims_per_entry": arena.sims_per_entry if arena.is_sampled else None,
  }


@contextlib.contextmanager
def advising(folder: pathlib.Path | None) -> Iterator[None]:
  """Says, of a failed episode, how to go on."""
  try:
    yield
  except errors.EpisodeError as error:
    again = f", or call again with resume=True for {folder}" if folder else ""
    error.add_note(
      "The finished episodes are kept. To go on, call this error's resume()"
      f"{again}."
    )
    raise
