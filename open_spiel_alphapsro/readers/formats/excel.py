"""Reads a sheet of an Excel or OpenDocument workbook, through calamine."""

from collections.abc import Sequence
import functools
import re
import zipfile

from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import sources
from open_spiel_alphapsro.readers.formats import typed
from open_spiel_alphapsro.readers.layouts import choice
from open_spiel_alphapsro.readers.layouts import headers

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_CELL = re.compile(rb"""\br=["']([A-Z]{1,3})(\d{1,9})["']""")


def recognises(source: sources.Source) -> bool:
  return source.start.startswith(_OLD_WORKBOOK) or any(
    name.startswith("xl/") or name == "content.xml" for name in source.members
  )


def _check_size(source: sources.Source) -> None:
  """Raises before calamine makes room for every cell up to the farthest."""
  sources.check_bytes(source.size)
  if not source.members:
    return
  with zipfile.ZipFile(source.rewound()) as archive:
    sources.check_bytes(sum(part.file_size for part in archive.infolist()))
    for name in source.members:
      rows, letters = 0, {b"A"}
      for cell in _CELL.finditer(
        sources.bounded(archive.open(name)).getvalue()
      ):
        rows = max(rows, int(cell[2]))
        letters.add(cell[1])
      last = max(letters, key=lambda column: (len(column), column))
      base.check_cells(
        rows * functools.reduce(lambda n, c: 26 * n + c - 64, last, 0)
      )


def _chosen(names: Sequence[str], given: str | int) -> str:
  if given in names:
    return str(given)
  if str(given) in map(str, range(1, len(names) + 1)):
    return names[int(given) - 1]
  raise ValueError(f"There is no sheet {given!r}. It has {base.quoted(names)}.")


def read(source: sources.Source, options: base.Options) -> results_lib.Results:
  calamine = base.library("python_calamine", "a workbook")
  with sources.damage("Excel"):
    _check_size(source)
    book = calamine.CalamineWorkbook.from_filelike(source.rewound())
  options.applied("sheet")
  names = book.sheet_names
  wanted = names if options.sheet is None else [_chosen(names, options.sheet)]
  with sources.damage("Excel"):
    sheets = map(book.get_sheet_by_name, wanted)
    sheet = next((sheet for sheet in sheets if sheet.height), None)
    values = sheet.to_python(skip_empty_area=False) if sheet else []
  if sheet is None:
    raise ValueError("It is empty.")
  if len(wanted) > 1:
    options.notes.append(
      f"Of the sheets {base.quoted(names)}, {sheet.name!r} was read; --sheet "
      "names another."
    )
  # A name that is merged over several rows belongs to each.
  for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
    for row in values[top + 1 : bottom + 1]:
      row[left : left + 1] = values[top][left : left + 1]
  rows = (list(map(typed.cell, row)) for row in values)
  return choice.read(enumerate(map(headers.trimmed, rows), 1), options)
