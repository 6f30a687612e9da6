"""Results that are not normal, or not independent, settle nothing false."""

import dataclasses
import itertools

import hypothesis
from hypothesis import strategies as st
import numpy as np
import pandas as pd
import pytest
from scipy import special
from scipy import stats

from benchmarks import awkward_logs as awkward
from benchmarks import simulated_logs as logs
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.estimates import first_seat
from open_spiel_alphapsro.estimates import methods
from open_spiel_alphapsro.estimates import order
from open_spiel_alphapsro.estimates import standings
from open_spiel_alphapsro.games import results as results_lib


def of_margins(size, met, margins, weights=None):
  margins = np.array(margins, float)
  weights = np.ones(len(margins)) if weights is None else np.array(weights)
  log = results_lib.Matches(
    np.array(met), np.array([margins, -margins]), weights
  )
  return logs.as_results((size,), log)


def of_wins(pairs):
  frame = pd.DataFrame(pairs, columns=["winner", "loser"])
  return ap.read_results(frame, missing="estimate")


def of_scores(cells, **options):
  frame = pd.DataFrame(cells).add_prefix("bird")
  frame.insert(0, "task", [f"marsh{t}" for t in range(len(frame))])
  return ap.read_results(frame, **{"missing": "estimate"} | options)


def round_robin(size, times):
  return np.tile(np.triu_indices(size, 1), times)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("size, times", [(20, 6), (5, 40), (80, 1)])
def test_rare_large_results_count_in_full(size, times, sign):
  rng, met = np.random.default_rng(0), round_robin(size, times)
  margins = np.subtract(*rng.normal(0, 0.2, size)[met])
  margins += rng.normal(size=len(margins))
  own = rng.permutation(np.flatnonzero(met[0] == 0))
  margins[own] = -sign
  margins[own[::7]] = 20 * sign
  found = ap.estimate(of_margins(size, met, margins), draws=100)
  estimated = found.payoff_tables[0][0, 1:].mean()
  assert estimated == pytest.approx(margins[own].mean(), rel=0.25)
  assert found.pi[0] > 0.8 if sign > 0 else found.pi[0] < 0.03


def test_rare_losses_count_with_several_populations():
  rng = np.random.default_rng(0)
  cells = np.tile(np.indices((8, 8)).reshape(2, -1), 8)
  earned = rng.normal(size=cells.shape[1])
  own = rng.permutation(np.flatnonzero(cells[0] == 0))
  earned[own], earned[own[::6]] = 1, -20
  log = results_lib.Matches(cells, np.array([earned, -earned]), earned * 0 + 1)
  found = ap.estimate(logs.as_results((8, 8), log), draws=100)
  assert found.marginals[0][0] < 0.03
  assert found.payoff_tables[0][0].mean() < earned[own].mean() / 2


def test_psro_on_a_budget_sees_rare_losses():
  def play(pair, rng):
    own = [rng.choice([1, -20], p=[0.85, 0.15]) * (s == 0) for s in pair]
    lead = own[0] - own[1] + 0.3 * rng.normal()
    return [lead, -lead]

  game = ap.Simulator(play, symmetric=True)
  result = ap.run_psro(
    game, "alpharank", lambda _: [[]], [range(10)], 0, budget=600
  )
  assert result.meta_strategy.pi[0] == 0
  assert result.meta_game[0][0].mean() < -0.5


@pytest.mark.parametrize("others", [[], [-1], [-1, -2], [0, 1]])
@pytest.mark.parametrize("rout", [21, 500])
def test_one_rout_crowns_nobody(rout, others):
  rng, met = np.random.default_rng(0), round_robin(6, 12)
  margins = np.subtract(*np.linspace(1, -1, 6)[met]) + rng.normal(0, 1.7, 180)
  guest = [[6] * (1 + len(others)), [5, 4, 3][: 1 + len(others)]]
  results = of_margins(7, np.c_[met, guest], [*margins.round(), rout, *others])
  found = ap.estimate(results, draws=300)
  assert found.order[0] == 0 and found.pi[6] < 0.4


def test_routs_time_after_time_do():
  rng, met = np.random.default_rng(0), round_robin(6, 12)
  guest = [[6] * 5, range(5)]
  margins = [*rng.normal(0, 1.7, 180), 21, 19, 22, 18, 20]
  found = ap.estimate(of_margins(7, np.c_[met, guest], margins), draws=100)
  assert found.leads[6] > 0.97


