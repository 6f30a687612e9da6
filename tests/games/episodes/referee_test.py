"""Episodes that diverge, hang or are large, and OpenSpiel's on a pool."""

import collections
from concurrent import futures
import contextlib
import functools
import json
import multiprocessing
import pickle
import tempfile
import threading
import warnings

import distributed
import numpy as np
from open_spiel.python import policy as policy_lib
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.agents import policy as learned
from open_spiel_alphapsro.support import parcels
from open_spiel_alphapsro.support import pools
from tests import simulators

CONNECT_FOUR = pyspiel.load_game("connect_four")


@pytest.fixture(scope="module")
def pool_of():
  """Returns the module's one pool of a kind."""
  with contextlib.ExitStack() as stack:

    @functools.cache
    def pool_of(kind):
      if kind == "dask":
        cluster = distributed.LocalCluster(
          host="127.0.0.1",
          dashboard_address=None,
          n_workers=1,
          threads_per_worker=1,
        )
        address = stack.enter_context(cluster).scheduler_address
        return stack.enter_context(ap.executor(scheduler=address))
      make = {"threads": futures.ThreadPoolExecutor, "processes": ap.executor}
      return kind and stack.enter_context(make[kind](2))

    yield pool_of


def game_of(play):
  return ap.Simulator(play, 2, True, simulators.save, simulators.load)


def tournament(play, **options):
  found = ap.tournament(game_of(play), [[0, 1, 2]], 60, draws=5, **options)
  return np.array(found.payoff_tables).tolist()


def psro(play, **options):
  game, oracle = game_of(play), simulators.one_more
  options["bound_samples"] = 0  # Then there is no plot to draw.
  if "budget" not in options:
    options["sims_per_entry"] = 10
  result = ap.run_psro(game, "uniform", oracle, [[0, 1]], 1, **options)
  return simulators.numbers_of(result)


CALLS = [tournament, psro, functools.partial(psro, budget=40)]


@pytest.mark.slow
@pytest.mark.parametrize("call,huge", [*zip(CALLS, [1e200, -2e150, 10**400])])
def test_a_huge_payoff_fails_and_is_not_stored(call, huge, tmp_path):
  play = simulators.Counted(simulators.duel, 24, lambda: [0, huge])
  with pytest.raises(ap.EpisodeError, match=r"at most 1e\+150") as caught:
    call(play, output_dir=tmp_path)
  lines = (tmp_path / "episodes.jsonl").read_text().splitlines()[1:]
  assert np.max([json.loads(line)[3] for line in lines]) == 1
  assert caught.value.resume()


@pytest.mark.parametrize("call", CALLS[:2])
def test_a_folder_with_a_huge_payoff_recovers(call, tmp_path):
  play = simulators.Counted(simulators.duel, 24, lambda: None)
  with pytest.raises(ap.EpisodeError):
    call(play, output_dir=tmp_path)
  path = tmp_path / "episodes.jsonl"
  records = list(map(json.loads, path.read_text().splitlines()))
  records[5][3] = [[1e200, -1e200]]
  path.write_text("".join(json.dumps(record) + "\n" for record in records))
  whole = simulators.Counted(simulators.duel)
  assert call(play, output_dir=tmp_path, resume=True) == call(whole)
  assert len(play.lineups) == len(whole.lineups) + 1


