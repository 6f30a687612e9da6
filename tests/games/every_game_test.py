"""Every kind of OpenSpiel game trains, or is refused with its cause."""

import random
import warnings

import numpy as np
from open_spiel.python import games  # noqa: F401  # Registers the Python games.
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import best_response
from open_spiel.python.algorithms import exploitability
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.games.trees import reach_arena
from open_spiel_alphapsro.games.trees import tree
from open_spiel_alphapsro.plugin import best_response_oracle
from open_spiel_alphapsro.plugin import psro_v2
from tests import helpers

# What the games that have no defaults are loaded with, and shorter forms of
# those whose episodes are slow.
PARAMETERS = {
  "add_noise": "epsilon=1.,seed=1,game=kuhn_poker()",
  "bridge_uncontested_bidding": "num_redeals=1",
  "cached_tree": "game=kuhn_poker()",
  "chinese_checkers": "max_moves=20",
  "cursor_go": "board_size=3,max_cursor_moves=3",
  "misere": "game=negotiation()",
  "normal_form_extensive_game": "game=kuhn_poker()",
  "pathfinding": "grid=Aa\nBb,horizon=5",
  "repeated_game": "stage_game=matrix_pd(),num_repetitions=2",
  "repeated_poker": "max_num_hands=2,reset_stacks=True,rotate_dealer=True,"
  "universal_poker_game_string=universal_poker(blind=1 2,betting=nolimit)",
  "restricted_nash_response": "game=kuhn_poker()",
  "start_at": "game=tic_tac_toe(),history=0;1;2;4",
  "turn_based_simultaneous_game": "game=matrix_rps()",
  "zerosum": "game=matrix_pd()",
}
FROM_TEXT = {
  "efg_game": lambda: pyspiel.load_efg_game(pyspiel.get_sample_efg_data()),
  "nfg_game": lambda: pyspiel.load_nfg_game(
    pyspiel.game_to_nfg_string(pyspiel.load_game("matrix_bos"))
  ),
}
NAMES = sorted(
  kind.short_name
  for kind in pyspiel.registered_games()
  if kind.max_num_players >= 2
  and kind.dynamics != pyspiel.GameType.Dynamics.MEAN_FIELD
  and kind.short_name != "chat_game"  # It needs a language model.
  and kind.short_name != "random_general_sum"  # Only after ap.register().
)


def load(name):
  if name in FROM_TEXT:
    return FROM_TEXT[name]()
  return pyspiel.load_game(f"{name}({PARAMETERS.get(name, '')})")


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_tiny_run_gives_a_policy_that_plays_to_the_end(name, monkeypatch):
  monkeypatch.setattr(tree, "MAX_HISTORIES", 5000)  # Keeps the walks short.
  game = load(name)
  if name.startswith("python_"):  # Even what one policy reaches is slow there.
    monkeypatch.setattr(reach_arena, "_MAX_ACTIONS", 0)
  try:
    result = ap.run_psro(game, oracle="br", iterations=1)
  except ValueError as error:
    assert "Cannot solve" in str(error) and "Try " in str(error)
    newcomers = [[policy_lib.UniformRandomPolicy(game)]] + [[]] * (
      game.num_players() - 1
    )
    first, result = (
      ap.run_psro(
        game, "uniform", lambda _: newcomers, iterations=1, sims_per_entry=1
      )
      for _ in range(2)
    )
    np.testing.assert_array_equal(first.meta_game, result.meta_game)
  assert len(result.history) == 2 and np.isfinite(result.meta_game).all()
  with warnings.catch_warnings():
    warnings.simplefilter("error", UserWarning)
    assert helpers.play(game, result.policy, random.Random(0)).is_terminal()


@pytest.mark.parametrize(
  "name, cause",
  [
    ("mfg_crowd_modelling", "mean-field.*Try"),
    ("catch", "one player"),
    ("liars_dice_ir", "perfect recall.*Try"),
    ("tarok", "samples its chance.*Try"),
  ],
)
def test_a_refusal_names_the_cause_and_what_to_try(name, cause):
  with pytest.raises(ValueError, match=cause):
    ap.run_psro(pyspiel.load_game(name))


