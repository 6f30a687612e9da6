"""Usage: python -m docs.site [--output_dir=build/site]

Builds the manual as a site that needs no server. Any warning fails the build.
"""  # noqa: D415

from collections.abc import Sequence
import pathlib
import tempfile

from absl import app
from absl import flags
from sphinx.cmd import build

from docs.site import pages

_OUTPUT_DIR = flags.DEFINE_string("output_dir", "build/site", "For the HTML.")


def main(argv: Sequence[str]) -> int:
  if argv[1:]:
    raise app.UsageError(f"This takes flags alone, not {argv[1]!r}.")
  with tempfile.TemporaryDirectory() as scratch:
    source = pathlib.Path(scratch, "source")
    pages.write(source)
    status = build.build_main(
      [
        "--quiet",
        "--fail-on-warning",
        f"--conf-dir={pathlib.Path(__file__).parent}",
        f"--doctree-dir={scratch}/doctrees",
        str(source),
        _OUTPUT_DIR.value,
      ]
    )
  if not status:
    print(f"Open {pathlib.Path(_OUTPUT_DIR.value, 'index.html')}")
  return status


if __name__ == "__main__":
  app.run(main)
