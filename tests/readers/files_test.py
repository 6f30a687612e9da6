"""The stored files that are easy to misread."""

import subprocess
import sys

import numpy as np
import pytest

import open_spiel_alphapsro as ap
from tests.readers import samples

TABLES = """bold_names.md pandas_margins.csv pandas_two_headers.csv
short_rule.md table.csv.gz table.parquet table.tex"""
LOGS = """agents_by_task.csv games.pgn ids_and_names.csv index_and_name.csv
loss_rate.csv nested_score.json pandas_log_index.csv scores_swapped.csv
tennis.csv wide_football.csv wide_log.csv win_counts.csv winner_1_or_2.csv"""


def stored(name, **options):
  return ap.read_results(samples.FILES / name, **options)


@pytest.mark.parametrize("name", TABLES.split())
def test_tables(name):
  results = stored(name)
  np.testing.assert_allclose(samples.table(results), samples.BIRD_RATES)
  assert results.log is None


@pytest.mark.parametrize("name", LOGS.split())
def test_logs(name):
  samples.assert_birds_in_order(stored(name))


def test_the_last_note_gives_a_row_in_words():
  assert "Wren against Heron: 0.70" in stored("short_rule.md").notes[-1]
  assert "line 2, Wren beat Heron" in stored("tennis.csv").notes[-1]
  assert "(1, 1) pays 3.00, 3.00" in stored("two_by_two.game").notes[-1]


def test_draws_beside_named_winners_and_losers():
  results = stored("draw_column.csv", winner="winner", loser="loser")
  assert samples.table(results, ["Wren", "Heron"])[0, 1] == 0.625


def test_nested_objects_stay_rows_and_offer_the_other_way():
  results = stored("pandas_default.json")
  np.testing.assert_allclose(samples.table(results), samples.BIRD_RATES.T)
  assert "--transpose" in results.notes[0] and results.log is None
  results = stored("pandas_default.json", transpose=True)
  np.testing.assert_allclose(samples.table(results), samples.BIRD_RATES)


def test_goals_are_averaged_unless_wins_are_counted():
  results = stored("goals.csv")
  assert results.payoff_tables[0][[0, 1], [1, 0]].tolist() == [1, 1.5]
  assert "--wins" in results.notes[-2] and not results.log.win_or_lose
  results = stored("goals.csv", wins=True)
  assert results.payoff_tables[0][0, 1] == 0.75 and results.log.win_or_lose


def test_a_winners_number_is_no_payoff():
  samples.assert_birds_in_order(stored("winner_1_or_2.csv", payoffs="winner"))


def test_gamut():
  results = stored("two_by_two.game")
  assert results.labels == [["1", "2"]] * 2
  assert ap.rank(results.payoff_tables).pi.tolist() == [0, 0, 0, 1]


def test_one_baseline():
  results = stored("one_baseline.csv", missing="draw")
  rates = samples.table(results, ["Base", *samples.BIRDS])[1:, 0]
  assert rates.tolist() == [1, 0.7, 0.6] and results.gaps.sum() == 6


@pytest.mark.slow
def test_reading_text_imports_nothing_heavy():
  code = (
    "import sys, open_spiel_alphapsro as ap; ap.read_results(sys.argv[1]); "
    "print(*sys.modules)"
  )
  command = [sys.executable, "-c", code, samples.FILES / "tennis.csv"]
  loaded = set(subprocess.check_output(command, text=True).split())
  assert "open_spiel_alphapsro.readers.registry" in loaded
  assert not loaded & {
    "pyspiel",
    "pandas",
    "pyarrow",
    "matplotlib",
    "open_spiel_alphapsro.training",
  }
