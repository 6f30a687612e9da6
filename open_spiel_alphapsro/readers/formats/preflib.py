"""Reads PrefLib's ballots: orders with or without ties, complete or not."""

from collections.abc import Iterator
import re

from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import sources
from open_spiel_alphapsro.readers.layouts import choice


def recognises(source: sources.Source) -> bool:
  return bool(re.search(r"(?m)^# DATA TYPE: [st]o[ci]\b", source.text[:9999]))


def _rows(text: str) -> Iterator[base.Row]:
  names = dict(re.findall(r"(?m)^# ALTERNATIVE NAME (\d+): *+(.*\S)", text))
  yield 1, ["match", "entrant", "place", "count"]
  for line, ballot in enumerate(text.split("\n"), 1):
    if ballot.strip() and not ballot.startswith("#"):
      count, _, order = ballot.rpartition(":")
      for place, tied in enumerate(
        re.findall(r"\{[^{}]*+\}|[^\s,]+", order), 1
      ):
        for key in (
          re.findall(r"[^\s,]+", tied[1:-1]) if "}" in tied else [tied]
        ):
          if key not in names:
            raise ValueError(f"Line {line}: no alternative is {key!r:.40}.")
          yield line, [str(line), names[key], str(place), count.strip()]


def read(source: sources.Source, options: base.Options) -> results_lib.Results:
  return choice.read(_rows(source.text), options)
