"""Lays out the repository's Markdown as Sphinx's sources.

The README is the first page, and its tables of pages give the navigation.
"""

from collections.abc import Mapping
import pathlib
import re
import shutil

from docs.site import reference

ROOT = pathlib.Path(__file__).parents[2]


def _navigation(readme: str, generated: Mapping[str, str]) -> str:
  titles = (re.split(": |\n", text)[1] for text in generated.values())
  references = [f"{title} <{page}>" for title, page in zip(titles, generated)]
  trees = []
  for group in readme.partition("\n## Docs\n")[2].split("\n### ")[1:]:
    entries = []
    for title, page in re.findall(r"^\| \[(.*?)\]\((.*?)\.md\)", group, re.M):
      entries += [f"{title} <{page}>", *references * (page == "docs/api")]
    options = [":hidden:", f":caption: {group.splitlines()[0]}", ""]
    trees += ["", "```{toctree}", *options, *entries, "```"]
  return "\n".join(trees)


def _linked(text: str, targets: Mapping[str, str], pattern: str) -> str:
  """Links each piece of code that starts with a public name to its entry."""

  def link(code: re.Match[str]) -> str:
    target = targets.get(code[1])
    return f"[{code[0]}](#{target})" if target else code[0]

  return re.sub(pattern, link, text)


def write(source: pathlib.Path) -> None:
  """Writes every page and image to a new folder."""
  for folder in "docs/images", "examples":  # Pages link to these.
    shutil.copytree(ROOT / folder, source / folder)
  shutil.copy(ROOT / "CITATION.cff", source)
  sections = list(reference.sections((ROOT / "docs/api.md").read_text()))
  generated = {section.page: section.text() for section in sections}
  generated["reference/commands"] = reference.commands()
  (source / "reference").mkdir()
  for page, text in generated.items():
    (source / f"{page}.rst").write_text(text)
  targets = {k: v for section in sections for k, v in section.targets.items()}
  for path in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")):
    name = str(path.relative_to(ROOT))
    text = path.read_text().replace("../README.md", "../index.md")
    text = _linked(text, targets, r"(?<!\[)`ap\.(\w+)`")
    if name == "docs/api.md":
      text = _linked(text, targets, r"(?<=[|,] )`(\w+)(?:\([^`]*\))?`")
    if name == "README.md":
      name, text = "index.md", text + _navigation(text, generated)
    (source / name).write_text(text)
