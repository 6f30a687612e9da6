"""Saves a mixture alone, in one file. docs/formats.md has the format."""

import os
import pathlib
from typing import Any

from open_spiel.python import policy as policy_lib
import pyspiel

from open_spiel_alphapsro import types
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games import meta_game
from open_spiel_alphapsro.games.open_spiel import loading
from open_spiel_alphapsro.games.tables import table_games
from open_spiel_alphapsro.psro import parts
from open_spiel_alphapsro.psro import profiles
from open_spiel_alphapsro.training import archives
from open_spiel_alphapsro.training import checkpoints
from open_spiel_alphapsro.training import members

_HOLDS = "policy"


def _seat_by_seat(game: types.Game, is_exact: bool) -> arenas.Arena[Any]:
  """Returns an arena with a population for each player."""
  arena = profiles.episodic_arena(game, "A policy file")
  if is_exact:
    return parts.exact_arena(arena.game, "A table of probabilities")
  arena.symmetric = False
  return arena


def _archive(
  arena: arenas.Arena[Any], profile: profiles.Profile
) -> archives.Archive:
  meta = meta_game.MetaGame(arena)
  meta.add(profile.members, keep_repeats=True)
  listed, arrays = members.Store(pathlib.Path(), meta).archive(newcomers=False)
  header = {
    "holds": _HOLDS,
    "game": None if arena.environments else str(arena.game),
    "exact": arena.exact is not None,
    "fingerprint": checkpoints.fingerprint(arena),
    **listed,
  }
  masses = {f"marginal_{k}": mix for k, mix in enumerate(profile.marginals)}
  return archives.Archive(header, {**arrays, **masses})


def save_policy(
  game: types.Game, policy: profiles.Given, path: str | os.PathLike[str]
) -> None:
  """Writes a policy, such as a run's mixture, to one file without pickle.

  Our networks are stored as their weights. Any other OpenSpiel policy is stored
  as its action probabilities, which needs a game with exact answers.

  Args:
    game: A `pyspiel.Game`, or a game from `from_pettingzoo`.
    policy: As for `exploit`.
    path: The file, an .npz archive whatever its name.

  Raises:
    ValueError: If a member has no stored form. `distill` gives it one.

  Example:
    >>> game = pyspiel.load_game("kuhn_poker")
    >>> result = ap.run_psro(game, "nash", "br", iterations=10)
    >>> ap.save_policy(game, result, "kuhn.npz")
    >>> round(ap.nash_conv(game, ap.load_policy("kuhn.npz")), 6)
    0.0
  """
  arena, target = _seat_by_seat(game, False), pathlib.Path(path)
  profile = profiles.Profile.of(arena, policy)
  try:
    archive = _archive(arena, profile)
  except arenas.UnstorableError as unfit:
    try:
      archive = _archive(_seat_by_seat(game, True), profile)
    except ValueError as error:
      cause = "" if arena.environments else f" {error}"
      raise ValueError(
        f"A policy file cannot hold {unfit.shown}. ap.distill makes networks "
        f"of it, which it can.{cause}"
      ) from None
  target.parent.mkdir(parents=True, exist_ok=True)
  archives.write(target, archive)


def load_policy(
  path: str | os.PathLike[str], game: types.Game | None = None
) -> policy_lib.Policy | list[profiles.MixedStrategy]:
  """Reads what `save_policy` wrote. It needs no TensorFlow.

  Args:
    path: The file.
    game: The game, if it is from PettingZoo or cannot be loaded by its name.

  Returns:
    For a `pyspiel.Game`, one OpenSpiel policy for all players. Otherwise a list
    with each player's mixture, which has `members`, `masses`, and `draw(seed)`
    for the policy of one episode.

  Example:
    >>> from open_spiel.python import policy
    >>> game = pyspiel.load_game("tic_tac_toe")
    >>> ap.save_policy(game, policy.UniformRandomPolicy(game), "random.npz")
    >>> state = game.new_initial_state()
    >>> len(ap.load_policy("random.npz").action_probabilities(state))
    9
  """
  source = pathlib.Path(path)
  if source.is_dir():
    raise ValueError(f"{source} is a folder. ap.load_run reads that of a run.")
  header, arrays = archive = archives.read(source)
  if header.get("holds") != _HOLDS:
    raise ValueError(f"{source} was not written by ap.save_policy.")
  with archives.reading(source):
    name, is_exact = header["game"], header["exact"]
    if not isinstance(name, str | None):
      raise ValueError("its game has no name")
  arena = _seat_by_seat(_game(source, name, game), is_exact)
  if header.get("fingerprint") != checkpoints.fingerprint(arena):
    raise ValueError(f"{source} was written for another form of {name!r:.80}.")
  meta = meta_game.MetaGame(arena)
  try:
    with archives.reading(source):
      members.Store(source.parent, meta).restore(archive)
      masses = [arrays[f"marginal_{k}"] for k in range(arena.num_players)]
      marginals = arena.marginals(masses, meta.shape, "its marginals")
  except archives.KnownCauseError as error:
    if name is None:  # Only their sizes tell environments apart.
      error.args = (f"{error} Or else it is for another game.",)
    raise
  if arena.environments:
    return list(map(profiles.MixedStrategy, meta.populations, marginals))
  return arena.mixture(meta.handles, marginals)


def _game(
  source: pathlib.Path, name: str | None, given: types.Game | None
) -> types.Game:
  """Returns a file's game, and checks a given one against it."""
  if given is None and name is None:
    raise ValueError(f"{source} is for a PettingZoo game. Pass that as `game`.")
  if given is None:
    table_games.register()
    try:
      return loading.load(str(name))
    except ValueError as error:
      raise ValueError(f"{error} Pass the game to load_policy.") from None
  played = profiles.episodic_arena(given, "A policy file").game
  is_named = isinstance(played, pyspiel.Game)
  if not (loading.is_same(name, played) if is_named else name is None):
    raise ValueError(
      f"{source} is for {name or 'a PettingZoo game'!r:.80}, not {played}."
    )
  return given
