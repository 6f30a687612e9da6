"""A second solver for the report, least exploitable mixtures, and gaps."""

import collections
import functools
import itertools
import pickle

import hypothesis
from hypothesis import strategies as st
import numpy as np
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import exploitability
import pyspiel
import pytest

from algorithms import equilibria
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.cli import main
from tests import helpers

KUHN = pyspiel.load_game("kuhn_poker")
BEST = {"evaluation_solver": "least_exploitable"}
NEW = "qre", "least_exploitable", "mgcce", "mwcce", "mgce", "mwce"


def column(result, key):
  return [entry.get(key) for entry in result.history]


def timeless(history):
  return [{k: v for k, v in e.items() if k != "seconds"} for e in history]


@pytest.mark.parametrize("sims", [None, 20])
def test_evaluating_changes_the_result_and_not_the_training(sims):
  run = functools.partial(
    ap.run_psro, KUHN, "uniform", "br", sims_per_entry=sims
  )
  plain, both = run(iterations=7), run(iterations=7, evaluate_every=3, **BEST)
  assert column(both, "nash_conv") == column(plain, "nash_conv")
  assert both.training_strategy.pi.tolist() == plain.meta_strategy.pi.tolist()
  assert plain.training_strategy is plain.meta_strategy
  values = column(both, "evaluation_nash_conv")
  assert [i for i, value in enumerate(values) if value is not None] == [
    0,
    3,
    6,
    7,
  ]
  assert values[-1] < both.history[-1]["nash_conv"]
  assert exploitability.nash_conv(KUHN, both.policy) == pytest.approx(
    values[-1]
  )


def test_a_run_that_converges_is_evaluated_at_its_end():
  table = np.random.default_rng(0).normal(size=(9, 9))
  result = ap.run_psro([table, -table], "nash", "br", evaluate_every=50, **BEST)
  assert result.converged and result.history[-1]["evaluation_nash_conv"] < 1e-9


@pytest.mark.slow
@hypothesis.given(st.integers(0, 2**32), st.booleans())
def test_it_agrees_with_the_plain_version(seed, ties):
  rng = np.random.default_rng(seed)
  table = rng.normal(size=(7, 6)).round(0 if ties else 9)
  members = [rng.choice(n, 3, replace=False).tolist() for n in table.shape]
  result = ap.run_psro([table, 4 - table], "uniform", "br", members, 0, **BEST)
  for own, ids, mix in zip(
    [table, -table.T], members, result.meta_strategy.marginals
  ):
    plain = equilibria.least_exploitable(own, ids)
    assert (mix @ own[ids]).min() == pytest.approx(
      (plain @ own[ids]).min(), abs=1e-8
    )


def test_in_a_tree_it_agrees_with_the_table_of_all_pure_replies():
  result = ap.run_psro(KUHN, "uniform", "br", iterations=3, **BEST)
  for player, members in enumerate(result.populations):
    reply, columns = policy_lib.TabularPolicy(KUHN, [1 - player]), []
    for choices in itertools.product(np.eye(2), repeat=6):
      reply.action_probability_array = np.array(choices)
      seatings = ([m, reply][:: 1 - 2 * player] for m in members)
      columns.append([helpers.score(KUHN, seats)[player] for seats in seatings])
    table = np.transpose(columns)
    best = (equilibria.least_exploitable(table, range(4)) @ table).min()
    assert (
      result.meta_strategy.marginals[player] @ table
    ).min() == pytest.approx(best)


@pytest.mark.slow
@pytest.mark.parametrize(
  "name, options, solved",
  [
    ("kuhn_poker", {}, True),
    ("kuhn_poker", {"sims_per_entry": 3}, True),
    ("blotto(coins=5,fields=3)", {"symmetric": True}, True),
    ("goofspiel(num_cards=3,imp_info=True)", {}, True),
    ("leduc_poker", {}, False),
  ],
)
def test_anytime_psro_never_gets_worse_and_does_not_stall(
  name, options, solved
):
  game = pyspiel.load_game(name)
  result = ap.run_psro(game, "least_exploitable", "br", None, 20, **options)
  values = column(result, "nash_conv")
  assert np.diff(values).max() < 1e-9
  assert values[-1] < (1e-9 if solved else values[0] / 4)


