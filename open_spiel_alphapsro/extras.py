"""Imports the optional dependencies."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
  """Returns a module, or raises one line with the command that installs it."""
  try:
    return importlib.import_module(module)
  except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
      f"This needs {error.name or module}. In the project's folder, run: "
      f"pip install '.[{extra}]'",
      name=error.name,
    ) from None
