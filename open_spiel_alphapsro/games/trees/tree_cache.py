"""Keeps long walks of OpenSpiel's own games for later processes.

A file holds NumPy arrays and JSON, and no pickle. Whatever goes wrong, the game
is walked.
"""

from collections.abc import Iterator, Sequence
import contextlib
import functools
import io
import itertools
import json
import os
import pathlib
from typing import NamedTuple

import numpy as np
import pyspiel

from open_spiel_alphapsro.games.open_spiel import histories
from open_spiel_alphapsro.games.open_spiel import pickling
from open_spiel_alphapsro.support import cache

# Past this size, the files that were used longest ago are deleted.
MAX_BYTES = 500_000_000
# A tree of fewer histories is walked in a fraction of a second.
MIN_HISTORIES = 50_000

_FORMAT = 1
_SUFFIX = ".tree"
_SWITCH = "ALPHAPSRO_DISABLE_TREE_CACHE"
# The C++ games that can be walked, and whose parameters decide their trees:
# they read no file, hold no other game by name, and draw no random rules. A
# wrapper is not among them, since it hides where the game within came from.
_GAMES = frozenset(
  """
  battleship blotto breakthrough clobber connect_four dots_and_boxes
  first_sealed_auction goofspiel havannah hex kuhn_poker latent_ttt leduc_poker
  lewis_signaling liars_dice mnk nim oh_hell oshi_zumo sheriff tic_tac_toe
  tiny_bridge_2p tiny_hanabi trade_comm universal_poker y
  """.split()  # noqa: SIM905
)


class Seat(NamedTuple):
  """One player's part of a walk.

  Attributes:
    strings: The key of each information state.
    arrays: Its decisions' arrays, by name.
    states: One game state in each information state.
  """

  strings: list[str]
  arrays: dict[str, np.ndarray]
  states: Sequence[pyspiel.State]


class Walk(NamedTuple):
  """What is kept of a walk.

  Attributes:
    histories: The size of the tree.
    magnitude: The largest absolute payoff.
    terminals: The arrays over terminal histories, by name.
    seats: Each player's part.
  """

  histories: int
  magnitude: float
  terminals: dict[str, np.ndarray]
  seats: list[Seat]


class _Replayed(Sequence[pyspiel.State]):
  """States that are made from their histories when the first is needed."""

  def __init__(
    self, game: pyspiel.Game, actions: np.ndarray, ends: np.ndarray
  ) -> None:
    self._game, self._actions, self._ends = game, actions, ends

  @functools.cached_property
  def _states(self) -> list[pyspiel.State]:
    actions = self._actions.tolist()
    return [
      histories.state_after(self._game, actions[start:end])
      for start, end in itertools.pairwise([0, *self._ends.tolist()])
    ]

  def __len__(self) -> int:
    return len(self._ends)

  def __iter__(self) -> Iterator[pyspiel.State]:
    return iter(self._states)

  def __getitem__(self, index: int | slice) -> pyspiel.State:
    return self._states[index]


def locate(game: pyspiel.Game, code: Sequence[str]) -> pathlib.Path | None:
  """Returns the file for a game's walk, or None if it must have none.

  Args:
    game: The game.
    code: The hashes of the code that walks it; empty if they are unknown.
  """
  name = game.get_type().short_name
  if (
    os.environ.get(_SWITCH, "") not in ("", "0")
    or not code
    or name not in _GAMES
    # A Python game, or a table of payoffs, can take any name.
    or not pickling.is_native(game)
    or isinstance(game, pyspiel.NormalFormGame)
  ):
    return None
  try:
    # A build from edited sources keeps its version.
    build = os.stat(pyspiel.__file__)
    key = (
      _FORMAT,
      code,
      (pyspiel.__version__, build.st_size, build.st_mtime_ns),
      str(game),
      sorted(game.get_parameters().items()),  # The string rounds floats.
    )
    return cache.locate(name, key, _SUFFIX)
  except (OSError, RuntimeError):  # The second, if there is no home folder.
    return None


def save(path: pathlib.Path, walk: Walk) -> None:
  """Keeps a walk, if it is long enough and there is room."""
  if walk.histories < MIN_HISTORIES:
    return
  if sum(array.nbytes for array in walk.terminals.values()) > MAX_BYTES:
    return
  with contextlib.suppress(OSError, MemoryError):
    header = {
      "format": _FORMAT,
      "histories": walk.histories,
      "magnitude": walk.magnitude,
      "terminals": list(walk.terminals),
      "seats": [[seat.strings, list(seat.arrays)] for seat in walk.seats],
    }
    file = io.BytesIO()
    file.write(json.dumps(header).encode() + b"\n")
    arrays = list(walk.terminals.values())
    for seat in walk.seats:
      played = [state.history() for state in seat.states]
      arrays += seat.arrays.values()
      arrays.append(np.fromiter(itertools.chain(*played), np.int64))
      arrays.append(np.cumsum(list(map(len, played)), dtype=np.int64))
    for array in arrays:
      np.save(file, array, allow_pickle=False)
    if file.tell() < MAX_BYTES:
      cache.trim(_SUFFIX, MAX_BYTES - file.tell())
      cache.write(path, file.getvalue())


def load(path: pathlib.Path, game: pyspiel.Game) -> Walk | None:
  """Returns the walk that was kept of a game, or None."""
  try:
    file = io.BytesIO(cache.read(path))
    header = json.loads(file.readline())
    if header["format"] != _FORMAT:
      return None
    take = functools.partial(np.load, file, allow_pickle=False)
    terminals = {name: take() for name in header["terminals"]}
    seats = [
      Seat(
        strings,
        {name: take() for name in names},
        _Replayed(game, take(), take()),
      )
      for strings, names in header["seats"]
    ]
  except (OSError, EOFError, ValueError):
    return None
  return Walk(header["histories"], header["magnitude"], terminals, seats)
