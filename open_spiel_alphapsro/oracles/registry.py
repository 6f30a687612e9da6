"""The oracles by name."""

import functools
from typing import Any

from open_spiel_alphapsro import checks
from open_spiel_alphapsro.games import arenas
from open_spiel_alphapsro.oracles import base
from open_spiel_alphapsro.oracles import best_response
from open_spiel_alphapsro.oracles import open_spiel_oracles
from open_spiel_alphapsro.oracles import pbr

ORACLES: dict[str, base.Oracle] = {
  "br": best_response.oracle,
  "pbr": pbr.oracle,
  "novelty_pbr": functools.partial(pbr.oracle, novelty_bound=True),
}


def is_pbr(oracle: Any) -> bool:
  return isinstance(oracle, str) and oracle.endswith("pbr")


def get(oracle: Any, arena: arenas.Arena) -> base.Oracle:
  """Returns the oracle that a name or a callable stands for."""
  if open_spiel_oracles.is_open_spiel_oracle(oracle):
    return open_spiel_oracles.adapt(oracle, arena)
  if callable(oracle):
    return oracle
  name = checks.choice("oracle", oracle, ORACLES)
  arenas.require_exact(arena, f"The {name} oracle")
  if is_pbr(name):
    pbr.check(arena)
  return ORACLES[name]
