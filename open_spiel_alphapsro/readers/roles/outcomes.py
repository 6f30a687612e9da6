"""Reads a column that says who won."""

from collections.abc import Collection, Sequence
import functools
import math
import re

import numpy as np

from open_spiel_alphapsro.readers import advice
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import numbers
from open_spiel_alphapsro.readers.roles import sides
from open_spiel_alphapsro.readers.roles import titles

_DRAWS = titles.vocabulary(
  "draw drawn tie tied both_bad d = 0.5 0,5 ½ 1/2 1/2-1/2 ½-½ 0.5-0.5 a=b"
) | {"tie (bothbad)"}
_UNPLAYED = titles.vocabulary(
  "postponed cancelled canceled abandoned scheduled unplayed pending tbd void "
  "p-p v vs -:- ?-? <na>"
)
_YES = titles.vocabulary("1 true yes y")
_NO = titles.vocabulary("0 false no n")
_GOALS = re.compile(
  r"(\d{1,9}) ?[-–:] ?(\d{1,9})"
  r"(?: \(\d{1,9}[-–:]\d{1,9}\)| \(?a\.?e\.?t\.?\)?)?",
  re.ASCII,
)
_SEAT = re.compile(r"2|1(\.\d+)?")
_VERBS = titles.WIN | {"winner"}
_UNFINISHED = titles.vocabulary(
  "dnf dns dnq dsq dq nc ret retired wd cut disqualified \\n r d e f n w"
)
RESULTS = (
  dict.fromkeys([*_YES, "win", "won", "w"], 1.0)
  | dict.fromkeys([*_NO, *titles.LOSS, "l"], 0.0)
  | dict.fromkeys([*titles.DRAW, "d", "t"], 0.5)
)


def _plain(cell: str) -> str:
  return re.sub(r"^\+?(-?\d)[.,]0+$|^\+(?=1$)", r"\1", cell.lower())


def is_unplayed(cell: str) -> bool:
  return numbers.is_blank(cell) or cell.lower() in _UNPLAYED


def is_draw(cell: str, options: base.Options) -> bool:
  goals = _GOALS.fullmatch(cell)
  level = bool(goals and goals[1] == goals[2])
  return level or cell.lower() in _DRAWS or cell == options.draw


def standing(cell: str) -> float | None:
  """Returns a place or a clock's seconds, or infinity for no finish."""
  text = cell.lower()
  if place := re.fullmatch(r"[t=](\d{1,9})|(\d{1,9})(st|nd|rd|th|=)", text):
    return float(place[1] or place[2])
  if re.fullmatch(r"\d{1,9}(:\d\d){1,2}(\.\d{1,9})?", text):
    parts = map(float, text.split(":"))
    return functools.reduce(lambda total, part: 60 * total + part, parts)
  return math.inf if text in _UNFINISHED else None


def is_flag(column: titles.Column) -> bool:
  return set(map(_plain, column.filled)) <= _YES | _NO | {"0.5"}


def holds_goals(column: titles.Column) -> bool:
  found = sum(bool(_GOALS.fullmatch(cell)) for cell in column.filled)
  return 2 * found > len(column.filled)


def drawn(
  column: titles.Column, cell: str, options: base.Options
) -> bool | None:
  """Returns what a column beside the winner and the loser says of a draw."""
  if is_draw(cell, options):
    return True
  if column.kind != "draw":
    return False
  if _plain(cell) in _YES | {"x"}:
    return True
  return False if _plain(cell) in _NO or numbers.is_blank(cell) else None


