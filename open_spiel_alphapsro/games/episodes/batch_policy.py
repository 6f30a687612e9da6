"""OpenSpiel policies that answer for many states at once."""

import abc
from collections.abc import Callable, Sequence
import itertools
import struct
from typing import TypeAlias

import numpy as np
from numpy import typing as npt
from open_spiel.python import policy as policy_lib
import pyspiel

from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games.episodes import episodes
from open_spiel_alphapsro.games.episodes import simulator
from open_spiel_alphapsro.games.open_spiel import pickling
from open_spiel_alphapsro.games.trees import policies

# From [B, D] tensors and [B, A] legal actions to [B, A] probabilities.
BatchFunction: TypeAlias = Callable[[np.ndarray, np.ndarray], npt.ArrayLike]

MAX_BATCH = 8192


def input_size(
  game: pyspiel.Game, use_observation: bool | None = None
) -> tuple[int, bool]:
  """Returns a network's input size, and whether it sees observations.

  By default it sees information states, where the game provides them.
  """
  kind = game.get_type()
  if use_observation is None:
    use_observation = not kind.provides_information_state_tensor
  if not use_observation:
    return game.information_state_tensor_size(), False
  if not kind.provides_observation_tensor:
    raise ValueError(
      f"{game} provides no tensors for a network to learn from. Try an oracle "
      "of your own, with sims_per_entry."
    )
  return game.observation_tensor_size(), True


def masks(legal: Sequence[Sequence[int]], num_actions: int) -> np.ndarray:
  """Returns [B, A] booleans for B lists of legal actions."""
  result = np.zeros((len(legal), num_actions), bool)
  rows = np.repeat(np.arange(len(legal)), list(map(len, legal)))
  result[rows, [action for actions in legal for action in actions]] = True
  return result


def encode(
  turns: Sequence[episodes.Turn],
  num_actions: int,
  use_observation: bool,
  dtype: npt.DTypeLike = np.float32,
) -> tuple[np.ndarray, np.ndarray]:
  """Returns a network's input: [B, D] tensors and [B, A] legal actions.

  Args:
    turns: Who decides, in which states.
    num_actions: The game's number of distinct actions.
    use_observation: Whether the tensors are observations.
    dtype: The type of the tensors.
  """
  name = "observation_tensor" if use_observation else "information_state_tensor"
  tensors = [getattr(state, name)(k) for _, k, state in turns]
  legal = masks([state.legal_actions(k) for _, k, state in turns], num_actions)
  if not (turns and isinstance(tensors[0], list)):
    return np.array(tensors, dtype), legal
  # NumPy takes several times as long over lists of floats.
  pack = struct.Struct(f"{len(tensors[0])}{np.dtype(dtype).char}").pack
  packed = bytearray().join(itertools.starmap(pack, tensors))
  return np.frombuffer(packed, dtype).reshape(len(turns), -1), legal


