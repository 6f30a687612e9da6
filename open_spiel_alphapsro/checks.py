"""Checks of scalar arguments, with messages that name the argument."""

from collections.abc import Collection
import difflib
import math
import numbers
from typing import Any


def integer(name: str, value: Any, minimum: int) -> int:
  """Returns `value` as an int, if it is a whole number >= `minimum`."""
  whole = isinstance(value, numbers.Integral) or (
    isinstance(value, float) and value.is_integer()
  )
  if isinstance(value, bool) or not whole or int(value) < minimum:
    raise ValueError(
      f"{name} must be an integer of at least {minimum}, not {value!r}."
    )
  return int(value)


def number(
  name: str, value: Any, low: float = 0.0, high: float = math.inf
) -> float:
  """Returns `value` as a float, if it lies in [`low`, `high`]."""
  real = isinstance(value, numbers.Real) and not isinstance(value, bool)
  if not real or not low <= float(value) <= high:
    raise ValueError(
      f"{name} must be a number from {low:g} to {high:g}, not {value!r}."
    )
  return float(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
  """Returns `value`, if it is one of `options`."""
  if isinstance(value, str) and value in options:
    return value
  if len(options) > 20:
    close = difflib.get_close_matches(str(value), list(options))
    hint = f" Did you mean {' or '.join(map(repr, close))}?" if close else ""
  else:
    hint = f" Choose from {', '.join(map(repr, options))}."
  raise ValueError(f"Unknown {name} {value!r}.{hint}")
