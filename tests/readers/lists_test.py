"""Lists in records become columns, whichever format holds the records."""

import json

import pandas as pd
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.readers.layouts import choice
from open_spiel_alphapsro.readers.roles import titles

WRITERS = {
  "json": json.dumps,
  "lines": lambda records: "\n".join(map(json.dumps, records)),
  "frame": pd.DataFrame,
  "parquet": lambda records: pd.DataFrame(records).to_parquet(),
}


class HandedError(Exception):
  pass


@pytest.fixture(params=WRITERS)
def spread(request, read, monkeypatch):
  """Returns the filled cells of the rows that a format makes, by title."""

  def collect(rows, options):
    raise HandedError([cells for _, cells in rows])

  def spread(records):
    monkeypatch.setattr(choice, "read", collect)
    written = WRITERS[request.param](records)
    with pytest.raises(HandedError) as handed:
      (ap.read_results if request.param == "frame" else read)(written)
    header, *rows = handed.value.args[0]
    return [{a: b for a, b in zip(header, row) if b} for row in rows]

  return spread


def test_teams_of_unequal_size(spread):
  rows = spread([{"team1": ["A"], "x": 1}, {"team1": ["B", "C"], "x": 2}])
  assert rows == [
    {"team1_1": "A", "x": "1"},
    {"team1_1": "B", "team1_2": "C", "x": "2"},
  ]


def test_what_first_appears_late_is_kept(spread):
  rows = spread([{"team": ["A"]}] * 500 + [{"team": ["B", "C"], "weight": 2}])
  assert rows[-1] == {"team_1": "B", "team_2": "C", "weight": "2"}


def test_lists_of_lists(spread):
  rows = spread([{"teams": [["A", "B"], ["C"]], "scores": [1.5, 2]}] * 2)
  assert list(rows[1].items()) == [
    ("team_1_1", "A"),
    ("team_1_2", "B"),
    ("team_2_1", "C"),
    ("score_1", "1.5"),
    ("score_2", "2"),
  ]


def test_lists_of_objects(spread):
  players = [{"name": "A", "score": 3}, {"name": "B", "score": 1}]
  assert spread([{"players": players}, {"players": players[1:]}]) == [
    {
      "player_1_name": "A",
      "player_1_score": "3",
      "player_2_name": "B",
      "player_2_score": "1",
    },
    {"player_1_name": "B", "player_1_score": "1"},
  ]


def test_long_and_chatty_values_stay_one_column(spread):
  record = {
    "conversation_a": [{"role": "user", "content": "Hello"}] * 2,
    "embedding": [0.5] * 384,
    "frames": [[0.5] * 90] * 90,
    "metadata": {"turns": 2},
  }
  assert spread([record] * 2)[0] == dict.fromkeys(record, titles.NESTED)