@pytest.mark.slow
@hypothesis.settings(max_examples=25)
@hypothesis.given(st.integers(0, 2**32))
def test_anytime_psro_ends_only_at_an_equilibrium(seed):
  table = np.random.default_rng(seed).integers(-2, 3, (8, 9))
  result = ap.run_psro([table, -table], "least_exploitable", "br")
  values = column(result, "nash_conv")
  assert result.converged and values[-1] < 1e-8
  assert np.diff(values).max(initial=0) < 1e-9


@pytest.mark.parametrize("role", ["meta_solver", "evaluation_solver"])
@pytest.mark.parametrize(
  "game, cause",
  [
    (pyspiel.load_game("kuhn_poker(players=3)"), "has 3 players"),
    (pyspiel.load_game("matrix_pd"), "general-sum"),
    ([np.eye(2), np.eye(2)], "sum ranges"),
    (ap.Simulator(lambda strategies, rng: (0, 0)), "can be walked"),
  ],
)
def test_elsewhere_it_is_refused_before_any_work(role, game, cause):
  with pytest.raises(ValueError, match=f"least exploitable.*{cause}"):
    ap.run_psro(game, oracle=pytest.fail, **{role: "least_exploitable"})


def test_options_without_effect_warn_and_bad_ones_raise():
  with pytest.warns(UserWarning, match="evaluate_every has no effect"):
    ap.run_psro(KUHN, iterations=0, evaluate_every=5)
  with pytest.warns(UserWarning, match="Rectifying has no effect"):
    ap.run_psro(KUHN, iterations=0, evaluation_solver="rectified_nash")
  with pytest.raises(ValueError, match="evaluate_every must be"):
    ap.run_psro(KUHN, evaluate_every=0, **BEST)
  with pytest.raises(ValueError, match="Unknown evaluation_solver 'best'"):
    ap.run_psro(KUHN, evaluation_solver="best")


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["least_exploitable", "mgcce", "alpharank"])
@pytest.mark.parametrize("shared", [False, True])
def test_a_folder_keeps_the_evaluation(solver, shared, tmp_path):
  game = pyspiel.load_game("blotto(coins=5,fields=3)")
  run = functools.partial(
    ap.run_psro,
    game,
    "qre",
    "br",
    symmetric=shared,
    evaluate_every=4,
    evaluation_solver=solver,
  )

  def stop(entry):
    if entry["iteration"] == 5:
      raise KeyboardInterrupt

  with pytest.raises(KeyboardInterrupt):
    run(iterations=7, output_dir=tmp_path, callback=stop)
  stopped, earlier = ap.load_run(tmp_path), run(iterations=4)
  mix = np.append(earlier.meta_strategy.marginals[0], 0)
  assert stopped.meta_strategy.marginals[0].tolist() == mix.tolist()
  assert len(stopped.draw(0)) == 2
  whole = run(iterations=7)
  resumed = run(iterations=7, output_dir=tmp_path, resume=True)
  for result in (
    resumed,
    ap.load_run(tmp_path),
    pickle.loads(pickle.dumps(whole)),
  ):
    assert timeless(result.history) == timeless(whole.history)
    assert result.meta_strategy.pi.tolist() == whole.meta_strategy.pi.tolist()
    assert (
      result.training_strategy.pi.tolist()
      == whole.training_strategy.pi.tolist()
    )


def test_the_command_gives_what_the_call_does(tmp_path):
  flags = (
    "--meta_strategy_method=qre --qre_temperature=0.1 --gpsro_iterations=4"
  )
  flags += " --evaluation_solver=least_exploitable --evaluate_every=3"
  assert main.main(["train", *flags.split(), f"--output_dir={tmp_path}"]) == 0
  solver = functools.partial(ap.quantal_response, temperature=0.1)
  call = ap.run_psro(KUHN, solver, "br", None, 4, evaluate_every=3, **BEST)
  loaded = ap.load_run(tmp_path)
  assert timeless(loaded.history) == timeless(call.history)
  value = exploitability.nash_conv(KUHN, loaded.policy)
  assert value == pytest.approx(call.history[-1]["evaluation_nash_conv"])


def device(game, result):
  """Returns a result's joint meta-strategy, as OpenSpiel's measures take it."""
  profiles = itertools.product(*result.populations)
  return [
    (mass, policy_lib.python_policy_to_pyspiel_policy(table))
    for mass, profile in zip(result.meta_strategy.pi, profiles)
    if mass
    for table in [helpers.Seated(game, profile).to_tabular()]
  ]


