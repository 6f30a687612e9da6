"""Ranks given populations of a simulator within a budget of episodes."""

from collections.abc import Collection, Mapping, Sequence
from concurrent import futures
import contextlib
import functools
import numbers
import os
from typing import Any

import numpy as np
import pyspiel

from open_spiel_alphapsro import errors
from open_spiel_alphapsro import types
from open_spiel_alphapsro.estimates import estimate as estimate_lib
from open_spiel_alphapsro.estimates import posterior
from open_spiel_alphapsro.estimates import spending
from open_spiel_alphapsro.estimates import tally as tally_lib
from open_spiel_alphapsro.games import meta_game
from open_spiel_alphapsro.games import results
from open_spiel_alphapsro.games import sketches
from open_spiel_alphapsro.games.episodes import journal as journal_lib
from open_spiel_alphapsro.games.episodes import referee as referee_lib
from open_spiel_alphapsro.games.episodes import simulated_arena
from open_spiel_alphapsro.games.episodes import simulator
from open_spiel_alphapsro.games.episodes import simulator_arena
from open_spiel_alphapsro.games.open_spiel import loading
from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.ranking import alpharank
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import progress as progress_lib
from open_spiel_alphapsro.training import folder as folder_lib
from open_spiel_alphapsro.training import legacy

_Population = Collection[Any] | Mapping[str, Any]


def _simulator(game: object, shared: bool) -> simulator.Simulator:
  if isinstance(game, pyspiel.Game):
    played = simulated_arena.SimulatedArena(game, 1).simulator
    return simulator.Simulator(played.play, played.num_players, shared)
  if not isinstance(game, simulator.Simulator):
    raise ValueError(
      f"A tournament plays a Simulator or a pyspiel.Game, not {game!r:.60}."
    )
  return game


def _names(population: _Population) -> list[str]:
  """Returns the keys, or the members' own names if they differ, or indices."""
  names = [
    member
    if isinstance(member, str | numbers.Real) or isinstance(population, Mapping)
    else getattr(member, "__name__", None)
    for member in population
  ]
  if None in names or len(set(map(str, names))) < len(names):
    return list(map(str, range(len(names))))
  return list(map(str, names))


def _open(
  folder: folder_lib.Folder, game: object, call: folder_lib.Call
) -> None:
  """Starts an owned folder, or checks that its episodes are this call's."""
  is_named = isinstance(game, pyspiel.Game)
  sketch = sketches.of_episodes(game) if is_named else []
  call = {"game": str(game) if is_named else "Simulator", **call}
  if stored := folder.resumed_call():
    # The budget and the model choose among the episodes, and change none.
    free = {"payoffs", "budget", "epsilon", "alpha", "m"}
    is_old = stored["game"] == legacy.UNRECORDED
    if loading.is_same(stored["game"], game) or (is_old and not is_named):
      free.add("game")
    folder.check_same({"num_players": call["num_players"]} | stored, call, free)
    if not sketches.match(stored.get("payoffs", sketch), sketch):
      raise ValueError(
        f"The payoffs of {game} have changed since the tournament in "
        f"{folder.path}. Restore the game, or choose another folder."
      )
  else:
    folder.remove(folder_lib.EPISODES)
  folder.write_call(call | {"payoffs": sketch})


