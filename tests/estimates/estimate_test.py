import dataclasses
import math
import pickle

import hypothesis
from hypothesis import strategies as st
import numpy as np
import pytest
from scipy import integrate
from scipy import special
from scipy import stats

from benchmarks import simulated_logs as logs
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.estimates import lattice
from open_spiel_alphapsro.estimates import likelihoods
from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.support import compiled


def log_of(rows, win_or_lose=False):
  """Takes (profile, payoffs, weight) rows."""
  profiles, payoffs, weights = map(np.array, zip(*rows))
  return results_lib.Matches(
    profiles.T, payoffs.T.astype(float), weights.astype(float), win_or_lose
  )


def wins(size, *records):
  """Takes (winner, loser, how often) records."""
  rows = [((a, b), (1, 0), count) for a, b, count in records]
  return logs.as_results((size,), log_of(rows, True))


def simulated(kind, size, count, seed, margins=False):
  rng = np.random.default_rng(seed)
  odds = logs.log_odds(kind, size, rng)
  return odds, logs.as_results((size,), logs.play(odds, count, rng, margins))


@pytest.mark.parametrize("deviation", [0.05, 0.6, 2.0])
@pytest.mark.parametrize("won, count", [(1, 1), (0, 12), (7, 10), (700, 1000)])
def test_a_cells_likelihood_equals_its_integral(won, count, deviation):
  def log_likelihood(odds):
    def density(term):
      chance = special.expit(odds + term)
      odds_of_record = stats.binom.pmf(won, count, chance)
      return odds_of_record * stats.norm.pdf(term, 0, deviation)

    peak = special.logit((won + 0.5) / (count + 1)) - odds
    value, _ = integrate.quad(density, -25, 25, points=[0, peak], epsabs=0)
    return np.log(value / special.comb(count, won))

  likelihood = likelihoods.WinOrLose(np.array([won]), np.array([count]), 0)
  found = likelihood.evidence(
    np.array([0.3]), likelihoods.Deviations(1, deviation)
  )
  below, at, above = map(log_likelihood, (0.29, 0.3, 0.31))
  assert found.log == pytest.approx(at, abs=2e-3)
  assert found.slopes[0] == pytest.approx((above - below) / 0.02, rel=5e-3)
  curvature = (2 * at - above - below) / 1e-4
  assert found.precisions[0] == pytest.approx(curvature, rel=0.02)


def test_the_lattice_integrates_a_narrow_and_a_wide_axis():
  mean, width = np.array([1.37, -2.2]), np.array([0.02, 1.1])
  points, heights, _ = lattice.explore(
    lambda x: -np.sum(((x - mean) / width) ** 2) / 2, (0, 0), (0.8, 0.8)
  )
  weights = special.softmax(heights)
  np.testing.assert_allclose((weights @ points - mean) / width, 0, atol=0.02)
  np.testing.assert_allclose(weights @ (points - mean) ** 2, width**2, 0.05)


@pytest.mark.slow
def test_three_entrants_match_brute_force_over_the_prior():
  """The reference weighs a million draws from the prior by their likelihood."""
  records = [(0, 1, 6), (1, 0, 2), (1, 2, 5), (2, 1, 1), (2, 0, 4), (0, 2, 3)]
  rng, count = np.random.default_rng(0), 10**6
  term = rng.exponential(size=count) * (rng.random(count) > 0.25)
  effect = rng.lognormal(size=count) * np.sqrt(1 + 0.35 * term**2)
  strengths = effect * rng.normal(size=(3, count))
  odds = (
    strengths - np.roll(strengths, -1, 0) + term * rng.normal(size=(3, count))
  )
  weights = special.softmax(
    sum(
      times * special.log_expit(odds[a] if b == (a + 1) % 3 else -odds[b])
      for a, b, times in records
    )
  )
  beats = odds > 0  # The next one round the circle.
  wins_both = beats & ~np.roll(beats, 1, 0)
  expected = np.where(wins_both.any(axis=0), wins_both, 1 / 3) @ weights
  found = ap.estimate(wins(3, *records), draws=5000)
  np.testing.assert_allclose(found.pi, expected, atol=0.03)
  np.testing.assert_allclose(
    found.payoff_tables[0][[0, 1, 2], [1, 2, 0]],
    special.expit(odds) @ weights,
    atol=0.02,
  )


@pytest.mark.slow
@pytest.mark.parametrize(
  "kind, count, margins, widest",
  [
    ("transitive", 60, False, 0.65),
    ("transitive", 3000, True, 0.25),
    ("cyclic", 60, True, 0.8),
    ("disc", 3000, False, 0.25),
  ],
)
def test_intervals_cover_the_truth_and_are_not_trivial(
  kind, count, margins, widest
):
  held, widths = [], []
  for seed in range(20):
    odds, results = simulated(kind, 7, count, seed, margins)
    low, high = ap.estimate(results, draws=120).interval.T
    truth = ap.rank([odds]).pi
    held.append((low <= truth) & (truth <= high))
    widths.append(high - low)
  assert np.mean(held) >= 0.9 and np.mean(widths) < widest


