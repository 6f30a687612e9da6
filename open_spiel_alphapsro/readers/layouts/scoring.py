"""Scores each line of a log: by its verdict, counts, payoffs or places."""

from collections.abc import Sequence
import dataclasses

import numpy as np

from open_spiel_alphapsro.games import entries as entries_lib
from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import advice
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import wording
from open_spiel_alphapsro.readers.layouts import cells as cells_lib
from open_spiel_alphapsro.readers.layouts import mirrors
from open_spiel_alphapsro.readers.roles import direction
from open_spiel_alphapsro.readers.roles import outcomes
from open_spiel_alphapsro.readers.roles import results as roles_lib
from open_spiel_alphapsro.readers.roles import sides
from open_spiel_alphapsro.readers.roles import titles

_Matches = results_lib.Matches

_MARGINS = titles.vocabulary("margin diff difference minus")


class Log:
  """The lines of a log with one line per match.

  Attributes:
    cells: The cells of the columns that count.
    roles: What those hold.
    labels: The names of the sides. A team's is those of its members, joined.
    profiles: [K, R] each line's sides.
    shared: Whether those draw on one population.
    is_table: Whether the lines turned out to hold means, and no matches.
  """

  def __init__(
    self,
    cells: cells_lib.Cells,
    roles: roles_lib.Roles,
    ids: Sequence[titles.Column],
    weight: Sequence[titles.Column],
    options: base.Options,
  ) -> None:
    self.cells, self.roles, self._options = cells, roles, options
    self.shared, self.is_table, self._ids = True, False, ids
    self._names = [
      cells.names(c, bool(roles.players[2:])) for c in roles.players
    ]
    names = [""] * (len(self._names) * len(cells.lines))
    for seat, column in enumerate(self._names):
      names[seat :: len(self._names)] = column
    self.labels, codes = entries_lib.index(names)
    self.profiles = codes.reshape(len(cells.lines), -1).T
    self._games = cells.counts(roles.games, options).sum(axis=0)
    self._weight = cells.counts(weight, options).prod(axis=0)
    self._weights = self._weight * (self._games if roles.games else 1)

  def matches(self) -> tuple[_Matches, float | None]:
    """Returns the matches, and what two sides' payoffs add up to, if known."""
    roles = self.roles
    if roles.players[2:] and self.shared:
      return self._placings(), None
    if "" in self.labels or (roles.players[2:] and not roles.payoffs):
      raise ValueError("Separate populations each need a name and a payoff.")
    if roles.payoffs:
      return self._payoffs()
    return self._counts() if roles.wins else self._outcomes(), None

  def _describe(self, form: str, said: str) -> None:
    """Says which columns were read, and what the first line says."""
    players = " against ".join(map(str, self.roles.players))[:200]
    results = " and ".join(map(str, self.roles.results))[:200]
    self._options.reading = (
      f"{form} of {players}{results and f', with {results}'}. In line "
      f"{self.cells.lines[0]}, {base.name(said)}"
    )

  def _merged(self, log: _Matches, likely: bool) -> _Matches:
    """Returns the matches, with each once if each has a line for each side."""
    ids = self.cells.codes(self._ids, by_file=True) if self._ids else None
    merged = self.shared and mirrors.merge(log, ids, likely)
    if merged:
      self._options.notes.append(
        "Each result stands on two lines, one for each side, and counts once."
      )
    return merged or log

  def _outcomes(self) -> _Matches:
    cells, roles, options = self.cells, self.roles, self._options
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
    log = _Matches.of_shares(self.profiles, scores, self._weights)
    return self._merged(log, likely=False)

  def _placings(self) -> _Matches:
    """Returns matches of many sides, by their scores, winner or order."""
    cells, roles, options = self.cells, self.roles, self._options
    options.applied("wins")
    scores = -np.indices(self.profiles.shape, float)[0]
    if roles.payoffs:
      scores = cells.scores(roles.payoffs, np.arange(len(cells.lines)), options)
    elif roles.verdicts:
      scores = 0 * scores
    for column in roles.verdicts:
      won = outcomes.winners(
        roles.players, cells.names(column, True), self._names
      )
      cells.check_draws(column, won.sum(axis=0) == 0, options)
      scores += won * (-1 if column.kind == "loser" else 1)
    seated = np.array(self._names, object) != ""
    for i in np.flatnonzero((seated & np.isnan(scores)).any(axis=0))[:1]:
      raise advice.Question(
        f"Line {cells.lines[i]} lacks a score.", advice.SKIP
      )
    best = self._names[int(np.nan_to_num(scores[:, 0], nan=-np.inf).argmax())]
    form = "matches" if roles.results else "the order of finish"
    self._describe(form, f"nobody did better than {best[0]:.60}")
    return _Matches(self.profiles, scores, self._weights)

  def _counts(self) -> _Matches:
    cells, roles, options = self.cells, self.roles, self._options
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
    lines = _Matches(self.profiles, counts[::2], counts.sum(axis=0))
    lines = self._merged(lines, likely=bool(lines.weights.max() > 1))
    draws = lines.weights - lines.payoffs.sum(axis=0)
    return _Matches.of_counts(
      lines.profiles, np.insert(lines.payoffs, 1, draws, 0)
    )

  def _values(self) -> tuple[np.ndarray, float | None]:
    """Returns [1 or K, R] payoffs, and what two sides' add up to, if known."""
    columns, options = self.roles.payoffs, self._options
    values = self.cells.numbers(columns, options)
    title = columns[0]
    odds = title.is_rate and bool(
      title.words & (titles.WIN | titles.LOSS) or title.filled[0].endswith("%")
    )
    whole = 1.0 if values.max() <= 1 else 100.0
    implied = (
      whole if odds and 0 <= values.min() <= values.max() <= whole else None
    )
    if implied and self.roles.draws and self.is_one_way():
      options.notes.append("A draw counts as half a win.")
      values += self.cells.numbers(self.roles.draws, options) / 2
    total = implied if options.payoff_sum is None else options.payoff_sum
    if (options.wins or self.roles.has_teams) and total is None:
      points = np.isin(values, (0, 0.5, 1)).all() and not self.roles.is_opposed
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
    roles, options = self.roles, self._options
    values, total = self._values()
    self._describe(
      "payoffs",
      " and ".join(
        f"{names[0]:.60} gets {wording.number(payoffs[0])}"
        for names, payoffs in zip(self._names, values)
      ),
    )
    if roles.games and total == 100 != options.payoff_sum and self.is_one_way():
      values, total = values / 100, 1.0
    if lone := len(values) == 1:
      values = np.array([values[0], np.full_like(values[0], np.nan)])
    log = _Matches(self.profiles, values, self._weights)
    merged = self._merged(
      log, likely=self.roles.is_opposed or bool(roles.games)
    )
    rates = bool(roles.games) and total is not None and roles.payoffs[0].is_rate
    wins = options.wins or roles.has_teams
    self.is_table = self._are_means() and not roles.games and not wins
    if lone and merged is log and (rates or wins or not self.shared):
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
    scored = any(column.words & titles.SCORES for column in roles.payoffs)
    if (scored or self.shared) and not lone and not self._are_means():
      options.notes.append(
        "The scores are averaged, so one large win can outweigh several "
        "losses; --wins counts wins instead."
      )
    return log, total

  def is_one_way(self) -> bool:
    """Whether no pair is also given the other way round."""
    return set(zip(*self._names)).isdisjoint(zip(*self._names[::-1]))

  def _are_means(self) -> bool:
    return any(c.is_rate or c.words & titles.MEAN for c in self.roles.payoffs)
