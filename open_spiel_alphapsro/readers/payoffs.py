"""The one step from the long form of results to payoff tables."""

import dataclasses

import numpy as np

from open_spiel_alphapsro.games import entries as entries_lib
from open_spiel_alphapsro.games import results as results_lib
from open_spiel_alphapsro.readers import base
from open_spiel_alphapsro.readers import gaps

# The most entrants that get a mass, in a log too large to estimate whole.
_CONTENDERS = 500


def _listed(
  entries: entries_lib.Entries, options: base.Options
) -> entries_lib.Entries:
  """Hides the entrants that have too few matches."""
  options.applied("min_matches")
  played = entries.played() if options.min_matches else np.zeros(0)
  few = np.flatnonzero(played < (options.min_matches or 0))
  if not len(few):
    return entries
  said = f"fewer than {options.min_matches:,} matches"
  if len(played) - len(few) < 2:
    raise ValueError(f"No two entrants are left without those of {said}.")
  names = base.quoted([entries.names[i] for i in few])
  options.notes.append(f"Left out {names}, with {said}.")
  return entries.showing(np.setdiff1d(range(len(played)), few))


def _means(
  labels: list[list[str]],
  log: results_lib.Matches,
  options: base.Options,
  payoff_sum: float | None,
) -> results_lib.Results:
  """Returns the game whose entries are the weighted means of the matches."""
  gaps.check_early(labels, log.profiles, options)
  tables = log.means(list(map(len, labels)))
  if len(labels) == 1 and payoff_sum is not None:
    # A side gets the rest of the sum, where no line gives it a payoff.
    lone = np.isnan(tables[0][log.profiles, log.profiles[::-1]])
    rest = np.where(lone, payoff_sum - log.payoffs[::-1], log.payoffs)
    log = dataclasses.replace(log, payoffs=rest)
  if len(log.payoffs) == 2 and not log.win_or_lose:
    points = np.isin(log.payoffs, (0, 0.5, 1)).all()
    shares = bool(points and (log.payoffs.sum(axis=0) == 1).all())
    log = dataclasses.replace(log, win_or_lose=shares)
  return gaps.close(tables, labels, options, payoff_sum, log)


def game(
  entries: entries_lib.Entries,
  options: base.Options,
  payoff_sum: float | None = None,
  shared: bool = True,
) -> results_lib.Results:
  """Returns the game of some entries.

  Args:
    entries: The long form. With more than two entrants in a match, a payoff is
      the share of two entrants' meetings in which the one's side did better.
    options: Whom to leave out, and what to do about gaps.
    payoff_sum: What two sides' scores add up to, where the file says so.
    shared: Whether all sides draw on one population, or each has its own.
  """
  if not shared:
    seats = entries.by_seat(np.array(entries.names, object)[entries.entrant])
    labels, profiles = zip(*map(entries_lib.index, seats))
    base.check_size(list(map(len, labels)))
    log = results_lib.Matches(
      np.array(profiles),
      entries.by_seat(entries.score),
      entries.weight,
      entries.win_or_lose,
    )
    return _means(list(labels), log, options, None)
  entries = _listed(entries, options)
  size = len(entries.names) - entries.hidden
  if size > base.MAX_ESTIMATED and options.missing == "estimate":
    from open_spiel_alphapsro.estimates import ratings  # Loads SciPy.

    ids = ratings.contenders(entries, _CONTENDERS)
    options.notes.append(
      f"Of its {size:,} entrants, the payoff table has the {len(ids):,} that "
      "are likeliest to lead. The rest were left out of it."
    )
    entries, size = entries.reordered(ids), len(ids)
  base.check_size([size])
  log = results_lib.Matches.of_entries(entries, size)
  results = _means([entries.names[:size]], log, options, payoff_sum)
  if len(kept := results.labels[0]) < size:
    entries = entries.showing(np.flatnonzero(np.isin(entries.names, kept)))
  return dataclasses.replace(results, entries=entries)
