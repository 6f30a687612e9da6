"""The quantal response equilibrium of zero-sum games."""

import numpy as np
import pyspiel
import pytest

from algorithms import quantal as plain
import open_spiel_alphapsro as ap
from open_spiel_alphapsro.solvers import quantal
from open_spiel_alphapsro.solvers import zero_sum_quantal
from tests import helpers

RNG = np.random.default_rng(0)
TABLE, SQUARE = RNG.normal(size=(6, 4)), RNG.normal(size=(5, 5))
CLONES = TABLE[[0, 0, 1, 2, 2, 2]][:, [0, 1, 1, 3]]
GAMES = {
  "generic": [TABLE, -TABLE],
  "clones": [CLONES, -CLONES],
  "one_row": [TABLE[:1], -TABLE[:1]],
  "one_column": [TABLE[:, :1], -TABLE[:, :1]],
  "one_population": [SQUARE - SQUARE.T],
  "with_side_payments": [TABLE + TABLE[0], 3 * TABLE[:, :1] - TABLE],
  "nearly": [TABLE, 1e-5 * RNG.normal(size=TABLE.shape) - TABLE],
}


def mixes(tables, temperature=None):
  return np.hstack(ap.quantal_response(tables, temperature).marginals)


@pytest.mark.parametrize("temperature", [2, 0.02])
@pytest.mark.parametrize("name", GAMES)
def test_it_agrees_with_the_plain_tracer(name, temperature, monkeypatch):
  monkeypatch.setattr(quantal, "_STEP_LIMITS", [])
  expected = np.hstack(plain.quantal_response(GAMES[name], temperature))
  assert helpers.l1(mixes(GAMES[name], temperature), expected) < 1e-9


@pytest.mark.parametrize("temperature", [None, 1e-3])
def test_it_agrees_with_the_branch_of_a_meta_game(temperature, monkeypatch):
  game = pyspiel.load_game("leduc_poker")
  tables = ap.run_psro(game, "uniform", "br", iterations=60).meta_game
  with monkeypatch.context() as patch:
    patch.setattr(quantal, "_STEP_LIMITS", [])
    direct = mixes(tables, temperature)
  monkeypatch.setattr(zero_sum_quantal, "solve", lambda *_: None)
  assert helpers.l1(direct, mixes(tables, temperature)) < 1e-9


def test_a_wrong_answer_is_not_returned(monkeypatch):
  expected = mixes(GAMES["generic"], 0.1)
  uniform = [np.zeros(n) for n in TABLE.shape]
  monkeypatch.setattr(zero_sum_quantal, "solve", lambda *_: uniform)
  assert helpers.l1(mixes(GAMES["generic"], 0.1), expected) < 1e-9
