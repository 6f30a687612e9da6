"""Reads a square table of payoffs, with or without names."""

from collections.abc import Sequence
import re

import numpy as np

from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import gaps
from open_spiel_alphapsro.readers import numbers
from open_spiel_alphapsro.readers.layouts import crosstable
from open_spiel_alphapsro.readers.layouts import margins
from open_spiel_alphapsro.readers.roles import direction
from open_spiel_alphapsro.readers.roles import titles

_MAX_TITLES = 30
_SUMMARIES = re.compile(
  r"(?i)^[#%]?$|\b(all|overall|totals?|sum|mean|median|avg|average|rank|place"
  r"|elo|rating|id|index|points|pts|score|sb|games|matches|wins|rate|share)\b"
)

# The header's position, its cells, the column of the names, and each row's own.
_Places = tuple[int, list[str], int, list[int]]


def is_data(cells: Sequence[str]) -> bool:
  """Whether a row is numbers, after a name perhaps."""
  values = cells[1:12]
  known = sum(map(numbers.is_value, values))
  return known > len(values) / 2 and any(map(numbers.is_number, cells[:12]))


def _cell(cells: Sequence[str], index: int) -> str:
  return cells[index] if index < len(cells) else ""


def _is_entry(cell: str) -> bool:
  return numbers.is_value(cell) or bool(crosstable.SELF.fullmatch(cell))


def _matched(header: list[str], body: list[list[str]], side: int) -> list[int]:
  """Returns each row's column, by its name in any case, or by its rank."""
  names = [base.name(_cell(cells, side)) for cells in body]
  for key in (str, str.casefold):
    known = {key(base.name(t)): i for i, t in enumerate(header) if i != side}
    columns = [known.get(key(name), side) for name in names]
    if all(names) and len({side, *columns}) > len(body):
      break
  else:
    columns = [known.get(str(k + 1), side) for k in range(len(body))]
    diagonal = map(crosstable.SELF.fullmatch, map(_cell, body, columns))
    if min(columns) <= side or not all(diagonal):
      return []
    texts = {name for name in names if not _is_entry(name)}
    ranks = sum(map(_is_entry, header[side + 1 :]))
    return columns if ranks == len(texts) == len(body) > 1 else []
  entries = [cells[i] for cells in body[:12] for i in columns if i < len(cells)]
  if entries and not any(map(_is_entry, entries)):
    return []  # The last lines of a log.
  if side or len(header) > len(body) + 1:
    numeric = any(map(numbers.is_number, header))
    return [] if numeric or len(body) < 2 or not entries else columns
  # A symmetric table without names also repeats its first row down the side.
  bare = any("." in name for name in names if numbers.is_number(name))
  bare = bare and all(map(numbers.is_blank, (header[0], _cell(body[0], 1))))
  return [] if bare or numbers.is_number(header[0]) else columns


def _by_name(rows: Sequence[base.Row]) -> _Places | None:
  """Finds a header that names or numbers every row, among other columns."""
  for top, (_, header) in enumerate(rows[: min(_MAX_TITLES, len(rows) - 1)]):
    body = [cells for _, cells in rows[top + 1 :]]
    if len(header) < len(body):
      continue
    width = max(map(len, body))
    if isinstance(header, base.Words) and len(header) > width == len(body) + 1:
      header = [" ".join(header[: -len(body)]), *header[-len(body) :]]
    sides = [*range(min(len(header), 5)), len(header) - 1]
    sides.sort(key=lambda i: titles.AGENT.isdisjoint(titles.words(header[i])))
    tried = [(header, side) for side in sides]
    if width > len(header):  # A blank title at either end leaves no trace.
      tried.append(([*header, ""], len(header)))
    if len(header) == len(body) and (width > len(body) or not is_data(header)):
      tried.append((["", *header], 0))
    for titled, side in tried:
      if columns := _matched(titled, body, side):
        return top, titled, side, columns
    if all(map(numbers.is_value, header)):
      break
  return None


def _start(rows: Sequence[base.Row]) -> tuple[int, bool]:
  """Returns where numbers start, and whether under "0, 1, 2" or "1, 2, 3"."""
  lone = (["0"], ["1"]) if len(rows) == 2 else ()
  data = (i for i, (_, c) in enumerate(rows) if is_data(c) or c in lone)
  i = next(data, len(rows))
  counts = [list(map(str, range(k, k + len(rows) - i - 1))) for k in (0, 1)]
  counted = i < len(rows) and rows[i][1] in counts
  return i + counted, counted


