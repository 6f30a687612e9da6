"""Proximal policy optimisation (PPO; Schulman et al. 2017)."""

import abc
from collections.abc import Sequence
import dataclasses
import math
from typing import Any

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.agents import descent
from open_spiel_alphapsro.agents import learner
from open_spiel_alphapsro.agents import networks
from open_spiel_alphapsro.support import checks

# A critic has diverged once its values are this many times all that it sees.
_ABSURD = 1e3
# How far the rewards' size moves toward that of each rollout.
_SCALE_RATE = 0.01
_COUNTS = (
  "rollout_size",
  "batch_size",
  "epochs",
  "decay_steps",
  "averaging_steps",
)


@dataclasses.dataclass(frozen=True)
class Options:
  """Settings. A step is a decision; `kinds.py` has the oracles' defaults.

  Attributes:
    hidden_layers_sizes: Of the actor, and of the critic.
    deviation: Of the noise on continuous actions, which range from -1 to 1.
    rollout_size: The steps that an update waits for.
    batch_size: The fewest steps in a minibatch.
    epochs: How often each step is learned from.
    learning_rate: Adam's, at first.
    discount_factor: For each step.
    lambda_: Of the generalised advantage estimate.
    clip: How far a ratio of probabilities may leave 1.
    entropy_cost: The entropy bonus at first, in deviations of the advantages.
    final_learning_rate: What the rate falls to, linearly; None keeps it.
    final_entropy_cost: What the bonus falls to, likewise.
    decay_steps: The steps that they take to get there.
    averaging_steps: The time constant of a moving average of the actor's
      weights, which is what a frozen copy gets; 0 for the last weights.
    scale_rewards: Whether the critic learns rewards in units of their own size.
  """

  hidden_layers_sizes: Sequence[int] = (64, 64)
  deviation: float = 0.5
  rollout_size: int = 512
  batch_size: int = 128
  epochs: int = 8
  learning_rate: float = 1e-3
  discount_factor: float = 0.9
  lambda_: float = 0.8
  clip: float = 0.2
  entropy_cost: float = 0.0
  final_learning_rate: float | None = None
  final_entropy_cost: float | None = None
  decay_steps: int = 1
  averaging_steps: int = 0
  scale_rewards: bool = False

  def __post_init__(self) -> None:
    for name in _COUNTS:
      least = int(name != "averaging_steps")
      count = checks.integer(name, getattr(self, name), least)
      object.__setattr__(self, name, count)
    for name in "discount_factor", "lambda_", "clip":
      checks.number(name, getattr(self, name), 0, 1)
    checks.number("deviation", self.deviation, 1e-6, 1e6)
    for name in "learning_rate", "entropy_cost":
      checks.number(name, getattr(self, name), 0, 1e30)
      if (final := getattr(self, f"final_{name}")) is not None:
        checks.number(f"final_{name}", final, 0, 1e30)

  def scheduled(self, name: str, steps: int) -> float:
    """Returns "learning_rate" or "entropy_cost" after some steps."""
    first, last = getattr(self, name), getattr(self, f"final_{name}")
    share = 0.0 if last is None else min(steps / self.decay_steps, 1.0)
    return float(first + share * ((last or 0.0) - first))


def _clipped(tf: Any, log_ratio: Any, advantages: Any, clip: float) -> Any:
  ratio = tf.exp(log_ratio)
  clipped = tf.clip_by_value(ratio, 1 - clip, 1 + clip)
  return -tf.minimum(ratio * advantages, clipped * advantages)


@dataclasses.dataclass(frozen=True)
class _GaussianLoss:
  deviation: float
  clip: float

  def __call__(
    self, tf: Any, outputs: Any, advantages: Any, actions: Any, old: Any
  ) -> Any:
    distance = tf.reduce_sum(tf.square(actions - tf.tanh(outputs)), axis=1)
    log_ratio = (old - distance) / (2 * self.deviation**2)
    return _clipped(tf, log_ratio, advantages, self.clip)


