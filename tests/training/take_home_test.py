"""A mixture is saved, distilled and exported, and plays on without us."""

import json
import subprocess
import sys

import gymnasium
from gymnasium import spaces
from mpe2.simple_push import simple_push
import numpy as np
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import exploitability
from pettingzoo.classic.rps import rps
from pettingzoo.classic.tictactoe import tictactoe
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.agents import environment_policy
from open_spiel_alphapsro.games.episodes import stepping
from open_spiel_alphapsro.psro import profiles
from tests import environments

pytest.importorskip("tensorflow")

KUHN = pyspiel.load_game("kuhn_poker")
BRIEF = ap.Learner(
  "ppo", steps=200, learning_rate=0.05, hidden_layers_sizes=[8]
)


def states_of(game, count=40):
  rng, found = np.random.default_rng(0), []
  while len(found) < count:
    state = game.new_initial_state()
    while not state.is_terminal():
      if state.is_player_node():
        found.append(state.clone())
      state.apply_action(rng.choice(state.legal_actions()))
  return found[:count]


def answers(policy, states):
  rows = [policy.action_probabilities(state) for state in states]
  return [
    row.get(action, 0.0)
    for row, state in zip(rows, states)
    for action in state.legal_actions()
  ]


def python(code, *arguments):
  command = [sys.executable, "-c", code, *map(str, arguments)]
  done = subprocess.run(command, capture_output=True, text=True)
  assert done.returncode == 0, done.stderr
  return json.loads(done.stdout)


@pytest.mark.slow
@pytest.mark.parametrize(
  "name, oracle, options",
  [
    ("kuhn_poker(players=3)", "br", {}),
    ("leduc_poker", BRIEF, {}),
    ("phantom_ttt", BRIEF, {"sims_per_entry": 4}),
    ("dark_hex(num_rows=4,num_cols=2)", "br", {}),
    ("connect_four", ap.Learner("dqn", episodes=5), {"sims_per_entry": 2}),
  ],
)
def test_a_saved_mixture_plays_as_it_did(name, oracle, options, tmp_path):
  game = pyspiel.load_game(name)
  result = ap.run_psro(game, "uniform", oracle, iterations=2, **options)
  ap.save_policy(game, result, tmp_path / "new" / "agent")
  states = states_of(game)
  for given in None, game:
    loaded = ap.load_policy(tmp_path / "new" / "agent", given)
    np.testing.assert_allclose(
      answers(loaded, states), answers(result.policy, states), atol=1e-12
    )


@pytest.mark.slow
def test_networks_load_without_tensorflow_and_pickle(tmp_path):
  game = pyspiel.load_game("connect_four")
  arena, rng = profiles.episodic_arena(game, ""), np.random.default_rng(0)
  members = [[BRIEF.new_policy(arena, k, rng) for _ in "ab"] for k in (0, 1)]
  mixed = ap.mixture(arena, members, [[0.3, 0.7]] * 2)
  ap.save_policy(game, mixed, tmp_path / "agent.npz")
  assert dict(np.load(tmp_path / "agent.npz", allow_pickle=False))
  code = """
import json, sys
sys.modules["tensorflow"] = None
import open_spiel_alphapsro as ap
policy = ap.load_policy(sys.argv[1])
print(json.dumps(policy.action_probabilities(policy.game.new_initial_state())))
"""
  np.testing.assert_allclose(
    list(python(code, tmp_path / "agent.npz").values()),
    answers(mixed, [game.new_initial_state()]),
  )


