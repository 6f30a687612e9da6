"""Shows a ranking as a table in text or Markdown, as CSV or as JSON."""

from collections.abc import Callable, Sequence
import csv
import io
import itertools
import json
import textwrap

import numpy as np

from open_spiel_alphapsro.estimates import estimate as estimate_lib
from open_spiel_alphapsro.estimates import standings as standings_lib
from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.ranking import alpharank
from open_spiel_alphapsro.reporting import leaderboard
from open_spiel_alphapsro.reporting import text

FORMAT = 1
TABLE_ROWS = 20
_WIDTH = 100


def profile_name(labels: Sequence[str]) -> str:
  return labels[0] if len(labels) == 1 else f"({', '.join(labels)})"


def names(results: results_lib.Results, ids: np.ndarray) -> list[str]:
  """Returns the names of some profiles."""
  listed = estimate_lib.listed(results)
  strategies = np.unravel_index(ids, list(map(len, listed)))
  seats = [
    [labels[i] for i in chosen.tolist()]
    for labels, chosen in zip(listed, strategies)
  ]
  return list(map(profile_name, zip(*seats)))


def is_log(results: results_lib.Results) -> bool:
  """Whether the file holds matches, and not one line for each entry."""
  log = results.log
  return log is not None and bool(
    log.win_or_lose
    or results.gaps is not None
    or estimate_lib.match_counts(results).max()
    > 1 + np.isnan(log.payoffs).any()
  )


def _matches(number: float) -> str:
  """Returns a count, which weights may have left short of a whole number."""
  return f"{number:,.1f}".removesuffix(".0")


def _places(
  results: results_lib.Results, standings: standings_lib.Standings, top: int
) -> np.ndarray:
  """Returns the rank of each of the first profiles.

  Equal masses share a rank, unless they are zero or rest on filled-in payoffs.
  """
  ids, behind, weaker = (part[:top] for part in standings.order)
  undecided = (standings.pi[ids] < 1e-9) | (results.gaps is not None)
  new = behind | (weaker & undecided)
  return np.maximum.accumulate(np.where(new, np.arange(1, len(ids) + 1), 0))


def _columns(
  results: results_lib.Results, standings: standings_lib.Standings, top: int
) -> dict[str, Sequence[object]]:
  """Returns the columns of the first profiles. Sinks count from 1."""
  ids = standings.order.ids[:top]
  columns: dict[str, Sequence[object]] = {
    "rank": _places(results, standings, top).tolist(),
    "name": names(results, ids),
    "mass": standings.pi[ids].tolist(),
  }
  if standings.sinks is not None:
    sink_of = np.zeros(len(standings.pi), np.int32)
    for number, sink in enumerate(standings.sinks, 1):
      sink_of[sink] = number
    columns["sink"] = [number or "" for number in sink_of[ids].tolist()]
  if standings.scores is not None:
    columns["score"] = standings.scores[ids].tolist()
  if standings.interval is not None:
    columns["low"], columns["high"] = standings.interval[ids].T.tolist()
    columns["matches"] = estimate_lib.played(results)[ids].tolist()
  return columns


def _count(number: int, noun: str) -> str:
  return f"{number:,} {noun}{'s' * (number != 1)}"


def model_line(standings: standings_lib.Standings) -> str:
  return f"Model: {standings.model} ({standings.meaning})"


def _heading(
  results: results_lib.Results, standings: standings_lib.Standings
) -> list[str]:
  counts = " × ".join(f"{len(labels):,}" for labels in results.labels)
  game = f"{_count(len(results.labels), 'population')} of {counts} strategies"
  if standings.sinks is not None and standings.interval is None:
    game += f", with {_count(len(standings.sinks), 'sink')}"
  if results.log is not None and (standings.ratings or is_log(results)):
    weights = results.entries.weight if results.entries else results.log.weights
    total = _matches(weights.sum())
    game += f", from {total} match{'es' * (total != '1')}"
  lines = [model_line(standings), f"Game: {game}"]
  if count := estimate_lib.left_out(results):
    lines.append(
      f"Those could lead. Another {count:,} were left out of α-Rank, and their "
      "mass is not computed."
      if standings.sinks is not None
      else f"Another {count:,} were left out of the payoff table."
    )
  if standings.interval is not None:
    lines.append("Estimated: each mass is a mean over the plausible payoffs.")
  return lines


