"""Reads delimited text: CSV and its kin, aligned columns, and Markdown."""

from collections.abc import Iterable, Iterator, Sequence
import csv
import itertools
import re

from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import numbers
from open_spiel_alphapsro.readers import sources
from open_spiel_alphapsro.readers.formats import aligned
from open_spiel_alphapsro.readers.layouts import choice
from open_spiel_alphapsro.readers.layouts import headers

_SAMPLE, _SAMPLE_CHARACTERS = 60, 6 * 10**6
_SPACES, _TUPLES = " ", "()"
_WORD = re.compile(r'"((?:[^"]|"")*+)"|(\S+)')
_TUPLE = re.compile(r"""\s*+[\[(]\s*+['"\d][^,]*+,.*[\])],?\s*+""")
# In "0,5 0,4" and in "Wren Heron 0,5" the commas are decimal marks.
_DECIMALS = re.compile(
  r"\d,\d++%?\s++[-+]?\d++,\d|^\s*+([^,\s]++\s++){2,}+-?\d++,\d++%?\s*+$"
)
_TUPLE_ITEM = re.compile(
  r"""'((?:[^'\\]|\\.)*+)'|"((?:[^"\\]|\\.)*+)"|([^,\s()][^,()]*)"""
)
_RULE = re.compile(r"[\s|:+]*+[-=]{3}[-=\s|:+]*+")
_SHORT_RULE = re.compile(r"\s*+\|?(\s*+:?-++:?\s*+\|?)++\s*+")
_QUOTED = re.compile(r'(?<![^,;\t\n])"(?:[^"]|"")*+"(?![^,;\t\n])')
_MARKUP = re.compile(r"(\*{1,3}|__?|`)(.{1,200}?)\1|\[(.{1,200}?)\]\(\S*\)")


def recognises(source: sources.Source) -> bool:
  """Any text may be delimited, so this format is tried last."""
  del source
  return True


def read(source: sources.Source, options: base.Options) -> results_lib.Results:
  return choice.read(_rows(source.text), options)


def _rows(text: str) -> Iterable[base.Row]:
  """Returns the rows, stripped and without empty tails."""
  lines = text.split("\n")
  filled = (i for i, line in enumerate(lines) if line.strip())
  sample = list(itertools.islice(filled, _SAMPLE))
  declared = sample and re.fullmatch(
    r'"?sep=(.)"?', lines[sample[0]].rstrip(" "), re.I
  )
  if declared:
    separator, lines[sample[0]] = declared[1], ""
  else:
    # A text of several lines, such as a prompt, is one cell.
    start = _QUOTED.sub(_one_line, text[:_SAMPLE_CHARACTERS]).split("\n")
    examined = itertools.islice(filter(str.strip, start), _SAMPLE)
    separator = _separator([line[:100_000] for line in examined])
  if separator == _SPACES:
    return aligned.rows(lines) or enumerate(map(_words, lines), 1)
  if separator == _TUPLES:
    return enumerate(map(_items, lines), 1)
  if separator != "|":
    return _split(lines, separator)
  markdown = False
  for i in sample[1:]:
    if "|" in lines[i] and _SHORT_RULE.fullmatch(lines[i]):
      markdown, lines[i] = True, ""
      break
  rows = _split(["" if _RULE.fullmatch(x) else x for x in lines], separator)
  return ((n, list(map(_unmarked, r)) if markdown else r) for n, r in rows)


def _one_line(quoted: re.Match[str]) -> str:
  return "_" if "\n" in quoted[0] else quoted[0]


def _unmarked(cell: str) -> str:
  """Returns a cell of Markdown without its emphasis or its link."""
  while marked := _MARKUP.fullmatch(cell):
    cell = marked[2] or marked[3]
  return cell


def _groups_thousands(sample: Sequence[str]) -> bool:
  """Whether all commas are within numbers, as in "alien 634.0 1,486.5"."""
  rows = [line.split() for line in sample]
  return all(
    numbers.is_number(word) for row in rows for word in row if "," in word
  ) and any(sum(map(numbers.is_number, row)) > 1 for row in rows)


def _separator(sample: Sequence[str]) -> str:
  """Returns the first separator that splits most of the lines."""
  sample = [line for line in sample if not line.startswith("#")] or sample

  def most(found: Iterable[object]) -> bool:
    flags = list(map(bool, found))
    return 2 * sum(flags) > len(flags) or (len(flags) > 1 and all(flags[-2:]))

  if most(map(_TUPLE.fullmatch, sample)):
    return _TUPLES
  bare = [re.sub(r'"[^"]*"|&(amp|quot|#\d+);', "_", line) for line in sample]
  if most(
    "\t" in line.strip(" ") and not re.search(r"[,;]\t|\t[,;]", line)
    for line in bare
  ):
    return "\t"
  for separator in ";|":
    if most(separator in line for line in bare):
      return separator
  if most("," in line for line in bare) and not (
    most(map(_DECIMALS.search, bare)) or _groups_thousands(bare)
  ):
    return ","
  return _SPACES


def _words(line: str) -> list[str]:
  if '"' not in line:
    return base.Words([] if _RULE.fullmatch(line) else line.split())
  cells = [(a.replace('""', '"') or b).strip() for a, b in _WORD.findall(line)]
  return base.Words(headers.trimmed(cells))


def _items(line: str) -> list[str]:
  items = _TUPLE_ITEM.findall(line.strip().rstrip(",").strip("[]"))
  cells = [re.sub(r"\\(.)", r"\1", a or b) or c for a, b, c in items]
  return headers.trimmed([cell.strip() for cell in cells])


def _split(lines: Sequence[str], separator: str) -> Iterator[base.Row]:
  ended = map(str.__add__, lines, itertools.repeat("\n"))
  reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
  start = width = 0
  try:
    for cells in reader:
      if (end := reader.line_num) - start > 4 and (
        len(cells) != width
        or '"' in _QUOTED.sub("", "\n".join(lines[start:end]))
      ):
        raise csv.Error("a quotation mark is never closed")
      width, cells = len(cells) or width, list(map(str.strip, cells))
      while cells and not cells[-1]:
        cells.pop()
      yield start + 1, cells
      start = end
  except csv.Error as error:
    raise ValueError(f"Line {start + 1} cannot be split: {error}.") from None
