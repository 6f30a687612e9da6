"""Reads a pandas DataFrame, without importing pandas."""

import itertools
import sys
from typing import Any, Protocol

from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import numbers
from open_spiel_alphapsro.readers.formats import typed
from open_spiel_alphapsro.readers.layouts import choice
from open_spiel_alphapsro.readers.layouts import headers


class DataFrame(Protocol):
  """A `pandas.DataFrame`, which has many more attributes."""

  @property
  def iloc(self) -> Any: ...


def recognises(value: object) -> bool:
  pandas = sys.modules.get("pandas")
  return pandas is not None and isinstance(value, pandas.DataFrame)


def _values(series: Any) -> list[Any]:
  if str(series.dtype).startswith(("str", "category")):  # Each text made once.
    codes, texts = series.factorize()
    return list(map([*texts, None].__getitem__, codes.tolist()))
  values = series.to_numpy(object, copy=True)
  values[sys.modules["pandas"].isna(values)] = None
  return list(values)


def _is_default(axis: Any) -> bool:
  return axis.names == [None] and axis.tolist() == list(range(len(axis)))


def _levels(frame: Any) -> list[Any]:
  """Returns the levels of the index, apart from mere row numbers."""
  index, (height, width) = frame.index, frame.shape
  levels = list(map(index.get_level_values, range(index.nlevels)))
  first = typed.cells(_values(frame.iloc[0])) if height else []
  # Numbers may name the rows of a square, or the players of stacked payoffs.
  named = height <= width and not _is_default(frame.columns)
  named = named and set(map(str, index)) <= set(map(str, frame.columns))
  if all(map(numbers.is_value, first)) and not _is_default(index):
    named |= width == height or width <= len(levels)
  if named and index.is_unique:
    return levels
  return [x for x in levels if x.name or x.inferred_type != "integer"]


def read(given: DataFrame, options: base.Options) -> results_lib.Results:
  """Reads the rows that `to_csv` would write, without row numbers."""
  frame: Any = given
  base.check_cells(frame.size)
  axis, levels = frame.columns, _levels(frame)
  index = [(typed.cell(x.name), typed.cells(_values(x))) for x in levels]
  above = [
    typed.cells(_values(axis.get_level_values(k))) for k in range(axis.nlevels)
  ]
  data = [(t, _values(frame.iloc[:, i])) for i, t in enumerate(above[-1])]
  if axis.nlevels == 1:
    columns = typed.spread(data)
    above = [[title for title, _ in columns]]
  else:
    columns = [(title, typed.cells(values)) for title, values in data]
  corner = [title for title, _ in index]
  if len(corner) == 1 and corner[0] and any(axis.names):
    head = [[typed.cell(a), *b] for a, b in zip(axis.names, above)] + [corner]
  else:
    head = [[""] * len(corner) + row for row in above[:-1]]
    head += [corner + above[-1]] * bool(corner or not _is_default(axis))
  rows = itertools.chain(
    map(headers.trimmed, head), typed.rows(index + columns)
  )
  with typed.advice_on_curves(data):
    return choice.read(enumerate(rows, 1), options)