def sample(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
  """Draws one action from each row."""
  totals = probabilities.cumsum(axis=1)
  return (totals > rng.random((len(totals), 1)) * totals[:, -1:]).argmax(axis=1)


class Batched(policy_lib.Policy, abc.ABC):
  """A policy without memory, which tables and episodes ask in batches."""

  @abc.abstractmethod
  def probabilities(self, turns: Sequence[episodes.Turn]) -> np.ndarray:
    """Returns [B, A] probabilities, for turns that have legal actions."""

  def batch_probabilities(
    self, states: Sequence[pyspiel.State], player: int
  ) -> np.ndarray:
    played = (policies.as_played(self.game, state) for state in states)
    return self.probabilities([episodes.Turn(0, player, s) for s in played])

  def choose_actions(
    self, turns: Sequence[episodes.Turn], rng: np.random.Generator
  ) -> list[int]:
    played = [
      episodes.Turn(episode, player, policies.as_played(self.game, state))
      for episode, player, state in turns
    ]
    return sample(self.probabilities(played), rng).tolist()

  def action_probabilities(
    self, state: pyspiel.State, player_id: int | None = None
  ) -> dict[int, float]:
    player = policies.mover(state, player_id)
    state = policies.as_played(self.game, state)
    legal = state.legal_actions(player)
    if not legal:
      return {}
    (row,) = self.batch_probabilities([state], player)
    return dict(zip(legal, row[legal].tolist()))


class BatchPolicy(Batched):
  """An OpenSpiel policy made of a function on batches, such as a network.

  Tables, episodes and mixtures all ask it for many states at once. It plays
  every seat. A run's `save` and `load` see its `function`.

  Args:
    game: A `pyspiel.Game`, prepared or not.
    function: Takes [B, D] float32 information state tensors, or observation
      tensors in a game without those, and [B, A] booleans that mark the legal
      actions. Returns [B, A] probabilities, which are 0 for illegal actions.

  Attributes:
    function: As given.

  Example:
    >>> game = pyspiel.load_game("kuhn_poker")
    >>> def uniform(tensors, legal):
    ...   return legal / legal.sum(axis=1, keepdims=True)
    >>> round(ap.nash_conv(game, ap.BatchPolicy(game, uniform)), 4)
    0.9167
  """

  def __init__(self, game: pyspiel.Game, function: BatchFunction) -> None:
    if isinstance(game, arenas.Arena):
      game = game.require_open_spiel("BatchPolicy")
    if not isinstance(game, pyspiel.Game):
      raise ValueError(f"BatchPolicy needs a pyspiel.Game, not {game!r:.60}.")
    simulator.check_call("function", function, "tensors", "legal")
    super().__init__(pickling.allow(game), list(range(game.num_players())))
    self.function = function
    _, self._use_observation = input_size(game)

  def __repr__(self) -> str:
    return f"BatchPolicy({self.function!r})"

  def probabilities(self, turns: Sequence[episodes.Turn]) -> np.ndarray:
    result = np.empty((len(turns), self.game.num_distinct_actions()))
    asked = turns[0].state.get_game() if turns else self.game
    if asked.num_distinct_actions() != result.shape[1]:
      raise ValueError(f"A BatchPolicy for {self.game} cannot play {asked}.")
    for first in range(0, len(turns), MAX_BATCH):
      part = slice(first, first + MAX_BATCH)
      result[part] = self.on_tensors(
        *encode(turns[part], result.shape[1], self._use_observation)
      )
    return result

  def on_tensors(self, tensors: np.ndarray, legal: np.ndarray) -> np.ndarray:
    """Calls the function, checks its answer and removes its rounding."""
    answer = self.function(tensors, legal.copy())
    if hasattr(answer, "detach"):  # PyTorch's, with a gradient or on a GPU.
      answer = answer.detach().cpu()
    try:
      rows = np.asarray(answer).astype(np.float64)
    except (TypeError, ValueError):
      rows = np.empty(())
    if rows.shape != legal.shape:
      given = f"shape {rows.shape}" if rows.ndim else f"{answer!r:.60}"
      raise ValueError(
        "A BatchPolicy's function must return probabilities of shape "
        f"{legal.shape}, a row for each tensor, not {given}."
      )
    kept = np.where(legal, rows, 0)
    totals = kept.sum(axis=1)
    for is_bad, fault in (
      (~np.isfinite(rows).all(axis=1), "is not finite"),
      ((rows < 0).any(axis=1), "has a negative entry. Logits need a softmax"),
      (
        (rows - kept).sum(axis=1) > policies.ROUNDING,
        "gives probability to an illegal action. Mask it with `legal`",
      ),
      (np.abs(totals - 1) > policies.ROUNDING, "does not sum to 1"),
    ):
      if is_bad.any():
        i = is_bad.argmax()
        raise ValueError(
          f"A BatchPolicy's function returned a row that {fault}. It was "
          f"{rows[i].round(6).tolist()!s:.120}, where the legal actions are "
          f"{np.flatnonzero(legal[i]).tolist()!s:.80}."
        )
    return kept / totals[:, None]
