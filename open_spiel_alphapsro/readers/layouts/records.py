"""Reads one line per match: who played, and in which population."""

from collections.abc import Iterable, Sequence
import dataclasses
import itertools
import math

import numpy as np

from open_spiel_alphapsro.games import entries as entries_lib
from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import advice
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import payoffs
from open_spiel_alphapsro.readers.layouts import cells as cells_lib
from open_spiel_alphapsro.readers.layouts import mirrors
from open_spiel_alphapsro.readers.layouts import scoring
from open_spiel_alphapsro.readers.roles import columns as columns_lib
from open_spiel_alphapsro.readers.roles import direction
from open_spiel_alphapsro.readers.roles import keys
from open_spiel_alphapsro.readers.roles import outcomes
from open_spiel_alphapsro.readers.roles import sides
from open_spiel_alphapsro.readers.roles import titles

_Columns = Sequence[titles.Column]

_GAME = titles.vocabulary("strategy action payoff utility")
_FIRST = {
  "home": titles.vocabulary("home host away visitor visiting guest road"),
  "white": {"white"},
  "first": {"first"},
}


def _shares_population(log: scoring.Log, options: base.Options) -> bool:
  """Sides do, unless all have payoffs and they meet as a game's players."""
  roles, seats = log.roles, log.profiles
  options.applied("symmetric")
  counted = len(roles.payoffs) < 2 or roles.has_teams
  counted = counted or (options.wins and len(seats) == 2)
  if options.symmetric is not None or counted or options.entrant:
    return options.symmetric is not False
  pools = [set(seat.tolist()) for seat in seats]
  alike = all(any(a & b for b in pools if b is not a) for a in pools)
  mirrored = bool((np.diff(np.sort(seats, axis=0), axis=0) == 0).any())
  shared = alike and not mirrored
  if len(seats) > 2 and alike and mirrored:  # Self-play, or a K-player table?
    sparse = 4 * np.unique(seats, axis=1).shape[1] < math.prod(map(len, pools))
    formal = any(column.words & _GAME for column in roles.used)
    crowd = len(log.labels) > len(seats)
    shared = "" in log.labels or (sparse and crowd and not formal)
  if shared:
    options.notes.append("Read as one population; --nosymmetric changes that.")
  elif mirrored or any(c.words & titles.SCORES for c in roles.payoffs):
    options.notes.append(
      f"Read as {len(seats)} populations; --symmetric changes that."
    )
  return shared


def _check_guess(
  log: scoring.Log, columns: _Columns, options: base.Options
) -> None:
  """Asks where no title says that two columns hold rivals, or one payoffs."""
  (a, b), (first, *more) = log.roles.players, log.roles.payoffs
  values = [direction.first_values(c, options) for c in log.roles.payoffs]
  rivals = log.roles.is_opposed or a.stem == b.stem
  rivals = rivals or options.symmetric is not None or options.wins
  if not rivals and not np.intersect1d(*log.profiles).size:
    said = f"No name is in both {a} and {b}, so they may not be rivals."
    seats = [entries_lib.index(column.sample)[1] for column in (a, b)]
    groups = itertools.product(values, seats)
    placed = any(itertools.starmap(direction.are_places, groups))
    if placed if more else not first.is_rate and options.payoff_sum is None:
      raise columns_lib.unclear(columns, said)
    options.notes.append(f"{said} {advice.LONG}")
  turned = options.lower_is_better is not None or options.transpose is not None
  if first.title and not first.kind and not more and not turned:
    said = f"The column {first} may be the payoff of {a}, or name the winner."
    marks, pairs = set(values[0]), np.unique(log.profiles, axis=1)
    if marks == {1, 2} and pairs.size < log.profiles.size:
      raise advice.Question(
        said,
        ({"winner": [first.key]}, "if it is the winner's number"),
        ({"payoffs": [first.key]}, "if it is the payoff"),
      )
    if marks == {0, 1} and not first.words & direction.MEASURES:
      wins = {"payoffs": [first.key], "wins": True}
      turn = {**wins, "lower_is_better": True}, f"if 0 means that {a} won"
      unsaid = not options.wins and options.payoff_sum is None
      if first.words & {"index", "idx"} or (unsaid and log.is_one_way()):
        raise advice.Question(said, turn, (wins, "if 1 does"))
      options.doubt(f"{said} It is read as the payoff.", turn)


def _entries(
  log: scoring.Log, matches: results_lib.Matches, neutral: _Columns
) -> entries_lib.Entries:
  """Returns the long form, in which each member of a team has a line."""
  players, kept = log.roles.players, matches.weights > 0
  if not kept.any():
    raise ValueError("It counts no matches.")
  first, hosts, step = "", None, 1
  if log.shared and len(players) == 2:
    words = players[0].words ^ players[1].words
    first = next((k for k, known in _FIRST.items() if words & known), "")
    if neutral and len(kept) == len(log.cells.lines) and not log.roles.wins:
      marks = [outcomes.RESULTS.get(c.lower()) for c in log.cells[neutral[0]]]
      first, hosts = first or "home", (np.array(marks) == 1)[kept]
    step = -1 if first and sides.by_seat(players)[0] else 1
  matches = matches.rows(kept)
  seats = matches.profiles[::step], matches.payoffs[::step], matches.weights
  entries = entries_lib.Entries.of_seats(
    log.labels, *seats, matches.win_or_lose
  )
  entries = dataclasses.replace(entries, first_side=first, neutral=hosts)
  many = log.shared and (log.roles.has_teams or len(players) > 2)
  return entries.split(titles.AND) if many else entries


def read(
  rows: Iterable[base.Row], columns: _Columns, options: base.Options
) -> results_lib.Results:
  """Returns the game of the lines under a header."""
  weight = columns_lib.weight(columns, options)
  roles = columns_lib.roles(titles.without(columns, weight), options)
  if options.weight and not roles.payoffs and not roles.wins:
    roles = dataclasses.replace(roles, games=())
  used = [*roles.used, *weight]
  unused = titles.without(columns_lib.without_index(columns), used)
  options.applied("match")
  ids = keys.find(columns, options.match, options) or mirrors.id_column(unused)
  neutral = [c for c in unused if "neutral" in c.words and outcomes.is_flag(c)]
  unused = titles.without(unused, neutral)
  others = columns_lib.alternatives(roles.players, unused)
  columns_lib.note_unused(unused, others, options)
  cells = cells_lib.Cells(rows, columns, [*used, *ids, *neutral])
  cells.drop_total(roles.players, options)
  cells.skip_unplayed(roles.results, roles.players, options)
  log = scoring.Log(cells, roles, ids, weight, options)
  log.shared = _shares_population(log, options)
  if roles.payoffs and len(roles.players) == 2 and not options.keys:
    _check_guess(log, columns, options)
  matches, total = log.matches()
  entries = _entries(log, matches, neutral)
  seats = sum(len(column.members) or 1 for column in roles.players)
  if len(entries.match) < seats * len(entries.weight):
    options.notes.append(
      "Where a name is blank, its seat is taken to be empty."
    )
  results = payoffs.game(entries, options, total, log.shared)
  return dataclasses.replace(results, log=None) if log.is_table else results
