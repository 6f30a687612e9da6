"""The same game, however it is written down."""

import csv
import io
import json
import unicodedata

import hypothesis
from hypothesis import strategies as st
import numpy as np
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from tests.readers import samples


@pytest.mark.parametrize("form", samples.NAMED)
def test_every_form_gives_the_same_game(read, form):
  results = read(samples.NAMED[form])
  assert results.labels == [samples.NAMES]
  np.testing.assert_allclose(results.payoff_tables, [samples.RATES], atol=1e-15)


@pytest.mark.parametrize(
  "contents",
  [
    samples.BARE,
    samples.BARE.replace("0.5", ""),
    samples.BARE.replace("0.5", "-").replace(",", " "),
    samples.BARE.replace(",", "\t").replace("0.5", ""),
    "# Written by a script\n" + samples.BARE.replace(",", " "),
    samples.german(samples.BARE),
    "0,1,2\n" + samples.BARE,
    samples.lines(
      [[i, *row] for i, row in enumerate(samples.RATES)], ["", 0, 1, 2]
    ),
    samples.lines(
      [[i, *row] for i, row in enumerate(samples.RATES)], ["", 0, 1, 2]
    ).replace("0.5", ""),
    samples.lines([(*cell, x) for cell, x in np.ndenumerate(samples.RATES)]),
    json.dumps(samples.RATES.tolist()).replace("0.5", "null"),
    samples.saved(np.save, samples.RATES.astype(np.float32)),
    samples.saved(np.save, np.asfortranarray(samples.RATES)[None]),
  ],
)
def test_forms_without_names(read, contents):
  results = read(contents)
  assert results.labels == [["0", "1", "2"]]
  np.testing.assert_allclose(results.payoff_tables, [samples.RATES])


@pytest.mark.parametrize(
  "header, outcomes",
  [
    (["p1", "p2", "winner"], ["Ann", "Bob", "Draw"]),
    (None, ["Ann", "Bob", "tie"]),
    (["white", "black", "result"], ["1-0", "0-1", "1/2-1/2"]),
    (["model_a", "model_b", "winner"], ["model_a", "model_b", "tie (bothbad)"]),
    (["HomeTeam", "AwayTeam", "Result"], ["H", "A", "D"]),
    (["player", "opponent", "outcome"], ["win", "loss", "draw"]),
    (["a", "b", "result"], [1, 0, 0.5]),
    (["a", "b", "result"], [1, -1, 0]),
    (["home", "away", "result"], ["3:1", "0:2", "2:2"]),
  ],
)
def test_match_logs(read, header, outcomes):
  won, lost, drawn = outcomes
  results = read(
    samples.lines(
      [("Ann", "Bob", x) for x in (won, won, lost, drawn, won)], header
    )
  )
  np.testing.assert_allclose(results.payoff_tables, [[[0.5, 0.7], [0.3, 0.5]]])


def test_winners_and_losers(read):
  rows = [
    ("Ann", "Bob", ""),
    ("Bob", "Ann", "yes"),
    ("Ann", "Bob", "no"),
    ("Ann", "Bob", 0),
  ]
  assert (
    read(samples.lines(rows, ["winner", "loser", "draw"])).payoff_tables[0][
      0, 1
    ]
    == 0.875
  )
  assert (
    read(samples.lines([r[:2] for r in rows]), winner=1, loser=2).payoff_tables[
      0
    ][0, 1]
    == 0.75
  )


def test_an_html_entity_is_no_separator(read):
  text = "winner,loser\nA&amp;M,Rice\nRice,A&amp;M\nA&amp;M,Rice\n"
  assert read(text).labels == [["A&amp;M", "Rice"]]


def test_flags_name_the_columns(read):
  text = samples.lines(
    [(7, x, "north", b, a) for a, b, x in samples.RECORDS],
    ["k", "x", "y", "z", "w"],
  )
  with pytest.raises(ValueError, match=r"'y' \(north\).*--strategies"):
    read(text)
  for columns in (
    {"strategies": ["w", "Z"], "payoffs": ["x"]},
    {"strategies": [5, "4"], "payoffs": 2},
  ):
    np.testing.assert_allclose(
      read(text, **columns).payoff_tables, [samples.RATES]
    )


