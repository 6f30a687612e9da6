import ast
import inspect
import pathlib
import pickle
import sys

import numpy as np
from open_spiel.python import policy as policy_lib
from open_spiel.python import rl_environment
from open_spiel.python.algorithms import expected_game_score
from open_spiel.python.algorithms.psro_v2 import psro_v2 as stock
from open_spiel.python.algorithms.psro_v2 import rl_oracle as stock_oracle
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.agents import descent
from open_spiel_alphapsro.agents import kinds
from open_spiel_alphapsro.agents import networks
from open_spiel_alphapsro.cli import main
from open_spiel_alphapsro.games.episodes import episodes as episodes_lib
from open_spiel_alphapsro.games.episodes import mixtures
from open_spiel_alphapsro.oracles import trainer
from open_spiel_alphapsro.plugin import psro_v2
from open_spiel_alphapsro.plugin import rl_oracle
from open_spiel_alphapsro.plugin import rl_policy

KUHN = pyspiel.load_game("kuhn_poker")
DQN = rl_policy.DQNPolicy, kinds.KINDS["dqn"].options
PG = (
  rl_policy.PGPolicy,
  kinds.defaults("pg", pyspiel.load_game("kuhn_poker").max_game_length()),
)
BOTH = pytest.mark.parametrize("kind", [DQN, PG], ids=["dqn", "pg"])


def respond(game, kind, pools, joint, players=(0,), episodes=6000, **options):
  env = rl_environment.Environment(game)
  oracle = rl_oracle.RLOracle(env, *kind, episodes, seed=0, **options)
  request = [
    [
      {
        "policy": None,
        "current_player": k,
        "total_policies": pools,
        "probabilities_of_playing_policies": joint,
      }
    ]
    * players.count(k)
    for k in range(game.num_players())
  ]
  return oracle(game, request)


def uniform(game):
  pools = [
    [policy_lib.UniformRandomPolicy(game)] for _ in range(game.num_players())
  ]
  return pools, np.ones((1,) * len(pools))


def value(game, profile):
  return expected_game_score.policy_value(game.new_initial_state(), profile)


def test_a_gradient_step_equals_finite_differences():
  rng = np.random.default_rng(0)
  network = networks.Network.initial(3, [4], 2, rng)
  inputs, chosen, targets = (
    rng.normal(size=(5, 3)),
    np.eye(2)[[0, 1, 1, 0, 1]],
    rng.normal(size=5),
  )

  def loss(weights):
    outputs = networks.Network(network.sizes, weights)(inputs)
    return np.mean(((outputs * chosen).sum(axis=1) - targets) ** 2)

  steps = 1e-6 * np.eye(len(network.weights))
  gradient = (
    np.array(
      [loss(network.weights + h) - loss(network.weights - h) for h in steps]
    )
    / 2e-6
  )
  regression = descent.Regression()
  for method, expected in [
    ("sgd", gradient),
    ("adam", np.sign(gradient.round(8))),
  ]:
    after = descent.Optimizer(method, 0.1).descend(
      network, regression, inputs[None], chosen[None], targets[None]
    )
    np.testing.assert_allclose(
      network.weights - after.weights, 0.1 * expected, atol=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
  "kind",
  [DQN, (DQN[0], DQN[1] | {"loss_str": "huber", "huber_loss_parameter": 5})]
  + [(PG[0], PG[1] | {"loss_str": loss}) for loss in ("a2c", "qpg", "rpg")]
  # Its gradient fades as the policy gets right, so entropy weighs more there.
  + [(PG[0], PG[1] | {"loss_str": "rm", "entropy_cost": 0.005})],
)
def test_a_learner_nears_the_best_response(kind):
  pools, joint = uniform(KUHN)
  (first,), (second,) = respond(
    KUHN, kind, pools, joint, (0, 1), trainer.DEFAULT_EPISODES
  )
  # Uniform play gets 1/8 and -1/8; best responses get 1/2 and 5/12.
  assert value(KUHN, [first, pools[1][0]])[0] > 0.42
  assert value(KUHN, [pools[0][0], second])[1] > 0.33


@pytest.mark.slow
@BOTH
def test_opponents_are_drawn_jointly(kind):
  table = np.zeros((2, 2, 2))
  table[0] = [[1, -2], [-2, 1]]
  game = pyspiel.convert_to_turn_based(pyspiel.create_tensor_game([table] * 3))
  arena = ap.prepare(game)
  pools = [[arena.pure_strategy(k, i) for i in range(2)] for k in range(3)]
  for joint, best in [
    (np.array([np.eye(2)] * 2) / 4, 0),
    (np.full((2, 2, 2), 1 / 8), 1),
  ]:
    ((policy,), _, _) = respond(game, kind, pools, joint, episodes=3000)
    assert policy(game.new_initial_state())[best] > 0.9


