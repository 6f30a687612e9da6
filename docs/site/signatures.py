"""Signatures with their types as the source writes them.

Evaluated, an alias such as `PayoffTables` becomes a union of many lines. So a
public alias keeps its name, and only the others are written out.
"""

import ast
import copy
import functools
import importlib
import inspect
import textwrap
from typing import Any, Protocol

import open_spiel_alphapsro as ap


class _Verbatim(str):
  def __repr__(self) -> str:
    return str(self)


def _is_public(module: str, name: str) -> bool:
  found = vars(importlib.import_module(module)).get(name)
  return name in dir(ap) and getattr(ap, name) is found


@functools.cache
def _names(module: str) -> tuple[dict[str, ast.expr], dict[str, str]]:
  """Returns a module's internal aliases, and the full names of its imports."""
  tree = ast.parse(inspect.getsource(importlib.import_module(module)))
  aliases = {}
  for node in tree.body:
    if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
      name = ast.unparse(next(ast.iter_child_nodes(node)))
      if not _is_public(module, name) and not isinstance(node.value, ast.Call):
        aliases[name] = node.value
  imports = {
    name.asname or name.name: f"{node.module}.{name.name}"
    for node in ast.walk(tree)
    if isinstance(node, ast.ImportFrom)
    for name in node.names
  }
  return aliases, imports


class _Unfolder(ast.NodeTransformer):
  """Rewrites a type of one module for a reader who has only the reference."""

  def __init__(self, module: str) -> None:
    self._aliases, self._imports = _names(module)

  def visit_Name(self, node: ast.Name) -> Any:
    if node.id in self._aliases:
      return self.visit(copy.deepcopy(self._aliases[node.id]))
    return node

  def visit_Attribute(self, node: ast.Attribute) -> Any:
    prefix, name = ast.unparse(node.value), node.attr
    owner = self._imports.get(prefix, "")
    if owner.startswith(ap.__name__):
      # An internal class without its module might pass for a public one.
      is_namesake = name in dir(ap) and not _is_public(owner, name)
      if name in _names(owner)[0] or not is_namesake:
        return _Unfolder(owner).visit(ast.Name(name))
    return ast.Name(f"{prefix.removesuffix('_lib')}.{name}")

  def visit_Subscript(self, node: ast.Subscript) -> Any:
    is_literal = ast.unparse(node.value) == "Literal"
    return node if is_literal else self.generic_visit(node)

  def visit_Constant(self, node: ast.Constant) -> Any:
    if isinstance(node.value, str):  # The type is quoted.
      return self.visit(ast.parse(node.value, mode="eval").body)
    return node


def _annotations(value: Any) -> dict[str, str]:
  """Returns those of a function, or of a class's constructor or fields."""
  if inspect.isclass(value) and "__init__" not in vars(value):
    return _annotations(value.__init__)  # type: ignore[misc]
  try:
    (node,) = ast.parse(textwrap.dedent(inspect.getsource(value))).body
  except (OSError, TypeError):  # It was generated, or is written in C.
    return {}
  if isinstance(node, ast.FunctionDef):
    arguments = (n for n in ast.walk(node.args) if isinstance(n, ast.arg))
    found = {a.arg: a.annotation for a in arguments} | {"return": node.returns}
  else:
    fields = (n for n in ast.iter_child_nodes(node) if type(n) is ast.AnnAssign)
    found = {ast.unparse(field.target): field.annotation for field in fields}
  unfolder = _Unfolder(value.__module__)
  texts = {k: ast.unparse(unfolder.visit(v)) for k, v in found.items() if v}
  return texts | (
    _annotations(value.__init__) if inspect.isclass(value) else {}
  )


def _is_code(default: object) -> bool:
  """Whether it prints as no expression, as a function or a factory does."""
  return inspect.isfunction(default) or repr(default) == "<factory>"


def of(value: Any) -> tuple[str, str | None] | None:
  """Returns the arguments and the returned type, if they can be had."""
  if Protocol in getattr(value, "__bases__", ()):
    return "", None
  try:
    parameters = inspect.signature(value).parameters.values()
  except (TypeError, ValueError):
    return None
  written = {k: _Verbatim(v) for k, v in _annotations(value).items()}
  shown = [
    each.replace(
      annotation=written.get(each.name, each.empty),
      default=_Verbatim("...") if _is_code(each.default) else each.default,
    )
    for each in parameters
    if each.name != "self" and not each.name.startswith("_")
  ]
  returned = None if inspect.isclass(value) else written.get("return")
  return str(inspect.Signature(shown)), returned
