"""Choosing lines, files, entrants, weights and a score table's columns."""

import numpy as np
import pandas as pd
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import payoffs
from tests.readers import samples

RNG = np.random.default_rng(0)
LOG = pd.DataFrame(
  {
    "date": [f"20{20 + i % 4}-{1 + i % 12:02}-15" for i in range(400)],
    "judge": RNG.choice(["owl", "crow", "kite, red"], 400),
    "turn": RNG.integers(1, 12, 400),
    "human": RNG.random(400) < 0.5,
    "model_a": RNG.choice(["Ash", "Birch"], 400),
    "model_b": RNG.choice(["Cedar", "Elm"], 400),
    "winner": RNG.choice(["model_a", "model_b", "tie"], 400),
  }
)


def assert_same(found, frame, **options):
  expected = ap.read_results(frame, missing="draw", **options)
  order = [found.labels[0].index(name) for name in expected.labels[0]]
  table = found.payoff_tables[0][np.ix_(order, order)]
  np.testing.assert_allclose(table, expected.payoff_tables[0])
  assert found.entries.weight.sum() == expected.entries.weight.sum()


@pytest.mark.parametrize(
  "where, query",
  [
    ("judge=owl", "judge == 'owl'"),
    ("Judge == OWL", "judge == 'owl'"),
    ("judge=kite, red", "judge == 'kite, red'"),
    ("judge!=owl|crow", "judge == 'kite, red'"),
    ("turn>=9", "turn >= 9"),
    ("turn=2.0", "turn == 2"),
    ("human=true", "human"),
    ("date>=2022", "date >= '2022'"),
    ("date<=2021", "date < '2022'"),
    ("date<2021-07-01", "date < '2021-07-01'"),
    (["turn<10", "judge=crow"], "turn < 10 and judge == 'crow'"),
    (
      {"judge": ["owl", "crow"], "human": True},
      "judge < 'p' and judge != 'kite, red' and human",
    ),
  ],
)
def test_where_keeps_what_pandas_keeps(read, where, query):
  kept = LOG.query(query)
  found = read(LOG.to_csv(index=False), where=where, missing="draw")
  assert_same(found, kept)
  assert f"--where kept {len(kept)} of 400 lines." in found.notes


@pytest.mark.parametrize(
  "where, message",
  [
    ("judge", "one condition"),
    ("jugde=owl", "no one column 'jugde'.*'judge'"),
    ("judge=hawk", "No line meets.*owl"),
    ("judge>crow", "orders numbers"),
  ],
)
def test_a_bad_condition_is_named(where, message):
  with pytest.raises(ValueError, match=message):
    ap.read_results(LOG, where=where)


def test_the_flag_can_be_given_twice(paste):
  found = paste(
    LOG.to_csv(), "--where='turn>3' --where=judge=owl --missing=draw"
  )
  assert_same(found, LOG.query("turn > 3 and judge == 'owl'"))


def test_files_of_any_format_are_joined_by_title(tmp_path):
  paths = [tmp_path / "a.csv", tmp_path / "b.jsonl"]
  LOG[:100].to_csv(paths[0], index=False)
  LOG[100:300].iloc[:, :0:-1].to_json(paths[1], orient="records", lines=True)
  assert_same(ap.read_results([*paths, LOG[300:]], missing="draw"), LOG)
  found = ap.read_results(paths, missing="draw", where=f"file={paths[0]}")
  assert_same(found, LOG[:100])


def test_a_fault_in_one_of_several_files_names_it(tmp_path):
  a, b, c, d = (tmp_path / name for name in "abcd")
  a.write_text("x,y,winner\nP,Q,P\n")
  b.write_text("x,y,winner\nP,Q,Q\nP,Q,R\n")
  c.write_text("home,away,goals\nP,Q,1-0\n")
  d.write_bytes(samples.NAMED["npz"])
  for paths, message in [
    ([a, b], f"Line 3 of {b}: the outcome 'R'"),
    ([a, c], "different columns"),
    ([a, d], f"{d}: It has no lines"),
    ([a, a], "twice"),
  ]:
    with pytest.raises(ValueError, match=message):
      ap.read_results(paths)


