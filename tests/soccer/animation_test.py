import functools

import numpy as np
from PIL import Image
from PIL import ImageSequence
import pytest

from open_spiel_alphapsro import soccer
from open_spiel_alphapsro.soccer import animation
from tests.soccer import games


def frames(path):
  with Image.open(path) as picture:
    return [
      (np.array(frame.convert("RGB"), int), frame.info["duration"])
      for frame in ImageSequence.Iterator(picture)
    ]


@pytest.mark.parametrize("interval", [0.1, 0.025])
def test_mujoco_is_drawn_to_scale_and_in_real_time(interval, tmp_path):
  pytest.importorskip("dm_control")
  factory = functools.partial(soccer.MujocoSoccer, 1, (8, 6), 0.5, interval)
  path = tmp_path / "new" / "match.gif"
  assert soccer.animate(factory, None, None, path, seed=3) == -1
  pictures, times = zip(*frames(path))
  assert times == (100,) * 5 + (1500,)

  def pixels(colour):
    rows, columns = np.nonzero(np.abs(pictures[0] - colour).sum(axis=2) < 30)
    return np.stack([columns, -rows], axis=1)

  verge, match = pixels([0xA9, 0xCC, 0x9E]), factory()
  low, high = (
    verge[-1][0] - np.ptp(verge[verge[:, 1] == verge[-1, 1], 0]),
    verge[-1][0],
  )
  scale = (high - low) / 16
  centre = np.array([(low + high) / 2, verge[-1, 1] + 6 * scale])
  match.reset(3)
  for colour, at in ([0, 0x72, 0xB2], 8), ([0xD5, 0x5E, 0], 14):
    found = (pixels(colour).mean(axis=0) - centre) / scale
    np.testing.assert_allclose(found, match._state[at : at + 2], atol=0.2)


def test_a_long_match_is_cut_short(tmp_path, monkeypatch):
  monkeypatch.setattr(animation, "_MAX_FRAMES", 3)
  path = tmp_path / "match.gif"
  assert soccer.animate(soccer.OpenSpielTeams, None, None, path) is None
  assert sum(time for _, time in frames(path)) == 2 * 400 + 1500


@pytest.mark.parametrize(
  ("factory", "name", "cause"),
  [
    (games.Target, "match.gif", r"Target has no method draw\(axes\)"),
    (soccer.OpenSpielTeams, "match.mp4", r"a \.gif file"),
  ],
)
def test_what_cannot_be_drawn_is_refused(factory, name, cause, tmp_path):
  with pytest.raises(ValueError, match=cause):
    soccer.animate(factory, None, None, tmp_path / name)
  assert not list(tmp_path.iterdir())
