"""One set of settings behind the command and `run_psro`, and in the folder."""

import dataclasses
import functools
import inspect
import json
import pathlib

import numpy as np
from open_spiel.python import policy as policy_lib
from open_spiel.python import rl_environment
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.cli import main
from open_spiel_alphapsro.plugin import best_response_oracle
from open_spiel_alphapsro.plugin import rl_oracle
from open_spiel_alphapsro.plugin import rl_policy
from open_spiel_alphapsro.psro import spec
from open_spiel_alphapsro.training import flags as flags_lib
from tests import simulators

pytestmark = pytest.mark.usefixtures("blank_plots")
KUHN = pyspiel.load_game("kuhn_poker")
TINY = {"episodes": 40, "hidden_layers_sizes": [4], "batch_size": 8}


def train(folder, flags):
  common = ["train", f"--output_dir={folder}", "--noverbose"]
  return main.main([*common, *flags.split()])


def call_in(folder):
  return json.loads((folder / "run.json").read_text())["call"]


def test_each_setting_is_an_argument_and_a_flag():
  settings = {field.name for field in dataclasses.fields(spec.Spec)} - {"kind"}
  arguments = inspect.signature(ap.run_psro).parameters
  assert settings - {"num_players"} <= arguments.keys()
  assert settings <= {flag.key for flag in flags_lib.FLAGS.values()}
  assert inspect.signature(ap.PsroRun).parameters == arguments


@pytest.mark.slow
@pytest.mark.parametrize(
  "flags, arguments",
  [
    ("", {}),
    ("--n_players=3", {"game": pyspiel.load_game("kuhn_poker(players=3)")}),
    (
      "--alpha=inf --m=9 --evaluation_solver=qre --nokeep_repeats",
      {
        "meta_solver": functools.partial(ap.rank, alpha=np.inf, m=9),
        "evaluation_solver": ap.quantal_response,
        "keep_repeats": False,
      },
    ),
    (
      '--meta_strategy_method=rectified_prd --meta_solver_options={"dt":0.1} '
      "--prd_iterations=50",
      {
        "meta_solver": "rectified_prd",
        "meta_solver_options": {"dt": 0.1, "iterations": 50},
      },
    ),
    (
      "--meta_strategy_method=mgce --sims_per_entry=9",
      {
        "meta_solver": functools.partial(
          ap.correlated_equilibrium, coarse=False
        ),
        "sims_per_entry": 9,
      },
    ),
    (
      "--training_strategy_selector=exhaustive --rectifier=rectified",
      {"training_strategy_selector": "exhaustive", "rectifier": "rectified"},
    ),
    ("--budget=30", {"budget": 30}),
    ("--alpha_conv", {"alpha_conv": True}),
    (
      "--oracle_type=PG --number_training_episodes=40 --hidden_layer_size=4 "
      '--n_hidden_layers=1 --learner_options={"batch_size":8}',
      {"oracle": ap.Learner("pg", **TINY)},
    ),
  ],
)
def test_each_resumes_the_others_folder(flags, arguments, tmp_path):
  call = functools.partial(
    ap.run_psro, **{"game": KUHN, "oracle": "br", "seed": 1} | arguments
  )
  expected = simulators.numbers_of(call(iterations=2))
  assert train(tmp_path / "a", f"{flags} --gpsro_iterations=1") == 0
  resumed = call(iterations=2, output_dir=tmp_path / "a", resume=True)
  call(iterations=1, output_dir=tmp_path / "b")
  assert train(tmp_path / "b", "--resume --gpsro_iterations=2") == 0
  assert train(tmp_path / "b", f"{flags} --resume") == 0
  for result in resumed, ap.load_run(tmp_path / "b"):
    assert simulators.numbers_of(result) == expected


