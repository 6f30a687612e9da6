"""The quantal response equilibrium."""

import functools
import itertools

import hypothesis
from hypothesis import strategies as st
import numpy as np
from open_spiel.python.algorithms import exploitability
import pyspiel
import pytest
from scipy import optimize

from algorithms import quantal
from benchmarks import quantal as benchmark
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.solvers import quantal as ours
from tests import helpers


def residual(tables, mixes, temperature):
  payoffs = quantal.expected_payoffs(tables, mixes)
  return max(
    np.abs(mix - quantal.softmax(values / temperature)).max()
    for mix, values in zip(mixes, payoffs)
  )


@pytest.mark.slow
@hypothesis.given(helpers.games(), st.sampled_from([10, 1, 0.1, 0.01, 1e-3]))
def test_each_mixture_is_the_logit_response_to_the_others(tables, temperature):
  answer = ap.quantal_response(tables, temperature)
  assert residual(tables, answer.marginals, temperature) < 2e-9
  assert not answer.heuristic


@pytest.mark.parametrize("shape", [(4, 3), (2, 3, 2), (5,)])
@pytest.mark.parametrize("seed", range(4))
def test_it_agrees_with_the_plain_version(shape, seed):
  size = (len(shape), *shape) if len(shape) > 1 else (1, *shape, *shape)
  tables = np.random.default_rng(seed).normal(size=size)
  mixes = ap.quantal_response(tables, 0.5).marginals
  for a, b in zip(mixes, quantal.quantal_response(tables, 0.5), strict=True):
    assert helpers.l1(a, b) < 1e-8


def test_a_team_does_not_jump_to_the_unstable_equilibrium():
  team = np.array([[7.0, 4, 5], [1, 4, 5], [6, 2, 7]])
  ours, plain = (
    ap.quantal_response([team] * 2, 0.25).marginals,
    quantal.quantal_response([team] * 2, 0.25),
  )
  assert helpers.l1(np.hstack(ours), np.hstack(plain)) < 1e-8
  assert ours[0][2] > 0.99


@pytest.mark.parametrize("populations", [1, 2])
@pytest.mark.parametrize("kind", benchmark.KINDS)
def test_it_stays_on_the_principal_branch(kind, populations):
  for game in itertools.islice(benchmark.random_games(kind, populations), 1):
    mixes = np.hstack(ap.quantal_response(*game).marginals)
    assert helpers.l1(mixes, np.hstack(quantal.quantal_response(*game))) < 1e-8


@pytest.mark.parametrize("bonus", [1e-2, 1e-5, 1e-8])
@pytest.mark.parametrize("size, populations", [(2, 2), (3, 1), (3, 2), (12, 2)])
def test_a_small_bonus_decides_a_coordination_game(size, populations, bonus):
  table = np.eye(size)
  table[1, 1] += bonus
  for mix in ap.quantal_response([table] * populations, 0.02).marginals:
    assert mix[1] > 0.999


@pytest.mark.parametrize("temperature", [0.5, 1 / 3, 0.25, 0.01])
@pytest.mark.parametrize("size, populations", [(2, 2), (3, 1), (3, 2), (4, 2)])
def test_it_goes_straight_through_a_pitchfork(size, populations, temperature):
  answer = ap.quantal_response([np.eye(size)] * populations, temperature)
  assert np.ptp(answer.pi) < 1e-12


@pytest.mark.parametrize("offset", [1e-3, 1e-5, -1e-5])
def test_a_step_that_lands_beside_a_pitchfork_keeps_the_symmetry(
  monkeypatch, offset
):
  # The first step ends at about the precision 3, where this game forks.
  monkeypatch.setattr(ours, "_STEP_LIMITS", [(3 + offset, 0.2)])
  assert np.ptp(ap.quantal_response([np.eye(3)] * 2, 0.01).pi) < 1e-12


def test_symmetric_bifurcations_cost_no_extra_steps(monkeypatch):
  verdicts, passes = [], ours._passes_singularity

  def watched(*arguments):
    verdicts.append(passes(*arguments))
    return verdicts[-1]

  monkeypatch.setattr(ours, "_passes_singularity", watched)
  chicken = np.array([[0, 7], [2, 6]])[[0, 1, 1]][:, [0, 1, 1]]
  rounded = chicken.T * (1 + 1e-15 * np.random.default_rng(0).random((3, 3)))
  row, column = ap.quantal_response([chicken, rounded], 0.01).marginals
  assert helpers.l1(row, column) < 1e-9
  assert verdicts and not any(verdicts)


def test_cooling_selects_the_risk_dominant_equilibrium():
  stag_hunt = np.array([[5, 0], [4, 3]])
  for tables in [stag_hunt], [stag_hunt, stag_hunt.T]:
    assert ap.quantal_response(tables, 0.01).marginals[0][1] > 0.999


def test_one_population_solves_its_equation_of_one_unknown():
  hawk_dove = np.array([[-1, 2], [0, 1]])
  hawks = optimize.brentq(
    lambda p: np.log(p / (1 - p)) - (1 - 3 * p + 1) / 0.3, 1e-9, 1 - 1e-9
  )
  answer = ap.quantal_response([hawk_dove + [[0, 1], [0, 0]]], 0.3)
  assert answer.pi[0] == pytest.approx(hawks, abs=1e-9)


