import hypothesis
from hypothesis import strategies as st
from matplotlib import pyplot
import numpy as np
from open_spiel.python.egt import alpharank as stock
from open_spiel.python.egt import heuristic_payoff_table
import pytest
from scipy import sparse

from open_spiel_alphapsro.plugin import alpharank
from tests import helpers
from tests.helpers import l1

SEXES = [np.diag([3.0, 2]), np.diag([2.0, 3])]
pytestmark = pytest.mark.filterwarnings("ignore:.*non-interactive")


def test_battle_of_the_sexes():
  assert l1(alpharank.compute(SEXES)[2], [0.5, 0, 0, 0.5]) < 1e-9


def test_large_payoffs_do_not_overflow():
  assert l1(alpharank.compute([helpers.table_2()])[2], np.eye(5)[4]) < 1e-9
  wins = np.random.default_rng(0).integers(-500, 500, (43, 43))
  table = wins - wins.T  # The size and scale of the RoShamBo table.
  expected = helpers.precise_rank([table], alpha=100)
  assert l1(alpharank.compute([table])[2], expected) < 1e-9


@pytest.mark.parametrize("return_alpha", [False, True])
@pytest.mark.parametrize(
  "tables, options, expected",
  [
    ([np.array([[0, -0.001], [0.001, 0]])], {}, [0, 1]),
    ([np.diag([3.0, 2])] * 2, {"warm_start_alpha": 0.25}, [1, 0, 0, 0]),
    ([table * 1e4 for table in SEXES], {}, [0.5, 0, 0, 0.5]),
  ],
)
def test_sweeps_that_fail_in_open_spiel(
  tables, options, expected, return_alpha
):
  pi = alpharank.sweep_pi_vs_alpha(tables, return_alpha=return_alpha, **options)
  if return_alpha:
    pi, alpha = pi
    assert np.allclose(alpharank.compute(tables, alpha=alpha)[2], expected)
  assert l1(pi, expected) < 1e-9


def test_a_nan_payoff_is_named():
  tables = [np.eye(2), np.array([[0, np.nan], [0, 0]])]
  with pytest.raises(ValueError, match=r"Player 1.*\(0, 1\)"):
    alpharank.sweep_pi_vs_alpha(tables, warm_start_alpha=1)
  with pytest.raises(ValueError, match=r"Player 1.*\(0, 1\)"):
    alpharank.sweep_pi_vs_epsilon(tables, warm_start_epsilon=0.1)


def test_suggest_alpha():
  assert alpharank.suggest_alpha([helpers.table_2()]) == pytest.approx(
    np.log(10) / 0.02
  )
  tables = helpers.make_game("wells", (3, 4, 2), seed=0)
  assert alpharank.suggest_alpha(tables, 0.3) == pytest.approx(
    stock.suggest_alpha(tables, 0.3)
  )
  assert alpharank.suggest_alpha([np.ones((2, 2))] * 2) == 0
  assert alpharank.suggest_alpha([np.ones((1, 1))] * 2) == 0


def assert_same(ours, theirs):
  assert len(ours) == len(theirs)
  for a, b in zip(ours, theirs):
    assert np.shape(a) == np.shape(b)
    np.testing.assert_allclose(a, b, rtol=0, atol=1e-9)


MODELS = st.sampled_from(
  [
    {"alpha": 0.001},
    {"alpha": 0.01, "m": 5, "use_local_selection_model": False},
    {"use_inf_alpha": True},
    {"use_inf_alpha": True, "inf_alpha_eps": 0.2},
  ]
)


@pytest.mark.slow
@hypothesis.given(tables=helpers.games(), model=MODELS)
def test_compute_equals_open_spiels(tables, model):
  assert_same(
    alpharank.compute(tables, **model), stock.compute(tables, **model)
  )


@hypothesis.given(model=MODELS, copies=st.sampled_from([1, 2]))
def test_heuristic_tables_equal_open_spiels(model, copies):
  table = np.random.default_rng(0).normal(size=(4, 4))
  tables = [heuristic_payoff_table.from_matrix_game(table)] * copies
  assert_same(
    alpharank.compute(tables, **model), stock.compute(tables, **model)
  )


def test_a_single_profile_equals_open_spiels():
  for tables in ([np.ones((1, 1))], [np.ones((1, 1))] * 2):
    assert_same(alpharank.compute(tables), stock.compute(tables))


@hypothesis.settings(max_examples=15)
@hypothesis.given(
  tables=helpers.games(["ties", "wells", "single"], 16),
  step=st.sampled_from([0.2, 0.6]),
)
def test_open_spiels_ties_which_need_not_be_transitive(tables, step):
  tables = [1e5 + step * table * 1.01 for table in tables]
  assert_same(
    alpharank.compute(tables, use_inf_alpha=True),
    stock.compute(tables, use_inf_alpha=True),
  )
  pi, epsilon = alpharank.sweep_pi_vs_epsilon(tables, return_epsilon=True)
  assert np.allclose(
    alpharank.compute(tables, use_inf_alpha=True, inf_alpha_eps=epsilon)[2], pi
  )


@pytest.mark.filterwarnings("ignore:overflow")  # In OpenSpiel.
def test_sweeps_agree_with_open_spiels():
  tables = helpers.make_game("generic", (3, 4), seed=1)
  assert (
    l1(alpharank.sweep_pi_vs_epsilon(tables), stock.sweep_pi_vs_epsilon(tables))
    < 1e-6
  )
  tables = [helpers.table_2(2)[:4, :4]]
  assert (
    l1(alpharank.sweep_pi_vs_alpha(tables), stock.sweep_pi_vs_alpha(tables))
    < 1e-4
  )
  with pytest.raises(RuntimeError, match="max_iters"):
    alpharank.sweep_pi_vs_epsilon(tables, return_epsilon=True, max_iters=3)


def test_rhos_turn_sparse(capsys):
  tables = helpers.make_game("generic", (17, 17, 17), seed=0)
  rhos, _, pi, size, _ = alpharank.compute(tables, alpha=1e-5, verbose=True)
  assert sparse.issparse(rhos) and rhos.shape == (size, size) == (len(pi),) * 2
  assert rhos.nnz == size * 48
  assert "Stationary distribution" in capsys.readouterr().out


@pytest.mark.parametrize("shape", [(9, 9), (70, 70)])
def test_the_report_draws_profiles_without_an_edge(shape):
  tables = helpers.make_game("generic", shape, seed=1)
  alpharank.compute_and_report_alpharank(tables, alpha=0.002)
  assert len(pyplot.gca().collections[0].get_offsets()) == 8
  pyplot.close("all")


def test_the_report_equals_open_spiels(capsys):
  tables = helpers.make_game("generic", (3, 3), seed=1)
  outputs = []
  for module in (stock, alpharank):
    module.compute_and_report_alpharank(tables, alpha=0.002)
    outputs.append(capsys.readouterr().out)
    assert pyplot.gca().texts
    pyplot.close("all")
  assert outputs[0] == outputs[1]


@pytest.mark.parametrize(
  "sweep", [alpharank.sweep_pi_vs_alpha, alpharank.sweep_pi_vs_epsilon]
)
@pytest.mark.parametrize("tables", [SEXES, [helpers.table_2()]])
def test_sweeps_plot(sweep, tables):
  pi = sweep(tables, visualize=True)
  assert len(pyplot.gca().lines) >= len(pi)
  pyplot.close("all")
