"""Makes the network policy that fits a player's seat, new or as stored."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from open_spiel_alphapsro.agents import environment_policy
from open_spiel_alphapsro.agents import kinds
from open_spiel_alphapsro.agents import network_policy
from open_spiel_alphapsro.agents import policy as policy_lib
from open_spiel_alphapsro.games import arena as arenas


def is_continuous(arena: arenas.Arena[Any], player: int) -> bool:
  if arena.environments is None:
    return False
  space = arena.environments.spaces[player].action
  return environment_policy.is_continuous(space)


def defaults(
  arena: arenas.Arena[Any], player: int, kind: str
) -> dict[str, Any]:
  """Returns a learner's settings in a seat, or raises if it has none."""
  if arena.environments is not None:
    return kinds.defaults(kind, None, is_continuous(arena, player))
  if arena.is_black_box:
    arena.require_steps("A learner")
  game = arena.require_open_spiel("A learner")
  return kinds.defaults(kind, game.max_game_length())


def new(
  arena: arenas.Arena[Any],
  player: int,
  kind: str,
  options: Mapping[str, Any],
  rng: np.random.Generator,
  use_observation: bool | None = None,
) -> network_policy.NetworkPolicy:
  """Returns an untrained policy.

  Args:
    arena: The game.
    player: The seat.
    kind: The learner's name.
    options: All its settings.
    rng: Draws its weights, and is then its own.
    use_observation: In an OpenSpiel game, as for `batch_policy.input_size`.
  """
  if arena.environments is not None:
    spaces = arena.environments.spaces[player]
    return environment_policy.EnvironmentPolicy(spaces, kind, options, rng)
  game = arena.require_open_spiel("A learner")
  return policy_lib.LearnedPolicy(
    game, player, kind, options, rng, use_observation
  )


def restored(
  arena: arenas.Arena[Any],
  player: int,
  header: Mapping[str, Any],
  weights: Sequence[np.ndarray],
) -> network_policy.NetworkPolicy:
  """Returns the frozen policy that `NetworkPolicy.stored` described."""
  kind = header.get("learner" if arena.environments is None else "environment")
  if kind is None or (is_continuous(arena, player) and kind != "ppo"):
    raise ValueError("a policy does not fit the game")
  rng, observation = np.random.default_rng(0), header.get("observation")
  policy = new(arena, player, kind, header["options"], rng, observation)
  policy._learner.set_weights(weights)
  policy.freeze()
  return policy
