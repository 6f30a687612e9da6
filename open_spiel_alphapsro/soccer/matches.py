"""Plays matches between teams of clones, to train or to compare them.

`train` and `compare` are the tasks that the population procedure gives to an
executor. Their results depend on their arguments alone.
"""

from collections.abc import Callable, Iterator, Sequence
import contextlib
import dataclasses
import itertools
import math
import multiprocessing
import threading
from typing import NamedTuple

import cloudpickle
import numpy as np

from open_spiel_alphapsro.agents import learner as learner_lib
from open_spiel_alphapsro.soccer import teams
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import compiled

Factory = Callable[[], teams.TeamEnvironment]
# A learner, or None for a team that acts at random.
Agent = learner_lib.Learner | None

# A greedy opponent repeats a few lines of play, and a learner that sees only
# those is lost elsewhere. So in training, this share of its choices is random.
_TREMBLE = 0.25

_MISFIT = (
  "An agent does not fit this environment's observations or actions. Was it "
  "trained in another game, or with another team size?"
)

_local = threading.local()


def environments(factory: Factory) -> list[teams.TeamEnvironment]:
  """Returns this thread's copies of an environment, which are slow to build."""
  # Equal factories arrive as different objects.
  key = cloudpickle.dumps(factory)
  if getattr(_local, "key", None) != key:
    first = factory()
    _local.built = [first, *(factory() for _ in range(first.copies - 1))]
    _local.key = key
  return _local.built


@dataclasses.dataclass
class _Match:
  """A match in play. `side` is the team of the agent of interest."""

  environment: teams.TeamEnvironment
  opponent: Agent
  side: int
  observations: np.ndarray
  steps: list[tuple[np.ndarray, ...]] = dataclasses.field(default_factory=list)
  winner: int | None = None


def _cores() -> contextlib.AbstractContextManager[None]:
  """Leaves the other cores to their own worker processes, if this is one."""
  if multiprocessing.parent_process() is None:
    return compiled.one_blas_thread()
  return compiled.one_core()


def choose(
  agent: Agent,
  views: Sequence[np.ndarray],
  kind: teams.TeamEnvironment,
  rng: np.random.Generator,
  explore: bool,
) -> np.ndarray:
  """Returns one team's actions for each of its views."""
  flat = np.concatenate(views)
  if agent is not None:
    masks = np.ones((len(flat), kind.num_actions), bool)
    try:
      actions = agent.act(flat, masks, rng, explore)
    except ValueError as error:
      raise ValueError(_MISFIT) from error
    if actions.shape != masks.shape[: 1 + bool(kind.continuous)]:
      raise ValueError(_MISFIT)
  elif kind.continuous:
    actions = rng.uniform(-1, 1, (len(flat), kind.num_actions))
  else:
    actions = rng.integers(kind.num_actions, size=len(flat))
  return actions.reshape(len(views), -1, *actions.shape[1:])


def _step_all(
  playing: Sequence[teams.TeamEnvironment], actions: np.ndarray
) -> Sequence[teams.TeamStep]:
  # Asking the class leaves out a wrapper, which would hand on the request.
  if hasattr(type(playing[0]), "step_all"):
    return playing[0].step_all(playing, actions)  # type: ignore[attr-defined]
  return [match.step(chosen) for match, chosen in zip(playing, actions)]


def _play(
  factory: Factory,
  agent: Agent,
  opponents: Iterator[Agent],
  rng: np.random.Generator,
  explore: bool,
  in_waves: bool = False,
) -> Iterator[list[_Match]]:
  """Plays each opponent once, sides alternating; yields what each step ends.

  With `in_waves`, matches start together and are yielded together, so that an
  agent may change between yields without playing a match in two forms.
  """
  idle, sides = list(environments(factory)), itertools.cycle((0, 1))
  kind = idle[0]
  playing: list[_Match] = []
  ended: list[_Match] = []
  while True:
    for opponent in itertools.islice(opponents, len(idle)):
      environment = idle.pop()
      views = environment.reset(int(rng.integers(2**32)))
      playing.append(_Match(environment, opponent, next(sides), views))
    if not playing:
      return
    ours = choose(
      agent, [m.observations[m.side] for m in playing], kind, rng, explore
    )
    joint = np.stack([ours, ours], axis=1)
    groups: dict[int, list[int]] = {}
    for i, match in enumerate(playing):
      groups.setdefault(id(match.opponent), []).append(i)
    for group in groups.values():
      seats = [1 - playing[i].side for i in group]
      seen = [playing[i].observations[seat] for i, seat in zip(group, seats)]
      theirs = choose(playing[group[0]].opponent, seen, kind, rng, False)
      if explore and not kind.continuous:
        slips = rng.random(theirs.shape) < _TREMBLE
        theirs = np.where(slips, choose(None, seen, kind, rng, False), theirs)
      joint[group, seats] = theirs
    outcomes = _step_all([match.environment for match in playing], joint)
    for match, actions, outcome in zip(playing, joint, outcomes, strict=True):
      side, before = match.side, match.observations
      match.observations, rewards, match.winner = outcome
      match.steps.append(
        (before[side], actions[side], rewards[side], rewards[1 - side])
      )
    ended += [match for match in playing if match.winner is not None]
    playing = [match for match in playing if match.winner is None]
    if not (in_waves and playing):
      idle += [match.environment for match in ended]
      yield ended
      ended = []


