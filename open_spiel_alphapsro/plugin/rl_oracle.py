"""A drop-in for OpenSpiel's `RLOracle` that plays many episodes at once."""

from collections.abc import Mapping, Sequence
import functools
import math
from typing import Any

import numpy as np
from open_spiel.python import rl_environment
from open_spiel.python.algorithms.psro_v2 import rl_oracle as _stock
from open_spiel.python.algorithms.psro_v2 import utils
import pyspiel

from open_spiel_alphapsro import types
from open_spiel_alphapsro.agents import policy as policy_lib
from open_spiel_alphapsro.games.trees import phantom_episodes
from open_spiel_alphapsro.oracles import frozen_agents
from open_spiel_alphapsro.oracles import open_spiel_oracles
from open_spiel_alphapsro.oracles import trainer
from open_spiel_alphapsro.plugin import _requests
from open_spiel_alphapsro.plugin import _stand_in
from open_spiel_alphapsro.support import checks

__all__ = [
  "RLOracle",
  "freeze_all",
  "random_count_weighted_choice",
  "update_episodes_per_oracles",
]
__getattr__, __dir__ = _stand_in.forward(globals(), _stock.__name__)

freeze_all = _stock.freeze_all
random_count_weighted_choice = _stock.random_count_weighted_choice
update_episodes_per_oracles = _stock.update_episodes_per_oracles

# What batched training bypasses, and a subclass may have overridden.
_ORACLE_HOOKS = (
  "sample_episode",
  "sample_policies_for_episode",
  "generate_new_policies",
  "_has_terminated",
  "_rollout",
)
_ENVIRONMENT_HOOKS = "reset", "step", "get_time_step"
_SAMPLERS = (
  utils.sample_strategy,
  utils.sample_strategy_joint,
  utils.sample_strategy_marginal,
)


def _overridden(
  instance: object, base: type, names: Sequence[str]
) -> list[str]:
  return [
    f"{type(instance).__name__}.{name}"
    for name in names
    if getattr(getattr(instance, name, None), "__func__", None)
    is not getattr(base, name)
  ]