def tournament(
  game: simulator.Simulator | types.OpenSpielGame,
  populations: Sequence[_Population],
  budget: int = 10_000,
  seed: int = 0,
  pool: futures.Executor | None = None,
  *,
  epsilon: float | None = None,
  alpha: float | None = None,
  m: int = 50,
  draws: int | None = None,
  output_dir: str | os.PathLike[str] | None = None,
  resume: bool = False,
  progress: bool | None = None,
  episode_timeout: float | None = None,
) -> estimate_lib.Estimate:
  """Ranks strategies by α-Rank, choosing the matches as the results come in.

  docs/tournaments.md has the method and what it saves.

  Args:
    game: A `Simulator`; or a `pyspiel.Game`, whose policies take the seats in
      turn if there is one population.
    populations: For each population, a list of strategies or a dict of them by
      name.
    budget: How many episodes to play.
    seed: Seeds all randomness. The result depends on nothing else.
    pool: An executor for the episodes. By default they run in this thread.
    epsilon: As for `rank`.
    alpha: As for `rank`.
    m: As for `rank`.
    draws: As for `estimate`.
    output_dir: A folder in which to keep each finished episode.
    resume: Whether to use the episodes that are there. `budget` may differ.
    progress: Whether to show progress on stderr. By default, only on a
      terminal and only when the work is slow.
    episode_timeout: The seconds after which an episode counts as failed.

  Returns:
    The masses with their intervals, the order, and the episodes per profile.

  Raises:
    EpisodeError: If an episode fails. No finished episode is lost.

  Example:
    >>> def race(speeds, rng):
    ...   lead = rng.normal(speeds[0] - speeds[1])
    ...   return [lead, -lead]
    >>> runners = {"Hare": 2.0, "Fox": 1.5, "Snail": 0.0}
    >>> game = ap.Simulator(race, symmetric=True)
    >>> found = ap.tournament(game, [runners], budget=500)
    >>> [found.labels[0][i] for i in found.order]
    ['Hare', 'Fox', 'Snail']
  """
  if not isinstance(populations, list | tuple | np.ndarray):
    raise ValueError(
      "populations is a list with one list or dict of strategies for each "
      f"population, not {populations!r:.60}."
    )
  given, game = game, _simulator(game, len(populations) == 1)
  meta = meta_game.MetaGame(simulator_arena.SimulatorArena(game, 1))
  meta.add(
    [list(p.values()) if isinstance(p, Mapping) else p for p in populations],
    keep_repeats=True,
  )
  meta.check()
  budget = checks.integer("budget", budget, 1)
  seed = checks.integer("seed", seed, 0)
  draws = None if draws is None else checks.integer("draws", draws, 1)
  models.Model.checked(epsilon, alpha, m, True)
  model: dict[str, Any] = {"epsilon": epsilon, "alpha": alpha, "m": m}
  empty = tally_lib.Tally.empty(meta.shape, game.symmetric)
  posterior.check_size(empty.strategy_counts)
  profiles = tally_lib.profiles_to_play(meta.shape, game.symmetric)
  if empty.is_pairs and len(profiles) > 1:  # α-Rank does not read self-play.
    profiles = profiles[profiles[:, 0] < profiles[:, 1]]
  labels = meta.arena.seats(list(map(_names, populations)))
  # Errors show the members themselves where their labels are mere indices.
  names = [
    None if seat == list(map(str, range(len(seat)))) else seat
    for seat in labels
  ]
  labels = labels[: len(empty.strategy_counts)]
  folder = folder_lib.Folder.of(output_dir, "tournament", resume)
  call = {
    "seed": seed,
    "populations": labels,
    "num_players": game.num_players,
    "budget": budget,
    **model,
  }
  journal = journal_lib.Journal(game.num_players)
  referee = referee_lib.Referee(game, seed, journal, pool, episode_timeout)
  referee.names = names

  def rank(tables: tables_lib.Tables) -> np.ndarray:
    return alpharank.rank(tables, progress=False, **model).pi

  def summary(tally: tally_lib.Tally) -> estimate_lib.Estimate:
    known = results.Results(tally.mean, labels, log=tally.log)
    return estimate_lib.estimate(
      known, seed, progress=progress, draws=draws, **model
    )

  def play(pool: futures.Executor | None = None) -> estimate_lib.Estimate:
    tally = empty
    referee.pool = referee_lib.as_executor(pool)
    with contextlib.ExitStack() as stack:
      stack.enter_context(folder_lib.working_in(folder))
      stack.callback(referee.close)
      if folder:
        _open(folder, given, call)
        stack.enter_context(folder.keeping(journal, 0))
      referee.bar = stack.enter_context(
        progress_lib.bar("Tournament", progress, budget)
      )
      try:
        for tally in spending.rounds(  # noqa: B007
          empty,
          profiles,
          budget,
          referee,
          meta.handles,
          functools.partial(
            spending.for_alpharank,
            estimate_lib.remembering(rank, alpha is None),
          ),
          np.random.default_rng([seed, 1]),
        ):
          pass
      except errors.EpisodeError as error:
        error.resume = play
        error.partial = summary(tally) if len(tally.rows) else None
        raise
    return summary(tally)

  return play(pool)