def seat_numbers(
  column: titles.Column,
  players: Sequence[titles.Column],
  cells: Collection[str],
) -> dict[str, float]:
  """Returns the first player's score for outcomes that number the winner."""
  digits = {cell for cell in map(_plain, cells) if numbers.is_number(cell)}
  digits -= _DRAWS
  first, second = sides.by_seat(players)
  counted = [str(players[k].seat) for k in (first, second)]
  if "winner" in column.words and counted == ["0", "1"] and "2" not in digits:
    return {"0": 1.0 - first, "1": 1.0 - second}
  titled = "winner" in column.words and counted == ["1", "2"]
  # Between 1 and 2 lies a judge's degree of preference.
  degrees = {d for d in digits if titled and _SEAT.fullmatch(d)}
  if digits - degrees <= {"1", "2"} and (titled or "2" in digits):
    shares = {d: abs(2 - first - float(d)) for d in ("1", "2", *degrees)}
    return shares | {"x": 0.5}
  return {}


class Verdicts:
  """What the outcomes of one column mean, apart from the players' names."""

  def __init__(
    self,
    column: titles.Column,
    players: Sequence[titles.Column],
    cells: Collection[str],
    options: base.Options,
  ) -> None:
    self._column, self._players, self._options = column, players, options
    self._order = sides.by_seat(players)
    cells = [cell for cell in cells if cell != options.draw]
    self._cells, self._seats = cells, seat_numbers(column, players, cells)
    self._owner = sides.owner(column, players)
    # Results as one side sees them. A bare "winner" of 0 or 1 is no such thing.
    self.results: dict[str, float] = {}
    if "winner" not in column.words or self._owner is not None:
      self.results = {k: v for k, v in RESULTS.items() if v != 0.5} | {"-1": 0}
      plain = set(map(_plain, cells))
      self.results |= {"t": 0.5} if plain & {"w", "l"} else {}
      self.results |= {"0": 0.5} if "-1" in plain else {}
      if "2" in plain:
        self.results = {}

  def _side(self, cell: str) -> int | None:
    """Returns the player to whose column's title an outcome points."""
    if better := re.fullmatch(r"([ab])>>?[ab]", cell.lower()):
      cell = better[1]
    words = [word for word in titles.words(cell) if word not in _VERBS]
    if not words or not cell[:1].isalpha():
      return None
    whole = [k for k, c in enumerate(self._players) if set(words) == c.words]
    found = whole or sides.named(words, self._players)
    if len(found) == 1 and set(words) <= self._players[found[0]].words:
      return found[0]
    for initials in (["home", "away"], ["white", "black"]):
      for k, word in enumerate(initials):
        if words == [word[0]] and (found := sides.named([word], self._players)):
          return found[0]
        if words == [word[0]] and (
          other := sides.named([initials[1 - k]], self._players)
        ):
          return 1 - other[0]
    seat = titles.seat(words)
    seated = {column.seat for column in self._players} == {1, 2}
    known = set(words[:-1]) <= titles.AGENT and words[-1] not in (
      "x",
      "y",
      "for",
    )
    return (
      self._order[seat - 1] if seated and known and seat in (1, 2) else None
    )

  def score(self, cell: str) -> float | None:
    """Returns the score of the first of `players`, if the outcome is known."""
    if is_draw(cell, self._options):
      return 0.5
    plain = _plain(cell)
    if plain in self._seats:
      return self._seats[plain]
    side = self._side(cell)
    if side is not None:
      return 1.0 - side
    if goals := _GOALS.fullmatch(cell):
      result = (1 + float(np.sign(int(goals[1]) - int(goals[2])))) / 2
    elif (word := re.sub(r"^([wlt]),? \d+-\d+$", r"\1", plain)) in self.results:
      result = self.results[word]
    else:
      return None
    owner = self._order[0] if self._owner is None else self._owner
    return 1 - result if owner else result

  def offers(self, cell: str) -> list[advice.Offer]:
    """Returns the flags that may explain an outcome that is not known."""
    column, first = self._column, self._players[self._order[0]]
    payoff = {"winner": (), "payoffs": [column.key]}
    wins, plain = {**payoff, "wins": True}, set(map(_plain, self._cells))
    if numbers.is_number(cell) and "winner" not in column.words:
      return [(payoff, "if the column holds payoffs"), *unknown(cell)]
    if _plain(cell) in ("0", "1") and is_flag(column):
      return [
        (wins, f"if 1 means that {first} won"),
        ({**wins, "lower_is_better": True}, "if 0 does"),
      ]
    if {"1", "-1", _plain(cell)} <= plain <= {"1", "0", "-1"}:
      return [({**wins, "payoff_sum": 0}, f"if 1 means that {first} won")]
    return unknown(cell)


