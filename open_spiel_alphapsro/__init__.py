"""Exact, fast α-Rank and PSRO for OpenSpiel.

The names listed here are the public interface.
"""

from open_spiel_alphapsro.games.paper import paper_game
from open_spiel_alphapsro.memory import MemoryLimitError
from open_spiel_alphapsro.oracles.base import OracleRequest
from open_spiel_alphapsro.plugin._registration import register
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
from open_spiel_alphapsro.solvers.dynamics import projected_replicator_dynamics
from open_spiel_alphapsro.solvers.dynamics import regret_matching
from open_spiel_alphapsro.solvers.nash import nash
from open_spiel_alphapsro.solvers.single_mutation import single_mutation_prd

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
  "nash",
  "paper_game",
  "projected_replicator_dynamics",
  "rank",
  "register",
  "regret_matching",
  "run_psro",
  "single_mutation_prd",
  "sink_components",
  "sweep_alpha",
  "sweep_epsilon",
  "transition_matrix",
]
