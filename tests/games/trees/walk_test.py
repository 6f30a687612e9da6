"""The walk agrees with plain recursion, and a cached one with a fresh one."""

import errno
import os

import numba
import numpy as np
from open_spiel.python.games import kuhn_poker
import pyspiel
import pytest

from open_spiel_alphapsro.games.trees import tree
from open_spiel_alphapsro.games.trees import tree_cache
from open_spiel_alphapsro.support import cache
from tests import processes

KUHN = "kuhn_poker(players=3)"
SWITCH = "ALPHAPSRO_DISABLE_TREE_CACHE"


def terminals(state, odds, last):
  """Yields each terminal's chance, returns and last (string, action) pairs."""
  if state.is_terminal():
    yield odds, state.returns(), last
  elif state.is_chance_node():
    for action, probability in state.chance_outcomes():
      yield from terminals(state.child(action), odds * probability, last)
  else:
    k, string = state.current_player(), state.information_state_string()
    for action in state.legal_actions():
      after = [*last[:k], (string, action), *last[k + 1 :]]
      yield from terminals(state.child(action), odds, after)


@pytest.mark.slow
@pytest.mark.parametrize(
  "name",
  [
    "leduc_poker",
    "leduc_poker(starting_player=1)",
    "leduc_poker(suit_isomorphism=True)",
    "leduc_poker(players=3)",
    "liars_dice(dice_sides=3)",
  ],
)
def test_the_walk_agrees_with_recursion(name, monkeypatch):
  game = pyspiel.load_game(name)
  size = game.num_players()
  if size == 3:  # Eight deals, of which some differ only in their suits.
    whole = pyspiel.State.chance_outcomes
    monkeypatch.setattr(
      pyspiel.State,
      "chance_outcomes",
      lambda state: whole(state)[: 2 if state.move_number() < 3 else None],
    )
  walker = tree._Walker(game, False, np.inf)
  walked = walker.run()
  root = game.new_initial_state()
  chances, returns, lasts = zip(*terminals(root, 1.0, [None] * size))
  assert np.array_equal(walked.chances, chances)
  assert np.array_equal(walked.payoffs, np.transpose(returns) * chances)
  for k, own in enumerate(walked.decisions):
    strings = np.repeat(own.strings(), np.diff(own.starts)).tolist()
    names = [None, *zip(strings, own.actions[1:].tolist())]
    assert [names[s] for s in walked.sequences[k]] == [x[k] for x in lasts]
    kept = [state.information_state_string(k) for state in walked.states[k]]
    assert kept == own.strings()
  if name == "leduc_poker":
    assert walker.histories == 9457


@pytest.fixture
def folder(tmp_path, monkeypatch):
  monkeypatch.delenv(SWITCH)
  monkeypatch.setattr(tree_cache, "MIN_HISTORIES", 0)
  monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
  numba.config.reload_config()
  yield cache.locate("", None, "").parent
  monkeypatch.undo()
  numba.config.reload_config()


def was_loaded(game=KUHN):
  game = pyspiel.load_game(game) if isinstance(game, str) else game
  return not isinstance(tree.walk(game).states[0], list)


@pytest.mark.parametrize(
  "name", [KUHN, "leduc_poker", "goofspiel(num_cards=4,points_order=ascending)"]
)
def test_a_cached_tree_equals_a_fresh_one(name, folder, monkeypatch):
  fresh = tree.walk(pyspiel.load_game(name))
  monkeypatch.delattr(tree._Walker, "run")
  kept = tree.walk(pyspiel.load_game(name))
  for field in "sequences", "payoffs", "chances", "magnitude":
    np.testing.assert_array_equal(
      getattr(kept, field), getattr(fresh, field), strict=True
    )
  for ours, theirs in zip(kept.decisions, fresh.decisions, strict=True):
    assert ours.equals(theirs) and ours.strings() == theirs.strings()
    assert np.array_equal(ours.groups, theirs.groups)
  for ours, theirs in zip(kept.states, fresh.states, strict=True):
    assert len(ours) == len(theirs) and len(ours[:2]) == 2
    assert [s.serialize() for s in ours] == [s.serialize() for s in theirs]


