import itertools
import pickle

import numpy as np
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import best_response
from open_spiel.python.algorithms import expected_game_score
from open_spiel.python.algorithms import exploitability
from open_spiel.python.algorithms import policy_aggregator
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.games.tables import table_arena
from open_spiel_alphapsro.games.trees import tree
from open_spiel_alphapsro.games.trees import tree_arena
from tests import helpers

GOOFSPIEL = "goofspiel(num_cards=3,imp_info=True)"
GAMES = [
  "kuhn_poker",
  "kuhn_poker(players=3)",
  "leduc_poker",
  "liars_dice(dice_sides=3)",
  f"turn_based_simultaneous_game(game={GOOFSPIEL})",
  "sheriff(num_rounds=2,max_items=2,max_bribe=2)",  # General-sum.
]


def random_policy(game, rng):
  policy = policy_lib.TabularPolicy(game)
  weights = (
    rng.random(policy.legal_actions_mask.shape) * policy.legal_actions_mask
  )
  policy.action_probability_array = weights / weights.sum(axis=1, keepdims=True)
  return policy


score = helpers.score


@pytest.mark.slow
@pytest.mark.parametrize("name", GAMES)
def test_values_equal_open_spiels(name):
  game, rng = pyspiel.load_game(name), np.random.default_rng(0)
  players = range(game.num_players())
  initial = [[random_policy(game, rng)] for _ in players]
  initial[-1].append(random_policy(game, rng))
  result = ap.run_psro(game, "uniform", "br", initial, iterations=1)

  for cell in np.ndindex(result.meta_game[0].shape):
    profile = [members[i] for members, i in zip(result.populations, cell)]
    payoffs = [table[cell] for table in result.meta_game]
    np.testing.assert_allclose(payoffs, score(game, profile), rtol=0, atol=1e-9)

  mixed = policy_aggregator.PolicyAggregator(game, epsilon=1e-300).aggregate(
    players,
    initial,
    [np.ones(len(members)) / len(members) for members in initial],
  )
  for k in players:
    theirs = best_response.BestResponsePolicy(game, k, mixed)
    ours = [result.populations[k][-1] if j == k else mixed for j in players]
    expected = theirs.value(game.new_initial_state())
    assert score(game, ours)[k] == pytest.approx(expected, abs=1e-9)

  for entry, policy in zip(result.history, [mixed, result.policy]):
    expected = exploitability.nash_conv(game, policy)
    assert entry["nash_conv"] == pytest.approx(expected, abs=1e-9)


def test_a_simultaneous_game_equals_its_turn_based_form():
  game = pyspiel.load_game(GOOFSPIEL)
  turn_based = pyspiel.convert_to_turn_based(game)
  result, expected = (
    ap.run_psro(g, oracle="br", iterations=4) for g in (game, turn_based)
  )
  np.testing.assert_allclose(result.meta_game, expected.meta_game, atol=1e-12)
  profile = [members[-1] for members in result.populations]
  assert score(turn_based, profile)[0] == pytest.approx(
    result.meta_game[0][-1, -1]
  )
  nash_conv = exploitability.nash_conv(turn_based, result.policy)
  assert result.history[-1]["nash_conv"] == pytest.approx(nash_conv, abs=1e-9)
  value = expected_game_score.policy_value(
    game.new_initial_state(), result.policy
  )
  np.testing.assert_allclose(
    value, score(turn_based, [result.policy] * 2), atol=1e-12
  )


def test_a_best_response_keeps_the_opponents_correlation():
  table = np.zeros((2, 2, 2))
  table[0] = [[1, -2], [-2, 1]]
  game = pyspiel.create_tensor_game([table, 0 * table, 0 * table])
  joint = np.array([np.eye(2) / 2])
  arena = tree_arena.TreeArena(game)
  pools = [
    [arena.handle(k, arena.pure_strategy(k, i)) for i in range(n)]
    for k, n in enumerate(joint.shape)
  ]
  state = game.new_initial_state()
  assert arena.best_response(pools, 0, joint)(state, 0) == {0: 1, 1: 0}
  independent = np.full((1, 2, 2), 0.25)
  assert arena.best_response(pools, 0, independent)(state, 0) == {0: 0, 1: 1}
  tables = table_arena.TableArena([table] * 3)
  assert tables.best_response([[0], [0, 1], [0, 1]], 0, joint) == 0


