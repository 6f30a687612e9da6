from concurrent import futures
import dataclasses
import functools
import json

import numpy as np
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro import soccer
from open_spiel_alphapsro.soccer import footballer
from open_spiel_alphapsro.soccer import matches
from tests.soccer import games

PLAN = soccer.Plan(
  learners=2, iterations=2, steps=300, min_matches=2, max_matches=2
)


def train(folder=None, factory=games.Target, plan=PLAN, **options):
  options = {"method": "alpharank", "seed": 0, "output_dir": folder} | options
  with futures.ThreadPoolExecutor(1) as pool:
    return soccer.train(factory, plan=plan, pool=pool, **options)


def contents(population):
  weights = [
    network.weights.tobytes()
    for agent in population.agents
    for network in agent.networks
  ]
  return population.history, weights


def files(folder):
  return {path.name: path.read_bytes() for path in folder.iterdir()}


def mujoco():
  pytest.importorskip("dm_control")
  return functools.partial(soccer.MujocoSoccer, 2, seconds=1.0)


@pytest.mark.slow
@pytest.mark.parametrize(
  ("make", "task", "survives"),
  [
    *((lambda: games.Target, "train", count) for count in range(4)),
    (lambda: games.Target, "compare", 4),
    (lambda: soccer.OpenSpielTeams, "train", 3),
    (mujoco, "train", 3),
  ],
)
def test_a_stopped_run_ends_as_it_would_have(
  make, task, survives, tmp_path, monkeypatch
):
  factory, real, calls = make(), getattr(matches, task), []
  early = functools.partial(footballer.Options, learn_every=20)
  monkeypatch.setattr(footballer, "Options", early)
  whole = train(factory=factory)

  def counted(*arguments):
    calls.append(None)
    if len(calls) == survives + 1:
      raise OSError("The machine went away.")
    return real(*arguments)

  monkeypatch.setattr(matches, task, counted)
  with pytest.raises(OSError, match="went away"):
    train(tmp_path, factory)
  assert contents(train(tmp_path, factory, resume=True)) == contents(whole)
  if task == "train":
    assert len(calls) == 4 + 1  # No finished learner trained twice.
  lines = (tmp_path / "metrics.jsonl").read_text().splitlines()
  assert list(map(json.loads, lines)) == whole.history


@pytest.mark.slow
def test_each_learner_keeps_one_replay_and_cannot_do_without(tmp_path):
  train(tmp_path, mujoco(), dataclasses.replace(PLAN, steps=1))
  first, second = sorted(tmp_path.glob("replay*"))
  assert (first.name, second.name) == ("replay_0_2.npz", "replay_1_2.npz")
  np.savez(first, **dict(np.load(first)) | {"replay": np.zeros((4, 4))})
  for cause in "is damaged", "is missing":
    with pytest.raises(ValueError, match=f"replay_0_2.npz {cause}"):
      train(tmp_path, mujoco(), dataclasses.replace(PLAN, steps=1), resume=True)
    first.unlink(missing_ok=True)


@pytest.mark.slow
def test_a_finished_run_opens_and_goes_further(tmp_path):
  short, reports = dataclasses.replace(PLAN, iterations=1), []
  first = train(tmp_path, plan=short)
  again = train(tmp_path, plan=short, resume=True, report=reports.append)
  assert contents(again) == contents(first) and not reports
  assert contents(train(tmp_path, resume=True)) == contents(train())
  with pytest.raises(ValueError, match="at iteration 2, past iterations=1"):
    train(tmp_path, plan=short, resume=True)


@pytest.fixture
def folder(tmp_path):
  train(tmp_path, functools.partial(games.Target, 0.8))
  return tmp_path


@pytest.mark.parametrize(
  "factory",
  [games.Target, functools.partial(games.Target, reach=np.float64(0.8))],
)
def test_arguments_may_be_spelt_in_another_way(folder, factory):
  assert len(train(folder, factory, resume=True).history) == 2


@pytest.mark.parametrize(
  ("options", "cause"),
  [
    ({"resume": False}, "already holds a run"),
    ({"seed": 1}, "seed=0, not 1"),
    ({"method": "uniform"}, "method='alpharank', not 'uniform'"),
    ({"plan": dataclasses.replace(PLAN, steps=9)}, "steps=300, not 9"),
    ({"factory": functools.partial(games.Target, 0.5)}, "reach=0.8, not 0.5"),
    ({"factory": soccer.OpenSpielTeams}, "environment='Target'"),
  ],
)
def test_another_run_is_refused(folder, options, cause):
  before = files(folder)
  with pytest.raises(ValueError, match=cause):
    train(folder, **{"resume": True} | options)
  assert files(folder) == before


@pytest.mark.slow
def test_soccer_and_psro_keep_out_of_each_others_folders(folder):
  with pytest.raises(ValueError, match="holds a soccer run"):
    ap.load_run(folder)
  game = ap.random_game(2, 3)
  with pytest.raises(ValueError, match="holds a soccer run"):
    ap.run_psro(game, output_dir=folder, resume=True)
  ap.run_psro(game, output_dir=folder / "psro")
  with pytest.raises(ValueError, match="holds a PSRO run"):
    train(folder / "psro", resume=True)


@pytest.mark.parametrize(
  "change",
  [
    {"rates": np.ones((2, 2))},
    {"learners": np.ones((2, 7))},
    {"members": np.ones(3)},
    {"ranked": np.ones(0)},
    {"header": np.frombuffer(b'{"format": 2}', np.uint8)},
    None,
  ],
)
def test_a_damaged_checkpoint_is_named_and_left_alone(folder, change):
  path = folder / "checkpoint.npz"
  if change is None:
    path.write_bytes(path.read_bytes()[:-99])
  else:
    np.savez(path, **dict(np.load(path)) | change)
  before = files(folder)
  with pytest.raises(ValueError, match=r"checkpoint\.npz is damaged"):
    train(folder, resume=True)
  assert files(folder) == before


@pytest.mark.slow
def test_a_lambda_runs_on_processes_and_resumes(tmp_path):
  def make(reach):
    return lambda: games.Target(reach)

  short = dataclasses.replace(PLAN, iterations=1)
  with ap.executor(1) as pool:
    soccer.train(make(0.8), "alpharank", short, 0, pool, output_dir=tmp_path)
  with pytest.raises(ValueError, match="environment="):
    train(tmp_path, make(0.5), resume=True)
  assert contents(train(tmp_path, make(0.8), resume=True)) == contents(train())
