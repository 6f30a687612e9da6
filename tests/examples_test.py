"""Every example runs, at a tiny size."""

import csv
import pathlib
import subprocess
import sys

import pytest

ROOT = pathlib.Path(__file__).parents[1]
RECIPES = {
  "register": ("--iterations=2", "Player 1"),
  "oracle": ("", "PBROracle found C D A B X"),
  "drop_in": ("--iterations=2", "NashConv: 0.5000"),
}
EXPERIMENTS = {
  "counterexamples": "",
  "oracle_comparison": "--players=2,3 --strategies=3,4 --games=3 --workers=1",
  "meta_solver_comparison": "--games=kuhn_poker:2:8,kuhn_poker:3:9 "
  "--sims_per_entry=9 --seeds=2 --workers=1",
  "pbr_poker": "--iterations=2 --workers=1",
  "soccer": "--steps=300 --iterations=1 --min_matches=2 --max_matches=4 "
  "--final_matches=4 --seeds=2 --workers=1",
  "rectified_nash": "--pool_length=8 --seeds=2 --workers=1",
}


def run(name, flags):
  command = [sys.executable, "-m", f"examples.{name}_example", *flags.split()]
  done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
  assert done.returncode == 0, done.stderr
  return done.stdout


def test_no_example_is_left_out():
  names = {
    path.stem.removesuffix("_example")
    for path in ROOT.glob("examples/*_example.py")
  }
  assert names == {*RECIPES, *EXPERIMENTS}


@pytest.mark.parametrize("name", RECIPES)
def test_recipes(name):
  flags, expected = RECIPES[name]
  assert expected in run(name, flags)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_experiments_write_tables_and_plots(name, tmp_path):
  run(name, f"{EXPERIMENTS[name]} --output_dir={tmp_path}")
  assert list(tmp_path.glob("*.png"))
  tables = [
    list(csv.reader(p.read_text().splitlines())) for p in tmp_path.glob("*.csv")
  ]
  assert tables and all(
    len(rows) > 1 and len(set(map(len, rows))) == 1 for rows in tables
  )
