from .agents.onnx_export import export_onnx as export_onnx
from .errors import ConvergenceError as ConvergenceError
from .errors import EpisodeError as EpisodeError
from .errors import MemoryLimitError as MemoryLimitError
from .estimates.estimate import Estimate as Estimate
from .estimates.estimate import estimate as estimate
from .games.episodes.batch_policy import BatchPolicy as BatchPolicy
from .games.episodes.pettingzoo_simulator import (
  from_pettingzoo as from_pettingzoo,
)
from .games.episodes.simulator import Simulator as Simulator
from .games.results import Results as Results
from .games.tables.paper import paper_game as paper_game
from .games.tables.random_games import random_game as random_game
from .oracles.base import OracleRequest as OracleRequest
from .oracles.protocol import Oracle as Oracle
from .oracles.reinforcement import Learner as Learner
from .plugin._registration import register as register
from .psro.distillation import Distillation as Distillation
from .psro.distillation import distill as distill
from .psro.exploitation import Exploitation as Exploitation
from .psro.exploitation import exploit as exploit
from .psro.metrics import alpha_conv as alpha_conv
from .psro.metrics import pbr_score as pbr_score
from .psro.metrics import pcs_score as pcs_score
from .psro.metrics import unique_policies as unique_policies
from .psro.parts import best_response as best_response
from .psro.parts import mixture as mixture
from .psro.parts import nash_conv as nash_conv
from .psro.parts import payoffs as payoffs
from .psro.prepare import prepare as prepare
from .psro.result import PsroResult as PsroResult
from .psro.solving import Solution as Solution
from .psro.solving import solve as solve
from .ranking.alpharank import Ranking as Ranking
from .ranking.alpharank import estimate_memory as estimate_memory
from .ranking.alpharank import rank as rank
from .ranking.alpharank import sink_components as sink_components
from .ranking.alpharank import transition_matrix as transition_matrix
from .ranking.sweeps import Sweep as Sweep
from .ranking.sweeps import sweep_alpha as sweep_alpha
from .ranking.sweeps import sweep_epsilon as sweep_epsilon
from .readers.reader import read_results as read_results
from .solvers.base import MetaStrategy as MetaStrategy
from .solvers.correlated.equilibrium import (
  correlated_equilibrium as correlated_equilibrium,
)
from .solvers.dynamics import (
  projected_replicator_dynamics as projected_replicator_dynamics,
)
from .solvers.dynamics import regret_matching as regret_matching
from .solvers.nash import nash as nash
from .solvers.quantal import quantal_response as quantal_response
from .solvers.single_mutation import single_mutation_prd as single_mutation_prd
from .training.executors import executor as executor
from .training.loading import load_run as load_run
from .training.policy_files import load_policy as load_policy
from .training.policy_files import save_policy as save_policy
from .training.psro_run import PsroRun as PsroRun
from .training.psro_run import run_psro as run_psro
from .training.tournaments import tournament as tournament
from .training.trials import run_trials as run_trials
from .types import Distribution as Distribution
from .types import Game as Game
from .types import MetaSolver as MetaSolver
from .types import PayoffTables as PayoffTables
from .types import Populations as Populations
from .types import PreparedGame as PreparedGame
from .types import Strategy as Strategy

__version__: str
