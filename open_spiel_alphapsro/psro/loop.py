"""The PSRO loop: complete the meta-game, solve it, expand the populations."""

from collections.abc import Callable, Collection
from concurrent import futures
import contextlib
import math
import time
from typing import Any

import numpy as np

from open_spiel_alphapsro import _moved
from open_spiel_alphapsro import types
from open_spiel_alphapsro.games import arena as arenas
from open_spiel_alphapsro.games import meta_game as meta_game_lib
from open_spiel_alphapsro.games.episodes import journal
from open_spiel_alphapsro.games.episodes import referee
from open_spiel_alphapsro.oracles import base as oracles
from open_spiel_alphapsro.oracles import context as context_lib
from open_spiel_alphapsro.oracles import pbr_search
from open_spiel_alphapsro.oracles import reinforcement
from open_spiel_alphapsro.psro import evaluation
from open_spiel_alphapsro.psro import filling
from open_spiel_alphapsro.psro import lower_bound
from open_spiel_alphapsro.psro import metrics
from open_spiel_alphapsro.psro import result as result_lib
from open_spiel_alphapsro.psro import selection as selection_lib
from open_spiel_alphapsro.psro import spec as spec_lib
from open_spiel_alphapsro.solvers import base as solvers
from open_spiel_alphapsro.solvers import registry as solver_registry
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import memory

globals()["__getattr__"] = _moved.forwarding(__name__)

# A run with no natural end and no given length stops at the first of these.
_DEFAULT_ITERATIONS = 100
_DEFAULT_PROFILES = 10**6
# What is kept of each payoff of an iteration's episodes, and of each episode
# that is scheduled alone, as those of the lower bound are.
_PAYOFF_BYTES = 16
_JOB_BYTES = 500


def _optional(name: str, value: object, minimum: int) -> int | None:
  return None if value is None else checks.integer(name, value, minimum)


