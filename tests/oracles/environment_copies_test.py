"""Copies of a request or of its environment each play their own episodes."""

import copy
import functools
import multiprocessing
import os

import cloudpickle
import gymnasium
from gymnasium import spaces
import numpy as np
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from tests import environments
from tests.environments import request_for

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="Needs fork.")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork")


def numbers_request():
  """Each episode of this game shows a new random number."""
  make_env = functools.partial(environments.OneShot, spaces.Discrete(1000))
  return request_for(ap.from_pettingzoo(make_env))


def starts(env, seed=None):
  seen = [env.reset(seed=seed)[0], env.reset()[0], env.reset()[0]]
  return np.array(seen)


def pickled(value):
  return cloudpickle.loads(cloudpickle.dumps(value))


def makers(request):
  """Returns three ways to get an environment in a worker."""
  env = request.environment(0)
  blob = cloudpickle.dumps(env)
  return [
    lambda: request.environment(0),
    lambda: env,
    lambda: cloudpickle.loads(blob),
  ]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_copies_in_subprocesses(method):
  if method not in multiprocessing.get_all_start_methods():
    pytest.skip(f"Needs {method}.")
  request = numbers_request()
  # A spawned worker is slow to start.
  functions = makers(request)[: 3 if method == "fork" else 1] * 2
  copies = gymnasium.vector.AsyncVectorEnv(functions, context=method)
  try:
    unseeded, seeded = starts(copies), starts(copies, 7)
  finally:
    copies.close()
  assert np.unique(unseeded).size == unseeded.size
  for k in range(len(functions)):
    expected = starts(request.environment(0), 7 + k)
    np.testing.assert_array_equal(seeded[:, k], expected)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, pickled])
@pytest.mark.parametrize("seed", [None, 3])
def test_copies_in_one_process_differ_and_repeat(duplicate, seed):
  def play():
    request = numbers_request()
    env = request.environment(0)
    env.reset(seed=seed)
    twin = duplicate(env)
    envs = [env, twin, duplicate(env), duplicate(twin)]
    envs += [duplicate(request).environment(0) for _ in range(2)]
    envs.append(request.environment(0))
    seen = [starts(each) for each in envs]
    seen += [starts(duplicate(env)), starts(env)]
    actions = {str([e.action_space.sample() for _ in range(9)]) for e in envs}
    assert len(actions) == len(envs)
    return np.array(seen)

  seen = play()
  assert np.unique(seen).size == seen.size
  np.testing.assert_array_equal(play(), seen)


def test_a_copy_leaves_the_original_as_it_was():
  request = request_for(pyspiel.load_game("leduc_poker"))
  alone = request_for(request.game).environment(0)
  pickled(request)
  env = request.environment(0)
  twin = copy.deepcopy(env)
  for _ in range(5):
    np.testing.assert_array_equal(starts(env), starts(alone))
    twin.reset()


@needs_fork
def test_a_fork_builds_its_own_pettingzoo_environments():
  class Tied(environments.OneShot):
    def __init__(self):
      super().__init__(spaces.Discrete(2))
      self.pid = os.getpid()

    def reset(self, seed=None, options=None):
      assert self.pid == os.getpid()
      return super().reset(seed)

  request = request_for(ap.from_pettingzoo(Tied))
  copies = gymnasium.vector.AsyncVectorEnv(
    [lambda: request.environment(0)], context="fork"
  )
  try:
    copies.reset()
  finally:
    copies.close()
