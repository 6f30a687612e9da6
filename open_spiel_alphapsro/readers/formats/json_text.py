"""Reads JSON: nested lists, nested objects, and records."""

from collections.abc import Iterable, Mapping
import contextlib
import dataclasses
import itertools
import json
import re
from typing import Any

import numpy as np

from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import numbers
from open_spiel_alphapsro.readers import sources
from open_spiel_alphapsro.readers.formats import arrays
from open_spiel_alphapsro.readers.formats import typed
from open_spiel_alphapsro.readers.layouts import choice
from open_spiel_alphapsro.readers.layouts import margins
from open_spiel_alphapsro.readers.roles import direction
from open_spiel_alphapsro.readers.roles import titles

# A document may hold anything at any place.
_Json = Any

_DATA_KEYS = (
  *("payoff_tables", "payoffs", "payoff", "payoff_matrix", "matrix", "table"),
  *("win_rates", "data", "results", "records", "matches", "games", "rounds"),
  "battles",
)


def recognises(source: sources.Source) -> bool:
  return bool(re.match(r'\s*+(\{\s*+["}]|\[\s*+[\[{\]])', source.text))


def _unique_keys(pairs: list[tuple[str, _Json]]) -> dict[str, _Json]:
  result = dict(pairs)
  if len(result) < len(pairs):
    keys = sorted(key for key, _ in pairs)
    twice = next(a for a, b in zip(keys, keys[1:]) if a == b)
    raise ValueError(f"The key {twice!r:.60} stands twice in one object.")
  return result


def _load(text: str) -> tuple[_Json, list[int] | None]:
  """Returns a document, or the values of JSON lines and their line numbers."""
  decoder = json.JSONDecoder(object_pairs_hook=_unique_keys)
  line = 0
  try:
    text = text.rstrip()
    value, end = decoder.raw_decode(text, len(text) - len(text.lstrip()))
    if end == len(text):
      return value, None
    if "\n" in text[:end].strip():
      raise json.JSONDecodeError("Extra data", text, end)
    lines = {n: x for n, x in enumerate(text.split("\n"), 1) if x.strip()}
    with contextlib.suppress(json.JSONDecodeError):
      values = decoder.decode(f"[{','.join(lines.values())}]")
      if len(values) == len(lines):
        return values, list(lines)
    for number, record in lines.items():  # Finds the faulty line.
      line = number - 1
      decoder.decode(record)
    raise ValueError("Its lines are not one JSON value each.")
  except json.JSONDecodeError as error:
    raise ValueError(
      f"Line {line + error.lineno} is not valid JSON: {error.msg}."
    ) from None
  except RecursionError:
    raise ValueError("Its JSON is nested too deeply.") from None


def _depth(value: _Json) -> int:
  depth = 0
  while isinstance(value, list) and value:
    value, depth = value[0], depth + 1
  return depth


def _array(value: _Json) -> np.ndarray:
  """Returns nested lists as payoffs, with NaN for null."""
  try:
    return np.array(value, float)
  except (ValueError, TypeError, OverflowError):
    raise ValueError(
      "Its lists are not tables of numbers, of one shape."
    ) from None


def _all(kind: type, values: _Json) -> bool:
  return set(map(type, values)) <= {kind}


def _is_table(
  value: Mapping[str, Mapping[str, _Json]], options: base.Options
) -> bool:
  """Whether nested objects are {row: {column: payoff}}."""
  first = next((row for row in value.values() if row), {})
  crossed = any(key in value for row in value.values() for key in row)
  return (crossed or options.payoff_sum is not None or len(value) == 1) and all(
    numbers.is_value(typed.cell(payoff)) for payoff in first.values()
  )


def _read_table(
  value: Mapping[str, Mapping[str, _Json]], options: base.Options
) -> results_lib.Results:
  down, across = set(value), {key for row in value.values() for key in row}
  totals = (
    set(filter(margins.is_total, down ^ across)) if down & across else set()
  )
  totals |= {"All", "Total"} & set(list(value)[2:][-1:]) & across
  if totals:
    margins.note(sorted(totals), options)
  rows = [["row", "column", "payoff"]] + [
    [typed.cell(row), typed.cell(column), typed.cell(payoff)]
    for row, payoffs in value.items()
    for column, payoff in payoffs.items()
    if payoff is not None and row not in totals and column not in totals
  ]
  results = choice.read(zip([1, *range(1, len(rows))], rows), options)
  if options.transpose is None:
    options.notes.append(
      "The outer keys are taken to be the rows, whose payoffs these are. "
      "pandas' to_json() puts the columns there: for its files, give "
      "--transpose."
    )
  options.reading = (
    "{column: {row: payoff}}"
    if options.transpose
    else "{row: {column: payoff}}"
  )
  return dataclasses.replace(results, log=None)


