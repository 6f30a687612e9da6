"""The arena of an OpenSpiel game whose tree can be walked."""

from collections.abc import Hashable, Sequence
import contextlib
import functools
import json
import math
from typing import Any

import numpy as np
from open_spiel.python import policy as policy_lib
import pyspiel

from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games import sketches
from open_spiel_alphapsro.games.episodes import episodes
from open_spiel_alphapsro.games.episodes import mixtures
from open_spiel_alphapsro.games.open_spiel import open_spiel_arena
from open_spiel_alphapsro.games.tables import table_games
from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.games.trees import bots
from open_spiel_alphapsro.games.trees import policies
from open_spiel_alphapsro.games.trees import query_cost
from open_spiel_alphapsro.games.trees import responses
from open_spiel_alphapsro.games.trees import sequence_form
from open_spiel_alphapsro.games.trees import symmetry
from open_spiel_alphapsro.games.trees import tree as tree_lib
from open_spiel_alphapsro.games.trees import zero_sum
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import extras

# A policy's plan in one seat, unless it is a bot.
Seated = np.ndarray | bots.Bot

_TABLE = "table"
_MAX_EPISODES = 1e18  # NumPy draws their outcomes as 64-bit counts.


class TreeArena(
  open_spiel_arena.OpenSpielArena[Seated], arenas.ExactArena[Seated]
):
  """An OpenSpiel game in sequence form. A policy's handle is its plan.

  A bot has no plan. Its entries are simulated, and whatever needs its plan gets
  an estimate.
  """

  _bot_episodes = bots.EPISODES
  _limit = query_cost.WARNING_ONLY

  def __init__(
    self,
    game: pyspiel.Game,
    symmetric: bool = False,
    sims_per_entry: int | None = None,
    bot_episodes: int | None = None,
    *,
    may_use_tensors: bool = False,
    limit: query_cost.Limit = query_cost.WARNING_ONLY,
  ) -> None:
    """Walks the tree.

    Args:
      game: The game.
      symmetric: Whether the players share a population, whose policies play
        every seat as they play the first.
      sims_per_entry: Episodes to sample for a meta-game entry; None for exact.
      bot_episodes: Episodes for an entry of a bot, where the others are exact.
      may_use_tensors: As for `tree.walk`.
      limit: A policy whose table would cost more than this counts as a bot.
    """
    self.is_sampled = sims_per_entry is not None
    if self.is_sampled:
      self.sims_per_entry = checks.integer("sims_per_entry", sims_per_entry, 1)
      checks.number("sims_per_entry", self.sims_per_entry, 1, _MAX_EPISODES)
    self._bot_episodes = sims_per_entry or bot_episodes or bots.EPISODES
    self.symmetric = symmetric
    self.game = game
    self._limit = limit
    self.tree = tree_lib.walk(game, may_use_tensors)
    if self.tree.by_tensors:
      tree_lib.warn_of_tensors(game)
    self.num_players = game.num_players()
    self.is_one_move = bool(self.tree.sequences.all()) and all(
      len(seat.parents) == 1 for seat in self.tree.decisions
    )
    # With a forfeit, each payoff's own size decides, as it does in tables.
    if not self.tree.has_forfeit:
      self.tie_tolerance = 1e-12 * self.tree.magnitude
    self._seat_maps = symmetry.seat_maps(self.tree) if symmetric else []

  @functools.cached_property
  def sketch(self) -> list[float]:
    return sketches.of_arrays([self.tree.payoffs, self.tree.chances])

  @functools.cached_property
  def fingerprint(self) -> bytes:
    return b"".join(
      json.dumps(
        [
          table_games.stored_strings(self.game, k) or list(seat.index),
          seat.actions.tolist(),
        ]
      ).encode()
      for k, seat in enumerate(self.tree.decisions)
    )

  def encode(self, player: int, strategy: object) -> arenas.Stored:
    if type(strategy) is policy_lib.UniformRandomPolicy:
      return super().encode(player, strategy)
    return _TABLE, [policies.tabulate(self.tree, player, strategy)]

  def decode(self, player: int, stored: arenas.Stored) -> object:
    kind, parts = stored
    shape = self.tree.decisions[player].actions.shape
    if kind != _TABLE or [part.shape for part in parts] != [shape]:
      return super().decode(player, stored)
    return self.policy(player, parts[0].astype(np.float64))

  def handle(self, player: int, strategy: object) -> Seated:
    asked = 0 if self.symmetric else player
    if (
      isinstance(strategy, policies.TreePolicy)
      and asked == player
      and strategy.fits(self.tree)
    ):
      return strategy.plan(player)
    behavior = bots.behavior(self.tree, asked, strategy, self._limit)
    if behavior is None:
      return bots.Bot(self.tree, player, strategy)
    if self.symmetric:
      behavior = behavior[self._seat_maps[player]]
    return sequence_form.plan(self.tree.decisions[player], behavior)

  def key(self, handle: Seated) -> Hashable:
    if isinstance(handle, bots.Bot):
      return id(handle.policy)
    return handle.tobytes()

  def policy(self, player: int, behavior: np.ndarray) -> policies.TreePolicy:
    """Returns the policy with a player's action probabilities."""
    if self.symmetric:  # The seat maps start from player 0's sequences.
      behavior = behavior[np.argsort(self._seat_maps[player])]
    behaviors = {k: behavior[seat] for k, seat in enumerate(self._seat_maps)}
    return policies.TreePolicy(
      self.game, self.tree.decisions, behaviors or {player: behavior}
    )

  def in_every_seat(self, strategy: object) -> object:
    """Returns a policy that plays each seat as `strategy` plays the first.

    That is `strategy` itself if it does so already, or is a bot.
    """
    policy: policy_lib.Policy = strategy
    behavior = bots.behavior(self.tree, 0, policy, self._limit)
    if behavior is None:
      return policy
    # A policy made for one seat may raise anything in another.
    with contextlib.suppress(Exception), extras.quiet_stderr():
      if all(
        np.array_equal(policies.tabulate(self.tree, k, policy), behavior[seat])
        for k, seat in enumerate(self._seat_maps)
        if k
      ):
        return policy
    return self.policy(0, behavior)

  def _playable(self, player: int, handle: Seated) -> policy_lib.Policy:
    if isinstance(handle, bots.Bot):
      return handle.policy
    decisions = self.tree.decisions
    behavior = sequence_form.behavior(decisions[player], handle)
    return policies.TreePolicy(self.game, decisions, {player: behavior})

  def _playables(
    self, handles: arenas.Handles[Seated]
  ) -> list[list[policy_lib.Policy]]:
    return [
      [self._playable(k, handle) for handle in members]
      for k, members in enumerate(handles)
    ]

  def mixture(
    self, handles: arenas.Handles[Seated], marginals: Sequence[np.ndarray]
  ) -> policy_lib.Policy:
    """Returns one policy that plays as each player's mixture of plans does."""
    if _has_bots(handles):
      return mixtures.MixedPolicy(
        self.game, self._playables(handles), marginals
      )
    decisions = self.tree.decisions
    behaviors = map(sequence_form.behavior, decisions, _mix(handles, marginals))
    return policies.TreePolicy(self.game, decisions, dict(enumerate(behaviors)))

  def payoffs(
    self, handles: arenas.Handles[Seated], rng: np.random.Generator
  ) -> np.ndarray:
    if _has_bots(handles):
      return self._payoffs_with_bots(handles, rng)
    if self.is_sampled:
      return sequence_form.sampled_payoffs(
        self.tree, _stack(handles), self.sims_per_entry, rng
      )
    return self.exact_payoffs(handles)

  def exact_payoffs(self, handles: arenas.Handles[Seated]) -> np.ndarray:
    return sequence_form.payoffs(self.tree, _stack(handles))

  def draws(self, handles: arenas.Handles[Seated]) -> bool:
    return self.is_sampled or _has_bots(handles)

  def is_bot(self, handle: Seated) -> bool:
    return isinstance(handle, bots.Bot)

  def _payoffs_with_bots(
    self, handles: arenas.Handles[Seated], rng: np.random.Generator
  ) -> np.ndarray:
    result = np.full((len(handles), *map(len, handles)), np.nan)
    plain = [
      [
        i
        for i, handle in enumerate(members)
        if not isinstance(handle, bots.Bot)
      ]
      for members in handles
    ]
    if all(plain):
      part = [
        [members[i] for i in kept] for members, kept in zip(handles, plain)
      ]
      result[np.ix_(range(len(handles)), *plain)] = self.payoffs(part, rng)
    players = self._playables(handles)
    count = checks.integer("sims_per_entry", self._bot_episodes, 1)
    for cell in np.argwhere(np.isnan(result[0])):
      profile = [seat[i] for seat, i in zip(players, cell)]
      result[(slice(None), *cell)] = episodes.mean_returns(
        self.game, profile, count, rng
      )
    return result

  def profile(
    self, policy: object, without: int | None = None
  ) -> tuple[list[list[Seated]], list[np.ndarray]]:
    handles: list[list[Seated]] = []
    for k, seat in enumerate(self.seated(policy)):
      decisions = self.tree.decisions[k]
      try:
        behavior = (
          policies.uniform(decisions)
          if k == without
          else bots.exact_behavior(self.tree, k, seat)
        )
      except bots.BotError as error:
        raise ValueError(
          f"{error} An exact answer needs its probabilities. "
          f"{arenas.TRY_EXPLOIT}"
        ) from None
      handles.append([sequence_form.plan(decisions, behavior)])
    return handles, [np.ones(1)] * self.num_players

  def best_response(
    self,
    handles: arenas.Handles[Seated],
    player: int,
    joint: np.ndarray,
    tolerance: float = -1.0,
    seating: "TreeArena | None" = None,
  ) -> responses.BestResponse:
    """Returns a best response to a distribution over profiles.

    Args:
      handles: Every player's members.
      player: Who responds.
      joint: The distribution.
      tolerance: As for `sequence_form.best_response`.
      seating: The arena whose seats the response is to play; by default this.
    """
    others, weights = opponents(handles, player, joint)
    reach = sequence_form.reach_of_others(self.tree, others, weights)
    behavior, _ = sequence_form.best_response(
      self.tree, player, reach, tolerance
    )
    policy = (seating or self).policy(player, behavior)
    return responses.BestResponse(policy, player, others, weights)

  def response_values(
    self, handles: arenas.Handles[Seated], player: int, joint: np.ndarray
  ) -> tuple[float, np.ndarray]:
    tree = self.tree
    reach = sequence_form.reach_of_others(
      tree, *opponents(handles, player, joint)
    )
    values = sequence_form.sequence_values(
      tree, player, reach * tree.payoffs[player]
    )
    _, best = sequence_form.best_response(tree, player, reach)
    return best, np.array(plans(handles[player])) @ values

  def exposure(
    self, handles: arenas.Handles[Seated], player: int
  ) -> tuple[np.ndarray, tree_lib.Decisions]:
    tree, other = self.tree, 1 - player
    rows = [
      sequence_form.sequence_values(
        tree, other, plan[tree.sequences[player]] * tree.payoffs[other]
      )
      for plan in plans(handles[player])
    ]
    return np.array(rows), tree.decisions[other]

  def zero_sum_form(self) -> zero_sum.Form:
    tree = self.tree
    zero_sum.check_memory(len(tree.chances))
    possible = tree.chances > 0
    return zero_sum.of_terminals(
      tree.decisions,
      tree.sequences[:, possible],
      tree.payoffs[:, possible] / tree.chances[possible],
      tree.chances[possible],
      lambda behaviors: policies.TreePolicy(
        self.game, tree.decisions, dict(enumerate(behaviors))
      ),
    )

  def nash_conv(
    self, handles: arenas.Handles[Seated], marginals: Sequence[np.ndarray]
  ) -> float:
    return sequence_form.nash_conv(self.tree, _mix(handles, marginals))

  def measures(
    self, handles: arenas.Handles[Seated], marginals: Sequence[np.ndarray]
  ) -> dict[str, float]:
    result = super().measures(handles, marginals)
    if any(seat.groups is not None for seat in self.tree.decisions):
      result["nash_conv_with_recall"] = sequence_form.nash_conv(
        self.tree, _mix(handles, marginals), recall=True
      )
    return result | ({"estimated": True} if _has_bots(handles) else {})

  def _pure_plans(self, player: int) -> np.ndarray:
    count = len(self.tree.decisions[player].actions) - 1
    return np.column_stack([np.ones(count), np.eye(count)])

  def pure_index(self, handle: Seated) -> int:
    if isinstance(handle, bots.Bot) or handle[1:].max() < 1:
      return -1
    return int(handle[1:].argmax())

  def full_tables(self) -> tables_lib.Tables:
    shape = [len(seat.actions) - 1 for seat in self.tree.decisions]
    cells = np.ravel_multi_index(tuple(self.tree.sequences - 1), shape)
    tables = [
      np.bincount(cells, payoffs, math.prod(shape)).reshape(shape)
      for payoffs in self.tree.payoffs
    ]
    return tables[:1] if self.symmetric and self.num_players == 2 else tables

  def deviations(
    self, handles: arenas.Handles[Seated], player: int, payee: int | None = None
  ) -> np.ndarray:
    stacks = _stack(handles)
    stacks[player] = self._pure_plans(player)
    table = sequence_form.payoffs(self.tree, stacks)[
      player if payee is None else payee
    ]
    return np.ascontiguousarray(arenas.opponents_first(table, player))

  def pure_strategy(self, player: int, index: int) -> policies.TreePolicy:
    behavior = np.zeros(len(self.tree.decisions[player].actions))
    behavior[[0, index + 1]] = 1
    return self.policy(player, behavior)


