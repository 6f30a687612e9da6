"""Files in the shapes of public ones. Wren is the best in each."""

import json
import re

import pandas as pd
import pytest

import open_spiel_alphapsro as ap
from tests.readers import samples

# An offer: its flags, and whom it says that they put first.
OFFER = re.compile(
  r"(?:Give|, or) (--\w+(?:=(?:'[^']*'|\S*))?(?: --\w+(?:=\S*)?)*) "
  r"[^(]*?\(then '(\w+)' beats"
)


def text(name):
  return (samples.FILES / name).read_text()


def leader(results):
  (labels,) = results.labels
  return labels[ap.rank(results.payoff_tables).pi.argmax()]


def table(header, *columns):
  birds = ["Wren", "Heron", "Finch", "Crow"]
  return samples.lines(zip(birds, *columns), header.split(","))


UP, DOWN = [1, 2, 3, 4], [70, 65, 60, 55]
SIZES = [256, 512, 1024, 2048]


def votes(title, first, second):
  rows = [[a, b, first if won else second] for a, b, won in samples.DUELS]
  return samples.lines(rows * 2, ["Modell A", "Modell B", title])


@pytest.mark.parametrize(
  "name, flags",
  [
    ("ffa_episodes.csv", ""),
    ("ffa_episodes.csv", "--match=EpisodeId --entrant=SubmissionId"),
    ("ffa_order.csv", ""),
    ("ffa_wide.csv", ""),
    ("long_scores.csv", ""),
    ("long_scores.csv", "--match=2 --entrant=1 --score=3"),
    ("no_scores.csv", ""),
    ("preference_weighted.json", ""),
    ("preference_weighted.json", "--payoffs=preference --payoff_sum=3"),
    ("race.csv", ""),
    ("race.csv", "--match=Track --entrant=Driver --score=Position"),
    ("single_judgments.jsonl", ""),
    ("stacked.csv", ""),
    ("teams_2v2.csv", ""),
    ("teams_lists.jsonl", ""),
    ("two_orders.jsonl", ""),
  ],
)
def test_wren_leads(paste, name, flags):
  results = paste(text(name), flags)
  assert leader(results) == "Wren"
  assert set(results.labels[0]) <= {
    *("Wren", "Heron", "Finch", "Crow", "Swift", "Robin", "Avocet")
  }


@pytest.mark.parametrize(
  "contents",
  [
    text("accepted_index.csv"),
    text("category_averages.csv"),
    text("cost_ece.tsv"),
    text("cost_time.tsv"),
    text("preference_1_2.json"),
    table("Model,Rank,Nest FID,Song FID", UP, UP, UP),
    table("Model,Mean win rate,Nest toxicity,Song bias", DOWN, UP, UP),
    table("Model,Nest time (s),Song time (s)", UP, UP),
    table("Model,Nest,Song,Dive,Training steps", DOWN, DOWN, DOWN, SIZES),
    table("Model,Context,Avg. Nest,Avg. Song", SIZES, DOWN, DOWN),
    votes("Sieger", 1, 2),
    votes("chosen_idx", 0, 1),
    "a,b,human_winner,owl_winner\nWren,Crow,a,b\nCrow,Wren,b,a\n",
    "task,agent,nest,song\nx,Wren,2,0\nx,Crow,1,1\ny,Crow,1,1\ny,Wren,2,0\n",
  ],
  ids=lambda contents: contents[:40],
)
def test_a_question_s_advice_does_what_it_says(paste, contents):
  with pytest.raises(ValueError) as error:
    paste(contents)
  offers = OFFER.findall(str(error.value))
  assert offers[0][1] == "Wren"
  for flags, named in offers:
    assert leader(paste(contents, flags)) == named


@pytest.mark.parametrize(
  "contents, flag",
  [
    (text("two_orders.jsonl"), "--winner=g2_winner"),
    (text("race.csv"), "--score=Position"),
    (
      "a,b,winner,votes\nCrow,Wren,a,1\nCrow,Wren,a,1\nCrow,Wren,b,9",
      "--weight",
    ),
    ("a,b,winner,owl\nCrow,Wren,a,b\nWren,Crow,b,a", "--winner=owl"),
    (
      "a,b,result,score_a,score_b\nCrow,Wren,a,0,1",
      "--payoffs=score_a,score_b",
    ),
    (
      table("Model,Context,Average,Nest,Song", SIZES, DOWN, DOWN, DOWN),
      "--score=Nest,Song",
    ),
    (table("Model,Nest,Song,FID", DOWN, DOWN, UP), "--score=+Nest,+Song,-FID"),
    (votes("Sieger", 0, 1), "--lower_is_better"),
  ],
  ids=lambda contents: contents[:40],
)
def test_a_column_that_could_change_the_result_is_named(paste, contents, flag):
  offers = OFFER.findall(" ".join(paste(contents).notes))
  (flags,) = [flags for flags, _ in offers if flag in flags]
  assert leader(paste(contents, flags)) == "Wren"


def test_no_time_stamp_or_seat_is_advised(read):
  for name in "single_judgments.jsonl", "ffa_episodes.csv":
    assert "Give --" not in " ".join(read(text(name)).notes)


def test_advice_that_does_not_read_the_file_is_left_out(read):
  with pytest.raises(ValueError) as error:
    read("a,b,result\nP,Q,W\nQ,P,\nP,R,W\n,,pending\n")
  assert "--draw" not in str(error.value)


def test_two_verdicts_on_one_match_count_half_each(read):
  lines = map(json.loads, text("two_orders.jsonl").splitlines())
  verdicts = [line[f"g{k}_winner"] for line in lines for k in (1, 2)]
  results = read(text("two_orders.jsonl"))
  assert results.entries.weight.sum() == len(verdicts) / 2
  assert results.payoff_tables[0][0, 1] == pytest.approx(
    (verdicts.count("model_1") + verdicts.count("tie") / 2) / len(verdicts)
  )


@pytest.mark.parametrize(
  "contents",
  [
    "model,licence,nest,song,dive\nDodo,MIT,,,\nWren,MIT,2,2,2\nCrow,MIT,1,1,1\n",
    "model,task,score\nDodo,x,NaN\nWren,x,2\nCrow,x,1\n",
  ],
)
def test_the_first_agent_may_have_no_score(read, contents):
  results = read(contents)
  assert results.labels == [["Wren", "Crow"]]
  assert "Left out 'Dodo'" in " ".join(results.notes)


def test_a_name_that_stands_twice_is_named(read):
  with pytest.raises(ValueError, match="'Heron'.*line 5"):
    read(text("name_twice.csv"))


@pytest.mark.parametrize("names", [[None, None], ["agent", "rival"]])
@pytest.mark.parametrize("flat", [False, True])
def test_a_stacked_table(read, names, flat):
  frame = pd.DataFrame(samples.BIRD_RATES, samples.BIRDS, samples.BIRDS)
  stacked = frame.stack().rename_axis(names)
  contents = (stacked.reset_index() if flat else stacked).to_csv()
  assert (samples.table(read(contents)) == samples.BIRD_RATES).all()
