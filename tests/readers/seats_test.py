"""Races, free-for-alls and teams give the same payoffs in every layout."""

import itertools
import json

import hypothesis
from hypothesis import strategies as st
import numpy as np
import pandas as pd
import pytest

import open_spiel_alphapsro as ap
from tests.readers import samples

NAMES = ["Wren", "Heron", "Finch", "Crow", "Swift", "Robin", "Kite"]


def play(seats, team, count=60, seed=0):
  """Returns matches, each a list of (teammates, score), with no tie."""
  rng = np.random.default_rng(seed)
  matches = []
  for _ in range(count):
    ids = rng.permutation(len(NAMES))[: seats * team].reshape(seats, team)
    order = np.argsort(np.argsort(rng.normal(-ids.sum(axis=1), 2)))
    scores = (10 * order + rng.integers(0, 9, seats)).tolist()
    matches.append([([NAMES[i] for i in t], s) for t, s in zip(ids, scores)])
  return matches


def shares(matches, weights=None):
  """Counts each pair's meetings one by one."""
  points = {}
  for match, weight in zip(matches, weights or itertools.repeat(1)):
    for (ours, x), (theirs, y) in itertools.permutations(match, 2):
      for pair in itertools.product(ours, theirs):
        won, met = points.get(pair, (0, 0))
        points[pair] = won + weight * ((x > y) + (x == y) / 2), met + weight
  return {(a, b): won / met for (a, b), (won, met) in points.items() if a != b}


def assert_counted(results, matches, weights=None):
  (table,), (names,) = results.payoff_tables, results.labels
  expected = shares(matches, weights)
  assert set(names) == {a for a, _ in expected}
  found = {(a, b): table[names.index(a), names.index(b)] for a, b in expected}
  assert found == pytest.approx(expected)
  assert results.entries.weight.sum() == sum(weights or [1] * len(matches))


def place(match, score):
  return 1 + sum(other > score for _, other in match)


def everyone(match):
  return [name for team, _ in match for name in team]


def finish(match):
  return everyone(sorted(match, key=lambda side: -side[1]))


def wide(header, line, matches):
  return samples.lines(map(line, matches), header.split(","))


def long(header, line, matches):
  rows = [
    line(i, name, k, score, place(match, score))
    for i, match in enumerate(matches)
    for k, (team, score) in enumerate(match)
    for name in team
  ]
  return samples.lines(rows, header.split(","))


def records(record, matches):
  return "\n".join(json.dumps(record(match)) for match in matches)


def scores(match):
  return [*everyone(match), *(score for _, score in match)]


def places(match):
  return [*everyone(match), *(place(match, score) for _, score in match)]


def won(first, second):
  return lambda m: [*everyone(m), first if m[0][1] > m[1][1] else second]


