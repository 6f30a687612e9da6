"""A training run in a folder: starting it, resuming it and loading it."""

from collections.abc import Callable, Iterator, Mapping
import contextlib
import dataclasses
import os
import pathlib
import re
import time
from typing import Any

from open_spiel_alphapsro.psro import loop
from open_spiel_alphapsro.psro import lower_bound
from open_spiel_alphapsro.support import files
from open_spiel_alphapsro.support import run_folders
from open_spiel_alphapsro.training import checkpoints
from open_spiel_alphapsro.training import members
from open_spiel_alphapsro.training import settings as settings_lib

# These two hold the iteration under way, in a run that plays episodes.
NEWCOMERS = "newcomers.npz"
EPISODES = "episodes.jsonl"

# Draws a history under a title into a file.
Plot = Callable[[loop.History, str, pathlib.Path], None]

# These say when to stop or report. They change no number, so a resumed run may.
_LENGTHS = ("gpsro_iterations", "max_pool_length", "evaluate_every")


def default_path(name: str) -> str:
  """Returns a new folder under results/, called by a name's first word."""
  word = re.sub(r"\W.*", "", name)
  return f"results/{word}-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"


def _read_settings(path: pathlib.Path) -> settings_lib.Settings:
  header = run_folders.read_header(path)
  if "call" in header:
    raise ValueError(
      f"The run in {path.parent} was started from Python. Resume it there."
    )
  try:
    return settings_lib.Settings.from_json(header.get("flags"))
  except ValueError as error:
    raise ValueError(f"{path} is damaged: {error}") from None


def _check_same(
  folder: pathlib.Path, stored: settings_lib.Settings, given: Mapping[str, Any]
) -> None:
  differences = [
    f"--{name}={getattr(stored, name)}, not {value}"
    for name, value in given.items()
    if name not in _LENGTHS and getattr(stored, name) != value
  ]
  if differences:
    raise ValueError(f"The run in {folder} has {'; '.join(differences)}.")


def _resumed(
  folder: pathlib.Path, given: Mapping[str, Any]
) -> tuple[settings_lib.Settings, loop.Run]:
  """Rebuilds the run in a folder, and writes nothing."""
  settings = _read_settings(folder / run_folders.RUN)
  _check_same(folder, settings, given)
  settings = dataclasses.replace(settings, **given)
  checkpoint = last_checkpoint(folder)
  if checkpoint and checkpoint.settings:
    _check_same(folder, checkpoint.settings, dataclasses.asdict(settings))
  run = settings.build()
  limit = "--gpsro_iterations", settings.gpsro_iterations
  restore(folder, checkpoint, run, members.Store(folder), limit)
  return settings, run


def last_checkpoint(folder: pathlib.Path) -> checkpoints.Checkpoint | None:
  """Returns None for a run that was stopped within iteration 0."""
  if not run_folders.has_checkpoint(folder):
    return None
  return checkpoints.read(folder / run_folders.CHECKPOINT)


def restore(
  folder: pathlib.Path,
  checkpoint: checkpoints.Checkpoint | None,
  run: loop.Run,
  store: members.Store,
  limit: tuple[str, int | None],
) -> None:
  """Brings a new run to where the folder's stopped.

  Args:
    folder: Where the run lives.
    checkpoint: Its last one.
    run: A run with the same settings, not started.
    store: Reads its members.
    limit: The name and value of the user's limit on iterations.
  """
  if checkpoint is not None:
    done, (name, iterations) = len(checkpoint.history) - 1, limit
    if iterations is not None and iterations < done:
      raise ValueError(
        f"The run in {folder} is at iteration {done}, past {name}={iterations}."
      )
    checkpoint.restore(run.meta, store)
    if not checkpoint.is_current(run.meta):
      raise ValueError(
        f"The payoffs of {checkpoint.game_name} have changed since the run in "
        f"{folder} was written. Restore the game, or choose another folder."
      )
    run.filler.results = checkpoint.results
    run.resume(checkpoint.history, checkpoint.converged, checkpoint.evaluated)
  going_on = checkpoint is None or not run.finished
  if going_on and checkpoints.has_newcomers(folder / NEWCOMERS, run):
    checkpoints.restore_newcomers(folder / NEWCOMERS, run, store)


