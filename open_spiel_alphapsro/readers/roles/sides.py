"""Whose number a column holds, by the titles."""

from collections.abc import Sequence

from open_spiel_alphapsro.readers import advice
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers.roles import direction
from open_spiel_alphapsro.readers.roles import titles

_Columns = Sequence[titles.Column]

# These name the second side even where the players' titles do not use them.
_SECOND = titles.OPPONENT | titles.vocabulary(
  "away visitor visiting guest black second col column other"
)


def by_seat(players: _Columns) -> list[int]:
  """Returns the players' positions, home or white or first ahead."""
  seats = [1.5 if column.seat is None else column.seat for column in players]
  return sorted(range(len(players)), key=seats.__getitem__)


def named(words: Sequence[str], players: _Columns) -> list[int]:
  """Returns the players whose titles alone have one of these words."""
  common = frozenset.intersection(*(column.words for column in players))
  found = [k for k, c in enumerate(players) if (c.words - common) & set(words)]
  opponents = [
    k for k in found if players[k].words & titles.OPPONENT & set(words)
  ]
  return opponents or found


def owner(column: titles.Column, players: _Columns) -> int | None:
  """Returns which of two players a title names, or None if it names neither."""
  order = by_seat(players)
  for words, flip in zip(column.phrases, (0, 1)):
    found = named(words, players)
    if len(found) > 1:
      return None
    if found:
      return found[0] ^ flip
    marked = column.kind in ("payoff", "winner") and len(words) == 2
    if set(words) & _SECOND or (marked and words[-1] in ("2", "b")):
      return order[1] ^ flip
  return None


def lone_owner(
  column: titles.Column, players: _Columns, options: base.Options
) -> int:
  """Returns whose result a column holds that is the only one of its line."""
  options.applied("transpose")
  first, second = by_seat(players)
  if options.transpose is not None:
    return second if options.transpose else first
  found = owner(column, players)
  if found is None and len(named(column.phrases[0], players)) > 1:
    raise advice.Question(
      f"Whose result is {column}?",
      ({"transpose": False}, f"for {players[first]}"),
      ({"transpose": True}, f"for {players[second]}"),
    )
  if found is not None:
    return found
  # Players that the user lists stay in that order, unless one is the opponent.
  opposed = any(player.words & titles.OPPONENT for player in players)
  listed = (options.strategies and options.payoffs) or options.entrant
  return 0 if listed and not opposed else first


def is_conceded(column: titles.Column) -> bool:
  """Whether a side's column counts what the other side achieved."""
  return bool(set(column.phrases[0]) & (titles.CONCEDED | titles.LOSS))


def matched(payoffs: _Columns, players: _Columns) -> list[titles.Column] | None:
  """Returns the payoff columns in the players' order, if the titles give it."""
  count, order = len(players), by_seat(players)
  direct = [named(column.phrases[0], players) for column in payoffs]
  seats = [None if c.words & {"x", "y"} else c.seat for c in payoffs]
  owners: list[int | None]
  if sorted(direct) == [[k] for k in range(count)]:
    owners = [found[0] for found in direct]
  elif None not in seats and len(set(seats)) == count:
    ranks = by_seat(payoffs)
    owners = [order[ranks.index(k)] for k in range(count)]
  elif count > 2:
    return None
  else:
    owners = [owner(column, players) for column in payoffs]
    if owners == [None, None] and seats.count(1) == 1:
      owners[seats.index(1)] = order[0]
  conceded = list(map(is_conceded, payoffs))
  if count == 2 and sum(conceded) == 1:
    # "wins" and "losses", "for" and "against": both are told from one side.
    k = conceded.index(True)
    told = [side for side in (owners[k], owners[1 - k]) if side is not None]
    owners[k] = 1 - (told or order)[0]
  if count == 2 and owners.count(None) == 1:
    k = owners.index(None)
    owners[k] = int(not owners[1 - k])
  if set(owners) != set(range(count)):
    return None
  return [payoffs[owners.index(k)] for k in range(count)]


def paired(
  payoffs: _Columns, players: _Columns, options: base.Options
) -> list[titles.Column]:
  """Returns one payoff column for each player, or raises if titles object."""
  given = options.payoffs or options.score
  if found := matched(payoffs, players):
    if given and found != list(payoffs):
      options.notes.append("The payoff columns go to the players by title.")
    return found
  if any(column.words & {"winner", "loser"} for column in payoffs):
    raise ValueError(
      f"It has {payoffs[0]} and {payoffs[1]}, but nothing says who won. Name "
      "that column with --winner."
    )
  sided = len(players) == 2 and any(
    owner(column, players) is not None for column in payoffs
  )
  stems = {column.stem for column in payoffs}
  unlike = len(stems) > 1 and any(
    column.kind or column.words & direction.MEASURES for column in payoffs
  )
  if (sided or unlike) and len(players) == 2 and not given:
    keys = [column.key for column in payoffs]
    raise advice.Question(
      f"Are {payoffs[0]} and {payoffs[1]} the payoffs of {players[0]} and "
      f"{players[1]}?",
      ({"payoffs": keys}, "if so"),
      *(({"payoffs": [key]}, "if that alone is the payoff") for key in keys),
    )
  if given:
    return list(payoffs)
  if any(column.title for column in payoffs):
    options.notes.append(
      "The titles do not say whose each payoff is, so they go to the players "
      "in the order of the columns; --payoffs changes that."
    )
  places = sorted(column.index for column in players)
  return [payoffs[places.index(column.index)] for column in players]
