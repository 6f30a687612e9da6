"""Keeps compiled kernels in a folder of the user's, never in the install.

Numba's own cache writes beside the source, where its files outlive an
uninstall. It also misses edits to a kernel's callees, and raises on a full disk
or a damaged file. Here each kernel and signature has one file, named by a hash
of all that its code depends on. Whatever goes wrong, the kernel is compiled.
"""

from collections.abc import Callable
import contextlib
import functools
import pathlib
import pickle
import sys

import llvmlite
import numba
from numba.core import caching
from numba.core import compiler
from numba.core import config
from numba.core import cpu
from numba.core import environment
from numba.core import serialize
from numba.core.runtime import nrt
import numpy as np

from open_spiel_alphapsro.support import cache

# Past this size, the files that were used longest ago are deleted.
MAX_BYTES = 100_000_000

_SUFFIX = ".kernel"
# Numba's settings that change the code that it makes.
_SETTINGS = (
  "BOUNDSCHECK",
  "DEBUGINFO_DEFAULT",
  "LOOP_VECTORIZE",
  "OPT",
  "SLP_VECTORIZE",
  "USING_SVML",
)

_NOTICE = "alphapsro: compiling for this machine; later runs start sooner."
# Whether to give that notice also where stderr is no terminal.
always_announce = False


@functools.cache
def _say_once() -> None:
  with contextlib.suppress(AttributeError, OSError, ValueError):  # No stderr.
    if always_announce or sys.stderr.isatty():
      print(_NOTICE, file=sys.stderr, flush=True)


def _detached(env: environment.Environment) -> environment.Environment:
  """Returns an environment that is unpickled without importing its module.

  A kernel refers to one for each routine of numba's that it calls. Compiled
  code reads only their constants, and their modules are slow to import.
  """
  copy = environment.Environment(globals())
  copy.consts[:], copy.env_name = env.consts, env.env_name
  return copy


class Cache(caching.NullCache):
  """One kernel's cache, with the interface that numba's dispatcher calls."""

  def __init__(self, function: Callable[..., object]) -> None:
    """Raises OSError if the function's source cannot be read."""
    self._name = function.__name__
    self._source = (
      function.__module__,
      function.__qualname__,
      cache.source_hashes(function.__module__),
    )

  def _path(self, signature: object, machine: object) -> pathlib.Path:
    key = (
      self._source,
      str(signature),
      machine,
      sys.version,
      [module.__version__ for module in (llvmlite, np, numba)],
      [str(getattr(config, name, None)) for name in _SETTINGS],
    )
    return cache.locate(self._name, key, _SUFFIX)

  def load_overload(
    self, sig: object, target_context: cpu.CPUContext
  ) -> compiler.CompileResult | None:
    try:
      # Compiled code needs numba's runtime, but not its slow-loading compiler.
      nrt.rtsys.initialize(target_context)
      payload = cache.read(
        self._path(sig, target_context.codegen().magic_tuple())
      )
      return compiler.CompileResult._rebuild(
        target_context, *pickle.loads(payload)
      )
    except Exception:  # The kernel is compiled, and its file is replaced.
      _say_once()
      return None

  def save_overload(self, sig: object, cres: compiler.CompileResult) -> None:
    with contextlib.suppress(Exception):
      # Code that holds this process's addresses is of no use to another.
      if cres.library.has_dynamic_globals:  # type: ignore[attr-defined]
        return
      path = self._path(sig, cres.codegen.magic_tuple())
      cache.trim(_SUFFIX, MAX_BYTES)
      *parts, referenced = cres._reduce()
      parts.append(tuple(map(_detached, referenced)))
      cache.write(path, serialize.dumps(parts))
