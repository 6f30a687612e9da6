"""Spends a budget of episodes in rounds, on the matches most worth playing."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from open_spiel_alphapsro.estimates import estimate
from open_spiel_alphapsro.estimates import posterior
from open_spiel_alphapsro.estimates import tally as tally_lib
from open_spiel_alphapsro.estimates import worth as worth_lib
from open_spiel_alphapsro.games.episodes import batches
from open_spiel_alphapsro.games.episodes import journal
from open_spiel_alphapsro.games.episodes import referee as referee_lib
from open_spiel_alphapsro.support import progress

# The purpose of the episodes that measure a profile's payoffs.
MEASURING = (0,)

_OPENING_SHARE = 0.1
# A round adds this share of the episodes so far.
_GROWTH = 0.25
_DRAWS = 50
# After n episodes, the next has a chance of about 1 / (n + 1) to be unlike any
# so far. That counts as doubt, so that a leader keeps playing. Where all are
# wins, draws and losses, a surprise is small, and counts this much.
_SMALL_SURPRISE = 0.25

# Returns a table of how much hangs on each profile.
Appraiser = Callable[[tally_lib.Tally, np.random.Generator], np.ndarray]


def _stakes(tally: tally_lib.Tally, pi: np.ndarray) -> np.ndarray:
  """Returns what each match would be worth if all results were in doubt."""
  ones = np.ones(tally.shape)
  if tally.is_pairs:
    return worth_lib.of_pairs(ones, pi)
  return worth_lib.of_profiles([ones] * ones.ndim, [ones] * ones.ndim, pi)


def for_alpharank(
  rank: estimate.Ranker, tally: tally_lib.Tally, rng: np.random.Generator
) -> np.ndarray:
  """Appraises a match by its mass, and the doubt about who does better."""
  known = tally.posterior
  masses = estimate.ranked_draws(known, rank, _DRAWS, rng, progress.Bar())
  pi, played = masses.mean(axis=0), tally.counts
  if tally.shared:
    played = played[tuple(np.sort(np.indices(tally.shape), axis=0))]
  is_plain = np.isin(tally.log.payoffs, (-1, 0, 0.5, 1)).all()
  surprise = _SMALL_SURPRISE if is_plain else 1.0
  return known.worth(pi) + surprise * _stakes(tally, pi) / (1 + played)


def for_equilibrium(
  solve: estimate.Ranker, tally: tally_lib.Tally, rng: np.random.Generator
) -> np.ndarray:
  """Appraises a match by its mass alone, where the payoffs' sizes matter."""
  pi = solve(tally.mean)
  return _stakes(tally, pi) + (np.diag(pi) if tally.is_pairs else 0)


def _shares(
  weights: np.ndarray, total: int, rng: np.random.Generator
) -> np.ndarray:
  """Returns whole numbers with this sum, each within 1 of its fair share."""
  order = rng.permutation(len(weights))
  marks = np.cumsum(weights[order])
  marks = np.floor(marks / marks[-1] * total + rng.random()).clip(0, total)
  shares = np.empty(len(weights), np.int64)
  shares[order] = np.diff(marks, prepend=0)
  return shares


def _worth_of(
  profiles: np.ndarray, table: np.ndarray, shared: bool
) -> np.ndarray:
  if shared:  # All seatings of the same members are one match.
    cells = np.sort(np.indices(table.shape).reshape(table.ndim, -1), axis=0)
    seatings, table = table.ravel(), np.zeros_like(table)
    np.add.at(table, tuple(cells), seatings)
  worth = table[tuple(profiles.T)]
  return worth if worth.sum() > 0 else np.ones(len(worth))


def rounds(
  tally: tally_lib.Tally,
  profiles: np.ndarray,
  budget: int,
  referee: referee_lib.Referee,
  seats: Sequence[Sequence[object]],
  appraise: Appraiser,
  rng: np.random.Generator,
) -> Iterator[tally_lib.Tally]:
  """Yields the tally after each round, until `budget` more episodes are played.

  Args:
    tally: The results so far.
    profiles: [P, K] the profiles to choose from.
    budget: The number of episodes.
    referee: Plays them.
    seats: The members in each seat.
    appraise: Says what is worth playing.
    rng: For the choices.
  """
  left = budget
  while left:
    played = tally.counts[tuple(profiles.T)]
    if len(profiles) == 1:
      weights, size = np.ones(1), left
    elif left == budget and not played.all():
      weights = (played == 0).astype(np.float64)
      each = min(int(weights.sum()), budget // 2)
      size = max(1, each, int(_OPENING_SHARE * budget))
    else:
      with posterior.blas_for(tally.strategy_counts):
        weights = _worth_of(profiles, appraise(tally, rng), tally.shared)
      weights = weights / np.sqrt(1 + played)
      size = max(10, int(_GROWTH * (budget - left)), budget // 20)
      size = left if left < 1.5 * size else size
    sizes = _shares(weights, size, rng)
    chosen = np.flatnonzero(sizes)
    spans = [
      batches.Span(journal.Series(MEASURING, tuple(profile)), first, count)
      for profile, first, count in zip(
        *(column[chosen].tolist() for column in (profiles, played, sizes))
      )
    ]
    tally = tally.plus(profiles[chosen], referee.play(seats, spans))
    left -= size
    yield tally
