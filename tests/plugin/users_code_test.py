"""Scripts and subclasses written for OpenSpiel's solver."""

import importlib
import pickle
import types

import numpy as np
from open_spiel.python import policy as policy_lib
from open_spiel.python import rl_environment
from open_spiel.python.algorithms import tabular_qlearner
from open_spiel.python.algorithms.psro_v2 import abstract_meta_trainer
from open_spiel.python.algorithms.psro_v2 import psro_v2 as stock
from open_spiel.python.algorithms.psro_v2 import utils
import pyspiel
import pytest

from open_spiel_alphapsro.games.episodes import episodes
from open_spiel_alphapsro.plugin import best_response_oracle
from open_spiel_alphapsro.plugin import psro_v2
from open_spiel_alphapsro.plugin import rl_oracle
from open_spiel_alphapsro.plugin import rl_policy
from tests import helpers

KUHN = pyspiel.load_game("kuhn_poker")
RPS = pyspiel.load_game("matrix_rps")


@pytest.fixture(autouse=True)
def seed_the_stock_selectors():
  np.random.seed(0)  # noqa: NPY002


def make(cls=psro_v2.PSROSolver, game=KUHN, iterations=0, **options):
  options.setdefault("meta_strategy_method", "uniform")
  options.setdefault("training_strategy_selector", "probabilistic")
  oracle = options.pop("oracle", best_response_oracle.BestResponseOracle())
  solver = cls(game, oracle, 20, **options)
  for _ in range(iterations):
    solver.iteration()
  return solver


def true_table(solver, player=0):
  pools = solver.get_policies()
  table = np.empty(list(map(len, pools)))
  for cell in np.ndindex(table.shape):
    profile = [pool[i] for pool, i in zip(pools, cell)]
    table[cell] = helpers.score(solver._game, profile)[player]
  return table


def tabular_start():
  start = [policy_lib.TabularPolicy(KUHN) for _ in range(2)]
  return start, make(initial_policies=start)


def test_a_restored_table_stays_and_new_entries_use_the_loaded_weights():
  start, solver = tabular_start()
  start[0].action_probability_array[:] = [1, 0]
  solver._meta_games = [np.array([[-0.5]]), np.array([[0.5]])]
  solver.iteration()
  np.testing.assert_allclose(solver.get_meta_game()[0][0], [-0.5, -1])


@pytest.mark.parametrize("in_place", [False, True])
def test_only_entries_that_the_user_did_not_set_follow_a_change(in_place):
  start, solver = tabular_start()
  solver.iteration()
  if in_place:
    start[0].action_probability_array[:] = [1, 0]
  else:
    solver._policies[0][0] = helpers.Pick(KUHN, 0)
  solver._meta_games[0][0, 1] = 7
  solver.iteration()
  expected = true_table(solver)
  expected[0, 1] = 7
  np.testing.assert_allclose(solver.get_meta_game()[0], expected, atol=1e-12)


class Counting(psro_v2.PSROSolver):
  played = 0

  def sample_episodes(self, policies, num_episodes):
    self.played += 1
    return super().sample_episodes(policies, num_episodes)


@pytest.mark.parametrize(
  "form", [list, np.array, lambda t: np.array(t).tolist()]
)
def test_a_restored_solver_plays_the_new_entries_alone(form):
  old, new = make(Counting, iterations=5, seed=0), make(Counting, seed=0)
  new._policies = [list(members) for members in old.get_policies()]
  new._meta_games = form(old.get_meta_game())
  new.update_meta_strategies()
  new.played = 0
  new.iteration()
  assert new.played == 13
  np.testing.assert_array_equal(
    np.array(new.get_meta_game())[:, :6, :6], old.get_meta_game()
  )


def test_entries_set_to_nan_are_played_again():
  solver = make(Counting, iterations=2)
  solver._meta_games[0][1, 2], solver.played = np.nan, 0
  solver.iteration()
  assert solver.played == 8 and np.isfinite(solver.get_meta_game()).all()


