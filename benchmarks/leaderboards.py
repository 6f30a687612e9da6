"""The ratings' coverage, order and speed.

`order` needs openskill, and `speed` needs arena-rank and evalica.
"""

from collections.abc import Callable, Sequence
import contextlib
import functools
import importlib
import io
import itertools
import json
import os
import pathlib
import tempfile
import warnings

import choix
import numpy as np
from scipy import special
from scipy import stats

from benchmarks import harness
from benchmarks import simulated_logs as logs
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.cli import main
from open_spiel_alphapsro.estimates import ratings
from open_spiel_alphapsro.games import entries as entries_lib

# The prior was chosen on the seeds below 15.
_SEEDS = range(1000, 1000 + int(os.environ.get("LOGS", 40)))

# Returns the true strengths, and matches.
Log = Callable[[np.random.Generator], tuple[np.ndarray, entries_lib.Entries]]


def duels(
  size: int,
  count: int,
  spread: float = 1.0,
  blur: float | None = None,
  home: float = 0.0,
  draws: float = 0.0,
) -> Log:
  """Returns a kind of log. With `blur`, entrants meet their like."""

  def make(rng: np.random.Generator) -> tuple[np.ndarray, entries_lib.Entries]:
    strengths = rng.normal(0, spread, size)
    if blur is None:
      met = logs.pairs(size, count, rng)
    else:
      met = logs.neighbours(strengths, count, blur, rng)
    return strengths, logs.duels(strengths, met, rng, home, draws)

  return make


def contests(
  size: int,
  count: int,
  teams: Sequence[int],
  spread: float = 1.0,
  places: int | None = None,
  gumbel: bool = True,
  parties: float = 0.0,
) -> Log:
  """Returns a kind of log whose sides have these sizes."""

  def make(rng: np.random.Generator) -> tuple[np.ndarray, entries_lib.Entries]:
    strengths = rng.normal(0, spread, size)
    return strengths, logs.contests(
      strengths, count, teams, rng, gumbel, places, parties
    )

  return make


DUELS = {
  "20 entrants, 2,000 duels": duels(20, 2000),
  "100 entrants, 1,000 duels": duels(100, 1000),
  "100 entrants, 300 duels": duels(100, 300),
  "30 near equals, 1,000 duels": duels(30, 1000, 0.03),
  "Draws, 60% between equals": duels(30, 1000, draws=0.6),
  "A home side, 20 entrants, 380 duels": duels(20, 380, 0.5, home=0.4),
  "Matchmade, 100 entrants, 3,000 duels": duels(100, 3000, blur=0.5),
  "Matchmade, 100 entrants, 1,500 duels": duels(100, 1500, blur=0.3),
}
CONTESTS = {
  "2 against 2": functools.partial(contests, 40, 600, [2, 2]),
  "5 against 5": functools.partial(contests, 60, 600, [5, 5], 0.5),
  "2 against 3": functools.partial(contests, 40, 600, [2, 3]),
  "2 against 2, 90% fixed pairs": functools.partial(
    contests, 40, 1000, [2, 2], parties=0.9
  ),
  "Races of 8": functools.partial(contests, 50, 100, [1] * 8),
  "Close races of 12": functools.partial(contests, 60, 60, [1] * 12, 0.5),
  "4 seats, the winner alone": functools.partial(
    contests, 30, 600, [1] * 4, places=1
  ),
  "20 agents on 10 tasks": functools.partial(contests, 20, 10, [1] * 20),
}
# Each entrant meets only a few neighbours, so the scale is barely pinned down.
_HARD = duels(100, 1000, 2.0, blur=0.1)


def covered(log: Log, seeds: Sequence[int]) -> np.ndarray:
  """Returns how often ratings and ranks are covered, and their widths."""
  rows = []
  for seed in seeds:
    strengths, entries = log(np.random.default_rng(seed))
    found = ratings.Fit(entries).ratings()
    rating = 1500 + 400 / np.log(10) * (strengths - strengths.mean())
    truths = np.array([rating, stats.rankdata(-strengths)])
    low, high = np.transpose(
      [found.rating_interval, found.rank_interval], (2, 0, 1)
    )
    rows.append(
      np.r_[(low <= truths) & (truths <= high), high - low].mean(axis=1)
    )
  return np.mean(rows, axis=0)


