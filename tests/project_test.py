"""The docs' code runs, and the project keeps its stated shape."""

import ast
import graphlib
import importlib
import inspect
import os
import pathlib
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro import plots
from open_spiel_alphapsro import soccer

ROOT = pathlib.Path(__file__).parents[1]
PAGES = sorted(
  [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "benchmarks/README.md"]
)
PACKAGE = ROOT / "open_spiel_alphapsro"
LAYERS = re.findall(
  r"^\| `(\w+)/` \|.*\|.*\|$", (ROOT / "docs/contributing.md").read_text(), re.M
)
# The small modules at the top, which any folder may import.
SHARED = "errors", "types", "_moved"


def blocks(page, language):
  return re.findall(
    rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S
  )


def commands(page):
  """Returns a page's shell code, without the set-up that .ci/run covers."""
  text = "".join(blocks(page, "sh"))
  text = re.sub(r"(?m)^python3 -m venv .*pytest.*", "", text)
  return re.sub(r"(?m)^python3 -m venv .*&& ", "", text).replace(
    ".venv/bin/", ""
  )


@pytest.mark.slow
@pytest.mark.parametrize(
  "page",
  [p for p in PAGES if commands(p) or blocks(p, "python")],
  ids=lambda page: str(page.relative_to(ROOT)),
)
def test_the_code_of_a_page_runs(page, tmp_path):
  shutil.copytree(ROOT / "examples/data", tmp_path / "examples/data")
  (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")))
  path = (
    f"{pathlib.Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
  )
  for command in (["bash", "-ec", commands(page)], [sys.executable, "page.py"]):
    done = subprocess.run(
      command,
      cwd=tmp_path,
      env=os.environ | {"PATH": path},
      capture_output=True,
      text=True,
    )
    assert done.returncode == 0, done.stderr
  if page.name == "tutorial.md":  # It shows what it prints.
    assert done.stdout == "".join(blocks(page, "text"))


@pytest.mark.parametrize(
  "page", PAGES, ids=lambda page: str(page.relative_to(ROOT))
)
def test_links_lead_somewhere(page):
  for target, anchor in re.findall(
    r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()
  ):
    path = page.parent / target if target else page
    assert path.exists(), target
    if anchor:
      headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
      assert anchor in [
        re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
        for heading in headings
      ]


def test_the_api_page_lists_every_public_name_and_argument():
  page = (ROOT / "docs/api.md").read_text()
  plugins = [
    importlib.import_module(f"open_spiel_alphapsro.plugin.{path.stem}")
    for path in PACKAGE.glob("plugin/[!_]*.py")
  ]
  for module in (ap, soccer, plots, *plugins):
    for name in module.__all__:
      assert re.search(rf"`{name}[`(]", page), name
      if inspect.isfunction(getattr(module, name)) and module not in plugins:
        listed = re.search(rf"`{name}\((.*?)\)`", page)[1]
        assert re.findall(r"\w+", listed) == list(
          inspect.signature(getattr(module, name)).parameters
        )


def test_the_version_is_the_same_everywhere():
  project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
  cited = re.search(
    r"^version: (.*)", (ROOT / "CITATION.cff").read_text(), re.M
  )
  newest = re.search(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.M)
  assert {project["version"], cited[1], newest[1]} == {ap.__version__}


def imports(path):
  for node in ast.walk(ast.parse(path.read_text())):
    if isinstance(node, ast.Import):
      yield from (alias.name.split(".") for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
      yield from (
        f"{node.module}.{alias.name}".split(".") for alias in node.names
      )


@pytest.mark.slow
def test_folders_import_in_one_direction():
  assert set(LAYERS) == {
    path.parent.name for path in PACKAGE.glob("*/__init__.py")
  }
  for depth, layer in enumerate(LAYERS):
    allowed = {*SHARED, *LAYERS[: depth + 1]}
    for path in (PACKAGE / layer).rglob("*.py"):
      for top, *rest in imports(path):
        assert top not in ("algorithms", "benchmarks", "examples", "tests")
        if top == PACKAGE.name and layer != "cli":
          assert rest and rest[0] in allowed, path


@pytest.mark.slow
def test_no_imports_form_a_circle():
  """Those under TYPE_CHECKING and within functions count too."""
  graph = {
    path.relative_to(ROOT).with_suffix("").parts: set(map(tuple, imports(path)))
    for path in PACKAGE.rglob("*.py")
  }
  graphlib.TopologicalSorter(graph).prepare()


def test_the_plain_algorithms_stand_alone():
  paths = ROOT.glob("algorithms/*.py")
  tops = {top for path in paths for top, *_ in imports(path)}
  assert tops - sys.stdlib_module_names == {"algorithms", "numpy"}
