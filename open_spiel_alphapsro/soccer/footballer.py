"""A learner that knows the geometry of MuJoCo soccer.

A step of the simulator costs far more than learning from it, so this learner
makes the most of each. docs/soccer.md says how. A vector on the pitch is a
complex number here, in the player's frame: its conjugate is its mirror image.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from open_spiel_alphapsro.agents import ddpg
from open_spiel_alphapsro.agents import learner
from open_spiel_alphapsro.soccer import senses

# How far behind the ball the leader's place is, and the others', in metres.
_LEAD, _SUPPORT = 0.7, 3.5
_RUNNING = 0.4  # The reward for each metre that a player runs to its place.
_SUPPORT_KEPT = 0.4  # The share of the others' steps that is learned from.
_REWARD_SCALE = 0.2
_UNPAIRED = 3
_MIRRORED_ACTION = np.array([1, -1, 1])


@dataclasses.dataclass(frozen=True)
class Options(ddpg.Options):
  """DDPG's settings, and the seconds between actions."""

  interval: float = 0.1


def new(
  observation: np.ndarray, interval: float, rng: np.random.Generator
) -> "Footballer":
  """Returns a learner whose horizons, in seconds, suit any control step."""
  usual = Options()
  pace = interval / usual.interval
  options = Options(
    lookahead=max(1, round(usual.lookahead / pace)),
    discount_factor=usual.discount_factor**pace,
    learn_every=usual.learn_every / min(pace, 1),
    interval=interval,
  )
  inputs = _read(observation[np.newaxis]).inputs.shape[1]
  return Footballer(inputs, len(_MIRRORED_ACTION), options, rng)


class _Reading(NamedTuple):
  """What a player makes of N observations.

  Attributes:
    inputs: [N, D] for the networks: `_UNPAIRED` numbers, and then the real and
      the imaginary parts of vectors.
    leads: [N] whether it is the nearest of its team to the leader's place.
    to_ball: [N] its speed toward the ball.
    to_place: [N] its speed toward its place.
  """

  inputs: np.ndarray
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
  # A mirror keeps the distance and reverses the turning, as with a vector.
  vectors.append(np.log(np.abs(ball) + 0.3) + 1j * turning / 4)
  unpaired = [
    seen[:, 3, 2] + 0.65,  # The ball's height, less that of one on the ground.
    seen[:, 1, 2] / 2,
    leads - 0.5,
  ]
  return _Reading(
    np.array([*unpaired, *np.real(vectors), *np.imag(vectors)], np.float32).T,
    leads,
    (velocity * bearing.conj()).real,
    (velocity * _shrunk(place, 0.3).conj()).real,
  )


def _mirrored(inputs: np.ndarray) -> np.ndarray:
  even, odd = np.split(inputs, [(inputs.shape[-1] + _UNPAIRED) // 2], axis=-1)
  return np.concatenate([even, -odd], axis=-1)


class Footballer(ddpg.DDPG):
  """DDPG for `MujocoSoccer`'s own observations and rewards."""

  def act(
    self,
    observations: np.ndarray,
    masks: np.ndarray,
    rng: np.random.Generator,
    explore: bool = False,
  ) -> np.ndarray:
    return super().act(_read(observations).inputs, masks, rng, explore)

  def lessons(
    self, steps: learner.Trajectory, ends: np.ndarray
  ) -> ddpg.Transitions:
    """Pays for running to a place and not to the ball."""
    reading = _read(steps.observations)
    # A step's reward is for the speeds after it, which the next one shows.
    change = np.roll(_RUNNING * reading.to_place - reading.to_ball, -1)
    rewards = steps.rewards + self.options.interval * change * ~ends
    timed_out = ends & (np.abs(steps.rewards) < senses.GOAL / 2)
    steps = steps._replace(
      observations=reading.inputs, rewards=_REWARD_SCALE * rewards
    )
    kept = reading.leads | (self.rng.random(len(ends)) < _SUPPORT_KEPT)
    return ddpg.Transitions(
      *(
        column[kept[~timed_out]]
        for column in ddpg.transitions(steps, ends, timed_out, self.options)
      )
    )

  def varied(self, batch: ddpg.Transitions) -> ddpg.Transitions:
    """Turns half of each minibatch into its mirror image."""
    inputs, actions, later = (part[:, ::2] for part in batch[:3])
    inputs[:], later[:] = _mirrored(inputs), _mirrored(later)
    actions *= _MIRRORED_ACTION
    return batch
