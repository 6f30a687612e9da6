"""Multilayer perceptrons, stored as one flat vector of weights."""

from collections.abc import Sequence
import dataclasses
import itertools

import numpy as np

from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import memory


def num_weights(sizes: Sequence[int]) -> int:
  return sum((a + 1) * b for a, b in itertools.pairwise(sizes))


@dataclasses.dataclass(frozen=True, eq=False)
class Network:
  """A ReLU network that never changes: learning makes a new one.

  Attributes:
    sizes: The widths of the input, the hidden layers and the output.
    weights: Each layer's matrix and then its bias, flat, in float32.
  """

  sizes: tuple[int, ...]
  weights: np.ndarray

  def __post_init__(self) -> None:
    if self.weights.shape != (num_weights(self.sizes),):
      raise ValueError(f"The weights do not fit layers of sizes {self.sizes}.")
    self.weights.flags.writeable = False

  @classmethod
  def initial(
    cls,
    inputs: int,
    hidden: int | Sequence[int],
    outputs: int,
    rng: np.random.Generator,
  ) -> "Network":
    """Returns He-initialised layers, whose outputs start near zero."""
    widths = [inputs, *np.atleast_1d(hidden).tolist(), outputs]
    sizes = tuple(checks.integer("A layer's size", n, 1) for n in widths)
    memory.require(64 * num_weights(sizes), f"A network of sizes {sizes!r:.60}")
    parts = []
    for depth, (a, b) in enumerate(itertools.pairwise(sizes), 2):
      # A positive bias keeps hidden units alive on an input of zeros.
      gain, bias = (0.1, 0.0) if depth == len(sizes) else (2**0.5, 0.05)
      parts += [rng.normal(0, gain / a**0.5, a * b), np.full(b, bias)]
    return cls(sizes, np.concatenate(parts, dtype=np.float32))

  def layers(self) -> list[tuple[np.ndarray, np.ndarray]]:
    """Returns each layer's matrix and bias."""
    result, start = [], 0
    for a, b in itertools.pairwise(self.sizes):
      block = self.weights[start : start + (a + 1) * b].reshape(a + 1, b)
      result.append((block[:-1], block[-1]))
      start += block.size
    return result

  def __call__(self, inputs: np.ndarray) -> np.ndarray:
    """Returns the outputs, in the precision of `inputs`."""
    *hidden, (matrix, bias) = self.layers()
    for hidden_matrix, hidden_bias in hidden:
      inputs = inputs @ hidden_matrix
      inputs += hidden_bias
      np.maximum(inputs, 0, out=inputs)
    return inputs @ matrix + bias

  def perturbed(self, sigma: float, rng: np.random.Generator) -> "Network":
    """Returns the network with each weight times 1 + sigma · N(0, 1)."""
    if not sigma:
      return self
    noise = 1 + sigma * rng.standard_normal(len(self.weights))
    return Network(self.sizes, (self.weights * noise).astype(np.float32))
