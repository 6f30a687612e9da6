"""The plot in a run's folder."""

from collections.abc import Mapping, Sequence
import math
from typing import Any

from matplotlib import axes as axes_lib
from matplotlib import figure as figure_lib
from matplotlib import ticker
import numpy as np

from open_spiel_alphapsro.psro import lower_bound
from open_spiel_alphapsro.psro import spec as spec_lib
from open_spiel_alphapsro.reporting import plots
from open_spiel_alphapsro.reporting import styles

_Entries = Sequence[Mapping[str, Any]]

# Each measure's name and line. The colour is that of the meta-solver.
_MEASURES = {
  "nash_conv": ("NashConv", "-"),
  "cce_gap": ("CCE gap", "--"),
  "ce_gap": ("CE gap", ":"),
}


def _colour(solver: spec_lib.Part) -> str:
  return styles.meta_solver_style(solver.name)["color"]


def figure(
  entries: _Entries, spec: spec_lib.Spec, columns: Sequence[str]
) -> figure_lib.Figure:
  """Plots a run's NashConv or its lower bound, and the user's own columns."""
  curves = {
    key: [
      (e["iteration"], e[key])
      for e in entries
      if isinstance(e.get(key), int | float)
    ]
    for key in columns
  }
  curves = {key: points for key, points in curves.items() if points}
  has_quality = bool({"nash_conv", lower_bound.KEY} & entries[-1].keys())
  count = max(1, has_quality + len(curves))
  size = (6.4, 4) if count == 1 else (4.8, 3.2)
  drawing, axes = plots.grid(count, math.ceil(math.sqrt(count)), size)
  if "nash_conv" in entries[-1]:
    _gaps(axes[0], entries, spec)
  elif has_quality:
    _bound(axes[0], entries, _colour(spec.meta_solver))
  for ax, (key, points) in zip(axes[has_quality:], curves.items()):
    ax.plot(*zip(*points), color=_colour(spec.meta_solver), marker=".")
    ax.set_ylabel(plots.plain(key, 40))
  for ax in axes:
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set_xlabel("Iteration")
    ax.grid(alpha=0.25)
  solver = styles.label(spec.meta_solver.name)
  title = f"{spec.game}: PSRO({solver}, {spec.oracle.name})"
  drawing.suptitle(plots.plain(title, 64))
  return drawing


def _gaps(ax: axes_lib.Axes, entries: _Entries, spec: spec_lib.Spec) -> None:
  solvers = [
    ("", spec.meta_solver, ".", ""),
    ("evaluation_", spec.evaluation_solver, "x", " (evaluation)"),
  ]
  for prefix, solver, marker, role in solvers:
    for measure, (name, line) in _MEASURES.items():
      if solver and (key := prefix + measure) in entries[0]:
        ax.plot(
          *zip(*((e["iteration"], e[key]) for e in entries if key in e)),
          color=_colour(solver),
          linestyle=line,
          marker=marker,
          label=f"{name}, {styles.label(solver.name)}{role}",
        )
  if ax.dataLim.y0 > 1e-6:
    plots.log_axis(ax)
  ax.set_ylabel("NashConv")
  if len(ax.lines) > 1:
    ax.set_ylabel("Gain from deviating")
    ax.legend(frameon=False)


def _bound(ax: axes_lib.Axes, entries: _Entries, colour: str) -> None:
  key = lower_bound.KEY
  # A bound is on the meta-strategy before that of its entry.
  x, mean, low, high = np.transpose(
    [
      (e["iteration"] - 1, e[key], e[f"{key}_low"], e[f"{key}_high"])
      for e in entries
      if key in e
    ]
  )
  bars = mean - low, high - mean
  ax.errorbar(x, mean, bars, color=colour, marker=".", capsize=2)
  ax.axhline(0, color="grey", linewidth=0.8)
  ax.set_ylabel("Lower bound on NashConv (95% interval)")
