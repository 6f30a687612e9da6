"""The one name, colour and marker that a meta-solver has in every plot."""

import itertools
import re
from typing import Any

from open_spiel_alphapsro.reporting import plots
from open_spiel_alphapsro.support import checks

# Each meta-solver's label, colour and marker.
LOOKS = {
  "alpharank": ("α-Rank", "#0072B2", "o"),
  "nash": ("Nash", "#D55E00", "s"),
  "prd": ("PRD", "#009E73", "^"),
  "uniform": ("Uniform", "#CC79A7", "D"),
  "qre": ("QRE", "#000000", "*"),
  "least_exploitable": ("Least exploitable", "#7A3FC4", "P"),
  "mgcce": ("MGCCE", "#A6A600", "<"),
  "mwcce": ("MWCCE", "#882255", ">"),
  "rectified_nash": ("Rectified Nash", "#E69F00", "X"),
  "rectified_prd": ("Rectified PRD", "#56B4E9", "p"),
  "paper_rectified_nash": ("Rectified Nash, paper's rule", "#994F00", "h"),
  "rm": ("Regret matching", "#666666", "d"),
  "single_mutation_prd": ("s-PRD", "#7FBF3F", "H"),
  "adaptive_qre": ("Adaptive QRE", "#332288", "8"),
  "uniform_biased": ("Uniform, biased to the newest", "#F4A6A0", "x"),
  "mgce": ("MGCE", "#40D0C0", "3"),
  "mwce": ("MWCE", "#FF2E9A", "4"),
}
# For all other names. These lines are dashed, which tells them from ours.
_OTHER_COLOURS = "#E41A1C", "#1F5F5B", "#999999", "#FF9500", "#4D7CFF"
_OTHER_LOOKS = list(itertools.product(("--", ":", "-."), _OTHER_COLOURS))
# The distance between a line's markers, as a share of the axes' diagonal.
_SPACING = 0.25
_GOLDEN_RATIO = 0.618


def label(name: str) -> str:
  """Returns a meta-solver's name as a reader knows it."""
  return LOOKS[name][0] if name in LOOKS else name


def meta_solver_style(name: str, number: int = 0) -> dict[str, Any]:
  """Returns the keywords with which our plots draw a meta-solver's line.

  Each line has its markers in other places, so that two runs which coincide
  both stay visible.

  Args:
    name: The name of one of our meta-solvers, or a label for your own.
    number: For your own, which of 15 broken lines to take. Ours ignore it.

  Returns:
    Keywords for matplotlib's `plot`, among them `label` and `color`.

  Raises:
    ValueError: If the name is no string, or the number is negative.

  Example:
    >>> from matplotlib import figure
    >>> from open_spiel_alphapsro import plots
    >>> ax = figure.Figure().subplots()
    >>> (line,) = ax.plot([3, 2, 1], **plots.meta_solver_style("alpharank"))
    >>> line.get_label()
    'α-Rank'
  """
  if not isinstance(name, str):
    raise ValueError(f"name must be a string, not {name!r:.60}.")
  number = checks.integer("number", number, 0)
  if name in LOOKS:
    _, colour, marker = LOOKS[name]
    line, place = "-", list(LOOKS).index(name)
  else:
    line, colour = _OTHER_LOOKS[number % len(_OTHER_LOOKS)]
    marker, place = "+", len(LOOKS) + number
  return {
    # A legend skips a label that starts with an underscore.
    "label": re.sub("^_", " _", plots.plain(label(name), 40)),
    "color": colour,
    "linestyle": line,
    "linewidth": 1.3,
    "marker": marker,
    "markersize": 5,
    "markerfacecolor": "white",
    "markevery": (place * _GOLDEN_RATIO % 1 * _SPACING, _SPACING),
  }
