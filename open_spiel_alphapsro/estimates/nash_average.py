"""Nash averaging (Balduzzi et al. 2018, "Re-evaluating evaluation").

An entrant's score is its margin against the equilibrium of maximum entropy.
Unlike a plain average, that does not change when an entrant is entered twice.
"""

import numpy as np
import scipy

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.estimates import estimate as estimate_lib
from open_spiel_alphapsro.estimates import order
from open_spiel_alphapsro.estimates import standings
from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.ranking import alpharank
from open_spiel_alphapsro.solvers import linear_programs

# What an entrant may gain against the answer, in units of the widest margin.
_GAIN = 1e-7


def _support(margins: np.ndarray) -> np.ndarray:
  """Returns a mask of the entrants that some equilibrium plays.

  By Tucker's theorem there is an equilibrium in which each entrant has either
  mass or a losing margin. This finds one that keeps them furthest from zero.
  """
  size = len(margins)
  zeros, ones = np.zeros((size, 1)), np.ones((size, 1))
  for masses, _ in linear_programs.solutions(
    np.append(zeros, -1),
    np.block([[margins, zeros], [margins - np.eye(size), ones]]),
    size,
    tolerances=(1e-9, 1e-7),
  ):
    return masses > -margins @ masses
  raise errors.ConvergenceError("No equilibrium was found: HiGHS failed.")


def _most_entropy(margins: np.ndarray, support: np.ndarray) -> np.ndarray:
  """Returns the masses on the support, through the dual of the entropy.

  Within the support the margins must be zero. In an orthonormal basis those
  constraints are well conditioned. Outside it they must not be positive.
  """
  _, sizes, basis = np.linalg.svd(margins[np.ix_(support, support)])
  rank = int((sizes > 1e-9).sum())
  if rank == len(sizes) - 1:  # The equilibrium is unique.
    return np.abs(basis[-1]) / np.abs(basis[-1]).sum()
  rows = np.vstack([basis[:rank], margins[np.ix_(~support, support)]])
  if not len(rows):
    return np.full(len(sizes), 1 / len(sizes))

  def dual(prices: np.ndarray) -> tuple[float, np.ndarray]:
    logits = -prices @ rows
    return scipy.special.logsumexp(logits), -rows @ scipy.special.softmax(
      logits
    )

  solution = scipy.optimize.minimize(
    dual,
    np.zeros(len(rows)),
    method="L-BFGS-B",
    jac=True,
    bounds=[(None, None)] * rank + [(0, None)] * (len(rows) - rank),
    options={"ftol": 0, "gtol": 1e-11, "maxcor": 50},
  )
  return scipy.special.softmax(-solution.x @ rows)


def equilibrium(margins: np.ndarray) -> np.ndarray:
  """Returns the maximum-entropy equilibrium of an antisymmetric table."""
  margins = margins / (tables_lib.magnitude(margins) or 1.0)
  # An entrant outside the sink loses to all within it.
  (sink,) = alpharank.sink_components([margins])
  within, pi = margins[np.ix_(sink, sink)], np.zeros(len(margins))
  support = _support(within)
  if support.any():
    pi[sink[support]] = _most_entropy(within, support)
  if not (support.any() and (margins @ pi).max() <= _GAIN):
    raise errors.ConvergenceError(
      f"No equilibrium of maximum entropy was found within {_GAIN:g}."
    )
  return pi


def rank(
  results: results_lib.Results, question: standings.Question
) -> standings.Standings:
  """Ranks by Nash average. The equilibrium's mass orders those that score 0."""
  standings.require_one_population(results, "Nash averaging")
  tables, notes = results.payoff_tables, []
  if np.any(results.gaps):
    notes = estimate_lib.group_notes(results)
  if results.entries and results.entries.has_teams:
    tables = estimate_lib.posterior(results).mean
    notes.append("The payoffs are estimated, to allow for teammates.")
  (table,) = tables
  margins = np.subtract(table, table.T, dtype=np.float64) / 2
  pi = equilibrium(margins)
  scores = margins @ pi
  scores[scores >= -_GAIN * tables_lib.magnitude(margins)] = 0
  return standings.Standings(
    "Nash average",
    "the score is half the margin against the mass, an equilibrium",
    pi,
    order.by_score(scores, pi),
    tables,
    notes,
    scores=scores,
  )
