"""Prints the lower bounds of pyproject.toml, as a file of constraints."""

import itertools
import pathlib
import re
import tomllib

if __name__ == "__main__":
  text = (pathlib.Path(__file__).parents[1] / "pyproject.toml").read_text()
  project = tomllib.loads(text)["project"]
  extras = project["optional-dependencies"].values()
  for requirement in itertools.chain(project["dependencies"], *extras):
    if bound := re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement):
      print(*bound.groups(), sep="==")
