"""PettingZoo environments of both kinds, as simulators."""

from concurrent import futures
import functools
import subprocess
import sys

import cloudpickle
import gymnasium
from gymnasium import spaces
from mpe2.simple_push import simple_push
import numpy as np
from pettingzoo.classic.rps import rps
from pettingzoo.classic.tictactoe import tictactoe
from pettingzoo.sisl.pursuit import pursuit
from pettingzoo.utils import conversions
import pytest

import open_spiel_alphapsro as ap
from tests import environments
from tests.environments import constant

REAL = {
  "tictactoe": tictactoe.env,
  "rps_aec": rps.env,
  "rps_parallel": rps.parallel_env,
  "push_aec": lambda: simple_push.env(continuous_actions=True),
  "push_parallel": lambda: simple_push.parallel_env(continuous_actions=True),
}


def play(game, seed, policies=None):
  policies = policies or game._starts()
  return game.play(policies, np.random.default_rng(seed)).tolist()


@pytest.mark.parametrize("name", REAL)
def test_an_episode_depends_on_its_generator_alone(name):
  game = ap.from_pettingzoo(REAL[name])
  seeds = range(8)
  expected = [play(game, seed) for seed in seeds]
  assert len(set(map(tuple, expected))) > 1
  twin = cloudpickle.loads(cloudpickle.dumps(game))
  assert [play(twin, seed) for seed in seeds[::-1]] == expected[::-1]
  with futures.ThreadPoolExecutor(4) as pool:
    assert list(pool.map(functools.partial(play, game), seeds)) == expected


@pytest.mark.parametrize("kind", ["env", "parallel_env"])
def test_payoffs_are_the_sums_of_pettingzoos_own_loop(kind):
  class Seeded(np.random.Generator):
    def integers(self, high):
      return 3

  env, expected = pursuit.parallel_env(max_cycles=4), np.zeros(8)
  env.reset(seed=3)
  while env.agents:
    rewards = env.step(dict.fromkeys(env.agents, 1))[1]
    expected += [rewards[agent] for agent in env.possible_agents]
  game = ap.from_pettingzoo(lambda: getattr(pursuit, kind)(max_cycles=4))
  payoffs = game.play([constant(1)] * 8, Seeded(np.random.PCG64(0)))
  assert expected.any()
  np.testing.assert_allclose(payoffs, expected)


def test_a_policy_gets_the_environments_own_observation():
  def first_free(observation):
    return np.argmax(observation["action_mask"])

  game = ap.from_pettingzoo(tictactoe.env)
  assert play(game, 0, [first_free, first_free]) == [1, -1]


@pytest.mark.parametrize(
  "make_env",
  [
    environments.Relay,
    lambda: conversions.parallel_to_aec(environments.Relay()),
  ],
)
def test_agents_leave_early_and_join_late(make_env):
  game = ap.from_pettingzoo(make_env)
  assert play(game, 0, list(map(constant, [5, 7, 7]))) == [10, 114, 28]
  assert play(game, 0, list(map(constant, [7, 7, 5]))) == [14, 0, 20]
  # Random play keeps to the mask in `info`, and counts from the space's start.
  assert {play(game, seed)[0] for seed in range(30)} == {10, 12, 14}


def test_environments_are_reused():
  built = []

  def make_env():
    built.append(None)
    return rps.parallel_env()

  game = ap.from_pettingzoo(make_env)
  for seed in range(5):
    play(game, seed)
  assert len(built) == 1


def test_an_environment_whose_reset_leaves_state_behind_is_rebuilt():
  class Worn(environments.OneShot):
    def __init__(self):
      super().__init__(spaces.Discrete(2), lambda *_: self.uses)
      self.uses = 0

    def step(self, actions):
      self.uses += 1
      return super().step(actions)

  game = ap.from_pettingzoo(Worn)
  assert [play(game, 0), play(game, 0)] == [[1, 1], [1, 1]]


def test_an_environment_that_ignores_its_seed_warns():
  noise = np.random.default_rng(0)
  with pytest.warns(UserWarning, match="results will not repeat"):
    ap.from_pettingzoo(
      lambda: environments.OneShot(
        spaces.Discrete(2), lambda *_: noise.random()
      )
    )


