"""PPO: what it reaches, how fast, and how well `ap.exploit` measures it.

The runs are kept in results/ppo, and are taken up again from there. `speed`
needs PyTorch. examples/learners_example.py has the comparison of methods.
"""

import dataclasses
import functools
import random
import time
from typing import Any
import warnings

import numpy as np
from open_spiel.python import policy as policy_lib
from open_spiel.python import rl_environment
import pyspiel

from benchmarks import harness
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.games.episodes import episodes
from open_spiel_alphapsro.oracles import trainer
from open_spiel_alphapsro.psro import profiles

SEEDS = range(3)  # The defaults were tuned on seed 100 of the first game.
ITERATIONS = {
  "phantom_ttt": 20,
  "dark_hex": 4,
  "leduc_poker": 4,
  "leduc_poker(players=3)": 2,
}


def trained(name: str, seed: int) -> ap.PsroResult:
  with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "There is no run to resume")
    return ap.run_psro(
      pyspiel.load_game(name),
      "qre",
      "ppo",
      iterations=ITERATIONS[name],
      seed=seed,
      output_dir=f"results/ppo/{name}-{seed}",
      resume=True,
    )


def phantom() -> None:
  for seed in SEEDS:
    last = trained("phantom_ttt", seed).history[-1]
    label = f"Phantom Tic-Tac-Toe, seed {seed}, {last['steps']:,} steps"
    harness.report(label, last["nash_conv"], "NashConv", at_most=0.25)
    harness.report("  time", last["seconds"] / 60, "min", at_most=20)


def untuned() -> None:
  for name in list(ITERATIONS)[1:]:
    for seed in SEEDS:
      first, *_, last = trained(name, seed).history
      label = (
        f"{name}, seed {seed}, {last['steps']:,} steps ({last['nash_conv']:.3f}"
        f" against {first['nash_conv']:.3f} for random play)"
      )
      ratio = last["nash_conv"] / first["nash_conv"]
      harness.report(label, ratio, "x", at_most=0.5)


def exploit_tic_tac_toe(seed: int, iterations: int) -> ap.Exploitation:
  from pettingzoo.classic.tictactoe import tictactoe

  game = ap.from_pettingzoo(tictactoe.raw_env)
  result = ap.run_psro(game, "qre", "ppo", iterations=iterations, seed=seed)
  return ap.exploit(game, result, 250_000, seed)


def pettingzoo() -> None:
  before = exploit_tic_tac_toe(0, iterations=0)
  for seed in SEEDS:
    after = exploit_tic_tac_toe(seed, iterations=3)
    label = (
      f"PettingZoo's Tic-Tac-Toe, seed {seed} ({_shown(after)} against "
      f"{_shown(before)} for random play)"
    )
    harness.report(label, after.gain / before.gain, "x", at_most=0.5)


def _shown(found: ap.Exploitation) -> str:
  return f"{found.gain:.3f} [{found.interval[0]:.3f}, {found.interval[1]:.3f}]"


def closeness(name: str) -> None:
  """Measures a run's first mixture, and the last that a response answered."""
  game, result = pyspiel.load_game(name), trained(name, 0)
  for size, steps in (1, 250_000), (ITERATIONS[name], 1_000_000):
    table = result.meta_game[0]
    old = table[:size, :size]
    first, second = mixes = ap.quantal_response([old, -old]).marginals
    in_run = table[size, :size] @ second - first @ table[:size, size]
    members = [each[:size] for each in result.populations]
    found = ap.exploit(game, ap.mixture(game, members, mixes), steps)
    exact = result.history[size - 1]["nash_conv"]
    print(
      f"{name}, iteration {size - 1}: NashConv {exact:.3f}, ap.exploit with "
      f"{steps:,} steps {_shown(found)}, the run's bound {in_run:.3f}"
    )
    harness.report(
      "  low end less NashConv", found.interval[0] - exact, "", None, 0
    )


def exploit() -> None:
  for name in list(ITERATIONS)[:3]:
    closeness(name)


def distilled(name: str) -> None:
  made = ap.distill(pyspiel.load_game(name), trained(name, 0))
  print(f"{name}: NashConv {made.nash_conv:.3f}, a loss of {made.loss:.3f}")


def distill() -> None:
  for name in "phantom_ttt", "leduc_poker":
    distilled(name)


def _ours(name: str, in_arrays: bool, steps: int) -> tuple[float, float]:
  """Returns steps per second against random play, and the episodes' share."""
  game, rng = pyspiel.load_game(name), np.random.default_rng(0)
  arena, spent = profiles.episodic_arena(game, ""), []
  play = arena.rollouts if in_arrays else functools.partial(episodes.play, game)

  def timed(lineups: Any, rng: np.random.Generator) -> np.ndarray:
    began = time.perf_counter()
    returns = play(lineups, rng)
    spent.append(time.perf_counter() - began)
    return returns

  members = [[policy_lib.UniformRandomPolicy(game)]] * 2
  for count in 5000, steps:  # The first compiles.
    learner = ap.Learner("ppo", steps=count, self_play=0)
    policy = learner.new_policy(arena, 0, rng)
    job = trainer.Job(0, policy, members, np.ones((1, 1)))
    train = dataclasses.replace(learner.trainer(arena), play=timed).train
    spent.clear()
    seconds = harness.seconds(functools.partial(train, [job], rng))
  return job.steps / seconds, sum(spent) / seconds


def _theirs(name: str, updates: int) -> float:
  """Returns the same for OpenSpiel's PPO, with our sizes and on one thread."""
  from open_spiel.python.pytorch import ppo
  import torch

  torch.set_num_threads(1)
  game, length = pyspiel.load_game(name), 9
  envs = [rl_environment.Environment(game) for _ in range(256)]
  agent = ppo.PPO(
    (game.information_state_tensor_size(),),
    game.num_distinct_actions(),
    2,
    num_envs=len(envs),
    steps_per_batch=length,
    num_minibatches=length,
    update_epochs=1,
    agent_fn=ppo.PPOAgent,
  )

  def own_turn(env: rl_environment.Environment, step: Any) -> Any:
    while not step.last() and step.observations["current_player"]:
      step = env.step([random.choice(step.observations["legal_actions"][1])])
    return step

  steps = [env.reset() for env in envs]

  def update() -> None:
    for _ in range(length):
      moves = zip(envs, agent.step(steps))
      after = [own_turn(env, env.step([move.action])) for env, move in moves]
      agent.post_step([s.rewards[0] for s in after], [s.last() for s in after])
      steps[:] = [env.reset() if s.last() else s for env, s in zip(envs, after)]
    agent.learn(steps)

  update()
  return len(envs) * length / harness.seconds(update, updates)


def speed() -> None:
  for name, ways in ("phantom_ttt", (True, False)), ("leduc_poker", (False,)):
    theirs, _ = harness.isolated(_theirs, name, 9)
    for in_arrays in ways:
      (ours, share), _ = harness.isolated(_ours, name, in_arrays, 100_000)
      label = (
        f"Steps per second, {name}, {'in arrays' if in_arrays else 'by states'}"
        f" ({ours:,.0f}, {share:.0%} in episodes, against {theirs:,.0f})"
      )
      harness.report(label, ours / theirs, "x", at_least=1)


if __name__ == "__main__":
  harness.main(speed, phantom, untuned, pettingzoo, exploit, distill)