RACES, DOUBLES = play(4, 1), play(2, 2)
SEATS = "player1,player2,player3,player4"
LAYOUTS = [
  (wide(f"{SEATS},score1,score2,score3,score4", scores, RACES), ""),
  (wide(f"{SEATS},rank1,rank2,rank3,rank4", places, RACES), ""),
  (wide("p0,p1,p2,p3,p0_place,p1_place,p2_place,p3_place", places, RACES), ""),
  (wide("bot_a,bot_b,bot_c,bot_d,pts_a,pts_b,pts_c,pts_d", scores, RACES), ""),
  (
    wide("東,南,西,北,東点,南点,西点,北点", scores, RACES),
    "--entrant=東,南,西,北 --score=*点",
  ),
  (
    wide("Bahn1,Bahn2,Bahn3,Bahn4,Platz1,Platz2,Platz3,Platz4", places, RACES),
    "--entrant=Bahn* --score=-Platz*",
  ),
  (wide("1st,2nd,3rd,4th", finish, RACES), ""),
  (wide("first,second,third,fourth", finish, RACES), ""),
  (wide("winner,second,third,fourth", finish, RACES), ""),
  (
    wide("place_4,place_3,place_2,place_1", lambda m: finish(m)[::-1], RACES),
    "",
  ),
  (wide("un,deux,trois,quatre", finish, RACES), "--entrant=* --layout=order"),
  (records(lambda m: {"ranking": finish(m)}, RACES), ""),
  (
    records(lambda m: {"players": everyone(m), "scores": scores(m)[4:]}, RACES),
    "",
  ),
  (
    records(
      lambda m: {"players": [{"name": t[0], "score": s} for t, s in m]}, RACES
    ),
    "",
  ),
  (long("match,entrant,score", lambda i, n, k, s, p: (i, n, s), RACES), ""),
  (
    long("game_id,player,seat,rank", lambda i, n, k, s, p: (i, n, k, p), RACES),
    "",
  ),
  (long("Race,Driver,Position", lambda i, n, k, s, p: (i, n, p), RACES), ""),
  (
    long(
      "Race,Driver,Finish",
      lambda i, n, k, s, p: (i, n, "DNF" if p == 4 else p),
      RACES,
    ),
    "",
  ),
  (
    long(
      "race,driver,time", lambda i, n, k, s, p: (i, n, f"1:{59 - s}.5"), RACES
    ),
    "--lower_is_better",
  ),
  (
    long("Rennen,Fahrer,Platz", lambda i, n, k, s, p: (i, n, p), RACES),
    "--match=Rennen --entrant=Fahrer --score=-Platz",
  ),
  (
    long(
      "Год,Этап,Пилот,Очки", lambda i, n, k, s, p: (i // 7, i % 7, n, s), RACES
    ),
    "--match=Год,Этап --entrant=Пилот --score=Очки",
  ),
  (
    long("a,b,c", lambda i, n, k, s, p: (i, n, s), RACES).partition("\n")[2],
    "--match=1 --entrant=2 --score=3",
  ),
]
TEAM_LAYOUTS = [
  (wide("red1,red2,blue1,blue2,red_score,blue_score", scores, DOUBLES), ""),
  (wide("a1,a2,b1,b2,score_a,score_b", scores, DOUBLES), ""),
  (wide("t1p1,t1p2,t2p1,t2p2,score1,score2", scores, DOUBLES), ""),
  (
    wide(
      "team1_a,team1_b,team2_a,team2_b,winner", won("team1", "team2"), DOUBLES
    ),
    "",
  ),
  (wide("p1_team1,p2_team1,p1_team2,p2_team2,winner", won(1, 2), DOUBLES), ""),
  (wide("home_1,home_2,away_1,away_2,result", won("H", "A"), DOUBLES), ""),
  (wide("red1,red2,blue1,blue2,red_won", won(True, False), DOUBLES), ""),
  (
    wide(
      "attack_red,goal_red,attack_blue,goal_blue,winner",
      won("red", "blue"),
      DOUBLES,
    ),
    "",
  ),
  (wide("winner1,winner2,loser1,loser2", finish, DOUBLES), ""),
  (wide("w,x,y,z", finish, DOUBLES), "--winner=w+x --loser=y+z"),
  (
    wide("vorn,hinten,links,rechts,wir,ihr", scores, DOUBLES),
    "--entrant=vorn+hinten,links+rechts --score=wir,ihr",
  ),
  (
    wide("rot1,rot2,blau1,blau2,Sieger", won("rot", "blau"), DOUBLES),
    "--entrant=1,2,3,4 --winner=Sieger",
  ),
  (
    records(
      lambda m: {"winners": finish(m)[:2], "losers": finish(m)[2:]}, DOUBLES
    ),
    "",
  ),
  (
    records(
      lambda m: {"teams": [t for t, _ in m], "scores": scores(m)[4:]}, DOUBLES
    ),
    "",
  ),
  (
    long(
      "match,player,team,score",
      lambda i, n, k, s, p: (i, n, "AB"[k], s),
      DOUBLES,
    ),
    "",
  ),
  (
    long(
      "game,player,side,result",
      lambda i, n, k, s, p: (i, n, k, "WL"[p - 1]),
      DOUBLES,
    ),
    "",
  ),
  (
    long(
      "match_id,player,team,won",
      lambda i, n, k, s, p: (i, n, k, p == 1),
      DOUBLES,
    ),
    "",
  ),
  (
    long(
      "match,player,team,winner",
      lambda i, n, k, s, p: (i, n, "AB"[k], "AB"[k if p == 1 else 1 - k]),
      DOUBLES,
    ),
    "",
  ),
  (
    long(
      "partie,joueur,équipe,buts", lambda i, n, k, s, p: (i, n, k, s), DOUBLES
    ),
    "--match=partie --entrant=joueur --team=équipe --score=buts",
  ),
]


@pytest.mark.parametrize(
  "text, flags, matches",
  [(*layout, RACES) for layout in LAYOUTS]
  + [(*layout, DOUBLES) for layout in TEAM_LAYOUTS],
  ids=[text.partition("\n")[0][:50] for text, _ in LAYOUTS + TEAM_LAYOUTS],
)
def test_every_layout_gives_the_counted_shares(paste, text, flags, matches):
  results = paste(text, flags)
  assert_counted(results, matches)
  assert not any("no effect" in note for note in results.notes)


@pytest.mark.parametrize(
  "winner",
  [
    lambda m: finish(m)[0],
    lambda m: everyone(m).index(finish(m)[0]) + 1,
    lambda m: f"player{everyone(m).index(finish(m)[0]) + 1}",
  ],
)
def test_those_who_lose_to_a_lone_winner_tie(read, winner):
  text = wide(f"{SEATS},winner", lambda m: [*everyone(m), winner(m)], RACES)
  tied = [[(t, t == finish(m)[:1]) for t, _ in m] for m in RACES]
  assert_counted(read(text), tied)


def test_three_teams(read):
  matches = play(3, 2)
  header = (
    "red1,red2,blue1,blue2,green1,green2,red_score,blue_score,green_score"
  )
  assert_counted(read(wide(header, scores, matches)), matches)


def test_empty_seats_and_short_teams(read):
  fewer = [match[: 2 + i % 3] for i, match in enumerate(RACES)]
  text = records(
    lambda m: {"players": everyone(m), "scores": [s for _, s in m]}, fewer
  )
  assert_counted(read(text), fewer)
  short = [
    [(m[0][0][: 1 + i % 2], m[0][1]), m[1]] for i, m in enumerate(DOUBLES)
  ]
  text = records(
    lambda m: {
      "red": m[0][0],
      "blue": m[1][0],
      "winner": won("red", "blue")(m)[-1],
    },
    short,
  )
  assert_counted(read(text), short)


SIDE = st.tuples(st.integers(1, 2), st.integers(0, 2))


@hypothesis.given(
  shapes=st.lists(
    st.lists(SIDE, min_size=2, max_size=3), min_size=1, max_size=8
  ),
  random=st.randoms(),
)
def test_the_long_form_in_any_order_with_ties_and_weights(shapes, random):
  matches, weights, rows = [], [], []
  for i, shape in enumerate(shapes):
    names = iter(random.sample(NAMES, len(NAMES)))
    matches.append([([*itertools.islice(names, n)], s) for n, s in shape])
    weights.append(random.choice([0.5, 1, 3]))
    rows += [
      (i, name, k, score, weights[-1])
      for k, (team, score) in enumerate(matches[-1])
      for name in team
    ]
  random.shuffle(rows)
  columns = dict(zip(["match", "entrant", "team", "score", "weight"], "vwxyz"))
  frame = pd.DataFrame(rows, columns=list("vwxyz"))
  results = ap.read_results(frame, missing="draw", **columns)
  assert_counted(results, matches, weights)


def test_a_complete_table_of_three_players_stays_three_populations(read):
  rows = [[*p, *map(len, p)] for p in itertools.product(NAMES[:3], repeat=3)]
  text = samples.lines(rows, ["p1", "p2", "p3", "score1", "score2", "score3"])
  assert list(map(len, read(text).labels)) == [3, 3, 3]
  assert len(read(text, symmetric=True).labels) == 1


def test_numbered_entrants_in_teams(read):
  numbered = [
    [([str(NAMES.index(n)) for n in t], s) for t, s in m] for m in DOUBLES
  ]
  rows = [[f"q{i}", *scores(match)] for i, match in enumerate(numbered)]
  header = [
    "match",
    "red1",
    "red2",
    "blue1",
    "blue2",
    "red_score",
    "blue_score",
  ]
  assert_counted(read(samples.lines(rows, header)), numbered)


def test_an_id_is_no_score_and_a_horse_s_weight_counts_no_matches(read):
  header = "resultId,raceId,driverId,weight,points"
  text = long(header, lambda i, n, k, s, p: (4 * i + k, i, n, 60 + k, s), RACES)
  assert_counted(read(text), RACES)
  assert "--score=resultId" not in " ".join(read(text).notes)


def test_a_club_is_no_side(read):
  text = long(
    "race,driver,team,points",
    lambda i, n, k, s, p: (i, n, f"club {NAMES.index(n) // 2}", s),
    RACES,
  )
  assert_counted(read(text), RACES)
  assert "--team" in " ".join(read(text).notes)
  assert read(text, team="team", missing="draw").entries.has_teams


@pytest.mark.parametrize("third", ["judge", "judge_model", "referee"])
def test_a_judge_among_the_entrants_takes_no_seat(read, third):
  duels = [match[:2] for match in RACES]
  rows = [[*everyone(m)[:3], finish(m[:2])[0]] for m in RACES]
  text = samples.lines(rows, ["model_a", "model_b", third, "winner"])
  assert_counted(read(text, missing="draw"), duels)


@pytest.mark.parametrize(
  "text, flag",
  [
    (
      long(
        "Rennen,Fahrer,Punkte", lambda i, n, k, s, p: (f"r{i}", n, s), RACES
      ),
      "--match",
    ),
    (
      long(
        "Rennen,Fahrer,Platz,Punkte",
        lambda i, n, k, s, p: (f"r{i}", n, p, s),
        RACES,
      ),
      "--match",
    ),
    (
      long("match,player,Platz", lambda i, n, k, s, p: (i, n, p), RACES),
      "--lower_is_better",
    ),
    (wide("un,deux,trois,quatre", finish, RACES), "--strategies"),
    (
      long(
        "Jahr,Lauf,Boot,Platz",
        lambda i, n, k, s, p: (i // 9, f"r{i}", n, p % 4 or "DNF"),
        RACES,
      ),
      "--match",
    ),
    (
      wide(f"{SEATS},Platz1,Platz2,Platz3,Platz4", places, RACES),
      "--lower_is_better",
    ),
  ],
)
def test_titles_that_settle_nothing_get_a_question(read, text, flag):
  with pytest.raises(ValueError, match=flag) as error:
    read(text, missing="estimate")
  assert "--payoff_sum" not in str(error.value)
