"""Spares the walk of Leduc poker most of its second betting rounds.

The cards do not change which bets are legal. So after given first-round bets, a
player's sequences depend only on its own card and the public one, and the
returns only on the cards' ranks. A round is walked if one of those is new, and
is otherwise put together from earlier rounds.
"""

from collections.abc import Callable, Hashable

import numpy as np
import pyspiel

from open_spiel_alphapsro.games.open_spiel import pickling

_SUITS = 2

# Walks from a state with some probability; returns its terminals and its size.
_Walk = Callable[[pyspiel.State, float], tuple[np.ndarray, int]]


def applies(game: pyspiel.Game) -> bool:
  """Whether a game is OpenSpiel's own Leduc, with a card of each suit."""
  return (
    pickling.is_native(game)
    and game.get_type().short_name == "leduc_poker"
    and not game.get_parameters().get("suit_isomorphism")
  )


class Rounds:
  """The second rounds that one walk has met."""

  def __init__(self, players: int) -> None:
    self._players = players
    self._sequences: dict[Hashable, np.ndarray] = {}
    self._outcomes: dict[Hashable, tuple[np.ndarray, int]] = {}

  def below(
    self, state: pyspiel.State, odds: float, walk: _Walk
  ) -> tuple[bytes, int]:
    """Returns the terminals below a state that awaits the public card.

    Args:
      state: The state.
      odds: The probability of its deal.
      walk: Walks a round. Its terminals have the fields "sequences", "chance"
        and "returns".

    Returns:
      The terminals' bytes, and the number of histories that were not walked
      below the state's children.
    """
    history = state.history()
    cards, bets = history[: self._players], bytes(history[self._players :])
    ranks = bytes(card // _SUITS for card in cards)
    rounds, spared = [], 0
    for public, probability in state.chance_outcomes():
      views = [(k, card, public, bets) for k, card in enumerate(cards)]
      showdown = ranks, public // _SUITS, bets
      try:
        columns = [self._sequences[view] for view in views]
        like, size = self._outcomes[showdown]
      except KeyError:
        terminals, size = walk(state.child(public), odds * probability)
        self._sequences.update(zip(views, terminals["sequences"].T))
        self._outcomes[showdown] = terminals, size
      else:
        terminals = np.frombuffer(bytearray(like.tobytes()), like.dtype)
        terminals["sequences"].T[:] = columns
        terminals["chance"] = odds * probability
        spared += size
      rounds.append(terminals.tobytes())
    return b"".join(rounds), spared
