"""A drop-in for OpenSpiel's joint PSRO (JPSRO; Marris et al. 2021)."""

import collections
from collections.abc import Callable, Iterator
import itertools
from typing import Any, NamedTuple

from absl import logging
import numpy as np
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import jpsro as _stock
import pyspiel

from open_spiel_alphapsro.games.trees import tree
from open_spiel_alphapsro.games.trees import tree_size
from open_spiel_alphapsro.plugin import _joint_policies
from open_spiel_alphapsro.plugin import _joint_solvers
from open_spiel_alphapsro.plugin import _stand_in
from open_spiel_alphapsro.psro import gaps
from open_spiel_alphapsro.support import checks
from open_spiel_alphapsro.support import memory

__all__ = ["FLAG_TO_FUNC", "run_loop"]
__getattr__, __dir__ = _stand_in.forward(globals(), _stock.__name__)

# Ours, and then whatever OpenSpiel's table holds at the time.
FLAG_TO_FUNC = collections.ChainMap(
  dict(_joint_solvers.SOLVERS), _stock.FLAG_TO_FUNC
)

# OpenSpiel's loop keeps a state for every history, of at least this size.
_HISTORY_BYTES = 200

_Profile = tuple[int, ...]
# For each player: the responses, and what each of them gains.
_Responses = tuple[list[list[policy_lib.TabularPolicy]], list[list[float]]]


class _State(NamedTuple):
  """What the callbacks get, in their order. A history has one item a round."""

  iteration: int
  repeats: list[list[int]]
  policies: list[list[policy_lib.TabularPolicy]]
  joint_policies: dict[_Profile, Any]
  joint_returns: dict[_Profile, list[float]]
  meta_games: list[np.ndarray]
  train_dists: list[np.ndarray]
  eval_dists: list[np.ndarray]
  train_values: list[np.ndarray]
  eval_values: list[np.ndarray]
  train_gaps: list[list[float]]
  eval_gaps: list[list[float]]


class _Everything:
  """Tells OpenSpiel's `add_new_policies` that no profile needs evaluating."""

  def __contains__(self, profile: object) -> bool:
    return True


class _Loop:
  """The steps of one call of `run_loop`."""

  def __init__(
    self, options: dict[str, Any], tolerance: float, is_watched: bool
  ) -> None:
    self._options, self._tolerance = options, tolerance
    self._is_watched = is_watched
    self._engine = _joint_policies.Engine(options["game"])

  def start(self) -> _State:
    game, players = self._options["game"], self._options["game"].num_players()
    repeats, policies = ([[] for _ in range(players)] for _ in range(2))  # type: ignore[var-annotated]
    state = _State(0, repeats, policies, {}, {}, [], [], [], [], [], [], [])
    first = [
      [_stock.initialize_policy(game, player, self._options["policy_init"])]
      for player in range(players)
    ]
    self._grow(state, (first, [[1.0]] * players))
    return state

  def step(self, state: _State) -> _State:
    responses = self._respond(state, state.train_dists[-1])
    state.train_gaps.append(list(map(sum, responses[1])))
    _, gains = self._respond(state, state.eval_dists[-1])
    state.eval_gaps.append(list(map(sum, gains)))
    self._grow(state, responses)
    logging.info(self._summary(state))
    return state._replace(iteration=state.iteration + 1)

  def _grow(self, state: _State, responses: _Responses) -> None:
    """Adds the chosen responses, and solves the larger meta-game."""
    options = self._options
    _stock.add_new_policies(
      *responses,
      state.repeats,
      state.policies,
      _Everything(),
      {},
      options["game"],
      options["br_selection"],
    )
    meta_game = np.array(self._engine.payoffs(state.policies), order="C")
    meta_game[np.abs(meta_game) < _stock.RETURN_TOL] = 0
    if self._is_watched:
      self._share(state, meta_game)
    state.meta_games.append(meta_game)
    train, report = (
      FLAG_TO_FUNC[options[f"{use}_meta_solver"]] for use in ("train", "eval")
    )

    def solved(solver: Callable[..., _joint_solvers.Answer]) -> np.ndarray:
      ignore = options["ignore_repeats"]
      joint, _ = solver(meta_game, state.repeats, ignore_repeats=ignore)
      joint = np.where(joint < _stock.DIST_TOL, 0.0, joint)
      return joint / joint.sum()

    state.train_dists.append(trained := solved(train))
    is_same = _joint_solvers.agree(train, report, meta_game)
    state.eval_dists.append(trained.copy() if is_same else solved(report))
    rows = meta_game.reshape(len(meta_game), -1)
    state.train_values.append(rows @ trained.ravel())
    state.eval_values.append(rows @ state.eval_dists[-1].ravel())

  def _share(self, state: _State, meta_game: np.ndarray) -> None:
    """Shows callbacks the new profiles, and takes their word on the others."""
    rows = meta_game.reshape(len(meta_game), -1).T
    profiles = list(itertools.product(*map(range, meta_game.shape[1:])))
    for profile, returns in zip(profiles, rows.tolist()):
      if profile not in state.joint_policies:
        members = [seat[i] for seat, i in zip(state.policies, profile)]
        state.joint_policies[profile] = self._engine.joined(members)
        state.joint_returns[profile] = returns
    rows[:] = [state.joint_returns[profile] for profile in profiles]

  def _respond(self, state: _State, joint: np.ndarray) -> _Responses:
    updated: Any = range(joint.ndim)
    if self._options["update_players_strategy"] == "cycle":
      updated = [state.iteration % joint.ndim]
    elif self._options["update_players_strategy"] == "random":
      updated = [np.random.randint(joint.ndim)]  # noqa: NPY002
    found: _Responses = [[] for _ in joint.shape], [[] for _ in joint.shape]
    for player in updated:
      for mass, others, value in self._conditionals(state, joint, player):
        response, best = self._engine.respond(
          state.policies, player, others, self._tolerance
        )
        found[0][player].append(response)
        gain = best - value
        found[1][player].append(mass * gain if gain >= _stock.GAP_TOL else 0.0)
    return found

  def _conditionals(
    self, state: _State, joint: np.ndarray, player: int
  ) -> Iterator[tuple[float, np.ndarray, float]]:
    """Yields what a player may know: its chance, the others, and the payoff."""
    earned = joint * state.meta_games[-1][player]
    if self._options["target_equilibrium"] == "cce":
      yield 1.0, joint.sum(axis=player, keepdims=True), earned.sum()
      return
    for member, others in gaps.recommendations(joint, player):
      mass = others.sum()
      yield mass, others / mass, earned.take(member, player).sum() / mass

  def _summary(self, state: _State) -> str:
    rows = {
      "player": range(len(state.repeats)),
      "num_policies": map(sum, state.repeats),
      "unique": map(len, state.repeats),
      "train_value": state.train_values[-1],
      "train_gap": state.train_gaps[-1],
      "eval_value": state.eval_values[-1],
      "eval_gap": state.eval_gaps[-1],
    }
    cells = {k: "".join(f"{x: 12g}" for x in row) for k, row in rows.items()}
    names = self._options | {"game": self._options["game_name"], "brs": ""}
    return _stock.LOG_STRING.format(iteration=state.iteration, **names, **cells)


