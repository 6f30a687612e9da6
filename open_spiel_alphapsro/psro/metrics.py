"""Measures of a PSRO run's progress."""

from typing import Any

from open_spiel_alphapsro.games import arenas
from open_spiel_alphapsro.oracles import base as oracles
from open_spiel_alphapsro.psro import selection


def measure(request: oracles.OracleRequest) -> dict[str, Any]:
  """Returns the measures that apply to a solved meta-game."""
  meta, arena = request.meta, request.meta.arena
  measures: dict[str, Any] = {}
  if isinstance(arena, arenas.ExactArena):
    marginals = selection.seat_marginals(meta, request.meta_strategy)
    measures["nash_conv"] = arena.nash_conv(meta.pools, marginals)
    measures["unique_policies"] = meta.num_unique
  return measures
