import csv
import json
import math
import pathlib

import numpy as np
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.cli import main

SAMPLES = pathlib.Path(__file__).parents[2] / "examples/data"


def rank(capfd, *args):
  capfd.readouterr()
  assert main.main(["rank", *map(str, args)]) == 0
  return capfd.readouterr().out


@pytest.mark.parametrize(
  "flags, model",
  [
    ([], {}),
    (["--epsilon=0.1"], {"epsilon": 0.1}),
    (["--alpha=2", "--m=5"], {"alpha": 2, "m": 5}),
    (["--alpha", "inf"], {"alpha": math.inf}),
    (
      ["--alpha=1", "--nouse_local_selection_model"],
      {"alpha": 1, "use_local_selection_model": False},
    ),
  ],
)
def test_the_models(flags, model, capfd):
  path = SAMPLES / "win_rates.csv"
  expected = ap.rank(
    [np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 6))], **model
  )
  document = json.loads(rank(capfd, path, "--format=json", *flags))
  assert document["labels"] == [
    "Rusher",
    "Turtle",
    "Économe",
    "Scout",
    "Novice",
  ]
  np.testing.assert_allclose(document["pi"], expected.pi)
  assert document["model"] == expected.model


def test_the_table_and_csv(capfd):
  path = SAMPLES / "three_players.csv"
  out = rank(capfd, path, "--alpha=inf", "--top=2")
  assert "Model: alpha -> inf, m=50" in out and "2 sinks" in out
  assert (
    "(hare, hare, hare)  1.0000     2" in out
    and "player 3" in out
    and "6 more" in out
  )
  rows = list(csv.DictReader(rank(capfd, path, "--format=csv").splitlines()))
  assert len(rows) == 8 and sum(
    float(row["mass"]) for row in rows
  ) == pytest.approx(1)


@pytest.mark.parametrize(
  "flags", ["--n_players=3", "--game_name=matrix_rps --symmetric_game"]
)
def test_a_training_folder(flags, tmp_path, capfd):
  assert (
    main.main(
      [
        "train",
        "--gpsro_iterations=4",
        f"--output_dir={tmp_path}",
        *flags.split(),
      ]
    )
    == 0
  )
  document = json.loads(rank(capfd, tmp_path, "--format=json"))
  assert document["pi"] == ap.load_run(tmp_path).meta_strategy.pi.tolist()


def test_names_stay_text(tmp_path, capfd):
  names = ["=1+1", "\x1b[31mred", r"$\frac$", "@cmd", "_hidden", "表\u202e"]
  path, plot = tmp_path / "names.json", tmp_path / "plot.svg"
  path.write_text(
    json.dumps({"labels": names, "payoffs": np.eye(6, k=1).tolist()})
  )
  for flags in (["--format=json"], [f"--plot={plot}"], ["--format=csv"]):
    out = rank(capfd, path, *flags)
    assert "\x1b" not in out and "\u202e" not in out
  shown = {row["name"] for row in csv.DictReader(out.splitlines())}
  assert {"'=1+1", "'@cmd", r"\x1b[31mred"} < shown
  assert plot.read_text().count("_hidden") == 4


@pytest.mark.parametrize(
  "name", sorted(path.name for path in SAMPLES.iterdir())
)
def test_every_sample_plots(name, tmp_path, capfd, monkeypatch):
  monkeypatch.chdir(tmp_path)
  rank(capfd, "--plot", SAMPLES / name)
  assert (tmp_path / "alpharank.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
  "args, cause",
  [
    ([], "one FILE"),
    (["nowhere.csv"], "nowhere.csv"),
    ([SAMPLES], "no training run"),
    ([SAMPLES / "matches.csv", "--format=xml"], "format"),
    ([SAMPLES / "matches.csv", "--missing=guess"], "missing"),
    ([SAMPLES / "matches.csv", "--winner=champion"], "champion"),
    ([SAMPLES / "matches.csv", "--alpha=1", "--epsilon=0.1"], "not both"),
    ([SAMPLES / "matches.csv", f"--plot={SAMPLES / 'matches.csv'}"], "--plot"),
  ],
)
def test_failures_get_one_line(args, cause, capfd):
  assert main.main(["rank", *map(str, args)]) != 0
  out, err = capfd.readouterr()
  assert (out, err.count("\n")) == ("", 1) and cause in err


RESULTS = pathlib.Path(__file__).parents[1] / "data/results"


def names_in_order(capfd, *args):
  document = json.loads(rank(capfd, *args, "--format=json"))
  return [document["labels"][i] for i in document["order"]]


@pytest.mark.parametrize(
  "flags",
  [[], ["--missing=draw"], ["--method=bradley_terry"], ["--uncertainty"]],
)
def test_a_log_against_one_baseline_is_ordered(flags, capfd):
  order = names_in_order(capfd, RESULTS / "one_baseline.csv", *flags)
  assert order == ["Wren", "Heron", "Avocet", "Base"]


def test_gaps_are_estimated_and_the_output_says_so(capfd):
  assert main.main(["rank", str(RESULTS / "one_baseline.csv")]) == 0
  out, err = capfd.readouterr()
  assert "never met" in err and "Estimated" in out
  assert "not settled" in out and "Most worth playing" in out
  results = ap.read_results(RESULTS / "one_baseline.csv", missing="estimate")
  assert np.isfinite(results.payoff_tables).all()


def test_uncertainty_adds_what_the_library_gives(capfd):
  path = SAMPLES / "matches.csv"
  plain = json.loads(rank(capfd, path, "--format=json"))
  assert "order" in plain and "interval" not in plain
  flags = "--format=json", "--uncertainty", "--seed=3"
  document = json.loads(rank(capfd, path, *flags))
  found = ap.estimate(ap.read_results(path), 3)
  assert document["interval"] == found.interval.tolist()
  assert document["order"] == found.order.tolist()
  assert rank(capfd, path, "--format=csv").startswith("rank,name,mass,sink,")
  assert ",sink,low,high,matches,rating," in rank(
    capfd, path, "--format=csv", "--uncertainty"
  )


def test_the_two_limit_models_have_their_own_lines(capfd):
  path = SAMPLES / "win_rates.csv"
  lines = {rank(capfd, path, *f).split("\n")[0] for f in ([], ["--alpha=inf"])}
  assert len(lines) == 2


@pytest.mark.parametrize("method", ["bradley_terry", "nash_average"])
def test_other_methods_agree_on_a_clear_order(method, capfd):
  path = RESULTS / "win_counts.csv"
  order = names_in_order(capfd, path, f"--method={method}")
  assert order == ["Wren", "Heron", "Avocet"]


def test_groups_that_never_met_are_named(tmp_path, capfd):
  path = tmp_path / "leagues.csv"
  path.write_text("a,b,winner\nWren,Kite,Wren\nCod,Eel,Eel\nCod,Eel,Eel\n")
  assert main.main(["rank", str(path), f"--plot={tmp_path}"]) == 0
  assert "2 groups never met" in capfd.readouterr().err
  assert (tmp_path / "alpharank.png").exists()
