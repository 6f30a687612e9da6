"""Writes a network as an ONNX model. docs/take_home.md describes the model."""

import os
import pathlib
from typing import Any

import numpy as np

from open_spiel_alphapsro.agents import environment_policy
from open_spiel_alphapsro.agents import network_policy
from open_spiel_alphapsro.agents import policy as policy_lib
from open_spiel_alphapsro.support import extras
from open_spiel_alphapsro.support import files

FORMAT = 1

# Old enough for any runtime that is still kept.
_OPSET, _IR_VERSION = 13, 7


class _Graph:
  """A chain of nodes, each of which takes the output of the one before."""

  def __init__(self, onnx: Any, first: str) -> None:
    self._onnx, self.last = onnx, first
    self.nodes: list[Any] = []
    self.constants: list[Any] = []

  def constant(self, value: object, dtype: type = np.float32) -> str:
    name = f"constant_{len(self.constants)}"
    array: np.ndarray = np.asarray(value, dtype)
    self.constants.append(self._onnx.numpy_helper.from_array(array, name))
    return name

  def add(self, operator: str, *others: str, before: str = "") -> None:
    inputs = [*filter(None, [before]), self.last, *others]
    self.last = f"{operator.lower()}_{len(self.nodes)}"
    self.nodes.append(
      self._onnx.helper.make_node(operator, inputs, [self.last])
    )


def _described(policy: Any) -> dict[str, object]:
  """Returns what the model says of its inputs."""
  if isinstance(policy, policy_lib.LearnedPolicy):
    tensor = "observation" if policy._use_observation else "information_state"
    seen = {"observation": f"{tensor}_tensor", "player": policy._player}
    return {"game": policy.game, **seen}
  first = getattr(policy.spaces.action, "start", None)
  seen = {"observation": "gymnasium.spaces.flatten"}
  return seen | ({} if first is None else {"first_action": first})


def export_onnx(network: object, path: str | os.PathLike[str]) -> None:
  """Writes one of our networks as an ONNX model, which needs none of our code.

  The model takes "observation", [B, D] float32, and "legal", [B, A] booleans,
  and gives "probabilities", [B, A]. With continuous actions it takes only
  "observation", and gives "actions" within the space's bounds.

  Args:
    network: A member that one of our learners trained, one of the `networks`
      of `distill`, or one of the `responses` of `exploit`.
    path: The file.

  Example:
    >>> game = pyspiel.load_game("kuhn_poker")
    >>> result = ap.run_psro(game, "qre", ap.Learner("ppo", steps=99), None, 1)
    >>> ap.export_onnx(result.populations[0][-1], "player_0.onnx")
  """
  if not isinstance(network, network_policy.NetworkPolicy):
    raise ValueError(
      f"export_onnx takes one of our networks, not {network!r:.60}. For a "
      "mixture or any other policy, pass ap.distill(game, policy).networks[k]."
    )
  onnx, policy = extras.require("onnx", "onnx"), network
  actor, graph = policy._learner.settled()[0], _Graph(onnx, "observation")
  space: Any = None
  if isinstance(policy, environment_policy.EnvironmentPolicy):
    observed, space = policy.spaces
    graph.add("Mul", graph.constant(environment_policy.input_scales(observed)))
  for depth, layer in enumerate(actor.layers()):
    if depth:
      graph.add("Relu")
    graph.add("Gemm", *map(graph.constant, layer))

  def value(name: str, kind: int, *shape: int) -> Any:
    return onnx.helper.make_tensor_value_info(name, kind, ["batch", *shape])

  real, width = onnx.TensorProto.FLOAT, actor.sizes[-1]
  inputs = [value("observation", real, actor.sizes[0])]
  if policy.is_continuous:
    low, high = space.low.astype(float), space.high.astype(float)
    graph.add("Tanh")
    graph.add("Reshape", graph.constant([-1, *space.shape], np.int64))
    graph.add("Mul", graph.constant((high - low) / 2))
    graph.add("Add", graph.constant((high + low) / 2))
    graph.add("Max", graph.constant(low))
    graph.add("Min", graph.constant(high))
    output = value("actions", real, *space.shape)
  else:
    inputs.append(value("legal", onnx.TensorProto.BOOL, width))
    graph.add("Where", graph.constant(-np.inf), before="legal")
    graph.add("Hardmax" if policy._learner.is_greedy else "Softmax")
    output = value("probabilities", real, width)
  graph.nodes[-1].output[0] = output.name
  model = onnx.helper.make_model(
    onnx.helper.make_graph(
      graph.nodes, "policy", inputs, [output], graph.constants
    ),
    producer_name="open_spiel_alphapsro",
    model_version=FORMAT,
    ir_version=_IR_VERSION,
    opset_imports=[onnx.helper.make_opsetid("", _OPSET)],
  )
  said = {name: str(each) for name, each in _described(policy).items()}
  onnx.helper.set_model_props(model, said)
  onnx.checker.check_model(model, full_check=True)
  target = pathlib.Path(path)
  target.parent.mkdir(parents=True, exist_ok=True)
  with files.replacing(target) as file:
    file.write(model.SerializeToString())