@pytest.mark.parametrize("symmetric", [False, True])
def test_policies_restored_without_their_table_get_a_new_one(symmetric):
  options = {"game": RPS if symmetric else KUHN, "symmetric_game": symmetric}
  old, new = make(iterations=3, **options), make(**options)
  new._policies = pickle.loads(pickle.dumps(old.get_policies()))
  new._new_policies = [[], []]
  new.update_empirical_gamestate()
  np.testing.assert_allclose(new.get_meta_game(), old.get_meta_game())
  new._meta_games = [np.zeros((2, 2))] * 2
  with pytest.warns(UserWarning, match="computed anew"):
    new.update_empirical_gamestate()
  np.testing.assert_allclose(new.get_meta_game(), old.get_meta_game())


def test_a_pruned_population():
  solver = make(iterations=3)
  solver._policies = [members[1:] for members in solver._policies]
  solver._meta_games = [table[1:, 1:] for table in solver._meta_games]
  solver.update_meta_strategies()
  solver.iteration()
  np.testing.assert_allclose(
    solver.get_meta_game()[0], true_table(solver), atol=1e-12
  )


def test_attributes_set_later_are_read():
  solver = make(exact_payoffs=False)
  solver._sims_per_entry = 3
  solver.sample_episodes = lambda _, count: np.array([count, -count])
  solver.iteration()
  assert solver.get_meta_game()[0][1].tolist() == [3, 3]


def test_a_shared_policy_stays_the_users_object():
  start = policy_lib.TabularPolicy(RPS)
  solver = make(game=RPS, symmetric_game=True, initial_policies=[start])
  start.action_probability_array[:] = [1, 0, 0]
  solver.iteration()
  assert solver.get_policies()[1][0] is start
  assert solver.get_meta_game()[0].tolist() == [[0, -1], [1, 0]]


RECTIFIED = {
  "rectifier": "rectified",
  "training_strategy_selector": "rectified",
  "meta_strategy_method": "nash",
}


def test_rectifying_in_a_subclass_that_fills_the_table():
  class Own(psro_v2.PSROSolver):
    update_empirical_gamestate = stock.PSROSolver.update_empirical_gamestate

  solver = make(Own, iterations=2, **RECTIFIED)
  assert solver.get_meta_game()[0].shape >= (3, 3)


def test_rectifying_after_a_restore():
  old, new = make(iterations=2, **RECTIFIED), make(**RECTIFIED)
  new._policies, new._meta_games = old.get_policies(), old.get_meta_game()
  new.update_meta_strategies()
  new._non_marginalized_probabilities.shape = (-1,)  # As OpenSpiel stores it.
  old.iteration()
  new.iteration()
  np.testing.assert_allclose(new.get_meta_game(), old.get_meta_game())


def even(pools):
  return [np.full(len(pool), 1 / len(pool)) for pool in pools]


def without_joint(solver, return_joint):
  return even(solver.get_policies()), None


def reading_policies(solver, return_joint):
  marginals = even(solver._policies)
  return marginals, np.outer(*marginals).ravel()


def with_open_spiels_helper(solver, return_joint):
  marginals = even(solver.get_policies())
  return marginals, utils.get_joint_strategy_from_marginals(marginals[:1])


class StockSampler(psro_v2.PSROSolver):
  sample_episodes = abstract_meta_trainer.AbstractMetaTrainer.sample_episodes


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("cls", [psro_v2.PSROSolver, StockSampler])
@pytest.mark.parametrize(
  "method",
  ["uniform", without_joint, reading_policies, with_open_spiels_helper],
)
def test_hooks_see_what_they_see_in_open_spiel(method, cls, symmetric):
  solver = make(
    cls,
    RPS,
    iterations=2,
    meta_strategy_method=method,
    symmetric_game=symmetric,
    sample_from_marginals=True,
  )
  np.testing.assert_allclose(solver.get_meta_strategies(), [[1 / 3] * 3] * 2)
  assert len(solver._policies) == solver._num_players == 2 - symmetric
  assert solver.get_meta_game()[0][2, 1] == true_table(solver)[2, 1]


STANDS_IN_FOR = {
  "alpharank": "egt.alpharank",
  "best_response_oracle": "algorithms.psro_v2.best_response_oracle",
  "meta_strategies": "algorithms.psro_v2.meta_strategies",
  "psro_v2": "algorithms.psro_v2.psro_v2",
  "rl_oracle": "algorithms.psro_v2.rl_oracle",
}


