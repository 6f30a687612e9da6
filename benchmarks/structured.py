"""α-Rank on twelve classes of textbook games, under all four models.

A time is in units: that of `rank(epsilon=0.01)` on a random game of the shape.
"""

import functools
import math
import statistics
from typing import Any

import numpy as np

from benchmarks import harness
from benchmarks import textbook
import open_spiel_alphapsro as ap

_SIZES = (5, 10), (3, 46), (2, 300)
_MODELS: dict[str, dict[str, Any]] = {
  "ε→0": {},
  "ε=0.01": {"epsilon": 0.01},
  "α=1": {"alpha": 1.0},
  "α=100": {"alpha": 100.0},
  "α→∞": {"alpha": math.inf},
}


def _unit(players: int, count: int) -> float:
  tables = np.random.default_rng(0).normal(size=(players, *[count] * players))
  solve = functools.partial(ap.rank, tables, epsilon=0.01)
  solve()
  return harness.seconds(solve, 9)


def _time(tables: np.ndarray, **model: Any) -> float:
  return harness.seconds(functools.partial(ap.rank, tables, **model))


def _compile() -> None:
  for game in textbook.covariant, textbook.congestion, textbook.min_effort:
    for model in _MODELS.values():
      ap.rank(game(4, 13), **model)
  noise = np.random.default_rng(0).normal(size=(2, 60, 60))
  ap.rank(textbook.min_effort(2, 60) + 0.01 * noise, alpha=1.0)


def classes() -> None:
  _compile()
  times = []
  for size in _SIZES:
    title = f"{size[0]} × {size[1]}"
    print(f"{title:16}", *(f"{name:>7}" for name in _MODELS), "unit")
    for game in textbook.CLASSES:
      # A shared machine's speed drifts, so each row gets a unit of its own.
      tables, unit = game(*size), _unit(*size)
      row = [_time(tables, **model) / unit for model in _MODELS.values()]
      cells = (f"{x:7.0f}" for x in row)
      print(f"{game.__name__:16}", *cells, f"{unit * 1e3:.0f} ms", flush=True)
      times += row
  harness.report("the median", statistics.median(times), "units", at_most=20)
  harness.report("the worst", max(times), "units", at_most=100)


def harder() -> None:
  """Potential games spoilt by noise, and a million profiles at a small ε."""
  _compile()
  rng = np.random.default_rng(0)
  for game, size in (
    (textbook.congestion, (5, 10)),
    (textbook.min_effort, (2, 300)),
  ):
    tables = game(*size)
    time = _time(tables + 0.01 * rng.normal(size=tables.shape), alpha=1.0)
    label = f"{game.__name__} {size} with noise, α = 1 ({time:.1f} s)"
    harness.report(label, time / _unit(*size), "units", at_most=100)
  time = _time(textbook.coordination(5, 16), epsilon=0.001)
  label = f"coordination (5, 16), ε = 0.001 ({time:.1f} s)"
  harness.report(label, time / _unit(5, 16), "units", at_most=100)


if __name__ == "__main__":
  harness.main(classes, harder)
