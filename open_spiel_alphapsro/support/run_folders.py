"""What all run folders share: their files' names, headers and ownership.

docs/runs.md describes the format. A change to it needs a new `FORMAT`, and a
reader for each earlier one.
"""

from collections.abc import Collection, Iterable, Mapping
import contextlib
import importlib.metadata
import json
import os
import pathlib
import platform
from typing import Any

import numpy as np

from open_spiel_alphapsro.support import arrays as arrays_lib
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import files
from open_spiel_alphapsro.support import formats

FORMAT = 2

RUN = "run.json"
CHECKPOINT = "checkpoint.npz"
METRICS = "metrics.jsonl"
PLOT = "nash_conv.png"

# The "kind" in the call of a soccer run, whose checkpoint has no meta-game.
SOCCER = "soccer"

_PACKAGES = (
  "open_spiel_alphapsro",
  "open_spiel",
  "numpy",
  "scipy",
  "numba",
  "tensorflow",
  "tensorflow_cpu",
  "mujoco",
  "dm_control",
)


def folder_of(
  output_dir: str | os.PathLike[str] | None, resume: bool
) -> pathlib.Path | None:
  """Checks the arguments `output_dir` and `resume`."""
  if output_dir is None:
    if resume:
      raise ValueError("resume needs the run's output_dir.")
    return None
  if not isinstance(output_dir, str | os.PathLike) or not os.fspath(output_dir):
    raise ValueError(f"output_dir must be a path, not {output_dir!r:.60}.")
  return pathlib.Path(output_dir).absolute()


def owning(
  folder: pathlib.Path | None,
) -> contextlib.AbstractContextManager[None]:
  return files.owning(folder) if folder else contextlib.nullcontext()


def holds_run(folder: pathlib.Path) -> bool:
  return any(
    (folder / name).exists() for name in (RUN, CHECKPOINT, METRICS, PLOT)
  )


def _versions() -> dict[str, str]:
  versions = {"python": platform.python_version()}
  for name in _PACKAGES:
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
      versions[name] = importlib.metadata.version(name)
  return versions


def read_header(path: pathlib.Path) -> dict[str, Any]:
  try:
    header = json.loads(path.read_bytes())
  except (RecursionError, ValueError) as error:
    raise ValueError(f"{path} is damaged: {error}.") from None
  formats.check(path, header, FORMAT)
  return header


def write_header(folder: pathlib.Path, origin: Mapping[str, Any]) -> None:
  header = {"format": FORMAT, **origin, "versions": _versions()}
  files.write_text(folder / RUN, json.dumps(header, indent=2) + "\n")


def resumed(
  folder: pathlib.Path,
  call: Mapping[str, Any],
  resume: bool,
  free: Collection[str],
) -> dict[str, Any] | None:
  """Returns the call whose run a folder holds, if any. Raises if it differs.

  Args:
    folder: An owned folder.
    call: The arguments, as JSON values.
    resume: Whether a run may be there.
    free: The arguments that may differ from the run's.
  """
  if not holds_run(folder):
    if resume:
      checks.warn(f"There is no run to resume in {folder} yet; starting it.")
    return None
  if not resume:
    raise ValueError(
      f"{folder} already holds a run. Continue it with resume=True, or choose "
      "another output_dir."
    )
  stored = read_header(folder / RUN).get("call")
  if not isinstance(stored, dict):
    raise ValueError(
      f"The run in {folder} is the command's. Continue it with alphapsro train "
      "--resume."
    )
  check_same(folder, stored, call, free)
  return stored


def check_same(
  folder: pathlib.Path,
  stored: Mapping[str, Any],
  call: Mapping[str, Any],
  free: Collection[str],
) -> None:
  """Raises if a call differs from a stored one, other than in `free`."""
  differences = [
    f"{name}={stored.get(name)!r:.80}, not {value!r:.80}"
    for name, value in json.loads(json.dumps(call)).items()
    if name not in free and stored.get(name) != value
  ]
  if differences:
    raise ValueError(f"The run in {folder} has {'; '.join(differences[:3])}.")


def has_checkpoint(folder: pathlib.Path) -> bool:
  """Is false for a run that was stopped before its first one."""
  if (folder / CHECKPOINT).exists():
    return True
  if (folder / METRICS).exists():
    raise ValueError(f"{folder / CHECKPOINT} is missing. Nothing was changed.")
  return False


def write_metrics(
  folder: pathlib.Path, history: Iterable[Mapping[str, Any]]
) -> None:
  lines = (json.dumps(entry) + "\n" for entry in history)
  files.write_text(folder / METRICS, "".join(lines))


def write_archive(
  path: pathlib.Path, header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
  text = json.dumps({"format": FORMAT, **header})
  with files.replacing(path) as file:
    np.savez(file, **arrays, header=np.frombuffer(text.encode(), np.uint8))


def read_archive(
  path: pathlib.Path,
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
  try:
    stored = arrays_lib.read_npz(path)
    header = json.loads(stored["header"].tobytes())
  except (KeyError, RecursionError, ValueError) as error:
    raise damaged(path, error) from None
  formats.check(path, header, FORMAT)
  return header, stored


def damaged(path: pathlib.Path, error: Exception) -> ValueError:
  cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
  return ValueError(
    f"{path} is damaged: {cause.rstrip('.')}. Nothing was changed."
  )
