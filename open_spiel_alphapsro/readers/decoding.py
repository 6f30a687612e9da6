"""Turns a file's bytes into text."""

import re

from open_spiel_alphapsro.readers import base


def _evident_encoding(data: bytes) -> str | None:
  for encoding in "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8":
    if data.startswith("\ufeff".encode(encoding)):
      return encoding
  # Digits and separators in UTF-16 have a zero in every other byte.
  even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
  if max(even, odd) > max(len(data[:4096]) / 8, 8 * min(even, odd)):
    return "utf-16-be" if even > odd else "utf-16-le"
  return None


def decode(data: bytes, options: base.Options) -> str:
  r"""Returns the text, with "\n" for every line end."""
  options.applied("encoding")
  encoding = options.encoding or _evident_encoding(data)
  try:
    text = data.decode(encoding or "utf-8")
  except LookupError:
    raise ValueError(f"Unknown encoding {encoding!r}.") from None
  except UnicodeError as error:
    line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    problem = f"Line {line} is not {encoding or 'UTF-8'} text"
    # Windows-1252 lacks five bytes, and Latin letters in UTF-8 mean damage.
    if encoding or re.search(
      rb"[\0\x81\x8d\x8f\x90\x9d]|\xc3[\x80-\xbf]", data
    ):
      raise ValueError(
        f"{problem}. If it is text, name its --encoding."
      ) from None
    text = data.decode("cp1252")
    options.notes.append(
      f"{problem}, so it was read as Windows-1252. If names look wrong, "
      "give --encoding."
    )
  if "\x00" in text:
    raise ValueError("It is not text, nor a binary format that is read.")
  text = text.replace("\ufeff", "").rstrip("\x1a")
  text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
  # Text that was pasted from Markdown keeps its fences.
  return re.sub(r"(?m)^```\w*+ *+$", "", text) if "```" in text else text
