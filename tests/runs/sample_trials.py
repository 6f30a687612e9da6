"""Trials that worker processes can import."""

import os
import pathlib
import time

import open_spiel_alphapsro as ap


def psro(seed):
  result = ap.run_psro(
    ap.random_game(3, 8, seed), oracle="novelty_pbr", seed=seed
  )
  return {"pi": result.meta_strategy.pi, "populations": result.populations}


def watched(seed, folder):
  """Says that it has begun, and in which process; then waits to be let go."""
  folder = pathlib.Path(folder)
  (folder / f"began-{seed}-{os.getpid()}").touch()
  deadline = time.monotonic() + 60
  while (
    seed >= 4 and not (folder / "go").exists() and time.monotonic() < deadline
  ):
    time.sleep(0.01)
  return psro(seed)
