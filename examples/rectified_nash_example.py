"""Rectified Nash's plateau, and policy diversity, on Kuhn (appendix C.5)."""

from absl import flags
import numpy as np

from examples import common
from examples import figures
from examples import poker
from open_spiel_alphapsro import plots

_POOL_LENGTH = flags.DEFINE_integer(
  "pool_length", 100, "The total pool length to reach.", 2
)
_SIMS = flags.DEFINE_integer(
  "sims_per_entry", 100, "Episodes per entry; 0 for exact payoffs.", 0
)
_SEEDS = flags.DEFINE_integer("seeds", 10, "Runs per meta-solver.", 1)
_SOLVERS = flags.DEFINE_list(
  "solvers",
  "alpharank,nash,prd,uniform,rectified_nash,rectified_prd,paper_rectified_nash",
  "Meta-solvers.",
)
flags.adopt_module_key_flags(common)

_MEASURES = {"nash_conv": "NashConv", "unique_policies": "Unique policies"}


def main() -> None:
  length = _POOL_LENGTH.value
  shared = {
    "game": "kuhn_poker",
    "players": 2,
    "pool_length": length,
    "sims_per_entry": _SIMS.value or None,
  }
  rows = common.study(
    poker.train,
    (
      shared | {"solver": solver, "seed": seed}
      for solver in _SOLVERS.value
      for seed in range(_SEEDS.value)
    ),
  )
  common.write_csv("diversity.csv", rows)
  figure, axes = figures.grid(2, 2, (5, 3.6))
  summary = []
  for solver, runs in common.groups(rows, "solver").items():
    summary.append({"solver": solver})
    for ax, (measure, label) in zip(axes, _MEASURES.items()):
      figures.curve(
        ax,
        runs,
        "total_pool_length",
        measure,
        **plots.meta_solver_style(solver),
      )
      ax.set(xlabel="Total pool length", ylabel=label, xlim=(0, length))
      finals = [
        float(
          np.interp(
            length,
            [r["total_pool_length"] for r in run],
            [r[measure] for r in run],
          )
        )
        for run in common.groups(runs, "seed").values()
      ]
      summary[-1][measure], summary[-1][f"{measure}_ci"] = common.interval(
        finals
      )
    summary[-1]["runs_with_5_policies"] = sum(
      run[-1]["unique_policies"] == 5
      for run in common.groups(runs, "seed").values()
    )
  figures.nash_conv_axis(axes[0], max(row["nash_conv"] for row in rows))
  figures.legend(figure)
  figures.save(figure, "rectified_nash.png")
  common.write_csv("summary.csv", summary)
  common.show(summary)


if __name__ == "__main__":
  common.run(main)