def unknown(cell: str) -> list[advice.Offer]:
  """Returns the flags for an outcome that names no winner."""
  draw = {"draw": cell[:40]}, "if it means a draw"
  return [advice.SKIP, draw] if is_unplayed(cell) else [draw]


def _seats(players: Sequence[titles.Column]) -> dict[str, int]:
  """Returns what names one of more than two seats: its title, or its number."""
  return {
    key: k
    for k, column in enumerate(players)
    for key in (" ".join(titles.words(column.title)), str(column.seat))
  }


def fit(column: titles.Column, players: Sequence[titles.Column]) -> float:
  """Returns the share of a column's first cells that are outcomes."""
  if len(players) == 2:
    verdicts = Verdicts(column, players, set(column.sample), base.Options())
    known = {c for c in column.values if verdicts.score(c) is not None}
  else:
    seats = _seats(players)
    known = {c for c in column.values if " ".join(titles.words(c)) in seats}
  rows = zip(column.sample, *(player.sample for player in players))
  found = sum(cell in known or cell in names for cell, *names in rows if cell)
  return found / max(1, len(column.filled))


def winners(
  players: Sequence[titles.Column],
  cells: Sequence[str],
  names: Sequence[Sequence[str]],
) -> np.ndarray:
  """Marks [K, R] the seats that cells name: by entrant, title or number."""
  seats = _seats(players)
  titled = {c: seats.get(" ".join(titles.words(_plain(c)))) for c in set(cells)}
  won = np.array(names, object) == np.array(cells, object)
  pointed = np.array(list(map(titled.get, cells)), float)
  return np.where(won.any(axis=0), won, pointed == np.c_[: len(players)])


def scores(
  column: titles.Column,
  players: Sequence[titles.Column],
  cells: Sequence[str],
  names: Sequence[Sequence[str]],
  lines: Sequence[int],
  options: base.Options,
) -> np.ndarray:
  """Returns the first player's share of the point in each match."""
  options.applied("draw")
  entrants = {*names[0], *names[1]}
  spelt = {cell: base.name(cell) for cell in set(cells)}
  verdicts = Verdicts(column, players, spelt, options)
  if entrants & {cell.lower() for cell in spelt} & set(verdicts.results):
    raise ValueError(
      "Its outcomes may be players' names or the first player's results. "
      "Title the column 'winner', or name it with --payoffs."
    )
  # A name that is not in its own match is a mistake, whatever else it may mean.
  known = {
    cell: None
    if name in entrants and cell != options.draw
    else verdicts.score(cell)
    for cell, name in spelt.items()
  }
  found = np.array(list(map(known.get, cells)), float)
  if not entrants.isdisjoint(spelt.values()):
    a, b = np.array(names, object) == np.array([*map(spelt.get, cells)], object)
    found = np.where(a | b, (1.0 + a - b) / 2, found)
  if bad := np.flatnonzero(np.isnan(found)).tolist():
    # Beside 1 and 2, it is a third number that is not understood.
    i = next((i for i in bad if not _SEAT.fullmatch(_plain(cells[i]))), bad[0])
    raise advice.Question(
      f"Line {lines[i]}: the outcome {cells[i]!r:.40} is neither "
      f"{names[0][i]!r:.40}, {names[1][i]!r:.40} nor a draw.",
      *verdicts.offers(cells[i]),
    )
  lost = column.kind == "loser" or (
    column.words & titles.LOSS and not column.words & _VERBS
  )
  return 1 - found if lost else found
