"""QRE, least exploitable mixtures and correlated equilibria.

OpenSpiel's JPSRO is much slower without CVXOPT: pip install cvxopt
"""

import functools
import time
from typing import Any
from unittest import mock

import numpy as np
from open_spiel.python.algorithms import exploitability
from open_spiel.python.algorithms import jpsro as stock
import pyspiel

from benchmarks import harness
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.plugin import jpsro

_SOLVERS: dict[str, dict[str, Any]] = {
  "mgcce": {},
  "mgce": {"coarse": False},
  "mwcce": {"objective": "welfare"},
}


def _leduc() -> ap.PsroResult:
  return ap.run_psro(
    pyspiel.load_game("leduc_poker"),
    "qre",
    "br",
    iterations=100,
    evaluation_solver="least_exploitable",
    evaluate_every=100,
  )


def strength() -> None:
  """NashConv with default settings, as OpenSpiel measures it."""
  policy = _leduc().policy
  value = exploitability.nash_conv(policy.game, policy)
  harness.report("Leduc, 100 iterations", value, "NashConv", at_most=0.005)
  for players, iterations, target in (3, 30, 0.002), (4, 15, 0.005):
    game = pyspiel.load_game("kuhn_poker", {"players": players})
    policy = ap.run_psro(game, "qre", "br", iterations=iterations).policy
    label = f"{players}-player Kuhn, {iterations} iterations"
    value = exploitability.nash_conv(game, policy)
    harness.report(label, value, "NashConv", at_most=target)


def correlated() -> None:
  """Both sides solve one random game of 8,000 profiles."""
  tables = np.random.default_rng(0).normal(size=(3, 20, 20, 20))
  for name, options in _SOLVERS.items():
    began = time.perf_counter()
    # OpenSpiel would try CVXOPT first, which takes over nine minutes here.
    with mock.patch.object(
      stock, "DEFAULT_CVXOPT_SOLVER_KWARGS", stock.DEFAULT_OSQP_SOLVER_KWARGS
    ):
      joint, _ = stock.FLAG_TO_FUNC[name](tables, [[1] * 20] * 3)
    theirs = time.perf_counter() - began
    solve = functools.partial(ap.correlated_equilibrium, tables, **options)
    apart = np.abs(solve().pi - joint.ravel()).sum()
    label = f"{name}, 8,000 profiles, answers {apart:.1g} apart"
    target = None if name == "mwcce" else 200
    harness.compare(label, theirs, harness.seconds(solve, 9), target)


def _solve_random(shape: tuple[int, ...], options: dict[str, Any]) -> float:
  tables = np.random.default_rng(0).normal(size=(len(shape), *shape))
  ap.correlated_equilibrium([np.eye(2)], **options)
  return harness.seconds(lambda: ap.correlated_equilibrium(tables, **options))


def large() -> None:
  """Random games of a million profiles, and PSRO's degenerate meta-games."""
  for name, options in _SOLVERS.items():
    seconds, peak = harness.isolated(_solve_random, (100,) * 3, options)
    harness.report(f"{name}, 10⁶ profiles ({peak:.2f} GB)", seconds, "s")
  for game, iterations in ("kuhn_poker(players=3)", 20), ("leduc_poker", 30):
    for name, options in _SOLVERS.items():
      run = ap.run_psro(pyspiel.load_game(game), name, "br", None, iterations)
      seconds = harness.seconds(
        functools.partial(ap.correlated_equilibrium, run.meta_game, **options)
      )
      harness.report(f"{name}, {game} at iteration {iterations}", seconds, "s")


def _task_game(tasks: int, agents: int, seed: int) -> list[np.ndarray]:
  """Two players pick agents to win a task, which a third picks to part them."""
  normal = np.random.default_rng(seed).normal
  scores = normal(size=(tasks, 3)) @ normal(size=(3, agents))
  scores += normal(size=agents) + 0.5 * normal(size=(tasks, agents))
  scores /= np.ptp(scores, axis=1, keepdims=True)
  lead = scores[:, :, None] - scores[:, None]
  return [np.abs(lead), lead, -lead]


def task_games() -> None:
  """Degenerate games of tasks and agents, against random ones of each shape."""
  solve = functools.partial(ap.correlated_equilibrium, coarse=False)
  for tasks, agents, seed in (50, 20, 0), (50, 20, 1), (30, 30, 2), (99, 12, 3):
    shape = 3, tasks, agents, agents
    random, degenerate = (
      harness.seconds(functools.partial(solve, tables), 3)
      for tables in (
        np.random.default_rng(seed).normal(size=shape),
        _task_game(tasks, agents, seed),
      )
    )
    label = f"mgce, {tasks} tasks, {agents} agents ({degenerate:.2g} s)"
    harness.report(label, degenerate / random, "x a random game", at_most=20)


def correlated_run() -> None:
  """100 iterations of Leduc with a CE, against the same with Nash."""
  run = functools.partial(ap.run_psro, pyspiel.load_game("leduc_poker"))
  run("mgce", "br", iterations=2)
  ours, nash = (
    harness.seconds(functools.partial(run, name, "br"))
    for name in ("mgce", "nash")
  )
  harness.report("Leduc with mgce", ours, "s", at_most=60)
  harness.report("The same", ours / nash, "x the run with Nash")


def _joint_psro(module: Any) -> tuple[float, list[float]]:
  """Returns the time of ten iterations, and the last two kinds of gap."""
  gaps: list[float] = []

  def callback(*state: Any) -> None:
    gaps[:] = sum(state[10][-1]), sum(state[11][-1])

  def run() -> None:
    game = pyspiel.load_game("kuhn_poker(players=3)")
    module.run_loop(game, "Kuhn", iterations=10, callback=callback)

  return harness.seconds(run, 1 if module is stock else 9), gaps


def joint_psro() -> None:
  (theirs, bars), (ours, gaps) = _joint_psro(stock), _joint_psro(jpsro)
  harness.compare("run_loop, 3-player Kuhn, 10 iterations", theirs, ours, 100)
  for kind, gap, bar in zip(("training", "evaluation"), gaps, bars):
    harness.report(f"its {kind} gap", gap, "", at_most=bar)


def learned() -> None:
  """Five million episodes of DQN on Leduc. It takes 20 minutes."""
  history = ap.run_psro(
    pyspiel.load_game("leduc_poker"),
    "qre",
    "dqn",
    iterations=125,
    evaluation_solver="least_exploitable",
    evaluate_every=5,
  ).history
  for entry in history[::5]:
    print(
      f"{entry['iteration'] * 0.04:.1f} million episodes: QRE "
      f"{entry['nash_conv']:.3f}, least {entry['evaluation_nash_conv']:.3f}"
    )
  value = history[-1]["evaluation_nash_conv"]
  harness.report("Leduc with DQN", value, "NashConv", at_most=0.33)


if __name__ == "__main__":
  harness.main(
    strength, correlated, large, task_games, correlated_run, joint_psro, learned
  )
