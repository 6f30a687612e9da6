import choix
import hypothesis
from hypothesis import strategies as st
import numpy as np
from open_spiel.python.algorithms import nash_averaging
import pyspiel
import pytest

from benchmarks import simulated_logs as logs
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.estimates import methods
from open_spiel_alphapsro.estimates import order
from open_spiel_alphapsro.estimates import standings
from tests import helpers


def rank(method, results):
  return methods.METHODS[method].rank(results, standings.Question())


def named(table):
  return ap.Results(
    [np.array(table, float)], [list(map(str, range(len(table))))]
  )


@pytest.mark.parametrize("kind, size", [("mixed", 5), ("disc", 30)])
@pytest.mark.parametrize("margins", [False, True])
def test_bradley_terry_equals_choix(kind, size, margins):
  rng = np.random.default_rng(0)
  log = logs.play(logs.log_odds(kind, size, rng), 40 * size, rng, margins)
  first_won = log.payoffs[0] > log.payoffs[1]
  pairs = np.where(first_won, log.profiles, log.profiles[::-1]).T.tolist()
  expected = choix.ilsr_pairwise(size, pairs, tol=1e-12)
  found = rank("bradley_terry", logs.as_results((size,), log))
  np.testing.assert_allclose(found.scores, expected, atol=1e-8)
  assert found.order.ids.tolist() == np.argsort(-expected).tolist()


def test_bradley_terry_takes_win_rates_and_says_when_it_has_no_maximum():
  found = rank("bradley_terry", named([[0.5, 0.75], [0.25, 0.5]]))
  np.testing.assert_allclose(found.pi, [0.75, 0.25])
  found = rank("bradley_terry", named([[0, 0.75, 1], [0.25, 0, 1], [0, 0, 0]]))
  np.testing.assert_allclose(found.pi, [0.75, 0.25, 0], atol=1e-4)
  assert "never lost" in found.notes[-1]
  with pytest.raises(ValueError, match="win rates"):
    rank("bradley_terry", named([[0, 3], [-3, 0]]))


@pytest.mark.slow
@hypothesis.settings(max_examples=25)
@hypothesis.given(
  members=st.lists(st.integers(0, 5), min_size=2, max_size=8),
  whole=st.booleans(),
  seed=st.integers(0, 999),
)
def test_nash_averages_equal_open_spiels(members, whole, seed):
  """Members that stand twice are clones, and whole margins bring ties."""
  halves = np.random.default_rng(seed).normal(size=(6, 6))
  halves = halves.round() if whole else halves
  table = (halves - halves.T)[np.ix_(members, members)]
  found = rank("nash_average", named(table))
  assert (table @ found.pi).max() < 1e-6
  masses, averages = nash_averaging.nash_averaging(
    pyspiel.create_matrix_game(table, -table), eps=0.0
  )
  np.testing.assert_allclose(found.pi, np.ravel(masses), atol=2e-3)
  np.testing.assert_allclose(found.scores, np.ravel(averages), atol=5e-3)


def test_a_clone_splits_its_mass_and_changes_no_score():
  table = np.array(
    [[0, 1, -1, 2], [-1, 0, 1, 2], [1, -1, 0, -1], [-2, -2, 1, 0]]
  )
  members = [0, 1, 2, 2, 3]
  found = rank("nash_average", named(table[np.ix_(members, members)]))
  np.testing.assert_allclose(found.pi, np.array([2, 2, 1, 1, 0]) / 6, atol=1e-8)
  np.testing.assert_allclose(found.scores, [0, 0, 0, 0, -1], atol=1e-8)


def test_entrants_without_mass_are_ordered_by_whom_they_beat():
  # 2 beats 1 narrowly, though 1 has by far the better mean margin.
  halves = np.zeros((4, 4))
  halves[3, :3], halves[2, :2], halves[1, 0] = 1, 0.1, 50
  table = [halves - halves.T]
  assert order.by_mass(table, ap.rank(table).pi).ids.tolist() == [3, 2, 1, 0]


@hypothesis.given(tables=helpers.games(), top=st.integers(1, 8))
def test_the_top_of_an_order_is_that_of_the_whole(tables, top):
  pi = ap.rank(tables).pi
  whole = order.by_mass(tables, pi).ids
  assert sorted(whole) == list(range(len(pi)))
  assert (np.diff(pi[whole]) < 1e-8).all()
  np.testing.assert_array_equal(
    order.by_mass(tables, pi, top).ids[:top], whole[:top]
  )
