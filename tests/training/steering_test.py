"""`PsroRun`: iterating, editing the populations, and measuring."""

import functools
import itertools
import json

import hypothesis
from hypothesis import strategies as st
import numpy as np
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import exploitability
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.reporting import plots
from open_spiel_alphapsro.support import logs
from tests import simulators

pytestmark = pytest.mark.usefixtures("blank_plots")
KUHN = pyspiel.load_game("kuhn_poker")
numbers = simulators.numbers_of


def kuhn(**options):
  return ap.PsroRun(KUHN, "nash", "br", **{"iterations": 4} | options)


def duels(**options):
  game = ap.Simulator(
    simulators.noisy_sum, save=simulators.save, load=simulators.load
  )

  def oracle(request):
    return [[max(members) + 1] for members in request.populations]

  return ap.PsroRun(game, "uniform", oracle, [[0], [0]], 4, **options)


def test_each_state_is_the_result_of_a_run_of_that_length():
  states = list(kuhn())
  assert len(states) == 5
  for n, state in enumerate(states):
    expected = ap.run_psro(KUHN, "nash", "br", iterations=n)
    assert numbers(state) == numbers(expected)


def test_break_stops_and_a_new_loop_goes_on(tmp_path):
  run = kuhn(output_dir=tmp_path)
  assert len(next(run).history) == 1
  for state in run:
    assert numbers(ap.load_run(tmp_path)) == numbers(state)
    with pytest.raises(ValueError, match="Another process"):
      kuhn(output_dir=tmp_path, resume=True)
    break
  assert (tmp_path / "nash_conv.png").exists()
  assert [len(state.history) for state in run] == [3, 4, 5]
  assert not list(run) and next(run, None) is None


def test_a_run_notices_another_that_went_on_in_its_folder(tmp_path):
  run = kuhn(output_dir=tmp_path)
  next(run)
  assert len(list(kuhn(output_dir=tmp_path, resume=True))) == 4
  with pytest.raises(ValueError, match="meanwhile"):
    next(run)


@pytest.mark.slow
@hypothesis.settings(max_examples=20)
@hypothesis.given(
  st.sampled_from([1, 2, 3]),
  st.sampled_from(["alpharank", "uniform"]),
  st.integers(0, 99),
)
def test_edits_keep_the_meta_game_and_its_folder_right(
  tmp_path_factory, players, solver, seed
):
  rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("run")
  tables = rng.normal(size=(players, *[30] * max(players, 2)))
  run = ap.PsroRun(
    tables, solver, "br", iterations=3, keep_repeats=True, output_dir=folder
  )
  for state in run:
    expected = [[*p, *rng.integers(30, size=6)] for p in state.populations]
    run.add([members[-6:] for members in expected])
    k = rng.integers(players)
    gone = rng.choice(len(expected[k]), 2, replace=False)
    run.remove(k, gone)
    expected[k] = np.delete(expected[k], gone).tolist()
    assert run.state.populations == expected
    within = tables[:, *np.ix_(*expected * (2 if players == 1 else 1))]
    np.testing.assert_array_equal(run.state.meta_game, within)
    if solver == "alpharank":
      pi = ap.rank(within).pi
      np.testing.assert_allclose(run.state.meta_strategy.pi, pi, atol=1e-9)
    if len(state.history) == 3:
      break
  loaded = ap.load_run(folder)
  assert loaded.populations == expected and loaded.history == state.history
  np.testing.assert_array_equal(loaded.meta_game, within)
  np.testing.assert_allclose(
    loaded.meta_strategy.pi, run.state.meta_strategy.pi, atol=1e-12
  )


@pytest.mark.parametrize("solver", ["nash", "least_exploitable"])
def test_the_oracle_answers_the_edited_populations(solver):
  run = ap.PsroRun(KUHN, solver, "br", evaluation_solver="uniform")
  next(run)
  first = policy_lib.FirstActionPolicy(KUHN)
  run.add([[first], [first]])
  run.remove(0, [0])
  run.remove(1, [-2])
  assert exploitability.nash_conv(KUHN, run.state.policy) == pytest.approx(2)
  np.testing.assert_allclose(next(run).meta_game[0][1, 0], 1)


def test_an_edit_revives_a_run_that_converged():
  run = ap.PsroRun([np.eye(3), np.eye(3)], "uniform", "br", [[0], [0]])
  assert len(list(run)) == 1 and run.state.converged
  run.add([[2], []])
  run.remove(0, [0])
  assert [state.populations for state in run][0] == [[2, 0], [0, 2]]


