import collections
from concurrent import futures
import functools
import itertools
import os
import pickle
import signal
import threading

import hypothesis
from hypothesis import strategies as st
import numpy as np
from open_spiel.python import policy as policy_lib
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from tests import simulators

BOUND = "nash_conv_lower_bound"


def run(play, players=2, symmetric=False, iterations=2, **options):
  game = ap.Simulator(play, players, symmetric)
  initial = [[0]] * (1 if symmetric else players)
  if "budget" not in options:
    options.setdefault("sims_per_entry", 20)
  solver = options.pop("solver", "alpharank")
  return ap.run_psro(
    game, solver, simulators.one_more, initial, iterations, **options
  )


def exact_sum(shape):
  grid = np.indices(shape)
  return 1.5 * grid - grid.sum(axis=0) / 2


@pytest.mark.slow
@pytest.mark.parametrize("players", [2, 3, 4])
@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("options", [{}, {"budget": 1500}])
def test_the_meta_game_is_the_games(players, symmetric, options):
  result = run(simulators.noisy_sum, players, symmetric, **options)
  expected = exact_sum((3,) * players)[: len(result.meta_game)]
  # One episode has a deviation of 0.1, and a budget may play no more.
  tolerance = 0.45 if options else 0.1
  np.testing.assert_allclose(result.meta_game, expected, atol=tolerance)
  assert result.meta_strategy.pi[-1] == pytest.approx(1)
  assert result.policy is None


@pytest.mark.parametrize("players", [2, 3])
def test_a_shared_population_plays_each_unordered_profile_once(players):
  play = simulators.Counted(simulators.noisy_sum)
  run(play, players, True, 3, sims_per_entry=6, bound_samples=0)
  played = collections.Counter(tuple(sorted(p)) for p in play.lineups)
  profiles = itertools.combinations_with_replacement(range(4), players)
  assert played == dict.fromkeys(profiles, 6)


def test_members_of_a_shared_population_take_the_seats_in_turn():
  result = run(lambda strategies, rng: [1, 0], symmetric=True)
  assert (result.meta_game[0] == 0.5).all()


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["alpharank", "uniform", "prd", "nash"])
@pytest.mark.parametrize("symmetric", [False, True])
def test_each_iteration_keeps_to_its_budget(solver, symmetric):
  play, totals = simulators.Counted(simulators.duel), []
  result = run(
    play,
    2,
    symmetric,
    3,
    solver=solver,
    budget=600,
    callback=lambda entry: totals.append(len(play.lineups)),
  )
  assert np.diff(totals).tolist() == [600] * 3 and totals[0] <= 600
  beats = np.sign(result.meta_game[0] - 0.5) * (1 - np.eye(4))
  assert (beats[:3, :3] == np.sign(simulators.CHANCES - 0.5)[:3, :3]).all()


@pytest.mark.slow
def test_a_budget_keeps_self_play_apart_from_the_pairs():
  dilemma = np.array([[3.0, 0], [5, 1]])
  play = lambda s, rng: [dilemma[s[0], s[1]], dilemma[s[1], s[0]]]  # noqa: E731
  result = run(play, 2, True, 1, budget=200)
  np.testing.assert_allclose(result.meta_game[0], dilemma, atol=1e-9)


@pytest.mark.slow
def test_a_budget_plays_open_spiel_games():
  game = pyspiel.load_game("kuhn_poker")
  result = ap.run_psro(game, "nash", "br", iterations=6, budget=3000)
  assert result.history[-1]["nash_conv"] < result.history[0]["nash_conv"] / 2


@pytest.fixture(scope="module")
def processes():
  with ap.executor(2) as pool:
    yield pool


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"budget": 300}])
def test_results_depend_on_the_seed_alone(processes, options):
  def numbers(**more):
    play = lambda s, rng: simulators.noisy_sum(s, rng)  # noqa: E731
    return simulators.numbers_of(run(play, 3, True, **options, **more))

  expected = numbers()
  assert numbers(pool=processes) == expected
  with futures.ThreadPoolExecutor(3) as threads:
    assert numbers(pool=threads) == expected
  assert numbers(seed=1) != expected


