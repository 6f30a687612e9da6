"""Trains policies against a distribution of opponents, in any kind of game.

Episodes are played in *waves*, all of a wave at once. Policies that train for a
number of steps do so side by side, in *rounds*: within a round, each meets the
others as they were at its start. So no result depends on where a round is run.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
import contextlib
import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.agents import network_policy
from open_spiel_alphapsro.agents import trainee as trainee_lib
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games.episodes import episodes as episodes_lib
from open_spiel_alphapsro.oracles import lineups as lineups_lib
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import compiled
from open_spiel_alphapsro.support import parcels
from open_spiel_alphapsro.support import pools
from open_spiel_alphapsro.support import workers

DEFAULT_EPISODES = 20_000
DEFAULT_DECISIONS = 200_000
DEFAULT_ROUND = 5000

# In training by episodes, a wave of environments takes about these decisions.
_WAVE_DECISIONS = 2048
_FEWEST_ENVIRONMENTS, _MOST_ENVIRONMENTS = 4, 64
_MOST_STATES = 4096
# In training by steps, a wave meets only so many profiles, in larger batches.
_PROFILES = 4
# A response's return is taken over this last share of its episodes.
_LATE = 0.1


@dataclasses.dataclass(frozen=True)
class Schedule:
  """How policies are trained.

  Attributes:
    episodes: Episodes for each policy, besides those it plays as an opponent.
    self_play: The probability that an opponent is a policy in training.
    preference_based: Whether the reward is 1 for a return above all the other
      players', and else 0, in place of the payoff.
    decisions: In a game from PettingZoo, training by `episodes` also ends once
      a policy has taken this many.
    steps: Decisions for each policy, in place of `episodes`.
    round_steps: Those of a round.
  """

  episodes: int = DEFAULT_EPISODES
  self_play: float = 0.0
  preference_based: bool = False
  decisions: int = DEFAULT_DECISIONS
  steps: int | None = None
  round_steps: int = DEFAULT_ROUND

  def __post_init__(self) -> None:
    checks.integer("number_training_episodes", self.episodes, 0)
    checks.number("self_play_proportion", self.self_play, 0, 1)


class Point(NamedTuple):
  """What a policy had reached after a wave.

  Attributes:
    steps: Its decisions so far.
    episodes: The wave's episodes against members alone.
    readings: Their mean "return", if there were any, and the learner's own.
  """

  steps: int
  episodes: int
  readings: Mapping[str, float]


@dataclasses.dataclass(eq=False)
class Job:
  """A policy to train for a player, against a distribution over profiles.

  Attributes:
    player: Its seat.
    policy: Learns in place, unless a worker hands back a copy.
    members: Those of each seat.
    joint: [n_1, ..., n_K] the distribution.
    name: What errors and curves call it.
    steps: Its decisions so far.
    episodes: Its episodes so far.
    curve: One point for each wave.
  """

  player: int
  policy: network_policy.NetworkPolicy
  members: Sequence[Sequence[object]]
  joint: np.ndarray
  name: str = ""
  steps: int = 0
  episodes: int = 0
  curve: list[Point] = dataclasses.field(default_factory=list)

  @property
  def late_return(self) -> float | None:
    """Its mean return against members, late in training, if it met any."""
    total, count = 0.0, 0
    wanted = _LATE * sum(point.episodes for point in self.curve)
    for _, episodes, readings in reversed(self.curve):
      if count < wanted and episodes:
        total, count = total + episodes * readings["return"], count + episodes
    return total / count if count else None

  @property
  def progress(self) -> int:
    """Its steps; but an episode in which it never moves counts as one."""
    return max(self.steps, self.episodes)


@dataclasses.dataclass(frozen=True)
class Trainer:
  """Plays a game's training episodes.

  An episode's opponents are one profile, drawn from the job's distribution. In
  a symmetric game the policy takes a random seat.

  Attributes:
    play: Plays a wave.
    schedule: How to train.
    symmetric: Whether all players share one population.
    in_environments: Whether each episode of a wave needs an environment.
  """

  play: arenas.Rollouts
  schedule: Schedule
  symmetric: bool = False
  in_environments: bool = False

  def train(
    self,
    jobs: Sequence[Job],
    rng: np.random.Generator,
    pool: futures.Executor | None = None,
    report: Callable[[float], object] = lambda share: None,
  ) -> None:
    """Trains the jobs' policies, and leaves them unfrozen.

    Args:
      jobs: What to train.
      rng: The source of all randomness but the learners' own.
      pool: Runs the rounds, in training by steps.
      report: Is told the share that is done, whenever the curves have grown.
    """
    with compiled.one_blas_thread():
      if self.schedule.steps is None:
        self._in_turns(jobs, rng, report)
      else:
        self._side_by_side(jobs, self.schedule.steps, rng, pool, report)

  def _wave(
    self,
    job: Job,
    trainee: trainee_lib.Trainee,
    rivals: Sequence[tuple[int, object]],
    count: int,
    rng: np.random.Generator,
  ) -> None:
    """Plays some episodes, and lets each trainee learn from its own.

    Args:
      job: Whose episodes they are.
      trainee: Takes its seat.
      rivals: Each job's player, and its trainee or its frozen copy.
      count: How many to play.
      rng: Draws them.
    """
    schedule = self.schedule
    drawn = count if schedule.steps is None else min(count, _PROFILES)
    seats = [
      (seat * (count // drawn + 1))[:count]
      for seat in lineups_lib.draw(job.members, job.joint, drawn, rng)
    ]
    met_members, own_seats = np.ones(count, bool), np.full(count, job.player)
    for k, seat in enumerate(seats):
      able = [each for player, each in rivals if self.symmetric or player == k]
      chosen = np.flatnonzero(rng.random(count) < schedule.self_play)
      if able:
        met_members[chosen] &= k == job.player
        picks = rng.integers(len(able), size=len(chosen))
        for episode, pick in zip(chosen.tolist(), picks.tolist()):
          seat[episode] = able[pick]
    seats[job.player] = [trainee] * count
    lineups = list(zip(*seats))
    if self.symmetric:
      turns = rng.integers(len(seats), size=count)
      lineups = [row[t:] + row[:t] for row, t in zip(lineups, turns)]
      own_seats = (own_seats - turns) % len(seats)
    returns = self.play(lineups, rng)
    earned = returns[np.arange(count), own_seats][met_members]
    if schedule.preference_based:
      returns = (returns > np.sort(returns, axis=1)[:, -2:-1]).astype(float)
    for player, each in rivals:
      if isinstance(each, trainee_lib.Trainee):
        with _blaming(player):
          each.learn(returns, only_at_the_end=schedule.preference_based)
    job.steps, job.episodes = trainee.decisions, job.episodes + count
    readings = {"return": float(earned.mean())} if len(earned) else {}
    readings |= job.policy._learner.readings
    job.curve.append(Point(job.steps, len(earned), readings))

  def _in_turns(
    self,
    jobs: Sequence[Job],
    rng: np.random.Generator,
    report: Callable[[float], object],
  ) -> None:
    """Plays `episodes` for each job. An opponent in training learns too."""
    schedule, done = self.schedule, 0
    trainees = [trainee_lib.Trainee(job.policy) for job in jobs]
    rivals = [(job.player, each) for job, each in zip(jobs, trainees)]
    # Short runs take smaller waves, so that the policy still moves in between.
    count = int(np.clip(schedule.episodes // 50, 16, episodes_lib.WAVE))
    count = _FEWEST_ENVIRONMENTS if self.in_environments else count
    share = 0.0
    while jobs and share < 1 and done < schedule.episodes:
      count = min(count, schedule.episodes - done)
      for job, trainee in zip(jobs, trainees):
        self._wave(job, trainee, rivals, count, rng)
      done += count
      share = done / schedule.episodes
      if self.in_environments:
        decisions = max(trainee.decisions for trainee in trainees)
        share = max(share, decisions / schedule.decisions)
        fitting = _WAVE_DECISIONS * done // max(decisions, 1)
        count = min(max(fitting, _FEWEST_ENVIRONMENTS), _MOST_ENVIRONMENTS)
      report(share)
    for job, trainee in zip(jobs, trainees):
      job.steps = trainee.decisions
      with _blaming(job.player):
        job.policy._learner.finish()

  def _round(
    self,
    job: Job,
    rivals: Sequence[tuple[int, object]],
    until: int,
    steps: int,
    rng: np.random.Generator,
  ) -> Job:
    """Trains a job until it has taken some of its steps.

    Args:
      job: The job. It is changed, and returned.
      rivals: The other jobs' players and frozen copies.
      until: The steps after which the round ends.
      steps: Those after which its training does.
      rng: The round's own.
    """
    trainee, learner = trainee_lib.Trainee(job.policy), job.policy._learner
    trainee.decisions = job.steps
    most = _MOST_ENVIRONMENTS if self.in_environments else _MOST_STATES
    rivals = [*rivals, (job.player, trainee)]
    with compiled.one_blas_thread():
      while job.progress < until:
        # The last waves shrink, so that training ends with its last step.
        wanted = min(learner.wave_steps, 0.95 * (steps - job.progress))
        count = int(wanted * job.episodes / max(job.progress, 1))
        if job.episodes < _MOST_ENVIRONMENTS:  # Their length is still a guess.
          count = min(count, 16 * job.episodes)
        self._wave(job, trainee, rivals, min(max(count, 1), most), rng)
      if until == steps:
        with _blaming(job.player):
          learner.finish()
    return job

  def _side_by_side(
    self,
    jobs: Sequence[Job],
    steps: int,
    rng: np.random.Generator,
    pool: futures.Executor | None,
    report: Callable[[float], object],
  ) -> None:
    length = self.schedule.round_steps
    with _Rounds(self, jobs, pool) as run:
      for done in range(0, steps, length):
        until = min(done + length, steps)
        copies = [
          (job.player, job.policy.snapshot(settled=False))
          for job in jobs
          if self.schedule.self_play
        ]
        run(
          [copies[:i] + copies[i + 1 :] for i in range(len(jobs))],
          until,
          steps,
          rng.spawn(len(jobs)),
        )
        report(until / steps)


@contextlib.contextmanager
def _blaming(player: int) -> Iterator[None]:
  try:
    with np.errstate(over="raise", invalid="raise"):
      yield
  except (errors.DivergenceError, FloatingPointError) as error:
    cause = getattr(error, "cause", "its outputs are no longer finite")
    raise errors.DivergenceError(cause, f"Player {player}'s learner") from None


class _Rounds(contextlib.AbstractContextManager["_Rounds"]):
  """Runs one round of every job, here or on a pool."""

  def __init__(
    self, trainer: Trainer, jobs: Sequence[Job], pool: futures.Executor | None
  ) -> None:
    self._trainer, self._jobs, self._pool = trainer, jobs, pool
    # A worker that keeps the game need not build its environments again.
    self._depot = parcels.Depot(pool, small_too=True) if pool else None
    self._members = [_needed(job) for job in jobs]
    if self._depot:
      seats = (seat for needed in self._members for seat in needed)
      members = (each for seat in seats for each in seat if each is not None)
      self._depot.stock([trainer.play, *members], ())

  def __exit__(self, *error: object) -> None:
    if self._depot:
      self._depot.clear()

  def __call__(
    self,
    rivals: Sequence[Sequence[tuple[int, object]]],
    until: int,
    steps: int,
    rngs: Sequence[np.random.Generator],
  ) -> None:
    """Is like `Trainer._round`, with rivals and a generator for each job."""
    depot, pool, trainer, tasks = self._depot, self._pool, self._trainer, []
    if pool is None or depot is None:
      for job, others, rng in zip(self._jobs, rivals, rngs):
        trainer._round(job, others, until, steps, rng)
      return
    trainer = dataclasses.replace(trainer, play=depot.packed(trainer.play))
    for job, members, others, rng in zip(
      self._jobs, self._members, rivals, rngs
    ):
      packed = [list(map(depot.packed, seat)) for seat in members]
      sent = dataclasses.replace(job, members=packed, curve=[])
      task = functools.partial(
        _on_worker, depot.names, trainer, sent, others, until, steps, rng
      )
      tasks.append((job, workers.portable(task, pool)))
    pools.complete(pool, tasks, _keep, _show, _explain)


def _needed(job: Job) -> list[list[object]]:
  """Returns a job's members, with None for those that it never meets."""
  masses = (
    arenas.opponents_first(job.joint, k).sum(axis=0)
    for k in range(job.joint.ndim)
  )
  return [
    [each if mass and k != job.player else None for each, mass in zip(*seat)]
    for k, seat in enumerate(zip(job.members, masses))
  ]


def _on_worker(names: frozenset[str], trainer: Trainer, *call: Any) -> Any:
  """Runs a round. What it returns holds no game, and none of a user's code."""
  parcels.keep_only(names)
  job = trainer._round(*call)
  return job.policy._learner, job.steps, job.episodes, job.curve


def _keep(job: Job, result: Any) -> None:
  job.policy._learner, job.steps, job.episodes, curve = result
  job.curve += curve


def _show(jobs: Sequence[Job]) -> str:
  return f"the training of players {pools.listed(job.name for job in jobs)}"


def _explain(error: BaseException, jobs: Sequence[Job]) -> BaseException:
  if not pools.is_lost(error):
    return error
  failure = errors.EpisodeError(
    f"The pool failed with {type(error).__name__}: {str(error).rstrip('.')}. "
    "A worker may have died in training."
  )
  failure.__cause__ = error
  return failure
