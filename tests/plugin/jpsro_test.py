"""The drop-in for JPSRO, and the new meta-solvers in `psro_v2`."""

import copy
import inspect
import logging
import pickle

import numpy as np
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import jpsro as stock
from open_spiel.python.algorithms.psro_v2 import psro_v2 as stock_psro
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.games.trees import tree
from open_spiel_alphapsro.plugin import best_response_oracle
from open_spiel_alphapsro.plugin import jpsro
from open_spiel_alphapsro.plugin import meta_strategies
from open_spiel_alphapsro.plugin import psro_v2
from tests import helpers

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
KUHN = pyspiel.load_game("kuhn_poker")
NAMES = list(inspect.signature(stock.callback_).parameters)


def calls(module, game=KUHN, **options):
  """Returns what the callback was given in each iteration."""
  seen = []

  def callback(*values):
    given = dict(zip(NAMES, values, strict=True))
    given["per_player_policies"] = [
      [policy.action_probability_array for policy in members]
      for members in given["per_player_policies"]
    ]
    given["joint_policies"] = {
      profile: policy.policy_table()
      for profile, policy in given["joint_policies"].items()
    }
    kwargs = given.pop("kwargs")
    seen.append(copy.deepcopy(given) | {"kwargs": kwargs})
    return len(seen)

  assert module.run_loop(game, "name", callback=callback, **options) is None
  return seen


def assert_alike(ours, theirs, tolerance):
  if isinstance(theirs, dict):
    assert type(ours) is dict and ours.keys() == theirs.keys()
    for key in theirs:
      assert_alike(ours[key], theirs[key], tolerance)
  elif isinstance(theirs, list | tuple):
    assert type(ours) is type(theirs)
    for a, b in zip(ours, theirs, strict=True):
      assert_alike(a, b, tolerance)
  elif isinstance(theirs, np.ndarray | float):
    assert np.shape(ours) == np.shape(theirs)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance)
  else:
    assert ours == theirs


def test_the_arguments_are_open_spiels():
  def defaults(function):
    parameters = inspect.signature(function).parameters
    return [(name, each.default) for name, each in parameters.items()]

  assert defaults(jpsro.run_loop) == defaults(stock.run_loop)
  assert set(stock.FLAG_TO_FUNC) <= set(jpsro.FLAG_TO_FUNC)
  assert jpsro.META_SOLVERS is stock.META_SOLVERS


# With a tolerance, responses mix over ties, which rounding otherwise decides.
@pytest.mark.parametrize(
  "name, options",
  [
    ("kuhn_poker", {}),
    ("kuhn_poker(players=3)", {"update_players_strategy": "cycle"}),
    ("kuhn_poker", {"update_players_strategy": "random", "seed": 3}),
    (
      "kuhn_poker",
      {"policy_init": "random_deterministic", "ignore_repeats": True},
    ),
    ("trade_comm(num_items=2)", {"policy_init": "random_deterministic"}),
    *(
      ("kuhn_poker", {"target_equilibrium": "ce", "br_selection": selection})
      for selection in stock.BR_SELECTIONS
    ),
  ],
)
def test_callbacks_get_open_spiels_values(name, options):
  options = options | {"train_meta_solver": "rd", "eval_meta_solver": "uni"}
  options |= {"iterations": 3, "action_value_tolerance": 1e-6}
  game = pyspiel.load_game(name)
  assert_alike(
    calls(jpsro, game, **options), calls(stock, game, **options), 1e-9
  )


@pytest.mark.parametrize("kind", ["cce", "ce"])
def test_with_our_solvers_too(kind):
  options = {"train_meta_solver": f"mg{kind}", "eval_meta_solver": f"mg{kind}"}
  options |= {"iterations": 3, "target_equilibrium": kind}
  assert_alike(calls(jpsro, **options), calls(stock, **options), 1e-4)


@pytest.mark.parametrize("ignore", [False, True])
@pytest.mark.parametrize("name", ["mgcce", "mgce", "alpharank"])
def test_repeats_count_as_in_open_spiel(name, ignore):
  tables = np.random.default_rng(1).normal(size=(2, 4, 3))
  tables[0, 3] = tables[0, 0] - 1
  ours, theirs = (
    module.FLAG_TO_FUNC[name](
      tables, [[1, 3, 2, 1], [2, 1, 1]], ignore_repeats=ignore
    )[0]
    for module in (jpsro, stock)
  )
  assert helpers.l1(ours, theirs) < 1e-3


def test_the_defaults_close_the_gap_that_open_spiel_measures():
  game = pyspiel.load_game("sheriff(max_bribe=1,max_items=1,num_rounds=2)")
  kept = []
  jpsro.run_loop(
    game, "", iterations=15, callback=lambda *state: kept.append(state)
  )
  state = dict(zip(NAMES, kept[-1]))
  joint = state["eval_meta_dists"][-1]
  device = [(joint[k], policy) for k, policy in state["joint_policies"].items()]
  assert pyspiel.cce_dist(game, [p for p in device if p[0]]).dist_value < 1e-6
  assert sum(state["eval_meta_values"][-1]) > sum(
    state["train_meta_values"][-1]
  )
  members = state["per_player_policies"][0]
  assert all(type(policy) is policy_lib.TabularPolicy for policy in members)


