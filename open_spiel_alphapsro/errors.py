"""The public errors, and the accuracy short of which a solver raises."""

from collections.abc import Callable
from typing import Any

# What every exact answer is held to: the L1 error of a distribution, or a gain
# relative to the range of the payoffs.
ACCURACY = 1e-9


class MemoryLimitError(ValueError):
  """The work would need more memory than allowed."""


class ConvergenceError(RuntimeError):
  """No method reached the stated accuracy, or a learner diverged.

  Attributes:
    partial: For a learner in a run, the result of its last whole iteration.
  """

  partial: Any = None


class DivergenceError(ConvergenceError):
  """A learner's numbers have lost all meaning."""

  def __init__(self, cause: str, who: str = "A learner") -> None:
    super().__init__(f"{who} diverged: {cause}. Lower the learning rate.")
    self.cause, self.who = cause, who

  def __reduce__(self) -> tuple[type, tuple[str, str]]:
    return type(self), (self.cause, self.who)


class EpisodeError(ValueError):
  """An episode raised an error, or did not return one payoff for each player.

  Attributes:
    profile: The index of each player's strategy in its population.
    partial: The call's result as of its last whole round or iteration, if any.
    resume: `resume(pool=None)` takes up the call, and returns its result. It
      plays no finished episode again.
  """

  profile: tuple[int, ...] = ()
  partial: Any = None
  resume: Callable[..., Any]

  def __reduce__(self) -> tuple[type, tuple[object, ...], dict[str, object]]:
    """Leaves the unfinished call behind, which only this process can resume."""
    return type(self), self.args, {"profile": self.profile}
