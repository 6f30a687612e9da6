"""Gives the columns of records their roles: by flags, titles, then contents."""

from collections.abc import Sequence
import dataclasses
import re

from open_spiel_alphapsro.readers import advice
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers.roles import keys
from open_spiel_alphapsro.readers.roles import outcomes
from open_spiel_alphapsro.readers.roles import players as players_lib
from open_spiel_alphapsro.readers.roles import results
from open_spiel_alphapsro.readers.roles import seats as seats_lib
from open_spiel_alphapsro.readers.roles import sides
from open_spiel_alphapsro.readers.roles import titles

_Columns = Sequence[titles.Column]

_COUNTS = titles.GAMES | {"weight", "weights", "votes", "frequency"}


def _of_sides(columns: _Columns) -> results.Roles | None:
  """Returns the roles of a log with one column for each side."""
  found = (
    results.by_titles(players, titles.without(columns, players))
    for players in players_lib.by_titles(columns)
  )
  roles = next(filter(None, found), None)
  if roles and any(
    outcomes.fit(c, roles.players) > 0.5 for c in roles.verdicts
  ):
    return roles
  if pair := players_lib.winner_and_loser(columns):
    return results.of_winner_and_loser(pair, titles.without(columns, pair))
  return roles


def _of_seats(seats: _Columns, rest: _Columns) -> results.Roles | None:
  """Returns the roles of many seats: as teams, one by one, or as places."""
  teams = seats_lib.teams(seats, rest)
  if pair := players_lib.winner_and_loser(teams):
    return results.of_winner_and_loser(pair, rest)
  for players in filter(None, (titles.in_order(teams), seats)):
    roles = results.by_titles(players, rest)
    if roles and all(outcomes.fit(c, players) > 0.5 for c in roles.verdicts):
      return roles
  places = seats_lib.in_order_of_finish(seats)
  return results.Roles(places, games=results.repeats(rest)) if places else None


def by_titles(columns: _Columns) -> results.Roles | None:
  """Returns the roles, if the titles leave no doubt."""
  roles, seats = _of_sides(columns), seats_lib.family(columns)
  if seats and (not roles or set(roles.players) < set(seats)):
    return _of_seats(seats, titles.without(columns, seats)) or roles
  return roles


def _by_contents(columns: _Columns) -> results.Roles | None:
  """Returns the roles, if the first cells leave no doubt."""
  titled = [
    players
    for players in players_lib.by_titles(columns)
    if not players[0].numeric
  ]
  for players in (*players_lib.by_contents(columns), *titled):
    rest = titles.without(columns, players)
    if roles := results.by_titles(players, rest) or results.by_contents(
      players, rest
    ):
      return roles
  return None


def unclear(columns: _Columns, why: str) -> advice.Question:
  """Shows the columns, and offers the results that the titles make likely."""
  players = seats_lib.family(columns) or next(
    players_lib.by_titles(columns), ()
  )
  offers = alternatives(players, titles.without(columns, players))
  return advice.Question(
    f"{why} {keys.shown(columns)} {advice.COLUMNS}", *offers
  )


def alternatives(players: _Columns, rest: _Columns) -> list[advice.Offer]:
  """Returns the flags that read the results from one of these columns."""
  if not players:
    return []
  cleared = dict.fromkeys(["entrant", "score", "winner", "payoffs"], ())
  named = {"strategies": [c.key for c in players], **cleared, "loser": None}
  offers: list[advice.Offer] = [
    ({**named, "winner": [c.key]}, f"if {c} says who won")
    for c in rest[: titles.MAX_CANDIDATES]
    if c.kind == "winner" or not (c.numeric or outcomes.is_flag(c))
    if outcomes.fit(c, players) > 0.5
  ]
  if scores := [c.key for c in results.payoffs_of(players, rest) if c.numeric]:
    wins = {"wins": True} if len(scores) == 2 else {}
    offers.append(({**named, "payoffs": scores, **wins}, "to go by the scores"))
  return offers


def note_unused(
  unused: _Columns, offers: Sequence[advice.Offer], options: base.Options
) -> None:
  """Names the columns that are left out, and how to make each count."""
  weights = [
    ({"weight": c.key}, f"if {c} is how many matches a line stands for")
    for c in unused
    if c.numeric and c.words & _COUNTS and c.words <= _COUNTS | {"num", "of"}
  ]
  filtered = ["", *(re.split(r" *[=!<>]", c.lower())[0] for c in options.where)]
  unused = [c for c in unused if c.title.lower() not in filtered]
  if names := [column.title for column in unused]:
    vague = any(c.numeric and not c.kind for c in unused)
    how = "; --score, --winner or --weight can name one"
    how *= vague and not weights and not offers
    text = f"Ignored the columns {base.quoted(names)}{how}."
    options.doubt(text, *weights[:1], *offers)


