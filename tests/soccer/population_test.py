from concurrent import futures
import functools

import numpy as np
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro import soccer
from open_spiel_alphapsro.agents import ppo
from open_spiel_alphapsro.soccer import matches
from open_spiel_alphapsro.soccer import population
from tests.soccer import games


@pytest.fixture
def pool():
  with futures.ThreadPoolExecutor(1) as pool:
    yield pool


@pytest.mark.slow
@pytest.mark.parametrize("method", population.METHODS)
def test_a_continuous_team_learns_in_a_users_environment(method, pool):
  plan = soccer.Plan(learners=2, iterations=2, steps=1500)
  result = soccer.train(games.Target, method, plan, 0, pool)
  assert [entry["pool_size"] for entry in result.history] == [2, 3]
  record = soccer.compare(
    games.Target, result.agents[0], None, 200, 200, 0, [0]
  )
  assert record.scores.mean() > 0.9 and record.margins.mean() > 0.4


@pytest.mark.slow
def test_markov_soccer_agents_beat_a_random_player(pool):
  plan = soccer.Plan(learners=1, iterations=2, steps=20_000)
  result = soccer.train(soccer.OpenSpielTeams, "alpharank", plan, 0, pool)
  scores = soccer.compare(
    soccer.OpenSpielTeams, result.agents[0], None, 300, 300, 0, [0]
  ).scores
  assert np.mean(scores != 0.5) > 0.5
  assert scores[scores != 0.5].mean() >= 0.9


@pytest.mark.slow
def test_the_executor_changes_nothing_and_a_tenth_is_promoted(pool):
  plan = soccer.Plan(
    learners=20, iterations=1, steps=300, min_matches=2, max_matches=2
  )
  with ap.executor(2) as processes:
    results = [
      soccer.train(games.Target, "uniform", plan, 0, executor)
      for executor in (pool, processes)
    ]
  assert results[0].history == results[1].history
  assert results[0].history[0]["pool_size"] == 1 + 2
  for first, second in zip(*(result.agents for result in results), strict=True):
    np.testing.assert_array_equal(
      first.networks[0].weights, second.networks[0].weights
    )


@pytest.mark.slow
@pytest.mark.parametrize(
  ("method", "expected"),
  [
    ("alpharank", [0.4, 0.45, 0.15]),  # The trained member has all the mass.
    ("uniform", [0.625, 0.225, 0.15]),
    ("self_play", [0.4, 0.6]),
  ],
)
def test_the_shares_of_a_learners_opponents(
  method, expected, pool, monkeypatch
):
  real, calls = matches.train, []

  def recorded(factory, learner, opponents, weights, *others):
    calls.append((opponents, weights))
    return real(factory, learner, opponents, weights, *others)

  monkeypatch.setattr(matches, "train", recorded)
  plan = soccer.Plan(1, 2, 3000, self_play=0.25, against_random=0.4)
  soccer.train(games.Target, method, plan, 0, pool)
  opponents, weights = calls[-1]
  assert opponents[0] is None and all(opponents[1:])
  assert weights == pytest.approx(expected)


@pytest.mark.parametrize("sizes", [(2, 1), (1, 2)])
def test_an_agent_of_another_game_is_refused(sizes):
  agent = ppo.PPO(*sizes, ppo.Options(), np.random.default_rng(0))
  for pair in (agent, None), (None, agent):
    with pytest.raises(ValueError, match="trained in another game"):
      soccer.compare(games.Target, *pair, 1, 1, 0, [0])


def test_uncertain_pairs_play_more():
  assert matches.is_settled([1] * 10, 0.1)
  assert not matches.is_settled([1, 0] * 10, 0.1)
  assert matches.is_settled([1, 0] * 50, 0.1)
  counts = [
    len(soccer.compare(games.Target, None, None, 10, 100, 0.1, [s]).scores)
    for s in range(10)
  ]
  assert np.median(counts) >= 90


def test_the_two_averages():
  wins = np.zeros((4, 4))
  wins[[1, 2, 0], [0, 1, 2]] = 0.4, 0.1, 0.1  # A cycle.
  wins[:3, 3] = 0.01
  table = 0.5 + wins - wins.T
  assert population.ranking(table, "alpharank").tolist() == [1, 2, 3, 0]
  assert population.ranking(table, "uniform")[[0, -1]].tolist() == [2, 3]


@pytest.mark.slow
@pytest.mark.parametrize("team_size", [2, 3])
def test_every_phase_runs_on_the_real_simulator(team_size, pool):
  pytest.importorskip("dm_control")
  factory = functools.partial(soccer.MujocoSoccer, team_size, seconds=1.0)
  plan = soccer.Plan(
    learners=1, iterations=1, steps=300, min_matches=2, max_matches=2
  )
  result = soccer.train(factory, "alpharank", plan, 0, pool)
  assert result.agents[0].networks[0].layers()[-1][1].any()  # It took steps.
  first, second = (
    soccer.compare(factory, result.agents[0], None, 2, 2, 0, [1])
    for _ in range(2)
  )
  assert first.margins.tolist() == second.margins.tolist()
  assert first.margins.all()


@pytest.mark.slow
def test_ppo_plays_markov_soccer_and_lives_on_in_the_folder(pool, tmp_path):
  learner = ap.Learner("ppo", rollout_size=64, batch_size=32)

  def train(iterations, learner=learner, **more):
    plan = soccer.Plan(1, iterations, 100, min_matches=2, max_matches=2)
    factory = functools.partial(
      soccer.OpenSpielTeams, "markov_soccer(horizon=10)"
    )
    run = soccer.train(
      factory, "uniform", plan, 0, pool, learner=learner, **more
    )
    return [agent.networks[0].weights.tobytes() for agent in run.agents]

  first = train(1, output_dir=tmp_path)
  assert np.load(tmp_path / "replay_0_1.npz")["replay"][0] >= 100  # Its steps.
  with pytest.raises(ValueError, match="learner.rollout_size"):
    train(2, "ppo", output_dir=tmp_path, resume=True)
  assert train(2, output_dir=tmp_path, resume=True) == train(2) != first
  with pytest.warns(UserWarning, match="the plan gives the steps"):
    train(1, ap.Learner("ppo", steps=7))