def test_files_number_their_matches_anew_and_share_their_tasks():
  def frames(title, *parts):
    return [pd.DataFrame(p, columns=[title, "agent", "score"]) for p in parts]

  spring, autumn = [(1, "P", 9), (1, "Q", 0)], [(1, "P", 1), (1, "Q", 2)]
  (table,) = ap.read_results(frames("game_id", spring, autumn)).payoff_tables
  assert table[0, 1] == 0.5
  (table,) = ap.read_results(frames("task", spring, autumn)).payoff_tables
  assert table[0, 1] == 1
  own = frames("game", [(1, "P", 9), (2, "P", 5)], [(1, "Q", 0), (2, "Q", 5)])
  assert ap.read_results(own).payoff_tables[0][0, 1] == 0.75


@pytest.mark.parametrize(
  "header, lines",
  [
    ("model_a,model_b,winner", ["P,Q,P", "Q,P,Q", "P,Q,tie"]),
    ("winner,loser", ["P,Q", "Q,P", "P,Q"]),
    ("home,away,home_goals,away_goals", ["P,Q,3,0", "Q,P,2,1", "P,Q,1,1"]),
    ("a,b,wins,losses", ["P,Q,3,0", "P,Q,1,2", "P,Q,1,1"]),
    ("p1,p2,p3,winner", ["P,Q,R,P", "Q,R,P,Q", "R,P,Q,R"]),
  ],
)
@pytest.mark.parametrize(
  "title, flags", [("weight", ""), ("Gewicht", "--weight=Gewicht")]
)
def test_a_weight_repeats_its_line(paste, header, lines, title, flags):
  weights = [5, 2, 0]
  weighted = [f"{header},{title}", *map("{},{}".format, lines, weights)]
  found = paste("\n".join(weighted), flags)
  expected = paste("\n".join([header, *np.repeat(lines, weights)]))
  np.testing.assert_allclose(found.payoff_tables, expected.payoff_tables)
  assert found.entries.weight.sum() == expected.entries.weight.sum()


def test_min_matches_hides_an_entrant_and_keeps_its_matches(read):
  text = "winner,loser\nDan,Ann\n" + "Ann,Bob\nBob,Cy\nAnn,Cy\n" * 2
  results = read(text, min_matches=2)
  assert results.labels == [["Ann", "Bob", "Cy"]] and results.gaps is None
  assert "Left out 'Dan'" in results.notes[0]
  assert (results.entries.hidden, len(results.entries.weight)) == (1, 7)
  with pytest.raises(ValueError, match="No two entrants"):
    read(text, min_matches=5)


def test_a_large_log_keeps_those_that_could_lead(read, monkeypatch):
  monkeypatch.setattr(base, "MAX_ESTIMATED", 20)
  monkeypatch.setattr(payoffs, "_CONTENDERS", 10)
  pairs = np.sort(np.random.default_rng(0).choice(40, (2000, 2)), axis=1)
  rows = [(f"e{a}", f"e{b}") for a, b in pairs if a != b]
  results = read(samples.lines(rows, ["winner", "loser"]), missing="estimate")
  assert "e0" in results.labels[0] and len(results.labels[0]) <= 10
  assert len(results.entries.names) == 40
  assert "The rest were left out" in results.notes[0]


@pytest.mark.parametrize(
  "text, first, host",
  [
    ("away,home,away_goals,home_goals\nP,Q,1,0\nQ,P,0,0", "home", "Q"),
    ("home,away,away_win\nP,Q,1\nQ,P,0", "home", "P"),
    ("black,white,winner\nP,Q,P", "white", "Q"),
    ("winner,loser\nP,Q", "", "P"),
  ],
)
def test_the_home_side_comes_first(read, text, first, host):
  entries = read(text).entries
  assert (entries.first_side, entries.names[entries.entrant[0]]) == (
    first,
    host,
  )


def test_neutral_grounds_are_marked(read):
  text = "home,away,result,neutral\nP,Q,1-0,TRUE\nQ,P,1-0,FALSE\n"
  assert read(text).entries.neutral.tolist() == [True, False]


TABLE = (
  "model,size,nest,song,delay\nWren,1,9,8,1\nHeron,2,7,9,2\nAvocet,3,1,1,3\n"
)


@pytest.mark.parametrize(
  "flags, share",
  [
    ("--score=nest,song", 1 / 2),
    ("--score=nest,song,-delay", 2 / 3),
    ("--score=+nest,delay --lower_is_better", 1),
    ("--score=3,-5", 1),
    ("--score=s*", 0),
    ("--entrant=model --score=nest", 1),
  ],
)
def test_flags_choose_a_table_s_columns_and_directions(paste, flags, share):
  assert samples.table(paste(TABLE, flags))[0, 1] == pytest.approx(share)
