"""Formulas, hidden sheets, merged cells and the sizes of workbooks."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.readers import base
from tests.readers import samples

BIRDS = samples.BIRDS
TABLE = pd.DataFrame(samples.BIRD_RATES, BIRDS, BIRDS)
ENGINES = ["xlsxwriter", "openpyxl"]


def edited(data, old, new):
  """Returns a workbook with a piece of its XML replaced."""
  with zipfile.ZipFile(io.BytesIO(data)) as book:
    parts = {name: book.read(name) for name in book.namelist()}
  assert any(old in part for part in parts.values())
  with zipfile.ZipFile(copy := io.BytesIO(), "w") as book:
    for name, part in parts.items():
      book.writestr(name, part.replace(old, new))
  return copy.getvalue()


def sheet(rows, engine="openpyxl"):
  write = pd.DataFrame(rows).to_excel
  return samples.saved(write, engine=engine, header=False, index=False)


@pytest.mark.parametrize("engine", ENGINES)
def test_formulas_that_were_never_computed(read, engine):
  rows = [[0.5, 0.7, 0.9], ["=1-C2", 0.5, 0.6], ["=1-D2", "=1-D3", 0.5]]
  data = samples.saved(pd.DataFrame(rows, BIRDS, BIRDS).to_excel, engine=engine)
  with pytest.raises(ValueError, match="never computed in line 3"):
    read(data)
  results = read(data, payoff_sum=1)
  np.testing.assert_allclose(samples.table(results), samples.BIRD_RATES)
  assert "never computed" in results.notes[0]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_formula_in_a_log_or_beside_a_table(read, engine):
  log = [["a", "b", "payoff"], ["A", "B", 1], ["B", "A", "=-C2"]]
  with pytest.raises(ValueError, match="Line 3.*never computed"):
    read(sheet(log, engine))
  data = samples.saved(
    TABLE.assign(Total="=SUM(B2:D2)").to_excel, engine=engine
  )
  np.testing.assert_array_equal(samples.table(read(data)), samples.BIRD_RATES)


def test_a_computed_zero_counts(read):
  data = sheet([[0.5, 1], ["=1-B1", 0.5]], "xlsxwriter")
  results = read(edited(data, b' fullCalcOnLoad="1"', b""))
  assert results.payoff_tables[0][1, 0] == 0 and len(results.notes) == 1


@pytest.mark.parametrize("error", ["#N/A", "#REF!", "#DIV/0!"])
def test_an_error_is_no_draw(read, error):
  log = [["a", "b", "winner"], ["A", "B", "A"], ["A", "B", error]]
  with pytest.raises(ValueError, match=f"{error} in line 3"):
    read(sheet(log), draw="")
  assert read(sheet([[error, 1], [0, error]])).payoff_tables[0][0, 1] == 1


def test_an_error_in_open_document(read):
  log = [["a", "b", "winner"], ["A", "B", "A"], ["A", "B", "#N/A"]]
  data = edited(
    sheet(log, "odf"),
    b'office:string-value="#N/A"',
    b'office:string-value="" calcext:value-type="error"',
  )
  with pytest.raises(ValueError, match="#N/A in line 3"):
    read(data, draw="")


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_hidden_sheets(read, state):
  book = openpyxl.Workbook()
  for page, rate in (book.active, 0.25), (book.create_sheet("final"), 0.75):
    page.append([0.5, rate])
    page.append([1 - rate, 0.5])
  book.active.sheet_state, book.active = state, 1
  data = samples.saved(book.save)
  assert read(data).payoff_tables[0][0, 1] == 0.75
  assert read(data, sheet=1).payoff_tables[0][0, 1] == 0.25


@pytest.mark.parametrize("engine", [*ENGINES, "odf"])
@pytest.mark.parametrize("start", [0, 2])
def test_merged_names(read, engine, start):
  long = TABLE.rename_axis(index="player", columns="opponent").stack()
  with pd.ExcelWriter(file := io.BytesIO(), engine=engine) as book:
    TABLE.T.to_excel(book, sheet_name="other")
    long.to_frame("win_rate").to_excel(book, startrow=start, startcol=start)
  results = read(file.getvalue(), sheet=2)
  np.testing.assert_allclose(samples.table(results), samples.BIRD_RATES)


@pytest.mark.parametrize(
  "value, rows, columns", [(1, 90_000, 1000), ("x" * 30_000, 100, 100)]
)
def test_repeats_count_toward_the_limits(read, value, rows, columns):
  data = sheet([[value]], "odf")
  for tag, name, count in ("row", "rows", rows), ("cell", "columns", columns):
    old = f"<table:table-{tag}"
    new = f'{old} table:number-{name}-repeated="{count}"'
    data = edited(data, old.encode(), new.encode())
  with pytest.raises(ap.MemoryLimitError, match="limit"):
    read(data)


def test_blank_repeats_do_not(read):
  blank = (
    b'<table:table-row table:number-rows-repeated="1048000"><table:table-cell '
    b'table:number-columns-repeated="16384"/></table:table-row></table:table>'
  )
  data = edited(sheet(samples.RATES, "odf"), b"</table:table>", blank)
  np.testing.assert_array_equal(read(data).payoff_tables, [samples.RATES])


def test_a_shared_text_counts_each_time(read, monkeypatch):
  monkeypatch.setattr(base, "MAX_TEXT_BYTES", 10**6)
  with pytest.raises(ap.MemoryLimitError, match="limit of 1 MB"):
    read(sheet([["x" * 30_000]] * 40, "xlsxwriter"))
