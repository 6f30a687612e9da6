"""The finished episodes of work in progress, so that none is played twice.

docs/formats.md describes the file.
"""

from collections.abc import Iterator
import contextlib
import json
import pathlib
from typing import Any, NamedTuple

import numpy as np

from open_spiel_alphapsro.games.tables import tables
from open_spiel_alphapsro.support import formats
from open_spiel_alphapsro.support import logs

FORMAT = 1


class Series(NamedTuple):
  """The episodes of one profile of members, played for one purpose."""

  purpose: tuple[int, ...]
  profile: tuple[int, ...]


class Journal:
  """Episodes by series and number, in memory and perhaps in a file.

  Attributes:
    generators: Where series share a generator, its state after each.
  """

  def __init__(self, num_players: int) -> None:
    self.generators: dict[Series, dict[str, Any]] = {}
    self._num_players = num_players
    self._payoffs: dict[Series, np.ndarray] = {}
    self._log: logs.Log | None = None

  def rows(self, series: Series, first: int, count: int) -> np.ndarray:
    """Returns a view of [count, K] payoffs, with NaN for unplayed episodes."""
    known = self._payoffs.get(series)
    if known is None or len(known) < first + count:
      size = first + count if known is None else 2 * (first + count)
      self._payoffs[series] = np.full((size, self._num_players), np.nan)
      if known is not None:
        self._payoffs[series][: len(known)] = known
    return self._payoffs[series][first : first + count]

  def keep(
    self,
    series: Series,
    first: int,
    payoffs: np.ndarray,
    generator: dict[str, Any] | None = None,
  ) -> None:
    """Records the [count, K] payoffs of consecutive episodes."""
    self.rows(series, first, len(payoffs))[:] = payoffs
    if generator is not None:
      self.generators[series] = generator
    if self._log is not None:
      record = [*series, first, payoffs.tolist(), generator]
      self._log.append(json.dumps(record))

  def clear(self) -> None:
    """Forgets the episodes in memory."""
    self._payoffs, self.generators = {}, {}

  @contextlib.contextmanager
  def stored_in(self, path: pathlib.Path, stage: int) -> Iterator[None]:
    """Reads what a file holds of this stage of the work, and appends to it."""
    log = logs.Log(path)

    def take(record: Any) -> bool:
      if log.size:
        self._take(*record)
        return True
      formats.check(path, record, FORMAT)
      return record.get("stage") == stage

    log.read(take, "Remove it to play those episodes again.")
    with contextlib.closing(log):
      if not log.size:
        log.append(json.dumps({"format": FORMAT, "stage": stage}))
      self._log = log
      try:
        yield
      finally:
        self._log = None

  def _take(
    self,
    purpose: list[int],
    profile: list[int],
    first: int,
    payoffs: list[list[float]],
    generator: dict[str, Any] | None,
  ) -> None:
    rows = np.array(payoffs, np.float64)
    if rows.shape[1:] != (self._num_players,) or first < 0:
      raise ValueError
    # Earlier releases stored payoffs that no table can hold. They are replayed.
    diverged = ~(np.abs(rows) <= tables.MAX_PAYOFF).all(axis=1)
    rows[diverged], generator = np.nan, None if diverged.any() else generator
    self.keep(Series(tuple(purpose), tuple(profile)), first, rows, generator)
