"""Match logs of games whose true payoffs are known."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.games import entries as entries_lib
from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import payoffs

KINDS = "transitive", "mixed", "cyclic", "disc"


def log_odds(kind: str, size: int, rng: np.random.Generator) -> np.ndarray:
  """Returns the log-odds that one entrant beats another.

  "transitive" has standard normal strengths, "mixed" adds pair terms of
  deviation 0.57, and "cyclic" has pair terms of deviation 1 alone. "disc" puts
  the entrants on a plane, where each beats those clockwise of it. That kind of
  cycle is not the estimate's own model.
  """
  strengths, x, y = rng.normal(size=(3, size, 1))
  terms = np.triu(rng.normal(size=(size, size)), 1)
  halves = {
    "transitive": strengths,
    "mixed": strengths + 0.57 * terms,
    "cyclic": terms,
    "disc": x * y.T,
  }[kind]
  return halves - halves.T


def pairs(size: int, count: int, rng: np.random.Generator) -> np.ndarray:
  """Returns [2, count] different entrants, drawn evenly."""
  first = rng.integers(size, size=count)
  return np.array([first, (first + rng.integers(1, size, count)) % size])


def play(
  odds: np.ndarray, count: int, rng: np.random.Generator, margins: bool = False
) -> results_lib.Matches:
  """Returns wins and losses; or margins, which are the odds plus noise."""
  met = pairs(len(odds), count, rng)
  if margins:
    earned = odds[tuple(met)] + rng.normal(0, 2, count)
    return results_lib.Matches(met, np.array([earned, -earned]), np.ones(count))
  won = (rng.random(count) < special.expit(odds[tuple(met)])).astype(float)
  return results_lib.Matches(
    met, np.array([won, 1 - won]), np.ones(count), True
  )


def as_results(shape: tuple[int, ...], log: results_lib.Matches) -> ap.Results:
  """Returns a log of `len(shape)` populations, ready for `ap.estimate`."""
  blank = np.full(shape * (2 if len(shape) == 1 else 1), np.nan)
  labels = [list(map(str, range(n))) for n in shape]
  return ap.Results([blank] * len(shape), labels, log=log)


def duels(
  strengths: np.ndarray,
  met: np.ndarray,
  rng: np.random.Generator,
  home: float = 0.0,
  draws: float = 0.0,
) -> entries_lib.Entries:
  """Returns matches whose mean points follow Bradley-Terry's model.

  Args:
    strengths: [N] in log-odds.
    met: [2, M] the entrants of each match.
    rng: Draws the results.
    home: What the first seat adds to the log-odds.
    draws: The chance of a draw between equals.
  """
  mean = special.expit(np.subtract(*strengths[met]) + home)
  drawn, luck = 2 * draws * np.minimum(mean, 1 - mean), rng.random(len(mean))
  points = np.mean([luck < mean - drawn / 2, luck < mean + drawn / 2], axis=0)
  names, scores = _names(strengths), np.array([points, 1 - points])
  return entries_lib.Entries.of_seats(names, met, scores, 0 * luck + 1, True)


def neighbours(
  strengths: np.ndarray, count: int, blur: float, rng: np.random.Generator
) -> np.ndarray:
  """Returns [2, count] entrants whose strengths, plus noise, are adjacent."""
  rounds = -(-count // (len(strengths) // 2))
  seen = strengths + rng.normal(0, blur, (rounds, len(strengths)))
  met = seen.argsort(axis=1)[:, : len(strengths) // 2 * 2].reshape(-1, 2)
  return rng.permuted(met[:count], axis=1).T


def contests(
  strengths: np.ndarray,
  count: int,
  teams: Sequence[int],
  rng: np.random.Generator,
  gumbel: bool = True,
  places: int | None = None,
  parties: float = 0.0,
) -> entries_lib.Entries:
  """Returns matches whose sides score their members' strengths, plus noise.

  Args:
    strengths: [N] in log-odds.
    count: The number of matches.
    teams: The size of each side. Its members are drawn evenly.
    rng: Draws the sides and the noise.
    gumbel: Whether the noise is Gumbel's, which gives each pair of sides
      Bradley-Terry's odds. Otherwise it is normal, with the same variance.
    places: How many places are told. The other sides share the next.
    parties: The share of matches between fixed teams, which are of one size.
  """
  side = np.repeat(np.arange(len(teams)), teams)
  entrants = np.array(
    [rng.choice(len(strengths), len(side), False) for _ in range(count)]
  )
  for row in entrants[: int(parties * count)]:
    chosen = rng.choice(len(strengths) // teams[0], len(teams), False)
    row[:] = chosen[side] * teams[0] + np.arange(len(side)) % teams[0]
  totals = strengths[entrants] @ np.eye(len(teams))[side]
  if gumbel:
    totals += rng.gumbel(size=totals.shape)
  else:
    totals += rng.normal(0, np.pi / 6**0.5, totals.shape)
  ranks = (-totals).argsort(axis=1).argsort(axis=1).clip(0, places)
  return entries_lib.Entries(
    _names(strengths),
    np.repeat(np.arange(count), len(side)),
    entrants.ravel(),
    np.tile(side, count),
    -1.0 * ranks[:, side].ravel(),
    np.ones(count),
  )


def _names(strengths: np.ndarray) -> list[str]:
  return [f"bird{i}" for i in range(len(strengths))]


def results_of(entries: entries_lib.Entries) -> ap.Results:
  """Returns what reading a file of these entries would."""
  return payoffs.game(entries, base.Options(missing="estimate"))


def votes(entries: entries_lib.Entries) -> pd.DataFrame:
  """Returns duels with the columns of an arena's log."""
  first, second = np.array(entries.names, object)[
    entries.by_seat(entries.entrant)
  ]
  verdicts = np.array(["model_b", "tie", "model_a"], object)
  winner = verdicts[(2 * entries.score[::2]).astype(int)]
  return pd.DataFrame({"model_a": first, "model_b": second, "winner": winner})
