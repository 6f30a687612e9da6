"""α-Rank averaged over a posterior of the payoffs."""

import collections
from collections.abc import Callable, Sequence
import dataclasses
import functools
import itertools
import math
import weakref

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.estimates import disagreement as disagreement_lib
from open_spiel_alphapsro.estimates import order as order_lib
from open_spiel_alphapsro.estimates import posterior as posterior_lib
from open_spiel_alphapsro.estimates import rated
from open_spiel_alphapsro.estimates import ratings as ratings_lib
from open_spiel_alphapsro.estimates import tasks
from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.ranking import alpharank
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.ranking.markov import budgets
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import compiled
from open_spiel_alphapsro.support import progress as progress_lib

# A leader is settled if it leads with this probability. Either of two equal
# entrants may get there by luck, which is then 5% of their logs.
SETTLED = 0.975

# Draws by default: as many as this much work allows, within these bounds.
_DRAWS = 200, 1000
_WORK = 64 * 10**6

# The most entries of a table whose draws may repeat a response graph.
_SMALL = 144
_FEW_MATCHES = 5

Ranker = Callable[[tables_lib.Tables], np.ndarray]
_Rating = tuple[ratings_lib.Ratings | None, list[str]]

# Reading a file with gaps fits the posterior that its estimate needs.
_posteriors: weakref.WeakKeyDictionary[
  results_lib.Matches, posterior_lib.Posterior
] = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
  """An α-Rank distribution from noisy results, with its uncertainty.

  The attributes from `ratings` on are None unless the results are matches of
  one population. Of more than 5,000 entrants, only those that could lead are in
  `payoff_tables` and `matches`. They come first, and the others' mass is 0.

  Attributes:
    pi: [N] each profile's mass, averaged over the posterior; flat, in C order.
    interval: [N, 2] the 95% interval of each mass.
    order: [N] every profile id, best first, also those without mass. Between
      masses that the draws cannot tell apart, the ratings decide, or else the
      mean payoffs.
    leads: [N] the probability that no profile has more mass than this one.
    marginals: One distribution over strategies per population.
    payoff_tables: The posterior mean of the payoffs.
    matches: How many results stand behind each entry of a table.
    labels: One list of strategy names per population.
    model: The α-Rank model, in words.
    notes: What the results leave open, such as groups that never met.
    ratings: [N] on the Elo scale: 400 points are odds of 10. Their mean is
      1500.
    rating_interval: [N, 2] the 95% interval of each rating.
    rank_interval: [N, 2] the best and the worst rank by rating, from 1, that
      the results leave plausible.
    wins: [N] the matches in which each entrant's side came first alone.
    draws: [N] those in which it shared the first place.
    losses: [N] its other matches.
    provisional: [N] whether it has fewer than 10 matches.
    advantage: What the home side or first mover gains, in rating points. None
      unless the log names such a side, or clearly shows one.
    advantage_interval: [2] the 95% interval of that.
    disagreement: Why α-Rank and the ratings differ, in words; or "".
  """

  pi: np.ndarray
  interval: np.ndarray
  order: np.ndarray
  leads: np.ndarray
  marginals: list[np.ndarray]
  payoff_tables: list[np.ndarray]
  matches: np.ndarray
  labels: list[list[str]]
  model: str
  notes: list[str]
  _worth: np.ndarray = dataclasses.field(repr=False)
  _order: order_lib.Order | None = dataclasses.field(default=None, repr=False)
  ratings: np.ndarray | None = None
  rating_interval: np.ndarray | None = None
  rank_interval: np.ndarray | None = None
  wins: np.ndarray | None = None
  draws: np.ndarray | None = None
  losses: np.ndarray | None = None
  provisional: np.ndarray | None = None
  advantage: float | None = None
  advantage_interval: np.ndarray | None = None
  disagreement: str | None = None

  def next_matches(self, k: int = 5) -> list[tuple[int, ...]]:
    """Returns the `k` matches most worth playing, the best first.

    A match is one strategy index per player; with one population, a pair. It is
    worth most where much mass hangs on a result that is in doubt, and that has
    been played little.
    """
    scores = (self._worth / np.sqrt(1 + self.matches)).ravel()
    if len(self.labels) == 1:
      cells = np.flatnonzero(np.triu(np.ones(self.matches.shape, bool), 1))
    else:
      cells = np.arange(len(scores))
    best = np.lexsort([self.matches.flat[cells], -scores[cells]])
    chosen = cells[best[: checks.integer("k", k, 0)]]
    profiles = np.transpose(np.unravel_index(chosen, self.matches.shape))
    return list(map(tuple, profiles.tolist()))


