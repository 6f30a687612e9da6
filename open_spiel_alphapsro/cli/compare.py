"""Usage: alphapsro compare [--solvers=qre,my_file.py:my_solver] [--games=leduc]

Trains PSRO with each meta-solver on each game, with exact payoffs and best
responses. It prints a table for each game, and writes every iteration's
measures (comparison.json) and a plot of each: comparison.png for NashConv,
cce_gap.png, and in two-player zero-sum games least_exploitable.png.
"""  # noqa: D415

from collections.abc import Sequence
import dataclasses
import importlib
import json
import os
import pathlib
import re
import sys
from typing import Any

from absl import flags

from open_spiel_alphapsro.games.open_spiel import loading
from open_spiel_alphapsro.games.tables import table_games
from open_spiel_alphapsro.psro import comparisons
from open_spiel_alphapsro.psro import prepare
from open_spiel_alphapsro.psro import spec
from open_spiel_alphapsro.reporting import text
from open_spiel_alphapsro.solvers import registry
from open_spiel_alphapsro.support import files
from open_spiel_alphapsro.training import folder as folder_lib

_RESULTS = "comparison.json"
_COLUMNS = "nash_conv", "least_exploitable", "cce_gap", "welfare"


def define_flags(values: flags.FlagValues) -> None:
  place: dict[str, Any] = {"flag_values": values}
  flags.DEFINE_string(
    "solvers",
    "alpharank,uniform,nash,prd,qre,least_exploitable,mgcce,mwcce",
    f"Any of {', '.join(registry.SOLVERS)}; or your own, as FILE.py:FUNCTION "
    "or MODULE:FUNCTION, which is imported. It takes payoff tables, and "
    "returns an ap.MetaStrategy.",
    **place,
  )
  flags.DEFINE_string(
    "games",
    ",".join(comparisons.SUITE),
    "Any of the standard suite, or OpenSpiel games such as "
    "'goofspiel(num_cards=3)'.",
    **place,
  )
  flags.DEFINE_integer(
    "iterations", None, "By default each game has its own number.", 0, **place
  )
  flags.DEFINE_float(
    "seconds", 60, "A run starts no iteration after this long.", 0, **place
  )
  flags.DEFINE_integer("seed", 0, "For random meta-solvers.", 0, **place)
  flags.DEFINE_string(
    "output_dir", None, "By default a new folder under results/.", **place
  )


def _names(flag: str, listed: str) -> list[str]:
  """Splits a flag at the commas outside parentheses, and drops repeats."""
  names, depth = [""], 0
  for part in re.split(r"([(),])", listed):
    depth += (part == "(") - (part == ")")
    if part == "," and not depth:
      names.append("")
    else:
      names[-1] += part
  if not (kept := list(dict.fromkeys(filter(None, map(str.strip, names))))):
    raise ValueError(f"--{flag} names nothing.")
  return kept


def _solver(name: str) -> spec.Part:
  """Returns one of our meta-solvers, or imports the user's."""
  place, _, attribute = name.rpartition(":")
  if not place:
    return spec.Part.of_solver(name)
  folder, module = pathlib.Path(), place
  if is_file := place.endswith(".py"):
    if not (path := pathlib.Path(place)).is_file():
      raise ValueError(f"There is no file {place}.")
    folder, module = path.parent, path.stem
  sys.path.insert(
    0, str(folder.absolute())
  )  # As for a script that Python runs.
  try:
    found = importlib.import_module(module)
  except Exception as error:  # The user's code may raise anything.
    raise ValueError(
      f"Cannot import {place}: {type(error).__name__}: {error}"
    ) from None
  if is_file and not os.path.samefile(getattr(found, "__file__", "."), place):
    raise ValueError(f"Another module is called {module}. Rename {place}.")
  if not callable(function := getattr(found, attribute, None)):
    raise ValueError(f"{place} has no function {attribute!r}.")
  return spec.Part.of_solver(function)


def _table(curves: Sequence[comparisons.Curve]) -> str:
  """Returns the last measures of one game's runs."""
  lasts = [curve.history[-1] if curve.history else {} for curve in curves]
  keys = [key for key in _COLUMNS if any(key in last for last in lasts)]
  formats = {"iteration": "d", **dict.fromkeys(keys, "z.5f"), "seconds": ".1f"}
  rows = [
    [
      curve.solver,
      *(
        format(last[k], spec) if k in last else ""
        for k, spec in formats.items()
      ),
      curve.note,
    ]
    for curve, last in zip(curves, lasts)
  ]
  header = [curves[0].game, *formats, ""]
  return text.table(header, rows, left=(0, len(header) - 1))


def run(values: flags.FlagValues, args: Sequence[str]) -> None:
  """Runs the comparison, and keeps each run as it ends."""
  if args:
    raise ValueError(f"compare takes flags alone, not {args[0]!r}.")
  entries = {name: _solver(name) for name in _names("solvers", values.solvers)}
  table_games.register()
  games = {}
  for name in _names("games", values.games):
    _, described, length = comparisons.setting(name)
    length = length if values.iterations is None else values.iterations
    games[name] = prepare.arena_of(loading.load(described)), length
  folder = pathlib.Path(values.output_dir or folder_lib.default_path("compare"))
  done: list[comparisons.Curve] = []
  with files.owning(folder):
    if (folder / _RESULTS).exists():
      raise ValueError(f"{folder} holds a comparison. Choose another folder.")
    for name, (arena, length) in games.items():
      for curve in comparisons.curves(
        name, arena, entries, length, values.seconds, values.seed
      ):
        done.append(curve)
        runs = list(map(dataclasses.asdict, done))
        stored = {"format": comparisons.FORMAT, "runs": runs}
        files.write_text(folder / _RESULTS, json.dumps(stored) + "\n")
      print(_table(done[-len(entries) :]), end="\n\n", flush=True)
    _plot(done, folder)
  print(f"Results are in {text.printable(str(folder))}")
  if failed := [f"{c.solver} on {c.game}" for c in done if c.failed]:
    raise ValueError(f"These runs ended in an error: {', '.join(failed)}.")


def _plot(curves: Sequence[comparisons.Curve], folder: pathlib.Path) -> None:
  # These load matplotlib.
  from open_spiel_alphapsro.reporting import comparison_plot
  from open_spiel_alphapsro.reporting import plots

  for name, figure in comparison_plot.figures(curves):
    plots.save(figure, folder / name)