def test_a_cycle_survives_where_the_data_show_it():
  cycle = [
    (0, 1, 90),
    (1, 0, 10),
    (1, 2, 90),
    (2, 1, 10),
    (2, 0, 60),
    (0, 2, 9),
  ]
  losers = [(i, 3, 30) for i in range(3)]
  found = ap.estimate(wins(4, *cycle, *losers), draws=100)
  np.testing.assert_allclose(found.pi, [1 / 3] * 3 + [0])
  np.testing.assert_allclose(found.interval, np.c_[found.pi, found.pi])
  assert found.matches[0].tolist() == [0, 100, 69, 30]
  assert found.leads.tolist() == [1, 1, 1, 0]


@pytest.mark.parametrize("count, most", [(3, 0.1), (10, 0.003), (30, 0)])
def test_a_perfect_record_is_hardly_ever_reversed(count, most):
  # With a flat prior on the chance to win, that has probability 2^-(count + 1).
  assert ap.estimate(wins(2, (0, 1, count)), draws=2000).pi[1] <= most


def test_unmet_pairs_follow_the_strengths_and_are_worth_playing():
  against_one = [(1, 0, 60), (0, 1, 40), (2, 0, 85), (0, 2, 15)]
  found = ap.estimate(wins(4, *against_one, (3, 0, 88), (0, 3, 12)))
  assert found.order.tolist() == [3, 2, 1, 0]
  assert found.payoff_tables[0][3, 1] > 0.65
  assert found.next_matches(1) == [(2, 3)]
  assert sorted(found.next_matches(99)) == [
    (i, j) for i in range(4) for j in range(i + 1, 4)
  ]


def test_groups_that_never_met_are_named():
  (note,) = ap.estimate(wins(5, (0, 1, 3), (2, 3, 3), (3, 4, 1)), draws=9).notes
  assert "2 groups never met each other: ('2', '3', '4'), ('0', '1')" in note


@pytest.mark.parametrize(
  "model", [{}, {"epsilon": 0.1}, {"alpha": 2.0, "m": 9}]
)
@pytest.mark.parametrize("shape", [(4,), (3, 4), (2, 3, 2)])
def test_with_little_noise_it_is_alpharank(shape, model):
  rng, cells = np.random.default_rng(1), shape * (2 if len(shape) == 1 else 1)
  tables = rng.normal(size=(len(shape), *cells))
  seats = [tables[0], tables[0].T] if len(shape) == 1 else tables
  rows = [
    (cell, [table[cell] + rng.normal(0, 1e-3) for table in seats], 1)
    for cell in np.ndindex(cells)
    for _ in range(5)
  ]
  results = logs.as_results(shape, log_of(rows))
  found = ap.estimate(results, draws=20, **model)
  np.testing.assert_allclose(found.payoff_tables, tables, atol=3e-3)
  np.testing.assert_allclose(found.pi, ap.rank(tables, **model).pi, atol=0.01)


def test_payoffs_for_one_side_alone():
  table = np.random.default_rng(0).normal(size=(4, 4))
  rows = [
    (cell, (payoff + noise, np.nan), 1)
    for cell, payoff in np.ndenumerate(table)
    for noise in (-1e-3, 0, 1e-3)
  ]
  found = ap.estimate(logs.as_results((4,), log_of(rows)), draws=20)
  np.testing.assert_allclose(found.payoff_tables, [table], atol=1e-3)


@pytest.mark.slow
def test_many_populations_are_covered():
  held = []
  for seed in range(8):
    rng = np.random.default_rng(seed)
    tables = np.array(ap.random_game(3, 3, seed))
    cells = rng.integers(3, size=(3, 150))
    noisy = tables[:, *cells] + rng.normal(size=(3, 150))
    log = results_lib.Matches(cells, noisy, np.ones(150))
    found = ap.estimate(logs.as_results((3, 3, 3), log), draws=120)
    truth, (low, high) = ap.rank(tables).pi, found.interval.T
    held.append((low <= truth) & (truth <= high))
    assert len(set(found.next_matches(27))) == 27 and found.matches.sum() == 150
  assert np.mean(held) >= 0.9


