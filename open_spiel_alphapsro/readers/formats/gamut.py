"""Reads GAMUT's games: SimpleOutput, TwoPlayerOutput and GTOutput."""

import math
import re

from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import numbers
from open_spiel_alphapsro.readers import sources
from open_spiel_alphapsro.readers.formats import arrays

_COMMENTS = r"(?:\s*+(?:#|//).*+)*+\s*+"
_PROFILE = re.compile(r"\s*+\[([\d\s]++)\]\s*+:\s*+\[([^\]]*+)\]\s*+")
_PAIR = re.compile(r"\(([-+.\deE]++), ([-+.\deE]++)\)")
# One "(3, 3)" in each line would be a record.
_PAIRS = re.compile(rf"{_COMMENTS}{_PAIR.pattern}[\t ]++\(")
# The number of players, their numbers of actions, and an empty line.
_COUNTS = re.compile(r"\s*+(\d\d?) *+\n((?:\d{1,9} *+)++)\n *+\n")

# The numbers of actions, and the payoffs in the order of the profiles.
_Listing = tuple[list[int], list[base.Row]]


def _counts(text: str) -> list[int]:
  found = _COUNTS.match(text)
  counts = list(map(int, found[2].split())) if found else []
  return counts if found and len(counts) == int(found[1]) > 1 else []


def recognises(source: sources.Source) -> bool:
  text = source.text
  listed = re.match(_COMMENTS + _PROFILE.pattern, text)
  return bool(listed or _PAIRS.match(text) or _counts(text))


def _profiles(lines: dict[int, str], text: str) -> _Listing:
  """Reads lines such as "[2 1] : [ 5 0 ]"."""
  rows: dict[tuple[int, ...], base.Row] = {}
  for line, entry in lines.items():
    found = _PROFILE.fullmatch(entry)
    actions, payoffs = map(str.split, found.groups() if found else ("", ""))
    profile = tuple(int(action[:18]) for action in actions)
    fitting = len(profile) == len(payoffs) == len(next(iter(rows), profile)) > 1
    if not fitting or 0 in profile or profile in rows:
      raise ValueError(f"Line {line} is not a new profile with all payoffs.")
    rows[profile] = line, payoffs
  shape = list(map(max, zip(*rows)))
  base.check_size(shape)
  stated = re.search(r"(?m)^# Actions:\s*+((?:\d{1,9} *+)++)$", text)
  size = math.prod(map(int, stated[1].split()) if stated else shape)
  if not len(rows) == size == math.prod(shape):
    raise ValueError(f"It lists {len(rows):,} profiles, not {size:,}.")
  return shape, [rows[profile] for profile in sorted(rows)]


def _pairs(lines: dict[int, str]) -> _Listing:
  rows: list[base.Row] = []
  for line, text in lines.items():
    rows.append((line, [x for pair in _PAIR.findall(text) for x in pair]))
    if len(rows[-1][1]) != len(rows[0][1]) or _PAIR.sub("", text).strip():
      raise ValueError(f"Line {line} is not as many pairs as the first.")
  return [len(rows), len(rows[0][1]) // 2], rows


def read(source: sources.Source, options: base.Options) -> results_lib.Results:
  text = source.text
  lines = {
    number: line
    for number, line in enumerate(text.split("\n"), 1)
    if line.strip() and not line.lstrip().startswith(("#", "//"))
  }
  if flat := _counts(text):
    shape, rows = flat, [(n, line.split()) for n, line in lines.items()][2:]
    base.check_size(shape)
  else:
    shape, rows = (
      _pairs(lines) if _PAIRS.match(text) else _profiles(lines, text)
    )
  places = [line for line, cells in rows for _ in cells]
  cells = [cell for _, row in rows for cell in row]
  values = numbers.parse(cells, lambda i: f"Line {places[i]}", options)
  if len(values) != (size := len(shape) * math.prod(shape)):
    raise ValueError(f"It lists {len(values):,} payoffs, not {size:,}.")
  # A flat list has one table after the other, with the first player fastest.
  tables = [
    table.reshape(shape, order="F" if flat else "C")
    for table in values.reshape(len(shape), -1, order="C" if flat else "F")
  ]
  options.reading = "a GAMUT game"
  return arrays.game(tables, [list(range(1, n + 1)) for n in shape], options)
