"""The largest single runs of the paper's experiments."""

import pyspiel

from benchmarks import harness
import open_spiel_alphapsro as ap


def _largest_random_game(seed: int) -> float:
  ap.run_psro(ap.random_game(3, 30))

  def run() -> None:
    game = ap.prepare(ap.random_game(5, 30, seed))
    for oracle in ("br", "pbr"):
      for trial in range(10):
        ap.run_psro(game, oracle=oracle, seed=trial)

  return harness.seconds(run)


def random_games() -> None:
  for seed in range(3):
    time, peak = harness.isolated(_largest_random_game, seed)
    harness.report(
      f"5 × 30 game {seed}, 10 trials each of BR and PBR",
      time,
      "s",
      at_most=120,
    )
    harness.report("peak memory", peak, "GB", at_most=4)


def _poker(name: str, iterations: int) -> float:
  ap.run_psro(
    pyspiel.load_game("kuhn_poker(players=3)"), oracle="br", iterations=12
  )
  game = pyspiel.load_game(name)
  return harness.seconds(
    lambda: ap.run_psro(game, oracle="br", iterations=iterations)
  )


def poker() -> None:
  for name, iterations in (
    ("kuhn_poker(players=5)", 10),
    ("leduc_poker(players=3)", 30),
  ):
    time, peak = harness.isolated(_poker, name, iterations)
    harness.report(f"{name}, {iterations} iterations", time, "s", at_most=300)
    harness.report("peak memory", peak, "GB", at_most=8)


if __name__ == "__main__":
  harness.main(random_games, poker)
