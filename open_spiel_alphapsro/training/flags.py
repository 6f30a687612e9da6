"""The flags of `alphapsro train`, each of which sets a key of a flat spec.

Where OpenSpiel's psro_v2_example has the same flag, it has the same name.
"""

from collections.abc import Mapping
import functools
import json
import math
from typing import Any, NamedTuple

from open_spiel_alphapsro.agents import descent
from open_spiel_alphapsro.agents import kinds
from open_spiel_alphapsro.agents import policy_gradient
from open_spiel_alphapsro.games.open_spiel import open_spiel_arena
from open_spiel_alphapsro.games.tables import table_games
from open_spiel_alphapsro.oracles import registry as oracles
from open_spiel_alphapsro.oracles import trainer
from open_spiel_alphapsro.psro import selection
from open_spiel_alphapsro.psro import spec as spec_lib
from open_spiel_alphapsro.ranking.graph import models
from open_spiel_alphapsro.solvers import quantal
from open_spiel_alphapsro.solvers import registry as solvers
from open_spiel_alphapsro.support import checks

_DQN, _PG, _PPO = (kinds.KINDS[name].options for name in ("dqn", "pg", "ppo"))
_LAYERS = "oracle.hidden_layers_sizes"


class Flag(NamedTuple):
  """A flag.

  Attributes:
    help: What it means.
    kind: Its type, or the tuple of its values.
    default: Its value if it is not given.
    minimum: The least that a number may be.
    key: What it sets.
    learners: The oracles that it is for, unless it is for all.
  """

  help: str
  kind: type | tuple[str, ...]
  default: object
  minimum: float | None
  key: str
  learners: tuple[str, ...]


FLAGS: dict[str, Flag] = {}


def _flag(
  name: str,
  text: str,
  kind: type | tuple[str, ...],
  default: object = None,
  minimum: float | None = None,
  *,
  key: str = "",
  learners: tuple[str, ...] = (),
) -> None:
  """Enters a `Flag`. A learner's key is an option of the oracle."""
  key = key or name
  if learners:
    text, key = f"{', '.join(learners).upper()}: {text}", f"oracle.{key}"
  FLAGS[name] = Flag(text, kind, default, minimum, key, learners)


_all = functools.partial(_flag, learners=tuple(kinds.KINDS))
_both = functools.partial(_flag, learners=("dqn", "pg"))
_dqn = functools.partial(_flag, learners=("dqn",))
_pg = functools.partial(_flag, learners=("pg",))
_UNRECTIFIED = [
  k for k, entry in solvers.SOLVERS.items() if not entry.rectified
]

# fmt: off
_flag("game_name", "An OpenSpiel game, with or without parameters: "
      "'goofspiel(num_cards=3)'.", str, "kuhn_poker", key="game")
_flag("n_players", "The number of players; by default the game's own.",
      int, None, 2, key="num_players")
_flag("symmetric_game", "Whether the players share one population.",
      bool, False, key="symmetric")
_flag("sims_per_entry", "Episodes to sample for a meta-game entry; by default "
      "entries are exact.", int, None, 1)
_flag("budget", "The episodes of each iteration, spent where they matter most.",
      int, None, 1)
_flag("bound_samples", "Profiles for the lower bound on NashConv, without a "
      "tree; 0 for none.", int, None, 0)
_flag("gpsro_iterations", "The most iterations to run; by default 100, or "
      "fewer with many players.", int, None, 0, key="iterations")
_flag("max_pool_length", "Stop once the populations have this many members in "
      "all.", int, None, 1)
_flag("seed", "Seeds all randomness.", int, 1, 0)

_flag("meta_strategy_method", "The meta-solver.",
      tuple(solvers.SOLVERS), "alpharank", key="meta_solver")
_flag("meta_solver_options", 'Any keywords of it, as JSON: {"dt": 0.01}.',
      str, "", key="meta_solver.*")
_flag("evaluation_solver", "A second meta-solver, whose mixture is reported "
      "and kept.", ("", *_UNRECTIFIED), "")
_flag("evaluate_every", "Iterations between its solves. The last one is always "
      "solved.", int, 1, 1)
