"""The arena of classical Phantom Tic-Tac-Toe and Dark Hex."""

from collections.abc import Hashable, Iterable, Sequence
import functools
import hashlib
from typing import Any, NamedTuple
import weakref

import numpy as np
from open_spiel.python import policy as policy_lib
import pyspiel

from open_spiel_alphapsro import types
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games import sketches
from open_spiel_alphapsro.games.episodes import episodes
from open_spiel_alphapsro.games.episodes import mixtures
from open_spiel_alphapsro.games.open_spiel import open_spiel_arena
from open_spiel_alphapsro.games.open_spiel import pickling
from open_spiel_alphapsro.games.trees import columns
from open_spiel_alphapsro.games.trees import phantom_form
from open_spiel_alphapsro.games.trees import phantom_gradients
from open_spiel_alphapsro.games.trees import phantom_policies
from open_spiel_alphapsro.games.trees import phantom_rules
from open_spiel_alphapsro.games.trees import policies
from open_spiel_alphapsro.games.trees import zero_sum
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import compiled

_TABLE, _UNIFORM = "reached_table", "uniform"
_ADVICE = "Wrap a network in ap.BatchPolicy, which is asked in batches."


class _Reach(NamedTuple):
  """The probabilities that a policy allows some outcomes, and no others."""

  outcomes: np.ndarray | slice
  chances: np.ndarray

  @classmethod
  def of(cls, dense: np.ndarray) -> "_Reach":
    allowed = np.flatnonzero(dense)
    if len(allowed) > len(dense) / 4:
      return cls(slice(None), dense)
    return cls(allowed, dense[allowed])


# The reach of our own policies, by rules, player and version. Others' policies
# may change unseen, so they are asked anew.
_reaches: weakref.WeakKeyDictionary[Any, dict[Hashable, _Reach]] = (
  weakref.WeakKeyDictionary()
)


def is_batched(policy: object) -> bool:
  """Whether a policy can be asked about millions of information states."""
  if isinstance(policy, mixtures.MixedPolicy):
    return all(is_batched(p) for k in range(2) for p, _ in policy.parts(k))
  return (
    type(policy) is policy_lib.UniformRandomPolicy
    or isinstance(policy, phantom_policies.TablePolicy)
    or hasattr(policy, "on_tensors")
  )


def _version(policy: Any, player: int) -> Hashable | None:
  """Returns what changes whenever one of our own policies does."""
  if type(policy) is policy_lib.UniformRandomPolicy:
    return _UNIFORM
  if isinstance(policy, phantom_policies.TablePolicy):
    parts = policy.tables.get(player)
  elif hasattr(policy, "on_tensors") and hasattr(policy, "get_weights"):
    parts = policy.get_weights()
  else:
    return None
  digest = hashlib.blake2b()
  for part in parts or ():
    digest.update(np.ascontiguousarray(part).data)
  return digest.digest() if parts else _UNIFORM


class Member:
  """A policy in one seat. It is asked when its reach is first needed.

  Attributes:
    policy: As given.
    version: Equal for our own policies that play alike; None for others'.
    fault: Why it has no reach, once that is known.
  """

  def __init__(
    self, arena: "PhantomArena", player: int, policy: types.Policy
  ) -> None:
    self._arena, self._player, self.policy = arena, player, policy
    self.version, self.fault = _version(policy, player), ""

  @functools.cached_property
  def reach(self) -> _Reach | None:
    """None for a policy that can only be simulated."""
    if self.version is None:
      return self._asked(self.policy)
    known = _reaches.setdefault(self.policy, {})
    key = self._arena.rules, self._player, self.version
    if key not in known and (reach := self._asked(self.policy)):
      for stale in [k for k in known if k[:2] == key[:2]]:  # type: ignore[index]
        del known[stale]
      known[key] = reach
    return known[key]

  def _asked(self, policy: Any) -> _Reach | None:
    arena, player = self._arena, self._player
    if isinstance(policy, mixtures.MixedPolicy):
      parts, masses = zip(*policy.parts(player))
      members = [Member(arena, player, part) for part in parts]
      if all(member.reach for member in members):
        return _Reach.of(arena.mixed(members, masses))
      self.fault = max(member.fault for member in members)
      return None
    if self.version == _UNIFORM:
      return _Reach.of(arena.form.uniform_reach(player))
    if not is_batched(policy):
      policy = phantom_policies.tabulated(
        arena.game, arena.rules, player, policy
      )
    if isinstance(policy, str):
      self.fault = f"{self.policy!r:.60} cannot be tabulated: {policy}."
      return None

    def ask(keys: np.ndarray) -> np.ndarray:
      if isinstance(policy, phantom_policies.TablePolicy):
        return policy.on_keys(player, keys)
      return policy.on_tensors(*arena.rules.inputs(player, keys))

    plan = phantom_policies.plan(arena.form, player, ask)
    return _Reach.of(arena.form.reach(player, plan))


