"""The flags of `alphapsro rank` that say how to read the file."""

import contextlib
import dataclasses
from typing import Any

from absl import flags

from open_spiel_alphapsro.readers import base

_TEXTS = {
  "winner": "The column that says who won.",
  "loser": "With --winner, the column of the other player.",
  "draw": "One more text that means a draw; may be empty.",
  "encoding": "The text's encoding, if not Unicode or Windows-1252.",
  "sheet": "A workbook's sheet, by name or number from 1.",
  "entrant": "The column of the entrants, or one for each seat; a+b is a team.",
  "match": "The column, or columns, that name a line's match, race or task.",
  "score": "The column of scores or places, one for each seat, or a score "
  "table's columns. -time says that less is better; * is a wildcard.",
  "team": "The column that names an entrant's side within its match.",
  "weight": "The column of how many matches a line stands for; empty for none.",
}
_LISTS = {
  "strategies": "The records' strategy columns, by title or number from 1.",
  "payoffs": "Their payoff columns: one per player, or one player's alone.",
}
_SWITCHES = {
  "symmetric": "Whether the records' players share a population.",
  "wins": "Count who scored more, in place of averaging the scores.",
  "transpose": "A table holds the column's payoffs, or a lone payoff column "
  "the second player's. By default the titles decide.",
  "lower_is_better": "The numbers are costs. By default the titles decide.",
  "skip_unplayed": "Leave out the lines that have no result.",
}


def define(values: flags.FlagValues) -> None:
  """Defines the flags."""
  flags.DEFINE_string(
    "missing",
    "estimate",
    "For pairs that never met: estimate, error, draw, drop (the strategies "
    "with most gaps), or the payoff to use.",
    flag_values=values,
  )
  flags.DEFINE_enum(
    "layout",
    None,
    base.LAYOUTS,
    "A square table, records, entrants in their order of finish, or scores "
    "whose rows are tasks or agents.",
    flag_values=values,
  )
  flags.DEFINE_float(
    "payoff_sum",
    None,
    "What two sides' payoffs add up to, where one is not given.",
    flag_values=values,
  )
  flags.DEFINE_enum(
    "decimal",
    None,
    [".", ","],
    "The decimal mark, if it is ambiguous.",
    flag_values=values,
  )
  flags.DEFINE_multi_string(
    "where",
    None,
    "Keep the lines that meet this, such as 'year>=2020' or 'judge=owl|crow'.",
    flag_values=values,
  )
  flags.DEFINE_integer(
    "min_matches",
    None,
    "Leave out the entrants with fewer matches.",
    0,
    flag_values=values,
  )
  for name, text in _TEXTS.items():
    flags.DEFINE_string(name, None, text, flag_values=values)
  for name, text in _LISTS.items():
    flags.DEFINE_list(name, [], text, flag_values=values)
  for name, text in _SWITCHES.items():
    default = getattr(base.Options, name)
    flags.DEFINE_bool(name, default, text, flag_values=values)


def options(values: flags.FlagValues) -> dict[str, Any]:
  """Returns the keywords of `read_results`."""
  names = [field.name for field in dataclasses.fields(base.Options)]
  keywords = {name: values[name].value for name in names}
  with contextlib.suppress(ValueError):
    keywords["missing"] = float(values.missing)
  return keywords
