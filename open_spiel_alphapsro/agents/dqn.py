"""Deep Q-learning, with experience replay and a target network."""

from collections.abc import Sequence
import dataclasses
import math

import numpy as np

from open_spiel_alphapsro.agents import descent
from open_spiel_alphapsro.agents import learner
from open_spiel_alphapsro.agents import networks
from open_spiel_alphapsro.support import checks

_MAX_SAMPLES = 1 << 13  # In one call into TensorFlow.


@dataclasses.dataclass(frozen=True)
class Options:
  """The arguments of OpenSpiel's DQN, with its defaults.

  As there, a step is a decision or the end of an episode.
  """

  hidden_layers_sizes: Sequence[int] = (128,)
  batch_size: int = 128
  replay_buffer_capacity: int = 10_000
  learning_rate: float = 0.01
  update_target_network_every: int = 1000
  weight_update_coeff: float = 0.995
  learn_every: int = 10
  discount_factor: float = 1.0
  min_buffer_size_to_learn: int = 1000
  epsilon_start: float = 1.0
  epsilon_end: float = 0.1
  epsilon_decay_duration: int = 1_000_000
  epsilon_decay_schedule_str: str = "exp"
  optimizer_str: str = "sgd"
  loss_str: str = "mse"
  huber_loss_parameter: float = 1.0
  gradient_clipping: float | None = None

  def __post_init__(self) -> None:
    for name in (
      "batch_size",
      "replay_buffer_capacity",
      "update_target_network_every",
      "learn_every",
      "epsilon_decay_duration",
    ):
      object.__setattr__(
        self, name, checks.integer(name, getattr(self, name), 1)
      )
    for name in (
      "weight_update_coeff",
      "discount_factor",
      "epsilon_start",
      "epsilon_end",
    ):
      checks.number(name, getattr(self, name), 0, 1)
    checks.choice("DQN loss", self.loss_str, ("mse", "huber"))
    checks.choice(
      "schedule", self.epsilon_decay_schedule_str, ("exp", "linear")
    )
    if (
      max(self.batch_size, self.min_buffer_size_to_learn)
      > self.replay_buffer_capacity
    ):
      raise ValueError(
        "replay_buffer_capacity is below batch_size or "
        "min_buffer_size_to_learn, so DQN would never learn."
      )


class DQN(learner.Learner):
  """Acts greedily, and ε-greedily while it explores."""

  Options = Options
  is_greedy = True

  def output_sizes(self, actions: int) -> tuple[int, ...]:
    return (actions,)

  def restart(self) -> None:
    options = self.options
    self._optimizer = descent.Optimizer(
      options.optimizer_str, options.learning_rate, options.gradient_clipping
    )
    self._target = self.networks[0]
    self._replay: list[np.ndarray] = []
    self._stored = self.steps = self.samples = 0

  @property
  def epsilon(self) -> float:
    options = self.options
    progress = min(self.steps / options.epsilon_decay_duration, 1.0)
    left = (
      math.exp(-progress)
      if options.epsilon_decay_schedule_str == "exp"
      else 1 - progress
    )
    return (
      options.epsilon_end + (options.epsilon_start - options.epsilon_end) * left
    )

  def probabilities(
    self, observations: np.ndarray, masks: np.ndarray, explore: bool = False
  ) -> np.ndarray:
    values = np.where(masks, self.networks[0](observations), -np.inf)
    epsilon = self.epsilon if explore else 0.0
    result = epsilon * masks / masks.sum(axis=1, keepdims=True)
    result[np.arange(len(values)), values.argmax(axis=1)] += 1 - epsilon
    return result

  def _remember(self, trajectories: Sequence[learner.Trajectory]) -> None:
    """Appends to a ring, in which a step's successor is the next entry."""
    steps, ends = learner.joined(trajectories)
    capacity = self.options.replay_buffer_capacity
    columns = [column[-capacity:] for column in (*steps, ends)]
    if not self._replay:
      self._replay = [
        np.zeros((capacity, *c.shape[1:]), c.dtype) for c in columns
      ]
    slots = (self._stored + np.arange(len(columns[0]))) % capacity
    for ring, column in zip(self._replay, columns):
      ring[slots] = column
    self._stored += len(slots)

  def learn(self, trajectories: Sequence[learner.Trajectory]) -> None:
    options = self.options
    self._remember(trajectories)
    ready = self._stored >= max(
      options.batch_size, options.min_buffer_size_to_learn
    )
    last = self.steps + sum(len(each.rewards) + 1 for each in trajectories)
    every, period = options.learn_every, options.update_target_network_every
    stride = every * max(1, _MAX_SAMPLES // options.batch_size)
    while self.steps < last:
      until = min(
        last, self.steps + stride, (self.steps // period + 1) * period
      )
      updates = until // every - self.steps // every
      if ready and updates:
        self._descend(updates)
      self.steps = until
      if until % period == 0:
        share, (online,) = options.weight_update_coeff, self.networks
        blend = share * online.weights + (1 - share) * self._target.weights
        self._target = networks.Network(online.sizes, blend)

  def _descend(self, updates: int) -> None:
    options, (observations, masks, actions, rewards, ends) = (
      self.options,
      self._replay,
    )
    picks = self.rng.integers(
      min(self._stored, len(ends)), size=(updates, options.batch_size)
    )
    going = ~ends[picks]
    after = (picks[going] + 1) % len(ends)
    values = np.where(masks[after], self._target(observations[after]), -np.inf)
    targets = rewards[picks]
    targets[going] += options.discount_factor * values.max(axis=1)
    chosen = actions[picks][..., None] == np.arange(masks.shape[1])
    loss = descent.Regression(
      options.huber_loss_parameter if options.loss_str == "huber" else None
    )
    self.networks = [
      self._optimizer.descend(
        self.networks[0], loss, observations[picks], chosen, targets
      )
    ]
    self.samples += picks.size
    self.readings = {
      "value_loss": self._optimizer.loss,
      "epsilon": self.epsilon,
    }
