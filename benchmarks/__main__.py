"""Runs every benchmark of time or memory, which docs/performance.md reports."""

import importlib.metadata
import platform
import subprocess
import sys
import time

# Each module's parts that measure time or memory; by default all of them.
_PARTS = {
  "ranking": "",
  "structured": "",
  "psro": "",
  "long_runs": "ratios",
  "meta_solvers": "correlated large task_games correlated_run joint_psro",
  "solve": "leduc phantom defaults",
  "phantom": "",
  "pure_policies": "goofspiel others",
  "experiments": "",
  "learners": "speed",
  "ppo": "speed",
  "estimates": "speed large",
  "leaderboards": "speed large many_races",
  "reading": "",
  "tournaments": "workers large_strategies open_spiel_workers",
  "soccer": "",
}


def main() -> None:
  packages = "open_spiel_alphapsro", "open_spiel", "numpy", "scipy", "numba"
  versions = (f"{name} {importlib.metadata.version(name)}" for name in packages)
  print(f"Python {platform.python_version()}", *versions, sep=", ")
  failed = []
  for name, parts in _PARTS.items():
    print(f"\n{time.strftime('%X')} benchmarks.{name} {parts}", flush=True)
    command = [sys.executable, "-m", f"benchmarks.{name}", *parts.split()]
    if subprocess.run(command).returncode:
      failed.append(name)
  if failed:
    sys.exit(f"These missed a target, or failed: {', '.join(failed)}")


if __name__ == "__main__":
  main()
