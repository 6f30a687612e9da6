"""Shows users' text as text."""

from collections.abc import Sequence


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
