"""Usage: alphapsro train [--flag=value ...]

Trains populations of policies on an OpenSpiel game with PSRO, and writes each
iteration's measures to metrics.jsonl in the output folder.
"""  # noqa: D415

from collections.abc import Sequence
import json
import pathlib
import time
from typing import Any

from absl import flags
import numpy as np
import tqdm

from open_spiel_alphapsro.games import loading
from open_spiel_alphapsro.psro import loop
from open_spiel_alphapsro.psro import prepare
from open_spiel_alphapsro.psro import selection
from open_spiel_alphapsro.runs import text
from open_spiel_alphapsro.solvers import registry

_TABLE_ROWS = 11


def define_flags(values: flags.FlagValues) -> None:
  """Defines the flags, under the names of OpenSpiel's psro_v2_example."""
  own: dict[str, Any] = {"flag_values": values}
  flags.DEFINE_string(
    "game_name",
    "kuhn_poker",
    "An OpenSpiel game, with or without parameters: 'goofspiel(num_cards=3)'.",
    **own,
  )
  flags.DEFINE_integer(
    "n_players",
    None,
    "The number of players; by default the game's own.",
    2,
    **own,
  )
  flags.DEFINE_enum(
    "meta_strategy_method",
    "alpharank",
    list(registry.SOLVERS),
    "The meta-solver.",
    **own,
  )
  flags.DEFINE_enum(
    "oracle_type",
    "BR",
    ["BR", "PBR", "NOVELTY_PBR"],
    "The oracle.",
    case_sensitive=False,
    **own,
  )
  flags.DEFINE_integer(
    "gpsro_iterations",
    None,
    "The most iterations to run; by default 100, or fewer with many players.",
    0,
    **own,
  )
  flags.DEFINE_integer(
    "number_policies_selected",
    1,
    "New policies a player in each iteration.",
    1,
    **own,
  )
  flags.DEFINE_enum(
    "training_strategy_selector",
    "probabilistic",
    selection.SELECTORS,
    "Which members to train from.",
    **own,
  )
  flags.DEFINE_enum(
    "rectifier",
    "",
    ["", "rectified"],
    "'rectified' trains a member only against those it does not lose to.",
    **own,
  )
  flags.DEFINE_integer("seed", 1, "Seeds all randomness.", 0, **own)
  flags.DEFINE_string(
    "output_dir",
    None,
    "A folder that holds no run yet; by default a new one under results/.",
    **own,
  )
  flags.DEFINE_bool("verbose", True, "Whether to show a progress bar.", **own)


def run(values: flags.FlagValues, args: Sequence[str]) -> None:
  """Trains, and prints a summary."""
  if args:
    raise ValueError(f"train takes flags alone, not {args[0]!r}.")
  game = loading.load(values.game_name, values.n_players)
  psro = loop.Run(
    prepare.arena_for(game),
    meta_solver=values.meta_strategy_method,
    oracle=values.oracle_type.lower(),
    iterations=values.gpsro_iterations,
    seed=values.seed,
    number_policies_selected=values.number_policies_selected,
    selector=values.training_strategy_selector,
    rectified=bool(values.rectifier),
  )
  stamp = time.strftime("%Y%m%d-%H%M%S")
  folder = pathlib.Path(
    values.output_dir or f"results/{game.get_type().short_name}-{stamp}"
  )
  folder.mkdir(parents=True, exist_ok=True)
  path = folder / "metrics.jsonl"
  if path.exists():
    raise ValueError(
      f"{folder} already holds a run. Choose another --output_dir."
    )
  with (
    path.open("x") as log,
    tqdm.tqdm(
      total=psro.iterations, desc="PSRO", disable=not values.verbose
    ) as bar,
  ):
    psro.start(None)
    while not psro.converged:
      print(json.dumps(psro.history[-1]), file=log, flush=True)
      if psro.finished:
        break
      psro.step()
      bar.update()
  print(_summary(psro.history))
  print(f"Results are in {text.printable(str(folder))}")


def _summary(history: Sequence[dict[str, Any]]) -> str:
  """Returns a table of evenly spaced iterations."""
  picks = np.unique(np.linspace(0, len(history) - 1, _TABLE_ROWS).round())
  columns = list(history[-1])
  rows = [
    [
      f"{value:.4f}" if isinstance(value, float) else str(value)
      for value in (history[int(i)].get(column, "") for column in columns)
    ]
    for i in picks
  ]
  return text.table(columns, rows)
