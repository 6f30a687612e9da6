"""Chooses which policies to train next, and against what."""

import numpy as np

from open_spiel_alphapsro.games import arenas
from open_spiel_alphapsro.games import meta_game as meta_game_lib
from open_spiel_alphapsro.oracles import base as oracles
from open_spiel_alphapsro.solvers import base as solvers

SELECTORS = (
  "probabilistic",
  "top_k_probabilities",
  "uniform",
  "exhaustive",
  "rectified",
)

# OpenSpiel's thresholds for a mass that counts as zero.
_SUPPORT = 1e-8
_EMPTY = 1e-12


def seat_marginals(
  meta: meta_game_lib.MetaGame, strategy: solvers.Distribution
) -> list[np.ndarray]:
  """Returns one marginal a player, also where the players share one."""
  if meta.arena.symmetric:
    return [strategy.marginals[0]] * meta.arena.num_players
  return list(strategy.marginals)


def joint(
  meta: meta_game_lib.MetaGame,
  strategy: solvers.Distribution,
  from_marginals: bool = False,
) -> np.ndarray:
  """Returns the [n_1, ..., n_K] distribution that the oracles answer."""
  if from_marginals or len(strategy.marginals) == 1:
    return arenas.product(seat_marginals(meta, strategy))
  return strategy.pi.reshape(meta.shape)


def select(
  selector: str, marginal: np.ndarray, count: int, rng: np.random.Generator
) -> list[int]:
  """Returns the members of one population to train from."""
  size = len(marginal)
  if selector == "exhaustive":
    return list(range(size))
  if selector == "rectified":
    return np.flatnonzero(marginal > _SUPPORT).tolist()
  if selector == "top_k_probabilities":
    return np.argsort(-marginal, kind="stable")[:count].tolist()
  weights = np.ones(size) if selector == "uniform" else marginal
  # An exponential race samples without replacement; the massless come last.
  times = rng.exponential(size=size) / np.maximum(weights, solvers.SELECTABLE)
  return np.argsort(times)[:count].tolist()


def rectify(
  meta: meta_game_lib.MetaGame, weights: np.ndarray, player: int, member: int
) -> np.ndarray:
  """Keeps the profiles in which a member does at least as well as average."""
  payoffs = meta.payoffs.take([member], axis=player + 1)
  rounding = meta.arena.tie_tolerance or 1e-13 * np.abs(payoffs).max(axis=0)
  return restrict(weights, payoffs[player] >= payoffs.mean(axis=0) - rounding)


def restrict(weights: np.ndarray, mask: np.ndarray) -> np.ndarray:
  """Conditions a distribution on a mask, unless that leaves nothing."""
  kept = weights * mask
  return kept / kept.sum() if kept.sum() > _EMPTY else weights


def targets(
  meta: meta_game_lib.MetaGame,
  strategy: solvers.Distribution,
  rng: np.random.Generator,
  *,
  selector: str,
  count: int,
  rectified: bool,
  from_marginals: bool,
) -> list[list[oracles.Target]]:
  """Returns the policies to train, one list a population."""
  weights = joint(meta, strategy, from_marginals)
  return [
    [
      oracles.Target(i, rectify(meta, weights, k, i) if rectified else weights)
      for i in select(selector, strategy.marginals[k], count, rng)
    ]
    for k in range(meta.arena.num_populations)
  ]
