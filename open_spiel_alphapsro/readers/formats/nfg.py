"""Reads Gambit's .nfg files, in payoff form and in outcome form."""

import math
import re

import numpy as np

from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import sources
from open_spiel_alphapsro.readers.formats import arrays

_NAME = r'"(?:[^"\\]|\\.)*+"'
_END = r'(?![^\s{}",])'
_DECIMAL = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:E[-+]?\d++)?"
_PAYOFF = rf"({_DECIMAL})(?:/0*+(\d{{1,300}}))?{_END}"


class _Scanner:
  """Takes the parts of a file in their order. Commas are mere spacing."""

  def __init__(self, text: str) -> None:
    self._text, self._place = text.rstrip(), 0

  def skip(self, pattern: str) -> re.Match[str] | None:
    spaced = re.compile(rf"(?is)[\s,]*+{pattern}[\s,]*+")
    found = spaced.match(self._text, self._place)
    self._place = found.end() if found else self._place
    return found

  def take(self, pattern: str, wanted: str) -> re.Match[str]:
    if found := self.skip(pattern):
      return found
    ahead = self._text[self._place : self._place + 40].split()
    seen = repr(ahead[0]) if ahead else "the end of the file"
    line = self._text.count("\n", 0, self._place) + 1
    raise ValueError(f"Line {line}: expected {wanted}, but found {seen}.")

  def names(self) -> list[str]:
    """Numbers the names from 1, as Gambit does, unless they differ."""
    listed = self.take(rf"\{{([\s,]*+{_NAME})++[\s,]*+\}}", "names in braces")
    names = [
      base.name(re.sub(r'\\(["\\])', r"\1", name[1:-1]))
      for name in re.findall(_NAME, listed[0], re.DOTALL)
    ]
    if all(names) and len(set(names)) == len(names):
      return names
    return [f"{i}: {x}" if x else str(i) for i, x in enumerate(names, 1)]

  def payoffs(self, count: int) -> list[float]:
    found = (self.take(_PAYOFF, "a payoff") for _ in range(count))
    return [float(parts[1]) / float(parts[2] or 1) for parts in found]


def recognises(source: sources.Source) -> bool:
  return bool(re.match(r"\s*+NFG\s+\d", source.text))


def read(source: sources.Source, options: base.Options) -> results_lib.Results:
  """Returns the game, with one population per player."""
  scanner = _Scanner(source.text)
  scanner.take(rf"NFG\s++1\s++[RD]\s*+{_NAME}", "'NFG 1 R' and a title")
  players = len(scanner.names())
  if players < 2:
    raise ValueError("It has one player, and α-Rank needs two or more.")
  scanner.take(r"\{", "the strategies in braces")
  count = rf"0*+[1-9]\d{{0,98}}+{_END}[\s,]*+"
  if counts := scanner.skip(rf"(?:{count}){{{players}}}"):
    labels, shape = [], list(map(int, re.findall(r"\d+", counts[0])))
  else:
    labels = [scanner.names() for _ in range(players)]
    shape = list(map(len, labels))
  scanner.take(rf"\}}\s*+({_NAME})?", "'}'")
  base.check_size(shape)
  size = math.prod(shape)
  if scanner.skip(r"\{"):
    outcomes = [[0.0] * players]  # Outcome 0 pays nothing.
    while not scanner.skip(r"\}"):
      scanner.take(rf"\{{\s*+{_NAME}", "an outcome")
      outcomes.append(scanner.payoffs(players))
      scanner.take(r"\}", "'}'")
    wanted = f"{size:,} outcome numbers up to {len(outcomes) - 1}"
    index = rf"(\d{{1,9}}){_END}"
    chosen = [int(scanner.take(index, wanted)[1]) for _ in range(size)]
    if max(chosen) >= len(outcomes):
      raise ValueError(f"Expected {wanted}, but found {max(chosen)}.")
    payoffs = np.array(outcomes)[chosen]
  else:
    payoffs = np.array(scanner.payoffs(size * players))
  scanner.take(r"\Z", f"no more than {size:,} profiles")
  options.reading = "a Gambit game"
  # The first player's strategy changes fastest.
  tables = list(payoffs.reshape(*shape[::-1], players).T)
  labels = labels or [list(map(str, range(1, n + 1))) for n in shape]
  return arrays.game(tables, labels, options)
