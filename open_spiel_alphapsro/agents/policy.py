"""A network as an OpenSpiel policy, and as an agent of `rl_environment`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy import typing as npt
from open_spiel.python import policy as policy_lib
from open_spiel.python import rl_agent
import pyspiel

from open_spiel_alphapsro.agents import learner as learner_lib
from open_spiel_alphapsro.agents import network_policy
from open_spiel_alphapsro.games.episodes import batch_policy
from open_spiel_alphapsro.games.episodes import episodes as episodes_lib
from open_spiel_alphapsro.games.open_spiel import pickling
from open_spiel_alphapsro.games.trees import policies

if TYPE_CHECKING:
  from open_spiel.python import rl_environment


class LearnedPolicy(network_policy.NetworkPolicy, policy_lib.Policy):
  """Sees information state tensors, or else observation tensors."""

  def __init__(
    self,
    game: pyspiel.Game,
    player: int,
    kind: str,
    options: Mapping[str, Any],
    rng: np.random.Generator,
    use_observation: bool | None = None,
  ) -> None:
    super().__init__(pickling.allow(game), list(range(game.num_players())))
    self._player = player
    inputs, self._use_observation = batch_policy.input_size(
      game, use_observation
    )
    self._build(kind, (inputs, game.num_distinct_actions()), options, rng)
    self._open: dict[int, list[list[Any]]] = {}  # Each seat's episode so far.

  def _header(self) -> dict[str, Any]:
    return {"learner": self._kind, "observation": self._use_observation}

  def with_learner(self, learner: learner_lib.Learner) -> Self:
    twin = super().with_learner(learner)
    twin._open = {}
    return twin

  def inputs(
    self, turns: Sequence[episodes_lib.Turn], dtype: npt.DTypeLike = np.float32
  ) -> tuple[np.ndarray, np.ndarray]:
    count = self.game.num_distinct_actions()
    return batch_policy.encode(turns, count, self._use_observation, dtype)

  def earned(self, turns: Sequence[episodes_lib.Turn]) -> Sequence[float]:
    model = self.game.get_type().reward_model
    if model != pyspiel.GameType.RewardModel.REWARDS:
      return [0.0] * len(turns)
    return [state.player_return(k) for _, k, state in turns]

  def act_on_tensors(
    self,
    seats: np.ndarray,
    tensors: np.ndarray,
    legal: np.ndarray,
    rng: np.random.Generator,
  ) -> np.ndarray:
    """Returns [B] actions, as `choose_actions` would for these tensors."""
    return self._learner.act(self._seen(tensors), legal, rng)

  def _seen(self, tensors: np.ndarray) -> np.ndarray:
    """Returns its part of information states. An observation is their start."""
    kind, width = self.game.get_type(), tensors.shape[1]
    size = self._learner.networks[0].sizes[0]
    if width != size and not (
      kind.provides_information_state_tensor
      and width == self.game.information_state_tensor_size()
    ):
      raise ValueError(f"A network for {self.game} cannot play this game.")
    return tensors[:, :size]

  def on_tensors(self, tensors: np.ndarray, legal: np.ndarray) -> np.ndarray:
    """Returns [B, A] probabilities, for information state tensors.

    Millions of states are asked in this way, so it keeps to the precision in
    which the policy plays, unless rounding could change a greedy choice.
    """
    learner = self._learner
    precision = np.float64 if learner.is_greedy else np.float32
    return learner.probabilities(
      np.asarray(self._seen(tensors), precision), legal
    )

  def batch_probabilities(
    self, states: Sequence[pyspiel.State], player: int
  ) -> np.ndarray:
    """Returns [B, A] probabilities, in float64 so batch size barely matters."""
    turns = [episodes_lib.Turn(0, player, state) for state in states]
    return self._learner.probabilities(*self.inputs(turns, np.float64))

  def action_probabilities(
    self, state: pyspiel.State, player_id: int | None = None
  ) -> dict[int, float]:
    player_id = policies.asked(state, player_id, self._player)
    (row,) = self.batch_probabilities([state], player_id).tolist()
    return {action: row[action] for action in state.legal_actions(player_id)}

  def choose_actions(
    self, turns: Sequence[episodes_lib.Turn], rng: np.random.Generator
  ) -> list[int]:
    return self.choose(turns, rng)

  def step(
    self, time_step: "rl_environment.TimeStep", is_evaluation: bool = False
  ) -> rl_agent.StepOutput | None:
    """Acts on a time step and, unless frozen or evaluating, learns from it."""
    learning = not (is_evaluation or self._frozen)
    if time_step.first() or not learning:
      self._open = {}
    for seat, steps in self._open.items():
      steps[-1][-1] += time_step.rewards[seat]
    if time_step.last():
      finished, self._open = self._open.values(), {}
      if finished:
        self._learner.learn([_trajectory(steps) for steps in finished])
      return None
    seen = time_step.observations
    seat = (
      self._player
      if time_step.is_simultaneous_move()
      else seen["current_player"]
    )
    observation = np.array([seen["info_state"][seat]], np.float64)
    legal = seen["legal_actions"][seat] or [0]
    masks = batch_policy.masks([legal], self.game.num_distinct_actions())
    probabilities = self._learner.probabilities(
      observation, masks, explore=learning
    )
    action = int(batch_policy.sample(probabilities, self._learner.rng)[0])
    if learning:
      self._open.setdefault(seat, []).append(
        [observation[0], masks[0], action, 0.0]
      )
    return rl_agent.StepOutput(action=action, probs=probabilities[0])


def _trajectory(steps: Sequence[Sequence[Any]]) -> learner_lib.Trajectory:
  types = np.float32, bool, np.int64, np.float32
  return learner_lib.Trajectory(*map(np.array, zip(*steps), types))