@pytest.mark.slow
@BOTH
def test_training_on_wins_gives_the_pbr_of_example_1(kind):
  (table,), _ = ap.paper_game("table_2", phi=3)
  game = pyspiel.create_matrix_game(table, table.T)
  arena = ap.prepare(game)
  pools = [[arena.pure_strategy(k, i) for i in range(4)] for k in range(2)]
  joint = np.outer(*[[0.3, 0.4, 0.2, 0.1]] * 2)
  for preference_based, best in [(False, "C"), (True, "X")]:
    ((policy,), _) = respond(
      game, kind, pools, joint, preference_based=preference_based
    )
    options = policy(game.new_initial_state(), 0)
    assert "ABCDX"[max(options, key=options.get)] == best


@BOTH
def test_unequal_numbers_of_policies_and_self_play(kind):
  answers = respond(
    KUHN, kind, *uniform(KUHN), (0, 0, 0, 1), 300, self_play_proportion=0.5
  )
  assert list(map(len, answers)) == [3, 1]
  assert all(policy.is_frozen() for policies in answers for policy in policies)


def test_self_play_never_meets_the_pool():
  class Untouchable(policy_lib.Policy):
    def action_probabilities(self, state, player_id=None):
      raise AssertionError("The pool was drawn.")

  pools = [[Untouchable(KUHN, [k])] for k in range(2)]
  respond(KUHN, PG, pools, np.ones((1, 1)), (0, 1), 50, self_play_proportion=1)
  with pytest.raises(AssertionError, match="was drawn"):
    respond(
      KUHN, PG, pools, np.ones((1, 1)), (0, 1), 50, self_play_proportion=0.5
    )


def same_weights(a, b):
  return all(np.array_equal(x, y) for x, y in zip(a, b, strict=True))


@pytest.mark.slow
@BOTH
def test_copies_keep_weights_and_frozen_policies_never_change(kind):
  pools, joint = uniform(KUHN)
  (policy,), _ = respond(KUHN, kind, pools, joint, episodes=1500)
  before, env = policy.get_weights(), rl_environment.Environment(KUHN)
  copy = policy.copy_with_noise(0)
  assert same_weights(copy.get_weights(), before) and not copy.is_frozen()
  assert not same_weights(policy.copy_with_noise(0.1).get_weights(), before)
  assert same_weights(pickle.loads(pickle.dumps(policy)).get_weights(), before)
  oracle = stock_oracle.RLOracle(env, *kind)
  for _ in range(1200):
    oracle.sample_episode(None, [copy, policy])
  assert not same_weights(copy.get_weights(), before)
  assert same_weights(policy.get_weights(), before)


@BOTH
@pytest.mark.parametrize("name", ["folder/of/weights", "weights.npz"])
def test_weights_are_saved_and_loaded_in_place(kind, name, tmp_path):
  env, (build, options) = rl_environment.Environment(KUHN), kind
  saved, other = (build(env, 0, **options, seed=seed) for seed in (1, 2))
  solver, fresh = (
    psro_v2.PSROSolver(KUHN, lambda *_, **__: [[], []], 1, [policy] * 2)
    for policy in (other, saved)
  )
  assert solver.get_meta_game() != fresh.get_meta_game()
  saved.save(tmp_path / name)
  other._policy.load(str(tmp_path / name))
  assert same_weights(other.get_weights(), saved.get_weights())
  solver.iteration()
  assert solver.get_meta_game() == fresh.get_meta_game()
  narrow = build(env, 0, hidden_layers_sizes=[3])
  with pytest.raises(ValueError, match="weights of shapes"):
    narrow.load(tmp_path / name)
  np.savez(tmp_path / "other.npz", np.array([{}], object))
  with pytest.raises(ValueError, match="no saved weights.*pickled"):
    narrow.load(tmp_path / "other.npz")


@pytest.mark.slow
@BOTH
@pytest.mark.parametrize("solvers", [stock, psro_v2], ids=["stock", "ours"])
@pytest.mark.parametrize(
  "oracles", [stock_oracle, rl_oracle], ids=["stock", "ours"]
)
def test_every_mix_of_solver_and_oracle(kind, solvers, oracles):
  ap.register()
  env = rl_environment.Environment(KUHN)
  size = "state_representation_size" if kind is DQN else "info_state_size"
  options = {
    size: 11,
    "num_actions": 2,
    "hidden_layers_sizes": [8],
    "batch_size": 4,
  }
  agents = [kind[0](env, k, **options) for k in range(2)]
  for agent in agents:
    agent.freeze()
  solver = solvers.PSROSolver(
    KUHN,
    oracles.RLOracle(env, kind[0], options, number_training_episodes=40),
    5,
    agents,
    training_strategy_selector="probabilistic",
    meta_strategy_method="sparse_alpharank",
  )
  solver.iteration()
  solver.iteration()
  assert solver.get_meta_game()[0].shape == (3, 3)
  if solvers is psro_v2:
    expected = value(KUHN, [members[-1] for members in solver.get_policies()])[
      0
    ]
    assert solver.get_meta_game()[0][-1, -1] == pytest.approx(
      expected, abs=1e-12
    )
    copy = pickle.loads(pickle.dumps(solver))
    copy.iteration()


