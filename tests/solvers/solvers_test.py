import functools
import math

import hypothesis
from hypothesis import strategies as st
import numpy as np
from open_spiel.python.algorithms import projected_replicator_dynamics as prd
from open_spiel.python.algorithms import regret_matching
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.solvers import registry
from tests import helpers

RPS = np.array([[0, -1, 2], [1, 0, -1], [-2, 1, 0]])


@hypothesis.given(
  shape=st.tuples(st.integers(1, 30), st.integers(1, 30)),
  levels=st.sampled_from([2, 5, 10**6]),
  scale=st.sampled_from([1e-12, 1, 1e12]),
  seed=st.integers(0, 99),
)
def test_nash_has_zero_exploitability(shape, levels, scale, seed):
  table = np.random.default_rng(seed).integers(levels, size=shape) * scale
  row, column = ap.nash([table, 3 * scale - table]).marginals
  assert (table @ column).max() - (row @ table).min() <= 1e-9 * np.ptp(
    table
  ) + 1e-15 * table.max()


def test_nash_for_one_population():
  np.testing.assert_allclose(ap.nash([RPS]).pi, [0.25, 0.5, 0.25], atol=1e-12)
  assert not ap.nash([RPS]).heuristic


@pytest.mark.parametrize(
  "game",
  [
    [np.eye(2)] * 2,
    [np.eye(2) + 1e9, np.eye(2) - 1e9],
    np.zeros((3, 2, 2, 2)),
    pyspiel.load_game("matrix_pd"),
    pyspiel.load_game("kuhn_poker(players=3)"),
  ],
)
def test_nash_refuses_other_games(game):
  with pytest.raises(ValueError, match="two-player constant-sum"):
    ap.run_psro(game, "nash", "br")


SHAPES = st.sampled_from([(3, 3), (1, 4), (7, 12), (2, 3, 4), (2, 3, 2, 2)])


def random_case(shape, seed):
  rng = np.random.default_rng(seed)
  initial = [rng.dirichlet(np.ones(n)) for n in shape] if seed % 2 else None
  return list(rng.normal(size=(len(shape), *shape))), initial


@pytest.mark.slow
@hypothesis.given(
  shape=SHAPES,
  seed=st.integers(0, 99),
  dt=st.sampled_from([1e-3, 0.1]),
  gamma=st.sampled_from([0, 1e-10, 0.05]),
  window=st.sampled_from([None, 1, 40, 999]),
  approximate=st.booleans(),
)
def test_prd_equals_open_spiels(shape, seed, dt, gamma, window, approximate):
  tables, initial = random_case(shape, seed)
  theirs = prd.projected_replicator_dynamics(
    tables, initial, 150, dt, gamma, window, approximate
  )
  ours = ap.projected_replicator_dynamics(
    tables,
    iterations=150,
    dt=dt,
    gamma=gamma,
    initial=initial,
    window=window,
    approximate_projection=approximate,
  )
  assert ours.heuristic
  assert helpers.l1(np.hstack(ours.marginals), np.hstack(theirs)) < 1e-9


@hypothesis.given(
  shape=SHAPES, seed=st.integers(0, 99), window=st.sampled_from([None, 40])
)
def test_regret_matching_equals_open_spiels(shape, seed, window):
  tables, initial = random_case(shape, seed)
  theirs = regret_matching.regret_matching(tables, initial, 150, 1e-6, window)
  ours = ap.regret_matching(
    tables, iterations=150, initial=initial, window=window
  )
  assert helpers.l1(np.hstack(ours.marginals), np.hstack(theirs)) < 1e-9


@pytest.mark.slow
def test_prd_has_the_papers_defaults_and_takes_one_population():
  theirs = prd.projected_replicator_dynamics(
    [RPS, RPS.T], None, 50_000, 1e-3, 1e-10
  )
  assert (
    helpers.l1(ap.projected_replicator_dynamics([RPS]).pi, theirs[0]) < 1e-9
  )


@pytest.mark.parametrize(
  "options",
  [{"gamma": 0.5}, {"dt": -1}, {"window": 0}, {"initial": [[1, 1, 1]]}],
)
def test_bad_prd_options(options):
  with pytest.raises(ValueError, match=next(iter(options))):
    ap.projected_replicator_dynamics([RPS], **options)


def test_single_mutation_prd_is_seeded():
  first, same, other = (
    ap.single_mutation_prd([RPS], iterations=5000, seed=seed).pi
    for seed in (1, 1, 2)
  )
  assert first.tolist() == same.tolist() != other.tolist()


def test_single_mutation_prd_finds_dominant_strategies():
  quality = np.array([1.0, 3, 2])
  others = np.random.default_rng(0).normal(size=(3, 3, 3))
  tables = [
    np.moveaxis(quality[:, None, None] + others[k], 0, k) for k in range(3)
  ]
  assert ap.single_mutation_prd(tables).pi.reshape(3, 3, 3)[1, 1, 1] > 0.97


def test_single_mutation_prd_approaches_alpharank_as_mutations_get_rare():
  tables = [np.sign(helpers.table_2()[:4, :4])]
  # Every gain here is strict, so each winning mutant takes over.
  answer = ap.single_mutation_prd(
    tables, iterations=5 * 10**6, dt=2, mutation_rate=1e-3
  )
  assert helpers.l1(answer.pi, ap.rank(tables, alpha=math.inf).pi) < 0.1


@pytest.mark.parametrize(
  "solver",
  [
    *registry.SOLVERS,
    functools.partial(ap.rank, alpha=5),
    functools.partial(ap.rank, alpha=math.inf),
    functools.partial(ap.rank, epsilon=0.01),
  ],
)
def test_every_solver_trains(solver):
  game = pyspiel.load_game("kuhn_poker")
  history = ap.run_psro(game, solver, "br", max_pool_length=24).history
  assert history[-1]["nash_conv"] < 0.75 * history[0]["nash_conv"]
  result = ap.run_psro([RPS], solver, "br", [[0]])
  assert result.converged and result.populations[0][:2] == [0, 1]


def test_double_oracle_solves_kuhn_poker():
  result = ap.run_psro(
    pyspiel.load_game("kuhn_poker"), "nash", "br", keep_repeats=False
  )
  assert result.history[-1]["nash_conv"] < 1e-9
  row, column = result.meta_strategy.marginals
  assert row @ result.meta_game[0] @ column == pytest.approx(-1 / 18)


@pytest.mark.parametrize("scale, dt", [(1, 1e-3), (30, 1e-3), (1, 0.05)])
@pytest.mark.parametrize("shape", [(30, 40), (7, 8, 9)])
def test_prd_extrapolates_values_only_where_that_is_exact(shape, scale, dt):
  tables = scale * np.random.default_rng(0).normal(size=(len(shape), *shape))
  theirs = prd.projected_replicator_dynamics(
    tables, prd_iterations=1500, prd_dt=dt, prd_gamma=1e-4
  )
  ours = ap.projected_replicator_dynamics(
    tables, iterations=1500, dt=dt, gamma=1e-4
  )
  assert (
    helpers.l1(np.concatenate(ours.marginals), np.concatenate(theirs)) < 1e-9
  )
