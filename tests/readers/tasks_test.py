"""Agents' scores on tasks."""

import numpy as np
import pandas as pd
import pytest

from tests.readers import samples

SCORES = pd.DataFrame(
  [[9, 6, 1], [8, 8, 2], [5, 3, 4], [7, 4, 3]],
  pd.Index(["maze", "time_pilot", "stack", "swim"], name="task"),
  pd.Index(samples.BIRDS, name="agent"),
)
SHARES = [[0.5, 0.875, 1], [0.125, 0.5, 0.75], [0, 0.25, 0.5]]
LONG = SCORES.stack().rename("score").reset_index()
FORMS = {
  "tasks down": SCORES.to_csv(),
  "agents down": SCORES.T.to_csv(),
  "means": SCORES.T.assign(
    Average=0, Rank=[1, 2, 3], License="MIT"
  ).to_markdown(),
  "a row of means": SCORES.to_csv() + "Mean,0,1,2\n",
  "a cost": SCORES.T.assign(swim=-SCORES.T.swim)
  .rename(columns={"swim": "latency (ms)"})
  .to_csv(),
  "thousands": "# Scores\n# game Wren Heron Avocet\n"
  + (SCORES * 500.0).to_string(
    header=False, index_names=False, float_format="{:,}".format
  ),
  "error bars": SCORES.map("{} ± 0.5".format).to_csv(),
  "numbered": SCORES.reset_index(drop=True).rename_axis("task").to_csv(),
  "aligned": SCORES.to_string(),
  "long": LONG.to_csv(),
  "long, with seeds": pd.concat([LONG.assign(seed=k) for k in (0, 1)]).to_csv(
    index=False
  ),
  "long errors": LONG.assign(error=-LONG.score)
  .drop(columns="score")
  .to_json(orient="records"),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_agent_wins_the_tasks_where_it_scores_more(read, form):
  results = read(FORMS[form])
  np.testing.assert_array_equal(samples.table(results), SHARES)
  assert results.log.weights.sum() == 12


def test_flags_turn_it_round(read):
  results = read(FORMS["tasks down"], lower_is_better=True)
  np.testing.assert_array_equal(samples.table(results).T, SHARES)
  assert read(FORMS["tasks down"], transpose=True).labels == [
    list(SCORES.index)
  ]


@pytest.mark.parametrize(
  "text",
  [
    "model,score\nWren,3\nHeron,2\nAvocet,1\n",
    "Team,P,W,D,L,Pts\nWren,2,2,0,0,6\nHeron,2,1,0,1,3\nAvocet,2,0,0,2,0\n",
    "rank,model,elo,votes\n1,Wren,1200,50\n2,Heron,1100,900\n3,Kite,900,70\n",
  ],
)
def test_a_leaderboard_is_named(read, text):
  with pytest.raises(ValueError, match="leaderboard"):
    read(text)


@pytest.mark.slow
def test_too_many_comparisons(read):
  rows = [[f"m{i}", *[i] * 170] for i in range(4900)]
  with pytest.raises(ValueError, match="2,040,433,500 comparisons.*limit"):
    read(samples.lines(rows, ["model", *(f"t{i}" for i in range(170))]))