@pytest.mark.parametrize("first", [stock, jpsro])
def test_it_resumes_a_checkpoint_of_either_loop(first):
  options = {"train_meta_solver": "uni", "eval_meta_solver": "uni"}
  options |= {"action_value_tolerance": 1e-6, "br_selection": "all"}
  kept = []
  first.run_loop(
    KUHN, "", iterations=1, callback=lambda *s: kept.append(s), **options
  )
  resumed = calls(
    jpsro,
    iterations=3,
    initialize_callback=lambda *_: (*kept[-1][:12], "it"),
    **options,
  )
  assert [call["checkpoint"] for call in resumed] == ["it", 1]
  whole = calls(stock, iterations=3, **options)[-1] | {"checkpoint": 1}
  assert_alike(resumed[-1], whole, 1e-9)


@pytest.mark.parametrize("module", [stock, jpsro])
def test_a_users_solver_is_found_in_either_table(module, monkeypatch):
  def newest(meta_game, repeats, ignore_repeats):
    return np.eye(meta_game[0].size)[-1].reshape(meta_game[0].shape), {}

  monkeypatch.setitem(module.FLAG_TO_FUNC, "newest", newest)
  last = calls(jpsro, iterations=1, train_meta_solver="newest")[-1]
  assert last["train_meta_dists"][-1][-1, -1] == 1


def test_the_log_is_open_spiels(caplog):
  logs = []
  for module in stock, jpsro:
    caplog.clear()
    with caplog.at_level(logging.INFO, "absl"):
      module.run_loop(
        KUHN, "", 0, 0, train_meta_solver="uni", eval_meta_solver="uni"
      )
    logs.append(caplog.messages)
  assert logs[0] == logs[1] != []


@pytest.mark.slow
def test_a_game_whose_strings_forget_is_played_as_open_spiel_plays_it():
  name = "goofspiel(num_cards=4,points_order=descending)"
  game = pyspiel.load_game_as_turn_based(name)
  options = {"train_meta_solver": "rd", "eval_meta_solver": "uni"}
  options |= {"iterations": 2, "action_value_tolerance": 1e-6}
  assert_alike(
    calls(jpsro, game, **options), calls(stock, game, **options), 1e-9
  )


def test_a_game_without_a_sequence_form_runs_in_open_spiels_loop(monkeypatch):
  monkeypatch.setattr(tree, "MAX_HISTORIES", 10)
  with pytest.warns(UserWarning, match="OpenSpiel's own JPSRO"):
    assert len(calls(jpsro, pyspiel.load_game("kuhn_poker"), iterations=1)) == 2


@pytest.mark.parametrize(
  "name", ["br_selection", "train_meta_solver", "target_equilibrium"]
)
def test_an_unknown_choice_is_named(name):
  with pytest.raises(ValueError, match=f"Unknown {name}"):
    jpsro.run_loop(KUHN, "", **{name: "best"})


NEW = "qre", "least_exploitable", "mgcce", "mwcce", "mgce", "mwce"


@pytest.mark.parametrize("method", NEW)
@pytest.mark.parametrize("shared", [False, True])
def test_the_plugins_solver_trains_as_run_psro_does(method, shared):
  game = pyspiel.load_game("blotto(coins=5,fields=3)") if shared else KUHN
  solver = psro_v2.PSROSolver(
    game,
    best_response_oracle.BestResponseOracle(),
    1,
    meta_strategy_method=method,
    symmetric_game=shared,
  )
  for _ in range(5):
    solver.iteration()
    solver = pickle.loads(pickle.dumps(solver))
  result = ap.run_psro(game, method, "br", iterations=5, symmetric=shared)
  assert helpers.l1(solver.get_meta_game()[0], result.meta_game[0]) < 1e-9
  ours = result.meta_strategy.marginals[0]
  assert helpers.l1(solver.get_meta_strategies()[0], ours) < 1e-7


@pytest.mark.parametrize("method", NEW)
def test_open_spiels_solver_takes_them_by_name(method):
  ap.register()
  solver = stock_psro.PSROSolver(
    KUHN,
    best_response_oracle.BestResponseOracle(),
    20,
    training_strategy_selector="probabilistic",
    meta_strategy_method=method,
  )
  for _ in range(3):
    solver.iteration()
  mixes = meta_strategies.least_exploitable_strategy(solver)
  best = ap.run_psro(KUHN, "least_exploitable", "br", solver.get_policies(), 0)
  assert helpers.l1(mixes[0], best.meta_strategy.marginals[0]) < 1e-9
  assert [len(mix) for mix in solver.get_meta_strategies()] == [4, 4]
