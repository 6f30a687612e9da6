"""Steps through the history that led to an OpenSpiel state."""

from collections.abc import Iterator, Sequence
import itertools

import pyspiel


def movers(state: pyspiel.State) -> list[int]:
  """Returns the players who choose an action in a state."""
  if state.is_simultaneous_node():
    return [k for k in range(state.num_players()) if state.legal_actions(k)]
  player = state.current_player()
  return [player] if player >= 0 else []


def replay(
  state: pyspiel.State, actions: Sequence[int]
) -> Iterator[tuple[pyspiel.State, int, int]]:
  """Plays actions in `state`; yields (state, player, action) before each move.

  A simultaneous move takes one of the actions for each player.
  """
  done = 0
  while done < len(actions):
    together = state.is_simultaneous_node()
    joint = actions[done : done + (state.num_players() if together else 1)]
    for player in movers(state):
      yield state, player, joint[player if together else 0]
    if together:
      state.apply_actions(joint)
    else:
      state.apply_action(joint[0])
    done += len(joint)


def state_after(game: pyspiel.Game, actions: Sequence[int]) -> pyspiel.State:
  """Returns a history's state, in a game that lists its chance events."""
  state, rest = game.new_initial_state(), iter(actions)
  others = game.num_players() - 1
  for action in rest:
    if state.is_simultaneous_node():
      state.apply_actions([action, *itertools.islice(rest, others)])
    else:
      state.apply_action(action)
  return state


def moves(state: pyspiel.State) -> Iterator[tuple[pyspiel.State, int, int]]:
  """Replays a state from the start, in a game that lists its chance events."""
  return replay(state.get_game().new_initial_state(), state.history())
