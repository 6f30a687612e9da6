"""A drop-in for OpenSpiel's `RLOracle` that plays many episodes at once."""

from collections.abc import Mapping, Sequence
import math
from typing import Any

import numpy as np
from open_spiel.python.algorithms.psro_v2 import rl_oracle as _stock
from open_spiel.python.algorithms.psro_v2 import utils
import pyspiel

from open_spiel_alphapsro import checks
from open_spiel_alphapsro.agents import policy as policy_lib
from open_spiel_alphapsro.oracles import reinforcement
from open_spiel_alphapsro.plugin import _requests

__all__ = ["RLOracle"]


class RLOracle(_stock.RLOracle):
  """Trains our `DQNPolicy` and `PGPolicy` in batches, against any policies.

  Other agent classes are trained by OpenSpiel's own loop.
  """

  def __init__(
    self,
    env: Any,
    best_response_class: Any,
    best_response_kwargs: Mapping[str, Any],
    number_training_episodes: float = 1e3,
    self_play_proportion: float = 0.0,
    **kwargs: Any,
  ) -> None:
    """Takes the arguments of OpenSpiel's oracle, and two more keywords.

    `preference_based=True` trains on winning, and not on payoff. `seed` seeds
    the training; by default it is drawn from `np.random`.
    """
    super().__init__(
      env,
      best_response_class,
      best_response_kwargs,
      number_training_episodes,
      self_play_proportion,
      **kwargs,
    )
    episodes = checks.number(
      "number_training_episodes", number_training_episodes, 0, 1e18
    )
    self._schedule = reinforcement.Schedule(
      math.ceil(episodes),
      self_play_proportion,
      kwargs.get("preference_based", False),
    )
    self._batched = isinstance(best_response_class, type) and issubclass(
      best_response_class, policy_lib.LearnedPolicy
    )
    if self._schedule.preference_based and not self._batched:
      raise ValueError("preference_based needs our DQNPolicy or PGPolicy.")
    seed = kwargs.get("seed")
    self._rng = np.random.default_rng(
      np.random.randint(2**31) if seed is None else seed  # noqa: NPY002
    )

  def __call__(
    self,
    game: pyspiel.Game,
    training_parameters: Sequence[Sequence[_requests.Parameters]],
    strategy_sampler: Any = utils.sample_strategy,
    **oracle_specific_execution_kwargs: Any,
  ) -> list[list[Any]]:
    """Returns one frozen policy for each entry of `training_parameters`.

    Opponents come from each entry's probabilities, so `strategy_sampler` serves
    other agent classes alone.
    """
    if not self._batched:
      return super().__call__(
        game,
        training_parameters,
        strategy_sampler,
        **oracle_specific_execution_kwargs,
      )
    jobs = [list(map(self._job, own)) for own in training_parameters]
    reinforcement.train(
      self._env.game,
      [job for own in jobs for job in own],
      self._schedule,
      _requests.shares_population(training_parameters),
      self._rng,
    )
    return [[job.policy for job in own] for own in jobs]

  def _job(self, parameters: _requests.Parameters) -> reinforcement.Job:
    player, parent = parameters["current_player"], parameters.get("policy")
    sigma = self._kwargs.get("sigma", 0.0)
    if not isinstance(parent, self._best_response_class):
      parent, sigma = (
        self._best_response_class(
          self._env, player, **self._best_response_kwargs
        ),
        0.0,
      )
    policy = policy_lib.offspring(parent, self._rng.spawn(1)[0], sigma)
    return reinforcement.Job(
      player, policy, parameters["total_policies"], _requests.joint(parameters)
    )
