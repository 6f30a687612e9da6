"""Runs the `alphapsro` command as `python -m open_spiel_alphapsro`."""

import sys

from open_spiel_alphapsro.cli import main

if __name__ == "__main__":
  sys.exit(main.main())
