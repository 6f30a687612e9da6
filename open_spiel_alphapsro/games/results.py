"""A game with named strategies, and the matches that it was measured from."""

import dataclasses

import numpy as np

from open_spiel_alphapsro.games import entries as entries_lib


@dataclasses.dataclass(frozen=True, eq=False)
class Matches:
  """Results one by one. A row with a weight stands for that many matches.

  Attributes:
    profiles: [K, R] each player's strategy. With one population, K is 2.
    payoffs: [K, R] each player's payoff, or NaN where a row gives none.
    weights: [R] how many matches each row stands for.
    win_or_lose: Whether two players share one point in each match: 1 for a win
      and 1/2 for a draw. A row of several matches may hold their mean.
    shared: Whether three or more players draw on one population.
    scores: [T, N] the entrants' scores on the tasks or in the races from which
      the rows were counted, if they were; NaN where one took no part.
  """

  profiles: np.ndarray
  payoffs: np.ndarray
  weights: np.ndarray
  win_or_lose: bool = False
  shared: bool = False
  scores: np.ndarray | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Results:
  """A game read from a file.

  Attributes:
    payoff_tables: As `rank` takes them.
    labels: One list of strategy names per population.
    notes: How the file was read, and what was skipped, assumed or filled in.
    tie_tolerance: For `rank`, where the file knows its own rounding.
  """

  payoff_tables: list[np.ndarray]
  labels: list[list[str]]
  notes: list[str] = dataclasses.field(default_factory=list)
  tie_tolerance: float | None = None
  # What the entries are the means of, unless the file gives only the entries.
  log: Matches | None = None
  # A mask of the entries that have no result and were filled in, if any are.
  gaps: np.ndarray | None = None
  # The long form of a log with one population. Its first names are the labels;
  # any others have no place in the table.
  entries: entries_lib.Entries | None = None