def kills_its_worker_once(marker, strategies, rng):
  if strategies == [1, 1] and not os.path.exists(marker):
    with open(marker, "w") as file:
      file.write(str(os.getpid()))
    os.kill(os.getpid(), signal.SIGKILL)
  return simulators.duel(strategies, rng)


@pytest.mark.slow
def test_dask_survives_a_killed_worker(tmp_path):
  distributed = pytest.importorskip("distributed")
  play = functools.partial(kills_its_worker_once, tmp_path / "killed")
  with (
    distributed.LocalCluster(
      n_workers=2,
      threads_per_worker=1,
      host="127.0.0.1",
      dashboard_address=None,
    ) as cluster,
    ap.executor(scheduler=cluster.scheduler_address) as pool,
  ):
    result = run(play, pool=pool)
  assert int((tmp_path / "killed").read_text()) != os.getpid()
  expected = run(simulators.duel)
  assert simulators.numbers_of(result) == simulators.numbers_of(expected)


@pytest.mark.slow
def test_a_dead_local_worker_is_named_and_the_run_goes_on(tmp_path):
  play = functools.partial(kills_its_worker_once, tmp_path / "killed")
  with (
    ap.executor(1) as pool,
    pytest.raises(ap.EpisodeError, match=r"\(1, 1\).*died") as caught,
  ):
    run(play, pool=pool)
  expected = simulators.numbers_of(run(simulators.duel))
  assert simulators.numbers_of(caught.value.resume()) == expected


def divide():
  return 1 / 0


FAULTS = [
  (divide, "raised ZeroDivisionError"),
  (lambda: [np.nan, 0], r"returned \[nan, 0\]"),
  (lambda: [np.inf, 0], "finite"),
  (lambda: [1, 2, 3], "not 2 finite payoffs"),
  (lambda: 1.0, "returned 1.0"),
  (lambda: None, "returned None"),
  (lambda: {"a": 1, "b": 0}, "one for each player"),
]


@functools.cache
def unbroken(**options):
  play = simulators.Counted(simulators.duel)
  return play, simulators.numbers_of(run(play, **options))


@pytest.mark.slow
@hypothesis.settings(max_examples=12)
@hypothesis.given(
  st.sampled_from(FAULTS), st.integers(0, 199), st.booleans(), st.booleans()
)
def test_a_failed_episode_loses_nothing(fault, fatal, on_budget, threaded):
  options = {"budget": 100} if on_budget else {}
  whole, expected = unbroken(**options)
  play = simulators.Counted(simulators.duel, fatal, fault[0])
  with (
    futures.ThreadPoolExecutor(1) as pool,
    pytest.raises(ap.EpisodeError, match=fault[1]) as caught,
  ):
    run(play, pool=pool if threaded else None, **options)
  error = caught.value
  assert error.profile == whole.lineups[fatal]
  assert f"profile {error.profile}" in str(error)
  if error.partial is not None:
    sizes = tuple(map(len, error.partial.populations))
    assert sizes == error.partial.meta_game[0].shape
    assert len(error.partial.history) == sizes[0]
  assert pickle.loads(pickle.dumps(error)).profile == error.profile
  assert simulators.numbers_of(error.resume()) == expected
  assert len(play.lineups) == len(whole.lineups)


def test_a_game_that_cannot_be_sent_says_so(processes):
  lock = threading.Lock()
  with pytest.raises(ap.EpisodeError, match="cannot be sent"):
    run(lambda strategies, rng: [lock.locked(), 0], pool=processes)