def test_a_tournaments_error_names_the_entrants():
  entrants = {"Hare": np.ones(3), "Fox": np.zeros(3)}
  game = ap.Simulator(lambda strategies, rng: None, symmetric=True)
  with pytest.raises(ap.EpisodeError, match=r"\('Hare' against 'Fox'\)"):
    ap.tournament(game, [entrants], 10)


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_failure_is_said_while_another_episode_hangs(
  interrupted, pool_of, monkeypatch
):
  monkeypatch.setattr(pools, "_PATIENCE_SECONDS", 0.01)
  released, said = threading.Event(), []

  def play(strategies, rng):
    if strategies == [0, 0]:
      return [0, released.wait(60)]
    raise RuntimeError("licence expired")

  def hear(message, *_):
    said.append(str(message))
    released.set()
    if interrupted:
      raise KeyboardInterrupt

  kind = KeyboardInterrupt if interrupted else ap.EpisodeError
  with warnings.catch_warnings(), pytest.raises(kind, match="licence"):
    warnings.simplefilter("always")
    warnings.showwarning = hear
    ap.run_psro(
      game_of(play), "uniform", simulators.one_more, [[0, 1]], 0,
      sims_per_entry=1, pool=pool_of("threads"),
    )  # fmt: skip
  failure, awaited = said[0].split("once the pool")
  assert "licence" in failure and "profile (0, 0)" in awaited


@pytest.mark.slow
@pytest.mark.parametrize(
  "kind,how,call",
  [
    (None, "spins", psro),
    (None, "sleeps", tournament),
    ("threads", "spins", tournament),
    ("processes", "sleeps", psro),
    ("dask", "spins", tournament),
  ],
)
def test_an_episode_times_out(kind, how, call, pool_of, tmp_path):
  play = functools.partial(simulators.stalls, how, tmp_path / "repaired")
  options = {"pool": pool_of(kind), "episode_timeout": 0.4}
  with pytest.raises(ap.EpisodeError, match="episode_timeout of 0.4") as caught:
    call(play, output_dir=tmp_path / "run", **options)
  assert sorted(caught.value.profile) == [1, 2]
  assert "in stalls" in caught.value.__cause__.__notes__[0]
  (tmp_path / "repaired").touch()
  options |= {"episode_timeout": 60, "resume": True}
  assert call(play, output_dir=tmp_path / "run", **options) == call(play)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_worker_that_cannot_stop_its_episode_exits(tmp_path):
  play = functools.partial(simulators.stalls, "holds the lock", tmp_path / "no")
  methods = multiprocessing.get_all_start_methods()
  context = multiprocessing.get_context("fork" if "fork" in methods else None)
  with (
    futures.ProcessPoolExecutor(1, context) as pool,
    pytest.raises(ap.EpisodeError, match=r"\(1, 2\).*episode_timeout"),
  ):
    tournament(play, pool=pool, episode_timeout=0.2)


@pytest.mark.parametrize("call", CALLS[:2])
@pytest.mark.parametrize("seconds", [0, -1, np.nan, "9", True])
def test_a_bad_timeout_is_refused(call, seconds):
  with pytest.raises(ValueError, match="episode_timeout must be a positive"):
    call(simulators.duel, episode_timeout=seconds)


def test_a_timeout_without_episodes_warns():
  with pytest.warns(UserWarning, match="episode_timeout has no effect"):
    ap.run_psro(ap.random_game(2, 3), episode_timeout=1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["processes", "dask"])
def test_a_large_strategy_reaches_a_worker_once_and_is_never_stale(
  kind, pool_of, tmp_path, monkeypatch
):
  def steered(pool):
    def oracle(request):
      return [[simulators.Model(10 + request.rng.random(), tmp_path)]]

    game = ap.Simulator(simulators.stronger, symmetric=True)
    models = [simulators.Model(strength, tmp_path) for strength in range(3)]
    run = ap.PsroRun(
      game, "uniform", oracle, [models], 3, sims_per_entry=20, pool=pool
    )
    for state in run:
      if len(state.history) == 2:
        run.remove(0, [0])
        models[1].weights += 0.5
    return simulators.numbers_of(run.state)

  pool, spool = pool_of(kind), tmp_path / "spool"
  spool.mkdir()
  monkeypatch.setattr(tempfile, "tempdir", str(spool))
  assert steered(pool) == steered(None)
  arrivals = [path.name.rpartition("-")[0] for path in tmp_path.glob("*-*")]
  assert set(collections.Counter(arrivals).values()) == {1}
  assert not list(spool.iterdir())


