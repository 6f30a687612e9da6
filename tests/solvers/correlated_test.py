"""Correlated equilibria, against dense programs and OpenSpiel's solvers."""

import warnings

import cvxpy
import hypothesis
from hypothesis import strategies as st
import numpy as np
from open_spiel.python.algorithms import jpsro
import pyspiel
import pytest
from scipy import optimize

from algorithms import equilibria
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.solvers.correlated import dual
from open_spiel_alphapsro.solvers.correlated import equilibrium
from open_spiel_alphapsro.solvers.correlated import incentives
from open_spiel_alphapsro.solvers.correlated import interior
from open_spiel_alphapsro.solvers.correlated import normal_equations
from tests import helpers

KINDS = pytest.mark.parametrize("coarse", [True, False])


@st.composite
def degenerate(draw):
  """Draws a game with ties, clones or near-clones, and perhaps a zero sum."""
  tables = np.array(draw(helpers.games(helpers.MANY)), float)
  rng = np.random.default_rng(draw(st.integers(0, 99)))
  if draw(st.booleans()):
    tables -= tables.mean(axis=0)
  if draw(st.booleans()):
    for k, n in enumerate(tables.shape[1:]):
      tables = tables.take(rng.integers(n, size=n + 1), k + 1)
  noise = draw(st.sampled_from([0, 0, 1e-15, 1e-12, 1e-10, 1e-8, 1e-5]))
  return tables + noise * rng.normal(size=tables.shape), noise


def check(tables, coarse, pi):
  rows = equilibria.incentives(tables, coarse)
  assert pi.min() >= 0 and pi.sum() == pytest.approx(1, abs=1e-12)
  assert (rows @ pi).max() <= 1e-9 * np.abs(rows).max() + 1e-13
  return rows


def most_even(rows, *more):
  x = cvxpy.Variable(rows.shape[1], nonneg=True)
  constraints = [rows @ x <= 0, x.sum() == 1, *(each(x) for each in more)]
  problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(x)), constraints)
  with warnings.catch_warnings(action="ignore"):
    problem.solve(
      "CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12
    )
  return x.value


@pytest.mark.slow
@hypothesis.given(degenerate(), st.booleans())
def test_gini_is_greatest_on_degenerate_games(game, coarse):
  tables, noise = game
  pi = ap.correlated_equilibrium(tables, coarse).pi
  rows = check(tables, coarse, pi)
  if not noise:
    assert helpers.l1(pi, most_even(rows)) < 1e-4


@pytest.mark.slow
@hypothesis.given(degenerate(), st.booleans())
def test_welfare_is_greatest_on_degenerate_games(game, coarse):
  tables, noise = game
  pi = ap.correlated_equilibrium(tables, coarse, "welfare").pi
  rows, welfare = check(tables, coarse, pi), tables.sum(axis=0).ravel()
  if not noise:
    ones = np.ones((1, len(pi)))
    best = optimize.linprog(-welfare, rows, np.zeros(len(rows)), ones, [1])
    assert welfare @ pi == pytest.approx(
      -best.fun, abs=1e-7 * np.ptp(tables) + 1e-12
    )


@KINDS
def test_of_equal_welfare_the_most_even_is_taken(coarse):
  table = np.array([[2, 0, 0], [0, 2, 2], [0, 2, 1]])
  pi = ap.correlated_equilibrium([table, table], coarse, "welfare").pi
  assert helpers.l1(pi, (table == 2).ravel() / 4) < 1e-6


@KINDS
@pytest.mark.parametrize("shape", [(3, 4), (2, 3, 2)])
def test_it_agrees_with_the_plain_versions(shape, coarse):
  tables = np.random.default_rng(1).normal(size=(len(shape), *shape))
  pi = ap.correlated_equilibrium(tables, coarse).pi
  assert helpers.l1(pi, equilibria.max_gini(tables, coarse)) < 1e-8
  pi = ap.correlated_equilibrium(tables, coarse, "welfare").pi
  assert helpers.l1(pi, equilibria.max_welfare(tables, coarse)) < 1e-7


