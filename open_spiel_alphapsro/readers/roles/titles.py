"""What a column's title says: what it holds, and for which side."""

from collections.abc import Sequence
import dataclasses
import functools
import re

from open_spiel_alphapsro.readers import numbers


def vocabulary(text: str) -> frozenset[str]:
  return frozenset(text.split())


NESTED = "(nested)"
# Joins teammates' names. No name has two spaces in a row.
AND = "  &  "
MAX_CANDIDATES = 100
OPPONENT = vocabulary(
  "opponent opp oppo rival enemy adversary baseline their theirs versus vs"
)
AGENT = vocabulary(
  "player agent strategy policy model bot team name engine algorithm method "
  "system"
)
WIN = vocabulary("win wins won victories")
LOSS = vocabulary("loss losses lost lose defeats")
DRAW = vocabulary("draw draws drawn tie ties tied")
RATE = vocabulary("rate pct percent percentage prob probability share")
MEAN = vocabulary("mean avg average")
GAMES = vocabulary(
  "games matches count n total played episodes battles samples trials"
)
SCORES = vocabulary("score goals points pts runs scored")
CONCEDED = vocabulary("conceded allowed against")

# Titles that consist of one of these words, and words that are run together.
_TITLES = {
  "fthg": "home goals",
  "ftag": "away goals",
  "hg": "home goals",
  "ag": "away goals",
  "ftr": "result",
  "ft": "result",
  "res": "result",
  "wl": "result",
  **dict.fromkeys(["victor", "chosen", "better"], "winner"),
  **dict.fromkeys(["defeated", "rejected", "worse"], "loser"),
  "gf": "goals for",
  "ga": "goals against",
  "pf": "points for",
  "pa": "points against",
}
_VOTES = vocabulary("choice preference preferred label vote verdict pick")
_CHOICE = re.compile(r"[02](\.0)?|0\.5|1(\.\d+)?")
_TASKS = vocabulary(
  "task game env environment benchmark dataset level problem scenario map "
  "instance test question match race"
)
_AGENTS = AGENT - {"name"} | {"algo", "solver", "llm"}
_COMPOUND = re.compile(
  r"\b(home|away|opp|win|loss|draw|error)(?=(team|rate|score|goals)\b)"
)
_PLAYERS = vocabulary(
  "row col column player p agent strategy s policy action model bot team home "
  "away white black opponent first second a b name"
)
_SEATS = (
  dict.fromkeys(["row", "home", "white", "first", "a"], 1)
  | dict.fromkeys(["col", "column", "away", "black", "second", "b"], 2)
  | {"opponent": 2, "c": 3, "d": 4}
)
_SIDES = dict.fromkeys(["left", "host"], 1) | dict.fromkeys(
  ["right", "visitor", "visiting", "guest", "road", *OPPONENT], 2
)
_ALL_SEATS = (
  _SEATS
  | _SIDES
  | dict.fromkeys(
    ["x", "one", "for", "my", "mine", "our", "ours", "own", "self"], 1
  )
  | dict.fromkeys(["y", "two", "other"], 2)
)
# The first kind with a word in a column's title is that column's.
_KINDS = {
  "other": vocabulary(
    "date time timestamp round seed elo rating count games matches weight "
    "league ht half halftime odds std stderr sem var ci"
  ),
  "payoff": vocabulary(
    "payoff payoffs score reward utility return returns value goals points "
    "rate u pct conceded scored"
  ),
  "loser": vocabulary("loser losing"),
  "winner": vocabulary("winner winning result outcome"),
  "draw": DRAW,
  "strategy": _PLAYERS | set(_SIDES),
}
# What follows one of these is the other party, or a unit: "a_beats_b".
_RELATIONS = vocabulary("vs versus against over beats minus than to per")


@functools.lru_cache(maxsize=4096)
def words(title: str) -> tuple[str, ...]:
  """Returns a title's words in lower case, with abbreviations spelt out."""
  text = re.sub(r"([a-z])([A-Z])", r"\1 \2", title[:200]).lower()
  text = _COMPOUND.sub(r"\1 ", _TITLES.get(text, text).replace("_", " "))
  text = re.sub(r"['’]s\b|\bfull.?time\b|\bft\b", " ", text)
  return tuple(re.findall(r"[^\W\d_]+|\d+", text))


