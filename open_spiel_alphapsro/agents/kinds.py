"""The table of learners. An entry is all that oracles and the command need."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from open_spiel_alphapsro.agents import dqn
from open_spiel_alphapsro.agents import learner
from open_spiel_alphapsro.agents import policy_gradient
from open_spiel_alphapsro.agents import ppo
from open_spiel_alphapsro.support import checks


class Kind(NamedTuple):
  """A learner, and the settings that it has as an oracle.

  The classes' own defaults are those of released pickles, and of OpenSpiel.

  Attributes:
    learner: The class for discrete actions.
    options: Its settings in an OpenSpiel game.
    in_environments: What changes in a game from PettingZoo, which states no
      greatest length, and whose episodes may be long.
    in_box: The settings of the Gaussian PPO that takes its place where actions
      are continuous, if one does.
    schedule: The keywords of `ap.Learner` that say how it is trained.
  """

  learner: type[learner.Learner]
  options: Mapping[str, Any]
  in_environments: Mapping[str, Any]
  in_box: Mapping[str, Any] | None = None
  schedule: Mapping[str, Any] = {}


_PPO = {
  "hidden_layers_sizes": (64, 64),
  "rollout_size": 2048,
  "batch_size": 256,
  "epochs": 1,
  "clip": 0.2,
  "discount_factor": 1.0,
  "lambda_": 0.9,
  "learning_rate": 2e-3,
  "final_learning_rate": 1e-4,
  "decay_steps": 5_000_000,
  "averaging_steps": 60_000,
  "scale_rewards": True,
}
_LONG = {"discount_factor": 0.99, "lambda_": 0.95}

KINDS = {
  "dqn": Kind(
    dqn.DQN,
    {
      "hidden_layers_sizes": (64, 64),
      "optimizer_str": "adam",
      "learning_rate": 1e-3,
      "batch_size": 256,
      "learn_every": 32,
      "replay_buffer_capacity": 50_000,
      "update_target_network_every": 1000,
      "epsilon_decay_schedule_str": "linear",
      "epsilon_decay_duration": 20_000,
      "epsilon_end": 0.2,
    },
    {"discount_factor": 0.99},
    schedule={"round_steps": 50_000},  # Its replay travels with each round.
  ),
  "pg": Kind(
    policy_gradient.PolicyGradient,
    {
      "hidden_layers_sizes": (64, 64),
      "optimizer_str": "adam",
      "loss_str": "a2c",
      "batch_size": 128,
      "num_critic_before_pi": 1,
      "critic_learning_rate": 3e-3,
      "pi_learning_rate": 3e-3,
    },
    {"additional_discount_factor": 0.99, "lambda_": 0.95, "entropy_cost": 0.01},
    _LONG | {"rollout_size": 1024},
  ),
  "ppo": Kind(
    ppo.DiscretePPO,
    _PPO | {"entropy_cost": 0.25, "final_entropy_cost": 0.1},
    _LONG,
    _PPO | _LONG | {"deviation": 0.5},
    {"steps": 250_000, "self_play": 0.8, "living": True},
  ),
}


def defaults(
  kind: str, longest: int | None, is_continuous: bool = False
) -> dict[str, Any]:
  """Returns a learner's settings for a game.

  Args:
    kind: The learner's name.
    longest: The greatest length of an OpenSpiel game; None for any other game.
    is_continuous: Whether the actions are.
  """
  entry = KINDS[kind]
  if is_continuous:
    if entry.in_box is None:
      raise ValueError(
        f'{kind.upper()} needs Discrete actions, not a Box. Try "pg" or "ppo".'
      )
    return dict(entry.in_box)
  if longest is None:
    return {**entry.options, **entry.in_environments}
  # PG's bonus is in units of payoff, and counts at every decision. One that
  # suits a short game keeps the play in a long one close to random.
  bonus = {"entropy_cost": 0.05 / max(1, longest / 3)} if kind == "pg" else {}
  return {**entry.options, **bonus}


def overridden(
  usual: Mapping[str, Any], given: Mapping[str, Any]
) -> dict[str, Any]:
  """Returns settings with a user's. A schedule's end follows its start."""
  settings = {**usual, **given}
  for name, value in given.items():
    final = f"final_{name}"
    if final in usual and final not in given:
      share = checks.number(name, value, 0, 1e30) / usual[name]
      settings[final] = share * usual[final]
  return settings


def build(
  kind: str,
  sizes: tuple[int, int],
  is_continuous: bool,
  options: Mapping[str, Any],
  rng: np.random.Generator,
) -> learner.Learner:
  """Returns a new learner.

  Args:
    kind: Its name.
    sizes: The numbers of inputs and of actions.
    is_continuous: Whether the actions are.
    options: Its settings, where they are not those of its class.
    rng: Draws its weights, and is then its own.
  """
  entry = KINDS[checks.choice("learner", kind, KINDS)]
  made = ppo.PPO if is_continuous else entry.learner
  for name in options:
    checks.choice(
      f"{kind.upper()} argument", name, made.Options.__annotations__
    )
  return made(*sizes, made.Options(**options), rng)
