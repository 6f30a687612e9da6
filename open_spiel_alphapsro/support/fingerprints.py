"""Tells callables apart, in a way that repeats in another process.

A function that has a name in its module is known by that name, so that it may
be edited between runs. A lambda or an inner function is known by its code and
by the globals that it reads. The values that either carries count too:
defaults, closures, a partial's arguments, and the state of a method's object.
"""

from collections.abc import Callable, Iterator
import copyreg
import dis
import functools
import hashlib
import io
import logging
import pathlib
import sys
import threading
import types
import uuid
import warnings

from numba.core import dispatcher
import numpy as np
import pyspiel

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes)
# These coordinate the work, and hold nothing that a result depends on.
_STATELESS = (
  type(threading.Lock()),
  type(threading.RLock()),
  threading.Barrier,
  threading.Condition,
  threading.Event,
  threading.Semaphore,
  logging.Logger,
)

# A name for each object that cannot be looked into, by its id. The object is
# kept, so that no other gets that id.
_opaque: dict[int, tuple[object, str]] = {}


def of(function: Callable[..., object]) -> str:
  """Returns a hash of a callable and of the values that it carries."""
  try:
    return _Walk().digest(function)[:32]
  except RecursionError:
    return _opaque_name(function)


def is_named(function: Callable[..., object]) -> bool:
  """Returns whether a callable is a plain function at the top of a module."""
  return (
    isinstance(function, types.FunctionType)
    and "<" not in function.__qualname__
  )


def _opaque_name(value: object) -> str:
  if id(value) not in _opaque:
    warnings.warn(
      f"The function holds a {type(value).__name__} that cannot be "
      "compared between processes, so only this process can resume its work. "
      "Make that object inside the function.",
      stacklevel=2,
    )
  return _opaque.setdefault(id(value), (value, uuid.uuid4().hex))[1]


def _module_name(name: str | None) -> str | None:
  """Returns a module's name, and for a script the name it is imported by."""
  if name not in ("__main__", "__mp_main__"):
    return name
  script = sys.modules.get(name)
  if spec := getattr(script, "__spec__", None):
    return spec.name
  return pathlib.Path(getattr(script, "__file__", "__main__")).stem


def _globals_read(code: types.CodeType) -> Iterator[str]:
  for instruction in dis.get_instructions(code):
    if instruction.opname == "LOAD_GLOBAL":
      yield instruction.argval
  for constant in code.co_consts:
    if isinstance(constant, types.CodeType):
      yield from _globals_read(constant)


def _function_parts(function: types.FunctionType) -> list[object]:
  code = function.__code__
  parts: list[object] = [
    _module_name(function.__module__),
    function.__qualname__,
    function.__defaults__,
    function.__kwdefaults__,
    function.__closure__,
    vars(function),
  ]
  if "<" in code.co_qualname:
    scope = function.__globals__
    parts += [code, {k: scope[k] for k in _globals_read(code) if k in scope}]
  return parts


def _game_parts(game: pyspiel.Game) -> list[object]:
  """A game that was made from tables or from text is not known by its name."""
  if isinstance(game, pyspiel.MatrixGame):
    return [game.row_utilities(), game.col_utilities()]
  if isinstance(game, pyspiel.TensorGame):
    return [game.player_utilities(k) for k in range(game.num_players())]
  if game.get_type().short_name == "efg_game" and "filename" not in str(game):
    return [_opaque_name(game)]
  return [str(game), getattr(game, "__dict__", None)]


def _pickled_parts(value: object) -> list[object]:
  """Returns what pickle would store of an object. Nothing is ever loaded."""
  try:
    reduce = copyreg.dispatch_table.get(type(value))
    reduced = reduce(value) if reduce else value.__reduce_ex__(4)
  except Exception:
    return [_opaque_name(value)]
  if isinstance(reduced, str):  # It would be stored by name.
    module = _module_name(getattr(value, "__module__", None))
    return [module, reduced, getattr(value, "__wrapped__", None)]
  return [list(x) if isinstance(x, Iterator) else x for x in reduced]


def _parts(value: object) -> list[object]:
  """Returns the values that, with its type, make a value what it is."""
  match value:
    case list() | tuple() if type(value) in (list, tuple):
      return list(value)
    case dict() if type(value) is dict:
      return [part for item in value.items() for part in item]
    case types.FunctionType():
      return _function_parts(value)
    case types.MethodType():
      return [value.__func__, value.__self__]
    case functools.partial():
      return [value.func, value.args, sorted(value.keywords.items())]
    case types.CodeType():
      names = value.co_names, value.co_varnames, value.co_freevars
      return [value.co_code, value.co_consts, *names]
    case types.CellType():
      return [] if value == types.CellType() else [value.cell_contents]
    case types.ModuleType():
      return [_module_name(value.__name__)]
    case types.MappingProxyType():
      return [dict(value)]
    case staticmethod() | classmethod():
      return [value.__func__]
    case property():
      return [value.fget]
    case type():
      parts: list[object] = [_module_name(value.__module__), value.__qualname__]
      if "<" in value.__qualname__:  # Each call of its maker gives another.
        members = vars(value).items()
        parts += [value.__bases__, [x for x in members if _is_written(*x)]]
      return parts
    case np.ndarray() if type(value) is np.ndarray and value.dtype.kind != "O":
      data = hashlib.sha256(value.tobytes()).digest()
      return [str(value.dtype), value.shape, data]
    case pyspiel.Game():
      return _game_parts(value)
    case io.IOBase() if hasattr(value, "name"):
      return [value.name]
    case _ if isinstance(value, _STATELESS):
      return []
    case _ if type(value).__module__ == "multiprocessing.synchronize":
      return []
    case dispatcher.Dispatcher():
      return [value.py_func]
  return _pickled_parts(value)


def _is_written(name: str, member: object) -> bool:
  """Returns whether a class's member is its author's, and not Python's."""
  if isinstance(member, types.FunctionType):
    return True
  automatic = name.startswith(("__", "_abc_"))
  return not automatic and not isinstance(member, types.MemberDescriptorType)


class _Walk:
  """Hashes values by content, whichever of their parts are shared."""

  def __init__(self) -> None:
    # By id. Each value is kept, so that no temporary one reuses the id.
    self._seen: dict[int, tuple[object, str]] = {}

  def digest(self, value: object) -> str:
    if type(value) in _PLAIN:
      return hex(value) if type(value) is int else repr(value)
    if id(value) not in self._seen:
      self._seen[id(value)] = value, "cycle"
      if isinstance(value, set | frozenset):
        parts = sorted(map(self.digest, value))
      else:
        parts = list(map(self.digest, _parts(value)))
      kind = "type" if isinstance(value, type) else self.digest(type(value))
      text = repr([kind, parts]).encode()
      self._seen[id(value)] = value, hashlib.sha256(text).hexdigest()
    return self._seen[id(value)][1]