def test_it_follows_a_branch_that_turns_back(monkeypatch):
  slopes, correct = [], ours._correct

  def watched(*arguments):
    if found := correct(*arguments):
      slopes.append(found.tangent[-1])
    return found

  monkeypatch.setattr(ours, "_correct", watched)
  for seed in range(5):
    tables = np.random.default_rng(seed).normal(size=(2, 30, 30))
    mixes = ap.quantal_response(tables, 0.01).marginals
    assert residual(tables, mixes, 0.01) < 2e-9
  assert min(slopes) < 0


@pytest.mark.slow
@hypothesis.given(helpers.games(), st.sampled_from([2.0**-40, 1e-3, 7, 1e12]))
def test_by_default_the_unit_of_payoff_changes_nothing(tables, factor):
  scaled = [factor * (table + 5.0) for table in tables]
  before, after = ap.quantal_response(tables), ap.quantal_response(scaled)
  assert helpers.l1(before.pi, after.pi) < 1e-7


def test_the_default_temperature_is_as_documented():
  tables = np.random.default_rng(0).normal(size=(3, 5, 6, 7))
  spread = np.mean([tables[k].std(axis=k).mean() for k in range(3)])
  mixes = ap.quantal_response(tables).marginals
  assert residual(tables, mixes, 14 * spread / 210**0.75) < 2e-9


def test_equal_players_and_clones_get_equal_masses():
  coordination = np.eye(3)[[0, 0, 1, 2]][:, [0, 0, 1, 2]]
  row, column = ap.quantal_response([coordination] * 2, 0.05).marginals
  assert helpers.l1(row, column) < 1e-9
  assert row[0] == pytest.approx(row[1]) and row[2] == pytest.approx(row[3])


@pytest.mark.parametrize("temperature", [None, 0.1, np.inf])
def test_constant_payoffs_give_uniform_play(temperature):
  answer = ap.quantal_response(np.full((2, 2, 3), 0.3), temperature)
  assert helpers.l1(answer.pi, np.full(6, 1 / 6)) < 1e-12


def test_it_says_so_where_rounding_defeats_it():
  table = np.random.default_rng(0).normal(size=(6, 6))
  with pytest.raises(ap.ConvergenceError, match="higher temperature"):
    ap.quantal_response([table, -table], 1e-13)


@pytest.mark.parametrize("temperature", [0, -1, np.nan, "1", True])
def test_a_bad_temperature_is_named(temperature):
  with pytest.raises(ValueError, match="temperature must be"):
    ap.quantal_response([np.eye(2)], temperature)


@pytest.mark.slow
@pytest.mark.parametrize(
  "name, iterations, options, target",
  [
    ("kuhn_poker(players=3)", 30, {}, 0.002),
    ("kuhn_poker(players=4)", 15, {}, 0.005),
    (
      "leduc_poker",
      100,
      {"evaluation_solver": "least_exploitable", "evaluate_every": 100},
      0.005,
    ),
  ],
)
def test_psro_gets_close_to_an_equilibrium(name, iterations, options, target):
  game = pyspiel.load_game(name)
  result = ap.run_psro(game, "qre", "br", iterations=iterations, **options)
  value, last = (
    exploitability.nash_conv(game, result.policy),
    result.history[-1],
  )
  assert value <= target
  reported = last.get("evaluation_nash_conv", last["nash_conv"])
  assert reported == pytest.approx(value, abs=1e-9)


def test_a_run_takes_a_temperature():
  solver = functools.partial(ap.quantal_response, temperature=0.2)
  result = ap.run_psro(pyspiel.load_game("kuhn_poker"), solver, "br", None, 4)
  assert residual(result.meta_game, result.meta_strategy.marginals, 0.2) < 2e-9


@pytest.mark.parametrize(
  "size", [(1, 4, 4), (2, 1, 5), (2, 6, 5), (3, 3, 4, 2)]
)
@pytest.mark.parametrize("factor", [1e-3, 7])
def test_the_adaptive_rule_ignores_the_unit_of_payoff(size, factor):
  tables = np.random.default_rng(0).normal(size=size)
  before = ours.adaptive_quantal_response(tables)
  after = ours.adaptive_quantal_response([factor * t for t in tables])
  assert helpers.l1(before.pi, after.pi) < 1e-7


@pytest.mark.parametrize("newest", [-1, 0.5, 30])
def test_the_adaptive_temperature_is_as_documented(newest):
  tables = np.random.default_rng(0).normal(size=(2, 9, 8))
  tables[0, -1] = tables[1, :, -1] = 0
  tables[0, -1, :-1] = tables[1, :-1, -1] = 2 * newest
  default = 14 * np.mean([tables[k].std(axis=k).mean() for k in (0, 1)])
  default /= 72**0.75
  older = ap.quantal_response(tables[:, :-1, :-1], default / 16).marginals
  older = [np.append(mix, 0) for mix in older]
  values = quantal.expected_payoffs(tables, older)
  gain = np.mean([v.max() - v @ mix for v, mix in zip(values, older)])
  mixes = ours.adaptive_quantal_response(tables).marginals
  temperature = np.clip(0.3 * gain, default / 16, default)
  assert residual(tables, mixes, temperature) < 2e-9


def test_the_adaptive_rule_gets_closer_in_a_small_game():
  game = pyspiel.load_game("liars_dice(dice_sides=2)")
  default, adaptive = (
    ap.run_psro(game, name, "br", iterations=20).history[-1]["nash_conv"]
    for name in ("qre", "adaptive_qre")
  )
  assert adaptive < default / 2
