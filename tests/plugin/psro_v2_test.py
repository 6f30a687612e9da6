import inspect
import logging
import pickle
import subprocess
import sys

import numpy as np
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import expected_game_score
from open_spiel.python.algorithms.psro_v2 import (
  best_response_oracle as stock_oracle,
)
from open_spiel.python.algorithms.psro_v2 import (
  meta_strategies as stock_methods,
)
from open_spiel.python.algorithms.psro_v2 import optimization_oracle
from open_spiel.python.algorithms.psro_v2 import psro_v2 as stock
from open_spiel.python.algorithms.psro_v2 import strategy_selectors
from open_spiel.python.algorithms.psro_v2 import utils as stock_utils
from open_spiel.python.egt import alpharank as stock_alpharank
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.plugin import alpharank
from open_spiel_alphapsro.plugin import best_response_oracle
from open_spiel_alphapsro.plugin import meta_strategies
from open_spiel_alphapsro.plugin import pbr_oracle
from open_spiel_alphapsro.plugin import psro_v2
from tests import helpers

KUHN = pyspiel.load_game("kuhn_poker")
KUHN3 = pyspiel.load_game("kuhn_poker(players=3)")
RPS = pyspiel.load_game("matrix_rps")
BOTH = pytest.mark.parametrize(
  "module", [stock, psro_v2], ids=["stock", "ours"]
)


@pytest.fixture(autouse=True)
def seed_the_stock_selectors():
  np.random.seed(0)  # noqa: NPY002
  ap.register()


def train(game, oracle=None, module=psro_v2, iterations=3, sims=5, **options):
  if module is stock:
    options.setdefault("training_strategy_selector", "probabilistic")
    options.setdefault("meta_strategy_method", "sparse_alpharank")
  oracle = oracle or best_response_oracle.BestResponseOracle()
  solver = module.PSROSolver(game, oracle, sims, **options)
  for _ in range(iterations):
    solver.iteration()
  return solver


def sizes(solver):
  return [len(members) for members in solver.get_policies()]


class SamplingOracle(optimization_oracle.AbstractOracle):
  """Draws opponents as a learner does, and answers with a random policy."""

  def __call__(self, game, training_parameters, strategy_sampler, **_):
    for requests in training_parameters:
      for parameters in requests:
        drawn = strategy_sampler(
          parameters["total_policies"],
          parameters["probabilities_of_playing_policies"],
        )
        assert len(drawn) == game.num_players()
    return [
      [policy_lib.UniformRandomPolicy(game) for _ in requests]
      for requests in training_parameters
    ]


def described(function):
  return [
    (p.name, p.kind, p.default)
    for p in inspect.signature(function).parameters.values()
  ]


def test_signatures_equal_open_spiels():
  functions = dict(inspect.getmembers(stock_alpharank, inspect.isfunction))
  pairs = [
    (getattr(alpharank, n), f) for n, f in functions.items() if n[0] != "_"
  ]
  assert len(pairs) == 6
  for ours, theirs in [
    (psro_v2.PSROSolver, stock.PSROSolver),
    (best_response_oracle.BestResponseOracle, stock_oracle.BestResponseOracle),
  ]:
    assert issubclass(ours, theirs)
    pairs += [
      (getattr(ours, n), f)
      for n, f in inspect.getmembers(theirs, inspect.isfunction)
    ]
  pairs.append(
    (pbr_oracle.PBROracle.__call__, stock_oracle.BestResponseOracle.__call__)
  )
  pairs.append(
    (meta_strategies.alpharank_strategy, stock_utils.alpharank_strategy)
  )
  for name, method in stock_methods.META_STRATEGY_METHODS.items():
    pairs.append((meta_strategies.META_STRATEGY_METHODS[name], method))
  for ours, theirs in pairs:
    assert described(ours) == described(theirs), theirs


def test_our_constructor_sets_all_that_the_stock_one_does():
  assert set(vars(train(KUHN, module=stock, iterations=0))) <= set(
    vars(train(KUHN))
  )


def test_register_only_adds():
  before = dict(stock_methods.META_STRATEGY_METHODS)
  ap.register()
  assert before == stock_methods.META_STRATEGY_METHODS
  assert before["nash"] is stock_methods.nash_strategy
  assert before["sparse_alpharank"] is meta_strategies.alpharank_strategy


