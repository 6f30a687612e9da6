"""Proximal policy optimisation (PPO), for continuous actions."""

from collections.abc import Sequence
import dataclasses
from typing import Any, NamedTuple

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


class Lessons(NamedTuple):
  """N decisions, as the networks learn from them.

  Attributes:
    inputs: [N, D].
    actions: [N, A].
    distances: [N] the square of each action's distance from the mean then.
    advantages: [N].
    returns: [N] the critic's targets.
  """

  inputs: np.ndarray
  actions: np.ndarray
  distances: np.ndarray
  advantages: np.ndarray
  returns: np.ndarray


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

  def lessons(self, steps: learner.Episode, ends: np.ndarray) -> Lessons:
    """Judges the decisions of joined episodes."""
    options, (actor, critic) = self.options, self.networks
    inputs, _, actions, rewards = steps
    values = critic(inputs)[:, 0]
    returns = learner.lambda_returns(
      rewards, values, ends, options.discount_factor, options.lambda_
    )
    advantages = returns - values
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    distances = np.square(actions - np.tanh(actor(inputs))).sum(axis=1)
    return Lessons(inputs, actions, distances, advantages, returns)

  def learn(self, episodes: Sequence[learner.Episode]) -> None:
    options, (actor, critic) = self.options, self.networks
    self._waiting += episodes
    count = sum(len(episode.rewards) for episode in self._waiting)
    if count < max(options.rollout_size, options.batch_size):
      return
    lessons = self.lessons(*learner.joined(self._waiting))
    self._waiting, count = [], len(lessons.returns)
    used = count // options.batch_size * options.batch_size
    picks = np.reshape(
      [self.rng.permutation(count)[:used] for _ in range(options.epochs)],
      (-1, options.batch_size),
    )
    inputs, *targets, returns = (column[picks] for column in lessons)
    loss = _ClippedLoss(options.deviation, options.clip)
    self.networks = [
      self._optimizers[0].descend(actor, loss, inputs, *targets),
      self._optimizers[1].descend(
        critic, dqn.Regression(), inputs, np.ones((*picks.shape, 1)), returns
      ),
    ]
