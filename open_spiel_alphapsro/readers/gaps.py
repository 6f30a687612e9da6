"""Deals with the payoffs that a file does not give, never silently."""

import collections
from collections.abc import Iterable, Sequence
import dataclasses
import itertools
import math
import unicodedata

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import advice
from open_spiel_alphapsro.readers import base

POLICIES = ("error", "estimate", "draw", "drop")

_ADVICE = (
  "Choose --missing=estimate, --missing=draw, --missing=drop (the strategies "
  "with most gaps), or --missing=NUMBER."
)


def _describe(
  labels: Sequence[Sequence[str]], cells: Iterable[Sequence[int]], count: int
) -> str:
  """Counts and names the pairs or profiles without a result."""
  if len(labels) == 1:
    names = (f"({labels[0][i]!r} and {labels[0][j]!r})" for i, j in cells)
    what = "pair" if count == 1 else "pairs"
    return f"{count:,} {what} never met: {base.some(names, count)}"
  names = (
    str(tuple(seat[s] for seat, s in zip(labels, cell))) for cell in cells
  )
  what = "profile has" if count == 1 else "profiles have"
  return f"{count:,} {what} no result: {base.some(names, count)}"


def _spellings(labels: Sequence[Sequence[str]]) -> list[str]:
  """Points at names that differ only in case, spacing or accents, if any do."""
  groups = collections.defaultdict(list)
  for population, names in enumerate(labels):
    for name in names:
      letters = unicodedata.normalize("NFKD", name).casefold().rstrip(".")
      key = [
        c for c in letters if c not in " _" and not unicodedata.combining(c)
      ]
      groups[population, "".join(key)].append(repr(name))
  twins = [" and ".join(group) for group in groups.values() if len(group) > 1]
  if not twins:
    return []
  return [
    "These spellings differ only in case, spacing, accents or a full stop, "
    f"and count as different names: {base.some(twins, len(twins))}."
  ]


def _check_policy(
  description: str, labels: Sequence[Sequence[str]], options: base.Options
) -> None:
  """Raises if the gaps may not be filled."""
  if options.missing == "error":
    raise ValueError(
      " ".join([f"{description}.", *_spellings(labels), _ADVICE])
    )
  entrants = sum(map(len, labels))
  if options.missing == "estimate" and entrants > base.MAX_ESTIMATED:
    raise errors.MemoryLimitError(
      f"{description}. It has {entrants:,} entrants, and the limit for "
      f"estimating gaps is {base.MAX_ESTIMATED:,}. Keep fewer entrants, or "
      "give --missing=drop."
    )


def check_early(
  labels: Sequence[Sequence[str]], profiles: np.ndarray, options: base.Options
) -> None:
  """Reports gaps from the [K, R] profiles played, before any table is built."""
  shape = list(map(len, labels))
  cells: Iterable[tuple[int, ...]]
  if len(labels) == 1:
    profiles = np.sort(profiles[:, profiles[0] != profiles[1]], axis=0)
    cells = itertools.combinations(range(shape[0]), 2)
    total, shape = math.comb(shape[0], 2), shape * 2
  else:
    cells, total = itertools.product(*map(range, shape)), math.prod(shape)
  played = np.unique(np.ravel_multi_index(tuple(profiles), shape))
  if len(played) < total:
    seen = set(
      zip(*(axis.tolist() for axis in np.unravel_index(played, shape)))
    )
    absent = (cell for cell in cells if cell not in seen)
    _check_policy(
      _describe(labels, absent, total - len(played)), labels, options
    )


def _mirror(
  table: np.ndarray,
  names: Sequence[str],
  total: float | None,
  options: base.Options,
) -> None:
  """Fills in the opponent's side of the pairs that are given one way."""
  lone = np.isnan(table.T) & ~np.isnan(table)
  if not lone.any():
    return
  count = int(lone.sum())
  if total is None:
    low, high = table[lone].min(), table[lone].max()
    sums = {1 if high <= 1 else 100: "for win rates", 0: "for a zero-sum game"}
    fitting = [0 <= low <= high <= 100, not 0 < low <= high < 1]
    pairs = (
      f"({names[i]!r} against {names[j]!r})" for i, j in np.argwhere(lone)
    )
    raise advice.Question(
      f"{count:,} of the pairs have a payoff for one side alone: "
      f"{base.some(pairs, count)}. What do both sides' payoffs add up to?",
      *(
        ({"payoff_sum": k}, sums[k]) for k in itertools.compress(sums, fitting)
      ),
    )
  options.applied("payoff_sum")
  table.T[lone] = total - table[lone]
  options.notes.append(
    f"{count:,} of the pairs are given one way. The other side gets "
    f"{total:g} minus that."
  )


