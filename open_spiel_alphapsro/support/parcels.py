"""Sends a large value once to each worker, however many tasks hold it.

No task can be addressed to a worker. So the value's pickle is left where all of
them can fetch it: in a private temporary file for local processes, and with the
scheduler for Dask. Tasks hold a `_Parcel`, which unpickles as the value.
"""

import collections
from collections.abc import Callable, Collection, Iterable
from concurrent import futures
import contextlib
import functools
import hashlib
import os
import pathlib
import pickle
import tempfile
import threading
from typing import Any, NamedTuple
import uuid
import weakref

from open_spiel_alphapsro.support import workers

# Smaller values travel with each task.
_LARGE_BYTES = 2**16
# Beyond this, a worker forgets the values that it used longest ago.
_KEPT_BYTES = 2**30


class _Kept(threading.local):
  """A worker's values and their sizes. Its threads share none."""

  def __init__(self) -> None:
    self.values: collections.OrderedDict[str, tuple[object, int]]
    self.values = collections.OrderedDict()


_kept = _Kept()


def keep_only(names: Collection[str]) -> None:
  """Has this worker forget all other parcels."""
  for name in _kept.values.keys() - names:
    del _kept.values[name]


def _opened(name: str, fetch: Callable[[], bytes]) -> object:
  values = _kept.values
  if name not in values:
    pickled = fetch()
    room = _KEPT_BYTES - len(pickled)
    while values and sum(size for _, size in values.values()) > room:
      values.popitem(last=False)
    values[name] = pickle.loads(pickled), len(pickled)
  values.move_to_end(name)
  return values[name][0]


class _Parcel(NamedTuple):
  """Stands for a value as it was when it had this digest."""

  name: str
  digest: bytes
  fetch: Callable[[], bytes]
  discard: Callable[[], object]

  def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
    return _opened, (self.name, self.fetch)


def _discard(process: int, remove: Callable[[], object]) -> None:
  if process == os.getpid():  # A forked child leaves its parent's alone.
    with contextlib.suppress(Exception):  # The scheduler may be gone.
      remove()


def _from_scheduler(name: str) -> bytes:
  import distributed

  return distributed.Variable(name, distributed.get_client()).get(timeout=60)


class Depot:
  """The large values that a pool's workers can fetch."""

  def __init__(self, pool: futures.Executor, small_too: bool = False) -> None:
    """With `small_too`, a worker also keeps small values from task to task."""
    self._pool, self._least = pool, 1 if small_too else _LARGE_BYTES
    # By the value's id. Equal values stay two objects on a worker too.
    self._parcels: dict[int, _Parcel] = {}

  @property
  def names(self) -> frozenset[str]:
    return frozenset(parcel.name for parcel in self._parcels.values())

  def stock(self, needed: Iterable[object], others: Iterable[object]) -> None:
    """Brings the parcels up to date, also with edits in place.

    Args:
      needed: The values that the next tasks hold.
      others: Those that later tasks may hold. Any other parcel is discarded.
    """
    values = {id(value): value for value in needed}
    self._drop(self._parcels.keys() - values.keys() - set(map(id, others)))
    for key, value in values.items():
      pickled = workers.dumps(value, self._pool) or b""
      is_large = len(pickled) >= self._least
      digest = hashlib.sha256(pickled).digest() if is_large else b""
      if key in self._parcels and self._parcels[key].digest != digest:
        self._drop([key])
      if is_large and key not in self._parcels:
        # With nowhere to leave it, the value travels with each task.
        with contextlib.suppress(OSError):
          self._parcels[key] = self._deposit(pickled, digest)

  def packed(self, value: object) -> Any:
    """Returns what a task holds in place of a value that was just stocked."""
    return self._parcels.get(id(value), value)

  def clear(self) -> None:
    self._drop(list(self._parcels))

  def _drop(self, keys: Iterable[int]) -> None:
    for key in keys:
      self._parcels.pop(key).discard()

  def _deposit(self, pickled: bytes, digest: bytes) -> _Parcel:
    name = f"alphapsro-{uuid.uuid4().hex}"
    fetch: Callable[[], bytes]
    write: Callable[[bytes], object]
    if client := workers.dask_client(self._pool):
      import distributed

      variable = distributed.Variable(name, client)
      write, remove = variable.set, variable.delete
      fetch = functools.partial(_from_scheduler, name)
    else:
      descriptor, place = tempfile.mkstemp(prefix=name)
      os.close(descriptor)
      path = pathlib.Path(place)
      write, remove, fetch = path.write_bytes, path.unlink, path.read_bytes
    discard = weakref.finalize(self, _discard, os.getpid(), remove)
    try:
      write(pickled)
    except BaseException:
      discard()
      raise
    return _Parcel(name, digest, fetch, discard)