def test_an_environment_that_raised_is_not_used_again():
  class Brittle(environments.OneShot):
    is_broken = False

    def step(self, actions):
      self.is_broken |= actions["a"] == 0.5
      if self.is_broken:
        raise RuntimeError("broken")
      return super().step(actions)

  game = ap.from_pettingzoo(lambda: Brittle(spaces.Box(0, 1, ())))
  with pytest.raises(RuntimeError, match="broken"):
    play(game, 0, [constant(0.5)] * 2)
  assert play(game, 0) == [0, 0]


def test_other_spaces_and_their_masks():
  mask = np.int8([0, 1]), np.int8([1, 0, 1])
  game = ap.from_pettingzoo(
    lambda: environments.OneShot(
      spaces.MultiDiscrete([2, 3]), lambda _, action: action.sum(), mask
    )
  )
  payoffs = [play(game, seed)[0] for seed in range(20)]
  assert set(payoffs) == {1, 3}
  assert payoffs == [play(game, seed)[0] for seed in range(20)]
  assert play(game, 0, [constant(np.array([1, 2]))] * 2) == [3, 3]
  with pytest.raises(ValueError, match="the mask rules it out"):
    play(game, 0, [constant(np.array([1, 1]))] * 2)


@pytest.mark.parametrize(
  "name, policy, message",
  [
    ("tictactoe", constant(4), r"Player 1 \('player_2'\).*mask allows \[0, 1"),
    ("tictactoe", constant(-1), "not in Discrete"),
    ("tictactoe", constant(1.5), "not in Discrete"),
    ("tictactoe", constant(None), "not in Discrete"),
    ("tictactoe", 4, "must be a callable"),
    ("push_parallel", constant(np.full(5, 2.0)), "outside Box"),
    ("push_parallel", constant(np.full(5, np.nan)), "not in Box"),
    ("push_parallel", constant(np.zeros(4)), "not in Box"),
  ],
)
def test_a_bad_policy_raises(name, policy, message):
  with pytest.raises(ValueError, match=message):
    play(ap.from_pettingzoo(REAL[name]), 0, [policy, policy])


@pytest.mark.parametrize(
  "make_env, options, message",
  [
    (rps.env(), {}, "not the environment itself"),
    (rps, {}, "not a module. Pass rps.env"),
    ("rps", {}, "must be a function"),
    (lambda: gymnasium.make("CartPole-v1"), {}, "must return a PettingZoo"),
    (simple_push.env, {"symmetric": True}, "same spaces"),
    (rps.env, {"save": lambda policy, path: None}, "load must be"),
  ],
)
def test_bad_arguments(make_env, options, message):
  with pytest.raises(ValueError, match=message):
    ap.from_pettingzoo(make_env, **options)


def test_one_environment_cannot_serve_two_episodes_at_once():
  env = rps.env()
  request = environments.request_for(ap.from_pettingzoo(lambda: env))
  request.environment(0).reset()
  with pytest.raises(ValueError, match="same environment twice"):
    request.environment(0).reset()


@pytest.mark.slow
def test_the_extra_is_needed_only_when_it_is_used():
  code = """
import sys
sys.modules["gymnasium"] = sys.modules["pettingzoo"] = None
import pyspiel
import open_spiel_alphapsro as ap
game = pyspiel.load_game("kuhn_poker")
for call in (
  lambda: ap.from_pettingzoo(dict),
  lambda: ap.run_psro(game, "uniform", lambda request: request.environment(0)),
):
  try:
    call()
  except ModuleNotFoundError as error:
    print(error)
"""
  done = subprocess.run(
    [sys.executable, "-c", code], capture_output=True, text=True
  )
  assert done.stdout.count("pip install '.[pettingzoo]'") == 2, done.stderr


def test_a_run_stops_and_resumes_with_an_oracle_of_the_users(tmp_path):
  def oracle(request):
    env = request.environment(0)
    env.reset()
    return [[env.policy(constant(env.action_space.sample()))]]

  game = ap.from_pettingzoo(
    tictactoe.raw_env,
    symmetric=True,
    save=lambda function, path: np.save(path, function(None)),
    load=lambda path: constant(np.load(path)),
  )
  run = functools.partial(ap.run_psro, game, "nash", oracle, sims_per_entry=6)
  run(iterations=1, output_dir=tmp_path)
  with futures.ThreadPoolExecutor(2) as pool:
    resumed = run(iterations=2, output_dir=tmp_path, resume=True, pool=pool)
  np.testing.assert_array_equal(resumed.meta_game, run(iterations=2).meta_game)
