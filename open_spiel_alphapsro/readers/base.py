"""What the readers take and return, and their limits."""

from collections.abc import Iterable, Sequence
import dataclasses
import importlib
import itertools
import math
import types
import unicodedata

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.games.tables import tables
from open_spiel_alphapsro.readers import advice

MAX_TEXT_BYTES = 256 * 10**6
MAX_ARCHIVE_BYTES = 10**9
MAX_PAYOFFS = 10**8
MAX_PLAYERS = tables.MAX_PLAYERS
MAX_CELLS = 5 * 10**7
MAX_ESTIMATED = 5000

LAYOUTS = ("table", "records", "order", "tasks", "agents")

# A line's number, and its cells.
Row = tuple[int, list[str]]
# A column's title, or its number from 1.
Key = str | int


class Words(list[str]):
  """Cells that only spaces set apart, so that a blank one leaves no trace."""


class Line(int):
  """The number of a line in one of several files."""

  file: str

  def __new__(cls, number: int, file: str) -> "Line":
    line = super().__new__(cls, number)
    line.file = file
    return line

  def __str__(self) -> str:
    return f"{int(self)} of {self.file}"


@dataclasses.dataclass
class Options:
  """The arguments of `read_results`, and what a reading has to say."""

  layout: str | None = None
  strategies: Sequence[Key] = ()
  payoffs: Sequence[Key] = ()
  winner: Sequence[Key] = ()
  loser: Key | None = None
  draw: str | None = None
  symmetric: bool | None = None
  payoff_sum: float | None = None
  missing: str | float = "error"
  decimal: str | None = None
  encoding: str | None = None
  wins: bool = False
  transpose: bool | None = None
  lower_is_better: bool | None = None
  skip_unplayed: bool = False
  sheet: Key | None = None
  entrant: Sequence[Key] = ()
  match: Sequence[Key] = ()
  score: Sequence[Key] = ()
  team: Key | None = None
  weight: Key | None = None
  where: Sequence[str] = ()
  min_matches: int | None = None

  def __post_init__(self) -> None:
    self.notes: list[str] = []
    # Completes "Read as ...", the last note.
    self.reading = ""
    # Notes whose advice has yet to be checked.
    self.doubts: list[advice.Question] = []
    # Whether less is better, for the titles that were named with a sign.
    self.lower: dict[str, bool] = {}
    # While several files are opened: their rows, which are read together.
    self.gathered: list[list[Row]] | None = None
    self._applied = {"missing"}

  @property
  def keys(self) -> list[Key]:
    """What names the columns that say who played, and how it went."""
    players = *self.strategies, *self.entrant, *self.match
    return [*players, *self.payoffs, *self.winner, *self.score]

  def doubt(self, text: str, *offers: advice.Offer) -> None:
    self.doubts.append(advice.Question(text, *offers))

  def applied(self, *names: str) -> None:
    """Records that these options have a say in how this file is read."""
    self._applied.update(names)

  def idle_flags(self) -> list[str]:
    """Returns the flags that were given and had no say."""
    return [
      f"--{'no' * (value is False)}{field.name}"
      for field in dataclasses.fields(self)
      if (value := getattr(self, field.name)) != field.default
      and field.name not in self._applied
    ]

  def note_titles(self, rows: Iterable[Row]) -> None:
    for line, cells in rows:
      self.notes.append(
        f"Skipped line {line} as a title: {' '.join(cells)!r:.60}."
      )


def check_size(shape: Sequence[int]) -> None:
  """Raises if a game with these numbers of strategies is past the limits."""
  if len(shape) > MAX_PLAYERS:
    raise ValueError(
      f"It has {len(shape):,} players; the limit is {MAX_PLAYERS}."
    )
  payoffs = shape[0] ** 2 if len(shape) == 1 else len(shape) * math.prod(shape)
  if payoffs > MAX_PAYOFFS:
    raise errors.MemoryLimitError(
      f"A game with {' × '.join(f'{n:,}' for n in shape):.120} strategies has "
      f"too many payoffs; the limit is {MAX_PAYOFFS:,}."
    )


def check_cells(count: int) -> None:
  """Raises if a sheet, or a table that a file implies, is past the limit."""
  if count > MAX_CELLS:
    raise errors.MemoryLimitError(
      f"It spans {count:,} cells; the limit is {MAX_CELLS:,}."
    )


def library(module: str, form: str) -> types.ModuleType:
  """Imports a library of the extra `files`, or says how to get it."""
  try:
    return importlib.import_module(module)
  except ImportError:
    raise ValueError(
      f"It is {form}, which needs: pip install 'open_spiel_alphapsro[files]'"
    ) from None


def name(cell: str) -> str:
  """Returns a name in the one form in which it is compared."""
  return " ".join(
    unicodedata.normalize("NFC", cell).replace("\u200b", "").split()
  )


def numbered(shape: Iterable[int]) -> list[list[str]]:
  return [list(map(str, range(n))) for n in shape]


def some(items: Iterable[str], count: int) -> str:
  """Lists the first few of `count` items."""
  shown = [f"{item:.90}" for item in itertools.islice(items, 5)]
  rest = f" and {count - len(shown):,} more" if count > len(shown) else ""
  return ", ".join(shown) + rest


def quoted(names: Sequence[str]) -> str:
  return some(map(repr, names), len(names))
