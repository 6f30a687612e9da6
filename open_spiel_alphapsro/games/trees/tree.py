"""Walks an OpenSpiel game once, into sequence form."""

import array
from collections.abc import Iterator, Mapping, Sequence
import contextlib
import dataclasses
import functools
import hashlib
import itertools
import math
import random
import struct
from typing import Any
import weakref

import numpy as np
import pyspiel

from open_spiel_alphapsro.games.open_spiel import chance
from open_spiel_alphapsro.games.open_spiel import histories
from open_spiel_alphapsro.games.open_spiel import notes
from open_spiel_alphapsro.games.open_spiel import pickling
from open_spiel_alphapsro.games.open_spiel import snapshots
from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.games.trees import leduc_rounds
from open_spiel_alphapsro.games.trees import tree_cache
from open_spiel_alphapsro.games.trees import tree_size
from open_spiel_alphapsro.support import cache
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import extras

MAX_HISTORIES = 5_000_000

# A walk that gets this far has the tree's size estimated before it goes on.
_ESTIMATE_AT_HISTORIES = 20_000
_ESTIMATE_AT_DEPTH = 200
# A mask of so many actions is far quicker to make than their list.
_MANY_ACTIONS = 1_000_000
# A walk of so many histories takes a second or two, and is always worth it.
_SHORT_WALK = 400_000
_SHORT_PYTHON_WALK = 40_000
# A longer one may have this many histories for each move that it saves playing.
_HISTORIES_PER_MOVE = 10

_CHANCE = int(pyspiel.PlayerId.CHANCE)
_SIMULTANEOUS = int(pyspiel.PlayerId.SIMULTANEOUS)
_TERMINAL = int(pyspiel.PlayerId.TERMINAL)

# The hashes of the code that walks, as it was when it was loaded.
_code: list[str] = []
with contextlib.suppress(OSError):
  _code = cache.source_hashes(__name__)


class UnwalkableError(ValueError):
  """The game has no sequence form, or one too large to build."""


class TooLargeError(UnwalkableError):
  """The tree has more than `MAX_HISTORIES` histories."""


class LongWalkError(UnwalkableError):
  """The tree may fit, but the caller is better served by episodes."""


class _RecallError(UnwalkableError):
  """The information states lack perfect recall."""


@dataclasses.dataclass(frozen=True, eq=False)
class Decisions:
  """One player's information states, each after all that lead to it.

  Sequence 0 is the empty one. Every other sequence is an information state and
  one of its legal actions.

  Attributes:
    index: The number of each information state string.
    starts: [I + 1] state i owns the sequences from starts[i] to starts[i + 1].
    parents: [I] the player's last sequence before each information state.
    actions: [S] each sequence's action.
    groups: None, unless the strings forget some of the player's history. One
      string then stands for several information states, told apart by their
      parents. This is [I] numbers, equal for those that a string merges, and
      higher for those that come later.
    aliases: None, unless the walk went by tensors. One information state may
      then have several strings, and this numbers those that `index` lacks.
  """

  index: dict[str, int]
  starts: np.ndarray
  parents: np.ndarray
  actions: np.ndarray
  groups: np.ndarray | None = None
  aliases: Mapping[str, int] | None = None

  def _number(self, string: str) -> int:
    """Returns the first information state that has a string."""
    if len(self.parents) == 1:  # A pickle may know it by an older string.
      return 0
    if self.aliases and string in self.aliases:
      return self.aliases[string]
    return self.index[string]

  def sequences(self, i: int) -> slice:
    """Returns the sequences of information state `i`."""
    return slice(self.starts[i], self.starts[i + 1])

  def after(self, string: str, parent: int) -> int:
    """Returns the information state with a string, after a sequence."""
    i = self._number(string)
    return i if self.parents[i] == parent else self.index[_twin(string, parent)]

  def step(self, string: str, parent: int, action: int) -> int:
    """Returns the sequence that an action adds to `parent`."""
    part = self.sequences(self.after(string, parent))
    return int(part.start + self.actions[part].tolist().index(action))

  def find(self, state: pyspiel.State, player: int) -> int:
    """Returns the player's information state in a state of the game."""
    string = state.information_state_string(player)
    if self.groups is None:
      return self._number(string)
    last = 0
    for earlier, mover, action in histories.moves(state):
      if mover == player:
        last = self.step(earlier.information_state_string(player), last, action)
    return self.after(string, last)

  def strings(self) -> list[str]:
    """Returns each information state's string."""
    if self.groups is None:
      return list(self.index)
    known = list(self.index)
    return [known[first] for first in self.groups % len(known)]

  def named(self, string: str) -> list[int]:
    """Returns the information states that a string stands for."""
    i = self._number(string)
    if self.groups is None:
      return [i]
    return list(np.flatnonzero(self.groups == self.groups[i]))

  def equals(self, other: "Decisions") -> bool:
    """Whether another walk of the game numbered everything alike."""
    return (
      np.array_equal(self.actions, other.actions)
      and np.array_equal(self.starts, other.starts)
      and np.array_equal(self.parents, other.parents)
      and self.index == other.index
    )


