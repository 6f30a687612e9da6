"""Finds the columns that hold the results, once the players are known."""

import collections
from collections.abc import Sequence
import dataclasses

from open_spiel_alphapsro.readers.roles import direction
from open_spiel_alphapsro.readers.roles import outcomes
from open_spiel_alphapsro.readers.roles import sides
from open_spiel_alphapsro.readers.roles import titles

_Columns = Sequence[titles.Column]

_TALLIES = titles.vocabulary("n num number of count total games matches is")


@dataclasses.dataclass(frozen=True)
class Roles:
  """The columns that count. With none but players, they finished in order.

  Attributes:
    players: One per player.
    payoffs: One per player, or one player's alone.
    verdicts: The columns that say who won. Several are averaged.
    wins: Counts of each player's wins, or of one player's beside `games`.
    draws: Their count beside `wins`, their rate beside a rate of wins, or a
      mark beside winner and loser.
    games: Their sum is the number of matches that a line stands for.
  """

  players: _Columns
  payoffs: _Columns = ()
  verdicts: _Columns = ()
  wins: _Columns = ()
  draws: _Columns = ()
  games: _Columns = ()

  @property
  def results(self) -> list[titles.Column]:
    return [*self.payoffs, *self.wins, *self.verdicts]

  @property
  def has_teams(self) -> bool:
    return any(column.members for column in self.players)

  @property
  def is_opposed(self) -> bool:
    return any(column.words & titles.OPPONENT for column in self.players)

  @property
  def used(self) -> list[titles.Column]:
    return [*self.players, *self.results, *self.draws, *self.games]


def _simplest(groups: Sequence[_Columns]) -> _Columns:
  """Returns the group whose title is part of all others': "score"."""
  for group in groups:
    others = [other for other in groups if other is not group]
    if all(group[0].stem < other[0].stem for other in others):
      return group
  return ()


def _verdicts(players: _Columns, rest: _Columns) -> _Columns:
  """Returns the column that says who won, if one stands out, and its twins."""
  flags = [  # As in "red_won".
    c
    for c in rest
    if c.words & titles.WIN and c.words & (players[0].stem ^ players[1].stem)
    if c.filled and outcomes.is_flag(c)
  ]
  titled = titles.of_kind(rest, "winner") or titles.of_kind(rest, "loser")
  titled = titled or flags
  goals = [c for c in titles.of_kind(rest, "payoff") if outcomes.holds_goals(c)]
  fitting = [c for c in titled if outcomes.fit(c, players) > 0.5] or goals
  scored = len(titles.of_kind(rest, "payoff")) > 1
  found = fitting or ([] if scored and titled and titled[0].filled else titled)
  merits = [(len(c.stem - {"name"}), c.seat or 0, c.numeric) for c in found]
  if not found or merits.count(min(merits)) > 1:
    return ()
  best = found[merits.index(min(merits))]
  # "g1_winner" and "g2_winner" judge one match, in both orders.
  twins = [c for c in fitting if c.stem == best.stem and not c.numeric]
  judged = all(c.seat and c.kind == "winner" for c in twins)
  return twins if best.stem and judged and len(twins) == 2 else [best]


def _tallies(columns: _Columns, words: frozenset[str]) -> list[titles.Column]:
  """Returns the columns of counts whose titles have only such words."""
  return [
    column
    for column in columns
    if column.words & words
    and column.stem <= words | _TALLIES
    and column.filled
    and (column.whole or outcomes.is_flag(column))
    and not column.is_rate
  ]


def _counts(players: _Columns, rest: _Columns) -> Roles | None:
  """Returns the roles of counts of wins, draws and losses, if there are any."""
  letters = {column.title.lower(): column for column in rest if column.whole}
  if {"w", "l"} <= letters.keys():
    draws = [letters[key] for key in "dt" if key in letters]
    wins = [letters["w"], letters["l"]]
    return Roles(
      players, wins=[wins[k] for k in sides.by_seat(players)], draws=draws
    )
  draws = _tallies(rest, titles.DRAW)
  decided = _tallies(
    titles.without(rest, draws), titles.WIN | titles.LOSS | {"winner"}
  )
  games = _tallies(titles.without(rest, draws + decided), titles.GAMES)
  if len(decided) == 2 and (wins := sides.matched(decided, players) or []):
    if all(map(sides.is_conceded, wins)):
      wins.reverse()
    return Roles(
      players, wins=wins, draws=draws, games=[] if draws else games[:1]
    )
  if len(decided) == len(games) == 1:
    return Roles(players, wins=decided, draws=draws, games=games)
  if (
    len(decided) == 1
    and outcomes.is_flag(decided[0])
    and not decided[0].words & {"wins", "losses"}
  ):
    return Roles(players, verdicts=decided, draws=draws)
  return None


