"""Structured games, against elimination and closed forms."""

import hypothesis
from hypothesis import strategies as st
import numpy as np
import pytest

from benchmarks import textbook
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.ranking import alpharank
from open_spiel_alphapsro.ranking.graph import depths
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.ranking.graph import potentials
from tests import helpers
from tests.helpers import l1

MODELS = st.builds(
  models.Model,
  alpha=st.sampled_from([1e-3, 0.05, 1.0, 100.0, 1e4]),
  m=st.sampled_from([2, 50, 10**5]),
) | st.builds(models.Model, st.sampled_from([0.9, 1e-3, 1e-12, 1e-300]))


@pytest.mark.slow
@hypothesis.given(
  st.sampled_from(textbook.CLASSES),
  st.sampled_from([(2, 20), (3, 7), (4, 4), (8, 2)]),
  st.sampled_from([0, 1e-9, 0.01, 0.3]),
  MODELS,
)
def test_every_class_agrees_with_elimination(game, size, noise, model):
  tables = game(*size)
  tables = tables + noise * np.random.default_rng(0).normal(size=tables.shape)
  ranker = alpharank.Ranker(tables, model)
  expected, _ = ranker.graph._eliminate(model)
  ranking = ranker.rank(model)
  assert l1(ranking.pi, expected) < 1e-9 and ranking.residual < 1e-9
  assert l1(ranker.graph._aggregate(model)[0], expected) < 1e-9


@pytest.mark.parametrize("alpha", [0.02, 1, 100])
@pytest.mark.parametrize("closed_form", [True, False])
def test_congestion_has_rosenthals_potential(alpha, closed_form, monkeypatch):
  if not closed_form:
    monkeypatch.setattr(potentials, "stationary", lambda *_: None)
  rng, roads = np.random.default_rng(0), np.indices((11,) * 4)
  slopes, tolls = rng.uniform(1, 2, 11), rng.uniform(0, 1, 11)
  users = np.array([(roads == road).sum(axis=0).ravel() for road in range(11)])
  cost = slopes @ (users * (users + 1) / 2) + tolls @ users
  weights = np.exp(49 * alpha * (cost.min() - cost))
  pi = ap.rank(textbook.congestion(4, 11), alpha=alpha).pi
  assert l1(pi, weights / weights.sum()) < 1e-9


@pytest.mark.parametrize("nudge, fits", [(0, True), (1e-9, False)])
def test_only_a_true_potential_gets_the_closed_form(nudge, fits):
  tables, model = textbook.min_effort(3, 6), models.Model(alpha=1.0)
  tables[2, 5, 4, 3] += nudge
  lines = alpharank.Ranker(tables, model).graph._lines
  assert (potentials.stationary(tables, lines, model) is not None) == fits


def test_a_tie_tolerance_counts_in_a_team_game():
  payoffs = np.random.default_rng(0).normal(size=(6, 6, 6))
  model = models.Model(alpha=0.05)
  graph = alpharank.Ranker([payoffs] * 3, model, 0.3).graph
  pi = ap.rank([payoffs] * 3, alpha=0.05, tie_tolerance=0.3).pi
  assert l1(pi, graph._eliminate(model)[0]) < 1e-9


@pytest.mark.slow
@hypothesis.settings(max_examples=25)
@hypothesis.given(helpers.games(helpers.MANY))
def test_depths_are_the_leading_orders_of_the_masses(tables):
  model = models.Model(alpha=1.0, m=2)
  lines = alpharank.Ranker(tables, model).graph._lines
  losses = depths.estimate(lines, model) / np.log2(np.e)
  warm, cold = (helpers.precise_rank(tables, alpha=a, m=2) for a in (25, 30))
  seen = cold > 1e-250  # The numbers of ways cancel between the two.
  orders = np.log(cold[seen] / warm[seen]) / 5
  np.testing.assert_allclose((losses - losses.max())[seen], orders, atol=1e-3)


def test_masses_that_circle_with_the_sweeps_are_not_taken_for_settled():
  tables, model = (
    helpers.make_game("generic", [2, 4], 4075),
    models.Model(1e-13),
  )
  pi, _ = alpharank.Ranker(tables, model).graph._aggregate(model)
  assert l1(pi, helpers.precise_rank(tables, epsilon=1e-13)) < 1e-9


def test_too_little_memory_for_aggregation_still_gets_an_answer():
  tables = textbook.blotto(3, 20)
  room = ap.estimate_memory((20,) * 3, alpha=1) * 1.01
  tight = ap.rank(tables, alpha=1, max_memory=room)
  assert l1(tight.pi, ap.rank(tables, alpha=1).pi) < 1e-9


def test_steps_that_overshoot_are_shortened():
  # One long cycle, on which full steps are thrown back again and again.
  tables, model = (
    np.array(
      [
        [
          [[0.9674, 0.4885], [-0.0757, 0.3712]],
          [[0.4232, 0.5409], [0.4936, 0.5481]],
        ],
        [
          [[0.457, 0.8795], [0.7989, 0.8472]],
          [[0.8318, 0.5861], [1.3503, 0.4168]],
        ],
        [
          [[1.0425, 0.8173], [1.2192, 0.79]],
          [[0.2019, 0.4127], [0.0978, 0.2885]],
        ],
      ]
    ),
    models.Model(alpha=0.0205896, m=10**5),
  )
  graph = alpharank.Ranker(tables, model).graph
  assert l1(graph._aggregate(model)[0], graph._eliminate(model)[0]) < 1e-9
