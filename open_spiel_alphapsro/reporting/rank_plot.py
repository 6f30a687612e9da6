"""One figure of a ranking: its response graph, masses, payoffs and ratings."""

from collections.abc import Mapping
import itertools
import math
from typing import Any

from matplotlib import axes as axes_lib
from matplotlib import figure as figure_lib
import numpy as np

from open_spiel_alphapsro.estimates import ratings as ratings_lib
from open_spiel_alphapsro.estimates import standings as standings_lib
from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.ranking import sweeps
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.reporting import plots
from open_spiel_alphapsro.reporting import reports

_TOP = 8
_BARS = 20
_HEAT = 20
# A larger game gets a short sweep, which need not reach the limit.
_FULL_SWEEP_PROFILES = 2000


def _edges(
  tables: tables_lib.Tables,
  profiles: list[tuple[int, ...]],
  tolerance: float | None,
) -> set[tuple[int, int]]:
  """Returns the moves among some profiles that do not lose."""
  rules = [
    models.TieRule.for_table(tables_lib.magnitude(t), tolerance) for t in tables
  ]
  edges = set()
  for (i, old), (j, new) in itertools.permutations(enumerate(profiles), 2):
    mover, *others = np.flatnonzero(np.not_equal(old, new)).tolist()
    if len(tables) == 1:
      old, new = old + new, new + old
    before, after = (np.float64(tables[mover][cell]) for cell in (old, new))
    if not others and after - before >= -rules[mover].margin(before, after):
      edges.add((i, j))
  return edges


def _title(what: str, shown: int, count: int) -> str:
  """Says so when a panel leaves some out."""
  return what if shown == count else f"{what}\n(the best {shown} of {count:,})"


def _sweep(
  ax: axes_lib.Axes,
  results: results_lib.Results,
  ids: np.ndarray,
  model: Mapping[str, Any],
) -> None:
  tables, m = results.payoff_tables, model.get("m", 50)
  size, alphas = np.prod(tables_lib.strategy_counts(tables)), None
  if size > _FULL_SWEEP_PROFILES:
    spread = (
      max(float(table.max()) - float(table.min()) for table in tables) or 1
    )
    alphas = (np.geomspace(0.1, 1e5, 13) / (m * spread)).tolist()
  options = {k: v for k, v in model.items() if k not in ("alpha", "epsilon")}
  path = sweeps.sweep_alpha(tables, alphas, **options)
  lines = []
  for colour, i in zip(plots.COLOURS, ids):
    lines += ax.semilogx(path.values, path.pi[:, i], color=colour)
  # Labels that start with an underscore would be dropped if given up front.
  legend = ax.legend(
    lines, ["name"] * len(lines), fontsize=8, frameon=False, loc="upper left"
  )
  for label, name in zip(legend.get_texts(), reports.names(results, ids)):
    label.set_text(plots.plain(name))
  title = _title("Mass as selection grows", len(ids), int(size))
  ax.set(xlabel=f"α (m = {m})", ylabel="Mass", title=title)
  ax.grid(alpha=0.25)


def _bars(
  ax: axes_lib.Axes,
  results: results_lib.Results,
  standings: standings_lib.Standings,
) -> None:
  """Draws the masses with their intervals, or else the scores."""
  ids = standings.order.ids[:_BARS]
  if standings.interval is not None:
    ids = _in_table(results, standings)[:_BARS]
  rows = np.arange(len(ids))
  if standings.interval is None:
    assert standings.scores is not None
    what, label, values = standings.model, "Score", standings.scores
  else:
    what, label, values = "Mass, with its 95% interval", "Mass", standings.pi
    ax.hlines(rows, *standings.interval[ids].T, color=plots.COLOURS[5], lw=2.5)
  ax.plot(values[ids], rows, "o", color=plots.COLOURS[0])
  _name_rows(ax, reports.names(results, ids))
  ax.set(xlabel=label, title=_title(what, len(ids), len(values)))


def _name_rows(ax: axes_lib.Axes, names: list[str]) -> None:
  ax.set_yticks(range(len(names)), list(map(plots.plain, names)), fontsize=8)
  ax.set_ylim(len(names) - 0.5, -0.5)
  ax.grid(alpha=0.25, axis="x")


