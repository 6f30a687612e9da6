"""The checkpoint of a training run: one .npz file, without pickle."""

from collections.abc import Mapping
import dataclasses
import hashlib
import pathlib
from typing import Any

import numpy as np

from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games import meta_game
from open_spiel_alphapsro.games import sketches
from open_spiel_alphapsro.psro import loop
from open_spiel_alphapsro.solvers import base as solvers
from open_spiel_alphapsro.support import run_folders
from open_spiel_alphapsro.training import members as members_lib
from open_spiel_alphapsro.training import settings as settings_lib


def _fingerprint(arena: arenas.Arena[Any]) -> str:
  return hashlib.sha256(arena.fingerprint).hexdigest()


def _packed(
  members: members_lib.Members,
) -> tuple[list[list[Any]], dict[str, np.ndarray]]:
  """Returns what the header says of stored members, and their arrays."""
  listed = [[[kind, len(parts)] for kind, parts in each] for each in members]
  return listed, {
    f"policy_{k}_{i}_{j}": part
    for k, each in enumerate(members)
    for i, (_, parts) in enumerate(each)
    for j, part in enumerate(parts)
  }


def _unpacked(
  listed: list[list[Any]], arrays: Mapping[str, np.ndarray]
) -> members_lib.Members:
  return [
    [
      (kind, [arrays[f"policy_{k}_{i}_{j}"] for j in range(count)])
      for i, (kind, count) in enumerate(each)
    ]
    for k, each in enumerate(listed)
  ]


def _described(strategy: solvers.Solution) -> dict[str, Any]:
  """Returns what the header says of a meta-strategy."""
  return {
    "marginals": [marginal.tolist() for marginal in strategy.marginals],
    "heuristic": getattr(strategy, "heuristic", False),
  }


def _strategy(
  described: Mapping[str, Any], pi: np.ndarray, payoffs: np.ndarray
) -> solvers.Solution:
  """Returns a stored meta-strategy, if it fits the payoffs."""
  marginals = described["marginals"]
  strategy = solvers.MetaStrategy(pi, marginals, described["heuristic"])
  return solvers.checked(strategy, list(payoffs[: len(marginals)]))


def write(
  path: pathlib.Path,
  origin: Mapping[str, Any],
  run: loop.Run,
  store: members_lib.Store,
) -> None:
  """Replaces the checkpoint. `origin` has the run's "flags" or its "call"."""
  meta, strategy = run.meta, run.meta_strategy
  members, arrays = _packed(store.encode(meta))
  arrays |= {"meta_game": meta.payoffs, "pi": strategy.pi}
  if run.filler.results is not None:
    arrays["results"] = run.filler.results
  if run.evaluated is not None:
    arrays["evaluation_pi"] = run.evaluated.pi
  header = {
    **origin,
    "game": _fingerprint(meta.arena),
    "payoffs": meta.arena.sketch,
    "tie_tolerance": meta.arena.tie_tolerance,
    "members": members,
    **_described(strategy),
    "evaluation": run.evaluated and _described(run.evaluated),
    "history": run.history,
    "converged": run.converged,
    "finished": run.finished,
  }
  run_folders.write_archive(path, header, arrays)


def write_newcomers(
  path: pathlib.Path, run: loop.Run, store: members_lib.Store
) -> None:
  """Stores the members that have no payoffs yet."""
  members, arrays = _packed(store.encode(run.meta, run.meta.payoffs.shape[1:]))
  run_folders.write_archive(
    path, {"iteration": len(run.history), "members": members}, arrays
  )


def has_newcomers(path: pathlib.Path, run: loop.Run) -> bool:
  """Whether there are stored newcomers for the run's next iteration."""
  return path.exists() and run_folders.read_archive(path)[0].get(
    "iteration"
  ) == len(run.history)


def restore_newcomers(
  path: pathlib.Path, run: loop.Run, store: members_lib.Store
) -> None:
  """Adds the stored newcomers to the populations."""
  header, arrays = run_folders.read_archive(path)
  try:
    store.restore(run.meta, _unpacked(header["members"], arrays))
  except members_lib.LoadError:
    raise
  except (AttributeError, KeyError, TypeError, ValueError) as error:
    raise run_folders.damaged(path, error) from None


