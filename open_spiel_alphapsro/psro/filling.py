"""The ways in which a run gets the payoffs of its meta-game's new profiles."""

import abc
import collections
from collections.abc import Collection, Sequence
from concurrent import futures
import copy
import dataclasses
import functools
import itertools
import math
from typing import Any

import numpy as np

from open_spiel_alphapsro import types
from open_spiel_alphapsro.estimates import posterior
from open_spiel_alphapsro.estimates import spending
from open_spiel_alphapsro.estimates import tally as tally_lib
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games import meta_game as meta_game_lib
from open_spiel_alphapsro.games.episodes import batches
from open_spiel_alphapsro.games.episodes import episodes
from open_spiel_alphapsro.games.episodes import journal as journal_lib
from open_spiel_alphapsro.games.episodes import referee as referee_lib
from open_spiel_alphapsro.games.episodes import timeouts
from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.games.trees import symmetry
from open_spiel_alphapsro.solvers import base as solvers
from open_spiel_alphapsro.support import checks

# The purpose of series that hold one mean, and the generator after it.
_ENTRY = (2,)


class Filler(abc.ABC):
  """Completes a meta-game.

  Attributes:
    results: What it must remember besides the meta-game, for a checkpoint.
  """

  results: np.ndarray | None = None

  @abc.abstractmethod
  def complete(
    self, meta: meta_game_lib.MetaGame, rng: np.random.Generator, spent: int
  ) -> None:
    """Sets all payoffs, or none. `spent` episodes went on other things."""

  def forget(self, seats: Sequence[int], members: Collection[int]) -> None:
    """Drops the results of members that have left some seats."""
    if self.results is not None:
      gone, columns = sorted(members), list(seats)
      rows = self.results[~np.isin(self.results[:, columns], gone).any(axis=1)]
      rows[:, columns] -= np.searchsorted(gone, rows[:, columns])
      self.results = rows


class AtOnce(Filler):
  """For tables and trees, whose arenas compute whole blocks quickly."""

  def complete(
    self, meta: meta_game_lib.MetaGame, rng: np.random.Generator, spent: int
  ) -> None:
    meta.complete(rng)


@dataclasses.dataclass
class EntryByEntry(Filler):
  """For an OpenSpiel game, which plays an entry's episodes together.

  Attributes:
    referee: Has the entries played.
    journal: Keeps each one's mean, and the shared generator's state after it.
    at_once: Whether the entries are to be played side by side, as on a pool.
  """

  referee: referee_lib.Referee
  journal: journal_lib.Journal
  at_once: bool

  def complete(
    self, meta: meta_game_lib.MetaGame, rng: np.random.Generator, spent: int
  ) -> None:
    game, count = meta.arena.game, meta.arena.sims_per_entry
    mean = functools.partial(episodes.mean_returns, game, episodes=count)
    self.at_once |= self.referee.pool is not None
    profiles = np.argwhere(np.ones(meta.shape, bool))
    profiles = profiles[(profiles >= meta.payoffs.shape[1:]).any(axis=1)]
    first_new = np.argmax(profiles >= meta.payoffs.shape[1:], axis=1)
    profiles = profiles[np.argsort(first_new, kind="stable")]  # Block by block.
    spans = []
    for number, profile in enumerate(profiles.tolist()):
      series, own, after = journal_lib.Series(_ENTRY, (number,)), rng, rng
      if series in self.journal.generators:
        rng.bit_generator.state = self.journal.generators[series]
      elif self.at_once:
        lineup = [members[i] for members, i in zip(meta.handles, profile)]
        own = episodes.split_off(game, lineup, count, rng)
        after = copy.deepcopy(rng)
      entry = batches.Entry(tuple(profile), mean, own, after)
      spans.append(batches.Span(series, 0, 1, entry))
      if not self.at_once:
        self.referee.play(meta.handles, spans[-1:])
    means = iter(self.referee.play(meta.handles, spans))

    def block(handles: arenas.Handles[Any]) -> np.ndarray:
      shape = list(map(len, handles))
      entries = np.vstack(list(itertools.islice(means, math.prod(shape))))
      return entries.T.reshape(-1, *shape)

    meta.complete(rng, block)


