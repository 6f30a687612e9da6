from concurrent import futures
import functools

import numpy as np
import pytest

from open_spiel_alphapsro import soccer
from open_spiel_alphapsro.agents import learner
from open_spiel_alphapsro.agents import ppo
from open_spiel_alphapsro.soccer import footballer
from open_spiel_alphapsro.soccer import matches

pytest.importorskip("dm_control")


def read(observations):
  return footballer._read(observations.reshape(-1, observations.shape[-1]))


@pytest.mark.parametrize("team_size", [1, 2, 3])
def test_a_mirrored_lesson_is_what_the_simulator_would_give(team_size):
  match, twin = soccer.MujocoSoccer(team_size), soccer.MujocoSoccer(team_size)
  match.reset(2), twin.reset(2)
  players = twin._state[8 : 8 + 12 * team_size].reshape(-1, 6)
  twin._state[2] *= -1
  players[:, 1] *= -1
  players[:, 3] = 2 * twin._model.heading - players[:, 3]
  for actions in np.random.default_rng(0).uniform(-1, 1, (4, 2, team_size, 3)):
    step = match.step(actions)
    image = twin.step(actions * footballer._MIRRORED_ACTION)
    seen, mirrored = read(step.observations), read(image.observations)
    np.testing.assert_allclose(
      footballer._mirrored(seen.inputs), mirrored.inputs, atol=1e-3
    )
    np.testing.assert_allclose(step.rewards, image.rewards, atol=1e-3)
  assert np.abs(seen.inputs - mirrored.inputs).max() > 1
  assert seen.leads.reshape(2, -1).sum(axis=1).tolist() == [1, 1]


def test_the_speed_that_it_takes_out_is_the_one_that_the_game_paid_for():
  match = soccer.MujocoSoccer(2)
  match.reset(0)
  match._state[3] = 0  # The ball rests, and so earns nothing.
  for _ in range(3):
    step = match.step(np.tile([1.0, 0, 0], (2, 2, 1)))
  assert np.abs(step.rewards).max() > 0.03
  paid = 0.1 * read(step.observations).to_ball
  np.testing.assert_allclose(paid, step.rewards.ravel(), atol=1e-3)


@pytest.mark.parametrize("reward", [10.2, -9.9, 0.3])
def test_only_a_goal_ends_what_a_match_is_worth(reward):
  views = soccer.MujocoSoccer(1).reset(0)[0].repeat(2, axis=0)
  agent = footballer.new(views[0], 0.1, np.random.default_rng(0))
  steps = learner.Trajectory(
    views, None, np.zeros((2, 3)), np.array([0, reward])
  )
  found = agent.lessons(steps, np.array([False, True]))
  first = found.rewards[0, 0], found.discounts[0, 0]
  is_goal = abs(reward) > 5
  assert first == pytest.approx(
    (0.2 * 0.97 * reward, 0) if is_goal else (0, 0.97)
  )


@pytest.mark.slow
def test_a_few_thousand_steps_teach_it_to_go_for_the_ball():
  factory = functools.partial(soccer.MujocoSoccer, 1, seconds=3.0)
  agent = footballer.new(
    factory().reset(0)[0, 0], 0.1, np.random.default_rng(0)
  )
  agent, _ = matches.train(factory, agent, [None], np.ones(1), 10_000, [0])
  margins = soccer.compare(factory, agent, None, 48, 48, 0, [0]).margins
  assert margins.mean() > 4 * margins.std() / np.sqrt(len(margins))


class OwnRewards(soccer.MujocoSoccer):
  def step(self, actions):
    return super().step(actions)._replace(rewards=np.zeros((2, 1)))


@pytest.mark.slow
@pytest.mark.parametrize(
  ("game", "kind"),
  [(soccer.MujocoSoccer, footballer.Footballer), (OwnRewards, ppo.PPO)],
)
def test_it_learns_only_the_game_that_it_knows(game, kind):
  factory = functools.partial(game, 1, seconds=0.1)
  plan = soccer.Plan(1, 1, 1, min_matches=1, max_matches=1)
  with futures.ThreadPoolExecutor(1) as pool:
    assert (
      type(soccer.train(factory, "uniform", plan, 0, pool).agents[0]) is kind
    )