@pytest.mark.parametrize("name", STANDS_IN_FOR)
def test_a_module_offers_every_name_of_open_spiels(name):
  ours = importlib.import_module(f"open_spiel_alphapsro.plugin.{name}")
  theirs = importlib.import_module(f"open_spiel.python.{STANDS_IN_FOR[name]}")
  assert set(dir(theirs)) <= set(dir(ours))
  for key, value in vars(theirs).items():
    if not key.startswith("__") and key not in ours.__all__:
      assert getattr(ours, key) is value, key
      assert key[0] == "_" or isinstance(value, types.ModuleType), key
  with pytest.raises(AttributeError, match="plugin"):
    _ = ours.no_such_name


def test_rl_policy_offers_every_name_of_open_spiels():
  # That module needs JAX, so its names are read from its source.
  spec = importlib.util.find_spec(
    "open_spiel.python.algorithms.psro_v2.rl_policy"
  )
  names = set(spec.loader.get_code(spec.name).co_names)
  of_jax = {"dqn", "policy_gradient", "DQN", "PolicyGradient", "__doc__"}
  names = {name for name in names - of_jax if "." not in name}
  assert {"rl_policy_factory", "PGPolicy"} < names <= set(dir(rl_policy))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kuhn_poker", "matrix_pd"])
def test_the_factory_makes_any_agent_an_oracle(name):
  env = rl_environment.Environment(name, chance_event_sampler=None)
  env.seed(0)
  cls = rl_policy.rl_policy_factory(tabular_qlearner.QLearner)
  options = {"num_actions": 2, "step_size": 0.02}
  start = [cls(env, k, **options) for k in range(2)]
  for policy in start:
    policy.freeze()
  oracle = rl_oracle.RLOracle(env, cls, options, 1500)
  solver = make(
    game=env.game, oracle=oracle, initial_policies=start, iterations=1
  )
  table = solver.get_meta_game()[0]
  np.testing.assert_allclose(table, true_table(solver), atol=1e-12)
  assert table[1, 0] > table[0, 0] + 0.1
  twin = pickle.loads(pickle.dumps(solver))
  np.testing.assert_allclose(true_table(twin), table, atol=1e-12)


def test_an_environment_of_the_users_is_played_or_named():
  class Counted(rl_environment.Environment):
    steps = 0

    def step(self, actions):
      self.steps += 1
      return super().step(actions)

  env, options = Counted(KUHN), {"hidden_layers_sizes": [4]}
  oracle = rl_oracle.RLOracle(env, rl_policy.DQNPolicy, options, 10)
  with pytest.warns(UserWarning, match="Counted.step has no effect"):
    solver = make(oracle=oracle, iterations=1)
  assert env.steps == 0
  start = [members[-1] for members in solver.get_policies()]
  make(oracle=oracle, initial_policies=start, iterations=1)
  assert env.steps >= 40


@pytest.mark.parametrize("own_class", [False, True])
def test_simulated_entries_come_from_the_tree_only_for_known_tables(
  own_class, monkeypatch
):
  game, played = pyspiel.load_game("kuhn_poker"), []
  play = episodes.play
  monkeypatch.setattr(episodes, "play", lambda *a: played.append(1) or play(*a))
  first = helpers.Pick(game, 1) if own_class else policy_lib.TabularPolicy(game)
  solver = psro_v2.PSROSolver(
    game, None, 2000, [first] * 2, exact_payoffs=False, seed=0
  )
  assert bool(played) == own_class
  miss = solver.get_meta_game()[0].item() - helpers.score(game, [first] * 2)[0]
  assert 0 < abs(miss) < 0.15


def test_simulation_takes_a_table_with_holes_where_play_never_gets():
  game = pyspiel.load_game("kuhn_poker")
  bets = policy_lib.TabularPolicy(game)
  for string, row in bets.state_lookup.items():
    bets.action_probability_array[row] = np.nan if "p" in string else (0, 1)
  solver = psro_v2.PSROSolver(game, None, 9, [bets] * 2, exact_payoffs=False)
  assert abs(solver.get_meta_game()[0].item()) <= 2
