from concurrent import futures
import functools
import multiprocessing
import os
import shutil
import signal
import sys
import threading
import time
import types

import distributed
import numpy as np
import psutil
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from tests import processes
from tests.training import sample_trials

SEEDS = [{"seed": seed} for seed in range(10)]
STORED = processes.ROOT / "tests/data/trials"


def on_a_thread(function, arguments, folder):
  with futures.ThreadPoolExecutor(1) as pool:
    return ap.run_trials(function, arguments, folder, pool=pool, progress=False)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
  results = on_a_thread(
    sample_trials.psro, SEEDS, tmp_path_factory.mktemp("trials")
  )
  assert results[3]["populations"] == sample_trials.psro(3)["populations"]
  return results


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 3])
def test_local_processes_give_the_same_results(workers, expected, tmp_path):
  with ap.executor(workers) as pool:
    assert (
      ap.run_trials(sample_trials.psro, SEEDS, tmp_path, pool=pool) == expected
    )


@pytest.mark.slow
def test_dask_gives_the_same_results_though_a_worker_is_killed(
  expected, tmp_path
):
  arguments = [trial | {"folder": str(tmp_path)} for trial in SEEDS]
  with (
    distributed.LocalCluster(
      host="127.0.0.1",
      n_workers=2,
      threads_per_worker=1,
      dashboard_address=None,
      scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
      worker_dashboard_address="127.0.0.1:0",
    ) as cluster,
    ap.executor(scheduler=cluster.scheduler_address) as pool,
    futures.ThreadPoolExecutor(1) as thread,
  ):
    study = thread.submit(
      ap.run_trials, sample_trials.watched, arguments, tmp_path, pool=pool
    )
    deadline = time.monotonic() + 60
    while not (stuck := list(tmp_path.glob("began-[4-9]-*"))):
      assert time.monotonic() < deadline and not study.done()
      time.sleep(0.01)
    _, seed, process = stuck[0].name.split("-")
    os.kill(int(process), signal.SIGKILL)
    (tmp_path / "go").touch()
    assert study.result(120) == expected
  assert len(list(tmp_path.glob(f"began-{seed}-*"))) == 2


def test_finished_trials_survive_an_interruption(tmp_path):
  calls, broken = [], {6}

  def square(seed):
    calls.append(seed)
    if seed in broken:
      raise ArithmeticError
    return seed**2

  with pytest.raises(ArithmeticError):
    on_a_thread(square, SEEDS, tmp_path)
  with (tmp_path / "trials.jsonl").open("a") as log:
    log.write('{"format": 1, "funct')  # Killed in the middle of a line.
  calls.clear()
  broken.clear()
  with pytest.warns(UserWarning, match="taken for a repair"):
    results = on_a_thread(square, SEEDS, tmp_path)
  assert results == [seed**2 for seed in range(10)]
  assert calls[0] == 6
  calls.clear()
  assert on_a_thread(square, SEEDS[::-3], tmp_path) == [81, 36, 9, 0]
  assert not calls


def test_a_damaged_log_is_left_alone(tmp_path):
  (tmp_path / "trials.jsonl").write_text("junk\n")
  with pytest.raises(ValueError, match="Line 1"):
    on_a_thread(sample_trials.psro, SEEDS, tmp_path)
  assert (tmp_path / "trials.jsonl").read_text() == "junk\n"


def test_a_missing_extra_names_its_command(monkeypatch):
  monkeypatch.setitem(sys.modules, "distributed", None)
  with pytest.raises(ImportError, match=r"pip install '.\[dask\]'"):
    ap.executor(scheduler="tcp://127.0.0.1:1").__enter__()


def lines(folder):
  return (folder / "trials.jsonl").read_text().splitlines()


def in_module(factor):
  module = types.ModuleType(f"module_{factor}")
  exec(f"def trial(seed): return {factor} * seed", vars(module))
  return module.trial


def holding(value, read):
  return lambda seed: read(value) * seed


