import hypothesis
from hypothesis import strategies as st
import numpy as np
import pytest

from open_spiel_alphapsro.agents import ddpg
from open_spiel_alphapsro.agents import learner


@pytest.mark.slow
@hypothesis.given(
  st.lists(st.tuples(st.integers(1, 6), st.booleans()), min_size=1, max_size=4),
  st.integers(1, 5),
)
def test_transitions_against_each_episode_by_itself(episodes, lookahead):
  count = sum(length for length, _ in episodes)
  rewards = np.random.default_rng(0).normal(size=count)
  ends, cut = np.zeros((2, count), bool)
  expected, first = [], 0
  for length, is_cut in episodes:
    last = first + length - 1
    ends[last], cut[last] = True, is_cut
    stop = last + (not is_cut)
    for t in range(first, stop):
      seen = rewards[t : min(t + lookahead, stop)]
      later = t + len(seen)
      total = sum(0.9**i * reward for i, reward in enumerate(seen))
      expected.append(
        [t, -t, min(later, last), total, 0.9 ** len(seen) * (later <= last)]
      )
    first += length
  times = np.arange(count)[:, np.newaxis]
  found = ddpg.transitions(
    learner.Trajectory(times, None, -times, rewards),
    ends,
    cut,
    ddpg.Options(lookahead=lookahead, discount_factor=0.9),
  )
  np.testing.assert_allclose(np.hstack(found), np.reshape(expected, (-1, 5)))


@pytest.mark.slow
def test_it_learns_an_action_that_pays_a_step_later():
  """From x, the best first action is x / 2."""
  rng = np.random.default_rng(0)
  options = ddpg.Options(
    (16,),
    (32, 32),
    lookahead=1,
    learn_every=2,
    batch_size=64,
    learning_rate=3e-3,
    replay_capacity=1000,
  )
  agent = ddpg.DDPG(2, 1, options, rng)
  for _ in range(25):
    starts = np.c_[rng.uniform(-1, 1, 50), np.zeros(50)].astype(np.float32)
    episodes = []
    for start, (action,) in zip(starts, agent.act(starts, None, rng, True)):
      miss = action - start[0] / 2
      views = np.array([start, [miss, 1]], np.float32)
      actions = np.array([[action], [rng.uniform(-1, 1)]])
      episodes.append(
        learner.Trajectory(
          views, np.ones((2, 1)), actions, np.array([0, -abs(miss)])
        )
      )
    agent.learn(episodes)
  starts = np.array([[-0.8, 0], [0, 0], [0.8, 0]], np.float32)
  assert agent.act(starts, None, rng).ravel() == pytest.approx(
    [-0.4, 0, 0.4], abs=0.12
  )


@pytest.mark.parametrize("count", [3, 5, 12])
def test_its_memory_is_the_latest_transitions_in_order(count):
  rng, rows = np.random.default_rng(0), np.arange(count * 5.0).reshape(-1, 5)
  agent = ddpg.DDPG(1, 1, ddpg.Options(replay_capacity=5), rng)
  for row in rows:
    agent.recall(row[np.newaxis])
  np.testing.assert_array_equal(agent.memory(), rows[-5:])
  assert agent.copy(rng).memory() is None
