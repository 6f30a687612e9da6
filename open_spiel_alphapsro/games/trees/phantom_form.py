"""The sequence form of a phantom game, as a product of two sparse matrices.

A history is the players' placements, plus each one's failed tries. Given the
placements, the two lists of failed tries are independent. So the payoff matrix
is U' diag(u) V, with a row of U and of V for each *outcome*: a finished game of
perfect information that has a winner. The row marks the player's sequences that
fit those placements. A policy's *reach*, U or V times its plan, is then all
that its payoffs depend on.
"""

from collections.abc import Callable, Iterator
import math
from typing import NamedTuple
import weakref

import numpy as np

from open_spiel_alphapsro.games.trees import phantom_rules
from open_spiel_alphapsro.games.trees import tree
from open_spiel_alphapsro.support import compiled
from open_spiel_alphapsro.support import memory
from open_spiel_alphapsro.support import progress

_BATCH = 2048  # A network's layers for as many states stay in the cache.
# What building the form takes at most, for each order of filling the board.
_BYTES_PER_ORDER = 4000


class States(NamedTuple):
  """One player's information states, each after all that lead to it.

  Attributes:
    keys: [I] as in `phantom_rules`.
    tried: [I] the mask of the cells that were tried.
    starts: As in `tree.Decisions`. A state's sequences go by cell.
    parents: As in `tree.Decisions`.
    children: [S, 2] the state after a sequence, if its try succeeds and if it
      fails; 0 where there is none.
  """

  keys: np.ndarray
  tried: np.ndarray
  starts: np.ndarray
  parents: np.ndarray
  children: np.ndarray


@compiled.kernel
def _count_bits(mask: int) -> int:
  count = 0
  while mask:
    mask, count = mask & (mask - 1), count + 1
  return count


@compiled.kernel
def _sequence(states: States, state: int, cell: int) -> int:
  below = (1 << cell) - 1
  return states.starts[state] + cell - _count_bits(states.tried[state] & below)


@compiled.kernel
def _reach_states(
  states: States,
  count: int,
  size: int,
  last: np.ndarray,
  lists: np.ndarray,
  placed: np.ndarray,
  theirs: np.ndarray,
  found: np.ndarray,
) -> int:
  """Lists the states in which the mover may make its next placement.

  Args:
    states: The mover's, with room for more.
    count: How many of them exist.
    size: The number of cells.
    last: [L, a] lists of the states of its last placement.
    lists: [N] each position's list.
    placed: [N] the cell of that placement; -1 before the first.
    theirs: [N] the mask of the other player's cells.
    found: [N, b] gets the states.

  Returns:
    The new count.
  """
  for n in range(len(found)):
    end = 0
    for i in range(-last.shape[1], found.shape[1]):
      failed = i >= 0
      state = found[n, i] if failed else last[lists[n], i]
      if not failed and placed[n] < 0:
        found[n, end], end = state, end + 1
        continue
      cells = theirs[n] & ~states.tried[state] if failed else 1 << placed[n]
      while cells:
        cell = _count_bits((cells & -cells) - 1)
        cells &= cells - 1
        sequence = _sequence(states, state, cell)
        if states.children[sequence, int(failed)] == 0:
          states.children[sequence, int(failed)] = count
          code = cell + 1 + phantom_rules.FAILED * failed
          states.keys[count] = states.keys[state] << phantom_rules.BITS | code
          states.tried[count] = states.tried[state] | 1 << cell
          states.parents[count] = sequence
          untried = size - _count_bits(states.tried[count])
          states.starts[count + 1] = states.starts[count] + untried
          count += 1
        found[n, end], end = states.children[sequence, int(failed)], end + 1
  return count


@compiled.kernel
def _last_sequences(
  states: States, last: np.ndarray, lists: np.ndarray, placed: np.ndarray
) -> np.ndarray:
  """Returns [R, a] the sequences by which some lists' states place a cell."""
  result = np.empty((len(lists), last.shape[1]), np.int32)
  for r in range(len(lists)):
    for i in range(last.shape[1]):
      result[r, i] = _sequence(states, last[lists[r], i], placed[r])
  return result


@compiled.vector_kernel
def _gather(rows: np.ndarray, plan: np.ndarray, reach: np.ndarray) -> None:
  for r in range(len(rows)):
    total = 0.0
    for i in range(rows.shape[1]):
      total += plan[np.uint32(rows[r, i])]
    reach[r] = total


