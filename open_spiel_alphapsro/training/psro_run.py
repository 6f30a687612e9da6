"""`PsroRun` and `run_psro`, which make a spec of their arguments."""

from collections.abc import Callable, Mapping, Sequence
from concurrent import futures
import dataclasses
import os
from typing import Any

from open_spiel_alphapsro import types
from open_spiel_alphapsro.oracles import pbr_search
from open_spiel_alphapsro.oracles import protocol
from open_spiel_alphapsro.psro import result as result_lib
from open_spiel_alphapsro.psro import selection
from open_spiel_alphapsro.psro import spec as spec_lib
from open_spiel_alphapsro.support import progress as progress_lib
from open_spiel_alphapsro.training import driver
from open_spiel_alphapsro.training import folder as folder_lib


def _parts(
  arguments: Mapping[str, Any],
) -> tuple[spec_lib.Spec, types.Game, driver.Means]:
  """Sorts the arguments of `run_psro`."""
  named, second = dict(arguments), arguments["evaluation_solver"]
  game, part = named.pop("game"), spec_lib.Part
  named |= {
    "meta_solver": part.of_solver(
      named["meta_solver"], named["meta_solver_options"]
    ),
    "evaluation_solver": None
    if second is None
    else part.of_solver(second, argument="evaluation_solver"),
    "oracle": part.of_oracle(named["oracle"]),
    "folder": folder_lib.Folder.of(
      named["output_dir"], "psro", named["resume"]
    ),
  }

  def fields(kind: type) -> dict[str, Any]:
    names = (field.name for field in dataclasses.fields(kind))
    return {name: named[name] for name in names if name in named}

  spec = spec_lib.Spec(**fields(spec_lib.Spec))
  return spec, game, driver.Means(**fields(driver.Means))


class PsroRun(driver.Driver):
  """A PSRO run that can be steered. It takes the arguments of `run_psro`.

  Iterating over it gives a `PsroResult` after each iteration, from 0. `break`
  stops the run, and a new loop goes on. Between iterations, `add` and `remove`
  change the populations, and `state` shows the outcome. The history stays as it
  was measured. docs/steering.md has the details.

  Example:
    >>> run = ap.PsroRun(pyspiel.load_game("kuhn_poker"), "nash", "br")
    >>> for state in run:
    ...   if state.history[-1]["nash_conv"] < 1e-9:
    ...     break
    >>> for k, masses in enumerate(state.meta_strategy.marginals):
    ...   run.remove(k, np.flatnonzero(masses == 0))
    >>> len(run.state.populations[0]) < len(state.populations[0])
    True
  """

  def __init__(
    self,
    game: types.Game,
    meta_solver: str | types.MetaSolver = "alpharank",
    oracle: str | protocol.Oracle | types.OpenSpielOracle = "pbr",
    initial: types.Populations | None = None,
    iterations: int | None = None,
    seed: int = 0,
    *,
    max_pool_length: int | None = None,
    symmetric: bool = False,
    sims_per_entry: int | None = None,
    keep_repeats: bool | None = None,
    sample_from_marginals: bool = False,
    number_policies_selected: int = 1,
    pbr_nodes: int = pbr_search.DEFAULT_NODES,
    alpha_conv: bool | None = None,
    callback: Callable[[dict[str, Any]], object] | None = None,
    progress: bool | None = None,
    budget: int | None = None,
    bound_samples: int | None = None,
    pool: futures.Executor | None = None,
    output_dir: str | os.PathLike[str] | None = None,
    resume: bool = False,
    save: types.Save | None = None,
    load: types.Load | None = None,
    evaluation_solver: str | types.MetaSolver | None = None,
    evaluate_every: int = 1,
    measures: Sequence[driver.Measure] = (),
    meta_solver_options: Mapping[str, object] | None = None,
    training_strategy_selector: str = selection.DEFAULT,
    rectifier: str = "",
    episode_timeout: float | None = None,
  ) -> None:
    super().__init__(*_parts(locals()))


