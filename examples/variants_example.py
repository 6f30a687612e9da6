"""Self-Play PSRO and a league beside plain PSRO, at equal best responses.

docs/steering.md explains both, and where they depart from their papers.
"""

import collections
from collections.abc import Callable, Iterable, Iterator
import itertools
from typing import Any, TypeAlias

from absl import flags
import numpy as np
from open_spiel.python import policy as policy_lib
import pyspiel
from scipy import special

from examples import common
from examples import figures
import open_spiel_alphapsro as ap
from open_spiel_alphapsro import plots

_GAMES = flags.DEFINE_spaceseplist(
  "games", "kuhn_poker leduc_poker", "Two-player zero-sum games, with spaces."
)
_RESPONSES = flags.DEFINE_integer(
  "responses", 400, "The best responses that each variant computes.", 40
)
flags.register_validator(
  _RESPONSES,
  lambda count: count % 40 == 0,
  "must be a multiple of 40, the cost of an iteration of Self-Play PSRO.",
)
flags.adopt_module_key_flags(common)

Policy: TypeAlias = policy_lib.Policy


class Trainer:
  """Trains policies for both seats, and counts its best responses."""

  def __init__(self, game: pyspiel.Game, limit: int) -> None:
    self.game, self.limit, self.calls = game, limit, 0

  def respond(self, opponents: Policy) -> list[Policy]:
    self.calls += 2
    return [ap.best_response(self.game, k, opponents) for k in (0, 1)]

  def improve(self, policy: Policy, opponents: Policy, rate: float) -> Policy:
    """Moves a policy part of the way to a best response, as learning does."""
    pairs = [[policy, response] for response in self.respond(opponents)]
    return ap.mixture(self.game, pairs, [[1 - rate, rate]] * 2)

  def run(self, oracle: ap.Oracle, cost: int) -> ap.PsroRun:
    """Returns a run of an oracle that takes `cost` best responses a call."""
    return ap.PsroRun(
      self.game,
      "nash",
      oracle,
      iterations=self.limit // cost,
      measures=[lambda state: {"best_responses": self.calls}],
    )


def plain_psro(trainer: Trainer) -> ap.PsroRun:
  def oracle(request: ap.OracleRequest) -> ap.Populations:
    nash = ap.mixture(trainer.game, request.populations, request.meta_strategy)
    return [[response] for response in trainer.respond(nash)]

  return trainer.run(oracle, cost=2)


def self_play_psro(
  trainer: Trainer, steps: int = 10, rate: float = 0.1
) -> ap.PsroRun:
  """Adds a response, and the time average of a policy that learns beside it."""
  game = trainer.game

  def oracle(request: ap.OracleRequest) -> ap.Populations:
    new = response = request.populations[0][-1]
    logits = [np.zeros(len(members) + 1) for members in request.populations]
    iterates = []
    for _ in range(steps):
      rows, columns = ([*members, new] for members in request.populations)
      weights = list(map(special.softmax, logits))
      restricted = ap.mixture(game, [rows, columns], weights)
      response = trainer.improve(response, restricted, rate)
      # Multiplicative weights, on what each member earns against the response.
      logits[0] += ap.payoffs(game, [rows, [response]])[0].ravel()
      logits[1] += ap.payoffs(game, [[response], columns])[1].ravel()
      new = trainer.improve(new, response, rate)
      iterates.append(new)
    average = ap.mixture(game, [iterates] * 2, [[1 / steps] * steps] * 2)
    return [[response, average]] * 2

  return trainer.run(oracle, cost=4 * steps)


def league(
  trainer: Trainer, size: int = 40, rate: float = 0.3
) -> Iterator[ap.PsroResult]:
  """Trains a main agent, the last member, against those that trouble it."""

  def priorities(payoffs: np.ndarray) -> np.ndarray:
    wins = (payoffs - payoffs.min()) / (np.ptp(payoffs) or 1)
    weights = 0.65 * (1 - wins) ** 2 / np.sum((1 - wins) ** 2)
    weights[-1] += 0.35  # Self-play.
    return weights

  def oracle(request: ap.OracleRequest) -> ap.Populations:
    first, second = request.meta_game
    weights = [priorities(second[:, -1]), priorities(first[-1])]
    opponents = ap.mixture(trainer.game, request.populations, weights)
    main = trainer.improve(request.populations[0][-1], opponents, rate)
    return [[exploiter, main] for exploiter in trainer.respond(main)]

  run = trainer.run(oracle, cost=4)
  for state in run:
    for k, masses in enumerate(state.meta_strategy.marginals):
      least_played = np.argsort(masses[:-1], kind="stable")
      run.remove(k, least_played[: max(len(masses) - size, 0)])
    yield run.state


VARIANTS: dict[str, Callable[[Trainer], Iterable[ap.PsroResult]]] = {
  "PSRO": plain_psro,
  "Self-Play PSRO": self_play_psro,
  "League": league,
}


def train(game: str, variant: str, responses: int) -> list[dict[str, Any]]:
  loaded = common.load_game(game)
  states = VARIANTS[variant](Trainer(loaded, responses))
  (state,) = collections.deque(states, maxlen=1)
  rows = common.without_times(state.history)
  best = ap.run_psro(loaded, "least_exploitable", "br", state.populations, 0)
  rows[-1]["members"] = len(state.populations[0])
  rows[-1]["least_exploitable"] = best.history[-1]["nash_conv"]
  return rows


def main() -> None:
  rows = common.study(
    train,
    (
      {"game": game, "variant": variant, "responses": _RESPONSES.value}
      for game, variant in itertools.product(_GAMES.value, VARIANTS)
    ),
  )
  common.write_csv("history.csv", rows)
  games = common.groups(rows, "game")
  figure, axes = figures.grid(len(games), 2, (5, 3.5))
  for ax, (game, played) in zip(axes, games.items()):
    runs = common.groups(played, "variant").items()
    for number, (variant, history) in enumerate(runs):
      xs = [row["best_responses"] for row in history]
      ys = [row["nash_conv"] for row in history]
      ax.plot(xs, ys, **plots.meta_solver_style(variant, number))
    figures.nash_conv_axis(ax, max(row["nash_conv"] for row in played))
    ax.set(
      title=figures.game_title(game), xlabel="Best responses", ylabel="NashConv"
    )
    ax.grid(alpha=0.25)
  figures.legend(figure)
  figures.save(figure, "variants.png")
  keys = "game variant best_responses members nash_conv least_exploitable"
  last = [row for row in rows if "members" in row]
  common.show([{key: row[key] for key in keys.split()} for row in last])


if __name__ == "__main__":
  common.run(main)
