"""Starts local worker processes, or connects to a Dask scheduler."""

from collections.abc import Iterator
from concurrent import futures
import contextlib
import multiprocessing
from multiprocessing import connection
import signal

from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import compiled
from open_spiel_alphapsro.support import extras
from open_spiel_alphapsro.support import workers as workers_lib


@contextlib.contextmanager
def executor(
  workers: int | None = None, scheduler: str | None = None
) -> Iterator[futures.Executor]:
  """Yields local processes, or the workers of a Dask scheduler.

  Local processes end when this one does, even if it is killed.

  Args:
    workers: The number of local processes; by default one per core.
    scheduler: The address of a running Dask scheduler, to use instead.

  Yields:
    A `concurrent.futures.Executor`, to pass as a `pool`.

  Example:
    >>> with ap.executor(workers=1) as pool:
    ...   pool.submit(pow, 2, 10).result()
    1024
  """
  if scheduler:
    distributed = extras.require("distributed", "dask")
    with distributed.Client(scheduler, timeout=20) as client:
      yield client.get_executor(pure=False)
    return
  count = (
    compiled.num_threads()
    if workers is None
    else checks.integer("workers", workers, 1)
  )
  context = multiprocessing.get_context("spawn")
  heard, stop = context.Pipe(duplex=False)
  with heard, stop:
    pool = futures.ProcessPoolExecutor(count, context, _start_worker, (heard,))
    workers_lib.spawned.add(pool)
    try:
      yield pool
    except (KeyboardInterrupt, SystemExit):
      workers_lib.abandon(pool)  # Nobody is waiting for the running tasks.
      raise
    finally:
      if pool in workers_lib.abandoned:
        stop.send_bytes(b"")
      pool.shutdown(cancel_futures=True)


def _start_worker(stop: "connection.Connection") -> None:
  signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it silently.
  workers_lib.exit_after(lambda: connection.wait([stop]))
  workers_lib.follow_parent()
