"""Makes rows of columns of Python values, and spreads their lists."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
import contextlib
import decimal
import functools
import itertools
import re
from typing import Any

import numpy as np

from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import numbers
from open_spiel_alphapsro.readers import sources
from open_spiel_alphapsro.readers.layouts import headers
from open_spiel_alphapsro.readers.roles import titles

_LISTS = (list, tuple, set, frozenset, np.ndarray)
_NUMBERS = (int, float, decimal.Decimal, np.integer, np.floating)
_MAX_ITEMS, _MAX_SPREAD, _MAX_DEPTH = 100, 500, 4

# A title, and the cells beneath it.
Column = tuple[str, list[str]]


def cell(value: object) -> str:
  """Returns a value as text, marked if it is a number."""
  if isinstance(value, _NUMBERS) and not isinstance(value, bool):
    return numbers.Typed(str(value).removesuffix(".0") * bool(value == value))
  if isinstance(value, (dict, *_LISTS)):
    return titles.NESTED
  return "" if value is None else str(value).strip()


def cells(values: Sequence[Any]) -> list[str]:
  """Returns `cell` of each value, without a Python call for each."""
  with contextlib.suppress(TypeError):  # Not all are text.
    return list(map(str.strip, values))
  with contextlib.suppress(TypeError):  # Not all can be hashed.
    return list(map(functools.lru_cache(2**16, typed=True)(cell), values))
  return list(map(cell, values))


def by_key(records: Collection[Mapping[Any, Any]]) -> dict[Any, list[Any]]:
  """Returns the values of every key that any record has."""
  keys = dict.fromkeys(itertools.chain.from_iterable(records))
  base.check_cells(len(keys) * len(records))
  return {key: [record.get(key) for record in records] for key in keys}


def _parts(title: str, values: list[Any], depth: int) -> Iterator[Column]:
  """Yields a column's own cells, or a column for each place or key in it."""
  kinds = set(map(type, values))
  stem = re.sub(r"(?<=strateg)ies$", "y", title)
  stem = re.sub(r"(?<!goal)(?<!point)s$", "", stem)
  parts: dict[Any, list[Any]] = {}
  if any(issubclass(kind, _LISTS) for kind in kinds):
    lists = [v if isinstance(v, _LISTS) else [v] for v in values]
    first = next((item for items in lists for item in items if cell(item)), 0)
    talk = isinstance(first, dict) and {"content", "text"} & set(first)
    if _fits(max(map(len, lists)), lists) and depth and not talk:
      parts = dict(enumerate(map(list, itertools.zip_longest(*lists)), 1))
  elif any(issubclass(kind, dict) for kind in kinds):
    records = [v if isinstance(v, dict) else {} for v in values]
    kind = titles.Column(0, stem).kind
    wanted = kind not in (None, "other") or re.search(r"_\d+$", stem)
    if wanted and depth and _fits(len(set().union(*records)), records):
      parts = by_key(records)
      if kinds - {dict, type(None)}:
        yield title, cells([None if r else v for r, v in zip(records, values)])
  if not parts:
    yield title, cells(values)
  for key, part in parts.items():
    yield from _parts(f"{stem}_{key}", part, depth - 1)


def _fits(width: int, values: Sequence[Collection[object]]) -> bool:
  """Whether so many columns are few, and not nearly all blank."""
  room = 10**6 + 20 * sum(map(len, values))
  return width <= _MAX_ITEMS and width * len(values) <= room


def spread(columns: Iterable[tuple[str, list[Any]]]) -> list[Column]:
  """Turns "teams": [[a, b], [c, d]] into team_1_1, team_1_2, team_2_1, ...

  Objects are spread too, if they are in a list or their title has a role.
  Conversations and long lists stay one column of `titles.NESTED`.
  """
  found: list[Column] = []
  for title, values in columns:
    parts = _parts(title, values, _MAX_DEPTH)
    room = min(_MAX_SPREAD, base.MAX_CELLS // (len(values) or 1) - len(found))
    some = list(itertools.islice(parts, max(room, 1)))
    found += [(title, cells(values))] if next(parts, None) else some
  return found


def rows(columns: Sequence[Column]) -> Iterator[list[str]]:
  """Returns the rows beneath the titles, without their empty tails."""
  body = map(list, zip(*(cells for _, cells in columns)))
  return body if columns and all(columns[-1][1]) else map(headers.trimmed, body)


def advice_on_curves(
  columns: Iterable[tuple[str, list[Any]]],
) -> contextlib.AbstractContextManager[None]:
  """Adds to an error which columns hold lists of numbers, if no others do."""
  lists = {t: v[0] for t, v in columns if v and isinstance(v[0], _LISTS)}
  curves = all(
    len(items) > 2 and isinstance(next(iter(items)), _NUMBERS)
    for items in lists.values()
  )
  return sources.explaining(
    f"There are lists of numbers under {base.quoted(list(lists))}. If they are "
    "curves, put one number in the place of each, such as the last or the mean."
    * bool(lists and curves)
  )