def _twin(string: str, parent: int) -> str:
  """Returns the index's key for a string that was first met elsewhere."""
  return f"{string}\0{parent}"


@dataclasses.dataclass(frozen=True, eq=False)
class Tree:
  """A game in sequence form.

  Attributes:
    game: The game.
    decisions: Each player's information states.
    states: For each player, one game state in each information state.
    sequences: [K, T] each player's last sequence before each terminal history.
    payoffs: [K, T] each terminal's payoffs, times the probability of its chance
      events.
    chances: [T] that probability.
    magnitude: The largest absolute payoff.
    alias_states: For each player, one game state with each of the `aliases`.
      Empty unless the walk went by tensors.
  """

  game: pyspiel.Game
  decisions: list[Decisions]
  states: Sequence[Sequence[pyspiel.State]]
  sequences: np.ndarray
  payoffs: np.ndarray
  chances: np.ndarray
  magnitude: float
  alias_states: Sequence[Sequence[pyspiel.State]] = ()

  @property
  def by_tensors(self) -> bool:
    """Whether strings that share a tensor are one information state."""
    return bool(self.alias_states)

  @functools.cached_property
  def has_forfeit(self) -> bool:
    """Whether some payoffs dwarf all the others."""
    returns = self.payoffs / np.where(self.chances, self.chances, 1)
    return tables_lib.ordinary_magnitude(returns) < tables_lib.magnitude(
      returns
    )


# By a game's id, and whether the walk went by tensors. A tree holds its game,
# so the id is not reused while the entry lives.
_trees: weakref.WeakValueDictionary[tuple[int, bool], Tree] = (
  weakref.WeakValueDictionary()
)
# The class of each tree's states, and the snapshot of its game after the walk.
_snapshots: weakref.WeakKeyDictionary[Tree, tuple[type, object]] = (
  weakref.WeakKeyDictionary()
)
_refusals: dict[bool, notes.Notes[tuple[type[UnwalkableError], str]]] = {
  False: notes.Notes(),
  True: notes.Notes(),
}
_sizes: notes.Notes[tree_size.Size] = notes.Notes()


def walk(
  game: pyspiel.Game, may_use_tensors: bool = False, episodes: float = math.inf
) -> Tree:
  """Returns a game's sequence form, shared with whoever else holds it.

  At a simultaneous move the players choose in turn, unseen by each other. In a
  game of perfect information they remember what their strings forget.

  Args:
    game: The game.
    may_use_tensors: Whether, if the information state strings lack perfect
      recall, those with one tensor may count as one information state.
    episodes: How many episodes the caller would play without the tree.

  Raises:
    UnwalkableError: If the game lacks information states, perfect recall or
      explicit chance, or has more than `MAX_HISTORIES` histories.
    LongWalkError: If the walk would take much longer than the episodes.
  """
  try:
    return _shared_walk(game, False, episodes)
  except _RecallError:
    if not (
      may_use_tensors and game.get_type().provides_information_state_tensor
    ):
      raise
  return _shared_walk(game, True, episodes)


