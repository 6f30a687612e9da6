"""Drops the rows and columns that only sum up a table."""

from collections.abc import Sequence
import re

import numpy as np

from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import numbers

_TOTAL = re.compile(r"(?i)all|(grand )?totals?|sum|overall|margin")
_MEAN = re.compile(r"(?i)mean|avg\.?|average|median")


def is_total(name: str) -> bool:
  return bool(_TOTAL.fullmatch(name) or _MEAN.fullmatch(name))


def note(names: Sequence[str], options: base.Options) -> None:
  options.notes.append(f"Dropped {base.quoted(names)}, which sums up the rest.")


def without_lone_totals(
  rows: Sequence[base.Row], options: base.Options
) -> Sequence[base.Row]:
  """Drops rows such as "Total", unless a column has that name too."""
  above = {cell.casefold() for _, cells in rows[:12] for cell in cells[1:]}
  lone = {
    i: cells[0]
    for i, (_, cells) in enumerate(rows[1:], 1)
    if is_total(cells[0]) and cells[0].casefold() not in above
    if any(map(numbers.is_number, cells)) or i == len(rows) - 1
  }
  headed = any(cells[0].casefold() in above for _, cells in rows[1:])
  if not (lone and headed and len(rows) > len(lone) + 2):
    return rows
  note(list(lone.values()), options)
  return [row for i, row in enumerate(rows) if i not in lone]


def _sums_up(table: np.ndarray, name: str) -> bool:
  """Whether the last column could be the others' sum or mean."""
  body, last = np.ma.masked_invalid(table[:-1, :-1]), table[:-1, -1]
  slack = 0.011 * np.abs(last) + 0.0051
  if _TOTAL.fullmatch(name):  # Means of groups may be weighted.
    within = (body.min(axis=1) - slack <= last) & (
      last <= body.max(axis=1) + slack
    )
    if within.filled(True).all():
      return True
  others = np.ma.masked_where(np.eye(len(body), dtype=bool), body)
  return any(
    (abs(summary(part, axis=1) - last) <= slack).filled(True).all()
    for part in (body, others)
    for summary in (np.ma.sum, np.ma.mean, np.ma.median)
  )


def without_totals(
  table: np.ndarray, names: list[str], options: base.Options
) -> tuple[np.ndarray, list[str]]:
  """Drops a row and column such as "All", if their numbers are totals."""
  for i in reversed(range(len(names))):
    if len(names) > 2 and is_total(names[i]):
      rest = [k for k in range(len(names)) if k != i]
      moved = table[np.ix_([*rest, i], [*rest, i])]
      if _sums_up(moved, names[i]) and _sums_up(moved.T, names[i]):
        note([names[i]], options)
        table, names = moved[:-1, :-1].copy(), [names[k] for k in rest]
      else:
        options.notes.append(
          f"{names[i]!r} is ranked, since its numbers do not sum up the rest."
        )
  return table, names
