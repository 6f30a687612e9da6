"""The preference-based best response (PBR) of Muller et al., section 4.2."""

from typing import Any

import numpy as np

from open_spiel_alphapsro.games import arenas
from open_spiel_alphapsro.oracles import base
from open_spiel_alphapsro.oracles import preferences as preferences_lib
from open_spiel_alphapsro.ranking import limits


def check(arena: arenas.Arena) -> None:
  """Raises unless PBR can be computed in `arena`."""
  if arena.is_sampled:
    raise ValueError("PBR compares payoffs, so it needs exact ones.")
  if not arena.is_one_move:
    raise ValueError(
      f"PBR needs a game in which each player moves once, unlike {arena.game}."
      " Use the best-response oracle."
    )


def answers(
  preferences: preferences_lib.Preferences, player: int, novelty_bound: bool
) -> list[Any]:
  """Returns a player's answers, at most one for each meta-sink.

  The highest PBR score wins, then the highest expected payoff, then the lowest
  index. A best score of zero gives no answer.

  Args:
    preferences: The solved meta-game.
    player: Who answers.
    novelty_bound: Whether to pass over members of the population.
  """
  arena, meta = preferences.arena, preferences.meta
  check(arena)
  payoffs = preferences.deviations(player)
  allowed = np.ones(payoffs.shape[1], bool)
  if novelty_bound:
    for i in range(len(allowed)):
      allowed[i] = not meta.contains(player, arena.pure_strategy(player, i))
  chosen: dict[int, None] = {}
  for contest in preferences.by_sink(player):
    scores = preferences.pure_scores(player, contest) * allowed
    best = np.flatnonzero(
      (scores > 0) & (scores >= scores.max() - limits.ACCURACY)
    )
    if len(best):
      tied = payoffs[np.ix_(contest.rows, best)]
      values, sizes = contest.weights @ tied, contest.weights @ np.abs(tied)
      chosen[int(best[arenas.first_best(values, sizes)])] = None
  return [arena.pure_strategy(player, i) for i in chosen]


def oracle(
  request: base.OracleRequest, novelty_bound: bool = False
) -> list[list[Any]]:
  players = range(request.meta.arena.num_populations)
  return [answers(request.preferences, k, novelty_bound) for k in players]
