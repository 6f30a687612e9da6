"""Finds matches that stand on two lines, one for each side."""

from collections.abc import Sequence
import dataclasses

import numpy as np

from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers.roles import titles

_MATCH = titles.vocabulary("interaction match game episode fixture battle")
_NUMBER = titles.vocabulary("id index number num no")


def id_column(columns: Sequence[titles.Column]) -> list[titles.Column]:
  """Returns the column that tells the matches apart, if there is one."""
  return [
    column
    for column in columns
    if column.words & _MATCH and column.words <= _MATCH | _NUMBER
  ][:1]


def _by_id(codes: np.ndarray) -> np.ndarray | None:
  """Returns the [2, M] lines of each id, if every id has two."""
  if (np.bincount(codes) != 2).any():
    return None
  return np.argsort(codes, kind="stable").reshape(-1, 2).T


def _by_turn(profiles: np.ndarray) -> np.ndarray | None:
  """Pairs the k-th line of A against B with the k-th of B against A."""
  a, b = profiles
  ahead, behind = np.flatnonzero(a < b), np.flatnonzero(a > b)
  if len(ahead) != len(behind) or not len(ahead):
    return None
  pairs = [
    ahead[np.lexsort((b[ahead], a[ahead]))],
    behind[np.lexsort((a[behind], b[behind]))],
  ]
  return np.sort(pairs, axis=0)


def merge(
  log: results_lib.Matches, ids: np.ndarray | None, likely: bool
) -> results_lib.Matches | None:
  """Returns each match once, if all stand on two lines that agree.

  Args:
    log: One row per line, of one population.
    ids: Each line's match, if the file says so.
    likely: Whether lines may be paired without ids.
  """
  lines = None if ids is None else _by_id(ids)
  if lines is None and likely and (ids is None or ids.max() + 1 < len(ids)):
    lines = _by_turn(log.profiles)
  if lines is None:
    return None
  first, second = lines
  told = log.payoffs[:, first]
  retold = log.payoffs[::-1, second]
  if not (
    np.array_equal(log.profiles[:, first], log.profiles[::-1, second])
    and np.array_equal(log.weights[first], log.weights[second])
    and (np.isnan(told + retold) | np.isclose(told, retold, atol=0)).all()
  ):
    return None
  payoffs = log.payoffs.copy()
  payoffs[:, first] = np.where(np.isnan(told), retold, told)
  kept = np.ones(len(log.weights), bool)
  kept[second] = False
  return dataclasses.replace(log, payoffs=payoffs).rows(kept)
