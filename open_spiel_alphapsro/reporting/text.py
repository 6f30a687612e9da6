"""Shows users' text as text."""

from collections.abc import Collection, Mapping, Sequence
import html
import re
import sys
from typing import Any
import unicodedata

# What is markup anywhere, in a link or an emoji, and at the start of a line.
_MARKUP = re.compile(
  r"[][\\`*_|~$#@]|:(?=\S)|(?<=www)\.|^[-+](?![-\w])", re.IGNORECASE
)
_NUMBERED = re.compile(r"^(\d+)([.)] )")


def printable(text: str) -> str:
  """Spells out control characters, so that none reaches a terminal."""
  return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(message: str) -> None:
  """Writes one line of the command's to stderr."""
  print(f"alphapsro: {printable(message)}", file=sys.stderr)


def spreadsheet_cell(text: str) -> str:
  """Returns text that a spreadsheet will not run as a formula."""
  text = printable(text)
  return "'" + text if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text


def markdown(text: str) -> str:
  """Returns text in which Markdown finds no markup, link, formula or HTML."""
  text = _MARKUP.sub(r"\\\g<0>", html.escape(printable(text), quote=False))
  return _NUMBERED.sub(r"\1\\\2", text)


def _width(text: str) -> int:
  """Returns the columns that text takes in a terminal."""
  return sum(
    (unicodedata.east_asian_width(c) in "WF") + (not unicodedata.combining(c))
    for c in text
  )


def table(
  header: Sequence[str],
  rows: Sequence[Sequence[str]],
  left: Collection[int] = (),
) -> str:
  """Returns columns, aligned to the right but for those in `left`."""
  columns = []
  for i, column in enumerate(zip(header, *rows)):
    cells = list(map(printable, column))
    width = min(max(map(_width, cells)), 60)
    pads = (" " * (width - _width(cell)) for cell in cells)
    columns.append(
      [c + pad if i in left else pad + c for c, pad in zip(cells, pads)]
    )
  return "\n".join("  ".join(line).rstrip() for line in zip(*columns))


def markdown_table(
  header: Sequence[str],
  rows: Sequence[Sequence[str]],
  left: Collection[int] = (),
) -> str:
  """Returns what `table` does, in Markdown."""
  lines = [[markdown(cell.strip()) for cell in row] for row in (header, *rows)]
  lines.insert(1, [":--" if i in left else "--:" for i in range(len(header))])
  return "\n".join(f"| {' | '.join(line)} |" for line in lines)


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
