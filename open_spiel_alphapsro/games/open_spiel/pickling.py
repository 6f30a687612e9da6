"""Lets results, policies and solvers be pickled and copied on any game.

OpenSpiel pickles a game as its name and parameters. That loses a game that was
built from data, such as one from `load_efg_game` or `create_matrix_game`, and
the attributes of one that is written in Python. OpenSpiel's own policies hold
their game, so the remedy has to be `copyreg`. It changes only how the games
that were given to this package are pickled.
"""

from collections.abc import Mapping, Sequence
import copyreg
import pickle
from typing import Any

import numpy as np
import pyspiel

from open_spiel_alphapsro.games.open_spiel import chance
from open_spiel_alphapsro.games.open_spiel import histories
from open_spiel_alphapsro.games.open_spiel import notes
from open_spiel_alphapsro.games.open_spiel import recorded
from open_spiel_alphapsro.support import extras

_Reduced = str | tuple[Any, ...]

# The games given to this package, and what `_loads_by_name` found for each.
_by_name: notes.Notes[bool | None] = notes.Notes()


def allow(game: pyspiel.Game) -> pyspiel.Game:
  """Returns `game`, which can from now on be pickled, and so can its states."""
  kind = type(game)
  custom = (
    kind.__reduce__ is not object.__reduce__
    or kind.__reduce_ex__ is not object.__reduce_ex__
    or copyreg.dispatch_table.get(kind, _reduce_game) is not _reduce_game
  )
  if game not in _by_name:
    _by_name[game] = None
    if not custom:
      copyreg.pickle(kind, _reduce_game)
    if not chance.is_sampled(game):
      state_kind = type(game.new_initial_state())
      copyreg.dispatch_table.setdefault(state_kind, _reduce_state)  # type: ignore[attr-defined]
  return game


def is_native(game: pyspiel.Game) -> bool:
  """Whether a game's class is one of OpenSpiel's C++ classes."""
  return type(game).__module__.partition(".")[0] == "pyspiel"


def _loads_by_name(game: pyspiel.Game) -> bool:
  """Whether the game's name and parameters are the way to store it."""
  if _by_name.get(game) is None:
    # Meanwhile, an attribute that refers to the game must not lead back here.
    _by_name[game] = True
    _by_name[game] = _has_twin(game) and (
      is_native(game) or not _can_pickle(vars(game))
    )
  return bool(_by_name.get(game))


def _has_twin(game: pyspiel.Game) -> bool:
  try:
    with extras.quiet_stderr():
      twin = pyspiel.load_game(str(game))
  except (RuntimeError, LookupError):
    return False
  if pickle.dumps(twin.get_type()) != pickle.dumps(game.get_type()):
    return False
  return not _is_table(game) or (
    type(twin) is type(game) and _table(twin) == _table(game)
  )


def _can_pickle(value: Any) -> bool:
  try:
    pickle.dumps(value)
  except (AttributeError, TypeError, pickle.PicklingError):
    return False
  return True


def _is_table(game: pyspiel.Game) -> bool:
  return type(game) in (pyspiel.MatrixGame, pyspiel.TensorGame)


def _table(game: pyspiel.Game) -> tuple[list[list[str]], list[list[float]]]:
  """Returns the action names and the flat payoffs of each player."""
  state, players = game.new_initial_state(), range(game.num_players())
  names = [
    [state.action_to_string(k, action) for action in state.legal_actions(k)]
    for k in players
  ]
  if type(game) is pyspiel.MatrixGame:
    tables = [game.row_utilities(), game.col_utilities()]
  else:
    tables = [game.player_utilities(k) for k in players]
  return names, [np.ravel(table).tolist() for table in tables]


def _reduce_game(game: pyspiel.Game) -> _Reduced:
  if game not in _by_name:
    return game.__reduce_ex__(2)
  if _loads_by_name(game):
    wrapper = chance.is_sampled(game) and "game" in game.get_parameters()
    if is_native(game) and not wrapper:
      return game.__reduce_ex__(2)
    return _named_game, (str(game),)
  if _is_table(game):
    return _table_game, (game.get_type(), game.get_parameters(), *_table(game))
  if is_native(game):
    game = recorded.record(game)
  described = game.get_type(), recorded.info(game), game.get_parameters()
  return _python_game, (type(game), *described, vars(game))


def _named_game(name: str) -> pyspiel.Game:
  return allow(pyspiel.load_game(name))


def _table_game(
  kind: pyspiel.GameType,
  parameters: Mapping[str, Any],
  names: Sequence[Sequence[str]],
  payoffs: Sequence[Sequence[float]],
) -> pyspiel.Game:
  if len(names) == 2:
    return allow(pyspiel.MatrixGame(kind, parameters, *names, *payoffs))
  return allow(pyspiel.TensorGame(kind, parameters, names, payoffs))


def _python_game(
  cls: Any,
  kind: pyspiel.GameType,
  info: Mapping[str, Any],
  parameters: Mapping[str, Any],
  attributes: Mapping[str, Any],
) -> pyspiel.Game:
  game = cls.__new__(cls)
  pyspiel.Game.__init__(game, kind, pyspiel.GameInfo(**info), parameters)
  vars(game).update(attributes)
  return allow(game)


def _reduce_state(state: pyspiel.State) -> _Reduced:
  game = state.get_game()
  if (
    game not in _by_name
    or chance.is_sampled(game)
    or (is_native(game) and _loads_by_name(game))
  ):
    return state.__reduce_ex__(2)
  return histories.state_after, (game, state.history())


_replayed = histories.state_after  # Its name in released pickles.
