"""Keeps a soccer run in a folder. docs/formats.md describes the format."""

from collections.abc import Mapping, Sequence
import dataclasses
import functools
import inspect
import pathlib
import re
from typing import Any

import numpy as np

from open_spiel_alphapsro.agents import learner as learner_lib
from open_spiel_alphapsro.soccer import matches
from open_spiel_alphapsro.support import fingerprints
from open_spiel_alphapsro.training import archives
from open_spiel_alphapsro.training import folder as folder_lib

_GROUPS = "learners", "members", "ranked"


@dataclasses.dataclass
class Progress:
  """All that a run carries from one task to the next.

  Attributes:
    learners: As the last iteration left them.
    members: The frozen agents. The first acts at random, and is not listed.
    rates: The win rates among the members, the first included.
    ranked: The last learners and the earlier members, best first.
    history: One dict per finished iteration.
    trained: By index, the learners that have trained in the next iteration.
    memories: By index, the experience that each learner last left, if any.
  """

  learners: list[learner_lib.Learner]
  members: list[learner_lib.Learner] = dataclasses.field(default_factory=list)
  rates: np.ndarray = dataclasses.field(
    default_factory=lambda: np.full((1, 1), 0.5)
  )
  ranked: list[learner_lib.Learner] = dataclasses.field(default_factory=list)
  history: list[dict[str, Any]] = dataclasses.field(default_factory=list)
  trained: dict[int, learner_lib.Learner] = dataclasses.field(
    default_factory=dict
  )
  memories: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)

  def memory_file(self, learner: int) -> str:
    iteration = len(self.history) + (learner in self.trained)
    return f"replay_{learner}_{iteration}.npz"


def _describe(factory: matches.Factory) -> dict[str, object]:
  """Returns what tells an environment from another, in any process."""
  call = functools.partial(factory)  # This flattens a partial.
  maker = call.func
  if not (isinstance(maker, type) or fingerprints.is_named(maker)):
    return {"environment": fingerprints.of(factory)}
  # However the arguments are spelt, and whether or not defaults are given.
  bound = inspect.signature(maker).bind(*call.args, **call.keywords)
  bound.apply_defaults()
  return {"environment": maker.__qualname__} | {
    f"environment.{name}": value for name, value in bound.arguments.items()
  }


def _stacked(agents: Sequence[learner_lib.Learner]) -> np.ndarray:
  return np.array(
    [np.concatenate([n.weights for n in agent.networks]) for agent in agents],
    np.float32,
  )


def _agents(
  rows: np.ndarray, like: learner_lib.Learner
) -> list[learner_lib.Learner]:
  """Returns agents of one kind, with one row of weights each."""
  cuts = np.cumsum([len(network.weights) for network in like.networks])[:-1]
  agents = []
  for row in rows:
    agent = like.copy(like.rng)
    agent.set_weights(np.split(row, cuts))
    agents.append(agent)
  return agents


def write(
  folder: folder_lib.Folder,
  call: Mapping[str, Any],
  progress: Progress,
  learner: int | None = None,
) -> None:
  """Stores the progress.

  Args:
    folder: An owned folder.
    call: The settings, as that stores them.
    progress: The state of the run.
    learner: One that has just trained, if any.
  """
  if learner is not None and learner in progress.memories:
    archives.write(
      folder.path / progress.memory_file(learner),
      archives.Archive({}, {"replay": progress.memories[learner]}),
    )
  arrays = {name: _stacked(getattr(progress, name)) for name in _GROUPS}
  arrays["trained"] = _stacked(list(progress.trained.values()))
  header = {
    "call": call,
    "history": progress.history,
    "trained": [*progress.trained],
    "replays": [*progress.memories],
  }
  folder.write_checkpoint(
    archives.Archive(header, arrays | {"rates": progress.rates}),
    whole=len(progress.history) == call["iterations"],
  )
  folder.write_metrics(progress.history)
  needed = {progress.memory_file(i) for i in progress.memories}
  names = {path.name for path in folder.path.iterdir()} - needed
  folder.remove(*filter(re.compile(r"replay_\d+_\d+\.npz").fullmatch, names))


def _read_memory(path: pathlib.Path, like: learner_lib.Learner) -> np.ndarray:
  if not path.exists():
    raise ValueError(f"{path} is missing. Nothing was changed.")
  stored = archives.read(path).arrays
  with archives.reading(path):
    if type(like).recall is learner_lib.Learner.recall:
      raise ValueError("this learner has no replay")
    like.copy(like.rng).recall(stored["replay"])
  return stored["replay"]


def _read(
  folder: folder_lib.Folder, call: Mapping[str, Any], start: Progress
) -> Progress:
  """Returns the progress in a folder, given that of a new run."""
  if (archive := folder.read_checkpoint()) is None:
    return start
  (header, stored), like = archive, start.learners[0]
  folder.check_same(header["call"], call, ["iterations"])
  with archives.reading(folder.path / folder_lib.CHECKPOINT):
    learners, members, ranked = (_agents(stored[k], like) for k in _GROUPS)
    progress = Progress(
      learners,
      members,
      stored["rates"].astype(np.float64),
      ranked,
      header["history"],
      dict(
        zip(header["trained"], _agents(stored["trained"], like), strict=True)
      ),
    )
    done = [entry["iteration"] for entry in progress.history]
    if (
      len(learners) != len(start.learners)
      or not {*progress.trained, *header["replays"]}
      <= set(range(len(learners)))
      or progress.rates.shape != (len(members) + 1,) * 2
      or done != list(range(1, len(done) + 1))
      or bool(done) != bool(ranked)
    ):
      raise ValueError("its parts do not fit together")
  for i in header["replays"]:
    path = folder.path / progress.memory_file(i)
    progress.memories[i] = _read_memory(path, like)
  return progress


def opened(
  folder: folder_lib.Folder,
  factory: matches.Factory,
  settings: Mapping[str, object],
  start: Progress,
) -> tuple[dict[str, Any], Progress]:
  """Starts or resumes a run; returns its call, and its progress.

  Args:
    folder: An owned folder.
    factory: Builds the environment.
    settings: The method, the seed and the plan.
    start: The progress of a new run.
  """
  call: dict[str, Any] = {
    **_describe(factory),
    **settings,
    "learner": type(start.learners[0]).__name__,
    "layers": [network.sizes for network in start.learners[0].networks],
  }
  progress = start
  if stored := folder.resumed_call():
    folder.check_same(stored, call, ["iterations"])
    progress = _read(folder, call, start)
  folder.check_not_past(len(progress.history), call["iterations"])
  call = folder.write_call(call)
  # A run may have been stopped between its checkpoint and its metrics.
  write(folder, call, progress)
  return call, progress
