"""A file's contents, unpacked, as the formats look at them."""

import bz2
from collections.abc import Iterator
import contextlib
import functools
import gzip
import io
import lzma
import pathlib
import re
import sys
import tarfile
from typing import IO
import zipfile

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import decoding

_MAX_LAYERS = 3
_PACKED = re.compile(
  rb"(?P<gzip>\x1f\x8b)|(?P<bzip2>BZh\d(?:1AY|\x17rE))|(?P<xz>\xfd7zXZ|\]\0\0)"
  rb"|(?P<zstd>\x28\xb5\x2f\xfd)|(?P<zip>PK\x03\x04)|(?P<tar>.{257}ustar[\0 ])",
  re.DOTALL,
)


class Source:
  """A file whose contents are read only when they are asked for.

  Attributes:
    file: The contents, which can be sought.
    path: Where they are stored, unless they were unpacked or piped.
    size: Their length in bytes.
    start: Their first bytes.
  """

  def __init__(
    self, file: IO[bytes], path: pathlib.Path | None, options: base.Options
  ) -> None:
    self.file, self.path, self._options = file, path, options
    self.size = file.seek(0, io.SEEK_END)
    self.start = self.rewound().read(512)

  def rewound(self) -> IO[bytes]:
    self.file.seek(0)
    return self.file

  @functools.cached_property
  def members(self) -> list[str]:
    """The names of the files within, if this is a zip archive."""
    if not self.start.startswith(b"PK\x03\x04"):
      return []
    with damage("zip"), zipfile.ZipFile(self.rewound()) as archive:
      return archive.namelist()

  @functools.cached_property
  def text(self) -> str:
    check_bytes(self.size)
    return decoding.decode(self.rewound().read(), self._options)


def check_bytes(size: int) -> None:
  if size > base.MAX_TEXT_BYTES:
    raise errors.MemoryLimitError(
      f"It holds more than the limit of {base.MAX_TEXT_BYTES / 1e6:g} MB."
    )


@contextlib.contextmanager
def damage(form: str) -> Iterator[None]:
  """Turns whatever a library raises for a damaged file into one message."""
  try:
    yield
  except (errors.MemoryLimitError, MemoryError):
    raise
  except Exception as error:
    cause = " ".join(str(error).split())
    raise ValueError(f"It is not a whole {form} file ({cause:.120}).") from None


@contextlib.contextmanager
def explaining(remark: str) -> Iterator[None]:
  """Adds what a format knows, if anything, to an error about its rows."""
  try:
    yield
  except ValueError as error:
    error.args = (f"{error} {remark}".rstrip(),)
    raise


def bounded(stream: IO[bytes] | io.BufferedIOBase) -> io.BytesIO:
  """Reads a stream of unknown length, and stops at the limit."""
  data = io.BytesIO()
  while chunk := stream.read(2**20):
    check_bytes(data.tell() + len(chunk))
    data.write(chunk)
  return data


def _only_file(names: list[str]) -> str:
  """Returns an archive's one file, apart from what macOS adds."""
  names = [n for n in names if not re.search(r"(^|/)\.(_|DS_Store)|/$", n)]
  if len(names) != 1:
    raise ValueError(
      f"It is an archive of {len(names)} files ({base.quoted(names)}). Unpack "
      "it, and name one."
    )
  return names[0]


def _unpack(source: Source, form: str) -> io.BytesIO:
  if form == "zip":
    name = _only_file(source.members)
    with damage(form), zipfile.ZipFile(source.rewound()) as archive:
      return bounded(archive.open(name))
  if form == "tar":
    with damage(form), tarfile.open(fileobj=source.rewound(), mode="r:") as tar:
      names = [member.name for member in tar if member.isfile()]
    name = _only_file(names)
    with damage(form), tarfile.open(fileobj=source.rewound(), mode="r:") as tar:
      return bounded(tar.extractfile(name) or io.BytesIO())
  if form == "zstd":
    package = "compression" if sys.version_info >= (3, 14) else "backports"
    module = base.library(f"{package}.zstd", "compressed with Zstandard")
  else:
    module = {"gzip": gzip, "bzip2": bz2, "xz": lzma}[form]
  with damage(form), module.open(source.rewound()) as stream:
    return bounded(stream)


def _is_document(source: Source) -> bool:
  """Whether a zip archive is a format of its own: .npz, or a workbook."""
  return any(
    name.endswith(".npy") or name in ("[Content_Types].xml", "mimetype")
    for name in source.members
  )


@contextlib.contextmanager
def opened(path: pathlib.Path, options: base.Options) -> Iterator[Source]:
  """Opens a file, and takes off any compression."""
  with path.open("rb") as file:
    if path.is_file():
      source = Source(file, path, options)
    else:
      source = Source(bounded(file), None, options)
    layers = 0
    while (packed := _PACKED.match(source.start)) and not _is_document(source):
      if (layers := layers + 1) > _MAX_LAYERS:
        raise ValueError(f"It is packed over {_MAX_LAYERS} times. Unpack it.")
      source = Source(_unpack(source, str(packed.lastgroup)), None, options)
    yield source
