import itertools

import hypothesis
from hypothesis import strategies as st
import numpy as np
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import expected_game_score
import pyspiel
import pytest

from algorithms import pbr as plain
from algorithms import psro
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.oracles import pbr_search
from open_spiel_alphapsro.plugin import pbr_oracle
from open_spiel_alphapsro.plugin import psro_v2

KUHN = pyspiel.load_game("kuhn_poker")


@pytest.fixture(autouse=True)
def program_only(monkeypatch):
  """Keeps these small games from being solved by listing their strategies."""
  monkeypatch.setattr(pbr_search, "_MAX_LISTED_PLANS", 0)


@pytest.fixture(scope="module")
def normal_form():
  """All 64 pure policies a player, and their payoffs by OpenSpiel."""
  pools = []
  for player in range(2):
    pools.append([])
    for choice in itertools.product(range(2), repeat=6):
      policy = policy_lib.TabularPolicy(KUHN)
      for key, action in zip(policy.states_per_player[player], choice):
        policy.policy_for_key(key)[:] = np.eye(2)[action]
      pools[-1].append(policy)
  state = KUHN.new_initial_state()
  table = np.array(
    [
      [expected_game_score.policy_value(state, [a, b])[0] for b in pools[1]]
      for a in pools[0]
    ]
  )
  table = np.round(6 * table)  # Six deals: whole numbers have exact ties.
  return pools, [table, -table]


def index_of(policy, player, pools):
  arena = ap.prepare(KUHN)
  plans = [arena.handle(player, member).tobytes() for member in pools[player]]
  return plans.index(arena.handle(player, policy).tobytes()), plans


@pytest.mark.slow
@hypothesis.settings(max_examples=25)
@hypothesis.given(seed=st.integers(0, 2**32), novelty=st.booleans())
@pytest.mark.parametrize("listed", [0, 64])
def test_kuhn_poker_matches_brute_force(
  normal_form, monkeypatch, listed, seed, novelty
):
  monkeypatch.setattr(pbr_search, "_MAX_LISTED_PLANS", listed)
  pools, tables = normal_form
  rng = np.random.default_rng(seed)
  chosen = [rng.integers(64, size=rng.integers(1, 8)).tolist() for _ in pools]
  initial = [[pure[i] for i in picks] for pure, picks in zip(pools, chosen)]
  oracle = "novelty_pbr" if novelty else "pbr"
  result = ap.run_psro(KUHN, oracle=oracle, initial=initial, iterations=1)
  assert (
    result.history[0]["pbr_gap"] == result.history[0]["alpha_conv_gap"] == 0
  )
  weighted, lead = psro.solve(tables, chosen), 0
  for k, indices in enumerate(chosen):
    scores = np.array(
      [plain.pbr_score(tables, k, i, weighted) for i in range(64)]
    )
    lead += scores.max() - scores[indices].max()
  assert result.history[0]["alpha_conv"] == pytest.approx(lead, abs=1e-8)
  for k, members in enumerate(result.populations):
    found = [
      index_of(policy, k, pools)[0] for policy in members[len(chosen[k]) :]
    ]
    plans = index_of(members[0], k, pools)[1]
    known = {plans[i] for i in chosen[k]}
    excluded = [i for i in range(64) if novelty and plans[i] in known]
    assert not set(found) & set(excluded)
    for sink in psro.meta_sinks(tables, chosen):
      best = plain.pbr(tables, k, sink, excluded)

      def merit(strategy, k=k, sink=sink):
        return [
          f(tables, k, strategy, sink)
          for f in (plain.pbr_score, plain.expected_payoff)
        ]

      assert best is None or any(
        merit(i) == pytest.approx(merit(best), abs=1e-8) for i in found
      )


def test_a_mixed_start_matches_brute_force(normal_form):
  pools, _ = normal_form
  result = ap.run_psro(KUHN, oracle="br", iterations=6)
  everything = [
    members + pure for members, pure in zip(result.populations, pools)
  ]
  tables = ap.run_psro(
    KUHN, "uniform", "br", everything, iterations=0
  ).meta_game
  tables = [table.round(9) for table in tables]
  expected = ap.alpha_conv(tables, [range(7)] * 2)
  assert expected > 0.01
  assert ap.alpha_conv(KUHN, result.populations) == pytest.approx(
    expected, abs=1e-8
  )


@pytest.mark.slow
def test_a_search_cut_short_reports_its_gap_and_still_beats_br(monkeypatch):
  game = pyspiel.load_game("kuhn_poker(players=3)")
  pools = ap.run_psro(game, oracle="br", iterations=4).populations
  exact = ap.alpha_conv(game, pools)
  monkeypatch.setattr(pbr_search, "_COEFFICIENTS_A_NODE", 0.3)
  requests = []
  history = ap.run_psro(game, initial=pools, iterations=0).history
  (entry,) = history
  assert entry["pbr_gap"] > 0
  assert (
    entry["alpha_conv"] - 1e-9
    <= exact
    <= entry["alpha_conv"] + entry["alpha_conv_gap"] + 1e-9
  )
  with pytest.raises(ap.ConvergenceError, match="lies between"):
    ap.alpha_conv(game, pools)
  ap.run_psro(
    game,
    oracle=lambda r: requests.append(r) or [[]] * 3,
    initial=pools,
    iterations=1,
  )
  grown = [
    ap.run_psro(game, oracle=o, initial=pools, iterations=1)
    for o in ("pbr", "br")
  ]
  pi = requests[0].meta_strategy.pi.reshape(5, 5, 5)
  scores = [
    np.sum(
      pi
      * (run.meta_game[0][5:6, :5, :5] > run.meta_game[0][:5, :5, :5] + 1e-10)
    )
    for run in grown
  ]
  assert scores[0] >= scores[1] > 0


def test_a_solver_that_lies_fakes_no_gain(monkeypatch):
  result = ap.run_psro(KUHN, "nash", "br", keep_repeats=False)
  honest = ap.alpha_conv(KUHN, result.populations)
  monkeypatch.setattr(
    pbr_search, "_MARGIN", -0.01
  )  # Near losses look like wins.
  (entry,) = ap.run_psro(KUHN, initial=result.populations, iterations=0).history
  assert entry["alpha_conv"] <= honest + 1e-9
  assert entry["alpha_conv_gap"] > 0


def test_one_population_in_a_tree():
  game = pyspiel.load_game(
    "goofspiel(num_cards=3,imp_info=True,points_order=descending)"
  )
  result = ap.run_psro(game, symmetric=True, iterations=1)
  assert result.meta_game[0][1, 0] > 0
  assert result.history[0]["alpha_conv"] == 1


def test_the_plugin_oracle_equals_run_psro():
  oracle = pbr_oracle.PBROracle()
  solver = psro_v2.PSROSolver(KUHN, oracle, 1)
  for _ in range(5):
    solver.iteration()
  assert oracle.gap == 0
  np.testing.assert_allclose(
    solver.get_meta_game(),
    ap.run_psro(KUHN, iterations=5).meta_game,
    atol=1e-12,
  )