def posterior(results: results_lib.Results) -> posterior_lib.Posterior:
  """Returns the posterior of a game's tables."""
  counts = tables_lib.strategy_counts(results.payoff_tables)
  posterior_lib.check_size(counts)
  log = posterior_lib.as_log(results)
  if log not in _posteriors:
    _posteriors[log] = _fit(results, counts, log)
  return _posteriors[log]


def _fit(
  results: results_lib.Results, counts: Sequence[int], log: results_lib.Matches
) -> posterior_lib.Posterior:
  """Chooses the model: the log's own, unless the entries tell more."""
  entries = results.entries
  if entries is None or not ratings_lib.can_rate(entries):
    return posterior_lib.of_log(counts, log)
  (size,) = counts
  if entries.has_teams:
    return rated.Rated(ratings_lib.fit(entries), size)
  if not entries.are_duels:
    return tasks.Tasks(size, log, entries)
  if not needs_outsiders(results):
    neutral = entries.neutral
    if neutral is not None:
      neutral = neutral[entries.by_seat(entries.entrant).max(axis=0) < size]
    return posterior_lib.of_log(counts, log, neutral)
  if log.win_or_lose or entries.win_or_lose:
    return rated.Rated(ratings_lib.fit(entries), size)
  has_scores = ratings_lib.has_scores(entries)
  if has_scores and not left_out(results):
    return posterior_lib.of_log(counts, log)
  margins = np.subtract(*entries.by_seat(entries.score))
  span = np.abs(margins).sum() / max(np.count_nonzero(margins), 1)
  known = rated.Rated(
    ratings_lib.fit(entries), size, entries.score.mean(), span
  )
  known.notes = has_scores * [
    "In so large a log, the estimated payoffs follow who scored more, as if "
    "every win had the mean margin."
  ]
  return known


def listed(results: results_lib.Results) -> list[list[str]]:
  """Returns the labels, with the entrants that are left out of the table."""
  if (entries := results.entries) is None:
    return results.labels
  return [entries.names[: len(entries.names) - entries.hidden]]


def left_out(results: results_lib.Results) -> int:
  """Returns how many entrants are listed, but too many for α-Rank."""
  return len(listed(results)[0]) - len(results.labels[0])


def needs_outsiders(results: results_lib.Results) -> bool:
  """Whether matches outside the table have to stand in for some within it."""
  hidden = results.entries is not None and results.entries.hidden > 0
  return left_out(results) > 0 or (hidden and results.gaps is not None)


def played(results: results_lib.Results) -> np.ndarray:
  """Returns [N] how many matches each listed entrant, or each profile, has."""
  entries = results.entries
  if entries and (not entries.are_duels or entries.names != results.labels[0]):
    return _whole(entries.played()[: len(listed(results)[0])])
  counts = match_counts(results)
  return counts.sum(axis=1) if len(results.labels) == 1 else counts.ravel()


def rate(
  results: results_lib.Results,
) -> _Rating:
  """Returns the ratings of a log with one population, and notes on them."""
  notes = []
  if count := left_out(results):
    notes.append(
      f"{count:,} entrants were left out of α-Rank. Their mass is not "
      "computed, and is given as 0."
    )
  if entries := ratings_lib.entries_of(results):
    fit = ratings_lib.fit(entries)
    if ratings_lib.has_scores(entries):
      notes.append("The ratings count who scored more, not by how much.")
    return fit.ratings(), notes + fit.notes
  if results.entries:
    notes.append(
      "Some matches give one side's payoff alone, so there are no ratings."
    )
  return None, notes


