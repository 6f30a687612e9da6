import functools
import itertools
import math
import tracemalloc

import hypothesis
from hypothesis import strategies as st
import mpmath
import numpy as np
from open_spiel.python.egt import alpharank as stock
from open_spiel.python.egt import heuristic_payoff_table
import pytest
from scipy import sparse

from algorithms import alpharank as plain
import open_spiel_alphapsro as ap
from tests import helpers
from tests.helpers import l1


def precise_non_local(table, alpha, m):
  with mpmath.workdps(40):
    rates = {}
    for s, r in itertools.permutations(range(len(table)), 2):
      total, height = mpmath.mpf(1), 0
      for p in range(1, m):
        height += (m - p - 1) * table[s, s] + p * table[s, r]
        height -= (p - 1) * table[r, r] + (m - p) * table[r, s]
        total += mpmath.exp(mpmath.mpf(alpha) * int(height) / (m - 1))
      rates[s, r] = 1 / total
    return helpers.precise_stationary(len(table), rates)


@hypothesis.given(
  tables=helpers.games(["single"]),
  alpha=st.sampled_from([0, 0.05, 2, 1e6, math.inf]),
  m=st.sampled_from([1, 2, 7, 20]),
)
def test_non_local_selection(tables, alpha, m):
  pi = ap.rank(tables, alpha=alpha, m=m, use_local_selection_model=False).pi
  assert l1(pi, precise_non_local(tables[0], min(alpha, 1e6), m)) < 1e-9


@pytest.mark.parametrize("size", [5, 130])
def test_non_local_selection_equals_open_spiels(size):
  tables = [np.random.default_rng(0).normal(size=(size, size))]
  options = {"alpha": 0.4, "m": 4, "use_local_selection_model": False}
  expected = stock.compute(tables, **options)[2]
  assert l1(ap.rank(tables, **options).pi, expected) < 1e-9


def random_heuristic_table(players, strategies):
  table = heuristic_payoff_table.PayoffTable(players, strategies)
  rng = np.random.default_rng(0)
  for counts in table()[:, :strategies]:
    table[tuple(counts)] = rng.normal(size=strategies) * (counts > 0)
  return table


@pytest.mark.parametrize("players, copies", [(2, 1), (2, 2), (3, 3), (4, 4)])
def test_heuristic_payoff_tables(players, copies):
  tables = [random_heuristic_table(players, 3)] * copies
  expected = stock.compute(tables, alpha=0.1)[2]
  assert l1(ap.rank(tables, alpha=0.1).pi, expected) < 1e-9


def test_elo_tables_and_bad_heuristic_tables():
  elo = heuristic_payoff_table.from_elo_scores([800, 1200, 1000])
  assert ap.rank([elo]).pi.tolist() == [0, 1, 0]
  with pytest.raises(ValueError, match="given 3 times"):
    ap.rank([random_heuristic_table(3, 2)])
  with pytest.raises(ValueError, match=r"Player 0.*\(0, 0\) is nan"):
    ap.rank([heuristic_payoff_table.PayoffTable(2, 2)])


@hypothesis.given(
  tables=helpers.games(),
  model=st.sampled_from([{"epsilon": 0}, {"epsilon": 0.2}, {"alpha": 0.01}]),
)
def test_transition_matrix(tables, model):
  matrix = ap.transition_matrix(tables, **model)
  assert isinstance(matrix, sparse.csr_array)
  expected = plain.transition_matrix(tables, **model)
  np.testing.assert_allclose(matrix.toarray(), expected, rtol=1e-12, atol=1e-15)


def test_a_single_profile_has_a_matrix_and_a_sweep():
  for tables in (np.ones((1, 1, 1)), np.ones((2, 1, 1))):
    assert ap.transition_matrix(tables, alpha=1).toarray().tolist() == [[1]]
    assert ap.sweep_alpha(tables).pi[-1].tolist() == [1]


@hypothesis.given(tables=helpers.games(), epsilon=st.sampled_from([0.5, 0.9]))
def test_a_large_epsilon(tables, epsilon):
  expected = plain.alpharank(tables, epsilon)
  assert l1(ap.rank(tables, epsilon=epsilon).pi, expected) < 1e-9


def test_sink_components():
  tables = helpers.make_game("plateaus", (6, 6, 4), seed=0)
  expected = [sink.tolist() for sink in plain.sinks(tables)]
  assert [sink.tolist() for sink in ap.sink_components(tables)] == expected


