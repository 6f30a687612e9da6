"""Writes a run's curves in the form that TensorBoard reads."""

from collections.abc import Iterator, Mapping
import contextlib
import numbers
import pathlib
import time
from typing import Any

from open_spiel_alphapsro.agents import descent

FOLDER = "tensorboard"

_FLUSH_SECONDS = 2.0


class Board:
  """Files of events, each of which a second try of its iteration replaces."""

  def __init__(self, folder: pathlib.Path) -> None:
    self._folder = folder / FOLDER
    self._writer: Any = None
    self._name, self._flushed = "", 0.0

  @contextlib.contextmanager
  def during(self, iteration: int, suffix: str = "") -> Iterator[None]:
    """Gives what is written meanwhile a file of its own."""
    self._name = f"events.out.tfevents.{iteration:06d}{suffix}"
    try:
      yield
    finally:
      writer, self._writer = self._writer, None
      if writer is not None:
        with self._writing():
          writer.close()

  @contextlib.contextmanager
  def _writing(self) -> Iterator[None]:
    try:
      yield
    except descent.tensorflow().errors.OpError as error:
      raise OSError(
        f"Cannot write to {self._folder}: {error.message}"
      ) from None

  def learner(
    self, name: str, steps: int, readings: Mapping[str, float]
  ) -> None:
    """Adds a point of a learner's curves, at its population's steps."""
    self._write(f"player_{name}", steps, readings)

  def history(self, entry: Mapping[str, Any]) -> None:
    """Adds an iteration's measures, at its number."""
    with self.during(entry["iteration"], ".history"):
      self._write("history", entry["iteration"], entry)

  def _write(self, group: str, step: int, values: Mapping[str, object]) -> None:
    tf = descent.tensorflow()
    event = tf.compat.v1.Event(wall_time=time.time(), step=step)
    for name, value in values.items():
      if isinstance(value, numbers.Real) and name != "iteration":
        event.summary.value.add(tag=f"{group}/{name}", simple_value=value)
    with self._writing():
      if self._writer is None:
        self._folder.mkdir(exist_ok=True)
        self._writer = tf.io.TFRecordWriter(str(self._folder / self._name))
        first = tf.compat.v1.Event(
          wall_time=event.wall_time, file_version="brain.Event:2"
        )
        self._writer.write(first.SerializeToString())
      self._writer.write(event.SerializeToString())
      if time.monotonic() > self._flushed + _FLUSH_SECONDS:
        self._writer.flush()
        self._flushed = time.monotonic()
