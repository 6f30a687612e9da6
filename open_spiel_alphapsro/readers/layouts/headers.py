"""Finds the header among the first rows, and the columns beneath it."""

import collections
from collections.abc import Sequence
import itertools
import re

from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import numbers
from open_spiel_alphapsro.readers.roles import columns as columns_lib
from open_spiel_alphapsro.readers.roles import titles

TITLE_ROWS = 12
_MAX_COLUMNS = 2000

_Located = tuple[int, Sequence[titles.Column]]


def trimmed(cells: list[str]) -> list[str]:
  """Returns the cells without their empty tail."""
  return cells[: max((i + 1 for i, c in enumerate(cells) if c), default=0)]


def join(head: list[base.Row]) -> tuple[list[base.Row], str | None]:
  """Joins the two header rows that pandas writes if the index has a name.

  Args:
    head: The first rows.

  Returns:
    The rows, and the name that pandas gave the columns' axis, if it gave one.
  """
  for i in range(min(TITLE_ROWS, len(head) - 2)):
    (line, upper), (_, lower), (_, below) = head[i : i + 3]
    lower, width = trimmed(lower), len(upper)
    if any(map(numbers.is_value, lower)) or len(lower) >= width:
      continue
    # A triangle's first row may be empty, but then a column has its name.
    names = {base.name(cell).casefold() for cell in upper[1:]}
    is_name = base.name(lower[0]).casefold() in names or lower[0] == upper[0]
    valued = any(map(numbers.is_number, below[1:])) or below[0] in upper[1:]
    if len(lower) == 1 and width > 2 and valued and not is_name:
      if any(map(numbers.is_number, upper[1:])) and below[0] not in upper[1:]:
        continue
      cornered = not isinstance(upper, base.Words) or width >= len(below)
      joined = type(upper)([*lower, *upper[cornered:]])
      return [*head[:i], (line, joined), *head[i + 2 :]], upper[0] * cornered
    if len(lower) > 1 and not any(upper[: len(lower)]):
      return [
        *head[:i],
        (line, lower + upper[len(lower) :]),
        *head[i + 2 :],
      ], None
  return head, None


def _usual_width(rows: Sequence[base.Row]) -> int:
  widths = collections.Counter(len(cells) for _, cells in reversed(rows))
  return widths.most_common(1)[0][0] if rows else 0


def columns(header: list[str], body: Sequence[base.Row]) -> list[titles.Column]:
  """Returns the columns under a header, which is empty if there is none."""
  usual = _usual_width(body)
  if header[:1] == ["#"] and len(header) > usual:
    header = header[1:]
  indexed = len({cells[0] for _, cells in body}) == len(body)
  if isinstance(header, base.Words) and len(header) == usual - 1 and indexed:
    header = ["", *header]  # Spaces hide the index's blank title.
  width = max(usual, len(header))
  sample = [
    cells + [""] * (width - len(cells))
    for _, cells in body
    if cells != header
    and len(cells) <= width
    and (len(cells) == width or (header and not cells[0].startswith("#")))
  ]
  cells = zip(*sample) if sample else [()] * width
  names = itertools.chain(header, itertools.repeat(""))
  return list(map(titles.Column, range(width), names, cells))


def titled(head: Sequence[base.Row]) -> int:
  """Returns where records start, if a header's titles explain them; else 0."""
  for i, (_, cells) in enumerate(head[:TITLE_ROWS]):
    if len(cells) > _MAX_COLUMNS or any(map(numbers.is_number, cells)):
      continue
    if not any(titles.Column(0, cell).kind for cell in cells):
      continue
    below = columns(cells, head[i + 1 :])
    roles = columns_lib.by_titles(columns_lib.without_index(below))
    # A title is not also a strategy's name further down.
    if roles and not any(
      not a.title or a.title in b.sample
      for a in roles.players
      for b in roles.players
    ):
      return i + 1
  return 0


def _named(head: Sequence[base.Row], keys: Sequence[base.Key]) -> int:
  """Returns the row after a header with a title that the user gave, or 0."""
  given = [str(key).lower() for key in keys]
  wanted = {*given, *(part for key in given for part in re.split("[,+]", key))}
  for i, (_, cells) in enumerate(head[:TITLE_ROWS]):
    if any(c and c.lower() in wanted and not c.isdecimal() for c in cells):
      return i + 1
  return 0


def locate(head: Sequence[base.Row], keys: Sequence[base.Key]) -> _Located:
  """Returns where records start, and their columns."""
  if start := _named(head, keys) or titled(head):
    return start, columns(head[start - 1][1], head[start:])
  width = _usual_width(head)
  start = next(i for i, (_, cells) in enumerate(head) if len(cells) == width)
  first = head[start][1]
  below = columns(
    [], [row for row in head[start + 1 :] if len(row[1]) == width]
  )
  seen = {cell for c in below if not c.numeric for cell in c.sample}
  headed = bool(below) and not set(first) & seen
  if any(column.numeric for column in below):
    # pandas titles the values of an unnamed series 0.
    stacked = headed and first[-1] == "0" and len(below[0].sample) > 2
    stacked = stacked and len(seen) <= len(below[0].sample) and bool(seen)
    headed = not any(map(numbers.is_number, first[: width - stacked])) and (
      not all(numbers.is_blank(first[c.index]) for c in below if c.numeric)
    )
  else:
    kinds = [titles.Column(0, cell).kind for cell in set(first) - seen]
    headed = (headed or "winner" in kinds) and len(set(first)) == width
  body = head[start + headed :]
  if keys and not headed:  # The named columns may lie past a short line.
    body = [
      (n, c + [""] * (max(len(c) for _, c in body) - len(c))) for n, c in body
    ]
  return start + headed, columns(first if headed else [], body)


def above_scores(
  head: Sequence[base.Row], keys: Sequence[base.Key]
) -> _Located:
  """Returns where numbers start, and the columns under the row above."""
  starts = (
    i
    for i, (_, cells) in enumerate(head[:TITLE_ROWS])
    if i and any(map(numbers.is_number, cells[1:])) and cells[0][:1] != "#"
  )
  if start := 0 if keys else next(starts, 0):
    cells = enumerate(head[start][1])
    scored = [i for i, cell in cells if i and numbers.is_number(cell)]
    for _, above in head[start - 1 : 0 : -1]:  # First lines may lack scores.
      if not all(numbers.is_blank(above[i]) for i in scored if i < len(above)):
        break
      start -= 1
    found: Sequence[titles.Column] = columns(head[start - 1][1], head[start:])
  else:
    start, found = locate(head, keys)
  return start, found if keys else columns_lib.without_index(found)
