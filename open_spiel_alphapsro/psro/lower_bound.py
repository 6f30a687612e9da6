"""A lower bound on NashConv, for games whose best responses are out of reach.

NashConv sums what each player's best response gains. The oracle's newest
answers gain no more than that, and fresh episodes estimate how much.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games import meta_game as meta_game_lib
from open_spiel_alphapsro.games.episodes import batches
from open_spiel_alphapsro.games.episodes import journal
from open_spiel_alphapsro.games.episodes import referee as referee_lib
from open_spiel_alphapsro.psro import mean_intervals
from open_spiel_alphapsro.support import checks

KEY = "nash_conv_lower_bound"

_PURPOSE = 1
_ROUNDING = 1e-9


def samples(
  meta: meta_game_lib.MetaGame, given: int | None, budget: int | None
) -> int:
  """Checks the argument `bound_samples`, and returns it or its default."""
  if meta.arena.exact is not None:
    checks.unused({"bound_samples": given}, "this game's NashConv is exact")
    return 0
  # A sample is an episode of the meta-strategy, and one for each answer.
  cost = 1 + meta.arena.num_populations
  if given is None:
    count = budget // (10 * cost) if budget else meta.arena.sims_per_entry
    return max(2, count) if not budget or budget > 2 * cost else 0
  count = checks.integer("bound_samples", given, 0)
  if count == 1:
    raise ValueError("bound_samples must be 0, or at least 2 for an interval.")
  if budget and count * cost >= budget:
    raise ValueError(
      f"{count} bound_samples take {count * cost} episodes, and leave nothing "
      f"of a budget of {budget}."
    )
  return count


def of_payoffs(
  meta: meta_game_lib.MetaGame, marginals: Sequence[np.ndarray]
) -> dict[str, float]:
  """Returns the bound from the exact payoffs of two players' members."""
  gain = 0.0
  for k, table in enumerate([meta.payoffs[0], meta.payoffs[1].T]):
    own, other = marginals[k], marginals[1 - k]
    earned = table[:, : len(other)] @ other
    if len(earned) > len(own):
      gain += float(earned[len(own) :].mean() - own @ earned[: len(own)])
  return dict.fromkeys([KEY, f"{KEY}_low", f"{KEY}_high"], gain)


def measure(
  meta: meta_game_lib.MetaGame,
  marginals: Sequence[np.ndarray],
  samples: int,
  referee: referee_lib.Referee,
  iteration: int,
  rng: np.random.Generator,
) -> tuple[dict[str, float], int]:
  """Returns the bound with its 95% interval, and the episodes that it took.

  Args:
    meta: A meta-game with the oracle's answers as its last members.
    marginals: The meta-strategy that they answered, without them.
    samples: How many profiles to draw from it.
    referee: Plays the episodes.
    iteration: Keeps them apart from those of other iterations.
    rng: Draws the profiles, and the interval's bootstrap.
  """
  arena = meta.arena
  seats, marginals = arena.seats(meta.populations), arena.seats(marginals)
  drawn = np.column_stack(
    [rng.choice(len(mix), samples, p=mix / mix.sum()) for mix in marginals]
  )
  lineups = {-1: drawn}
  for k in range(arena.num_populations):
    if len(seats[k]) > len(marginals[k]):
      lineups[k] = drawn.copy()
      lineups[k][:, k] = rng.integers(len(marginals[k]), len(seats[k]), samples)
  spans = [
    batches.Span(
      journal.Series((_PURPOSE, iteration, k + 1, n), tuple(profile)),
      # In a shared population, the number decides who sits where.
      n % len(seats) + -sum(profile) % len(seats),
      1,
    )
    for k, profiles in lineups.items()
    for n, profile in enumerate(profiles.tolist())
  ]
  played = np.reshape(referee.play(seats, spans), (len(lineups), samples, -1))
  players = list(lineups)[1:]
  gains = np.zeros(samples)
  if players:
    answers = played[np.arange(1, len(lineups)), :, players]
    if arena.symmetric:  # The one answer would gain as much in every seat.
      players, gains = list(range(len(seats))), len(seats) * answers[0]
    else:
      gains = answers.sum(axis=0)
    gains = gains - played[0][:, players].sum(axis=1)
  known = meta.payoffs.reshape(arena.num_players, -1).T
  low, high = interval(arena, gains, played, players, known, rng)
  bound = {KEY: float(gains.mean()), f"{KEY}_low": low, f"{KEY}_high": high}
  return bound, len(spans)


def interval(
  arena: arenas.Arena[Any],
  gains: np.ndarray,
  played: np.ndarray,
  players: list[int],
  known: np.ndarray,
  rng: np.random.Generator,
) -> tuple[float, float]:
  """Returns a 95% interval for the mean gain.

  Args:
    arena: May know the game's range.
    gains: [N] the answers' payoffs less the meta-strategy's, summed.
    played: [L, N, K] the payoffs of the episodes behind them.
    players: Those whose gains are summed.
    known: [M, K] other payoffs that were seen.
    rng: For the bootstrap.
  """
  each, together = arena.payoff_range(1), arena.payoff_range(len(players))
  if each and together:
    least = len(players) * each[0] - together[1]
    most = len(players) * each[1] - together[0]
    slack = _ROUNDING * (most - least)
    if least - slack <= gains.min() and gains.max() <= most + slack:
      return mean_intervals.bounded(gains, least, most, rng)
  # The game states no range, or breaks it. What was seen has to stand in.
  seen = np.vstack([played.reshape(-1, arena.num_players), known])[:, players]
  sums, lows, highs = seen.sum(axis=1), seen.min(axis=0), seen.max(axis=0)
  if arena.symmetric and players:
    lows[:], highs[:] = lows.min(), highs.max()
  least, most = lows.sum() - sums.max(), highs.sum() - sums.min()
  # An outcome that was never seen may still have a chance of 3 in N.
  unseen = 3 / len(gains) * np.ptp(played)
  ends = (
    *mean_intervals.bounded(gains, least, most, rng),
    *mean_intervals.student(gains),
    gains.mean() - unseen,
    gains.mean() + unseen,
  )
  if players and min(ends) == max(ends):
    checks.warn(
      "The payoffs have never varied, so the lower bound's interval has no "
      "width. If the game has rare outcomes, raise bound_samples, or the "
      "episodes of ap.exploit."
    )
  return float(min(ends)), float(max(ends))