@pytest.mark.parametrize(
  "name, expected",
  [
    ("python_iterated_prisoners_dilemma(max_game_length=3)", 7.921875),
    ("repeated_game(stage_game=matrix_pd(),num_repetitions=2)", 6.0),
    ("repeated_game(stage_game=matrix_rps(),num_repetitions=3)", 0.0),
  ],
)
def test_information_states_without_the_flag(name, expected):
  game = pyspiel.load_game(name)
  result = ap.run_psro(game, oracle="br", iterations=3)
  assert result.history[0]["nash_conv"] == pytest.approx(expected, abs=1e-12)
  assert result.history[-1]["nash_conv"] == pytest.approx(
    exploitability.nash_conv(game, result.policy), abs=1e-9
  )


@pytest.mark.slow
@pytest.mark.parametrize("turn_based", [False, True])
@pytest.mark.parametrize(
  "parameters, iterations",
  [
    ("num_cards=4,points_order=descending", 12),
    ("num_cards=4,points_order=ascending,returns_type=total_points", 6),
    ("num_cards=4", 25),
  ],
)
def test_goofspiel_has_open_spiels_nash_conv(
  parameters, iterations, turn_based
):
  load = pyspiel.load_game_as_turn_based if turn_based else pyspiel.load_game
  game = load(f"goofspiel({parameters})")
  result = ap.run_psro(game, oracle="br", iterations=iterations)
  uniform = policy_lib.UniformRandomPolicy(game)
  for entry, policy in zip(
    result.history[::iterations], [uniform, result.policy]
  ):
    expected = exploitability.nash_conv(game, policy)
    assert entry["nash_conv"] == pytest.approx(expected, abs=1e-9)
  assert all(
    entry["nash_conv_with_recall"] >= entry["nash_conv"] - 1e-12
    for entry in result.history
  )
  profile = [members[-1] for members in result.populations]
  assert helpers.score(game, profile)[0] == pytest.approx(
    result.meta_game[0][-1, -1]
  )


@pytest.mark.slow
def test_goofspiel_reaches_an_equilibrium_also_with_one_population():
  game = pyspiel.load_game("goofspiel(num_cards=4,points_order=descending)")
  for symmetric in False, True:
    result = ap.run_psro(game, "nash", "br", iterations=40, symmetric=symmetric)
    assert result.history[-1]["nash_conv_with_recall"] < 1e-9


@pytest.mark.parametrize(
  "name",
  ["kuhn_poker", "leduc_poker", "goofspiel(num_cards=3,imp_info=True)"],
)
def test_a_best_response_has_open_spiels_methods(name):
  game = pyspiel.load_game(name)
  solver = psro_v2.PSROSolver(
    game, best_response_oracle.BestResponseOracle(), 1
  )
  solver.iteration()
  dice = random.Random(0)
  for player, (uniform, ours) in enumerate(solver.get_policies()):
    theirs = best_response.BestResponsePolicy(game, player, uniform)
    root = game.new_initial_state()
    assert ours.value(root) == pytest.approx(theirs.value(root))
    for key in dice.choices(list(theirs.infosets), k=20):
      state, _ = dice.choice(theirs.infosets[key])
      action = ours.best_response_action(key)
      assert ours(state, player)[action] == 1
      values = [
        sum(p * theirs.q_value(s, a) for s, p in theirs.infosets[key])
        for a in (action, theirs.best_response_action(key))
      ]
      assert values[0] == pytest.approx(values[1], abs=1e-12)
      assert ours.q_value(state, action) == pytest.approx(ours.value(state))


def test_a_best_responses_value_keeps_the_correlation():
  game = pyspiel.load_game("kuhn_poker(players=3)")
  before, after = (ap.run_psro(game, oracle="br", iterations=n) for n in (4, 5))
  joint = before.meta_strategy.pi.reshape(5, 5, 5).sum(axis=1)
  expected = np.sum(after.meta_game[1][:5, 5, :5] * joint)
  value = after.populations[1][5].value(game.new_initial_state())
  assert value == pytest.approx(expected, abs=1e-12)
