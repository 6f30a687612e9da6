"""Finds the columns that the user names, by title, number or pattern."""

from collections.abc import Sequence
import fnmatch

from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers.roles import titles

_Columns = Sequence[titles.Column]
_SHOWN = 40


def shown(columns: _Columns) -> str:
  """Lists columns with their first cells, for a question about them."""
  listed = [
    f"{column} ({', '.join(f'{c:.16}' for c in column.values[:3])})"
    for column in columns[:_SHOWN]
  ]
  more = f" and {len(columns) - _SHOWN:,} more" * (len(columns) > _SHOWN)
  return f"The columns are {', '.join(listed)}{more}."


def _matching(columns: _Columns, key: base.Key) -> list[titles.Column]:
  """Returns what a key names. "a+b" is a team, and "a,b" and "a*" several."""
  text = str(key).strip().lower()
  found = [c for c in columns if c.title.lower() == text and key == str(key)]
  if len(found) != 1:
    found = [c for c in columns if str(c.index + 1) == text]
  if not found and "*" in text:
    pattern = text.replace("[", "[[]")
    found = [c for c in columns if fnmatch.fnmatch(c.title.lower(), pattern)]
  if not found and "," not in text and "+" in text:
    members = [_matching(columns, part) for part in text.split("+")]
    found = [titles.team(sum(members, []))] if all(members) else []
  return found


def find(
  columns: _Columns, keys: Sequence[base.Key], options: base.Options
) -> list[titles.Column]:
  """Returns the named columns. A leading - or + says that less or more wins."""
  named = []
  for key in keys:
    found, text = _matching(columns, key), str(key).strip()
    if not found and "," in text:
      found = find(columns, text.split(","), options)
    elif not found and text[:1] in ("+", "-"):
      found = _matching(columns, text[1:])
      options.lower |= {column.title: text[0] == "-" for column in found}
    if not found:
      raise ValueError(f"There is no one column {key!r:.60}. {shown(columns)}")
    named += found
  return named


def one(columns: _Columns, key: base.Key) -> titles.Column:
  first, *more = find(columns, [key], base.Options())
  if more:
    raise ValueError(f"{key!r:.60} names {len(more) + 1} columns, not one.")
  return first
