"""What docs/open_spiel.md says that we rely on is there, and is all."""

import ast
import inspect
import pathlib
import re

import numpy as np
from open_spiel.python import rl_environment
from open_spiel.python.algorithms.psro_v2 import psro_v2 as stock
from open_spiel.python.algorithms.psro_v2 import rl_oracle
from open_spiel.python.egt import alpharank_visualizer
import pyspiel
import pytest

from open_spiel_alphapsro.plugin import psro_v2
from tests import processes

PAGE = "docs/open_spiel.md"
RELIED_ON = [
  (owner, name)
  for owner, names in re.findall(
    r"^\| `(\w+)` \| (`_.*?) \|", (processes.ROOT / PAGE).read_text(), re.M
  )
  for name in re.findall(r"\w+", names)
]
# The arguments of the private methods that we call or override.
ARGUMENTS = {
  "_initialize_policy": ["initial_policies"],
  "_initialize_game_state": [],
  "_restrict_target_training": [
    "current_player",
    "ind",
    "total_policies",
    "probabilities_of_playing_policies",
    "restrict_target_training_bool",
    "epsilon",
  ],
  "_draw_network": [],
}


def solver(kind):
  return kind(
    pyspiel.load_game("kuhn_poker"),
    lambda *args, **kwargs: None,
    sims_per_entry=1,
    training_strategy_selector="probabilistic",
    meta_strategy_method="uniform",
  )


@pytest.fixture(scope="module")
def theirs():
  env = rl_environment.Environment("kuhn_poker")
  plot = alpharank_visualizer.NetworkPlot(
    [np.eye(2)], np.eye(2), 1, np.ones(2) / 2, ["a", "b"]
  )
  objects = solver(stock.PSROSolver), rl_oracle.RLOracle(env, None, {}), env
  return {type(each).__name__: each for each in (*objects, plot)}


@pytest.mark.parametrize(("owner", "name"), RELIED_ON)
def test_a_private_name_is_as_we_need_it(owner, name, theirs):
  where = f"In OpenSpiel {pyspiel.__version__}, {owner}.{name}"
  assert hasattr(theirs[owner], name), f"{where} is gone. See {PAGE}."
  if name in ARGUMENTS:
    found = list(inspect.signature(getattr(theirs[owner], name)).parameters)
    assert found == ARGUMENTS[name], f"{where} has changed. See {PAGE}."


def test_our_solver_sets_all_that_the_skipped_constructor_would(theirs):
  ours = solver(psro_v2.PSROSolver)
  missing = [n for n in vars(theirs["PSROSolver"]) if not hasattr(ours, n)]
  assert not missing, f"OpenSpiel's PSROSolver now sets {missing}. See {PAGE}."


def test_the_page_lists_every_private_name_that_the_plugin_shares(theirs):
  plugin = pathlib.Path(psro_v2.__file__).parent
  used = {
    getattr(node, field, None)
    for path in plugin.glob("*.py")
    for node in ast.walk(ast.parse(path.read_text()))
    for field in ("attr", "name", "value")
  }
  private = {
    name
    for each in theirs.values()
    for name in dir(each)
    if re.match("_[a-z]", name)
  }
  assert private & used == {name for _, name in RELIED_ON}


@pytest.mark.slow
def test_only_register_adds_to_open_spiels_registries():
  processes.output("""
    import pyspiel
    from open_spiel.python.algorithms import jpsro
    from open_spiel.python.algorithms.psro_v2 import meta_strategies

    methods = meta_strategies.META_STRATEGY_METHODS
    before, games = dict(methods), set(pyspiel.registered_names())
    import open_spiel_alphapsro as ap
    from open_spiel_alphapsro.plugin import jpsro, psro_v2, rl_oracle

    assert methods == before and set(pyspiel.registered_names()) == games
    ap.register()
    assert before.items() < methods.items()
    assert set(pyspiel.registered_names()) - games == {"random_general_sum"}
  """)
