"""The matplotlib helpers that the experiments share. They need no display."""

from collections.abc import Sequence
from typing import Any

from matplotlib import artist
from matplotlib import axes as axes_lib
from matplotlib import figure as figure_lib
from matplotlib import ticker
import numpy as np
from numpy import typing as npt

from examples import common

# The two PBRs often coincide, so the dots of one lie on the other's wide line.
_ORACLE_STYLES: dict[str, dict[str, Any]] = {
  "br": {"color": "#0072B2"},
  "pbr": {"color": "#E69F00", "linewidth": 3.5},
  "novelty_pbr": {"color": "#222222", "linestyle": ":"},
}

_LOWEST_NASH_CONV = 2e-3
_ZERO = 1e-9


def oracle_style(oracle: str) -> dict[str, Any]:
  """Returns the keywords with which to plot an oracle's line."""
  return {"label": common.ORACLE_NAMES[oracle], **_ORACLE_STYLES[oracle]}


def game_title(game: str) -> str:
  """Returns an OpenSpiel game's name as a reader would write it."""
  name = game.replace("_ttt", "_tic-tac-toe").replace("liars_", "liar's_")
  name, bracket, parameters = name.partition("(")
  title = name.replace("_", " ").capitalize()
  return f"{title} {bracket}{parameters}".strip()


def grid(
  count: int, columns: int, size: tuple[float, float]
) -> tuple[figure_lib.Figure, list[axes_lib.Axes]]:
  """Returns a figure with `count` panels of `size` inches, row by row."""
  columns = min(columns, count)
  rows = -(-count // columns)
  figure = figure_lib.Figure(
    (size[0] * columns, size[1] * rows), layout="constrained"
  )
  axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
  for ax in axes:
    ax.spines[["top", "right"]].set_visible(False)
  return figure, axes


def curve(
  ax: axes_lib.Axes, rows: Sequence[common.Row], x: str, y: str, **style: Any
) -> tuple[list[float], np.ndarray]:
  """Plots and returns the mean over seeds, and shades their range."""
  runs = common.groups(rows, "seed").values()
  end = min(run[-1][x] for run in runs)
  xs = sorted({row[x] for row in rows if row[x] <= end})
  ys = np.array(
    [np.interp(xs, [r[x] for r in run], [r[y] for r in run]) for run in runs]
  )
  mean = ys.mean(axis=0)
  (line,) = ax.plot(xs, mean, **style)
  ax.fill_between(
    xs, ys.min(axis=0), ys.max(axis=0), color=line.get_color(), alpha=0.15, lw=0
  )
  ax.grid(alpha=0.25)
  return xs, mean


def nash_conv_axis(ax: axes_lib.Axes, highest: float) -> None:
  """Makes the y axis logarithmic, and marks where a line falls to zero."""
  ax.set_yscale("log")
  low = max(ax.get_ylim()[0], _LOWEST_NASH_CONV)
  high = max(1.3 * highest, 2 * low)
  ax.set_ylim(low, high)
  steps = (1, 2, 5) if high < 300 * low else (1,)
  ax.yaxis.set_major_locator(ticker.LogLocator(subs=steps))
  ax.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
  ax.yaxis.set_minor_formatter(ticker.NullFormatter())
  marks = []
  for line in ax.lines:
    xs, ys = np.transpose(line.get_xydata())
    if ys[-1] <= _ZERO:
      marks.append(xs[np.argmax(ys <= _ZERO)])
      ax.scatter(
        marks[-1], low, color=line.get_color(), marker="v", clip_on=False
      ).set_zorder(3)
  if marks:
    ax.annotate(
      "▼ reaches 0",
      (max(marks), low),
      (7, 4),
      textcoords="offset points",
      fontsize=9,
    )


def error_bars(intervals: npt.ArrayLike) -> tuple[np.ndarray, np.ndarray]:
  """Returns matplotlib's `y` and `yerr`, for rows of a mean and its ends."""
  means, lows, highs = np.transpose(intervals)
  return means, np.stack([means - lows, highs - means])


def legend(figure: figure_lib.Figure, columns: int | None = None) -> None:
  """Lists each label of a figure's panels once, above them."""
  handles: dict[str, artist.Artist] = {}
  for ax in figure.axes:
    for handle, label in zip(*ax.get_legend_handles_labels()):
      handles.setdefault(label, handle)
  figure.legend(
    handles.values(),
    handles,
    loc="outside upper center",
    ncols=columns or (6 if len(handles) <= 6 else 4),
    frameon=False,
  )


def save(figure: figure_lib.Figure, name: str) -> None:
  figure.savefig(common.folder() / name, dpi=120)
