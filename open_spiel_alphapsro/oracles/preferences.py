"""PBR scores: how much of a distribution over profiles a strategy beats."""

import functools
from typing import NamedTuple

import numpy as np

from open_spiel_alphapsro import compiled
from open_spiel_alphapsro.games import arenas
from open_spiel_alphapsro.games import meta_game as meta_game_lib
from open_spiel_alphapsro.games import tables as tables_lib
from open_spiel_alphapsro.ranking import alpharank
from open_spiel_alphapsro.ranking import many_populations
from open_spiel_alphapsro.ranking import models
from open_spiel_alphapsro.solvers import base as solvers


class Contest(NamedTuple):
  """Profiles for one player to beat.

  Attributes:
    rows: The others' part of each profile, numbered in C order.
    bars: The payoff to exceed in each profile. None for a single population,
      where it is the opponent's payoff in the same match.
    weights: Each profile's mass.
  """

  rows: np.ndarray
  bars: np.ndarray | None
  weights: np.ndarray


class Preferences:
  """The meta-sinks of a solved meta-game, and scores against them."""

  def __init__(
    self, meta: meta_game_lib.MetaGame, strategy: solvers.Distribution
  ) -> None:
    self.meta = meta
    self.arena = arenas.require_exact(meta.arena, "A PBR score")
    self._strategy = strategy
    self._tables = meta.tables
    self.single = len(self._tables) == 1
    self._deviations: dict[int, np.ndarray] = {}

  @functools.cached_property
  def _graph(self) -> many_populations.ResponseGraph:
    tolerance = self.arena.tie_tolerance
    return alpharank.Ranker(self._tables, models.Model(), tolerance).graph

  @functools.cached_property
  def sinks(self) -> list[np.ndarray]:
    """The profile ids of each meta-sink."""
    if isinstance(self._strategy, alpharank.Ranking):
      return self._strategy.sinks
    return self._graph.sinks

  @functools.cached_property
  def _own_masses(self) -> np.ndarray:
    return self._graph.within_sinks(models.Model())

  def overall(self, player: int) -> Contest:
    """Returns the contest against the whole meta-strategy."""
    support = np.flatnonzero(self._strategy.pi)
    return self._contest(player, support, self._strategy.pi[support])

  def by_sink(self, player: int) -> list[Contest]:
    """Returns the contests that PBR answers, one for each meta-sink.

    A sink without mass counts with its own stationary distribution. A single
    population has one contest, against the whole meta-strategy.
    """
    if self.single:
      return [self.overall(player)]
    contests = []
    for sink in self.sinks:
      mass = self._strategy.pi[sink]
      if not mass.any():
        mass = self._own_masses[sink] if len(sink) > 1 else np.ones(1)
      contests.append(self._contest(player, sink, mass / mass.sum()))
    return contests

  def _contest(self, player: int, ids: np.ndarray, mass: np.ndarray) -> Contest:
    if self.single:
      return Contest(ids, None, mass)
    table = self._tables[player]
    inner = int(np.prod(table.shape[player + 1 :]))
    rows = ids // (inner * table.shape[player]) * inner + ids % inner
    return Contest(rows, table.ravel()[ids], mass)

  def rule(self, player: int) -> models.TieRule:
    """Returns the rule that says which gains are mere rounding."""
    magnitude = tables_lib.magnitude(self._tables[player])
    return models.TieRule.for_table(magnitude, self.arena.tie_tolerance)

  def deviations(self, player: int) -> np.ndarray:
    """Returns [R, n] a player's payoffs from every pure strategy."""
    if player not in self._deviations:
      self._deviations[player] = self.arena.deviations(self.meta.pools, player)
    return self._deviations[player]

  def pure_scores(self, player: int, contest: Contest) -> np.ndarray:
    """Returns the score of every pure strategy of a one-move game."""
    against = (
      self.arena.deviations(self.meta.pools, 0, payee=1)
      if self.single
      else None
    )
    return self.scores(player, contest, self.deviations(player), against)

  def member_scores(self, player: int, contest: Contest) -> np.ndarray:
    """Returns the score of every member of a player's population."""
    table = self._tables[player]
    own = np.ascontiguousarray(arenas.opponents_first(table, player))
    return self.scores(player, contest, own, table if self.single else None)

  def scores(
    self,
    player: int,
    contest: Contest,
    payoffs: np.ndarray,
    against: np.ndarray | None,
  ) -> np.ndarray:
    """Returns the scores of some candidates.

    Args:
      player: Whose candidates they are.
      contest: The profiles to beat.
      payoffs: [R, c] their payoffs against each profile of the others.
      against: [R, c] for a single population, the opponent's payoffs.
    """
    rule = self.rule(player)
    if contest.bars is None:
      assert against is not None
      own, other = payoffs[contest.rows], against[contest.rows]
      return contest.weights @ (own - other > rule.margin(own, other))
    scores = np.zeros(payoffs.shape[1])
    _add_scores(
      payoffs, contest.rows, contest.bars, contest.weights, rule, scores
    )
    return scores


@compiled.kernel
def _add_scores(
  payoffs: np.ndarray,
  rows: np.ndarray,
  bars: np.ndarray,
  weights: np.ndarray,
  rule: models.TieRule,
  scores: np.ndarray,
) -> None:
  for i in range(len(rows)):
    row, bar, weight = payoffs[rows[i]], bars[i], weights[i]
    for j in range(len(scores)):
      wins = (row[j] > bar) & (not models.tied(rule, row[j], bar))
      scores[j] += weight if wins else 0.0
