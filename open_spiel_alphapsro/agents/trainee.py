"""Records a policy's decisions in many episodes, for it to learn from."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from open_spiel_alphapsro.agents import learner as learner_lib
from open_spiel_alphapsro.agents import network_policy
from open_spiel_alphapsro.games.episodes import seeded_policies


class Trainee(seeded_policies.SeededPolicy):
  """Takes a policy's seats in training episodes, in any kind of game.

  Attributes:
    policy: The one that explores and learns.
    decisions: How many it has taken.
  """

  def __init__(self, policy: network_policy.NetworkPolicy) -> None:
    self.policy = policy
    self.decisions = 0
    self._steps: list[tuple[Any, ...]] = []

  def choose(self, turns: Sequence[Any], rng: np.random.Generator) -> list[Any]:
    policy = self.policy
    seats = np.column_stack(
      [[turn.episode for turn in turns], [turn.player for turn in turns]]
    )
    outputs = self.act_on_tensors(
      seats, *policy.inputs(turns), rng, policy.earned(turns)
    )
    return policy.actions(outputs)

  choose_actions = choose

  def act_on_tensors(
    self,
    seats: np.ndarray,
    tensors: np.ndarray,
    legal: np.ndarray,
    rng: np.random.Generator,
    earned: Sequence[float] | None = None,
  ) -> np.ndarray:
    """Explores, and returns the learner's actions.

    Args:
      seats: [B, 2] the episode and the player of each turn.
      tensors: [B, D] what it sees, and maybe more behind that.
      legal: [B, A] its legal actions.
      rng: Draws them.
      earned: [B] its rewards so far, if there are any before the end.
    """
    learner = self.policy._learner
    seen = tensors[:, : learner.networks[0].sizes[0]]
    actions = learner.act(seen, legal, rng, explore=True)
    so_far = np.zeros(len(seats)) if earned is None else earned
    self._steps.append((seats, seen, legal, actions, so_far))
    self.decisions += len(actions)
    return actions

  def learn(self, returns: np.ndarray, only_at_the_end: bool) -> None:
    """Learns from the episodes just played, given their [E, K] returns."""
    if not self._steps:
      return
    columns = [np.concatenate(column) for column in zip(*self._steps)]
    self._steps = []
    order = np.lexsort(columns[0].T)
    seats, observations, masks, actions, earned = (c[order] for c in columns)
    earned = earned * (not only_at_the_end)
    ends = np.append((seats[1:] != seats[:-1]).any(axis=1), True)
    later = np.where(ends, returns[tuple(seats.T)], np.roll(earned, -1))
    if not (np.abs(later) < 1e30).all():
      raise ValueError("A learner cannot learn from NaN or infinite rewards.")
    rewards = (later - earned).astype(np.float32)
    cuts = [0, *(np.flatnonzero(ends) + 1).tolist()]
    self.policy._learner.learn(
      [
        learner_lib.Trajectory(
          observations[a:b], masks[a:b], actions[a:b], rewards[a:b]
        )
        for a, b in zip(cuts, cuts[1:])
      ]
    )
