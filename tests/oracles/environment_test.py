"""`request.environment`: a player's side of a game, as a `gymnasium.Env`."""

import collections

import cloudpickle
import gymnasium
from gymnasium import spaces
from gymnasium.utils import env_checker
from mpe2.simple_push import simple_push
import numpy as np
from open_spiel.python import policy as policy_lib
from pettingzoo.classic.rps import rps
from pettingzoo.classic.tictactoe import tictactoe
from pettingzoo.utils import conversions
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from tests import environments
from tests.environments import constant
from tests.environments import request_for

pytestmark = pytest.mark.filterwarnings("ignore:An action was illegal")

KUHN = pyspiel.load_game("kuhn_poker")


def episode(env, function):
  """Returns the rewards, the last step's two flags, and the last `info`."""
  (observation, _), rewards = env.reset(), []
  while True:
    observation, reward, *flags, info = env.step(function(observation))
    rewards.append(reward)
    if any(flags):
      return rewards, flags, info


@pytest.mark.filterwarnings("ignore:.*WARN")
@pytest.mark.parametrize(
  "make_env, symmetric",
  [
    (tictactoe.env, False),
    (tictactoe.env, True),
    (rps.parallel_env, True),
    (lambda: simple_push.env(continuous_actions=True), False),
    (simple_push.parallel_env, False),
    (environments.Relay, False),
  ],
)
def test_gymnasium_accepts_pettingzoo_games(make_env, symmetric):
  request = request_for(ap.from_pettingzoo(make_env, symmetric))
  env_checker.check_env(request.environment(0))
  env_checker.check_env(request.environment(request.game.num_players - 1))


@pytest.mark.filterwarnings("ignore:.*WARN")
@pytest.mark.parametrize(
  "name",
  [
    "kuhn_poker(players=3)",
    "goofspiel(num_cards=3,imp_info=True)",
    "matrix_rps",
    "markov_soccer",
    "negotiation",
  ],
)
def test_gymnasium_accepts_open_spiel_games(name):
  request = request_for(pyspiel.load_game(name), sims_per_entry=1)
  for player in 0, 1:
    env_checker.check_env(request.environment(player))


def test_sampled_chance_follows_the_seed():
  request = request_for(pyspiel.load_game("negotiation"), sims_per_entry=1)
  env = request.environment(0)
  first, other, again = (env.reset(seed=s)[0].tolist() for s in (1, 2, 1))
  assert first == again != other


def test_opponents_come_from_the_chosen_target_once_per_episode():
  game = ap.from_pettingzoo(lambda: rps.parallel_env(max_cycles=3))
  hands = list(map(constant, range(3)))
  joints = [[[0, 0.25, 0.75]], [[1.0, 0, 0]]]
  request = request_for(game, [hands[:1], hands], joints)
  env = request.environment(0)
  seen = collections.Counter(
    tuple(episode(env, hands[0])[0]) for _ in range(400)
  )
  assert set(seen) == {(-1, -1, -1), (1, 1, 1)}
  assert seen[1, 1, 1] == pytest.approx(300, abs=35)
  assert episode(request.environment(0, 1), hands[0])[0] == [0, 0, 0]


def test_correlated_opponents_stay_together():
  earlies, lates = [constant(5), constant(7)], [constant(5), constant(6)]
  game = ap.from_pettingzoo(environments.Relay)
  # The second "late" would raise, but meets only the "early" that keeps it out.
  joint = np.eye(2)[:, :, None] / 2
  env = request_for(game, [earlies, lates, earlies[:1]], [joint]).environment(2)
  for _ in range(30):
    assert episode(env, constant(7))[:2] == ([7] * 4, [True, False])


@pytest.mark.parametrize("convert", [lambda e: e, conversions.parallel_to_aec])
def test_a_learner_that_bootstraps_maximises_the_payoff(convert):
  game = ap.from_pettingzoo(lambda: convert(environments.Farm()))
  env, values = request_for(game).environment(0), np.zeros((2, 2))
  for _ in range(300):
    seen, terminated, truncated = env.reset()[0], False, False
    while not (terminated or truncated):
      action = 1 if seen == 0 else env.action_space.sample()
      after, reward, terminated, truncated, info = env.step(action)
      assert info["was_truncated"] == terminated and not truncated
      target = reward + 0.9 * (not terminated) * values[after].max()
      values[seen, action] += 0.1 * (target - values[seen, action])
      seen = after
  assert sum(episode(env, lambda seen: values[seen].argmax())[0]) == 2


def test_a_shared_population_takes_every_seat():
  env = request_for(ap.from_pettingzoo(tictactoe.env, True)).environment(0)
  starts = [env.reset() for _ in range(40)]
  assert {(i["player"], o["observation"].sum()) for o, i in starts} == {
    (0, 0),
    (1, 1),
  }


