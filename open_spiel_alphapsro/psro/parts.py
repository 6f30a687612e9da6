"""The parts of PSRO, for loops of a user's own."""

import collections
from collections.abc import Sequence, Sized
from typing import Any, TypeAlias, cast, overload

import numpy as np
from numpy import typing as npt
from open_spiel.python import policy as policy_lib
import pyspiel

from open_spiel_alphapsro import types
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games import meta_game as meta_game_lib
from open_spiel_alphapsro.games.episodes import journal
from open_spiel_alphapsro.psro import filling
from open_spiel_alphapsro.psro import prepare
from open_spiel_alphapsro.support import checks

# One distribution over strategies for each population.
_Marginals: TypeAlias = types.Distribution | Sequence[npt.ArrayLike]
# How all players play.
_Profile: TypeAlias = types.Policy | Sequence[types.Policy] | _Marginals
_Tree: TypeAlias = types.OpenSpielGame | types.PreparedGame

_KEPT_GAMES = 4
_NEEDS_SIMS = "Give sims_per_entry, to estimate the payoffs from episodes."

# The arenas of the latest games, by the game's id. An arena shares the walk of
# its tree with every later one, for as long as it lives.
_kept: collections.OrderedDict[int, arenas.Arena[Any]] = (
  collections.OrderedDict()
)


def _arena(
  game: types.Game,
  advice: str,
  populations: types.Populations | None = None,
  **options: Any,
) -> arenas.Arena[Any]:
  """Returns a game's arena. A single population is one that all share."""
  if not isinstance(game, pyspiel.Game):
    return prepare.arena_of(game, **options)
  symmetric = (
    isinstance(populations, Sequence)
    and len(populations) == 1
    and isinstance(populations[0], Sized)
  )
  arena = prepare.arena_of(game, symmetric, advice=advice, **options)
  _kept.pop(id(game), None)
  _kept[id(game)] = arena
  if len(_kept) > _KEPT_GAMES:
    _kept.popitem(last=False)
  return arena


def _populated(
  arena: arenas.Arena[Any], populations: types.Populations
) -> meta_game_lib.MetaGame:
  meta = meta_game_lib.MetaGame(arena)
  meta.add(populations, keep_repeats=True)
  return meta


def exact_arena(game: types.Game, purpose: str) -> arenas.ExactArena[Any]:
  advice = (
    f"{purpose} is never estimated. Try a smaller form of the game. "
    f"{arenas.TRY_EXPLOIT}"
  )
  arena = _arena(game, advice)
  if arena.exact is None:
    raise ValueError(
      f"{purpose} needs payoff tables or a game whose tree can be walked, and "
      f"is never estimated. {arenas.TRY_EXPLOIT}"
    )
  return arena.exact


def payoffs(
  game: types.Game,
  populations: types.Populations,
  *,
  sims_per_entry: int | None = None,
  seed: int = 0,
) -> list[np.ndarray]:
  """Returns the payoff tables between the members of some populations.

  They are exact unless `sims_per_entry` is given. A member that draws its
  moves, such as MCTS, is simulated with a warning.

  Args:
    game: Payoff tables, a `pyspiel.Game`, a `Simulator` or a prepared game.
    populations: One list of strategies per player, or a single list that the
      players of a symmetric game share.
    sims_per_entry: Episodes from which to estimate each entry. A `Simulator`
      needs it, and so does a game in which `nash_conv` cannot be exact.
    seed: Seeds those episodes.

  Returns:
    The tables as meta-solvers take them: one for each player, or a single one
    if two players share a population.

  Example:
    >>> from open_spiel.python import policy
    >>> game = pyspiel.load_game("kuhn_poker")
    >>> uniform = policy.UniformRandomPolicy(game)
    >>> first = [uniform, ap.best_response(game, 0, uniform)]
    >>> ap.payoffs(game, [first, [uniform]])[0].round(3)
    array([[0.125],
           [0.5  ]])
  """
  seed = checks.integer("seed", seed, 0)
  is_prepared = isinstance(game, types.PreparedGame)
  if is_prepared and sims_per_entry is not None:
    given = cast(arenas.Arena[Any], game)
    arena = prepare.arena_of(given.game, given.symmetric, sims_per_entry)
  else:
    arena = _arena(
      game, _NEEDS_SIMS, populations, sims_per_entry=sims_per_entry
    )
  if arena.is_sampled and sims_per_entry is None and not is_prepared:
    raise ValueError(
      f"There are no exact payoffs in {arena.kind}. {_NEEDS_SIMS}"
    )
  meta = _populated(arena, populations)
  meta.check()
  checks.unused(
    {"seed": seed and not arena.draws(meta.handles)}, "the payoffs are exact"
  )
  episodes = journal.Journal(arena.num_players)
  _, filler = filling.of_run(arena, episodes, seed, None, None, None)
  filler.complete(meta, np.random.default_rng(seed), 0)
  return meta.tables


