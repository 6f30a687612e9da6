"""A drop-in for OpenSpiel's `PSROSolver`."""

from collections.abc import Callable, Sequence
import contextlib
from typing import Any

from absl import logging
import numpy as np
from open_spiel.python.algorithms.psro_v2 import (
  best_response_oracle as _stock_oracle,
)
from open_spiel.python.algorithms.psro_v2 import (
  meta_strategies as _stock_methods,
)
from open_spiel.python.algorithms.psro_v2 import psro_v2 as _stock
import pyspiel

from open_spiel_alphapsro import checks
from open_spiel_alphapsro.games import arenas
from open_spiel_alphapsro.games import meta_game
from open_spiel_alphapsro.games import policies as policies_lib
from open_spiel_alphapsro.games import simulation
from open_spiel_alphapsro.games import tree
from open_spiel_alphapsro.plugin import _selectors
from open_spiel_alphapsro.plugin import best_response_oracle
from open_spiel_alphapsro.plugin import meta_strategies
from open_spiel_alphapsro.psro import selection
from open_spiel_alphapsro.solvers import registry

__all__ = ["TRAIN_TARGET_SELECTORS", "PSROSolver"]

TRAIN_TARGET_SELECTORS = _stock.TRAIN_TARGET_SELECTORS


def _meta_strategy_method(method: Any) -> Callable[..., Any]:
  if callable(method):
    return method
  methods = meta_strategies.META_STRATEGY_METHODS | {
    name: known
    for name, known in _stock_methods.META_STRATEGY_METHODS.items()
    if getattr(known, "__module__", None) != _stock_methods.__name__
  }
  methods |= {f"rectified_{name}": methods[name] for name in ("nash", "prd")}
  return methods[
    checks.choice("meta_strategy_method", method or "alpharank", methods)
  ]


class PSROSolver(_stock.PSROSolver):
  """OpenSpiel's PSRO solver, on this package's meta-game and meta-solvers.

  The iteration and the calls to the selector and the oracle are inherited.
  """

  _policies: list[list[Any]]

  def __init__(
    self,
    game: pyspiel.Game,
    oracle: Any,
    sims_per_entry: int,
    initial_policies: Sequence[Any] | None = None,
    rectifier: Any = "",
    training_strategy_selector: Any = None,
    meta_strategy_method: Any = "alpharank",
    sample_from_marginals: bool = False,
    number_policies_selected: int = 1,
    n_noisy_copies: int = 0,
    alpha_noise: float = 0.0,
    beta_noise: float = 0.0,
    **kwargs: Any,
  ) -> None:
    """Takes the arguments of OpenSpiel's solver, and two more keywords.

    `exact_payoffs` is None for exact payoffs where the tree fits, True to
    insist on them, or False to simulate `sims_per_entry` episodes an entry.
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
    if registry.is_rectified(meta_strategy_method):
      rectifier = rectifier or "rectified"
      training_strategy_selector = training_strategy_selector or "rectified"
    if not callable(rectifier):
      name = checks.choice("rectifier", rectifier or "", TRAIN_TARGET_SELECTORS)
      rectifier = TRAIN_TARGET_SELECTORS[name]
    self._rectifier = self._rectify_training = rectifier
    self._meta_strategy_method = _meta_strategy_method(meta_strategy_method)
    self._training_strategy_selector = _selectors.get(
      training_strategy_selector
    )
    if initial_policies and len(initial_policies) < self._num_players:
      raise ValueError(
        f"initial_policies has {len(initial_policies)} policies for "
        f"{self._num_players} players."
      )
    self._meta = meta_game.MetaGame(self._arena(kwargs.get("exact_payoffs")))
    seed = kwargs.get("seed")
    if seed is None and self._meta.arena.is_sampled:
      seed = np.random.randint(2**31)  # noqa: NPY002
    self._rng = np.random.default_rng(seed)
    self._initialize_policy(initial_policies)
    self._initialize_game_state()
    self.update_meta_strategies()

  def _arena(self, exact: bool | None) -> arenas.Arena:
    custom = type(self).sample_episodes is not PSROSolver.sample_episodes
    reason = (
      "sample_episodes is overridden." if custom else "exact_payoffs is False."
    )
    if exact or (exact is None and not custom):
      try:
        arena = arenas.TreeArena(self._game, self.symmetric_game)
      except tree.UnwalkableError as error:
        if exact:
          raise
        reason = str(error)
      else:
        logging.info("Using exact payoffs, and ignoring sims_per_entry.")
        return arena
    elif self.symmetric_game:
      with contextlib.suppress(tree.UnwalkableError):
        arenas.TreeArena(self._game, symmetric=True)  # Checks the symmetry.
    logging.info(
      "Using %s simulations an entry: %s", self._sims_per_entry, reason
    )
    return simulation.SimulatedArena(
      self._game,
      self._sims_per_entry,
      self.symmetric_game,
      self.sample_episodes,
    )

  def sample_episodes(
    self, policies: Sequence[Any], num_episodes: int
  ) -> np.ndarray:
    """Returns each player's mean return, from the solver's own generator."""
    return simulation.mean_returns(
      self._game, policies, num_episodes, self._rng
    )

  def update_empirical_gamestate(
    self, seed: int | None = None
  ) -> list[np.ndarray]:
    """Adds the new policies, and computes the payoffs that they bring."""
    if seed is not None:
      np.random.seed(seed)  # noqa: NPY002  # The stock selectors draw from it.
      self._rng = np.random.default_rng(seed)
    members = [
      [*old, *map(self._for_all_seats, new)]
      for old, new in zip(self._policies, self._new_policies, strict=True)
    ]
    self._meta.update(members)
    self._meta.complete(self._rng)
    self._policies = members
    self._meta_games = [table.copy() for table in self._meta.payoffs]
    return self._meta_games

  def _for_all_seats(self, policy: Any) -> Any:
    """Lets an answer for player 0 play any seat of a symmetric game."""
    arena = self._meta.arena
    if not arena.symmetric or not isinstance(arena, arenas.TreeArena):
      return policy
    if hasattr(policy, "step"):  # A learner has to stay one.
      return policy
    return arena.policy(0, policies_lib.tabulate(arena.tree, 0, policy))

  def update_meta_strategies(self) -> None:
    """Solves the meta-game."""
    marginals, joint = self._meta_strategy_method(
      solver=self, return_joint=True
    )
    shape = self._meta_games[0].shape
    if np.size(joint) != np.prod(shape):
      raise ValueError(
        f"The meta-game has shape {shape}, but meta_strategy_method returned a "
        f"joint distribution of shape {np.shape(joint)}."
      )
    self._meta_strategy_probabilities = list(marginals[: self._num_players])
    self._non_marginalized_probabilities = np.reshape(joint, shape)

  def _restrict_target_training(
    self,
    current_player: int,
    ind: int,
    total_policies: Any,
    probabilities_of_playing_policies: Any,
    restrict_target_training_bool: Any,
    epsilon: float = 1e-12,
  ) -> Any:
    """Rectifies; the stock rule is applied so that rounding decides no tie."""
    weights = probabilities_of_playing_policies
    if not restrict_target_training_bool:
      return weights
    if self._rectifier is TRAIN_TARGET_SELECTORS["rectified"]:
      return selection.rectify(self._meta, weights, current_player, ind)
    return selection.restrict(
      weights, self._rectifier(self, current_player, ind)
    )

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
    state = vars(self).copy()
    stock = type(self._oracle) is _stock_oracle.BestResponseOracle
    if stock and self._oracle.best_response_backend == "cpp":
      state["_oracle"] = best_response_oracle.BestResponseOracle()
    return state
