"""Takes a PSRO run from one iteration to the next, and keeps its folder."""

from collections.abc import (
  Callable,
  Collection,
  Generator,
  Iterator,
  Mapping,
  Sequence,
)
from concurrent import futures
import contextlib
import dataclasses
import json
import numbers
import sys
from typing import Any, TypeAlias

import pyspiel

from open_spiel_alphapsro import errors
from open_spiel_alphapsro import types
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games.episodes import referee
from open_spiel_alphapsro.games.episodes import simulator
from open_spiel_alphapsro.games.open_spiel import loading
from open_spiel_alphapsro.psro import loop
from open_spiel_alphapsro.psro import lower_bound
from open_spiel_alphapsro.psro import prepare
from open_spiel_alphapsro.psro import result as result_lib
from open_spiel_alphapsro.psro import spec as spec_lib
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import progress as progress_lib
from open_spiel_alphapsro.training import board
from open_spiel_alphapsro.training import checkpoints
from open_spiel_alphapsro.training import folder as folder_lib
from open_spiel_alphapsro.training import legacy
from open_spiel_alphapsro.training import trial_log

Measure: TypeAlias = Callable[[result_lib.PsroResult], Mapping[str, object]]


@dataclasses.dataclass(frozen=True)
class Means:
  """What a run is given besides its spec. See `run_psro`."""

  initial: types.Populations | None = None
  measures: Sequence[Measure] = ()
  callback: Callable[[dict[str, Any]], object] | None = None
  progress: bool | None = None
  pool: futures.Executor | None = None
  episode_timeout: float | None = None
  folder: folder_lib.Folder | None = None
  save: types.Save | None = None
  load: types.Load | None = None

  def __post_init__(self) -> None:
    simulator.check_storage(self.save, self.load)
    if not isinstance(self.measures, Sequence):
      raise ValueError(
        f"measures is a list of functions, not {self.measures!r:.60}."
      )
    for measure in self.measures:
      simulator.check_call("measure", measure, "state")


def _outline(initial: types.Populations | None) -> object:
  """Returns the first populations as far as JSON can hold them."""
  try:
    return [
      [int(s) if isinstance(s, numbers.Integral) else None for s in population]
      for population in initial  # type: ignore[union-attr]
    ]
  except TypeError:  # There are none, or `Run.admit` will say what is wrong.
    return None


