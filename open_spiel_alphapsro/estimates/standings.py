"""What a ranking method of `alphapsro rank` is asked, and what it answers."""

from collections.abc import Mapping, Sequence
import dataclasses
from typing import Any

import numpy as np

from open_spiel_alphapsro.estimates import order as order_lib
from open_spiel_alphapsro.estimates import ratings as ratings_lib
from open_spiel_alphapsro.games import results as results_lib


@dataclasses.dataclass(frozen=True)
class Question:
  """The command's options.

  Attributes:
    top: How many profiles have to be ordered; None for all.
    model: The keywords of `rank` that were given.
    uncertain: Whether the payoffs are to be estimated.
    judge_leader: Whether to find out if a log settles who leads.
    seed: Seeds an estimate.
  """

  top: int | None = None
  model: Mapping[str, Any] = dataclasses.field(default_factory=dict)
  uncertain: bool = False
  judge_leader: bool = False
  seed: int = 0


@dataclasses.dataclass(frozen=True, eq=False)
class Standings:
  """A ranking in the form that reports show. A method fills in what it has.

  Attributes:
    model: The method and its model, in a few words.
    meaning: What that model makes of the payoffs.
    pi: [N] each profile's mass.
    order: The profiles, best first.
    payoff_tables: The payoffs that were ranked.
    notes: What the method had to assume.
    sinks: The profiles of each sink of the response graph.
    residual: α-Rank's residual.
    scores: [N] what the profiles are ordered by, if not their mass.
    interval: [N, 2] the 95% interval of each mass.
    leads: [N] the probability that no profile has more mass than this one.
    next_matches: The matches most worth playing.
    ratings: The entrants' ratings and records.
    disagreement: Why those differ from the masses, in words.
    shows_interval: Whether a table has `interval` even beside ratings.
  """

  model: str
  meaning: str
  pi: np.ndarray
  order: order_lib.Order
  payoff_tables: list[np.ndarray]
  notes: Sequence[str] = ()
  sinks: Sequence[np.ndarray] | None = None
  residual: float | None = None
  scores: np.ndarray | None = None
  interval: np.ndarray | None = None
  leads: np.ndarray | None = None
  next_matches: Sequence[tuple[int, ...]] = ()
  ratings: ratings_lib.Ratings | None = None
  disagreement: str = ""
  shows_interval: bool = False


def require_one_population(results: results_lib.Results, method: str) -> None:
  if len(results.labels) > 1:
    raise ValueError(
      f"{method} ranks one population of entrants, but the file has "
      f"{len(results.labels)}. Use --method=alpharank, or --symmetric if the "
      "two players share their strategies."
    )
