"""Whether more is better, by a title or by the flag."""

from collections.abc import Sequence

import numpy as np

from open_spiel_alphapsro.readers import advice
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import numbers
from open_spiel_alphapsro.readers.roles import titles

_COSTS = titles.LOSS | titles.vocabulary(
  "losing error errors err cost costs regret regrets conceded allowed mistakes "
  "blunders faults fouls deaths failure failures fail latency runtime "
  "exploitability perplexity ppl mse rmse mae nll wer ece brier"
)
_LOWER = _COSTS | titles.vocabulary(
  "rank ranks place placing placement strokes"
)
# A race is won in the shortest time, and a siege in the longest.
_DOUBTFUL = titles.vocabulary(
  "time times seconds secs sec ms minutes duration elapsed position ranking "
  "steps moves distance penalty penalties taken received deficit price finish "
  "neg negative"
)
_GAINS = titles.WIN | titles.vocabulary(
  "score points reward payoff utility return gain saved reduction inverse "
  "neg negative"
)
_NEGATING = titles.vocabulary("neg negative penalty")
_UNITS = titles.MEAN | titles.RATE | titles.vocabulary("s ms sec usd total")
# Words that make a column of numbers a result, where none is called a payoff.
MEASURES = (_LOWER | _DOUBTFUL | titles.WIN | titles.RATE) | titles.vocabulary(
  "for against pts runs sets margin diff difference"
)

_EITHER = (
  ({"lower_is_better": True}, "if lower numbers are better"),
  ({"lower_is_better": False}, "if higher ones are"),
)
# A correlation below this is a contradiction.
_AGAINST = -0.5


def _says_lower(title: str) -> bool | None:
  """Returns whether a title calls lower better, or None if it may."""
  column = titles.Column(0, title)
  subject = list(column.phrases[0])
  words = set(subject)
  if "↓" in title or {"lower", "better"} <= column.words:
    return True
  if "↑" in title or {"higher", "better"} <= column.words:
    return False
  if words & titles.CONCEDED:
    return None if "against" in words and column.is_rate else True
  if words & _LOWER and words & _GAINS:
    # "win_loss_ratio" grows with the wins.
    return False if subject[0] in titles.WIN else None
  if words & _LOWER:
    return True
  if subject and subject[-1] in _GAINS and not words & _NEGATING:
    return False
  return None if words & _DOUBTFUL else False


def are_places(values: np.ndarray, match: np.ndarray) -> bool:
  """Whether the numbers count from 1 upward within nearly every match."""
  known = np.isfinite(values)
  order = np.flatnonzero(known)[np.lexsort([values[known], match[known]])]
  match = match[order]
  places = np.arange(1, len(order) + 1) - np.searchsorted(match, match)
  counted = (values[order] == places)[places > 1]
  return bool(counted.sum() > 5 and counted.mean() > 0.8)


def is_lower(
  names: Sequence[str], options: base.Options, places: bool = False
) -> bool:
  """Returns whether lower is better under these titles, or raises."""
  if signs := {options.lower[name] for name in names if name in options.lower}:
    if len(signs) > 1:
      raise ValueError(f"{base.quoted(names)} cannot differ in their signs.")
    return signs.pop()
  options.applied("lower_is_better")
  if options.lower_is_better is not None:
    return options.lower_is_better
  verdicts = set(map(_says_lower, names)) or {False}
  words = {word for name in names for word in titles.words(name)}
  if places and verdicts != {True} and not words & (_GAINS | titles.SCORES):
    verdicts = {True if words & {"position", "finish", "ranking"} else None}
  if verdicts == {True}:
    options.notes.append(
      f"Lower is taken to be better in {base.quoted(names)}; "
      "--nolower_is_better changes that."
    )
  elif verdicts != {False}:
    raise advice.Question(f"Is more better in {base.quoted(names)}?", *_EITHER)
  return verdicts == {True}


def check_caption(caption: str, options: base.Options) -> None:
  """Raises if free text above a table hints that lower is better."""
  words = set(titles.words(caption))
  hints = words & _COSTS - {"allowed"} or {"lower", "better"} <= words
  if hints and not words & titles.WIN and options.lower_is_better is None:
    raise advice.Question(f"Is more better under {caption!r:.60}?", *_EITHER)


