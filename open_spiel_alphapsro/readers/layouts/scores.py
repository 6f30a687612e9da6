"""Reads one line per entrant in a match, race or task."""

from collections.abc import Iterable, Sequence
import dataclasses

import numpy as np

from open_spiel_alphapsro.games import entries as entries_lib
from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import advice
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import payoffs
from open_spiel_alphapsro.readers.layouts import cells as cells_lib
from open_spiel_alphapsro.readers.roles import columns as columns_lib
from open_spiel_alphapsro.readers.roles import direction
from open_spiel_alphapsro.readers.roles import keys
from open_spiel_alphapsro.readers.roles import outcomes
from open_spiel_alphapsro.readers.roles import titles

_Columns = Sequence[titles.Column]

_ENTRANTS = titles.vocabulary("entrant classifier driver submission")
_TASKS = titles.vocabulary("task env environment benchmark dataset question")


def _titled(
  columns: _Columns, options: base.Options
) -> tuple[_Columns, _Columns, _Columns]:
  """Returns the columns of the match, the entrant and perhaps the team."""
  team = [keys.one(columns, options.team)] if options.team else []
  entrant = keys.find(columns, options.entrant, options)
  match = keys.find(columns, options.match, options)
  rest = titles.without(columns, [*team, *entrant, *match])
  clubs = [c for c in rest if c.noun in ("team", "side")]
  entrant = (
    entrant
    or [c for c in rest if c.axis == "agents" and c not in clubs]
    or [c for c in rest if c.noun in _ENTRANTS]
    or [c for c in clubs if c.axis]
  )
  match = (
    match
    or [c for c in rest if c.axis == "tasks"]
    or [c for c in rest if c.noun in ("episode", "track")]
  )
  if options.team is None:
    team = titles.without(clubs, entrant)[:1]
  return match, entrant, team


def fits(columns: _Columns, options: base.Options) -> bool:
  """Whether the flags, or else the titles, say that lines have one entrant."""
  match, entrant, team = _titled(columns, options)
  if len(entrant) != 1 or not match or (match[1:] and not options.match):
    return False
  rest = titles.without(columns, [*match, *entrant, *team])
  names = set(entrant[0].filled)
  meet = any(c.kind == "strategy" for c in rest) or any(
    names.intersection(c.sample)
    for c in (*match, *team, *(c for c in rest if not c.numeric))
    if c.kind != "winner" and not (c.numeric and entrant[0].numeric)
  )
  repeated = any(len(set(c.sample)) < len(c.sample) for c in (*match, *entrant))
  named = options.entrant and (options.match or repeated)
  return bool(named or (repeated and not meet and rest))


def _varies(column: titles.Column, match: titles.Column) -> bool:
  return len({*zip(match.sample, column.sample)}) > len({*match.sample})


def _is_result(column: titles.Column) -> bool:
  """Whether a column's title and cells say that it holds results."""
  if "id" in column.words or not column.numeric:
    told = {cell.lower() for cell in column.values} <= outcomes.RESULTS.keys()
    titled = column.kind == "winner" or column.noun in titles.WIN
    return titled and (told or "winner" in column.words)
  measured = bool(column.words & direction.MEASURES)
  return measured or column.kind in ("payoff", "winner")


def _score(
  rest: _Columns, match: titles.Column, teams: bool, options: base.Options
) -> _Columns:
  """Returns the scores' columns, and points out others that could be."""
  given = (*options.score, *options.payoffs, *options.winner)
  options.applied("score", "payoffs", "winner")
  numeric = [c for c in rest if c.numeric and not c.words & {"seed", "run"}]
  # Without such a title, a clock or a seat's number is no likely score.
  likely = list(filter(_is_result, rest)) or [
    c
    for c in titles.of_kind(numeric, None)
    if _varies(c, match) and not c.counts_lines(match)
  ]
  chosen = (
    keys.find(rest, given, options)
    or [
      c
      for c in likely
      if c.kind == "winner" or (teams and c.noun in titles.WIN)
    ]
    or titles.of_kind(numeric, "payoff")
    or [c for c in likely if not likely[1:] and c.words & direction.MEASURES]
    or numeric
    or rest
  )
  offers = {c: ({"score": [c.key]}, f"to rank by {c}") for c in likely}
  if len(chosen) != 1 and not given:
    said = f"Which column is the score? {keys.shown(rest)} --score names it."
    raise advice.Question(said, *offers.values())
  others = [offer for column, offer in offers.items() if column not in chosen]
  columns_lib.note_unused(titles.without(rest, chosen), others, options)
  return chosen


