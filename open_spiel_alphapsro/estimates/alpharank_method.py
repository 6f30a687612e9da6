"""α-Rank as a method of the command: exact, or estimated."""

import math

import numpy as np

from open_spiel_alphapsro.estimates import disagreement
from open_spiel_alphapsro.estimates import estimate as estimate_lib
from open_spiel_alphapsro.estimates import order
from open_spiel_alphapsro.estimates import standings
from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.ranking import alpharank

_NEXT_MATCHES = 5
# Whether a leader is settled is worth a few draws, in a game that is not large.
_JUDGING_DRAWS = 200
_MAX_JUDGED_ENTRIES = 50_000


def _meaning(epsilon: float | None, alpha: float | None) -> str:
  if alpha == math.inf:
    return "the paper's limit: between sinks, the size of a loss counts"
  if alpha is not None:
    return "a wide win counts for more than a narrow one"
  kind = "OpenSpiel's model" if epsilon else "OpenSpiel's limit"
  return f"{kind}: only who wins counts, not by how much"


def rank(
  results: results_lib.Results, question: standings.Question
) -> standings.Standings:
  """Ranks the payoffs as they stand, or averages over their posterior."""
  options = {"tie_tolerance": results.tie_tolerance, **question.model}
  meaning = _meaning(options.get("epsilon"), options.get("alpha"))
  if question.uncertain:
    found = estimate_lib.estimate(results, question.seed, **options)
    assert found._order  # Only an old pickle has none.
    return standings.Standings(
      found.model,
      meaning,
      found.pi,
      found._order,
      found.payoff_tables,
      found.notes,
      alpharank.sink_components(
        found.payoff_tables, tie_tolerance=options["tie_tolerance"]
      ),
      interval=found.interval,
      leads=found.leads,
      next_matches=found.next_matches(_NEXT_MATCHES),
      ratings=estimate_lib.rate(results)[0],
      disagreement=found.disagreement or "",
    )
  tables = results.payoff_tables
  ranking, leads = alpharank.rank(tables, **options), None
  entries = tables[0].size * (1 if len(tables) == 1 else 25)
  if question.judge_leader and entries <= _MAX_JUDGED_ENTRIES:
    leads = estimate_lib.estimate(
      results, question.seed, draws=_JUDGING_DRAWS, **options
    ).leads
  board, notes = estimate_lib.rate(results)
  if np.any(results.gaps) or (results.entries and results.entries.hidden):
    notes = estimate_lib.group_notes(results) + notes
  keys = estimate_lib.tie_break(results, board)
  pi = ranking.pi if keys is None else order.padded(ranking.pi, len(keys))
  places = order.by_mass(tables, pi, None if board else question.top, keys)
  return standings.Standings(
    ranking.model,
    meaning,
    pi,
    places,
    tables,
    notes,
    ranking.sinks,
    ranking.residual,
    leads=leads,
    ratings=board,
    disagreement=disagreement.explain(
      results, tables[0], pi, places.ids, board, False
    )
    if board
    else "",
  )
