"""NashConv against total pool length on poker (the paper's figures 3 and 4).

All the paper's games, with its sampled payoffs:
  --games=kuhn_poker:2:200,leduc_poker:2:200,kuhn_poker:3:90,kuhn_poker:4:64,\
kuhn_poker:5:55,leduc_poker:3:93 --sims_per_entry=100 --seeds=2
"""

from collections.abc import Iterator
from typing import Any

from absl import flags
import numpy as np

from examples import common
from examples import figures
from examples import poker
from open_spiel_alphapsro import plots

_GAMES = flags.DEFINE_list(
  "games",
  "kuhn_poker:2:100,leduc_poker:2:100,kuhn_poker:3:48,kuhn_poker:4:32",
  "GAME:PLAYERS:TOTAL_POOL_LENGTH for each panel.",
)
_SOLVERS = flags.DEFINE_list(
  "solvers",
  "alpharank,nash,prd,uniform,rectified_nash,rectified_prd",
  "Meta-solvers. As in the paper, Nash and the rectified ones get two players.",
)
_SIMS = flags.DEFINE_integer(
  "sims_per_entry", None, "Episodes per entry; by default exact payoffs.", 1
)
_SEEDS = flags.DEFINE_integer(
  "seeds", 1, "Runs per curve. Exact payoffs need only one.", 1
)
flags.adopt_module_key_flags(common)


def trials() -> Iterator[dict[str, Any]]:
  for panel in _GAMES.value:
    if panel.count(":") != 2:
      raise ValueError(f"{panel!r} is not GAME:PLAYERS:TOTAL_POOL_LENGTH.")
    game, players, length = panel.split(":")
    for solver in _SOLVERS.value:
      if int(players) == 2 or not (solver == "nash" or "rectified" in solver):
        for seed in range(_SEEDS.value):
          yield {
            "game": game,
            "players": int(players),
            "solver": solver,
            "pool_length": int(length),
            "sims_per_entry": _SIMS.value,
            "seed": seed,
          }


def main() -> None:
  rows = common.study(poker.train, trials())
  common.write_csv("nash_conv.csv", rows)
  panels = common.groups(rows, "game", "players", "pool_length")
  figure, axes = figures.grid(
    len(panels), 3 if len(panels) > 4 else 2, (3.9, 3.0)
  )
  summary = []
  for ax, ((game, players, length), panel) in zip(axes, panels.items()):
    for solver, runs in common.groups(panel, "solver").items():
      lengths, means = figures.curve(
        ax,
        runs,
        "total_pool_length",
        "nash_conv",
        **plots.meta_solver_style(solver),
      )
      # A rectified run adds many policies at once, and steps over the length.
      final = float(np.interp(length, lengths, means))
      summary.append(
        {
          "game": game,
          "players": players,
          "pool_length": length,
          "solver": solver,
          "nash_conv": final,
          "interpolated": any(
            length not in [row["total_pool_length"] for row in run]
            for run in common.groups(runs, "seed").values()
          ),
        }
      )
    figures.nash_conv_axis(ax, max(row["nash_conv"] for row in panel))
    ax.set(
      title=f"{figures.game_title(game)}, {players} players",
      xlabel="Total pool length",
      ylabel="NashConv",
      xlim=(0, length),
    )
  figures.legend(figure)
  figures.save(figure, "nash_conv.png")
  common.write_csv("summary.csv", summary)
  common.show(summary)


if __name__ == "__main__":
  common.run(main)
