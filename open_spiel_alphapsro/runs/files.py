"""Writes files so that a crash or a full disk leaves the old ones whole."""

from collections.abc import Iterator
import contextlib
import os
import pathlib
import sys
from typing import IO


@contextlib.contextmanager
def replacing(path: pathlib.Path) -> Iterator[IO[bytes]]:
  """Yields a file that takes the place of `path` once it is safely on disk."""
  partial = path.with_name(f".{path.name}.partial")
  try:
    with partial.open("wb") as file:
      yield file
      file.flush()
      os.fsync(file.fileno())
    partial.replace(path)
  except OSError as error:
    raise OSError(
      error.errno,
      f"Cannot write {path}, which is unchanged: {error.strerror or error}",
    ) from None
  finally:
    with contextlib.suppress(OSError):
      partial.unlink()


def write_text(path: pathlib.Path, text: str) -> None:
  with replacing(path) as file:
    file.write(text.encode())


@contextlib.contextmanager
def owning(folder: pathlib.Path) -> Iterator[None]:
  """Makes a folder and, except on Windows, keeps other processes out of it."""
  folder.mkdir(parents=True, exist_ok=True)
  if sys.platform == "win32":
    yield
    return
  import fcntl

  descriptor = os.open(folder, os.O_RDONLY)
  try:
    try:
      fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
      raise ValueError(f"Another process is writing to {folder}.") from None
    except OSError:
      pass  # Some network file systems have no locks.
    yield
  finally:
    os.close(descriptor)
