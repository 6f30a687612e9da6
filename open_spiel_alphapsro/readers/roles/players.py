"""Finds the columns that name the players."""

from collections.abc import Iterator, Sequence
import itertools

from open_spiel_alphapsro.readers.roles import outcomes
from open_spiel_alphapsro.readers.roles import titles

_Columns = Sequence[titles.Column]

_MAX_CANDIDATES = 24


def _can_name(column: titles.Column) -> bool:
  return titles.NESTED not in column.sample and bool(any(column.sample))


def _best_pair(pairs: Sequence[_Columns], verdicts: _Columns = ()) -> _Columns:
  """Returns the two columns most like two players' names, unless some tie."""

  def merit(pair: _Columns) -> tuple[float, ...]:
    a, b = pair
    return (
      a.stem == b.stem,
      any(outcomes.fit(column, pair) > 0.5 for column in verdicts[:3]),
      a.numeric == b.numeric,
      not a.numeric,
      a.seat != b.seat or a.kind != b.kind,
      not set(a.sample).isdisjoint(b.sample),
      -len(a.stem - {"id", "index"}),
      -len(a.stem),
      sum("name" in column.words for column in pair),
    )

  if len(pairs) < 2:
    return pairs[0] if pairs else ()
  merits = list(map(merit, pairs))
  best = max(merits)
  return pairs[merits.index(best)] if merits.count(best) == 1 else ()


def by_titles(columns: _Columns) -> Iterator[_Columns]:
  """Yields the columns that may name the players, by their titles."""
  named = list(filter(_can_name, titles.of_kind(columns, "strategy")))
  payoffs, untitled = (
    titles.of_kind(columns, "payoff"),
    titles.of_kind(columns, None),
  )
  seats = [column.seat for column in named if column.seat is not None]
  if len(named) == len(payoffs) > 2 and len(set(seats)) == len(seats):
    yield titles.in_order(named)
  # Numbers name players only if they are whole, and are not results.
  named = [c for c in named if not c.numeric or c.whole or len(named) == 2]
  named.sort(key=lambda column: (column.numeric, len(column.stem)))
  named = sorted(named[:_MAX_CANDIDATES], key=lambda column: column.index)
  pairs = list(itertools.combinations(named, 2))
  if pair := _best_pair(pairs, titles.of_kind(columns, "winner")):
    yield titles.in_order(pair)
  if not named and len(untitled) == max(2, len(payoffs)):
    yield titles.in_order(untitled)
  texts = [
    c for c in titles.of_kind(columns, "strategy", None) if not c.numeric
  ]
  if len(texts) == 2 and set(texts[0].sample) & set(texts[1].sample):
    yield texts
  # In any language: "Spieler 1" and "Spieler 2".
  twins = [c for c in titles.of_kind(texts, None) if c.seat is not None]
  if len(twins) == 2 and twins[0].stem == twins[1].stem:
    yield titles.in_order(twins)


def by_contents(columns: _Columns) -> Iterator[_Columns]:
  """Yields the columns that may name the players, by their cells."""
  texts = [column for column in columns if not column.numeric]
  count = max(2, len(columns) // 2)
  if not texts and all(
    cell.isdecimal() for column in columns[:count] for cell in column.sample
  ):
    yield columns[:count]
  elif len(texts) == len(columns) == 3:
    yield texts[:2]
  elif len(texts) == 2 or (len(texts) > 2 and all(map(_can_name, texts))):
    yield texts


def winner_and_loser(columns: _Columns) -> _Columns:
  """Returns the columns that name the winner and the loser, if any do."""
  ends = [
    [c for c in titles.of_kind(columns, kind) if c.words & {kind, adjective}]
    for kind, adjective in [("winner", "winning"), ("loser", "losing")]
  ]
  pairs = itertools.product(*(end[:_MAX_CANDIDATES] for end in ends))
  pair = _best_pair(list(pairs))
  # "winner_hand" names nobody, if a "loser_name" has lost its partner.
  plain = any(
    not column.stem and not column.numeric for column in ends[0] + ends[1]
  )
  return () if pair and plain and pair[0].stem and pair[1].stem else pair