@overload
def mixture(
  game: _Tree, populations: types.Populations, meta_strategy: _Marginals
) -> policy_lib.Policy: ...
@overload
def mixture(
  game: types.PayoffTables,
  populations: types.Populations,
  meta_strategy: _Marginals,
) -> list[np.ndarray]: ...
def mixture(
  game: types.Game, populations: types.Populations, meta_strategy: _Marginals
) -> policy_lib.Policy | list[np.ndarray]:
  """Returns one policy that plays as a mixture of members does.

  It plays as if each player had drawn a member before the episode. The draws
  are independent: of a correlated meta-strategy, only the marginals count.

  Args:
    game: A `pyspiel.Game` of any size, payoff tables or a prepared game.
    populations: As for `payoffs`.
    meta_strategy: A `MetaStrategy`, a `Ranking`, or one list of probabilities
      per population.

  Returns:
    An OpenSpiel policy for all players, which may itself join a population. For
    payoff tables, each population's distribution over all its strategies.

  Example:
    >>> game = pyspiel.load_game("kuhn_poker")
    >>> populations = ap.run_psro(game, "nash", "br", iterations=10).populations
    >>> nash = ap.nash(ap.payoffs(game, populations))
    >>> round(ap.nash_conv(game, ap.mixture(game, populations, nash)), 6)
    0.0
  """
  arena = _arena(game, "", populations, may_simulate=True)
  meta = _populated(arena, populations)
  marginals = arena.marginals(meta_strategy, meta.shape, "meta_strategy")
  return arena.mixed_strategy(meta.handles, marginals)


@overload
def best_response(
  game: _Tree, player: int, policy: _Profile
) -> policy_lib.Policy: ...
@overload
def best_response(
  game: types.PayoffTables, player: int, policy: _Marginals
) -> int: ...
def best_response(
  game: types.Game, player: int, policy: _Profile
) -> types.Strategy:
  """Returns a player's exact, pure best response to the others' policy.

  Args:
    game: As for `nash_conv`.
    player: Who responds.
    policy: As for `nash_conv`. It is not asked in the responder's seat.

  Returns:
    An OpenSpiel policy with `value(state)`, `q_value(state, action)` and
    `best_response_action(infostate)`. It plays other seats uniformly, or all
    alike if the game was prepared as symmetric. For payoff tables, an index.
    In a tree too large to walk, rely only on the `value` of the initial state.

  Raises:
    ValueError: If the response cannot be exact, as for `nash_conv`.

  Example:
    >>> from open_spiel.python import policy
    >>> game = pyspiel.load_game("kuhn_poker")
    >>> response = ap.best_response(game, 0, policy.UniformRandomPolicy(game))
    >>> round(response.value(game.new_initial_state()), 3)
    0.5
  """
  arena = exact_arena(game, "A best response")
  player = checks.integer("player", player, 0)
  if player >= arena.num_players:
    raise ValueError(
      f"The game has the players 0 to {arena.num_players - 1}, not {player}."
    )
  handles, marginals = arena.profile(policy, without=player)
  return arena.best_response(handles, player, arenas.product(marginals))


def nash_conv(game: types.Game, policy: _Profile) -> float:
  """Returns the sum of what each player gains by a best response, exactly.

  Args:
    game: A `pyspiel.Game`, payoff tables or a prepared game. A tree that is too
      large to walk needs two players and, outside the phantom games, policies
      that are pure or mixtures of pure ones.
    policy: An OpenSpiel policy for all players, or a list with one for each.
      For payoff tables, each population's distribution over its strategies.

  Raises:
    ValueError: If it cannot be exact: the tree is too large, or a policy draws
      its moves and does not tell their probabilities.

  Example:
    >>> from open_spiel.python import policy
    >>> game = pyspiel.load_game("kuhn_poker")
    >>> round(ap.nash_conv(game, policy.TabularPolicy(game)), 4)
    0.9167
  """
  arena = exact_arena(game, "NashConv")
  return arena.nash_conv(*arena.profile(policy))