def tie_break(
  results: results_lib.Results, board: ratings_lib.Ratings | None
) -> np.ndarray | None:
  """Returns what orders the listed entrants of equal mass, before the table."""
  if board is None and left_out(results):
    return -1.0 * (np.arange(len(listed(results)[0])) >= len(results.labels[0]))
  return board.ratings if board else None


def fill_gaps(results: results_lib.Results) -> results_lib.Results:
  """Returns results whose entries without any have their posterior mean."""
  gaps = posterior_lib.unknown(results)
  if not any(np.isnan(table).any() for table in results.payoff_tables):
    return results
  tables = [
    np.where(gaps, mean, table)
    for mean, table in zip(posterior(results).mean, results.payoff_tables)
  ]
  return dataclasses.replace(results, payoff_tables=tables)


def match_counts(results: results_lib.Results) -> np.ndarray:
  """Returns how many results stand behind each entry; a given entry has one."""
  log, shape = posterior_lib.as_log(results), results.payoff_tables[0].shape
  cells = np.ravel_multi_index(tuple(log.profiles), shape)
  weights = np.where(np.isinf(log.weights), 1, log.weights)
  counts = np.bincount(cells, weights, math.prod(shape)).reshape(shape)
  if len(results.payoff_tables) == 1:
    counts = counts + counts.T - np.diag(counts.diagonal())
  elif log.shared:
    counts = counts[tuple(np.sort(np.indices(shape), axis=0))]
  return _whole(counts)


def _whole(counts: np.ndarray) -> np.ndarray:
  whole = np.rint(counts).astype(np.int64)
  return whole if np.array_equal(whole, counts) else counts


def _some(names: Sequence[str], most: int) -> str:
  rest = f" and {len(names) - most:,} more" if len(names) > most else ""
  return ", ".join(names[:most]) + rest


def _groups(results: results_lib.Results) -> np.ndarray:
  """Returns the group of each strategy, population by population."""
  if results.entries is not None:
    return ratings_lib.groups(results.entries)
  profiles, sizes = (
    posterior_lib.as_log(results).profiles,
    [*map(len, results.labels)],
  )
  if results.log is not None and results.log.shared:
    sizes = sizes[:1]
  elif len(sizes) > 1:
    profiles = profiles + np.cumsum([0, *sizes[:-1]])[:, None]
  firsts = np.tile(profiles[0], len(profiles) - 1)
  return ratings_lib.linked(firsts, profiles[1:].ravel(), sum(sizes))


def group_notes(results: results_lib.Results) -> list[str]:
  """Names the groups of strategies that no chain of matches links, if any."""
  members = collections.defaultdict(list)
  for name, group in zip(itertools.chain(*listed(results)), _groups(results)):
    members[group].append(f"{name!r:.40}")
  groups, count = members.values(), len(members)
  if count == 1:
    return []
  shown = [f"({_some(group, 4)})" for group in sorted(groups, key=len)[::-1]]
  return [
    f"{count:,} groups never met each other: {_some(shown, 8)}. No result "
    "compares them, so they are taken to be about equally strong."
  ]


def _newcomer_notes(results: results_lib.Results, pi: np.ndarray) -> list[str]:
  """Says so if much mass is with entrants that have hardly played."""
  if len(results.labels) > 1 or results.log is None:
    return []
  counts = played(results)
  few = counts < min(_FEW_MATCHES, counts.max() / 10)
  if pi[few].sum() < 0.2:
    return []
  return [
    f"{pi[few].sum():.0%} of the mass is with entrants of fewer than "
    f"{_FEW_MATCHES} matches. Little is known of them, so any may be the best. "
    f"--min_matches={_FEW_MATCHES} leaves them out."
  ]


