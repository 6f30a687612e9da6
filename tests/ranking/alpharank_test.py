import json
import math
import pathlib

import hypothesis
from hypothesis import strategies as st
import numpy as np
import pytest

from algorithms import alpharank as plain
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.ranking import many_populations
from open_spiel_alphapsro.ranking.graph import potentials
from open_spiel_alphapsro.ranking.graph import sinks
from open_spiel_alphapsro.ranking.markov import aggregation
from open_spiel_alphapsro.ranking.markov import elimination
from tests import helpers
from tests.helpers import l1

CASES = json.loads(
  (pathlib.Path(__file__).parents[1] / "data/alpharank_cases.json").read_text()
)
MODELS = [
  {},
  {"epsilon": 0.05},
  {"epsilon": 1e-13},
  {"epsilon": 1e-250},
  {"alpha": 0.02},
  {"alpha": 0.7, "m": 5},
  {"alpha": 3.0},
  {"alpha": 1e7},
  {"alpha": math.inf},
  {"alpha": math.inf, "m": 2},
]


@pytest.fixture(params=["default", "iteration", "aggregation", "levels"])
def method(request, monkeypatch):
  """Sends small games down the paths that large ones take."""
  graph = many_populations.ResponseGraph
  if request.param != "default":
    monkeypatch.setattr(elimination, "SMALL", 1)
    monkeypatch.setattr(sinks, "_MIN_CLOSURE_SIZE", 1)
    monkeypatch.setattr(potentials, "stationary", lambda *_: None)
  if request.param == "iteration":
    monkeypatch.setattr(graph, "_aggregate", graph._iterate)
  elif request.param != "default":
    alone = lambda self, model, **_: self._aggregate(model)  # noqa: E731
    monkeypatch.setattr(graph, "_iterate", alone)
    monkeypatch.setattr(graph, "_eliminate", alone)
  if request.param == "levels":
    monkeypatch.setattr(aggregation, "_FEW", 2)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_cases(case, method):
  for expected in case["expected"]:
    model = {name: float(value) for name, value in expected["model"].items()}
    ranking = ap.rank(case["payoff_tables"], m=case["m"], **model)
    assert l1(ranking.pi, expected["pi"]) < 1e-9, model
    assert ranking.residual < 1e-9


@pytest.mark.slow
@hypothesis.given(tables=helpers.games(), model=st.sampled_from(MODELS))
def test_matches_precise_arithmetic(tables, model, method):
  expected = helpers.precise_rank(tables, **model)
  assert l1(ap.rank(tables, **model).pi, expected) < 1e-9


@hypothesis.given(tables=helpers.games(max_profiles=200))
def test_sinks_match_the_plain_version(tables, method):
  found = [sink.tolist() for sink in ap.rank(tables).sinks]
  assert found == [sink.tolist() for sink in plain.sinks(tables)]


@pytest.mark.parametrize("kind", [*helpers.MANY, "single"])
@pytest.mark.parametrize("shape", [(17, 19), (7, 6, 8), (2,) * 8, (150, 2)])
def test_matches_the_plain_version_on_hundreds_of_profiles(kind, shape):
  tables = helpers.make_game(kind, shape, seed=1)
  for epsilon in (0.01, 1e-8):
    expected = plain.alpharank(tables, epsilon)
    assert l1(ap.rank(tables, epsilon=epsilon).pi, expected) < 1e-9
  assert l1(ap.rank(tables).pi, plain.alpharank(tables)) < 1e-9


@pytest.mark.parametrize("seed", [0, 15, 35, 59])
@pytest.mark.parametrize("epsilon", [1e-8, 1e-9])
def test_a_slow_mode_with_little_mass_is_noticed(seed, epsilon):
  # In these games the two starts differ by little along the slowest mode.
  tables = helpers.make_game("common", (3,) * 5, seed=seed)
  expected = plain.alpharank(tables, epsilon)
  assert l1(ap.rank(tables, epsilon=epsilon).pi, expected) < 1e-9


def test_marginals_and_residual():
  tables = helpers.make_game("generic", (7, 5, 6), seed=0)
  ranking = ap.rank(tables, epsilon=0.1)
  joint = ranking.pi.reshape(7, 5, 6)
  for marginal, others in zip(ranking.marginals, [(1, 2), (0, 2), (0, 1)]):
    assert l1(marginal, joint.sum(axis=others)) < 1e-14
  matrix = plain.transition_matrix(tables, epsilon=0.1)
  expected = l1(ranking.pi @ matrix, ranking.pi)
  assert ranking.residual == pytest.approx(expected, abs=1e-15)


