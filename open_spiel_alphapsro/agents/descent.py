"""Gradient descent in TensorFlow.

A call into TensorFlow costs more than a small gradient step, so one call takes
a whole run of minibatches. The graph is a pure function of flat vectors. It is
traced once for each architecture and serves every learner, and a learner stays
plain NumPy data that can be copied, sent and stored.

A graph runs on the calling thread alone. More threads gain little on small
networks, and would round sums differently from one process to the next. Only a
session can ask for that without slowing the rest of a user's TensorFlow.
"""

from collections.abc import Callable, Sequence
import dataclasses
import functools
import itertools
import math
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
  # Otherwise every session would share the first one's threads.
  os.environ.setdefault("TF_OVERRIDE_GLOBAL_THREADPOOL", "1")
  with extras.quiet_stderr():
    return extras.require("tensorflow", "tf")


@dataclasses.dataclass(frozen=True)
class Regression:
  """The squared or Huber error of the chosen output."""

  huber: float | None = None

  def __call__(self, tf: Any, values: Any, chosen: Any, targets: Any) -> Any:
    error = tf.abs(tf.reduce_sum(values * chosen, axis=1) - targets)
    if self.huber is None:
      return tf.square(error)
    near = tf.minimum(error, self.huber)
    return near * (error - near / 2)


def legal_log_softmax(logits: Any, masks: Any) -> Any:
  """Returns the logs of a policy, within a graph; about -1e9 where illegal."""
  return tensorflow().nn.log_softmax(logits + 1e9 * (masks - 1))


@dataclasses.dataclass
class Optimizer:
  """Adam, RMSProp or plain descent, with its running moments.

  Attributes:
    loss: The mean over the minibatches of the last call.
  """

  method: str
  rate: float
  max_norm: float | None = None
  decay: float = 0.0
  _state: Sequence[np.ndarray] | None = None
  loss: float = math.nan

  def __post_init__(self) -> None:
    checks.choice("optimizer", self.method, METHODS)
    checks.number("A learning rate", self.rate, 0, 1e30)

  def moments(self, network: networks.Network) -> Sequence[np.ndarray]:
    """Returns the first and second moments, and the number of steps."""
    zeros = np.zeros_like(network.weights)
    return self._state or (zeros, zeros, np.zeros((), np.float32))

  def adopt(self, *moments: np.ndarray) -> None:
    first, second, count = (part.astype(np.float32) for part in moments)
    self._state = first, second, count.reshape(())

  def descend(
    self,
    network: networks.Network,
    loss: Loss,
    inputs: np.ndarray,
    *targets: np.ndarray,
  ) -> networks.Network:
    """Takes one step for each minibatch along the arrays' first axis."""
    forks.check_tensorflow()
    state = self.moments(network)
    batches = [np.asarray(part, np.float32) for part in (inputs, *targets)]
    graph = _graph(
      network.sizes, loss, self.method, tuple(b.ndim for b in batches)
    )
    settings = np.array([self.rate, self.max_norm or 0, self.decay], np.float32)
    weights, first, second, count, total = map(
      np.asarray, graph(network.weights, *state, settings, *batches)
    )
    if not np.isfinite(weights).all():
      raise errors.DivergenceError("its weights are no longer finite")
    self._state, self.loss = (first, second, count), float(total) / len(inputs)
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
) -> Callable[..., Sequence[np.ndarray]]:
  tf = tensorflow()

  def gradient(weights: Any, inputs: Any, *targets: Any) -> Any:
    with tf.GradientTape() as tape:
      tape.watch(weights)
      outputs = forward(sizes, weights, inputs)
      value = tf.reduce_mean(loss(tf, outputs, *targets))
    return value, tape.gradient(value, weights)

  def run(
    weights: Any,
    first: Any,
    second: Any,
    count: Any,
    settings: Any,
    *batches: Any,
  ) -> Any:
    rate, max_norm, decay = tf.unstack(settings)

    def step(
      i: Any, weights: Any, first: Any, second: Any, count: Any, total: Any
    ) -> Any:
      value, change = gradient(weights, *(batch[i] for batch in batches))
      change += decay * weights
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
      return i + 1, weights - rate * change, first, second, count, total + value

    steps = tf.shape(batches[0])[0]
    return tf.while_loop(
      lambda i, *_: i < steps, step, (0, weights, first, second, count, 0.0)
    )[1:]

  flat = [networks.num_weights(sizes)]
  shapes = [flat, flat, flat, [], [3], *([None] * rank for rank in ranks)]
  config = tf.compat.v1.ConfigProto(
    intra_op_parallelism_threads=int(os.getenv("TF_NUM_INTRAOP_THREADS") or 1),
    inter_op_parallelism_threads=-1,
  )
  with tf.Graph().as_default() as graph:
    inputs = [tf.compat.v1.placeholder(tf.float32, shape) for shape in shapes]
    outputs = list(run(*inputs))
  with extras.quiet_stderr():
    session = tf.compat.v1.Session(graph=graph, config=config)
  return session.make_callable(outputs, inputs)