@pytest.mark.slow
def test_imports_stay_light():
  code = """
import sys, open_spiel_alphapsro
assert not {"tensorflow", "matplotlib", "cvxpy", "dask"} & set(sys.modules)
from open_spiel_alphapsro.plugin import alpharank, pbr_oracle, psro_v2
assert not {"tensorflow", "jax"} & set(sys.modules)
"""
  subprocess.run([sys.executable, "-c", code], check=True)


def test_the_defaults_run_silently_and_match_run_psro(capfd, caplog):
  with caplog.at_level(logging.INFO, "absl"):
    solver = train(KUHN3, iterations=5)
  assert "exact payoffs" in caplog.text
  assert capfd.readouterr().out == ""
  result = ap.run_psro(KUHN3, oracle="br", iterations=5)
  np.testing.assert_allclose(
    solver.get_meta_game(), result.meta_game, atol=1e-12
  )
  joint = solver.get_and_update_non_marginalized_meta_strategies()
  assert helpers.l1(joint, result.meta_strategy.pi) < 1e-9
  assert (
    len(solver.get_joint_policies_from_id_list(solver.get_joint_policy_ids()))
    == 6**3
  )
  adapted = ap.run_psro(
    KUHN3, oracle=best_response_oracle.BestResponseOracle(), iterations=5
  )
  np.testing.assert_allclose(adapted.meta_game, result.meta_game, atol=1e-12)


@BOTH
@pytest.mark.parametrize(
  "name", list(meta_strategies.META_STRATEGY_METHODS)[6:]
)
def test_a_sampler_gets_one_policy_a_player(module, name):
  options = {"prd_iterations": 99, "sprd_iterations": 99}
  solver = train(
    KUHN, SamplingOracle(), module, meta_strategy_method=name, **options
  )
  assert solver.get_policies_and_strategies()[2].shape == (4, 4)


@pytest.mark.parametrize(
  "method",
  [
    "rectified_nash",
    "rectified_prd",
    "uniform_biased",
    stock_methods.nash_strategy,
    stock_utils.alpharank_strategy,
  ],
)
def test_other_meta_strategy_methods(method):
  if method is stock_methods.nash_strategy:
    pytest.importorskip("ecos")
  assert (
    min(
      sizes(
        train(KUHN, SamplingOracle(), iterations=2, meta_strategy_method=method)
      )
    )
    >= 3
  )


@pytest.mark.parametrize(
  "name, options",
  [
    ("prd", {"prd_iterations": 300, "prd_dt": 0.1}),
    ("rm", {"gamma": 0.01}),
    ("uniform_biased", {}),
  ],
)
def test_methods_take_open_spiels_options(name, options):
  solver = train(KUHN3, meta_strategy_method=name, **options)
  solver.get_kwargs()["iterations"] = 50
  solver.update_meta_strategies()
  expected = stock_methods.META_STRATEGY_METHODS[name](solver)
  np.testing.assert_allclose(solver.get_meta_strategies(), expected, atol=1e-9)


def test_alpharank_options():
  solver = train(KUHN, alpharank_alpha=3.0, alpharank_m=5)
  expected = ap.rank(solver.get_meta_game(), alpha=3.0, m=5).marginals
  np.testing.assert_allclose(solver.get_meta_strategies(), expected, atol=1e-9)


@BOTH
@pytest.mark.parametrize("marginal", [False, True])
@pytest.mark.parametrize("rectifier", ["", "rectified"])
@pytest.mark.parametrize(
  "selector", strategy_selectors.TRAINING_STRATEGY_SELECTORS
)
def test_every_selector_and_rectifier(module, selector, rectifier, marginal):
  options = {
    "training_strategy_selector": selector,
    "rectifier": rectifier,
    "sample_from_marginals": marginal,
    "number_policies_selected": 2,
    "iterations": 2,
  }
  if module is stock and selector.endswith("non_marginalized"):
    with pytest.raises(TypeError):  # The stock solver cannot call these.
      train(KUHN3, module=module, **options)
  else:
    assert all(
      3 <= size <= 4 for size in sizes(train(KUHN3, module=module, **options))
    )


def test_users_own_callables():
  seen = []

  def newest(solver, count):
    pools = solver.get_policies()
    return [members[-1:] for members in pools], [
      [len(members) - 1] for members in pools
    ]

  def rectifier(solver, player, index):
    seen.append((player, index))
    return np.ones(solver.meta_games[0].shape, bool)

  train(
    KUHN, training_strategy_selector=newest, rectifier=rectifier, iterations=2
  )
  assert seen == [(0, 0), (1, 0), (0, 1), (1, 1)]