@pytest.mark.slow
@pytest.mark.parametrize("players", [3, 4])
def test_a_response_to_a_joint_is_best_against_each_profile_summed(players):
  game = pyspiel.load_game(f"kuhn_poker(players={players})")
  rng, arena = np.random.default_rng(0), tree_arena.TreeArena(game)
  members = [random_policy(game, rng) for _ in range(2)]
  pools = [[arena.handle(k, p) for p in members] for k in range(players)]
  joint = rng.dirichlet(np.full(2**players, 0.2)).reshape((2,) * players)
  response = arena.best_response(pools, 1, joint)

  def value(policy):
    seats = [*pools[:1], [arena.handle(1, policy)], *pools[2:]]
    return np.sum(
      arena.payoffs(seats, rng)[1] * joint.sum(axis=1, keepdims=True)
    )

  weights = joint.sum(axis=1)
  expected = sum(
    weight
    * score(game, [members[c[0]], response, *(members[i] for i in c[1:])])[1]
    for c, weight in np.ndenumerate(weights)
  )
  best = value(response)
  assert best == pytest.approx(expected, abs=1e-9)
  # With perfect recall, a policy is best if no change at one or two of its
  # information states helps; a Kuhn player acts at most twice.
  starts = arena.tree.decisions[1].starts
  for flips in itertools.combinations_with_replacement(starts[:-1], 2):
    behavior = response.behaviors[1].copy()
    for start in set(flips):
      behavior[start : start + 2] = 1 - behavior[start : start + 2]
    assert value(arena.policy(1, behavior)) <= best + 1e-12


def test_results_are_ordinary_policies():
  game = pyspiel.load_game("kuhn_poker")
  result = ap.run_psro(game, oracle="br", iterations=5)
  assert all(isinstance(p, policy_lib.Policy) for p in result.populations[1])
  expected = pytest.approx(result.history[-1]["nash_conv"], abs=1e-9)
  copy = pickle.loads(pickle.dumps(result.policy))
  assert exploitability.nash_conv(game, copy.to_tabular()) == expected
  native = policy_lib.python_policy_to_pyspiel_policy(copy.to_tabular())
  assert pyspiel.nash_conv(game, native) == expected


@pytest.mark.parametrize(
  "name, cause",
  [
    ("chess", "too large"),
    ("go", "too large"),
    ("leduc_poker(players=4)", "too large"),
    ("blotto(players=5)", "too large"),
    ("backgammon", "no information states"),
    ("liars_dice_ir", "perfect recall"),
    ("catch", "one player"),
  ],
)
def test_refusals_name_the_cause(name, cause):
  with pytest.raises(ValueError, match=cause):
    tree.walk(pyspiel.load_game(name))


def test_the_limit_holds_where_the_estimate_misses(monkeypatch):
  monkeypatch.setattr(tree, "MAX_HISTORIES", 57)
  with pytest.raises(ValueError, match="too large"):
    tree.walk(pyspiel.load_game("kuhn_poker"))
  monkeypatch.setattr(tree, "MAX_HISTORIES", 58)
  assert tree.walk(pyspiel.load_game("kuhn_poker")).payoffs.shape == (2, 30)


def test_a_policy_that_is_no_distribution_is_refused():
  game = pyspiel.load_game("kuhn_poker")
  policy = policy_lib.TabularPolicy(game)
  policy.policy_for_key("1pb")[:] = [0.9, 0.9]
  with pytest.raises(ValueError, match="Player 0.*'1pb'"):
    ap.run_psro(game, oracle="br", initial=[[policy], [policy]])
