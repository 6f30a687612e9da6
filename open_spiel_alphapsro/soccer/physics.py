"""DeepMind Control's soccer model, stepped by MuJoCo alone.

A match is one row of numbers, its *state*: the time, the joints' positions and
their velocities. Nothing else carries over from step to step, so any number of
matches share one model, and their results do not depend on the threads.
"""

import dataclasses
import functools
import os
from typing import Any

import numpy as np

from open_spiel_alphapsro import errors
from open_spiel_alphapsro.support import compiled
from open_spiel_alphapsro.support import extras

TIMESTEP = 0.005

# A state has the ball's free joint and then these six for each player.
JOINTS = ("root_x", "root_y", "root_z", "steer", "kick", "roll")
CONTROLS = ("roll", "steer", "kick")

# A kick-off scatters everyone over this share of the pitch, and drops the ball.
_SCATTER = 0.6
_DROP = 0.5
_KICK_OFF_TRIES = 10_000
_WORK_PER_PLAYER = 10_000  # Of one time step, in nanoseconds.


def task(team_size: int, size: tuple[float, ...], interval: float) -> Any:
  """Returns dm_control's task: box-head walkers on a walled pitch."""
  os.environ.setdefault("MUJOCO_GL", "disable")
  soccer = extras.require("dm_control.locomotion.soccer", "soccer")
  players = [
    soccer.Player(team, soccer.BoxHead(name=f"{team.name.lower()}{i}"))
    for team in (soccer.Team.HOME, soccer.Team.AWAY)
    for i in range(team_size)
  ]
  # The stock goals would fill a short pitch.
  goal = (0.5, size[1] / 3, 1.0) if size[0] < 16 else None
  pitch = soccer.Pitch(size, goal_size=goal, field_box=True)
  return soccer.Task(players, pitch, control_timestep=interval)


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
  """A compiled pitch, and the measures that are read from it.

  Attributes:
    compiled: MuJoCo's model.
    size: Half the length and half the width.
    field: The same for the walls that keep the ball in.
    goals: [2, 2, 3] the lower and upper corner of each team's own goal.
    ball_radius: Also the height of the ball's centre above its joint.
    head_height: A head's height above its player's joints.
    heading: The direction in which a player faces before it steers.
    lean: How far a player's centre of mass lies ahead of its head.
  """

  compiled: Any
  size: np.ndarray
  field: np.ndarray
  goals: np.ndarray
  ball_radius: float
  head_height: float
  heading: float
  lean: float
  _spare: list[Any] = dataclasses.field(default_factory=list)

  @property
  def num_players(self) -> int:
    return self.compiled.nu // len(CONTROLS)

  def _workspace(self) -> Any:
    """Returns MuJoCo's scratch memory, which the caller gives back."""
    try:
      return self._spare.pop()
    except IndexError:
      return _mujoco().MjData(self.compiled)

  def kick_off(self, seed: int) -> np.ndarray:
    """Returns the state that dm_control starts from, given this seed."""
    model, data = self.compiled, self._workspace()
    rng, reach = np.random.RandomState(seed), _SCATTER * self.size
    high = np.array([*reach, np.pi])
    data.qpos[:] = model.qpos0
    players = data.qpos[7:].reshape(-1, len(JOINTS))
    roots = model.body_rootid[model.geom_bodyid]
    first_player = model.jnt_bodyid[1]
    for _ in range(_KICK_OFF_TRIES):
      data.qpos[:3] = *rng.uniform(-reach, reach), _DROP
      players[:, [0, 1, 3]] = rng.uniform(-high, high, (len(players), 3))
      _mujoco().mj_fwdPosition(model, data)
      one, other = np.sort(roots[data.contact.geom], axis=1).T
      if not np.any((one >= first_player) & (one != other)):
        state = np.concatenate([[0.0], data.qpos, np.zeros(model.nv)])
        self._spare.append(data)
        return state
    raise ValueError(
      f"{len(players)} players find no room on this pitch. Use a larger one."
    )

  def advance(
    self, states: np.ndarray, controls: np.ndarray, count: int
  ) -> np.ndarray:
    """Returns the [B, count, S] next states of B matches, on all cores."""
    rollout = extras.require("mujoco.rollout", "soccer")
    held = np.repeat(controls[:, np.newaxis], count, axis=1)
    paths = np.empty((len(states), count, states.shape[1]))

    def run(low: int, high: int) -> None:
      if low == high:
        return
      data = self._workspace()
      with rollout.Rollout(nthread=0) as runner:
        runner.rollout(
          [self.compiled] * (high - low),
          [data],
          states[low:high],
          held[low:high],
          nstep=count,
          state=paths[low:high],
          skip_checks=True,
        )
      self._spare.append(data)

    work = (len(states) - 1) * count * self.num_players * _WORK_PER_PLAYER
    compiled.map_ranges(run, 0, len(states), work)
    # MuJoCo stops the clock of a match in which it meets trouble.
    elapsed = paths[:, -1, 0] - states[:, 0]
    if not np.all(np.abs(elapsed / TIMESTEP - count) < 0.5):
      raise errors.ConvergenceError("MuJoCo's simulation became unstable.")
    return paths


def _mujoco() -> Any:
  return extras.require("mujoco", "soccer")


@functools.lru_cache(maxsize=8)
def model(team_size: int, size: tuple[float, ...]) -> Model:
  """Compiles dm_control's task, less what only sensors and cameras need."""
  game = task(team_size, size, TIMESTEP)
  mujoco, root = _mujoco(), game.root_entity.mjcf_model
  root.compiler.discardvisual = True
  root.size.nconmax = root.size.njmax = None  # These reserve gigabytes.
  built = mujoco.MjModel.from_xml_string(
    root.to_xml_string(), root.get_assets()
  )
  built.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_SENSOR)
  _check_layout(built, 2 * team_size)
  data = mujoco.MjData(built)
  # No collisions are sought, since all players start on one spot.
  mujoco.mj_kinematics(built, data)
  mujoco.mj_comPos(built, data)
  head = data.body(game.players[0].walker.root_body.full_identifier)
  forward, pitch = head.xmat.reshape(3, 3)[:, 0], game.arena
  return Model(
    built,
    np.array(size, np.float64),
    np.array(pitch.field.upper),
    np.array([[g.lower, g.upper] for g in (pitch.home_goal, pitch.away_goal)]),
    float(data.geom(game.ball.geom.full_identifier).xpos[2]),
    float(head.xpos[2]),
    float(np.arctan2(forward[1], forward[0])),
    float(forward @ (head.subtree_com - head.xpos)),
  )


def _check_layout(built: Any, players: int) -> None:
  """Raises unless states and controls are ordered as this package assumes."""
  joints = [built.joint(i).name.split("/")[1] for i in range(1, built.njnt)]
  controls = [built.actuator(i).name.split("/")[1] for i in range(built.nu)]
  found = joints, controls, built.opt.timestep
  if found != ([*JOINTS] * players, [*CONTROLS] * players, TIMESTEP):
    raise ImportError(
      "This dm_control has another soccer model than version 1.0.54. Install "
      "that version, or upgrade open_spiel_alphapsro."
    )
