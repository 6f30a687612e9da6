"""Plays the phantom games in arrays, where every policy can act on those."""

from collections.abc import Sequence
import itertools
from typing import Any

import numpy as np
from open_spiel.python import policy as policy_lib
import pyspiel

from open_spiel_alphapsro.games.episodes import batch_policy
from open_spiel_alphapsro.games.episodes import episodes
from open_spiel_alphapsro.games.trees import phantom_rules

_OVER = -1


def needs_no_state(policy: object) -> bool:
  """Whether a policy can be asked by the keys of its information states."""
  return type(policy) is policy_lib.UniformRandomPolicy or any(
    hasattr(policy, name)
    for name in ("act_on_tensors", "on_tensors", "on_keys")
  )


def _act(
  policy: Any,
  seats: np.ndarray,
  keys: np.ndarray,
  inputs: Sequence[np.ndarray],
  rng: np.random.Generator,
) -> np.ndarray:
  if hasattr(policy, "act_on_tensors"):
    return policy.act_on_tensors(seats, *inputs, rng)
  weights = inputs[1]
  if hasattr(policy, "on_keys"):
    weights = policy.on_keys(int(seats[0, 1]), keys)
  elif hasattr(policy, "on_tensors"):
    weights = policy.on_tensors(*inputs)
  return batch_policy.sample(weights, rng)


def play(
  game: pyspiel.Game, lineups: Sequence[Sequence[Any]], rng: np.random.Generator
) -> np.ndarray:
  """Like `episodes.play`, to which it leaves all other games and policies."""
  rules = phantom_rules.of_large(game)
  if rules is None:
    return episodes.play(game, lineups, rng)
  policies = {id(policy): policy for seat in zip(*lineups) for policy in seat}
  if not all(map(needs_no_state, policies.values())):
    return episodes.play(game, lineups, rng)
  numbers, listed = dict(zip(policies, itertools.count())), [*policies.values()]
  seated = np.array([[numbers[id(p)] for p in seat] for seat in zip(*lineups)])
  orders = np.argsort(seated, axis=1, kind="stable")
  keys, owned = np.zeros((2, *seated.shape), np.int64)
  movers, lead = np.zeros(len(lineups), int), np.zeros(len(lineups))
  while (movers != _OVER).any():
    for k, order in enumerate(orders):
      live = order[movers[order] == k]  # Each policy's episodes are together.
      if not len(live):
        continue
      own, who = keys[k, live], seated[k, live]
      inputs = rules.inputs(k, own)
      seats = np.column_stack([live, np.full(len(live), k)])
      cells = np.empty(len(live), np.int64)
      cuts = [0, *(np.flatnonzero(np.diff(who)) + 1).tolist(), len(live)]
      for a, b in itertools.pairwise(cuts):
        part = [each[a:b] for each in inputs]
        cells[a:b] = _act(listed[who[a]], seats[a:b], own[a:b], part, rng)
      failed = owned[1 - k, live] >> cells & 1
      keys[k, live] = phantom_rules.extended(own, cells, failed)
      live = live[failed == 0]
      owned[k, live] |= 1 << cells[failed == 0]
      won = rules.wins[k, owned[k, live]]
      is_full = owned[0, live] + owned[1, live] == 2**rules.cells - 1
      lead[live[won]] = 1 - 2 * k
      movers[live] = np.where(won | is_full, _OVER, 1 - k)
  return np.column_stack([lead, -lead])