def keep_newcomers(
  folder: pathlib.Path, run: loop.Run, store: members.Store
) -> None:
  """Stores the members that await their payoffs, as yet without episodes."""
  (folder / EPISODES).unlink(missing_ok=True)
  checkpoints.write_newcomers(folder / NEWCOMERS, run, store)


def advance(
  folder: pathlib.Path,
  origin: Mapping[str, Any],
  run: loop.Run,
  store: members.Store,
) -> Iterator[None]:
  """Trains to the end in an owned folder; yields after each checkpoint."""

  @contextlib.contextmanager
  def keeping_episodes() -> Iterator[None]:
    if len(run.history) != stored_iteration:
      keep_newcomers(folder, run, store)
    with run.journal.stored_in(folder / EPISODES, len(run.history)):
      yield

  # The iteration whose newcomers and episodes are already in the folder.
  stored_iteration = None if run.meta.is_complete else len(run.history)
  if run.referee is not None:
    run.evaluating = keeping_episodes
  if not run.history:
    run.start(None)
  elif not run.meta.is_complete:
    run.step()
  while True:
    checkpoints.write(folder / run_folders.CHECKPOINT, origin, run, store)
    run_folders.write_metrics(folder, run.history)
    if not checkpoints.has_newcomers(folder / NEWCOMERS, run):
      for name in EPISODES, NEWCOMERS:
        (folder / name).unlink(missing_ok=True)
    yield
    if run.finished:
      return
    run.step()


def has_quality(history: loop.History) -> bool:
  """Whether there is a NashConv to plot, or a bound on it."""
  return "nash_conv" in history[-1] or lower_bound.KEY in history[-1]


def train(
  folder: pathlib.Path,
  given: Mapping[str, Any],
  resume: bool,
  report: Callable[[loop.Run], None],
  plot: Plot,
) -> loop.Run:
  """Trains to the end, with a checkpoint after every iteration.

  Args:
    folder: Where the run lives.
    given: The settings that the user gave. A resumed run supplies the others.
    resume: Whether to continue a run that is there, and not refuse it.
    report: Called before the first iteration and after each.
    plot: Draws a history under a title into a file.
  """
  started = resume and run_folders.holds_run(folder)
  if not started:
    _check_vacant(folder)
    settings = settings_lib.Settings(**given)
    run = settings.build()  # Bad flags must leave no folder behind.
    settings = dataclasses.replace(
      settings, n_players=run.meta.arena.num_players
    )
  with files.owning(folder):
    if started:
      settings, run = _resumed(folder, given)
    else:
      _check_vacant(folder)
    origin = {"flags": settings.to_json()}
    if not started or settings != _read_settings(folder / run_folders.RUN):
      run_folders.write_header(folder, origin)
    report(run)
    for _ in advance(folder, origin, run, members.Store(folder)):
      report(run)
    if has_quality(run.history):
      method = f"{settings.meta_strategy_method}, {settings.oracle_type}"
      plot(
        run.history,
        f"{settings.game_name}: PSRO({method})",
        folder / run_folders.PLOT,
      )
  return run


def _check_vacant(folder: pathlib.Path) -> None:
  if run_folders.holds_run(folder):
    raise ValueError(
      f"{folder} already holds a run. Continue it with --resume, or choose "
      "another --output_dir."
    )


def read_checkpoint(folder: pathlib.Path) -> checkpoints.Checkpoint:
  if not (folder / run_folders.CHECKPOINT).is_file():
    raise ValueError(
      f"{folder} holds no training run: it has no {run_folders.CHECKPOINT}."
    )
  return checkpoints.read(folder / run_folders.CHECKPOINT)
