"""What the meta-solver costs in a long PSRO run with exact best responses."""

import functools
import statistics
import time

import pyspiel

from benchmarks import harness
import open_spiel_alphapsro as ap

LEDUC = "leduc_poker"
# Enough iterations for a meta-solver to compile all that it needs.
WARM_UP = 70


def _run(name: str, solver: str, iterations: int) -> ap.PsroResult:
  return ap.run_psro(pyspiel.load_game(name), solver, "br", None, iterations)


def _against_uniform(
  name: str, iterations: int, targets: dict[str, float | None], rounds: int
) -> None:
  """Takes turns between the meta-solvers, and reports ratios of medians."""
  times: dict[str, list[float]] = {s: [] for s in ("uniform", *targets)}
  for solver in times:
    _run(name, solver, min(iterations, WARM_UP))
  for solver in list(times) * rounds:
    run = functools.partial(_run, name, solver, iterations)
    times[solver].append(harness.seconds(run))
  uniform = statistics.median(times["uniform"])
  for solver, target in targets.items():
    ours = statistics.median(times[solver])
    label = f"{name}, {iterations} iterations, {solver} ({ours:.3g} s"
    label += f" against uniform's {uniform:.3g} s)"
    harness.report(label, ours / uniform, "x", at_most=target)


def ratios() -> None:
  _against_uniform(LEDUC, 300, {"alpharank": 2.5, "qre": 4}, rounds=3)


def other_games() -> None:
  solvers: dict[str, float | None] = {"alpharank": None, "qre": None}
  _against_uniform("liars_dice(dice_sides=4)", 200, solvers, rounds=1)
  _against_uniform("kuhn_poker(players=3)", 50, solvers, rounds=1)


def _thousand(solver: str) -> tuple[float, float, float]:
  """Returns a run's seconds, its process time and its last NashConv."""
  _run(LEDUC, solver, WARM_UP)
  began = time.process_time()
  last = _run(LEDUC, solver, 1000).history[-1]
  return last["seconds"], time.process_time() - began, last["nash_conv"]


def thousand() -> None:
  for solver in "uniform", "alpharank", "nash", "qre":
    (seconds, busy, nash_conv), peak = harness.isolated(_thousand, solver)
    harness.report(f"{LEDUC}, 1,000 iterations, {solver}", seconds, "s")
    harness.report("  process time", busy, "s")
    harness.report("  peak memory", peak, "GB")
    harness.report("  NashConv", nash_conv, "")


if __name__ == "__main__":
  harness.main(ratios, other_games, thousand)
