"""PPO as an oracle: what it learns, and that it lives on wherever it trains."""

from concurrent import futures
import json
import pickle

from gymnasium import spaces
import hypothesis
from hypothesis import strategies as st
import numpy as np
from open_spiel.python import policy as policy_lib
from pettingzoo.classic.rps import rps
import pyspiel
import pytest
from scipy import special

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.agents import kinds
from open_spiel_alphapsro.agents import learner as learner_lib
from open_spiel_alphapsro.cli import main
from open_spiel_alphapsro.oracles import trainer
from open_spiel_alphapsro.psro import loop
from open_spiel_alphapsro.support import progress
from tests import environments

pytest.importorskip("tensorflow")
pytestmark = pytest.mark.usefixtures("blank_plots")

KUHN = pyspiel.load_game("kuhn_poker")
SMALL = {"rollout_size": 128, "batch_size": 64, "hidden_layers_sizes": [16]}
BRIEF = ap.Learner("pg", episodes=1)


def small(steps=400, **options):
  return ap.Learner(
    "ppo", steps=steps, **{"round_steps": 200} | SMALL | options
  )


def fingerprint(result):
  weights = [
    part.tobytes()
    for members in result.populations
    for member in members[1:]
    for part in member.get_weights()
  ]
  return weights, [{**entry, "seconds": 0} for entry in result.history]


@pytest.mark.slow
def test_it_halves_nash_conv_on_kuhn_poker_and_stays_stochastic():
  result = ap.run_psro(KUHN, "qre", small(3000, learning_rate=0.02), None, 3)
  assert result.history[-1]["nash_conv"] < result.history[0]["nash_conv"] / 2
  state = KUHN.new_initial_state().child(0).child(1)
  assert min(result.populations[0][-1].action_probabilities(state).values()) > 0


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-4, 1, 1e5])
@pytest.mark.parametrize("space", [spaces.Discrete(2), spaces.Box(0, 1, (1,))])
def test_it_learns_what_it_sees_at_any_scale_of_rewards(space, scale):
  def pay(number, action):
    return -scale * float(np.abs(action - (number > 0.5)).sum())

  game = ap.from_pettingzoo(lambda: environments.OneShot(space, pay), True)
  learner = small(3000, learning_rate=0.02, self_play=0)
  ((policy,),) = learner(environments.request_for(game))
  rng = np.random.default_rng(0)
  earned = np.mean([game.play([policy] * 2, rng) for _ in range(200)])
  assert earned / scale > -0.25  # Any constant action earns -0.5.


GAMES = {
  "tree": lambda: dict(game=KUHN),
  "three": lambda: dict(game=pyspiel.load_game("kuhn_poker(players=3)")),
  "shared": lambda: dict(game=pyspiel.load_game("matrix_rps"), symmetric=True),
  "large": lambda: dict(
    game=pyspiel.load_game("phantom_ttt"), sims_per_entry=8
  ),
  "two_each": lambda: dict(game=KUHN, number_policies_selected=2),
  "pettingzoo": lambda: dict(
    game=ap.from_pettingzoo(lambda: rps.parallel_env(max_cycles=5)),
    sims_per_entry=2,
  ),
}


def run(name, iterations=3, oracle=None, **more):
  given = GAMES[name]() | more
  return ap.run_psro(
    meta_solver="uniform",
    oracle=oracle or small(),
    iterations=iterations,
    **given,
  )


@pytest.mark.slow
@pytest.mark.parametrize("name", GAMES)
def test_a_resumed_run_and_one_on_threads_equal_an_unbroken_one(name, tmp_path):
  oracle = small(100, round_steps=50) if name == "pettingzoo" else small()
  whole = run(name, 2, oracle)
  run(name, 1, oracle, output_dir=tmp_path)
  with futures.ThreadPoolExecutor(2) as pool:
    resumed = run(name, 2, oracle, output_dir=tmp_path, resume=True, pool=pool)
  assert fingerprint(resumed) == fingerprint(whole)


