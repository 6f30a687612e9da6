"""The small games of Muller et al. 2020."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from open_spiel_alphapsro import checks


class NamedGame(NamedTuple):
  """Payoff tables, and one list of strategy names a population."""

  payoff_tables: list[np.ndarray]
  labels: list[list[str]]


def _table_2(phi: float, epsilon: float) -> NamedGame:
  wins = np.zeros((5, 5))
  wins[1, 0] = wins[0, 3] = wins[3, 2] = phi
  wins[0, 2] = wins[1, 3] = 1
  wins[2, 1] = phi**2
  wins[4, :4] = epsilon
  return NamedGame([wins - wins.T], [list("ABCDX")])


_GAMES: dict[str, Callable[[float, float], NamedGame]] = {
  "table_2": _table_2,
}


def paper_game(
  name: str, *, phi: float = 10.0, epsilon: float = 0.01
) -> NamedGame:
  """Returns one of the paper's games.

  Args:
    name: "table_2".
    phi: The paper's large payoff φ.
    epsilon: The paper's small payoff ε.
  """
  build = _GAMES[checks.choice("game", name, _GAMES)]
  return build(
    checks.number("phi", phi, 0, 1e70),
    checks.number("epsilon", epsilon, 0, 1e70),
  )
