"""`Results.log` holds what the tables average."""

import hypothesis
from hypothesis import strategies as st
import numpy as np
import pytest

from tests.readers import samples

NAN = np.nan


@pytest.mark.parametrize(
  "text, options, payoffs, weights, win_or_lose",
  [
    ("a,b,winner\nP,Q,P\nP,Q,tie", {}, [[1, 0], [0.5, 0.5]], [1, 1], True),
    ("a,b,wins,losses\nP,Q,7e0,3.0", {}, [[1, 0], [0, 1]], [7, 3], True),
    ("winner,loser,count\nP,Q,3", {}, [[1, 0]], [3], True),
    ("a,b,wins,draws,losses\nP,Q,7,0,3", {}, [[1, 0], [0, 1]], [7, 3], True),
    ("a,b,wins,losses\nP,Q,7,3\nQ,P,3,7", {}, [[1, 0], [0, 1]], [7, 3], True),
    ("a,b,win_rate,games\nP,Q,0.75,8", {}, [[0.75, 0.25]], [8], True),
    ("a,b,loss_rate,n\nP,Q,0.25,8\nQ,P,0.75,8", {}, [[0.75, 0.25]], [8], True),
    ("a,b,score\nP,Q,3", {"payoff_sum": 4}, [[3, 1]], [1], False),
    ("a,b,cost\nP,Q,3", {"payoff_sum": 4}, [[-3, -1]], [1], False),
    ("a,b,score\nP,Q,3\nQ,P,2", {}, [[3, NAN], [2, NAN]], [1, 1], False),
    ("player,opponent,score\nP,Q,3\nQ,P,2", {}, [[3, 2]], [1], False),
    (
      "player,opponent,score\nP,Q,3\nQ,P,2",
      {"wins": True},
      [[1, 0]],
      [1],
      True,
    ),
    ("a,b,margin\nP,Q,-3", {"wins": True}, [[0, 1]], [1], True),
    ("game_id,a,b,result\n7,P,Q,W\n7,Q,P,L", {}, [[1, 0]], [1], True),
    ("a,b,result\nP,Q,W\nQ,P,L", {}, [[1, 0], [0, 1]], [1, 1], True),
    (
      "task,P,Q\nx,2,1\ny,1,1\nz,5,\nw,3,0",
      {},
      [[1, 0], [0.5, 0.5], [1, 0]],
      [1, 1, 1],
      True,
    ),
  ],
)
def test_the_log(read, text, options, payoffs, weights, win_or_lose):
  log = read(text, **options).log
  np.testing.assert_array_equal(log.payoffs.T, payoffs)
  assert (log.weights.tolist(), log.win_or_lose) == (weights, win_or_lose)


@pytest.mark.parametrize(
  "form", ["clean", "json objects", "npz", "win rates one way"]
)
def test_entries_alone_give_no_log(read, form):
  assert read(samples.NAMED[form]).log is None


NAME = st.sampled_from(samples.BIRDS + ["Kite"])
COUNT = st.integers(1, 4)


@pytest.mark.slow
@hypothesis.given(
  rows=st.lists(st.tuples(NAME, NAME, COUNT, COUNT), min_size=1, max_size=9),
  header=st.sampled_from(
    ["a,b,wins,losses", "a,b,cost_a,cost_b", "player,opponent,mean_score,games"]
  ),
  missing=st.sampled_from(["draw", "drop"]),
)
def test_the_tables_are_the_means_of_the_log(read, rows, header, missing):
  text = samples.lines(rows, header.split(","))
  results = read(text, missing=missing, symmetric=True, payoff_sum=5)
  log, (table,) = results.log, results.payoff_tables
  sums, counts = np.zeros((2, *table.shape))
  for cell, payoffs, weight in zip(log.profiles.T, log.payoffs.T, log.weights):
    for (i, j), payoff in zip((cell, cell[::-1]), payoffs):
      if not np.isnan(payoff):
        sums[i, j] += weight * payoff
        counts[i, j] += weight
  np.testing.assert_allclose(table * counts, sums)
  unmet = (counts == 0) & ~np.eye(len(table), dtype=bool)
  np.testing.assert_array_equal(
    unmet, False if results.gaps is None else results.gaps
  )