def test_a_living_learner_differs_from_its_members_children():
  assert fingerprint(run("tree", 2, small(living=False))) != fingerprint(
    run("tree", 2)
  )


@pytest.mark.slow
def test_processes_and_dask_give_the_same_numbers():
  distributed = pytest.importorskip("distributed")
  # The default layers are wide enough for threads to change TensorFlow's sums.
  learner = ap.Learner("ppo", steps=3000, round_steps=1500)
  with (
    ap.executor(1) as local,
    distributed.Client(
      processes=False, protocol="inproc://", dashboard_address=None
    ) as cluster,
  ):
    for name, oracle in ("large", learner), ("pettingzoo", small(100)):
      here, *others = (
        fingerprint(run(name, 2, oracle, pool=pool))
        for pool in (None, local, cluster)
      )
      assert others == [here, here]


@pytest.mark.slow
def test_a_run_that_fails_after_training_keeps_its_learners(tmp_path):
  whole = run("large")
  with pytest.MonkeyPatch.context() as patch:
    fill = loop.Run._fill

    def failing(self, iteration):
      if iteration == 2:
        with self.evaluating():
          raise KeyboardInterrupt
      return fill(self, iteration)

    patch.setattr(loop.Run, "_fill", failing)
    with pytest.raises(KeyboardInterrupt):
      run("large", output_dir=tmp_path)
  assert (tmp_path / "newcomers.npz").exists()
  resumed = run("large", output_dir=tmp_path, resume=True)
  assert fingerprint(resumed) == fingerprint(whole)


@pytest.mark.slow
def test_learners_outlive_their_copies_and_a_users_wrapper():
  learner = small(self_play=1)
  whole = ap.run_psro(KUHN, "uniform", learner, iterations=3)
  wrapped = ap.run_psro(KUHN, "uniform", lambda r: learner(r), iterations=3)
  assert fingerprint(wrapped)[0] == fingerprint(whole)[0]
  steered = ap.PsroRun(KUHN, "uniform", learner, iterations=3)
  for state in steered:
    if len(state.history) == 3:
      steered.remove(0, [1, 2])
  assert steered._run.context.training.living["0"][1][-1][0] >= 1000


def test_a_pool_that_breaks_in_training_loses_no_iteration():
  class Mortal(futures.ThreadPoolExecutor):
    tasks = 0

    def submit(self, *call):
      self.tasks += 1
      if self.tasks > 6:
        raise futures.BrokenExecutor("A worker was killed.")
      return super().submit(*call)

  with Mortal(1) as pool, pytest.raises(ap.EpisodeError, match="killed") as c:
    run("tree", pool=pool)
  assert len(c.value.partial.history) == 2
  assert fingerprint(c.value.resume()) == fingerprint(run("tree"))


def test_an_iteration_without_training_has_no_returns():
  def oracle(request):
    is_first = len(request.populations[0]) == 1
    return (
      small()(request) if is_first else [m[:1] for m in request.populations]
    )

  _, first, second = run("tree", 2, oracle).history
  assert "response_return_0" in first and "response_return_0" not in second
  assert first["steps"] == second["steps"] >= 800


