"""Usage: alphapsro train [--flag=value ...]

Trains populations of policies on an OpenSpiel game with PSRO. The output folder
gets each iteration's measures (metrics.jsonl), a checkpoint and a plot.
"""  # noqa: D415

from collections.abc import Mapping, Sequence
import contextlib
import pathlib
from typing import Any

from absl import flags
import numpy as np

from open_spiel_alphapsro.psro import spec as spec_lib
from open_spiel_alphapsro.reporting import text
from open_spiel_alphapsro.support import progress
from open_spiel_alphapsro.training import driver
from open_spiel_alphapsro.training import executors
from open_spiel_alphapsro.training import flags as flags_lib
from open_spiel_alphapsro.training import folder as folder_lib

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
  for name, (meaning, kind, default, minimum, *_) in flags_lib.FLAGS.items():
    described = name, default, meaning
    if isinstance(kind, tuple):
      parser = _Choice(kind, str(default))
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
  flags.DEFINE_integer(
    "workers", None, "Local processes that play and train.", 1, **place
  )
  flags.DEFINE_string(
    "scheduler", None, "A Dask scheduler whose workers do that.", **place
  )
  flags.DEFINE_float(
    "episode_timeout", None, "Seconds after which an episode fails.", 0, **place
  )
  flags.DEFINE_bool("verbose", True, "Whether to show a progress bar.", **place)
  flags.DEFINE_bool("local_launch", False, "Ignored, as in OpenSpiel.", **place)


def run(values: flags.FlagValues, args: Sequence[str]) -> None:
  """Trains, and prints a summary."""
  if args:
    raise ValueError(f"train takes flags alone, not {args[0]!r}.")
  if values.resume and not values.output_dir:
    raise ValueError("--resume needs the run's --output_dir.")
  if values.workers and values.scheduler:
    raise ValueError("Give --workers or --scheduler, not both.")
  path = pathlib.Path(
    values.output_dir or folder_lib.default_path(values.game_name)
  )
  given = {k: values[k].value for k in flags_lib.FLAGS if values[k].present}
  spec, folder = _spec(path, values.resume, given)
  with contextlib.ExitStack() as stack:
    pool = None
    if values.workers or values.scheduler:
      pool = stack.enter_context(
        executors.executor(values.workers, values.scheduler)
      )
    means = driver.Means(
      pool=pool, episode_timeout=values.episode_timeout, folder=folder
    )
    psro = driver.Driver(spec, spec.load_game(), means, may_prune=False)
    with (
      folder.owned(),
      progress.Meter(desc="PSRO", disable=not values.verbose) as bar,
    ):
      result = psro._finish(progress.ShownBar(bar))
  print(_summary(result.history))
  if result.converged:
    print("Converged: the oracle found nothing new.")
  print(f"Results are in {text.printable(str(path))}")


def _spec(
  path: pathlib.Path, resume: bool, given: Mapping[str, Any]
) -> tuple[spec_lib.Spec, folder_lib.Folder]:
  """Returns the run of some flags. A resumed run supplies the others."""
  names = flags_lib.names(flags_lib.edit(None, given))
  stored = folder_lib.Folder(path, "psro", resume, names).stored_call()
  call = flags_lib.edit(stored, given)
  folder = folder_lib.Folder(path, "psro", resume, flags_lib.names(call))
  if stored:
    spec = spec_lib.Spec.of_flat(stored)
    if spec.has_users_code or not spec.names_game:
      raise ValueError(
        f"The run in {path} was started from Python, with a game or a function "
        "that no flag can name. Resume it there."
      )
    # Another number of players may be one with which the game cannot load.
    if stored["num_players"] is not None:
      folder.check_same(stored, call, call.keys() - {"num_players"})
  flags_lib.check(call, given)
  return spec_lib.Spec.of_flat(call), folder


def _summary(history: Sequence[dict[str, Any]]) -> str:
  """Returns a table of evenly spaced iterations."""
  picks = np.unique(np.linspace(0, len(history) - 1, _TABLE_ROWS).round())
  return text.records([history[int(i)] for i in picks])
