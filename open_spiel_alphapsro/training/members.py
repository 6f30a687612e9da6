"""Stores the members of a run: in its checkpoint, or by the user's `save`."""

from collections.abc import Collection, Sequence
import os
import pathlib
import shutil
from typing import Any, NamedTuple

import numpy as np
from open_spiel.python import policy as policy_lib

from open_spiel_alphapsro import types
from open_spiel_alphapsro.agents import network_policy
from open_spiel_alphapsro.agents import seating
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games import meta_game
from open_spiel_alphapsro.games.episodes import batch_policy
from open_spiel_alphapsro.games.episodes import mixtures
from open_spiel_alphapsro.games.episodes import open_spiel_stepping
from open_spiel_alphapsro.games.episodes import seeded_policies
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import files
from open_spiel_alphapsro.training import archives

STRATEGIES = "strategies"

_SAVED = "saved"
_FUNCTIONS = "function", "function_with_mask"
_BATCH_FUNCTION = "batch_function"
_MIXTURE = "mixture"
_WRAPPERS = open_spiel_stepping.FunctionPolicy, seeded_policies.FunctionPolicy
_NAME = "strategy"
_PACKAGE = __name__.partition(".")[0]


class LoadError(archives.KnownCauseError):
  """A strategy that the user's `save` wrote cannot be read back."""


class Member(NamedTuple):
  """A member, as the header of a checkpoint lists it.

  Attributes:
    population: Where it belongs.
    number: How many joined that population before it. Removals change no other
      member's number.
    num_arrays: The arrays of its stored form.
    kind: The JSON of its stored form; None if it has no form of ours.
    saved_as: What the user's `save` wrote, if anything: "saved" for the member
      itself, or else the kind of function within it.
  """

  population: int
  number: int
  num_arrays: int
  kind: Any
  saved_as: str | None

  @property
  def array_names(self) -> list[str]:
    stem = f"policy_{self.population}_{self.number}"
    return [f"{stem}_{j}" for j in range(self.num_arrays)]


def _is_users(member: object) -> bool:
  """Whether a member may hold more than our stored form of it keeps."""
  kind = type(member)
  return isinstance(member, (*_WRAPPERS, batch_policy.BatchPolicy)) or not (
    kind.__module__.partition(".")[0] == _PACKAGE
    or kind in (int, policy_lib.UniformRandomPolicy)
  )


