"""Typed cells, indexes, crosstables, games, ballots and arrays of scores."""

import decimal
import json

import numpy as np
import pandas as pd
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import sources
from open_spiel_alphapsro.readers.formats import chess
from open_spiel_alphapsro.readers.layouts import choice
from tests.readers import samples

BIRDS = samples.BIRDS
MIXED = [[0, 1000, "2,5"], [-1, 0, 1.125], [-3, "1.125", 0]]
LOG = [["Ash", "Birch", 1], ["Birch", "Cedar", 1], ["Ash", "Cedar", 1]]
LOG += [["Cedar", "Birch", 0], ["Birch", "Ash", 0], ["Cedar", "Ash", 0]]


@pytest.mark.parametrize("mark", [None, ","])
@pytest.mark.parametrize("form", ["frame", "xlsx", "ods", "json", "objects"])
def test_a_typed_number_is_not_parsed_again(read, form, mark):
  frame = pd.DataFrame(MIXED, BIRDS, BIRDS)
  if form == "frame":
    results = ap.read_results(frame, decimal=mark)
  else:
    written = {
      "xlsx": lambda: samples.saved(frame.to_excel),
      "ods": lambda: samples.saved(frame.to_excel, engine="odf"),
      "json": lambda: json.dumps(MIXED),
      "objects": lambda: frame.to_json(orient="index"),
    }[form]()
    results = read(written, decimal=mark)
  expected = [[0, 1000, 2.5], [-1, 0, 1.125], [-3, 1125, 0]]
  assert results.payoff_tables[0].tolist() == expected


@pytest.mark.parametrize("kind", [float, np.float32, decimal.Decimal])
def test_typed_numbers_in_parquet_ignore_the_mark(read, kind):
  frame = pd.DataFrame([[kind("1.125")] * 2] * 2, BIRDS[:2], BIRDS[:2])
  assert (read(frame.to_parquet(), decimal=",").payoff_tables[0] == 1.125).all()


@pytest.mark.parametrize(
  "titles", ["x y z", "a b score", "player1 player2 payoff"]
)
@pytest.mark.parametrize(
  "change",
  [
    lambda log: pd.concat([log, log]),
    lambda log: pd.concat([log, log], keys=[1, 2]),
    lambda log: pd.concat([log, log]).iloc[3:9],
    lambda log: log.sample(frac=1, random_state=0),
    lambda log: log.sort_values(log.columns[1]),
  ],
)
def test_row_numbers_are_no_payoffs(read, titles, change):
  log = pd.DataFrame(LOG, columns=titles.split())
  names = ["Ash", "Birch", "Cedar"]
  expected = samples.table(ap.read_results(log), names)
  for results in ap.read_results(change(log)), read(change(log).to_parquet()):
    np.testing.assert_array_equal(samples.table(results, names), expected)


@pytest.mark.parametrize("names", [[0, 1, 2], [30, 10, 20], [0.5, 0.25, 0.75]])
@pytest.mark.parametrize("rows, columns", [(1, 1), (-1, 1), (1, -1), (-1, -1)])
def test_a_square_frame_labelled_by_numbers(names, rows, columns):
  frame = pd.DataFrame(samples.BIRD_RATES, names, names).iloc[::rows, ::columns]
  found = samples.table(ap.read_results(frame), list(map(str, names)))
  np.testing.assert_array_equal(found, samples.BIRD_RATES)


@pytest.mark.parametrize(
  "text",
  [
    "Rank,Name,Rating,1,2,3,Pts,SB\n1,Wren,2700,*,½,1,1½,1.25\n"
    "2,Heron,2750,½,*,½,1,1\n3,Avocet,2760,0,½,*,½,0.5\n",
    "Open\n,Title,Player,Fed,1,2,3,TPR\n1-2,GM,Wren,NOR,**,1 0,1 1,2800\n"
    "1-2,IM,Heron,USA,0 1,**,½ ½,2700\n3,FM,Avocet,IND,0 0,½ ½,**,2500\n",
    "Name,Wren,Heron,Avocet\nWren,,01,11\nHeron,10,,10\nAvocet,00,01,\n",
    "Engine\t1\t2\t3\nWren\tXX\t=10=\t1111\nHeron\t=01=\tXX\t====\n"
    "Avocet\t0000\t====\tXX\n",
    "Name;Wren;Heron;Avocet;Points\nWren;■;½½;1+;3\nHeron;½½;■;10;2\n"
    "Avocet;0-;01;■;1\n",
    "# Name 1 2 3 Score\n1 Wren x = + 3\n2 Heron = x = 2\n3 Avocet - = x 1\n",
  ],
)
def test_crosstables(read, text):
  expected = [[0.5, 0.5, 1], [0.5, 0.5, 0.5], [0, 0.5, 0.5]]
  assert samples.table(read(text)).tolist() == expected


def test_half_points_of_a_match(read):
  table = read(",A,B\nA,,10½\nB,1½,\n").payoff_tables[0]
  assert (table[0, 1], table[1, 0]) == (10.5, 1.5)


def test_digits_that_are_no_games(read):
  assert read(",A,B\nA,,01\nB,12,\n").payoff_tables[0][1, 0] == 12
  with pytest.raises(ValueError, match="Line 2: '01' looks like games.*'11'"):
    read(",A,B\nA,,01\nB,11,\n")


def test_a_row_of_one_and_two_is_no_header(read):
  assert read("A,x,1,2\nB,0,x,2\nC,1,1,x\n").labels == [["A", "B", "C"]]