def prune(run, state):
  if len(state.populations[0]) > 2:
    run.remove(0, [0])
  run.add([[], [10 * len(state.history)]])


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"sims_per_entry": 3}, {"budget": 40}])
def test_a_steered_run_resumes_and_keeps_its_strategies(options, tmp_path):
  whole = duels(**options)
  for state in whole:
    prune(whole, state)
  for resume, count in (False, 3), (True, None):
    run = duels(output_dir=tmp_path, resume=resume, **options)
    for state in run:
      prune(run, state)
      if len(state.history) == count:
        break
  assert run.state.populations == whole.state.populations
  assert numbers(run.state) == numbers(whole.state)
  assert len(list(tmp_path.glob("strategies/0_*"))) == 5


@pytest.mark.slow
def test_a_budgets_results_follow_their_members():
  game = ap.Simulator(lambda s, _: [s[0] - s[1], s[1] - s[0]], symmetric=True)
  run = ap.PsroRun(game, "uniform", lambda _: [[9]], [[1, 5, 2]], budget=200)
  next(run)
  run.remove(0, [1])
  expected = np.subtract.outer([1, 2, 9], [1, 2, 9])
  np.testing.assert_allclose(next(run).meta_game[0], expected, atol=1e-6)


def test_members_whose_payoffs_fail_do_not_join():
  run = duels(sims_per_entry=2)
  before = next(run)
  with pytest.raises(ap.EpisodeError):
    run.add([[1], [np.nan]])
  assert run.state.populations == before.populations
  assert numbers(next(run)) == numbers(list(duels(sims_per_entry=2))[1])


@pytest.mark.parametrize("part", ["solver", "oracle", "measure", "play"])
def test_a_new_loop_takes_up_an_interrupted_iteration(part):
  def states(fatal):
    calls = itertools.count()

    def watched(name, function):
      def call(*args):
        result = function(*args)
        if name == part and next(calls) == fatal:
          raise KeyboardInterrupt
        return result

      return call

    run, seen = (
      ap.PsroRun(
        ap.Simulator(watched("play", simulators.noisy_sum)),
        watched("solver", ap.rank),
        watched("oracle", lambda r: [[r.rng.random()], [r.rng.random()]]),
        [[0], [0]],
        3,
        sims_per_entry=2,
        measures=[watched("measure", lambda s: {"size": len(s.history)})],
      ),
      [],
    )
    if fatal is not None:
      with pytest.raises(KeyboardInterrupt):
        for state in run:
          seen.append(state)
    return [numbers(state) for state in [*seen, *run]]

  assert states(0) == states(2) == states(None)


def test_measures_reach_the_history_its_file_and_the_plot(
  tmp_path, monkeypatch
):
  figures = []
  monkeypatch.setattr(plots, "save", lambda figure, _: figures.append(figure))

  def support(state):
    return {"$support": np.count_nonzero(state.meta_strategy.pi), "tag": "a"}

  call = functools.partial(
    ap.run_psro, KUHN, "uniform", "br", measures=[support], output_dir=tmp_path
  )
  call(iterations=1)
  history = call(iterations=2, resume=True).history
  assert [entry["$support"] for entry in history] == [1, 4, 9]
  lines = (tmp_path / "metrics.jsonl").read_text().splitlines()
  assert list(map(json.loads, lines)) == history
  quality, own = figures[-1].axes
  assert own.lines[0].get_ydata().tolist() == [1, 4, 9]
  assert (quality.get_ylabel(), own.get_ylabel()) == ("NashConv", r"\$support")


@pytest.mark.parametrize(
  "act, message",
  [
    (lambda run: run.remove(2, [0]), "below 2"),
    (lambda run: run.remove(0, [2]), "no index 2"),
    (lambda run: run.remove(0, 1), "list of places"),
    (lambda run: run.remove(0, [True, False]), "must be an integer"),
    (lambda run: run.remove(0, [0, 1]), "at least one"),
    (lambda run: run.add([[]]), "Expected 2 lists"),
    (lambda run: run.add([[], [3]]), "policy"),
    (lambda run: kuhn().state, "before its iteration 0"),
    (lambda run: kuhn(measures=len), "list of functions"),
    (lambda run: next(kuhn(measures=[lambda s: 1])), "must return a dict"),
    (
      lambda run: next(kuhn(measures=[lambda s: {"seconds": 1}])),
      "history has",
    ),
    (lambda run: next(kuhn(measures=[lambda s: {"s": s}])), "JSON cannot"),
  ],
)
def test_bad_steering_changes_nothing(act, message):
  run = kuhn()
  next(run)
  before = next(run)
  with pytest.raises(ValueError, match=message):
    act(run)
  assert numbers(run.state) == numbers(before)


def test_a_state_that_could_not_be_stored_is_still_handed_out(
  tmp_path, monkeypatch
):
  run = kuhn(output_dir=tmp_path)
  next(run)
  with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
    patch.setattr(logs.Log, "append", lambda *_: 1 / 0)
    next(run)
  assert len(next(run).history) == len(ap.load_run(tmp_path).history) == 2
