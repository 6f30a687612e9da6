"""α-Rank by classes of tied profiles."""

import functools
import inspect
import math

import numpy as np
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro import errors
from open_spiel_alphapsro.ranking import alpharank
from open_spiel_alphapsro.solvers import registry
from open_spiel_alphapsro.solvers import tied_alpharank
from tests import helpers


def few_payoffs(*shape):
  rng = np.random.default_rng(0)
  return rng.integers(0, 3, (len(shape), *shape)).astype(float)


def with_dominated_strategies():
  tables = few_payoffs(14, 15)
  tables[0, :3] -= 5
  return tables


def by_a_dense_solve(tables, **model):
  chain = ap.transition_matrix(tables, **model).toarray()
  equations = chain.T - np.eye(len(chain))
  equations[-1] = 1
  return np.linalg.solve(equations, np.eye(len(chain))[-1])


@pytest.fixture
def small_sinks(monkeypatch):
  monkeypatch.setattr(tied_alpharank, "_MIN_SINK", 2)


@pytest.mark.parametrize("model", [{}, {"alpha": math.inf, "m": 5}])
@pytest.mark.parametrize(
  "tables",
  [
    few_payoffs(12, 17),
    few_payoffs(9, 10, 11),
    few_payoffs(12, 1, 13),
    with_dominated_strategies(),
    np.zeros((2, 5, 4)),
  ],
  ids=["two", "three", "bystander", "dominated", "constant"],
)
def test_it_solves_the_chain(tables, model, small_sinks, monkeypatch):
  plain = ap.rank(tables, **model)
  monkeypatch.delattr(alpharank.Ranker, "rank")
  ranking = tied_alpharank.rank(tables, **model)
  assert helpers.l1(ranking.pi, by_a_dense_solve(tables, **model)) < 1e-9
  assert ranking.residual < 1e-10 and ranking.model == plain.model
  assert np.array_equal(ranking.sinks, plain.sinks)
  assert np.array_equal(np.flatnonzero(ranking.pi), plain.sinks[0])


@pytest.mark.parametrize(
  "tables, model",
  [
    (few_payoffs(12, 17), {"epsilon": 0.1}),
    (few_payoffs(12, 17), {"alpha": 1.0}),
    (few_payoffs(12, 12)[:1], {}),
    (np.zeros((2, 49, 1)), {}),
    ([np.kron(np.eye(2), np.ones((6, 6)))] * 2, {}),
  ],
  ids=["epsilon", "alpha", "one_population", "one_line", "two_sinks"],
)
def test_other_games_and_models_are_ranked_too(tables, model, small_sinks):
  expected = ap.rank(tables, **model).pi
  assert helpers.l1(tied_alpharank.rank(tables, **model).pi, expected) < 1e-9


def test_sweeps_that_fail_give_way_to_the_profiles(small_sinks, monkeypatch):
  def fail(*_):
    raise errors.ConvergenceError("slow")

  monkeypatch.setattr(tied_alpharank, "_sweep", fail)
  tables = few_payoffs(12, 17)
  assert np.array_equal(tied_alpharank.rank(tables).pi, ap.rank(tables).pi)


def test_it_stands_for_rank():
  ours, public = map(inspect.signature, (tied_alpharank.rank, ap.rank))
  assert ours == public
  assert registry.name_of(functools.partial(ap.rank, m=5)) == "alpharank"


@pytest.mark.slow
def test_a_long_run_is_ranked_by_classes(monkeypatch):
  game = pyspiel.load_game("leduc_poker")
  result = ap.run_psro(game, "alpharank", "br", iterations=80)
  expected = ap.rank(result.meta_game).pi
  assert helpers.l1(result.meta_strategy.pi, expected) < 1e-9
  monkeypatch.delattr(alpharank.Ranker, "rank")
  assert helpers.l1(tied_alpharank.rank(result.meta_game).pi, expected) < 1e-9
