"""Kills each kind of run at random moments, and holds it to an unbroken one.

Usage: python -m tests.training.kills ROUNDS
"""

import functools
import os
import pathlib
import signal
import sys
import tempfile
import time
import traceback
import warnings

import numpy as np
from open_spiel.python import policy as policy_lib
import pyspiel

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.reporting import history_plot
from open_spiel_alphapsro.reporting import plots
from tests import simulators

DUELS = ap.Simulator(
  simulators.noisy_sum, save=simulators.save, load=simulators.load
)
KUHN = ap.prepare(pyspiel.load_game("kuhn_poker"))


def psro(*args, **options):
  def run(**folder):
    return simulators.numbers_of(ap.run_psro(*args, **options, **folder))

  return run


def steered(game, oracle, initial, newcomer, **options):
  def run(**folder):
    run = ap.PsroRun(game, "uniform", oracle, initial, 6, **options, **folder)
    for state in run:
      run.add([[newcomer(state)], []])
      run.remove(0, [0])
    return simulators.numbers_of(run.state)

  return run


def tournament(**folder):
  game = ap.Simulator(simulators.duel, symmetric=True)
  found = ap.tournament(game, [range(4)], 40, draws=5, **folder)
  return found.payoff_tables[0].tolist()


def uniform_again(request):
  return [[policy_lib.UniformRandomPolicy(request.game)]] * 2


RUNS = {
  "tables": psro(
    ap.random_game(3, 9), "alpharank", "br", None, 7, keep_repeats=True
  ),
  "tree": psro(
    KUHN,
    "alpharank",
    "br",
    None,
    20,
    evaluation_solver="nash",
    evaluate_every=3,
  ),
  "simulator": psro(
    DUELS, "uniform", simulators.one_more, [[0], [0]], 4, sims_per_entry=5
  ),
  "budget": psro(
    DUELS, "uniform", simulators.one_more, [[0], [0]], 2, budget=20
  ),
  "no tree": psro(
    ap.prepare(pyspiel.load_game("connect_four"), sims_per_entry=2),
    "uniform",
    uniform_again,
    None,
    3,
  ),
  "steered tree": steered(KUHN, "br", None, lambda state: state.policy),
  "steered simulator": steered(
    DUELS,
    simulators.one_more,
    [[0], [0]],
    lambda state: len(state.history),
    sims_per_entry=2,
  ),
  "tournament": tournament,
}


def killed(work, seconds):
  """Returns whether the work was still going on after that time."""
  if not (child := os.fork()):
    try:
      work()
      os._exit(0)
    except BaseException:
      traceback.print_exc()
      os._exit(1)
  time.sleep(seconds)
  os.kill(child, signal.SIGKILL)
  status = os.waitpid(child, 0)[1]
  assert os.WIFSIGNALED(status) or not status
  return os.WIFSIGNALED(status)


def main(rounds):
  warnings.filterwarnings("ignore", "There is no run to resume")
  history_plot.figure = plots.save = lambda *_: None  # It takes most kills.
  rng, kills = np.random.default_rng(0), 0
  for name, run in RUNS.items():
    expected = run()
    with tempfile.TemporaryDirectory() as root:
      began = time.perf_counter()
      assert run(output_dir=pathlib.Path(root, "whole")) == expected
      seconds = time.perf_counter() - began
      for number in range(rounds):
        folder = pathlib.Path(root, str(number))
        work = functools.partial(run, output_dir=folder, resume=True)
        kills += sum(killed(work, t) for t in rng.uniform(0, seconds, 3))
        assert work() == expected, name
        assert not (folder / "changes.jsonl").exists(), name
  print(kills, "kills")


if __name__ == "__main__":
  main(int(sys.argv[1]))
