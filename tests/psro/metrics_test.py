import hypothesis
from hypothesis import strategies as st
import numpy as np
from open_spiel.python import policy
import pyspiel
import pytest

from algorithms import metrics as plain
from algorithms import pbr
from algorithms import psro
import open_spiel_alphapsro as ap
from tests import helpers


@pytest.mark.slow
@hypothesis.given(
  tables=helpers.games(max_profiles=100), seed=st.integers(0, 99)
)
def test_measures_match_the_plain_versions(tables, seed):
  rng = np.random.default_rng(seed)
  counts = tables[0].shape[: len(tables)]
  pools = [rng.permutation(n)[: rng.integers(n) + 1].tolist() for n in counts]
  weighted = psro.solve(tables, pools)
  for k, scores in enumerate(ap.pbr_score(tables, pools)):
    expected = [pbr.pbr_score(tables, k, s, weighted) for s in range(counts[k])]
    np.testing.assert_allclose(scores, expected, atol=1e-9)
  (entry,) = ap.run_psro(tables, initial=pools, iterations=0).history
  for name in ("alpha_conv", "pcs_score"):
    expected = pytest.approx(getattr(plain, name)(tables, pools), abs=1e-9)
    assert getattr(ap, name)(tables, pools) == expected
    assert entry[name] == expected


def test_a_matrix_game_scores_as_its_tables_do():
  tables = ap.random_game(2, 6, seed=1)
  game = pyspiel.create_matrix_game(*tables)
  first = [[policy.FirstActionPolicy(game)]] * 2
  runs = (
    ap.run_psro(game, initial=first),
    ap.run_psro(tables, initial=[[0], [0]]),
  )
  for ours, expected in zip(*(run.history for run in runs), strict=True):
    assert ours | {"seconds": 0} == pytest.approx(expected | {"seconds": 0})
  assert ap.run_psro(game, iterations=0).history[0]["pcs_score"] == 0


def test_scores_against_a_given_distribution():
  uniform = ap.MetaStrategy.independent([np.full(4, 0.25)])
  (scores,) = ap.pbr_score([helpers.table_2()], [range(4)], uniform)
  assert scores.tolist() == [0.5, 0.5, 0.25, 0.25, 1]


def test_unique_policies():
  game = pyspiel.load_game("kuhn_poker")
  result = ap.run_psro(game, oracle="br", iterations=30)
  count = ap.unique_policies(game, result.populations)
  assert count == result.history[-1]["unique_policies"] < 30
  clones = [[policy.UniformRandomPolicy(game), policy.TabularPolicy(game)]] * 2
  assert ap.unique_policies(game, clones) == 2


@pytest.mark.slow
def test_pbr_beats_br_on_300_random_games():
  scores = {"br": [], "pbr": [], "novelty_pbr": []}
  for seed in range(300):
    game = ap.prepare(ap.random_game(4, 8, seed))
    for oracle, values in scores.items():
      values.append(
        ap.run_psro(game, oracle=oracle, seed=seed).history[-1]["pcs_score"]
      )
  assert np.mean(scores["pbr"]) >= np.mean(scores["br"]) + 0.1
  assert min(scores["novelty_pbr"]) == 1
