"""DeepMind Control's MuJoCo soccer, behind the two-team interface."""

from collections.abc import Sequence
from typing import TypeGuard

from matplotlib import axes as axes_lib
import numpy as np

from open_spiel_alphapsro.soccer import physics
from open_spiel_alphapsro.soccer import senses
from open_spiel_alphapsro.soccer import teams
from open_spiel_alphapsro.soccer import top_view
from open_spiel_alphapsro.support import checks


class MujocoSoccer:
  """Box-head walkers on a walled pitch; the first goal ends the match.

  This is the game of Muller et al. 2020, appendix F. It needs the `soccer`
  extra. To change its settings, pass a partial as the factory.

  Example:
    >>> import functools
    >>> from open_spiel_alphapsro import soccer
    >>> factory = functools.partial(soccer.MujocoSoccer, team_size=3)
    >>> factory().reset(seed=0).shape[:2]  # doctest: +SKIP
    (2, 3)
  """

  continuous = True
  copies = 16
  num_actions = 3

  def __init__(
    self,
    team_size: int = 2,
    pitch: tuple[float, float] = (8, 6),
    seconds: float = 10.0,
    control_timestep: float = 0.1,
  ) -> None:
    """Builds the simulator.

    Args:
      team_size: Players per team.
      pitch: Half the length and half the width, in metres.
      seconds: The length of a match without a goal.
      control_timestep: Seconds between actions, a multiple of 0.005.
    """
    team_size = checks.integer("team_size", team_size, 1)
    checks.number("team_size", team_size, 1, 11)
    size = tuple(
      checks.number("A side of the pitch", x, 4, 1000) for x in pitch
    )
    if len(size) != 2:
      raise ValueError(f"pitch must be a length and a width, not {pitch!r}.")
    self.control_timestep = checks.number(
      "control_timestep", control_timestep, physics.TIMESTEP, 1
    )
    self._substeps = round(self.control_timestep / physics.TIMESTEP)
    if abs(self.control_timestep / physics.TIMESTEP - self._substeps) > 1e-6:
      raise ValueError(
        f"control_timestep must be a multiple of {physics.TIMESTEP}, not "
        f"{control_timestep}."
      )
    self._seconds = checks.number("seconds", seconds, control_timestep, 1e6)
    self._model = physics.model(team_size, size)
    self.observation_size = MujocoSoccer.reset(self, 0).shape[-1]

  def reset(self, seed: int) -> np.ndarray:
    self._state, self._is_over = self._model.kick_off(seed), False
    now = senses.scene(self._model, self._state[np.newaxis])
    return senses.observations(self._model, now)[0]

  def step(self, actions: np.ndarray) -> teams.TeamStep:
    return _step([self], [actions])[0]

  def draw(self, axes: axes_lib.Axes) -> None:
    """Draws the match as it stands, from above."""
    top_view.draw(axes, self._model, self._state)

  @staticmethod
  def step_all(
    environments: Sequence["MujocoSoccer"], actions: np.ndarray
  ) -> list[teams.TeamStep]:
    """Steps many matches at once, on all cores, as each one's `step` would.

    Args:
      environments: The matches.
      actions: [matches, 2, team size, 3] their controls.

    Returns:
      One step for each match.
    """
    pairs = list(zip(environments, actions, strict=True))
    alike = all(map(is_stock, environments)) and (
      len({(match._model, match.control_timestep) for match in environments})
      == 1
    )
    if alike:
      return _step(environments, actions)
    return [environment.step(controls) for environment, controls in pairs]


def is_stock(environment: object) -> TypeGuard[MujocoSoccer]:
  """Whether an environment is ours, with no user's `reset` or `step` on top."""
  return isinstance(environment, MujocoSoccer) and all(
    getattr(getattr(environment, name), "__func__", None)
    is getattr(MujocoSoccer, name)
    for name in ("reset", "step")
  )


def _step(
  matches: Sequence[MujocoSoccer], actions: np.ndarray | Sequence[np.ndarray]
) -> list[teams.TeamStep]:
  """Steps matches that have one model and one control step."""
  kind, model = matches[0], matches[0]._model
  controls = np.reshape(actions, (len(matches), -1)).astype(np.float64)
  if controls.shape[1] != model.compiled.nu:
    raise ValueError(
      f"A match takes actions of shape {(2, model.num_players // 2, 3)}, not "
      f"{np.shape(actions[0])}."
    )
  if np.isnan(controls).any():
    raise ValueError("An action is NaN.")
  if any(match._is_over for match in matches):
    raise ValueError("The match is over. Call reset to start another.")
  paths = model.advance(
    np.array([match._state for match in matches]),
    controls.clip(-1, 1),
    kind._substeps,
  )
  now, scorers = senses.scene(model, paths[:, -1]), senses.scorers(model, paths)
  views = senses.observations(model, now)
  rewards = senses.rewards(model, now, scorers, kind.control_timestep)
  steps = []
  for i, (match, scorer) in enumerate(zip(matches, scorers.tolist())):
    match._state = paths[i, -1]
    match._is_over = scorer >= 0 or match._state[0] >= match._seconds
    winner = scorer if match._is_over else None
    steps.append(teams.TeamStep(views[i], rewards[i], winner))
  return steps