def _shared_walk(game: pyspiel.Game, by_tensors: bool, episodes: float) -> Tree:
  tree = _trees.get((id(game), by_tensors))
  if tree is None or _is_stale(tree):
    if refusal := _refusals[by_tensors].get(game):
      raise refusal[0](refusal[1])
    check_players(game)
    pickling.allow(game)
    try:
      _check_type(game)
      if game in _sizes:
        _check_length(game, episodes)
      if by_tensors:
        tree = _Walker(game, True, episodes).run()
      else:
        tree = _cached_walk(game, episodes)
    except LongWalkError:
      raise
    except UnwalkableError as error:
      _refusals[by_tensors][game] = type(error), str(error)
      raise
    kind = type(game.new_initial_state())
    _snapshots[tree] = kind, snapshots.of(game, kind)
    _trees[id(game), by_tensors] = tree
  return tree


def _cached_walk(game: pyspiel.Game, episodes: float) -> Tree:
  """Loads an earlier process's walk by strings, or walks and keeps the tree."""
  path = tree_cache.locate(game, _code)
  if path and (kept := tree_cache.load(path, game)):
    _check_length(game, episodes)  # It is refused where its walk would be.
    if kept.histories > MAX_HISTORIES:
      raise too_large(game)
    return _unpack(game, kept)
  walker = _Walker(game, False, episodes)
  tree = walker.run()
  if path:
    tree_cache.save(path, _pack(tree, walker.histories))
  return tree


def _pack(tree: Tree, size: int) -> tree_cache.Walk:
  def arrays(part: Tree | Decisions) -> dict[str, np.ndarray]:
    return {k: v for k, v in vars(part).items() if isinstance(v, np.ndarray)}

  seats = [
    tree_cache.Seat(list(own.index), arrays(own), states)
    for own, states in zip(tree.decisions, tree.states)
  ]
  return tree_cache.Walk(size, tree.magnitude, arrays(tree), seats)


def _unpack(game: pyspiel.Game, kept: tree_cache.Walk) -> Tree:
  decisions = [
    Decisions(dict(zip(seat.strings, itertools.count())), **seat.arrays)  # type: ignore[arg-type]
    for seat in kept.seats
  ]
  states = [seat.states for seat in kept.seats]
  rest: dict[str, Any] = {"magnitude": kept.magnitude, **kept.terminals}
  return Tree(game, decisions, states, **rest)


def _is_stale(tree: Tree) -> bool:
  kind, snapshot = _snapshots[tree]
  return snapshots.of(tree.game, kind) != snapshot


def _check_length(game: pyspiel.Game, episodes: float) -> None:
  """Raises if an estimate shows that the walk is too long."""
  if (size := _sizes.get(game)) is None:
    size = _sizes[game] = tree_size.estimate(game, 1.5 * MAX_HISTORIES)
  if size.histories > 1.5 * MAX_HISTORIES:
    raise too_large(game)
  short = _SHORT_WALK if pickling.is_native(game) else _SHORT_PYTHON_WALK
  if size.histories > max(short, _HISTORIES_PER_MOVE * episodes * size.depth):
    raise LongWalkError(
      f"Walking the tree of {game}, of about {size.histories:.0e} histories, "
      "would take much longer than playing episodes."
    )


def check_players(game: pyspiel.Game) -> None:
  """Raises unless PSRO can be played on a game at all."""
  if game.get_type().dynamics == pyspiel.GameType.Dynamics.MEAN_FIELD:
    raise ValueError(
      f"{game} is a mean-field game, and PSRO needs two or more ordinary "
      "players. Try the algorithms in open_spiel.python.mfg."
    )
  if game.num_players() < 2:
    adjustable = "players" in game.get_type().parameter_specification
    raise ValueError(
      f"{game} has one player, and PSRO needs two or more."
      + " Try the parameter players=2." * adjustable
    )


def _refuse(
  game: pyspiel.Game, cause: str, kind: type[UnwalkableError] = UnwalkableError
) -> UnwalkableError:
  return kind(f"Cannot solve {game} exactly: {cause}.")