def train(
  factory: Factory,
  learner: learner_lib.Learner,
  opponents: Sequence[Agent],
  weights: np.ndarray,
  steps: int,
  seed: Sequence[int],
  memory: np.ndarray | None = None,
) -> tuple[learner_lib.Learner, np.ndarray | None]:
  """Trains for at least `steps` steps against drawn opponents.

  Returns:
    The learner, which without its experience is small to send, and the memory
    that its next training takes up.
  """
  rng, played = np.random.default_rng(seed), 0
  learner = learner.copy(rng)
  if memory is not None:
    learner.recall(memory)
  count = environments(factory)[0].num_actions
  # Equal opponents act as one batch, even if a checkpoint has made them two.
  distinct: dict[bytes, Agent] = {}
  opponents = [
    agent and distinct.setdefault(agent.networks[0].weights.tobytes(), agent)
    for agent in opponents
  ]
  in_waves = learner.on_policy

  def draws() -> Iterator[Agent]:
    while played < steps:
      yield opponents[rng.choice(len(opponents), p=weights)]

  with _cores():
    episodes = []
    for tick, ended in enumerate(
      _play(factory, learner, draws(), rng, explore=True, in_waves=in_waves)
    ):
      for match in ended:
        played += len(match.steps)
        views, actions, rewards, _ = (
          np.stack(c, axis=1) for c in zip(*match.steps)
        )
        masks = np.ones((len(match.steps), count), bool)
        episodes += [
          learner_lib.Trajectory(seen, masks, done, earned.astype(np.float32))
          for seen, done, earned in zip(views, actions, rewards)
        ]
      if episodes and (in_waves or tick % 4 == 0):
        learner.learn(episodes)
        episodes = []
    if episodes:
      learner.learn(episodes)
    learner.finish()
  return learner.settled_copy(), learner.memory()


class Record(NamedTuple):
  """One team's matches against another.

  Attributes:
    scores: 1 for each win, 1/2 for a draw, 0 for a loss.
    margins: Its mean shaped return less the other team's, in each match.
  """

  scores: np.ndarray
  margins: np.ndarray


def is_settled(scores: Sequence[float], precision: float) -> bool:
  """Whether a win rate's 95% interval excludes 1/2, or is within `precision`.

  One imagined win and one loss keep a short, even record from looking certain.
  """
  padded = np.array([*scores, 0, 1])
  reach = 1.96 * padded.std() / math.sqrt(len(padded))
  return bool(reach <= precision or reach < abs(padded.mean() - 0.5))


def compare(
  factory: Factory,
  first: Agent,
  second: Agent,
  least: int,
  most: int,
  precision: float,
  seed: Sequence[int],
) -> Record:
  """Plays two teams against each other until the win rate is settled.

  The teams change sides from match to match. The win rate is settled once its
  95% interval excludes 1/2, or has a half-width of at most `precision`.

  Args:
    factory: Builds the environment; it must be picklable.
    first: An agent of a `Population`, or None for a team that acts at random.
    second: Its opponent, likewise.
    least: The number of matches in each batch.
    most: The most matches to play.
    precision: The half-width at which the win rate is certain enough.
    seed: Integers that seed the matches.

  Returns:
    The first team's `scores` and `margins`, one per match.

  Example:
    >>> from open_spiel_alphapsro import soccer
    >>> record = soccer.compare(soccer.OpenSpielTeams, None, None, 4, 4, 0, [0])
    >>> record.scores
    array([1. , 0. , 0.5, 0.5])
  """
  if most > 0:
    least = checks.integer("least", least, 1)
  rng = np.random.default_rng(seed)
  scores: list[float] = []
  margins: list[float] = []
  with _cores():
    while len(scores) < most and not (scores and is_settled(scores, precision)):
      opponents = itertools.repeat(second, min(least, most - len(scores)))
      for ended in _play(factory, first, opponents, rng, explore=False):
        for match in ended:
          scores.append(
            0.5 if match.winner == -1 else float(match.winner == match.side)
          )
          margins.append(
            np.mean([step[2] - step[3] for step in match.steps])
            * len(match.steps)
          )
  return Record(np.array(scores), np.array(margins))