def test_the_two_limits_differ_on_a_coordination_game():
  tables = [np.diag([3, 2])] * 2
  assert ap.rank(tables).pi.tolist() == [0.5, 0, 0, 0.5]
  assert ap.rank(tables, alpha=math.inf).pi.tolist() == [1, 0, 0, 0]


@hypothesis.given(
  tables=helpers.games(helpers.MANY, 300),
  model=st.sampled_from(MODELS),
  seed=st.integers(0, 99),
)
def test_relabelling_permutes_the_result(tables, model, seed):
  rng = np.random.default_rng(seed)
  cells = np.ix_(*map(rng.permutation, tables[0].shape))
  players = rng.permutation(len(tables))
  relabelled = [tables[k][cells].transpose(players) for k in players]
  pi = ap.rank(tables, **model).pi.reshape(tables[0].shape)
  expected = pi[cells].transpose(players).ravel()
  assert l1(ap.rank(relabelled, **model).pi, expected) < 1e-9


@hypothesis.given(
  tables=helpers.games(max_profiles=300),
  model=st.sampled_from(MODELS),
  constant=st.integers(-(10**8), 10**8),
)
def test_adding_a_constant_changes_nothing(tables, model, constant):
  shifted = [tables[0] + constant, *tables[1:]]
  assert l1(ap.rank(shifted, **model).pi, ap.rank(tables, **model).pi) < 1e-9


@hypothesis.given(tables=helpers.games(max_profiles=300))
def test_the_default_limit_depends_on_order_alone(tables):
  expected = ap.rank(tables).pi
  for stretch in (lambda t: t**3.0, lambda t: t * 1e-30, np.arcsinh):
    assert l1(ap.rank([stretch(t) for t in tables]).pi, expected) < 1e-9


@hypothesis.given(tables=helpers.games(), model=st.sampled_from(MODELS))
def test_rounding_makes_no_edges(tables, model):
  hypothesis.assume(all(table.any() for table in tables))
  hypothesis.assume(model.get("alpha") != 1e7)  # It does feel 1e-15.
  rng = np.random.default_rng(0)
  noisy = [
    t + 2e-15 * rng.uniform(-1, 1, t.shape) * (1 + abs(t)) for t in tables
  ]
  assert l1(ap.rank(noisy, **model).pi, ap.rank(tables, **model).pi) < 1e-9


def test_callers_set_the_tie_tolerance():
  table = np.array([[0, 0], [1e-3, 0]])
  assert ap.rank([table]).pi.tolist() == [0, 1]
  assert ap.rank([table], tie_tolerance=1e-2).pi.tolist() == [0.5, 0.5]
  tables = [np.array([[0.3], [0.1 + 0.2]]), np.zeros((2, 1))]
  assert ap.rank(tables).pi.tolist() == [0.5, 0.5]
  assert ap.rank(tables, tie_tolerance=0).pi.tolist() == [0, 1]


def test_one_huge_penalty_does_not_tie_the_rest():
  tables = [np.array([[-1e30], [1.0], [2.0]]), np.zeros((3, 1))]
  assert ap.rank(tables).pi.tolist() == [0, 0, 1]


def test_a_single_profile():
  assert ap.rank([[[5]]]).pi.tolist() == [1]
  assert [s.tolist() for s in ap.rank(np.ones((3, 1, 1, 1))).sinks] == [[0]]


@pytest.mark.parametrize(
  "options, message",
  [
    ({"epsilon": -0.1}, "epsilon"),
    ({"epsilon": 1}, "epsilon"),
    ({"alpha": math.nan}, "alpha"),
    ({"alpha": "3"}, "alpha"),
    ({"alpha": 1, "epsilon": 0.1}, "not both"),
    ({"alpha": 1, "m": 0}, "m must"),
    ({"alpha": 1, "m": 2.5}, "m must"),
    ({"tie_tolerance": -1}, "tie_tolerance"),
    ({"use_local_selection_model": False}, "needs alpha"),
    ({"alpha": 1, "use_local_selection_model": False}, "one population"),
  ],
)
def test_bad_options(options, message):
  with pytest.raises(ValueError, match=message):
    ap.rank([np.eye(2)] * 2, **options)
