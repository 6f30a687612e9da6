"""Signatures with their types as the source writes them.

Evaluated, an alias such as `PayoffTables` becomes a union of many lines.
"""

import ast
import inspect
import re
import textwrap
from typing import Any, Protocol

# A module's name before a type, unless it is that of a well-known library.
_MODULE = re.compile(r"\b(?!(?:np|npt|pyspiel|sparse|futures|os)\.)[a-z_]+\.")


class _Verbatim(str):
  def __repr__(self) -> str:
    return str(self)


def _annotations(value: Any) -> dict[str, ast.expr | None]:
  """Returns those of a function, or of a class's constructor or fields."""
  if inspect.isclass(value) and "__init__" not in vars(value):
    return _annotations(value.__init__)  # type: ignore[misc]
  try:
    (node,) = ast.parse(textwrap.dedent(inspect.getsource(value))).body
  except (OSError, TypeError):  # It was generated, or is written in C.
    return {}
  if isinstance(node, ast.FunctionDef):
    arguments = (n for n in ast.walk(node.args) if isinstance(n, ast.arg))
    return {a.arg: a.annotation for a in arguments} | {"return": node.returns}
  fields = (n for n in ast.iter_child_nodes(node) if type(n) is ast.AnnAssign)
  found: dict[str, ast.expr | None]
  found = {ast.unparse(field.target): field.annotation for field in fields}
  return found | _annotations(value.__init__)


def of(value: Any) -> tuple[str, str | None] | None:
  """Returns the arguments and the returned type, if they can be had."""
  if Protocol in getattr(value, "__bases__", ()):
    return "", None
  try:
    parameters = inspect.signature(value).parameters.values()
  except (TypeError, ValueError):
    return None
  written = {
    name: _Verbatim(_MODULE.sub("", _text(node)))
    for name, node in _annotations(value).items()
    if node
  }
  shown = [
    each.replace(annotation=written.get(each.name, each.empty))
    for each in parameters
    if each.name != "self"
  ]
  returned = None if inspect.isclass(value) else written.get("return")
  return str(inspect.Signature(shown)), returned


def _text(node: ast.expr) -> str:
  is_quoted = isinstance(node, ast.Constant) and isinstance(node.value, str)
  return ast.literal_eval(node) if is_quoted else ast.unparse(node)
