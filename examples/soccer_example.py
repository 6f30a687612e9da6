"""The population procedure on soccer, and cross-play between its variants.

Each run has a checkpoint, so the same command continues where it stopped.

The paper's sizes, which need a cluster:
  --environment=mujoco --team_size=3 --pitch=32,24 --seconds=45
  --control_timestep=0.025 --learners=32 --steps=1000000000 --max_matches=100
  --finalists=8 --final_matches=100 --methods=alpharank,uniform
"""

from collections.abc import Callable, Sequence
from concurrent import futures
import dataclasses
import functools
import hashlib
import json
import pathlib
from typing import Any
import warnings

from absl import flags
from matplotlib import figure as figure_lib
import numpy as np

from examples import common
from examples import figures
import open_spiel_alphapsro as ap
from open_spiel_alphapsro import plots
from open_spiel_alphapsro import soccer

NAMES = {
  name: plots.meta_solver_style(name)["label"]
  for name in ("alpharank", "uniform")
} | {"self_play": "Self-play"}
_SIZES = (
  "learners",
  "iterations",
  "steps",
  "self_play",
  "against_random",
  "min_matches",
  "max_matches",
)
_SHARES = (
  "alpharank_mass",
  "against_others",
  "scored_against_random",
  "won_of_decided",
)

flags.DEFINE_enum(
  "environment",
  "markov",
  ["markov", "mujoco"],
  "OpenSpiel's or MuJoCo's soccer.",
)
flags.DEFINE_list("methods", list(NAMES), "The variants to train.")
flags.DEFINE_enum(
  "learner", None, ["ppo", "dqn", "pg"], "By default the environment's own."
)
flags.DEFINE_integer("seeds", 1, "Independent runs of each.", 1)
flags.DEFINE_integer("learners", 2, "Agents that keep training.", 1)
flags.DEFINE_integer("iterations", 3, "Rounds of training and promotion.", 1)
flags.DEFINE_integer("steps", 20_000, "Steps per learner and round.", 1)
flags.DEFINE_float("self_play", 0.5, "The share of matches among learners.")
flags.DEFINE_float(
  "against_random", 0, "The share set aside for a random team."
)
flags.DEFINE_integer("min_matches", 20, "Matches per pair, at least.", 1)
flags.DEFINE_integer("max_matches", 100, "Matches for an uncertain pair.", 1)
flags.DEFINE_integer("finalists", 2, "Agents per method in the cross-play.", 1)
flags.DEFINE_integer(
  "final_matches", 100, "Matches per pair in the cross-play.", 1
)
flags.DEFINE_bool(
  "animate",
  False,
  "Draw each method's best team against a random one, as a GIF.",
)
flags.DEFINE_integer("team_size", 2, "MuJoCo: players per team.", 1)
flags.DEFINE_list("pitch", "8,6", "MuJoCo: half the length and width.")
flags.DEFINE_float("seconds", 10, "MuJoCo: the length of a match.")
flags.DEFINE_float("control_timestep", 0.1, "MuJoCo: seconds between actions.")
flags.adopt_module_key_flags(common)
FLAGS = flags.FLAGS


def environment() -> Callable[[], soccer.TeamEnvironment]:
  if FLAGS.environment == "markov":
    return soccer.OpenSpielTeams
  length, width = map(float, FLAGS.pitch)
  return functools.partial(
    soccer.MujocoSoccer,
    FLAGS.team_size,
    (length, width),
    FLAGS.seconds,
    FLAGS.control_timestep,
  )


def plot_cross_play(
  table: np.ndarray, names: Sequence[str], pi: np.ndarray
) -> figure_lib.Figure:
  figure, (heat, bars) = figures.grid(2, 2, (4.6, 4.2))
  plots.heat_map(heat, table, names, names, "Row's win rate", centre=0.5)
  bars.barh(names, pi, color=plots.meta_solver_style("alpharank")["color"])
  bars.set(xlabel="α-Rank mass", ylim=heat.get_ylim())
  bars.tick_params(axis="y", labelsize=8)
  return figure


