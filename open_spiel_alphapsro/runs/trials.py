"""Runs many independent trials on an executor, and keeps the finished ones."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent import futures
import contextlib
import itertools
import json
import multiprocessing
import os
import pathlib
import queue
import signal
from typing import Any

import tqdm

from open_spiel_alphapsro import checks
from open_spiel_alphapsro import compiled
from open_spiel_alphapsro import extras
from open_spiel_alphapsro.agents import descent
from open_spiel_alphapsro.runs import checkpoints
from open_spiel_alphapsro.runs import files

FORMAT = 1
LOG = "trials.jsonl"

_IN_FLIGHT = 4096


def _start_worker() -> None:
  signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it silently.
  descent.keep_to_one_thread()


@contextlib.contextmanager
def executor(
  workers: int | None = None, scheduler: str | None = None
) -> Iterator[futures.Executor]:
  """Yields local processes, or the workers of a Dask scheduler.

  Args:
    workers: The number of local processes; by default one a core.
    scheduler: The address of a running Dask scheduler, to use instead.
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
  pool = futures.ProcessPoolExecutor(count, context, _start_worker)
  try:
    yield pool
  finally:
    pool.shutdown(cancel_futures=True)


def _run_trial(
  function: Callable[..., Any], arguments: Mapping[str, Any]
) -> str:
  # On one thread, sums are added in one order whatever the machine.
  with compiled.one_core():
    return json.dumps(function(**arguments), default=_as_json)


def _as_json(value: Any) -> Any:
  if not hasattr(value, "tolist"):
    raise ValueError(f"Trials take and return JSON values, not {value!r:.60}.")
  return value.tolist()


def _read_log(path: pathlib.Path) -> tuple[dict[str, Any], int]:
  """Returns the finished trials, and the bytes that their lines take."""
  finished, length = {}, 0
  with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
    for number, line in enumerate(file, 1):
      if not line.endswith(b"\n"):
        break  # The sweep was stopped while it wrote this line.
      try:
        record = json.loads(line)
        key, result = (
          _key(record["function"], record["arguments"]),
          record["result"],
        )
      except (KeyError, TypeError, ValueError):
        raise ValueError(
          f"Line {number} of {path} is damaged. Remove it to redo that trial."
        ) from None
      checkpoints.check_format(path, record, FORMAT)
      finished[key] = result
      length += len(line)
  return finished, length


def _key(name: str, arguments: Mapping[str, Any]) -> str:
  return json.dumps([name, arguments], sort_keys=True, default=_as_json)


def run_trials(
  function: Callable[..., Any],
  arguments: Iterable[Mapping[str, Any]],
  folder: str | os.PathLike[str],
  *,
  pool: futures.Executor | None = None,
  progress: bool = True,
) -> list[Any]:
  """Returns `function(**a)` for each `a` in `arguments`, in order.

  Each result is appended to trials.jsonl in `folder` as it arrives. A trial
  with the same function name and arguments as one there is not run again, so
  an interrupted sweep continues where it stopped.

  Args:
    function: A module-level function that takes and returns JSON values, and
      draws all its randomness from its arguments.
    arguments: One dict of keyword arguments a trial.
    folder: Where the results are kept.
    pool: Any `concurrent.futures.Executor`; by default `executor()`.
    progress: Whether to show a progress bar.
  """
  name, path = function.__qualname__, pathlib.Path(folder) / LOG
  arguments = list(arguments)
  keys = [_key(name, own) for own in arguments]
  with contextlib.ExitStack() as stack:
    stack.enter_context(files.owning(path.parent))
    finished, length = _read_log(path)
    todo = {
      key: own for key, own in zip(keys, arguments) if key not in finished
    }
    if todo:
      pool = pool or stack.enter_context(executor())
      log = stack.enter_context(path.open("ab", buffering=0))
      log.truncate(length)
      results = stack.enter_context(
        contextlib.closing(_complete(pool, function, todo))
      )
      for key, result in tqdm.tqdm(
        results, name, len(todo), disable=not progress
      ):
        finished[key] = json.loads(result)
        record = {
          "format": FORMAT,
          "function": name,
          "arguments": todo[key],
          "result": finished[key],
        }
        line = (json.dumps(record, default=_as_json) + "\n").encode()
        if log.write(line) != len(line):
          raise OSError(f"The disk is full. {path} keeps the earlier trials.")
  return [finished[key] for key in keys]


def _complete(
  pool: futures.Executor, function: Callable[..., Any], todo: Mapping[str, Any]
) -> Any:
  """Yields (key, result) as trials finish, then raises the first failure."""
  waiting = iter(todo.items())
  done: queue.SimpleQueue[futures.Future[str]] = queue.SimpleQueue()
  running: dict[futures.Future[str], str] = {}
  failure = None
  try:
    while True:
      for key, own in itertools.islice(waiting, _IN_FLIGHT - len(running)):
        future = pool.submit(_run_trial, function, own)
        running[future] = key
        future.add_done_callback(done.put)
      if not running:
        break
      future = done.get()
      key = running.pop(future)
      if not future.cancelled() and future.exception() is None:
        yield key, future.result()
      elif failure is None:
        failure, waiting = future, iter(())
        for other in running:
          other.cancel()
  finally:
    for future in running:
      future.cancel()
  if failure is not None:
    failure.result()
