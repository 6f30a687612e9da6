"""PSRO beside OpenSpiel's psro_v2, and the cost of starting."""

import contextlib
import functools
import io
import itertools
import os
import pathlib
import subprocess
import sys
import tempfile
import types
from unittest import mock

import numpy as np
from open_spiel.python import rl_environment
from open_spiel.python.algorithms import projected_replicator_dynamics
from open_spiel.python.algorithms.psro_v2 import best_response_oracle
from open_spiel.python.algorithms.psro_v2 import psro_v2
import pyspiel

from benchmarks import harness
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.games.trees import tree
from open_spiel_alphapsro.plugin import best_response_oracle as our_oracles
from open_spiel_alphapsro.plugin import psro_v2 as our_solvers
from open_spiel_alphapsro.plugin import rl_policy
from open_spiel_alphapsro.reporting import history_plot
from open_spiel_alphapsro.reporting import plots

RUNS = (("kuhn_poker(players=3)", 7), ("leduc_poker", 14))


def script(
  solvers: types.ModuleType,
  oracles: types.ModuleType,
  name: str,
  iterations: int,
  **options: bool,
) -> None:
  """A user's script for the stock solver, given the modules that it imports."""
  game = pyspiel.load_game(name)
  solver = solvers.PSROSolver(
    game,
    oracles.BestResponseOracle(game=game),
    sims_per_entry=100,
    training_strategy_selector="probabilistic",
    meta_strategy_method="alpharank",
    **options,
  )
  for _ in range(iterations):
    solver.iteration()


def _run_psro(name: str, iterations: int) -> None:
  # A newly loaded game is walked anew: benchmarks turn the cache off.
  ap.run_psro(pyspiel.load_game(name), oracle="br", iterations=iterations)


def speed() -> None:
  """OpenSpiel simulates its payoffs. Ours are exact, and then simulated."""
  for run in RUNS:
    stock = functools.partial(script, psro_v2, best_response_oracle, *run)
    theirs = harness.seconds(stock)
    _run_psro(*run)
    ours = harness.seconds(functools.partial(_run_psro, *run), repeats=5)
    harness.compare(
      f"run_psro, {run[0]}, {run[1]} iterations", theirs, ours, 100
    )

    ours_too = functools.partial(script, our_solvers, our_oracles, *run)
    ours = harness.seconds(ours_too, repeats=5)
    harness.compare("the same script with our imports", theirs, ours, 50)

    simulating = functools.partial(ours_too, exact_payoffs=False)
    ours = harness.seconds(simulating, repeats=3)
    harness.compare("the same with exact_payoffs=False", theirs, ours, 100)


def learned_policies() -> None:
  """Both solvers simulate the same networks, in a game too large to walk."""
  env = rl_environment.Environment("connect_four")
  networks = [
    rl_policy.DQNPolicy(env, k, hidden_layers_sizes=[64, 64]) for k in (0, 1)
  ]
  for network in networks:
    network.freeze()
  times = []
  for solvers in psro_v2, our_solvers:
    with contextlib.redirect_stdout(io.StringIO()):
      solver = solvers.PSROSolver(
        env.game, object(), 100, networks, training_strategy_selector="uniform"
      )
    solver._new_policies = [[network] * 2 for network in networks]
    times.append(harness.seconds(solver.update_empirical_gamestate))
  harness.compare(
    "8 entries of Connect Four, 100 episodes each", times[0], times[1]
  )


def replicator_dynamics() -> None:
  for shape in ((3, 3), (20, 20), (8, 8, 8)):
    tables = list(np.random.default_rng(0).normal(size=(len(shape), *shape)))
    theirs = harness.seconds(
      functools.partial(
        projected_replicator_dynamics.projected_replicator_dynamics,
        tables,
        prd_iterations=50_000,
        prd_gamma=1e-10,
      )
    )
    solve = functools.partial(ap.projected_replicator_dynamics, tables)
    solve()
    harness.compare(
      f"PRD, 50,000 steps, {shape}", theirs, harness.seconds(solve, 5), 50
    )


def leduc_with_prd() -> None:
  def train(solver: str, iterations: int = 100) -> None:
    ap.run_psro(
      pyspiel.load_game("leduc_poker"), solver, "br", None, iterations
    )

  times = []
  for solver in "prd", "alpharank":
    train(solver, 20)
    times.append(harness.seconds(functools.partial(train, solver), 3))
  label = "100 iterations of Leduc, PRD over α-Rank ({:.2g} s, {:.2g} s)"
  harness.report(label.format(*times), times[0] / times[1], "x", at_most=3)


