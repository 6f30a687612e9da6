"""Gradient descent in TensorFlow.

A call into TensorFlow costs more than a small gradient step, so one call takes
a whole run of minibatches. The graph is a pure function of flat vectors. It is
traced once for each architecture and serves every learner, and a learner stays
plain NumPy data that can be copied, sent and stored.
"""

from collections.abc import Callable, Sequence
import dataclasses
import functools
import itertools
import os
from typing import Any

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.agents import networks
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import extras
from open_spiel_alphapsro.support import forks

# (tf, outputs [B, A], *minibatch arrays) -> the loss of each sample. It is part
# of the graph's identity, so it must be hashable and compare by value.
Loss = Callable[..., Any]

METHODS = ("adam", "rmsprop", "sgd")

_BETAS = 0.9, 0.999


@functools.cache
def tensorflow() -> Any:
  os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
  with extras.quiet_stderr():
    return extras.require("tensorflow", "tf")


def keep_to_one_thread() -> None:
  """Sets up a process of ours for small networks, before TensorFlow loads."""
  for name in ("TF_NUM_INTEROP_THREADS", "TF_NUM_INTRAOP_THREADS"):
    os.environ.setdefault(name, "1")


@dataclasses.dataclass
class Optimizer:
  """Adam, RMSProp or plain descent, with its running moments."""

  method: str
  rate: float
  max_norm: float | None = None
  decay: float = 0.0
  _state: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

  def __post_init__(self) -> None:
    checks.choice("optimizer", self.method, METHODS)
    checks.number("A learning rate", self.rate, 0, 1e30)

  def descend(
    self,
    network: networks.Network,
    loss: Loss,
    inputs: np.ndarray,
    *targets: np.ndarray,
  ) -> networks.Network:
    """Takes one step for each minibatch along the arrays' first axis."""
    forks.check_tensorflow()
    zeros = np.zeros_like(network.weights)
    state = self._state or (zeros, zeros, np.zeros((), np.float32))
    batches = [np.asarray(part, np.float32) for part in (inputs, *targets)]
    graph = _graph(
      network.sizes, loss, self.method, tuple(b.ndim for b in batches)
    )
    settings = np.array([self.rate, self.max_norm or 0, self.decay], np.float32)
    weights, first, second, count = (
      part.numpy()
      for part in graph(network.weights, *state, settings, *batches)
    )
    if not np.isfinite(weights).all():
      raise errors.ConvergenceError(
        "Learning diverged. Lower the learning rate."
      )
    self._state = first, second, count
    return networks.Network(network.sizes, weights)


def forward(sizes: tuple[int, ...], weights: Any, inputs: Any) -> Any:
  """Returns a network's outputs, within a graph."""
  tf, shapes = tensorflow(), list(itertools.pairwise(sizes))
  parts = tf.split(weights, [n for a, b in shapes for n in (a * b, b)])
  outputs = inputs
  for depth, shape in enumerate(shapes):
    outputs = tf.nn.relu(outputs) if depth else outputs
    matrix = tf.reshape(parts[2 * depth], shape)
    outputs = tf.nn.bias_add(outputs @ matrix, parts[2 * depth + 1])
  return outputs


@functools.cache
def _graph(
  sizes: tuple[int, ...], loss: Loss, method: str, ranks: Sequence[int]
) -> Any:
  tf = tensorflow()

  def gradient(weights: Any, inputs: Any, *targets: Any) -> Any:
    with tf.GradientTape() as tape:
      tape.watch(weights)
      outputs = forward(sizes, weights, inputs)
      value = tf.reduce_mean(loss(tf, outputs, *targets))
    return tape.gradient(value, weights)

  def run(
    weights: Any,
    first: Any,
    second: Any,
    count: Any,
    settings: Any,
    *batches: Any,
  ) -> Any:
    rate, max_norm, decay = tf.unstack(settings)

    def step(i: Any, weights: Any, first: Any, second: Any, count: Any) -> Any:
      change = (
        gradient(weights, *(batch[i] for batch in batches)) + decay * weights
      )
      change *= tf.where(
        max_norm > 0, tf.minimum(1.0, max_norm / tf.norm(change)), 1.0
      )
      count += 1
      if method != "sgd":
        beta = _BETAS[0] if method == "adam" else 0.0
        first = beta * first + (1 - beta) * change
        second = _BETAS[1] * second + (1 - _BETAS[1]) * tf.square(change)
        correction = tf.sqrt(1 - _BETAS[1] ** count) / (1 - beta**count)
        change = correction * first * tf.math.rsqrt(second + 1e-16)
      return i + 1, weights - rate * change, first, second, count

    steps = tf.shape(batches[0])[0]
    return tf.while_loop(
      lambda i, *_: i < steps, step, (0, weights, first, second, count)
    )[1:]

  flat = tf.TensorSpec([networks.num_weights(sizes)])
  signature = [flat, flat, flat, tf.TensorSpec([]), tf.TensorSpec([3])]
  signature += [tf.TensorSpec([None] * rank) for rank in ranks]
  return tf.function(run, signature, autograph=False).get_concrete_function()
