import numpy as np
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.solvers import linear_programs


@pytest.mark.parametrize("noise", [1e-6, 1e-7, 1e-8, 1e-9, 1e-11, 1e-14, 0])
@pytest.mark.parametrize(
  "shape, copies, scale, one_population, games",
  [
    ((6, 6), 4, 1, False, 50),
    ((6, 6), 4, 1e-12, True, 10),
    ((3, 9), 5, 1e9, False, 10),
    ((25, 25), 8, 1, False, 1),
  ],
)
def test_nash_solves_games_of_near_clones(
  noise, shape, copies, scale, one_population, games
):
  for seed in range(games):
    rng = np.random.default_rng(seed)
    table = np.kron(rng.normal(size=shape), np.ones((copies, copies)))
    table = scale * (table + noise * rng.normal(size=table.shape))
    if one_population:
      table = table - table.T
    mixtures = ap.nash([table] if one_population else [table, -table]).marginals
    for mixture in mixtures:
      assert mixture.min() >= 0 and abs(mixture.sum() - 1) < 1e-12
    gap = (table @ mixtures[-1]).max() - (mixtures[0] @ table).min()
    assert gap <= 1e-9 * np.ptp(table)


@pytest.mark.parametrize("noise", [0, 1e-16])
def test_nash_leaves_a_large_games_clones_out_of_its_program(
  noise, monkeypatch
):
  shapes, solutions = [], linear_programs.solutions

  def watched(costs, constraints, size):
    shapes.append((size, len(constraints)))
    return solutions(costs, constraints, size)

  monkeypatch.setattr(linear_programs, "solutions", watched)
  rng = np.random.default_rng(0)
  rows, columns = np.arange(300) % 2, np.arange(200) // 100
  table = np.array([[2.0, -1], [-1, 1]])[rows][:, columns]
  table += noise * rng.normal(size=table.shape)
  row, column = ap.nash([table, -table]).marginals
  assert np.bincount(rows, row) == pytest.approx([0.4, 0.6], abs=1e-9)
  assert np.bincount(columns, column) == pytest.approx([0.4, 0.6], abs=1e-9)
  assert shapes == [(2, 2)]
