"""The folder of a PSRO run, a tournament or a soccer run.

It holds a *call*: the run's settings, as one flat JSON object. docs/formats.md
describes the files.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
import contextlib
import functools
import importlib.metadata
import json
import math
import os
import pathlib
import platform
import re
import time
from typing import Any

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.games.episodes import journal as journal_lib
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import files
from open_spiel_alphapsro.support import fingerprints
from open_spiel_alphapsro.support import formats
from open_spiel_alphapsro.support import logs
from open_spiel_alphapsro.training import archives
from open_spiel_alphapsro.training import legacy

RUN = "run.json"
CHECKPOINT = "checkpoint.npz"
CHANGES = "changes.jsonl"
METRICS = "metrics.jsonl"
PLOT = "nash_conv.png"
EPISODES = "episodes.jsonl"

# What each value of a call's "run" is, and what continues it.
_RUNS = {
  "psro": "a PSRO run. Open it with run_psro or load_run",
  "tournament": "a tournament. Open it with tournament and resume=True",
  "soccer": "a soccer run. Open it with soccer.train and resume=True",
}
_PACKAGES = (
  "open_spiel",
  "numpy",
  "scipy",
  "numba",
  "tensorflow",
  "tensorflow_cpu",
  "mujoco",
  "dm_control",
)
# A kill loses no change, and a power cut those of at most this long.
_SYNC_SECONDS = 1.0
# Changes are folded in once they exceed this many checkpoints, and these bytes.
_MAX_CHANGES, _SMALL = 4, 10**7

Call = dict[str, Any]


def plain(value: object) -> Any:
  """Returns a setting as JSON, or else as its fingerprint."""
  if isinstance(value, np.ndarray | np.generic):
    value = value.tolist()
  if isinstance(value, list | tuple | range):
    return list(map(plain, value))
  if isinstance(value, Mapping):
    return {str(key): plain(each) for key, each in value.items()}
  if isinstance(value, float) and not math.isfinite(value):
    return str(value)
  if isinstance(value, bool | int | float | str | None):
    return value
  return fingerprints.of(functools.partial(id, value))


def default_path(name: str) -> str:
  """Returns a new folder under results/, called by a name's first word."""
  word = re.sub(r"\W.*", "", name)
  return f"results/{word}-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"


def _versions() -> dict[str, str]:
  versions = {
    "python": platform.python_version(),
    "open_spiel_alphapsro": formats.RELEASE,
  }
  for name in _PACKAGES:
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
      versions[name] = importlib.metadata.version(name)
  return versions