def required(arena: arenas.Arena[Any], purpose: str) -> TreeArena:
  """Returns `arena`, if it holds a game's whole tree."""
  if not isinstance(arena, TreeArena):
    raise ValueError(f"{purpose} needs a game whose tree can be walked.")
  return arena


def _has_bots(handles: arenas.Handles[Seated]) -> bool:
  return any(
    isinstance(handle, bots.Bot) for members in handles for handle in members
  )


def plans(members: Sequence[Seated]) -> list[np.ndarray]:
  """Returns each member's plan, which for a bot is an estimate."""
  return [h.plan if isinstance(h, bots.Bot) else h for h in members]


def opponents(
  handles: arenas.Handles[Seated], player: int, joint: np.ndarray
) -> tuple[dict[int, list[np.ndarray]], np.ndarray]:
  """Returns the plans of the others' members with mass, and their weights."""
  used, weights = sequence_form.opponents(joint, player)
  others = {k: plans([handles[k][i] for i in kept]) for k, kept in used.items()}
  return others, weights


def _stack(handles: arenas.Handles[Seated]) -> list[np.ndarray]:
  return [np.array(plans(members)) for members in handles]


def _mix(
  handles: arenas.Handles[Seated], marginals: Sequence[np.ndarray]
) -> list[np.ndarray]:
  return list(map(np.matmul, marginals, _stack(handles)))
