"""PSRO with learned oracles beside self-play, at equal steps of training.

docs/learners.md describes the methods and what they reach.
"""

from collections.abc import Sequence
import itertools
from typing import Any, NamedTuple

from absl import flags
import numpy as np

from examples import common
from examples import figures
import open_spiel_alphapsro as ap
from open_spiel_alphapsro import plots


def newest(tables: Sequence[np.ndarray]) -> ap.MetaStrategy:
  """The meta-solver of self-play, whose answer is its latest policy."""
  marginals = [np.eye(size)[-1] for size in tables[0].shape]
  return ap.MetaStrategy.independent(marginals)


class Method(NamedTuple):
  """A way to train.

  Attributes:
    meta_solver: Mixes the members.
    kind: The learner.
    options: Its settings, where they are not the defaults.
    stride: How many of the others' iterations one of its own spans.
  """

  meta_solver: Any
  kind: str = "ppo"
  options: dict[str, Any] = {}
  stride: int = 1


METHODS = {
  "qre": Method("qre"),
  "self_play": Method(
    newest, options={"self_play": 1, "round_steps": 2000}, stride=2
  ),
  "alpharank": Method("alpharank"),
  "nash": Method("nash"),
  "uniform": Method("uniform"),
  "dqn": Method("qre", "dqn"),
}

_GAMES = flags.DEFINE_spaceseplist(
  "games", "leduc_poker", "Games with an exact NashConv, with spaces."
)
_METHODS = flags.DEFINE_list(
  "methods", "qre,self_play", f"Any of {', '.join(METHODS)}."
)
_ITERATIONS = flags.DEFINE_integer("iterations", 8, "Iterations of PSRO.", 2)
_STEPS = flags.DEFINE_integer(
  "steps", 250_000, "Each player's decisions in an iteration.", 1
)
_SEEDS = flags.DEFINE_integer("seeds", 1, "Runs of each method.", 1)
flags.register_validator(
  _METHODS, lambda names: set(names) <= set(METHODS), "has an unknown method."
)
flags.register_validator(
  _ITERATIONS, lambda count: count % 2 == 0, "must be even."
)
flags.adopt_module_key_flags(common)


def train(
  game: str, method: str, iterations: int, steps: int, seed: int
) -> list[dict[str, Any]]:
  """Returns the history of one run."""
  meta_solver, kind, options, stride = METHODS[method]
  result = ap.run_psro(
    common.load_game(game),
    meta_solver,
    ap.Learner(kind, steps=stride * steps, **options),
    iterations=iterations // stride,
    seed=seed,
    progress=False,
  )
  return [
    {"all_steps": entry["steps"], "nash_conv": entry["nash_conv"]}
    for entry in result.history
  ]


def style(method: Method) -> dict[str, Any]:
  """Returns the meta-solver's line, dashed if the learner is not PPO."""
  if method.meta_solver is newest:
    return plots.meta_solver_style("Self-play with PPO")
  line = plots.meta_solver_style(method.meta_solver)
  return line | {
    "label": f"{line['label']} with {method.kind.upper()}",
    "linestyle": "-" if method.kind == "ppo" else "--",
  }


def plot(rows: Sequence[common.Row]) -> None:
  games = common.groups(rows, "game")
  figure, axes = figures.grid(len(games), 3, (7.5 / len(games) ** 0.5, 4.2))
  for ax, (game, own) in zip(axes, games.items()):
    for method, runs in common.groups(own, "method").items():
      figures.curve(
        ax,
        [{**row, "millions": row["all_steps"] / 1e6} for row in runs],
        "millions",
        "nash_conv",
        **style(METHODS[method]),
      )
    ax.axhline(
      own[0]["nash_conv"], color="#888888", ls=":", label="Random play"
    )
    figures.nash_conv_axis(ax, max(row["nash_conv"] for row in own))
    ax.set(
      title=figures.game_title(game),
      xlabel="Millions of steps, all players",
      ylabel="NashConv",
    )
  figures.legend(figure, columns=3)
  figures.save(figure, "learners.png")


def main() -> None:
  for name in _GAMES.value:
    common.load_game(name)
  length = {"iterations": _ITERATIONS.value, "steps": _STEPS.value}
  rows = common.study(
    train,
    (
      {"game": game, "method": method, **length, "seed": seed}
      for game, method, seed in itertools.product(
        _GAMES.value, _METHODS.value, range(_SEEDS.value)
      )
    ),
  )
  common.write_csv("learners.csv", rows)
  plot(rows)
  runs = common.groups(rows, "game", "method", "seed").values()
  keys = "game", "method", "seed", "all_steps", "nash_conv"
  common.show([{key: run[-1][key] for key in keys} for run in runs])


if __name__ == "__main__":
  common.run(main)