def run_loop(
  game: pyspiel.Game,
  game_name: str,
  seed: int = 0,
  iterations: int = 40,
  policy_init: str = "uniform",
  update_players_strategy: str = "all",
  target_equilibrium: str = "cce",
  br_selection: str = "largest_gap",
  train_meta_solver: str = "mgcce",
  eval_meta_solver: str = "mwcce",
  ignore_repeats: bool = False,
  initialize_callback: Callable[..., tuple[Any, ...]] | None = None,
  action_value_tolerance: float = -1.0,
  callback: Callable[..., object] | None = None,
) -> None:
  """Runs JPSRO, with OpenSpiel's arguments, log and callbacks.

  The meta-solvers in `FLAG_TO_FUNC` that we lack are OpenSpiel's. So is the
  whole loop, with a warning, in a game without a sequence form.

  Args:
    game: The game to train on.
    game_name: Its name in the log.
    seed: Seeds all randomness.
    iterations: The length of the run.
    policy_init: The first policies: one of OpenSpiel's `INIT_POLICIES`.
    update_players_strategy: Who gets a new policy in an iteration: `"all"`,
      `"cycle"` or `"random"`.
    target_equilibrium: What the best responses aim at: `"cce"` or `"ce"`.
    br_selection: Which of a player's responses join its population: one of
      OpenSpiel's `BR_SELECTIONS`.
    train_meta_solver: The key in `FLAG_TO_FUNC` of the solver that the
      responses answer.
    eval_meta_solver: That of a second solver, which is only measured.
    ignore_repeats: Whether a policy that was found twice counts once.
    initialize_callback: Gives the state to start from, as in OpenSpiel.
    action_value_tolerance: If not negative, a response mixes evenly over the
      actions whose values are within this of the best.
    callback: Gets the whole state after each iteration, as in OpenSpiel.

  Raises:
    MemoryLimitError: If the game's tree is too large for either loop.
  """
  options = {
    "game": game,
    "game_name": game_name,
    "seed": seed,
    "iterations": iterations,
    "policy_init": policy_init,
    "update_players_strategy": update_players_strategy,
    "target_equilibrium": target_equilibrium,
    "br_selection": br_selection,
    "train_meta_solver": train_meta_solver,
    "eval_meta_solver": eval_meta_solver,
    "ignore_repeats": ignore_repeats,
  }
  for name, known in {
    "policy_init": _stock.INIT_POLICIES,
    "update_players_strategy": _stock.UPDATE_PLAYERS_STRATEGY,
    "target_equilibrium": _stock.BRS,
    "br_selection": _stock.BR_SELECTIONS,
    "train_meta_solver": FLAG_TO_FUNC,
    "eval_meta_solver": FLAG_TO_FUNC,
  }.items():
    checks.choice(name, options[name], known)
  try:
    is_watched = bool(initialize_callback or callback)
    loop = _Loop(dict(options), float(action_value_tolerance), is_watched)
  except tree.UnwalkableError as error:
    size = tree_size.estimate(game, memory.default_limit() / _HISTORY_BYTES)
    memory.require(
      size.histories * _HISTORY_BYTES,
      f"{error} OpenSpiel's own JPSRO, which keeps every history,",
      'Try a smaller form of the game, or run_psro(game, "mgcce", "dqn").',
    )
    checks.warn(f"{error} OpenSpiel's own JPSRO runs instead.")
    return _stock.run_loop(
      **options,
      initialize_callback=initialize_callback,
      action_value_tolerance=action_value_tolerance,
      callback=callback,
    )
  np.random.seed(seed)  # noqa: NPY002  # OpenSpiel's choices draw from it.
  state, checkpoint = loop.start(), None
  if initialize_callback:
    *restored, checkpoint = initialize_callback(*state, game)
    state = _State(*restored)
  while state.iteration <= iterations:
    state = loop.step(state)
    if callback:
      checkpoint = callback(*state, options, checkpoint)