def of_an_inner_class(factor):
  class Trial:
    def __call__(self, seed):
      return factor * seed

  return Trial()


def decorated(factor):
  @functools.wraps(sample_trials.scaled)
  def wrapper(seed):
    return sample_trials.scaled(seed, factor)

  return wrapper


MAKERS = {
  "closure": sample_trials.times,
  "lambda": {2: lambda seed: 2 * seed, 3: lambda seed: 3 * seed}.get,
  "default": lambda k: lambda seed, factor=k: factor * seed,
  "global": lambda k: eval("lambda seed: k * seed", {"k": k}),
  "partial": lambda k: functools.partial(sample_trials.scaled, factor=k),
  "method": lambda k: sample_trials.Scaler(k).trial,
  "object": sample_trials.Scaler,
  "inner class": of_an_inner_class,
  "module": in_module,
  "decorated": decorated,
  "cached": lambda k: functools.cache(sample_trials.times(k)),
  "array": lambda k: holding(np.r_[np.zeros(999), k, np.zeros(999)], np.sum),
  "set": lambda k: holding({"a", "b", "x" * k}, lambda x: max(map(len, x))),
  "lock": lambda k: holding({"k": k, "l": threading.Lock()}, lambda x: x["k"]),
  "game": lambda k: holding(
    pyspiel.create_matrix_game([[k]], [[0]]), lambda x: x.row_utilities()[0, 0]
  ),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_each_callable_has_its_own_results(kind, tmp_path):
  for factor in (2, 3, 2, 3):
    results = on_a_thread(MAKERS[kind](factor), SEEDS[:3], tmp_path)
    assert results == [0, factor, 2 * factor]
  assert len(lines(tmp_path)) == 6


@pytest.mark.slow
def test_another_process_resumes_every_kind_of_callable(tmp_path):
  code = """
    import sys
    from tests.training import trials_test as t
    for make in t.MAKERS.values():
      assert t.on_a_thread(make(2), [{"seed": 4}], sys.argv[1]) == [8]
  """
  for seed in (1, 2):
    processes.output(code, tmp_path, PYTHONHASHSEED=seed)
    assert len(lines(tmp_path)) == len(MAKERS)


def test_a_function_may_count_its_calls_but_a_new_setting_is_noticed(tmp_path):
  calls, settings = [], {"factor": 2}

  def trial(seed):
    calls.append(seed)
    return settings["factor"] * seed

  assert on_a_thread(trial, SEEDS[:2], tmp_path) == [0, 2]
  assert on_a_thread(trial, SEEDS[:3], tmp_path) == [0, 2, 4]
  assert calls == [0, 1, 2]
  settings["factor"] = 3
  assert on_a_thread(trial, SEEDS[:3], tmp_path) == [0, 3, 6]


def test_what_cannot_be_compared_is_never_confused(tmp_path):
  for factor in (2, 3):
    trial = holding(memoryview(bytes([factor])), lambda view: view[0])
    with pytest.warns(UserWarning, match="holds a memoryview"):
      assert on_a_thread(trial, SEEDS[1:2], tmp_path) == [factor]


@pytest.mark.parametrize("name, warned", [("format1", 2), ("format2", 0)])
def test_logs_in_every_format_resume(name, warned, tmp_path, recwarn):
  folder = shutil.copytree(STORED / name, tmp_path / name)
  before = lines(folder)
  expected = {sample_trials.square: 9, sample_trials.Scaler(5).trial: 15}
  if name == "format1":  # In format 2 it depends on the version of Python.
    expected[sample_trials.times(2)] = 6
  for function, last in [*expected.items()] * 2:
    results = on_a_thread(function, SEEDS[:4], folder)
    assert results == [function(0), function(1), function(2), last]
  assert lines(folder)[: -len(expected)] == before
  assert sum("name alone" in str(w.message) for w in recwarn) == warned
  assert on_a_thread(sample_trials.times(3), SEEDS[:3], folder) == [0, 3, 6]


def test_a_later_format_is_refused(tmp_path):
  (tmp_path / "trials.jsonl").write_text('{"format": 3}\n')
  with pytest.raises(ValueError, match="format 3"):
    on_a_thread(sample_trials.square, SEEDS, tmp_path)


@processes.linux_only
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_pool_runs_two_studies_in_one_folder(tmp_path):
  context = multiprocessing.get_context("fork")
  with futures.ProcessPoolExecutor(2, context) as pool:
    for factor in (2, 3):
      trial = sample_trials.times(factor)
      assert ap.run_trials(trial, SEEDS[1:2], tmp_path, pool=pool) == [factor]


@pytest.mark.slow
def test_a_function_typed_at_a_prompt_reaches_the_workers(tmp_path):
  code = """
    import sys
    import open_spiel_alphapsro as ap
    def trial(seed):
      return -seed
    print(ap.run_trials(trial, [{"seed": 1}], sys.argv[1]))
  """
  assert processes.output(code, tmp_path) == "[-1]"


@pytest.mark.slow
def test_a_failure_keeps_its_type_and_names_its_trial(tmp_path):
  kinds = {
    "key": KeyError,
    "stop": StopIteration,
    "awkward": sample_trials.AwkwardError,
    "die": futures.BrokenExecutor,
  }
  with ap.executor(1) as pool:
    for how, kind in kinds.items():
      arguments = [seed | {"how": how} for seed in SEEDS]
      with pytest.raises(kind) as caught:
        ap.run_trials(sample_trials.failing, arguments, tmp_path, pool=pool)
      assert f"arguments {arguments[2]}." in caught.value.__notes__[-1]
      assert f'"seed": 1, "how": "{how}"' in "".join(lines(tmp_path))
    with pytest.raises(futures.BrokenExecutor, match="takes no more trials"):
      ap.run_trials(sample_trials.square, SEEDS, tmp_path, pool=pool)


def test_a_lost_scheduler_is_explained(tmp_path):
  class Lost(futures.Executor):
    def submit(self, *args):
      future = futures.Future()
      future.cancel()  # As Dask's client does.
      return future

  with pytest.raises(futures.CancelledError, match="scheduler was lost"):
    ap.run_trials(sample_trials.square, SEEDS, tmp_path, pool=Lost())


def has_ended(process):
  try:
    return process.status() == psutil.STATUS_ZOMBIE
  except psutil.NoSuchProcess:
    return True


@pytest.mark.slow
@processes.linux_only
@pytest.mark.parametrize(
  "name, forked",
  [("SIGTERM", ""), ("SIGKILL", ""), ("SIGINT", ""), ("SIGTERM", "yes")],
)
def test_workers_end_with_their_parent(name, forked, tmp_path):
  code = """
    from concurrent import futures
    import multiprocessing, signal, sys
    import open_spiel_alphapsro as ap
    from tests.training import sample_trials

    signal.signal(signal.SIGINT, signal.default_int_handler)
    _, folder, forked = sys.argv
    fork = multiprocessing.get_context("fork")
    pool = futures.ProcessPoolExecutor(2, fork) if forked else ap.executor(2)
    with pool as pool:
      arguments = [{"seed": seed, "folder": folder} for seed in range(9)]
      ap.run_trials(sample_trials.stuck, arguments, folder, pool=pool)
  """
  with processes.start(code, tmp_path, forked) as parent:
    children = []
    try:
      processes.wait_until(lambda: len(list(tmp_path.glob("began-*"))) == 2)
      children = psutil.Process(parent.pid).children()
      assert len(children) >= 2
      parent.send_signal(getattr(signal, name))
      processes.wait_until(lambda: all(map(has_ended, children)))
      assert "InvalidStateError" not in processes.finish(parent)[2]
    finally:
      parent.kill()
      for child in children:
        if not has_ended(child):
          child.kill()
