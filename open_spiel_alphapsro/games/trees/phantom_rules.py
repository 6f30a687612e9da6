"""The rules of classical Phantom Tic-Tac-Toe and Dark Hex, revealing nothing.

A player tries a cell. If the other has it, the player learns that and tries
again. An information state is thus the player's tries so far. Its *key* packs
them into one integer, five bits each, the last try lowest: the cell plus one,
and 16 if the try failed.
"""

import dataclasses
import functools
import itertools
import random
from typing import Any, TypeVar

import numpy as np
import pyspiel

from open_spiel_alphapsro.support import compiled

_Keys = TypeVar("_Keys", int, np.ndarray)

BITS, FAILED = 5, 16
MAX_CELLS = 9
# On a smaller board the whole tree can be walked, which allows PBR too.
_FEWEST_CELLS = 8

_CLASSICAL = {"phantom_ttt": "classical", "dark_hex": "cdh"}
_CHECKED_EPISODES = 30


@dataclasses.dataclass(frozen=True)
class Rules:
  """A board, on which a set of cells is a bit mask.

  Attributes:
    is_hex: Whether it is Dark Hex.
    rows: Its height.
    columns: Its width.
  """

  is_hex: bool
  rows: int
  columns: int

  @property
  def cells(self) -> int:
    return self.rows * self.columns

  @functools.cached_property
  def wins(self) -> np.ndarray:
    """[2, 2 ** cells] whether each player has won, with each set of cells."""
    masks = range(2**self.cells)
    return np.array([[self._has_won(k, m) for m in masks] for k in range(2)])

  def _has_won(self, player: int, mask: int) -> bool:
    """In Hex, the first player joins the rows, and the second the columns."""
    board = (mask >> np.arange(self.cells) & 1).reshape(self.rows, -1)
    if not self.is_hex:
      lines = *board, *board.T, board.diagonal(), board[::-1].diagonal()
      return any(line.all() for line in lines)
    board = board.T if player else board
    owned = set(map(tuple, np.argwhere(board).tolist()))
    joined = [cell for cell in owned if cell[0] == 0]
    for row, column in joined:
      for down, right in itertools.permutations((-1, 0, 1), 2):
        if (
          near := (row + down, column + right)
        ) in owned and near not in joined:
          joined.append(near)
    return any(row == len(board) - 1 for row, _ in joined)

  def inputs(
    self, player: int, keys: np.ndarray
  ) -> tuple[np.ndarray, np.ndarray]:
    """Returns [B, D] information state tensors and [B, A] legal actions."""
    size = self.cells
    # Where each cell's view has a 1: if empty, the first's and the second's.
    places = np.arange(size) + size * np.array([[0], [2], [1]])
    if self.is_hex:
      places = 9 * np.arange(size) + np.array([[4], [5], [3]])
    view = size * (9 if self.is_hex else 3)
    tensors = np.zeros((len(keys), view + size * size), np.float32)
    legal = np.ones((len(keys), size), bool)
    _unpack(keys, player, places, view, tensors, legal)
    return tensors, legal

  def legal(self, keys: np.ndarray) -> np.ndarray:
    """Returns [B, A] which cells have not been tried."""
    return _untried(keys, self.cells)


@compiled.kernel
def _untried(keys: np.ndarray, size: int) -> np.ndarray:
  legal = np.ones((len(keys), size), np.bool_)
  for b in range(len(keys)):
    key = keys[b]
    while key:
      legal[b, (key & (FAILED - 1)) - 1] = False
      key >>= BITS
  return legal


@compiled.kernel
def _unpack(
  keys: np.ndarray,
  player: int,
  places: np.ndarray,
  view: int,
  tensors: np.ndarray,
  legal: np.ndarray,
) -> None:
  size = legal.shape[1]
  for b in range(len(keys)):
    key, count = keys[b], 0
    while key >> (BITS * count):
      count += 1
    for turn in range(count):
      code = key >> (BITS * (count - 1 - turn))
      cell = (code & (FAILED - 1)) - 1
      owner = 1 - player if code & FAILED else player
      tensors[b, places[1 + owner, cell]] = 1
      tensors[b, view + size * turn + cell] = 1
      legal[b, cell] = False
    for cell in range(size):
      if legal[b, cell]:
        tensors[b, places[0, cell]] = 1


def extended(key: _Keys, cell: _Keys, failed: _Keys) -> _Keys:
  """Returns a key, or many, after one more try."""
  return key << BITS | cell + 1 | FAILED * failed


def key_of(state: pyspiel.State, player: int) -> int:
  """Returns the key of a player's information state."""
  key, taken = 0, set()
  for step in state.full_history():
    if step.player == player:
      key = extended(key, step.action, step.action in taken)
    taken.add(step.action)
  return key


def agrees(rules: Rules, game: pyspiel.Game, episodes: int) -> bool:
  """Whether OpenSpiel's turns, tensors and returns are ours, in random play."""
  dice = random.Random(0)
  for _ in range(episodes):
    state, owned, player = game.new_initial_state(), [0, 0], 0
    while not (won := rules.wins[(0, 1), owned]).any() and (
      sum(owned) < 2**rules.cells - 1
    ):
      if state.current_player() != player:
        return False
      (tensor,), (legal,) = rules.inputs(
        player, np.array([key_of(state, player)])
      )
      seen = state.observation_tensor(player)
      if (
        tensor.tolist() != state.information_state_tensor(player)
        or tensor[: len(seen)].tolist() != seen
        or np.flatnonzero(legal).tolist() != state.legal_actions()
      ):
        return False
      state.apply_action(cell := dice.choice(state.legal_actions()))
      if not sum(owned) >> cell & 1:
        owned[player] |= 1 << cell
        player = 1 - player
    lead = int(won[0]) - int(won[1])
    if not state.is_terminal() or state.returns() != [lead, -lead]:
      return False
  return True


def of(game: Any) -> Rules | None:
  """Returns a game's rules, if it is one of these two, on a board that fits."""
  if type(game) is not pyspiel.Game:
    return None
  name, given = game.get_type().short_name, game.get_parameters()
  if name not in _CLASSICAL:
    return None
  rules = Rules(
    name == "dark_hex", given.pop("num_rows", 3), given.pop("num_cols", 3)
  )
  given.pop("board_size", None)
  usual = {"gameversion": _CLASSICAL[name], "obstype": "reveal-nothing"}
  fits = min(rules.rows, rules.columns) > 1 and rules.cells <= MAX_CELLS
  return _checked(rules, str(game)) if given == usual and fits else None


def of_large(game: object) -> Rules | None:
  """Like `of`, but only if the game's tree is too large to walk."""
  rules = of(game)
  return rules if rules and rules.cells >= _FEWEST_CELLS else None


@functools.cache
def _checked(rules: Rules, name: str) -> Rules | None:
  """Guards against a version of OpenSpiel that plays differently."""
  game = pyspiel.load_game(name)
  return rules if agrees(rules, game, _CHECKED_EPISODES) else None
