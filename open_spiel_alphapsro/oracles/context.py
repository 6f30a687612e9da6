"""What a run lends to our learners, and what it keeps for them."""

from collections.abc import Callable, Mapping, Sequence
from concurrent import futures
import dataclasses
from typing import Any, TypeAlias

import numpy as np

from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.support import progress

# Takes a learner's name, its population's steps so far, and its readings then.
Watch: TypeAlias = Callable[[str, int, Mapping[str, float]], object]


@dataclasses.dataclass(frozen=True)
class Training:
  """A run's training so far.

  Attributes:
    steps: Each population's decisions in training.
    episodes: The episodes of training.
    returns: The last responses' mean returns, by their key in the history.
    living: The stored form of each learner that lives on, by its name.
  """

  steps: Sequence[int] = ()
  episodes: int = 0
  returns: Mapping[str, float] = dataclasses.field(default_factory=dict)
  living: Mapping[str, arenas.Stored] = dataclasses.field(default_factory=dict)

  def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Returns a JSON value and named arrays."""
    living = {k: [kind, len(parts)] for k, (kind, parts) in self.living.items()}
    arrays = {
      f"living_{name}_{j}": part
      for name, (_, parts) in self.living.items()
      for j, part in enumerate(parts)
    }
    return vars(self) | {"living": living}, arrays

  @classmethod
  def restored(
    cls, header: Mapping[str, Any] | None, arrays: Mapping[str, np.ndarray]
  ) -> "Training | None":
    """Undoes `stored`, in an archive that may hold more."""
    if header is None:
      return None
    living = {
      name: (kind, [arrays[f"living_{name}_{j}"] for j in range(count)])
      for name, (kind, count) in header["living"].items()
    }
    return cls(**{**header, "living": living})


def _ignore(name: str, steps: int, readings: Mapping[str, float]) -> None:
  pass


@dataclasses.dataclass
class Context:
  """Goes with a request to the oracle.

  Attributes:
    training: A learner replaces it once all its answers are trained.
    pool: Where policies train side by side.
    bar: Is told how much of the iteration is done.
    watch: Gets the learners' curves.
  """

  training: Training | None = None
  pool: futures.Executor | None = None
  bar: progress.Bar = dataclasses.field(default_factory=progress.Bar)
  watch: Watch = _ignore

  def for_iteration(self) -> "Context":
    """Returns a copy for the oracle, without the last iteration's returns."""
    training = self.training and dataclasses.replace(self.training, returns={})
    return dataclasses.replace(self, training=training)

  def __reduce__(self) -> tuple[type, tuple[Training | None]]:
    """Leaves behind what belongs to this process."""
    return type(self), (self.training,)
