"""Usage: alphapsro train [--flag=value ...]

Trains populations of policies on an OpenSpiel game with PSRO, and writes each
iteration's measures to metrics.jsonl in the output folder.
"""  # noqa: D415

from collections.abc import Sequence
import dataclasses
import json
import pathlib
import time
from typing import Any

from absl import flags
import numpy as np
import tqdm

from open_spiel_alphapsro.runs import settings as settings_lib
from open_spiel_alphapsro.runs import text

_TABLE_ROWS = 11
_DEFINERS: dict[type, Any] = {
  bool: flags.DEFINE_bool,
  float: flags.DEFINE_float,
  int: flags.DEFINE_integer,
  str: flags.DEFINE_string,
}


def define_flags(values: flags.FlagValues) -> None:
  """Defines one flag a setting, and those that change no result."""
  own: dict[str, Any] = {"flag_values": values}
  for field in dataclasses.fields(settings_lib.Settings):
    kind, minimum = field.metadata["kind"], field.metadata["minimum"]
    described = field.name, field.default, field.metadata["help"]
    if isinstance(kind, tuple):
      parser = flags.EnumParser(kind, case_sensitive=False)
      choices = ", ".join(map(repr, kind))
      flags.DEFINE(
        parser, *described[:2], f"{described[2]} One of {choices}.", **own
      )
    else:
      bounds = {} if minimum is None else {"lower_bound": minimum}
      _DEFINERS[kind](*described, **bounds, **own)
  flags.DEFINE_string(
    "output_dir",
    None,
    "A folder that holds no run yet; by default a new one under results/.",
    **own,
  )
  flags.DEFINE_bool("verbose", True, "Whether to show a progress bar.", **own)
  flags.DEFINE_bool("local_launch", False, "Ignored, as in OpenSpiel.", **own)


def run(values: flags.FlagValues, args: Sequence[str]) -> None:
  """Trains, and prints a summary."""
  if args:
    raise ValueError(f"train takes flags alone, not {args[0]!r}.")
  names = [field.name for field in dataclasses.fields(settings_lib.Settings)]
  given: dict[str, Any] = {name: values[name].value for name in names}
  psro = settings_lib.Settings(**given).build()
  game = psro.meta.arena.game
  stamp = time.strftime("%Y%m%d-%H%M%S")
  folder = pathlib.Path(
    values.output_dir or f"results/{game.get_type().short_name}-{stamp}"
  )
  folder.mkdir(parents=True, exist_ok=True)
  path = folder / "metrics.jsonl"
  if path.exists():
    raise ValueError(
      f"{folder} already holds a run. Choose another --output_dir."
    )
  with (
    path.open("x") as log,
    tqdm.tqdm(
      total=psro.iterations, desc="PSRO", disable=not values.verbose
    ) as bar,
  ):
    psro.start(None)
    while not psro.converged:
      print(json.dumps(psro.history[-1]), file=log, flush=True)
      if psro.finished:
        break
      psro.step()
      bar.update()
  print(_summary(psro.history))
  print(f"Results are in {text.printable(str(folder))}")


def _summary(history: Sequence[dict[str, Any]]) -> str:
  """Returns a table of evenly spaced iterations."""
  picks = np.unique(np.linspace(0, len(history) - 1, _TABLE_ROWS).round())
  columns = list(history[-1])
  rows = [
    [
      f"{value:.4f}" if isinstance(value, float) else str(value)
      for value in (history[int(i)].get(column, "") for column in columns)
    ]
    for i in picks
  ]
  return text.table(columns, rows)
