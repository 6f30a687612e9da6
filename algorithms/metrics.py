"""α-Conv and PCS-Score (section 4.2)."""

import numpy as np

from algorithms import alpharank
from algorithms import pbr
from algorithms import psro


def alpha_conv(tables: psro.Tables, populations: psro.Populations) -> float:
  """Sums, over the populations, the best PBR-Score less the best member's."""
  weighted = psro.solve(tables, populations)
  total = 0.0
  for player, population in enumerate(populations):
    strategies = range(tables[0].shape[player])
    scores = [pbr.pbr_score(tables, player, s, weighted) for s in strategies]
    total += max(scores) - max(scores[s] for s in population)
  return total


def pcs_score(tables: psro.Tables, populations: psro.Populations) -> float:
  """Returns the share of meta-sink profiles that lie in a sink of the game."""
  shape = tables[0].shape[: len(tables)]
  in_sinks = np.concatenate(alpharank.sinks(tables))
  hits = [
    np.ravel_multi_index(profile, shape) in in_sinks
    for sink in psro.meta_sinks(tables, populations)
    for profile, _ in sink
  ]
  return sum(hits) / len(hits)
