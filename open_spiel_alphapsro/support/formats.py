"""The version numbers that stored files carry."""

import pathlib

# The package's version. An editable install's metadata may hold an older one.
RELEASE = "0.2.0"


class FormatError(ValueError):
  """A file states no format, or that of a later release."""


def check(path: pathlib.Path, header: object, newest: int) -> None:
  """Raises unless a stored header has a format that this release reads."""
  found = header.get("format") if isinstance(header, dict) else None
  if not isinstance(found, int) or found < 1:
    raise FormatError(f"{path} is damaged: it states no format.")
  if found > newest:
    raise FormatError(
      f"{path} has format {found}, but this release reads formats up to "
      f"{newest}. Upgrade open_spiel_alphapsro."
    )
