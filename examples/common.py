"""The flags, statistics and output that the experiments share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent import futures
import contextlib
import csv
import importlib
import pathlib
import sys
from typing import Any

from absl import app
from absl import flags
import numpy as np
import pyspiel
from scipy import stats

import open_spiel_alphapsro as ap

Row = Mapping[str, Any]

ORACLE_NAMES = {"br": "BR", "pbr": "PBR", "novelty_pbr": "Novelty-bound PBR"}

_OUTPUT_DIR = flags.DEFINE_string(
  "output_dir",
  None,
  "By default results/EXAMPLE. Finished trials there are reused.",
)
_WORKERS = flags.DEFINE_integer(
  "workers", None, "Local processes; by default one per core.", 1
)
_SCHEDULER = flags.DEFINE_string(
  "scheduler", None, "The address of a Dask scheduler, to use instead."
)


def run(main: Callable[[], None]) -> None:
  """Runs an experiment; bad input gets one line."""

  def guarded(argv: Sequence[str]) -> None:
    if argv[1:]:
      raise app.UsageError(f"Unexpected argument {argv[1]!r}.")
    try:
      main()
    except (ValueError, OSError, ImportError, ap.ConvergenceError) as error:
      sys.exit(" ".join(str(error).split()))
    except KeyboardInterrupt:
      sys.exit("Interrupted. The same command continues from here.")
    print(f"Results are in {folder()}")

  app.run(guarded)


def folder() -> pathlib.Path:
  name = pathlib.Path(sys.argv[0]).stem.removesuffix("_example")
  path = pathlib.Path(_OUTPUT_DIR.value or f"results/{name}")
  path.mkdir(parents=True, exist_ok=True)
  return path


def executor() -> contextlib.AbstractContextManager[futures.Executor]:
  return ap.executor(_WORKERS.value, _SCHEDULER.value)


def load_game(name: str, players: int | None = None) -> pyspiel.Game:
  """Loads a game string such as "goofspiel(num_cards=3)"."""
  short_name = name.partition("(")[0]
  if short_name not in pyspiel.registered_names():
    importlib.import_module("open_spiel.python.games")  # Registers them.
  kinds = {kind.short_name: kind for kind in pyspiel.registered_games()}
  if short_name not in kinds:
    raise ValueError(f"Unknown game {short_name!r}.")
  try:
    parameters = pyspiel.game_parameters_from_string(name)
    del parameters["name"]
    if players and "players" in kinds[short_name].parameter_specification:
      parameters.setdefault("players", players)
    game = pyspiel.load_game(short_name, parameters)
  except (RuntimeError, LookupError, TypeError) as error:
    raise ValueError(f"Cannot load {name!r}: {error}") from None
  if players not in (None, game.num_players()):
    raise ValueError(
      f"{name!r} has {game.num_players()} players, not {players}."
    )
  return game


def study(
  trial: Callable[..., Sequence[Row]], arguments: Iterable[Row]
) -> list[dict[str, Any]]:
  """Runs trials that return rows; returns all rows, with their arguments."""
  arguments = list(arguments)
  with executor() as pool:
    results = ap.run_trials(trial, arguments, folder(), pool=pool)
  return [
    {**given, **row} for given, rows in zip(arguments, results) for row in rows
  ]


def without_times(history: Iterable[Row]) -> list[dict[str, Any]]:
  """Returns a run's history less `seconds`, so that a trial repeats exactly."""
  return [{k: v for k, v in row.items() if k != "seconds"} for row in history]


def groups(rows: Iterable[Row], *keys: str) -> dict[Any, list[Row]]:
  """Groups rows by one column or several, in order of appearance."""
  found: dict[Any, list[Row]] = {}
  for row in rows:
    values = tuple(row[key] for key in keys)
    found.setdefault(values if len(keys) > 1 else values[0], []).append(row)
  return found


def interval(values: Sequence[float]) -> tuple[float, float]:
  """Returns a mean, and half its 95% Student interval; NaN for one value."""
  if len(values) < 2:
    return float(values[0]), np.nan
  error = np.std(values, ddof=1) / np.sqrt(len(values))
  return float(np.mean(values)), float(
    stats.t.ppf(0.975, len(values) - 1) * error
  )


def share_interval(shares: Sequence[float]) -> tuple[float, float, float]:
  """Returns the mean of values from 0 to 1, and the ends of its 95% interval.

  This is Wilson's interval for the number of coin tosses whose mean would vary
  as much, with Student's quantile. It stays within 0 and 1, and does not shrink
  to a point when the values happen to be equal.
  """
  mean, reach = interval(shares)
  if len(shares) < 2 or np.isnan(mean):
    return mean, np.nan, np.nan
  if np.std(shares) > 1e-12:
    pull = reach**2 / (mean * (1 - mean))
  else:  # They show no spread, so each counts as one toss.
    pull = stats.norm.ppf(0.975) ** 2 / len(shares)
  centre, radius = (
    mean + pull / 2,
    np.sqrt(pull * (mean * (1 - mean) + pull / 4)),
  )
  low, high = np.clip(
    np.array([centre - radius, centre + radius]) / (1 + pull), 0, 1
  )
  return mean, min(float(low), mean), max(float(high), mean)


def with_interval(name: str, shares: Sequence[float]) -> dict[str, float]:
  """Returns `share_interval` as columns of a row, with half its width."""
  mean, low, high = share_interval(shares)
  ends = {"_low": low, "_high": high, "_ci": (high - low) / 2}
  return {name: mean} | {name + end: value for end, value in ends.items()}


def write_csv(name: str, rows: Sequence[Row]) -> None:
  columns = list(dict.fromkeys(key for row in rows for key in row))
  with (folder() / name).open("w", encoding="utf-8", newline="") as file:
    writer = csv.DictWriter(file, columns)
    writer.writeheader()
    writer.writerows(rows)


def show(rows: Sequence[Row]) -> None:
  """Prints rows as a table, with the last one's keys for a header."""
  columns = []
  for key in rows[-1]:
    values = (row.get(key, "") for row in rows)
    cells = [f"{x:.4f}" if isinstance(x, float) else str(x) for x in values]
    width = max(map(len, [key, *cells]))
    columns.append([cell.rjust(width) for cell in (key, *cells)])
  for line in zip(*columns):
    print("  ".join(line))
