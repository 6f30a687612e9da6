"""TensorFlow learners with the arguments of OpenSpiel's `rl_policy` classes."""

from typing import Any

import numpy as np

from open_spiel_alphapsro.agents import descent
from open_spiel_alphapsro.agents import policy

__all__ = ["DQNPolicy", "PGPolicy"]


class _RLPolicy(policy.LearnedPolicy):
  """Reads OpenSpiel's arguments."""

  _KIND: str
  _SIZE: str
  _IGNORED: tuple[str, ...]

  def __init__(self, env: Any, player_id: int, **kwargs: Any) -> None:
    descent.tensorflow()
    options = {
      name: getattr(value, "value", value)  # OpenSpiel also takes enums.
      for name, value in kwargs.items()
      if name not in self._IGNORED
    }
    use_observation = env.use_observation
    inputs, _ = policy.input_size(env.game, use_observation)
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

  def get_time_step(self) -> Any:
    return self._env.get_time_step()


class DQNPolicy(_RLPolicy):
  """`DQNPolicy(env, player_id, **kwargs)`, with the keywords of `DQN`."""

  _KIND = "dqn"
  _SIZE = "state_representation_size"
  _IGNORED = ("replay_buffer_class", "allow_checkpointing")


class PGPolicy(_RLPolicy):
  """`PGPolicy(env, player_id, **kwargs)`, with those of `PolicyGradient`."""

  _KIND = "pg"
  _SIZE = "info_state_size"
  _IGNORED = ()
