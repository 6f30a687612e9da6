"""Joins the rows of several files under one header."""

from collections.abc import Iterator, Sequence

from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers.layouts import headers


def rows(
  files: Sequence[tuple[str, list[base.Row]]], options: base.Options
) -> Iterator[base.Row]:
  """Yields the files' lines, with their columns matched by title.

  A flag can use a further column, "file", which has each line's file.
  """
  parts: list[tuple[str, list[tuple[str, int]], list[base.Row]]] = []
  union: dict[tuple[str, int], str] = {}
  for name, given in files:
    start, columns = headers.locate(headers.join(given[:200])[0], options.keys)
    labels = [column.title.lower() for column in columns]
    keys = [(label, labels[:i].count(label)) for i, label in enumerate(labels)]
    if parts and 2 * len(union.keys() & keys) <= min(len(union), len(keys)):
      raise ValueError(f"{name} and {files[0][0]} have different columns.")
    options.note_titles(given[: start - any(labels)])
    union |= {k: c.title for k, c in zip(keys, columns) if k not in union}
    parts.append((name, keys, [*headers.join(given)[0][start:]]))
  named = "file" in [*options.keys, *(text[:4] for text in options.where)]
  extra = named and ("file", 0) not in union
  if any(union.values()):
    yield 1, [*union.values(), *["file"] * extra]
  for name, keys, body in parts:
    for line, cells in body:
      found = dict(zip(keys, cells))
      joined = [*(found.get(key, "") for key in union), *[name] * extra]
      if len(cells) > len(keys):
        raise ValueError(f"Line {line} of {name} has too many cells.")
      yield base.Line(line, name), headers.trimmed(joined)
