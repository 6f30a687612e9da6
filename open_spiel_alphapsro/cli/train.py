"""Usage: alphapsro train [--flag=value ...]

Trains populations of policies on an OpenSpiel game with PSRO. The output folder
gets each iteration's measures (metrics.jsonl), a checkpoint and a plot.
"""  # noqa: D415

from collections.abc import Sequence
import contextlib
import dataclasses
import pathlib
import sys
from typing import Any

from absl import flags
import numpy as np
import tqdm

from open_spiel_alphapsro.agents import descent
from open_spiel_alphapsro.psro import loop
from open_spiel_alphapsro.reporting import text
from open_spiel_alphapsro.support import run_folders
from open_spiel_alphapsro.training import folders
from open_spiel_alphapsro.training import settings as settings_lib

_TABLE_ROWS = 11
_DEFINERS: dict[type, Any] = {
  bool: flags.DEFINE_bool,
  float: flags.DEFINE_float,
  int: flags.DEFINE_integer,
  str: flags.DEFINE_string,
}


class _Choice(flags.EnumParser):
  """One of some names. As in OpenSpiel's example, none means the default."""

  def __init__(self, names: Sequence[str], default: str) -> None:
    super().__init__(names, case_sensitive=False)
    self._default = default

  def parse(self, argument: str) -> str:
    return super().parse(argument or self._default)


def define_flags(values: flags.FlagValues) -> None:
  """Defines one flag per setting, and those that change no result."""
  place: dict[str, Any] = {"flag_values": values}
  for field in dataclasses.fields(settings_lib.Settings):
    kind, minimum = field.metadata["kind"], field.metadata["minimum"]
    described = field.name, field.default, field.metadata["help"]
    if isinstance(kind, tuple):
      parser = _Choice(kind, str(field.default))
      choices = ", ".join(map(repr, kind))
      flags.DEFINE(
        parser, *described[:2], f"{described[2]} One of {choices}.", **place
      )
    else:
      bounds = {} if minimum is None else {"lower_bound": minimum}
      _DEFINERS[kind](*described, **bounds, **place)
  flags.DEFINE_string(
    "output_dir",
    None,
    "A folder that holds no run yet; by default a new one under results/.",
    **place,
  )
  flags.DEFINE_bool(
    "resume",
    False,
    "Continue the run in --output_dir. Its flags need not be repeated, "
    "and only those for its length may change.",
    **place,
  )
  flags.DEFINE_bool("verbose", True, "Whether to show a progress bar.", **place)
  flags.DEFINE_bool("local_launch", False, "Ignored, as in OpenSpiel.", **place)


def run(values: flags.FlagValues, args: Sequence[str]) -> None:
  """Trains, and prints a summary."""
  if args:
    raise ValueError(f"train takes flags alone, not {args[0]!r}.")
  descent.keep_to_one_thread()
  names = [field.name for field in dataclasses.fields(settings_lib.Settings)]
  given = {name: values[name].value for name in names if values[name].present}
  if values.resume and not values.output_dir:
    raise ValueError("--resume needs the run's --output_dir.")
  folder = pathlib.Path(
    values.output_dir or folders.default_path(values.game_name)
  )
  fresh = values.resume and not run_folders.holds_run(folder)
  with contextlib.ExitStack() as stack:
    bars: list[Any] = []

    def report(psro: loop.Run) -> None:
      done = max(len(psro.history) - 1, 0)
      if not bars:
        if fresh:
          print("There is no run to resume yet; starting it.", file=sys.stderr)
        bar = tqdm.tqdm(
          desc="PSRO",
          total=psro.iterations,
          initial=done,
          disable=not values.verbose,
        )
        bars.append(stack.enter_context(bar))
      bars[0].update(done - bars[0].n)

    psro = folders.train(folder, given, values.resume, report, _plot)
  print(_summary(psro.history))
  if psro.converged:
    print("Converged: the oracle found nothing new.")
  print(f"Results are in {text.printable(str(folder))}")


def _plot(history: loop.History, title: str, path: pathlib.Path) -> None:
  from open_spiel_alphapsro.reporting import plots  # Loads matplotlib.

  plots.save(plots.history(history, title), path)


def _summary(history: Sequence[dict[str, Any]]) -> str:
  """Returns a table of evenly spaced iterations."""
  picks = np.unique(np.linspace(0, len(history) - 1, _TABLE_ROWS).round())
  return text.records([history[int(i)] for i in picks])
