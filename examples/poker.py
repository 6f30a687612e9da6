"""One PSRO run, as the meta-solver experiments use it."""

import functools
from typing import Any

from examples import common
import open_spiel_alphapsro as ap


@functools.lru_cache(maxsize=1)
def _prepared(
  game: str, players: int, sims_per_entry: int | None
) -> ap.PreparedGame:
  return ap.prepare(
    common.load_game(game, players), sims_per_entry=sims_per_entry
  )


def train(
  game: str,
  players: int,
  solver: str,
  pool_length: int,
  sims_per_entry: int | None,
  seed: int,
) -> list[dict[str, Any]]:
  """Returns the history of PSRO(solver, BR), without the times."""
  history = ap.run_psro(
    _prepared(game, players, sims_per_entry),
    solver,
    "br",
    seed=seed,
    max_pool_length=pool_length,
  ).history
  return common.without_times(history)
