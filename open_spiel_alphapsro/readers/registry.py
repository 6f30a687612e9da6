"""The table of file formats."""

from typing import Protocol

from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import sources
from open_spiel_alphapsro.readers.formats import arrays
from open_spiel_alphapsro.readers.formats import chess
from open_spiel_alphapsro.readers.formats import delimited
from open_spiel_alphapsro.readers.formats import excel
from open_spiel_alphapsro.readers.formats import gamut
from open_spiel_alphapsro.readers.formats import json_text
from open_spiel_alphapsro.readers.formats import markup
from open_spiel_alphapsro.readers.formats import nfg
from open_spiel_alphapsro.readers.formats import parquet
from open_spiel_alphapsro.readers.formats import preflib
from open_spiel_alphapsro.readers.formats import unread


class Format(Protocol):
  """A module in formats/. One that has rows hands them to `layouts.choice`."""

  def recognises(self, source: sources.Source) -> bool: ...

  def read(
    self, source: sources.Source, options: base.Options
  ) -> results_lib.Results: ...


# The first that recognises a file reads it. Binary formats come before text.
FORMATS: tuple[Format, ...] = (
  arrays,
  excel,
  parquet,
  unread,
  nfg,
  gamut,
  json_text,
  chess,
  preflib,
  markup,
  delimited,
)
