"""Proximal policy optimisation (PPO), for continuous actions."""

from collections.abc import Sequence
import dataclasses
from typing import Any

import numpy as np

from open_spiel_alphapsro.agents import descent
from open_spiel_alphapsro.agents import dqn
from open_spiel_alphapsro.agents import learner


@dataclasses.dataclass(frozen=True)
class Options:
  """Settings. Learning waits for `rollout_size` decisions."""

  hidden_layers_sizes: Sequence[int] = (64, 64)
  deviation: float = 0.5
  rollout_size: int = 512
  batch_size: int = 128
  epochs: int = 8
  learning_rate: float = 1e-3
  discount_factor: float = 0.9
  lambda_: float = 0.8
  clip: float = 0.2


@dataclasses.dataclass(frozen=True)
class _ClippedLoss:
  deviation: float
  clip: float

  def __call__(
    self, tf: Any, outputs: Any, actions: Any, old: Any, advantages: Any
  ) -> Any:
    distance = tf.reduce_sum(tf.square(actions - tf.tanh(outputs)), axis=1)
    ratio = tf.exp((old - distance) / (2 * self.deviation**2))
    clipped = tf.clip_by_value(ratio, 1 - self.clip, 1 + self.clip)
    return -tf.minimum(ratio * advantages, clipped * advantages)


class PPO(learner.Learner):
  """A Gaussian actor with means in [-1, 1], and a critic of state values."""

  Options = Options

  def output_sizes(self, actions: int) -> tuple[int, ...]:
    return actions, 1

  def restart(self) -> None:
    rate = self.options.learning_rate
    self._optimizers = [
      descent.Optimizer("adam", rate, 1.0) for _ in self.networks
    ]
    self._waiting: list[learner.Episode] = []

  def act(
    self,
    observations: np.ndarray,
    masks: np.ndarray,
    rng: np.random.Generator,
    explore: bool = False,
  ) -> np.ndarray:
    means = np.tanh(self.networks[0](observations))
    return rng.normal(means, self.options.deviation if explore else 0)

  def learn(self, episodes: Sequence[learner.Episode]) -> None:
    options, (actor, critic) = self.options, self.networks
    self._waiting += episodes
    count = sum(len(episode.rewards) for episode in self._waiting)
    if count < max(options.rollout_size, options.batch_size):
      return
    (observations, _, actions, rewards), ends = learner.joined(self._waiting)
    self._waiting = []
    values = critic(observations)[:, 0]
    returns = learner.lambda_returns(
      rewards, values, ends, options.discount_factor, options.lambda_
    )
    advantages = returns - values
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    old = np.square(actions - np.tanh(actor(observations))).sum(axis=1)
    used = count // options.batch_size * options.batch_size
    picks = np.reshape(
      [self.rng.permutation(count)[:used] for _ in range(options.epochs)],
      (-1, options.batch_size),
    )
    loss, inputs = (
      _ClippedLoss(options.deviation, options.clip),
      observations[picks],
    )
    self.networks = [
      self._optimizers[0].descend(
        actor, loss, inputs, actions[picks], old[picks], advantages[picks]
      ),
      self._optimizers[1].descend(
        critic,
        dqn.Regression(),
        inputs,
        np.ones((*picks.shape, 1)),
        returns[picks],
      ),
    ]
