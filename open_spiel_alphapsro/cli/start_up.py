"""Shortens the start and the end of a process that only runs the command."""

import atexit
from collections.abc import Iterator
import contextlib
import gc
import importlib
import os
import types

# Importing any part of SciPy fetches every attribute of NumPy, these too.
_UNUSED = ("f2py", "testing")


class _Deferred(types.ModuleType):
  """Stands in for a module until something is asked of it."""

  def __getattr__(self, name: str) -> object:
    return getattr(importlib.import_module(self.__name__), name)


@contextlib.contextmanager
def quick_imports() -> Iterator[None]:
  """Returns a context for imports, whose objects live as long as the process.

  The garbage collector need not search those, neither now nor at the exit.
  """
  # OpenBLAS's idle threads spin for 2 to this power of cycles, also on loading.
  os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
  gc.disable()
  try:
    import numpy as np

    for name in _UNUSED:
      vars(np).setdefault(name, _Deferred(f"numpy.{name}"))
    yield
  finally:
    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)
