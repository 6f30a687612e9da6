"""The plots of `alphapsro compare`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from matplotlib import figure as figure_lib
from matplotlib import ticker
import numpy as np

from open_spiel_alphapsro.psro import comparisons
from open_spiel_alphapsro.reporting import plots
from open_spiel_alphapsro.reporting import styles

# Smaller values are drawn at this one.
_FLOOR = 1e-5
# Each measure's file, and its axis.
_MEASURES = {
  "nash_conv": ("comparison.png", "NashConv"),
  "least_exploitable": (
    "least_exploitable.png",
    "NashConv of the least exploitable mixture",
  ),
  "cce_gap": ("cce_gap.png", "CCE gap"),
}


def figures(
  curves: Sequence[comparisons.Curve],
) -> Iterator[tuple[str, figure_lib.Figure]]:
  """Yields a file's name and a figure, for each measure that some run has."""
  looks, others = {}, 0
  for name in dict.fromkeys(curve.solver for curve in curves):
    looks[name] = styles.meta_solver_style(name, others)
    others += name not in styles.LOOKS
  for key, (file, label) in _MEASURES.items():
    if runs := [c for c in curves if c.history and key in c.history[0]]:
      yield file, _figure(runs, key, label, looks)


def _figure(
  curves: Sequence[comparisons.Curve],
  key: str,
  label: str,
  looks: Mapping[str, Mapping[str, Any]],
) -> figure_lib.Figure:
  """Draws a panel for each game, with a line for each meta-solver."""
  games = list(dict.fromkeys(curve.game for curve in curves))
  columns = min(len(games), 3)
  size = (3.8, 2.7) if len(games) > 3 else (7.5 / columns**0.5, 4.2)
  drawing, axes = plots.grid(len(games), columns, size)
  lines = {}
  for game, ax in zip(games, axes):
    for curve in (curve for curve in curves if curve.game == game):
      points = [(e["iteration"], e[key]) for e in curve.history if key in e]
      x, y = np.transpose(points)
      (line,) = ax.plot(x, np.maximum(y, _FLOOR), **looks[curve.solver])
      if len(x) == 1:
        line.set_markevery(None)
      lines[curve.solver] = line
    low, high = ax.dataLim.intervaly
    ax.set(yscale="log", ylim=(min(low / 1.5, high / 5), 1.3 * high))
    plots.log_axis(ax)
    ax.set_title(plots.plain(comparisons.setting(game).title, 36), fontsize=11)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    ax.grid(alpha=0.25)
  drawing.supxlabel(
    f"Iteration. Lower is better. Values below {_FLOOR:g} are drawn at that.",
    fontsize=11,
  )
  drawing.supylabel(label, fontsize=11)
  drawing.legend(
    handles=[lines[name] for name in looks if name in lines],
    loc="outside upper center",
    ncols=columns + 2 if columns < 3 or len(lines) > 8 else 4,
    frameon=False,
  )
  return drawing
