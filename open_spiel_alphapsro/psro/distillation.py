"""Distils each player's mixture into one network.

A network learns to predict the action probabilities of whichever member was
drawn for an episode. In a state, the best prediction weighs each member by its
mass and by its chance of getting there. With perfect recall, that is the policy
that plays as the mixture does (Kuhn's theorem), whoever the opponents were.
"""

from collections.abc import Callable, Sequence
import dataclasses
from typing import Any

import numpy as np
from open_spiel.python import policy as policy_lib

from open_spiel_alphapsro import types
from open_spiel_alphapsro.agents import descent
from open_spiel_alphapsro.agents import network_policy
from open_spiel_alphapsro.agents import seating
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games.episodes import action_spaces
from open_spiel_alphapsro.games.episodes import batch_policy
from open_spiel_alphapsro.games.episodes import mixtures
from open_spiel_alphapsro.games.episodes import seeded_policies
from open_spiel_alphapsro.games.trees import policies
from open_spiel_alphapsro.psro import parts
from open_spiel_alphapsro.psro import profiles
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import compiled
from open_spiel_alphapsro.support import progress as progress_lib

_BATCH = 16, 256  # The least and the most.
_FEWEST_UPDATES = 500
_RATE = 3e-3
_FIRST_WAVE = 16
# The chance that an opponent plays at random, and so leads off the usual paths.
_RANDOM = 0.5

# [B, D] tensors, [B, A] legal actions, and [B, A] a member's probabilities.
_Lesson = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False)
class Distillation:
  """What `distill` made.

  Attributes:
    networks: One policy for each player, which `export_onnx` takes.
    policy: For a `pyspiel.Game`, one OpenSpiel policy that plays each seat with
      its network. Otherwise the list of networks.
    nash_conv: The NashConv of `policy`, where that is exact. Otherwise None.
    loss: How much higher that is than the mixture's, or None.
  """

  networks: list[Any] = dataclasses.field(repr=False)
  policy: Any = dataclasses.field(repr=False)
  nash_conv: float | None
  loss: float | None


class _Teacher(seeded_policies.SeededPolicy):
  """Plays as a member does, and notes its probabilities."""

  def __init__(
    self, member: Any, student: Any, note: Callable[[_Lesson], object]
  ) -> None:
    self._member, self._student, self._note = member, student, note

  def _taught(self, lesson: _Lesson, rng: np.random.Generator) -> np.ndarray:
    self._note(lesson)
    return batch_policy.sample(lesson[2], rng)

  def _row(self, turn: Any, width: int, rng: np.random.Generator) -> np.ndarray:
    member, row = self._member, np.zeros(width)
    if hasattr(turn, "state"):
      given = policies.query(member, turn.state, turn.player)
      row[list(given)] = list(given.values())
      return row
    space = self._student.spaces.action
    if isinstance(member, seeded_policies.SeededPolicy):
      (action,) = member.choose([turn], rng)
    else:
      action = action_spaces.checked(space, turn.mask, member(turn.observation))
    row[action - space.start] = 1
    return row

  def choose(self, turns: Sequence[Any], rng: np.random.Generator) -> list[Any]:
    member, (tensors, legal) = self._member, self._student.inputs(turns)
    if isinstance(member, network_policy.NetworkPolicy):
      rows = member._learner.probabilities(*member.inputs(turns))
    elif isinstance(member, batch_policy.Batched):
      rows = member.probabilities(turns)
    else:
      rows = np.array([self._row(turn, legal.shape[1], rng) for turn in turns])
    return self._student.actions(self._taught((tensors, legal, rows), rng))

  choose_actions = choose


class _TensorTeacher(_Teacher):
  """For a member that needs no states, in a game that can do without them."""

  def act_on_tensors(
    self,
    seats: np.ndarray,
    tensors: np.ndarray,
    legal: np.ndarray,
    rng: np.random.Generator,
  ) -> np.ndarray:
    if hasattr(self._member, "on_tensors"):
      rows = self._member.on_tensors(tensors, legal)
    else:
      rows = legal / legal.sum(axis=1, keepdims=True)
    return self._taught((tensors, legal, rows), rng)


def _teacher(
  member: object, student: object, note: Callable[[_Lesson], object]
) -> _Teacher:
  is_uniform = type(member) is policy_lib.UniformRandomPolicy
  on_tensors = is_uniform or hasattr(member, "on_tensors")
  return (_TensorTeacher if on_tensors else _Teacher)(member, student, note)


def _cross_entropy(tf: Any, logits: Any, legal: Any, targets: Any) -> Any:
  logs = descent.legal_log_softmax(logits, legal)
  return -tf.reduce_sum(legal * targets * logs, axis=1)


