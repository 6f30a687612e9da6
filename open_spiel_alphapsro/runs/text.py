"""Shows users' text as text."""

from collections.abc import Mapping, Sequence
from typing import Any


def printable(text: str) -> str:
  """Spells out control characters, so that none reaches a terminal."""
  return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
  """Returns right-aligned columns."""
  lines = [[printable(cell) for cell in row] for row in [header, *rows]]
  widths = [max(map(len, column)) for column in zip(*lines)]
  return "\n".join(
    "  ".join(cell.rjust(width) for cell, width in zip(line, widths))
    for line in lines
  )


def records(rows: Sequence[Mapping[str, Any]]) -> str:
  """Returns dicts as a table, with the last one's keys for a header."""
  header = list(rows[-1])
  cells = [[row.get(key, "") for key in header] for row in rows]
  return table(
    header,
    [
      [f"{x:.4f}" if isinstance(x, float) else str(x) for x in row]
      for row in cells
    ],
  )