@pytest.mark.parametrize("kind", ["wells", "single"])
def test_sweeps_return_the_whole_path(kind):
  tables = helpers.make_game(kind, (4, 4), seed=0)
  for sweep, name, limit in [
    (ap.sweep_alpha, "alpha", math.inf),
    (ap.sweep_epsilon, "epsilon", 0),
  ]:
    path = sweep(tables)
    for value, pi in zip(path.values, path.pi):
      assert l1(pi, helpers.precise_rank(tables, **{name: value})) < 1e-9
    assert np.ptp(path.pi[0]) < 0.01 / len(pi)
    assert l1(pi, helpers.precise_rank(tables, **{name: limit})) < 1e-6
    given = sweep(tables, [0.25, limit])
    assert given.values.tolist() == [0.25, limit]
    assert l1(given.pi[0], helpers.precise_rank(tables, **{name: 0.25})) < 1e-9
    with pytest.raises(ValueError, match=name):
      sweep(tables, [-1])


def test_a_sweep_does_not_stop_on_a_plateau():
  payoffs = np.diag([1, 1 + 1e-9])
  assert l1(ap.sweep_alpha([payoffs] * 2).pi[-1], [0, 0, 0, 1]) < 1e-6


def test_top_profiles():
  ranking = ap.rank([np.diag([2, 3])] * 2, alpha=0.05)
  best, second, third = ranking.top(3, [["a", "b"], ["x", "y"]])
  assert best == ((1, 1), ("b", "y"), ranking.pi[3], 1)
  assert (second.labels, second.sink, third.sink) == (("a", "x"), 0, None)
  assert len(ranking.top(99)) == 4
  single = ap.rank([helpers.table_2()])
  assert single.top(2, list("ABCDX"))[0].labels == ("X",)
  assert [row.profile for row in single.top(3)] == [(4,), (0,), (1,)]
  with pytest.raises(ValueError, match="labels"):
    ranking.top(1, ["a", "b"])


def peak_memory(function):
  tracemalloc.start()
  try:
    function()
    return tracemalloc.get_traced_memory()[1]
  finally:
    tracemalloc.stop()


@pytest.mark.parametrize("shape", [(40,) * 5, (1000,) * 4, (200_000,) * 2])
def test_a_huge_game_is_refused_before_memory_is_taken(shape):
  tables = [np.broadcast_to(np.float32(0), shape)] * (
    len(shape) if len(shape) > 2 else 1
  )

  def attempt():
    with pytest.raises(ap.MemoryLimitError, match="over the limit"):
      ap.rank(tables, max_memory=1e9)

  assert peak_memory(attempt) < 1e6


@pytest.mark.slow
@pytest.mark.parametrize("equilibria", [0, 3])
@pytest.mark.parametrize(
  "model", [{}, {"epsilon": 0.1}, {"alpha": 30.0}, {"alpha": math.inf}], ids=str
)
def test_the_memory_estimate_holds(model, equilibria):
  shape = (20,) * 4
  tables = np.random.default_rng(0).standard_normal((4, *shape), np.float32)
  for i in range(equilibria):
    tables[:, i, i, i, i] = 9
  ap.rank(tables, **model)  # Compiling takes memory too.
  estimate = ap.estimate_memory(shape, alpha=model.get("alpha"))
  # At a finite α it takes more, if it may, for a quicker method.
  tight = {"max_memory": 1.05 * estimate} if model == {"alpha": 30.0} else {}
  peak = peak_memory(lambda: ap.rank(tables, **model, **tight))
  assert estimate / 3 < peak < estimate
  if tight:  # Wherever that method starts, it keeps within the limit.
    for limit in 4 * estimate, 4.2 * estimate, 5 * estimate, 8 * estimate:
      solve = functools.partial(ap.rank, tables, **model, max_memory=limit)
      assert peak_memory(solve) < limit
  with pytest.raises(ap.MemoryLimitError, match="max_memory"):
    ap.rank(tables, **model, max_memory=estimate - 1)


def test_float32_payoffs_are_not_copied():
  tables = np.random.default_rng(0).standard_normal((4, *(32,) * 4), np.float32)
  ap.sink_components(tables)
  assert (
    peak_memory(lambda: ap.sink_components(tables))
    < 2 * tables.nbytes + 8 * 32**4
  )


def test_progress_is_shown_on_request(capsys):
  tables = helpers.make_game("generic", (20, 20), seed=0)
  ap.rank(tables, epsilon=0.1)
  assert capsys.readouterr() == ("", "")
  ap.rank(tables, epsilon=0.1, progress=True)
  assert "Iterating" in capsys.readouterr().err