@dataclasses.dataclass
class Evenly(Filler):
  """Plays each new profile equally often, and takes the means."""

  referee: referee_lib.Referee

  def complete(
    self, meta: meta_game_lib.MetaGame, rng: np.random.Generator, spent: int
  ) -> None:
    arena, known = meta.arena, meta.payoffs.shape[1:]
    profiles = tally_lib.profiles_to_play(meta.shape, arena.symmetric)
    profiles = profiles[(profiles >= known).any(axis=1)]
    series = (
      journal_lib.Series(spending.MEASURING, tuple(profile))
      for profile in profiles.tolist()
    )
    spans = [batches.Span(each, 0, arena.sims_per_entry) for each in series]
    played = self.referee.play(arena.seats(meta.populations), spans)
    old = (slice(None), *map(slice, known))
    payoffs = np.zeros((len(known), *meta.shape))
    payoffs[(slice(None), *profiles.T)] = np.transpose(
      [rows.mean(axis=0) for rows in played]
    )
    if arena.symmetric:
      payoffs = symmetry.from_sorted_profiles(payoffs)
    payoffs[old] = meta.payoffs
    meta.payoffs = payoffs


@dataclasses.dataclass
class OnBudget(Filler):
  """Chooses which profiles to play, old or new. Payoffs are posterior means.

  Attributes:
    referee: Plays the episodes.
    budget: The episodes of one iteration.
    solver: The run's meta-solver, whose masses say what matters.
    ordinal: Whether that turns on the signs of gains, not on their sizes.
  """

  referee: referee_lib.Referee
  budget: int
  solver: types.MetaSolver
  ordinal: bool

  def _masses(self, tables: tables_lib.Tables) -> np.ndarray:
    return solvers.masses(solvers.solve(self.solver, list(tables)), tables)

  def complete(
    self, meta: meta_game_lib.MetaGame, rng: np.random.Generator, spent: int
  ) -> None:
    arena = meta.arena
    tally = tally_lib.Tally.empty(meta.shape, arena.symmetric)
    posterior.check_size(tally.strategy_counts)
    before = tally.rows if self.results is None else self.results
    tally = tally.with_rows(before)
    profiles = tally_lib.profiles_to_play(meta.shape, arena.symmetric)
    budget = self.budget - spent
    if len(profiles) == 1:  # There is nothing to compare yet.
      budget = min(budget, arenas.DEFAULT_SIMS)
    appraise = functools.partial(
      spending.for_alpharank if self.ordinal else spending.for_equilibrium,
      self._masses,
    )
    seats = arena.seats(meta.populations)
    rounds = spending.rounds(
      tally, profiles, budget, self.referee, seats, appraise, rng
    )
    (tally,) = collections.deque(rounds, maxlen=1)  # Each holds a posterior.
    meta.payoffs = np.array(tables_lib.per_player(tally.mean))
    # New results go behind the old, so that a checkpoint can append them.
    undone = np.column_stack([before[:, :-1], -before[:, -1]])
    self.results = np.vstack([before, tally.with_rows(undone).rows])


def of_run(
  arena: arenas.Arena[Any],
  journal: journal_lib.Journal,
  seed: int,
  budget: tuple[int, types.MetaSolver, bool] | None,
  pool: futures.Executor | None,
  episode_timeout: float | None,
  shares_pool: bool = False,
) -> tuple[referee_lib.Referee | None, Filler]:
  """Returns who plays a run's episodes, if it has any, and its filler.

  Args:
    arena: The game.
    journal: Keeps the episodes.
    seed: Seeds them.
    budget: The last three attributes of `OnBudget`, if the run has a budget.
    pool: Plays the episodes.
    episode_timeout: The seconds that one of them may take.
    shares_pool: Whether the oracle would use a pool too. The run's numbers
      are then the same without one.
  """
  if arena.exact is not None and not budget:
    timeouts.checked(episode_timeout)
    checks.unused(
      {
        "pool": pool is not None and not shares_pool,
        "episode_timeout": episode_timeout,
      },
      "this game's payoffs come from its tables or its tree",
    )
    return None, AtOnce()
  referee = referee_lib.Referee(
    arena.simulator, seed, journal, pool, episode_timeout
  )
  if budget:
    return referee, OnBudget(referee, *budget)
  if arena.is_black_box:
    return referee, Evenly(referee)
  referee.is_shareable = episodes.is_stateless
  return referee, EntryByEntry(
    referee, journal, pool is not None or shares_pool
  )