def seat(
  title: Sequence[str], known: dict[str, int] = _ALL_SEATS
) -> int | None:
  """Returns the place among the players that some words stand for."""
  for word in reversed(title):
    if word.isdecimal() or word in known:
      return known.get(word) or int(word[:9])
  return None


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
  """A column's place, its title (which may be blank) and its first cells."""

  index: int
  title: str
  sample: Sequence[str] = ()
  # The columns of the teammates, if it stands for a team.
  members: Sequence["Column"] = ()

  def __str__(self) -> str:
    return f"{self.title!r:.60}" if self.title else f"column {self.index + 1}"

  @property
  def key(self) -> str:
    """What a flag calls it."""
    if self.members:
      return "+".join(member.key for member in self.members)
    usable = (
      re.fullmatch(r'[^,"]{1,60}', self.title) and self.title.isprintable()
    )
    return self.title if usable else str(self.index + 1)

  @functools.cached_property
  def words(self) -> frozenset[str]:
    # A "choice" from 1 to 2 numbers the winner, and is no payoff.
    numbered = self.filled and all(map(_CHOICE.fullmatch, self.filled))
    if self.title.lower() in _VOTES and numbered:
      return frozenset(["winner"])
    return frozenset(words(self.title))

  @functools.cached_property
  def phrases(self) -> tuple[Sequence[str], Sequence[str]]:
    """The words before and after a relation such as "against"."""
    title = words(self.title)
    for i in range(1, len(title) - 1):
      if title[i] in _RELATIONS:
        return title[:i], () if title[i] == "per" else title[i + 1 :]
    return title, ()

  @functools.cached_property
  def kind(self) -> str | None:
    kinds = [kind for kind, known in _KINDS.items() if self.words & known]
    if "id" in self.words and kinds[:1] in ([], ["payoff"]):
      return "other"
    if kinds[:2] == ["payoff", "winner"] and self.filled and not self.numeric:
      return "winner"
    return kinds[0] if kinds else None

  @functools.cached_property
  def seat(self) -> int | None:
    return seat(self.phrases[0])

  @functools.cached_property
  def stem(self) -> frozenset[str]:
    """The words that do not say whose it is."""
    return frozenset(
      word
      for word in self.words - _ALL_SEATS.keys() - AGENT
      if not word.isdecimal()
    ) - {"winner", "winning", "loser", "losing"}

  @functools.cached_property
  def filled(self) -> list[str]:
    return [cell for cell in self.sample if not numbers.is_blank(cell)]

  @functools.cached_property
  def values(self) -> list[str]:
    return list(dict.fromkeys(self.filled))

  @property
  def axis(self) -> str | None:
    """Is "tasks" or "agents", if the title says that its cells name those."""
    known = {"tasks": _TASKS, "agents": _AGENTS}
    return next((axis for axis in known if self.noun in known[axis]), None)

  @property
  def noun(self) -> str:
    """The title without "name" or "id", in the singular."""
    spelt = {word.removesuffix("s") for word in self.words} - {"name", "id"}
    return " ".join(sorted(spelt))

  @property
  def names_entrants(self) -> bool:
    """Whether it could. Numbers do only if whole, and under such a title."""
    seated = self.kind is None and self.seat is not None
    numbered = (self.kind == "strategy" or seated) and self.whole
    texts = NESTED not in self.sample and bool(self.filled)
    return texts and self.kind != "other" and (numbered or not self.numeric)

  @functools.cached_property
  def numeric(self) -> bool:
    known = {cell: numbers.is_number(cell) for cell in self.values}
    return 2 * sum(map(known.__getitem__, self.filled)) > len(self.filled)

  @functools.cached_property
  def whole(self) -> bool:
    return all(map(numbers.is_whole, self.filled))

  @property
  def is_rate(self) -> bool:
    percent = self.filled[:1] and self.filled[0].endswith("%")
    return bool(self.words & RATE or percent or "%" in self.title)

  @property
  def is_numbered(self) -> bool:
    """Whether it counts upward, from 0 or 1."""
    counted = [range(k, len(self.sample) + k) for k in (0, 1)]
    return any(list(self.sample) == list(map(str, c)) for c in counted)

  def counts_lines(self, match: "Column") -> bool:
    """Whether it only rises within each match, as a seat or a clock does."""
    last: dict[str, tuple[int, str]] = {}
    for key, cell in zip(match.sample, self.sample):
      if (len(cell), cell) < last.get(key, (0, "")):
        return False
      last[key] = len(cell), cell
    return True

  @property
  def is_row_number(self) -> bool:
    """Whether it is the index that pandas and R write before a table."""
    return (
      self.words <= {"unnamed", "0", "index"}
      and all(map(str.isdecimal, self.sample))
      and len(set(self.sample)) == len(self.sample)
    )


def team(members: Sequence[Column]) -> Column:
  """Returns one column for teammates, titled with the words that they share."""
  first = members[0]
  shared = [
    word
    for i, word in enumerate(words(first.title))
    if all(words(c.title)[i : i + 1] == (word,) for c in members)
  ]
  names = [AND.join(cells) for cells in zip(*(c.sample for c in members))]
  return Column(first.index, " ".join(shared) or first.title, names, members)


def in_order(players: Sequence[Column]) -> list[Column]:
  """Puts "home" before "away" and "p1" before "p2", wherever they stand."""
  named = [bool(column.words & _PLAYERS) for column in players]
  if any(named) and not all(named):
    return list(players)
  return sorted(players, key=lambda c: seat(words(c.title), _SEATS) or 0)


def of_kind(columns: Sequence[Column], *kinds: str | None) -> list[Column]:
  return [column for column in columns if column.kind in kinds]


def without(columns: Sequence[Column], taken: Sequence[Column]) -> list[Column]:
  gone = {part for column in taken for part in column.members or [column]}
  return [column for column in columns if column not in gone]
