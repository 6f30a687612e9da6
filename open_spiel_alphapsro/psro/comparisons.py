"""Meta-solvers side by side, with exact payoffs and best responses."""

from collections.abc import Iterator, Mapping
import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.psro import gaps
from open_spiel_alphapsro.psro import loop
from open_spiel_alphapsro.psro import result
from open_spiel_alphapsro.psro import spec as spec_lib
from open_spiel_alphapsro.solvers import base as solvers
from open_spiel_alphapsro.solvers import least_exploitable
from open_spiel_alphapsro.solvers import registry

FORMAT = 1


class Setting(NamedTuple):
  """A game to compare on.

  Attributes:
    title: Its name in a plot.
    game: Its string for `pyspiel.load_game`.
    iterations: The length of a run; by default that of `run_psro`.
  """

  title: str
  game: str
  iterations: int | None = None


SUITE = {
  "kuhn2": Setting("Kuhn poker, 2 players", "kuhn_poker", 15),
  "kuhn3": Setting("Kuhn poker, 3 players", "kuhn_poker(players=3)", 30),
  "kuhn4": Setting("Kuhn poker, 4 players", "kuhn_poker(players=4)", 15),
  "leduc": Setting("Leduc poker", "leduc_poker", 100),
  "liars_dice4": Setting(
    "Liar's Dice, 4 sides", "liars_dice(dice_sides=4)", 100
  ),
  "liars_dice5": Setting(
    "Liar's Dice, 5 sides", "liars_dice(dice_sides=5)", 100
  ),
  "goofspiel5": Setting(
    "Goofspiel, 5 cards",
    "goofspiel(num_cards=5,imp_info=True,points_order=descending)",
    100,
  ),
  "blotto10": Setting("Blotto, 10 coins", "blotto(coins=10,fields=3)", 50),
  "battleship2x2": Setting(
    "Battleship, 2 × 2",
    "battleship(board_width=2,board_height=2,ship_sizes=[2],ship_values=[1],"
    "num_shots=2,allow_repeated_shots=False)",
    100,
  ),
  "sheriff2": Setting(
    "Sheriff, 2 rounds", "sheriff(max_bribe=2,max_items=2,num_rounds=2)", 50
  ),
  "trade_comm3": Setting("Trade Comm, 3 items", "trade_comm(num_items=3)", 30),
}
# How often in a run the least exploitable mixture is sought.
_EVALUATIONS = 10


@dataclasses.dataclass
class Curve:
  """One meta-solver's run on one game.

  Attributes:
    game: The game's name.
    solver: The meta-solver's name.
    history: Each iteration's measures.
    note: Why the run stopped short, if it did.
    failed: Whether that was an error.
  """

  game: str
  solver: str
  history: result.History = dataclasses.field(default_factory=list)
  note: str = ""
  failed: bool = False


def setting(name: str) -> Setting:
  """Returns a game of the suite, or else takes the name as OpenSpiel's."""
  return SUITE.get(name, Setting(name, name))


def _suits(solver: registry.Entry, arena: arenas.Arena[Any]) -> bool:
  try:
    solver.check(arena)
  except ValueError:
    return False
  return True


def _measures(run: loop.Run, with_best_mixture: bool) -> dict[str, float]:
  meta, entry = run.meta, run.history[-1]
  joint = solvers.joint(run.meta_strategy, meta.shape)
  measures = {key: entry[key] for key in ("iteration", "nash_conv")}
  if with_best_mixture:
    best = least_exploitable.least_exploitable(meta).marginals
    arena = meta.arena.require_exact("A comparison")
    measures["least_exploitable"] = arena.nash_conv(meta.handles, best)
  return measures | {
    "cce_gap": gaps.cce_gap(meta, joint),
    "welfare": float(np.vdot(joint, meta.payoffs.sum(axis=0))),
    "seconds": entry["seconds"],
  }


def curves(
  game: str,
  arena: arenas.Arena[Any],
  parts: Mapping[str, spec_lib.Part],
  iterations: int | None,
  seconds: float,
  seed: int,
) -> Iterator[Curve]:
  """Yields each meta-solver's run. One that fails keeps what it has.

  Args:
    game: The game's name.
    arena: The game.
    parts: The meta-solvers, by name.
    iterations: The length of a run; by default that of `run_psro`.
    seconds: A run starts no iteration after this long.
    seed: Seeds all randomness.
  """
  has_best_mixture = _suits(registry.SOLVERS["least_exploitable"], arena)
  for name, solver in parts.items():
    curve = Curve(game, name)
    if not _suits(solver.solver(), arena):
      yield dataclasses.replace(curve, note="not for this kind of game")
      continue
    spec = spec_lib.Spec(meta_solver=solver, iterations=iterations, seed=seed)
    run = loop.Run(spec, arena)
    run.check_length()
    every = math.ceil((run.iterations or 1) / _EVALUATIONS)
    try:
      run.admit(None)
      while not (run.finished or curve.note):
        run.step()
        if run.history[-1]["seconds"] > seconds and not run.finished:
          curve.note = f"stopped after {seconds:g} s"
        is_due = run.finished or curve.note or len(curve.history) % every == 0
        curve.history.append(_measures(run, has_best_mixture and bool(is_due)))
    except Exception as error:  # A user's meta-solver may raise anything.
      curve.note, curve.failed = f"{type(error).__name__}: {error}", True
    yield curve
