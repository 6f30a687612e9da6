"""The cells of the columns that count, as names, numbers and counts."""

from collections.abc import Iterable, Iterator, Sequence
import itertools

import numpy as np

from open_spiel_alphapsro.games import entries
from open_spiel_alphapsro.readers import advice
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import numbers
from open_spiel_alphapsro.readers.layouts import margins
from open_spiel_alphapsro.readers.roles import direction
from open_spiel_alphapsro.readers.roles import outcomes
from open_spiel_alphapsro.readers.roles import titles

_Columns = Sequence[titles.Column]
_MAX_COUNT = 10**15
# So few lines at a time do not wake the garbage collector.
_BATCH = 128


def _regular(
  rows: Iterable[base.Row], header: list[str], width: int
) -> Iterator[base.Row]:
  """Fills up short rows, and skips comments and a header that is repeated."""
  for line, cells in rows:
    comment = len(cells) != width and cells[0].startswith("#")
    if comment or [c.lower() for c in cells[-len(header) :]] == header:
      continue
    if len(cells) > width:
      raise ValueError(f"Line {line} has {len(cells)} cells, not {width}.")
    yield line, cells + [""] * (width - len(cells))


class Cells:
  """Some columns of every record.

  Attributes:
    lines: Each record's line number.
  """

  def __init__(
    self, rows: Iterable[base.Row], columns: _Columns, used: _Columns
  ) -> None:
    self.lines: list[int] = []
    self._cells: dict[int, list[str]] = {
      part.index: [] for column in used for part in column.members or [column]
    }
    width, header = columns[-1].index + 1, [c.title.lower() for c in columns]
    rows = iter(rows)
    while batch := list(itertools.islice(rows, _BATCH)):
      lines, body = zip(*batch)
      cells = list(zip(*body))
      ragged = len(cells) != width or sum(map(len, body)) != width * len(body)
      if ragged or header[-1] in map(str.lower, set(cells[-1])):
        if not (batch := list(_regular(batch, header, width))):
          continue
        lines, body = zip(*batch)
        cells = list(zip(*body))
      self.lines += lines
      for index, column in self._cells.items():
        column += cells[index]
    if not self.lines:
      raise ValueError("It has a header and no records.")

  def __getitem__(self, column: titles.Column) -> list[str]:
    return self._cells[column.index]

  def skip_unplayed(
    self, results: _Columns, players: _Columns, options: base.Options
  ) -> None:
    """Leaves out the lines without any result, if the user asks for that."""
    if not options.skip_unplayed:
      return
    options.applied("skip_unplayed")
    names = {name for column in players for name in self[column]} - {""}
    played = np.zeros(len(self.lines), bool)
    for column in results or players:
      cells = self[column]
      blank = set(filter(outcomes.is_unplayed, set(cells))) - names
      blank -= {options.draw, *(["x", "X"] if "2" in cells else [])}
      played |= [cell not in blank for cell in cells]
    if not played.any():
      raise ValueError("None of its matches has a result.")
    if skipped := [str(n) for n in itertools.compress(self.lines, ~played)]:
      listed = base.some(skipped, len(skipped))
      options.notes.append(f"Skipped the lines without a result: {listed}.")
      self._keep(played.tolist())

  def drop_total(self, players: _Columns, options: base.Options) -> None:
    """Leaves out a last line with "Total" or "All" in place of the players."""
    names = [self[column][-1] for column in players if self[column][-1]]
    if len(names) == 1 < len(self.lines) and margins.is_total(names[0]):
      margins.note(names, options)
      self._keep([True] * (len(self.lines) - 1))

  def drop_totals(self, names: titles.Column, options: base.Options) -> None:
    totals = list(map(margins.is_total, self[names]))
    if any(totals):
      margins.note(list(itertools.compress(self[names], totals)), options)
      self._keep([not total for total in totals])

  def _keep(self, kept: Sequence[bool]) -> None:
    self.lines = list(itertools.compress(self.lines, kept))
    for cells in self._cells.values():
      cells[:] = itertools.compress(cells, kept)

  def names(self, column: titles.Column, blanks: bool = False) -> list[str]:
    """Returns each line's name. A team's is those of its members, joined."""
    if column.members:
      teams = zip(*(self.names(member, True) for member in column.members))
      names = [titles.AND.join(sorted(filter(None, team))) for team in teams]
    else:
      spelt = {cell: base.name(cell) for cell in set(self[column])}
      names = list(map(spelt.__getitem__, self[column]))
    if not blanks and "" in names:
      raise ValueError(
        f"{self._place(names.index(''))} lacks a name in {column}."
      )
    return names

  def codes(self, columns: _Columns, by_file: bool = False) -> np.ndarray:
    """Numbers the distinct combinations of some columns' cells, and files."""
    parts = [self.names(column, blanks=by_file) for column in columns]
    if by_file and isinstance(self.lines[0], base.Line):
      parts.append([getattr(line, "file", "") for line in self.lines])
    return entries.index(list(map("\0".join, zip(*parts))))[1]

  def _place(self, index: int) -> str:
    return f"Line {self.lines[index % len(self.lines)]}"

  def numbers(
    self, columns: _Columns, options: base.Options, gaps: bool = False
  ) -> np.ndarray:
    """Returns [C, R] numbers. Only with `gaps` may some be NaN."""
    cells = [cell for column in columns for cell in self[column]]
    absent = set() if gaps else set(filter(outcomes.is_unplayed, set(cells)))
    if absent:
      place = self._place(min(map(cells.index, absent)))
      raise advice.Question(f"{place} lacks a payoff.", advice.SKIP)
    values = numbers.parse(cells, self._place, options)
    for i in () if gaps else np.flatnonzero(np.isnan(values))[:1]:
      raise ValueError(f"{self._place(i)} lacks a payoff.")
    return values.reshape(len(columns), len(self.lines))

  def scores(
    self, columns: _Columns, match: np.ndarray | None, options: base.Options
  ) -> np.ndarray:
    """Returns [C, R] scores, places, times or results, with NaN for none.

    Args:
      columns: The columns.
      match: [R] each line's match. Given that, more is better in the answer,
        and a non-finisher has minus infinity in place of infinity.
      options: The decimal mark, and the direction.
    """
    cells = [cell for column in columns for cell in self[column]]
    texts = {c for c in set(cells) if not c.replace(".", "", 1).isdecimal()}
    told = all(c.lower() in outcomes.RESULTS for c in set(cells) if c)
    read = {
      c: outcomes.RESULTS.get(c.lower()) if told else outcomes.standing(c)
      for c in texts
    }
    special = np.array(list(map(read.get, cells)), float)
    plain = np.isnan(special)
    cells = [cell if own else "" for cell, own in zip(cells, plain.tolist())]
    values = np.where(
      plain, numbers.parse(cells, self._place, options), special
    )
    if last := sorted(cell for cell, value in read.items() if value == np.inf):
      options.notes.append(f"{base.quoted(last)} counts as the last place.")
    if match is not None:
      places = direction.are_places(values, np.tile(match, len(columns)))
      lower = direction.is_lower([c.title for c in columns], options, places)
      values = np.where(lower | np.isinf(values), -values, values)
    return values.reshape(-1, len(self.lines))

  def check_draws(
    self, column: titles.Column, lines: np.ndarray, options: base.Options
  ) -> None:
    """Raises unless the marked lines, which name no winner, are draws."""
    options.applied("draw")
    for i in np.flatnonzero(lines).tolist():
      if not outcomes.is_draw(cell := self[column][i], options):
        said = f"{self._place(i)}: the outcome {cell!r:.40} names no player."
        raise advice.Question(said, *outcomes.unknown(cell))

  def counts(self, columns: _Columns, options: base.Options) -> np.ndarray:
    """Returns [C, R] numbers of matches. True counts as one."""
    for column in columns:
      marks = {"true": "1", "yes": "1", "false": "0", "no": "0"}
      self[column][:] = [marks.get(c.lower(), c) for c in self[column]]
    values = self.numbers(columns, options, gaps=True)
    for i in np.flatnonzero(~((values >= 0) & (values <= _MAX_COUNT)))[:1]:
      column = columns[i // len(self.lines)]
      raise advice.Question(
        f"{self._place(i)} lacks a count from 0 to {_MAX_COUNT:g} in {column}.",
        advice.SKIP,
      )
    return values

  def drawn(self, column: titles.Column, options: base.Options) -> np.ndarray:
    """Returns which lines a column marks as draws."""
    options.applied("draw")
    cells = self[column]
    marks = {
      c: outcomes.drawn(column, c, options) for c in dict.fromkeys(cells)
    }
    for cell, mark in marks.items():
      if mark is None:
        raise ValueError(
          f"{self._place(cells.index(cell))}: {cell!r:.40} does not say if it "
          "was a draw."
        )
    return np.array([marks[cell] for cell in cells], bool)
