"""PSRO(α-Rank, oracle) on payoff tables (algorithm 1)."""

from collections.abc import Sequence
import itertools

import numpy as np

from algorithms import alpharank
from algorithms import pbr

Tables = Sequence[np.ndarray]
Populations = list[list[int]]


def meta_game(tables: Tables, populations: Populations) -> Tables:
  """Complete: the payoffs between the populations' members."""
  seats = populations * 2 if len(tables) == 1 else populations
  return [table[np.ix_(*seats)] for table in tables]


def solve(tables: Tables, populations: Populations) -> pbr.Weighted:
  """Solve: each profile of the meta-game, with its α-Rank mass."""
  meta = meta_game(tables, populations)
  pi = alpharank.alpharank(meta)
  pi[pi < 1e-15] = 0  # What vanishes in the limit.
  return list(zip(itertools.product(*populations), pi))


def meta_sinks(tables: Tables, populations: Populations) -> list[pbr.Weighted]:
  """Returns each meta-sink's profiles, with their masses within the sink."""
  meta = meta_game(tables, populations)
  matrix = alpharank.transition_matrix(meta, epsilon=0.0)
  profiles = list(itertools.product(*populations))
  return [
    list(
      zip(
        (profiles[i] for i in sink),
        alpharank.stationary(matrix[np.ix_(sink, sink)]),
      )
    )
    for sink in alpharank.sinks(meta)
  ]


def expand(
  tables: Tables, populations: Populations, oracle: str
) -> Populations:
  """Expand: adds the oracle's answers to each population."""
  overall, sinks = solve(tables, populations), meta_sinks(tables, populations)
  expanded = []
  for player, population in enumerate(populations):
    answers: list[int | None]
    if oracle == "br":
      everything = range(tables[0].shape[player])
      answers = [pbr.best_response(tables, player, overall, everything)]
    else:
      exclude = population if oracle == "novelty_pbr" else ()
      answers = [pbr.pbr(tables, player, sink, exclude) for sink in sinks]
    found = [strategy for strategy in answers if strategy is not None]
    expanded.append(list(dict.fromkeys(population + found)))
  return expanded


def psro(tables: Tables, populations: Populations, oracle: str) -> Populations:
  """Runs with "br", "pbr" or "novelty_pbr" until nothing is new."""
  while (expanded := expand(tables, populations, oracle)) != populations:
    populations = expanded
  return populations