@pytest.mark.parametrize("name", ["mgcce", "mgce", "mwcce", "mwce"])
@pytest.mark.parametrize("shape", [(4, 5), (3, 3, 4)])
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_it_agrees_with_open_spiel(name, shape):
  if name.startswith("mw"):
    pytest.importorskip("ecos")
  tables = np.random.default_rng(2).normal(size=(len(shape), *shape))
  theirs, _ = jpsro.FLAG_TO_FUNC[name](tables, [[1] * n for n in shape])
  objective = "gini" if name.startswith("mg") else "welfare"
  ours = ap.correlated_equilibrium(tables, name.endswith("cce"), objective)
  assert helpers.l1(ours.pi, theirs.ravel()) < 1e-4


@pytest.mark.parametrize("kind", [incentives.Coarse, incentives.Conditional])
@pytest.mark.parametrize("shape", [(3, 4), (2, 1, 3), (3, 2, 4, 2)])
def test_the_products_are_those_of_the_dense_matrix(kind, shape):
  rng = np.random.default_rng(0)
  tables = list(rng.normal(size=(len(shape), *shape)))
  ours = kind(tables)
  rows = np.array([ours.charges(unit) for unit in np.eye(ours.count)])
  plain = equilibria.incentives(tables, kind is incentives.Coarse)
  weights, ids = rng.random(rows.shape[1]), np.array([4, 0, 5])
  np.testing.assert_allclose(ours.columns(ids), rows.T[ids], atol=1e-12)
  np.testing.assert_allclose(ours.under(weights), rows @ weights, atol=1e-12)
  np.testing.assert_allclose(
    *np.sort([rows @ weights, plain @ weights]), atol=1e-12
  )
  np.testing.assert_allclose(
    ours.gram(weights), rows * weights @ rows.T, atol=1e-12
  )


@KINDS
def test_the_methods_agree_on_a_meta_game_of_poker(coarse):
  game = pyspiel.load_game("kuhn_poker(players=3)")
  tables = ap.run_psro(game, "mgcce", "br", iterations=6).meta_game
  kind = incentives.Coarse if coarse else incentives.Conditional
  pi = ap.correlated_equilibrium(tables, coarse).pi
  rows, prior = check(tables, coarse, pi), np.full(343, 1 / 343)
  assert (
    helpers.l1(pi, interior.solve(kind(tables), prior, np.zeros(343))) < 1e-6
  )
  assert helpers.l1(pi, most_even(rows)) < 1e-4


@KINDS
def test_repeats_count_as_copies(coarse):
  tables = np.random.default_rng(3).normal(size=(2, 3, 3))
  repeats = [np.array([1, 3, 2]), np.array([2, 1, 1])]
  copies = tables.repeat(repeats[0], 1).repeat(repeats[1], 2)
  joint = most_even(equilibria.incentives(copies, coarse)).reshape(6, 4)
  joint = np.add.reduceat(np.add.reduceat(joint, [0, 1, 4]), [0, 2, 3], axis=1)
  assert (
    helpers.l1(equilibrium.solve(tables, repeats, coarse, False), joint) < 1e-5
  )


@KINDS
@pytest.mark.parametrize("objective", ["gini", "welfare"])
def test_plain_cases_are_exact(coarse, objective):
  def solve(tables):
    return ap.correlated_equilibrium(tables, coarse, objective)

  assert helpers.l1(solve(np.full((2, 2, 3), 7)).pi, np.full(6, 1 / 6)) < 1e-12
  assert solve(np.ones((3, 1, 1, 1))).pi.tolist() == [1]
  dilemma = ap.paper_game("prisoners_dilemma").payoff_tables
  assert solve(dilemma).pi.tolist() == [1, 0, 0, 0]
  single = solve([np.array([[0, 7], [2, 6]])])
  assert helpers.l1(*single.marginals) < 1e-9 and single.pi.shape == (4,)


@KINDS
def test_each_player_may_have_a_unit_of_its_own(coarse):
  tables = np.random.default_rng(4).normal(size=(3, 3, 4, 3))
  scaled = [1e9 * tables[0], 1e-9 * tables[1], tables[2] + 1000]
  before, after = (
    ap.correlated_equilibrium(t, coarse) for t in (tables, scaled)
  )
  assert helpers.l1(before.pi, after.pi) < 1e-8


def test_an_answer_that_fails_the_check_is_not_returned(monkeypatch):
  monkeypatch.setattr(dual, "by_newton", lambda game, prior: prior)
  monkeypatch.setattr(interior, "solve", lambda game, prior, *_: prior)
  with pytest.raises(ap.ConvergenceError, match="No correlated equilibrium"):
    ap.correlated_equilibrium(ap.paper_game("prisoners_dilemma").payoff_tables)


