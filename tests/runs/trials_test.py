from concurrent import futures
import os
import signal
import sys
import time

import distributed
import pytest

import open_spiel_alphapsro as ap
from tests.runs import sample_trials

SEEDS = [{"seed": seed} for seed in range(10)]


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


@pytest.mark.parametrize("workers", [1, 3])
def test_local_processes_give_the_same_results(workers, expected, tmp_path):
  with ap.executor(workers) as pool:
    assert (
      ap.run_trials(sample_trials.psro, SEEDS, tmp_path, pool=pool) == expected
    )


def test_dask_gives_the_same_results_though_a_worker_is_killed(
  expected, tmp_path
):
  arguments = [own | {"folder": str(tmp_path)} for own in SEEDS]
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
    sweep = thread.submit(
      ap.run_trials, sample_trials.watched, arguments, tmp_path, pool=pool
    )
    deadline = time.monotonic() + 60
    while not (stuck := list(tmp_path.glob("began-[4-9]-*"))):
      assert time.monotonic() < deadline and not sweep.done()
      time.sleep(0.01)
    _, seed, process = stuck[0].name.split("-")
    os.kill(int(process), signal.SIGKILL)
    (tmp_path / "go").touch()
    assert sweep.result(120) == expected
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
  assert on_a_thread(square, SEEDS, tmp_path) == [seed**2 for seed in range(10)]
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
