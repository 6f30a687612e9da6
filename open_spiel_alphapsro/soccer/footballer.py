"""PPO that knows the geometry of MuJoCo soccer.

A step of the simulator costs far more than learning from it, so this learner
makes the most of each. docs/soccer.md says how. A vector on the pitch is a
complex number here, in the player's frame: its conjugate is its mirror image.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from open_spiel_alphapsro.agents import learner
from open_spiel_alphapsro.agents import ppo
from open_spiel_alphapsro.soccer import senses

# How far behind the ball the leader's place is, and the others', in metres.
_LEAD, _SUPPORT = 0.7, 3.5
_RUNNING = 0.5  # The reward for each metre that a player runs to its place.
_SUPPORT_WEIGHT = 0.4  # Of the others' advantages, which are mostly noise.
_REWARD_SCALE = 0.2
_MIRRORED_ACTION = np.array([1, -1, 1])


@dataclasses.dataclass(frozen=True)
class Options(ppo.Options):
  """PPO's settings, and the seconds between actions."""

  interval: float = 0.1


def new(
  observation: np.ndarray, interval: float, rng: np.random.Generator
) -> "Footballer":
  """Returns a learner whose horizons are the same at any control step."""
  options = Options(
    deviation=0.6,
    rollout_size=1024,
    batch_size=256,
    learning_rate=7e-4,
    discount_factor=0.97 ** (interval / 0.1),
    lambda_=0.75 ** (interval / 0.1),
    interval=interval,
  )
  inputs = _read(observation[np.newaxis]).inputs.shape[1]
  return Footballer(inputs, len(_MIRRORED_ACTION), options, rng)


class _Reading(NamedTuple):
  """What a player makes of N observations.

  Attributes:
    inputs: [N, D] for the networks.
    mirror: [D] the signs that swap left and right in them.
    leads: [N] whether it is the nearest of its team to the leader's place.
    to_ball: [N] its speed toward the ball.
    to_place: [N] its speed toward its place.
  """

  inputs: np.ndarray
  mirror: np.ndarray
  leads: np.ndarray
  to_ball: np.ndarray
  to_place: np.ndarray


def _shrunk(vectors: np.ndarray, scale: float) -> np.ndarray:
  """Returns vectors of about length one, unless they are below `scale`."""
  return vectors / (np.abs(vectors) + scale)


def _read(observations: np.ndarray) -> _Reading:
  seen = observations.reshape(len(observations), -1, 3) / senses.SCALE
  level = seen[..., 0] + 1j * seen[..., 1]
  _, velocity, _, ball, relative, own_goal, goal = level[:, :7].T
  turning, team_size = seen[:, 2, 2], (level.shape[1] - 6) // 2
  mates, rivals = np.split(level[:, 7:], [team_size - 1], axis=1)
  ball_velocity = relative + velocity + 1j * turning * ball
  bearing, aim = _shrunk(ball, 1e-3), _shrunk(goal - ball, 1e-3)
  behind = ball - _LEAD * aim
  leads = np.abs(behind) <= np.abs(mates.T - behind).min(axis=0, initial=np.inf)
  place = np.where(leads, behind, ball - _SUPPORT * aim)
  along = aim.conj()  # Turns a vector into the frame of the line to the goal.
  vectors = [
    bearing,
    _shrunk(ball, 1),
    ball / 5,
    velocity / 3,
    ball_velocity / 3,
    aim,
    _shrunk(goal, 1e-3),
    _shrunk(ball - 1.2 * aim, 1),
    1.5 * _shrunk(place, 1),
    bearing * along,
    _shrunk(ball, 1) * along,
    velocity * along / 3,
    ball_velocity * along / 3,
    velocity * bearing.conj() / 3,
    (goal - ball) * _shrunk(goal - own_goal, 1e-3).conj() / 8,
  ]
  for group in (mates, rivals) if team_size > 1 else (rivals,):
    index = np.abs(group.T - ball).argmin(axis=0)
    nearest = group[np.arange(len(group)), index]
    vectors += [
      1.5 * nearest / (1 + np.abs(nearest) ** 2),
      0.7 * _shrunk(nearest - ball, 1) * along,
    ]
  odd = [*np.imag(vectors), turning / 4]
  even = [
    *np.real(vectors),
    np.log(np.abs(ball) + 0.3),
    seen[:, 3, 2] + 0.65,  # The ball's height, less that of one on the ground.
    seen[:, 1, 2] / 2,
    leads - 0.5,
  ]
  return _Reading(
    np.array(odd + even, np.float32).T,
    np.repeat(np.array([-1, 1], np.float32), [len(odd), len(even)]),
    leads,
    (velocity * bearing.conj()).real,
    (velocity * _shrunk(place, 0.3).conj()).real,
  )


class Footballer(ppo.PPO):
  """PPO for `MujocoSoccer`'s own observations and rewards."""

  def act(
    self,
    observations: np.ndarray,
    masks: np.ndarray,
    rng: np.random.Generator,
    explore: bool = False,
  ) -> np.ndarray:
    return super().act(_read(observations).inputs, masks, rng, explore)

  def lessons(self, steps: learner.Episode, ends: np.ndarray) -> ppo.Lessons:
    """Pays for running to a place and not to the ball; adds mirror images."""
    reading = _read(steps.observations)
    # A step's reward is for the speeds after it, which the next one shows.
    change = np.roll(_RUNNING * reading.to_place - reading.to_ball, -1)
    rewards = steps.rewards + self.options.interval * change * ~ends
    # No player sees the clock, so a match that it ends is valued as going on.
    timed_out = ends & (np.abs(steps.rewards) < senses.GOAL / 2)
    rewards = np.where(
      timed_out, self.networks[1](reading.inputs)[:, 0], _REWARD_SCALE * rewards
    )
    real = super().lessons(
      steps._replace(observations=reading.inputs, rewards=rewards), ends
    )
    weighted = real.advantages * np.where(reading.leads, 1, _SUPPORT_WEIGHT)
    real = real._replace(advantages=weighted / (weighted.std() + 1e-8))
    mirrored = real._replace(
      inputs=real.inputs * reading.mirror,
      actions=real.actions * _MIRRORED_ACTION,
    )
    return ppo.Lessons(*map(np.concatenate, zip(real, mirrored)))
