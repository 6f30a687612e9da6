"""`read_results`: hands a file to its format, and says how it was read."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
import contextlib
import dataclasses
import os
import pathlib
from typing import cast

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import gaps
from open_spiel_alphapsro.readers import registry
from open_spiel_alphapsro.readers import sources
from open_spiel_alphapsro.readers import wording
from open_spiel_alphapsro.readers.formats import frames
from open_spiel_alphapsro.readers.formats import runs
from open_spiel_alphapsro.readers.layouts import choice
from open_spiel_alphapsro.readers.layouts import joins
from open_spiel_alphapsro.support import checks

_Input = str | os.PathLike[str] | frames.DataFrame
_Keys = str | int | Sequence[str | int]
_LISTS = "strategies", "payoffs", "winner", "entrant", "match", "score"


def read_results(
  path: _Input | Sequence[_Input],
  *,
  layout: str | None = None,
  strategies: _Keys | None = (),
  payoffs: _Keys | None = (),
  winner: _Keys | None = None,
  loser: str | int | None = None,
  draw: str | None = None,
  symmetric: bool | None = None,
  payoff_sum: float | None = None,
  missing: str | float = "error",
  decimal: str | None = None,
  encoding: str | None = None,
  wins: bool = False,
  transpose: bool | None = None,
  lower_is_better: bool | None = None,
  skip_unplayed: bool = False,
  sheet: str | int | None = None,
  entrant: _Keys | None = None,
  match: _Keys | None = None,
  score: _Keys | None = None,
  team: str | int | None = None,
  weight: str | int | None = None,
  where: str | Sequence[str] | Mapping[str, object] | None = None,
  min_matches: int | None = None,
) -> results_lib.Results:
  r"""Reads a tournament's results, or a game. docs/files.md lists the forms.

  The form is recognised from the contents. The options are for what a file
  leaves open, and are the flags of `alphapsro rank`, as errors call them.

  >>> import pathlib
  >>> log = pathlib.Path("log.csv")
  >>> _ = log.write_text("home,away,result\nWren,Heron,2-1\nHeron,Wren,0-0\n")
  >>> results = ap.read_results(log)
  >>> results.labels, results.payoff_tables[0].tolist()
  ([['Wren', 'Heron']], [[0.5, 0.75], [0.25, 0.5]])

  Args:
    path: A file, the folder of a training run, or a pandas DataFrame. Or a
      list of logs, whose columns are matched by title.
    layout: "table" (square), "records", "order" (of finish), or for scores of
      agents on tasks, what the rows are: "tasks" or "agents".
    strategies: The records' strategy columns, by title or by number from 1.
    payoffs: Their payoff columns: one per player, or one player's alone.
    winner: The column that says who won. Several verdicts are averaged.
    loser: With `winner`, the column that names the other player.
    draw: One more way in which that column says that nobody won.
    symmetric: Whether the players of the records share one population.
    payoff_sum: What two sides' payoffs add up to, where one is not given.
    missing: For pairs that never met: "error", "estimate" (from the other
      results), "draw" (everyone's mean payoff), "drop" (the strategies with
      most gaps), or the payoff to use.
    decimal: "." or ",".
    encoding: The text's encoding, if not Unicode or Windows-1252.
    wins: Whether to count who scored more, in place of averaging the scores.
    transpose: Whether a table holds the column's payoffs, or a lone payoff
      column the second player's. By default the titles decide.
    lower_is_better: Whether the numbers are costs. By default the titles
      decide.
    skip_unplayed: Whether to leave out the lines that have no result.
    sheet: A workbook's sheet, by name or by number from 1.
    entrant: The column of the entrants' names, or one for each seat. "a+b" is
      a team of two.
    match: The column, or columns, that name each line's match, race or task.
    score: The column of scores or places; or one for each seat; or a score
      table's columns. "-time" says that less is better, and "*" is a wildcard.
    team: The column that names an entrant's side within its match.
    weight: The column of how many matches a line stands for; "" for none.
    where: Conditions such as "year>=2020" that a line must all meet, or a
      mapping from columns to the value, or values, to keep.
    min_matches: Leaves out the entrants with fewer matches.

  Returns:
    `.payoff_tables` and `.labels`, and `.notes` on what was assumed. The last
    note says how the input was read.

  Raises:
    ValueError: If the file is ambiguous, damaged or past a limit.
    OSError: If it cannot be read.
  """
  keywords = dict(locals())
  largest = tables_lib.MAX_PAYOFF
  if isinstance(missing, str):
    checks.choice("missing", missing, gaps.POLICIES)
  else:
    checks.number("missing", missing, -largest, largest)
  if payoff_sum is not None:
    checks.number("payoff_sum", payoff_sum, -largest, largest)
  if loser is not None and winner is None:
    raise ValueError("loser needs winner.")
  if layout:
    checks.choice("layout", layout, base.LAYOUTS)
  if decimal:
    checks.choice("decimal mark", decimal, (".", ","))
  if min_matches is not None:
    checks.integer("min_matches", min_matches, 0)
  if (entrant and strategies) or (score and payoffs):
    raise ValueError("Give entrant and score, or strategies and payoffs.")
  if isinstance(where, Mapping):
    where = [f"{k}={'|'.join(map(str, _several(v)))}" for k, v in where.items()]
  keywords |= {name: _several(keywords[name]) for name in _LISTS}
  keywords["where"] = _several(where)
  del keywords["path"]
  options = base.Options(**keywords)
  listed = isinstance(path, list | tuple)
  several = cast(Sequence[_Input], path if listed else [path])
  if not several:
    raise ValueError("path is an empty list.")
  with _naming(several):
    results = (
      _joined(several, options) if several[1:] else _read(several[0], options)
    )
    tables = results.payoff_tables
    if results.gaps is not None:
      tables = [np.where(results.gaps, 0, table) for table in tables]
    tables_lib.as_tables(tables)
    if results.log is None:
      results = dataclasses.replace(results, entries=None)
    wording.add_notes(results, options)
    if results.gaps is None:
      return results
    from open_spiel_alphapsro.estimates import estimate  # Loads its kernels.

    return estimate.fill_gaps(results)


def _several(given: object) -> tuple[object, ...]:
  if isinstance(given, Iterable) and not isinstance(given, str):
    return tuple(given)
  return () if given is None else (given,)


@contextlib.contextmanager
def _naming(inputs: Sequence[_Input]) -> Iterator[None]:
  """Puts a lone input's name before a message, unless it has it."""
  try:
    yield
  except ValueError as error:
    name = "The DataFrame" if frames.recognises(inputs[0]) else str(inputs[0])
    if inputs[1:] or str(error).startswith(name):
      raise
    limit = isinstance(error, errors.MemoryLimitError)
    kind = errors.MemoryLimitError if limit else ValueError
    raise kind(f"{name}: {error}") from None


def _read(given: _Input, options: base.Options) -> results_lib.Results:
  if not isinstance(given, str | os.PathLike):
    if not frames.recognises(given):
      kind = type(given).__name__
      raise TypeError(f"path must be a path or a pandas DataFrame, not {kind}.")
    return frames.read(given, options)
  path = pathlib.Path(given)
  if runs.recognises(path):
    return runs.read(path, options)
  with sources.opened(path, options) as source:
    form = next(form for form in registry.FORMATS if form.recognises(source))
    return form.read(source, options)


def _joined(
  inputs: Sequence[_Input], options: base.Options
) -> results_lib.Results:
  """Returns the game of the lines of several logs."""
  names = [
    f"frame {i}" if frames.recognises(given) else str(given)
    for i, given in enumerate(inputs, 1)
  ]
  if len(set(names)) < len(names):
    raise ValueError("One file is given twice.")
  files: list[list[base.Row]] = []
  options.gathered = files
  for given in inputs:
    with _naming([given]):
      if _read(given, options).labels or not files[-1]:
        raise ValueError("It has no lines of results to join to the others.")
  options.gathered = None
  return choice.read(joins.rows(list(zip(names, files)), options), options)
