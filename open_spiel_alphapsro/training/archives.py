"""A JSON header with named arrays, stored whole or as what changed in it.

docs/formats.md describes both forms. Neither holds a pickle.
"""

import base64
from collections.abc import Iterator, Mapping, Sequence
import contextlib
import io
import json
import pathlib
from typing import Any, NamedTuple
import zlib

import numpy as np

from open_spiel_alphapsro.support import arrays as arrays_lib
from open_spiel_alphapsro.support import files
from open_spiel_alphapsro.support import formats
from open_spiel_alphapsro.support import logs

# Of a run's folder. A change needs a new number, and a reader in legacy.py.
FORMAT = 3


class Archive(NamedTuple):
  """Its values are never changed in place, so identity shows what is new."""

  header: Mapping[str, Any]
  arrays: Mapping[str, np.ndarray]


class KnownCauseError(ValueError):
  """A file cannot be used, but not because it is damaged."""


@contextlib.contextmanager
def reading(path: pathlib.Path, advice: str = "") -> Iterator[None]:
  """Blames a file for whatever contents of the wrong form raise."""
  try:
    yield
  except (formats.FormatError, KnownCauseError):
    raise
  except logs.DAMAGE as error:
    cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
    raise KnownCauseError(
      f"{path} is damaged: {cause.rstrip('.')}. Nothing was changed.{advice}"
    ) from None


def write(path: pathlib.Path, archive: Archive) -> None:
  text = json.dumps({**archive.header, "format": FORMAT})
  arrays: dict[str, Any] = dict(archive.arrays)
  with files.replacing(path) as file:
    np.savez(file, **arrays, header=np.frombuffer(text.encode(), np.uint8))


def read(path: pathlib.Path, advice: str = "") -> Archive:
  with reading(path, advice):
    arrays = arrays_lib.read_npz(path)
    header = json.loads(arrays.pop("header").tobytes())
  formats.check(path, header, FORMAT)
  return Archive(header, arrays)


def _encoded(array: np.ndarray) -> str:
  buffer = io.BytesIO()
  np.save(buffer, array, allow_pickle=False)
  return base64.b64encode(buffer.getvalue()).decode()


def _decoded(text: str) -> np.ndarray:
  data = base64.b64decode(text)
  return arrays_lib.read_npy(io.BytesIO(data), len(data))


def _borders(
  old: Sequence[int], new: Sequence[int]
) -> Iterator[tuple[slice, ...]]:
  """Yields the blocks by which an array of one shape grew to another."""
  for axis in range(len(old)):
    if new[axis] > old[axis]:
      yield (*map(slice, old[:axis]), slice(old[axis], None))


def _has_grown(old: np.ndarray, new: np.ndarray) -> bool:
  if old.ndim != new.ndim or old.dtype != new.dtype:
    return False
  return np.array_equal(old, new[tuple(map(slice, old.shape))])


def change(old: Archive, new: Archive) -> str:
  """Returns a line of JSON from which `changed` makes `new` of `old`."""
  values, tails, arrays, grown = {}, {}, {}, {}
  for key, value in new.header.items():
    before = old.header.get(key, ...)
    if isinstance(value, list) and isinstance(before, list):
      differing = (
        i for i, (a, b) in enumerate(zip(before, value)) if a is not b
      )
      kept = next(differing, min(len(before), len(value)))
      if not kept == len(before) == len(value):
        tails[key] = kept, value[kept:]
    elif value is not before and value != before:
      values[key] = value
  for name, array in new.arrays.items():
    if (earlier := old.arrays.get(name)) is array:
      continue
    if earlier is None or not _has_grown(earlier, array):
      arrays[name] = _encoded(array)
    else:
      blocks = _borders(earlier.shape, array.shape)
      grown[name] = array.shape, [_encoded(array[block]) for block in blocks]
  gone = sorted(old.arrays.keys() - new.arrays.keys())
  text = json.dumps([values, tails, arrays, grown, gone])
  checksum = zlib.crc32(text.encode())
  return json.dumps({"format": FORMAT, "crc32": checksum, "change": text})


def changed(old: Archive, line: Mapping[str, Any]) -> Archive:
  """Returns the archive after a change, or `old` if that has it already."""
  if zlib.crc32(line["change"].encode()) != line["crc32"]:
    raise ValueError("its checksum does not match")
  values, tails, encoded, grown, gone = json.loads(line["change"])
  if values["serial"] <= old.header["serial"]:
    return old
  if values["serial"] != old.header["serial"] + 1:
    raise ValueError("a line is missing")
  header = {**old.header, **values}
  for key, (kept, tail) in tails.items():
    header[key] = header[key][:kept] + tail
  arrays = {**old.arrays, **{k: _decoded(text) for k, text in encoded.items()}}
  for name, (shape, blocks) in grown.items():
    earlier, arrays[name] = arrays[name], np.empty(shape, arrays[name].dtype)
    arrays[name][tuple(map(slice, earlier.shape))] = earlier
    for block, text in zip(_borders(earlier.shape, shape), blocks, strict=True):
      arrays[name][block] = _decoded(text)
  for name in gone:
    del arrays[name]
  return Archive(header, arrays)