class PhantomArena(
  open_spiel_arena.OpenSpielArena[Member], arenas.ExactArena[Member]
):
  """A phantom game in its factored sequence form.

  Attributes:
    rules: The game.
  """

  tie_tolerance = 1e-12
  reports_gains = True

  def __init__(
    self,
    game: pyspiel.Game,
    rules: phantom_rules.Rules,
    sims_per_entry: int | None = None,
  ) -> None:
    """Checks that the form will fit, but leaves building it for later."""
    phantom_form.check_memory(rules)
    self.game, self.rules, self.num_players = pickling.allow(game), rules, 2
    self.is_sampled = sims_per_entry is not None
    if self.is_sampled:
      self.sims_per_entry = checks.integer("sims_per_entry", sims_per_entry, 1)

  def __getstate__(self) -> dict[str, Any]:
    return {k: v for k, v in vars(self).items() if k not in ("form", "_latest")}

  @functools.cached_property
  def form(self) -> phantom_form.Form:
    return phantom_form.of(self.rules)

  @functools.cached_property
  def _latest(self) -> dict[int, tuple[object, tuple[np.ndarray, float]]]:
    """Each player's last response, and to what. NashConv finds it first."""
    return {}

  @functools.cached_property
  def sketch(self) -> list[float]:
    return sketches.of_episodes(self.game)

  def handle(self, player: int, strategy: object) -> Member:
    if getattr(strategy, "rules", self.rules) != self.rules:
      raise ValueError(f"Player {player}'s policy is for another game.")
    return Member(self, player, policies.checked(player, strategy))

  def key(self, handle: Member) -> Hashable:
    return handle.version or id(handle.policy)

  def encode(self, player: int, strategy: Any) -> arenas.Stored:
    if not is_batched(strategy) and not isinstance(
      strategy, mixtures.MixedPolicy
    ):
      table = phantom_policies.tabulated(
        self.game, self.rules, player, strategy
      )
      strategy = strategy if isinstance(table, str) else table
    if not isinstance(strategy, phantom_policies.TablePolicy):
      return super().encode(player, strategy)
    return _TABLE, list(strategy.tables.get(player, ()))

  def decode(self, player: int, stored: arenas.Stored) -> object:
    kind, parts = stored
    if kind != _TABLE:
      return super().decode(player, stored)
    tables = {player: phantom_policies.Table(*parts)} if parts else {}
    if parts and parts[1].shape != (len(parts[0]), self.rules.cells):
      raise ValueError("a policy does not fit the game")
    return phantom_policies.TablePolicy(self.game, self.rules, tables)

  def mixture(
    self, handles: arenas.Handles[Member], marginals: Sequence[np.ndarray]
  ) -> policy_lib.Policy:
    members = [[member.policy for member in seat] for seat in handles]
    return mixtures.of(self.game, members, marginals)

  def mixed(
    self, members: Sequence[Member], masses: Iterable[float]
  ) -> np.ndarray:
    """Returns [R] the reach of a mixture."""
    total = np.zeros(len(self.form.payoffs))
    for member, mass in zip(members, masses):
      if mass and not member.reach:
        raise ValueError(
          f"{member.fault} An exact answer needs its probabilities. {_ADVICE} "
          f"{arenas.TRY_EXPLOIT}"
        )
      if mass and member.reach:
        total[member.reach.outcomes] += mass * member.reach.chances
    return total

  def is_bot(self, handle: Member) -> bool:
    return not (is_batched(handle.policy) or handle.reach)

  def draws(self, handles: arenas.Handles[Member]) -> bool:
    return self.is_sampled or not _are_known(handles)

  def payoffs(
    self, handles: arenas.Handles[Member], rng: np.random.Generator
  ) -> np.ndarray:
    if not self.draws(handles):
      return self.exact_payoffs(handles)
    table = np.empty(list(map(len, handles)))
    for cell in np.ndindex(table.shape):
      pair = [members[i] for members, i in zip(handles, cell)]
      seats = [[member] for member in pair]
      if not self.draws(seats):
        table[cell] = self.exact_payoffs(seats)[0, 0, 0]
        continue
      if not self.is_sampled:
        checks.warn(
          f"{max(member.fault for member in pair)} Its payoffs are means of "
          f"{self.sims_per_entry} episodes, and NashConv is left out. {_ADVICE}"
        )
      profile = [member.policy for member in pair]
      table[cell], _ = episodes.mean_returns(
        self.game, profile, self.sims_per_entry, rng
      )
    return np.array([table, -table])

  def exact_payoffs(self, handles: arenas.Handles[Member]) -> np.ndarray:
    pivot = int(len(handles[1]) < len(handles[0]))
    table = np.array(
      [
        self._earnings(handles[1 - pivot], self.mixed([member], [1]))
        for member in handles[pivot]
      ]
    )
    table = table.T if pivot else table
    return np.array([table, -table])

  def _earnings(
    self, members: Sequence[Member], other: np.ndarray
  ) -> np.ndarray:
    """Returns the first player's payoff, for each member against a reach."""
    weights = other * self.form.payoffs
    reaches = (m.reach or _Reach.of(self.mixed([m], [1])) for m in members)
    return np.array([weights[outcomes] @ odds for outcomes, odds in reaches])

  def profile(
    self, policy: object, without: int | None = None
  ) -> tuple[list[list[Member]], list[np.ndarray]]:
    seats = self.seated(policy)
    if without is not None:
      seats[without] = policy_lib.UniformRandomPolicy(self.game)
    handles = [[self.handle(k, seat)] for k, seat in enumerate(seats)]
    return handles, [np.ones(1)] * 2

  def _respond(
    self, player: int, others: Sequence[Member], masses: np.ndarray
  ) -> tuple[np.ndarray, float]:
    """Returns `Form.best_response` to a mixture."""
    masses = columns.rounded(masses, bits=38)
    question = list(others), masses.tolist()
    latest = self._latest.get(player)
    if latest is None or latest[0] != question:
      is_uniform = np.array([member.version == _UNIFORM for member in others])
      values = self.form.sequence_values(
        player, self.mixed(others, masses * ~is_uniform), masses @ is_uniform
      )
      latest = question, self.form.best_response(player, values)
      self._latest[player] = latest
    return latest[1]

  def policy(self, behaviors: Sequence[np.ndarray]) -> policy_lib.Policy:
    """Returns the policy with each sequence's probability, for each player."""
    tables = {
      k: phantom_policies.table(self.form, k, behavior.take)
      for k, behavior in enumerate(behaviors)
    }
    return phantom_policies.TablePolicy(self.game, self.rules, tables)

  def zero_sum_form(self) -> zero_sum.Form:
    return phantom_gradients.zero_sum_form(self.form, self.policy)

  def best_response(
    self, handles: arenas.Handles[Member], player: int, joint: np.ndarray
  ) -> phantom_policies.BestResponse:
    form = self.form
    best, value = self._respond(player, handles[1 - player], joint.sum(player))
    chosen = np.zeros(len(form.states[player].children), bool)
    chosen[best] = True
    tables = {player: phantom_policies.table(form, player, chosen.take)}
    policy = phantom_policies.TablePolicy(self.game, self.rules, tables)
    return phantom_policies.BestResponse(policy, player, value)

  def response_values(
    self, handles: arenas.Handles[Member], player: int, joint: np.ndarray
  ) -> tuple[float, np.ndarray]:
    others, masses = handles[1 - player], joint.sum(player)
    own = self._earnings(handles[player], self.mixed(others, masses))
    return self._respond(player, others, masses)[1], (1 - 2 * player) * own

  def nash_conv(
    self, handles: arenas.Handles[Member], marginals: Sequence[np.ndarray]
  ) -> float:
    for members, masses in zip(handles, marginals):
      self.mixed(members, masses)  # A user's policy is asked on this thread.
    values = compiled.map_threads(
      lambda k: self._respond(k, handles[1 - k], marginals[1 - k])[1],
      range(2),
      100 * len(self.form.payoffs),
    )
    return max(sum(values), 0.0)

  def measures(
    self, handles: arenas.Handles[Member], marginals: Sequence[np.ndarray]
  ) -> dict[str, float]:
    if _are_known(handles):
      return super().measures(handles, marginals)
    return {"estimated": True}


def _are_known(handles: arenas.Handles[Member]) -> bool:
  return all(member.reach for members in handles for member in members)