class Folder:
  """Owns a run's lock, header, checkpoint, metrics and episodes.

  Attributes:
    path: The folder, which need not exist yet.
  """

  def __init__(
    self,
    path: pathlib.Path,
    run: str,
    resume: bool = True,
    names: Mapping[str, str] | None = None,
  ) -> None:
    """Touches nothing yet.

    Args:
      path: The folder.
      run: "psro", "tournament" or "soccer".
      resume: Whether a run may be there.
      names: What the user calls a setting, if not as a call does.
    """
    self.path, self._run, self._resume = path, run, resume
    self._names = {"resume": "resume=True", **(names or {})}
    self._holders, self._lock = 0, contextlib.ExitStack()
    self._left_at: object = None
    self._stored: archives.Archive | None = None
    self._changes, self._synced = logs.Log(path / CHANGES), -math.inf
    self._metrics, self._lines = logs.Log(path / METRICS), 0

  @classmethod
  def of(
    cls, output_dir: str | os.PathLike[str] | None, run: str, resume: bool
  ) -> "Folder | None":
    """Checks the arguments `output_dir` and `resume`."""
    if output_dir is None:
      if resume:
        raise ValueError("resume needs the run's output_dir.")
      return None
    if not (
      isinstance(output_dir, str | os.PathLike) and os.fspath(output_dir)
    ):
      raise ValueError(f"output_dir must be a path, not {output_dir!r:.60}.")
    return cls(pathlib.Path(output_dir).absolute(), run, resume)

  def name(self, setting: str) -> str:
    return self._names.get(setting, setting)

  @contextlib.contextmanager
  def owned(self) -> Iterator[None]:
    """Keeps other processes and threads out. It may be entered again."""
    if not self._holders:
      self._lock.enter_context(files.owning(self.path))
      if self._left_at not in (None, self._stamp()):
        self._lock.close()
        raise ValueError(
          f"Another run has written to {self.path} meanwhile. Start this one "
          f"again with {self.name('resume')}."
        )
      self._lock.callback(lambda: setattr(self, "_left_at", self._stamp()))
      self._lock.callback(self._metrics.close)
      self._lock.callback(self._changes.close)
    self._holders += 1
    try:
      yield
    finally:
      self._holders -= 1
      if not self._holders:
        self._lock.close()

  def _stamp(self) -> list[tuple[int, int]]:
    paths = self.path / CHECKPOINT, self.path / CHANGES
    found = [path.stat() for path in paths if path.exists()]
    return [(each.st_size, each.st_mtime_ns) for each in found]

  # The call.

  def stored_call(self) -> Call | None:
    """Returns the call of the run that is there, if one is and may be."""
    names = RUN, CHECKPOINT, METRICS, PLOT
    if not any((self.path / name).exists() for name in names):
      return None
    if not self._resume:
      raise ValueError(
        f"{self.path} already holds a run. Continue it with "
        f"{self.name('resume')}, or choose another {self.name('output_dir')}."
      )
    path = self.path / RUN
    with archives.reading(path):
      header = json.loads(path.read_bytes())
    formats.check(path, header, archives.FORMAT)
    return self._call_in(path, header)

  def _call_in(self, path: pathlib.Path, header: Mapping[str, Any]) -> Call:
    with archives.reading(path):
      call = dict(
        header["call"] if header["format"] > 2 else legacy.call(header)
      )
      found = _RUNS[call["run"]]
    if call["run"] != self._run:
      raise ValueError(f"{self.path} holds {found}.")
    return call

  def resumed_call(self) -> Call | None:
    """Like `stored_call`, for an owner who is about to start the run."""
    stored = self.stored_call()
    if stored is None and self._resume:
      checks.warn(f"There is no run to resume in {self.path} yet; starting it.")
    return stored

  def check_same(
    self, stored: Call, call: Mapping[str, Any], free: Collection[str]
  ) -> None:
    """Raises if a call differs from the stored one, other than in `free`."""
    stored, call = plain(stored), plain({"run": self._run, **call})
    keys = [k for k in {**call, **stored} if k not in free]
    changed = [k for k in keys if stored.get(k) != call.get(k)]
    # The options of a part that is another one need no mention.
    changed = [
      k for k in changed if "." not in k or k.partition(".")[0] not in changed
    ]
    if differences := [
      f"{self.name(k)}={stored.get(k)!r:.80}, not {call.get(k)!r:.80}"
      for k in changed
      if stored.get(k) != legacy.UNRECORDED
    ]:
      raise ValueError(
        f"The run in {self.path} has {'; '.join(differences[:3])}."
      )
    if changed:
      checks.warn(
        f"The release that wrote {self.path} did not record "
        f"{', '.join(changed)}, so a change there goes unnoticed."
      )

  def check_not_past(self, done: int, iterations: int | None) -> None:
    if iterations is not None and iterations < done:
      raise ValueError(
        f"The run in {self.path} is at iteration {done}, past "
        f"{self.name('iterations')}={iterations}."
      )

  def write_call(self, call: Mapping[str, Any]) -> Call:
    """Writes the header, and returns the call as it is stored."""
    stored = plain({"run": self._run, **call})
    header = {
      "format": archives.FORMAT,
      "call": stored,
      "versions": _versions(),
    }
    files.write_text(self.path / RUN, json.dumps(header, indent=2) + "\n")
    self._resume = True
    return stored

  # The checkpoint.

  def read_checkpoint(self) -> archives.Archive | None:
    """Returns None for a run that was stopped before its first one."""
    path, lines = self.path / CHECKPOINT, []
    advice = "Remove it and those after it, to go on from the line before."

    def take(line: Mapping[str, Any]) -> None:
      formats.check(self._changes.path, line, archives.FORMAT)
      lines.append(line)

    # In this order, even a run that is being written gives a whole state.
    self._changes.read(take, advice)
    if not path.exists():
      if lines or (self.path / METRICS).exists():
        raise ValueError(f"{path} is missing. Nothing was changed.")
      return None
    stored = archives.read(path)
    call = self._call_in(path, stored.header)
    if stored.header["format"] < archives.FORMAT:
      with archives.reading(path):
        return legacy.checkpoint(stored, call)
    for number, line in enumerate(lines, 1):
      with archives.reading(
        self._changes.path, f" See line {number}. {advice}"
      ):
        stored = archives.changed(stored, line)
    self._stored = stored
    return stored

  def write_checkpoint(self, archive: archives.Archive, whole: bool) -> None:
    """Appends what changed; or folds the changes into one file, if `whole`."""
    old = self._stored
    serial = old.header["serial"] + 1 if old else 0
    new = archives.Archive({**archive.header, "serial": serial}, archive.arrays)
    if self._changes.size > _SMALL:
      size = sum(array.nbytes for array in new.arrays.values())
      whole |= self._changes.size > _MAX_CHANGES * size
    if whole or old is None:
      archives.write(self.path / CHECKPOINT, new)
      self._stored = new
      self._changes.remove()
      return
    self._changes.append(archives.change(old, new))
    self._stored = new
    if time.monotonic() > self._synced + _SYNC_SECONDS:
      self.sync()

  def sync(self) -> None:
    self._changes.sync()
    self._synced = time.monotonic()

  def write_metrics(
    self, history: Sequence[Mapping[str, Any]], whole: bool = True
  ) -> None:
    """Appends the new entries, unless earlier ones may have changed."""
    if whole or not self._lines:
      self._metrics.close()
      text = "".join(json.dumps(entry) + "\n" for entry in history)
      files.write_text(self._metrics.path, text)
      self._metrics.size = len(text)
    else:
      for entry in history[self._lines :]:
        self._metrics.append(json.dumps(entry))
    self._lines = len(history)

  # The episodes of the work under way.

  def keeping(
    self, journal: journal_lib.Journal, stage: int
  ) -> contextlib.AbstractContextManager[None]:
    return journal.stored_in(self.path / EPISODES, stage)

  def remove(self, *names: str) -> None:
    """Removes files, once the checkpoint that takes their place is safe."""
    for path in (self.path / name for name in names):
      if path.exists():
        self.sync()
        path.unlink()


@contextlib.contextmanager
def working_in(folder: Folder | None) -> Iterator[None]:
  """Owns the folder, if there is one. Says how to go on if an episode fails."""
  try:
    with folder.owned() if folder else contextlib.nullcontext():
      yield
  except errors.EpisodeError as error:
    note = (
      "The finished episodes are kept. To go on, call this error's resume()"
    )
    if folder:
      note += f", or call again with {folder.name('resume')} for {folder.path}"
    if f"{note}." not in getattr(error, "__notes__", ()):
      error.add_note(f"{note}.")
    raise
