from concurrent import futures

import hypothesis
from hypothesis import strategies as st
import numpy as np
from open_spiel.python import policy as policy_lib
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from tests import simulators


def duels(play=simulators.duel, **options):
  game = ap.Simulator(play, symmetric=True)
  return ap.tournament(game, [[0, 1, 2, 3]], **{"budget": 600} | options)


def test_it_finds_the_cycle_and_spends_little_on_the_loser():
  found = duels()
  truth = ap.rank([simulators.CHANCES]).pi
  np.testing.assert_allclose(found.pi, truth, atol=0.01)
  assert (found.interval[:, 0] <= truth).all()
  assert (truth <= found.interval[:, 1]).all()
  assert found.order[-1] == 3 and found.matches.sum() == 2 * 600


def test_close_matches_at_the_top_get_the_episodes():
  def race(speeds, rng):
    lead = rng.normal(speeds[0] - speeds[1])
    return [lead, -lead]

  speeds = [3.0, 2.9, *np.linspace(0, 1, 8)]
  found = ap.tournament(ap.Simulator(race, symmetric=True), [speeds], 3000)
  even = 3000 / 45
  assert found.matches[0, 1] == found.matches.max() > 5 * even


@pytest.mark.slow
@hypothesis.settings(max_examples=15)
@hypothesis.given(
  st.lists(st.integers(1, 4), min_size=2, max_size=3),
  st.booleans(),
  st.integers(1, 60),
  st.sampled_from(
    [simulators.noisy_sum, lambda s, rng: s, lambda s, rng: [0] * len(s)]
  ),
)
def test_any_budget_is_spent_exactly(sizes, symmetric, budget, play):
  play = simulators.Counted(play)
  populations = [list(range(n)) for n in (sizes[:1] if symmetric else sizes)]
  game = ap.Simulator(play, len(sizes), symmetric)
  found = ap.tournament(game, populations, budget, draws=20)
  assert len(play.lineups) == budget
  assert found.pi.sum() == pytest.approx(1)
  assert sorted(found.order) == list(range(len(found.pi)))
  assert np.isfinite(found.payoff_tables).all()


@pytest.mark.slow
@pytest.mark.parametrize("symmetric", [False, True])
def test_three_players(symmetric):
  game = ap.Simulator(simulators.noisy_sum, 3, symmetric)
  found = ap.tournament(game, [[0, 2, 1]] * (1 if symmetric else 3), 400)
  assert found.order[0] == 13 and found.pi[13] > 0.99
  assert found.labels == [["0", "2", "1"]] * 3
  assert not found.notes
  if symmetric:
    first, second, _ = found.payoff_tables
    np.testing.assert_array_equal(first, second.swapaxes(0, 1))
    assert found.matches[2, 0, 1] == found.matches[0, 1, 2] > 0


def test_open_spiel_policies_by_name():
  game = pyspiel.load_game("connect_four")
  policies = {
    "random": policy_lib.UniformRandomPolicy(game),
    "stacker": policy_lib.FirstActionPolicy(game),
  }
  found = ap.tournament(game, [policies], 100)
  assert found.labels[0][found.order[0]] == "stacker"


@pytest.mark.slow
def test_the_seed_alone_decides():
  with futures.ThreadPoolExecutor(3) as pool:
    threaded = duels(pool=pool)
  np.testing.assert_array_equal(threaded.payoff_tables, duels().payoff_tables)
  assert (threaded.matches != duels(seed=1).matches).any()


@pytest.mark.slow
@pytest.mark.parametrize("stored", [False, True])
def test_a_failure_loses_nothing(tmp_path, stored):
  play = simulators.Counted(simulators.duel, 400, lambda: [np.nan, 0])
  with pytest.raises(ap.EpisodeError, match="profile") as caught:
    duels(play, output_dir=tmp_path if stored else None)
  assert 200 < caught.value.partial.matches.sum() / 2 <= 400
  if stored:
    found = duels(play, output_dir=tmp_path, resume=True)
    with pytest.raises(ValueError, match="seed=0, not 1"):
      duels(play, output_dir=tmp_path, resume=True, seed=1)
  else:
    found = caught.value.resume()
  np.testing.assert_array_equal(found.payoff_tables, duels().payoff_tables)
  assert len(play.lineups) == 600


@pytest.mark.parametrize(
  "arguments,message",
  [
    (([0, 1, 2],), "one list of strategies per population"),
    (([[0], [1]],), "Expected 1 lists"),
    (([[]],), "no strategies"),
    (({"a": 0},), "populations is a list"),
    (([[0, 1]], 0), "budget"),
    (([list(range(6000))],), "at most|memory"),
  ],
)
def test_bad_input(arguments, message):
  with pytest.raises(ValueError, match=message):
    ap.tournament(ap.Simulator(simulators.duel, symmetric=True), *arguments)
