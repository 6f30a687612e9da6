"""A drop-in for OpenSpiel's `rl_policy`, which needs no JAX."""

import abc
from collections.abc import Callable
import copy
import copyreg
import functools
from typing import Any, Self, cast

import numpy as np
from open_spiel.python import policy
from open_spiel.python import rl_agent
from open_spiel.python import rl_environment
import pyspiel

from open_spiel_alphapsro.agents import descent
from open_spiel_alphapsro.agents import policy as learned
from open_spiel_alphapsro.games.episodes import batch_policy
from open_spiel_alphapsro.games.open_spiel import pickling
from open_spiel_alphapsro.plugin import _stand_in
from open_spiel_alphapsro.support import checks

__all__ = ["DQNPolicy", "PGPolicy", "rl_policy_factory"]
__getattr__, __dir__ = _stand_in.forward(
  globals(), "open_spiel.python.algorithms.psro_v2.rl_policy"
)


class _RLPolicy(learned.LearnedPolicy):
  """Reads OpenSpiel's arguments."""

  _KIND: str
  _SIZE: str

  def __init__(
    self, env: rl_environment.Environment, player_id: int, **kwargs: Any
  ) -> None:
    descent.tensorflow()
    options = {
      name: getattr(value, "value", value)  # OpenSpiel also takes enums.
      for name, value in kwargs.items()
    }
    if self._KIND == "dqn":
      options.pop("allow_checkpointing", None)  # Saving is always allowed.
      checks.unused(
        {"replay_buffer_class": options.pop("replay_buffer_class", None)},
        "DQNPolicy has its own buffer",
      )
    use_observation = env.use_observation
    inputs, _ = batch_policy.input_size(env.game, use_observation)
    for name, size in [
      (self._SIZE, inputs),
      ("num_actions", env.game.num_distinct_actions()),
    ]:
      given = options.pop(name, size)
      if np.prod(given) != size:
        raise ValueError(f"{name} is {given}, but the environment's is {size}.")
    if options.pop("loss_class", None):
      raise ValueError("loss_class is for JAX. Choose the loss with loss_str.")
    rng = np.random.default_rng([options.pop("seed", 42), player_id])
    super().__init__(
      env.game, player_id, self._KIND, options, rng, use_observation
    )
    self._env = env

  @property
  def _policy(self) -> Self:
    """Where OpenSpiel's classes keep the agent, whose `save` scripts call."""
    return self

  def get_time_step(self) -> rl_environment.TimeStep:
    return self._env.get_time_step()


class DQNPolicy(_RLPolicy):
  """A policy that learns by deep Q-learning.

  Args:
    env: The environment, which gives the sizes of the network's ends.
    player_id: The seat that it plays.
    **kwargs: The keywords of OpenSpiel's `DQN`, with its defaults.
  """

  _KIND = "dqn"
  _SIZE = "state_representation_size"


class PGPolicy(_RLPolicy):
  """A policy that learns by a policy gradient, as an actor-critic.

  Args:
    env: The environment, which gives the sizes of the network's ends.
    player_id: The seat that it plays.
    **kwargs: The keywords of OpenSpiel's `PolicyGradient`, with its defaults.
  """

  _KIND = "pg"
  _SIZE = "info_state_size"


class _Made(abc.ABCMeta):
  """The type of the factory's classes, by which they can be pickled."""


class _AgentPolicy(policy.Policy):
  """An agent of `rl_environment`, as a policy that PSRO can train."""

  _rl_class: Callable[..., rl_agent.AbstractAgent]

  def __init__(
    self, env: rl_environment.Environment, player_id: int, **kwargs: Any
  ) -> None:
    super().__init__(pickling.allow(env.game), player_id)
    self._env, self._frozen = env, False
    self._arguments = {"player_id": player_id} | kwargs
    self._policy = self._rl_class(**self._arguments)

  def get_time_step(self) -> rl_environment.TimeStep:
    return self._env.get_time_step()

  def action_probabilities(
    self, state: pyspiel.State, player_id: int | None = None
  ) -> dict[int, float]:
    """Shows the agent the state as a time step, and takes its probabilities."""
    seat, player = self._arguments["player_id"], state.current_player()
    if player < 0:
      player = seat if player_id is None else player_id
    legal, count = state.legal_actions(player), self.game.num_players()
    if self._env.use_observation:
      tensor = state.observation_tensor(player)
    else:
      tensor = state.information_state_tensor(player)
    # An agent acts only in its own seat, so it is shown every move as its own.
    observations = {
      "current_player": seat,
      "info_state": [tensor] * count,
      "legal_actions": [legal] * count,
    }
    time_step = rl_environment.TimeStep(
      observations,
      state.rewards(),
      self._env._discounts,
      rl_environment.StepType.MID,
    )
    probabilities = self._policy.step(time_step, is_evaluation=True).probs
    return {action: float(probabilities[action]) for action in legal}

  def step(
    self, time_step: rl_environment.TimeStep, is_evaluation: bool = False
  ) -> rl_agent.StepOutput | None:
    return self._policy.step(
      time_step, is_evaluation=is_evaluation or self._frozen
    )

  def freeze(self) -> None:
    self._frozen = True

  def unfreeze(self) -> None:
    self._frozen = False

  def is_frozen(self) -> bool:
    return self._frozen

  def get_weights(self) -> Any:
    return self._policy.get_weights()

  def copy_with_noise(self, sigma: float = 0.0) -> Self:
    """Returns an unfrozen copy; a new agent, if this one cannot copy itself."""
    twin = copy.copy(self)
    if hasattr(self._policy, "copy_with_noise"):
      twin._policy = self._policy.copy_with_noise(sigma=sigma)
    else:
      checks.unused(
        {"sigma": sigma},
        "the agent has no copy_with_noise, so each policy starts untrained",
      )
      twin._policy = self._rl_class(**self._arguments)
    twin.unfreeze()
    return twin


def _reduce_class(cls: "_Made") -> str | tuple[Any, ...]:
  if "_rl_class" in vars(cls):
    return rl_policy_factory, (vars(cls)["_rl_class"].__func__,)
  return cls.__qualname__  # A user's subclass has a name.


copyreg.pickle(_Made, _reduce_class)


@functools.cache
def rl_policy_factory(
  rl_class: Callable[..., rl_agent.AbstractAgent],
) -> type[_AgentPolicy]:
  """Returns a policy class around an agent class, such as a PyTorch DQN.

  Args:
    rl_class: Takes `player_id` and the policy's other keywords, and gives an
      agent with `step(time_step, is_evaluation)`.

  Returns:
    A class to call as `(env, player_id, **kwargs)`, and to give to `RLOracle`.
  """
  body = {"_rl_class": staticmethod(rl_class), "__module__": __name__}
  return cast(type[_AgentPolicy], _Made("RLPolicy", (_AgentPolicy,), body))
