"""Draws a match as an animated GIF, without a display or OpenGL."""

from collections.abc import Iterator
import os
import pathlib

from matplotlib import figure as figure_lib
from matplotlib.backends import backend_agg
import numpy as np
from PIL import Image

from open_spiel_alphapsro.soccer import matches
from open_spiel_alphapsro.soccer import teams
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import files

_MAX_FRAMES = 500
_FRAME_SECONDS = 0.1  # At least.
_TURN_SECONDS = 0.4  # For a game that has no clock.
_LAST_SECONDS = 1.5
_RESULTS = {0: "The first team wins", 1: "The second team wins", -1: "A draw"}


def _winners(
  match: teams.TeamEnvironment, agents: tuple[matches.Agent, ...], seed: int
) -> Iterator[int | None]:
  """Plays a match; yields its winner at the start and after each step."""
  rng, views, winner = np.random.default_rng(seed), match.reset(seed), None
  yield None
  while winner is None:
    chosen = [
      matches.choose(agent, [view], match, rng, explore=False)[0]
      for agent, view in zip(agents, views)
    ]
    views, _, winner = match.step(np.stack(chosen))
    yield winner


def animate(
  factory: matches.Factory,
  first: matches.Agent,
  second: matches.Agent,
  path: str | os.PathLike[str],
  seed: int = 0,
) -> int | None:
  """Plays one match, and draws it from above as a GIF of up to 500 frames.

  Args:
    factory: Builds the environment, which needs a method `draw(axes)`.
    first: An agent of a `Population`, or None for a team that acts at random.
      In MuJoCo soccer it is blue, and attacks the goal on the right.
    second: Its opponent, likewise.
    path: The file to write, ending in .gif.
    seed: Seeds the match.

  Returns:
    The winner: 0, 1, or -1 for a draw. None if the frames ran out first.

  Example:
    >>> from open_spiel_alphapsro import soccer
    >>> def short():
    ...   return soccer.OpenSpielTeams("markov_soccer(horizon=2)")
    >>> soccer.animate(short, None, None, "match.gif")
    -1
  """
  path, seed = pathlib.Path(path), checks.integer("seed", seed, 0)
  if path.suffix.lower() != ".gif":
    raise ValueError(f"An animation is a .gif file, not {path.name!r}.")
  match = factory()
  if not hasattr(match, "draw"):
    raise ValueError(f"{type(match).__name__} has no method draw(axes).")
  interval = getattr(match, "control_timestep", _TURN_SECONDS)
  stride = max(1, round(_FRAME_SECONDS / interval))
  canvas = backend_agg.FigureCanvasAgg(figure_lib.Figure((4.8, 3.9), dpi=100))
  axes = canvas.figure.add_axes((0.02, 0.02, 0.96, 0.89))
  frames: list[Image.Image] = []
  for step, winner in enumerate(_winners(match, (first, second), seed)):
    if winner is None and step % stride:
      continue
    is_cut = winner is None and len(frames) == _MAX_FRAMES - 1
    axes.clear()
    axes.set_axis_off()
    match.draw(axes)
    if winner is not None or is_cut:
      title = "The match goes on" if winner is None else _RESULTS[winner]
      axes.set_title(title, loc="right", fontweight="bold")
    canvas.draw()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    frames.append(picture.quantize(64, Image.Quantize.FASTOCTREE))
    if is_cut:
      break
  seconds = [stride * interval] * (len(frames) - 1) + [_LAST_SECONDS]
  path.parent.mkdir(parents=True, exist_ok=True)
  with files.replacing(path) as file:
    frames[0].save(
      file,
      "GIF",
      save_all=True,
      append_images=frames[1:],
      duration=[round(1000 * length) for length in seconds],
      loop=0,
    )
  return winner
