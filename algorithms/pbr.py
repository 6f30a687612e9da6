"""PBR-Score and the preference-based best response (algorithms 5 and 6)."""

from collections.abc import Collection, Sequence

import numpy as np

Tables = Sequence[np.ndarray]
# Profiles of the full game and their masses. One population has 1-tuples.
Weighted = Sequence[tuple[tuple[int, ...], float]]


def outcome(
  tables: Tables, player: int, strategy: int, profile: tuple[int, ...]
) -> tuple[float, float]:
  """Returns a strategy's payoff against a profile, and the payoff to beat."""
  if len(tables) == 1:
    return tables[0][strategy, profile[0]], tables[0][profile[0], strategy]
  deviation = (*profile[:player], strategy, *profile[player + 1 :])
  return tables[player][deviation], tables[player][profile]


def pbr_score(
  tables: Tables, player: int, strategy: int, weighted: Weighted
) -> float:
  """Returns the mass of the profiles that `strategy` strictly beats."""
  score = 0.0
  for profile, mass in weighted:
    payoff, bar = outcome(tables, player, strategy, profile)
    score += mass * (payoff > bar)
  return score


def expected_payoff(
  tables: Tables, player: int, strategy: int, weighted: Weighted
) -> float:
  return sum(
    mass * outcome(tables, player, strategy, profile)[0]
    for profile, mass in weighted
  )


def _near_best(values: dict[int, float]) -> list[int]:
  best = max(values.values(), default=0.0)
  return [key for key, value in values.items() if value >= best - 1e-9]


def best_response(
  tables: Tables, player: int, weighted: Weighted, among: Collection[int]
) -> int:
  """Returns the first strategy with the highest expected payoff."""
  values = {s: expected_payoff(tables, player, s, weighted) for s in among}
  return _near_best(values)[0]


def pbr(
  tables: Tables, player: int, weighted: Weighted, exclude: Collection[int] = ()
) -> int | None:
  """Returns the best scorer, ties going to the best response; None if all 0.

  Excluding the population gives the novelty-bound PBR.
  """
  scores = {
    strategy: pbr_score(tables, player, strategy, weighted)
    for strategy in range(tables[0].shape[player])
    if strategy not in exclude
  }
  best = _near_best({s: score for s, score in scores.items() if score > 0})
  return best_response(tables, player, weighted, best) if best else None
