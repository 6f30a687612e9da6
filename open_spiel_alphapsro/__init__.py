"""Exact, fast α-Rank and PSRO for OpenSpiel.

The names listed here are the public interface.
"""

from open_spiel_alphapsro.memory import MemoryLimitError
from open_spiel_alphapsro.oracles.base import OracleRequest
from open_spiel_alphapsro.psro.loop import PsroResult
from open_spiel_alphapsro.psro.loop import run_psro
from open_spiel_alphapsro.ranking.alpharank import Ranking
from open_spiel_alphapsro.ranking.alpharank import estimate_memory
from open_spiel_alphapsro.ranking.alpharank import rank
from open_spiel_alphapsro.ranking.alpharank import sink_components
from open_spiel_alphapsro.ranking.alpharank import transition_matrix
from open_spiel_alphapsro.ranking.limits import ConvergenceError
from open_spiel_alphapsro.ranking.sweeps import Sweep
from open_spiel_alphapsro.ranking.sweeps import sweep_alpha
from open_spiel_alphapsro.ranking.sweeps import sweep_epsilon
from open_spiel_alphapsro.solvers.base import MetaStrategy

__version__ = "0.1.0"

__all__ = [
  "ConvergenceError",
  "MemoryLimitError",
  "MetaStrategy",
  "OracleRequest",
  "PsroResult",
  "Ranking",
  "Sweep",
  "estimate_memory",
  "rank",
  "run_psro",
  "sink_components",
  "sweep_alpha",
  "sweep_epsilon",
  "transition_matrix",
]
