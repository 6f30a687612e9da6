"""The population procedure of the paper's soccer experiment (appendix F).

Some learners keep training, against each other and against an archive of frozen
members. After each round, copies of the best learners join the archive.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent import futures
import dataclasses
import functools
import itertools
import os
from typing import Any, TypeVar

import numpy as np

from open_spiel_alphapsro.agents import descent
from open_spiel_alphapsro.agents import dqn
from open_spiel_alphapsro.agents import kinds
from open_spiel_alphapsro.agents import learner as learner_lib
from open_spiel_alphapsro.agents import ppo
from open_spiel_alphapsro.oracles import reinforcement
from open_spiel_alphapsro.ranking import alpharank
from open_spiel_alphapsro.soccer import checkpoints
from open_spiel_alphapsro.soccer import footballer
from open_spiel_alphapsro.soccer import matches
from open_spiel_alphapsro.soccer import mujoco_soccer
from open_spiel_alphapsro.solvers import nash
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import pools
from open_spiel_alphapsro.support import workers
from open_spiel_alphapsro.training import folder as folder_lib

_K = TypeVar("_K")
_T = TypeVar("_T")

METHODS = ("alpharank", "uniform", "self_play")

_DQN_OPTIONS = {
  "hidden_layers_sizes": (64, 64),
  "optimizer_str": "adam",
  "learning_rate": 1e-3,
  "batch_size": 256,
  "learn_every": 32,
  "discount_factor": 0.9,
  "update_target_network_every": 2000,
  "epsilon_start": 0.8,
  "epsilon_end": 0.15,
  "epsilon_decay_schedule_str": "linear",
  "replay_buffer_capacity": 30_000,
}


@dataclasses.dataclass(frozen=True)
class Plan:
  """The sizes of a run. The defaults are the paper's, except for the length.

  Attributes:
    learners: How many agents keep training.
    iterations: Rounds of training and promotion.
    steps: Environment steps for each learner in a round.
    self_play: The share of a learner's matches against the learners.
    promoted: The share of the learners that a round promotes; at least one.
    min_matches: The matches that each pair plays first, and per further batch.
    max_matches: The most matches for a pair whose win rate stays uncertain.
    precision: The half-width at which a win rate is certain enough.
    against_random: The share of a learner's matches that is set aside for a
      random team. `self_play` divides the rest.

  Example:
    >>> from open_spiel_alphapsro import soccer
    >>> plan = soccer.Plan(learners=4, iterations=3, steps=20_000)
    >>> plan.learners * plan.iterations * plan.steps  # Steps of training.
    240000
  """

  learners: int = 32
  iterations: int = 10
  steps: int = 100_000
  self_play: float = 0.5
  promoted: float = 0.1
  min_matches: int = 10
  max_matches: int = 100
  precision: float = 0.1
  against_random: float = 0.0

  def __post_init__(self) -> None:
    for name in ("learners", "iterations", "steps", "min_matches"):
      checks.integer(name, getattr(self, name), 1)
    checks.integer("max_matches", self.max_matches, self.min_matches)
    for name in ("self_play", "promoted", "precision", "against_random"):
      checks.number(name, getattr(self, name), 0, 1)


@dataclasses.dataclass(frozen=True, eq=False)
class Population:
  """The outcome of a run.

  Attributes:
    agents: The last learners and the archive's trained members, best first.
    history: One dict per round. Its "pool_size" is the size of the archive.
  """

  agents: list[matches.Agent]
  history: list[dict[str, Any]]


def _checked(learner: object) -> reinforcement.Learner | None:
  """Checks the argument `learner`."""
  if isinstance(learner, str):
    return reinforcement.Learner(learner)
  if isinstance(learner, reinforcement.Learner):
    usual = reinforcement.Learner(learner.kind, **learner.overrides)
    checks.unused(
      {"A learner's schedule": learner != usual},
      "the plan gives the steps and the self-play, and all learners live on",
    )
  elif learner is not None:
    raise ValueError(f"learner must be an ap.Learner, not {learner!r:.60}.")
  return learner


def _new_learner(
  factory: matches.Factory,
  given: reinforcement.Learner | None,
  steps: int,
  seed: Sequence[int],
) -> learner_lib.Learner:
  kind, rng = matches.environments(factory)[0], np.random.default_rng(seed)
  sizes = kind.observation_size, kind.num_actions
  if given:
    usual = kinds.defaults(given.kind, None, kind.continuous)
    settings = kinds.overridden(usual, given.overrides)
    return kinds.build(given.kind, sizes, kind.continuous, settings, rng)
  if mujoco_soccer.is_stock(kind):
    return footballer.new(kind.reset(0)[0, 0], kind.control_timestep, rng)
  if kind.continuous:
    return ppo.PPO(*sizes, ppo.Options(), rng)
  options: dict[str, Any] = _DQN_OPTIONS | {
    "epsilon_decay_duration": max(1, steps // 2)
  }
  return dqn.DQN(*sizes, dqn.Options(**options), rng)


def _tasks(
  pool: futures.Executor,
  task: Callable[..., _T],
  factory: matches.Factory,
  calls: Mapping[_K, Sequence[object]],
) -> list[tuple[_K, Callable[[], _T]]]:
  """Returns tasks for `pools.complete`.

  Args:
    pool: Will run them.
    task: Takes the factory, and then a call's arguments.
    factory: Builds the environment.
    calls: Each task's arguments, by its key.
  """
  sent = workers.portable(factory, pool)
  return [(k, functools.partial(task, sent, *a)) for k, a in calls.items()]


def _show(kind: str, keys: Sequence[object]) -> str:
  return f"{kind} {pools.listed(map(str, keys))}"


def win_rates(
  factory: matches.Factory,
  agents: Sequence[matches.Agent],
  plan: Plan,
  seed: Sequence[int],
  pool: futures.Executor,
  known: np.ndarray | None = None,
) -> tuple[np.ndarray, list[int]]:
  """Plays each pair of agents, as in Muller et al. 2020, appendix F.

  Args:
    factory: Builds the environment; it must be picklable.
    agents: Agents of a `Population`. None is a team that acts at random.
    plan: Gives `min_matches`, `max_matches` and `precision`.
    seed: Integers that seed the matches.
    pool: Runs the matches.
    known: The win rates among the first agents, whose pairs do not play again.

  Returns:
    The [n, n] win rates of row against column, in which a draw is half a win,
    and the number of matches of each new pair.

  Example:
    >>> from concurrent import futures
    >>> from open_spiel_alphapsro import soccer
    >>> plan = soccer.Plan(min_matches=4, max_matches=4)
    >>> with futures.ThreadPoolExecutor(1) as pool:
    ...   rates, played = soccer.win_rates(
    ...     soccer.OpenSpielTeams, [None, None], plan, [0], pool
    ...   )
    >>> rates.shape, played
    ((2, 2), [4])
  """
  table, old = (
    np.full((len(agents),) * 2, 0.5),
    0 if known is None else len(known),
  )
  table[:old, :old] = known
  pairs = [
    (i, j) for i, j in itertools.combinations(range(len(agents)), 2) if j >= old
  ]
  stopping = plan.min_matches, plan.max_matches, plan.precision
  calls = {
    (i, j): (agents[i], agents[j], *stopping, [*seed, i, j]) for i, j in pairs
  }
  records: dict[tuple[int, int], matches.Record] = {}
  tasks = _tasks(pool, matches.compare, factory, calls)
  show = functools.partial(_show, "the matches of agents")
  pools.complete(pool, tasks, records.__setitem__, show)
  for (i, j), record in records.items():
    table[i, j], table[j, i] = record.scores.mean(), 1 - record.scores.mean()
  return table, [len(records[pair].scores) for pair in pairs]


def ranking(table: np.ndarray, method: str) -> np.ndarray:
  """Orders agents by Nash average for "uniform", and else by α-Rank average.

  An average is the win rate against that distribution. It is 1/2 throughout an
  equilibrium's support, so mass and then the mean win rate break ties.
  """
  pi = (nash.nash if method == "uniform" else alpharank.rank)([table]).pi
  return np.lexsort([-table.mean(axis=1), -pi.round(9), -(table @ pi).round(9)])


def _training(
  progress: checkpoints.Progress, method: str, plan: Plan, seed: int
) -> dict[int, Sequence[object]]:
  """Returns the tasks of the learners that have yet to train this iteration."""
  share = 1.0 if method == "self_play" else plan.self_play
  pi = np.full(len(progress.rates), 1 / len(progress.rates))
  pi = alpharank.rank([progress.rates]).pi if method == "alpharank" else pi
  weights = np.r_[
    (1 - share) * pi, np.full(plan.learners, share / plan.learners)
  ]
  weights *= 1 - plan.against_random
  weights[0] += plan.against_random
  everyone = [None, *progress.members, *progress.learners]
  opponents = [agent for agent, weight in zip(everyone, weights) if weight]
  iteration = len(progress.history) + 1
  return {
    i: (
      learner,
      opponents,
      weights[weights > 0],
      plan.steps,
      [seed, 1, iteration, i],
      progress.memories.get(i),
    )
    for i, learner in enumerate(progress.learners)
    if i not in progress.trained
  }


def _promoted(
  factory: matches.Factory,
  progress: checkpoints.Progress,
  method: str,
  plan: Plan,
  seed: int,
  pool: futures.Executor,
) -> checkpoints.Progress:
  """Ends an iteration: compares the trained learners, and promotes the best."""
  iteration, old = len(progress.history) + 1, len(progress.rates)
  learners = [progress.trained[i] for i in range(plan.learners)]
  agents = dict(enumerate([*progress.members, *learners], 1))
  table, played = win_rates(
    factory,
    [None, *agents.values()],
    plan,
    [seed, 2, iteration],
    pool,
    progress.rates,
  )
  order = ranking(table, method).tolist()
  count = max(1, round(plan.promoted * plan.learners))
  best = [i for i in order if i >= old][:count]
  kept = [*range(old), *best]
  entry = {
    "iteration": iteration,
    "pool_size": len(kept),
    "matches_a_pair": float(np.mean(played)),
    "best_against_random": float(table[best[0], 0]),
  }
  return checkpoints.Progress(
    learners,
    [agents[i] for i in kept if i],
    table[np.ix_(kept, kept)],
    [agents[i] for i in order if i],
    [*progress.history, entry],
    memories=progress.memories,
  )


def train(
  factory: matches.Factory,
  method: str,
  plan: Plan,
  seed: int,
  pool: futures.Executor,
  report: Callable[[Mapping[str, Any]], object] = lambda _: None,
  *,
  output_dir: str | os.PathLike[str] | None = None,
  resume: bool = False,
  learner: str | reinforcement.Learner | None = None,
) -> Population:
  """Trains a population. The result does not depend on the executor.

  This is the procedure of Muller et al. 2020, appendix F.1.

  Args:
    factory: Builds the environment; it must be picklable.
    method: How opponents are drawn from the archive: by "alpharank" or
      "uniform". With "self_play" the learners meet only each other.
    plan: The sizes.
    seed: Seeds all randomness.
    pool: Runs the training and the matches.
    report: Called with each new entry of the history.
    output_dir: A folder for a checkpoint, which is written whenever a learner
      has trained, and after each iteration.
    resume: Whether to continue the run in `output_dir`, with the result that it
      would have had. Only `plan.iterations` may differ. A finished run is
      returned as it is.
    learner: "ppo", another of our learners, or an `ap.Learner` for its options.
      By default the one that was tuned for this kind of environment.

  Returns:
    The trained agents, best first, and the history.

  Example:
    >>> from concurrent import futures
    >>> from open_spiel_alphapsro import soccer
    >>> plan = soccer.Plan(learners=1, iterations=2, steps=10, max_matches=10)
    >>> with futures.ThreadPoolExecutor(1) as pool:
    ...   run = soccer.train(soccer.OpenSpielTeams, "alpharank", plan, 0, pool)
    >>> [entry["pool_size"] for entry in run.history]
    [2, 3]
  """
  checks.choice("method", method, METHODS)
  folder = folder_lib.Folder.of(output_dir, "soccer", resume)
  given = _checked(learner)
  descent.tensorflow()
  progress = checkpoints.Progress(
    [
      _new_learner(factory, given, plan.steps, [seed, 0, i])
      for i in range(plan.learners)
    ]
  )
  call: dict[str, Any] = {}
  settings = {"method": method, "seed": seed, **dataclasses.asdict(plan)}
  if given:
    options = dataclasses.asdict(progress.learners[0].options)
    settings |= {f"learner.{name}": value for name, value in options.items()}

  def keep(learner: int | None = None) -> None:
    if folder:
      checkpoints.write(folder, call, progress, learner)

  def trained(
    i: int, result: tuple[learner_lib.Learner, np.ndarray | None]
  ) -> None:
    progress.trained[i], memory = result
    if memory is not None:
      progress.memories[i] = memory
    keep(i)

  show = functools.partial(_show, "the training of learners")
  with folder_lib.working_in(folder):
    if folder:
      call, progress = checkpoints.opened(folder, factory, settings, progress)
    while len(progress.history) < plan.iterations:
      calls = _training(progress, method, plan, seed)
      tasks = _tasks(pool, matches.train, factory, calls)
      pools.complete(pool, tasks, trained, show)
      progress = _promoted(factory, progress, method, plan, seed, pool)
      keep()
      report(progress.history[-1])
  return Population([*progress.ranked], progress.history)