def first_values(column: titles.Column, options: base.Options) -> np.ndarray:
  """Returns a column's first numbers, with NaN for what is unclear."""
  cells = [cell if numbers.is_number(cell) else "" for cell in column.sample]
  try:
    return numbers.parse(cells, str, options)
  except ValueError:
    return np.full(len(cells), np.nan)


def _places(values: np.ndarray) -> np.ndarray:
  """Returns how many of the first agents each outscores, less the reverse."""
  own, others = values[..., :200, None], values[..., None, :200]
  return np.subtract((own > others).sum(axis=-1), (own < others).sum(axis=-1))


def _opposed(one: np.ndarray, other: np.ndarray) -> bool:
  one, other = one[: len(other)], other[: len(one)]
  return bool(one @ other < _AGAINST * np.sqrt((one @ one) * (other @ other)))


def lower_tasks(
  table: np.ndarray,
  tasks: Sequence[str],
  columns: Sequence[titles.Column],
  summaries: Sequence[titles.Column],
  options: base.Options,
) -> np.ndarray:
  """Marks the tasks in which less is better, and asks where that is in doubt.

  Args:
    table: [T, A] the scores.
    tasks: Their names. "latency" is a cost, and "time_pilot" is not.
    columns: Their columns, if they are columns.
    summaries: Other columns, such as the table's own rank.
    options: The user's word on it.
  """
  signed = np.array([options.lower.get(task, np.nan) for task in tasks], float)
  free = np.isnan(signed)
  if options.lower_is_better is not None or not free.any():
    options.applied(*["lower_is_better"] * bool(free.any()))
    return np.where(free, bool(options.lower_is_better), signed == 1)
  named, hinted, bare = [], [], []
  for task, unsaid in zip(tasks, free):
    words = [word for word in titles.words(task) if word not in _UNITS]
    cost = "↓" in task or bool(_LOWER.intersection(words[-1:]))
    doubt = bool(_DOUBTFUL.intersection(words[-1:]) or _COSTS & set(words))
    named.append(unsaid and cost)
    bare.append(len(words) == 1)
    hinted.append(unsaid and doubt and not cost and "↑" not in task)
  lower = np.array(named) | (signed == 1)
  is_lower([task for task, cost in zip(tasks, named) if cost], options)
  places = _places(table[:1000]) * np.where(lower[:1000, None], -1, 1)
  clear = places[~np.array(hinted[:1000])].sum(axis=0)
  against = [
    _opposed(own, clear - own * (not hint)) or all(hinted)
    for own, hint in zip(places, hinted)
  ]

  def turned(marks: Sequence[bool]) -> list[advice.Offer]:
    signs = np.where(lower | np.array(marks), "-", "+")
    score = [sign + column.key for sign, column in zip(signs, columns)]
    return [({"score": score}, "if less is better only there")] * bool(score)

  doubted = [hint and any(why) for hint, *why in zip(hinted, against, bare)]
  if names := [task for task, doubt in zip(tasks, doubted) if doubt]:
    ways = _EITHER if all(doubted) else (*turned(doubted), _EITHER[1])
    raise advice.Question(f"Is more better in {base.quoted(names)}?", *ways)
  for column in summaries:
    ranks = "rank" in column.words and "1" in column.sample
    sign = -1 if ranks else bool(column.words & titles.WIN)
    own = sign * _places(first_values(column, options))
    if len(own) > 2 and _opposed(places.sum(axis=0), own):
      said = f"Is more better in {base.quoted(tasks)}? {column} says not."
      raise advice.Question(said, *_EITHER)
  against = [turn and unsaid for turn, unsaid in zip(against, free)]
  if columns and min(table.shape) > 2 and 0 < 2 * sum(against) < len(tasks):
    names = [task for task, turn in zip(tasks, against) if turn]
    options.doubt(
      f"The order in {base.quoted(names)} runs against the other columns.",
      *turned(against),
    )
  return lower


def reverse(values: np.ndarray, rates: bool = False) -> np.ndarray:
  """Returns payoffs for costs: what is left of 1 for rates, else negatives."""
  return int(rates and not ((values < 0) | (values > 1)).any()) - values