@pytest.mark.slow
@pytest.mark.parametrize("symmetric", [False, True])
def test_a_pettingzoo_mixture_is_saved_and_drawn_from(symmetric, tmp_path):
  game = ap.from_pettingzoo(rps.parallel_env, symmetric)
  result = ap.run_psro(game, "uniform", BRIEF, iterations=1, sims_per_entry=2)
  ap.save_policy(game, result, tmp_path / "agent.npz")
  _, second = loaded = ap.load_policy(tmp_path / "agent.npz", game)
  assert second.masses.tolist() == [0.5, 0.5]
  np.testing.assert_array_equal(
    second.members[1].get_weights()[0],
    result.populations[-1][1].get_weights()[0],
  )
  assert {second.draw(seed) for seed in range(9)} == set(second.members)
  assert len(ap.exploit(game, loaded, 20, episodes=4).gains) == 2
  other = ap.from_pettingzoo(tictactoe.raw_env)
  for given, message in (None, "Pass that"), (KUHN, "is for"), (other, "game"):
    with pytest.raises(ValueError, match=message):
      ap.load_policy(tmp_path / "agent.npz", given)


@pytest.mark.slow
def test_what_a_file_cannot_hold_is_sent_to_distill(tmp_path):
  game = pyspiel.load_game("connect_four")
  hands = ap.from_pettingzoo(rps.parallel_env)
  for each, policy in [
    (
      game,
      ap.BatchPolicy(game, lambda x, legal: legal / legal.sum(1)[:, None]),
    ),
    (hands, environments.constant(0)),
  ]:
    with pytest.raises(ValueError, match="ap.distill"):
      ap.save_policy(each, policy, tmp_path / "agent.npz")
    assert not list(tmp_path.iterdir())
    made = ap.distill(each, policy, 50, hidden_layers_sizes=[4], measure=False)
    ap.save_policy(each, made.policy, tmp_path / "agent.npz")
    (tmp_path / "agent.npz").unlink()


def rewritten(path, change):
  arrays = dict(np.load(path))
  header = json.loads(arrays["header"].tobytes())
  change(header, arrays)
  arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
  np.savez(path, **arrays)


@pytest.mark.parametrize(
  "change, message",
  [
    (lambda h, a: h.update(format=99), "Upgrade"),
    (lambda h, a: h.pop("holds"), "not written by"),
    (lambda h, a: h.update(game="no_such_game"), "Pass the game"),
    (lambda h, a: h.update(game="leduc_poker"), "damaged"),
    (lambda h, a: h.update(members=[]), "damaged"),
    (lambda h, a: a.update(marginal_0=np.array([2.0])), "damaged"),
    (lambda h, a: a["policy_0_0_0"].fill(np.nan), "damaged"),
    (lambda h, a: a.update(policy_0_0_0=np.array([{}])), "pickled"),
  ],
)
def test_a_damaged_file_is_refused(change, message, tmp_path):
  network = BRIEF.new_policy(ap.prepare(KUHN), 0, np.random.default_rng(0))
  ap.save_policy(KUHN, network, tmp_path / "agent.npz")
  rewritten(tmp_path / "agent.npz", change)
  with pytest.raises(ValueError, match=message):
    ap.load_policy(tmp_path / "agent.npz")


@pytest.mark.slow
def test_distilling_weighs_members_by_their_own_earlier_moves():
  # The first player passes twice, or else bets. After a pass it cannot be the
  # second member, who would call.
  passing, betting = (policy_lib.TabularPolicy(KUHN) for _ in range(2))
  passing.action_probability_array[:] = 1, 0
  betting.action_probability_array[:] = 0, 1
  mixed = ap.mixture(
    ap.prepare(KUHN), [[passing, betting]] * 2, [[0.7, 0.3]] * 2
  )
  arena = profiles.episodic_arena(KUHN, "")
  by_members = arena.mixture(
    [[passing, betting]] * 2, [np.array([0.7, 0.3])] * 2
  )
  for teacher in mixed, by_members:
    made = ap.distill(KUHN, teacher, 15_000, hidden_layers_sizes=[32])
    states = states_of(KUHN)
    np.testing.assert_allclose(
      answers(made.policy, states), answers(mixed, states), atol=0.1
    )
    exact = [exploitability.nash_conv(KUHN, p) for p in (made.policy, mixed)]
    assert made.nash_conv == pytest.approx(exact[0])
    assert made.loss == pytest.approx(exact[0] - exact[1])