def payoffs_of(players: _Columns, rest: _Columns) -> _Columns:
  """Returns the columns whose titles call them payoffs, if that is clear."""
  rest = [c for c in rest if not c.words & titles.DRAW]
  found = titles.of_kind(rest, "payoff")
  if not found:
    measured = [c for c in rest if c.numeric and c.kind != "other"]
    found = [c for c in measured if c.words & direction.MEASURES]
    # Beside a column of unknown meaning, a lone cost need not be the payoff.
    if len(found) == 1 and any(
      not c.words & titles.GAMES for c in titles.without(measured, found)
    ):
      return ()
  if len(found) == len(players) or (len(found), len(players)) == (1, 2):
    stems = [column.stem for column in found]
    nested = len(stems) == 2 and (stems[0] < stems[1] or stems[1] < stems[0])
    if not nested or sides.matched(found, players):
      return found
  groups = collections.defaultdict(list)
  for column in found:
    groups[column.stem - titles.CONCEDED].append(column)
  group = _simplest(list(groups.values()))
  fits = len(group) == len(players) or (len(group), len(players)) == (1, 2)
  return group if fits else ()


def _with_payoffs(
  players: _Columns, payoffs: _Columns, rest: _Columns
) -> Roles:
  """Adds the columns that count the matches behind rates or means."""
  rest, games = titles.without(rest, payoffs), []
  if all(column.is_rate or column.words & titles.MEAN for column in payoffs):
    games = _tallies(rest, titles.GAMES)
    counts = _counts(players, rest) if len(players) == 2 else None
    if len(games) != 1:
      games = (
        [*counts.wins, *counts.draws] if counts and counts.wins[1:] else []
      )
  draws = [c for c in rest if c.words & titles.DRAW and c.is_rate]
  rate = len(payoffs) == 1 and payoffs[0].words & (titles.WIN | titles.LOSS)
  return Roles(players, payoffs, draws=draws[:1] if rate else [], games=games)


def repeats(rest: _Columns) -> _Columns:
  """Returns the column that says how often a line's result came about."""
  words = {"count", "n", "frequency", "freq", "wins"}
  found = [c for c in rest if len(c.words) == 1 and c.words < words and c.whole]
  return found if len(found) == 1 and all(found[0].sample) else ()


def of_winner_and_loser(players: _Columns, rest: _Columns) -> Roles:
  marks = [
    column
    for column in rest
    if column.kind == "draw"
    and (column.stem <= titles.DRAW | _TALLIES or outcomes.is_flag(column))
  ] or [c for c in rest if c.words in ({"result"}, {"outcome"})]
  return Roles(players, draws=marks[:1], games=repeats(rest))


def by_titles(players: _Columns, rest: _Columns) -> Roles | None:
  """Returns the roles, if the other columns' titles name the results."""
  payoffs = payoffs_of(players, rest)
  if len(players) == 2:
    counts = _counts(players, rest)
    flags = counts and counts.wins[1:] and "winner" in counts.wins[0].words
    if not flags and (verdicts := _verdicts(players, rest)):
      counted = repeats([c for c in rest if "wins" not in c.words])
      return Roles(players, verdicts=verdicts, games=counted)
    scored = [c for c in payoffs if c.kind == "payoff"]
    if counts and (
      flags
      or not scored
      or (
        counts.wins
        and len(scored) == 1
        and (counts.draws or not scored[0].is_rate)
      )
    ):
      return counts
  elif not payoffs and (verdicts := _verdicts(players, rest)):
    if outcomes.fit(verdicts[0], players) <= 0.5:
      return None
    return Roles(players, verdicts=verdicts, games=repeats(rest))
  return _with_payoffs(players, payoffs, rest) if payoffs else None


def by_contents(players: _Columns, rest: _Columns) -> Roles | None:
  """Returns the roles, if nothing but results is left beside the players."""
  lone = (len(players), len(rest)) == (2, 1)
  if all(c.numeric for c in rest) and not (
    players[2:] and any(c.axis or c.kind == "other" for c in rest)
  ):
    return Roles(players, rest) if lone or len(rest) == len(players) else None
  if len(rest) == 1 and outcomes.fit(rest[0], players) > 0.5:
    return Roles(players, verdicts=rest)
  return None


def of_named_payoffs(
  players: _Columns, payoffs: _Columns, rest: _Columns
) -> Roles:
  """Returns the roles of columns that are called payoffs, but may be more."""
  if len(players) == 2:
    column = payoffs[0]
    numbered = column.kind in ("winner", "loser") and (
      outcomes.seat_numbers(column, players, column.sample)
    )
    if len(payoffs) == 1 and numbered and column.words & {"winner", "loser"}:
      return Roles(players, verdicts=payoffs)
    counts = _counts(players, [*payoffs, *rest])
    if counts and len(payoffs) == 1 and counts.wins == payoffs:
      return counts
  return _with_payoffs(players, payoffs, rest)