@compiled.kernel
def _scatter(rows: np.ndarray, weights: np.ndarray, values: np.ndarray) -> None:
  for r in range(len(rows)):
    weight = weights[r]
    if weight:
      for i in range(rows.shape[1]):
        sequence = np.uint32(rows[r, i])
        values[sequence] += weight


@compiled.kernel
def _backward_pass(
  states: States, values: np.ndarray, best: np.ndarray
) -> None:
  """Finds each state's best sequence: the first, of those that tie."""
  for i in range(len(states.parents) - 1, -1, -1):
    choice = states.starts[i]
    for sequence in range(choice + 1, states.starts[i + 1]):
      if values[sequence] > values[choice] + 1e-12 * abs(values[choice]):
        choice = sequence
    best[i] = choice
    values[states.parents[i]] += values[choice]


def _ways(player: int, placements: int) -> int:
  """Counts the lists of failed tries that a player's placements allow."""
  by_failures = [1]
  for theirs in range(player, player + placements):
    by_failures = [
      sum(
        ways * math.perm(theirs - before, after - before)
        for before, ways in enumerate(by_failures[: after + 1])
      )
      for after in range(theirs + 1)
    ]
  return sum(by_failures)


def _room(player: int, size: int) -> States:
  """Returns the first state, with room for all lists of tries."""
  lists = []
  for tries in range(size):
    patterns = {0: 1}  # By their failures. None has more than its successes.
    for turn in range(1, tries + 1):
      patterns = {
        failures: patterns.get(failures, 0) + patterns.get(failures - 1, 0)
        for failures in range((turn + player) // 2 + 1)
      }
    lists.append(math.perm(size, tries) * sum(patterns.values()))
  count = sum(lists)
  sequences = 1 + sum(n * (size - tries) for tries, n in enumerate(lists))
  states = States(
    np.zeros(count, np.int64),
    np.zeros(count, np.int16),
    np.zeros(count + 1, np.int32),
    np.zeros(count, np.int32),
    np.zeros((sequences, 2), np.int32),
  )
  states.starts[:2] = 1, 1 + size
  return states


def check_memory(rules: phantom_rules.Rules) -> None:
  memory.require(
    _BYTES_PER_ORDER * math.factorial(rules.cells),
    "Solving a phantom game exactly",
    "Give sims_per_entry, with a learner or an oracle of your own.",
  )


class Form:
  """A phantom game's information states and outcomes.

  Attributes:
    rules: The game.
    states: Each player's information states.
    payoffs: [R] the first player's payoff in each outcome.
    blocks: The rows of U and of V, in a block for each number of placements.
  """

  def __init__(self, rules: phantom_rules.Rules) -> None:
    check_memory(rules)
    self.rules, size = rules, rules.cells
    states, counts = [_room(k, size) for k in range(2)], [1, 1]
    self.blocks: list[list[np.ndarray]] = [[], []]
    payoffs = []
    # The unfinished positions: each player's cells and last placement, and its
    # row in `last`, the states in which it may have made that.
    owned, placed = np.zeros((2, 1), np.int64), np.full((2, 1), -1)
    lists, last = np.zeros((2, 1), np.int64), [np.zeros((1, 1), np.int32)] * 2
    with progress.bar("Factoring the game", None, size) as bar:
      for ply in range(size):
        k = ply % 2
        found = np.empty((owned.shape[1], _ways(k, ply // 2 + 1)), np.int32)
        counts[k] = _reach_states(
          states[k],
          counts[k],
          size,
          last[k],
          lists[k],
          placed[k],
          owned[1 - k],
          found,
        )
        last[k], lists[k] = found, np.arange(len(found))
        taken = owned.sum(axis=0)[:, None] >> np.arange(size) & 1
        before, cells = np.nonzero(taken == 0)
        owned, placed, lists = (
          a.take(before, 1) for a in (owned, placed, lists)
        )
        owned[k] |= 1 << cells
        placed[k] = cells
        won = rules.wins[k, owned[k]]
        for j in range(2) if won.any() else ():
          self.blocks[j].append(
            _last_sequences(states[j], last[j], lists[j, won], placed[j, won])
          )
        payoffs.append(np.full(won.sum(), 1.0 - 2 * k))
        owned, placed, lists = (
          a.compress(~won, 1) for a in (owned, placed, lists)
        )
        bar.advance()
    self.payoffs, self._counts = (
      np.concatenate(payoffs),
      list(map(len, payoffs)),
    )
    self._against_uniform: dict[int, np.ndarray] = {}
    self.states = [
      States(
        own.keys[:n],
        own.tried[:n],
        own.starts[: n + 1],
        own.parents[:n],
        own.children[: own.starts[n]],
      )
      for own, n in zip(states, counts)
    ]

  def decisions(self, player: int) -> tree.Decisions:
    """Returns the states for `sequence_form`, without strings or actions."""
    own = self.states[player]
    actions = np.broadcast_to(-1, len(own.children))
    return tree.Decisions({}, own.starts, own.parents, actions)

  def _parts(
    self, player: int, by_outcome: np.ndarray
  ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    cuts = np.cumsum(list(map(len, self.blocks[player])))[:-1]
    return zip(self.blocks[player], np.split(by_outcome, cuts))

  def reach(self, player: int, plan: np.ndarray) -> np.ndarray:
    """Returns [R] the probability that a plan allows each outcome."""
    result = np.empty(len(self.payoffs))
    for rows, part in self._parts(player, result):
      _gather(rows, plan, part)
    return result

  def sequence_values(
    self, player: int, reach: np.ndarray, uniform: float = 0.0
  ) -> np.ndarray:
    """Returns [S] what each of a player's sequences earns.

    Args:
      player: Whose sequences they are.
      reach: The other player's.
      uniform: A mass of uniform play that `reach` leaves out. Pure policies
        allow few outcomes, and the work is only for those.
    """
    values = np.zeros(len(self.states[player].children))
    if uniform:
      if player not in self._against_uniform:
        everywhere = self.uniform_reach(1 - player)
        self._against_uniform[player] = self.sequence_values(player, everywhere)
      values = uniform * self._against_uniform[player]
    self.add_values(player, reach, values)
    return values

  def add_values(
    self, player: int, reach: np.ndarray, values: np.ndarray
  ) -> None:
    """Adds what each of a player's sequences earns to `values`."""
    weights = (1 - 2 * player) * self.payoffs * reach
    for rows, part in self._parts(player, weights):
      _scatter(rows, part, values)

  def uniform_reach(self, player: int) -> np.ndarray:
    """Uniform play retries until a cell is free, so takes those alike."""
    chances = [
      1
      / math.prod(
        range(self.rules.cells - player, self.rules.cells - 1 - ply, -2)
      )
      for ply in range(self.rules.cells)
    ]
    return np.repeat(chances, self._counts)

  def best_response(
    self, player: int, values: np.ndarray
  ) -> tuple[np.ndarray, float]:
    """Returns [I] the best sequences, and their value. It uses `values` up."""
    best = np.empty(len(self.states[player].keys), np.int32)
    _backward_pass(self.states[player], values, best)
    return best, float(values[0])

  def plan(
    self, player: int, ask: Callable[[np.ndarray], np.ndarray]
  ) -> np.ndarray:
    """Returns a policy's plan, asking only where it gets and has a choice.

    Args:
      player: Whose plan it is.
      ask: From [B] states, each with A legal actions, to their [B, A]
        probabilities.
    """
    own = self.states[player]
    plan, states = np.zeros(len(own.children)), np.zeros(1, np.int32)
    plan[0] = 1
    with progress.bar("Asking a policy", None, len(own.keys)) as bar:
      for width in range(self.rules.cells, 0, -1):
        later = [states[:0]]
        for first in range(0, len(states), _BATCH):
          batch = states[first : first + _BATCH]
          shares = plan[own.parents[batch], None] * (
            ask(batch) if width > 1 else 1
          )
          sequences = own.starts[batch, None] + np.arange(width)
          plan[sequences] = shares
          children = own.children[sequences[shares > 0]]
          later.append(children[children > 0])
          bar.advance(len(batch))
        states = np.concatenate(later)
    return plan


_forms: weakref.WeakValueDictionary[phantom_rules.Rules, Form] = (
  weakref.WeakValueDictionary()
)


def of(rules: phantom_rules.Rules) -> Form:
  """Returns a game's form, shared with whoever else holds it."""
  if (form := _forms.get(rules)) is None:
    form = _forms[rules] = Form(rules)
  return form
