import errno
import importlib
import os
import shutil
import sys

import numba
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.support import compile_cache
from open_spiel_alphapsro.support import compiled
from tests import processes

pytestmark = processes.posix_only


def double(x):
  return 2 * x


def was_loaded():
  """Calls a kernel as a new process would, and says if it was in the cache."""
  kernel = compiled.kernel(double)
  assert kernel(21) == 42
  return bool(kernel.stats.cache_hits)


@pytest.fixture
def folder(tmp_path, monkeypatch):
  monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
  numba.config.reload_config()
  yield tmp_path / f"open_spiel_alphapsro-{os.geteuid()}"
  monkeypatch.undo()
  numba.config.reload_config()


@pytest.mark.parametrize(
  "damage",
  [
    lambda data: b"",
    lambda data: data[: len(data) // 2],
    lambda data: data[:999] + bytes([data[999] ^ 1]) + data[1000:],
  ],
)
def test_a_damaged_file_is_replaced(folder, damage):
  assert [was_loaded(), was_loaded()] == [False, True]
  (path,) = folder.iterdir()
  path.write_bytes(damage(path.read_bytes()))
  assert [was_loaded(), was_loaded()] == [False, True]


@pytest.mark.parametrize(
  "name",
  [
    "numba.core.compiler.CompileResult._rebuild",
    "numba.core.compiler.CompileResult._reduce",
    "open_spiel_alphapsro.support.compile_cache.nrt",
    "open_spiel_alphapsro.support.compile_cache.serialize",
  ],
)
def test_if_a_private_part_of_numba_goes_kernels_compile(
  name, folder, monkeypatch
):
  monkeypatch.delattr(name)
  assert not was_loaded() and not was_loaded()


def test_a_cache_that_cannot_be_made_is_done_without(folder):
  folder.touch()
  assert [was_loaded(), was_loaded()] == [False, False]


def test_a_full_disk_leaves_no_file(folder, monkeypatch):
  def full(*args):
    raise OSError(errno.ENOSPC, "No space left on device")

  monkeypatch.setattr(os, "replace", full)
  assert not was_loaded()
  assert not list(folder.iterdir())


def test_what_others_can_write_is_not_loaded(folder):
  was_loaded()
  (path,) = folder.iterdir()
  folder.chmod(0o777)
  path.chmod(0o666)
  assert [was_loaded(), was_loaded()] == [False, True]
  assert folder.stat().st_mode & 0o777 == 0o700


def test_another_users_folder_is_not_read(folder, monkeypatch):
  was_loaded()
  other = os.geteuid() + 1
  folder.rename(folder.with_name(f"open_spiel_alphapsro-{other}"))
  monkeypatch.setattr(os, "geteuid", lambda: other)
  assert [was_loaded(), was_loaded()] == [False, False]


def test_the_files_used_longest_ago_are_dropped(folder, monkeypatch):
  monkeypatch.setattr(compile_cache, "MAX_BYTES", 250)
  folder.mkdir(0o700)
  for age, name in enumerate(["a.kernel", "b.kernel", "c.kernel", "notes"]):
    (folder / name).write_bytes(bytes(100))
    os.utime(folder / name, (1000 - age, 1000 - age))
  was_loaded()
  left = sorted(path.name.partition("-")[0] for path in folder.iterdir())
  assert left == ["a.kernel", "b.kernel", "double", "notes"]


def test_an_edit_refreshes_the_callers_alone(folder, tmp_path, monkeypatch):
  source = tmp_path / "source"
  source.mkdir()
  monkeypatch.setattr(ap, "__path__", [*ap.__path__, str(source)])
  monkeypatch.setattr(sys, "dont_write_bytecode", True)

  def write(name, imports, value):
    (source / f"{name}.py").write_text(
      "from open_spiel_alphapsro.support import compiled\n"
      + "".join(f"from open_spiel_alphapsro import {m}\n" for m in imports)
      + f"@compiled.kernel\ndef f():\n  return {value}\n"
    )

  def call(name):
    importlib.invalidate_caches()
    kernel = importlib.import_module(f"{ap.__name__}.{name}").f
    try:
      return kernel(), bool(kernel.stats.cache_hits)
    finally:
      for path in source.iterdir():
        sys.modules.pop(f"{ap.__name__}.{path.stem}", None)
        vars(ap).pop(path.stem, None)

  write("low", [], "1")
  write("middle", ["low"], "10 * low.f()")
  write("high", ["middle"], "10 * middle.f()")
  write("apart", [], "5")
  assert [call("high"), call("apart")] == [(100, False), (5, False)]
  assert call("high") == (100, True)
  write("low", [], "2")
  assert [call("high"), call("apart")] == [(200, False), (5, True)]


@pytest.mark.slow
@processes.linux_only
def test_the_cache_is_the_users_and_not_the_installs(tmp_path):
  package = tmp_path / "site" / ap.__name__
  ignored = shutil.ignore_patterns("__pycache__")
  shutil.copytree(ap.__path__[0], package, ignore=ignored)
  before = set(package.rglob("*"))
  code = """
    from open_spiel_alphapsro.ranking.markov import wide
    print(wide.normalize(4.0, 0.0))
  """
  assert (
    processes.output(
      code,
      PYTHONPATH=package.parent,
      PYTHONDONTWRITEBYTECODE=1,
      NUMBA_CACHE_DIR="",
      XDG_CACHE_HOME=tmp_path / "cache",
    )
    == "(0.5, -3.0)"
  )
  assert set(package.rglob("*")) == before
  assert list((tmp_path / "cache" / ap.__name__).glob("normalize-*"))
