"""A drop-in for OpenSpiel's `PSROSolver`."""

from collections.abc import Callable, Iterator, Sequence
import contextlib
import functools
import itertools
import math
import numbers
from typing import Any

from absl import logging
import numpy as np
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import best_response
from open_spiel.python.algorithms.psro_v2 import (
  best_response_oracle as _stock_oracle,
)
from open_spiel.python.algorithms.psro_v2 import (
  meta_strategies as _stock_methods,
)
from open_spiel.python.algorithms.psro_v2 import psro_v2 as _stock
from open_spiel.python.algorithms.psro_v2 import rl_oracle as _stock_rl
import pyspiel

from open_spiel_alphapsro import types
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games import meta_game
from open_spiel_alphapsro.games.episodes import episodes
from open_spiel_alphapsro.games.episodes import simulated_arena
from open_spiel_alphapsro.games.trees import phantom_arena
from open_spiel_alphapsro.games.trees import phantom_form
from open_spiel_alphapsro.games.trees import phantom_rules
from open_spiel_alphapsro.games.trees import policies as policies_lib
from open_spiel_alphapsro.games.trees import query_cost
from open_spiel_alphapsro.games.trees import responses
from open_spiel_alphapsro.games.trees import tree
from open_spiel_alphapsro.games.trees import tree_arena
from open_spiel_alphapsro.oracles import frozen_agents
from open_spiel_alphapsro.plugin import _selectors
from open_spiel_alphapsro.plugin import _stand_in
from open_spiel_alphapsro.plugin import _table
from open_spiel_alphapsro.plugin import best_response_oracle
from open_spiel_alphapsro.plugin import meta_strategies
from open_spiel_alphapsro.plugin import pbr_oracle
from open_spiel_alphapsro.psro import selection
from open_spiel_alphapsro.solvers import targets
from open_spiel_alphapsro.support import checks

__all__ = ["TRAIN_TARGET_SELECTORS", "PSROSolver"]
__getattr__, __dir__ = _stand_in.forward(globals(), _stock.__name__)

TRAIN_TARGET_SELECTORS = _stock.TRAIN_TARGET_SELECTORS

_TABLES = (
  policy_lib.TabularPolicy,
  policy_lib.UniformRandomPolicy,
  best_response.BestResponsePolicy,
  best_response.CPPBestResponsePolicy,
  policies_lib.TreePolicy,
  responses.BestResponse,
)

_OUR_EXACT_ORACLES = (
  best_response_oracle.BestResponseOracle,
  pbr_oracle.PBROracle,
)
# These walk the tree, and ask every member everywhere, in any solver.
_EXACT_ORACLES = _stock_oracle.BestResponseOracle, *_OUR_EXACT_ORACLES

# What OpenSpiel's solver would spend is reckoned for populations of this size.
_MEMBERS = 10
# Each iteration reads every member's table again, so these are small.
_TABLE_SECONDS = 1.0
_TABLE_QUERIES = 100_000

# Takes `solver` and `return_joint`; gives the marginals and the joint.
_Method = Callable[..., Any]
# Takes the solver, a player and a member; gives a mask over the profiles.
_Rectifier = Callable[[Any, int, int], np.ndarray]


def _meta_strategy_method(method: str | _Method | None) -> _Method:
  if callable(method):
    return method
  users = {
    name: known
    for name, known in _stock_methods.META_STRATEGY_METHODS.items()
    if getattr(known, "__module__", None) != _stock_methods.__name__
  }
  methods = (
    meta_strategies._METHODS | meta_strategies.META_STRATEGY_METHODS | users
  )
  return methods[
    checks.choice("meta_strategy_method", method or "alpharank", methods)
  ]