def estimate(
  results: results_lib.Results,
  seed: int = 0,
  *,
  epsilon: float | None = None,
  alpha: float | None = None,
  m: int = 50,
  use_local_selection_model: bool = True,
  tie_tolerance: float | None = None,
  max_memory: float | None = None,
  progress: bool | None = None,
  draws: int | None = None,
) -> Estimate:
  r"""Ranks noisy results: α-Rank, averaged over a posterior of the payoffs.

  Pairs that never met follow the entrants' strengths, and cycles survive where
  the results show them. The answer is a mean of random draws from an
  approximate posterior. docs/uncertainty.md gives the model and its coverage.

  Args:
    results: What `read_results` returned.
    seed: Seeds the draws.
    epsilon: As for `rank`.
    alpha: As for `rank`.
    m: As for `rank`.
    use_local_selection_model: As for `rank`.
    tie_tolerance: As for `rank`.
    max_memory: Bytes that the draws and each ranking may take.
    progress: Whether to show progress on stderr. By default, only on a
      terminal and only when the work is slow.
    draws: How many games to draw and rank. By default 1,000, or down to 200 in
      a large game.

  Returns:
    The masses, their intervals, a full order, and what to play next. A log of
    one population also gets ratings: see docs/leaderboards.md.

  Raises:
    ValueError: If an argument is bad, or the game is past the limit on size.

  Example:
    >>> log = "a,b,winner\n" + "Wren,Heron,Wren\nHeron,Kite,Heron\n" * 20
    >>> _ = open("log.csv", "w").write(log)
    >>> found = ap.estimate(ap.read_results("log.csv", missing="estimate"))
    >>> [found.labels[0][i] for i in found.order]
    ['Wren', 'Heron', 'Kite']
    >>> found.next_matches(1)  # Wren and Kite have not met.
    [(0, 2)]
  """
  if not isinstance(results, results_lib.Results):
    raise ValueError(
      f"estimate takes what read_results returns, not {type(results).__name__}."
      " For exact payoff tables, use rank."
    )
  tables = tables_lib.as_arrays(results.payoff_tables)
  results = dataclasses.replace(results, payoff_tables=tables)
  model = models.Model.checked(epsilon, alpha, m, use_local_selection_model)
  counts = tables_lib.strategy_counts(tables)
  posterior_lib.check_size(counts)
  if draws is None:
    work = tables[0].size * (1 if len(tables) == 1 else 100)
    draws = int(np.clip(_WORK // work, *_DRAWS))
  draws = checks.integer("draws", draws, 1)
  budget = budgets.Budget.checked(max_memory).reserve(
    24 * draws * math.prod(counts), f"Keeping {draws:,} draws"
  )
  rng = np.random.default_rng(checks.integer("seed", seed, 0))
  ties = results.tie_tolerance if tie_tolerance is None else tie_tolerance

  def rank(tables: tables_lib.Tables) -> np.ndarray:
    return alpharank.Ranker(tables, model, ties, budget).distribution(model)

  notes = group_notes(results)
  rating: Callable[[], _Rating] = functools.partial(rate, results)
  if results.log is None:
    notes.append(
      "The file counts no matches, so its entries are taken as exact. The "
      "intervals cover only the entries that it lacks."
    )
  if results.log is None and not posterior_lib.unknown(results).any():
    masses, means = rank(tables)[None], [np.array(t, float) for t in tables]
    worth = np.zeros(tables[0].shape)
  else:
    with (
      progress_lib.bar("Estimating", progress, draws) as bar,
      posterior_lib.blas_for(counts),
    ):
      known = posterior(results)
      rating = compiled.alongside(rating)
      each = remembering(rank, model.alpha is None)
      is_ordinal = model.alpha is None and ties is None
      if is_ordinal and model.is_limit and len(tables) == 1:
        each = functools.partial(_on_top_set, each)
      masses = ranked_draws(known, each, draws, rng, bar, is_ordinal)
      means, worth = known.mean, known.worth(masses.mean(axis=0))
      notes += known.notes
  pi = masses.mean(axis=0)
  # Rounded outwards, and stretched to the mean where few draws have any mass.
  low = np.minimum(np.quantile(masses, 0.025, axis=0, method="lower"), pi)
  high = np.maximum(np.quantile(masses, 0.975, axis=0, method="higher"), pi)
  interval = np.column_stack([low, high]) * (
    1 + errors.ACCURACY * np.array([-1, 1])
  )
  tops = masses >= masses.max(axis=1, keepdims=True) - errors.ACCURACY
  board, rating_notes = rating()
  order = order_lib.by_draws(means, masses, tie_break(results, board))
  labels = listed(results)
  size = math.prod(map(len, labels))
  pi = order_lib.padded(pi, size)
  found = Estimate(
    pi,
    order_lib.padded(interval.clip(0, 1), size),
    order.ids,
    order_lib.padded(tops.mean(axis=0), size),
    alpharank.marginals(pi, list(map(len, labels))),
    [table.copy() for table in means],
    match_counts(results),
    labels,
    str(model),
    notes + _newcomer_notes(results, pi) + rating_notes,
    worth,
    order,
  )
  if board is None:
    return found
  words = disagreement_lib.explain(
    results, means[0], pi, order.ids, board, True
  )
  return dataclasses.replace(found, **vars(board), disagreement=words)


def remembering(rank: Ranker, is_ordinal: bool) -> Ranker:
  """Ranks each response graph once, if it is small and decides the masses."""
  seen: dict[bytes, np.ndarray] = {}

  def ranked(tables: tables_lib.Tables) -> np.ndarray:
    if not is_ordinal or tables[0].size > _SMALL:
      return rank(tables)
    if len(tables) == 1:
      gains = [tables[0] - tables[0].T]
    else:
      lines = [np.moveaxis(table, k, -1) for k, table in enumerate(tables)]
      gains = [line[..., None] - line[..., None, :] for line in lines]
    key = b"".join(np.sign(g).astype(np.int8).tobytes() for g in gains)
    if key not in seen:
      seen[key] = rank(tables)
    return seen[key]

  return ranked


@compiled.kernel
def _clear_leads(table: np.ndarray) -> np.ndarray:
  """Returns each entrant's wins less its losses, of those far from a tie."""
  leads = np.zeros(len(table), np.int64)
  for i in range(len(table)):
    for j in range(i):
      own, other = table[i, j], table[j, i]
      margin = 1e-9 * (1 + abs(own) + abs(other))
      lead = int(own > other + margin) - int(other > own + margin)
      leads[i] += lead
      leads[j] -= lead
  return leads


def _on_top_set(rank: Ranker, tables: tables_lib.Tables) -> np.ndarray:
  """Ranks the fewest entrants that beat all others: they have all mass."""
  (table,) = tables
  size, leads = len(table), _clear_leads(table)
  order, counts = np.argsort(-leads), np.arange(1, size + 1)
  closed = np.cumsum(leads[order]) == counts * (size - counts)
  top, pi = np.sort(order[: closed.argmax() + 1]), np.zeros(size)
  pi[top] = rank([table[np.ix_(top, top)]])
  return pi


def ranked_draws(
  known: posterior_lib.Posterior,
  rank: Ranker,
  count: int,
  rng: np.random.Generator,
  bar: progress_lib.Bar,
  is_ordinal: bool = False,
) -> np.ndarray:
  """Returns [count, N] the masses of drawn games, whatever the threads."""

  def one(draw: posterior_lib.Draw) -> np.ndarray:
    pi = rank(draw())
    bar.advance()
    return pi

  masses: list[np.ndarray] = []
  # Small games hold the GIL.
  work = math.inf if sum(table.size for table in known.mean) > 40_000 else 0
  for batch in (known.ordinal_draws if is_ordinal else known.draws)(count, rng):
    with compiled.one_blas_thread():
      masses += compiled.map_threads(one, batch, work)
  return np.array(masses)
