"""The preference-based best response, for OpenSpiel's `PSROSolver` and ours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from open_spiel.python.algorithms.psro_v2 import optimization_oracle
from open_spiel.python.algorithms.psro_v2 import utils
import pyspiel

from open_spiel_alphapsro.oracles import pbr
from open_spiel_alphapsro.oracles import preferences
from open_spiel_alphapsro.plugin import _requests
from open_spiel_alphapsro.ranking import alpharank
from open_spiel_alphapsro.solvers import base

__all__ = ["PBROracle"]


class PBROracle(optimization_oracle.AbstractOracle):
  """Answers each meta-sink with the strategy that beats the most of it.

  A solver hands over no meta-game, so the oracle computes the exact one from
  the policies. Within a meta-sink it weighs profiles by the joint distribution
  that it is given. Marginals cannot say that, and it then uses α-Rank's.
  """

  def __init__(
    self,
    game: pyspiel.Game | None = None,
    *,
    novelty_bound: bool = False,
    **kwargs: Any,
  ) -> None:
    """Sets up the oracle.

    Args:
      game: A game to walk now; otherwise the first call does.
      novelty_bound: Whether to choose among new strategies alone.
      **kwargs: As for `AbstractOracle`.
    """
    super().__init__(**kwargs)
    self._novelty_bound = novelty_bound
    self._arenas = _requests.Arenas(game)

  def __call__(
    self,
    game: pyspiel.Game,
    training_parameters: Sequence[Sequence[_requests.Parameters]],
    strategy_sampler: Any = utils.sample_strategy,
    using_joint_strategies: bool = False,
    **oracle_specific_execution_kwargs: Any,
  ) -> list[list[Any]]:
    """Returns each player's answers that are new: none, once converged."""
    arena = self._arenas.get(
      game, _requests.shares_population(training_parameters)
    )
    metas = _requests.meta_games(arena, training_parameters)
    for meta in metas.values():
      meta.complete(np.random.default_rng(0))
    answers = []
    for own in training_parameters:
      new: dict[Any, Any] = {}
      for parameters in own:
        meta, player = (
          metas[id(parameters["total_policies"])],
          parameters["current_player"],
        )
        solved = preferences.Preferences(meta, _distribution(meta, parameters))
        for policy in pbr.answers(solved, player, self._novelty_bound):
          if not meta.contains(player, policy):
            new[arena.key(arena.handle(player, policy))] = policy
      answers.append(list(new.values()))
    return answers


def _distribution(
  meta: Any, parameters: _requests.Parameters
) -> base.Distribution:
  joint = _requests.joint(parameters)
  if len(meta.tables) == 1:
    return base.MetaStrategy.independent([joint.sum(axis=0)])
  if _requests.is_marginal(parameters):
    return alpharank.rank(meta.tables, tie_tolerance=meta.arena.tie_tolerance)
  return base.MetaStrategy(
    joint.ravel(), alpharank.marginals(joint, joint.shape)
  )
