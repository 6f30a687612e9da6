"""Observations, goals and rewards of many soccer matches, from their states.

The quantities are those of dm_control's observables. A player only turns about
the vertical, so its frame is one angle, and no kinematics is needed.
"""

import functools
from typing import NamedTuple

import numpy as np

from open_spiel_alphapsro.soccer import physics

SCALE = 0.2  # Brings lengths and speeds to about one.
GOAL = 10.0


class Scene(NamedTuple):
  """B matches of P players, in the pitch's frame.

  Attributes:
    ball: [B, 1, 3] its centre.
    ball_velocity: [B, 1, 3].
    heads: [B, P, 3].
    velocities: [B, P, 3].
    headings: [B, P] the angle from the x axis at which each player faces.
    turning: [B, P] its rate of change.
  """

  ball: np.ndarray
  ball_velocity: np.ndarray
  heads: np.ndarray
  velocities: np.ndarray
  headings: np.ndarray
  turning: np.ndarray


def _ball(model: physics.Model, states: np.ndarray) -> np.ndarray:
  """Returns the ball's centre, which lies on its joint's third axis."""
  w, x, y, z = np.moveaxis(states[..., 4:8], -1, 0)
  up = [2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)]
  return states[..., 1:4] + model.ball_radius * np.stack(up, axis=-1)


def scene(model: physics.Model, states: np.ndarray) -> Scene:
  """Reads [B, S] states."""
  speeds = states[:, 1 + model.compiled.nq :]
  shape = len(states), model.num_players, len(physics.JOINTS)
  joints = states[:, 8 : 1 + model.compiled.nq].reshape(shape)
  rates = speeds[:, 6:].reshape(shape)
  # The ball's spin is given in its own frame, and swings its centre around.
  (w, x, y, z), (p, q) = states[:, 4:8].T, speeds[:, 3:5].T
  first = [1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)]
  second = [2 * (x * y - w * z), 1 - 2 * (x * x + z * z), 2 * (y * z + w * x)]
  swing = model.ball_radius * (q * np.array(first) - p * np.array(second)).T
  return Scene(
    _ball(model, states)[:, np.newaxis],
    (speeds[:, :3] + swing)[:, np.newaxis],
    joints[..., :3] + [0, 0, model.head_height],
    rates[..., :3],
    model.heading - joints[..., 3],  # A player steers clockwise.
    -rates[..., 3],
  )


@functools.cache
def _others(players: int) -> np.ndarray:
  """Returns [P, P - 1]: each player's teammates, and then its opponents."""
  home, away = np.split(np.arange(players), 2)
  return np.array(
    [
      [*team[team != player], *rivals]
      for team, rivals in ((home, away), (away, home))
      for player in team
    ]
  )


def _own_goals(model: physics.Model) -> np.ndarray:
  """Returns [P, 3] the middle of the goal that each player defends."""
  return model.goals.mean(axis=1).repeat(model.num_players // 2, axis=0)


def _length(vectors: np.ndarray) -> np.ndarray:
  return np.sqrt(np.square(vectors).sum(axis=-1, keepdims=True))


def observations(model: physics.Model, now: Scene) -> np.ndarray:
  """Returns [B, 2, team size, D]: vectors in each player's own frame."""
  count, players = now.headings.shape
  to_ball, goals = now.ball - now.heads, _own_goals(model)
  seen = np.zeros((count, players, 6 + players, 3))
  # The bearing has length two, so that it stands out among the inputs.
  seen[:, :, 0] = 2 / SCALE * to_ball / (_length(to_ball) + 1e-6)
  seen[:, :, 1] = now.velocities
  seen[:, :, 2, 2] = now.turning
  seen[:, :, 3] = to_ball
  seen[:, :, 4] = now.ball_velocity - now.velocities
  seen[:, :, 4, 0] += now.turning * to_ball[..., 1]
  seen[:, :, 4, 1] -= now.turning * to_ball[..., 0]
  seen[:, :, 5] = goals - now.heads
  seen[:, :, 6] = goals[::-1] - now.heads
  seen[:, :, 7:] = now.heads[:, _others(players)] - now.heads[:, :, np.newaxis]
  turn = np.exp(-1j * now.headings)[..., np.newaxis]
  level = (seen[..., 0] + 1j * seen[..., 1]) * turn
  seen[..., 0], seen[..., 1] = level.real, level.imag
  return (SCALE * seen).astype(np.float32).reshape(count, 2, players // 2, -1)


def scorers(model: physics.Model, paths: np.ndarray) -> np.ndarray:
  """Returns the team that scores along each of [B, T, S] paths, or -1."""
  ball = _ball(model, paths)[:, :, np.newaxis]
  inside = (model.goals[:, 0] < ball) & (ball < model.goals[:, 1])
  in_first, in_second = np.transpose(np.any(inside.all(axis=3), axis=1))
  return np.where(in_first, 1, np.where(in_second, 0, -1))


def rewards(
  model: physics.Model, now: Scene, scorer: np.ndarray, interval: float
) -> np.ndarray:
  """Returns [B, 2, team size] rewards.

  A goal counts ±10. A player also earns 1 for each metre that it runs toward
  the ball, and for each metre that the ball moves toward the other goal.
  """
  to_ball = (now.ball - now.heads)[..., :2]
  sideways = np.stack([-np.sin(now.headings), np.cos(now.headings)], axis=-1)
  sway = model.lean * now.turning[..., np.newaxis] * sideways
  chase = (now.velocities[..., :2] + sway) * to_ball / (_length(to_ball) + 1e-7)
  to_goal = _own_goals(model)[::-1] - now.ball
  attack = now.ball_velocity * to_goal / np.maximum(_length(to_goal), 1e-300)
  shaping = interval * (chase.sum(axis=2) + attack.sum(axis=2))
  goals = np.array([[1, -1], [-1, 1], [0, 0]])[scorer, :, np.newaxis]
  return GOAL * goals + shaping.reshape(len(scorer), 2, -1)