@pytest.mark.parametrize("sign", [-1, 1])
def test_linked_payoffs_stay_linked(sign):
  rng = np.random.default_rng(0)
  earned = rng.normal(size=9)
  log = results_lib.Matches(
    rng.integers(3, size=(2, 9)), np.array([earned, sign * earned]), np.ones(9)
  )
  first, second = ap.estimate(
    logs.as_results((3, 3), log), draws=5
  ).payoff_tables
  np.testing.assert_array_equal(first, sign * second)


def test_given_entries_stay_exact_and_gaps_are_estimated():
  table = np.subtract.outer(np.arange(5.0), np.arange(5.0))
  labels = [list("abcde")]
  whole = ap.estimate(ap.Results([table], labels))
  assert whole.pi.tolist() == [0, 0, 0, 0, 1] and "as exact" in whole.notes[0]
  holed = table.copy()
  holed[[3, 4], [4, 3]] = np.nan
  found = ap.estimate(ap.Results([holed], labels), draws=50)
  np.testing.assert_allclose(found.payoff_tables[0], table, atol=1e-2)
  assert found.order.tolist() == [4, 3, 2, 1, 0]


@pytest.mark.slow
def test_the_seed_alone_decides_whatever_the_threads():
  _, results = simulated("mixed", 210, 1500, 0)
  first = ap.estimate(results, 3, draws=6)
  with compiled.one_core():
    again = ap.estimate(results, 3, draws=6)
  np.testing.assert_array_equal(first.pi, again.pi)
  assert not np.array_equal(first.pi, ap.estimate(results, 4, draws=6).pi)
  assert (
    pickle.loads(pickle.dumps(first)).next_matches() == first.next_matches()
  )


def test_the_units_of_the_payoffs_change_nothing():
  _, results = simulated("mixed", 6, 40, 0, margins=True)
  log = dataclasses.replace(results.log, payoffs=1e6 * results.log.payoffs + 5)
  np.testing.assert_allclose(
    ap.estimate(dataclasses.replace(results, log=log), draws=50).pi,
    ap.estimate(results, draws=50).pi,
    atol=1e-9,
  )


@pytest.mark.slow
@hypothesis.given(
  shape=st.sampled_from([(1,), (2,), (4,), (1, 2), (2, 3), (2, 2, 2)]),
  values=st.sampled_from(
    [(0, 1), (1,), (0, 0.5, 1), (-1, 1), (0, 3, 1e9), (7,)]
  ),
  weight=st.sampled_from([1, 0.5, 40, 10**7]),
  count=st.integers(1, 12),
  seed=st.integers(0, 99),
)
def test_any_log_gives_a_sound_estimate(shape, values, weight, count, seed):
  rng, cells = (
    np.random.default_rng(seed),
    shape * (2 if len(shape) == 1 else 1),
  )
  payoffs = rng.choice(values, (len(cells), count)).astype(float)
  win_or_lose = len(cells) == 2 and set(values) <= {0, 0.5, 1} and seed % 2
  if win_or_lose:
    payoffs[1] = 1 - payoffs[0]
  log = results_lib.Matches(
    rng.integers(cells, size=(count, len(cells))).T,
    payoffs,
    np.full(count, float(weight)),
    bool(win_or_lose),
  )
  found = ap.estimate(logs.as_results(shape, log), draws=4)
  low, high = found.interval.T
  assert found.pi.sum() == pytest.approx(1)
  assert ((low >= 0) & (low <= found.pi) & (found.pi <= high + 1e-15)).all()
  assert sorted(found.order) == list(range(math.prod(shape)))
  assert np.isfinite(found.payoff_tables).all()


@pytest.mark.parametrize(
  "results, options, error, message",
  [
    ([np.eye(2)], {}, ValueError, "what read_results returns"),
    (wins(2, (0, 1, 1)), {"draws": 0}, ValueError, "draws"),
    (wins(2, (0, 1, 1)), {"alpha": 1, "epsilon": 0.1}, ValueError, "not both"),
    (wins(2, (0, 1, 1)), {"max_memory": 10}, ap.MemoryLimitError, "memory"),
    (
      ap.Results([np.broadcast_to(0.0, (5001, 5001))], [[]]),
      {},
      ap.MemoryLimitError,
      "at most 5,000",
    ),
  ],
)
def test_refusals(results, options, error, message):
  with pytest.raises(error, match=message):
    ap.estimate(results, **options)


def test_mass_that_comes_from_ignorance_is_pointed_out(tmp_path):
  path = tmp_path / "log.csv"
  regulars = "Wren,Kite,Wren\nWren,Kite,Kite\n" * 50
  guests = "".join(f"Guest {i},Kite,Guest {i}\n" for i in range(4))
  path.write_text("a,b,winner\n" + regulars + guests)
  found = ap.estimate(ap.read_results(path, missing="estimate"), draws=100)
  assert any("fewer than 5 matches" in note for note in found.notes)
