"""A user's own environment."""

import numpy as np

from open_spiel_alphapsro import soccer


class Target:
  """Two players a team; the team that steers nearer to what it sees wins."""

  observation_size, num_actions, continuous, copies = 1, 1, True, 32

  def __init__(self, reach=0.8):
    self.reach = reach

  def reset(self, seed):
    self.goals = np.random.default_rng(seed).uniform(
      -self.reach, self.reach, (2, 2, 1)
    )
    return self.goals.astype(np.float32)

  def step(self, actions):
    rewards = -np.abs(actions - self.goals)[..., 0]
    return soccer.TeamStep(
      self.goals, rewards, int(rewards.sum(axis=1).argmax())
    )
