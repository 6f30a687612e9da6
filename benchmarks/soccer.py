"""MuJoCo soccer against dm_control's stock environment, 3 against 3."""

from collections.abc import Callable
import os
import statistics

import numpy as np

from benchmarks import harness
from open_spiel_alphapsro import soccer
from open_spiel_alphapsro.support import compiled
from open_spiel_alphapsro.support import extras

_TEAM = 3
_ROUNDS = 5
# dm_control's own control step and smallest pitch, and then our defaults.
_SETTINGS = (0.025, (32, 24)), (0.1, (8, 6))

# Plays some steps with random actions, and returns how many.
_Player = Callable[[], int]


def _stock(interval: float, rng: np.random.Generator) -> _Player:
  os.environ.setdefault("MUJOCO_GL", "disable")
  stock = extras.require("dm_control.locomotion.soccer", "soccer")
  # It never has to reset, which takes it over a second.
  match = stock.load(_TEAM, time_limit=1e6, random_state=0)
  match.task.set_timesteps(interval, match.task.physics_timestep)
  match.reset()

  def play() -> int:
    for actions in rng.uniform(-1, 1, (50, 2 * _TEAM, 3)):
      match.step(actions)
    return 50

  return play


def _ours(
  interval: float, pitch: tuple[int, int], count: int, rng: np.random.Generator
) -> _Player:
  matches = [
    soccer.MujocoSoccer(_TEAM, pitch, control_timestep=interval)
    for _ in range(count)
  ]
  for seed, match in enumerate(matches):
    match.reset(seed)

  def play() -> int:
    for actions in rng.uniform(-1, 1, (800 // count, count, 2, _TEAM, 3)):
      steps = soccer.MujocoSoccer.step_all(matches, actions)
      for match, step in zip(matches, steps):
        if step.winner is not None:
          match.reset(int(rng.integers(2**32)))
    return 800

  return play


def _rate(play: _Player) -> float:
  counts: list[int] = []
  took = harness.seconds(lambda: counts.append(play()))
  return counts[0] / took


def steps() -> None:
  """The sides take turns, so that a busy spell slows them all."""
  rng, many = np.random.default_rng(0), soccer.MujocoSoccer.copies
  for interval, pitch in _SETTINGS:
    players = (
      _stock(interval, rng),
      *(_ours(interval, pitch, count, rng) for count in (1, many)),
    )
    rounds = []
    for _ in range(_ROUNDS):
      with compiled.one_core():
        rates = [_rate(play) for play in players]
      rounds.append([*rates, _rate(players[-1])])
    stock, one, together, spread = map(statistics.median, zip(*rounds))
    for name, rate, target in (
      ("one match on one core", one, None),
      (f"{many} matches on one core", together, 10),
      (f"{many} matches on {compiled.num_threads()} cores", spread, None),
    ):
      label = (
        f"Steps of {interval} s, {name} ({rate:.0f}/s against {stock:.0f})"
      )
      harness.report(label, rate / stock, "x", at_least=target)


if __name__ == "__main__":
  harness.main(steps)
