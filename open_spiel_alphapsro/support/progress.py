"""Progress bars on stderr."""

from collections.abc import Iterator
import contextlib
import threading

import tqdm

from open_spiel_alphapsro.support import forks

# A bar that nobody asked for appears once the work has taken this long.
_DELAY_SECONDS = 2.0
_TICK_SECONDS = 0.5


class Meter(tqdm.tqdm):
  """A tqdm whose lock belongs to one process.

  Its usual lock is shared with forked children. One that is killed while it
  holds that would block every later bar for ever.
  """


def _new_lock() -> None:
  Meter.set_lock(threading.RLock())


_new_lock()
forks.in_child(_new_lock)


class Bar:
  """Counts steps. This one shows nothing."""

  def advance(self, steps: int = 1) -> None:
    """Adds finished steps."""

  def within(self, share: float) -> None:
    """Says how much of the step under way is done."""

  def expect(self, total: int | None, done: int = 0) -> None:
    """Sets the number of steps, once it is known, and how many are past."""


class ShownBar(Bar):
  """Counts on a meter of tqdm's."""

  def __init__(self, meter: Meter) -> None:
    self._meter = meter
    self._lock = threading.Lock()

  def advance(self, steps: int = 1) -> None:
    with self._lock:
      if steps:
        self._meter.n = int(self._meter.n)
      self._meter.update(steps)

  def within(self, share: float) -> None:
    with self._lock:
      self._meter.n = round(int(self._meter.n) + min(share, 0.99), 2)
      self._meter.update(0)

  def expect(self, total: int | None, done: int = 0) -> None:
    with self._lock:
      self._meter.total = total
      self._meter.n = self._meter.initial = done


@contextlib.contextmanager
def bar(
  name: str, shown: bool | None, total: int | None = None
) -> Iterator[Bar]:
  """Yields a bar, whose clock also runs within a slow step.

  Args:
    name: What is being done.
    shown: Whether to show the bar. None shows it on a terminal, once the work
      has turned out to be slow.
    total: The number of steps, if it is known.
  """
  if shown is False:
    yield Bar()
    return
  with Meter(
    desc=name,
    total=total,
    delay=0 if shown else _DELAY_SECONDS,
    disable=False if shown else None,
    leave=False,
    miniters=0,
    smoothing=0,
  ) as meter:
    if meter.disable:
      yield Bar()
      return
    visible, over = ShownBar(meter), threading.Event()

    def tick() -> None:
      while not over.wait(_TICK_SECONDS):
        visible.advance(0)

    clock = threading.Thread(target=tick, daemon=True)
    with contextlib.suppress(RuntimeError):  # Python is shutting down.
      clock.start()
    try:
      yield visible
    finally:
      over.set()
      if clock.is_alive():
        clock.join()
