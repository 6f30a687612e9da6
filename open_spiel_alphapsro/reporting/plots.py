"""Figures. They need no display, and never read a name as mathtext."""

from collections.abc import Collection, Iterable, Sequence
import math
import pathlib
import warnings

from matplotlib import axes as axes_lib
from matplotlib import figure as figure_lib
from matplotlib import ticker
import numpy as np
from numpy import typing as npt

from open_spiel_alphapsro.reporting import text
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import files

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = (
  "#0072B2",
  "#D55E00",
  "#009E73",
  "#CC79A7",
  "#E69F00",
  "#56B4E9",
  "#555555",
  "#8B5A2B",
)


def plain(label: str, width: int = 28) -> str:
  """Returns a label that matplotlib shows as it is, shortened if need be."""
  label = text.printable(label)
  label = label if len(label) <= width else label[: width - 1] + "…"
  return label.replace("$", r"\$")


def grid(
  count: int, columns: int, size: tuple[float, float]
) -> tuple[figure_lib.Figure, list[axes_lib.Axes]]:
  """Returns a figure and `count` axes, in rows of `columns`."""
  rows = -(-count // columns)
  figure = figure_lib.Figure(
    (size[0] * columns, size[1] * rows), layout="constrained"
  )
  axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
  for ax in axes:
    ax.spines[["top", "right"]].set_visible(False)
  return figure, axes


def save(figure: figure_lib.Figure, path: pathlib.Path) -> None:
  with files.replacing(path) as file, warnings.catch_warnings():
    warnings.filterwarnings("ignore", "Glyph .* missing")
    figure.savefig(file, format=path.suffix[1:].lower(), dpi=120)


def log_axis(ax: axes_lib.Axes) -> None:
  """Makes the y axis logarithmic, with ordinary numbers on it."""
  ax.set_yscale("log")
  low, high = ax.get_ylim()
  steps = (1, 2, 5) if high < 300 * low else (1,)
  ax.yaxis.set_major_locator(ticker.LogLocator(subs=steps))
  ax.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
  ax.yaxis.set_minor_formatter(ticker.NullFormatter())


def _check_axes(ax: object) -> None:
  if not isinstance(ax, axes_lib.Axes):
    raise ValueError(f"ax must be one matplotlib Axes, not {ax!r:.60}.")


def _labels(name: str, labels: Iterable[object]) -> list[str]:
  """Returns the argument `name` as labels to show."""
  if isinstance(labels, str) or not isinstance(labels, Iterable):
    raise ValueError(f"{name} must be a list of labels, not {labels!r:.60}.")
  shown = [plain(str(label)) for label in labels]
  if not shown:
    raise ValueError(f"{name} is empty.")
  return shown


def _numbers(
  name: str, values: npt.ArrayLike, shape: tuple[int, ...]
) -> np.ndarray:
  """Returns the argument `name` as floats, if it has the labels' shape."""
  try:
    array = np.asarray(values, np.float64)
  except (TypeError, ValueError):
    raise ValueError(f"{name} must be an array of numbers.") from None
  if array.shape != shape:
    raise ValueError(
      f"{name} has shape {array.shape}, but the labels call for {shape}."
    )
  return array


def _nodes(name: str, nodes: Iterable[int], count: int) -> list[int]:
  """Returns the argument `name` as indices below `count`."""
  if not isinstance(nodes, Iterable):
    raise ValueError(f"{name} must list nodes, not be {nodes!r:.60}.")
  indices = [checks.integer(f"A node of {name}", node, 0) for node in nodes]
  if max(indices, default=0) >= count:
    raise ValueError(
      f"Node {max(indices)} of {name} is past the last one, {count - 1}."
    )
  return indices


def _arrows(
  edges: Iterable[tuple[int, int]], count: int
) -> set[tuple[int, int]]:
  """Returns the edges that join two different nodes."""
  if not isinstance(edges, Iterable):
    raise ValueError(f"edges must list pairs of nodes, not be {edges!r:.60}.")
  pairs = [_nodes("an edge", edge, count) for edge in edges]
  for pair in pairs:
    if len(pair) != 2:
      raise ValueError(f"An edge is a pair of nodes, not {pair!r:.60}.")
  return {(start, end) for start, end in pairs if start != end}


def response_graph(
  ax: axes_lib.Axes,
  names: Sequence[str],
  masses: npt.ArrayLike,
  edges: Iterable[tuple[int, int]],
  *,
  faded: Collection[int] = (),
) -> None:
  """Draws profiles on a circle, shaded by mass, with arrows to better ones.

  It stays legible up to about 20 nodes, so pass a part of a larger game.

  Args:
    ax: The matplotlib axes to draw on.
    names: Each node's label. It is shown as plain text, shortened if long.
    masses: Each node's mass, such as `Ranking.pi`. They need not add up to 1.
    edges: (worse, better) pairs of indices into `names`. A pair that is given
      both ways is a tie, and is dashed. An edge from a node to itself is
      skipped, so the nonzero entries of `transition_matrix` will do.
    faded: The indices of the nodes to draw faintly, with their edges.

  Raises:
    ValueError: If the masses do not match the names, one is negative or not
      finite, or an index is not that of a node.

  Example:
    >>> from matplotlib import figure
    >>> from open_spiel_alphapsro import plots
    >>> tables = [np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0]])]
    >>> edges = zip(*ap.transition_matrix(tables).nonzero())
    >>> ax = figure.Figure().subplots()
    >>> plots.response_graph(ax, ["R", "P", "S"], ap.rank(tables).pi, edges)
    >>> ax.figure.savefig("graph.png")
  """
  _check_axes(ax)
  names = _labels("names", names)
  masses = _numbers("masses", masses, (len(names),))
  if not (np.isfinite(masses) & (masses >= 0)).all():
    raise ValueError("masses must be finite, and not negative.")
  arrows = _arrows(edges, len(names))
  faded = set(_nodes("faded", faded, len(names)))
  angles = np.pi / 2 - 2 * np.pi * np.arange(len(names)) / len(names)
  points = np.column_stack([np.cos(angles), np.sin(angles)])
  radius = min(13, 95 / len(names))
  for start, end in sorted(arrows, key=faded.isdisjoint):
    tie = (end, start) in arrows
    if not tie or start < end:
      style = {
        "arrowstyle": "<|-|>" if tie else "-|>",
        "color": "#dddddd" if start in faded or end in faded else "#555555",
        "linestyle": "--" if tie else "-",
        "shrinkA": radius + 1,
        "shrinkB": radius + 1,
      }
      ax.annotate("", points[end], points[start], arrowprops=style, zorder=1)
  ax.scatter(
    points[:, 0],
    points[:, 1],
    s=(2 * radius) ** 2,
    c=masses,
    cmap="Blues",
    vmin=0,
    vmax=max(max(masses), 1e-9) * 1.15,
    edgecolors=[
      "#cccccc" if i in faded else "#222222" for i in range(len(names))
    ],
    zorder=2,
  )
  for i, (name, mass, point) in enumerate(zip(names, masses, points)):
    ax.annotate(
      name + (f"\n{mass:.2f}" if mass > 0 else ""),
      point,
      (radius + 4) * point,
      textcoords="offset points",
      ha="center"
      if abs(point[0]) < 0.2
      else "left"
      if point[0] > 0
      else "right",
      va="center"
      if abs(point[1]) < 0.5
      else "bottom"
      if point[1] > 0
      else "top",
      color="#aaaaaa" if i in faded else "#222222",
      fontsize=9,
    )
  ax.set(xlim=(-1.6, 1.6), ylim=(-1.55, 1.65), aspect="equal")
  ax.set_axis_off()


def heat_map(
  ax: axes_lib.Axes,
  table: npt.ArrayLike,
  rows: Sequence[str],
  columns: Sequence[str],
  label: str = "",
  centre: float | None = None,
) -> None:
  """Draws a table in colour, with a colour bar beside it.

  Args:
    ax: The matplotlib axes to draw on.
    table: A two-dimensional array. A NaN leaves its cell blank.
    rows: Each row's label. It is shown as plain text, shortened if long.
    columns: Each column's label, shown in the same way.
    label: The colour bar's label, as plain text.
    centre: A neutral value, such as a win rate of 0.5. Cells above it are blue
      and cells below it red. By default one scale spans the table's values.

  Raises:
    ValueError: If the table does not match the labels, or if an entry or
      `centre` is infinite.

  Example:
    >>> from matplotlib import figure
    >>> from open_spiel_alphapsro import plots
    >>> names, rates = ["old", "new"], [[0.5, 0.3], [0.7, 0.5]]
    >>> ax = figure.Figure().subplots()
    >>> plots.heat_map(ax, rates, names, names, "Row's win rate", centre=0.5)
    >>> ax.figure.savefig("win_rates.png")
  """
  _check_axes(ax)
  rows, columns = _labels("rows", rows), _labels("columns", columns)
  table = _numbers("table", table, (len(rows), len(columns)))
  if np.isinf(table).any():
    raise ValueError("table has an infinite entry. NaN leaves a cell blank.")
  if centre is None:
    image = ax.imshow(table, "viridis", aspect="auto")
  else:
    centre = checks.number("centre", centre, -math.inf)
    if math.isinf(centre):
      raise ValueError(f"centre must be finite, not {centre}.")
    reach = float(np.nanmax(np.abs(table - centre), initial=0)) or 1.0
    image = ax.imshow(
      table, "RdBu", aspect="auto", vmin=centre - reach, vmax=centre + reach
    )
  ax.set_xticks(range(len(columns)), columns, rotation=90, fontsize=8)
  ax.set_yticks(range(len(rows)), rows, fontsize=8)
  ax.figure.colorbar(image, ax=ax, label=plain(str(label), 64), fraction=0.05)