def weight(columns: _Columns, options: base.Options) -> _Columns:
  """Returns the column of weights: the one that is named, or so titled."""
  options.applied("weight")
  if options.weight is not None:
    return [keys.one(columns, options.weight)] if options.weight else []
  found = [
    c for c in columns if {*c.words} - {"sample"} in ({"weight"}, {"weights"})
  ]
  found = [c for c in found if c.numeric and c.filled == list(c.sample)][:1]
  for column in found:
    options.doubt(
      f"Each line counts as often as its {column} says.",
      ({"weight": ""}, "to weigh all the same"),
    )
  return found


def _by_options(columns: _Columns, options: base.Options) -> results.Roles:
  """Returns the roles that the user gave, completed from the titles."""
  players: _Columns
  players, payoffs, verdicts, losers = (
    keys.find(columns, given, options)
    for given in (
      (*options.strategies, *options.entrant),
      (*options.payoffs, *options.score),
      options.winner,
      [] if options.loser is None else [options.loser],
    )
  )
  options.applied("winner", "loser")
  if losers:
    ends = (titles.team(c) if c[1:] else c[0] for c in (verdicts, losers))
    players, payoffs, verdicts = list(ends), [], []
  else:
    options.applied("strategies", "payoffs", "entrant", "score")
  named = [*players, *payoffs, *verdicts]
  if len(set(named)) < len(named):
    raise ValueError("One column is named for two purposes.")
  rest = titles.without(without_index(columns), named)
  if losers:
    return results.of_winner_and_loser(players, rest)
  if not players:
    count = max(2, len(payoffs))
    seated = titles.in_order(titles.of_kind(rest, "strategy"))
    free = titles.without(
      columns, [c for c in named if c.kind in ("strategy", None)]
    )
    choices = [seated, *players_lib.by_titles(free), rest]
    found = next((c for c in choices if len(c) == count), seated or rest)
    family = seats_lib.family(rest)
    players = family if set(found) <= set(family) else found
    rest = titles.without(rest, players)
  if players[2:] and len(players) != len(payoffs) and not players[0].members:
    teams = seats_lib.teams(players, [*payoffs, *verdicts, *rest])
    if payoffs or any(outcomes.fit(c, teams) > 0.5 for c in verdicts if teams):
      players = teams or players
  roles = None
  if verdicts and not payoffs and players[1:]:
    roles = results.Roles(
      players, verdicts=verdicts, games=results.repeats(rest)
    )
  elif not verdicts and not payoffs and players[1:]:
    roles = (
      results.Roles(players, games=results.repeats(rest))
      if options.layout == "order"
      else results.by_titles(players, rest)
      or results.by_contents(players, rest)
      or _of_seats(players, rest)
    )
  elif not verdicts and (
    len(players) == len(payoffs) > 1 or (len(players), len(payoffs)) == (2, 1)
  ):
    roles = results.of_named_payoffs(players, payoffs, rest)
  if not roles:
    count = len(payoffs + verdicts)
    raise advice.Question(
      f"{len(players)} columns of players and {count} of results make no game. "
      f"{keys.shown(columns)} {advice.COLUMNS} Teammates are joined by +.",
      *[({"layout": "order"}, "if they stand in order of finish")]
      * (not count),
    )
  return roles


def roles(columns: _Columns, options: base.Options) -> results.Roles:
  """Returns the roles, with a lone payoff's player first, or asks."""
  found: results.Roles | None
  if set(options.keys) - set(options.match):
    found = _by_options(columns, options)
  else:
    columns = without_index(columns)
    found = by_titles(columns) or _by_contents(columns)
    if not found or any(c.filled and not c.numeric for c in found.payoffs[:1]):
      raise unclear(columns, "Its titles do not settle a reading.")
  players, numbers = found.players, [*found.payoffs, *found.wins]
  if len(numbers) == 1 and sides.lone_owner(numbers[0], players, options):
    return dataclasses.replace(found, players=players[::-1])
  if len(found.payoffs) > 1:
    payoffs = sides.paired(found.payoffs, players, options)
    return dataclasses.replace(found, payoffs=payoffs)
  return found


def without_index(columns: _Columns) -> _Columns:
  """Leaves out a first column that only numbers the rows."""
  titled = any(column.title for column in columns[1:])
  return columns[1:] if titled and columns[0].is_row_number else columns
