"""An option is honoured, or the user is told that it is not."""

import io
import sys
import threading
import warnings

import numpy as np
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro import soccer
from open_spiel_alphapsro.plugin import alpharank
from open_spiel_alphapsro.plugin import best_response_oracle
from open_spiel_alphapsro.plugin import pbr_oracle
from open_spiel_alphapsro.plugin import psro_v2
from open_spiel_alphapsro.support import progress

KUHN = pyspiel.load_game("kuhn_poker")
TABLES = ap.random_game(2, 4)


def run(game=KUHN, **options):
  return lambda: ap.run_psro(game, iterations=1, **options)


def simulated(**options):
  game = pyspiel.load_game("markov_soccer(horizon=5)")
  newcomers = [[]] * (1 if options.get("symmetric") else 2)
  return run(game, oracle=lambda _: newcomers, sims_per_entry=1, **options)


def solver(oracle=best_response_oracle.BestResponseOracle, **options):
  def train():
    solver = psro_v2.PSROSolver(KUHN, oracle(), 1, **options)
    solver.iteration()
    solver.iteration()

  return train


CASES = [
  ("sample_from_marginals", run(sample_from_marginals=True)),
  ("number_policies_selected", run(TABLES, number_policies_selected=2)),
  ("Rectifying", run(meta_solver="rectified_nash", oracle="novelty_pbr")),
  (
    "number_policies_selected",
    run(meta_solver="rectified_nash", oracle="br", number_policies_selected=2),
  ),
  ("pbr_nodes", run(oracle="br", pbr_nodes=5)),
  ("pbr_nodes", run(TABLES, pbr_nodes=5)),
  ("alpha_conv", simulated(alpha_conv=True)),
  ("keep_repeats", simulated(keep_repeats=False)),
  ("taken to be symmetric", simulated(symmetric=True)),
  ("n_noisy_copies, beta_noise", solver(n_noisy_copies=1, beta_noise=0.1)),
  ("alpharank_alfa", solver(alpharank_alfa=3)),
  ("prd_dt", solver(prd_dt=0.1)),
  (
    "sample_from_marginals",
    solver(rectifier="rectified", sample_from_marginals=1),
  ),
  (
    "sample_from_marginals",
    solver(pbr_oracle.PBROracle, sample_from_marginals=1),
  ),
  (
    "several policies",
    solver(pbr_oracle.PBROracle, number_policies_selected=2),
  ),
  (
    "prob_cut_threshold",
    lambda: best_response_oracle.BestResponseOracle(prob_cut_threshold=0.1),
  ),
  ("m has", lambda: ap.rank(TABLES, m=10)),
  ("alpha has", lambda: alpharank.compute(TABLES, alpha=3, use_inf_alpha=True)),
  ("inf_alpha_eps", lambda: alpharank.compute(TABLES, inf_alpha_eps=0.1)),
  (
    "min_epsilon",
    lambda: alpharank.sweep_pi_vs_epsilon(TABLES, min_epsilon=0.1),
  ),
]


@pytest.mark.parametrize("name, call", CASES, ids=[name for name, _ in CASES])
def test_an_option_without_effect_warns_at_the_callers_line(name, call):
  with pytest.warns(UserWarning, match=name) as caught:
    call()
  assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize(
  "call",
  [
    run(),
    run(pbr_nodes=5),
    run(oracle="br", alpha_conv=True, pbr_nodes=5),
    run(oracle="br", sample_from_marginals=True, number_policies_selected=2),
    simulated(),
    solver(),
    solver(pbr_oracle.PBROracle),
    solver(meta_strategy_method="prd", prd_iterations=9, seed=1),
    lambda: alpharank.compute(TABLES, use_inf_alpha=True, inf_alpha_eps=0.1),
  ],
)
def test_options_that_are_honoured_do_not(call):
  with warnings.catch_warnings():
    warnings.simplefilter("error")
    call()


@pytest.mark.parametrize("least", [0, -1, 0.5, np.nan])
def test_a_comparison_needs_a_batch_of_matches(least):
  with pytest.raises(ValueError, match="least must be"):
    soccer.compare(soccer.OpenSpielTeams, None, None, least, 4, 0.1, [0])


class Terminal(io.StringIO):
  def __init__(self):
    super().__init__()
    self.shown = threading.Event()

  def isatty(self):
    return True

  def write(self, text):
    if "PSRO" in text:
      self.shown.set()
    return super().write(text)


@pytest.mark.slow
def test_progress_shows_on_a_terminal_within_a_slow_iteration(monkeypatch):
  monkeypatch.setattr(progress, "_DELAY_SECONDS", 0.01)
  monkeypatch.setattr(sys, "stderr", terminal := Terminal())

  def slow_oracle(_):
    assert terminal.shown.wait(60)
    return [[], []]

  ap.run_psro(TABLES, oracle=slow_oracle, iterations=7)
  assert "0/7" in terminal.getvalue()


def test_progress_stays_off_a_pipe_unless_asked_for(monkeypatch, capsys):
  monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
  ap.run_psro(TABLES)
  assert capsys.readouterr().err == ""
  ap.run_psro(TABLES, progress=True)
  assert "PSRO" in capsys.readouterr().err