@pytest.mark.slow
@pytest.mark.parametrize(
  "players,symmetric", [(2, True), (3, False), (3, True)]
)
def test_the_bound_covers_nash_conv_when_answers_are_best(players, symmetric):
  rng = np.random.default_rng(players)
  table = rng.normal(size=(5,) * players)
  if players == 3:
    table = table + table.swapaxes(1, 2)
  tables = np.array([table.swapaxes(0, k) for k in range(players)])
  if not symmetric:
    tables = rng.normal(size=tables.shape)

  def play(strategies, rng):
    return tables[(slice(None), *strategies)] + rng.normal(size=players)

  def best_responses(request):
    seats = request.populations * (players if symmetric else 1)
    marginals = list(request.meta_strategy.marginals) * players
    mixes = [np.bincount(s, m, 5) for s, m in zip(seats, marginals)]
    gain, answers = 0.0, []
    for k in range(players):
      values = np.moveaxis(tables[k], k, 0)
      for mix in (mixes[:k] + mixes[k + 1 :])[::-1]:
        values = values @ mix
      gain += values.max() - values @ mixes[k]
      answers.append([int(values.argmax())])
    truths.append(gain)
    return answers[: len(request.populations)]

  truths, entries = [], []
  game = ap.Simulator(play, players, symmetric)
  for seed in range(30):
    initial = [[seed % 5]] * (1 if symmetric else players)
    history = ap.run_psro(
      game, "uniform", best_responses, initial, 3, seed, sims_per_entry=1,
      bound_samples=60,
    ).history  # fmt: skip
    assert BOUND not in history[0]
    entries += [
      [e[BOUND + s] for s in ("_low", "", "_high")] for e in history[1:]
    ]
  low, mean, high = np.transpose(entries)
  assert np.mean((low <= truths) & (truths <= high)) >= 0.88
  assert abs(np.mean(mean - truths)) < 0.2 < np.mean(truths) / 3
  assert np.mean(high - low) < 4


def test_open_spiel_games_without_a_tree_get_the_bound():
  game = pyspiel.load_game("connect_four")
  result = ap.run_psro(
    game,
    "uniform",
    lambda request: [[policy_lib.FirstActionPolicy(game)] for _ in "ab"],
    iterations=1,
    sims_per_entry=100,
  )
  # Stacking the first column beats random play from either seat.
  assert result.history[1][f"{BOUND}_low"] > 0.5


DUEL = ap.Simulator(simulators.duel)


@pytest.mark.parametrize(
  "call,message",
  [
    (lambda: ap.Simulator(3), r"play\(strategies, rng\)"),
    (lambda: ap.Simulator(lambda a, b, rng: 0), r"play\(strategies, rng\)"),
    (lambda: ap.Simulator(simulators.duel, 1), "num_players"),
    (lambda: ap.Simulator(simulators.duel, 99), "at most"),
    (lambda: ap.Simulator(simulators.duel, save=simulators.save), "load"),
    (
      lambda: ap.Simulator(simulators.duel, save=len, load=len),
      "strategy, path",
    ),
    (lambda: ap.run_psro(simulators.duel), r"Simulator\(play\)"),
    (lambda: ap.run_psro(DUEL), "oracle of your own"),
    (lambda: ap.run_psro(DUEL, "uniform", simulators.one_more), "initial"),
    (lambda: ap.run_psro(DUEL, symmetric=True), "symmetric"),
    (lambda: ap.run_psro(ap.random_game(2, 3), budget=9), "payoff tables"),
    (lambda: ap.pbr_score(DUEL, [[0], [0]]), "one move"),
    (lambda: run(simulators.duel, budget=9, sims_per_entry=9), "not both"),
    (lambda: run(simulators.duel, budget=0), "budget"),
    (lambda: run(simulators.duel, budget=9, bound_samples=3), "leave nothing"),
    (lambda: run(simulators.duel, bound_samples=1), "at least 2"),
    (lambda: run(simulators.duel, pool=2), "Executor"),
    (lambda: run(simulators.duel, resume=True), "output_dir"),
    (lambda: run(simulators.noisy_sum, 3, solver="nash"), "[Nn]ash"),
  ],
)
def test_bad_input(call, message):
  with pytest.raises(ValueError, match=message):
    call()


@pytest.mark.parametrize("name", ["pool", "bound_samples", "save"])
def test_options_without_effect_warn(name):
  with futures.ThreadPoolExecutor(1) as pool:
    options = {
      "pool": {"pool": pool},
      "bound_samples": {"bound_samples": 5},
      "save": {"save": simulators.save, "load": simulators.load},
    }
    with pytest.warns(UserWarning, match=f"{name}.* no effect"):
      ap.run_psro(ap.random_game(2, 3), **options[name])
