"""`ap.solve`, against OpenSpiel's solver and measures, and known values."""

import pickle

import numpy as np
from open_spiel.python.algorithms import expected_game_score
from open_spiel.python.algorithms import exploitability
from open_spiel.python.algorithms import sequence_form_lp
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.games.trees import sequence_form
from open_spiel_alphapsro.psro import solving
from open_spiel_alphapsro.solvers import linear_programs
from open_spiel_alphapsro.support import memory

KUHN = pyspiel.load_game("kuhn_poker")
LEDUC = pyspiel.load_game("leduc_poker")
HEX = pyspiel.load_game("dark_hex(num_rows=2,num_cols=4)")
TABLE = np.random.default_rng(0).normal(size=(6, 5))
METHODS = pytest.mark.parametrize("method", ["lp", "cfr"])


@pytest.mark.slow
@pytest.mark.parametrize("game", [KUHN, LEDUC], ids=str)
def test_the_program_agrees_with_open_spiels(game):
  solution = ap.solve(game)
  assert solution.is_exact
  assert (solution.method, solution.iterations) == ("lp", 0)
  value, *_ = sequence_form_lp.solve_zero_sum_game(game)
  assert solution.value == pytest.approx(value, abs=1e-6)
  assert exploitability.nash_conv(game, solution.policy) < 1e-9


def test_cfr_reports_what_open_spiel_measures():
  solution = ap.solve(KUHN, method="cfr", iterations=25)
  assert (solution.method, solution.iterations) == ("cfr", 25)
  assert not solution.is_exact
  policy = pickle.loads(pickle.dumps(solution)).policy
  measured = exploitability.nash_conv(KUHN, policy)
  assert solution.nash_conv == pytest.approx(measured)
  values = expected_game_score.policy_value(
    KUHN.new_initial_state(), [policy] * 2
  )
  assert solution.value == pytest.approx(values[0])
  assert abs(solution.value + 1 / 18) <= solution.nash_conv


def test_cfr_stops_at_its_target():
  solution = ap.solve(LEDUC, method="cfr", nash_conv=1e-3, iterations=1000)
  assert 1e-4 < solution.nash_conv <= 1e-3


@METHODS
@pytest.mark.parametrize("symmetric", [False, True])
def test_a_simultaneous_game_whose_strings_forget(method, symmetric):
  game = pyspiel.load_game("goofspiel(num_cards=3)")
  prepared = ap.prepare(game, symmetric=symmetric)
  solution = ap.solve(prepared, method=method, nash_conv=1e-4)
  assert solution.nash_conv == ap.nash_conv(game, solution.policy)
  assert solution.nash_conv - 1e-12 <= solution.nash_conv_with_recall <= 1e-4
  assert abs(solution.value) <= 1e-4


@pytest.mark.slow
def test_a_phantom_game():
  solution = ap.solve(HEX)
  assert solution.method == "cfr"
  assert solution.is_exact
  assert ap.nash_conv(HEX, solution.policy) == solution.nash_conv
  state = HEX.new_initial_state()
  assert sum(solution.policy.action_probabilities(state).values()) == (
    pytest.approx(1)
  )
  with pytest.raises(ValueError, match="too large for a linear program"):
    ap.solve(HEX, method="lp")


def test_a_phantom_games_columns_agree_with_its_rows():
  arena, rng = ap.prepare(HEX), np.random.default_rng(0)
  form, behaviors = arena.zero_sum_form(), []
  for seat, size in zip(form.decisions, form.sizes):
    weights = rng.random(size) * (rng.random(size) < 0.7)
    behaviors.append(sequence_form.behavior(seat, weights))
  measured = ap.nash_conv(HEX, form.policy(behaviors))
  assert measured > 0.1
  assert form.gap(behaviors) == pytest.approx(measured)


@METHODS
@pytest.mark.parametrize(
  "scale, total", [(1, 0), (1e-30, 0), (1e30, 0), (1, 1e4)]
)
def test_tables_in_any_units(method, scale, total):
  tables = [scale * TABLE + total, -scale * TABLE]
  solution = ap.solve(tables, method=method, nash_conv=1e-4 * scale)
  row, column = ap.nash([TABLE, -TABLE]).marginals
  assert (solution.value - total) / scale == pytest.approx(
    row @ TABLE @ column, abs=1e-4
  )
  assert solution.nash_conv == ap.nash_conv(tables, solution.policy)


