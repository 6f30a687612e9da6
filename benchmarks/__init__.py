"""Speed and memory targets. Run each as `python -m benchmarks.NAME`."""

import os

# Times include the walk of the game tree, in child processes too.
os.environ.setdefault("ALPHAPSRO_DISABLE_TREE_CACHE", "1")
