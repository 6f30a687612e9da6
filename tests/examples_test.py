"""Every example runs at a tiny size, and uses only public names."""

import ast
import csv
import importlib
import importlib.util
import inspect
import pathlib
import subprocess
import sys
from unittest import mock

import hypothesis
from hypothesis import strategies as st
import numpy as np
from PIL import Image
import pytest
from scipy import stats

from examples import common
from examples import variants_example
import open_spiel_alphapsro as ap

ROOT = pathlib.Path(__file__).parents[1]
PACKAGE = "open_spiel_alphapsro"
PUBLIC_MODULES = {
  PACKAGE,
  f"{PACKAGE}.plots",
  f"{PACKAGE}.soccer",
  *(
    f"{PACKAGE}.plugin.{path.stem}"
    for path in (ROOT / PACKAGE).glob("plugin/[!_]*.py")
  ),
}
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
  "learners": "--games=kuhn_poker --methods=qre,self_play,dqn --iterations=2 "
  "--steps=300 --workers=1",
  "pbr_poker": "--iterations=2 --workers=1",
  "soccer": "--steps=300 --iterations=1 --min_matches=2 --max_matches=4 "
  "--final_matches=4 --seeds=2 --workers=1",
  "rectified_nash": "--pool_length=8 --seeds=2 --workers=1",
  "variants": "--games=kuhn_poker --responses=40 --workers=1",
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
  assert names == {*RECIPES, *EXPERIMENTS, "sb3"}


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_recipes(name):
  flags, expected = RECIPES[name]
  assert expected in run(name, flags)


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_variants_are_those_of_their_page_and_do_equal_work():
  page = (ROOT / "docs/steering.md").read_text()
  kuhn = common.load_game("kuhn_poker")
  assert inspect.getsource(variants_example.Trainer) in page
  for variant in variants_example.VARIANTS.values():
    assert inspect.getsource(variant) in page
    with mock.patch.object(ap, "best_response", wraps=ap.best_response) as spy:
      *_, state = variant(variants_example.Trainer(kuhn, 80))
    assert spy.call_count == state.history[-1]["best_responses"] == 80
    assert ap.nash_conv(kuhn, state.policy) < state.history[0]["nash_conv"] / 2


def test_a_pruned_league_keeps_its_size_and_its_equilibrium():
  kuhn = common.load_game("kuhn_poker")
  *_, state = variants_example.league(variants_example.Trainer(kuhn, 60), 8)
  assert list(map(len, state.populations)) == [8, 8]
  assert ap.nash_conv(kuhn, state.policy) < 1e-9


@pytest.mark.slow
def test_the_soccer_example_draws_a_match(tmp_path):
  pytest.importorskip("dm_control")
  run(
    "soccer",
    "--environment=mujoco --seconds=0.5 --methods=uniform --learners=1 "
    "--steps=1 --min_matches=1 --max_matches=1 --final_matches=2 --workers=1 "
    f"--iterations=1 --animate --output_dir={tmp_path}",
  )
  with Image.open(tmp_path / "match_uniform_0.gif") as animation:
    assert animation.n_frames > 4


def test_stable_baselines_as_an_oracle_stops_and_resumes(tmp_path):
  if importlib.util.find_spec("stable_baselines3") is None:
    pytest.skip("Stable-Baselines3 is not installed.")
  flags = f"--steps=1 --games=20 --iterations=1 --output_dir={tmp_path}"
  first = run("sb3", flags)
  assert "of decided games" in first and list(tmp_path.rglob("*.zip"))
  assert run("sb3", f"{flags} --resume") == first


def internal_names(source):
  """Returns what a script takes from the package that is not public."""
  nodes, bound, used = list(ast.walk(ast.parse(source))), {}, set()
  for node in nodes:
    if isinstance(node, ast.Import | ast.ImportFrom):
      prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
      for alias in node.names:
        if (name := prefix + alias.name).split(".")[0] == PACKAGE:
          bound[alias.asname or alias.name] = name
          used.add(name)
  for node in nodes:
    if isinstance(node, ast.Attribute):
      module = bound.get(ast.unparse(node.value))
      if module in PUBLIC_MODULES:
        used.add(f"{module}.{node.attr}")

  def is_public(name):
    module, _, last = name.rpartition(".")
    return name in PUBLIC_MODULES or (
      module in PUBLIC_MODULES
      and last in importlib.import_module(module).__all__
    )

  return {name for name in used if not is_public(name)}


@pytest.mark.parametrize(
  "path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name
)
def test_examples_use_only_public_names(path):
  assert not internal_names(path.read_text())


@pytest.mark.parametrize(
  "source",
  [
    f"from {PACKAGE}.reporting import plots",
    f"from {PACKAGE} import support",
    f"import {PACKAGE}.games.loading",
    f"import {PACKAGE} as ap; ap.games.loading",
    f"from {PACKAGE} import plots; plots.grid",
  ],
)
def test_an_internal_name_is_noticed(source):
  assert internal_names(source)


@hypothesis.given(st.lists(st.floats(0, 1), min_size=2, max_size=9))
def test_the_intervals_of_shares_stay_between_0_and_1(shares):
  mean, low, high = common.share_interval(shares)
  assert 0 <= low <= mean <= high <= 1


@pytest.mark.parametrize("wins", [0, 150, 970, 1000])
def test_for_coin_tosses_they_are_wilsons(wins):
  wilson = stats.binomtest(wins, 1000).proportion_ci(method="wilson")
  _, *ends = common.share_interval(np.arange(1000) < wins)
  assert ends == pytest.approx(list(wilson), abs=1e-4)


@pytest.mark.parametrize(("count", "a", "b"), [(5, 20, 20), (100, 0.5, 0.05)])
def test_they_cover_the_mean(count, a, b):
  draws = np.random.default_rng(0).beta(a, b, (1000, count))
  _, lows, highs = np.transpose(list(map(common.share_interval, draws)))
  assert 0.93 < np.mean((lows < a / (a + b)) & (a / (a + b) < highs)) < 0.97