def too_large(game: pyspiel.Game, detail: str = "") -> UnwalkableError:
  cause = f"its tree is too large, past the limit of {MAX_HISTORIES:,}"
  return _refuse(game, f"{cause} histories{detail}", TooLargeError)


def strings_forget(game: pyspiel.Game) -> bool:
  """Whether a walk has found that a game's strings lack perfect recall."""
  refusal = _refusals[False].get(game)
  return refusal is not None and refusal[0] is _RecallError


def warn_of_tensors(game: pyspiel.Game) -> None:
  checks.warn(
    f"The information state strings of {game} lack perfect recall, so it "
    "is solved by its information state tensors, which have it. Best "
    "responses and NashConv use only what the tensors show."
  )


def _check_type(game: pyspiel.Game) -> None:
  if chance.is_sampled(game):
    raise _refuse(game, "it samples its chance events and does not list them")
  if game.get_type().provides_information_state_string:
    return
  # Some games give information states without saying so.
  state, dice = game.new_initial_state(), random.Random(0)
  while state.is_chance_node():
    state.apply_action(dice.choice(state.legal_actions()))
  try:
    with extras.quiet_stderr():
      for player in histories.movers(state):
        state.information_state_string(player)
  except Exception:  # A game written in Python may raise anything.
    raise _refuse(game, "it provides no information states") from None


def hides_nothing(state: pyspiel.State) -> bool:
  """Whether the players see every move, once it is made."""
  if hasattr(state, "simultaneous_game_state"):
    state = state.simultaneous_game_state()
  information = state.get_game().get_type().information
  return bool(information == pyspiel.GameType.Information.PERFECT_INFORMATION)


# An information state that was met twice: its parent, its legal actions, those
# paired with their sequences, and the last of the sequences.
_Revisit = tuple[int, list[int], list[tuple[int, int]], int]


class _Recorder:
  """Numbers one player's information states as the walk meets them."""

  def __init__(self, game: pyspiel.Game, player: int) -> None:
    self._game = game
    self._player = player
    self._index: dict[str, int] = {}
    self._starts = [1]
    self._parents: list[int] = []
    self._actions = [-1]
    self._twins: dict[int, int] = {}  # The first state with the same string.
    self.revisits: dict[str, _Revisit] = {}
    self.states: list[pyspiel.State] = []
    self.alias_states: list[pyspiel.State] = []

  def visit(
    self, state: pyspiel.State, string: str, legal: list[int], parent: int
  ) -> int:
    """Returns the first sequence of a state's information state.

    Args:
      state: The state, which may be kept.
      string: The player's information state string in it.
      legal: The player's legal actions in it.
      parent: The player's last sequence before it.
    """
    new = len(self._parents)
    i = first = self._index.setdefault(string, new)
    if i < new:
      forgets = self._parents[i] != parent
      if self._actions[self._starts[i] : self._starts[i + 1]] != legal or (
        forgets and not (self._twins or hides_nothing(state))
      ):
        raise _refuse(
          self._game,
          f"it lacks perfect recall at player {self._player}'s information "
          f"state {string!r:.80}",
          _RecallError,
        )
      if forgets:
        i = self._index.setdefault(_twin(string, parent), new)
        self._twins[i] = first
      elif string not in self.revisits:
        moves = list(zip(legal, itertools.count(self._starts[i])))
        self.revisits[string] = parent, legal, moves, moves[-1][1]
    if i == new:
      self._parents.append(parent)
      self._actions += legal
      self._starts.append(len(self._actions))
      self.states.append(state)
    return self._starts[i]

  def finish(self) -> Decisions:
    starts, parents, actions = (
      np.array(part, np.int64)
      for part in (self._starts, self._parents, self._actions)
    )
    return Decisions(self._index, starts, parents, actions, self._groups())

  def _groups(self) -> np.ndarray | None:
    if not self._twins:
      return None
    depths, groups = [0], []
    for i, parent in enumerate(self._parents):
      depths += [depths[parent] + 1] * (self._starts[i + 1] - self._starts[i])
      groups.append(depths[parent] * len(self._parents) + self._twins.get(i, i))
    return np.array(groups, np.int64)