def _teach(
  arena: arenas.Arena[Any],
  profile: profiles.Profile,
  player: int,
  student: network_policy.NetworkPolicy,
  steps: int,
  rng: np.random.Generator,
  bar: progress_lib.Bar,
) -> None:
  """Trains a student on a player's decisions.

  Args:
    arena: The game.
    profile: How all players play.
    player: Whose mixture to learn.
    student: A policy with a softmax actor.
    steps: How many decisions to learn from, each once.
    rng: The source of all randomness.
    bar: Is told the share that is done.
  """
  lessons: list[_Lesson] = []
  starts = arena.seats(arena.initial(rng))
  varied = profiles.Profile(
    [[*members, *start] for members, start in zip(profile.members, starts)],
    [np.r_[(1 - _RANDOM) * masses, _RANDOM] for masses in profile.marginals],
  )
  varied.members[player] = [
    _teacher(member, student, lessons.append)
    for member in profile.members[player]
  ]
  varied.marginals[player] = profile.marginals[player]
  networks = student._learner.networks
  optimizer, done, played = descent.Optimizer("adam", _RATE, 1.0), 0, 0
  wave = profile.wave(arena)  # The teachers hide whether members keep state.
  most = max(wave, _FIRST_WAVE)
  while max(done, played) < steps:
    # A short training takes small waves, so that its rate falls smoothly.
    fitting = int(min(steps - done, steps / 20) * played / max(done, played, 1))
    count = min(max(fitting, _FIRST_WAVE), most)
    varied.play(arena, count, rng, wave)
    played += count
    if not lessons:
      continue
    columns = [np.concatenate(column) for column in zip(*lessons)]
    lessons.clear()
    size = len(columns[0])
    batches = max(1, size // int(np.clip(steps / _FEWEST_UPDATES, *_BATCH)))
    picks = rng.permutation(size)[: size - size % batches].reshape(batches, -1)
    optimizer.rate, done = _RATE * (1 - done / steps), done + size
    networks[0] = optimizer.descend(
      networks[0], _cross_entropy, *(column[picks] for column in columns)
    )
    bar.within(done / steps)
  student.freeze()
  bar.advance()


def distill(
  game: types.Game,
  policy: profiles.Given,
  steps: int = 1_000_000,
  seed: int = 0,
  *,
  hidden_layers_sizes: Sequence[int] = (128, 128),
  measure: bool = True,
  progress: bool | None = None,
) -> Distillation:
  """Trains one network for each player, to play as that player's mixture does.

  A network that sees only an observation cannot remember which member it has
  been playing as, so it may be easier to exploit than the mixture.

  Args:
    game: A `pyspiel.Game`, or a game from `from_pettingzoo` whose actions are
      Discrete.
    policy: As for `exploit`.
    steps: The decisions from which each network learns.
    seed: Seeds all randomness.
    hidden_layers_sizes: The widths of a network's hidden layers.
    measure: Whether to compute NashConv before and after, where it is exact.
    progress: Whether to show progress on stderr. By default, only on a
      terminal.

  Returns:
    The networks, and what they lose in NashConv.

  Example:
    >>> game = pyspiel.load_game("kuhn_poker")
    >>> result = ap.run_psro(game, "nash", "br", iterations=10)
    >>> ap.distill(game, result, steps=10_000).loss < 0.1
    True
  """
  arena = profiles.episodic_arena(game, "ap.distill")
  profile = profiles.Profile.of(arena, policy)
  steps = checks.integer("steps", steps, 1)
  rng = np.random.default_rng(checks.integer("seed", seed, 0))
  players = range(arena.num_players)
  if any(seating.is_continuous(arena, k) for k in players):
    raise ValueError(
      "ap.distill needs Discrete actions, since one network cannot mix "
      "continuous ones. Export the members, and draw one for each episode."
    )
  layers = {"hidden_layers_sizes": hidden_layers_sizes}
  students = [seating.new(arena, k, "ppo", layers, rng) for k in players]
  descent.tensorflow()
  with (
    progress_lib.bar("Distilling", progress, len(players)) as bar,
    compiled.one_blas_thread(),
  ):
    for k, student in enumerate(students):
      _teach(arena, profile, k, student, steps, rng, bar)
  if arena.environments:
    return Distillation(students, list(students), None, None)
  alone: Any = [[student] for student in students]
  made = mixtures.of(arena.game, alone, [np.ones(1)] * len(players))
  after = _nash_conv(game, made) if measure else None
  seats = [
    members[0] if len(members) == 1 else mixtures.of(arena.game, *profile)
    for members in profile.members
  ]
  before = None if after is None else _nash_conv(game, seats)
  loss = None if after is None or before is None else after - before
  return Distillation(students, made, after, loss)


def _nash_conv(game: types.Game, policy: Any) -> float | None:
  try:
    return parts.nash_conv(game, policy)
  except ValueError:  # It cannot be exact.
    return None