def _level(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
  """Marks the lines whose value is that of their group's first line."""
  _, first, inverse = np.unique(groups, return_index=True, return_inverse=True)
  return values == values[first[inverse]]


def _values(
  cells: cells_lib.Cells,
  column: titles.Column,
  match: np.ndarray,
  named: _Columns,
  options: base.Options,
) -> np.ndarray:
  """Returns a column's scores. One that is level in a match names a winner."""
  if _level(match, np.array(cells[column], object)).all() and (
    column.kind == "winner" or not column.numeric
  ):
    lines = zip(cells.names(column, blanks=True), *map(cells.names, named))
    won = np.array([cell in names for cell, *names in lines], float)
    cells.check_draws(column, np.bincount(match, won)[match] == 0, options)
    return won
  return cells.scores([column], match, options)[0]


def read(
  rows: Iterable[base.Row],
  columns: _Columns,
  options: base.Options,
) -> results_lib.Results:
  """Returns the game of the lines under a header."""
  options.applied("match", "entrant", "team")
  keyed, (entrant,), team = _titled(columns, options)
  others = titles.without(columns, [*keyed, entrant, *team])
  level = [c for c in others if options.weight or not _varies(c, keyed[0])]
  weights = columns_lib.weight(level, options)
  if options.weight is None and keyed[0].title == "match":
    weights = weights or [c for c in others if c.title == "count"]
  scored = _score(
    titles.without(others, weights), keyed[0], bool(team), options
  )
  used = [*keyed, entrant, *team, *weights, *scored]
  cells = cells_lib.Cells(rows, columns, used)
  cells.drop_total([*keyed, entrant], options)
  match, weight = cells.codes(keyed), np.ones(len(cells.lines))
  names, ids = entries_lib.index(cells.names(entrant))
  # Files that share entrants number their matches anew, but not their tasks.
  again = cells.codes([entrant], by_file=True).max() >= len(names)
  if again and keyed[0].noun not in _TASKS:
    match = cells.codes(keyed, by_file=True)
    options.notes.append("No match is taken to span two files.")
  named = [entrant, *team]
  values = np.array([_values(cells, c, match, named, options) for c in scored])
  side = cells.codes(team) if team and all(cells[team[0]]) else ids
  known = ~np.isnan(values[0])
  same = _level((match * len(ids) + side)[known], values[0, known]).all()
  if options.team or (side is not ids and same):
    side = cells.codes(team)
    averaged = " Their scores differ, and are averaged." * (not same)
    options.notes.append(f"Teammates share a {team[0]}.{averaged}")
  elif team:
    side = ids
    options.notes.append(
      f"Scores differ within a {team[0]}, so each entrant is its own side; "
      "--team changes that."
    )
  for column in weights:
    (given,) = cells.counts([column], options)
    for i in np.flatnonzero(~_level(match, given))[:1]:
      raise advice.Question(
        f"Line {cells.lines[i]} differs in {column} from its match's first.",
        ({"weight": ""}, "to weigh all matches the same"),
      )
    weight = given
  by = " and ".join(map(str, scored))
  options.reading = f"one line for each {entrant} in each {keyed[0]}, by {by}"
  # Each further score is a further match.
  matches = match + len(match) * np.arange(len(scored))[:, None]
  ids, side, weight = (np.tile(x, len(scored)) for x in (ids, side, weight))
  return game(
    names, matches.ravel(), ids, side, weight, values.ravel(), options
  )


def game(
  names: list[str],
  match: np.ndarray,
  entrant: np.ndarray,
  side: np.ndarray,
  weight: np.ndarray,
  score: np.ndarray,
  options: base.Options,
) -> results_lib.Results:
  """Returns the game of [L] lines, in which the better score wins."""
  options.applied("wins")
  if blank := int(np.isnan(score).sum()):
    options.notes.append(
      f"{blank:,} of the scores are missing. A pair is compared where both "
      "have one."
    )
  lines = match, entrant, side, score, weight
  entries, repeats = entries_lib.of_lines(names, *lines)
  if not len(entries.weight):
    raise ValueError("It has no scores of two entrants in one match or task.")
  if repeats:
    options.notes.append(
      "An entrant's scores in one match or task are averaged. If a further "
      "column tells them apart, add it to --match, or choose with --where."
    )
  if gone := sorted(set(names) - set(entries.names)):
    options.notes.append(f"Left out {base.quoted(gone)}, compared with nobody.")
  if entries.are_duels:
    first, second = entries.by_seat(entries.score)
    share = (1.0 + (first > second) - (first < second)) / 2
    points = np.column_stack([share, 1 - share]).ravel()
    entries = dataclasses.replace(entries, score=points, win_or_lose=True)
  options.reading += (
    f": {len(entries.names):,} entrants in {len(entries.weight):,} matches or "
    "tasks. A payoff is the share of them with the better score"
  )
  return payoffs.game(entries, options)