class Driver:
  """A run that is iterated over. `PsroRun` describes it."""

  def __init__(
    self,
    spec: spec_lib.Spec,
    game: types.Game,
    means: Means,
    may_prune: bool = True,
  ) -> None:
    """Checks everything, and only then starts or resumes the folder.

    Args:
      spec: The settings. What it says of the game is filled in here.
      game: The game.
      means: The rest.
      may_prune: Whether members may leave, so that no length is too long.
    """
    self._means, folder = means, means.folder
    stored = (folder and folder.stored_call()) or {}
    spec = dataclasses.replace(spec, kind=stored.get("kind", spec.kind))
    oracle, sims = spec.oracle.oracle(), stored.get("sims_per_entry")
    if (
      oracle.learns
      and spec.sims_per_entry is spec.budget is None
      and prepare.learns_by_episodes(game, means.initial, sims)
    ):
      spec = dataclasses.replace(spec, sims_per_entry=arenas.DEFAULT_SIMS)
    arena = spec.arena(game, oracle.learns, oracle.needs_tree)
    played = spec_lib.of_arena(arena)
    if isinstance(game, pyspiel.Game):  # Also where its tables are played.
      played["game"] = str(game)
    self._spec = dataclasses.replace(spec, **played)
    self._run = loop.Run(spec, arena, means.pool, means.episode_timeout)
    if not may_prune:
      self._run.check_length()
    self._writer: checkpoints.Writer | None = None
    self._board: board.Board | None = None
    self._columns: list[str] = []
    # Whether the last iteration's state has yet to be handed out.
    self._is_due = False
    # Whether the user's loop has that state now. Edits then wait for its end.
    self._is_steered = False
    if folder is None:
      given = {"save": means.save, "load": means.load}
      checks.unused(given, "there is no output_dir")
      self._run.admit(means.initial)
    else:
      self._open(folder, game, oracle.learns)

  def _open(
    self, folder: folder_lib.Folder, game: types.Game, learns: bool
  ) -> None:
    run, means = self._run, self._means
    arena, save, load = run.meta.arena, means.save, means.load
    if arena.is_black_box and save is None:
      save, load = arena.simulator.save, arena.simulator.load
      if save is None and not learns:
        raise ValueError(
          "An output_dir needs the Simulator's `save` and `load`, which write "
          "a strategy to a path and read it back."
        )
    is_table = arena.kind == spec_lib.TABLES
    checks.unused({"save": is_table and save}, "a strategy is an index")
    call = self._spec.spelt_out(arena).flat()
    call["initial"] = _outline(means.initial)
    self._writer = writer = checkpoints.Writer(folder, run, save, load)
    with folder.owned():
      if stored := folder.resumed_call():
        checkpoint = checkpoints.Checkpoint.read(folder)
        self._check_same(folder, stored, call, game, bool(checkpoint))
        call["initial"] = stored.get("initial")
        if checkpoint:
          header = checkpoint.header
          if header["call"] != stored:
            self._check_same(folder, header["call"], call, game, True)
          folder.check_not_past(
            len(header["history"]) - 1, self._spec.iterations
          )
          self._columns, self._is_due = header["columns"], not header["steered"]
        writer.restore(checkpoint)
        if is_table and spec_lib.Spec.of_flat(stored).names_game:
          call["game"] = stored["game"]
      if not run.meta.populations[0]:  # Bad members must leave no run behind.
        run.admit(means.initial)
        writer.keep_newcomers()
      writer.call = folder.write_call(call)
    self._board = board.Board(folder.path)
    run.context.watch = self._board.learner
    if run.referee:
      run.evaluating = lambda: self._keeping_episodes(folder, writer)

  def _check_same(
    self,
    folder: folder_lib.Folder,
    stored: folder_lib.Call,
    call: folder_lib.Call,
    game: types.Game,
    is_solved: bool,
  ) -> None:
    """Raises if a call differs from the stored one in what matters.

    Args:
      folder: Compares them.
      stored: The folder's call.
      call: This run's.
      game: The game as it was given.
      is_solved: Whether a meta-solver's answer is stored. Until then, options
        that it refused can be put right.
    """
    arena, spec = self._run.meta.arena, spec_lib.Spec.of_flat(stored)
    if spec.oracle.name != call["oracle"]:  # It may not suit this game.
      spec = dataclasses.replace(spec, oracle=spec_lib.Part(spec_lib.CUSTOM))
    stored = (
      stored | spec.spelt_out(arena).flat() | {"oracle": stored["oracle"]}
    )
    free = set(spec_lib.LENGTHS)
    if call["initial"] is None:
      free.add("initial")
    # Tables are known by their payoffs, which the checkpoint holds them to.
    is_table = spec.kind == arena.kind == spec_lib.TABLES
    names_both = spec.names_game and self._spec.names_game
    game = game if isinstance(game, pyspiel.Game) else arena.game
    if loading.is_same(spec.game, game) or (is_table and not names_both):
      free.add("game")
    for part in spec_lib.PART_KEYS:
      if (
        stored.get(part) == legacy.UNRECORDED and call[part] == spec_lib.CUSTOM
      ):
        free.add(part)
      if not is_solved and part in spec_lib.SOLVER_KEYS:
        free |= {key for key in call | stored if key.startswith(f"{part}.")}
    folder.check_same(stored, call, free)

  @contextlib.contextmanager
  def _keeping_episodes(
    self, folder: folder_lib.Folder, writer: checkpoints.Writer
  ) -> Iterator[None]:
    writer.keep_newcomers()
    with folder.keeping(self._run.journal, len(self._run.history)):
      yield

  def _store(self, whole: bool = False, steered: bool | None = None) -> None:
    if steered is None:
      steered = not (self._is_due or self._is_steered)
    if self._writer and self._run.history:
      self._writer.write(self._columns, steered, whole)

  def _measure(self) -> None:
    """Adds the user's measures to the last entry."""
    state, entry = self._run.result(), dict(self._run.history[-1])
    columns: dict[str, object] = {}
    for measure in self._means.measures:
      name, found = getattr(measure, "__name__", "A measure"), measure(state)
      if not (
        isinstance(found, Mapping) and all(isinstance(k, str) for k in found)
      ):
        raise ValueError(
          f"{name} must return a dict by column name, not {found!r:.60}."
        )
      for key, value in found.items():
        if key in columns or (key in entry and key not in self._columns):
          raise ValueError(f"{name} gives {key!r}, which the history has.")
        try:
          columns[key] = json.loads(trial_log.to_json(value))
        except (TypeError, ValueError):
          raise ValueError(
            f"{name} gives {value!r:.60} for {key!r}, which JSON cannot hold."
          ) from None
    self._columns = list(dict.fromkeys([*self._columns, *columns]))
    self._run.history[-1] = entry | columns

  def _step(self) -> bool:
    """Runs an iteration. An error says how to go on without loss."""
    run, folder, curves = self._run, self._means.folder, self._board
    number = len(run.history)
    try:
      with curves.during(number) if curves else contextlib.nullcontext():
        return not run.finished and run.step()
    except errors.EpisodeError as error:
      error.resume = self._resume
      error.partial = run.result() if run.history else None
      raise
    except errors.DivergenceError as error:
      error.partial = run.result()
      place = f"{folder.path} holds" if folder else "This error's `partial` is"
      error.args = (
        f"{error} {place} the run as of iteration {number - 1}. To "
        "go on with other settings, start a run with its populations as "
        "`initial`.",
      )
      raise

  def _advance(self, steering: bool) -> bool:
    """Gets the next state ready and stores it; returns False at the end."""
    run = self._run
    if not (self._is_due or self._step()):
      return False
    self._is_due = True
    is_measured = False
    try:
      if self._means.measures:
        self._measure()
      if self._board and run.context.training:
        self._board.history(run.history[-1])
      is_measured = True
    finally:  # If either fails, the state stays due for the next loop.
      self._store(steered=is_measured and not steering)
    self._is_due, self._is_steered = False, steering
    if self._means.callback:
      self._means.callback(dict(run.history[-1]))
    return True

  def _close(self) -> None:
    """Leaves the folder tidy, and draws its plot."""
    history, folder = self._run.history, self._means.folder
    if self._run.referee:
      self._run.referee.close()
    if not (folder and history):
      return
    self._store(whole=self._run.finished)
    if self._columns or {"nash_conv", lower_bound.KEY} & history[-1].keys():
      # These load matplotlib.
      from open_spiel_alphapsro.reporting import history_plot
      from open_spiel_alphapsro.reporting import plots

      figure = history_plot.figure(history, self._spec, self._columns)
      plots.save(figure, folder.path / folder_lib.PLOT)

  def _iterations(
    self, bar: progress_lib.Bar, steering: bool
  ) -> Generator[None, None, None]:
    run = self._run
    run.context.bar = bar
    bar.expect(run.iterations, max(len(run.history) - 1 - self._is_due, 0))
    with folder_lib.working_in(self._means.folder):
      try:
        while self._advance(steering):
          bar.advance(min(len(run.history) - 1, 1))
          yield
          if steering:
            self._is_steered = False
            self._store()
      except GeneratorExit:
        self._is_steered = False
        self._store() if sys.is_finalizing() else self._close()
        raise
      finally:
        self._is_steered, run.context.bar = False, progress_lib.Bar()
      self._close()

  def _finish(self, bar: progress_lib.Bar) -> result_lib.PsroResult:
    for _ in self._iterations(bar, steering=False):
      pass
    return self._run.result()

  def _resume(
    self, pool: futures.Executor | None = None
  ) -> result_lib.PsroResult:
    self._run.context.pool = referee.as_executor(pool)
    if self._run.referee:
      self._run.referee.pool = self._run.context.pool
    return self._finish(progress_lib.Bar())

  def __iter__(self) -> Iterator[result_lib.PsroResult]:
    with (
      progress_lib.bar("PSRO", self._means.progress) as bar,
      contextlib.closing(self._iterations(bar, steering=True)) as iterations,
    ):
      for _ in iterations:
        yield self._run.result()

  def __next__(self) -> result_lib.PsroResult:
    with folder_lib.working_in(self._means.folder):
      if self._advance(steering=False):
        return self._run.result()
      self._close()
    raise StopIteration

  @property
  def state(self) -> result_lib.PsroResult:
    """The run as it stands, also after `add` and `remove`."""
    if not self._run.history:
      raise ValueError("The run has no state before its iteration 0.")
    return self._run.result()

  @contextlib.contextmanager
  def _editing(self) -> Iterator[None]:
    folder, meta = self._means.folder, self._run.meta
    edition = meta.edition
    with folder.owned() if folder else contextlib.nullcontext():
      yield
      if self._writer and meta.edition != edition:
        self._writer.drop_newcomers()
        if not self._is_steered:
          self._store()

  def add(self, populations: types.Populations) -> None:
    """Adds members behind the others, and solves the meta-game again.

    The oracle's next answers take them into account. If their payoffs cannot
    be had, none of them joins.

    Args:
      populations: One list of new strategies per population. It may be empty.
    """
    with self._editing():
      self._run.add(populations)

  def remove(self, population: int, indices: Collection[int]) -> None:
    """Removes members, and solves the meta-game again.

    Args:
      population: Whose members they are.
      indices: Their places in it. Later members move up.
    """
    populations = self._run.meta.populations
    if checks.integer("population", population, 0) >= len(populations):
      raise ValueError(
        f"population must be below {len(populations)}, not {population}."
      )
    if not isinstance(indices, Collection):
      raise ValueError(f"indices is a list of places, not {indices!r:.60}.")
    size = len(populations[population])
    gone = {checks.integer("An index", i, -size) for i in indices}
    if max(gone, default=0) >= size:
      raise ValueError(
        f"Population {population} has {size} members, so no index {max(gone)}."
      )
    if len(gone := {i % size for i in gone}) == size:
      raise ValueError(
        f"Population {population} must keep at least one member."
      )
    if gone:
      with self._editing():
        self._run.check_between()
        if self._writer:
          self._writer.store.remove(population, gone)
        self._run.remove(population, gone)