def _ratings(
  ax: axes_lib.Axes,
  results: results_lib.Results,
  board: ratings_lib.Ratings,
  ids: np.ndarray,
) -> None:
  """Draws some ratings with their intervals. Provisional ones are hollow."""
  rows, few = np.arange(len(ids)), board.provisional[ids]
  ax.hlines(rows, *board.rating_interval[ids].T, color=plots.COLOURS[5], lw=2.5)
  faces = np.where(few, "white", plots.COLOURS[0]).tolist()
  ax.scatter(
    board.ratings[ids], rows, c=faces, edgecolors=plots.COLOURS[0], zorder=3
  )
  _name_rows(ax, reports.names(results, ids))
  ax.set(
    xlabel="Rating on the Elo scale"
    + "; hollow if provisional" * int(few.any()),
    title=_title("Rating, with its 95% interval", len(ids), len(board.ratings)),
  )


def _in_table(
  results: results_lib.Results, standings: standings_lib.Standings
) -> np.ndarray:
  """Returns the profiles that have payoffs, best first."""
  ids = standings.order.ids
  return ids[ids < math.prod(map(len, results.labels))]


def _heat_map(
  ax: axes_lib.Axes,
  results: results_lib.Results,
  standings: standings_lib.Standings,
) -> None:
  single, table = len(results.labels) == 1, standings.payoff_tables[0]
  marginals = reports.marginals(results, standings)
  for marginal in marginals[:1:-1]:
    table = table @ marginal
  if single:
    seats, orders = [0, 0], [_in_table(results, standings)[:_HEAT]] * 2
  else:
    seats = [0, 1]
    orders = [
      np.argsort(-marginals[k].round(9), kind="stable")[:_HEAT] for k in seats
    ]
  rows, columns = (
    [results.labels[k][i] for i in chosen] for k, chosen in zip(seats, orders)
  )
  shown = table[np.ix_(*orders)].astype(np.float64)
  label = "Row's payoff" if single else "Player 1's payoff"
  plots.heat_map(
    ax,
    shown,
    rows,
    columns,
    label=label,
    centre=shown.mean() if single else None,
  )
  what = "Payoffs" if standings.interval is None else "Estimated payoffs"
  if results.gaps is not None:
    unmet = np.asarray(results.gaps.all(tuple(range(2, results.gaps.ndim))))
    down, across = np.nonzero(unmet[np.ix_(*orders)])
    ax.plot(across, down, "x", color="#222222", markersize=4, mew=0.8)
    what += "; × never met"
  counts = [len(results.labels[k]) for k in seats]
  ax.set_title(_title(what, max(shown.shape), max(counts)))
  if not single:
    averaged = "; the others play their marginals" * (len(results.labels) > 2)
    ax.set(ylabel="Player 1", xlabel=f"Player 2{averaged}")


def figure(
  results: results_lib.Results,
  standings: standings_lib.Standings,
  model: Mapping[str, Any],
) -> figure_lib.Figure:
  """Returns the figure. `model` holds keywords of `rank`."""
  model = {"tie_tolerance": results.tie_tolerance, **model}
  ids = _in_table(results, standings)[:_TOP]
  shape = list(map(len, results.labels))
  profiles = list(
    map(tuple, np.transpose(np.unravel_index(ids, shape)).tolist())
  )
  if board := standings.ratings:
    result, (rated, masses, graph, heat) = plots.grid(4, 2, (5.6, 4.8))
    _ratings(rated, results, board, standings.order.ids[:_BARS])
  else:
    result, (graph, masses, heat) = plots.grid(3, 3, (5.2, 4.8))
  plots.response_graph(
    graph,
    reports.names(results, ids),
    standings.pi[ids].tolist(),
    _edges(standings.payoff_tables, profiles, model["tie_tolerance"]),
  )
  graph.set_title(
    _title("Arrows point to the better", len(ids), len(standings.pi))
  )
  if standings.interval is None and standings.scores is None:
    _sweep(masses, results, ids, model)
  else:
    _bars(masses, results, standings)
  _heat_map(heat, results, standings)
  return result
