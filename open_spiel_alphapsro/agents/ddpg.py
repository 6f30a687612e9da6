"""Deep deterministic policy gradient (DDPG), for continuous actions.

It learns from a replay, and so from each decision many times. The critic's
targets look several steps ahead, and are smoothed by noise as in TD3 (Fujimoto
et al. 2018).
"""

from collections.abc import Sequence
import dataclasses
from typing import Any, NamedTuple

import numpy as np

from open_spiel_alphapsro.agents import descent
from open_spiel_alphapsro.agents import learner
from open_spiel_alphapsro.agents import networks

# The critic's gradient steps in one call into TensorFlow. The actor takes half
# as many, and then the slow copies of both move.
_BLOCK = 16
_SATURATION = 2e-3  # A cost that keeps the actor off the flat ends of tanh.


@dataclasses.dataclass(frozen=True)
class Options:
  """Settings.

  Attributes:
    hidden_layers_sizes: The actor's.
    critic_layers_sizes: The critic's.
    deviation: Of the noise that explores.
    smoothing: Of the noise on the actions in the critic's targets.
    lookahead: How many steps of reward a target sums.
    discount_factor: For each step.
    learn_every: Decisions for each gradient step of the critic.
    batch_size: Transitions in a gradient step.
    learning_rate: Adam's.
    tracking: How far the slow copies move toward the networks in each block.
    replay_capacity: The most transitions to keep, in half precision.
  """

  hidden_layers_sizes: Sequence[int] = (64, 64)
  critic_layers_sizes: Sequence[int] = (128, 128)
  deviation: float = 0.35
  smoothing: float = 0.15
  lookahead: int = 4
  discount_factor: float = 0.97
  learn_every: float = 8
  batch_size: int = 384
  learning_rate: float = 4e-4
  tracking: float = 0.12
  replay_capacity: int = 400_000


class Transitions(NamedTuple):
  """Decisions, each with what followed within the lookahead.

  Attributes:
    inputs: [..., D].
    actions: [..., A].
    later: [..., D] the inputs at the end of the lookahead.
    rewards: [..., 1] their discounted sum until then.
    discounts: [..., 1] the weight of the value then; 0 if the game has ended.
  """

  inputs: np.ndarray
  actions: np.ndarray
  later: np.ndarray
  rewards: np.ndarray
  discounts: np.ndarray


def transitions(
  steps: learner.Trajectory, ends: np.ndarray, cut: np.ndarray, options: Options
) -> Transitions:
  """Returns one transition for each step of joined episodes, except `cut`.

  Args:
    steps: The steps.
    ends: Which are the last of an episode.
    cut: Which of those were ended by a clock that the player does not see. The
      game is valued as going on from them.
    options: Gives the lookahead and the discount.
  """
  at = start = np.flatnonzero(~cut)
  rewards, discounts = np.zeros(len(at)), np.ones(len(at))
  for _ in range(options.lookahead):
    going = ~cut[at]
    rewards += going * discounts * steps.rewards[at]
    discounts *= np.where(going, options.discount_factor * ~ends[at], 1)
    at = at + ~ends[at]
  return Transitions(
    steps.observations[start],
    steps.actions[start],
    steps.observations[at],
    rewards[:, np.newaxis],
    discounts[:, np.newaxis],
  )


@dataclasses.dataclass(frozen=True)
class _ActorLoss:
  critic_sizes: tuple[int, ...]

  def __call__(self, tf: Any, outputs: Any, inputs: Any, critic: Any) -> Any:
    both = tf.concat([inputs, tf.tanh(outputs)], axis=1)
    value = descent.forward(self.critic_sizes, critic, both)[:, 0]
    return _SATURATION * tf.reduce_sum(tf.square(outputs), axis=1) - value


