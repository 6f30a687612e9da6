"""Finds more than two columns that share one set of entrants, and teams."""

import collections
from collections.abc import Sequence

from open_spiel_alphapsro.readers.roles import titles

_Columns = Sequence[titles.Column]

_PODIUM = ("gold", "winner", "first", "silver", "second", "bronze", "third")
_PLACES = (*_PODIUM, "fourth", "fifth", "sixth")
_ORDINAL = titles.vocabulary("st nd rd th place rank ranking finish finisher")


def _is_mark(word: str) -> bool:
  return word.isdecimal() or len(word) == 1


def _place(column: titles.Column) -> int | None:
  """Returns what orders the titles "1st", "2nd" or "gold", "silver"."""
  if column.words & _ORDINAL and any(map(str.isdecimal, column.words)):
    return column.seat
  named = [i for i, word in enumerate(_PLACES) if word in column.words]
  return named[0] if named and not any(map(_is_mark, column.words)) else None


def in_order_of_finish(seats: _Columns) -> _Columns:
  """Returns the seats from first place to last, if their titles are places."""
  places = {_place(column): column for column in seats}
  ordered = sorted(place for place in places if place is not None)
  return [places[k] for k in ordered] if len(ordered) == len(seats) else ()


def _repeats(column: titles.Column, seats: _Columns) -> bool:
  """Whether a column only points at one of the seats, as "winner" does."""
  lines = zip(column.sample, *(seat.sample for seat in seats))
  again = sum(bool(cell) and cell in names for cell, *names in lines)
  marked = any(map(_is_mark, column.words)) and column.kind != "winner"
  return not marked and 2 * again > len(column.filled)


def family(columns: _Columns) -> _Columns:
  """Returns the most columns that have like titles and the same names."""
  pools: list[list[titles.Column]] = []
  for column in columns[: titles.MAX_CANDIDATES]:
    if not column.names_entrants or not column.title:
      continue
    label, names = {w for w in column.words if not _is_mark(w)}, column.values
    linked = [
      pool
      for pool in pools
      if any(
        not set(names).isdisjoint(other.filled)
        or label == {w for w in other.words if not _is_mark(w)}
        for other in pool
      )
    ]
    seats = sorted(sum(linked, []), key=lambda seat: seat.index)
    if not _repeats(column, seats):
      pools = [pool for pool in pools if pool not in linked]
      pools.append([*seats, column])
  pools.sort(key=lambda pool: (bool(pool[2:]), not pool[0].numeric, len(pool)))
  seats = pools[-1] if pools else []
  uses = collections.Counter(word for c in seats for word in c.words)
  marked = [c for c in seats if any(map(_is_mark, c.words))]
  alike = [c for c in seats if any(uses[word] > 1 for word in c.words)]
  found = in_order_of_finish(seats) or (marked if marked[1:] else alike)
  return found if len(found) > 2 else ()


def teams(seats: _Columns, rest: _Columns) -> _Columns:
  """Groups seats by the word of their titles that names the side, if any does.

  That is the word after "team", or one that the results use too.
  """
  used = {
    word
    for column in rest
    for text in (column.title, *column.values[:3])
    for word in titles.words(text)
    if not _is_mark(word)
  }
  best: tuple[tuple[bool, ...], _Columns] = (), ()
  spelt = [titles.words(column.title) for column in seats]
  for i in range(min(map(len, spelt))):
    groups = collections.defaultdict(list)
    for column, words in zip(seats, spelt):
      groups[words[i]].append(column)
    merit = (
      bool(i) and spelt[0][i - 1] in ("team", "side"),
      used.issuperset(groups),
      not any(map(str.isdecimal, groups)),
    )
    if 1 < len(groups) < len(seats) and merit > best[0]:
      best = merit, list(map(titles.team, groups.values()))
  return best[1]
