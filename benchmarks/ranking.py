"""α-Rank beside OpenSpiel, SciPy and a bare sort, from 10³ to 10⁸ profiles."""

from collections.abc import Sequence
import functools
import math
from typing import Any

import numpy as np
from open_spiel.python.egt import alpharank as stock
from scipy import sparse
from scipy.sparse import linalg

from benchmarks import harness
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.ranking.graph import line_chains
from open_spiel_alphapsro.ranking.graph import lines
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.ranking.markov import chains
from open_spiel_alphapsro.ranking.markov import walks
from open_spiel_alphapsro.support import compiled

KINDS = ("one huge sink", "several sinks")


def game(
  kind: str, shape: Sequence[int], dtype: type[np.floating] = np.float64
) -> np.ndarray:
  """Returns independent normal payoffs, adjusted to have this kind of sinks.

  Chance equilibria are spoilt, which leaves one sink of nearly all profiles.
  Several sinks are three planted equilibria.
  """
  tables = np.random.default_rng(0).standard_normal((len(shape), *shape), dtype)
  while True:
    stable = np.ones(shape, bool)
    for k, table in enumerate(tables):
      stable &= table == table.max(axis=k, keepdims=True)
    if not stable.any():
      break
    tables[0][stable] -= 10
  if kind == "several sinks":
    for strategy in range(3):
      for table in tables:
        table[(strategy,) * len(shape)] = 10
  return tables


def scipy_baseline(tables: np.ndarray, epsilon: float) -> np.ndarray:
  """Builds Cᵀ in CSR form, vectorised and in place, and calls ARPACK."""
  shape, size = tables[0].shape, tables[0].size
  degree = sum(shape) - len(shape)
  ids = np.arange(size, dtype=np.int32).reshape(shape)
  columns = np.empty((degree + 1, size), np.int32)
  entries = np.empty((degree + 1, size))
  slot = 0
  for k, table in enumerate(tables):
    for shift in range(1, shape[k]):
      wins = table > np.roll(table, shift, k)
      entries[slot] = np.where(wins, 1 - epsilon, epsilon).ravel()
      columns[slot] = np.roll(ids, shift, k).ravel()
      slot += 1
  # A move and its reverse have rates that add up to one.
  entries[-1], columns[-1] = entries[:-1].sum(axis=0), ids.ravel()
  starts = np.arange(size + 1, dtype=np.int32) * (degree + 1)
  matrix = sparse.csr_array(
    (entries.T.ravel() / degree, columns.T.ravel(), starts)
  )
  _, vectors = linalg.eigs(matrix, k=1, v0=np.ones(size), tol=1e-10)
  return vectors[:, 0].real / vectors[:, 0].real.sum()


def _warm_time(
  tables: ap.PayoffTables, repeats: int = 9, **model: Any
) -> float:
  ap.rank(tables, **model)
  return harness.seconds(functools.partial(ap.rank, tables, **model), repeats)


def against_open_spiel() -> None:
  """Both sides find the limit ε → 0; OpenSpiel solves a chain for each ε."""
  for kind in KINDS:
    tables = list(game(kind, (10,) * 3))
    theirs = harness.seconds(
      functools.partial(stock.sweep_pi_vs_epsilon, tables)
    )
    harness.compare(
      f"exact limit, 10³, {kind}", theirs, _warm_time(tables, 99), 25_000
    )


def against_one_compute() -> None:
  """Both sides solve one chain, at OpenSpiel's default α = 100 and at α = 1."""
  games = {kind: list(game(kind, (10,) * 3)) for kind in KINDS}
  # At its default α, OpenSpiel raises on both of those, but solves this one.
  plain = np.random.default_rng(1).standard_normal((3, 10, 10, 10))
  games["one equilibrium"] = list(plain)
  for kind, tables in games.items():
    for alpha in (100.0, 1.0):
      name = f"one compute, α = {alpha:g}, 10³, {kind}"
      ours = _warm_time(tables, alpha=alpha)
      compute = functools.partial(stock.compute, tables, alpha=alpha)
      try:
        theirs = harness.seconds(compute, 3)
      except ValueError as error:
        print(f"{name}: ours takes {ours:.3g} s; OpenSpiel raises: {error}")
      else:
        harness.compare(name, theirs, ours)


def against_scipy() -> None:
  for kind in KINDS:
    tables = game(kind, (10,) * 5)
    baseline = functools.partial(scipy_baseline, tables, 0.01)
    error = np.abs(baseline() - ap.rank(tables, epsilon=0.01).pi).sum()
    harness.report("L1 distance from the SciPy answer", error, "", at_most=1e-6)
    theirs, ours = (
      harness.seconds(baseline, 3),
      _warm_time(tables, epsilon=0.01),
    )
    harness.compare(f"ε = 0.01, 10⁵, {kind}", theirs, ours, 10)