class DDPG(learner.Learner):
  """An actor with actions in [-1, 1], and a critic of their values.

  `networks` are the slow copies of both, which are steadier, and which act.
  """

  def __init__(
    self, inputs: int, actions: int, options: Options, rng: np.random.Generator
  ) -> None:
    super().__init__(inputs, actions, options, rng)
    self.networks.append(
      networks.Network.initial(
        inputs + actions, options.critic_layers_sizes, 1, rng
      )
    )
    self.restart()

  def output_sizes(self, actions: int) -> tuple[int, ...]:
    return (actions,)

  def restart(self) -> None:
    self._quick = list(self.networks)
    self._optimizers = [
      descent.Optimizer("adam", self.options.learning_rate) for _ in range(2)
    ]
    self._replay: np.ndarray | None = None
    self._stored, self._due = 0, 0.0

  def act(
    self,
    observations: np.ndarray,
    masks: np.ndarray,
    rng: np.random.Generator,
    explore: bool = False,
  ) -> np.ndarray:
    means = np.tanh(self.networks[0](observations))
    deviation = self.options.deviation if explore else 0
    return rng.normal(means, deviation).clip(-1, 1)

  def lessons(self, steps: learner.Trajectory, ends: np.ndarray) -> Transitions:
    """Returns what the replay keeps of joined episodes."""
    return transitions(steps, ends, np.zeros_like(ends), self.options)

  def varied(self, batch: Transitions) -> Transitions:
    """Returns minibatches from the replay, as they are learned from."""
    return batch

  def memory(self) -> np.ndarray | None:
    if self._replay is None:
      return None
    return np.roll(self._replay[: self._stored], -self._stored, axis=0)

  def recall(self, memory: np.ndarray) -> None:
    capacity, width = self.options.replay_capacity, self._columns()[-1]
    if memory.shape[1:] != (width,):
      raise ValueError(f"A replay of shape {memory.shape} does not fit.")
    if self._replay is None:  # Pages take memory only once they are written.
      self._replay = np.empty((capacity, width), np.float16)
    self._replay[(self._stored + np.arange(len(memory))) % capacity] = memory
    self._stored += len(memory)

  def _columns(self) -> np.ndarray:
    """Returns where each part of a transition ends in a row of the replay."""
    inputs, *_, actions = self.networks[0].sizes
    return np.cumsum([inputs, actions, inputs, 1, 1])

  def learn(self, trajectories: Sequence[learner.Trajectory]) -> None:
    options, (steps, ends) = self.options, learner.joined(trajectories)
    self.recall(np.hstack(self.lessons(steps, ends)))
    if self._stored:
      self._due += len(ends) / options.learn_every
    while self._due >= _BLOCK:
      self._due -= _BLOCK
      self._learn_a_block()

  def _learn_a_block(self) -> None:
    options, rng = self.options, self.rng
    assert self._replay is not None
    size = min(self._stored, options.replay_capacity)
    picks = rng.integers(size, size=(_BLOCK, options.batch_size))
    rows = self._replay[picks].astype(np.float32)
    batch = self.varied(Transitions(*np.split(rows, self._columns()[:-1], 2)))
    actor, critic = self.networks
    noise = rng.standard_normal(batch.actions.shape, np.float32)
    chosen = np.tanh(actor(batch.later)) + options.smoothing * noise
    values = critic(np.concatenate([batch.later, chosen.clip(-1, 1)], axis=2))
    self._quick[1] = critic = self._optimizers[1].descend(
      self._quick[1],
      descent.Regression(),
      np.concatenate([batch.inputs, batch.actions], axis=2),
      np.ones_like(values),
      (batch.rewards + batch.discounts * values)[..., 0],
    )
    inputs = batch.inputs[::2]
    self._quick[0] = self._optimizers[0].descend(
      self._quick[0],
      _ActorLoss(critic.sizes),
      inputs,
      inputs,
      np.tile(critic.weights, (len(inputs), 1)),
    )
    self.networks = [
      networks.Network(
        slow.sizes,
        slow.weights + options.tracking * (quick.weights - slow.weights),
      )
      for slow, quick in zip(self.networks, self._quick)
    ]
