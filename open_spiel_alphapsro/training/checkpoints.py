"""What the checkpoint of a PSRO run holds. docs/formats.md has the format."""

from collections.abc import Mapping, Sequence
import hashlib
import pathlib
from typing import Any

import numpy as np

from open_spiel_alphapsro import types
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games import meta_game
from open_spiel_alphapsro.games import sketches
from open_spiel_alphapsro.oracles import context
from open_spiel_alphapsro.psro import evaluation
from open_spiel_alphapsro.psro import loop
from open_spiel_alphapsro.psro import spec as spec_lib
from open_spiel_alphapsro.solvers import base as solvers
from open_spiel_alphapsro.training import archives
from open_spiel_alphapsro.training import folder as folder_lib
from open_spiel_alphapsro.training import legacy
from open_spiel_alphapsro.training import members as members_lib

NEWCOMERS = "newcomers.npz"

_PREFIXES = dict(zip(spec_lib.SOLVER_KEYS, ("", evaluation.PREFIX)))
# A joint meta-strategy of more profiles would be most of each change. If it is
# ours, a change leaves it out, and a reader solves for it.
_SMALL_JOINT = 256


def fingerprint(arena: arenas.Arena[Any]) -> str:
  return hashlib.sha256(arena.fingerprint).hexdigest()


def _training_in(archive: archives.Archive) -> context.Training | None:
  stored = archive.header.get("training")
  return context.Training.restored(stored, archive.arrays)


class Checkpoint:
  """A checkpoint's contents, checked as far as that needs no game.

  Attributes:
    header: As it is stored.
    spec: The run's settings.
    payoffs: [K, n_1, ..., n_K] the meta-game.
    members: One list per population.
    num_tables: How many tables the meta-solver took.
    training: What our learners have done, if any have.
  """

  def __init__(self, path: pathlib.Path, archive: archives.Archive) -> None:
    self._path, self._archive, self.header = path, archive, archive.header
    with archives.reading(path):
      self.spec = spec_lib.Spec.of_flat(self.header["call"])
      self.payoffs = archive.arrays["meta_game"].astype(np.float64, copy=False)
      listed = list(map(members_lib.Member._make, self.header["members"]))
      self.members = [
        [member for member in listed if member.population == k]
        for k in range(len(self.header["joined"]))
      ]
      sizes = arenas.per_seat(list(map(len, self.members)), len(self.payoffs))
      if list(self.payoffs.shape[1:]) != sizes:
        raise ValueError("its meta-game does not fit its populations")
      self.training = _training_in(archive)
      self.num_tables = len(self._marginals(""))
      done = [entry["iteration"] for entry in self.header["history"]]
      if not done or done != list(range(len(done))):
        raise ValueError("its history has gaps")

  @classmethod
  def read(cls, folder: folder_lib.Folder) -> "Checkpoint | None":
    archive = folder.read_checkpoint()
    return archive and cls(folder.path / folder_lib.CHECKPOINT, archive)

  @classmethod
  def at(cls, path: pathlib.Path) -> "Checkpoint":
    """Reads the checkpoint in a folder, which another process may own."""
    has_one = (path / folder_lib.CHECKPOINT).is_file()
    if not (has_one and (found := cls.read(folder_lib.Folder(path, "psro")))):
      raise ValueError(
        f"{path} holds no training run: it has no {folder_lib.CHECKPOINT}."
      )
    return found

  def _marginals(self, prefix: str) -> list[np.ndarray]:
    names = (f"{prefix}marginal_{k}" for k in range(len(self.payoffs)))
    return [self._archive.arrays[n] for n in names if n in self._archive.arrays]

  def solution(self, part: str) -> solvers.Solution | None:
    """Returns the last answer of "meta_solver" or "evaluation_solver"."""
    prefix = _PREFIXES[part]
    if not (marginals := self._marginals(prefix)):
      return None
    with archives.reading(self._path):
      sizes = arenas.per_seat(list(map(len, marginals)), len(self.payoffs))
      tables = list(self.payoffs[slice(len(marginals)), *map(slice, sizes)])
      pi = self._archive.arrays.get(f"{prefix}pi")
      if pi is None and self.header[f"{prefix}independent"]:
        pi = arenas.product(marginals).ravel()
      elif pi is None:
        solver = getattr(self.spec, part)
        entry = solver.solver()
        options = entry.run_options(
          self.spec.seed, self.header["tie_tolerance"]
        )
        pi = entry.function(tables, **{**options, **solver.options}).pi
      heuristic = self.header[f"{prefix}heuristic"]
      answer = solvers.MetaStrategy(pi, marginals, heuristic)
      return solvers.checked(answer, tables)

  def restore(self, meta: meta_game.MetaGame, store: members_lib.Store) -> str:
    """Fills an empty meta-game. Says so if the game's payoffs have changed."""
    if self.header["game"] != fingerprint(meta.arena):
      raise ValueError(
        f"{self._path} was written for another form of {self.spec.game}. Use "
        "the versions that run.json lists."
      )
    with archives.reading(self._path):
      store.restore(self._archive)
      store.joined = list(self.header["joined"])
      if self.payoffs.shape[1:] != meta.shape:
        raise ValueError("its meta-game does not fit its populations")
      meta.payoffs = self.payoffs
      if (sketch := self.header["payoffs"]) is not None:
        is_current = sketches.match(sketch, meta.arena.sketch)
      else:
        nash_conv = self.header["history"][-1].get("nash_conv")
        is_current = legacy.has_same_payoffs(
          meta, self._marginals(""), nash_conv
        )
    return (
      ""
      if is_current
      else (
        f"The payoffs of {self.spec.game} have changed since the run in "
        f"{self._path.parent} was written."
      )
    )

  @property
  def results(self) -> np.ndarray | None:
    return self._archive.arrays.get("results")


