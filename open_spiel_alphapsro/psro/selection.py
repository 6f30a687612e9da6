"""Chooses which policies to train next, and against what."""

import dataclasses

import numpy as np

from open_spiel_alphapsro import types
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games import meta_game as meta_game_lib
from open_spiel_alphapsro.oracles import base as oracles
from open_spiel_alphapsro.psro import gaps
from open_spiel_alphapsro.solvers import base as solvers
from open_spiel_alphapsro.solvers import registry
from open_spiel_alphapsro.solvers import targets as targets_lib
from open_spiel_alphapsro.support import checks

DEFAULT = "probabilistic"
RECTIFIED = "rectified"
RECTIFIERS = "", RECTIFIED
# These train as many members as they see fit.
UNCOUNTED = "exhaustive", RECTIFIED
SELECTORS = (
  DEFAULT,
  "functional_probabilistic",  # Without a function, the same.
  "top_k_probabilities",
  "uniform",
  *UNCOUNTED,
)

# OpenSpiel's threshold for a mass that counts as zero.
_SUPPORT = 1e-8


@dataclasses.dataclass(frozen=True)
class Selection:
  """How a run turns a meta-strategy into the oracle's targets.

  Attributes:
    selector: Which members to train from.
    count: How many of each population.
    rectified: Whether each meets only the profiles in which it does well.
    from_marginals: Whether to answer the product of the marginals, and not the
      joint meta-strategy.
    target: The meta-solver's own rule for a member's opponents, if any.
  """

  selector: str = DEFAULT
  count: int = 1
  rectified: bool = False
  from_marginals: bool = False
  target: targets_lib.Rule | None = None

  def __post_init__(self) -> None:
    checks.choice("selector", self.selector, SELECTORS)
    count = checks.integer("number_policies_selected", self.count, 1)
    object.__setattr__(self, "count", count)

  @property
  def chooses(self) -> bool:
    """Whether it matters which members are trained from."""
    return self.selector != DEFAULT or bool(self.rectified or self.target)

  def under(self, solver: registry.Entry) -> "Selection":
    """Returns the selection that a meta-solver makes of this one."""
    if not solver.rectified:
      return dataclasses.replace(self, target=solver.target)
    checks.unused(
      {"training_strategy_selector": self.selector not in (DEFAULT, RECTIFIED)},
      "a rectified meta-solver trains every member with mass",
    )
    return dataclasses.replace(
      self, selector=RECTIFIED, rectified=True, target=solver.target
    )

  def warn_of_unused_options(self, by_sink: bool, single: bool) -> None:
    """Warns of the settings that an oracle does not read.

    Args:
      by_sink: Whether the oracle answers meta-sinks, and not targets.
      single: Whether the meta-game is one table, whose marginal is its joint.
    """
    if not by_sink:
      warn_of_unused_count(self.selector, self.count)
      return
    checks.unused(
      {
        "sample_from_marginals": self.from_marginals and not single,
        "number_policies_selected": self.count > 1,
        "Rectifying": self.rectified,
        "Answering each recommendation": self.target is targets_lib.recommended,
        "training_strategy_selector": self.selector != DEFAULT
        and not self.rectified,
      },
      "PBR answers each meta-sink once, weighed by the joint meta-strategy",
    )

  def targets(
    self,
    meta: meta_game_lib.MetaGame,
    strategy: types.Distribution,
    rng: np.random.Generator,
  ) -> list[list[oracles.Target]]:
    """Returns the policies to train, in one list per population."""
    if self.from_marginals:
      joint = arenas.product(meta.arena.seats(strategy.marginals))
    else:
      joint = solvers.joint(strategy, meta.shape)

    def against(player: int, place: int) -> np.ndarray:
      member = targets_lib.Member(
        player, place, list(meta.payoffs), meta.arena.tie_tolerance
      )
      weights = self.target(joint, member) if self.target else joint
      if self.rectified and self.target not in targets_lib.RECTIFIERS:
        weights = targets_lib.rectified(weights, member)
      return weights

    def members(player: int) -> list[int]:
      is_ce = self.target is targets_lib.recommended
      if is_ce and self.selector == DEFAULT and meta.arena.exact:
        return gaps.largest_gains(meta, joint, player, self.count)
      return self._members(strategy.marginals[player], rng)

    return [
      [oracles.Target(i, against(k, i)) for i in members(k)]
      for k in range(meta.arena.num_populations)
    ]

  def _members(
    self, marginal: np.ndarray, rng: np.random.Generator
  ) -> list[int]:
    """Returns the members of one population to train from."""
    size = len(marginal)
    if self.selector == "exhaustive":
      return list(range(size))
    if self.selector == RECTIFIED:
      return np.flatnonzero(marginal > _SUPPORT).tolist()
    if self.selector == "top_k_probabilities":
      return np.argsort(-marginal, kind="stable")[: self.count].tolist()
    weights = np.ones(size) if self.selector == "uniform" else marginal
    # An exponential race samples without replacement; the massless come last.
    times = rng.exponential(size=size) / np.maximum(weights, solvers.SELECTABLE)
    return np.argsort(times)[: self.count].tolist()


def warn_of_unused_count(selector: str, count: int) -> None:
  checks.unused(
    {"number_policies_selected": count > 1 and selector.startswith(UNCOUNTED)},
    f"the {selector} selector decides how many to train",
  )
