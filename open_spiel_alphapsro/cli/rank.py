"""Usage: alphapsro rank FILE... [--flag=value ...]

Ranks the strategies in a file of results, by default with α-Rank. FILE may be a
table, a log of matches, scores by task, a game file or a training folder, as
text, JSON, Excel, Parquet, PGN and more; docs/files.md lists the forms. A log
gets a leaderboard with ratings, which docs/leaderboards.md explains.
"""  # noqa: D415

from collections.abc import Sequence
import dataclasses
import math
import pathlib
import sys
from typing import Any

from absl import flags

import open_spiel_alphapsro as ap
from open_spiel_alphapsro import errors
from open_spiel_alphapsro.cli import reader_flags
from open_spiel_alphapsro.estimates import estimate as estimate_lib
from open_spiel_alphapsro.estimates import methods
from open_spiel_alphapsro.estimates import standings as standings_lib
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.reporting import reports
from open_spiel_alphapsro.reporting import text
from open_spiel_alphapsro.support import checks

_IMAGES = (".png", ".pdf", ".svg")
_MAX_LISTED = 5 * 10**6
# The flags that are keywords of `rank`.
_MODEL = (
  "epsilon",
  "alpha",
  "m",
  "use_local_selection_model",
  "tie_tolerance",
  "max_memory",
)


def define_flags(values: flags.FlagValues) -> None:
  """Defines the flags."""
  place: dict[str, Any] = {"flag_values": values}
  flags.DEFINE_enum(
    "format", "table", list(reports.FORMATS), "The output.", **place
  )
  flags.DEFINE_enum(
    "method", "alpharank", list(methods.METHODS), "How to rank.", **place
  )
  flags.DEFINE_bool(
    "uncertainty",
    False,
    "Average α-Rank over the plausible payoffs, and give 95% intervals and the "
    "matches most worth playing next. A log with gaps gets that anyway.",
    **place,
  )
  flags.DEFINE_integer("seed", 0, "Seeds those draws.", 0, **place)
  flags.DEFINE_integer(
    "top", None, "Profiles to list; 20 in a table, all in CSV.", 1, **place
  )
  flags.DEFINE_string(
    "plot",
    None,
    "Also draw the response graph, the masses, the payoffs and any ratings, "
    "into this folder or .png, .pdf or .svg file; alone, into "
    "alpharank.png.",
    **place,
  )
  flags.DEFINE_float(
    "epsilon",
    None,
    "The infinite-α model at this ε; by default its limit ε -> 0.",
    **place,
  )
  flags.DEFINE_float(
    "alpha", None, "The finite model at this α; inf for its limit.", **place
  )
  flags.DEFINE_integer(
    "m", 50, "The population size, with --alpha.", 1, **place
  )
  flags.DEFINE_bool(
    "use_local_selection_model",
    True,
    "For one population with --alpha: fitness against the opponent alone.",
    **place,
  )
  flags.DEFINE_float(
    "tie_tolerance",
    None,
    "Payoffs this close are equal; by default, rounding.",
    **place,
  )
  flags.DEFINE_float(
    "max_memory",
    None,
    "Bytes for the solve; by default 3/4 of the machine's.",
    **place,
  )
  reader_flags.define(values)


def expand(args: Sequence[str]) -> list[str]:
  """Gives `--plot` its default, unless the next argument can be its value."""
  result = list(args)
  for i, (arg, after) in enumerate(zip(args, [*args[1:], "-"])):
    is_input = pathlib.Path(after).is_file() and not after.lower().endswith(
      _IMAGES
    )
    if arg == "--plot" and (after.startswith("-") or is_input):
      result[i] = "--plot=."
  return result


def _plot_path(given: str) -> pathlib.Path:
  path = pathlib.Path(given)
  if path.suffix.lower() in _IMAGES:
    return path
  if path.is_file() or (path.suffix and not path.is_dir()):
    raise ValueError(
      f"--plot takes a folder or a {', '.join(_IMAGES)} file, not {given!r}."
    )
  return path / "alpharank.png"


def _model(values: flags.FlagValues) -> dict[str, Any]:
  """Returns the given keywords of `rank`, if the method takes them."""
  models.Model.checked(
    values.epsilon, values.alpha, values.m, values.use_local_selection_model
  )
  given = {name: values[name].value for name in _MODEL if values[name].present}
  foreign = [*given, *["uncertainty"] * values.uncertainty]
  if foreign and not methods.METHODS[values.method].has_models:
    raise ValueError(f"--{foreign[0]} is for α-Rank, not {values.method}.")
  return given


def run(values: flags.FlagValues, args: Sequence[str]) -> None:
  """Reads, ranks and reports. Notes go to stderr."""
  if not args:
    raise ValueError("rank takes at least one FILE.")
  model = _model(values)
  plot = _plot_path(values.plot) if values.plot else None
  files = list(args) if len(args) > 1 else args[0]
  results = ap.read_results(files, **reader_flags.options(values))
  for note in results.notes:
    text.say(note)
  size = math.prod(map(len, estimate_lib.listed(results)))
  is_page = values.format in ("table", "markdown")
  top = values.top or (reports.TABLE_ROWS if is_page else size)
  top = size if values.format == "json" else min(top, size)
  if top > _MAX_LISTED:
    raise errors.MemoryLimitError(
      f"At most {_MAX_LISTED:,} profiles are listed, not {size:,}. Use --top, "
      "with a table or CSV."
    )
  checks.unused(
    {"--top": values.top and values.format == "json"}, "JSON lists everything"
  )
  has_gaps = results.gaps is not None
  # The raw records of teams' members are as much their partners' doing.
  has_teams = bool(results.entries and results.entries.has_teams)
  always = values.uncertainty or has_teams
  checks.unused(
    {"--missing": always and has_gaps and values.missing != "estimate"},
    f"{'a log of teams' if has_teams else '--uncertainty'} estimates the pairs "
    "that never met",
  )
  question = standings_lib.Question(
    max(top, reports.TABLE_ROWS),  # A plot shows no more than a table does.
    model,
    always or (has_gaps and values.missing == "estimate"),
    is_page and reports.is_log(results),
    values.seed,
  )
  standings = methods.METHODS[values.method].rank(results, question)
  standings = dataclasses.replace(standings, shows_interval=values.uncertainty)
  checks.unused(
    {"--seed": values.seed and standings.leads is None}, "nothing was drawn"
  )
  for note in standings.notes:
    text.say(note)
  sys.stdout.write(reports.FORMATS[values.format](results, standings, top))
  if values.format == "csv":
    text.say(reports.model_line(standings))
    for line in standings.disagreement.splitlines():
      text.say(line)
  if plot:
    from open_spiel_alphapsro.reporting import plots  # Loads matplotlib.
    from open_spiel_alphapsro.reporting import rank_plot

    figure = rank_plot.figure(results, standings, model)
    plot.parent.mkdir(parents=True, exist_ok=True)
    plots.save(figure, plot)
    text.say(f"The plot is in {plot}")