@METHODS
@pytest.mark.parametrize("table", [[[3.0]], np.ones((2, 2)), [[0, 1], [-1, 0]]])
def test_one_trivial_table(method, table):
  assert ap.solve([table], method=method).is_exact


def with_forfeits(first, second, size):
  first, second = np.array(first), np.array(second)
  first[-1], second[-1] = -size, size
  return [first, second]


@METHODS
@pytest.mark.parametrize("size", [1e8, 1e30])
def test_a_forfeit_costs_no_accuracy(method, size):
  game = pyspiel.create_matrix_game(*with_forfeits(TABLE, -TABLE, size))
  solution = ap.solve(game, method=method, nash_conv=1e-4)
  expected = ap.solve([TABLE[:-1], -TABLE[:-1]]).value
  assert solution.value == pytest.approx(expected, abs=1e-4)


def test_large_payoffs_in_play_are_not_clipped():
  table = np.array([[2e9, -1e9, 1], [-1e9, 1e9, 1]]).T
  table[2] = -1e9, 1
  solution = ap.solve([table, -table])
  assert solution.is_exact
  np.testing.assert_allclose(solution.policy[1], [0.4, 0.6])


@pytest.mark.parametrize(
  "game, cause",
  [
    (pyspiel.load_game("kuhn_poker(players=3)"), "3 players"),
    (np.zeros((3, 2, 2, 2)), "3 players"),
    (pyspiel.load_game("matrix_pd"), "general-sum"),
    (ap.prepare(pyspiel.load_game("matrix_pd")), "sum ranges"),
    (with_forfeits(TABLE, TABLE, 1e5), "sum ranges"),
    (with_forfeits(TABLE, -0.99 * TABLE, 1e30), "sum ranges"),
    ([TABLE + 1e9, TABLE - 1e9], "sum ranges"),
    (pyspiel.load_game("liars_dice_ir"), "perfect recall"),
    (ap.Simulator(lambda *_: (0, 0), 2), "can be walked"),
    (pyspiel.load_game("connect_four"), "can be walked|too large"),
  ],
)
def test_other_games_are_refused(game, cause):
  with pytest.raises(ValueError, match=cause):
    ap.solve(game)


def test_rounding_is_no_general_sum():
  wins = np.random.default_rng(0).random((5, 5), np.float32) / 3
  assert ap.solve([wins, 1 - wins]).nash_conv < 1e-6


@pytest.mark.parametrize(
  "name, value",
  [("method", "x"), ("nash_conv", -1), ("iterations", 0), ("seconds", np.nan)],
)
def test_bad_options_are_named(name, value):
  with pytest.raises(ValueError, match=name):
    ap.solve(KUHN, **{name: value})


def test_nothing_is_passed_over_in_silence():
  with pytest.warns(UserWarning, match="not the target 1e-06"):
    ap.solve(KUHN, method="cfr", nash_conv=1e-6, iterations=3)
  with pytest.warns(UserWarning, match="iterations has no effect"):
    ap.solve(KUHN, method="lp", iterations=3)


def test_no_time_gives_one_iteration_or_an_error():
  assert ap.solve(KUHN, seconds=0).iterations == 1
  with pytest.raises(ap.ConvergenceError):
    ap.solve(KUHN, method="lp", seconds=0)


def test_a_wrong_program_falls_back_to_cfr_and_its_default_limit(monkeypatch):
  wrong = [(np.ones(13), np.ones(13))]
  monkeypatch.setattr(linear_programs, "solutions", lambda *_, **__: wrong)
  monkeypatch.setattr(solving, "_DEFAULT_WORK", 3000)
  solution = ap.solve(KUHN)
  assert (solution.method, solution.iterations) == ("cfr", 10)


@METHODS
def test_memory_is_checked(method, monkeypatch):
  game = ap.prepare(KUHN)
  monkeypatch.setattr(memory, "default_limit", lambda: 1000)
  with pytest.raises(ap.MemoryLimitError):
    ap.solve(game, method=method)


def test_progress_is_shown(capsys):
  ap.solve(KUHN, method="cfr", iterations=5, progress=True)
  assert "CFR" in capsys.readouterr().err
