"""Reads payoff arrays: NumPy's files, and what other formats build."""

from collections.abc import Iterator, Mapping, Sequence
import re

import numpy as np
from numpy import typing as npt

from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import gaps
from open_spiel_alphapsro.readers import sources
from open_spiel_alphapsro.readers.formats import typed
from open_spiel_alphapsro.readers.layouts import choice
from open_spiel_alphapsro.readers.roles import direction
from open_spiel_alphapsro.support import arrays as arrays_lib

NAME_KEYS = ("labels", "names", "strategies", "agents", "players", "index")


def _labels(names: object, shape: Sequence[int]) -> list[list[str]]:
  """Checks one list of names for all players, or one for each."""
  if names is None:
    return base.numbered(shape)
  given = [names] * len(shape)
  if isinstance(names, list) and any(isinstance(seat, list) for seat in names):
    given = names
  seats = [seat if isinstance(seat, list) else [] for seat in given]
  if list(map(len, seats)) != list(shape):
    raise ValueError(f"Its names do not fit strategies of shape {shape}.")
  labels = [[base.name(str(name)) for name in seat] for seat in seats]
  if any(len(set(seat)) < len(seat) for seat in labels):
    raise ValueError("A name stands twice among one player's strategies.")
  return labels


def game(
  arrays: Sequence[npt.ArrayLike],
  names: object,
  options: base.Options,
  titles: Sequence[str] = (),
) -> results_lib.Results:
  """Returns the game of one square array, K arrays, or those K stacked."""
  if len(arrays) == 1 and np.ndim(arrays[0]) > 2:
    arrays = list(np.asarray(arrays[0]))
  base.check_size([1] * len(arrays))
  tables = [
    np.array(t, t.dtype if t.dtype == np.float32 else float, order="C")
    for t in tables_lib.as_arrays(arrays)
  ]
  labels = _labels(names, tables_lib.strategy_counts(tables))
  for player, table in enumerate(tables):
    for cell in np.argwhere(np.isinf(table))[:1].tolist():
      raise ValueError(
        f"Player {player}'s payoff at cell {tuple(cell)} is infinite."
      )
  if direction.is_lower(titles, options):
    tables = list(map(direction.reverse, tables))
  if len(tables) == 1 and options.transpose is not None:
    options.applied("transpose")
    tables = [tables[0].T.copy()] if options.transpose else tables
  return gaps.close(tables, labels, options)


def _runs(scores: Mapping[str, np.ndarray]) -> Iterator[list[str]]:
  """Yields a row for each score of rliable's {agent: runs × tasks}."""
  base.check_cells(3 * sum(runs.size for runs in scores.values()))
  yield ["task", "agent", "score"]
  for agent, runs in scores.items():
    for (_, task), score in np.ndenumerate(runs):
      yield [f"task {task + 1}", agent, typed.cell(score)]


def _read_archive(
  stored: Mapping[str, np.ndarray], options: base.Options
) -> results_lib.Results:
  """Returns the game of a .npz file's arrays of numbers and of names."""
  keys = sorted(stored, key=lambda key: int(re.sub(r"\D", "", key)[:9] or 0))
  texts = [k for k in keys if stored[k].dtype.kind in "US" or k in NAME_KEYS]
  payoffs = [key for key in keys if key not in texts and stored[key].ndim > 1]
  if not payoffs:
    raise ValueError("It holds no table of payoffs.")
  shapes, remark = [stored[key].shape for key in payoffs], ""
  if len(shapes) > 1 and {shape[1:] for shape in shapes} == {shapes[0][-1:]}:
    # Two arrays may be a game, and square ones a table with its statistics.
    unclear = shapes == [shapes[0]] * 2 or all(a == b for a, b in shapes)
    unclear |= any(re.search(r"(?i)^arr_|payoff|count|std", k) for k in payoffs)
    if options.layout == "agents" or not unclear:
      options.notes.append("Each array is taken for an agent's runs by tasks.")
      rows = _runs({key: stored[key] for key in payoffs})
      return choice.read(enumerate(rows, 1), options)
    remark = "If each array is an agent's runs by tasks, give --layout=agents."
  if len(payoffs) > 1:
    tables = base.quoted(payoffs)
    options.notes.append(f"The players' tables are {tables}. {remark}".strip())
  names = [
    np.char.decode(a, "utf-8", "replace") if a.dtype.kind == "S" else a
    for a in map(stored.__getitem__, texts)
  ]
  lists = [a.tolist() for a in names if a.ndim]
  given = lists[0] if len(lists) == 1 else lists or None
  with sources.explaining(remark):
    return game([stored[key] for key in payoffs], given, options, payoffs)


def recognises(source: sources.Source) -> bool:
  return source.start.startswith(b"\x93NUMPY") or any(
    name.endswith(".npy") for name in source.members
  )


def read(source: sources.Source, options: base.Options) -> results_lib.Results:
  options.reading = "NumPy arrays of payoffs"
  if not source.members:
    array = arrays_lib.read_npy(source.rewound(), source.size)
    return game([array], None, options)
  if source.path is None:
    raise ValueError("It is a packed or piped .npz file. Name the file itself.")
  stored = arrays_lib.read_npz(source.path, base.MAX_ARCHIVE_BYTES)
  return _read_archive(stored, options)