def run_folder(method: str, seed: int, plan: soccer.Plan) -> pathlib.Path:
  """Returns where a run lives. Other flags get another; more iterations not."""
  game = FLAGS.environment, getattr(environment(), "args", ())
  sizes = dataclasses.astuple(dataclasses.replace(plan, iterations=1))
  named = [game, sizes, *filter(None, [FLAGS.learner])]
  key = hashlib.sha256(json.dumps(named).encode()).hexdigest()[:8]
  path = common.folder() / "runs" / f"{method}-{seed}-{key}"
  metrics = path / "metrics.jsonl"
  if metrics.exists() and metrics.read_text().count("\n") > plan.iterations:
    return path.with_name(f"{path.name}-{plan.iterations}")
  return path


def against_random(scores: np.ndarray, margins: np.ndarray) -> dict[str, float]:
  """Sums up matches, of which the first goal ends each."""
  decided = scores[scores != 0.5]
  margin, reach = common.interval(margins.tolist())
  return {
    "scored_against_random": np.mean(scores == 1),
    "decided_against_random": len(decided) / len(scores),
    "won_of_decided": decided.mean() if len(decided) else np.nan,
    "margin_over_random": margin,
    "margin_ci": reach,
  }


def one_seed(
  seed: int,
  pool: futures.Executor,
  history: list[common.Row],
  cross_play: list[common.Row],
) -> list[dict[str, Any]]:
  """Trains every method and lets their best meet; returns a row for each."""
  factory, methods, agents, names = environment(), [], [], []
  plan = soccer.Plan(**{name: getattr(FLAGS, name) for name in _SIZES})
  for method in FLAGS.methods:
    run = {"seed": seed, "method": method}
    folder = run_folder(method, seed, plan)
    result = soccer.train(
      factory,
      method,
      plan,
      seed,
      pool,
      functools.partial(print, run, flush=True),
      output_dir=folder,
      resume=(folder / "run.json").exists(),
      learner=FLAGS.learner,
    )
    history += [run | entry for entry in result.history]
    for place, agent in enumerate(result.agents[: FLAGS.finalists], 1):
      methods.append(method)
      agents.append(agent)
      names.append(f"{NAMES[method]} {place}")
    if FLAGS.animate:
      path = common.folder() / f"match_{method}_{seed}.gif"
      soccer.animate(factory, result.agents[0], None, path, seed)
  count = FLAGS.final_matches
  records = [
    pool.submit(
      soccer.compare, factory, agent, None, count, count, 0, [seed, 4, i]
    )
    for i, agent in enumerate(agents)
  ]
  final = dataclasses.replace(plan, min_matches=count, max_matches=count)
  table, _ = soccer.win_rates(factory, agents, final, [seed, 3], pool)
  pi = ap.rank([table]).pi
  figures.save(plot_cross_play(table, names, pi), f"cross_play_{seed}.png")
  cross_play += [
    {"seed": seed, "row": names[i], "column": names[j], "win_rate": rate}
    for (i, j), rate in np.ndenumerate(table)
  ]
  rows = []
  for method in FLAGS.methods:
    entered = np.array(methods) == method
    played = np.hstack([records[i].result() for i in np.flatnonzero(entered)])
    rows.append(
      {
        "seed": seed,
        "method": method,
        "alpharank_mass": pi[entered].sum(),
        "against_others": table[entered][:, ~entered].mean()
        if not entered.all()
        else np.nan,
        **against_random(*played),
      }
    )
  return rows


def summarize(rows: Sequence[common.Row]) -> list[dict[str, Any]]:
  """Returns means with 95% intervals. A seed is one sample."""
  summary = []
  for method, runs in common.groups(rows, "method").items():
    summary.append({"method": method})
    for key in _SHARES:
      summary[-1] |= common.with_interval(key, [row[key] for row in runs])
  return summary


def main() -> None:
  for name in ("team_size", "pitch", "seconds", "control_timestep"):
    if FLAGS[name].present and FLAGS.environment != "mujoco":
      warnings.warn(f"--{name} needs --environment=mujoco.", stacklevel=1)
  rows: list[common.Row] = []
  history: list[common.Row] = []
  cross_play: list[common.Row] = []
  with common.executor() as pool:
    for seed in range(FLAGS.seeds):
      rows += one_seed(seed, pool, history, cross_play)
      for name, table in {
        "runs": rows,
        "history": history,
        "cross_play": cross_play,
      }.items():
        common.write_csv(f"{name}.csv", table)
      if seed:
        common.write_csv("summary.csv", summarize(rows))
  common.show(rows)
  if FLAGS.seeds > 1:
    common.show(summarize(rows))


if __name__ == "__main__":
  common.run(main)