@hypothesis.given(
  shape=st.lists(st.integers(2, 3), min_size=2, max_size=4),
  form=st.sampled_from(["csv", "titled", "json", "lists", "npy", "npz", "nfg"]),
)
def test_many_player_games_survive_every_form(read, shape, form):
  tables, seats = np.array(ap.random_game(len(shape), shape)), range(len(shape))
  records = [
    ([f"s{i}" for i in cell], [float(t[cell]) for t in tables])
    for cell in np.ndindex(*shape)
  ]
  titles = [f"{word} {k + 1}" for word in ("strategy", "payoff") for k in seats]
  contents = {
    "csv": lambda: samples.lines([s + p for s, p in records]),
    "titled": lambda: samples.lines(
      [(s + p)[::-1] for s, p in records], titles[::-1]
    ),
    "json": lambda: json.dumps(
      [{"strategies": s, "payoffs": p} for s, p in records]
    ),
    "lists": lambda: json.dumps(tables.tolist()),
    "npy": lambda: samples.saved(np.save, tables),
    "npz": lambda: samples.saved(np.savez, *tables),
    "nfg": lambda: pyspiel.game_to_nfg_string(
      pyspiel.create_tensor_game(list(tables))
    ),
  }[form]()
  np.testing.assert_allclose(read(contents).payoff_tables, tables, atol=1e-12)


def test_gambit_outcomes_fractions_and_names(read):
  results = ap.read_results(samples.SAMPLES / "inspection.nfg")
  assert results.labels == [["work", "shirk"], ["inspect", "trust", "résumé"]]
  expected = [[[1, 1, 0], [-1, 2.5, 0]], [[0.5, 2, 0], [1.5, -2, 0]]]
  np.testing.assert_array_equal(results.payoff_tables, expected)
  text = 'NFG 1 D "a \\"b\\" {" { "" "" } { { "x" "x" } { "" } } 1 -1/4 .5 2e1'
  results = read(text)
  assert results.labels == [["1: x", "2: x"], ["1"]]
  np.testing.assert_array_equal(
    results.payoff_tables, [[[1], [0.5]], [[-0.25], [20]]]
  )


def test_a_long_table_and_a_long_log(read):
  table = np.random.default_rng(0).integers(9, size=(230, 230))
  names = [f"bot {i}" for i in range(230)]
  results = read(
    samples.lines([[a, *row] for a, row in zip(names, table)], ["", *names])
  )
  np.testing.assert_array_equal(results.payoff_tables, [table])
  results = read(
    samples.lines(
      [(names[i], names[j], x) for (i, j), x in np.ndenumerate(table)]
    )
  )
  np.testing.assert_array_equal(results.payoff_tables, [table])


NAME = st.text(
  st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6
).map(lambda s: f"q{s}z")


@hypothesis.given(
  names=st.lists(
    NAME,
    min_size=2,
    max_size=5,
    unique_by=lambda s: unicodedata.normalize("NFC", s).casefold(),
  ),
  separator=st.sampled_from(",;\t"),
  encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
  as_records=st.booleans(),
)
def test_any_names_survive(read, names, separator, encoding, as_records):
  table = np.random.default_rng(0).normal(size=(len(names),) * 2)
  rows = [["", *names], *([a, *row] for a, row in zip(names, table.tolist()))]
  if as_records:
    rows = [
      ["row", "column", "payoff"],
      *([names[i], names[j], float(x)] for (i, j), x in np.ndenumerate(table)),
    ]
  buffer = io.StringIO()
  csv.writer(
    buffer, delimiter=separator, quoting=csv.QUOTE_NONNUMERIC
  ).writerows(rows)
  results = read(buffer.getvalue().encode(encoding))
  assert results.labels == [
    [unicodedata.normalize("NFC", name) for name in names]
  ]
  np.testing.assert_array_equal(results.payoff_tables, [table])