def _as_square(
  rows: Sequence[base.Row], options: base.Options
) -> Sequence[base.Row]:
  """Drops totals, and completes a crosstab of winners and losers with zeros."""
  rows = margins.without_lone_totals(rows, options)
  (line, header), body = rows[0], rows[1:]
  corner = titles.Column(0, header[0]).words
  names = [cells[0] for _, cells in body]
  counts = (c[1:] for _, c in body if len(c) == len(header))
  if (
    corner - {"name"} not in ({"winner"}, {"loser"})
    or set(names) == set(header[1:])
    or not set(names) & set(header[1:])
    or sum(all(map(str.isdecimal, c)) for c in counts) < len(body)
    or len(set(names)) < len(names)
  ):
    return rows
  everyone = sorted(dict.fromkeys(names + header[1:]), key=margins.is_total)
  base.check_size([len(everyone)])
  given = {cells[0]: (n, dict(zip(header, cells))) for n, cells in body}
  filled = [(name, *given.get(name, (line, {}))) for name in everyone]
  return [
    (line, [header[0], *everyone]),
    *((n, [a, *(row.get(b, "0") for b in everyone)]) for a, n, row in filled),
  ]


def is_crossed(rows: Sequence[base.Row]) -> bool:
  """Whether the names of the columns are those of the rows."""
  rows = _as_square(rows, base.Options())
  return bool(_by_name(rows) or _start(rows)[1])


def fits(rows: Sequence[base.Row]) -> bool:
  """Whether rows that are not crossed are about as wide as they are many."""
  body = rows[_start(rows)[0] :]
  width = max((len(cells) for _, cells in body), default=0)
  data = sum(is_data(cells) for _, cells in body)
  paired = not any(numbers.is_value(cells[1]) for _, cells in body if cells[1:])
  if paired and width > 1:  # Two columns of names.
    return False
  return data > len(body) / 2 and (
    width in (len(body), len(body) + 1) or width > 8
  )


def _distinct(names: Sequence[str], lines: Sequence[int], what: str) -> None:
  seen = {""}
  for name, line in zip(names, lines):
    if name in seen:
      cause = f"{name!r:.60} stands twice" if name else "a name is blank"
      raise ValueError(f"Line {line}: among the {what}, {cause}.")
    seen.add(name)


def _by_position(rows: Sequence[base.Row]) -> tuple[_Places, list[base.Row]]:
  """Gives a table the names that it lacks, above or beside it."""
  start, headed = _start(rows)
  body, size = rows[start:], len(rows) - start
  line, header = rows[start - 1]
  headed |= start > 0 and 1 < size <= len(header) <= size + 1
  if not body or (size == 1 and start > headed):
    raise ValueError("It holds no table, with rows of numbers.")
  named = sum(not numbers.is_value(cells[0]) for _, cells in body) > size / 2
  named |= headed and max(len(cells) for _, cells in body) == size + 1
  header = header if headed else base.numbered([size])[0]
  across = list(map(base.name, header[-size:]))
  down = [base.name(cells[0]) for _, cells in body] if named else across
  _distinct(across, [line] * size, "columns")
  if headed and named:
    _distinct(down, [n for n, _ in body], "rows")
    strays = base.quoted([name for name in down if name not in across])
    raise ValueError(
      f"Line {line} has no column for {strays}, and there is no row for "
      f"{base.quoted(sorted(set(across) - set(down)))}."
    )
  table = [(n, [a, *cells[named:]]) for a, (n, cells) in zip(down, body)]
  if len(table[-1][1]) == size and not isinstance(body[0][1], base.Words):
    table[-1][1].append("")  # A blank diagonal leaves the last row short.
  header = [header[0] * (len(header) > size), *down]
  return (start - headed, header, 0, list(range(1, size + 1))), table