class _TensorRecorder(_Recorder):
  """Takes all strings with one tensor for the first of them that it met.

  A string is never split, so a policy can still be tabulated by strings.
  """

  def __init__(self, game: pyspiel.Game, player: int) -> None:
    super().__init__(game, player)
    self._by_tensor: dict[bytes, str] = {}
    self._aliases: dict[str, str] = {}

  def visit(
    self, state: pyspiel.State, string: str, legal: list[int], parent: int
  ) -> int:
    if string not in self._index and string not in self._aliases:
      tensor = array.array("f", state.information_state_tensor(self._player))
      digest = hashlib.blake2b(tensor, digest_size=16).digest()
      if (first := self._by_tensor.setdefault(digest, string)) != string:
        self._aliases[string] = first
        self.alias_states.append(state)
    string = self._aliases.get(string, string)
    return super().visit(state, string, legal, parent)

  def finish(self) -> Decisions:
    aliases = {key: self._index[first] for key, first in self._aliases.items()}
    return dataclasses.replace(super().finish(), aliases=aliases)


def _joint_child(state: pyspiel.State, actions: Sequence[int]) -> pyspiel.State:
  child = state.clone()
  child.apply_actions(actions)
  return child


class _Walker:
  """A depth-first walk, which keeps only the current path."""

  def __init__(
    self, game: pyspiel.Game, by_tensors: bool, episodes: float
  ) -> None:
    self._game, self._by_tensors, self._episodes = game, by_tensors, episodes
    self._players = range(game.num_players())
    recorder = _TensorRecorder if by_tensors else _Recorder
    self._recorders = [recorder(game, player) for player in self._players]
    self.histories, self._estimated = 1, False
    self._check_at = min(_ESTIMATE_AT_HISTORIES, MAX_HISTORIES)
    self._has_many_actions = game.num_distinct_actions() > _MANY_ACTIONS
    size = len(self._players)
    self._row = np.dtype(
      [("sequences", "i", size), ("chance", "d"), ("returns", "d", size)]
    )
    self._pack = struct.Struct(f"={size}i{size + 1}d").pack
    is_leduc = leduc_rounds.applies(game)
    self._rounds = leduc_rounds.Rounds(size) if is_leduc else None

  def _count(self, children: int) -> None:
    """Counts a state's children before they are made, as they may be many."""
    self.histories += children
    if self.histories > MAX_HISTORIES:
      raise too_large(self._game)
    if self.histories > _ESTIMATE_AT_HISTORIES and not self._estimated:
      self._estimate()

  def _joint_options(self, state: pyspiel.State) -> list[list[int]]:
    """Returns each player's legal actions, and counts their profiles."""
    if self._has_many_actions:
      widths = (state.legal_actions_mask(k).count(1) for k in self._players)
      if math.prod(width or 1 for width in widths) > MAX_HISTORIES:
        raise too_large(self._game)
    options = [state.legal_actions(k) for k in self._players]
    self._count(math.prod(len(legal) or 1 for legal in options))
    return options

  def _estimate(self) -> None:
    self._estimated, self._check_at = True, MAX_HISTORIES
    _check_length(self._game, self._episodes)

  def run(self) -> Tree:
    size = len(self._players)
    try:
      terminals, _ = self._below(
        [0] * size, self._game.new_initial_state(), 1.0
      )
    except struct.error:
      raise ValueError(f"{self._game} must return {size} payoffs.") from None
    chances, utilities = terminals["chance"].copy(), terminals["returns"].T
    if not np.isfinite(utilities).all():
      player = np.argwhere(~np.isfinite(utilities))[0, 0]
      raise ValueError(f"Player {player} has a payoff that is not finite.")
    return Tree(
      self._game,
      [recorder.finish() for recorder in self._recorders],
      [recorder.states for recorder in self._recorders],
      terminals["sequences"].T.copy(),
      np.multiply(utilities, chances, order="C"),
      chances,
      float(np.abs(utilities).max()),
      [r.alias_states for r in self._recorders] if self._by_tensors else (),
    )

  def _below(
    self, sequences: list[int], state: pyspiel.State, odds: float
  ) -> tuple[np.ndarray, int]:
    """Returns the terminals below a state, and the number of histories."""
    before = self.histories
    rows = self._terminals(state, [*sequences, odds])
    return np.frombuffer(rows, self._row), self.histories - before

  def _terminals(self, child: pyspiel.State, last: list[Any]) -> bytearray:
    """Returns each terminal's sequences, chance probability and returns.

    Any step here costs about as much as a call to OpenSpiel, so a turn in a
    known information state calls nothing else. Copying a state costs most, so
    that state becomes its own last child.

    Args:
      child: The state to start from.
      last: Each player's last sequence, and then the chance probability. A move
        is an action and what it puts in the mover's part of this list.
    """
    size, rows, pack = len(self._players), bytearray(), self._pack
    revisits = [recorder.revisits for recorder in self._recorders]
    kind = type(child)
    player_in, returns_of = kind.current_player, kind.returns
    actions_in, string_of = kind.legal_actions, kind.information_state_string
    child_of, apply = kind.child, kind.apply_action
    mover: int | slice
    moves: Iterator[tuple[Any, Any]]
    path: list[tuple[Any, ...]] = []
    if (player := player_in(child)) == _TERMINAL:
      return bytearray(pack(*last, *returns_of(child)))
    while True:
      state, final = child, None
      if player >= 0:
        mover, step, before = player, child_of, last[player]
        legal = actions_in(state, player)
        self.histories += len(legal)
        if self.histories > self._check_at:
          self._count(0)
        known = revisits[player].get(string := string_of(state, player))
        if known and known[0] == before and known[1] == legal:
          moves, final = iter(known[2]), known[3]
        else:
          self._check_depth(len(path))
          legal, own = self._choices(state, player, string, legal, before)
          moves = zip(legal, own)
      elif player == _CHANCE:
        self._check_depth(len(path))
        mover, step, before = size, child_of, last[size]
        outcomes = state.chance_outcomes()
        self._count(len(outcomes))
        moves = iter([(action, before * p) for action, p in outcomes])
        if self._rounds and state.move_number() >= size:
          walk = functools.partial(self._below, last[:size])
          below, spared = self._rounds.below(state, before, walk)
          self._count(spared)
          rows += below
          moves = iter(())
      else:
        self._check_depth(len(path))
        mover, step, before = slice(size), _joint_child, last[:size]
        moves = self._joint_moves(state, before)
      while True:
        for action, after in moves:
          last[mover] = after
          if after == final:
            apply(child := state, action)
          else:
            child = step(state, action)
          if (player := player_in(child)) != _TERMINAL:
            break
          rows += pack(*last, *returns_of(child))
        else:
          last[mover] = before
          if not path:
            return rows
          state, moves, final, mover, step, before = path.pop()
          continue
        path.append((state, moves, final, mover, step, before))
        break

  def _check_depth(self, depth: int) -> None:
    if depth + 2 > _ESTIMATE_AT_DEPTH and not self._estimated:
      self._estimate()

  def _joint_moves(
    self, state: pyspiel.State, last: list[int]
  ) -> Iterator[tuple[Sequence[int], Sequence[int]]]:
    """Returns each profile of actions, with the players' sequences after it."""
    choices = []
    for k, legal in enumerate(self._joint_options(state)):
      string = state.information_state_string(k) if legal else ""
      choices.append(self._choices(state, k, string, legal, last[k]))
    actions, sequences = zip(*choices)
    return zip(itertools.product(*actions), itertools.product(*sequences))

  def _choices(
    self,
    state: pyspiel.State,
    player: int,
    string: str,
    legal: list[int],
    last: int,
  ) -> tuple[list[int], Sequence[int]]:
    """Returns the player's actions in a state, and the sequence of each."""
    if not legal:  # The player sits out a simultaneous move.
      return [0], [last]
    first = self._recorders[player].visit(state, string, legal, last)
    return legal, range(first, first + len(legal))
