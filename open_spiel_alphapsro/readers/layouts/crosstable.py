"""Reads the cells of a chess crosstable: "½", "2½", or games as in "1 0"."""

from collections.abc import Callable
import re

from open_spiel_alphapsro.readers import numbers

# What a program prints where a player would meet itself.
SELF = re.compile(r"[^\w+=]*+|[xX ]++")
GAMES = re.compile(r"[01½=+*. -]++")
_NO_NUMBER = re.compile(r"0[01½=].*|.*[½=][01½=].*|\S( \S)++|[+=]")
_POINTS = {"1": 1, "+": 1, "½": 0.5, "=": 0.5, "0": 0, "-": 0}


def _mean(cell: str) -> float | None:
  games = [_POINTS[mark] for mark in cell if mark in _POINTS]
  return sum(games) / len(games) if games and cell != "-" else None


def as_numbers(
  cells: list[str], size: int, locate: Callable[[int], str]
) -> tuple[list[str], bool]:
  """Returns a table's cells, and whether they became means of their games."""
  distinct = set(cells) - {""}
  if all(map(GAMES.fullmatch, distinct)) and any(
    map(_NO_NUMBER.fullmatch, distinct)
  ):
    means = list(map(_mean, cells))
    for i, mean in enumerate(means):
      other = means[k := i % size * size + i // size]
      if mean is not None and other is not None and mean + other > 1 + 1e-9:
        raise ValueError(
          f"{locate(i)}: {cells[i]!r:.40} looks like games, but does not fit "
          f"the opponent's {cells[k]!r:.40}. Give each cell one plain number."
        )
    return [numbers.Typed("" if x is None else x) for x in means], True
  halves = {
    cell: numbers.Typed(f"{cell[:-1].strip()}.5")
    for cell in distinct
    if cell[-1] == "½" and re.fullmatch(r"[0-9]* ?", cell[:-1])
  }
  return [halves.get(cell, cell) for cell in cells] if halves else cells, False