def _columns(value: _Json) -> dict[str, list[_Json]]:
  """Returns the columns of records, or of an object of columns or of rows."""
  if isinstance(value, list):
    for key in filter(value[0].__contains__, _DATA_KEYS):
      parts = [record.get(key) for record in value]  # Rounds, with matches.
      if _all(list, parts) and any(parts) and all(_all(dict, p) for p in parts):
        return typed.by_key([record for part in parts for record in part])
    return typed.by_key(value)
  items = list(value.values())
  if _all(list, items) and len(set(map(len, items))) == 1:
    # A square of numbers would not say which way round it is.
    first = {typed.cell(cell) for item in items for cell in item[:1]}
    return {} if all(map(numbers.is_value, first - {titles.NESTED})) else value
  columns = typed.by_key(items) if _all(dict, items) else {}
  if not columns or all(map(str.isdecimal, value)):
    return columns
  if all(map(str.isdecimal, items[0])):
    return dict(zip(value, map(list, zip(*columns.values()))))
  return {"": list(value)} | columns


def _with_names(
  rows: list[list[str]], names: _Json, columns: _Json
) -> tuple[list[str], Iterable[list[str]]]:
  """Returns the header, if any, and the rows of a list of lists."""
  header = typed.cells(columns) if isinstance(columns, list) else []
  if _depth(names) == 2 and len(names) == 1:
    (names,) = names
  if isinstance(names, list) and len(names) == len(rows):
    names = typed.cells(names)
    return ["", *(header or names)], ([a, *b] for a, b in zip(names, rows))
  if names is not None and len(rows) == len(rows[0]):
    raise ValueError(f"Its names do not fit its {len(rows)} rows.")
  return header, rows


def _read_value(
  value: _Json, lines: list[int] | None, options: base.Options
) -> results_lib.Results:
  names = above = None
  if isinstance(value, dict) and not _all(dict, value.values()):
    keys = [k for k in _DATA_KEYS if isinstance(value.get(k), list | dict)]
    if keys and (_depth(value[keys[0]]) != 1 or _all(dict, value[keys[0]])):
      names = next((value[k] for k in arrays.NAME_KEYS if k in value), None)
      for key in ("metric", "measure", "unit", "title", "description"):
        direction.check_caption(typed.cell(value.get(key)), options)
      value, above = value[keys[0]], value.get("columns")
  if _depth(value) > 2:
    options.reading = "nested lists of payoffs"
    return arrays.game(list(_array(value)), names, options)
  columns: dict[str, list[_Json]] = {}
  if isinstance(value, dict):
    if value and _all(dict, value.values()) and _is_table(value, options):
      return _read_table(value, options)
  elif not (_all(list, value) or _all(dict, value)):
    raise ValueError("Its list mixes rows, records and single values.")
  if _depth(value) and _all(list, value):
    rows = [list(map(typed.cell, row)) for row in value]
    header, body = _with_names(rows, names, above)
  elif value and (columns := _columns(value)):
    spread = typed.spread((key.strip(), v) for key, v in columns.items())
    header, body = [title for title, _ in spread], typed.rows(spread)
    lines = lines if len(spread[0][1]) == len(value) else None
  else:
    raise ValueError(
      "Expected a list of rows, tables or records, perhaps under a key such as "
      f"{_DATA_KEYS[0]!r}."
    )
  placed = zip(lines or itertools.count(1), body)
  with typed.advice_on_curves(columns.items()):
    return choice.read(itertools.chain([(1, header)], placed), options)


def read(source: sources.Source, options: base.Options) -> results_lib.Results:
  """Returns the game. Where a document has no lines, messages count entries."""
  value, lines = _load(source.text)
  if lines:
    return _read_value(value, lines, options)
  try:
    results = _read_value(value, None, options)
  except ValueError as error:
    raise type(error)(re.sub(r"\bLine (?=\d)", "Entry ", str(error))) from None
  options.reading = options.reading.replace(". In line ", ". In entry ")
  return results