def _entries(
  rows: Sequence[base.Row], options: base.Options
) -> tuple[int, str, list[base.Row]]:
  """Returns the number of titles, the corner, and each row's name and cells."""
  found = _by_name(rows)
  places, body = (found, rows[found[0] + 1 :]) if found else _by_position(rows)
  top, header, side, columns = places
  spaced, size = isinstance(body[0][1], base.Words), len(body)
  # Between spaces, a blank diagonal is one cell fewer in each row.
  if spaced and {len(cells) + 1 for _, cells in body} == {len(header)}:
    body = [(n, [*c[:i], "", *c[i:]]) for (n, c), i in zip(body, columns)]
  table = []
  for (line, cells), own in zip(body, columns):
    lacking = len(header) - len(cells)
    if lacking < 0 or (lacking and (spaced or not found)):
      raise ValueError(
        f"Line {line} has {size - lacking} numbers, but a square table of "
        f"{size} rows needs {size}."
      )
    cells = cells + [""] * lacking
    cells[own] = "" if crosstable.SELF.fullmatch(cells[own]) else cells[own]
    table.append((line, [cells[side], *map(cells.__getitem__, columns)]))
  for i in sorted(set(range(len(header))) - {side, *columns}):
    known = header[columns[0]].isdecimal() or _SUMMARIES.search(header[i])
    if not known and any(numbers.is_number(_cell(c, i)) for _, c in body):
      line = rows[top][0]
      raise ValueError(f"Line {line}: there is no row for {header[i]!r:.60}.")
    options.notes.append(f"Ignored the column {header[i]!r:.60}.")
  return top, header[side], table


def _is_transposed(
  corner: str, across: str | None, options: base.Options
) -> bool:
  """Whether the entries are the columns' payoffs, by the axes' titles."""
  options.applied("transpose")
  if options.transpose is not None:
    return options.transpose
  down, *rest = re.split(r"\s*[\\/]\s*", corner, maxsplit=1)
  across = across or "".join(rest)
  passive = titles.OPPONENT - {"vs", "versus"} | {"loser"}
  words = set(titles.words(down)) - titles.AGENT - {"id"}
  if not words or not words <= passive or set(titles.words(across)) & passive:
    return False
  if not across and "loser" not in words:
    raise ValueError(
      f"Its corner says {corner!r:.60}. Give --transpose if the rows are the "
      "opponents, so that the numbers are the columns' payoffs, or "
      "--notranspose if they are the rows'."
    )
  options.notes.append(
    f"The rows are titled {down!r:.60}, so the numbers are the columns' "
    "payoffs; --notranspose changes that."
  )
  return True


def read(
  rows: Sequence[base.Row], across: str | None, options: base.Options
) -> results_lib.Results:
  """Returns the game of a table. `across` is the title of the columns' axis."""
  rows = _as_square(rows, options)
  top, corner, body = _entries(rows, options)
  size, names = len(body), [base.name(cells[0]) for _, cells in body]
  base.check_size([size])
  _distinct(names, [line for line, _ in body], "rows")

  def locate(index: int) -> str:
    return f"Line {body[index // size][0]}"

  flat = [cell for _, cells in body for cell in cells[1:]]
  flat, games = crosstable.as_numbers(flat, size, locate)
  if games:
    options.notes.append("The games in each cell, as in '1 0', are averaged.")
  table = numbers.parse(flat, locate, options).reshape(size, size)
  percent = any(cell.endswith("%") for cell in flat[: 2 * size])
  rates = games or bool(percent and np.nanmin(table) >= 0)
  table, names = margins.without_totals(table, names, options)
  options.note_titles(rows[:top])
  # pandas puts the measure's name above the columns' names.
  measures = [corner] if corner and not re.search(r"[\\/]", corner) else []
  for _, cells in rows[:top]:
    if not cells[0] and len(set(cells) - {""}) == 1:
      measures = [max(cells)]
    else:
      direction.check_caption(" ".join(cells), options)
  if direction.is_lower(measures, options):
    named = any(titles.Column(0, title).is_rate for title in measures)
    table = direction.reverse(table, rates or named)
  transposed = _is_transposed(corner, across, options)
  if transposed:
    table = np.ascontiguousarray(table.T)
  a, b = ("column", "row") if transposed else ("row", "column")
  options.reading = f"a square table of the {a}'s payoff against the {b}"
  return gaps.close([table], [names], options, 1.0 if rates else None)
