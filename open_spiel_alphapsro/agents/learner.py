"""What all learners have in common."""

import abc
from collections.abc import Mapping, Sequence
import copy
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import special

from open_spiel_alphapsro.agents import networks
from open_spiel_alphapsro.games.episodes import batch_policy
from open_spiel_alphapsro.support import compiled

Networks: TypeAlias = list[networks.Network]


class Trajectory(NamedTuple):
  """One player's T decisions in a finished episode.

  Attributes:
    observations: [T, D].
    masks: [T, A] which actions were legal.
    actions: [T], or [T, A] if they are continuous.
    rewards: [T] what came between each decision and the next.
  """

  observations: np.ndarray
  masks: np.ndarray
  actions: np.ndarray
  rewards: np.ndarray


Episode = Trajectory  # Its name in released pickles.


def joined(
  trajectories: Sequence[Trajectory],
) -> tuple[Trajectory, np.ndarray]:
  """Returns all steps in a row, and which of them end an episode."""
  steps = Trajectory(*(np.concatenate(column) for column in zip(*trajectories)))
  ends = np.zeros(len(steps.rewards), bool)
  ends[np.cumsum([len(each.rewards) for each in trajectories]) - 1] = True
  return steps, ends


@compiled.kernel
def lambda_returns(
  rewards: np.ndarray,
  values: np.ndarray,
  ends: np.ndarray,
  discount: float,
  lambda_: float,
) -> np.ndarray:
  """Returns the TD(λ) target of each step of joined trajectories."""
  result, ahead = np.empty(len(rewards), np.float32), 0.0
  for t in range(len(rewards) - 1, -1, -1):
    target = np.float64(rewards[t]) + (0.0 if ends[t] else discount * ahead)
    result[t] = target
    ahead = lambda_ * target + (1 - lambda_) * np.float64(values[t])
  return result


@compiled.kernel
def _softmax(logits: np.ndarray, masks: np.ndarray) -> np.ndarray:
  """Returns [B, A] float64 probabilities. NumPy is slow on such short rows."""
  result = np.zeros(logits.shape)
  for i in range(len(logits)):
    largest, total = -np.inf, 0.0
    for a in range(logits.shape[1]):
      largest = max(largest, logits[i, a] if masks[i, a] else -np.inf)
    for a in range(logits.shape[1]):
      if masks[i, a]:
        result[i, a] = np.exp(np.float64(logits[i, a]) - largest)
        total += result[i, a]
    for a in range(logits.shape[1]):
      result[i, a] /= total
  return result


def entropy(probabilities: np.ndarray) -> float:
  """Returns the rows' mean entropy, in nats."""
  return float(special.entr(probabilities).sum() / len(probabilities))


class Learner(abc.ABC):
  """Networks that act, and that learn from whole episodes.

  Attributes:
    options: The learner's frozen dataclass of settings.
    networks: The first one acts.
    rng: For exploration and minibatches.
    on_policy: Whether it must not change while an episode is under way.
    is_greedy: Whether it takes its best action, unless it explores.
    readings: The losses and the like of its last update, by name.
  """

  Options: type
  on_policy = False
  is_greedy = False
  readings: Mapping[str, float] = {}

  def __init__(
    self, inputs: int, actions: int, options: Any, rng: np.random.Generator
  ) -> None:
    self.options, self.rng = options, rng
    self.networks: Networks = [
      networks.Network.initial(inputs, options.hidden_layers_sizes, size, rng)
      for size in self.output_sizes(actions)
    ]
    self.restart()

  @abc.abstractmethod
  def output_sizes(self, actions: int) -> tuple[int, ...]:
    """Returns the width of each network's last layer."""

  @abc.abstractmethod
  def restart(self) -> None:
    """Forgets all but the networks: experience, moments and schedules."""

  @abc.abstractmethod
  def learn(self, trajectories: Sequence[Trajectory]) -> None:
    """Takes the gradient steps that these episodes are due."""

  @property
  def wave_steps(self) -> int:
    """How many decisions suit it between two calls of `learn`."""
    return 1024

  def finish(self) -> None:  # noqa: B027
    """Ends a stretch of training."""

  def settled(self) -> Networks:
    """Returns the networks that a frozen copy should have."""
    return list(self.networks)

  def probabilities(
    self, observations: np.ndarray, masks: np.ndarray, explore: bool = False
  ) -> np.ndarray:
    """Returns [B, A] action probabilities, zero for illegal actions."""
    logits = self.networks[0](observations)
    if logits.shape != masks.shape:
      raise ValueError(
        f"A network for {logits.shape[1]} actions was given {masks.shape[1]}."
      )
    return _softmax(logits, masks)

  def act(
    self,
    observations: np.ndarray,
    masks: np.ndarray,
    rng: np.random.Generator,
    explore: bool = False,
  ) -> np.ndarray:
    probabilities = self.probabilities(observations, masks, explore)
    return batch_policy.sample(probabilities, rng)

  def memory(self) -> np.ndarray | None:
    """Returns what a settled copy must `recall`, to go on as this would."""
    return None

  def recall(self, memory: np.ndarray) -> None:
    """Takes up a `memory`."""
    raise NotImplementedError

  def set_weights(self, weights: Sequence[np.ndarray]) -> None:
    """Starts afresh from one flat vector for each network."""
    if not all(np.isfinite(part).all() for part in weights):
      raise ValueError("The weights must be finite.")
    self.networks = [
      networks.Network(old.sizes, flat.astype(np.float32))
      for old, flat in zip(self.networks, weights, strict=True)
    ]
    self.restart()

  def settled_copy(self) -> Self:
    """Returns a learner with the settled networks, and no experience."""
    twin = self.copy(np.random.default_rng(0))
    twin.networks = self.settled()
    twin.restart()
    return twin

  def copy(self, rng: np.random.Generator, sigma: float = 0.0) -> Self:
    """Returns a learner that starts afresh from these weights, with noise."""
    twin = copy.copy(self)
    twin.networks = [network.perturbed(sigma, rng) for network in self.networks]
    twin.rng = rng
    twin.restart()
    return twin
