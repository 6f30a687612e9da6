"""Bradley-Terry: one strength per entrant, by maximum likelihood."""

import numpy as np
import scipy

from open_spiel_alphapsro.estimates import estimate as estimate_lib
from open_spiel_alphapsro.estimates import order
from open_spiel_alphapsro.estimates import posterior
from open_spiel_alphapsro.estimates import ratings
from open_spiel_alphapsro.estimates import standings
from open_spiel_alphapsro.estimates import strengths
from open_spiel_alphapsro.games import results as results_lib

# The most imaginary wins, and losses, that the prior gives an entrant.
_MAX_PRIOR_WINS = 50
# A rate without a count is taken as all but exact: as if of so many matches.
_MATCHES_OF_A_RATE = 10**6


def _wins(
  results: results_lib.Results,
) -> "tuple[scipy.sparse.csr_array, list[str]]":
  """Returns each entrant's points against each other, and what that assumed."""
  log, notes = posterior.as_log(results), []
  apart = log.profiles[0] != log.profiles[1]
  profiles, weights = log.profiles[:, apart], log.weights[apart]
  points = log.payoffs[:, apart]
  shares = points.min(initial=0) >= 0 and np.allclose(
    points.sum(axis=0), 1, atol=0.011
  )
  if results.log is None:
    if not shares:
      raise ValueError(
        "Bradley-Terry needs matches, or win rates whose two sides add up to 1."
      )
    each = 1 if np.isin(points, (0, 0.5, 1)).all() else _MATCHES_OF_A_RATE
    weights = np.full(len(weights), each)
    notes.append(
      "The file counts no matches, so every pair weighs the same: as "
      + ("one match." if each == 1 else "a million matches.")
    )
  elif not shares:
    if np.isnan(points).any():
      raise ValueError(
        "Bradley-Terry needs both players' payoffs, to tell who won. Give "
        "--payoff_sum."
      )
    points = (1 + np.sign(points - points[::-1])) / 2
    notes.append("Bradley-Terry counts the higher payoff of a match as a win.")
  cells = profiles.ravel(), profiles[::-1].ravel()
  size = len(results.labels[0])
  wins = scipy.sparse.csr_array(
    ((points * weights).ravel(), cells), (size, size)
  )
  wins.eliminate_zeros()
  return wins, notes


def _likeliest(wins: "scipy.sparse.csr_array") -> np.ndarray:
  """Returns the likeliest log-strengths, with mean zero."""
  size, listed = wins.shape[0], wins.tocoo()
  each, zeros = scipy.sparse.eye_array(size, format="csr"), np.zeros(size)
  design = each[listed.row] - each[listed.col]
  model = strengths.Regression(
    design, listed.data, listed.data, np.zeros(size, int)
  )
  return model.mode(zeros, zeros, 1e-6)


def _prior_wins(wins: "scipy.sparse.csr_array", groups: np.ndarray) -> float:
  """Returns everyone's imaginary wins, and losses, against an average entrant.

  There are so many that it takes two wins over the best regular to draw level
  with it, however close the field is. The regulars are the strongly connected
  group that played most.
  """
  listed = wins.tocoo()
  winners, losers = groups[np.array(listed.coords)]
  played = np.bincount(winners, listed.data * (winners == losers), 1)
  if not played.any():
    return 1.0
  regulars = np.flatnonzero(groups == played.argmax())
  lead = _likeliest(wins[regulars][:, regulars]).max()
  return 1 / max(np.tanh(lead / 2), 1 / _MAX_PRIOR_WINS)


def _of_table(results: results_lib.Results) -> tuple[np.ndarray, list[str]]:
  """Returns the log-strengths, and what they assume."""
  wins, notes = _wins(results)
  count, groups = scipy.sparse.csgraph.connected_components(
    wins, connection="strong"
  )
  if count > 1:
    prior = _prior_wins(wins, groups)
    column = np.full((len(groups), 1), prior)
    wins = scipy.sparse.block_array([[wins, column], [column.T, None]])
    notes.append(
      "Some entrants never lost to the rest, or never beat them, so no "
      f"strengths are the likeliest. As a prior, each gets {prior:.2g} "
      "imaginary wins, and as many losses, against an average entrant."
    )
  return _likeliest(wins)[: len(groups)], notes


def rank(
  results: results_lib.Results, question: standings.Question
) -> standings.Standings:
  """Ranks by strength. A draw is half a win, and unmet pairs play no part."""
  standings.require_one_population(results, "Bradley-Terry")
  entries, size = results.entries, len(estimate_lib.listed(results)[0])
  if (
    entries
    and ratings.can_rate(entries)
    and (entries.has_teams or estimate_lib.needs_outsiders(results))
  ):
    logs = ratings.fit(entries).effects[:size]
    notes = [
      "The strengths are those of the ratings, with their weak prior. They "
      "allow for teammates, and for entrants outside the table."
    ]
  else:
    logs, notes = _of_table(results)
  logs = logs - logs.mean()
  pi = scipy.special.softmax(logs)
  return standings.Standings(
    "Bradley-Terry",
    "the score is a log-strength, and the mass a share of all strength",
    pi,
    order.by_score(logs, pi),
    results.payoff_tables,
    estimate_lib.group_notes(results) + notes,
    scores=logs,
  )
