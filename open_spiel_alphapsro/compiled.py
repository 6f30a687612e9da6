"""Compiled kernels and the threads that run them.

Kernels release the GIL and Python threads share out the work. Unlike numba's
own parallel backends this survives `fork`, may be called from several threads
at once, and compiles quickly.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
import contextlib
import functools
import itertools
import math
import os
import threading
from typing import Any, TypeVar, cast

import numba
import threadpoolctl

_F = TypeVar("_F", bound=Callable[..., Any])
_T = TypeVar("_T")
_R = TypeVar("_R")

# Work is counted in steps of about a nanosecond. Below this many, handing over
# to a thread and to its cache costs more than it saves.
_MIN_PARALLEL_WORK = 1_000_000
_worker = threading.local()


def kernel(function: _F) -> _F:
  """Compiles `function` on first use and caches the result on disk."""
  compile_ = numba.njit(cache=True, nogil=True, error_model="numpy")
  return cast(_F, compile_(function))


def vector_kernel(function: _F) -> _F:
  """Like `kernel`, but sums may be reordered, so that they vectorise."""
  compile_ = numba.njit(
    cache=True,
    nogil=True,
    error_model="numpy",
    fastmath={"reassoc", "contract", "nsz"},
  )
  return cast(_F, compile_(function))


def num_threads() -> int:
  """Returns the usable cores, or `NUMBA_NUM_THREADS` where that is set."""
  return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@functools.cache
def _blas() -> threadpoolctl.ThreadpoolController:
  return threadpoolctl.ThreadpoolController()


def one_blas_thread() -> Any:
  """Returns a context in which BLAS leaves the other cores to our threads."""
  return _blas().limit(limits=1, user_api="blas")


@contextlib.contextmanager
def one_core() -> Iterator[None]:
  """Keeps the calling thread's work, and BLAS, on one core."""
  before, _worker.active = getattr(_worker, "active", False), True
  try:
    with one_blas_thread():
      yield
  finally:
    _worker.active = before


@functools.cache
def _pool(process_id: int) -> futures.ThreadPoolExecutor:
  del process_id  # Only the cache key: threads do not survive a fork.
  return futures.ThreadPoolExecutor(
    num_threads(), initializer=lambda: setattr(_worker, "active", True)
  )


def _is_serial(work: float) -> bool:
  nested = getattr(_worker, "active", False)
  return nested or work < _MIN_PARALLEL_WORK or num_threads() == 1


def alongside(function: Callable[[], _R]) -> Callable[[], _R]:
  """Starts `function` on another core; returns what waits for its result."""
  if _is_serial(math.inf):
    return functools.cache(function)
  return _pool(os.getpid()).submit(function).result


def map_threads(
  function: Callable[[_T], _R], items: Iterable[_T], work: float
) -> list[_R]:
  """Maps `function` over `items`, on all cores if `work` steps merit that."""
  if _is_serial(work):
    return [function(item) for item in items]
  return list(_pool(os.getpid()).map(function, items))


def map_ranges(
  function: Callable[[int, int], _R], start: int, stop: int, work: float
) -> list[_R]:
  """Calls `function(low, high)` on one part of `range(start, stop)` a core."""
  if _is_serial(work):
    return [function(start, stop)]
  parts = num_threads()
  cuts = [start + (stop - start) * i // parts for i in range(parts + 1)]
  first, *rest = itertools.pairwise(cuts)
  pending = [_pool(os.getpid()).submit(function, *part) for part in rest]
  return [function(*first), *(future.result() for future in pending)]
