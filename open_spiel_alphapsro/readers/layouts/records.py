"""Reads one result per line: matches, counts of matches, or payoffs."""

from collections.abc import Iterable, Sequence
import dataclasses
import itertools
import math

import numpy as np

from open_spiel_alphapsro.games import entries as entries_lib
from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import advice
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import payoffs as payoffs_lib
from open_spiel_alphapsro.readers import wording
from open_spiel_alphapsro.readers.layouts import cells as cells_lib
from open_spiel_alphapsro.readers.layouts import mirrors
from open_spiel_alphapsro.readers.roles import columns as columns_lib
from open_spiel_alphapsro.readers.roles import direction
from open_spiel_alphapsro.readers.roles import keys
from open_spiel_alphapsro.readers.roles import outcomes
from open_spiel_alphapsro.readers.roles import results as roles_lib
from open_spiel_alphapsro.readers.roles import sides
from open_spiel_alphapsro.readers.roles import titles

_MARGINS = titles.vocabulary("margin diff difference minus")
_SCORES = titles.vocabulary("score goals points pts runs scored")
_GAME = titles.vocabulary("strategy action payoff utility")
_FIRST = {
  "home": titles.vocabulary("home host away visitor visiting guest road"),
  "white": titles.vocabulary("white"),
  "first": titles.vocabulary("first"),
}

_Columns = Sequence[titles.Column]
_Matches = results_lib.Matches


def _roles(columns: _Columns, options: base.Options) -> roles_lib.Roles:
  """Returns the roles, with a lone payoff's player first."""
  roles: roles_lib.Roles | None
  if set(options.keys) - set(options.match):
    roles = columns_lib.by_options(columns, options)
  else:
    columns = columns_lib.without_index(columns)
    roles = columns_lib.by_titles(columns) or columns_lib.by_contents(columns)
    if not roles:
      raise columns_lib.unclear(columns, "Its titles do not settle a reading.")
  players, numbers = roles.players, [*roles.payoffs, *roles.wins]
  if len(numbers) == 1 and sides.lone_owner(numbers[0], players, options):
    return dataclasses.replace(roles, players=players[::-1])
  if len(roles.payoffs) > 1:
    payoffs = sides.paired(roles.payoffs, players, options)
    return dataclasses.replace(roles, payoffs=payoffs)
  return roles


def read(
  head: Sequence[base.Row],
  rest: Iterable[base.Row],
  columns: _Columns,
  options: base.Options,
) -> results_lib.Results:
  """Returns the game of the lines under a header, the first of them `head`."""
  weight = columns_lib.weight(columns, options)
  roles = _roles(titles.without(columns, weight), options)
  if weight and not roles.payoffs and not roles.wins and options.weight:
    roles = dataclasses.replace(roles, games=())
  unused = titles.without(
    columns_lib.without_index(columns), [*roles.used, *weight]
  )
  options.applied("match")
  ids = keys.find(columns, options.match, options) or mirrors.id_column(unused)
  neutral = [c for c in unused if "neutral" in c.words and outcomes.is_flag(c)]
  unused = titles.without(unused, neutral)
  others = columns_lib.alternatives(roles.players, unused)
  columns_lib.note_unused(unused, others, options)
  used = [*roles.used, *ids, *weight, *neutral]
  cells = cells_lib.Cells(itertools.chain(head, rest), columns, used)
  cells.drop_total(roles.players, options)
  cells.skip_unplayed(roles.results, roles.players, options)
  return _Records(cells, columns, roles, ids, weight, options).game(neutral)