class Writer:
  """Keeps a run in its folder, which the caller owns.

  Attributes:
    call: The settings, as the folder stores them.
    store: Holds the members' stored forms.
  """

  def __init__(
    self,
    folder: folder_lib.Folder,
    run: loop.Run,
    save: types.Save | None,
    load: types.Load | None,
  ) -> None:
    self._folder, self._run, arena = folder, run, run.meta.arena
    self.call: folder_lib.Call = {}
    self.store = members_lib.Store(folder.path, run.meta, save, load)
    self._game = {
      "game": fingerprint(arena),
      "payoffs": arena.sketch,
      "tie_tolerance": arena.tie_tolerance,
    }
    # The iteration whose newcomers are in the folder.
    self._awaited: int | None = None

  def restore(self, checkpoint: Checkpoint | None) -> None:
    """Brings the run, which has not started, to where the folder's stopped."""
    run, path = self._run, self._folder.path / NEWCOMERS
    if checkpoint:
      if change := checkpoint.restore(run.meta, self.store):
        raise ValueError(
          f"{change} Restore the game, or choose another folder."
        )
      run.filler.results = checkpoint.results
      header, evaluated = (
        checkpoint.header,
        checkpoint.solution("evaluation_solver"),
      )
      run.resume(
        header["history"], header["converged"], evaluated, checkpoint.training
      )
    if not path.exists():
      return
    advice = " Remove it, and the run makes that iteration's members again."
    archive = archives.read(path, advice)
    with archives.reading(path, advice):
      if archive.header["iteration"] != len(run.history):
        return
      self._awaited = len(run.history)
      if run.finished:  # They wait until the run is extended.
        return
      run.context.training = _training_in(archive) or run.context.training
      if archive.header["format"] < archives.FORMAT:
        listed, firsts = archive.header["members"], self.store.joined
        archive = legacy.members(listed, archive.arrays, firsts)
      self.store.restore(archive)

  def _members(self, newcomers: bool) -> archives.Archive:
    """Returns `Store.archive`, with the training that led to those members."""
    header, arrays = self.store.archive(newcomers)
    training = self._run.context.training
    said, numbers = training.stored() if training else (None, {})
    return archives.Archive({**header, "training": said}, {**arrays, **numbers})

  def keep_newcomers(self) -> None:
    """Stores the members that await their payoffs, unless that is done."""
    iteration = len(self._run.history)
    if self._awaited != iteration:
      header, arrays = self._members(newcomers=True)
      self._folder.remove(folder_lib.EPISODES)
      self._folder.sync()
      archives.write(
        self._folder.path / NEWCOMERS,
        archives.Archive({**header, "iteration": iteration}, arrays),
      )
      self._awaited = iteration

  def drop_newcomers(self) -> None:
    """Forgets the iteration under way, whose populations have changed."""
    self._awaited = None
    self._folder.remove(folder_lib.EPISODES)
    if self._run.history:
      self._folder.remove(NEWCOMERS)
    else:
      self.keep_newcomers()

  def write(self, columns: Sequence[str], steered: bool, whole: bool) -> None:
    """Stores the run as of its last whole iteration.

    Args:
      columns: The keys of the history that the user's measures gave.
      steered: Whether the user is done with that iteration's state.
      whole: Whether to fold all changes into one file.
    """
    run = self._run
    listed, member_arrays = self._members(newcomers=False)
    arrays = {**member_arrays, "meta_game": run.meta.payoffs}
    if run.filler.results is not None:
      arrays["results"] = run.filler.results
    header = {
      "call": self.call,
      **self._game,
      **listed,
      "joined": list(self.store.joined),
      "history": list(run.history),
      "columns": list(columns),
      "converged": run.converged,
      "finished": run.finished,
      "steered": steered,
    }
    for part, answer in zip(_PREFIXES, (run.meta_strategy, run.evaluated)):
      if answer is not None:
        is_kept = whole or self.call[part] == spec_lib.CUSTOM
        said, numbers = _described(answer, is_kept)
        header |= {_PREFIXES[part] + key: each for key, each in said.items()}
        arrays |= {_PREFIXES[part] + key: each for key, each in numbers.items()}
    self._folder.write_checkpoint(archives.Archive(header, arrays), whole)
    self._folder.write_metrics(run.history, whole)
    if self._awaited != len(run.history):
      self._folder.remove(folder_lib.EPISODES, NEWCOMERS)


def _described(answer: solvers.Solution, keep_joint: bool) -> archives.Archive:
  """Returns a meta-strategy, without a joint that can be had otherwise."""
  arrays = {f"marginal_{k}": mix for k, mix in enumerate(answer.marginals)}
  independent = False
  if answer.pi.size > _SMALL_JOINT:
    product = arenas.product(answer.marginals).ravel()
    independent = np.array_equal(answer.pi, product)
  if not independent and (keep_joint or answer.pi.size <= _SMALL_JOINT):
    arrays["pi"] = answer.pi
  heuristic = getattr(answer, "heuristic", False)
  header: Mapping[str, Any] = {
    "heuristic": heuristic,
    "independent": independent,
  }
  return archives.Archive(header, arrays)