_flag("epsilon", "α-Rank's ε; by default the exact limit ε -> 0.",
      float, None, 0)
_flag("alpha", "α-Rank's α, in place of ε. May be inf.", float, None, 0)
_flag("m", "α-Rank's population size, with --alpha.", int, 50, 1)
_flag("prd_iterations", "Steps of projected replicator dynamics.",
      int, 50_000, 0)
_flag("qre_temperature", "QRE's temperature; by default it falls as the "
      "populations grow.", float, None, 0)
_flag("sample_from_marginals", "Train against the product of the marginals, "
      "not the joint meta-strategy.", bool, False)

_flag("oracle_type", "The oracle.",
      tuple(map(str.upper, oracles.ORACLES)), "BR", key="oracle")
_flag("number_policies_selected", "Members of each population to train from.",
      int, 1, 1)
_flag("training_strategy_selector", "Which members to train from.",
      selection.SELECTORS, selection.DEFAULT)
_flag("rectifier", "'rectified' trains a member only against those it does not "
      "lose to.", selection.RECTIFIERS, "")
_flag("keep_repeats", "Whether a strategy may join twice; by default only in a "
      "game tree.", bool)
_flag("pbr_nodes", "The work limit of a PBR search in a game tree, in nodes.",
      int, spec_lib.Spec.pbr_nodes, 1)
_flag("alpha_conv", "Whether to measure α-Conv; by default in a game tree only "
      "with PBR.", bool)

_all("steps", "decisions in training for each new policy, side by side; for "
     f"PPO by default {kinds.KINDS['ppo'].schedule['steps']}.", int, None, 0)
_all("number_training_episodes", "episodes for each new policy, in place of "
     "steps.", int, trainer.DEFAULT_EPISODES, 0, key="episodes")
_all("self_play_proportion", "the chance that an opponent is also in training; "
     f"for PPO by default {kinds.KINDS['ppo'].schedule['self_play']}.",
     float, 0.0, 0, key="self_play")
_all("preference_based", "train on winning, and not on payoff.", bool, False)
_all("sigma", "relative noise on inherited weights.", float, 0.0, 0)
_all("hidden_layer_size", "the width of a hidden layer.",
     int, 64, 1, key="hidden_layers_sizes")
_all("n_hidden_layers", "the number of hidden layers.",
     int, 2, 0, key="hidden_layers_sizes")
_both("optimizer_str", "the optimizer.", descent.METHODS, "adam")
_all("batch_size", f"by default {_DQN['batch_size']}, {_PG['batch_size']} and "
     f"{_PPO['batch_size']}.", int, None, 1)
_all("learner_options", 'any keywords of ap.Learner, as JSON: {"sigma": 0.1}.',
     str, "", key="*")
_flag("learning_rate", "the learning rate at first.",
      float, _PPO["learning_rate"], 0, learners=("ppo",))
_dqn("dqn_learning_rate", "the learning rate.",
     float, _DQN["learning_rate"], 0, key="learning_rate")
_dqn("update_target_network_every", "steps between target updates.",
     int, _DQN["update_target_network_every"], 1)
_dqn("learn_every", "steps between gradient steps.",
     int, _DQN["learn_every"], 1)
_pg("loss_str", "the actor's loss.", policy_gradient.LOSSES, _PG["loss_str"])
_pg("num_q_before_pi", "critic steps for each actor step.",
    int, _PG["num_critic_before_pi"], 1, key="num_critic_before_pi")
_flag("entropy_cost", "the entropy bonus; by default 0.15 / game length, and "
      f"at first {_PPO['entropy_cost']}.", float, None, 0,
      learners=("pg", "ppo"))
_pg("critic_learning_rate", "the critic's learning rate.",
    float, _PG["critic_learning_rate"], 0)
_pg("pi_learning_rate", "the actor's learning rate.",
    float, _PG["pi_learning_rate"], 0)
# fmt: on

_OF_SOLVERS = {flag for each in solvers.SOLVERS.values() for flag in each.flags}