def _verdict(
  results: results_lib.Results, standings: standings_lib.Standings
) -> list[str]:
  """Says whether the leader is settled, and what to play next."""
  lines, leads, leader = [], standings.leads, standings.order.ids[0]
  if leads is not None:
    rivals = np.argsort(-leads, kind="stable")[:3]
    shown = np.r_[leader, rivals[(rivals != leader) & (leads[rivals] >= 0.05)]]
    odds = [
      f"{name} {min(leads[i], 0.99):.0%}{' or more' * int(leads[i] > 0.99)}"
      for i, name in zip(shown[:3], names(results, shown))
    ]
    state = (
      "settled" if leads[leader] >= estimate_lib.SETTLED else "not settled"
    )
    lines.append(f"The leader is {state}. Chance to lead: {', '.join(odds)}.")
  if standings.interval is None and standings.sinks and is_log(results):
    lines.append("--uncertainty gives intervals, and what to play next.")
  if standings.next_matches and results.log is not None:
    lines.append("Most worth playing next:")
    for match in standings.next_matches:
      seats = zip(itertools.cycle(results.labels), match)
      lines.append("  " + " against ".join(labels[i] for labels, i in seats))
  return lines


def _cells(
  results: results_lib.Results, standings: standings_lib.Standings, top: int
) -> dict[str, list[str]]:
  """Returns the columns of the first profiles, for a person."""
  ids, board = standings.order.ids[:top], standings.ratings
  unshown = {"low", "high", "matches"}
  if board or standings.interval is not None:
    unshown.add("sink")
  columns = {
    title: [f"{x:.4f}" if isinstance(x, float) else str(x) or "-" for x in row]
    for title, row in _columns(results, standings, top).items()
    if title not in unshown
  }
  masses = ["mass"]
  if standings.interval is not None and (standings.shows_interval or not board):
    masses.append("mass interval" if board else "95% interval")
    bounds = standings.interval[ids]
    columns[masses[1]] = [f"{a:.3f} to {b:.3f}" for a, b in bounds]
  if board:
    for row in np.flatnonzero(ids >= len(results.labels[0])):
      for title in masses:
        columns[title][row] = "-"
    columns |= leaderboard.cells(board, ids)
    played = board.wins + board.draws + board.losses
    columns["matches"] = list(map(_matches, played[ids]))
  elif is_log(results):
    columns["matches"] = list(map(_matches, estimate_lib.played(results)[ids]))
  return columns


def _page(
  results: results_lib.Results,
  standings: standings_lib.Standings,
  top: int,
  grid: Callable[[Sequence[str], Sequence[Sequence[str]], list[int]], str],
  prose: Callable[[Sequence[str]], str],
  before_rest: str,
) -> str:
  """Returns the top profiles, each player's marginal, and what they mean.

  Args:
    results: The game.
    standings: Its ranking.
    top: How many profiles to list.
    grid: Sets a header and rows, with some columns to the left.
    prose: Sets lines of text. Those that are indented are a list.
    before_rest: What stands between the table and the count of the rest.
  """
  size, ids = len(standings.pi), standings.order.ids[:top]
  columns = _cells(results, standings, top)
  listing = grid(list(columns), list(zip(*columns.values())), [1])
  if size > top:
    rest = max(0.0, 1 - standings.pi[ids].sum())
    line = f"... and {size - top:,} more, with mass {rest:.4f} (see --top)"
    listing += before_rest + line
  parts = [prose(_heading(results, standings)), listing]
  if len(results.labels) > 1:
    seats = zip(results.labels, marginals(results, standings))
    for player, (labels, marginal) in enumerate(seats, 1):
      order = np.argsort(-marginal.round(9), kind="stable")[:top]
      cells = [[labels[i], f"{marginal[i]:.4f}"] for i in order]
      parts.append(grid([f"player {player}", "marginal"], cells, [0]))
  if board := standings.ratings:
    estimated = standings.interval is not None
    parts.append(
      prose(leaderboard.legend(board, ids, results.entries, estimated))
    )
    parts.append(prose(standings.disagreement.splitlines()))
  parts.append(prose(_verdict(results, standings)))
  return "\n\n".join(filter(None, parts)) + "\n"