@BOTH
@pytest.mark.parametrize("game", [RPS, pyspiel.convert_to_turn_based(RPS)])
def test_symmetric_mode(module, game):
  solver = train(game, module=module, symmetric_game=True, iterations=4)
  assert sizes(solver) == [5, 5]
  assert solver.get_policies_and_strategies()[2].shape == (5, 5)


@pytest.mark.parametrize("marginal", [False, True])
@pytest.mark.parametrize(
  "method", ["alpharank", "nash", stock_methods.uniform_strategy]
)
@pytest.mark.parametrize("game", [RPS, pyspiel.convert_to_turn_based(RPS)])
def test_symmetric_mode_with_open_spiels_python_oracle(game, method, marginal):
  oracle = stock_oracle.BestResponseOracle("py")
  solver = train(
    game,
    oracle,
    iterations=4,
    symmetric_game=True,
    meta_strategy_method=method,
    sample_from_marginals=marginal,
  )
  first, second = solver.get_meta_game()
  np.testing.assert_array_equal(first, second.T)
  assert first.max() == 1


@BOTH
def test_kuhn_poker_is_not_symmetric(module):
  with pytest.raises(ValueError, match="not symmetric"):
    train(KUHN, module=module, symmetric_game=True)
  with pytest.raises(ValueError, match="not symmetric"):
    train(KUHN, module=module, symmetric_game=True, exact_payoffs=False)


def pure(game, action):
  return (
    policy_lib.FirstActionPolicy(game) if action == 0 else LastAction(game, [0])
  )


class LastAction(policy_lib.Policy):
  def action_probabilities(self, state, player_id=None):
    player = state.current_player() if player_id is None else player_id
    return {state.legal_actions(player)[-1]: 1.0}


@pytest.mark.parametrize("flat", [False, True])
def test_the_correlation_case(flat):
  table = np.zeros((2, 2, 2))
  table[0] = [[1, -2], [-2, 1]]
  game = pyspiel.convert_to_turn_based(pyspiel.create_tensor_game([table] * 3))
  members = [pure(game, 0), pure(game, 1)]
  joint = np.array([np.eye(2) / 2])
  parameters = {
    "current_player": 0,
    "total_policies": [members[:1], members, members],
    "probabilities_of_playing_policies": joint.ravel() if flat else joint,
  }
  oracle = best_response_oracle.BestResponseOracle(game=game)
  ((response,),) = oracle(game, [[parameters]], using_joint_strategies=True)
  assert response(game.new_initial_state()) == {0: 1, 1: 0}


@pytest.mark.parametrize("tolerance", [-1.0, 1e-9, 0.05])
def test_responses_are_as_good_as_open_spiels(tolerance):
  members = [policy_lib.UniformRandomPolicy(KUHN), pure(KUHN, 0)]
  parameters = {
    "total_policies": [members, members],
    "probabilities_of_playing_policies": [np.array([0.3, 0.7])] * 2,
  }
  request = [[parameters | {"current_player": k}] for k in range(2)]
  ours = best_response_oracle.BestResponseOracle(
    action_value_tolerance=tolerance
  )
  theirs = stock_oracle.BestResponseOracle("py")

  def value(player, response):
    profiles = [[response, p][:: 1 - 2 * player] for p in members]
    scores = [
      expected_game_score.policy_value(KUHN.new_initial_state(), p)
      for p in profiles
    ]
    return np.dot([0.3, 0.7], scores)[player]

  for k, ((a,), (b,)) in enumerate(
    zip(ours(KUHN, request), theirs(KUHN, request))
  ):
    assert -1e-9 < value(k, b) - value(k, a) < max(1e-9, 6 * tolerance)
    assert k == 1 or (0.5 in a.behaviors[k]) == (tolerance >= 0)


@pytest.mark.slow
def test_stock_oracles_and_policies_mix_with_ours():
  solver = train(
    KUHN3, stock_oracle.BestResponseOracle(game=KUHN3), iterations=2
  )
  solver._oracle = best_response_oracle.BestResponseOracle()
  solver.iteration()
  solver._oracle = stock_oracle.BestResponseOracle(game=KUHN3)
  solver.iteration()
  cell = (4, 3, 1)
  profile = [members[i] for members, i in zip(solver.get_policies(), cell)]
  expected = expected_game_score.policy_value(
    KUHN3.new_initial_state(), profile
  )
  np.testing.assert_allclose(
    [t[cell] for t in solver.get_meta_game()], expected, atol=1e-12
  )