def test_numbered_tasks_are_no_crosstable(read):
  results = read("model,1,2,3\nWren,9,8,7\nHeron,6,5,4\nAvocet,3,2,1\n")
  assert samples.table(results)[0, 1] == 1


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("title", ["Overall", "Win rate", "Total"])
def test_a_total_column_in_any_place(read, place, title):
  frame = pd.DataFrame(samples.BIRD_RATES, BIRDS, BIRDS)
  frame.insert(place, title, frame.mean(axis=1))
  results = read(frame.to_csv())
  np.testing.assert_array_equal(samples.table(results), samples.BIRD_RATES)
  assert title in results.notes[0]


@pytest.mark.parametrize("place", range(1, 5))
def test_a_total_row_in_any_place(read, place):
  lines = samples.CLEAN.splitlines(True)
  lines.insert(place, "Overall,0.5,0.54,0.46\n")
  results = read("".join(lines))
  np.testing.assert_array_equal(results.payoff_tables, [samples.RATES])


GAME = '[White "{}"]\n[Black "{}"]\n[Result "1-0"]\n\n1. e4 {{book}} 1-0\n\n'
WON, LOST = GAME.format("Ash", "Birch"), GAME.format("Birch", "Ash")


@pytest.mark.parametrize(
  "text",
  [
    WON + LOST.replace("[", "[ ") + LOST.replace(' "', '"'),
    WON + LOST.replace('"]', '" ]').replace("\n", " ") + LOST,
    WON + LOST.replace(' "', '\n"') + '[Event "The "Big" Open"]\n' + LOST,
    WON.replace("ok} 1-0", "") + 2 * LOST,
    WON.partition("ok}")[0] + 2 * LOST.replace("{book}", ""),
    WON.replace("book", "a {b} c") + 2 * LOST,
    WON.replace("book", f"see\n{WON.partition('1.')[0]}") + 2 * LOST,
  ],
)
def test_no_game_is_lost(read, text):
  assert read(text).payoff_tables[0][0, 1] == pytest.approx(1 / 3)


def test_a_double_forfeit_is_no_draw(read):
  results = read(WON + LOST.replace("1-0", "0-0"))
  assert results.payoff_tables[0][0, 1] == 1
  assert "both forfeited: 1 of 2" in results.notes[0]


def test_damaged_tags_are_named(read):
  with pytest.raises(ValueError, match="Line 7 .*without its White"):
    read(WON + LOST.replace('"', ""))


def test_tags_to_filter_by(tmp_path, monkeypatch):
  path, options = tmp_path / "games.pgn", base.Options()
  path.write_text('[Event "Pond"]\n[ECO "B00"]\n' + WON + LOST)
  monkeypatch.setattr(choice, "read", lambda rows, _: [row for _, row in rows])
  with sources.opened(path, options) as source:
    assert chess.read(source, options) == [
      ["White", "Black", "Result", "Event"],
      ["Ash", "Birch", "1-0", "Pond"],
      ["Birch", "Ash", "1-0", "?"],
    ]


def ballots(kind, *lines):
  names = [f"# ALTERNATIVE NAME {i}: {x}" for i, x in enumerate(BIRDS, 1)]
  return "\n".join(["# FILE NAME: a", f"# DATA TYPE: {kind}", *names, *lines])


@pytest.mark.parametrize(
  "text, share",
  [
    (ballots("soc", "3: 1,2,3", "1: 2, 1, 3"), 0.75),
    (ballots("soi", "3: 1,2", "1: 2,1,3", "2: 3"), 0.75),
    (ballots("toc", "1: 1,{2,3}", "1: {1, 2}, 3"), 0.75),
    (ballots("toi", "3: {1,2}", "1: 1,2,3"), 0.625),
  ],
)
def test_ballots(read, text, share):
  assert samples.table(read(text))[0, 1] == pytest.approx(share)


def test_a_ballot_for_nobody(read):
  with pytest.raises(ValueError, match="Line 6: no alternative is '4'"):
    read(ballots("soc", "3: 1,4,3"))


def test_curves_are_named(read):
  records = [
    {"task": task, "method": bird, "xs": [0, 10, 20], "ys": [0, 5, 20 - i]}
    for task in ("marsh", "wood")
    for i, bird in enumerate(BIRDS)
  ]
  with pytest.raises(ValueError, match="'xs', 'ys'.*curves.*last or the mean"):
    read(json.dumps(records))


def runs(*shapes):
  scores = {
    x: np.full(s, 9.0 - i) for i, (x, s) in enumerate(zip(BIRDS, shapes))
  }
  return samples.saved(np.savez, **scores)


@pytest.mark.parametrize("shapes", [[(5, 4)] * 3, [(5, 4), (3, 4)]])
def test_runs_by_tasks(read, shapes):
  assert read(runs(*shapes)).payoff_tables[0][0, 1] == 1


def test_arrays_that_may_be_a_game_offer_the_flag(read):
  two, squares = runs((5, 4), (5, 4)), runs(*[(3, 3)] * 3)
  assert "--layout=agents" in read(two).notes[0]
  with pytest.raises(ValueError, match="--layout=agents"):
    read(squares)
  for data in two, squares:
    assert read(data, layout="agents").payoff_tables[0][0, 1] == 1


@pytest.mark.parametrize(
  "start, filler", [("a", " "), ("a,1", " "), ("[1", ",")]
)
def test_long_lines_do_not_hang(read, start, filler):
  with pytest.raises(ValueError):
    read(f"{start}{filler * 90_000}b\n1 2\n")


@pytest.mark.parametrize("last", ['{"a": 1', '{"a": 1}, {"a": 2}', '{"a'])
def test_a_damaged_json_line_is_named(read, last):
  with pytest.raises(ValueError, match="Line 3 is not valid JSON"):
    read(f'{{"a": 1}}\n\n{last}\n{{"a": 1}}\n')
