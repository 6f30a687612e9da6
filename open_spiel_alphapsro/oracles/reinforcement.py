"""Approximate responses by reinforcement learning."""

from collections.abc import Mapping, Sequence
import dataclasses
import json
from typing import Any

import numpy as np

from open_spiel_alphapsro import _moved
from open_spiel_alphapsro import types
from open_spiel_alphapsro.agents import descent
from open_spiel_alphapsro.agents import kinds
from open_spiel_alphapsro.agents import network_policy
from open_spiel_alphapsro.agents import seating
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.oracles import base
from open_spiel_alphapsro.oracles import context as context_lib
from open_spiel_alphapsro.oracles import trainer as trainer_lib
from open_spiel_alphapsro.support import checks

globals()["__getattr__"] = _moved.forwarding(__name__)

# The settings that only one kind of actions has a use for.
_ONLY_FOR = {
  "discrete": ("entropy_cost", "final_entropy_cost"),
  "continuous": ("deviation",),
}


@dataclasses.dataclass(frozen=True)
class Oracle(base.Oracle):
  """Trains one policy for each target of a request.

  Attributes:
    kind: The learner's name in `kinds.KINDS`.
    overrides: Replace some of its settings.
    schedule: How to train.
    sigma: The noise on the weights that a policy inherits from its start.
    living: Whether learners live on, and only their copies join.
  """

  kind: str
  overrides: Mapping[str, Any] = dataclasses.field(default_factory=dict)
  schedule: trainer_lib.Schedule = trainer_lib.Schedule()
  sigma: float = 0.0
  living: bool = False

  learns = True

  @property
  def name(self) -> str:
    return self.kind

  @property
  def uses_pool(self) -> bool:
    return self.schedule.steps is not None

  @property
  def keeps_learners(self) -> bool:
    return self.living

  def options(self, arena: arenas.Arena[Any]) -> dict[str, object]:
    schedule = self.schedule
    length: dict[str, object] = {"episodes": schedule.episodes}
    if schedule.steps is not None:
      length = {"steps": schedule.steps, "round_steps": schedule.round_steps}
    if "living" in kinds.KINDS[self.kind].schedule:
      length["living"] = self.living
    return length | {
      "self_play": schedule.self_play,
      "preference_based": schedule.preference_based,
      "sigma": self.sigma,
      **self._settings(arena, 0),
    }

  def _settings(self, arena: arenas.Arena[Any], player: int) -> dict[str, Any]:
    usual = seating.defaults(arena, player, self.kind)
    return kinds.overridden(usual, self.overrides)

  def new_policy(
    self, arena: arenas.Arena[Any], player: int, rng: np.random.Generator
  ) -> network_policy.NetworkPolicy:
    settings = self._settings(arena, player)
    return seating.new(arena, player, self.kind, settings, rng)

  def trainer(self, arena: arenas.Arena[Any]) -> trainer_lib.Trainer:
    return trainer_lib.Trainer(
      arena.rollouts,
      self.schedule,
      arena.symmetric,
      arena.environments is not None,
    )

  def check(self, arena: arenas.Arena[Any]) -> None:
    policies = [
      self.new_policy(arena, player, np.random.default_rng(0))
      for player in range(arena.num_populations)
    ]
    present = {policy.is_continuous for policy in policies}
    for is_continuous, (actions, names) in enumerate(_ONLY_FOR.items()):
      if is_continuous not in present:
        checks.unused(
          {name: name in self.overrides for name in names},
          f"no player's actions are {actions}",
        )
    checks.unused(
      {"sigma": self.sigma and self.living},
      "a living learner goes on from its own weights. Try living=False",
    )
    descent.tensorflow()

  def _start(
    self,
    arena: arenas.Arena[Any],
    player: int,
    parent: object,
    living: arenas.Stored | None,
    rng: np.random.Generator,
  ) -> network_policy.NetworkPolicy:
    """Returns a policy to train: the living one, or else its parent's child.

    Args:
      arena: The game.
      player: Its seat.
      parent: The member to start from, if it is a network that fits.
      living: What the last iteration left in its place, if anything.
      rng: Its own.
    """
    policy = self.new_policy(arena, player, np.random.default_rng(0))
    if living and living[0] == _plain(policy.stored()[0]):
      *weights, memory = living[1]
      policy = policy.offspring(rng, 0)
      policy._learner.set_weights(weights)
      policy._learner.recall(memory)
      return policy
    if not _fits(parent, policy):
      return self.new_policy(arena, player, rng)
    assert isinstance(parent, network_policy.NetworkPolicy)
    policy._learner.set_weights(parent.stored()[1])
    return policy.offspring(rng, self.sigma)

  def __call__(self, request: base.OracleRequest) -> types.Populations:
    arena, rng, populations = (
      request.meta.arena,
      request.rng,
      request.populations,
    )
    context = request._context or context_lib.Context()
    before = context.training or context_lib.Training()
    taken = list(before.steps or [0] * len(populations))
    members, jobs = arena.seats(populations), []
    for player, targets in enumerate(request.targets):
      for j, (start, joint) in enumerate(targets):
        name = f"{player}_{j}" if j else str(player)
        living = before.living.get(name) if self.living else None
        parent = populations[player][start]
        policy = self._start(arena, player, parent, living, rng.spawn(1)[0])
        jobs.append(trainer_lib.Job(player, policy, members, joint, name))
    shown = [0] * len(jobs)

    def report(share: float) -> None:
      context.bar.within(share)
      for i, job in enumerate(jobs):
        for steps, _, readings in job.curve[shown[i] :]:
          context.watch(job.name, taken[job.player] + steps, readings)
        shown[i] = len(job.curve)

    self.trainer(arena).train(jobs, rng, context.pool, report)
    context.training = self._after(before, taken, jobs)
    return [
      [job.policy.snapshot() for job in jobs if job.player == k]
      for k in range(len(populations))
    ]

  def _after(
    self,
    before: context_lib.Training,
    steps: list[int],
    jobs: Sequence[trainer_lib.Job],
  ) -> context_lib.Training:
    living, returns = dict(before.living), {}
    for job in jobs:
      steps[job.player] += job.steps
      if job.late_return is not None:
        returns[f"response_return_{job.name}"] = job.late_return
      if self.living and (memory := job.policy._learner.memory()) is not None:
        header, weights = job.policy.snapshot().stored()
        living[job.name] = _plain(header), [*weights, memory]
    episodes = before.episodes + sum(job.episodes for job in jobs)
    return context_lib.Training(steps, episodes, returns, living)