@dataclasses.dataclass(frozen=True)
class _SoftmaxLoss:
  clip: float

  def __call__(
    self,
    tf: Any,
    logits: Any,
    advantages: Any,
    masks: Any,
    chosen: Any,
    old: Any,
    bonus: Any,
  ) -> Any:
    logs = descent.legal_log_softmax(logits, masks)
    log_ratio = tf.reduce_sum(logs * chosen, axis=1) - old
    entropy = -tf.reduce_sum(tf.exp(logs) * logs, axis=1)
    return _clipped(tf, log_ratio, advantages, self.clip) - bonus * entropy


class _PPO(learner.Learner):
  """An actor, and a critic of state values.

  Attributes:
    steps: How many it has learned from.
  """

  Options = Options
  on_policy = True

  # Older pickles have none of these.
  steps = 0
  _scale = 0.0
  _average: np.ndarray | None = None
  _is_fresh = True

  def output_sizes(self, actions: int) -> tuple[int, ...]:
    return actions, 1

  def restart(self) -> None:
    rate = self.options.learning_rate
    self._optimizers = [
      descent.Optimizer("adam", rate, 1.0) for _ in self.networks
    ]
    self._waiting: list[learner.Trajectory] = []
    self.steps, self._scale, self._average = 0, 0.0, None
    self._is_fresh = True

  @property
  def wave_steps(self) -> int:
    return math.ceil(1.125 * self._rollout_size)  # Lengths vary.

  @property
  def _rollout_size(self) -> int:
    return max(self.options.rollout_size, self.options.batch_size)

  def learn(self, trajectories: Sequence[learner.Trajectory]) -> None:
    self._waiting += trajectories
    if sum(len(each.rewards) for each in self._waiting) >= self._rollout_size:
      self._update()

  def finish(self) -> None:
    """Learns from what waits, unless so little would only add noise."""
    count = sum(len(each.rewards) for each in self._waiting)
    if count >= (1 if self._is_fresh else self.options.batch_size):
      self._update()
    self._waiting = []

  def settled(self) -> learner.Networks:
    actor, critic = self.networks
    if self._average is not None:
      actor = networks.Network(actor.sizes, self._average)
    return [actor, critic]

  def _remembered(self) -> list[np.ndarray]:
    moments = (
      part
      for optimizer, network in zip(self._optimizers, self.networks)
      for part in optimizer.moments(network)
    )
    counts = np.array([self.steps, self._scale], np.float64)
    return [counts, self.networks[0].weights, *moments]

  def memory(self) -> np.ndarray:
    """Returns its counts, the actor that it trains, and Adam's moments."""
    return np.hstack(self._remembered())

  def recall(self, memory: np.ndarray) -> None:
    cuts = np.cumsum([part.size for part in self._remembered()])
    if memory.shape != (cuts[-1],) or not np.isfinite(memory).all():
      raise ValueError("a learner's state does not fit its networks")
    (steps, scale), weights, *moments = np.split(memory, cuts[:-1])
    self.steps, self._scale = int(steps), float(scale)
    actor, critic = self.networks
    self._average = actor.weights
    actor = networks.Network(actor.sizes, weights.astype(np.float32))
    self.networks = [actor, critic]
    for k, optimizer in enumerate(self._optimizers):
      optimizer.adopt(*moments[3 * k : 3 * k + 3])

  @abc.abstractmethod
  def _actor_loss(
    self, steps: learner.Trajectory
  ) -> tuple[descent.Loss, list[np.ndarray]]:
    """Returns the loss, and what it takes of each step after its advantage."""

  def _unit(self, sums: np.ndarray) -> np.float32:
    """Returns the running root mean square of the rewards still to come."""
    if not self.options.scale_rewards:
      return np.float32(1)
    size = float(np.sqrt(np.square(sums, dtype=np.float64).mean()))
    # It follows a jump at once, since the critic could not.
    self._scale = max(
      self._scale + _SCALE_RATE * (size - self._scale) if self._scale else size,
      size / 4,
    )
    return np.float32(self._scale or 1)

  def _update(self) -> None:
    options, (actor, critic) = self.options, self.networks
    steps, ends = learner.joined(self._waiting)
    self._waiting, self._is_fresh, count = [], False, len(ends)
    sums = learner.lambda_returns(
      steps.rewards, steps.rewards, ends, float(options.discount_factor), 1.0
    )
    unit = self._unit(sums)
    rewards, values = steps.rewards / unit, critic(steps.observations)[:, 0]
    seen = max(np.abs(sums).max() / unit, np.abs(steps.observations).max(), 1)
    if not np.abs(values).max() < _ABSURD * seen:
      raise errors.DivergenceError("its critic's values are absurdly large")
    returns = learner.lambda_returns(
      rewards, values, ends, options.discount_factor, options.lambda_
    )
    advantages = returns - values
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    loss, columns = self._actor_loss(steps)
    batches = max(1, count // options.batch_size)
    used = count // batches * batches
    picks = np.reshape(
      [self.rng.permutation(count)[:used] for _ in range(options.epochs)],
      (options.epochs * batches, -1),
    )
    inputs, (ours, critics) = steps.observations[picks], self._optimizers
    ours.rate = critics.rate = options.scheduled("learning_rate", self.steps)
    actor = ours.descend(
      actor, loss, inputs, *(each[picks] for each in (advantages, *columns))
    )
    chosen = np.ones((*picks.shape, 1))
    critic = critics.descend(
      critic, descent.Regression(), inputs, chosen, returns[picks]
    )
    self.steps += count
    self._average = self._averaged(actor.weights, count)
    self.networks = [actor, critic]
    self.readings = {
      **self.readings,
      "policy_loss": ours.loss,
      "value_loss": critics.loss,
      "learning_rate": ours.rate,
    }

  def _averaged(self, weights: np.ndarray, count: int) -> np.ndarray:
    """Moves the average, which spans at most a quarter of the learner's age."""
    span = min(self.options.averaging_steps, self.steps / 4)
    if self._average is None or not span:
      return weights
    kept = np.float32(math.exp(-count / span))
    return weights + kept * (self._average - weights)


class PPO(_PPO):
  """A Gaussian actor with means in [-1, 1]. It plays them unless exploring."""

  def act(
    self,
    observations: np.ndarray,
    masks: np.ndarray,
    rng: np.random.Generator,
    explore: bool = False,
  ) -> np.ndarray:
    means = np.tanh(self.networks[0](observations))
    return rng.normal(means, self.options.deviation if explore else 0)

  def _actor_loss(
    self, steps: learner.Trajectory
  ) -> tuple[descent.Loss, list[np.ndarray]]:
    means = np.tanh(self.networks[0](steps.observations))
    old = np.square(steps.actions - means).sum(axis=1)
    loss = _GaussianLoss(self.options.deviation, self.options.clip)
    return loss, [steps.actions, old]


class DiscretePPO(_PPO):
  """A softmax actor, which stays stochastic once it is frozen."""

  def _actor_loss(
    self, steps: learner.Trajectory
  ) -> tuple[descent.Loss, list[np.ndarray]]:
    observations, masks, actions, _ = steps
    probabilities = self.probabilities(observations, masks)
    chosen = actions[:, None] == np.arange(masks.shape[1])
    self.readings = {"entropy": learner.entropy(probabilities)}
    old = np.log(np.maximum(probabilities[chosen], 1e-30))
    bonus = self.options.scheduled("entropy_cost", self.steps)
    columns = [masks, chosen, old, np.full(len(old), bonus, np.float32)]
    return _SoftmaxLoss(self.options.clip), columns
