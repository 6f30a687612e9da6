"""How much memory the package allows itself."""

import contextlib
import functools
import os
import pathlib

_CGROUP_LIMITS = (
  "/sys/fs/cgroup/memory.max",
  "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)


class MemoryLimitError(ValueError):
  """The work would need more memory than allowed."""


@functools.cache
def default_limit() -> float:
  """Returns three quarters of the machine's or the container's memory."""
  try:
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
  except (AttributeError, ValueError, OSError):
    total = 16 * 10**9
  for path in _CGROUP_LIMITS:
    with contextlib.suppress(OSError, ValueError):
      total = min(total, int(pathlib.Path(path).read_text()))
  return 0.75 * total