def _drop(absent: np.ndarray, single: bool) -> list[np.ndarray]:
  """Returns the strategies that stay once those with most gaps have gone."""
  absent = absent.copy()
  axes = range(absent.ndim)

  def count(part: np.ndarray, axis: int) -> np.ndarray:
    return part.sum(axis=tuple(k for k in axes if k != axis))

  counts, kept = (
    [count(absent, k) for k in axes],
    [np.ones(n, bool) for n in absent.shape],
  )
  while counts[0].any():
    axis = int(
      np.argmax([gaps.max() * stay.sum() for gaps, stay in zip(counts, kept)])
    )
    worst = int(counts[axis].argmax())
    for k in axes if single else [axis]:
      part = absent[(slice(None),) * k + (slice(worst, worst + 1),)]
      for other in axes:
        counts[other][slice(worst, worst + 1) if other == k else ...] -= count(
          part, other
        )
      part[:], kept[k][worst] = False, False
  return [np.flatnonzero(stay) for stay in kept]


def _keep(
  results: results_lib.Results, kept: Sequence[np.ndarray]
) -> results_lib.Results:
  """Returns the game of the strategies at these sorted indices of each axis."""
  log = results.log
  if log is not None:
    log = log.rows(np.all(list(map(np.isin, log.profiles, kept)), axis=0))
    profiles = np.array(list(map(np.searchsorted, kept, log.profiles)))
    log = dataclasses.replace(log, profiles=profiles)
  return dataclasses.replace(
    results,
    payoff_tables=[table[np.ix_(*kept)] for table in results.payoff_tables],
    labels=[
      [seat[i] for i in stay] for seat, stay in zip(results.labels, kept)
    ],
    log=log,
  )


def _apply_policy(
  results: results_lib.Results, absent: np.ndarray, options: base.Options
) -> results_lib.Results:
  """Drops, fills or leaves the entries that have no result, with a note."""
  labels, single = results.labels, len(results.labels) == 1
  cells = np.triu(absent) if single else absent
  listed = (
    list(map(int, np.unravel_index(i, cells.shape)))
    for i in np.flatnonzero(cells)
  )
  description = _describe(labels, listed, int(cells.sum()))
  _check_policy(description, labels, options)
  if options.missing == "drop":
    kept = _drop(absent, single)
    if not all(map(len, kept)):
      raise ValueError(f"{description}. No complete game is left to keep.")
    gone = [
      seat[i]
      for seat, stay in zip(labels, kept)
      for i in np.setdiff1d(range(len(seat)), stay)
    ]
    options.notes.append(f"{description}. Dropped {base.quoted(gone)}.")
    return _keep(results, kept)
  if options.missing == "estimate":
    options.notes.append(f"{description}. Those payoffs are estimated.")
  else:
    for table in results.payoff_tables:
      value = _mean(table) if options.missing == "draw" else options.missing
      table[absent & np.isnan(table)] = value
    how = "the mean payoff" if options.missing == "draw" else options.missing
    options.notes.append(f"{description}. Every player gets {how} there.")
  return dataclasses.replace(results, gaps=absent)


def close(
  tables: Sequence[np.ndarray],
  labels: list[list[str]],
  options: base.Options,
  payoff_sum: float | None = None,
  log: results_lib.Matches | None = None,
) -> results_lib.Results:
  """Returns the game of tables that have NaN for gaps, and that may be changed.

  Args:
    tables: One table per population.
    labels: One list of names per population.
    options: What to do about gaps.
    payoff_sum: What two sides' payoffs add up to, where the file says so.
    log: The matches that the tables average.
  """
  single = len(tables) == 1
  if not log and tables[0].size > 1 and all(np.isnan(t).all() for t in tables):
    raise ValueError("It holds no payoffs.")
  if single:
    total = payoff_sum if options.payoff_sum is None else options.payoff_sum
    _mirror(tables[0], labels[0], total, options)
  absent = np.logical_or.reduce([np.isnan(table) for table in tables])
  if single:
    np.fill_diagonal(absent, False)
  results = results_lib.Results(list(tables), labels, options.notes, log=log)
  if absent.any():
    results = _apply_policy(results, absent, options)
  options.notes += _spellings(labels)
  if single:
    # Only the non-local model reads a strategy's result against itself.
    (table,) = results.payoff_tables
    blank = np.flatnonzero(np.isnan(table.diagonal()))
    if len(blank):
      table[blank, blank] = _mean(table)
  return results


def _mean(table: np.ndarray) -> float:
  known = table[~np.isnan(table)]
  return float(known.mean(dtype=np.float64)) if len(known) else 0.0
