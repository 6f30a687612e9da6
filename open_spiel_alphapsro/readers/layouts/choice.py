"""Tells the layouts apart, and checks the advice that a reading gives."""

from collections.abc import Iterable, Iterator, Mapping
import dataclasses
import itertools
import operator
from typing import Any

from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import advice
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers.layouts import filters
from open_spiel_alphapsro.readers.layouts import headers
from open_spiel_alphapsro.readers.layouts import records
from open_spiel_alphapsro.readers.layouts import scores
from open_spiel_alphapsro.readers.layouts import square
from open_spiel_alphapsro.readers.layouts import tasks
from open_spiel_alphapsro.readers.roles import direction
from open_spiel_alphapsro.readers.roles import keys

_HEAD = 200
# Advice is tried on this many lines.
_TRIED = 50_000


def _layout(head: list[base.Row], options: base.Options) -> str:
  """Returns one of `base.LAYOUTS`, or "long" for one line per entrant."""
  if options.layout in ("table", "records", "order"):
    return options.layout
  named = bool(options.keys)
  if not named and not options.layout and square.is_crossed(head):
    return "table"
  columns = headers.above_scores(head, options.keys)[1]
  as_game = options.symmetric is False or options.payoff_sum is not None
  entrants = keys.find(columns, options.entrant, options)
  seats = options.strategies or options.loser is not None or entrants[1:]
  if not seats and not as_game and scores.fits(columns, options):
    return "long"
  if options.layout or (options.entrant and not seats):
    return options.layout or "agents"
  if seats or options.payoffs or options.winner or headers.titled(head):
    return "records"
  if layout := "tasks" if options.match else tasks.layout(columns, options):
    return layout
  if len(head) == _HEAD:
    wide = len(head[-1][1]) > 2 * base.MAX_PLAYERS
    return "table" if wide and square.is_data(head[-1][1]) else "records"
  return "table" if not named and square.fits(head) else "records"


def _read(
  rows: Iterator[base.Row], options: base.Options
) -> results_lib.Results:
  head = list(itertools.islice(rows, _HEAD))
  if not head:
    raise ValueError("It is empty.")
  margin = min(next(i for i, c in enumerate(cells) if c) for _, cells in head)
  if margin and len(head) > 1:  # The sheet begins in a later column.
    head = [(line, cells[margin:]) for line, cells in head]
    rows = (
      (line, cells if any(cells[:margin]) else cells[margin:])
      for line, cells in rows
    )
  head, axes = headers.join(head)
  if options.where:
    head, rows = [], filters.apply(head, rows, options)
  head += itertools.islice(rows, _HEAD - len(head))
  options.applied("layout")
  layout = _layout(head, options)
  if layout == "table":
    base.check_size([len(head[-1][1]) - 1])
    return square.read([*head, *rows], axes, options)
  listed = layout in ("records", "order")
  locate = headers.locate if listed else headers.above_scores
  start, columns = locate(head, options.keys)
  if start == len(head) or not columns:
    raise ValueError("It has no header with records or scores beneath it.")
  captions = head[: start - any(column.title for column in columns)]
  options.note_titles(captions)
  rows = itertools.chain(head[start:], rows)
  if listed:
    return records.read(rows, columns, options)
  for _, caption in captions:
    direction.check_caption(" ".join(caption), options)
  if layout == "long":
    return scores.read(rows, columns, options)
  return tasks.read(rows, columns, layout == "tasks", options)


def read(
  rows: Iterable[base.Row], options: base.Options
) -> results_lib.Results:
  """Returns the game of some rows of cells, whichever layout they have."""
  rows, ahead = itertools.tee(rows)
  rows = itertools.compress(rows, map(any, map(operator.itemgetter(1), ahead)))
  if options.gathered is not None:
    options.gathered.append(list(rows))
    return results_lib.Results([], [])
  first = list(itertools.islice(rows, _TRIED))

  def trial(keywords: Mapping[str, Any]) -> results_lib.Results:
    lenient = {"missing": "estimate", "min_matches": None, **keywords}
    return _read(iter(first), dataclasses.replace(options, **lenient))

  try:
    results = _read(itertools.chain(first, rows), options)
  except advice.Question as question:
    raise ValueError(question.checked(trial, fatal=True)) from None
  options.notes += [doubt.checked(trial) for doubt in options.doubts]
  return results