def test_python_resumes_the_commands_random_game(tmp_path):
  name = "random_general_sum(strategies=9,seed=2)"
  assert train(tmp_path, f"--game_name={name} --gpsro_iterations=0") == 0
  call = functools.partial(ap.run_psro, oracle="br", seed=1)
  tables, again = ap.random_game(2, 9, 2), {"output_dir": tmp_path}
  for n, game in enumerate([pyspiel.load_game(name), tables], 1):
    resumed = call(game, iterations=n, resume=True, **again)
    assert resumed.populations == call(tables, iterations=n).populations
  assert train(tmp_path, "--resume") == 0


@pytest.mark.parametrize(
  "arguments",
  [{"game": ap.random_game(2, 3)}, {"meta_solver": lambda t: ap.nash(t)}],
)
def test_the_command_leaves_alone_what_no_flag_can_name(
  arguments, tmp_path, capfd
):
  arguments = {"game": KUHN, "oracle": "br", "iterations": 0} | arguments
  ap.run_psro(**arguments, output_dir=tmp_path)
  assert train(tmp_path, "--resume") == 1
  assert "started from Python" in capfd.readouterr().err


def learning(seed=None, **options):
  options = {"hidden_layers_sizes": [4], "batch_size": 8} | options
  options |= {"min_buffer_size_to_learn": 8, "learning_rate": 0.3}
  env = rl_environment.Environment(KUHN)
  return rl_oracle.RLOracle(env, rl_policy.DQNPolicy, options, 60, seed=seed)


rank = functools.partial(functools.partial, ap.rank)
responding = best_response_oracle.BestResponseOracle


@pytest.mark.parametrize(
  "key, first, second, message",
  [
    ("meta_solver", rank(alpha=0.01), rank(alpha=100), "alpha=0.01, not 100"),
    ("meta_solver", rank(alpha=0.01), "alpharank", "alpha=0.01, not None"),
    ("meta_solver", rank(alpha=0.01), ap.nash, "'alpharank', not 'nash'.$"),
    ("meta_solver", "uniform", lambda t: ap.nash(t), "not 'custom'"),
    ("evaluation_solver", rank(), rank(epsilon=0.1), "epsilon=None, not 0.1"),
    ("oracle", ap.Learner("pg"), ap.Learner("pg", sigma=1), "sigma=0.0, not"),
    ("oracle", "dqn", ap.Learner("dqn", epsilon_start=0.5), "epsilon_start"),
    ("oracle", learning, lambda: learning(batch_size=9), "size=8, not 9"),
    ("oracle", responding(), responding(action_value_tolerance=1), "tolerance"),
    (
      "game",
      KUHN,
      pyspiel.load_game("kuhn_poker(players=3)"),
      "players=2, not 3",
    ),
  ],
)
def test_other_options_are_refused(key, first, second, message, tmp_path):
  if first is learning:
    first, second = first(), second()
  call = functools.partial(
    ap.run_psro, game=KUHN, oracle="br", iterations=0, output_dir=tmp_path
  )
  call(**{key: first})
  with pytest.raises(ValueError, match=message):
    call(**{key: second}, resume=True)
  call(**{key: first}, resume=True)


def test_another_spelling_is_the_same_run(tmp_path):
  ap.run_psro(KUHN, "alpharank", "br", iterations=1, output_dir=tmp_path)
  assert call_in(tmp_path)["meta_solver.m"] == 50
  game = ap.prepare(pyspiel.load_game("kuhn_poker(players=2)"))
  solver = rank(m=np.int64(50), progress=False)
  ap.run_psro(
    game, solver, "br", iterations=2, output_dir=tmp_path, resume=True
  )


def test_options_that_the_solver_refused_can_be_put_right(tmp_path):
  call = functools.partial(ap.run_psro, KUHN, oracle="br", output_dir=tmp_path)
  with pytest.raises(ValueError, match="alpha"):
    call(rank(alpha=-1))
  assert len(call(rank(alpha=1), iterations=1, resume=True).history) == 2
  with pytest.raises(ValueError, match="Unknown option of alpharank 'alfa'"):
    call(rank(alfa=1), resume=True)


