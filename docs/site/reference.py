"""The reference: a page for each section of api.md, and one for the command."""

from collections.abc import Iterator
import dataclasses
import functools
import importlib
import inspect
import re
import textwrap
from typing import Any

from absl import flags

from open_spiel_alphapsro.cli import main as cli

_PACKAGE = "open_spiel_alphapsro"
_NOTE = """\
An example may use ``ap``, ``np`` and ``pyspiel`` without importing them.
"""


def _heading(title: str, line: str = "=") -> str:
  return f"{title}\n{line * len(title)}\n"


def _indented(text: str) -> str:
  return textwrap.indent(text, "   ")


def _is_foreign(value: Any) -> bool:
  """Whether a function is OpenSpiel's, which has its own documentation."""
  return inspect.isfunction(value) and _PACKAGE not in value.__module__


@dataclasses.dataclass
class Section:
  """A table of api.md.

  Attributes:
    title: Its heading, as plain text.
    rows: For each of its public names, the module and the cells of its row.
    whole: The text of api.md, which names the public methods.
  """

  title: str
  rows: dict[str, tuple[str, list[str]]]
  whole: str

  @property
  def page(self) -> str:
    name = self.title.lower().replace("α-", "alpha")
    return "reference/" + re.sub(r"\W+", "_", name)

  @property
  def targets(self) -> dict[str, str]:
    return {name: f"{row[0]}.{name}" for name, row in self.rows.items()}

  def text(self) -> str:
    parts, last = [_heading(f"Reference: {self.title}"), _NOTE], None
    is_mixed = len({module for module, _ in self.rows.values()}) > 1
    for name, (module, cells) in self.rows.items():
      if module != last:
        parts += [_heading(module.rpartition(".")[2], "-")] * is_mixed
        if module == _PACKAGE:
          parts += [f".. currentmodule:: {module}\n"]
        else:
          parts += [f".. automodule:: {module}\n"]
          parts += [f"These are in ``{module}``.\n"]
      parts.append(self._entry(module, name, cells))
      last = module
    return "\n".join(parts)

  def _entry(self, module: str, name: str, cells: list[str]) -> str:
    value = getattr(importlib.import_module(module), name)
    if inspect.isfunction(value):
      return f".. autofunction:: {name}\n"
    if not inspect.isclass(value):
      return f".. py:data:: {name}\n\n{_indented(_about(value, cells))}\n"
    listed = re.findall(rf"`(?:{name}\.)?(\w+)[`(]", " ".join(cells))
    listed += re.findall(rf"`{name}\.(\w+)", self.whole)
    entries = [f".. autoclass:: {name}\n"]
    for method in dict.fromkeys(listed):
      member = getattr(value, method, None)
      is_property = isinstance(member, property | functools.cached_property)
      if is_property or inspect.isroutine(member):
        kind = "property" if is_property else "method"
        entries.append(_indented(f".. auto{kind}:: {method}\n"))
    return "\n".join(entries)


def _about(value: object, cells: list[str]) -> str:
  """Describes a constant or an alias of a type, which has no docstring."""
  if isinstance(value, dict):
    return f"A dict with the keys {', '.join(f'``{key!r}``' for key in value)}."
  return f"Is {value}." if isinstance(value, int | float) else f"{cells[-1]}."


def sections(api: str) -> Iterator[Section]:
  """Yields the sections of api.md that list names."""
  module = _PACKAGE
  for section in re.split(r"\n##+ ", api)[1:]:
    heading, body = section.split("\n", 1)
    if imported := re.search(r"`from (\S+) import (\S+)`", body):
      module = ".".join(imported.groups())
    rows = {}
    for line in re.findall(r"^\| (`.*) \|$", body, re.M):
      cells = line.split(" | ")
      owner, names = module, cells[0]
      if module.endswith(".MODULE"):
        owner, names = module.replace("MODULE", cells[0].strip("`")), cells[1]
      found = importlib.import_module(owner)
      for name in re.findall(r"`(\w+)[`(]", names):
        if name in found.__all__ and not _is_foreign(getattr(found, name)):
          rows[name] = owner, cells
    if rows:
      yield Section(re.sub(r"\[(.*?)\]\(.*?\)", r"\1", heading), rows, api)


def _plain(text: str) -> str:
  return re.sub(r"([*|_\\])", r"\\\1", text)


def with_links(text: str) -> str:
  """Makes a link of each page of the manual that a docstring names."""
  return re.sub(
    r"docs/([\w\\]+)\.md",
    lambda page: f":doc:`/docs/{page[1]}`".replace("\\", ""),
    text,
  )


def _option(flag: flags.Flag[Any]) -> str:
  text, kind = flag.help or "", f"=<{flag.flag_type()}>"
  if isinstance(flag, flags.EnumFlag):  # Its help starts with its choices.
    choices, text = text.split(": ", 1)
    kind = "=<choice>"
    text += f" One of {choices.strip('<>').replace('|', ', ')}."
  text = with_links(_plain(text))
  if flag.default is True:
    text += f" On by default; ``--no{flag.name}`` turns it off."
  elif flag.default not in (None, "", []):
    text += f" Default: ``{flag.default}``."
  usage = f"--{flag.name}{'' if flag.boolean else kind}"
  return f".. option:: {usage}\n\n{_indented(text)}\n"


def commands() -> str:
  """Returns the page with what each command's `--help` says."""
  parts = [_heading("Reference: The command")]
  for name in cli.COMMANDS:
    command = importlib.import_module(f"{_PACKAGE}.cli.{name}")
    usage, about = str(command.__doc__).split("\n\n", 1)
    parts += [
      _heading(f"alphapsro {name}", "-"),
      f".. code-block:: text\n\n{_indented(usage.removeprefix('Usage: '))}\n",
      with_links(_plain(about)),
      f".. program:: alphapsro {name}\n",
    ]
    command.define_flags(values := flags.FlagValues())
    parts += [_option(values[flag]) for flag in values]
  return "\n".join(parts)
