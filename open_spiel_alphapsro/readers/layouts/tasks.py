"""Reads a table of agents' scores on tasks. Each task is one match."""

from collections.abc import Iterable, Sequence
import itertools

import numpy as np

from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import advice
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import numbers
from open_spiel_alphapsro.readers.layouts import cells as cells_lib
from open_spiel_alphapsro.readers.layouts import margins
from open_spiel_alphapsro.readers.layouts import scores as scores_lib
from open_spiel_alphapsro.readers.roles import columns as columns_lib
from open_spiel_alphapsro.readers.roles import direction
from open_spiel_alphapsro.readers.roles import keys
from open_spiel_alphapsro.readers.roles import titles

_Columns = Sequence[titles.Column]

_SUMMARIES = titles.MEAN | titles.vocabulary(
  "total overall median rank id index year seed params parameters size votes"
)
_WHOLE = titles.WIN | titles.RATE | {"datasets", "tasks", "score"}
_STANDINGS = titles.vocabulary(
  "w l wins won losses lost played pts points elo rating votes games"
)


def _names(columns: _Columns) -> titles.Column | None:
  """Returns the column that names the rows."""
  titled = [column for column in columns if column.axis]
  titled.sort(key=lambda column: -len(set(column.sample)))
  texts = [column for column in columns if not column.numeric]
  return next(iter(titled + texts), None)


def layout(columns: _Columns, options: base.Options) -> str | None:
  """Returns what the rows are, if the columns name something else."""
  names = _names(columns)
  scores = [c for c in columns if c is not names and c.numeric]
  if not names or not scores or not all(column.title for column in scores):
    return None
  across = {c.title.casefold() for c in scores if not margins.is_total(c.title)}
  down, count = {name.casefold() for name in names.sample}, len(names.sample)
  texts = [c for c in columns if not c.numeric and c is not names]
  if (
    count < 2
    or across & down
    or (names.numeric and len(down) == len(columns) and not names.is_numbered)
    or (len(down) < count and (texts or names.axis != "agents"))
    or any(set(column.sample) & set(names.sample) for column in texts)
    or (texts and (not names.axis or len(scores) < 3) and not options.score)
  ):
    return None
  standings = [c for c in scores if c.words and c.words <= _STANDINGS]
  totals = len(scores) == 1 or len(standings) > 1
  if totals and names.axis != "tasks" and not options.score:
    raise ValueError(
      "It is a leaderboard, with totals for each name. α-Rank needs the "
      "results of pairs, or scores on several tasks: rank the matches "
      "behind it."
    )
  if names.axis or any(numbers.is_number(c.title) for c in scores):
    return names.axis
  raise advice.Question(
    f"Its rows and columns have different names. {keys.shown(columns)}",
    ({"layout": "tasks"}, "if each row is a task"),
    ({"layout": "agents"}, "if each row is an agent"),
  )


def _are_summaries(
  scores: _Columns, table: np.ndarray, means: _Columns, options: base.Options
) -> None:
  """Asks if the means look like the scores, and says what no mean covers."""
  parts = [c for c in means if c.stem - _SUMMARIES - _WHOLE]
  values = [direction.first_values(column, options) for column in means]
  table = np.ma.masked_invalid(table[:, : len(values[0])])
  scale = abs(np.ma.median(table, axis=1) / np.ma.masked_invalid(values).mean())
  unlike = np.ma.filled((scale < 1 / 3) | (scale > 3), False).mean() > 0.5
  if parts[1:] and len(scores) <= 2 * len(parts) and unlike:
    raise advice.Question(
      f"Which columns are the scores? {keys.shown([*scores, *means])} Name "
      "them with --score.",
      ({"score": [c.key for c in parts]}, "to rank by the averages"),
    )
  sums = np.cumsum([0 * values[0], *table.filled(np.nan)], axis=0)
  runs = itertools.combinations(range(min(len(sums), 200)), 2)
  for i, j in sorted(runs, key=lambda run: run[0] - run[1]):
    mean = (sums[j] - sums[i]) / (j - i)
    if j - i > 1 and np.allclose(mean, values[0], rtol=0.002, atol=0.005):
      if extra := [c.title for c in (*scores[:i], *scores[j:])]:
        options.doubt(
          f"{means[0]} does not cover {base.quoted(extra)}, ranked here too.",
          ({"score": [c.key for c in scores[i:j]]}, "to rank by the rest"),
        )
      return


def read(
  rows: Iterable[base.Row],
  columns: _Columns,
  by_task: bool,
  options: base.Options,
) -> results_lib.Results:
  """Returns the game in which an agent wins the tasks where it scores more."""
  options.applied("transpose", "score", "entrant", "match")
  by_task = by_task != bool(options.transpose)
  given = ",".join(map(str, (*options.entrant, *options.match)))
  names = keys.one(columns, given) if given else _names(columns)
  others = [column for column in columns if column is not names]
  weights = columns_lib.weight(others, options) if by_task else []
  others = titles.without(others, weights)
  scores = keys.find(others, options.score, options) or [
    c
    for c in others
    if c.numeric
    and not margins.is_total(c.title)
    and not (c.words & _SUMMARIES and (not by_task or c.words <= _SUMMARIES))
    and c.title != "#"
  ]
  if unused := titles.without(others, scores):
    ignored = base.quoted([column.title for column in unused])
    options.notes.append(f"Ignored the columns {ignored}; --score chooses.")
  if not scores:
    raise ValueError(f"It has no column of scores. {keys.shown(columns)}")
  cells = cells_lib.Cells(rows, columns, columns)
  if names:
    cells.drop_totals(names, options)
  across = [base.name(column.title) for column in scores]
  down = cells.names(names) if names else list(map(str, cells.lines))
  values = cells.scores(scores, None, options)
  table, tasks, agents = (
    (values.T, down, across) if by_task else (values, across, down)
  )
  seen: dict[str, int] = {}
  for i, name in enumerate(agents):
    if not name or seen.setdefault(name, i) != i:
      place = "" if by_task else f", again in line {cells.lines[i]}"
      raise ValueError(
        f"The agent {name!r:.60} is blank or stands twice{place}. Rename one, "
        "or, if each line is one result, give --match, --entrant and --score."
      )
  hints = [] if options.score else [c for c in unused if c.numeric]
  if by_task:  # Titles such as "Wren (error)" and "Heron (error)".
    shared = frozenset.intersection(*(column.words for column in scores))
    direction.check_caption(" ".join(sorted(shared)), options)
  elif means := [c for c in hints if c.words & (titles.MEAN | {"overall"})]:
    _are_summaries(scores, table, means, options)
  lower = direction.lower_tasks(
    table, tasks, () if by_task else scores, () if by_task else hints, options
  )
  table = np.where(lower[:, None] | np.isinf(table), -table, table)
  options.reading = (
    f"scores on tasks such as {tasks[0]!r:.60}, where "
    f"{'less' if lower[0] else 'more'} is better"
  )
  match, entrant = np.indices(table.shape).reshape(2, -1)
  weight = cells.counts(weights, options)[0] if weights else np.ones(len(tasks))
  return scores_lib.game(
    agents, match, entrant, entrant, weight[match], table.ravel(), options
  )
