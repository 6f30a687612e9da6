"""The folder, private to the user, where work is kept for later processes.

A file is named by a hash of all that it depends on, starts with a checksum, and
appears whole or not at all. So processes share the folder without a lock.
"""

import contextlib
import hashlib
import importlib.machinery
import os
import pathlib
import stat
import sys
import tempfile
import types

from numba.core import config
from numba.misc import appdirs

_PACKAGE = __name__.partition(".")[0]
_CHECKSUM_BYTES = 32

# Each entry holds while its module has that spec, and so was not loaded again.
_Spec = importlib.machinery.ModuleSpec | None
_file_hashes: dict[str, tuple[_Spec, str]] = {}
_source_hashes: dict[str, tuple[_Spec, list[str]]] = {}


def _file_hash(module: types.ModuleType) -> str:
  """Returns the hash of a module's file, as it was when it was loaded."""
  known = _file_hashes.get(module.__name__)
  if known is None or known[0] is not module.__spec__:
    source = pathlib.Path(module.__file__ or "").read_bytes()
    known = module.__spec__, hashlib.sha256(source).hexdigest()
    _file_hashes[module.__name__] = known
  return known[1]


def source_hashes(name: str) -> list[str]:
  """Hashes a module and, transitively, the modules of ours that it imports."""
  spec, known = sys.modules[name].__spec__, _source_hashes.get(name)
  if known and spec and known[0] is spec:
    return known[1]
  hashes, waiting = {}, [name]
  while waiting:
    module = sys.modules[waiting.pop()]
    if module.__name__ in hashes or hasattr(module, "__path__"):
      continue
    hashes[module.__name__] = _file_hash(module)
    for value in list(vars(module).values()):
      is_module = isinstance(value, types.ModuleType)
      origin = getattr(value, "__name__" if is_module else "__module__", None)
      if isinstance(origin, str) and origin.startswith(f"{_PACKAGE}."):
        waiting.append(origin)
  _source_hashes[name] = spec, sorted(hashes.values())
  return _source_hashes[name][1]


def _is_mine(status: os.stat_result) -> bool:
  return sys.platform == "win32" or status.st_uid == os.geteuid()


def _others_can_write(status: os.stat_result) -> bool:
  return sys.platform != "win32" and bool(status.st_mode & 0o022)


def _folder() -> pathlib.Path:
  """Returns the cache's folder, which no other user can write to, or raises."""
  if chosen := vars(config)["CACHE_DIR"]:  # Several users may share it.
    user = "" if sys.platform == "win32" else f"-{os.geteuid()}"
    path = pathlib.Path(chosen, _PACKAGE + user)
  else:
    path = pathlib.Path(appdirs.user_cache_dir(_PACKAGE, False))
    if not path.is_absolute():
      path = pathlib.Path.home() / ".cache" / _PACKAGE
  path.mkdir(mode=0o700, parents=True, exist_ok=True)
  if not (_is_mine(path.lstat()) and _is_mine(path.stat())):
    raise PermissionError(f"{path} belongs to another user.")
  if _others_can_write(path.stat()):
    path.chmod(0o700)
  if _others_can_write(path.stat()):  # Some file systems have no modes.
    raise PermissionError(f"Other users can write to {path}.")
  return path


def locate(name: str, key: object, suffix: str) -> pathlib.Path:
  """Returns the file for a key, whose `repr` is all that its data depend on."""
  digest = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
  return _folder() / f"{name}-{digest}{suffix}"


def _checksum(path: pathlib.Path, payload: bytes) -> bytes:
  digest = hashlib.sha256(path.name.encode())
  digest.update(payload)
  return digest.digest()


def read(path: pathlib.Path) -> bytes:
  """Returns what this user stored at `path`, or raises."""
  if not stat.S_ISREG(path.lstat().st_mode):
    raise OSError(f"{path} is not a file.")
  with path.open("rb") as file:
    status = os.fstat(file.fileno())
    if not _is_mine(status) or _others_can_write(status):
      raise PermissionError(f"Another user may have written {path}.")
    checksum, payload = file.read(_CHECKSUM_BYTES), file.read()
  if checksum != _checksum(path, payload):
    raise OSError(f"{path} is damaged.")
  with contextlib.suppress(OSError):
    os.utime(path)
  return payload


def write(path: pathlib.Path, payload: bytes) -> None:
  """Stores `payload` whole, or raises and leaves nothing."""
  descriptor, partial = tempfile.mkstemp(path.suffix, "partial-", path.parent)
  try:
    with open(descriptor, "wb") as file:
      file.writelines([_checksum(path, payload), payload])
    os.replace(partial, path)
  finally:
    pathlib.Path(partial).unlink(missing_ok=True)


def trim(suffix: str, max_bytes: int) -> None:
  """Deletes the files of one kind that were used longest ago, to fit."""
  files = []
  for path in _folder().glob(f"*{suffix}"):
    with contextlib.suppress(OSError):  # Another process may be trimming.
      status = path.lstat()
      files.append((status.st_mtime, status.st_size, path))
  total = 0
  for _, size, path in sorted(files, reverse=True):
    total += size
    if total > max_bytes:
      with contextlib.suppress(OSError):
        path.unlink()
