import numpy as np
from open_spiel.python.algorithms import expected_game_score
from open_spiel.python.algorithms import exploitability
import pyspiel
import pytest

import open_spiel_alphapsro as ap


@pytest.mark.slow
@pytest.mark.parametrize(
  "name",
  [
    "matrix_rps",
    "matrix_pd",
    "blotto(coins=4,fields=3,players=3)",
    "goofspiel(num_cards=3)",
    "goofspiel(num_cards=4,imp_info=True,points_order=descending)",
    "oshi_zumo(coins=4,size=1,min_bid=1)",
  ],
)
@pytest.mark.parametrize("turn_based", [False, True])
def test_one_population_plays_every_seat(name, turn_based):
  game = pyspiel.load_game(name)
  sequential = pyspiel.convert_to_turn_based(game)
  result = ap.run_psro(
    sequential if turn_based else game,
    oracle="br",
    iterations=3,
    symmetric=True,
  )
  (members,) = result.populations
  cell = (3, 1, 2)[: game.num_players()]
  values = expected_game_score.policy_value(
    sequential.new_initial_state(), [members[i] for i in cell]
  )
  assert result.meta_game[0][cell] == pytest.approx(values[0], abs=1e-9)
  swapped = (cell[1], cell[0], *cell[2:])
  assert result.meta_game[0][swapped] == pytest.approx(values[1], abs=1e-9)
  expected = exploitability.nash_conv(sequential, result.policy)
  assert result.history[-1]["nash_conv"] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
  "name",
  [
    "kuhn_poker",
    "matrix_mp",
    "matrix_bos",
    "goofspiel(num_cards=3,imp_info=True,players=3)",
  ],
)
def test_an_asymmetric_game_is_refused(name):
  with pytest.raises(ValueError, match="not symmetric"):
    ap.run_psro(pyspiel.load_game(name), oracle="br", symmetric=True)


def test_sampled_entries_scatter_around_the_exact_ones():
  game = pyspiel.load_game("kuhn_poker(players=3)")
  exact = ap.run_psro(game, oracle="br", iterations=3)
  runs = [
    ap.run_psro(
      game, "uniform", "br", exact.populations, 0, seed, sims_per_entry=400
    )
    for seed in (0, 0, 1)
  ]
  errors = np.subtract(runs[0].meta_game, exact.meta_game)
  assert 0.04 < errors.std() < 0.12  # Returns have a deviation of about 1.5.
  assert abs(errors[0].mean()) < 0.04
  np.testing.assert_array_equal(runs[0].meta_game, runs[1].meta_game)
  assert not np.array_equal(runs[0].meta_game, runs[2].meta_game)