def _keys(name: str, call: Mapping[str, Any]) -> list[str]:
  """Returns what a flag sets, given the run's meta-solvers and oracle."""
  if name in _OF_SOLVERS:
    known = {
      part: solvers.SOLVERS.get(call[part]) for part in spec_lib.SOLVER_KEYS
    }
    return [
      f"{part}.{entry.flags[name]}"
      for part, entry in known.items()
      if entry and name in entry.flags
    ]
  flag = FLAGS[name]
  is_foreign = flag.learners and call["oracle"] not in flag.learners
  return [] if is_foreign else [flag.key]


def names(call: Mapping[str, Any]) -> dict[str, str]:
  """Returns the flag for each key of a call that has one."""
  known = {key: f"--{name}" for name in FLAGS for key in _keys(name, call)}
  known[_LAYERS] = "--hidden_layer_size and --n_hidden_layers"
  return known | {"resume": "--resume", "output_dir": "--output_dir"}


def _options(name: str, text: str) -> dict[str, object]:
  try:
    return {**json.loads(text or "{}")}
  except (RecursionError, TypeError, ValueError):
    raise ValueError(
      f"--{name} takes a JSON object, not {text!r:.60}."
    ) from None


def edit(
  stored: Mapping[str, Any] | None, given: Mapping[str, Any]
) -> dict[str, Any]:
  """Returns the flat spec that flags make of a stored one, or of none."""
  call = dict(stored or spec_lib.Spec(game="kuhn_poker", seed=1).flat())
  # The parts come first, since they decide what the other flags mean.
  for name in sorted(
    given, key=lambda k: FLAGS[k].key not in spec_lib.PART_KEYS
  ):
    value = given[name]
    for key in _keys(name, call):
      if key == _LAYERS:
        usual = kinds.KINDS[call["oracle"]].options["hidden_layers_sizes"]
        sizes = call.get(key, usual)
        width = given.get("hidden_layer_size", (*sizes, 64)[0])
        call[key] = [width] * given.get("n_hidden_layers", len(sizes))
      elif key.endswith("*"):
        options = _options(name, value).items()
        call |= {key[:-1] + k: each for k, each in options}
      elif key in spec_lib.PART_KEYS:
        call[key] = value.lower() or None
      elif value is not None or not key.startswith("oracle."):
        call[key] = value
  if stored is None:
    # The random game is trained on its tables, where a strategy is an index.
    is_random = call["game"].partition("(")[0] == table_games.NAME
    call["kind"] = open_spiel_arena.OpenSpielArena.kind
    if is_random and call["oracle"] not in kinds.KINDS:
      call["kind"] = spec_lib.TABLES
  return call


def check(call: Mapping[str, Any], given: Mapping[str, Any]) -> None:
  """Raises for flags that do not go together; warns of those without effect."""
  unused = [
    name
    for name, value in given.items()
    if not _keys(name, call) and value != FLAGS[name].default
  ]
  if "preference_based" in unused:
    raise ValueError("--preference_based is for --oracle_type=DQN, PG or PPO.")
  if "alpha" in unused or "epsilon" in unused:
    raise ValueError(
      f"--alpha and --epsilon are for α-Rank, not {call['meta_solver']}."
    )
  values = {name: given.get(name, flag.default) for name, flag in FLAGS.items()}
  if _keys("alpha", call) and not call.get("run"):
    models.Model.checked(values["epsilon"], values["alpha"], values["m"], True)
  quantal.check_temperature(values["qre_temperature"])
  for of_solver, reason in [
    (False, f"the oracle is {call['oracle'].upper()}"),
    (True, f"the meta-solver is {call['meta_solver']}"),
  ]:
    checks.unused(
      {f"--{name}": (name in _OF_SOLVERS) == of_solver for name in unused},
      reason,
    )


def checked(stored: Mapping[str, Any]) -> dict[str, Any]:
  """Returns flags that were stored as JSON, if each has a value of its kind."""
  values = {}
  for name, value in stored.items():
    _, kind, default, *_ = FLAGS[checks.choice("flag", name, FLAGS)]
    values[name] = value = (
      math.inf if (kind, value) == (float, "inf") else value
    )
    valid = value in kind if isinstance(kind, tuple) else type(value) is kind
    if not valid and value != default and (kind, type(value)) != (float, int):
      raise ValueError(f"--{name} cannot be {value!r:.40}.")
  return values
