"""Ratings, held against choix, a bootstrap, and games whose truth is known."""

import dataclasses
import pickle

import choix
import numpy as np
import pytest
from scipy import special
from scipy import stats

from benchmarks import leaderboards
from benchmarks import simulated_logs as logs
import open_spiel_alphapsro as ap
from open_spiel_alphapsro import errors
from open_spiel_alphapsro.estimates import methods
from open_spiel_alphapsro.estimates import ratings
from open_spiel_alphapsro.estimates import standings
from open_spiel_alphapsro.estimates import strengths as strengths_lib
from open_spiel_alphapsro.games import entries as entries_lib
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import payoffs

POINTS = 400 / np.log(10)
KINDS = leaderboards.DUELS | {
  name: kind() for name, kind in leaderboards.CONTESTS.items()
}


def rate(entries):
  return ratings.Fit(entries).ratings()


def sample(log, seed=0):
  return log(np.random.default_rng(seed))


def duels(*rows):
  """Takes rows of two entrants, the first one's points, and a weight."""
  first, second, points, weights = np.array(rows, float).T
  met = np.array([first, second], int)
  names = [f"bird{i}" for i in range(met.max() + 1)]
  scores = np.array([points, 1 - points])
  return entries_lib.Entries.of_seats(names, met, scores, weights, True)


def races(scores):
  scores = np.array(scores, float)
  seats = np.indices(scores.shape)[1]
  names = [f"bird{i}" for i in seats[0]]
  ones = np.ones(len(scores))
  return entries_lib.Entries.of_seats(names, seats.T, scores.T, ones)


def test_400_points_are_odds_of_10():
  found = rate(duels((0, 1, 1, 10_000), (0, 1, 0, 1000)))
  np.testing.assert_allclose(found.ratings, [1700, 1300], atol=0.1)
  error = POINTS * np.sqrt(1 / 10_000 + 1 / 1000) / 2
  widths = np.ptp(found.rating_interval, axis=1)
  np.testing.assert_allclose(widths, 2 * 1.96 * error, rtol=0.01)
  assert found.rank_interval.tolist() == [[1, 1], [2, 2]]