class _Records:
  """Turns the cells of the columns that count into matches."""

  def __init__(
    self,
    cells: cells_lib.Cells,
    columns: _Columns,
    roles: roles_lib.Roles,
    ids: _Columns,
    weight: _Columns,
    options: base.Options,
  ) -> None:
    self._cells, self._roles, self._options = cells, roles, options
    self._many = len(roles.players) > 2
    self._teams = any(column.members for column in roles.players)
    self._names = [cells.names(c, self._many) for c in roles.players]
    self._ids = list(map("\0".join, zip(*(cells[c] for c in ids)))) or None
    self._labels, codes = entries_lib.index(
      list(itertools.chain.from_iterable(zip(*self._names)))
    )
    self._profiles = codes.reshape(len(cells.lines), -1).T
    self._shared = self._shares_population()
    self._games = np.ones(len(cells.lines))
    if roles.games:
      self._games = cells.counts(roles.games, options).sum(axis=0)
    self._weight = cells.counts(weight, options).prod(axis=0)
    self._weights = self._games * self._weight
    self._opposed = any(c.words & titles.OPPONENT for c in roles.players)
    if roles.payoffs and not options.keys:
      self._check_contents(columns)

  def _shares_population(self) -> bool:
    """Sides do, unless all have payoffs and they meet as a game's players."""
    options, roles, seats = self._options, self._roles, self._profiles
    options.applied("symmetric")
    pools = [set(seat.tolist()) for seat in seats]
    alike = all(any(a & b for b in pools if b is not a) for a in pools)
    mirrored = bool((np.diff(np.sort(seats, axis=0), axis=0) == 0).any())
    counted = len(roles.payoffs) < 2 or options.wins or self._teams
    shared = alike and not mirrored
    if self._many and alike and mirrored:  # Self-play, or a K-player table?
      profiles = math.prod(map(len, pools))
      sparse = 4 * np.unique(seats, axis=1).shape[1] < profiles
      formal = any(c.words & _GAME for c in roles.used)
      shared = "" in self._labels or (sparse and not formal)
    if options.symmetric is not None or counted or options.entrant:
      shared = options.symmetric is not False
    elif shared:
      options.notes.append(
        "Read as one population; --nosymmetric changes that."
      )
    elif mirrored or any(column.words & _SCORES for column in roles.payoffs):
      options.notes.append(
        f"Read as {len(seats)} populations; --symmetric changes that."
      )
    for column in () if shared else roles.players:
      self._cells.names(column)  # A population has no empty seat.
    return shared

  def _check_contents(self, columns: _Columns) -> None:
    """Asks where no title says that the columns hold rivals and payoffs."""
    options, (a, *_, b) = self._options, self._roles.players
    first, lone = self._roles.payoffs[0], len(self._roles.payoffs) == 1
    explained = options.symmetric is not None or options.payoff_sum is not None
    rivals = self._opposed or None not in (a.seat, b.seat) or a.stem == b.stem
    apart = not set(self._profiles[0]) & set(self._profiles[-1])
    if apart and not rivals and not explained and not self._many:
      values = self._cells.numbers(self._roles.payoffs, options, gaps=True)
      groups = itertools.product(values, self._profiles)
      said = f"{a} and {b} share no name, so they may not be rivals."
      if lone and not first.is_rate and not options.wins:
        raise columns_lib.unclear(columns, said)
      if not lone and any(itertools.starmap(direction.are_places, groups)):
        raise columns_lib.unclear(columns, said)
      options.notes.append(
        f"{said} If one is a task or a race, give --match, --entrant, --score."
      )
    if lone and first.title and not first.kind and first.whole:
      marks = {
        float(cell)
        for cell in first.values
        if cell.replace(".", "").isdecimal()
      }
      repeats = len(set(zip(*self._names))) < len(self._cells.lines)
      said = f"{first} may be the payoff of {a}, or the winner's number."
      unsaid = options.lower_is_better is None and options.transpose is None
      if marks == {1, 2} and repeats and unsaid:
        raise advice.Question(
          said,
          ({"winner": [first.key]}, "if it is the winner's number"),
          ({"payoffs": [first.key]}, "if it is the payoff"),
        )
      if marks == {0, 1} and unsaid:
        turned = {"wins": True, "lower_is_better": True}
        options.doubt(f"{said} It is read as the payoff.", (turned, "if not"))

  def _describe(self, form: str, said: str) -> None:
    """Says which columns were read, and what the first line says."""
    players = " against ".join(map(str, self._roles.players))
    results = " and ".join(map(str, self._roles.results))
    self._options.reading = (
      f"{form} of {players:.200}{results and f', with {results:.200}'}. In line "
      f"{self._cells.lines[0]}, {said}"
    )

  def _merged(self, log: _Matches, likely: bool) -> _Matches:
    """Returns the matches, with each once if each has a line for each side."""
    merged = self._shared and mirrors.merge(log, self._ids, likely)
    if merged:
      self._options.notes.append(
        "Each result stands on two lines, one for each side, and counts once."
      )
    return merged or log

  def _outcomes(self) -> _Matches:
    cells, roles, options = self._cells, self._roles, self._options
    if roles.verdicts:
      lines = self._names, cells.lines, options
      told = [
        outcomes.scores(column, roles.players, cells[column], *lines)
        for column in roles.verdicts
      ]
      scores = np.mean(told, axis=0)
      if np.ptp(told, axis=0).any():
        options.doubt(
          "Where the verdicts of a match differ, they are averaged.",
          *(({"winner": [c.key]}, "for that alone") for c in roles.verdicts),
        )
    else:
      scores = np.ones(len(cells.lines))
      for names in self._names:
        for mark in {"draw", "Draw", "tie", "Tie"}.intersection(names):
          raise ValueError(
            f"Line {cells.lines[names.index(mark)]} is a draw, but does not "
            "name both players."
          )
    for column in roles.draws:
      scores[cells.drawn(column, options)] = 0.5
    options.applied("wins")
    verb = ("drew with", "beat", "lost to")[int(np.sign(scores[0] - 0.5))]
    a, b = (names[0] for names in self._names)
    self._describe("a match log", f"{a:.60} {verb} {b:.60}")
    log = _Matches.of_shares(self._profiles, scores, self._weights)
    return self._merged(log, likely=False)

  def _placings(self) -> _Matches:
    """Returns matches of many sides, by their scores, winner or order."""
    cells, roles, options = self._cells, self._roles, self._options
    options.applied("wins")
    scores = -np.indices(self._profiles.shape, float)[0]
    if roles.payoffs:
      scores = cells.scores(roles.payoffs, np.arange(len(cells.lines)), options)
    elif roles.verdicts:
      scores = 0 * scores
    for column in roles.verdicts:
      won = outcomes.winners(
        roles.players, cells.names(column, True), self._names
      )
      for i in np.flatnonzero(~won.any(axis=0)):
        cells.check_draw(column, i, options)
      scores += won * (-1 if column.kind == "loser" else 1)
    seated = np.array(self._names, object) != ""
    for i in np.flatnonzero((seated & np.isnan(scores)).any(axis=0))[:1]:
      raise advice.Question(
        f"Line {cells.lines[i]} lacks a score.", *outcomes.unknown("")[:1]
      )
    best = self._names[int(np.nan_to_num(scores[:, 0], nan=-np.inf).argmax())]
    form = "matches" if roles.results else "the order of finish"
    self._describe(form, f"nobody did better than {best[0]:.60}")
    return _Matches(self._profiles, scores, self._weights)

  def _counts(self) -> _Matches:
    cells, roles, options = self._cells, self._roles, self._options
    wins, *losses = cells.counts(roles.wins, options)
    draws = cells.counts(roles.draws, options).sum(axis=0)
    if roles.games:
      rest = self._games - wins - draws - sum(losses)
      for i in np.flatnonzero(rest < 0)[:1]:
        raise ValueError(f"Line {cells.lines[i]} has more results than games.")
      draws, losses = (rest, losses) if losses else (draws, [rest])
    counts = np.array([wins, draws, *losses])
    if len(roles.wins) == 1 and sides.is_conceded(roles.wins[0]):
      counts = counts[::-1]
    options.applied("wins")
    a, b = (names[0] for names in self._names)
    said = "won {:g}, drew {:g} and lost {:g}".format(*counts[:, 0])
    self._describe("counts", f"{a:.60} {said} against {b:.60}")
    counts = counts * self._weight
    lines = _Matches(self._profiles, counts[::2], counts.sum(axis=0))
    lines = self._merged(lines, likely=bool(lines.weights.max() > 1))
    draws = lines.weights - lines.payoffs.sum(axis=0)
    return _Matches.of_counts(
      lines.profiles, np.insert(lines.payoffs, 1, draws, 0)
    )

  def _values(self) -> tuple[np.ndarray, float | None]:
    """Returns [1 or K, R] payoffs, and what two sides' add up to, if known."""
    columns, options = self._roles.payoffs, self._options
    values = self._cells.numbers(columns, options)
    title = columns[0]
    odds = title.is_rate and bool(
      title.words & (titles.WIN | titles.LOSS) or title.filled[0].endswith("%")
    )
    whole = 1.0 if values.max() <= 1 else 100.0
    implied = (
      whole if odds and 0 <= values.min() <= values.max() <= whole else None
    )
    if implied and self._roles.draws and self._is_one_way():
      options.notes.append("A draw counts as half a win.")
      values += self._cells.numbers(self._roles.draws, options) / 2
    total = implied if options.payoff_sum is None else options.payoff_sum
    if (options.wins or self._teams) and total is None:
      points = np.isin(values, (0, 0.5, 1)).all() and not self._opposed
      total = 0.0 if title.words & _MARGINS else 1.0 if points else None
    # Beside the other side's number, "conceded" only says whose it is.
    told = len(columns) == 2 and sum(map(sides.is_conceded, columns)) == 1
    if direction.is_lower([] if told else [c.title for c in columns], options):
      ceiling = implied or float(
        0 <= values.min() <= values.max() <= 1 and title.is_rate
      )
      values = ceiling - values
      total = None if total is None else 2 * ceiling - total
    return values, total if len(values) == 1 else None

  def _payoffs(self) -> tuple[_Matches, float | None]:
    roles, options = self._roles, self._options
    values, total = self._values()
    self._describe(
      "payoffs",
      " and ".join(
        f"{names[0]:.60} gets {wording.number(payoffs[0])}"
        for names, payoffs in zip(self._names, values)
      ),
    )
    if (
      roles.games and total == 100 != options.payoff_sum and self._is_one_way()
    ):
      values, total = values / 100, 1.0
    if lone := len(values) == 1:
      values = np.array([values[0], np.full_like(values[0], np.nan)])
    log = _Matches(self._profiles, values, self._weights)
    merged = self._merged(log, likely=self._opposed or bool(roles.games))
    rates = bool(roles.games) and total is not None and roles.payoffs[0].is_rate
    wins = options.wins or self._teams
    if lone and merged is log and (rates or wins or not self._shared):
      if total is None:
        needs = "Counting wins needs" if wins else "Two populations need"
        raise ValueError(f"{needs} two payoffs, or --payoff_sum.")
      options.applied("payoff_sum")
      values[1] = total - values[0]
    log = merged
    if len(values) > 2:
      return log, total
    if roles.games and all(column.is_rate for column in roles.payoffs):
      even = (log.profiles[0] == log.profiles[1]) & (log.payoffs[0] == 0.5)
      if lone and total == 1:
        log.payoffs[1, even] = 0.5
      shares = (
        np.allclose(log.payoffs.sum(axis=0), 1, atol=1e-3)
        and values[0].min() >= 0
      )
      return dataclasses.replace(log, win_or_lose=bool(shares)), total
    if wins and not roles.games:
      options.applied("wins")
      options.notes.append("The higher payoff of each match counts as a win.")
      scores = (1 + np.sign(log.payoffs[0] - log.payoffs[1])) / 2
      return _Matches.of_shares(log.profiles, scores, log.weights), None
    scored = any(column.words & _SCORES for column in roles.payoffs)
    if (scored or self._shared) and not lone and not self._are_means():
      options.notes.append(
        "The scores are averaged, so one large win can outweigh several "
        "losses; --wins counts wins instead."
      )
    return log, total

  def _is_one_way(self) -> bool:
    """Whether no pair is also given the other way round."""
    return set(zip(*self._names)).isdisjoint(zip(*self._names[::-1]))

  def _are_means(self) -> bool:
    return any(c.is_rate or c.words & titles.MEAN for c in self._roles.payoffs)

  def _entries(self, log: _Matches) -> entries_lib.Entries:
    """Returns the long form, in which each member of a team has a line."""
    seats = self._labels, log.profiles, log.payoffs, log.weights
    entries = entries_lib.Entries.of_seats(*seats, log.win_or_lose)
    if not self._shared or not (self._many or self._teams):
      return entries
    if log.win_or_lose and not np.isin(log.payoffs, (0, 0.5, 1)).all():
      won, lost = log.payoffs * log.weights  # Rates become counts.
      counts = np.array([won, 0 * won, lost])
      return self._entries(_Matches.of_counts(log.profiles, counts))
    return entries.split(titles.AND)

  def game(self, neutral: _Columns) -> results_lib.Results:
    """Returns the game. A `neutral` column marks the matches without a host."""
    roles, options, total = self._roles, self._options, None
    if self._many and self._shared:
      log = self._placings()
    elif roles.payoffs:
      log, total = self._payoffs()
    elif self._many:
      raise ValueError("Separate populations need a payoff for each player.")
    else:
      log = self._counts() if roles.wins else self._outcomes()
    lines, kept = len(log.weights) == len(self._cells.lines), log.weights > 0
    if not kept.any():
      raise ValueError("It counts no matches.")
    log, first, hosts = log.rows(kept), "", None
    if self._shared and not self._many:
      words = roles.players[0].words ^ roles.players[1].words
      first = next((k for k, known in _FIRST.items() if words & known), "")
      if neutral and lines and not roles.wins:
        first = first or "home"
        self._cells[neutral[0]][:] = [c or "0" for c in self._cells[neutral[0]]]
        hosts = self._cells.counts(neutral[:1], options)[0, kept] > 0
      if first and sides.by_seat(roles.players)[0]:
        log = _Matches(
          log.profiles[::-1], log.payoffs[::-1], log.weights, log.win_or_lose
        )
    entries = self._entries(log)
    if len(entries.weight) == len(log.weights):
      entries = dataclasses.replace(entries, first_side=first, neutral=hosts)
    results = payoffs_lib.game(entries, options, total, self._shared)
    counted = roles.games or options.wins or self._teams
    if self._are_means() and not counted and not (self._many and self._shared):
      return dataclasses.replace(results, log=None, entries=None)
    return results
