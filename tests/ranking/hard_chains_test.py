"""Large games whose answers are known, though a residual could not show it."""

import math

import numpy as np
import pytest

from algorithms import alpharank as plain
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.ranking.graph import potentials
from open_spiel_alphapsro.ranking.markov import aggregation
from open_spiel_alphapsro.ranking.markov import budgets
from open_spiel_alphapsro.ranking.markov import chains
from open_spiel_alphapsro.ranking.markov import elimination
from open_spiel_alphapsro.ranking.markov import iteration
from tests import helpers
from tests.helpers import l1


def boltzmann(payoffs, alpha, m=50):
  losses = (payoffs.max() - payoffs).ravel()
  weights = np.exp(-(m - 1) * min(alpha, 1e100) * losses)
  return weights / weights.sum()


@pytest.fixture(autouse=True)
def no_closed_form(monkeypatch):
  """Keeps potential games as a check on the general methods."""
  monkeypatch.setattr(potentials, "stationary", lambda *_: None)


@pytest.mark.parametrize("alpha", [0, 0.003, 0.2, 1e6, 1e300, math.inf])
def test_common_interest_at_ten_thousand_profiles(alpha):
  payoffs = np.random.default_rng(0).normal(size=(10,) * 4)
  ranking = ap.rank([payoffs] * 4, alpha=alpha)
  assert len(ranking.sinks) > 200
  assert l1(ranking.pi, boltzmann(payoffs, alpha)) < 1e-9


@pytest.mark.parametrize("shape", [(3, 3, 3), (6, 6, 6)])
@pytest.mark.parametrize("alpha", [1e3, 1e11, 1e20, math.inf])
def test_equal_optima_stay_equal_at_any_intensity(shape, alpha):
  payoffs = np.random.default_rng(0).random(shape)
  payoffs[0, 0, 0] = payoffs[2, 2, 2] = 1.1
  pi = ap.rank([payoffs] * 3, alpha=alpha).pi
  assert l1(pi, boltzmann(payoffs, alpha)) < 1e-9


@pytest.mark.parametrize("m", [1, 2, 10**6])
def test_any_population_size(m):
  payoffs = np.random.default_rng(0).normal(size=(7, 7, 7))
  pi = ap.rank([payoffs] * 3, alpha=3 / m, m=m).pi
  assert l1(pi, boltzmann(payoffs, 3 / m, m)) < 1e-9


def test_a_deep_well_outside_the_last_closed_set_keeps_its_mass():
  for seed in range(20):
    payoffs = np.random.default_rng(seed).normal(size=(5,) * 4)
    pi = ap.rank([payoffs] * 4, alpha=math.inf).pi
    assert pi[payoffs.argmax()] == 1


@pytest.mark.slow
@pytest.mark.parametrize(
  "model",
  [
    {},
    {"epsilon": 1e-3},
    {"epsilon": 1e-12},
    {"alpha": 0.5},
    {"alpha": math.inf},
  ],
  ids=str,
)
@pytest.mark.parametrize("kind", ["wells", "plateaus"])
def test_several_large_sinks(kind, model):
  hard = helpers.make_game(kind, (4, 4, 4), seed=2)
  wins = np.random.default_rng(0).integers(-99, 99, (14, 14))
  cyclic = [wins, -wins]
  ranking = ap.rank(helpers.side_by_side(hard, cyclic), **model)
  assert len(ranking.sinks) > 2
  assert min(map(len, ranking.sinks)) > 150
  expected = np.outer(
    helpers.precise_rank(hard, **model), ap.rank(cyclic, **model).pi
  )
  assert l1(ranking.pi, expected.ravel()) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
  "model", [{}, {"epsilon": 0.01}, {"alpha": 5.0}], ids=str
)
def test_half_a_million_profiles_on_both_cores(model):
  rng = np.random.default_rng(0)
  first, second = (rng.integers(-50, 50, (n, n)) for n in (25, 30))
  parts = [first, -first], [second, -second]
  pi = ap.rank(helpers.side_by_side(*parts), **model).pi
  assert (
    l1(pi, np.outer(*(ap.rank(p, **model).pi for p in parts)).ravel()) < 1e-9
  )


@pytest.mark.slow
def test_a_long_cycle_with_one_narrow_passage():
  # The row player matches, and the column player stays one ahead.
  size = 30
  distance = np.subtract.outer(np.arange(size), np.arange(size))
  tables = [-np.abs(distance + 0.1), -np.abs(distance + 1.1)]
  tables[1][-1, 0] = 1
  for epsilon in (0, 1e-3):
    expected = plain.alpharank(tables, epsilon or 1e-20)
    assert l1(ap.rank(tables, epsilon=epsilon).pi, expected) < 1e-9


def two_wells(size, rates):
  """A birth-death chain that drifts to both ends, and its distribution."""
  matrix = np.zeros((size, size))
  up = np.where(np.arange(size - 1) < size // 2, *rates)
  matrix[np.arange(size - 1), np.arange(1, size)] = up
  matrix[np.arange(1, size), np.arange(size - 1)] = 1
  return chains.DenseChain(matrix), plain.stationary(matrix)


@pytest.mark.slow
@pytest.mark.parametrize("drift", [1.0, 1.05, 1.1, 1.15, 1.2, 1.3, 2.0])
def test_a_hidden_slow_mode_is_never_passed_off_as_converged(drift):
  chain, expected = two_wells(200, (1 / drift, drift))
  mass, _ = iteration.solve(chain, budgets.Budget(1e9), entrywise=False)
  assert l1(mass, expected) < 1e-9


def test_iteration_refuses_a_chain_that_hides_its_weights():
  chain, _ = two_wells(200, (0.5, 2))
  with pytest.raises(ap.ConvergenceError):
    iteration.stationary(chain, budgets.Budget(1e9))


def test_giving_up_says_what_to_try(monkeypatch):
  monkeypatch.setattr(aggregation, "_PATIENCE", 0)
  monkeypatch.setattr(elimination, "MAX_STATES", 10)
  payoffs = np.random.default_rng(0).normal(size=(6, 6, 6))
  with pytest.raises(
    ap.ConvergenceError, match="for aggregation.*Try an exact limit"
  ):
    ap.rank([payoffs] * 3, alpha=100)


def test_scales_too_far_apart_are_refused():
  payoffs = np.array([[1e16, 0], [0.001, 0.002]])
  with pytest.raises(ap.ConvergenceError, match="small for others"):
    ap.rank([payoffs] * 2, alpha=1)