@pytest.mark.parametrize("sims", [None, 30])
@pytest.mark.parametrize("solver", ["mgcce", "mwcce", "mgce"])
@pytest.mark.parametrize(
  "name",
  ["kuhn_poker(players=3)", "sheriff(max_bribe=1,max_items=1,num_rounds=2)"],
)
def test_the_gaps_are_open_spiels(name, solver, sims):
  game = pyspiel.load_game(name)
  # OpenSpiel's CE measure takes only deterministic policies.
  first = [[helpers.Pick(game, k % 2)] for k in range(game.num_players())]
  result = ap.run_psro(game, solver, "br", first, 3, sims_per_entry=sims)
  if solver == "mgce":
    key, info = "ce_gap", pyspiel.ce_dist(game, device(game, result))
  else:
    key, info = "cce_gap", pyspiel.cce_dist(game, device(game, result))
  assert result.history[-1][key] == pytest.approx(info.dist_value, abs=1e-8)


@hypothesis.settings(max_examples=25)
@hypothesis.given(helpers.games(), st.sampled_from(NEW[2:]))
def test_on_tables_a_run_ends_at_an_equilibrium_of_the_whole_game(tables, name):
  result = ap.run_psro(tables, name, "br")
  full = [tables[0], tables[0].T] if len(tables) == 1 else tables
  joint, seats = np.zeros(full[0].shape), (result.populations * 2)[: len(full)]
  joint[np.ix_(*seats)] = result.meta_strategy.pi.reshape(list(map(len, seats)))
  rows = equilibria.incentives(full, name.endswith("cce"))
  assert result.converged and (rows @ joint.ravel()).max() < 1e-5
  assert result.history[-1][f"{name[2:]}_gap"] < 1e-5


def test_the_ce_solver_answers_each_recommendation():
  table = np.array([[0, 1], [1, 0], [3, -9], [-9, 2]])
  tables = [table, np.array([[0, 1], [1, 0], [0, 0], [0, 0]])]
  ce = functools.partial(
    ap.correlated_equilibrium, coarse=False, objective="welfare"
  )
  grown = functools.partial(
    ap.run_psro, tables, oracle="br", initial=[[0, 1], [0, 1]], iterations=1
  )
  # Only a player who has heard the recommendation gains by row 2 or row 3.
  assert grown("mwcce").populations[0] == [0, 1]
  assert grown(ce).history[0]["ce_gap"] == pytest.approx(1.5)
  assert grown(ce).populations[0] == [0, 1, 2]
  assert grown("mwce", number_policies_selected=9).populations[0] == [
    0,
    1,
    2,
    3,
  ]


def test_draws_keep_the_correlation():
  chicken = np.array([[0, 7], [2, 6]])
  for tables in [chicken], [chicken, chicken.T]:
    result = ap.run_psro(tables, "mwce", "br", [[1, 0]] * len(tables), 0)
    rng = np.random.default_rng(0)
    counts = collections.Counter(tuple(result.draw(rng)) for _ in range(2000))
    assert set(counts) == {(0, 1), (1, 0), (1, 1)}
    assert counts[1, 1] == pytest.approx(1000, abs=80)
    assert result.draw(5) == result.draw(5)


def noisy(strategies, rng):
  lead = np.sin(strategies[0] - strategies[1]) + rng.normal()
  return lead, -lead


@pytest.mark.slow
@pytest.mark.parametrize("solver", NEW[:1] + NEW[2:])
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("spending", [{"sims_per_entry": 5}, {"budget": 200}])
def test_they_train_on_a_simulator(solver, shared, spending):
  def oracle(request):
    assert all(
      t.joint.shape == request.meta_game[0].shape for t in request.targets[0]
    )
    return [[request.rng.normal()] for _ in request.populations]

  game, first = ap.Simulator(noisy, symmetric=shared), [[0.0]] * (2 - shared)
  result = ap.run_psro(
    game, solver, oracle, first, 3, evaluation_solver="uniform", **spending
  )
  assert result.meta_strategy.marginals[0].tolist() == [0.25] * 4
  assert set(result.draw(0)) <= set(itertools.chain(*result.populations))