def test_a_worker_keeps_only_so_much(pool_of, monkeypatch):
  monkeypatch.setattr(parcels, "_KEPT_BYTES", 250_000)
  depot = parcels.Depot(pool_of("processes"))
  values = [bytes([k]) * 100_000 for k in range(4)]
  depot.stock(values, [])
  for value in values * 2:
    assert pickle.loads(pickle.dumps(depot.packed(value))) == value
    assert len(parcels._kept.values) <= 2
  parcels.keep_only([])
  assert not parcels._kept.values


@functools.cache
def connect_four():
  return ap.prepare(CONNECT_FOUR, sims_per_entry=6)


def on_open_spiel(newcomer, **options):
  def oracle(request):
    return [[newcomer(CONNECT_FOUR, k)] for k in range(2)]

  result = ap.run_psro(connect_four(), "uniform", oracle, None, 2, **options)
  return simulators.numbers_of(result)


def uniform(game, player):
  return policy_lib.UniformRandomPolicy(game)


def stacker(game, player):
  return policy_lib.FirstActionPolicy(game)


def network(game, player):
  rng = np.random.default_rng(player)
  policy = learned.LearnedPolicy(game, player, "pg", {}, rng)
  policy.freeze()
  return policy


@pytest.mark.slow
@pytest.mark.parametrize(
  "newcomer,kind",
  [(uniform, "threads"), (stacker, "processes"), (uniform, "dask")],
)
def test_open_spiel_policies_give_the_same_on_a_pool(newcomer, kind, pool_of):
  with warnings.catch_warnings():
    warnings.simplefilter("error", UserWarning)
    pooled = on_open_spiel(newcomer, pool=pool_of(kind))
  assert pooled == on_open_spiel(newcomer)


def test_networks_give_the_same_on_every_pool(pool_of):
  threaded = on_open_spiel(network, pool=pool_of("threads"))
  assert threaded == on_open_spiel(network, pool=pool_of("processes"))


class Flaky(policy_lib.UniformRandomPolicy):
  """Does `fault()` when the calls that it is allowed have run out."""

  def __init__(self, game, calls, fault):
    super().__init__(game)
    self.calls, self.fault = calls, fault

  def action_probabilities(self, state, player_id=None):
    if next(self.calls, None) == 0:
      self.fault()
    return super().action_probabilities(state, player_id)


@pytest.mark.parametrize("kind", [None, "threads"])
def test_an_open_spiel_entry_fails_and_resumes_exactly(kind, pool_of):
  def fails():
    raise ArithmeticError

  def run(calls):
    def newcomer(game, k):
      return network(game, k) if k else Flaky(game, calls, fails)

    return on_open_spiel(newcomer, pool=pool_of(kind), bound_samples=0)

  with pytest.raises(ap.EpisodeError, match="ArithmeticError") as caught:
    run(iter(range(-100, 1)))
  assert simulators.numbers_of(caught.value.resume()) == run(iter([]))


def test_an_open_spiel_policy_times_out():
  released = threading.Event()
  with pytest.raises(ap.EpisodeError, match=r"\(1, 0\).*episode_timeout"):
    on_open_spiel(
      lambda game, k: Flaky(game, iter([k]), released.wait),
      episode_timeout=0.4,
      bound_samples=0,
    )
  released.set()


@pytest.mark.parametrize(
  "kind,message",
  [("threads", "threads cannot share"), ("processes", "in this process")],
)
def test_policies_that_a_pool_cannot_take_play_here(kind, message, pool_of):
  def locked(game, player):
    policy = stacker(game, player)
    policy.lock = threading.Lock()
    return policy

  with pytest.warns(UserWarning, match=message):
    assert on_open_spiel(locked, pool=pool_of(kind)) == on_open_spiel(locked)