def table(
  results: results_lib.Results, standings: standings_lib.Standings, top: int
) -> str:
  """Returns a page for a terminal."""

  def prose(lines: Sequence[str]) -> str:
    wrapper = textwrap.TextWrapper(
      _WIDTH, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(
      line if line.startswith((" ", "Model:")) else wrapper.fill(line)
      for line in map(text.printable, lines)
    )

  return _page(results, standings, top, text.table, prose, "\n")


def as_markdown(
  results: results_lib.Results, standings: standings_lib.Standings, top: int
) -> str:
  """Returns the same page in Markdown."""

  def prose(lines: Sequence[str]) -> str:
    return "".join(
      ("\n- " if line.startswith(" ") else "\n\n") + text.markdown(line.strip())
      for line in lines
    ).strip()

  return _page(results, standings, top, text.markdown_table, prose, "\n\n")


def marginals(
  results: results_lib.Results, standings: standings_lib.Standings
) -> list[np.ndarray]:
  if len(results.labels) == 1:
    return [standings.pi]
  return alpharank.marginals(standings.pi, list(map(len, results.labels)))


def as_csv(
  results: results_lib.Results,
  standings: standings_lib.Standings,
  top: int,
) -> str:
  """Returns one row per profile, best first."""
  columns = _columns(results, standings, top)
  ids = standings.order.ids[:top]
  if standings.ratings:
    columns |= leaderboard.fields(standings.ratings, ids)
  if estimate_lib.left_out(results):
    columns["left_out"] = (1 * (ids >= len(results.labels[0]))).tolist()
  columns["name"] = [text.spreadsheet_cell(str(x)) for x in columns["name"]]
  buffer = io.StringIO()
  writer = csv.writer(buffer, lineterminator="\n")
  writer.writerow(columns)
  writer.writerows(zip(*columns.values()))
  return buffer.getvalue()


def as_json(
  results: results_lib.Results,
  standings: standings_lib.Standings,
  top: int,
) -> str:
  """Returns everything. `labels` names the entries of `pi`."""
  del top
  size = len(standings.pi)
  labels = [seat[:size] for seat in estimate_lib.listed(results)]
  document: dict[str, object] = {
    "labels": list(map(profile_name, itertools.product(*labels))),
    "pi": standings.pi.tolist(),
    "order": standings.order.ids.tolist(),
    "strategies": labels,
    "marginals": [part.tolist() for part in marginals(results, standings)],
    "sinks": standings.sinks and [sink.tolist() for sink in standings.sinks],
    "model": standings.model,
    "residual": standings.residual,
    "format": FORMAT,
  }
  for name in "scores", "interval", "leads":
    if (values := getattr(standings, name)) is not None:
      document[name] = values.tolist()
  if results.log is not None:
    document["matches"] = estimate_lib.played(results)[:size].tolist()
  if standings.interval is not None:
    document["next_matches"] = standings.next_matches
  if standings.ratings:
    for name, value in vars(standings.ratings).items():
      document[name] = np.asarray(value).tolist()
    document["disagreement"] = standings.disagreement
  if count := estimate_lib.left_out(results):
    document["left_out"] = count
  return json.dumps(document) + "\n"


FORMATS = {
  "table": table,
  "csv": as_csv,
  "json": as_json,
  "markdown": as_markdown,
}