def _recurse(state: pyspiel.State) -> None:
  """Asks OpenSpiel what a walk must know, and keeps nothing."""
  if state.is_terminal():
    state.returns()
  elif state.is_simultaneous_node():
    players = range(state.num_players())
    for player in players:
      state.information_state_string(player)
    for actions in itertools.product(*map(state.legal_actions, players)):
      child = state.clone()
      child.apply_actions(actions)
      _recurse(child)
  else:
    if not state.is_chance_node():
      state.information_state_string()
    for action in state.legal_actions():
      _recurse(state.child(action))


def _walk(name: str) -> float:
  return harness.seconds(functools.partial(tree.walk, pyspiel.load_game(name)))


def walk() -> None:
  """The walk beside a bare recursion, and from the cache in a later process."""
  for name, target in (
    ("leduc_poker(players=3)", 1),
    ("kuhn_poker(players=5)", None),
    ("liars_dice", None),
    ("oshi_zumo(coins=5,horizon=5)", None),
  ):
    root = pyspiel.load_game(name).new_initial_state()
    bare = harness.seconds(functools.partial(_recurse, root))
    with (
      tempfile.TemporaryDirectory() as folder,
      mock.patch.dict(
        os.environ, NUMBA_CACHE_DIR=folder, ALPHAPSRO_DISABLE_TREE_CACHE="0"
      ),
    ):
      first, again = (harness.isolated(_walk, name)[0] for _ in range(2))
    label = f"{name}, walked and stored ({first:.2g} s against {bare:.2g} s)"
    harness.report(label, first / bare, "x", at_most=target)
    harness.report("in a later process", again, "s", at_most=target)


def start_up() -> None:
  """Whole commands, as multiples of importing NumPy, each timed in turn."""

  def compare(args: str, target: float | None, **variables: str) -> None:
    runs = [
      functools.partial(
        subprocess.run,
        [sys.executable, *line],
        env=os.environ | variables,
        check=True,
        capture_output=True,
      )
      for line in (
        ["-c", "import numpy"],
        ["-m", "open_spiel_alphapsro", *args.split()],
      )
    ]
    times = [list(map(harness.seconds, runs)) for _ in range(10)]
    bare, ours = np.median(times[1:], axis=0)
    label = f"alphapsro {args} ({ours:.2g} s against {bare:.2g} s)"
    harness.report(label, ours / bare, "x", at_most=target)

  # An install has its bytecode, which a checkout may lack.
  with tempfile.TemporaryDirectory() as folder:
    for args, target in (
      ("--help", 2),
      ("rank examples/data/win_rates.csv", 8),
      ("rank examples/data/matches.csv", 6),
      ("rank examples/data/races.csv", None),
    ):
      compare(
        args, target, PYTHONDONTWRITEBYTECODE="", PYTHONPYCACHEPREFIX=folder
      )
  if sys.dont_write_bytecode:
    print("Where Python may write no bytecode:")
    compare("rank examples/data/matches.csv", None)


def _bytes_written() -> int:
  return int(pathlib.Path("/proc/self/io").read_text().split()[3])


def checkpoints() -> None:
  """300 iterations of Leduc with a folder and without, less the last plot."""
  game = ap.prepare(pyspiel.load_game("leduc_poker"))
  for solver in "uniform", "alpharank":
    run = functools.partial(ap.run_psro, game, solver, "br", iterations=300)
    run(iterations=20)
    times, shares = [], []
    for _ in range(5):
      with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(history_plot, "figure"),
        mock.patch.object(plots, "save"),
      ):
        before = _bytes_written()
        stored = harness.seconds(functools.partial(run, output_dir=folder))
        size = sum(f.stat().st_size for f in pathlib.Path(folder).iterdir())
        shares.append((_bytes_written() - before) / size)
      times.append((stored, harness.seconds(run)))
    stored, bare = np.median(times, axis=0)
    name = f"{solver} with a folder ({stored:.2f} s against {bare:.2f} s)"
    harness.report(name, stored / bare, "x", at_most=1.5)
    name = f"{solver}: bytes written over the folder's {size / 1e6:.1f} MB"
    harness.report(name, max(shares), "x", at_most=3)


def compiling() -> None:
  with tempfile.TemporaryDirectory() as folder:

    def train(name: str) -> None:
      subprocess.run(
        [
          sys.executable,
          *("-m", "open_spiel_alphapsro", "train", "--n_players=3"),
          *("--gpsro_iterations=20", f"--output_dir={folder}/{name}"),
        ],
        env=os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"},
        check=True,
        capture_output=True,
      )

    cold = harness.seconds(lambda: train("cold"))
    warm = harness.seconds(lambda: train("warm"))
  harness.report("alphapsro train, kernels cached", warm, "s")
  harness.report("compiling on the first run", cold - warm, "s", at_most=30)


if __name__ == "__main__":
  harness.main(
    speed,
    learned_policies,
    replicator_dynamics,
    leduc_with_prd,
    checkpoints,
    walk,
    start_up,
    compiling,
  )
