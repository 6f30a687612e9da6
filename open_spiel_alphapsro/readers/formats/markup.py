"""Reads the first table of a LaTeX document or of an HTML page."""

from collections.abc import Iterator
import html.parser
import re

from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import sources
from open_spiel_alphapsro.readers.layouts import choice
from open_spiel_alphapsro.readers.layouts import headers
from open_spiel_alphapsro.readers.roles import direction

_HTML = re.compile(
  r"(?i)\s*+<(!doctype|!--|\?xml|(html|table|div|style|body|meta|h\d|p)[\s>])"
)
_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*+\})*+\})*+\}"
_BEGIN = re.compile(
  rf"(?m)^[^%\n\"]{{0,80}}?\\begin\{{(tabular[x*]?|longtable)\}}"
  rf"(?:\[\w\])?(?:{_GROUP})++"
)
_RULES = re.compile(
  rf"\\(?:toprule|midrule|bottomrule|hline|addlinespace)|^\[\w+\]"
  rf"|\\(?:cline|cmidrule|rowcolor|cellcolor)(?:\(\w*\)|\[\w*\])?{_GROUP}"
)
_SPAN = re.compile(
  rf"\\multi(row|col)\w*(?:\[\w\])?\{{(\d{{1,3}})\}}{_GROUP}({_GROUP})"
)
_STYLE = re.compile(
  r"\\(?:text(?:bf|it|tt|sc|rm)?|math(?:bf|rm)|emph|underline|bfseries|bf|bm)\b"
  r"|(?<!\\)[{}$]"
)

# The pieces of a cell's text, and its "rowspan" and "colspan".
_Cell = tuple[list[str], dict[str, int]]


class _Table(html.parser.HTMLParser):
  """The first table's rows and caption, and how many tables there are."""

  def __init__(self) -> None:
    super().__init__()
    self.count = 0
    self.rows: list[tuple[int, list[_Cell]]] = []
    self.caption: list[str] = []
    self._text: list[str] = []

  def handle_starttag(
    self, tag: str, attrs: list[tuple[str, str | None]]
  ) -> None:
    self.count += tag == "table"
    if self.count == 1 and tag == "caption":
      self._text = self.caption
    elif self.count == 1 and tag == "tr":
      self.rows.append((self.getpos()[0], []))
    elif self.count == 1 and tag in ("td", "th") and self.rows:
      self._text = []
      spans = {k: int(v[:4]) for k, v in attrs if v and v.isdecimal()}
      self.rows[-1][1].append((self._text, spans))

  def handle_endtag(self, tag: str) -> None:
    if tag in ("td", "th", "tr", "caption", "table"):
      self._text = []

  def handle_data(self, data: str) -> None:
    self._text.append(data)

  def feed_latex(self, document: str) -> None:
    text = re.sub(r"(?m)(?<![\\\d])%.*+", "", document)
    begin, *others = list(_BEGIN.finditer(text)) or _BEGIN.finditer(document)
    body, closed, _ = text[begin.end() :].partition(f"\\end{{{begin[1]}}}")
    if not closed:
      raise ValueError(f"Its {begin[1]} never ends.")
    self.count, line = 1 + len(others), text.count("\n", 0, begin.end()) + 1
    if not others and (caption := re.search(rf"\\caption({_GROUP})", text)):
      self.caption = _latex_cell(caption[1])[0]
    for row in body.split("\\\\"):
      line += row.count("\n")
      cells = re.split(r"(?<!\\)&", _RULES.sub("", row))
      self.rows.append((line, list(map(_latex_cell, cells))))

  def grid(self, latex: bool) -> Iterator[base.Row]:
    """Repeats a cell in the rows it spans, where only LaTeX has blanks."""
    pending: dict[int, tuple[str, int]] = {}
    for k, (line, cells) in enumerate(self.rows):
      row: list[str] = []
      for pieces, spans in cells:
        while not latex and pending.get(len(row), ("", 0))[1] > k:
          row.append(pending[len(row)][0])
        if spans or pending.get(len(row), ("", 0))[1] <= k:
          text = " ".join("".join(pieces).split())
          pending[len(row)] = text, k + spans.get("rowspan", 1)
        row += [pending[len(row)][0], *[""] * (spans.get("colspan", 1) - 1)]
        base.check_cells(len(row) * (k + 1))
      yield line, headers.trimmed(row)


def _latex_cell(cell: str) -> _Cell:
  span = _SPAN.search(cell)
  text = re.sub(
    r"\\([%&_#${}])", r"\1", _STYLE.sub("", span[3] if span else cell)
  )
  return [text.replace("~", " ")], {
    f"{span[1]}span": int(span[2])
  } if span else {}


def _is_latex(text: str) -> bool:
  return "\\begin{" in text and bool(_BEGIN.search(text))


def recognises(source: sources.Source) -> bool:
  return _is_latex(source.text) or bool(_HTML.match(source.text))


def read(source: sources.Source, options: base.Options) -> results_lib.Results:
  table, latex = _Table(), _is_latex(source.text)
  try:
    (table.feed_latex if latex else table.feed)(source.text)
  except AssertionError:
    raise ValueError("Its HTML is damaged.") from None
  if not table.rows:
    raise ValueError(
      "It is a web page without a table. Download the raw file, not the page "
      "that shows it."
    )
  if table.count > 1:
    options.notes.append(f"Read the first of {table.count} tables.")
  direction.check_caption("".join(table.caption), options)
  return choice.read(table.grid(latex), options)
