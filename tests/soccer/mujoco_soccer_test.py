"""Holds our stepping, observations, goals and rewards against dm_control's."""

import functools
import pathlib
import re

import numpy as np
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro import soccer
from open_spiel_alphapsro.soccer import physics
from open_spiel_alphapsro.support import compiled

pytest.importorskip("dm_control")

SENSED = [
  "sensors_velocimeter",
  "sensors_gyro",
  "ball_ego_position",
  "ball_ego_linear_velocity",
  "team_goal_mid",
  "opponent_goal_mid",
]
SETTINGS = [(1, (8, 6), 0.1), (3, (5, 4), 0.05), (2, (32, 24), 0.025)]


class Stock:
  """dm_control's own environment, with its own sensors and goal detectors."""

  def __init__(self, team_size, pitch, interval):
    task = physics.task(team_size, pitch, interval)
    from dm_control import composer  # After the task has switched off OpenGL.

    self.random, self.interval = np.random.RandomState(0), interval
    self.environment = composer.Environment(
      task, 1.0, self.random, recompile_mjcf_every_episode=False
    )
    self.names = SENSED + [
      f"{who}_{i}_ego_position"
      for who, count in (("teammate", team_size - 1), ("opponent", team_size))
      for i in range(count)
    ]

  def views(self, time_step):
    rows = []
    for seen in time_step.observation:
      ball = seen["ball_ego_position"].ravel()
      rest = [0.2 * seen[name].ravel() for name in self.names]
      rows.append(np.concatenate([2 * ball / np.linalg.norm(ball), *rest]))
    return np.reshape(rows, (2, len(rows) // 2, -1))

  def reset(self, seed):
    self.random.seed(seed)
    return self.views(self.environment.reset())

  def put(self, state):
    simulator = self.environment.physics
    simulator.set_state(state[1:])
    simulator.forward()
    simulator.data.qacc_warmstart[:] = 0

  def step(self, actions):
    time_step = self.environment.step(actions.clip(-1, 1).reshape(-1, 3))
    speeds = [
      (seen["stats_vel_to_ball"] + seen["stats_vel_ball_to_goal"]).item()
      for seen in time_step.observation
    ]
    goals = np.array(time_step.reward, float)
    winner = {1: 0, -1: 1, 0: -1}[goals[0]] if time_step.last() else None
    rewards = 10 * goals + self.interval * np.array(speeds)
    return self.views(time_step), rewards.reshape(2, -1), winner


@functools.cache
def both(team_size, pitch, interval):
  ours = soccer.MujocoSoccer(team_size, pitch, 1.0, interval)
  return ours, Stock(team_size, pitch, interval)


def step_both(ours, stock, actions):
  """Steps both from our state, and returns the winner that they agree on."""
  stock.put(ours._state)
  found, (views, rewards, winner) = ours.step(actions), stock.step(actions)
  np.testing.assert_allclose(found.observations, views, atol=1e-5)
  np.testing.assert_allclose(found.rewards, rewards, atol=1e-6)
  assert found.winner == winner
  return winner


@pytest.mark.slow
@pytest.mark.parametrize("settings", SETTINGS)
def test_kick_offs_are_dm_controls(settings):
  ours, stock = both(*settings)
  for seed in range(6):
    np.testing.assert_allclose(ours.reset(seed), stock.reset(seed), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("settings", SETTINGS)
def test_a_whole_match_is_dm_controls(settings):
  (ours, stock), rng = both(*settings), np.random.default_rng(0)
  ours.reset(0), stock.reset(0)
  # The ball flies, spinning, at the first player.
  speeds = ours._state[1 + ours._model.compiled.nq :]
  ours._state[1:3] = ours._state[8:10] - [1, 0.2]
  speeds[:6] = 4, 0, 1, 3, -5, 2
  steps = 1
  while step_both(ours, stock, rng.normal(size=(2, settings[0], 3))) is None:
    steps += 1
  assert steps == round(1 / settings[2])


@pytest.mark.slow
@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("is_wide", [False, True])
def test_goals_are_dm_controls(settings, side, is_wide):
  ours, stock = both(*settings)
  ours.reset(1), stock.reset(1)
  (line, _, _), (_, post, _) = ours._model.goals[1]
  ours._state[1:4] = side * (line - 0.5), is_wide * (post + 0.6), 0.4
  ours._state[1 + ours._model.compiled.nq] = side * 8
  still = np.zeros((2, settings[0], 3))
  winners = []
  while len(winners) < 5 and not {0, 1} & {*winners}:
    winners.append(step_both(ours, stock, still))
  assert winners[-1] == (None if is_wide else int(side < 0))


def test_a_ball_that_leaves_the_goal_within_a_step_has_scored():
  ours, stock = both(*SETTINGS[0])
  ours.reset(1), stock.reset(1)
  line = ours._model.goals[1, 0, 0]
  ours._state[1:4] = line + 0.1, 0, 0.4
  ours._state[1 + ours._model.compiled.nq] = -8
  assert step_both(ours, stock, np.zeros((2, 1, 3))) == 0
  assert ours._state[1] < line - 0.5


def started(kind=soccer.MujocoSoccer, count=5):
  matches = [kind() for _ in range(count)]
  for seed, match in enumerate(matches):
    match.reset(seed)
  return matches


def test_many_matches_on_many_cores_are_each_as_alone():
  together, alone = started(), started()
  for actions in np.random.default_rng(0).uniform(-1, 1, (5, 5, 2, 2, 3)):
    steps = soccer.MujocoSoccer.step_all(together, actions)
    with compiled.one_core():
      for match, chosen, step in zip(alone, actions, steps, strict=True):
        np.testing.assert_equal(tuple(step), tuple(match.step(chosen)))


def test_unlike_matches_may_be_stepped_together():
  matches = [soccer.MujocoSoccer(control_timestep=t) for t in (0.1, 0.05)]
  soccer.MujocoSoccer.step_all(matches, np.zeros((2, 2, 2, 3)))
  assert [match._state[0] for match in matches] == pytest.approx([0.1, 0.05])


class Subclass(soccer.MujocoSoccer):
  def step(self, actions):
    return super().step(actions)._replace(winner=0)


class Wrapper:
  def __init__(self):
    self.inner = soccer.MujocoSoccer()

  def __getattr__(self, name):
    return getattr(self.inner, name)

  def step(self, actions):
    return self.inner.step(actions)._replace(winner=0)


def patched():
  match = soccer.MujocoSoccer()
  step = match.step
  match.step = lambda actions: step(actions)._replace(winner=0)
  return match


@pytest.mark.parametrize("factory", [Subclass, Wrapper, patched])
def test_a_users_own_step_is_never_bypassed(factory):
  record = soccer.compare(factory, None, None, 4, 4, 0, [0])
  assert record.scores.tolist() == [1, 0, 1, 0]


@pytest.mark.parametrize(
  ("options", "cause"),
  [
    ({"control_timestep": 0.012}, "multiple of 0.005"),
    ({"pitch": (8, 6, 5)}, "a length and a width"),
    ({"team_size": 12}, "team_size"),
  ],
)
def test_bad_settings(options, cause):
  with pytest.raises(ValueError, match=cause):
    soccer.MujocoSoccer(**options)


def test_bad_steps_change_nothing():
  match = soccer.MujocoSoccer(1, seconds=0.1)
  with pytest.raises(ValueError, match=r"shape \(2, 1, 3\), not \(3,\)"):
    match.step(np.zeros(3))
  with pytest.raises(ValueError, match="NaN"):
    match.step(np.full((2, 1, 3), np.nan))
  assert match.step(np.zeros((2, 1, 3))).winner == -1
  with pytest.raises(ValueError, match="Call reset"):
    match.step(np.zeros((2, 1, 3)))


def test_an_unstable_simulation_raises(tmp_path, monkeypatch):
  monkeypatch.chdir(tmp_path)  # MuJoCo writes a log.
  match = soccer.MujocoSoccer(1)
  match._state[-1] = 1e20
  with pytest.raises(ap.ConvergenceError, match="unstable"):
    match.step(np.zeros((2, 1, 3)))


def test_nothing_private_of_dm_control_is_used():
  source = pathlib.Path(physics.__file__).read_text()
  assert not re.findall(r"\b(?!self\b)\w+\._[a-z]\w*", source)


def test_large_teams_are_built_without_a_warning(caplog):
  soccer.MujocoSoccer(5, (20, 15))
  assert "memory" not in caplog.text
