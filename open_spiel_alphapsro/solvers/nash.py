"""An exact Nash equilibrium of a two-player constant-sum game."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyspiel

from open_spiel_alphapsro import errors
from open_spiel_alphapsro import types
from open_spiel_alphapsro.games.episodes import simulator
from open_spiel_alphapsro.games.tables import tables as tables_lib
from open_spiel_alphapsro.solvers import base
from open_spiel_alphapsro.solvers import central_path
from open_spiel_alphapsro.solvers import linear_programs

_CONSTANT_SUM = (
  pyspiel.GameType.Utility.ZERO_SUM,
  pyspiel.GameType.Utility.CONSTANT_SUM,
)
_ROUNDING = 3e-7  # That of a few operations in float32.
# A larger game is not solved just to check it. `nash` checks its meta-games.
_MAX_CHECKED_CELLS = 200**2
# A smaller game is solved with its clones.
_MIN_MERGED_CELLS = 200**2
_ADVICE = "Use α-Rank, QRE or projected replicator dynamics."


def check_game(
  game: "tables_lib.Tables | pyspiel.Game | simulator.Simulator",
  purpose: str = "Nash",
  advice: str = _ADVICE,
) -> None:
  """Raises unless a game has two players and a constant sum."""
  _refuse(_violation(game), purpose, advice)
  if isinstance(game, pyspiel.Game | simulator.Simulator):
    return
  if game[0].size <= _MAX_CHECKED_CELLS and np.ptp(_sums(game)):
    _refuse(_violation_in_support(game, *_solve(game[0])), purpose, advice)


def _refuse(cause: str, purpose: str = "Nash", advice: str = _ADVICE) -> None:
  if cause:
    raise ValueError(
      f"{purpose} needs a two-player constant-sum game, but {cause}. {advice}"
    )


def _sums(tables: tables_lib.Tables) -> np.ndarray:
  first, second = tables_lib.per_player(tables)
  return np.add(first, second, dtype=np.float64)


def _range_of(sums: np.ndarray) -> str:
  return f"the payoffs' sum ranges from {sums.min():.10g} to {sums.max():.10g}"


def _violation(
  game: "tables_lib.Tables | pyspiel.Game | simulator.Simulator",
) -> str:
  if isinstance(game, simulator.Simulator):  # Only its episodes show its sum.
    return f"{game} has {game.num_players} players" * (game.num_players != 2)
  if isinstance(game, pyspiel.Game):
    if game.num_players() != 2:
      return f"{game} has {game.num_players()} players"
    is_general = game.get_type().utility not in _CONSTANT_SUM
    return f"{game} is general-sum" * is_general
  if len(game) > 2:
    return f"this one has {len(game)} players"
  sums = _sums(game)
  rounding = _ROUNDING * max(map(tables_lib.magnitude, game))
  spread = float(game[0].max()) - float(game[0].min())
  if np.ptp(sums) > min(rounding, max(1e-3 * spread, 1e-5 * rounding)):
    return _range_of(sums)
  return ""


def _violation_in_support(
  tables: tables_lib.Tables, row: np.ndarray, column: np.ndarray
) -> str:
  """Says if the sum varies enough to upset the first table's minimax pair.

  Beside a large forfeit, any variation looks like rounding. So here the second
  player's deviation gains are held against the payoffs that they are made of.
  """
  first, second = tables_lib.per_player(tables)
  second = second.astype(np.float64)
  gap = _gap(first.astype(np.float64), row, column)  # The program's own error.
  values = row @ second
  if len(tables) == 1:
    column = row
  gains = values - values @ column - gap
  sizes = row @ np.maximum(*map(base.rounding_scale, (first, second)))
  stakes = row @ np.abs(second - values @ column)
  tolerances = np.maximum(_ROUNDING * sizes, 1e-4 * stakes)
  if (gains > tolerances + tolerances @ column).any():
    return _range_of(_sums(tables))
  return ""


def nash(payoff_tables: types.PayoffTables) -> base.MetaStrategy:
  """Solves a two-player constant-sum game by linear programming (HiGHS).

  Neither player can gain more than 1e-9 times the range of the payoffs. Of
  several equilibria, it returns one at a vertex, unless strategies are so
  nearly equal that only an interior point is accurate. As a meta-solver it
  makes PSRO the double oracle algorithm (Muller et al. 2020, section 3).

  Args:
    payoff_tables: Two tables, or one for a single population.

  Raises:
    ValueError: If the game has more players, or no constant sum.
    ConvergenceError: If the solver's answer fails the check.

  Example:
    >>> table = np.array([[2, -1], [-1, 1]])
    >>> ap.nash([table, -table]).marginals[0].round(3)
    array([0.4, 0.6])
  """
  tables = tables_lib.as_tables(payoff_tables)
  _refuse(_violation(tables))
  row, column = _solve(tables[0])
  _refuse(_violation_in_support(tables, row, column))
  return base.MetaStrategy.independent([row, column][: len(tables)])


def _gap(payoffs: np.ndarray, row: np.ndarray, column: np.ndarray) -> float:
  return (payoffs @ column).max() - (row @ payoffs).min()


def _solve(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
  """Returns both players' minimax strategies, also beside a large forfeit.

  A linear program is accurate relative to the range of its payoffs. While that
  dwarfs the payoffs in play, it is solved again with the outliers clipped.
  """
  payoffs = clipped = table.astype(np.float64)
  row, column = _minimax(payoffs)
  while True:
    gap, value = _gap(payoffs, row, column), row @ payoffs @ column
    stake = gap + row @ np.abs(payoffs - value) @ column
    if gap <= errors.ACCURACY * stake or np.ptp(clipped) <= 1e4 * stake:
      return row, column
    clipped = (payoffs - value).clip(-1e3 * stake, 1e3 * stake)
    try:
      refined = _minimax(clipped)
    except errors.ConvergenceError:
      return row, column
    if _gap(payoffs, *refined) < gap:
      row, column = refined


def _minimax(payoffs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
  """Returns the first candidate that is accurate for the payoffs' range."""
  payoffs = (payoffs - payoffs.min()) / (np.ptp(payoffs) or 1)
  rows, columns = _without_clones(payoffs), _without_clones(payoffs.T)
  row, column = map(np.zeros, payoffs.shape)
  for weights in _candidates(payoffs[np.ix_(rows, columns)]):
    row[rows], column[columns] = (w.clip(0) / w.clip(0).sum() for w in weights)
    if (gap := _gap(payoffs, row, column)) <= errors.ACCURACY:
      return row, column
  raise errors.ConvergenceError(
    f"No equilibrium was found within {errors.ACCURACY:g}. In the last one "
    f"tried, the players can gain {gap:.3g} times the range of the payoffs."
  )


def _without_clones(payoffs: np.ndarray) -> np.ndarray:
  """Returns the first row of each set that is equal up to rounding.

  A run that has found an equilibrium goes on adding clones. Payoffs are from 0
  to 1.
  """
  if payoffs.size < _MIN_MERGED_CELLS:
    return np.arange(len(payoffs))
  firsts: dict[bytes, int] = {}
  for index, row in enumerate(payoffs):
    firsts.setdefault(np.rint(row * 2.0**40).tobytes(), index)
  return np.array(list(firsts.values()))


def _candidates(payoffs: np.ndarray) -> Iterator[Sequence[np.ndarray]]:
  """Yields both players' weights, by one method after another."""
  rows, columns = payoffs.shape
  # Maximise v such that every column pays the row player at least v.
  yield from linear_programs.solutions(
    np.append(np.zeros(rows), -1),
    np.hstack([-payoffs.T, np.ones((columns, 1))]),
    rows,
  )
  interior = central_path.solve(payoffs)
  # An interior point leaves a trace of mass on strategies that are not played.
  for trace in (1e-6, 1e-9, 0):
    yield [np.where(masses > trace, masses, 0) for masses in interior]