@pytest.mark.parametrize(
  "options, message",
  [
    ({"objective": "entropy"}, "Unknown objective"),
    ({"coarse": "welfare"}, "coarse must be"),
    ({"tie_tolerance": -1}, "tie_tolerance must be"),
    ({"coarse": False, "objective": "welfare"}, "12,800 constraints"),
  ],
)
def test_refusals_name_the_cause(options, message):
  tables = np.random.default_rng(0).normal(size=(2, 80, 80))
  with pytest.raises(ValueError, match=message):
    ap.correlated_equilibrium(tables, **options)


@pytest.mark.parametrize("seed", range(4))
def test_a_zero_sum_ce_is_the_most_even_of_many(seed):
  rng = np.random.default_rng(seed)
  # A low rank leaves each player many maximin strategies.
  table = rng.integers(-2, 3, (7, 2)) @ rng.integers(-2, 3, (2, 6))
  table = table[[0, *range(7)]]
  tables = [table + rng.normal(size=6), rng.normal(size=(8, 1)) - 3 * table]
  joint = ap.correlated_equilibrium(tables, False).pi.reshape(8, 6)
  rows = check(tables, False, joint.ravel())
  assert helpers.l1(joint.ravel(), most_even(rows)) < 1e-4
  assert np.linalg.matrix_rank(joint, 1e-12) == 1


def test_a_nearly_zero_sum_ce_is_no_product():
  tables = np.array([[[0, 1], [1, 0]], [[1, 0], [0, 1]]], float)
  tables = np.kron(tables, np.ones((2, 2)))
  tables += 1e-3 * np.random.default_rng(0).normal(size=tables.shape)
  pi = ap.correlated_equilibrium(tables, False).pi
  assert helpers.l1(pi, most_even(check(tables, False, pi))) < 1e-4


def test_a_zero_sum_ce_has_no_limit_on_its_constraints():
  table = np.random.default_rng(0).normal(size=(90, 90))
  pi = ap.correlated_equilibrium([table, -table], False, "welfare").pi
  assert helpers.l1(pi, ap.nash([table, -table]).pi) < 1e-7


@pytest.mark.parametrize("slack", [0, interior.SLACK])
def test_a_working_set_finds_what_all_constraints_give(slack):
  scores = np.random.default_rng(0).random((14, 6)) + np.arange(6) / 5
  lead = scores[:, :, None] - scores[:, None]
  tables, prior = [abs(lead), lead, -lead], np.full(504, 1 / 504)
  pi = interior.solve(incentives.Conditional(tables), prior, 0 * prior, slack)
  assert helpers.l1(pi, most_even(check(tables, False, pi))) < 1e-5


@pytest.mark.parametrize("shape", [(5, 3), (2, 4, 3), (2, 2, 3, 4)])
@pytest.mark.parametrize(
  "factor", [normal_equations.by_cholesky, normal_equations.by_qr]
)
def test_the_factors_solve_the_dense_system(factor, shape):
  rng = np.random.default_rng(0)
  ours = incentives.Conditional(list(rng.normal(size=(len(shape), *shape))))
  rows = np.flatnonzero(rng.random(ours.count) < 0.6)
  matrix = np.array([ours.charges(unit) for unit in np.eye(ours.count)[rows]])
  weights = rng.random(matrix.shape[1])
  extra, vector = rng.random((2, len(rows)))
  system = np.cov(matrix, aweights=weights, ddof=0) * weights.sum()
  np.testing.assert_allclose(
    factor(ours, rows, weights, extra)(vector),
    np.linalg.solve(system + np.diag(extra), vector),
    rtol=1e-9,
  )


def test_welfare_is_greatest_where_even_play_violates_nothing():
  table = np.eye(16)
  pi = ap.correlated_equilibrium([table, table], False, "welfare").pi
  assert helpers.l1(pi, table.ravel() / 16) < 1e-8


@KINDS
@pytest.mark.parametrize("size", [1e6, 1e9, 1e12])
@pytest.mark.parametrize("transfer", [0, 1])
def test_a_forfeit_hides_no_gain(transfer, size, coarse):
  tables = np.random.default_rng(1).normal(size=(2, 5, 5))
  tables[:, 0, 0] = -size, transfer * size
  pi = ap.correlated_equilibrium(tables, coarse).pi
  assert (equilibria.incentives(tables, coarse) @ pi).max() < 1e-8
