"""Reads chess games: PGN, and the lines that cutechess and fastchess print."""

from collections.abc import Iterator
import re

from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import sources
from open_spiel_alphapsro.readers.layouts import choice

_NEEDED = ("White", "Black", "Result")
_PASSED_ON = ("Event", "Date", "Round", "TimeControl")
_TAG = r'\[\s*+(\w++)\s*+"((?:[^\\\n]|\\.){0,999}?)"\s*+\]'
# A comment may hold what looks like a tag, but one left open ends at a tag.
_TOKEN = re.compile(
  rf"(?m){_TAG}|\[\s*+(White|Black|Result)\b|\{{[^{{}}]*+\}}|(?:;|^%).*+"
  rf"|(\{{|\d\.|\*|\d-\d)[^\[{{;\n]*+"
)
_PGN = re.compile(rf"(?:\s*+[%;].*+)*+\s*+{_TAG}")
_FINISHED = re.compile(
  r"^\s?Finished game \d++ \((.{1,200}?) vs (.{1,200}?)\): (\S++)", re.M
)


def recognises(source: sources.Source) -> bool:
  text = source.text
  return bool(
    _PGN.match(text) or ("Finished game " in text and _FINISHED.search(text))
  )


def _numbered(
  text: str, pattern: re.Pattern[str]
) -> Iterator[tuple[int, re.Match[str]]]:
  line, offset = 1, 0
  for found in pattern.finditer(text):
    line, offset = line + text.count("\n", offset, found.start()), found.start()
    yield line, found


def _games(text: str) -> list[tuple[int, dict[str, str]]]:
  """Returns each game's first line, and its tags."""
  if not _PGN.match(text):
    found = _numbered(text, _FINISHED)
    return [(line, dict(zip(_NEEDED, game.groups()))) for line, game in found]
  games: list[tuple[int, dict[str, str]]] = []
  moved = True
  for line, token in _numbered(text, _TOKEN):
    if tag := token[1] or token[3]:
      if moved or tag in games[-1][1]:
        games.append((line, {}))
      games[-1][1][tag] = re.sub(r"\\(.)", r"\1", token[2] or "").strip()
    moved = bool(token[4]) or (moved and not tag)
  return games


def read(source: sources.Source, options: base.Options) -> results_lib.Results:
  games = _games(source.text)
  present = {tag for _, tags in games for tag in tags}
  header = [*_NEEDED, *filter(present.__contains__, _PASSED_ON)]
  rows = [(1, header)]
  for line, tags in games:
    for tag in _NEEDED:
      if tags.get(tag, "?") in ("?", ""):
        raise ValueError(f"Line {line} starts a game without its {tag}.")
    if tags["Result"] not in ("*", "0-0"):
      rows.append((line, [tags.get(tag, "?") for tag in header]))
  if len(rows) == 1:
    raise ValueError("None of its games is finished.")
  if count := len(games) + 1 - len(rows):
    options.notes.append(
      "Skipped the unfinished games, and any that both forfeited: "
      f"{count:,} of {len(games):,}."
    )
  return choice.read(rows, options)
