"""A network as a policy for PettingZoo environments."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from open_spiel_alphapsro.agents import learner as learner_lib
from open_spiel_alphapsro.agents import network_policy
from open_spiel_alphapsro.games.episodes import action_spaces
from open_spiel_alphapsro.games.episodes import seeded_policies
from open_spiel_alphapsro.games.episodes import stepping

_WHITE = 255


def is_continuous(space: stepping.Space) -> bool:
  """Whether actions are a Box, and not Discrete. Raises if they are neither."""
  if isinstance(space, action_spaces.kinds().Discrete):
    return False
  if not action_spaces.is_bounded_box(space):
    raise ValueError(
      "Our learners need Discrete actions, or a Box of floats with finite "
      f"bounds, not {space}. Train your own on request.environment(player)."
    )
  return True


def _is_image(space: Any) -> bool:
  return space.dtype == np.uint8 and (space.high == _WHITE).all()


def _features(
  space: stepping.Space, observations: Sequence[stepping.Observation]
) -> np.ndarray:
  """Returns [B, D] inputs: flat, one-hot where discrete, pixels up to 1."""
  kinds = action_spaces.kinds()
  if isinstance(space, kinds.Box):
    flat = np.array(observations, np.float32).reshape(len(observations), -1)
    return flat / _WHITE if _is_image(space) else flat
  if isinstance(space, kinds.Dict):
    parts = space.spaces.items()
    return np.hstack(
      [_features(part, [o[key] for o in observations]) for key, part in parts]
    )
  return np.array([kinds.flatten(space, o) for o in observations], np.float32)


def input_scales(space: stepping.Space) -> np.ndarray:
  """Returns [D] what takes a flattened observation to a network's inputs."""
  kinds = action_spaces.kinds()
  if isinstance(space, kinds.Dict):
    return np.hstack(list(map(input_scales, space.spaces.values())))
  is_image = isinstance(space, kinds.Box) and _is_image(space)
  return np.full(kinds.flatdim(space), 1 / _WHITE if is_image else 1.0)


class EnvironmentPolicy(
  network_policy.NetworkPolicy, seeded_policies.SeededPolicy
):
  """A callable from an environment's observation to an action."""

  def __init__(
    self,
    spaces: stepping.Spaces,
    kind: str,
    options: Mapping[str, Any],
    rng: np.random.Generator,
  ) -> None:
    super().__init__(spaces)
    if not spaces.observation.is_np_flattenable:
      raise ValueError(
        "Our learners need observations of a fixed size, not "
        f"{spaces.observation}. Train your own on request.environment(player)."
      )
    inputs, actions = map(action_spaces.kinds().flatdim, spaces)
    kind = "ppo" if self.is_continuous else kind
    self._build(kind, (inputs, actions), options, rng)

  def __setstate__(self, state: dict[str, Any]) -> None:
    for name in {"kind", "learner"} & state.keys():  # As released.
      state[f"_{name}"] = state.pop(name)
    vars(self).update(state)

  def __repr__(self) -> str:
    return f"EnvironmentPolicy({self._kind})"

  @property
  def kind(self) -> str:
    """The learner's name, which in a Box is always "ppo"."""
    return self._kind

  @property
  def learner(self) -> learner_lib.Learner:
    return self._learner

  @property
  def is_continuous(self) -> bool:
    return is_continuous(self.spaces.action)

  def _header(self) -> dict[str, Any]:
    return {"environment": self._kind}

  def earned(self, turns: Sequence[stepping.Percept]) -> Sequence[float]:
    return [turn.earned for turn in turns]

  def inputs(
    self, turns: Sequence[stepping.Percept]
  ) -> tuple[np.ndarray, np.ndarray]:
    seen = _features(self.spaces.observation, [t.observation for t in turns])
    if not np.isfinite(seen).all():
      raise ValueError("A network cannot act on NaN or infinite observations.")
    if self.is_continuous:
      return seen, np.zeros((len(turns), 0), bool)
    return seen, np.array([turn.mask for turn in turns])

  def actions(self, outputs: np.ndarray) -> list[stepping.Action]:
    space: Any = self.spaces.action  # A Discrete or a Box.
    if not self.is_continuous:
      return (outputs + space.start).tolist()
    shares = (outputs.reshape(-1, *space.shape) + 1) / 2
    values = (1 - shares) * space.low + shares * space.high
    return list(np.clip(values, space.low, space.high).astype(space.dtype))