def _time_rank(
  kind: str, shape: Sequence[int], dtype: type[np.floating] = np.float64
) -> float:
  ap.rank(game(kind, (30,) * 3))
  tables = game(kind, shape, dtype)
  repeats = 5 if tables[0].size <= 10**5 else 1
  return harness.seconds(functools.partial(ap.rank, tables), repeats)


def _time_argsort(shape: Sequence[int]) -> float:
  tables = enumerate(game(KINDS[0], shape))
  return sum(
    harness.seconds(functools.partial(np.argsort, t, k)) for k, t in tables
  )


def largest_of_the_paper() -> None:
  shape = (30,) * 5
  sort, _ = harness.isolated(_time_argsort, shape)
  for kind, most, gigabytes in zip(KINDS, (6, 8), (4, None)):
    ours, peak = harness.isolated(_time_rank, kind, shape)
    name = f"5 × 30, {kind}"
    label = f"{name} ({ours:.3g} s against argsort's {sort:.3g} s)"
    harness.report(label, ours / sort, "x", at_most=most)
    harness.report(f"{name}, peak with payoffs", peak, "GB", at_most=gigabytes)


def scaling() -> None:
  for kind in KINDS:
    _, idle = harness.isolated(_time_rank, kind, (4,) * 5)
    costs = []
    for n in (4, 6, 10, 16, 25):
      time, peak = harness.isolated(_time_rank, kind, (n,) * 5)
      costs.append((time / n**5, (peak - idle) / n**5))
      print(f"5 × {n} = {n**5:,}, {kind}: {time:.3g} s, {peak:.2f} GB")
    (time_low, _), (_, memory_low), (time, memory) = costs[2:]
    harness.report(
      "time per profile, 10⁷ over 10⁵", time / time_low, "x", at_most=3
    )
    harness.report(
      "memory per profile, 10⁷ over 10⁶", memory / memory_low, "x", at_most=2
    )


def single_population() -> None:
  tables = np.random.default_rng(0).standard_normal((1, 5000, 5000))
  for alpha in (None, 10.0):
    ap.rank(tables[:, :300, :300], alpha=alpha)
    time = harness.seconds(functools.partial(ap.rank, tables, alpha=alpha))
    harness.report(f"one population of 5,000, alpha={alpha}", time, "s")


def finite_alpha() -> None:
  """A finite α on a million profiles, against ε = 0.01 on the same game."""
  _warm_time(game(KINDS[1], (30,) * 3), 1, alpha=100)
  shapes = (16,) * 5, (16,) * 5, (100,) * 3, (1000,) * 2
  for kind, shape in zip(KINDS * 2, shapes):
    tables = game(kind, shape)
    unit = _warm_time(tables, 3, epsilon=0.01)
    for alpha in 1, 10, 100:
      time = harness.seconds(functools.partial(ap.rank, tables, alpha=alpha))
      name = f"{len(shape)} × {shape[0]}, {kind}, α = {alpha} ({time:.2g} s)"
      harness.report(name, time / unit, "x", at_most=5)


def memory_traffic() -> None:
  """The bytes that a step of the limit moves, against scaling them in place."""
  tables = game(KINDS[0], (30,) * 5)
  graph = lines.sort(list(tables), [models.TieRule(0, 0)] * 5, False)
  del tables
  chain = line_chains.LineChain(graph, models.Model())
  walk = walks.Walk(chain, False, None, lambda: None)
  table = chains.new_table(graph.size)

  def scale(low: int, high: int) -> None:
    table[low:high] *= 1.5

  both_ways = 2 * table.nbytes
  works = {
    "the machine": (
      both_ways,
      lambda: compiled.map_ranges(scale, 0, len(table), math.inf),
    ),
    "a pass along the lines": (
      both_ways * len(graph.phases) + graph.stream.nbytes,
      lambda: chain.add_inflow(table),
    ),
    "a jump": (both_ways + chain.out.nbytes, lambda: walk.jump(1.0)),
  }
  for name, (size, work) in works.items():
    time = harness.seconds(work, 5)
    label = f"{name}, {size / 1e9:.1f} GB in {time:.2g} s"
    harness.report(label, size / time / 1e9, "GB/s")


def hundred_million() -> None:
  time, peak = harness.isolated(_time_rank, KINDS[0], (40,) * 5, np.float32)
  harness.report("5 × 40 = 102,400,000 in float32", time, "s")
  harness.report("peak with payoffs", peak, "GB")


if __name__ == "__main__":
  harness.main(
    against_open_spiel,
    against_one_compute,
    against_scipy,
    largest_of_the_paper,
    scaling,
    single_population,
    finite_alpha,
    memory_traffic,
    hundred_million,
  )
