"""Exact answers against pure policies, in trees too large to walk.

    python -m benchmarks.pure_policies [agreement goofspiel others]

Times are those of the processor, and include the forked walks.
"""

import os
import pathlib
import resource
import tempfile
import time

import numpy as np
import pyspiel

from benchmarks import harness
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.games.trees import reach_arena
from open_spiel_alphapsro.psro import comparisons

GOOFSPIEL = "goofspiel(num_cards=8,imp_info=True,points_order=descending)"
OTHERS = (
  "goofspiel(num_cards=7,points_order=descending)",
  "battleship(board_width=3,board_height=3,ship_sizes=[2],ship_values=[1],"
  "num_shots=4,allow_repeated_shots=False)",
  "phantom_ttt(gameversion=abrupt)",
  "dark_hex(gameversion=adh)",
)


def agreement() -> None:
  """Measures each run's members again, by the walk of the whole tree."""
  for name, (_, described, _) in comparisons.SUITE.items():
    game = pyspiel.load_game(described)
    if game.num_players() != 2:
      continue
    whole, errors = ap.prepare(game), []
    sparse = reach_arena.ReachArena(game)
    for state in ap.PsroRun(sparse, "uniform", "br", iterations=8):
      if state.history[-1]["iteration"] % 4 == 0:
        expected = ap.nash_conv(whole, state.policy)
        errors.append(abs(state.history[-1]["nash_conv"] - expected))
    tables = ap.payoffs(whole, state.populations)
    errors.append(np.abs(np.subtract(tables, state.meta_game)).max())
    harness.report(f"{name}: largest error", max(errors), "", at_most=1e-10)


def _run(name: str, iterations: int) -> dict[str, tuple[float, str]]:
  began, used = time.perf_counter(), sum(os.times()[:4])
  with tempfile.TemporaryDirectory() as folder:
    history = ap.run_psro(
      pyspiel.load_game(name), "qre", "br", None, iterations, output_dir=folder
    ).history
    files = pathlib.Path(folder).rglob("*")
    size = sum(path.stat().st_size for path in files if path.suffix != ".png")
  child = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
  return {
    "processor time": (sum(os.times()[:4]) - used, "s"),
    "wall time": (time.perf_counter() - began, "s"),
    "folder": (size / 1e6, "MB"),
    "peak memory of a fork, shared pages included": (child * 1024 / 1e9, "GB"),
    **{
      f"NashConv at iteration {i}": (history[i]["nash_conv"], "")
      for i in (iterations // 2, iterations)
    },
  }


def _report(name: str, iterations: int) -> None:
  print(f"{name}, {iterations} iterations of QRE and best responses")
  figures, peak = harness.isolated(_run, name, iterations)
  for label, figure in (figures | {"peak memory": (peak, "GB")}).items():
    harness.report(f"  {label}", *figure)


def goofspiel() -> None:
  _report(GOOFSPIEL, 50)


def others() -> None:
  for name in OTHERS:
    _report(name, 4)


if __name__ == "__main__":
  harness.main(agreement, goofspiel, others)