def test_a_pair_with_wild_results_of_its_own_is_in_doubt():
  rng, met = np.random.default_rng(0), round_robin(6, 40)
  edges = rng.choice([-1.0, 1.0], (6, 6))
  edges[:2] = 1
  margins = edges[*met] + rng.normal(0, 0.1, met.shape[1])
  margins[met[1] == 1] = 0.5 + np.resize([5, -5], 40)
  found = ap.estimate(of_margins(6, met, margins), draws=400)
  assert found.pi[1] == pytest.approx(stats.norm.cdf(-0.5 / 0.8), abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_tournament_keeps_testing_a_streak(sign):
  rng = np.random.default_rng(0)
  noise = awkward.rare(0.05, 41 * sign)
  found, _ = awkward.tournament(noise, 1.05 * sign, rng)
  assert found.matches[0].sum() > 30
  assert found.interval[0, 0] < 1e-6 if sign < 0 else found.interval[0, 1] == 1


def test_a_leader_without_a_doubt_plays_everyone():
  game = ap.Simulator(lambda s, _: [s[0] - s[1], s[1] - s[0]], symmetric=True)
  found = ap.tournament(game, [range(8)], 600, draws=10)
  assert found.matches[7, :7].min() > 600 / 28


@pytest.mark.parametrize(
  "agents, tasks, field", [(30, 5, 30), (10, 10, 10), (25, 2, 25), (16, 12, 8)]
)
def test_equal_agents_are_not_told_apart(agents, tasks, field):
  chances = [
    awkward.table(agents, tasks, field, 0, rng)[0].leads.max()
    for rng in np.random.default_rng(0).spawn(3)
  ]
  assert max(chances) < 0.95


@pytest.mark.parametrize("others", [1, 20])
@pytest.mark.parametrize("won, tied, lost", [(4, 0, 1), (12, 0, 0), (5, 2, 3)])
def test_a_pair_on_tasks_has_a_beta_posterior(won, tied, lost, others):
  """However many weaker agents there are."""
  second = np.repeat([0.0, 1, 2], [won, tied, lost])
  rest = -np.random.default_rng(0).random((len(second), others))
  found = ap.estimate(of_scores(np.c_[second * 0 + 1, second, rest]))
  assert found.payoff_tables[0][0, 1] == pytest.approx(
    (1 + won + tied / 2) / (2 + len(second))
  )
  expected = stats.beta.sf(0.5, won + 1, lost + 1)
  assert found.pi[0] == pytest.approx(expected, abs=0.04)


def test_a_cycle_over_tasks_survives():
  cells = np.tile([[3.0, 2, 1], [1, 3, 2], [2, 1, 3]], (40, 1))
  found = ap.estimate(of_scores(cells), draws=100)
  np.testing.assert_allclose(found.pi, 1 / 3, atol=0.01)


@pytest.mark.parametrize("missing", ["estimate", "drop"])
def test_agents_with_few_tasks(missing):
  cells = np.random.default_rng(0).normal(size=(40, 5)) + [0, 0, 0, 0, 3]
  cells[2:, 0] = cells[:2, 1] = np.nan
  found = ap.estimate(of_scores(cells, missing=missing), draws=100)
  assert found.labels[0][found.order[0]] == "bird4"
  assert len(found.next_matches(3)) == 3


def test_those_that_draw_most_can_be_the_best():
  """The best draws 95% of its matches, and wins nearly all the others."""
  rows = [(0, k, n, y) for k in (2, 3) for n, y in [(12, 1), (190, 0)]]
  rows += [(1, k, n, y) for k in (2, 3) for n, y in [(140, 1), (60, -1)]]
  *met, weights, margins = np.transpose(rows)
  found = ap.estimate(of_margins(4, met, margins, weights), draws=200)
  assert found.order[0] == 0
  table = found.payoff_tables[0]
  np.testing.assert_allclose(table[:2, 2], [12 / 202, 0.4], atol=0.04)


def test_a_pair_that_always_draws_shares_the_lead():
  met = [[0, 0, 1, 1], [1, 2, 2, 2]]
  results = of_margins(3, met, [0, 1, 1, -1], [5000, 50, 40, 10])
  found = ap.estimate(results, draws=200)
  np.testing.assert_allclose(found.pi, [0.5, 0.5, 0], atol=0.03)


@pytest.mark.parametrize("wins", [False, True])
def test_a_host_does_not_lead_by_hosting(wins):
  rng = np.random.default_rng(0)
  met = logs.pairs(5, 4000, rng)
  met = np.where(met[1] == 0, met[::-1], met)
  margins = np.subtract(*np.array([0, 0.5, 0, 0, 0])[met]) + 1
  margins += rng.logistic(size=4000)
  results = of_margins(5, met, np.sign(margins) if wins else margins)
  found = ap.estimate(results, draws=100)
  assert found.leads[1] > 0.97 and "neutral ground" in found.notes[0]


def test_the_advantage_is_that_of_a_logistic_model():
  rng = np.random.default_rng(0)
  cells, flipped = rng.integers(40, size=40_000), rng.random(40_000) < 0.3
  odds = rng.normal(size=40)[cells] * np.where(flipped, -1, 1) + 0.6
  margins = (rng.random(40_000) < special.expit(odds)) - 0.5
  found = first_seat.advantage(cells, flipped, margins, np.ones(40_000), True)
  assert found == pytest.approx(0.6, abs=0.04)


@pytest.mark.parametrize("sorting", ["winner", "loser", "strength", "twice"])
def test_the_sorting_of_a_log_is_no_advantage(sorting):
  rng = np.random.default_rng(0)
  log = logs.play(np.subtract.outer(*[np.arange(5.0)] * 2), 500, rng)
  won = log.payoffs[0] == 1
  turned = {"winner": ~won, "loser": won}.get(sorting, np.less(*log.profiles))
  met, payoffs = (
    np.where(turned, x[::-1], x) for x in (log.profiles, log.payoffs)
  )
  log = dataclasses.replace(log, profiles=met, payoffs=payoffs)
  if sorting == "twice":
    both = (np.c_[x, x[::-1]] for x in (met, payoffs))
    log = results_lib.Matches(*both, np.ones(1000), True)
  found = ap.estimate(logs.as_results((5,), log), draws=20)
  assert not found.notes and found.order.tolist() == [4, 3, 2, 1, 0]


@pytest.mark.parametrize("size, times", [(15, 1), (6, 1), (25, 2)])
def test_a_ladder_is_in_order_whatever_the_seed(size, times):
  results = of_wins([(f"p{i}", f"p{i + 1}") for i in range(size - 1)] * times)
  for seed in range(3):
    found = ap.estimate(results, seed, draws=200)
    assert found.order.tolist() == list(range(size))


@hypothesis.given(st.integers(1, 8), st.integers(2, 300), st.integers(0, 99))
def test_only_masses_within_their_noise_are_reordered(size, draws, seed):
  rng = np.random.default_rng(seed)
  masses = rng.dirichlet(rng.exponential(size=size) + 0.01, draws)
  ids = order.by_draws([rng.normal(size=(size, size))], masses).ids
  assert sorted(ids) == list(range(size))
  pi, errors = masses.mean(axis=0), np.sqrt(masses.var(axis=0) / draws)
  for a, b in itertools.combinations(ids, 2):
    assert pi[b] - pi[a] <= 2.5 * (errors[a] + errors[b] + 2 / draws)


def bradley_terry(pairs):
  results = of_wins(pairs)
  found = methods.METHODS["bradley_terry"].rank(results, standings.Question())
  return [results.labels[0][i] for i in found.order.ids]


@pytest.mark.parametrize("beaten", ["Wren", "Crow"])
@pytest.mark.parametrize("wins", [11, 16, 19])
def test_one_win_makes_no_bradley_terry_champion(wins, beaten):
  pairs = list(itertools.combinations(["Wren", "Heron", "Finch", "Crow"], 2))
  log = pairs * wins + [pair[::-1] for pair in pairs] * (20 - wins)
  assert bradley_terry([*log, ("Cuckoo", beaten)])[0] == "Wren"
  assert bradley_terry(log + [("Cuckoo", "Wren")] * 20)[0] == "Cuckoo"


@pytest.mark.slow
@hypothesis.given(st.integers(3, 8), st.integers(0, 99))
def test_bradley_terry_orders_a_round_robin_by_its_wins(size, seed):
  rng = np.random.default_rng(seed)
  pairs = [
    (a, b) if a == "a" or rng.random() < 0.7 else (b, a)
    for a, b in itertools.combinations("abcdefgh"[:size], 2)
  ]
  won = [[a for a, _ in pairs].count(name) for name in bradley_terry(pairs)]
  assert won == sorted(won, reverse=True)


def test_means_that_hide_their_noise_are_pointed_out():
  results = of_margins(3, round_robin(3, 1), [0.1, 0.2, 0.1], [20, 20, 20])
  assert "taken as exact" in ap.estimate(results, draws=5).notes[0]


def test_one_rare_win_leaves_its_rate_in_doubt():
  """Poisson's 95% interval for one event reaches 5.6, a mean of over 1."""
  rng, met = np.random.default_rng(0), round_robin(6, 22)
  margins = 0.5 * (met[0] == 1) + rng.normal(0, 0.5, met.shape[1])
  margins[met[0] == 0] = -1
  margins[0] = 40
  assert ap.estimate(of_margins(6, met, margins)).leads[1] < 0.95
