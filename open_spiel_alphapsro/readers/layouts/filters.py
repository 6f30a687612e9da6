"""Keeps the lines that meet conditions such as "season>=2020"."""

from collections.abc import Callable, Iterable, Iterator, Sequence
import functools
import operator
import re

from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import numbers
from open_spiel_alphapsro.readers.layouts import headers
from open_spiel_alphapsro.readers.roles import keys

_CONDITION = re.compile(r"(?s)(.+?)\s*([=!<>]=|[=<>])\s*(.*)")
_ORDERS = {
  "<": operator.lt,
  "<=": operator.le,
  ">": operator.gt,
  ">=": operator.ge,
}
_DATE = re.compile(r"(\d{4})[-./](\d\d?)(?:[-./](\d\d?))?(?![\d,])")


def _value(cell: str, options: base.Options) -> float | str:
  if numbers.is_number(cell):
    return float(numbers.parse([cell], lambda _: "--where", options)[0])
  return base.name(cell).casefold()


def _meets(sign: str, wanted: str, options: base.Options, cell: str) -> bool:
  """Whether a cell meets a condition. Only numbers and dates have an order."""
  if sign not in _ORDERS:
    choices = [_value(text, options) for text in (wanted, *wanted.split("|"))]
    return (_value(cell, options) in choices) != (sign == "!=")
  if numbers.is_blank(cell):
    return False
  if numbers.is_number(cell) and numbers.is_number(wanted):
    return bool(_ORDERS[sign](_value(cell, options), _value(wanted, options)))
  date = _DATE.match(cell)
  if not date or not re.fullmatch(r"\d{4}([-./]\d\d?){0,2}", wanted):
    raise ValueError(
      f"--where cannot tell whether {cell!r:.40} {sign} {wanted!r:.40}. It "
      "orders numbers, and dates that start with the year."
    )
  bound = list(map(int, re.findall(r"\d+", wanted)))
  return _ORDERS[sign](list(map(int, date.groups("1")))[: len(bound)], bound)


def apply(
  head: Sequence[base.Row], rest: Iterable[base.Row], options: base.Options
) -> Iterator[base.Row]:
  """Yields the header, what is above it, and the lines that meet `where`."""
  options.applied("where")
  parsed = [_CONDITION.fullmatch(condition) for condition in options.where]
  if not all(parsed):
    raise ValueError(
      "--where takes one condition, such as 'judge=owl' or 'year>=2020', not "
      f"{options.where[parsed.index(None)]!r:.60}."
    )
  conditions = [found.groups() for found in parsed if found]
  start, columns = headers.locate(head, [key for key, _, _ in conditions])
  tests: list[tuple[int, Callable[[str], bool]]] = []
  for key, sign, wanted in conditions:
    column = keys.one(columns, key)
    meets = functools.partial(_meets, sign, wanted, options)
    tests.append((column.index, functools.cache(meets)))
  yield from head[:start]
  seen = kept = 0
  for line, cells in (row for part in (head[start:], rest) for row in part):
    seen += 1
    if all(test(cells[i] if i < len(cells) else "") for i, test in tests):
      kept += 1
      yield line, cells
  if not kept:
    shown = keys.shown([columns[i] for i, _ in tests])
    raise ValueError(f"No line meets --where. {shown}")
  options.notes.append(f"--where kept {kept:,} of {seen:,} lines.")