class Run:
  """A PSRO run, advanced one iteration at a time.

  An iteration's randomness depends on the seed and its number alone, so a run
  can be rebuilt from its meta-game and history.

  Attributes:
    journal: The episodes of the iteration under way.
    referee: Plays episodes, if the run needs any.
    evaluating: Gives the context in which new members get their payoffs.
    context: What the oracle is lent. Its training goes as far as the members.
  """

  def __init__(
    self,
    spec: spec_lib.Spec,
    arena: arenas.Arena[Any],
    pool: futures.Executor | None = None,
    episode_timeout: float | None = None,
  ) -> None:
    """Checks the settings.

    Args:
      spec: The settings.
      arena: The game.
      pool: Plays the episodes, and trains learners.
      episode_timeout: The seconds that one of them may take.
    """
    self.meta = meta = meta_game_lib.MetaGame(arena)
    self.history: result_lib.History = []
    self.converged = False
    self._spec = spec
    self._strategy: solvers.Solution | None = None
    self._request: oracles.OracleRequest | None = None
    # The lower bound of an iteration that has its payoffs, but no entry yet.
    self._bound: dict[str, float] | None = None
    self._seed = seed = checks.integer("seed", spec.seed, 0)
    solver, second = spec.meta_solver.solver(), spec.evaluation_solver
    self._solver = solver_registry.for_run(solver, meta, seed)
    self._aim, self._equilibrium = solver.aim, solver.equilibrium
    self._evaluation = None
    if second:
      every = spec.evaluate_every
      self._evaluation = evaluation.Evaluation(
        second.solver(), every, meta, seed
      )
    self._oracle = spec.oracle.oracle()
    self._oracle.check(arena)
    self.context = context_lib.Context(pool=referee.as_executor(pool))
    if isinstance(self._oracle, reinforcement.Oracle):
      self.context.training = context_lib.Training()
    self._selection = selection_lib.Selection(
      spec.training_strategy_selector,
      spec.number_policies_selected,
      bool(
        checks.choice("rectifier", spec.rectifier, selection_lib.RECTIFIERS)
      ),
      spec.sample_from_marginals,
    ).under(solver)
    self._pbr_nodes = checks.integer("pbr_nodes", spec.pbr_nodes, 1)
    self._warn_of_unused_options()
    self.journal = journal.Journal(arena.num_players)
    self.evaluating: Callable[[], contextlib.AbstractContextManager[object]] = (
      contextlib.nullcontext
    )
    budget = _optional("budget", spec.budget, 1)
    self._bound_samples = lower_bound.samples(meta, spec.bound_samples, budget)
    self.referee, self.filler = filling.of_run(
      arena,
      self.journal,
      seed,
      (budget, self._solver, solver.ordinal) if budget else None,
      pool,
      episode_timeout,
      self._oracle.uses_pool,
    )
    self._check_episodes(profiles=1)
    self._keep_repeats = bool(spec.keep_repeats)
    if spec.keep_repeats is None:
      is_table = arena.is_one_move and self._oracle.by_sink
      self._keep_repeats = arena.keeps_repeats and not is_table
    self.iterations = _optional("iterations", spec.iterations, 0)
    longest = _optional("max_pool_length", spec.max_pool_length, 1)
    self._max_pool_length, self._max_profiles = longest or math.inf, math.inf
    is_endless = self._keep_repeats or not arena.is_one_move
    if self.iterations is None and longest is None and is_endless:
      self._max_profiles = _DEFAULT_PROFILES
      longest = math.ceil(_DEFAULT_PROFILES ** (1 / arena.num_players)) - 1
      self.iterations = min(_DEFAULT_ITERATIONS, longest)

  def check_length(self) -> None:
    """Raises now if the last meta-game would not fit, unless it is pruned."""
    grows = self._keep_repeats and self._spec.max_pool_length is None
    if grows and self._spec.iterations is not None:
      sizes = [int(self._spec.iterations) + 1] * self.meta.arena.num_players
      meta_game_lib.check_size(sizes)

  def _check_episodes(self, profiles: int) -> None:
    """Raises if the results of an iteration's episodes cannot be held."""
    arena = self.meta.arena
    if isinstance(self.filler, filling.Evenly):
      memory.require(
        profiles * arena.sims_per_entry * arena.num_players * _PAYOFF_BYTES,
        f"Keeping {profiles * arena.sims_per_entry:,} episodes",
        "Lower sims_per_entry.",
      )
    memory.require(
      self._bound_samples * (1 + arena.num_populations) * _JOB_BYTES,
      f"A lower bound from {self._bound_samples:,} samples",
      "Lower bound_samples, which by default follows sims_per_entry or the "
      "budget.",
    )

  def _warn_of_unused_options(self) -> None:
    spec, arena, by_sink = self._spec, self.meta.arena, self._oracle.by_sink
    checks.unused(
      {"evaluate_every": spec.evaluate_every != 1 and not self._evaluation},
      "there is no evaluation_solver",
    )
    self._selection.warn_of_unused_options(by_sink, len(self.meta.tables) == 1)
    if self._oracle.keeps_learners:
      checks.unused(
        {"The choice of members to train from": self._selection.chooses},
        "a living learner goes on from its own weights. Try living=False",
      )
    if arena.exact is None:
      checks.unused(
        {"keep_repeats=False": spec.keep_repeats is False},
        "without a tree, only the very same object counts as a repeat",
      )
      checks.unused(
        {"alpha_conv": spec.alpha_conv},
        "α-Conv needs a game whose tree can be walked",
      )
    if not (
      arena.exact and not arena.is_one_move and (by_sink or spec.alpha_conv)
    ):
      checks.unused(
        {"pbr_nodes": self._pbr_nodes != pbr_search.DEFAULT_NODES},
        "it bounds the search of PBR or α-Conv in a game tree",
      )

  @property
  def finished(self) -> bool:
    sizes = self.meta.payoffs.shape[1:]
    return bool(self.history) and (
      self.converged
      or (self.iterations is not None and len(self.history) > self.iterations)
      or sum(sizes[: self.meta.arena.num_populations]) >= self._max_pool_length
      or math.prod(sizes) >= self._max_profiles
    )

  def _rng(self, iteration: int, phase: int) -> np.random.Generator:
    return np.random.default_rng([self._seed, iteration, phase])

  def admit(self, initial: types.Populations | None) -> None:
    """Checks the first populations, and adds them."""
    if initial is None:
      initial = self.meta.arena.initial(self._rng(0, 0))
    self.meta.add(initial, self._keep_repeats)
    self.meta.check()

  def resume(
    self,
    history: result_lib.History,
    converged: bool,
    evaluated: solvers.Solution | None,
    training: context_lib.Training | None,
  ) -> None:
    """Takes up a run whose complete meta-game is in `meta`."""
    self.context.training = training
    self.history, self.converged = list(history), converged
    if self._evaluation:
      self._evaluation.latest = evaluated
      self._report()

  @property
  def meta_strategy(self) -> solvers.Solution:
    """The meta-solver's answer for the members that have their payoffs."""
    if self._strategy is None:
      self._strategy = solvers.solve(self._solver, self.meta.tables)
    return self._strategy

  @property
  def evaluated(self) -> solvers.Solution | None:
    """The evaluation solver's last answer."""
    if self._evaluation is None:
      return None
    return self._evaluation.latest or self._evaluation.solve()

  def step(self) -> bool:
    """Runs an iteration, and returns False if the oracle had nothing to add.

    After an exception it takes up the iteration where that was interrupted.
    """
    began = time.perf_counter()
    if self._is_between:
      # A second try starts from a new request, whose generator is unused.
      request, self._request = self._request, None
      request = request or self._new_request(len(self.history) - 1)
      context = self.context.for_iteration()
      object.__setattr__(request, "_context", context)
      added = self.meta.add(self._oracle(request), self._keep_repeats)
      self.context.training = context.training
      if not added:
        self.converged = True
        self._report()
        return False
    self._evaluate(began)
    return True

  def add(self, strategies: types.Populations) -> None:
    """Adds members between two iterations, with their payoffs, or none."""
    meta = self.meta
    self.check_between()
    before = list(map(len, meta.populations))
    if not meta.add(strategies, self._keep_repeats) or not self.history:
      return
    try:
      self._check_size()
      key = [self._seed, len(self.history), 4, sum(meta.shape)]
      self.filler.complete(meta, np.random.default_rng(key), 0)
    except BaseException:
      for k, size in enumerate(before):
        meta.remove(k, range(size, len(meta.populations[k])))
      raise
    finally:
      self.journal.clear()
    self._forget_solutions()

  def remove(self, population: int, indices: Collection[int]) -> None:
    """Removes members of a population between two iterations."""
    seats = self.meta.remove(population, indices)
    self.filler.forget(seats, indices)
    self._forget_solutions()

  @property
  def _is_between(self) -> bool:
    return bool(self.history) and self.meta.is_complete and self._bound is None

  def check_between(self) -> None:
    """Raises unless the populations may be changed now."""
    if not self._is_between and (self.history or self._bound is not None):
      raise ValueError(
        f"Iteration {len(self.history)} was interrupted. Let the run finish it "
        "before you change the populations."
      )

  def _forget_solutions(self) -> None:
    """Follows an edit. The history stays as it was measured."""
    self.converged, self._strategy, self._request = False, None, None
    if self._evaluation:
      self._evaluation.latest = None

  def _check_size(self) -> None:
    self.meta.check()
    self._check_episodes(math.prod(self.meta.shape) - self.meta.payoffs[0].size)

  def _new_request(self, iteration: int) -> oracles.OracleRequest:
    """Returns what the oracle is asked after an iteration."""
    strategy = self.meta_strategy
    rng = self._rng(iteration, 2)
    aim = self._aim(self.meta, strategy) if self._aim else strategy
    targets = self._selection.targets(self.meta, aim, rng)
    return oracles.OracleRequest(
      self.meta, strategy, targets, rng, self._pbr_nodes
    )

  def _fill(self, iteration: int) -> dict[str, float]:
    """Gets the new members' payoffs, and returns the lower bound, if any."""
    bound: dict[str, float] = {}
    spent = 0
    self._check_size()
    arena = self.meta.arena
    has_gains = iteration and self._oracle.learns and arena.reports_gains
    answered = self.meta_strategy.marginals if has_gains else None
    with self.evaluating():
      if iteration and self._bound_samples and self.referee:
        bound, spent = lower_bound.measure(
          self.meta,
          self.meta_strategy.marginals,
          self._bound_samples,
          self.referee,
          iteration,
          self._rng(iteration, 3),
        )
      self.filler.complete(self.meta, self._rng(iteration, 1), spent)
    self.journal.clear()
    if answered and not arena.draws(self.meta.handles):
      bound = lower_bound.of_payoffs(self.meta, answered)
    return bound

  def _evaluate(self, began: float) -> None:
    iteration = len(self.history)
    if self._bound is None:
      self._bound, self._strategy = self._fill(iteration), None
    self._request = request = self._new_request(iteration)
    measures = self._bound | metrics.of_strategy(
      self.meta, self.meta_strategy, self._equilibrium
    )
    measures |= metrics.measure(request, self._oracle, self._spec.alpha_conv)
    measures |= self._training_measures()
    before = self.history[-1]["seconds"] if self.history else 0.0
    self.history.append(
      {
        "iteration": iteration,
        "total_pool_length": sum(map(len, self.meta.populations)),
        "seconds": before + time.perf_counter() - began,
        **measures,
      }
    )
    self._bound = None
    self._report()

  def _training_measures(self) -> dict[str, float]:
    if (training := self.context.training) is None:
      return {}
    totals = {"steps": sum(training.steps), "episodes": training.episodes}
    # A released folder did not count what its learners had trained.
    is_uncounted = self.history and "steps" not in self.history[-1]
    is_ours = isinstance(self._oracle, reinforcement.Oracle)
    return {**({} if is_uncounted and is_ours else totals), **training.returns}

  def _report(self) -> None:
    """Adds the evaluation solver's measures to the last entry, if it is due."""
    began, entry = time.perf_counter(), self.history[-1]
    if self._evaluation and (
      measures := self._evaluation.update(entry["iteration"], self.finished)
    ):
      seconds = entry["seconds"] + time.perf_counter() - began
      self.history[-1] = entry | {"seconds": seconds} | measures

  def result(self) -> result_lib.PsroResult:
    """Returns the run as it stands."""
    return result_lib.summarize(
      self.meta,
      self.meta_strategy,
      self.evaluated,
      self.history,
      self.converged,
    )