@dataclasses.dataclass(frozen=True, eq=False)
class Checkpoint:
  """A checkpoint's contents, checked as far as that needs no game."""

  path: pathlib.Path
  settings: settings_lib.Settings | None  # The command's, or else a `call`.
  call: dict[str, Any]
  payoffs: np.ndarray
  meta_strategy: solvers.Solution
  evaluated: solvers.Solution | None
  history: loop.History
  converged: bool
  finished: bool
  members: members_lib.Members
  fingerprint: str
  tie_tolerance: float | None
  sketch: list[float] | None
  results: np.ndarray | None

  @property
  def game_name(self) -> str:
    return self.settings.game_name if self.settings else self.call["game"]

  def restore(
    self, meta: meta_game.MetaGame, store: members_lib.Store | None = None
  ) -> None:
    """Fills an empty meta-game of the run's game."""
    if self.fingerprint != _fingerprint(meta.arena):
      raise ValueError(
        f"{self.path} was written for another form of "
        f"{self.game_name}. Use the versions that run.json lists."
      )
    try:
      (store or members_lib.Store(self.path.parent)).restore(meta, self.members)
      if self.payoffs.shape[1:] != meta.shape:
        raise ValueError("its meta-game does not fit its populations")
    except members_lib.LoadError:
      raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
      raise run_folders.damaged(self.path, error) from None
    meta.payoffs = self.payoffs

  def is_current(self, meta: meta_game.MetaGame) -> bool:
    """Whether the game of a restored meta-game still has the run's payoffs."""
    arena = meta.arena
    if self.sketch is not None:
      return sketches.match(self.sketch, arena.sketch)
    # Format 1 has no sketch, so some of what it stored is computed again.
    if arena.exact is None:
      return True
    marginals = arena.seats(self.meta_strategy.marginals)
    stored = [self.history[-1]["nash_conv"]]
    fresh = [arena.exact.nash_conv(meta.handles, marginals)]
    if not arena.is_sampled:
      ends = [[seat[0], seat[-1]] for seat in meta.handles]
      corners = np.ix_(range(len(ends)), *[[0, -1]] * len(ends))
      stored += self.payoffs[corners].ravel().tolist()
      fresh += arena.payoffs(ends, np.random.default_rng(0)).ravel().tolist()
    return np.allclose(stored, fresh, 0, 1e-6 * np.abs(stored).max() + 1e-12)


def read(path: pathlib.Path) -> Checkpoint:
  """Reads a checkpoint, or says why it cannot."""
  header, stored = run_folders.read_archive(path)
  call = header.get("call")
  if isinstance(call, dict) and call.get("kind") == run_folders.SOCCER:
    raise ValueError(
      f"{path.parent} holds a soccer run. Open it with soccer.train and "
      "resume=True."
    )
  try:
    payoffs = stored["meta_game"].astype(np.float64)
    if evaluated := header.get("evaluation"):
      sizes = list(map(len, evaluated["marginals"]))
      then = slice(None), *map(slice, arenas.per_seat(sizes, len(payoffs)))
      evaluated = _strategy(evaluated, stored["evaluation_pi"], payoffs[then])
    history = header["history"]
    if not history or [e["iteration"] for e in history] != list(
      range(len(history))
    ):
      raise ValueError("its history has gaps")
    call = dict(header.get("call", {}))
    return Checkpoint(
      path,
      None if call else settings_lib.Settings.from_json(header["flags"]),
      call,
      payoffs,
      _strategy(header, stored["pi"], payoffs),
      evaluated,
      history,
      header["converged"],
      header["finished"],
      _unpacked(header["members"], stored),
      header["game"],
      header["tie_tolerance"],
      list(map(float, header["payoffs"])) if header["format"] > 1 else None,
      stored.get("results"),
    )
  except (IndexError, KeyError, TypeError, ValueError) as error:
    raise run_folders.damaged(path, error) from None
