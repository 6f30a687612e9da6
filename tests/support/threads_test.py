"""Threads, forks and the end of the main thread."""

from concurrent import futures
import os
import subprocess
import sys
import threading

import pytest
import threadpoolctl

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.estimates import posterior
from open_spiel_alphapsro.support import blas
from open_spiel_alphapsro.support import compiled
from open_spiel_alphapsro.support import extras
from tests import processes
from tests import simulators


def blas_threads():
  libraries = threadpoolctl.ThreadpoolController().select(user_api="blas")
  return {library["num_threads"] for library in libraries.info()}


def overlap(context, look):
  """Looks after one thread has left a context, and after both have."""
  contexts = context(), context()
  with (
    futures.ThreadPoolExecutor(1) as first,
    futures.ThreadPoolExecutor(1) as second,
  ):
    first.submit(contexts[0].__enter__).result()
    second.submit(contexts[1].__enter__).result()
    first.submit(contexts[0].__exit__, None, None, None).result()
    during = second.submit(look).result()
    second.submit(contexts[1].__exit__, None, None, None).result()
    return during, look()


@pytest.fixture
def two_blas_threads():
  before = {x: x.get_num_threads() for x in blas._libraries(per_thread=False)}
  if not before:
    pytest.skip("BLAS has no threads to limit.")
  for library in before:
    blas._set(library, 2)
  yield blas_threads()
  for library, threads in before.items():
    blas._set(library, threads)


def test_blas_is_restored_by_the_last_thread_to_leave(two_blas_threads):
  assert overlap(compiled.one_core, blas_threads) == ({1}, two_blas_threads)


def test_a_budget_fits_its_posteriors_on_one_blas_thread(
  two_blas_threads, monkeypatch
):
  fit, seen = posterior.of_log, []

  def spy(*arguments):
    seen.append(blas_threads())
    return fit(*arguments)

  monkeypatch.setattr(posterior, "of_log", spy)
  game = ap.Simulator(simulators.duel)
  ap.tournament(game, [[0, 1]] * 2, 30, draws=5)
  ap.run_psro(game, "uniform", simulators.one_more, [[0, 1]] * 2, 0, budget=30)
  assert seen and all(threads == {1} for threads in seen)
  assert blas_threads() == two_blas_threads


@processes.posix_only
def test_stderr_is_restored_by_the_last_thread_to_leave():
  def is_quiet():
    return os.path.samestat(os.fstat(2), os.stat(os.devnull))

  assert overlap(extras.quiet_stderr, is_quiet) == (True, False)


def test_work_is_done_once_when_no_thread_can_start(monkeypatch):
  def refuse(thread):
    raise RuntimeError("can't start new thread")

  calls = []
  with futures.ThreadPoolExecutor(1) as pool:
    monkeypatch.setattr(compiled, "_pool", lambda: pool)
    with monkeypatch.context() as patch:
      patch.setattr(threading.Thread, "start", refuse)
      compiled.map_threads(calls.append, range(3), 1e9)
    pool.submit(int).result()  # Its thread finds the refused tasks too.
  assert calls == [0, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize(
  "launch",
  [
    "threading.Thread(target=late).start()",
    "ap.rank(ap.random_game(3, 60, 0)); threading.Thread(target=late).start()",
    "atexit.register(work)",
  ],
)
def test_ranking_answers_after_the_main_thread_has_ended(launch):
  code = f"""
    import atexit, threading
    import open_spiel_alphapsro as ap

    def work():
      tables = ap.random_game(3, 60, 0)
      for table in tables:
        table[0, 0, 7] = table[0, 0, 7] + 1e3
        table[0] += 100
        table[:, 0] += 100
      print(ap.rank(tables).pi.argmax(), ap.nash([[[0, 1], [-1, 0]]]).pi)

    def late():
      threading.main_thread().join()
      work()

    {launch}
  """
  assert processes.output(code, NUMBA_NUM_THREADS=2) == "7 [1. 0.]"


FORKED = """
    import os, signal, sys, traceback, warnings
    import numpy as np
    warnings.simplefilter("ignore")

    def in_child(work):
      sys.stdout.flush()
      if not os.fork():
        signal.alarm(120)
        try:
          print(work(), flush=True)
        except RuntimeError as error:
          print("spawn" in str(error) and "spawn", flush=True)
        except BaseException:
          traceback.print_exc()
        os._exit(0)
      assert os.wait()[1] == 0
"""


@pytest.mark.slow
@processes.posix_only
def test_a_forked_child_can_use_highs():
  code = """
    from scipy import optimize
    import pyspiel
    import open_spiel_alphapsro as ap
    from open_spiel_alphapsro.oracles import pbr_search

    pbr_search._MAX_LISTED_PLANS = 0
    calls, milp = [], optimize.milp

    def on_many_cores(*args, options, **kwargs):
      calls.append(1)
      return milp(*args, options=options | {"threads": 4}, **kwargs)

    def work():
      calls.clear()
      game = pyspiel.load_game("kuhn_poker")
      result = ap.run_psro(game, oracle="novelty_pbr", iterations=4)
      assert calls
      return result.meta_strategy.pi.tolist(), ap.nash([[[0, 1], [-1, 0]]]).pi

    optimize.milp = on_many_cores
    rows = np.random.default_rng(0).random((8, 25))  # The user's own program.
    knapsack = optimize.LinearConstraint(rows, ub=6)
    optimize.milp(-rows[0], integrality=1, constraints=knapsack, options={})
    print(work())
    in_child(work)
  """
  lines = processes.output(FORKED + code).splitlines()
  parent, child = (x for x in lines if x.startswith("("))  # HiGHS prints too.
  assert child == parent


@pytest.mark.slow
@processes.linux_only
def test_a_forked_child_learns_or_says_to_use_spawn():
  code = """
    import tensorflow as tf

    def work():
      from open_spiel_alphapsro.agents import descent, networks

      network = networks.Network((1, 1), np.zeros(2, np.float32))
      return descent.Optimizer("sgd", 1.0).descend(
        network, lambda tf, outputs: outputs, np.ones((1, 1, 1))
      ).weights

    def use_and_fork():
      tf.constant(1.0) + 1
      in_child(work)
      return work()

    in_child(use_and_fork)  # This forks before the package is imported.
    import open_spiel_alphapsro
    in_child(work)
    print(work())
    in_child(work)
  """
  lines = processes.output(FORKED + code).splitlines()
  assert lines == ["spawn", *["[-1. -1.]"] * 3, "spawn"]


@pytest.mark.slow
@processes.posix_only
def test_a_fork_leaves_other_threads_limits_behind():
  code = """
    from concurrent import futures
    import scipy.linalg
    import threadpoolctl
    from open_spiel_alphapsro.support import compiled

    def work():
      return [x["num_threads"] for x in threadpoolctl.threadpool_info()]

    print(work())
    context = compiled.one_core()
    with futures.ThreadPoolExecutor(1) as pool:
      pool.submit(context.__enter__).result()
      in_child(work)
  """
  before, child = processes.output(FORKED + code).splitlines()
  assert child == before


@pytest.mark.skipif(sys.platform == "win32", reason="It forks.")
def test_a_child_that_dies_within_a_bar_blocks_no_other():
  script = """
import os
from open_spiel_alphapsro.support import progress
with progress.bar("before", True):
  pass
if not os.fork():
  progress.Meter.get_lock().acquire()
  os._exit(0)
os.wait()
with progress.bar("after", True):
  pass
"""
  subprocess.run([sys.executable, "-c", script], check=True, timeout=60)
