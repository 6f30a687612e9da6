"""Reads a sheet of an Excel or OpenDocument workbook, through calamine."""

from collections.abc import Sequence

from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import numbers
from open_spiel_alphapsro.readers import sources
from open_spiel_alphapsro.readers.formats import typed
from open_spiel_alphapsro.readers.formats import workbooks
from open_spiel_alphapsro.readers.layouts import choice
from open_spiel_alphapsro.readers.layouts import headers


def recognises(source: sources.Source) -> bool:
  return source.start.startswith(b"\xd0\xcf\x11\xe0") or any(
    name.startswith("xl/") or name == "content.xml" for name in source.members
  )


def _remark(rows: Sequence[list[str]]) -> str:
  """Names the cells whose formulas have no value."""
  faults = [
    f"{'never computed' if cell == workbooks.UNSET else cell} in line {line}"
    for line, cells in enumerate(rows, 1)
    for cell in cells
    if cell[:1] == "#" and numbers.is_blank(cell)
  ]
  return bool(faults) * (
    f"Some formulas have no value: {base.some(faults, len(faults))}. Compute "
    "or mend them in a spreadsheet program, and save."
  )


def read(source: sources.Source, options: base.Options) -> results_lib.Results:
  calamine = base.library("python_calamine", "a workbook")
  sources.check_bytes(source.size)
  with sources.damage("Excel"):
    file, merges = (
      workbooks.prepared(source) if source.members else (source.file, [])
    )
    file.seek(0)
    book = calamine.CalamineWorkbook.from_filelike(file)
  options.applied("sheet")
  names, shown = book.sheet_names, calamine.SheetVisibleEnum.Visible
  wanted = [s.name for s in book.sheets_metadata if s.visible == shown] or names
  if options.sheet is not None:
    keys = {str(i): n for i, n in enumerate(names, 1)} | dict(zip(names, names))
    if (name := keys.get(str(options.sheet))) is None:
      raise ValueError(
        f"There is no sheet {options.sheet!r}. It has {base.quoted(names)}."
      )
    wanted = [name]
  with sources.damage("Excel"):
    sheet = next(
      (s for s in map(book.get_sheet_by_name, wanted) if s.height), None
    )
    values = sheet.to_python(skip_empty_area=False) if sheet else []
  if sheet is None:
    raise ValueError("It is empty, apart from any hidden sheets.")
  if len(names) > 1 and options.sheet is None:
    options.notes.append(
      f"Of the sheets {base.quoted(names)}, {sheet.name!r} was read; --sheet "
      "names another."
    )
  # A name that is merged over several rows belongs to each.
  ranges = dict(zip(names, merges)).get(sheet.name) or sheet.merged_cell_ranges
  for (top, left), (bottom, _) in ranges or ():
    for row in values[top + 1 : bottom + 1]:
      if merges and row[left : left + 1] != [""]:
        break  # pandas overstates its spans in OpenDocument.
      row[left : left + 1] = values[top][left : left + 1]
  rows = [headers.trimmed(list(map(typed.cell, row))) for row in values]
  if remark := _remark(rows):
    options.notes.append(remark)
  filled = (
    (n, r) for n, r in enumerate(rows, 1) if set(r) - {"", workbooks.UNSET}
  )
  with sources.explaining(remark):
    return choice.read(filled, options)
