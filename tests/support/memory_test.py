import types

import psutil
import pytest

from open_spiel_alphapsro.support import memory
from tests import processes

V1, V2 = "cgroup cgroup rw,memory", "cgroup2 cgroup2 rw"


@pytest.fixture
def machine(tmp_path, monkeypatch):
  """A machine with 8,000 bytes, whose /proc/self is the returned folder."""
  total = types.SimpleNamespace(total=8000)
  monkeypatch.setattr(psutil, "virtual_memory", lambda: total)
  monkeypatch.setattr(memory, "_PROCESS", tmp_path)
  monkeypatch.setattr(memory, "_capacity", memory._capacity.__wrapped__)
  return tmp_path


def test_without_cgroups_the_machines_memory_counts(machine):
  assert memory.default_limit() == 6000


@pytest.mark.parametrize(
  "group, root, system, limits",
  [
    ("0::/a/b/c", "/", V2, {"a": 6000, "a/b": 4000, "a/b/c": "max"}),
    ("0::/a/b", "/", V2, {"a/b": 4000, "a/other": 1000}),
    ("0::/", "/", V2, {"": 4000}),
    ("4:memory:/a/b", "/", V1, {"": 2**63, "a": 4000, "a/b": 2**63}),
    ("4:cpu,memory:/docker/x/job", "/docker/x", V1, {"": 6000, "job": 4000}),
  ],
)
def test_a_cgroups_limit_counts_at_any_depth(
  machine, group, root, system, limits
):
  (machine / "cgroup").write_text(f"7:pids:/elsewhere\n{group}\n")
  (machine / "mountinfo").write_text(
    "1 0 8:1 / / rw - ext4 /dev/sda rw\n"
    f"2 1 0:9 {root} {machine}/my\\040groups rw shared:4 - {system}\n"
  )
  name = "memory.max" if system == V2 else "memory.limit_in_bytes"
  for path, limit in limits.items():
    (machine / "my groups" / path).mkdir(parents=True, exist_ok=True)
    (machine / "my groups" / path / name).write_text(f"{limit}\n")
  assert memory.default_limit() == 3000


@pytest.mark.slow
@processes.linux_only
@pytest.mark.parametrize("kind, field", [("AS", "vms"), ("DATA", "data")])
def test_a_ulimit_gives_the_quick_refusal(kind, field):
  code = f"""
    import resource, numpy as np, psutil, pytest
    import open_spiel_alphapsro as ap

    small, large = [np.array([[0, 1], [-1, 0]])], ap.random_game(3, 180, 0)
    ap.rank(small)
    mapped = psutil.Process().memory_info().{field}
    resource.setrlimit(resource.RLIMIT_{kind}, (mapped + 300_000_000, -1))
    with pytest.raises(ap.MemoryLimitError):
      ap.rank(large)
    print(ap.rank(small).pi)
  """
  assert processes.output(code) == "[1. 0.]"
