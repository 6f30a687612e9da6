"""The ratings' part of a report: its columns, and their legend."""

from collections.abc import Sequence

import numpy as np

from open_spiel_alphapsro.estimates import disagreement
from open_spiel_alphapsro.estimates import ratings as ratings_lib
from open_spiel_alphapsro.games import entries as entries_lib

_SIDES = {"home": "The home side", "white": "White"}


def _span(low: float, high: float) -> str:
  return f"{round(low)} to {round(high)}"


def fields(
  board: ratings_lib.Ratings, ids: np.ndarray
) -> dict[str, Sequence[object]]:
  """Returns some entrants' columns, for a program."""
  columns = {
    "rating": board.ratings,
    "rating_low": board.rating_interval[:, 0],
    "rating_high": board.rating_interval[:, 1],
    "rank_low": board.rank_interval[:, 0],
    "rank_high": board.rank_interval[:, 1],
    "wins": board.wins,
    "draws": board.draws,
    "losses": board.losses,
    "provisional": board.provisional.astype(int),
  }
  return {title: values[ids].tolist() for title, values in columns.items()}


def cells(board: ratings_lib.Ratings, ids: np.ndarray) -> dict[str, list[str]]:
  """Returns some entrants' columns, for a person."""
  marks = np.where(
    board.provisional, "*", " " * int(board.provisional[ids].any())
  )
  records = np.transpose([board.wins, board.draws, board.losses])
  return {
    "rating": [f"{round(board.ratings[i])}{marks[i]}" for i in ids],
    "95% interval": [_span(*row) for row in board.rating_interval[ids]],
    "rank interval": [
      str(best) if best == worst else _span(best, worst)
      for best, worst in board.rank_interval[ids]
    ],
    "W-D-L": [disagreement.as_record(*row) for row in records[ids]],
  }


def legend(
  board: ratings_lib.Ratings,
  ids: np.ndarray,
  entries: entries_lib.Entries | None,
  estimated: bool,
) -> list[str]:
  """Returns the lines that explain the cells.

  Args:
    board: The ratings.
    ids: The entrants that are shown.
    entries: The matches, if they are known in their long form.
    estimated: Whether the masses are averaged over the plausible payoffs.
  """
  lines = [
    f"Ratings are on the Elo scale, with a mean of {ratings_lib.MEAN}. "
    "The rank interval is by rating, at 95%."
  ]
  if entries and ratings_lib.has_scores(entries):
    lines.append("Ratings and W-D-L count who scored more, not by how much.")
  if entries and entries.has_teams:
    lines.append("A team is as strong as the sum of its members' ratings.")
  if entries and entries.side.max() > 1:
    lines.append("W-D-L counts first places alone, shared, and all others.")
  if board.provisional[ids].any():
    lines.append(
      f"* Provisional: fewer than {ratings_lib.PROVISIONAL} matches."
    )
  if board.advantage is not None and board.advantage_interval is not None:
    side = _SIDES.get(entries.first_side if entries else "", "The first side")
    lines += [
      f"{side} has an advantage of {round(board.advantage)} rating points "
      f"(95% interval {_span(*board.advantage_interval)}).",
      "The ratings are for neutral ground"
      + ("." if estimated else "; the masses take the results as they stand."),
    ]
  return lines
