"""A function on batches is a policy, and is asked in batches."""

import pickle

import numpy as np
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import exploitability
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.games.episodes import mixtures

KUHN = pyspiel.load_game("kuhn_poker")
LARGE = pyspiel.load_game("connect_four")


class Network:
  def __init__(self, seed):
    self.seed, self.batches = seed, []

  def __call__(self, tensors, legal):
    assert tensors.dtype == np.float32 and legal.dtype == bool
    self.batches.append(len(tensors))
    size = tensors.shape[1], legal.shape[1]
    weights = np.random.default_rng(self.seed).normal(size=size)
    odds = np.exp(tensors @ weights) * legal
    return np.float32(odds / odds.sum(axis=1, keepdims=True))


def save(network, path):
  path.write_text(str(network.seed))


def load(path):
  return Network(int(path.read_text()))


def networks(game, *seeds):
  return [ap.BatchPolicy(game, Network(seed)) for seed in seeds]


def some_states(game):
  state, states = game.new_initial_state(), []
  for _ in range(5):
    if not (state.is_chance_node() or state.is_terminal()):
      states.append(state)
    if not state.is_terminal():
      state = state.child(state.legal_actions()[-1 if len(states) > 1 else 0])
  return states


def test_a_table_takes_one_batch_and_one_check():
  (policy,) = networks(KUHN, 0)
  value = ap.nash_conv(ap.prepare(KUHN), policy)
  assert policy.function.batches == [6] * 4
  twin = pickle.loads(pickle.dumps(policy))
  assert value == pytest.approx(exploitability.nash_conv(KUHN, twin))


def test_episodes_ask_in_batches_also_through_a_mixture():
  members = networks(LARGE, 0, 1)
  mixed = ap.mixture(LARGE, [members] * 2, [[0.3, 0.7]] * 2)
  uniform = policy_lib.UniformRandomPolicy(LARGE)
  ap.payoffs(LARGE, [[members[0], mixed], [uniform]], sims_per_entry=50)
  # A player has at most 21 moves.
  assert 0 < len(members[1].function.batches) <= 21
  assert len(members[0].function.batches) <= 42


@pytest.mark.parametrize(
  "name", ["kuhn_poker(players=3)", "goofspiel(num_cards=3,imp_info=True)"]
)
def test_a_batched_mixture_plays_as_its_members_do(name):
  game = pyspiel.load_game(name)
  count = game.num_players()
  members, weights = [networks(game, 0, 1)] * count, [[0.25, 0.75]] * count
  expected = ap.nash_conv(game, ap.mixture(game, members, weights))
  members[0][0].function.batches.clear()
  mixed = mixtures.of(game, members, weights)
  assert ap.nash_conv(game, mixed) == pytest.approx(expected)
  assert len(members[0][0].function.batches) <= 2 * 3 * count


@pytest.mark.parametrize(
  "function, message",
  [
    (lambda x, legal: legal.argmax(axis=1), "of shape"),
    (lambda x, legal: None, "not None"),
    (lambda x, legal: (legal, None), "of shape"),
    (lambda x, legal: legal * np.nan, "not finite"),
    (lambda x, legal: legal - 2.0, "softmax"),
    (lambda x, legal: np.full(legal.shape, 1 / 3), "illegal action"),
    (lambda x, legal: legal, "does not sum to 1"),
    (lambda x: x, "legal"),
  ],
)
def test_a_wrong_answer_is_explained(function, message):
  game = pyspiel.load_game("leduc_poker")
  state = game.new_initial_state().child(0).child(1)
  with pytest.raises(ValueError, match=message):
    ap.BatchPolicy(game, function).action_probabilities(state)


def test_a_function_that_draws_is_not_taken_for_a_table():
  rng = np.random.default_rng(0)
  policy = ap.BatchPolicy(KUHN, lambda x, _: rng.dirichlet([1, 1], len(x)))
  with pytest.raises(ValueError, match="two answers"):
    ap.nash_conv(KUHN, policy)


@pytest.mark.slow
@pytest.mark.parametrize(
  "game, options",
  [(KUHN, {}), (LARGE, {"sims_per_entry": 2, "bound_samples": 0})],
)
def test_networks_and_results_come_back_from_a_folder(game, options, tmp_path):
  def oracle(request):
    return [networks(game, len(members)) for members in request.populations]

  options = options | {"output_dir": tmp_path, "save": save, "load": load}
  run = ap.PsroRun(game, "uniform", oracle, iterations=3, **options)
  for state in run:
    if len(state.history) > 1:  # From the second on, a mixture of mixtures.
      run.add([[state.policy]] * 2)
  after = ap.load_run(tmp_path, game, load=load)
  assert after.populations[0][1].function.seed == 1
  assert len(state.populations[0]) == 6
  for position in some_states(game):
    k = position.current_player()
    for old, new in zip(state.populations[k], after.populations[k]):
      assert new.action_probabilities(position) == pytest.approx(
        old.action_probabilities(position)
      )
