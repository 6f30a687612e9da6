"""BR against PBR and novelty-bound PBR on random games (the paper's figure 2).

The paper's size is --strategies=5,10,20,30 --games=1000000 --trials=10.
"""

from collections.abc import Sequence
import functools
import itertools
from typing import Any

from absl import flags
from matplotlib import figure as figure_lib
import numpy as np

from examples import common
from examples import figures
import open_spiel_alphapsro as ap

_PLAYERS = flags.DEFINE_list("players", "2,3,4,5", "Numbers of players.")
_STRATEGIES = flags.DEFINE_list(
  "strategies", "3,5,8", "Numbers of strategies per player."
)
_GAMES = flags.DEFINE_integer("games", 50, "Games of each size.", 1)
_TRIALS = flags.DEFINE_integer("trials", 2, "Random starts per game.", 1)
_ORACLES = flags.DEFINE_list(
  "oracles", "br,pbr,novelty_pbr", "The oracles to compare."
)
_CENTERING = flags.DEFINE_enum(
  "centering", "mean", ["mean", "sum"], "As for random_game."
)
_MAX_PROFILES = flags.DEFINE_integer(
  "max_profiles", None, "Skip sizes with more profiles."
)
flags.adopt_module_key_flags(common)

_MEASURES = ("alpha_conv", "pcs_score")


@functools.lru_cache(maxsize=1)
def _prepared(players: int, strategies: int, game: int, centering: str) -> Any:
  """Keeps a game for the next oracle: it costs more than the runs on it."""
  return ap.prepare(
    ap.random_game(players, strategies, game, centering=centering)
  )


def one_game(
  players: int,
  strategies: int,
  game: int,
  trials: int,
  oracle: str,
  centering: str,
) -> list[dict[str, Any]]:
  """Runs an oracle to convergence from each of some random profiles."""
  prepared = _prepared(players, strategies, game, centering)
  rows = []
  for trial in range(trials):
    last = ap.run_psro(
      prepared, oracle=oracle, seed=game * 1000 + trial
    ).history[-1]
    kept = ("iteration", "total_pool_length", *_MEASURES)
    rows.append({"trial": trial} | {key: last[key] for key in kept})
  return rows


def _by_game(trials: Sequence[common.Row], measure: str) -> np.ndarray:
  """Returns each game's mean. A game, not a trial, is one sample."""
  games = common.groups(trials, "game").values()
  return np.array([np.mean([row[measure] for row in game]) for game in games])


def summarize(rows: Sequence[common.Row]) -> list[dict[str, Any]]:
  """Returns means with 95% intervals, and each oracle's gain over BR."""
  summary, keys = [], ("players", "strategies", "oracle")
  points = common.groups(rows, *keys)
  for (players, strategies, oracle), trials in points.items():
    scores = _by_game(trials, "pcs_score")
    entry = dict(zip(keys, (players, strategies, oracle)), games=len(scores))
    entry["alpha_conv"], entry["alpha_conv_ci"] = common.interval(
      _by_game(trials, "alpha_conv").tolist()
    )
    entry |= common.with_interval("pcs_score", scores.tolist())
    if baseline := points.get((players, strategies, "br")):
      # The oracles meet the same games from the same starts.
      gains = scores - _by_game(baseline, "pcs_score")
      entry["pcs_gain"], entry["pcs_gain_ci"] = common.interval(gains.tolist())
    summary.append(entry)
  return summary


def _interval(point: common.Row, measure: str) -> list[float]:
  if measure == "pcs_score":
    return [point[f"pcs_score{end}"] for end in ("", "_low", "_high")]
  mean, reach = point[measure], point[f"{measure}_ci"]
  return [mean, max(mean - reach, 0), mean + reach]


def plot_means(summary: Sequence[common.Row]) -> figure_lib.Figure:
  by_players = common.groups(summary, "players")
  figure, axes = figures.grid(2 * len(by_players), len(by_players), (3.1, 2.7))
  panels = itertools.product(
    zip(_MEASURES, ("α-Conv", "PCS-Score")), by_players.items()
  )
  for ax, ((measure, label), (players, rows)) in zip(axes, panels):
    for oracle, points in common.groups(rows, "oracle").items():
      x = [point["strategies"] for point in points]
      ax.errorbar(
        x,
        *figures.error_bars([_interval(point, measure) for point in points]),
        marker="o",
        ms=4,
        capsize=2,
        elinewidth=1.2,
        **figures.oracle_style(oracle),
      )
    ax.set(
      title=f"{players} players",
      xlabel="Strategies per player",
      ylabel=label,
      xticks=x,
    )
    ax.grid(alpha=0.25)
  figures.legend(figure)
  return figure


def plot_distributions(rows: Sequence[common.Row]) -> figure_lib.Figure:
  """Plots the shares of trials with a low, middling and high PCS-Score."""
  panels = common.groups(
    sorted(rows, key=lambda r: list(common.ORACLE_NAMES).index(r["oracle"])),
    "oracle",
    "players",
  )
  figure, axes = figures.grid(
    len(panels), len(common.groups(rows, "players")), (3.1, 2.4)
  )
  bands = ("PCS-Score below 0.05", "0.05 to 0.95", "above 0.95")
  for ax, ((oracle, players), trials) in zip(axes, panels.items()):
    sizes = common.groups(trials, "strategies")
    for band, (label, colour) in enumerate(
      zip(bands, ("#D55E00", "#999999", "#0072B2"))
    ):
      shares = [
        common.share_interval(
          [
            float(
              np.mean(
                np.digitize([r["pcs_score"] for r in game], (0.05, 0.95))
                == band
              )
            )
            for game in common.groups(size, "game").values()
          ]
        )
        for size in sizes.values()
      ]
      height, reach = figures.error_bars(shares)
      ax.bar(
        np.arange(len(sizes)) + 0.28 * (band - 1),
        height,
        0.28,
        yerr=reach,
        color=colour,
        label=label,
      )
    ax.set_xticks(range(len(sizes)), list(sizes))
    ax.set(
      xlabel="Strategies per player", ylabel="Share of trials", ylim=(0, 1.05)
    )
    ax.set_title(
      f"{common.ORACLE_NAMES[oracle]}, {players} players", fontsize=10
    )
  figures.legend(figure)
  return figure


def main() -> None:
  sizes = itertools.product(
    map(int, _PLAYERS.value), map(int, _STRATEGIES.value)
  )
  rows = common.study(
    one_game,
    (
      {
        "players": k,
        "strategies": n,
        "game": game,
        "trials": _TRIALS.value,
        "oracle": oracle,
        "centering": _CENTERING.value,
      }
      for k, n in sizes
      if n**k <= (_MAX_PROFILES.value or n**k)
      for game in range(_GAMES.value)
      for oracle in _ORACLES.value
    ),
  )
  if not rows:
    raise ValueError("The flags leave no game to play.")
  summary = summarize(rows)
  common.write_csv("trials.csv", rows)
  common.write_csv("summary.csv", summary)
  figures.save(plot_means(summary), "oracle_comparison.png")
  figures.save(plot_distributions(rows), "pcs_distribution.png")
  common.show(summary)


if __name__ == "__main__":
  common.run(main)