def _plain(header: Mapping[str, Any]) -> Any:
  """Returns a header as it comes back from a checkpoint."""
  return json.loads(json.dumps(header, default=lambda array: array.tolist()))


def _fits(parent: object, policy: network_policy.NetworkPolicy) -> bool:
  """Whether a member's weights can start a policy; warns if they nearly can."""
  if not isinstance(parent, network_policy.NetworkPolicy):
    return False
  forms = [
    (each._header(), [network.sizes for network in each._learner.networks])
    for each in (parent, policy)
  ]
  if forms[0] != forms[1]:
    checks.warn(
      "A new policy starts untrained: the member that it was to start from has "
      "another learner, other layers or other inputs."
    )
  return forms[0] == forms[1]


class Learner(Oracle):
  """One of our learners with its settings, to pass as a run's `oracle`.

  The run's seed governs it, and the run's folder records it. docs/learners.md
  has the defaults, which an argument of None stands for.

  Args:
    kind: "ppo", "dqn" or "pg".
    steps: Decisions in training for each new policy. The policies then train
      side by side, on the run's `pool` if it has one.
    episodes: Training episodes for each new policy, in place of `steps`. The
      policies then take turns, in this process.
    self_play: The probability that an opponent is a policy in training.
    round_steps: With `steps`, how many pass before a policy meets newer copies
      of the others in training.
    living: For "ppo", whether each learner lives on from one iteration to the
      next, with its optimizer and schedules, and only copies of it join.
      Otherwise each new policy starts from a member's weights.
    preference_based: Whether to train on winning, and not on payoff.
    sigma: The relative noise on the weights that a new policy inherits.
    **options: The learner's own settings, such as `hidden_layers_sizes` and
      `batch_size`. Those of "dqn" and "pg" are the keywords of the plugin's
      `DQNPolicy` and `PGPolicy`.

  Example:
    >>> learner = ap.Learner("ppo", steps=500, hidden_layers_sizes=[16])
    >>> game = pyspiel.load_game("kuhn_poker")
    >>> history = ap.run_psro(game, "qre", learner, iterations=1).history
    >>> round(history[-1]["steps"], -2)
    1000
  """

  def __init__(
    self,
    kind: str,
    *,
    steps: int | None = None,
    episodes: int | None = None,
    self_play: float | None = None,
    round_steps: int | None = None,
    living: bool | None = None,
    preference_based: bool = False,
    sigma: float = 0.0,
    **options: object,
  ) -> None:
    usual = kinds.KINDS[checks.choice("learner", kind, kinds.KINDS)].schedule
    if steps is not None and episodes is not None:
      raise ValueError("Give a learner steps or episodes, not both.")
    if living and "living" not in usual:
      raise ValueError(f'Only "ppo" can be living, not "{kind}".')
    if episodes is None and steps is None:
      steps = usual.get("steps")
    checks.unused(
      {"round_steps": round_steps and steps is None}, "it goes with steps"
    )
    if round_steps is None:
      round_steps = usual.get("round_steps")
    given = {
      name: checks.integer(name, count, least)
      for name, count, least in [
        ("steps", steps, 0),
        ("episodes", episodes, 0),
        ("round_steps", round_steps, 1),
      ]
      if count is not None
    }
    self_play = usual.get("self_play", 0.0) if self_play is None else self_play
    super().__init__(
      kind,
      options,
      trainer_lib.Schedule(
        self_play=checks.number("self_play", self_play, 0, 1),
        preference_based=bool(preference_based),
        **given,
      ),
      checks.number("sigma", sigma),
      bool(usual.get("living") if living is None else living),
    )
