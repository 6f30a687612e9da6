"""Draws a MuJoCo soccer match from above."""

from matplotlib import axes as axes_lib
from matplotlib import patches
import numpy as np

from open_spiel_alphapsro.soccer import physics
from open_spiel_alphapsro.soccer import senses

_TEAMS = "#0072B2", "#D55E00"
_GRASS, _VERGE = "#CDE6C4", "#A9CC9E"
# In metres.
_BODY, _ARM = 0.35, 0.9


def draw(axes: axes_lib.Axes, model: physics.Model, state: np.ndarray) -> None:
  """Draws a state to scale. Each goal has the colour of its defenders."""

  def box(low: np.ndarray, high: np.ndarray, colour: str) -> None:
    (x, y), (width, height) = low[:2], (high - low)[:2]
    axes.add_patch(patches.Rectangle((x, y), width, height, color=colour))

  box(-model.size, model.size, _VERGE)
  box(-model.field, model.field, _GRASS)
  axes.plot([0, 0], [-model.field[1], model.field[1]], color="white", zorder=1)
  for (low, high), colour in zip(model.goals, _TEAMS):
    box(low, high, f"{colour}55")
  now = senses.scene(model, state[np.newaxis])
  colours = np.repeat(_TEAMS, model.num_players // 2)
  for (x, y, _), heading, colour in zip(now.heads[0], now.headings[0], colours):
    arm = _ARM * np.array([-1, 1]) * 1j * np.exp(1j * heading)
    axes.plot(x + arm.real, y + arm.imag, color=colour, linewidth=3)
    axes.add_patch(patches.Circle((x, y), _BODY, color=colour))
  x, y, _ = now.ball[0, 0]
  axes.add_patch(
    patches.Circle((x, y), model.ball_radius, fc="white", ec="black", zorder=3)
  )
  length, width = model.size
  axes.set(xlim=(-length, length), ylim=(-width, width), aspect="equal")
  axes.set_title(f"{state[0]:.1f} s", loc="left")
