"""A learner as a member of a population, in any kind of game."""

import abc
from collections.abc import Mapping, Sequence
import copy
import dataclasses
import os
from typing import Any, Self

import numpy as np

from open_spiel_alphapsro.agents import kinds
from open_spiel_alphapsro.agents import learner as learner_lib
from open_spiel_alphapsro.agents import weight_files
from open_spiel_alphapsro.support import checks


class NetworkPolicy(abc.ABC):
  """Learns until it is frozen. Only new weights change it after that.

  A subclass says only how a kind of game's turns become arrays, and gives the
  methods by which that kind of game asks its policies.
  """

  _frozen = False

  def _build(
    self,
    kind: str,
    sizes: tuple[int, int],
    options: Mapping[str, Any],
    rng: np.random.Generator,
  ) -> None:
    self._kind = kind
    self._learner = kinds.build(kind, sizes, self.is_continuous, options, rng)

  @property
  def is_continuous(self) -> bool:
    return False

  @abc.abstractmethod
  def inputs(self, turns: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Returns what the network sees of some turns, and their masks."""

  @abc.abstractmethod
  def earned(self, turns: Sequence[Any]) -> Sequence[float]:
    """Returns the rewards that came before each turn."""

  def actions(self, outputs: np.ndarray) -> list[Any]:
    """Takes the learner's actions into the game's own form."""
    return outputs.tolist()

  @abc.abstractmethod
  def _header(self) -> dict[str, Any]:
    """Returns what a stored form says of it, besides the learner's options."""

  def choose(self, turns: Sequence[Any], rng: np.random.Generator) -> list[Any]:
    """Returns an action for each turn."""
    return self.actions(self._learner.act(*self.inputs(turns), rng))

  def freeze(self) -> None:
    """Stops it learning, and frees all that only training needs."""
    self._frozen = True
    self._learner.networks = self._learner.settled()
    self._learner.restart()

  def unfreeze(self) -> None:
    self._frozen = False

  def is_frozen(self) -> bool:
    return self._frozen

  def get_weights(self) -> list[np.ndarray]:
    """Returns a copy of each layer's matrix and bias, the actor's first."""
    layers = [
      layer for network in self._learner.networks for layer in network.layers()
    ]
    return [part.copy() for layer in layers for part in layer]

  def set_weights(self, weights: Sequence[np.ndarray]) -> None:
    """Adopts what `get_weights` gave for a policy with the same layers."""
    given = [np.asarray(part, np.float32) for part in weights]
    shapes = [part.shape for part in self.get_weights()]
    if [part.shape for part in given] != shapes:
      raise ValueError(
        f"The policy has weights of shapes {shapes}, not "
        f"{[part.shape for part in given]}."
      )
    flat = np.concatenate([part.ravel() for part in given])
    sizes = [len(network.weights) for network in self._learner.networks]
    self._learner.set_weights(np.split(flat, np.cumsum(sizes)[:-1]))

  def save(
    self, path: str | os.PathLike[str], save_optimiser: bool = False
  ) -> None:
    """Writes the weights into a folder, or to an .npz file."""
    checks.unused({"save_optimiser": save_optimiser}, "only weights are saved")
    weight_files.write(path, self.get_weights())

  def load(
    self, path: str | os.PathLike[str], load_optimiser: bool = False
  ) -> None:
    """Adopts what `save` wrote. The optimizer and exploration start afresh."""
    checks.unused({"load_optimiser": load_optimiser}, "only weights are saved")
    self.set_weights(weight_files.read(path))

  def copy_with_noise(self, sigma: float = 0.0) -> Self:
    """Returns an unfrozen copy, each weight times 1 + sigma · N(0, 1)."""
    return self.offspring(self._learner.rng.spawn(1)[0], sigma)

  def offspring(self, rng: np.random.Generator, sigma: float) -> Self:
    """Returns an unfrozen, noisy copy, which draws from `rng`."""
    sigma = checks.number("sigma", sigma, 0, 1e30)
    return self.with_learner(self._learner.copy(rng, sigma))

  def with_learner(self, learner: learner_lib.Learner) -> Self:
    """Returns an unfrozen policy for the same seat."""
    twin = copy.copy(self)
    twin._learner, twin._frozen = learner, False
    return twin

  def snapshot(self, settled: bool = True) -> Self:
    """Returns a frozen copy: of its settled networks, or of those it trains."""
    learner = self._learner
    twin = self.with_learner(
      learner.settled_copy() if settled else learner.copy(learner.rng)
    )
    twin.freeze()
    return twin

  def stored(self) -> tuple[dict[str, Any], list[np.ndarray]]:
    """Returns it as a JSON value and arrays."""
    options = dataclasses.asdict(self._learner.options)
    weights = [network.weights for network in self._learner.networks]
    return self._header() | {"options": options}, weights
