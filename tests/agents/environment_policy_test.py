"""Our learners on PettingZoo environments."""

import json

from gymnasium import spaces
from mpe2.simple_push import simple_push
import numpy as np
from pettingzoo.classic.rps import rps
from pettingzoo.classic.tictactoe import tictactoe
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.agents import seating
from open_spiel_alphapsro.oracles import reinforcement
from open_spiel_alphapsro.oracles import trainer
from tests import environments

pytest.importorskip("tensorflow")


def trained(game, kind, populations=None, **schedule):
  oracle = reinforcement.Oracle(kind, schedule=trainer.Schedule(**schedule))
  answers = oracle(environments.request_for(game, populations))
  return [policy for (policy,) in answers]


def payoffs(game, lineup, count):
  rng = np.random.default_rng(0)
  return np.array([game.play(lineup, rng) for _ in range(count)])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dqn", "pg"])
def test_a_learner_beats_random_play_in_both_seats(kind):
  game = ap.from_pettingzoo(tictactoe.raw_env, symmetric=True)
  (policy,), random = trained(game, kind, episodes=4000), game._starts()[0]
  # Random play earns 0.30 moving first and -0.30 moving second.
  assert payoffs(game, [policy, random], 200)[:, 0].mean() > 0.6
  assert payoffs(game, [random, policy], 200)[:, 1].mean() > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dqn", "pg"])
def test_a_learner_expects_nothing_after_a_time_limit(kind):
  game = ap.from_pettingzoo(environments.Farm, symmetric=True)
  (policy,) = trained(game, kind, episodes=2000)
  assert payoffs(game, [policy, policy], 50).mean() > 1.8


@pytest.mark.slow
def test_pg_learns_continuous_actions_in_the_spaces_own_bounds():
  def pay(number, action):
    return -np.abs(action - (11 + 2 * number)).mean()

  game = ap.from_pettingzoo(
    lambda: environments.OneShot(spaces.Box(10, 14, (2, 1)), pay), True
  )
  (policy,) = trained(game, "pg", episodes=6000)
  # The best constant action earns -0.5, and random play -1.08.
  assert payoffs(game, [policy, policy], 100).mean() > -0.25


@pytest.mark.slow
def test_masks_in_info_and_agents_that_come_and_go():
  game = ap.from_pettingzoo(environments.Relay)
  fives = [[environments.constant(5)]] * 3
  policies = trained(game, "dqn", fives, episodes=1000)
  assert payoffs(game, [*fives[0], *policies[1:]], 1).tolist() == [
    [10, 114, 28]
  ]
  assert policies[0](np.zeros(1), action_mask=[1, 0, 0]) == 5


def test_long_episodes_end_training_by_their_decisions():
  steps = []

  def opponent(observation):
    steps.append(None)
    return 0

  game = ap.from_pettingzoo(lambda: rps.parallel_env(max_cycles=50), True)
  trained(game, "pg", [[opponent]], decisions=150)
  assert len(steps) == 200  # One wave, of four episodes.


@pytest.mark.slow
@pytest.mark.parametrize(
  "kind, make_env",
  [
    ("dqn", rps.env),
    ("pg", rps.parallel_env),
    ("pg", lambda: simple_push.parallel_env(continuous_actions=True)),
  ],
)
def test_training_repeats_and_policies_are_stored(kind, make_env):
  game = ap.from_pettingzoo(make_env)
  policies, restored = trained(game, kind, episodes=10), []
  for player, policy in enumerate(trained(game, kind, episodes=10)):
    header, arrays = policy.stored()
    header = json.loads(json.dumps(header))
    restored.append(seating.restored(ap.prepare(game), player, header, arrays))
  np.testing.assert_array_equal(
    payoffs(game, restored, 3), payoffs(game, policies, 3)
  )
  other = ap.from_pettingzoo(tictactoe.raw_env)
  with pytest.raises(ValueError, match="not fit"):
    seating.restored(ap.prepare(other), 0, header, arrays)
  with pytest.raises(ValueError, match="was made for"):
    payoffs(other, policies, 1)


def test_a_child_starts_from_its_parent_and_leaves_it_unchanged():
  game = ap.from_pettingzoo(rps.parallel_env, symmetric=True)
  (parent,) = trained(game, "pg", episodes=20)
  before = parent.learner.networks[0].weights.copy()
  (twin,) = trained(game, "pg", [[parent]], episodes=0)
  (child,) = trained(game, "pg", [[parent]], episodes=20)
  same = [
    np.array_equal(policy.learner.networks[0].weights, before)
    for policy in (parent, twin, child)
  ]
  assert same == [True, True, False]


@pytest.mark.parametrize(
  "kind, space, message",
  [
    ("dqn", spaces.Box(0, 1, (1,)), 'Try "pg"'),
    ("pg", spaces.Box(0, np.inf, (1,)), "finite bounds"),
    ("pg", spaces.MultiDiscrete([2, 2]), "Train your own"),
  ],
)
def test_spaces_that_a_learner_cannot_act_in(kind, space, message):
  game = ap.from_pettingzoo(lambda: environments.OneShot(space))
  with pytest.raises(ValueError, match=message):
    ap.run_psro(game, "uniform", kind)


def test_a_plain_simulator_has_nothing_to_learn_from():
  game = ap.Simulator(lambda strategies, rng: [0, 0])
  with pytest.raises(ValueError, match="from_pettingzoo"):
    ap.run_psro(game, "uniform", "pg", [[0], [0]])