class RLOracle(_stock.RLOracle, open_spiel_oracles.Recorded):
  """Trains our `DQNPolicy` and `PGPolicy` in batches, against any policies.

  Other agent classes are trained by OpenSpiel's own loop. So are ours, where
  the environment, the sampler or a method of that loop is the user's.
  """

  def __init__(
    self,
    env: rl_environment.Environment,
    best_response_class: type,
    best_response_kwargs: Mapping[str, object],
    number_training_episodes: float = 1e3,
    self_play_proportion: float = 0.0,
    **kwargs: Any,
  ) -> None:
    """Takes the arguments of OpenSpiel's oracle, and two more keywords.

    Args:
      env: The environment to train in.
      best_response_class: The class of the new policies, such as `DQNPolicy`.
      best_response_kwargs: The keywords of that class.
      number_training_episodes: The episodes for each new policy.
      self_play_proportion: The chance that an opponent is a policy in training.
      **kwargs: OpenSpiel's `sigma`, the noise on the weights that a new policy
        starts from, and two of ours. `preference_based=True` trains on winning,
        and not on payoff. `seed` seeds the training; by default it is drawn
        from `np.random`. In `run_psro` the run's seed does, together with it.
    """
    super().__init__(
      env,
      best_response_class,
      best_response_kwargs,
      number_training_episodes,
      self_play_proportion,
      **kwargs,
    )
    preference_based = self._read_schedule().preference_based
    self._batched = isinstance(best_response_class, type) and issubclass(
      best_response_class, policy_lib.LearnedPolicy
    )
    if preference_based and not self._batched:
      raise ValueError("preference_based needs our DQNPolicy or PGPolicy.")
    seed = kwargs.get("seed")
    self._rng = np.random.default_rng(
      np.random.randint(2**31) if seed is None else seed  # noqa: NPY002
    )

  def _read_schedule(self) -> trainer.Schedule:
    """Reads OpenSpiel's attributes, which scripts change between iterations."""
    episodes = checks.number(
      "number_training_episodes", self._number_training_episodes, 0, 1e18
    )
    return trainer.Schedule(
      math.ceil(episodes),
      self._self_play_proportion,
      self._kwargs.get("preference_based", False),
    )

  def _options(self) -> dict[str, object]:
    schedule = self._read_schedule()
    # Another library's agents take objects that no other process can compare.
    options = {
      f"policy.{name}": getattr(value, "value", value)
      for name, value in self._best_response_kwargs.items()
      if self._batched or isinstance(value, int | float | str | list | tuple)
    }
    return options | {
      "policy": getattr(self._best_response_class, "__name__", ""),
      "number_training_episodes": schedule.episodes,
      "self_play_proportion": schedule.self_play,
      "preference_based": schedule.preference_based,
      "sigma": self._kwargs.get("sigma", 0.0),
      "seed": self._kwargs.get("seed"),
    }

  def _reseed(self, rng: np.random.Generator) -> None:
    seed = self._kwargs.get("seed")
    own = [] if seed is None else [np.random.default_rng(seed).integers(2**63)]
    self._rng = np.random.default_rng([rng.integers(2**63), *own])

  def _needs_stock_loop(
    self,
    training_parameters: _requests.TrainingParameters,
    strategy_sampler: _requests.Sampler,
  ) -> bool:
    """Whether the user changed what batching bypasses; warns if in vain."""
    changed = [
      *_overridden(self, _stock.RLOracle, _ORACLE_HOOKS),
      *_overridden(self._env, rl_environment.Environment, _ENVIRONMENT_HOOKS),
      *["strategy_sampler"] * (strategy_sampler not in _SAMPLERS),
    ]
    chance = getattr(self._env, "_chance_event_sampler", None)
    if type(chance) is not rl_environment.ChanceEventSampler:
      changed.append("chance_event_sampler")
    able = (
      len(training_parameters) == self._env.game.num_players()
      and len(set(map(len, training_parameters))) == 1
      and not self._read_schedule().preference_based
      and all(
        frozen_agents.is_frozen(member)
        for entries in training_parameters
        for parameters in entries
        for members in parameters["total_policies"]
        for member in members
      )
    )
    checks.unused(
      dict.fromkeys(changed, not able),
      "only OpenSpiel's loop calls that, and it needs frozen agents as "
      "members, as many new policies for each player, and no preference_based",
    )
    return bool(changed) and able

  def __call__(
    self,
    game: pyspiel.Game,
    training_parameters: _requests.TrainingParameters,
    strategy_sampler: _requests.Sampler = utils.sample_strategy,
    **oracle_specific_execution_kwargs: object,
  ) -> list[list[types.Policy]]:
    """Returns one frozen policy for each entry of `training_parameters`.

    Opponents come from each entry's probabilities.
    """
    if not self._batched and not _overridden(
      self, _stock.RLOracle, ["sample_policies_for_episode"]
    ):
      training_parameters = frozen_agents.as_opponents(
        self._env, training_parameters
      )
    if not self._batched or self._needs_stock_loop(
      training_parameters, strategy_sampler
    ):
      return super().__call__(
        game,
        training_parameters,
        strategy_sampler,
        **oracle_specific_execution_kwargs,
      )
    jobs: list[list[Any]]
    jobs = [list(map(self._job, entries)) for entries in training_parameters]
    flat = [job for entries in jobs for job in entries]
    trainer.Trainer(
      functools.partial(phantom_episodes.play, self._env.game),
      self._read_schedule(),
      _requests.shares_population(training_parameters),
    ).train(flat, self._rng)
    for job in flat:
      job.policy.freeze()
    return [[job.policy for job in entries] for entries in jobs]

  def _job(self, parameters: _requests.Parameters) -> trainer.Job:
    player, parent = parameters["current_player"], parameters.get("policy")
    sigma = self._kwargs.get("sigma", 0.0)
    if not isinstance(parent, self._best_response_class):
      given, parent = (
        parent,
        self._best_response_class(
          self._env, player, **self._best_response_kwargs
        ),
      )
      # A folder gives our policies back without the plugin's class.
      if (
        type(given) is policy_lib.LearnedPolicy and given._kind == parent._kind
      ):
        parent._learner = given._learner
      else:
        sigma = 0.0
    policy = parent.offspring(self._rng.spawn(1)[0], sigma)
    return trainer.Job(
      player, policy, parameters["total_policies"], _requests.joint(parameters)
    )
