"""OpenSpiel policies stored as one probability a sequence."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from open_spiel.python import policy as policy_lib
import pyspiel

from open_spiel_alphapsro.games import tree as tree_lib


class TreePolicy(policy_lib.Policy):
  """A tabular policy. Players that it does not cover play uniformly.

  A policy for a simultaneous-move game also answers in its turn-based form.

  Attributes:
    decisions: The information states of the game's players.
    behaviors: For each player covered, each sequence's action probability.
  """

  def __init__(
    self,
    game: pyspiel.Game,
    decisions: Sequence[tree_lib.Decisions],
    behaviors: Mapping[int, np.ndarray],
  ) -> None:
    super().__init__(game, list(range(len(decisions))))
    self.decisions = decisions
    self.behaviors = dict(behaviors)
    dynamics = game.get_type().dynamics
    self._simultaneous = dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS

  def action_probabilities(
    self, state: Any, player_id: int | None = None
  ) -> dict[int, float]:
    player = state.current_player() if player_id is None else player_id
    if player < 0:
      raise ValueError("No single player is to move: give player_id.")
    if self._simultaneous and hasattr(state, "simultaneous_game_state"):
      state = state.simultaneous_game_state()
    legal = state.legal_actions(player)
    if player not in self.behaviors or not legal:
      return {action: 1 / len(legal) for action in legal}
    decisions = self.decisions[player]
    i = decisions.index[state.information_state_string(player)]
    own = self.behaviors[player][decisions.starts[i] : decisions.starts[i + 1]]
    return dict(zip(legal, own.tolist()))


def uniform(decisions: tree_lib.Decisions) -> np.ndarray:
  """Returns the behaviour that plays all legal actions alike."""
  counts = np.diff(decisions.starts)
  return np.concatenate([[1.0], np.repeat(1 / counts, counts)])


def tabulate(tree: tree_lib.Tree, player: int, policy: Any) -> np.ndarray:
  """Returns each of a player's sequences' action probability under a policy."""
  decisions = tree.decisions[player]
  if isinstance(policy, TreePolicy) and policy.decisions is tree.decisions:
    behavior = policy.behaviors.get(player)
    return uniform(decisions) if behavior is None else behavior
  if type(policy) is policy_lib.UniformRandomPolicy:
    return uniform(decisions)
  checked(player, policy)
  if hasattr(policy, "batch_probabilities") and len(decisions.parents):
    table = policy.batch_probabilities(tree.states[player], player)
    rows = np.repeat(np.arange(len(table)), np.diff(decisions.starts))
    return _normalized(
      decisions, player, np.r_[1.0, table[rows, decisions.actions[1:]]]
    )
  actions, starts = decisions.actions.tolist(), decisions.starts.tolist()
  probabilities = [1.0]
  for i, state in enumerate(tree.states[player]):
    given = query(policy, state, player)
    probabilities += [
      given.get(a, 0.0) for a in actions[starts[i] : starts[i + 1]]
    ]
  return _normalized(decisions, player, np.array(probabilities, np.float64))


def checked(player: int, policy: Any) -> Any:
  """Returns `policy`, if it is one."""
  if not hasattr(policy, "action_probabilities"):
    raise ValueError(
      f"Player {player}'s strategy {policy!r:.60} is not an OpenSpiel policy."
    )
  return policy


def query(policy: Any, state: Any, player: int) -> Mapping[int, float]:
  """Asks a policy as OpenSpiel does: naming the player only where it must."""
  if state.is_simultaneous_node():
    return policy.action_probabilities(state, player)
  return policy.action_probabilities(state)


def _normalized(
  decisions: tree_lib.Decisions, player: int, behavior: np.ndarray
) -> np.ndarray:
  """Checks the probabilities, and removes float32 rounding from their sums."""
  if len(behavior) == 1:
    return behavior
  totals = np.add.reduceat(behavior, decisions.starts[:-1])
  lowest = np.minimum.reduceat(behavior, decisions.starts[:-1])
  bad = np.flatnonzero(~((np.abs(totals - 1) < 1e-4) & (lowest >= 0)))
  if len(bad):
    raise ValueError(
      f"Player {player}'s policy is not a distribution over the legal actions "
      f"at information state {list(decisions.index)[bad[0]]!r:.80}."
    )
  behavior[1:] /= np.repeat(totals, np.diff(decisions.starts))
  return behavior