def run_psro(
  game: types.Game,
  meta_solver: str | types.MetaSolver = "alpharank",
  oracle: str | protocol.Oracle | types.OpenSpielOracle = "pbr",
  initial: types.Populations | None = None,
  iterations: int | None = None,
  seed: int = 0,
  *,
  max_pool_length: int | None = None,
  symmetric: bool = False,
  sims_per_entry: int | None = None,
  keep_repeats: bool | None = None,
  sample_from_marginals: bool = False,
  number_policies_selected: int = 1,
  pbr_nodes: int = pbr_search.DEFAULT_NODES,
  alpha_conv: bool | None = None,
  callback: Callable[[dict[str, Any]], object] | None = None,
  progress: bool | None = None,
  budget: int | None = None,
  bound_samples: int | None = None,
  pool: futures.Executor | None = None,
  output_dir: str | os.PathLike[str] | None = None,
  resume: bool = False,
  save: types.Save | None = None,
  load: types.Load | None = None,
  evaluation_solver: str | types.MetaSolver | None = None,
  evaluate_every: int = 1,
  measures: Sequence[driver.Measure] = (),
  meta_solver_options: Mapping[str, object] | None = None,
  training_strategy_selector: str = selection.DEFAULT,
  rectifier: str = "",
  episode_timeout: float | None = None,
) -> result_lib.PsroResult:
  """Runs policy-space response oracles (PSRO; Muller et al., Algorithm 1).

  docs/psro.md has the details.

  Args:
    game: Payoff tables, as for `rank`, a `pyspiel.Game`, a `Simulator`, or
      what `prepare` made of one.
    meta_solver: "alpharank", "uniform", "uniform_biased", "nash", "prd", "rm",
      "rectified_nash", "rectified_prd", "paper_rectified_nash",
      "single_mutation_prd", "qre", "adaptive_qre", "least_exploitable",
      "mgcce", "mwcce", "mgce", "mwce", or a callable that takes payoff tables
      and returns an object with `.pi` and `.marginals`.
    oracle: "br", "pbr", "novelty_pbr", "ppo", "dqn", "pg", a `Learner`, an
      oracle for OpenSpiel's solver, or a callable that takes an
      `OracleRequest` and returns one list of new strategies per population.
    initial: One list of strategies per population. By default a random profile
      of payoff tables, or random play; a plain `Simulator` has none.
    iterations: The most iterations to run. By default payoff tables run until
      nothing is new; other games run for 100, or fewer with many players.
    seed: Seeds all randomness.
    max_pool_length: Stops the run once the populations have this many members
      in all. The rectified solvers can double them in each iteration.
    symmetric: Whether the players of a `pyspiel.Game` share one population.
    sims_per_entry: Episodes from which to estimate each meta-game entry. By
      default 100 in a game without a tree; otherwise entries are exact.
    keep_repeats: Whether a strategy may join a population twice. By default
      only in a `pyspiel.Game`, unless PBR plays a game of one move.
    sample_from_marginals: Whether oracles answer the product of the marginals
      and not the joint, correlated meta-strategy.
    number_policies_selected: How many members of each population to train from.
    pbr_nodes: The work limit of a PBR search in a game tree, in nodes.
    alpha_conv: Whether to measure α-Conv. By default, in a game tree only with
      PBR, since it takes that search.
    callback: Called with each new entry of the history.
    progress: Whether to show progress on stderr. By default, only on a
      terminal and only when the run is slow.
    budget: The episodes of each iteration, in place of `sims_per_entry`. They
      go to the entries that matter most, as in `tournament`.
    bound_samples: How many profiles to draw for the lower bound on NashConv,
      in a game without a tree; 0 for no bound. By default `sims_per_entry`, or
      as many as take a tenth of the `budget`.
    pool: An executor for the episodes, and for learners that train by steps.
    output_dir: A folder for checkpoints, `metrics.jsonl` and a plot.
    resume: Whether to continue the run in `output_dir`. Only `iterations`,
      `max_pool_length`, `evaluate_every` and `pool` may change.
    save: Writes each strategy of your own, as for `Simulator`. By default it is
      the simulator's.
    load: Reads it back.
    evaluation_solver: A second meta-solver. The oracle still answers the first,
      but the result's `meta_strategy` and `policy` are this one's, and the
      history gains `evaluation_nash_conv`.
    evaluate_every: Iterations between its solves. The last is always solved.
    measures: Functions that take the `PsroResult` after each iteration, and
      return a dict of further columns for the history, its file and its plot.
    meta_solver_options: Keywords of the meta-solver, as in a `partial` of it.
    training_strategy_selector: Which members to train from: "probabilistic",
      "top_k_probabilities", "uniform", "exhaustive" or "rectified".
    rectifier: "rectified" trains a member only against the profiles in which
      it does not lose.
    episode_timeout: The seconds after which an episode counts as failed.

  Returns:
    The populations, the last meta-strategy and the history.

  Raises:
    ValueError: If an argument is bad, or the game cannot be handled.
    EpisodeError: If an episode fails. No finished episode is lost.
    ConvergenceError: If a learner diverges. Its `partial` is the run so far.

  Example:
    The paper's Example 3: from C, PBR finds D, A, B and then the sink X.

    >>> tables, (names,) = ap.paper_game("table_2")
    >>> result = ap.run_psro(tables, "alpharank", "pbr", initial=[[2]])
    >>> [names[i] for i in result.populations[0]]
    ['C', 'D', 'A', 'B', 'X']
  """
  parts = _parts(locals())
  with progress_lib.bar("PSRO", progress) as bar:
    return driver.Driver(*parts, may_prune=False)._finish(bar)
