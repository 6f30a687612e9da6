"""The short cuts of the large solvers, against the long way."""

import hypothesis
from hypothesis import strategies as st
import mpmath
import numpy as np
import pytest

from benchmarks import textbook
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.ranking import alpharank
from open_spiel_alphapsro.ranking.graph import lines
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.ranking.graph import potentials
from open_spiel_alphapsro.ranking.graph import selection
from open_spiel_alphapsro.ranking.graph import wide_chains
from open_spiel_alphapsro.ranking.markov import budgets
from open_spiel_alphapsro.ranking.markov import chains
from open_spiel_alphapsro.ranking.markov import groups
from open_spiel_alphapsro.ranking.markov import wide
from tests.helpers import l1


def fixation(u, m):
  return float(mpmath.expm1(-u) / mpmath.expm1(-m * u)) if u else 1 / m


@pytest.mark.slow
@hypothesis.given(
  shape=st.sampled_from([(2, 9), (5, 3), (14, 2), (3, 2, 3)]),
  digits=st.sampled_from([0, 1, 15]),
  alpha=st.sampled_from([1e-9, 0.02, 1.0, 30.0]),
  m=st.sampled_from([2, 50, 10**6]),
  reverse=st.booleans(),
  seed=st.integers(0, 99),
)
def test_each_flow_keeps_its_relative_accuracy(
  shape, digits, alpha, m, reverse, seed
):
  rng = np.random.default_rng(seed)
  tables = rng.normal(size=(len(shape), *shape)).round(digits)
  graph = lines.sort(list(tables), [models.TieRule(0, 0)] * len(shape), True)
  table = chains.new_table(graph.size)
  table[:, :2] = 10 ** rng.uniform(-20, 0, (graph.size, 2))
  model = models.Model(alpha=alpha, m=m).parameters
  selection.add_inflow(graph.stream, graph.values, model, reverse, table)
  expected = np.zeros((*shape, 2))
  masses = table[:, :2].reshape(expected.shape)
  for target in np.ndindex(shape):
    for k, payoffs in enumerate(tables):
      for s in set(range(shape[k])) - {target[k]}:
        source = (*target[:k], s, *target[k + 1 :])
        gain = alpha * (payoffs[target] - payoffs[source]) * (1 - 2 * reverse)
        expected[target] += masses[source] * fixation(mpmath.mpf(gain), m)
  np.testing.assert_allclose(
    table[:, 2:], expected.reshape(-1, 2), rtol=1e-12, atol=models.RATE_FLOOR
  )


@pytest.mark.parametrize("shape", [(150, 150), (28,) * 3])
@pytest.mark.parametrize("alpha", [1.0, 100.0])
def test_iteration_agrees_with_aggregation(shape, alpha):
  tables = np.random.default_rng(1).normal(size=(len(shape), *shape))
  model = models.Model(alpha=alpha)
  graph = alpharank.Ranker(tables, model).graph
  expected, _ = graph._aggregate(model)
  assert l1(graph._iterate(model, patient=False)[0], expected) < 1e-9
  assert l1(ap.rank(tables, alpha=alpha).pi, expected) < 1e-9


def test_a_potential_is_fitted_only_where_one_nearly_fits():
  rng, model = np.random.default_rng(0), models.Model(alpha=0.5)
  team = rng.normal(size=(4, 7, 5))
  tables = [
    team + rng.normal(size=team.shape).mean(k, keepdims=True) for k in range(3)
  ]
  bits = 49 * 0.5 * (team - team.mean()).ravel() / np.log(2)
  np.testing.assert_allclose(potentials.estimate(tables, model), bits)
  assert potentials.estimate(list(rng.normal(size=(3, 4, 7, 5))), model) is None


@pytest.mark.parametrize("room", [0.01, 16])
def test_listed_moves_give_the_flows_between_groups(room, monkeypatch):
  monkeypatch.setattr(wide_chains, "_MOVES_PER_ENTRY", room)
  rng, model = np.random.default_rng(0), models.Model(alpha=1.0)
  tables = textbook.min_effort(2, 30) + 0.01 * rng.normal(size=(2, 30, 30))
  graph = alpharank.Ranker(tables, model).graph
  chain = wide_chains.WideChain(graph._lines, model)
  bits = potentials.estimate(list(tables), model)
  first, moved = (
    wide.from_floats(2 ** rng.uniform(-2, 2, 900), -bits.round()) for _ in "ab"
  )
  labels, budget = chain.groups(first), budgets.Budget(1e9)

  def flows(mass, labels):
    ones = wide.from_floats(np.ones(labels.max() + 1))
    c, order = groups.Listed(chain.between(mass, labels, budget), ones).matrix()
    return np.where(c > 0, np.log2(c + (c == 0)) - order, 0)

  flows(first, labels), flows(first, labels)
  assert (chain._moves is not None) == (room > 1)
  np.testing.assert_allclose(
    flows(moved, labels), flows(moved, labels.copy()), rtol=0, atol=1e-11
  )