def _matches(
  entries: entries_lib.Entries,
) -> list[list[tuple[list[int], float]]]:
  """Returns each match as a list of teams and their scores."""
  lines = zip(
    entries.match, entries.side, entries.score, entries.entrant.tolist()
  )
  return [
    [
      ([line[3] for line in team], float(score))
      for (_, score), team in itertools.groupby(match, lambda x: x[1:3])
    ]
    for _, match in itertools.groupby(lines, lambda x: x[0])
  ]


def bootstrap_width(
  entries: entries_lib.Entries, rng: np.random.Generator, resamples: int = 200
) -> float:
  """Returns the median width of percentile intervals, resampling matches.

  This is plain Bradley-Terry on every pair of sides, written apart from the
  package. A normal prior of deviation 10 keeps the unbeaten finite.
  """
  size, rows, points, owners = len(entries.names), [], [], []
  for owner, match in enumerate(matches := _matches(entries)):
    for (a, own), (b, other) in itertools.combinations(match, 2):
      if own != other or len(match) == 2:
        rows.append(np.bincount(a, None, size) - np.bincount(b, None, size))
        points.append((1 + np.sign(own - other)) / 2)
        owners.append(owner)
  design, fits = np.array(rows, float), []
  for _ in range(resamples):
    weights = rng.multinomial(len(matches), [1 / len(matches)] * len(matches))
    kept = np.flatnonzero(weights[owners])
    x, y, w = design[kept], np.take(points, kept), weights[owners][kept]
    found, step = np.zeros(size), np.ones(1)
    while np.abs(step).max() > 1e-2:
      p = special.expit(x @ found)
      hessian = (x.T * (w * p * (1 - p))) @ x + np.eye(size) / 100
      step = np.linalg.solve(hessian, (w * (y - p)) @ x - found / 100)
      found += step / max(1, np.abs(step).max() / 2)
    fits.append(found - found.mean())
  low, high = np.quantile(fits, [0.025, 0.975], axis=0)
  return float(400 / np.log(10) * np.median(high - low))


def coverage() -> None:
  """How often the intervals hold the truth, and how wide they are."""
  kinds = DUELS | {name: kind() for name, kind in CONTESTS.items()}
  for name, log in [*kinds.items(), ("Hard: close neighbours only", _HARD)]:
    held, ranked, width, span = covered(log, _SEEDS)
    ratios = []
    for rng in map(np.random.default_rng, _SEEDS[:3]):
      _, entries = log(rng)
      widths = np.ptp(ratings.Fit(entries).ratings().rating_interval, axis=1)
      ratios.append(np.median(widths) / bootstrap_width(entries, rng))
    harness.report(
      f"{name} ({width:.0f} points wide, {np.mean(ratios):.2f} of a "
      f"bootstrap's; ranks {ranked:.1%}, {span + 1:.1f} wide)",
      100 * held,
      "% covered",
      at_least=None if log is _HARD else 90,
    )


def by_choix(entries: entries_lib.Entries) -> list[np.ndarray]:
  """Returns choix's strengths: from rivals' pairs, and from whole matches."""
  size, matches = len(entries.names), _matches(entries)
  pairs = [
    pair
    for match in matches
    for (a, x), (b, y) in itertools.permutations(match, 2)
    if x > y
    for pair in itertools.product(a, b)
  ]
  found = [choix.ilsr_pairwise(size, pairs, alpha=0.01)]
  if not entries.has_teams:
    orders = [
      tuple(a[0] for a, _ in sorted(m, key=lambda s: -s[1])) for m in matches
    ]
    if len({score for _, score in matches[0]}) == len(matches[0]):
      found.append(choix.ilsr_rankings(size, orders, alpha=0.01))
    else:
      tops = [(order[0], order[1:]) for order in orders]
      found.append(choix.ilsr_top1(size, tops, alpha=0.01))
  return found


def _by_openskill(entries: entries_lib.Entries) -> list[np.ndarray]:
  """Returns the means of three of openskill's models, after one pass."""
  models, found = importlib.import_module("openskill.models"), []
  for name in "PlackettLuce", "BradleyTerryFull", "ThurstoneMostellerFull":
    model = getattr(models, name)()
    players = [model.rating() for _ in entries.names]
    for match in _matches(entries):
      teams = [[players[i] for i in team] for team, _ in match]
      rated = model.rate(teams, ranks=[-score for _, score in match])
      for (team, _), new in zip(match, rated):
        for i, player in zip(team, new):
          players[i] = player
    found.append(np.array([player.mu for player in players]))
  return found


