"""Exact, fast α-Rank and PSRO for OpenSpiel.

`__init__.pyi` lists the public names. Each is imported on its first use, so a
program loads only what it needs.
"""

# Libraries that load later need this, and it cannot be imported once the main
# thread has ended.
import concurrent.futures.thread  # noqa: F401

import lazy_loader

from open_spiel_alphapsro import _moved
from open_spiel_alphapsro.support import forks  # noqa: F401 (It must see every fork.)
from open_spiel_alphapsro.support import formats as _formats

__version__ = _formats.RELEASE

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_moved.install()
