"""Looks into a workbook's XML for what calamine does not check or tell."""

import functools
import io
import re
import zipfile

from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import sources

UNSET = "#UNSET!"
_PLACE = re.compile(rb"""\br=["']([A-Z]{1,3})(\d{1,9})["']""")
_SHARED = re.compile(rb"""\bt=["']s["'][^<>]*+>\s*+<[\w:]*v>(\d{1,9})<""")
_FORMULA = re.compile(
  rb'<c (r="\w++")[^<>]*+><f\b[^<>]*+>(?:[^<]*+</f>)?'
  rb"(?:<v ?/>|<v>([^<]*+)</v>)?</c>"
)
_OPEN_ERROR = re.compile(
  rb'office:[^<>]{0,99}calcext:value-type="error"[^<>/]*+'
)
_OPEN_TAG = re.compile(rb"<table:(table|table-row|[-\w]*table-cell)[\s/>]")

# The first and the last cell of a merged range, each as row and column.
Merge = tuple[tuple[int, int], tuple[int, int]]


def _check_excel(xml: bytes, lengths: list[int]) -> int:
  """Checks a sheet's extent, and returns the size of its shared texts."""
  rows, letters = 0, {b"A"}
  for cell in _PLACE.finditer(xml):
    rows = max(rows, int(cell[2]))
    letters.add(cell[1])
  last = max(letters, key=lambda column: (len(column), column))
  base.check_cells(
    rows * functools.reduce(lambda n, c: 26 * n + c - 64, last, 0)
  )
  used = (int(found[1]) for found in _SHARED.finditer(xml))
  return sum(lengths[i] for i in used if i < len(lengths))


def _walk_open_document(xml: bytes) -> list[list[Merge]]:
  """Checks the size with all repeats, and returns each sheet's merges."""
  merges: list[list[Merge]] = []
  row = column = height = width = cells = earlier = size = 0
  _, *pieces = _OPEN_TAG.split(xml)
  for tag, rest in zip(pieces[::2], pieces[1::2]):
    counts = dict(
      re.findall(rb"""number-([-\w]++)\s*=\s*["'](\d{1,18})""", rest)
    )
    if tag == b"table":
      merges.append([])
      row, height, width, earlier = 0, 0, 0, cells
    elif tag == b"table-row":
      row, column = row + height, 0
      height = int(counts.get(b"rows-repeated", 1))
    elif merges:
      if (span := int(counts.get(b"rows-spanned", 1))) > 1:
        merges[-1].append(((row, column), (row + span - 1, column)))
      column += (repeats := int(counts.get(b"columns-repeated", 1)))
      if b"value" in rest or b"formula" in rest:
        width = max(width, column)
        base.check_cells(cells := earlier + (row + height) * width)
        size += height * repeats * len(rest) * (b"string" in rest)
  sources.check_bytes(size)
  return merges


def _marked(xml: bytes, stale: bool) -> bytes:
  """Makes text of errors, and of formulas that were never computed."""
  xml = _OPEN_ERROR.sub(b'office:value-type="string"', xml)
  xml = xml.replace(b' t="e"', b' t="str"')
  unset = rf'<c \1 t="str"><v>{UNSET}</v></c>'.encode()
  absent = (None, b"", b"0" * stale)
  return _FORMULA.sub(
    lambda f: f.expand(unset) if f[2] in absent else f[0], xml
  )


def prepared(source: sources.Source) -> tuple[io.BytesIO, list[list[Merge]]]:
  """Returns a copy that calamine can be given, and OpenDocument's merges."""
  with zipfile.ZipFile(source.rewound()) as archive:
    sources.check_bytes(sum(part.file_size for part in archive.infolist()))
    parts = {name: archive.read(name) for name in source.members}
  texts = b"".join(x for n, x in parts.items() if "sharedstrings" in n.lower())
  lengths = list(map(len, re.split(rb"<(?:\w++:)?si\b", texts)[1:]))
  sources.check_bytes(sum(_check_excel(x, lengths) for x in parts.values()))
  merges = _walk_open_document(parts.get("content.xml", b""))
  # XlsxWriter stores 0 for each formula, and asks for all to be computed.
  stale = b'fullCalcOnLoad="1"' in parts.get("xl/workbook.xml", b"")
  with zipfile.ZipFile(copy := io.BytesIO(), "w") as archive:
    for name, data in parts.items():
      archive.writestr(
        name, _marked(data, stale) if name.endswith(".xml") else data
      )
  return copy, merges
