"""The phantom games, against whole trees, pyspiel and exact fractions."""

import functools
import pickle

import numpy as np
from open_spiel.python import policy as policy_lib
import pyspiel
import pytest
from scipy import special

from algorithms import phantom
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.cli import main
from open_spiel_alphapsro.games.trees import phantom_arena
from open_spiel_alphapsro.games.trees import phantom_form
from open_spiel_alphapsro.games.trees import phantom_rules
from open_spiel_alphapsro.plugin import best_response_oracle
from open_spiel_alphapsro.plugin import psro_v2
from tests import simulators

pytestmark = [
  pytest.mark.usefixtures("blank_plots"),
  pytest.mark.filterwarnings("ignore:The information state strings"),
]


def hex_game(rows, columns):
  return pyspiel.load_game(f"dark_hex(num_rows={rows},num_cols={columns})")


# The smallest board whose tree cannot be walked.
WIDE = hex_game(2, 4)
UNIFORM = policy_lib.UniformRandomPolicy(WIDE)


@functools.cache
def both_ways(rows, columns):
  game = hex_game(rows, columns)
  return ap.prepare(game), phantom_arena.PhantomArena(
    game, phantom_rules.of(game)
  )


def network(game, seed, sharpness=1.0):
  shape = game.information_state_tensor_size(), game.num_distinct_actions()
  weights = sharpness * np.random.default_rng(seed).normal(size=shape)

  def function(tensors, legal):
    return special.softmax(np.where(legal, tensors @ weights, -np.inf), axis=1)

  return ap.BatchPolicy(game, function)


@pytest.mark.slow
@pytest.mark.parametrize("sharpness", [0.3, 1e6])
def test_small_boards_equal_their_whole_trees(sharpness):
  whole, factored = both_ways(2, 3)
  game = whole.game
  assert [len(own.keys) for own in factored.form.states] == [
    len(own.parents) for own in whole.tree.decisions
  ]
  members = [
    network(game, 0, sharpness),
    policy_lib.UniformRandomPolicy(game),
    policy_lib.FirstActionPolicy(game),
  ]
  mixed = ap.mixture(factored, [members[:2]] * 2, [[0.7, 0.3]] * 2)
  responses = [ap.best_response(factored, k, mixed) for k in range(2)]
  populations = [[*members, mixed, response] for response in responses]
  tables = ap.payoffs(whole, populations)
  np.testing.assert_allclose(ap.payoffs(factored, populations), tables, 0, 1e-9)
  expected = ap.nash_conv(whole, mixed)
  assert ap.nash_conv(factored, mixed) == pytest.approx(expected, abs=1e-9)
  assert tables[0][4, 3] + tables[1][3, 4] == pytest.approx(expected, abs=1e-9)
  value = responses[1].value(game.new_initial_state())
  assert value == pytest.approx(tables[1][3, 4], abs=1e-9)
  for state in whole.tree.states[1][::37]:
    action = responses[1].best_response_action(state.information_state_string())
    assert responses[1].action_probabilities(state)[action] == 1


@pytest.mark.parametrize(
  "name", ["phantom_ttt", "dark_hex", str(WIDE), str(hex_game(4, 2))]
)
def test_our_rules_are_open_spiels(name):
  game = pyspiel.load_game(name)
  rules = phantom_rules.of_large(game)
  assert phantom_rules.agrees(rules, game, 400)
  other = phantom_rules.Rules(not rules.is_hex, rules.rows, rules.columns)
  assert not phantom_rules.agrees(other, game, 1)


@pytest.mark.parametrize(
  "name",
  [
    "phantom_ttt(gameversion=abrupt)",
    "phantom_ttt(obstype=reveal-numturns)",
    "phantom_ttt_ir",
    "dark_hex(gameversion=adh)",
    "dark_hex(obstype=reveal-numturns)",
    "dark_hex(board_size=4)",
    "dark_hex(num_rows=2,num_cols=5)",
    "dark_hex_ir",
    "misere(game=phantom_ttt())",
  ],
)
def test_other_parameters_take_another_path(name):
  assert phantom_rules.of(pyspiel.load_game(name)) is None


@pytest.mark.slow
def test_uniform_play_equals_its_exact_fraction():
  wins = phantom_rules.of(WIDE).wins

  def has_won(player, cells):
    return wins[player, sum(1 << cell for cell in cells)]

  expected = sum(phantom.response_value(8, has_won, k) for k in range(2))
  even = network(WIDE, 0, sharpness=0)
  for policy in UNIFORM, even:
    assert ap.nash_conv(WIDE, policy) == pytest.approx(float(expected), 1e-10)


@pytest.mark.slow
def test_phantom_tic_tac_toe_has_its_known_size_and_nash_conv():
  game = ap.prepare(pyspiel.load_game("phantom_ttt"))
  uniform = policy_lib.UniformRandomPolicy(game.game)
  assert ap.nash_conv(game, uniform) == pytest.approx(19081 / 12096, 1e-10)
  assert [len(own.keys) for own in game.form.states] == [3_683_314, 2_307_355]


