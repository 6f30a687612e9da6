"""Actor-critic policy gradients for discrete actions."""

from collections.abc import Sequence
import dataclasses
from typing import Any

import numpy as np

from open_spiel_alphapsro.agents import descent
from open_spiel_alphapsro.agents import learner
from open_spiel_alphapsro.support import checks

LOSSES = ("a2c", "qpg", "rpg", "rm")

_LEAST_LOG_PROBABILITY = -5.0


@dataclasses.dataclass(frozen=True)
class Options:
  """The arguments of OpenSpiel's PolicyGradient, with its defaults.

  The critic takes a step for each `batch_size` decisions, and the actor one for
  each `num_critic_before_pi` of those.
  """

  loss_str: str = "a2c"
  hidden_layers_sizes: Sequence[int] = (128,)
  batch_size: int = 16
  lambda_: float = 1.0
  critic_learning_rate: float = 0.01
  pi_learning_rate: float = 0.001
  entropy_cost: float = 0.01
  l2_weight_actor: float = 0.0
  l2_weight_critic: float = 0.0
  num_critic_before_pi: int = 8
  additional_discount_factor: float = 1.0
  max_global_gradient_norm: float | None = None
  optimizer_str: str = "sgd"

  def __post_init__(self) -> None:
    checks.choice("policy-gradient loss", self.loss_str, LOSSES)
    for name in ("batch_size", "num_critic_before_pi"):
      object.__setattr__(
        self, name, checks.integer(name, getattr(self, name), 1)
      )
    for name in ("lambda_", "additional_discount_factor"):
      checks.number(name, getattr(self, name), 0, 1)
    checks.number("entropy_cost", self.entropy_cost, 0, 1e30)


@dataclasses.dataclass(frozen=True)
class _ActorLoss:
  """`signal` is the chosen action's advantage for A2C, else the Q-values."""

  kind: str
  entropy_cost: float

  def __call__(self, tf: Any, logits: Any, masks: Any, signal: Any) -> Any:
    logs = descent.legal_log_softmax(logits, masks)
    policy = tf.exp(logs)
    advantages = signal - tf.reduce_sum(policy * signal, axis=1, keepdims=True)
    terms = {
      "a2c": lambda: -logs * signal,
      "qpg": lambda: -policy * tf.stop_gradient(advantages),
      "rpg": lambda: masks * tf.nn.relu(advantages),
      "rm": lambda: -policy * tf.stop_gradient(tf.nn.relu(advantages)),
    }[self.kind]()
    # An action that is all but ruled out has no gradient left, not even from
    # the entropy, and could never come back. This term keeps it in reach.
    lost = masks * tf.nn.relu(_LEAST_LOG_PROBABILITY - logs)
    return tf.reduce_sum(
      terms + self.entropy_cost * (policy * logs + lost), axis=1
    )


class PolicyGradient(learner.Learner):
  """A softmax actor, and a critic of action values."""

  Options = Options
  on_policy = True

  def output_sizes(self, actions: int) -> tuple[int, ...]:
    return actions, actions

  def restart(self) -> None:
    options = self.options
    self._optimizers = [
      descent.Optimizer(
        options.optimizer_str, rate, options.max_global_gradient_norm, decay
      )
      for rate, decay in [
        (options.pi_learning_rate, options.l2_weight_actor),
        (options.critic_learning_rate, options.l2_weight_critic),
      ]
    ]
    self._waiting: list[learner.Trajectory] = []

  def learn(self, trajectories: Sequence[learner.Trajectory]) -> None:
    options, (actor, critic) = self.options, self.networks
    self._waiting += trajectories
    count = sum(len(each.rewards) for each in self._waiting)
    updates = count // (options.batch_size * options.num_critic_before_pi)
    if not updates:
      return
    (observations, masks, actions, rewards), ends = learner.joined(
      self._waiting
    )
    self._waiting = []
    probabilities = self.probabilities(observations, masks)
    values = np.sum(probabilities * critic(observations), axis=1)
    returns = learner.lambda_returns(
      rewards, values, ends, options.additional_discount_factor, options.lambda_
    )
    chosen = actions[:, None] == np.arange(masks.shape[1])
    order = self.rng.permutation(count)

    def minibatches(steps: int, *columns: np.ndarray) -> list[np.ndarray]:
      picks = order[: count // steps * steps].reshape(steps, -1)
      return [column[picks] for column in columns]

    steps = updates * options.num_critic_before_pi
    critic = self._optimizers[1].descend(
      critic,
      descent.Regression(),
      *minibatches(steps, observations, chosen, returns),
    )
    a2c = options.loss_str == "a2c"
    signal = (
      chosen * (returns - values)[:, None] if a2c else critic(observations)
    )
    loss = _ActorLoss(options.loss_str, options.entropy_cost)
    actor = self._optimizers[0].descend(
      actor, loss, *minibatches(updates, observations, masks, signal)
    )
    self.networks = [actor, critic]
    self.readings = {
      "policy_loss": self._optimizers[0].loss,
      "value_loss": self._optimizers[1].loss,
      "entropy": learner.entropy(probabilities),
    }