@pytest.mark.parametrize("own_seed", [None, 7])
def test_the_runs_seed_governs_the_plugins_learner(own_seed, tmp_path):
  def weights(iterations, **options):
    oracle = learning(own_seed)
    result = ap.run_psro(KUHN, "uniform", oracle, None, iterations, **options)
    return result.populations[0][-1].get_weights()[0].tolist()

  weights(1, output_dir=tmp_path)
  assert weights(2, output_dir=tmp_path, resume=True) == weights(2)
  assert weights(1, seed=1) != weights(1)


class Always(policy_lib.Policy):
  def __init__(self, action):
    self.action = action

  def action_probabilities(self, state, player_id=None):
    return {self.action: 1.0}


@pytest.mark.slow
@pytest.mark.parametrize(
  "first, second, message",
  [
    (
      pyspiel.load_game("matrix_pd"),
      pyspiel.load_game("matrix_cd"),
      "matrix_pd",
    ),
    (KUHN, ap.Simulator(lambda s, _: [0, 0], symmetric=True), "kuhn_poker"),
    (
      *(pyspiel.create_matrix_game(t, t) for t in (np.eye(2), 2 * np.eye(2))),
      "have changed",
    ),
  ],
)
def test_a_tournament_knows_its_game(first, second, message, tmp_path):
  hold = functools.partial(
    ap.tournament,
    populations=[{"a": Always(0), "b": Always(1)}],
    draws=2,
    output_dir=tmp_path,
  )
  hold(first, budget=4)
  with pytest.raises(ValueError, match=message):
    hold(second, budget=4, resume=True)
  assert hold(first, budget=6, alpha=1, resume=True).matches[0, 1] == 6
  with pytest.raises(ValueError, match="holds a tournament"):
    ap.run_psro(KUHN, output_dir=tmp_path, resume=True)


@dataclasses.dataclass
class Model:
  age: int

  def __call__(self, observation):
    return self.age % 2


def older(request):
  ages = [p[-1].function.age if len(p) > 1 else 0 for p in request.populations]
  return [
    [request.environment(k).policy(Model(age + 1))]
    for k, age in enumerate(ages)
  ]


STORAGE = {
  "save": lambda model, path: path.write_text(str(model.age)),
  "load": lambda path: Model(int(pathlib.Path(path).read_text())),
}


@pytest.mark.filterwarnings("error::UserWarning")
def test_models_are_saved_also_where_a_table_would_do(tmp_path):
  call = functools.partial(ap.run_psro, KUHN, "nash", older, None, **STORAGE)
  call(2, output_dir=tmp_path)
  result = call(3, output_dir=tmp_path, resume=True)
  assert [each.function.age for each in result.populations[1][1:]] == [1, 2, 3]
  with pytest.warns(UserWarning, match="Without `load`"):
    tables = ap.load_run(tmp_path)
  assert ap.nash_conv(KUHN, tables.policy) == result.history[-1]["nash_conv"]


def test_a_member_that_save_cannot_take_is_kept_as_a_table(tmp_path):
  initial = [[Always(0)], [Always(1)]]
  with pytest.warns(UserWarning, match="save failed"):
    ap.run_psro(KUHN, "nash", "br", initial, 1, output_dir=tmp_path, **STORAGE)
  assert ap.load_run(tmp_path).meta_game[0][0, 0] == pytest.approx(-1)


def test_a_bot_that_is_kept_as_a_table_is_pointed_out(tmp_path):
  class Fickle(policy_lib.Policy):
    def __init__(self):
      self.rng = np.random.default_rng(0)

    def action_probabilities(self, state, player_id=None):
      return {int(self.rng.integers(2)): 1.0}

  initial = [[Fickle()], [Always(1)]]
  with pytest.warns(UserWarning) as caught:
    ap.run_psro(KUHN, "nash", "br", initial, 0, output_dir=tmp_path)
  assert any("play differently" in str(each.message) for each in caught)