def test_entries_are_those_of_episodes():
  populations = [[network(WIDE, 1, 2.0)], [ap.best_response(WIDE, 1, UNIFORM)]]
  sampled = ap.payoffs(WIDE, populations, sims_per_entry=2000)
  np.testing.assert_allclose(ap.payoffs(WIDE, populations), sampled, atol=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["qre", "alpharank", "mgce"])
def test_a_run_resumes_from_a_small_folder(solver, tmp_path):
  flags = ["train", f"--game_name={WIDE}", f"--output_dir={tmp_path}"]
  flags += [f"--meta_strategy_method={solver}", "--gpsro_iterations=2"]
  assert main.main(flags) == 0
  call = functools.partial(ap.run_psro, WIDE, solver, "br", None, 4, 1)
  result = call(output_dir=tmp_path, resume=True)
  assert simulators.numbers_of(result) == simulators.numbers_of(call())
  assert (tmp_path / "checkpoint.npz").stat().st_size < 100_000
  stored = pickle.dumps(ap.load_run(tmp_path))
  assert len(stored) < 100_000
  expected = pytest.approx(result.history[-1]["nash_conv"], abs=1e-9)
  assert ap.nash_conv(WIDE, pickle.loads(stored).policy) == expected


@pytest.mark.slow
def test_a_learner_gets_nash_conv_and_keeps_its_lower_bound():
  learner = ap.Learner("pg", episodes=64, hidden_layers_sizes=[4])
  result = ap.run_psro(WIDE, "uniform", learner, iterations=1)
  first, second = result.history
  (a, b), newest = result.meta_game, [p[1] for p in result.populations]
  bound = second["nash_conv_lower_bound"]
  assert (
    bound == pytest.approx(a[1, 0] + b[0, 1]) and bound < first["nash_conv"]
  )
  asked = [ap.BatchPolicy(WIDE, policy.on_tensors) for policy in newest]
  state = WIDE.new_initial_state().child(3).child(3)
  assert asked[1](state) == pytest.approx(newest[1](state))


class Counted(policy_lib.Policy):
  def __init__(self, answer):
    self.answer, self.asked = answer, 0

  def action_probabilities(self, state, player_id=None):
    self.asked += 1
    return self.answer(state)


def evenly(state):
  return dict.fromkeys(state.legal_actions(), 1 / len(state.legal_actions()))


@pytest.mark.slow
@pytest.mark.parametrize(
  "answer, cause",
  [
    (evenly, "over 3,000 information states"),
    (
      lambda s: {
        min(s.legal_actions(), key=lambda a: (a + len(s.history())) % 8): 1
      },
      "two answers",
    ),
  ],
)
def test_a_policy_that_is_asked_singly_is_simulated(answer, cause):
  policy = Counted(answer)
  with pytest.raises(ValueError, match=f"{cause}.*BatchPolicy"):
    ap.nash_conv(WIDE, policy)
  assert policy.asked < 4000
  with pytest.warns(UserWarning, match="means of 100 episodes"):
    result = ap.run_psro(
      WIDE, "nash", lambda _: [[], []], [[policy], [UNIFORM]]
    )
  assert "nash_conv" not in result.history[0]


def test_what_was_simulated_still_is(monkeypatch, tmp_path):
  monkeypatch.delattr(phantom_form, "Form")
  learner = ap.Learner("dqn", episodes=0, hidden_layers_sizes=[4])
  call = functools.partial(
    ap.run_psro, WIDE, "uniform", learner, bound_samples=2
  )
  call([[Counted(evenly)], [UNIFORM]], 0)
  call(None, 0, sims_per_entry=100, output_dir=tmp_path)
  last = call(None, 1, output_dir=tmp_path, resume=True).history[-1]
  assert "nash_conv_lower_bound" in last and "nash_conv" not in last


def test_the_plugin_is_exact():
  oracle = best_response_oracle.BestResponseOracle(game=WIDE)
  solver = psro_v2.PSROSolver(
    WIDE, oracle, 1, [UNIFORM] * 2, meta_strategy_method="nash"
  )
  for _ in range(2):
    solver = pickle.loads(pickle.dumps(solver))
    solver.iteration()
  first, second = solver.get_meta_game()
  assert first[1, 0] + second[0, 1] == pytest.approx(
    ap.nash_conv(WIDE, UNIFORM)
  )
  np.testing.assert_allclose(first, ap.payoffs(WIDE, solver.get_policies())[0])


@pytest.mark.parametrize(
  "solver, oracle, message",
  [("nash", "pbr", "Unlike BR"), ("least_exploitable", "br", "Nash or QRE")],
)
def test_what_needs_the_whole_tree_is_refused(solver, oracle, message):
  with pytest.raises(ValueError, match=message):
    ap.run_psro(WIDE, solver, oracle)