@pytest.mark.parametrize("oracles", [stock_oracle, best_response_oracle])
def test_a_solver_with_the_cpp_oracle_can_be_saved(oracles):
  solver = train(KUHN, oracles.BestResponseOracle("cpp", KUHN))
  copy = pickle.loads(pickle.dumps(solver))
  np.testing.assert_array_equal(copy.get_meta_game(), solver.get_meta_game())
  copy.iteration()
  assert sizes(copy) == [5, 5]


def actions(game, solver, player):
  state = game.new_initial_state()
  for _ in range(0 if state.is_simultaneous_node() else player):
    state.apply_action(0)
  options = [member(state, player) for member in solver.get_policies()[player]]
  return [max(option, key=option.get) for option in options]


@BOTH
@pytest.mark.parametrize("turn_based", [False, True])
@pytest.mark.parametrize("marginal", [False, True])
@pytest.mark.parametrize("oracle", ["pbr", "novelty_pbr"])
@pytest.mark.parametrize("shape", [(6, 5), (4, 3, 4)])
def test_pbr_equals_that_on_tables(module, turn_based, marginal, oracle, shape):
  tables = [
    t.astype(float) for t in helpers.make_game("generic", shape, seed=3)
  ]
  game = pyspiel.create_tensor_game(tables)
  game = pyspiel.convert_to_turn_based(game) if turn_based else game
  solver = train(
    game,
    pbr_oracle.PBROracle(novelty_bound=oracle == "novelty_pbr"),
    module,
    iterations=8,
    sims=1,
    initial_policies=[policy_lib.FirstActionPolicy(game)] * len(shape),
    sample_from_marginals=marginal,
  )
  expected = ap.run_psro(
    tables, oracle=oracle, initial=[[0]] * len(shape)
  ).populations
  assert sum(map(len, expected)) > 2 * len(shape)
  assert [actions(game, solver, k) for k in range(len(shape))] == expected


def test_single_population_pbr_follows_example_3():
  order = [helpers.C, helpers.A, helpers.B, helpers.D, helpers.X]
  table = helpers.table_2()[np.ix_(order, order)]
  game = pyspiel.create_matrix_game(table, table.T)
  start = [policy_lib.FirstActionPolicy(game)]
  solver = train(
    game,
    pbr_oracle.PBROracle(),
    iterations=6,
    symmetric_game=True,
    initial_policies=start,
  )
  assert "".join("CABDX"[i] for i in actions(game, solver, 1)) == "CDABX"


@BOTH
def test_a_simultaneous_move_game(module):
  game = pyspiel.load_game("goofspiel(num_cards=3)")
  assert sizes(train(game, module=module)) == [4, 4]


@pytest.mark.parametrize("name", ["connect_four", "markov_soccer(horizon=20)"])
def test_a_game_too_large_to_walk_is_simulated(name, caplog):
  game = pyspiel.load_game(name)
  with caplog.at_level(logging.INFO, "absl"):
    runs = [
      train(game, SamplingOracle(), iterations=1, sims=30, seed=s)
      for s in (0, 0)
    ]
  assert "30 simulations per entry" in caplog.text
  np.testing.assert_array_equal(*(run.get_meta_game() for run in runs))
  with pytest.raises(ValueError, match="Cannot solve"):
    train(game, SamplingOracle(), exact_payoffs=True)


def test_simulation_on_request():
  first, other = (
    train(KUHN, iterations=0, sims=4000, exact_payoffs=False, seed=s)
    for s in (0, 1)
  )
  assert first.get_meta_game()[0] != other.get_meta_game()[0]
  assert first.get_meta_game()[0] == pytest.approx(0.125, abs=0.1)


def test_an_overridden_estimator_is_used():
  class Constant(psro_v2.PSROSolver):
    def sample_episodes(self, policies, num_episodes):
      return np.array([num_episodes, 0])

  assert Constant(KUHN, SamplingOracle(), 7).get_meta_game()[0] == 7


@pytest.mark.parametrize(
  "option", ["rectifier", "meta_strategy_method", "training_strategy_selector"]
)
def test_unknown_names_are_refused(option):
  with pytest.raises(ValueError, match=f"Unknown {option} 'typo'"):
    train(KUHN, **{option: "typo"})