class PSROSolver(_stock.PSROSolver):
  """OpenSpiel's PSRO solver, on this package's meta-game and meta-solvers.

  The iteration and the calls to the selector and the oracle are inherited. As
  in OpenSpiel, the state is `_policies`, `_new_policies` and `_meta_games`, and
  a script may set them.
  """

  _policies: list[list[Any]]
  _new_policies: list[list[Any]]
  _num_players: int
  _oracle: Any
  _rectifier: Any
  _meta_games: list[np.ndarray]
  # Whether the oracle answers one recommendation of a CE at a time.
  _conditional = False
  # None of these is state: each is derived again when it is missing.
  _receipt: _table.Receipt | None = None
  _rng: np.random.Generator | None = None
  _tree: tree.Tree | phantom_form.Form | None = None
  _tie_tolerance: float | None = None

  def __init__(
    self,
    game: pyspiel.Game,
    oracle: Callable[..., Sequence[Sequence[types.Policy]]],
    sims_per_entry: int,
    initial_policies: Sequence[types.Policy] | None = None,
    rectifier: str | _Rectifier | None = "",
    training_strategy_selector: str | _selectors.Selector | None = None,
    meta_strategy_method: str | _Method | None = "alpharank",
    sample_from_marginals: bool = False,
    number_policies_selected: int = 1,
    n_noisy_copies: int = 0,
    alpha_noise: float = 0.0,
    beta_noise: float = 0.0,
    **kwargs: Any,
  ) -> None:
    """Takes the arguments of OpenSpiel's solver, and two more keywords.

    Args:
      game: The game to train on.
      oracle: Gives the new policies. It may be ours, OpenSpiel's or your own.
      sims_per_entry: The episodes for a meta-game entry that is simulated.
      initial_policies: One for each player; by default uniform play.
      rectifier: `"rectified"` to train only against the opponents that a
        member beats or ties with, or a function that gives such a mask.
      training_strategy_selector: Chooses the members to start from: one of
        OpenSpiel's names, or a function. By default `"probabilistic"`.
      meta_strategy_method: A meta-solver's name, or a function of the solver.
      sample_from_marginals: Whether opponents are drawn independently, and not
        from the joint distribution.
      number_policies_selected: The new policies of a player in an iteration.
      n_noisy_copies: Stored and not used, as in OpenSpiel.
      alpha_noise: The same.
      beta_noise: The same.
      **kwargs: OpenSpiel's `symmetric_game`, the meta-solver's options, and two
        of ours. `exact_payoffs` is None for exact payoffs wherever they cost
        little more than episodes, True to insist on them, or False to simulate.
        `seed` seeds the simulations; by default it is drawn from `np.random`.
    """
    # The stock constructor prints, so its attributes are set here.
    self._game = game
    self._oracle = oracle
    self._iterations = 0
    self._sims_per_entry = sims_per_entry
    self.symmetric_game = bool(kwargs.pop("symmetric_game", False))
    self._game_num_players = game.num_players()
    self._num_players = 1 if self.symmetric_game else game.num_players()
    self.sample_from_marginals = sample_from_marginals
    self._number_policies_selected = checks.integer(
      "number_policies_selected", number_policies_selected, 1
    )
    self._n_noisy_copies = n_noisy_copies
    self._alpha_noise = alpha_noise
    self._beta_noise = beta_noise
    self._kwargs = kwargs
    self._meta_strategy_method = _meta_strategy_method(meta_strategy_method)
    entry = meta_strategies._entry(self._meta_strategy_method)
    if entry and entry.rectified:  # Unless the user gave others.
      rectifier = rectifier or selection.RECTIFIED
      training_strategy_selector = (
        training_strategy_selector or selection.RECTIFIED
      )
    self._conditional = bool(entry and entry.equilibrium == "ce")
    if self._conditional and not sample_from_marginals:
      training_strategy_selector = (
        training_strategy_selector or _selectors.largest_gains
      )
    if not callable(rectifier):
      name = checks.choice("rectifier", rectifier or "", TRAIN_TARGET_SELECTORS)
      rectifier = TRAIN_TARGET_SELECTORS[name]
    self._rectifier = self._rectify_training = rectifier
    self._training_strategy_selector = _selectors.get(
      training_strategy_selector
    )
    if initial_policies and len(initial_policies) < self._num_players:
      raise ValueError(
        f"initial_policies has {len(initial_policies)} policies for "
        f"{self._num_players} players."
      )
    self._meta_strategy_probabilities: Any = np.array([])
    self._non_marginalized_probabilities: Any = np.array([])
    self._policies, self._new_policies = [], []
    self._warn_of_unused_options()
    self._initialize_policy(initial_policies)
    logging.info("Using %s", self._choose_arena()[1])
    self._initialize_game_state()
    self.update_meta_strategies()

  def _warn_of_unused_options(self) -> None:
    checks.unused(
      {
        "n_noisy_copies": self._n_noisy_copies,
        "alpha_noise": self._alpha_noise,
        "beta_noise": self._beta_noise,
      }
      if type(self) is PSROSolver
      else {},
      "as in OpenSpiel, the solver makes no noisy copies",
    )
    selector = _selectors.name(self._training_strategy_selector)
    selection.warn_of_unused_count(selector, self._number_policies_selected)
    checks.unused(
      {"sample_from_marginals": self.sample_from_marginals and self._rectifier},
      "as in OpenSpiel, a rectifier works on the joint distribution",
    )
    # The user's own code may read any keyword.
    entry = meta_strategies._entry(self._meta_strategy_method)
    ours = self._rectifier in TRAIN_TARGET_SELECTORS.values() and (
      selector or self._training_strategy_selector is _selectors.largest_gains
    )
    if type(self) is PSROSolver and entry and ours:
      known = {*entry.keywords, "seed", "exact_payoffs"}
      if selector.startswith("functional"):
        known.add("selection_probability_function")
      checks.unused(
        {k: v is not None for k, v in self._kwargs.items() if k not in known},
        "neither the solver nor its meta_strategy_method reads that",
      )

  def _spending(self) -> tuple[float, query_cost.Limit]:
    """Returns the episodes that the tree would save, and a table's limit."""
    sims, players = self._sims_per_entry, self._game_num_players
    if self._kwargs.get("exact_payoffs") or isinstance(
      self._oracle, _EXACT_ORACLES
    ):
      return math.inf, query_cost.WARNING_ONLY
    if not (isinstance(sims, numbers.Real) and sims >= 1):  # Nothing to play.
      return math.inf, query_cost.WARNING_ONLY
    limit = query_cost.Limit(
      float(sims) * _MEMBERS ** (players - 1), _TABLE_SECONDS, _TABLE_QUERIES
    )
    # Symmetry is checked on the tree, and training takes longer than any walk.
    if self.symmetric_game or isinstance(self._oracle, _stock_rl.RLOracle):
      return math.inf, limit
    return limit.episodes * _MEMBERS, limit

  def _choose_arena(
    self, has_holes: bool = False
  ) -> tuple[arenas.Arena[Any], str]:
    """Returns where the next entries come from, and that in words."""
    exact, sims = self._kwargs.get("exact_payoffs"), self._sims_per_entry
    sampler = getattr(self.sample_episodes, "__func__", None)
    custom = sampler is not _SAMPLE_EPISODES
    sampled = exact is not None and not exact
    reason = "exact_payoffs is False."
    if custom:
      reason = "sample_episodes is overridden."
    members = itertools.chain(*self._policies, *self._new_policies)
    are_tables = not has_holes and all(type(p) in _TABLES for p in members)
    saved, limit = self._spending()
    if exact or (not custom and (are_tables or not sampled)):
      is_ours = isinstance(self._oracle, _OUR_EXACT_ORACLES)
      by_tensors = bool(exact) or (is_ours and not sampled)
      rules = by_tensors and phantom_rules.of_large(self._game)
      if rules and not self.symmetric_game:
        # Held like a tree, so that the next call finds its form.
        self._tree = self._tree or phantom_form.of(rules)
        factored = phantom_arena.PhantomArena(self._game, rules)
        checks.unused({"sample_episodes": custom}, "exact_payoffs is True")
        self._tie_tolerance = factored.tie_tolerance
        return factored, "exact payoffs, in place of sims_per_entry episodes."
      try:
        self._tree = tree.walk(self._game, by_tensors, saved)
      except tree.UnwalkableError as error:
        if exact:
          raise
        reason = reason if sampled else str(error)
        if isinstance(error, tree.LongWalkError) and not sampled:
          checks.warn(
            f"{reason} Payoffs are simulated, as in OpenSpiel. To insist on "
            "exact ones, give exact_payoffs=True."
          )
      else:
        arena = tree_arena.TreeArena(
          self._game,
          self.symmetric_game,
          sims if sampled else None,
          sims,
          may_use_tensors=by_tensors,
          limit=limit,
        )
        checks.unused({"sample_episodes": custom}, "exact_payoffs is True")
        self._tie_tolerance = arena.tie_tolerance
        if sampled:
          return arena, f"{sims} simulations per entry: exact_payoffs is False."
        return arena, "exact payoffs, in place of sims_per_entry episodes."
    self._tree = self._tie_tolerance = None
    simulated = simulated_arena.SimulatedArena(
      self._game, sims, self.symmetric_game, self.sample_episodes
    )
    return simulated, f"{sims} simulations per entry: {reason}"

  def _generator(self) -> np.random.Generator:
    if self._rng is None:
      seed = self._kwargs.get("seed")
      self._rng = np.random.default_rng(
        np.random.randint(2**31) if seed is None else seed  # noqa: NPY002
      )
    return self._rng

  def sample_episodes(
    self, policies: Sequence[types.Policy], num_episodes: int
  ) -> np.ndarray:
    """Returns each player's mean return, from the solver's own generator."""
    return episodes.mean_returns(
      self._game, policies, num_episodes, self._generator()
    )

  def get_policies(self) -> list[list[Any]]:
    """Returns one list of policies for each player, also if they share one."""
    if self.symmetric_game:
      return arenas.per_seat(self._policies[:1], self._game_num_players)
    return self._policies

  @contextlib.contextmanager
  def _all_seats(self, *names: str) -> Iterator[None]:
    """Shows hooks a shared population once for each seat, as OpenSpiel does."""
    if not self.symmetric_game:
      yield
      return

    def spread(count: int) -> None:
      for name in names:
        value = getattr(self, name)
        setattr(
          self, name, count if name == "_num_players" else value[:1] * count
        )

    spread(self._game_num_players)
    try:
      yield
    finally:
      spread(1)

  def update_agents(self) -> None:
    """Calls the oracle. OpenSpiel's `RLOracle` gets the members as agents."""
    oracle = self._oracle
    if not frozen_agents.runs_stock_loop(oracle):
      return super().update_agents()
    self._oracle = functools.partial(frozen_agents.call, oracle)
    try:
      super().update_agents()
    finally:
      self._oracle = oracle

  def _admit(
    self, arena: arenas.Arena[Any]
  ) -> tuple[list[list[Any]], meta_game.MetaGame]:
    """Returns the old and new policies, and their meta-game without payoffs."""
    old = self._policies[: arena.num_populations]
    new = self._new_policies[:1] if arena.symmetric else self._new_policies
    members = [[*a, *b] for a, b in zip(old, new, strict=True)]
    if arena.symmetric:
      # An answer for player 0 has to play any seat. A learner stays as it is.
      members = [
        [
          p if hasattr(p, "step") else arena.in_every_seat(p)
          for p in members[0]
        ]
      ]
    meta = meta_game.MetaGame(arena)
    meta.add(members, keep_repeats=True)
    return members, meta

  def update_empirical_gamestate(
    self, seed: int | None = None
  ) -> list[np.ndarray]:
    """Adds the new policies, and computes the payoffs that are missing."""
    if seed is not None:
      np.random.seed(seed)  # noqa: NPY002  # The stock selectors draw from it.
      self._rng = np.random.default_rng(seed)
    arena, _ = self._choose_arena()
    try:
      members, meta = self._admit(arena)
    except (KeyError, ValueError):
      if not (arena.exact and arena.is_sampled):
        raise
      # Episodes never notice a table's hole in a state that they avoid.
      arena, _ = self._choose_arena(has_holes=True)
      members, meta = self._admit(arena)
    counts = arena.seats(list(map(len, self._policies[: len(members)])))
    known = _table.known_payoffs(self._meta_games, counts, meta, self._receipt)
    # Without bots or simulation nothing is drawn, not even a seed.
    draws = arena.draws(meta.handles)
    rng = self._generator() if draws else np.random.default_rng(0)
    with self._all_seats("_policies", "_new_policies", "_num_players"):
      meta.adopt(known, rng)
      meta.complete(rng)
    self._receipt = _table.Receipt.of(meta)
    self._policies, self._meta_games = members, list(self._receipt.tables)
    return self._meta_games

  def update_meta_strategies(self) -> None:
    """Solves the meta-game."""
    with self._all_seats("_policies"):
      marginals, joint = self._meta_strategy_method(
        solver=self, return_joint=True
      )
    self._meta_strategy_probabilities = list(marginals[: self._num_players])
    shape = tuple(map(len, self.get_meta_strategies()))
    if joint is None or np.size(joint) != np.prod(shape):
      is_used = self._rectify_training or not self.sample_from_marginals
      if joint is not None and is_used:
        raise ValueError(
          f"meta_strategy_method returned marginals of sizes {shape}, but a "
          f"joint distribution of shape {np.shape(joint)}."
        )
      joint = arenas.product(self.get_meta_strategies())
    self._non_marginalized_probabilities = np.reshape(joint, shape)

  def get_policies_and_strategies(self) -> tuple[Any, Any, Any]:
    """Returns a sampler, the policies, and marginals or a joint with axes."""
    sampler, policies, weights = super().get_policies_and_strategies()
    shape = tuple(map(len, policies))
    if isinstance(weights, np.ndarray) and weights.size == np.prod(shape):
      weights = weights.reshape(shape)  # A restored one may be flat.
    return sampler, policies, weights

  def _restrict_target_training(
    self,
    current_player: int,
    ind: int,
    total_policies: Sequence[Sequence[types.Policy]],
    probabilities_of_playing_policies: np.ndarray,
    restrict_target_training_bool: object,
    epsilon: float = 1e-12,
  ) -> np.ndarray:
    """Rectifies; the stock rule is applied so that rounding decides no tie."""
    weights = probabilities_of_playing_policies
    member = targets.Member(
      current_player, ind, self.meta_games, self._tie_tolerance
    )
    if self._conditional and isinstance(weights, np.ndarray):
      weights = targets.recommended(weights, member)
    if not restrict_target_training_bool:
      return weights
    if self._rectifier is not TRAIN_TARGET_SELECTORS["rectified"]:
      mask = self._rectifier(self, current_player, ind)
      return targets.restrict(weights, mask)
    entry = meta_strategies._entry(self._meta_strategy_method)
    rule = entry.target if entry and entry.rectified else None
    return (rule or targets.rectified)(weights, member)

  def get_and_update_non_marginalized_meta_strategies(
    self, update: bool = True
  ) -> np.ndarray:
    """Returns the joint distribution, flat, in the order of the profile ids."""
    return (
      super().get_and_update_non_marginalized_meta_strategies(update).ravel()
    )

  def get_strategy_computation_and_selection_kwargs(self) -> dict[str, Any]:
    return self._kwargs

  def __getstate__(self) -> dict[str, Any]:
    """Pickles OpenSpiel's C++ oracle, which cannot be, as our equivalent."""
    state = vars(self) | {"_tree": None}
    stock = type(self._oracle) is _stock_oracle.BestResponseOracle
    if stock and self._oracle.best_response_backend == "cpp":
      state["_oracle"] = best_response_oracle.BestResponseOracle()
    return state

  def __setstate__(self, state: dict[str, Any]) -> None:
    self.__dict__.update(state)
    if meta := self.__dict__.pop("_meta", None):  # Release 0.1.0 stored this.
      self._tie_tolerance = meta.arena.tie_tolerance


_SAMPLE_EPISODES = PSROSolver.sample_episodes