def order() -> None:
  """Kendall's τ with the truth, beside the best of choix and openskill."""
  for (name, kind), gumbel in itertools.product(
    CONTESTS.items(), (True, False)
  ):
    taus = []
    for seed in _SEEDS[:10]:
      strengths, entries = kind(gumbel=gumbel)(np.random.default_rng(seed))
      found = ap.estimate(logs.results_of(entries))
      ours = [-np.argsort(found.order), found.ratings]
      every = ours + by_choix(entries) + _by_openskill(entries)
      taus.append([stats.kendalltau(x, strengths)[0] for x in every])
    placed, rated, *theirs = np.mean(taus, axis=0)
    harness.report(
      f"{name}, {'Gumbel' if gumbel else 'normal'} noise: order {placed:.3f}, "
      f"ratings {rated:.3f}, choix {max(theirs[:-3]):.3f}, openskill "
      f"{max(theirs[-3:]):.3f}; our worse less their best",
      min(placed, rated) - max(theirs),
      "",
      at_least=-0.03,
    )


def speed() -> None:
  """From one DataFrame of 500,000 votes to every interval, with all loaded."""
  data = importlib.import_module("arena_rank.utils.data_utils")
  arena = importlib.import_module("arena_rank.models.bradley_terry")
  evalica = importlib.import_module("evalica")
  _, entries = duels(200, 500_000, 0.7, draws=0.3)(np.random.default_rng(0))
  frame = logs.votes(entries)

  def sandwich() -> None:
    model = arena.BradleyTerry(n_competitors=200)
    found = model.compute_ratings_and_cis(data.PairDataset.from_pandas(frame))
    np.asarray(found["rating_lower"])

  def bootstrap() -> None:
    kinds = {"model_a": "X", "model_b": "Y", "tie": "Draw"}
    winners = {key: getattr(evalica.Winner, x) for key, x in kinds.items()}
    with warnings.catch_warnings(action="ignore"):
      evalica.bootstrap(
        evalica.bradley_terry,
        frame.model_a,
        frame.model_b,
        frame.winner.map(winners).tolist(),
        n_resamples=20,
        bootstrap_method="percentile",
        random_state=0,
      )

  def read() -> ap.Results:
    return ap.read_results(frame, missing="estimate")

  def estimate() -> None:
    ap.estimate(read())

  works = sandwich, estimate, read
  first, *again = ([*map(harness.seconds, works)] for _ in range(4))
  theirs, ours, reading = np.median(again, axis=0)
  harness.compare("arena-rank, first call", first[0], first[1])
  harness.compare("arena-rank, later calls", theirs, ours, 1)
  harness.report("Of ours, reading the frame", reading, "s")
  harness.compare("evalica, 20 resamples", harness.seconds(bootstrap), ours, 1)


def _command(*args: str) -> tuple[float, str]:
  """Returns the seconds that the command takes, and what it prints."""
  printed = io.StringIO()

  def run() -> None:
    with contextlib.redirect_stdout(printed):
      assert main.main(["rank", *args]) == 0

  return harness.seconds(run), printed.getvalue()


def large() -> None:
  """50,000 entrants and a million duels, from a CSV file to JSON."""
  for name, blur in ("drawn evenly", None), ("matchmade", 0.5):
    strengths, entries = duels(50_000, 10**6, blur=blur)(
      np.random.default_rng(0)
    )
    with tempfile.TemporaryDirectory() as folder:
      path = pathlib.Path(folder) / "votes.csv"
      logs.votes(entries).to_csv(path, index=False)
      (seconds, text), peak = harness.isolated(
        _command, str(path), "--format=json"
      )
    document = json.loads(text)
    truth = strengths[[int(name[4:]) for name in document["labels"]]]
    truth = 1500 + ratings.ELO * (truth - truth.mean())
    low, high = np.transpose(document["rating_interval"])
    held = np.mean((low <= truth) & (truth <= high))
    harness.report(
      f"Pairs {name} ({held:.1%} covered)", seconds, "s", at_most=120
    )
    harness.report("Its memory", peak, "GB", at_most=4)


def _estimate(log: entries_lib.Entries) -> float:
  return harness.seconds(lambda: ap.estimate(logs.results_of(log)))


def many_races() -> None:
  for name, teams in ("races of 6", [1] * 6), ("matches of 5 a side", [5, 5]):
    _, entries = contests(1000, 100_000, teams)(np.random.default_rng(0))
    seconds, peak = harness.isolated(_estimate, entries)
    harness.report(
      f"1,000 entrants, 100,000 {name} ({peak:.2f} GB)", seconds, "s"
    )


if __name__ == "__main__":
  harness.main(coverage, order, speed, large, many_races)