@pytest.mark.slow
def test_distilling_without_an_exact_measure_and_of_continuous_actions():
  game = ap.from_pettingzoo(rps.parallel_env)
  made = ap.distill(game, environments.constant(2), 600)
  assert (made.nash_conv, made.loss) == (None, None)
  rng = np.random.default_rng(0)
  assert [made.networks[1](np.array(3), rng=rng) for _ in range(9)].count(2) > 6
  push = ap.from_pettingzoo(
    lambda: simple_push.parallel_env(continuous_actions=True)
  )
  with pytest.raises(ValueError, match="Discrete"):
    ap.distill(push, list(push._starts()))


@pytest.mark.slow
def test_an_exported_network_plays_through_onnxruntime_alone(tmp_path):
  pytest.importorskip("onnxruntime")
  game = pyspiel.load_game("tic_tac_toe")
  uniform = policy_lib.UniformRandomPolicy(game)
  quick = {"rollout_size": 256, "batch_size": 64, "learning_rate": 0.01}
  found = ap.exploit(game, uniform, 8000, episodes=2000, **quick)
  ap.export_onnx(found.responses[0], tmp_path / "x.onnx")
  code = """
import json, sys
sys.modules["open_spiel_alphapsro"] = sys.modules["tensorflow"] = None
import numpy as np, onnxruntime, pyspiel
session = onnxruntime.InferenceSession(sys.argv[1])
said = session.get_modelmeta().custom_metadata_map
game, rng, total = pyspiel.load_game(said["game"]), np.random.default_rng(0), 0
for _ in range(500):
  state = game.new_initial_state()
  while not state.is_terminal():
    legal = np.array([state.legal_actions_mask()], bool)
    shares = legal[0] * 1.0
    if state.current_player() == int(said["player"]):
      seen = np.float32([getattr(state, said["observation"])()])
      shares = session.run(None, {"observation": seen, "legal": legal})[0][0]
    state.apply_action(rng.choice(9, p=shares / shares.sum()))
  total += state.returns()[0] / 500
print(total)
"""
  assert python(code, tmp_path / "x.onnx") > 0.6  # Random play earns 0.30.


IMAGE = spaces.Box(0, 255, (2, 2), np.uint8)


@pytest.mark.parametrize(
  "kind, observed, actions",
  [
    ("ppo", spaces.Dict(a=IMAGE, b=spaces.Discrete(3)), spaces.Discrete(4)),
    ("dqn", IMAGE, spaces.Discrete(4, start=5)),
    ("pg", spaces.Tuple([IMAGE, spaces.Discrete(2)]), spaces.Discrete(4)),
    ("ppo", spaces.Box(-1, 1, (3,)), spaces.Box(10, 14, (2, 1))),
  ],
)
def test_an_exported_network_answers_as_ours(kind, observed, actions, tmp_path):
  onnxruntime = pytest.importorskip("onnxruntime")
  rng, seat = np.random.default_rng(0), stepping.Spaces(observed, actions)
  policy = environment_policy.EnvironmentPolicy(seat, kind, {}, rng)
  ap.export_onnx(policy, tmp_path / "x.onnx")
  session = onnxruntime.InferenceSession(tmp_path / "x.onnx")
  observed.seed(0)
  legal = rng.random((9, 4)) < [0.5, 0.5, 1, 0.5]
  turns = [stepping.Percept(observed.sample(), mask) for mask in legal]
  flat = [gymnasium.spaces.flatten(observed, t.observation) for t in turns]
  inputs = {"observation": np.float32(flat)}
  if policy.is_continuous:
    expected = policy.choose(turns, rng)
  else:
    inputs["legal"] = legal
    expected = policy.learner.probabilities(*policy.inputs(turns))
  np.testing.assert_allclose(session.run(None, inputs)[0], expected, atol=1e-4)


def test_only_a_network_is_exported(tmp_path):
  with pytest.raises(ValueError, match="distill"):
    ap.export_onnx(policy_lib.UniformRandomPolicy(KUHN), tmp_path / "x.onnx")