@pytest.mark.slow
def test_step_by_step_training_learns():
  env = rl_environment.Environment(KUHN)
  env.seed(0)
  agents = [PG[0](env, k, **PG[1]) for k in range(2)]
  agents[1].freeze()
  oracle = stock_oracle.RLOracle(env, *PG)
  for _ in range(5000):
    oracle.sample_episode(None, agents)
  assert value(KUHN, agents)[0] > 0.4


def test_the_oracles_signatures_equal_open_spiels():
  for name in ("__init__", "__call__"):
    ours, theirs = (
      inspect.signature(getattr(m.RLOracle, name)).parameters
      for m in (rl_oracle, stock_oracle)
    )
    assert [(p.name, p.default) for p in ours.values()] == [
      (p.name, p.default) for p in theirs.values()
    ]


@pytest.mark.parametrize("kind, file", [(DQN, "dqn"), (PG, "policy_gradient")])
def test_every_argument_of_open_spiels_learners_is_taken(kind, file):
  # Read from the source, since importing it needs JAX.
  source = pathlib.Path(policy_lib.__file__).parent / "jax" / f"{file}.py"
  (agent,) = (
    n
    for n in ast.parse(source.read_text()).body
    if getattr(n, "name", "") in ("DQN", "PolicyGradient")
  )
  arguments = next(
    n for n in agent.body if getattr(n, "name", "") == "__init__"
  ).args
  options = {}
  for argument, default in zip(arguments.args[::-1], arguments.defaults[::-1]):
    options[argument.arg] = (
      default.value if isinstance(default, ast.Constant) else None
    )
  policy = kind[0](rl_environment.Environment(KUHN), 0)
  ours = vars(policy._learner.options)
  for_jax = "replay_buffer_class", "allow_checkpointing", "loss_class"
  assert set(options) <= {*ours, *for_jax, "seed"}
  assert all(
    ours.get(name, given) == given for name, given in options.items() if given
  )


@pytest.mark.slow
@BOTH
def test_only_legal_actions_are_played(kind):
  game = pyspiel.load_game("leduc_poker")
  (policy,), _ = respond(game, kind, *uniform(game), episodes=700)
  table = policy.to_tabular()
  np.testing.assert_allclose(table.action_probability_array.sum(axis=1), 1)


@pytest.mark.slow
@pytest.mark.parametrize("oracle", ["DQN", "PG"])
def test_the_command_learns_a_game_too_large_to_walk(oracle, tmp_path):
  flags = (
    f"--game_name=connect_four --oracle_type={oracle} --gpsro_iterations=1"
  )
  flags += f" --number_training_episodes=2500 --output_dir={tmp_path}"
  assert main.main(["train", *flags.split()]) == 0
  result = ap.load_run(tmp_path)
  game, random = result.policy.game, result.populations[1][0]
  profile = [result.populations[0][1], random]
  # The first of two random players scores about 0.1.
  assert (
    episodes_lib.mean_returns(game, profile, 500, np.random.default_rng(0))[0]
    > 0.5
  )


@pytest.mark.parametrize("name", ["kuhn_poker", "goofspiel(num_cards=3)"])
def test_the_mixed_policy_of_a_simulated_game_is_the_exact_one(name):
  game = pyspiel.load_game(name)
  result = ap.run_psro(game, "uniform", "br", iterations=3)
  mixed = mixtures.MixedPolicy(
    game, result.populations, result.meta_strategy.marginals
  )
  np.testing.assert_allclose(
    value(game, mixed if "goof" in name else [mixed] * 2),
    np.mean(result.meta_game, axis=(1, 2)),
    atol=1e-12,
  )


@pytest.mark.parametrize(
  "options, message",
  [
    ({"num_actions": 3}, "num_actions is 3"),
    ({"batchsize": 1}, "batchsize"),
    ({"optimizer_str": "x"}, "optimizer"),
    ({"hidden_layers_sizes": [10**6] * 2}, "memory"),
  ],
)
def test_bad_arguments(options, message):
  with pytest.raises(ValueError, match=message):
    rl_policy.DQNPolicy(rl_environment.Environment(KUHN), 0, **options)


def test_without_tensorflow_the_command_names_the_extra(
  tmp_path, monkeypatch, capfd
):
  descent.tensorflow.cache_clear()
  monkeypatch.setitem(sys.modules, "tensorflow", None)
  assert (
    main.main(["train", "--oracle_type=DQN", f"--output_dir={tmp_path}/x"]) == 1
  )
  assert "pip install '.[tf]'" in capfd.readouterr().err
  assert not (tmp_path / "x").exists()
