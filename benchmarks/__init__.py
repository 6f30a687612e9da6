"""Our targets for speed, memory and quality. README.md says how to run them."""

import os

# Times include the walk of the game tree, in child processes too.
os.environ.setdefault("ALPHAPSRO_DISABLE_TREE_CACHE", "1")
