"""`alphapsro compare`."""

import json
import sys

import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.cli import main
from open_spiel_alphapsro.psro import comparisons

MINE = """
import numpy as np
import open_spiel_alphapsro as ap

def newest(tables):
  return ap.MetaStrategy.independent([np.eye(n)[-1] for n in tables[0].shape])

def fragile(tables):
  1 / (3 - len(tables[0]))
  return newest(tables)
"""


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
  monkeypatch.chdir(tmp_path)
  monkeypatch.setattr(sys, "path", list(sys.path))
  (tmp_path / "my_solvers.py").write_text(MINE)
  (tmp_path / "json.py").write_text(MINE)
  (tmp_path / "broken.py").write_text("def")
  yield
  sys.modules.pop("my_solvers", None)


def compare(tmp_path, *flags):
  status = main.main(["compare", "--output_dir=out", *flags])
  assert (tmp_path / "out/comparison.png").exists()
  return status, json.loads((tmp_path / "out/comparison.json").read_text())[
    "runs"
  ]


@pytest.mark.slow
@pytest.mark.parametrize(
  "mine", ["my_solvers:newest", "./my_solvers.py:newest"]
)
def test_its_numbers_are_those_of_run_psro(mine, tmp_path, capsys):
  games = "--games=kuhn2,kuhn_poker(players=3),blotto(coins=4,fields=3)"
  status, runs = compare(
    tmp_path, games, f"--solvers=qre,nash,{mine}", "--iterations=4"
  )
  assert status == 0 and len(runs) == 9
  result = ap.run_psro(
    pyspiel.load_game("kuhn_poker"),
    "qre",
    "br",
    None,
    4,
    evaluation_solver="least_exploitable",
  )
  for ours, theirs in zip(runs[0]["history"], result.history, strict=True):
    assert ours["nash_conv"] == theirs["nash_conv"]
    assert ours["least_exploitable"] == theirs["evaluation_nash_conv"]
    assert ours["cce_gap"] == pytest.approx(
      ours["nash_conv"]
    )  # No correlation.
  assert runs[4]["note"] == "not for this kind of game"
  out = capsys.readouterr().out
  assert f"{result.history[-1]['nash_conv']:.5f}" in out and mine in out


@pytest.mark.slow
def test_every_game_of_the_suite_runs(tmp_path):
  status, runs = compare(tmp_path, "--solvers=uniform", "--iterations=1")
  assert status == 0 and [run["game"] for run in runs] == list(
    comparisons.SUITE
  )


@pytest.mark.slow
def test_a_failing_solver_loses_nothing(tmp_path, capsys):
  status, runs = compare(
    tmp_path, "--games=kuhn2", "--solvers=my_solvers:fragile,qre"
  )
  assert status == 1 and [len(run["history"]) for run in runs] == [2, 16]
  out, err = capsys.readouterr()
  assert "ZeroDivisionError" in out and "my_solvers:fragile on kuhn2" in err
  assert main.main(["compare", "--output_dir=out", "--games=kuhn2"]) == 1
  assert "holds a comparison" in capsys.readouterr().err


@pytest.mark.slow
def test_a_run_that_is_cut_short_says_so(tmp_path):
  _, (run,) = compare(tmp_path, "--games=kuhn2", "--solvers=qre", "--seconds=0")
  assert run["note"] == "stopped after 0 s" and len(run["history"]) == 1


@pytest.mark.parametrize(
  "flag, cause",
  [
    ("--solvers=best", "Unknown meta-solver"),
    ("--solvers=", "names nothing"),
    ("--solvers=my_solvers:oldest", "no function 'oldest'"),
    ("--solvers=absent.py:f", "no file absent.py"),
    ("--solvers=broken.py:f", "SyntaxError"),
    ("--solvers=json.py:newest", "Rename json.py"),
    ("--games=chess", "too large"),
    ("--games=leduk", "Unknown game"),
  ],
)
def test_bad_flags_get_one_line(flag, cause, tmp_path, capfd):
  assert main.main(["compare", "--output_dir=out", flag]) != 0
  out, err = capfd.readouterr()
  assert (out, err.count("\n")) == ("", 1) and cause in err
  assert not (tmp_path / "out").exists()
