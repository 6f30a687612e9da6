"""A game with named strategies, and the matches that it was measured from."""

from collections.abc import Sequence
import dataclasses
import math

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
  """

  profiles: np.ndarray
  payoffs: np.ndarray
  weights: np.ndarray
  win_or_lose: bool = False
  shared: bool = False

  @classmethod
  def of_shares(
    cls, profiles: np.ndarray, shares: np.ndarray, weights: np.ndarray
  ) -> "Matches":
    """Returns the matches in which the first player has these shares of 1."""
    return cls(profiles, np.array([shares, 1 - shares]), weights, True)

  @classmethod
  def of_counts(cls, profiles: np.ndarray, counts: np.ndarray) -> "Matches":
    """Returns the matches of the first player's [3, R] wins, draws, losses."""
    rows, kinds = np.nonzero(counts.T)
    weights = counts[kinds, rows].astype(float)
    return cls.of_shares(profiles[:, rows], 1 - kinds / 2, weights)

  @classmethod
  def of_entries(cls, entries: entries_lib.Entries, size: int) -> "Matches":
    """Returns the first entrants' duels, or how each pair did as rivals."""
    if entries.are_duels:
      seats = map(entries.by_seat, (entries.entrant, entries.score))
      log = cls(next(seats), next(seats), entries.weight, entries.win_or_lose)
      return log.rows(log.profiles.max(axis=0) < size)
    wins, draws = entries.comparisons(size)
    i, j = np.nonzero(np.triu(np.logical_or(wins, wins.T) | (draws > 0), 1))
    counts = np.array([wins[i, j], draws[i, j], wins[j, i]])
    return cls.of_counts(np.array([i, j]), counts)

  def rows(self, kept: np.ndarray) -> "Matches":
    if kept.all():
      return self
    return dataclasses.replace(
      self,
      profiles=self.profiles[:, kept],
      payoffs=self.payoffs[:, kept],
      weights=self.weights[kept],
    )

  def means(self, counts: Sequence[int]) -> list[np.ndarray]:
    """Returns one table for each population, with NaN where no row is."""
    profiles, payoffs, weights = self.profiles, self.payoffs, self.weights
    if len(counts) == 1:
      known = ~np.isnan(payoffs.ravel())
      profiles = np.hstack([profiles, profiles[::-1]])[:, known]
      payoffs = payoffs.ravel()[None, known]
      weights, counts = np.tile(weights, 2)[known], [*counts, *counts]
    groups = np.ravel_multi_index(tuple(profiles), counts)
    flat = np.full((len(payoffs), math.prod(counts)), np.nan)
    cells = np.flatnonzero(totals := np.bincount(groups, weights))
    for table, payoff in zip(flat, payoffs):
      table[cells] = (
        np.bincount(groups, weights * payoff)[cells] / totals[cells]
      )
    return list(flat.reshape(-1, *counts))


@dataclasses.dataclass(frozen=True, eq=False)
class Results:
  """A game read from a file.

  Attributes:
    payoff_tables: As `rank` takes them.
    labels: One list of strategy names per population.
    notes: How the file was read, and what was skipped, assumed or filled in.
    tie_tolerance: For `rank`, where the file knows its own rounding.
    gaps: A mask of the entries that have no result and were filled in, if any
      are.
  """

  payoff_tables: list[np.ndarray]
  labels: list[list[str]]
  notes: list[str] = dataclasses.field(default_factory=list)
  tie_tolerance: float | None = None
  # What the entries are the means of, unless the file gives only the entries.
  log: Matches | None = None
  gaps: np.ndarray | None = None
  # The long form of a log with one population. Its first names are the labels;
  # any others have no place in the table.
  entries: entries_lib.Entries | None = None