class Store:
  """Turns members into their stored form, each once, and back.

  Attributes:
    joined: For each population, how many members have been given a number.
  """

  def __init__(
    self,
    folder: pathlib.Path,
    meta: meta_game.MetaGame,
    save: types.Save | None = None,
    load: types.Load | None = None,
  ) -> None:
    self._folder, self._meta = folder, meta
    self._save, self._load = save, load
    self.joined = [0] * len(meta.populations)
    self._members: list[Member] = []
    self._arrays: dict[str, np.ndarray] = {}
    self._counts = [0] * len(meta.populations)
    self._has_loaded = False

  def archive(self, newcomers: bool) -> archives.Archive:
    """Returns all members, or just those that await their payoffs."""
    meta = self._meta
    for k, members in enumerate(meta.populations):
      for i in range(self._counts[k], len(members)):
        member, parts = self._encode(k, self.joined[k], members[i])
        self._keep(member, parts)
        is_table = isinstance(member.kind, str) and not member.saved_as
        if is_table and meta.arena.is_bot(meta.handles[k][i]):
          checks.warn(
            f"The folder keeps one answer of {members[i]!r:.60} in each state, "
            "so it will play differently once resumed. Give `save` and `load`."
          )
    if not newcomers:
      return archives.Archive({"members": [*self._members]}, {**self._arrays})
    sizes = meta.payoffs.shape[1 : len(self.joined) + 1]
    chosen = [each for k, n in enumerate(sizes) for each in self._of(k)[n:]]
    names = (name for member in chosen for name in member.array_names)
    return archives.Archive(
      {"members": chosen}, {name: self._arrays[name] for name in names}
    )

  def restore(self, archive: archives.Archive) -> None:
    """Appends stored members to the populations."""
    populations: list[list[object]] = [[] for _ in self.joined]
    for member in map(Member._make, archive.header["members"]):
      parts = [archive.arrays[name] for name in member.array_names]
      populations[member.population].append(self._decode(member, parts))
      self._keep(member, parts)
    self._meta.add(populations, keep_repeats=True)

  def remove(self, population: int, indices: Collection[int]) -> None:
    """Forgets members. What the user's `save` wrote of them stays."""
    for i, member in enumerate(self._of(population)):
      if i in indices:
        self._members.remove(member)
        self._counts[population] -= 1
        for name in member.array_names:
          del self._arrays[name]

  def _of(self, population: int) -> list[Member]:
    return [each for each in self._members if each.population == population]

  def _keep(self, member: Member, parts: Sequence[np.ndarray]) -> None:
    k = member.population
    self._members.append(member)
    self._arrays.update(zip(member.array_names, parts))
    self._counts[k] += 1
    self.joined[k] = max(self.joined[k], member.number + 1)

  def _encode(
    self, k: int, number: int, member: object, suffix: str = ""
  ) -> tuple[Member, list[np.ndarray]]:
    """Returns a stored form. `suffix` tells a mixture's parts apart."""
    arena, saved_as = self._meta.arena, None
    stored: arenas.Stored = None, []
    if isinstance(member, mixtures.MixedPolicy) and not arena.is_black_box:
      stored = self._encode_mixture(k, number, member, suffix)
    elif isinstance(member, network_policy.NetworkPolicy) and (
      arena.environments or not arena.is_black_box
    ):
      stored = member.stored()
    else:
      try:
        stored = arena.encode(k, member)
      except arenas.UnstorableError:
        if self._save is None:
          raise
    kind, parts = stored
    if self._save and (kind is None or _is_users(member)):
      saved_as, inner = _SAVED, member
      if isinstance(member, _WRAPPERS):  # The user knows only what is inside.
        saved_as, inner = _FUNCTIONS[member.with_mask], member.function
      elif isinstance(member, batch_policy.BatchPolicy):
        saved_as, inner = _BATCH_FUNCTION, member.function
      try:
        self._write(self._save, k, f"{number}{suffix}", inner)
      except Exception as error:
        if kind is None or isinstance(error, OSError):
          raise
        saved_as = None
        checks.warn(
          f"save failed for {inner!r:.60} with {type(error).__name__}: {error}"
          " The folder keeps only its action probabilities."
        )
    return Member(k, number, len(parts), kind, saved_as), parts

  def _encode_mixture(
    self, k: int, number: int, mixed: mixtures.MixedPolicy, suffix: str
  ) -> arenas.Stored:
    """Stores the members of a mixture, in each seat that it will play."""
    arena = self._meta.arena
    seats = range(arena.num_players) if arena.symmetric else [k]
    played = {id(part): part for s in seats for part, _ in mixed.parts(s)}
    masses = np.zeros((arena.num_players, len(played)))
    for seat in seats:
      for part, mass in mixed.parts(seat):
        masses[seat, list(played).index(id(part))] = mass
    listed, arrays = [], [masses]
    for j, part in enumerate(played.values()):
      member, own = self._encode(k, number, part, f"{suffix}_{j}")
      listed.append(list(member))
      arrays += own
    return {_MIXTURE: listed}, arrays

  def _decode_mixture(
    self, listed: list[Any], arrays: list[np.ndarray], suffix: str
  ) -> mixtures.MixedPolicy:
    """Returns the mixture, which plays its other seats uniformly."""
    game, (masses, *arrays) = self._meta.arena.game, arrays
    played = []
    for j, member in enumerate(map(Member._make, listed)):
      own, arrays = arrays[: member.num_arrays], arrays[member.num_arrays :]
      played.append(self._decode(member, own, f"{suffix}_{j}"))
    played.append(policy_lib.UniformRandomPolicy(game))
    masses = np.column_stack([masses, ~masses.any(axis=1)])
    return mixtures.of(game, [played] * len(masses), list(masses))

  def _decode(
    self, member: Member, parts: list[np.ndarray], suffix: str = ""
  ) -> object:
    arena, (k, number, _, kind, saved_as) = self._meta.arena, member
    if saved_as and (self._load or kind is None):
      inner = self._read(k, f"{number}{suffix}")
      if saved_as == _SAVED:
        return inner
      if saved_as == _BATCH_FUNCTION:
        return batch_policy.BatchPolicy(arena.game, inner)
      game = arena.require_steps("A stored policy")
      return game.strategy(k, inner, bool(_FUNCTIONS.index(saved_as)))
    if saved_as:
      checks.warn(
        f"Without `load`, what `save` wrote to {self._folder} comes back as "
        "tables of action probabilities."
      )
    if isinstance(kind, dict) and _MIXTURE in kind:
      return self._decode_mixture(kind[_MIXTURE], parts, suffix)
    if isinstance(kind, dict):
      return seating.restored(arena, k, kind, parts)
    return arena.decode(k, (kind, parts))

  def _home(self, k: int, i: str) -> pathlib.Path:
    """Each has a folder, since many libraries add to the name they get."""
    return self._folder / STRATEGIES / f"{k}_{i}"

  def _write(self, save: types.Save, k: int, i: str, member: object) -> None:
    home = self._home(k, i)
    if home.exists():  # No checkpoint lists it: the run died while saving.
      shutil.rmtree(home)
    home.mkdir(parents=True)
    save(member, home / _NAME)
    written = [path for path in home.rglob("*") if path.is_file()]
    if not written:
      raise ValueError(f"save(strategy, path) wrote nothing to {home / _NAME}.")
    for path in written:
      with path.open("rb+" if os.name == "nt" else "rb") as file:
        os.fsync(file.fileno())
    for folder in home, home.parent:
      files.sync_folder(folder)
    if not self._has_loaded:  # A broken `load` shows now, not after a crash.
      self._read(k, i)
      self._has_loaded = True

  def _read(self, k: int, i: str) -> Any:
    path = self._home(k, i) / _NAME
    if self._load is None:
      raise LoadError(f"Reading {path} needs the `load` that goes with `save`.")
    try:
      try:
        return self._load(path)
      except FileNotFoundError:
        # `numpy.save` adds a suffix, which `numpy.load` does not look for.
        written = list(path.parent.glob(f"{_NAME}.*"))
        if len(written) != 1:
          raise
        return self._load(written[0])
    except Exception as error:
      raise LoadError(
        f"load({str(path)!r}) raised {type(error).__name__}: {error}"
      ) from error
