import math

import hypothesis
from hypothesis import strategies as st
import numpy as np
import pyspiel
import pytest

from algorithms import psro as plain
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.games.tables import table_arena
from tests import helpers
from tests.helpers import A
from tests.helpers import B
from tests.helpers import C
from tests.helpers import D
from tests.helpers import X


def test_example_1_best_response_misses_the_sink():
  result = ap.run_psro([helpers.table_2()], oracle="br", initial=[[C]])
  assert result.populations == [[C, D, A, B]]
  assert result.converged
  np.testing.assert_allclose(result.meta_strategy.pi, [0.2, 0.1, 0.3, 0.4])


def test_example_2_so_it_does_with_two_populations():
  table = helpers.table_2()
  result = ap.run_psro([table, table.T], oracle="br", initial=[[C], [C]])
  assert result.populations == [[C, D, A, B]] * 2


@pytest.mark.parametrize("oracle", ["pbr", "novelty_pbr"])
def test_example_3_pbr_finds_it(oracle):
  result = ap.run_psro([helpers.table_2()], oracle=oracle, initial=[[C]])
  assert result.populations == [[C, D, A, B, X]]
  assert result.meta_strategy.pi.tolist() == [0, 0, 0, 0, 1]
  assert [entry["iteration"] for entry in result.history] == [0, 1, 2, 3, 4]


@pytest.mark.slow
@hypothesis.given(
  tables=helpers.games(max_profiles=150),
  oracle=st.sampled_from(["br", "pbr", "novelty_pbr"]),
  seed=st.integers(0, 99),
)
def test_matches_the_plain_version(tables, oracle, seed):
  rng = np.random.default_rng(seed)
  counts = tables[0].shape[: len(tables)]
  initial = [rng.permutation(n)[: 1 + seed % 2].tolist() for n in counts]
  result = ap.run_psro(tables, oracle=oracle, initial=initial)
  assert result.populations == plain.psro(tables, initial, oracle)
  expected = plain.meta_game(tables, result.populations)
  np.testing.assert_array_equal(result.meta_game, expected)


def test_pbr_answers_a_sink_without_mass():
  table = np.diag([3.0, 2, 0])
  table[2, 1] = 2.5  # Beats the lighter sink alone.
  result = ap.run_psro(
    [table, table],
    lambda tables: ap.rank(tables, alpha=math.inf),
    initial=[[0, 1], [0, 1]],
  )
  assert result.populations == [[0, 1, 2], [0, 1]]


@pytest.mark.slow
@pytest.mark.parametrize(
  "name, iterations, bound",
  [
    ("kuhn_poker", 100, 0.02),
    ("leduc_poker", 100, 0.25),
    ("kuhn_poker(players=3)", 20, 0.09),
  ],
)
def test_poker_converges(name, iterations, bound):
  game = pyspiel.load_game(name)
  last = ap.run_psro(game, oracle="br", iterations=iterations).history[-1]
  assert last["nash_conv"] <= bound
  assert last["total_pool_length"] == (iterations + 1) * game.num_players()


def test_poker_stalls_without_repeats():
  game = pyspiel.load_game("kuhn_poker")
  result = ap.run_psro(game, oracle="br", keep_repeats=False)
  assert result.converged
  assert result.history[-1]["nash_conv"] > 0.1


def test_nash_conv_of_tables():
  rps = np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0]])
  for tables in ([rps], [rps, -rps]):
    result = ap.run_psro(tables, "uniform", "br", [[0]] * len(tables))
    assert result.history[0]["nash_conv"] == 2
    assert result.history[1]["nash_conv"] == pytest.approx(1)


def test_any_number_of_new_strategies_and_only_new_entries(monkeypatch):
  tables = helpers.make_game("generic", (6, 6, 6), seed=0)
  computed = []
  payoffs = table_arena.TableArena.payoffs

  def counting(self, pools, rng):
    computed.append(math.prod(map(len, pools)))
    return payoffs(self, pools, rng)

  monkeypatch.setattr(table_arena.TableArena, "payoffs", counting)
  answers = iter([[[1, 2, 3], [], [5]], [[], [4, 2], [1]], [[1], [], []]])
  seen = []
  result = ap.run_psro(
    tables,
    oracle=lambda request: next(answers),
    initial=[[0]] * 3,
    callback=seen.append,
  )
  assert result.populations == [[0, 1, 2, 3], [0, 4, 2], [0, 5, 1]]
  assert sum(computed) == 4 * 3 * 3
  assert seen == result.history
  expected = plain.meta_game(tables, result.populations)
  np.testing.assert_array_equal(result.meta_game, expected)


def test_the_seed_decides_the_start():
  tables = helpers.make_game("generic", (6, 6, 6), seed=0)
  starts = [
    str(ap.run_psro(tables, iterations=0, seed=seed).populations)
    for seed in (0, 0, 1, 2, 3)
  ]
  assert starts[0] == starts[1]
  assert len(set(starts)) > 1


@pytest.mark.parametrize(
  "options, message",
  [
    ({"meta_solver": "best"}, "Unknown meta-solver 'best'"),
    ({"oracle": "magic"}, "Unknown oracle 'magic'"),
    ({"initial": [[0]]}, "2 lists"),
    ({"initial": [0, 0]}, "one list of strategies per population"),
    ({"initial": [[0], []]}, "Player 1 has no strategies"),
    ({"initial": [[0], [-1]]}, "Player 1 has the strategies 0 to 1"),
    ({"iterations": -1}, "iterations"),
    ({"iterations": 10**6, "keep_repeats": True}, "memory"),
    ({"meta_solver": lambda tables: [1]}, r"\.pi"),
    ({"meta_solver": lambda _: ap.MetaStrategy([2], [[2], [2]])}, "sum to 1"),
  ],
)
def test_bad_options(options, message):
  with pytest.raises(ValueError, match=message):
    ap.run_psro([np.eye(2)] * 2, **options)