def test_a_request_with_a_pool_can_be_pickled():
  def oracle(request):
    return small()(pickle.loads(pickle.dumps(request)))

  with futures.ThreadPoolExecutor(1) as pool, pytest.warns(match="pool"):
    assert (
      len(ap.run_psro(KUHN, "nash", oracle, None, 1, pool=pool).history) == 2
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", kinds.KINDS)
def test_the_history_counts_steps_and_episodes(kind):
  game = pyspiel.load_game("matrix_pd")  # One decision in each episode.
  first, *_, last = ap.run_psro(
    game, "uniform", ap.Learner(kind, steps=300), iterations=2
  ).history
  assert (first["steps"], first["episodes"]) == (0, 0)
  assert (last["steps"], last["episodes"]) == (1200, 1200)
  assert 0 < last["response_return_0"] < 10 and "response_return_1" in last


@pytest.mark.slow
def test_a_responses_return_is_what_it_earns_against_the_members():
  learner = small(
    20_000, learning_rate=0, final_learning_rate=0, rollout_size=999
  )
  first = policy_lib.FirstActionPolicy(KUHN)
  result = ap.run_psro(KUHN, "uniform", learner, [[first], [first]], 1)
  exact = result.meta_game[0][1, 0], result.meta_game[1][0, 1]
  reported = [result.history[-1][f"response_return_{k}"] for k in range(2)]
  assert min(exact) > 0.4  # Against each other they would earn 0 in sum.
  np.testing.assert_allclose(reported, exact, atol=0.12)


def test_a_player_who_never_moves_ends_its_training():
  calls = []

  def play(lineups, rng):
    calls.append(len(lineups))
    return np.zeros((len(lineups), 2))

  arena, rng = ap.prepare(KUHN), np.random.default_rng(0)
  policy = small().new_policy(arena, 0, rng)
  job = trainer.Job(0, policy, [[None], [None]], np.ones((1, 1)))
  trainer.Trainer(play, trainer.Schedule(steps=500)).train([job], rng)
  assert (sum(calls), job.steps) == (500, 0)


def test_the_bar_moves_within_an_iteration(monkeypatch, capsys):
  shown = []
  within = progress.ShownBar.within

  def spy(self, share):
    within(self, share)
    shown.append(self._meter.n)

  monkeypatch.setattr(progress.ShownBar, "within", spy)
  ap.run_psro(KUHN, "uniform", small(800), iterations=2, progress=True)
  assert shown == [0.25, 0.5, 0.75, 0.99, 1.25, 1.5, 1.75, 1.99]


@pytest.mark.slow
@pytest.mark.parametrize(
  "kind, names",
  [
    ("ppo", {"policy_loss", "value_loss", "entropy", "learning_rate"}),
    ("pg", {"policy_loss", "value_loss", "entropy"}),
    ("dqn", {"value_loss", "epsilon"}),
  ],
)
def test_tensorboard_reads_a_resumed_runs_folder(kind, names, tmp_path):
  events = pytest.importorskip(
    "tensorboard.backend.event_processing.event_accumulator"
  )
  learner = ap.Learner(kind, steps=3000)
  for iterations in 1, 2:
    result = ap.run_psro(
      KUHN,
      "nash",
      learner,
      None,
      iterations,
      output_dir=tmp_path,
      resume=iterations > 1,
    )
  board = events.EventAccumulator(str(tmp_path / "tensorboard")).Reload()
  tags = set(board.Tags()["scalars"])
  assert {f"player_1/{name}" for name in {*names, "return"}} <= tags
  curve = board.Scalars("history/nash_conv")
  assert [point.step for point in curve] == [0, 1, 2]
  assert curve[-1].value == pytest.approx(result.history[-1]["nash_conv"])
  steps = [point.step for point in board.Scalars("player_0/return")]
  assert steps == sorted(set(steps)) and steps[-1] > 5500


def test_the_command_is_the_same_learner_and_records_it(tmp_path, capsys):
  flags = [
    "train",
    "--oracle_type=PPO",
    "--steps=400",
    "--hidden_layer_size=16",
    "--n_hidden_layers=1",
    "--batch_size=64",
    '--learner_options={"rollout_size": 128, "round_steps": 200}',
    "--meta_strategy_method=uniform",
    "--seed=0",
  ]
  folder = [f"--output_dir={tmp_path}", "--noverbose"]
  assert main.main([*flags, *folder, "--gpsro_iterations=1"]) == 0
  again = ["train", *folder, "--resume", "--gpsro_iterations=3"]
  assert main.main([*again, "--learning_rate=0.5"]) == 1
  assert "--learning_rate" in capsys.readouterr().err
  assert main.main(again) == 0
  assert fingerprint(ap.load_run(tmp_path)) == fingerprint(run("tree"))
  call = json.loads((tmp_path / "run.json").read_text())["call"]
  assert call["oracle.steps"] == 400 and call["oracle.living"] is True
  assert call["oracle.decay_steps"] == kinds.KINDS["ppo"].options["decay_steps"]


@pytest.mark.parametrize(
  "learner",
  [
    small(learning_rate=1e-3, final_learning_rate=1e30, decay_steps=10**30),
    ap.Learner("pg", steps=2000, optimizer_str="sgd", critic_learning_rate=1e9),
    ap.Learner("dqn", episodes=2000, optimizer_str="sgd", learning_rate=1e9),
  ],
  ids=lambda learner: learner.kind,
)
def test_a_diverged_learner_is_an_error_that_loses_nothing(learner, tmp_path):
  with pytest.raises(ap.ConvergenceError, match="Player .'s learner div") as c:
    ap.run_psro(KUHN, "nash", learner, iterations=9, output_dir=tmp_path)
  kept, partial = ap.load_run(tmp_path), c.value.partial
  assert f"as of iteration {len(kept.history) - 1}" in str(c.value)
  assert fingerprint(kept) == fingerprint(partial)
  assert len(ap.run_psro(KUHN, "nash", "br", kept.populations, 1).history) == 2


@pytest.mark.parametrize(
  "call, message",
  [
    (lambda: ap.Learner("ppo", steps=5, episodes=5), "not both"),
    (lambda: ap.Learner("ppo", steps=-1), "steps must be"),
    (lambda: ap.Learner("dqn", living=True), "can be living"),
    (lambda: run("tree", oracle=small(entropy=1)), "Unknown PPO argument"),
    (lambda: run("tree", oracle=small(clip=2)), "clip must be"),
    (lambda: run("tree", oracle=small(epochs=0)), "epochs must be"),
    (lambda: ap.run_psro(ap.random_game(2, 2), "qre", "ppo"), "pyspiel.Game"),
  ],
)
def test_bad_settings(call, message):
  with pytest.raises(ValueError, match=message):
    call()


@pytest.mark.parametrize(
  "call, message",
  [
    (lambda: ap.Learner("pg", round_steps=5), "round_steps"),
    (lambda: run("tree", 0, small(deviation=1)), "deviation"),
    (lambda: run("tree", 0, small(sigma=1)), "sigma"),
    (lambda: run("tree", 0, rectifier="rectified"), "living=False"),
    (
      lambda: run(
        "tree", 1, initial=[m[1:] for m in run("tree", 1, BRIEF).populations]
      ),
      "starts untrained",
    ),
  ],
)
def test_settings_without_effect_warn(call, message):
  with pytest.warns(UserWarning, match=message):
    call()


def test_a_schedules_end_follows_its_start_unless_it_is_given():
  learner = ap.Learner(
    "ppo", entropy_cost=0.025, learning_rate=1, final_learning_rate=1
  )
  options = learner.options(ap.prepare(KUHN))
  assert options["final_entropy_cost"] == pytest.approx(0.01)
  assert options["final_learning_rate"] == 1


@hypothesis.given(st.integers(0, 2**32), st.floats(1e-3, 1e6))
def test_probabilities_are_a_softmax_over_the_legal_actions(seed, scale):
  rng = np.random.default_rng(seed)
  logits, masks = scale * rng.normal(size=(5, 7)), rng.random((5, 7)) < 0.5
  masks[:, rng.integers(7)] = True
  np.testing.assert_allclose(
    learner_lib._softmax(logits, masks),
    special.softmax(np.where(masks, logits, -np.inf), axis=1),
    rtol=1e-12,
    atol=1e-300,
  )