def test_rewards_before_the_first_move_and_episodes_without_one():
  game = ap.from_pettingzoo(environments.Relay)
  for first, rewards in (5, [107, 7]), (7, [0]):
    request = request_for(game, [[constant(first)]] * 3)
    assert episode(request.environment(1), constant(7))[0] == rewards
  early = episode(request.environment(0), constant(5))
  assert early[:2] == ([5, 5], [True, False])


def test_an_open_spiel_episode_that_ends_before_the_player_moves():
  class Wins(policy_lib.Policy):
    def action_probabilities(self, state, player_id=None):
      return {state.legal_actions()[-1]: 1.0}

  game = pyspiel.load_game("nim", {"pile_sizes": "3", "is_misere": False})
  request = request_for(game, [[Wins(game, [0, 1])]] * 2)
  assert episode(request.environment(1), constant(0))[:2] == (
    [-1],
    [True, False],
  )


@pytest.mark.slow
@pytest.mark.parametrize(
  "name, action",
  [("leduc_poker", 0), ("goofspiel(num_cards=3,imp_info=True)", 2)],
)
def test_a_policy_earns_in_the_meta_game_what_it_did_in_training(name, action):
  """The action is often illegal, so this also compares the replacements."""
  envs = []

  def oracle(request):
    envs.append(request.environment(1))
    return [[], [envs[0].policy(constant(action))]]

  result = ap.run_psro(pyspiel.load_game(name), "uniform", oracle, iterations=1)
  totals = [sum(episode(envs[0], constant(action))[0]) for _ in range(1500)]
  error = np.std(totals) / len(totals) ** 0.5
  exact = result.meta_game[1][0, 1]
  assert np.mean(totals) == pytest.approx(exact, abs=4 * error)


def test_an_illegal_action_is_replaced_flagged_and_warned_of():
  game = ap.from_pettingzoo(environments.Relay)
  env = request_for(game).environment(2)
  _, info = env.reset()
  assert info["action_mask"].tolist() == [1, 0, 1]
  assert env.action_masks().tolist() == [True, False, True]
  assert not env.step(5)[4]["illegal_action"]
  with pytest.warns(UserWarning, match="An action was illegal"):
    assert env.step(6)[4]["illegal_action"]
  assert {r for _ in range(9) for r in episode(env, constant(6))[0]} == {5, 7}
  mending = [env.policy(constant(6))] * 3
  assert 20 <= game.play(mending, np.random.default_rng(0))[2] <= 28
  env.reset()
  with pytest.raises(ValueError, match="not in Discrete"):
    env.step(8)


def test_an_action_outside_a_box_is_clipped():
  game = ap.from_pettingzoo(
    lambda: environments.OneShot(spaces.Box(0, 2, (1,)), lambda _, a: a[0])
  )
  env = request_for(game).environment(0)
  rewards, _, info = episode(env, constant([9.0]))
  assert rewards == [2] and info["illegal_action"]
  lineup = [env.policy(constant([9.0]))] * 2
  assert game.play(lineup, np.random.default_rng(0)).tolist() == [2, 2]


def test_a_function_can_take_the_mask():
  def last_legal(observation, mask):
    return np.flatnonzero(mask)[-1]

  game = pyspiel.load_game("connect_four")
  env = request_for(game, sims_per_entry=1).environment(0)
  policy = cloudpickle.loads(cloudpickle.dumps(env.policy(last_legal, True)))
  state = game.new_initial_state()
  for _ in range(6):
    state.apply_action(6)
  answer = policy.action_probabilities(state)
  assert answer[5] == 1 == sum(answer.values())
  with pytest.raises(ValueError, match=r"function\(observation\)"):
    env.policy(last_legal)


def test_environments_follow_the_requests_generator():
  def deals(env):
    return [env.reset()[0].tolist() for _ in range(20)]

  request = request_for(KUHN)
  first, second = request.environment(0), request.environment(0)
  sent = cloudpickle.loads(cloudpickle.dumps(request_for(KUHN).environment(0)))
  assert deals(sent) == deals(first) != deals(second)


def test_misuse():
  request = request_for(KUHN)
  with pytest.raises(ValueError, match="player must be below 2"):
    request.environment(2)
  with pytest.raises(ValueError, match="target must be below 1"):
    request.environment(0, 1)
  env = request.environment(0)
  episode(env, constant(0))
  with pytest.raises(gymnasium.error.ResetNeeded):
    env.step(0)
  with pytest.warns(UserWarning, match="options has no effect"):
    env.reset(options={"hard": True})
  plain = ap.Simulator(lambda strategies, rng: [0, 0])
  for game in ap.random_game(2, 3), plain:
    with pytest.raises(ValueError, match="or a game from from_pettingzoo"):
      request_for(game, [[0], [0]]).environment(0)
