"""Reads numbers as people and spreadsheets write them."""

from collections.abc import Callable, Sequence
import re

import numpy as np

from open_spiel_alphapsro.games.tables import tables
from open_spiel_alphapsro.readers import base

# What a spreadsheet shows for a formula without a value.
_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#unset!"}
_BLANKS = {"", "--", "---", "na", "n/a", "nan", "null", "none", *"-–—−x×*.?"}
_BLANKS |= _ERRORS
_TIDY = str.maketrans(
  {"−": "-", "–": "-"}
  | {chr(c + 0xFEE0): chr(c) for c in b"0123456789.,%+-"}
  | dict.fromkeys(" \u00a0\u202f\u2009'’$€£")
)
_NUMBER = re.compile(
  r"([-+]?)(\d[\d.,]*+|[.,]\d++)([eE][-+]?\d++)?(?:/(\d++))?(%?)", re.ASCII
)
# "1,234" is a thousand or one, but "0,234" and "1,23" can only be decimals.
_GROUPED = {
  ",": re.compile(r"[1-9]\d{0,2}(,\d{3})++(\.\d*+)?"),
  ".": re.compile(r"[1-9]\d{0,2}(\.\d{3})++(,\d*+)?"),
}
_ERROR_BAR = re.compile(r"(?:±|\+/-|\\pm) ?[\d.,]++%?$")
_OTHER = {",": ".", ".": ","}


class Typed(str):
  """A number that was never text, as Python writes it. No mark is in doubt."""

  __slots__ = ()


def is_blank(cell: str) -> bool:
  return cell.lower() in _BLANKS


def _parts(cell: str) -> re.Match[str] | None:
  if len(cell) > 400 or re.search(r"\d[ ']\d{1,2}(?!\d)", cell):
    return None  # Only thousands are set apart.
  cell = _ERROR_BAR.sub("", cell).translate(_TIDY)
  if cell.startswith("(") and cell.endswith(")"):
    cell = "-" + cell[1:-1]
  return _NUMBER.fullmatch(cell)


def _plain(digits: str, decimal: str) -> str | None:
  """Returns the digits with a decimal point, if they can have that mark."""
  group = _OTHER[decimal]
  if group in digits and not _GROUPED[group].fullmatch(digits):
    return None
  digits = digits.replace(group, "").replace(decimal, ".")
  return digits if digits.count(".") <= 1 else None


def is_number(cell: str) -> bool:
  parts = _parts(cell)
  if parts is None:
    return cell.lower().lstrip("+-") in ("inf", "infinity")
  return any(_plain(parts[2], mark) for mark in ".,")


def is_whole(cell: str) -> bool:
  """Whether a cell could be a count."""
  try:
    return float(cell).is_integer() and float(cell) >= 0
  except ValueError:
    return bool(re.fullmatch(r"\d{1,3}([, ']\d{3})++|\d++,0++", cell))


def is_value(cell: str) -> bool:
  return is_blank(cell) or is_number(cell)


def _decimal_mark(digits: dict[str, str], where: Callable[[str], str]) -> str:
  """Returns the one mark that fits all numbers, preferring the point."""
  first: dict[str, str] = {}  # The first cell for each set of marks that fit.
  for cell, text in digits.items():
    if "," in text or "." in text:
      fits = "".join(mark for mark in ".," if _plain(text, mark))
      first.setdefault(fits + "?" * (fits == ".," and "," in text), cell)
  point, comma, doubt = map(first.get, (".", ",", ".,?"))
  if point and comma:
    raise ValueError(
      f"{where(point)} has a decimal point in {point!r}, but "
      f"{where(comma).lower()} a decimal comma in {comma!r}."
    )
  if doubt and not (point or comma):
    raise ValueError(
      f"{where(doubt)}: the comma in {doubt!r} may mark decimals or thousands."
      " Give --decimal=, or --decimal=. to say which is the decimal mark."
    )
  return "," if comma else "."


def _value(parts: re.Match[str], decimal: str) -> float | None:
  sign, digits, exponent, divisor, percent = parts.groups("")
  plain, below = _plain(digits, decimal), float(divisor or 1)
  if plain is None or not below:
    return None
  return float(sign + plain + exponent) / below / (100 if percent else 1)


def parse(
  cells: Sequence[str], locate: Callable[[int], str], options: base.Options
) -> np.ndarray:
  """Returns the cells' values, NaN where one is blank.

  Args:
    cells: Every number of a file, since they share one decimal mark.
    locate: Says where the cell with an index is, as in "Line 3".
    options: The decimal mark, or None to infer it.
  """
  options.applied("decimal")

  def refuse(cell: str, fault: str) -> ValueError:
    return ValueError(f"{locate(cells.index(cell))}: {cell!r:.40} {fault}.")

  try:
    if options.decimal == "," or "_" in "".join(cells):
      raise ValueError
    values = np.array([float(cell or "nan") for cell in cells])
  except ValueError:
    texts = dict.fromkeys(c for c in cells if not isinstance(c, Typed))
    parts = {cell: found for cell in texts if (found := _parts(cell))}
    decimal = options.decimal or _decimal_mark(
      {c: found[2] for c, found in parts.items()},
      lambda cell: locate(cells.index(cell)),
    )
    known = {cell: _value(found, decimal) for cell, found in parts.items()}
    for cell in texts:
      if known.get(cell) is None and not is_blank(cell):
        raise refuse(cell, "is not a finite number") from None
    values = np.array(
      [
        float(c or "nan") if isinstance(c, Typed) else known.get(c)
        for c in cells
      ],
      float,
    )
    if any(found[5] for found in parts.values()):
      for i in np.flatnonzero(np.abs(values) > 1).tolist():
        if not (cells[i] in parts and parts[cells[i]][5]):
          raise refuse(cells[i], "lacks the % that other cells have") from None
  for i in np.flatnonzero(np.abs(values) > tables.MAX_PAYOFF).tolist():
    limit = f"{tables.MAX_PAYOFF:g}"
    raise refuse(cells[i], f"is not a finite payoff of at most {limit}")
  return values
