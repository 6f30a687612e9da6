"""Questions about a file, whose flags are tried before they are advised."""

from collections.abc import Callable, Mapping, Sequence
import shlex

import numpy as np

from open_spiel_alphapsro.games import results as results_lib

# Keywords of `read_results`, and when they are right: "if more is better".
Offer = tuple[Mapping[str, object], str]
Trial = Callable[[Mapping[str, object]], results_lib.Results]

_MAX_OFFERS = 4

SKIP: Offer = {"skip_unplayed": True}, "if the match was not played"
LONG = (
  "For one line per entrant in a match, race or task, name the columns with "
  "--match, --entrant and --score."
)
COLUMNS = (
  "For one line per match, name the columns with --strategies and --winner or "
  f"--payoffs, or with --winner and --loser. {LONG}"
)


def flag(option: str, value: object) -> str:
  """Returns a keyword as a flag that can be pasted into a shell."""
  if isinstance(value, bool):
    return f"--{'no' * (not value)}{option}"
  text = ",".join(value) if isinstance(value, list) else str(value)
  return f"--{option}={text and shlex.quote(text)}"


def _worded(text: str, offers: Sequence[Offer]) -> str:
  ways = [
    " ".join(
      [*(flag(k, v) for k, v in keywords.items() if v not in ((), None)), why]
    )
    for keywords, why in offers
  ]
  return f"{text} Give {', or '.join(ways)}." if ways else text


def _outcome(results: results_lib.Results) -> str:
  """Names the entrant that beats most others, so that a user can tell."""
  if len(results.labels) > 1:
    return ""
  (table,) = results.payoff_tables
  wins = np.nansum(np.sign(table - table.T), axis=1)
  best = np.flatnonzero(wins == wins.max())
  name = results.labels[0][best[0]]
  return f" (then {name!r:.60} beats most others)" if len(best) == 1 else ""


class Question(ValueError):
  """What a file leaves open, and the keywords that may settle it."""

  def __init__(self, text: str, *offers: Offer) -> None:
    self.text, self.offers = text, offers[:_MAX_OFFERS]
    super().__init__(_worded(text, self.offers))

  def checked(self, trial: Trial, fatal: bool = False) -> str:
    """Returns the message, with only the offers under which the file reads."""
    kept, obstacle = [], ""
    for keywords, why in self.offers:
      try:
        kept.append((keywords, why + _outcome(trial(keywords))))
      except ValueError as error:
        if isinstance(error, Question) and error.text != self.text:
          kept.append((keywords, why))  # The next question will be asked.
        elif fatal and not isinstance(error, Question):
          obstacle = f" Either way: {error}"
    return _worded(self.text, kept) if kept else self.text + obstacle
