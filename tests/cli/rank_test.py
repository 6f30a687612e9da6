import csv
import html
import json
import math
import pathlib
import re

import markdown_it
import numpy as np
import pytest

from benchmarks import simulated_logs as logs
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.cli import main
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import payoffs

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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_groups_that_never_met_are_named(tmp_path, capfd):
  path = tmp_path / "leagues.csv"
  path.write_text("a,b,winner\nWren,Kite,Wren\nCod,Eel,Eel\nCod,Eel,Eel\n")
  assert main.main(["rank", str(path), f"--plot={tmp_path}"]) == 0
  assert "2 groups never met" in capfd.readouterr().err
  assert (tmp_path / "alpharank.png").exists()


def write_log(tmp_path, records):
  """Writes matches, from two names and how often each of them won."""
  path = tmp_path / "log.csv"
  with path.open("w", newline="") as file:
    rows = [[(a, b)] * won + [(b, a)] * lost for a, b, won, lost in records]
    csv.writer(file, quoting=csv.QUOTE_ALL).writerows(
      [("winner", "loser"), *sum(rows, [])]
    )
  return path


CYCLE = [
  ("Wren", "Heron", 30, 10),
  ("Heron", "Kite", 38, 2),
  ("Kite", "Wren", 29, 11),
  *((name, "Cuckoo", 2, 0) for name in ("Wren", "Heron", "Kite")),
]


@pytest.mark.slow
def test_a_leaderboard_names_its_cycle(tmp_path, capfd):
  out = rank(capfd, write_log(tmp_path, CYCLE), f"--plot={tmp_path}")
  assert re.search(r"Heron +0.3333 +\d+ +\d+ to \d+ .* 50-0-32 +82\n", out)
  assert re.search(r"Cuckoo +0.0000 +\d+\* ", out) and "* Provisional" in out
  assert "cycle" in out and "Kite against Wren: 29-0-11" in out
  assert max(map(len, out.splitlines())) <= 100
  assert "mass interval" not in out
  assert "mass interval" in rank(capfd, tmp_path / "log.csv", "--uncertainty")


def test_every_format_has_the_librarys_ratings(tmp_path, capfd):
  path = write_log(tmp_path, CYCLE)
  found = ap.estimate(ap.read_results(path), draws=50)
  document = json.loads(rank(capfd, path, "--format=json"))
  keys = "ratings rating_interval rank_interval wins draws losses provisional"
  for key in keys.split():
    np.testing.assert_allclose(document[key], getattr(found, key))
  assert document["advantage"] is None and "cycle" in document["disagreement"]
  for row in csv.DictReader(rank(capfd, path, "--format=csv").splitlines()):
    bounds = found.rating_interval[found.labels[0].index(row["name"])]
    assert float(row["rating_low"]) == pytest.approx(bounds[0])


def test_names_stay_text_in_markdown(tmp_path, capfd):
  names = "a|b *c*", "<img src=x> [d](e)", "1. `f` &amp; www.g.org\\"
  records = [(a, b, 20, 2) for a, b in zip(names, [*names[1:], names[0]])]
  out = rank(capfd, write_log(tmp_path, records), "--format=markdown")
  page = markdown_it.MarkdownIt().enable("table").render(out)
  tags = set(re.findall(r"<(\w+)", page))
  assert tags == {"p", "ul", "li", "table", "thead", "tbody", "tr", "th", "td"}
  assert all(f">{html.escape(name)}</td>" in page for name in names)


def test_races_count_as_matches_and_teams_are_estimated(tmp_path, capfd):
  path, flags = (
    tmp_path / "races.csv",
    ["--match=m", "--entrant=e", "--score=s"],
  )
  lines = [
    f"{m},{e},{i // 2},{i // 2}"
    for m in range(12)
    for i, e in enumerate(np.roll(list("abcd"), m))
  ]
  path.write_text("\n".join(["m,e,t,s", *lines]))
  out = rank(capfd, path, *flags)
  assert "from 12 matches" in out and re.search(r"0-6-6 +12\n", out)
  out = rank(capfd, path, *flags, "--team=t")
  assert "Estimated" in out and re.search(r"6-0-6 +12\n", out)


@pytest.mark.slow
def test_a_log_too_large_for_a_table(tmp_path, capfd, monkeypatch):
  monkeypatch.setattr(base, "MAX_ESTIMATED", 30)
  monkeypatch.setattr(payoffs, "_CONTENDERS", 6)
  rng, path = np.random.default_rng(0), tmp_path / "votes.csv"
  truth = np.r_[4, rng.normal(size=39)]
  logs.votes(logs.duels(truth, logs.pairs(40, 700, rng), rng)).to_csv(path)
  out = rank(capfd, path, f"--plot={tmp_path}")
  assert "34 were left out" in out and re.search(r"bird\d+ +- +\d+", out)
  document = json.loads(rank(capfd, path, "--format=json"))
  assert document["labels"][document["order"][0]] == "bird0"
  assert document["left_out"] == 34 and not any(document["pi"][6:])
  for key in "pi", "interval", "leads", "matches", "order", "ratings":
    assert len(document[key]) == 40
  for method in "alpharank", "bradley_terry":
    out = rank(capfd, path, "--format=csv", f"--method={method}")
    assert len(out.splitlines()) == 41
  assert "34 were left out" in rank(capfd, path, "--method=nash_average")