@pytest.mark.parametrize(
  "module, name, value",
  [
    (pyspiel, "__version__", "2.0.99"),
    (pyspiel, "__file__", __file__),
    (tree, "_code", ["edited"]),
    (tree_cache, "_FORMAT", 0),
  ],
)
def test_other_code_walks_again(module, name, value, folder, monkeypatch):
  assert [was_loaded(), was_loaded()] == [False, True]
  assert not was_loaded("kuhn_poker")
  monkeypatch.setattr(module, name, value)
  assert not was_loaded()


def test_games_that_a_name_does_not_decide_are_not_kept(folder, tmp_path):
  efg = tmp_path / "game.efg"
  efg.write_text(pyspiel.get_kuhn_poker_efg_data())
  table = pyspiel.create_matrix_game(
    "goofspiel", "", ["a"], ["b"], [[1.0]], [[2.0]]
  )
  for game in (
    f"efg_game(filename={efg})",
    kuhn_poker.KuhnPokerGame(),
    table,
    pyspiel.convert_to_turn_based(table),
    "misere(game=python_kuhn_poker())",
    "add_noise(game=kuhn_poker(),epsilon=1.0,seed=1)",
  ):
    was_loaded(game)
  assert not list(folder.glob("*.tree"))


def test_a_python_game_under_a_built_in_name_is_walked(folder, monkeypatch):
  game = pyspiel.load_game("kuhn_poker")
  was_loaded(game)
  monkeypatch.setattr(kuhn_poker, "_GAME_TYPE", game.get_type())
  impostor = kuhn_poker.KuhnPokerGame(game.get_parameters())
  assert impostor.get_type().short_name == "kuhn_poker"
  assert not was_loaded(impostor)
  assert len(list(folder.glob("*.tree"))) == 1


@pytest.mark.parametrize("end", [0, 40, -1])
def test_a_damaged_file_is_replaced(end, folder):
  was_loaded()
  (path,) = folder.glob("*.tree")
  path.write_bytes(path.read_bytes()[:end])
  assert [was_loaded(), was_loaded()] == [False, True]


@pytest.mark.parametrize(
  "call, code",
  [("os.replace", errno.ENOSPC), ("tempfile.mkstemp", errno.EROFS)],
)
def test_a_full_or_read_only_disk_does_no_harm(call, code, folder, monkeypatch):
  def fail(*args):
    raise OSError(code, os.strerror(code))

  monkeypatch.setattr(call, fail)
  assert [was_loaded(), was_loaded()] == [False, False]
  assert not list(folder.iterdir())


def test_the_cache_keeps_to_its_size(folder, monkeypatch):
  was_loaded()
  (path,) = folder.glob("*.tree")
  monkeypatch.setattr(tree_cache, "MAX_BYTES", path.stat().st_size + 100)
  was_loaded("leduc_poker")  # It is too large by itself.
  assert list(folder.glob("*.tree")) == [path]
  was_loaded("kuhn_poker")
  assert was_loaded("kuhn_poker") and not path.exists()


def test_the_limits_hold_for_a_cached_tree(folder, monkeypatch):
  was_loaded("kuhn_poker")
  monkeypatch.setattr(tree, "MAX_HISTORIES", 57)
  with pytest.raises(tree.TooLargeError):
    was_loaded("kuhn_poker")
  monkeypatch.setattr(tree, "MAX_HISTORIES", 58)
  assert was_loaded("kuhn_poker")
  monkeypatch.setattr(tree, "_SHORT_WALK", 10)
  with pytest.raises(tree.LongWalkError):
    tree.walk(pyspiel.load_game("kuhn_poker"), episodes=1)


def test_the_cache_can_be_turned_off(folder, monkeypatch):
  was_loaded()
  monkeypatch.setenv(SWITCH, "1")
  assert not was_loaded() and not was_loaded("kuhn_poker")
  assert len(list(folder.glob("*.tree"))) == 1


@pytest.mark.slow
def test_two_processes_at_once_leave_one_file_for_a_third(folder):
  code = f"""
    import pyspiel
    from open_spiel_alphapsro.games.trees import tree, tree_cache
    tree_cache.MIN_HISTORIES = 0
    tree.walk(pyspiel.load_game({KUHN!r}))
  """
  for process in [processes.start(code), processes.start(code)]:
    assert processes.finish(process) == (0, "", "")
  assert len(list(folder.glob("*.tree"))) == 1 and was_loaded()