def test_a_long_log_has_choixs_strengths():
  _, entries = sample(leaderboards.duels(12, 6000))
  expected = 1500 + POINTS * leaderboards.by_choix(entries)[0]
  np.testing.assert_allclose(rate(entries).ratings, expected, atol=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_intervals_hold_the_truth(kind):
  held, ranked, *_ = leaderboards.covered(KINDS[kind], range(100, 110))
  assert held >= 0.9 and ranked >= 0.9


@pytest.mark.parametrize(
  "log",
  [
    leaderboards.duels(8, 600, draws=0.7),
    leaderboards.contests(8, 100, [1] * 6),
    leaderboards.contests(8, 400, [2, 2], 0.5),
  ],
)
def test_intervals_are_as_wide_as_a_bootstraps(log):
  _, entries = sample(log)
  width = np.median(np.ptp(rate(entries).rating_interval, axis=1))
  expected = leaderboards.bootstrap_width(entries, np.random.default_rng(0))
  assert width == pytest.approx(expected, rel=0.15)


def test_an_erratic_agent_has_the_wider_interval():
  noise = np.random.default_rng(0).normal(size=(200, 12))
  found = rate(races(noise * np.r_[30, np.ones(11)]))
  widths = np.ptp(found.rating_interval, axis=1)
  assert widths[0] > 1.4 * widths[1:].max()


@pytest.mark.parametrize("kind", ["2 against 3", "Races of 8"])
def test_the_order_is_as_good_as_choixs(kind):
  taus = []
  for seed in range(3):
    truth, entries = sample(leaderboards.CONTESTS[kind](gumbel=False), seed)
    found = ap.estimate(logs.results_of(entries), draws=100)
    ours = [-np.argsort(found.order), found.ratings]
    every = ours + leaderboards.by_choix(entries)
    taus.append([stats.kendalltau(x, truth)[0] for x in every])
  means = np.mean(taus, axis=0)
  assert means[:2].min() > means[2:].max() - 0.03


def test_a_lone_winner_has_choixs_strengths():
  _, entries = sample(leaderboards.contests(6, 3000, [1] * 4, 0.5, places=1))
  tops = [
    (row[score.argmax()], np.delete(row, score.argmax()))
    for row, score in zip(
      *(entries.by_seat(x).T for x in (entries.entrant, entries.score))
    )
  ]
  expected = 1500 + POINTS * choix.ilsr_top1(6, tops)
  np.testing.assert_allclose(rate(entries).ratings, expected, atol=5)


def test_a_weight_is_so_many_matches():
  _, entries = sample(leaderboards.contests(6, 30, [2, 1, 1]))
  thirds = entries_lib.Entries(
    entries.names,
    np.repeat(np.arange(90), 4),
    *(np.tile(x, 3) for x in (entries.entrant, entries.side, entries.score)),
    np.full(90, 1 / 3),
  )
  whole, parts = rate(entries), rate(thirds)
  np.testing.assert_allclose(parts.rating_interval, whole.rating_interval)
  assert parts.wins.tolist() == whole.wins.tolist()


def test_a_mean_of_matches_is_no_surer_than_they_are():
  means = rate(duels((0, 1, 0.5, 40), (1, 2, 0.75, 40)))
  single = rate(
    duels((0, 1, 1, 20), (0, 1, 0, 20), (1, 2, 1, 30), (1, 2, 0, 10))
  )
  np.testing.assert_allclose(means.rating_interval, single.rating_interval)
  assert means.wins.tolist() == [20, 50, 10] and not means.draws.any()


def test_records_count_matches():
  out = -np.inf
  found = rate(races([[3, 2, 1], [2, 2, out], [1, out, out]] * 3))
  records = np.transpose([found.wins, found.draws, found.losses])
  assert records.tolist() == [[6, 3, 0], [0, 3, 6], [0, 0, 9]]
  assert found.provisional.all() and (np.diff(found.ratings) < 0).all()
  found = rate(duels((0, 0, 1, 5), (0, 1, 0.5, 2), (1, 0, 0, 8)))
  assert found.wins.tolist() == [8, 0] and not found.provisional.any()


def test_tasks_that_are_passed_or_failed_rate_by_the_passes():
  passed = np.random.default_rng(0).random((60, 15)) < np.linspace(0.3, 0.6, 15)
  rated = rate(races(passed)).ratings.round(6)
  assert stats.kendalltau(rated, passed.sum(axis=0))[0] == pytest.approx(1)


@pytest.mark.parametrize("weight", [1e-6, 1, 30, 1e6, 1e12])
def test_the_unbeaten_and_strangers_stay_finite(weight):
  rows = [(0, 1, 1, weight), (2, 3, 0.6, weight), (4, 4, 1, 1)]
  found = rate(duels(*rows))
  assert np.isfinite(found.rating_interval).all()
  assert found.ratings[0] > found.ratings[2] > found.ratings[3]
  assert np.ptp(found.rating_interval, axis=1).min() > 200


def test_a_gap_that_was_never_crossed_is_clear():
  tiers = (0, 1, 0.5, 500), (2, 3, 0.5, 500), (0, 2, 1, 20), (1, 3, 1, 20)
  found = rate(duels(*tiers))
  assert found.rank_interval.tolist() == [[1, 2], [1, 2], [3, 4], [3, 4]]
  gap = found.ratings[0] - found.ratings[2]
  assert gap == pytest.approx(POINTS * np.log(40.5 / 0.5), rel=0.1)


def test_one_win_makes_no_champion_among_veterans():
  _, entries = sample(leaderboards.duels(8, 8000))
  rows = np.c_[
    entries.by_seat(entries.entrant).T, entries.score[::2], entries.weight
  ]
  found = rate(duels(*rows, (8, rate(entries).ratings.argmin(), 1, 1)))
  assert found.ratings[8] < 1600 and found.provisional.tolist()[-2:] == [0, 1]


def test_strong_partners_make_no_champion():
  """Entrant 1 is the weakest, and mostly plays beside the strongest."""
  rng, truth = np.random.default_rng(0), np.array([3, -1, 1, 0.5, 0, 0, 0, 0])
  seats = np.array([rng.permutation(8)[:4] for _ in range(3000)])
  seats[::2] = [[0, 1, *rng.permutation(6)[:2] + 2] for _ in range(1500)]
  won = rng.random(3000) < special.expit(truth[seats] @ [1, 1, -1, -1])
  entries = entries_lib.Entries(
    list("abcdefgh"),
    np.repeat(np.arange(3000), 4),
    seats.ravel(),
    np.tile([0, 0, 1, 1], 3000),
    1.0 * np.c_[won, won, ~won, ~won].ravel(),
    np.ones(3000),
  )
  results = logs.results_of(entries)
  assert results.payoff_tables[0][1, 2] > 0.5
  found = ap.estimate(results, draws=50)
  assert found.order[:3].tolist() == [0, 2, 3] and found.order[-1] == 1
  assert found.payoff_tables[0][1, 2] == pytest.approx(
    special.expit(-2), abs=0.05
  )
  for method in "bradley_terry", "nash_average":
    other = methods.METHODS[method].rank(results, standings.Question())
    assert other.scores[1] < other.scores[2]


@pytest.mark.parametrize("first_side", ["", "home"])
def test_the_advantage_is_found_and_neutral_ground_has_none(first_side):
  rng = np.random.default_rng(0)
  truth, neutral = rng.normal(size=10), np.arange(6000) % 2 == 0
  entries = logs.duels(truth, logs.pairs(10, 6000, rng), rng, 0.5 * ~neutral)
  entries = dataclasses.replace(entries, first_side=first_side, neutral=neutral)
  found = ap.estimate(logs.results_of(entries), draws=10)
  low, high = found.advantage_interval
  assert low < 0.5 * POINTS < high < low + 35


@pytest.mark.parametrize("first_side", ["", "first"])
@pytest.mark.parametrize("seating", ["winner", "stronger", "baseline"])
def test_a_seating_is_no_advantage(seating, first_side):
  rng = np.random.default_rng(0)
  truth, met = np.linspace(2, -2, 40), np.sort(logs.pairs(40, 600, rng), axis=0)
  if seating == "baseline":
    met[0] = 0
  entries = logs.duels(truth, met, rng, draws=0.2)
  if seating == "winner":
    points = entries.score[::2]
    met = np.where(points == 0, met[::-1], met)
    entries = duels(
      *np.c_[met.T, np.maximum(points, 1 - points), entries.weight]
    )
  fit = ratings.Fit(dataclasses.replace(entries, first_side=first_side))
  assert fit.ratings().advantage is None
  assert bool(fit.notes) == bool(first_side)


def test_a_cycle_is_no_advantage():
  cycle = duels((0, 1, 0.75, 100), (1, 2, 0.7, 100), (2, 0, 0.8, 100))
  assert rate(cycle).advantage is None
  hosts = duels((0, 1, 0.75, 100), (1, 0, 0.75, 100))
  assert rate(hosts).advantage == pytest.approx(
    POINTS * np.log(75.5 / 25.5), rel=0.01
  )


def test_an_advantage_that_is_not_there_is_not_reported():
  assert rate(sample(leaderboards.duels(10, 2000))[1]).advantage is None


@pytest.mark.parametrize(
  "kind", ["Matchmade, 100 entrants, 3,000 duels", "5 against 5"]
)
def test_the_sparse_solver_agrees_with_the_dense(kind, monkeypatch):
  _, entries = sample(KINDS[kind])
  dense = rate(entries)
  monkeypatch.setattr(strengths_lib, "MAX_DENSE", 0)
  sparse = rate(entries)
  np.testing.assert_allclose(
    sparse.ratings, dense.ratings, atol=2
  )  # Their leverages.
  widths = [np.ptp(x.rating_interval, axis=1) for x in (sparse, dense)]
  np.testing.assert_allclose(*widths, rtol=0.15)
  assert np.abs(sparse.rank_interval - dense.rank_interval).mean() < 2


def test_a_fit_that_does_not_converge_raises(monkeypatch):
  monkeypatch.setattr(strengths_lib, "_MAX_STEPS", 1)
  with pytest.raises(errors.ConvergenceError):
    rate(duels((0, 1, 1, 1000), (0, 1, 0, 10)))


def test_entrants_outside_the_table_inform_it():
  """The first two never met, and only the hidden link them."""
  rows = [
    (i, 2 + j, p, 40) for j in range(30) for i, p in [(0, 0.25), (1, 0.75)]
  ]
  results = payoffs.game(
    duels(*rows), base.Options(missing="estimate", min_matches=81)
  )
  found = ap.estimate(results, draws=100)
  assert found.labels == [["bird0", "bird1"]] and found.pi[1] > 0.9
  assert np.diff(found.ratings) == pytest.approx(POINTS * np.log(9), rel=0.05)
  assert found.ratings.mean() == pytest.approx(1500) and not found.notes


def test_a_cycle_of_small_races_survives():
  rng = np.random.default_rng(0)
  seats = np.array([rng.permutation(12)[:3] for _ in range(3000)])
  scores = rng.normal(size=seats.shape) + 9 * (seats < 3)
  for k in range(3):
    scores += (
      9 * (seats == k) * (seats == (k + 1) % 3).any(axis=1, keepdims=True)
    )
  names = list("abcdefghijkl")
  entries = entries_lib.Entries.of_seats(
    names, seats.T, scores.T, np.ones(3000)
  )
  found = ap.estimate(logs.results_of(entries), draws=50)
  np.testing.assert_allclose(found.pi[:3], 1 / 3, atol=0.02)
  assert "a beats b" in found.disagreement and "cycle" in found.disagreement


@pytest.mark.parametrize("spread", [0, 0.3])
@pytest.mark.parametrize("size, count", [(4, 60), (20, 380), (30, 9000)])
def test_noise_is_not_called_a_cycle(size, count, spread):
  said = []
  for seed in range(10):
    _, entries = sample(leaderboards.duels(size, count, spread), seed)
    results = payoffs.game(entries, base.Options(missing="draw"))
    found = methods.METHODS["alpharank"].rank(results, standings.Question())
    said.append("cycle" in found.disagreement)
  assert sum(said) <= 1


def test_a_leader_by_narrow_wins_is_explained():
  rows = (0, 1, 0.6, 500), (0, 2, 0.6, 500), (1, 2, 0.98, 500)
  found = ap.estimate(logs.results_of(duels(*rows)), draws=20)
  assert found.order[0] == 0 and found.ratings.argmax() == 1
  assert "bird0 against bird1: 300-0-200" in found.disagreement
  assert "cycle" not in found.disagreement


@pytest.mark.slow
def test_a_tournament_has_ratings_and_a_table_has_none():
  game = ap.Simulator(lambda s, _: [s[0] - s[1], s[1] - s[0]], symmetric=True)
  found = ap.tournament(game, [range(3)], 60, draws=5)
  assert found.ratings.argsort().tolist() == [0, 1, 2]
  assert ap.estimate(ap.Results([np.eye(2)], [["a", "b"]])).ratings is None


def test_an_estimate_from_before_ratings_opens():
  found = ap.estimate(logs.results_of(duels((0, 1, 1, 3))), draws=2)
  for name in (*vars(rate(duels((0, 1, 1, 3)))), "disagreement"):
    del vars(found)[name]
  assert "ratings=None" in repr(pickle.loads(pickle.dumps(found)))


@pytest.mark.parametrize("reach, warned", [(1, True), (11, False)])
def test_a_ladder_of_neighbours_gets_a_warning(tmp_path, reach, warned):
  pairs = [
    (i, j) for i in range(12) for j in range(i + 1, 12) if j - i <= reach
  ]
  lines = [f"e{i},e{j},7,4" for i, j in pairs for _ in range(10)]
  path = tmp_path / "log.csv"
  path.write_text("\n".join(["a,b,wins,losses", *lines]))
  found = ap.estimate(ap.read_results(path, missing="estimate"), draws=10)
  assert any("No chain" in note for note in found.notes) == warned
