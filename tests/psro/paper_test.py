"""The paper's examples and propositions. docs/paper.md has the verdicts."""

import hypothesis
from hypothesis import strategies as st
import numpy as np
import pytest
from scipy import optimize

import open_spiel_alphapsro as ap
from tests import helpers

SEEDS = st.integers(0, 2**32)
SIZES = st.integers(2, 12)


def tables_of(name):
  return ap.paper_game(name).payoff_tables


def test_table_2_and_its_scores():
  tables = tables_of("table_2")
  np.testing.assert_array_equal(tables, [helpers.table_2()])
  np.testing.assert_allclose(
    ap.pbr_score(tables, [range(4)]), [[0.3, 0.4, 0.4, 0.2, 1]]
  )
  assert ap.alpha_conv(tables, [range(4)]) == pytest.approx(0.6)
  assert ap.pcs_score(tables, [range(4)]) == 0


def test_example_4_nash_and_uniform_miss_x():
  tables = tables_of("nash_counterexample_symmetric")
  assert ap.rank(tables).pi.min() > 0

  def symmetric_equilibrium(meta_game):  # Of one strategy, or of A and B.
    (table,) = meta_game
    mix = np.linalg.solve(table + 1, np.ones(len(table)))
    return ap.MetaStrategy.independent([mix / mix.sum()])

  for solver in ("uniform", symmetric_equilibrium):
    for start in ([0], [1], [0, 1]):
      assert sorted(
        *ap.run_psro(tables, solver, "br", [start]).populations
      ) == [0, 1]


def test_example_5_nash_misses_x():
  tables = tables_of("nash_counterexample_zero_sum")
  assert ap.rank(tables).pi.min() > 0
  result = ap.run_psro(tables, "nash", "br", [[0], [0]])
  assert result.populations == [[0, 1], [0, 1]]
  np.testing.assert_allclose(result.meta_strategy.pi, 0.25)


def test_chicken_and_the_prisoners_dilemma():
  assert ap.rank(tables_of("chicken")).pi.tolist() == [0, 0.5, 0.5, 0]
  assert ap.rank(tables_of("prisoners_dilemma")).pi.tolist() == [1, 0, 0, 0]


def without_ties(seed):
  rng = np.random.default_rng(seed)
  if seed % 4 == 0:
    return [rng.normal(size=(rng.integers(2, 12),) * 2)]
  players = rng.integers(2, 5)
  return ap.random_game(players, rng.integers(2, 6, players), seed)


def profiles(tables, ids):
  return np.transpose(np.unravel_index(ids, tables[0].shape[: len(tables)]))


def meta_sinks(tables, result):
  """Returns each meta-sink as a set of the full game's profile ids."""
  shape = tables[0].shape[: len(tables)]
  ids = np.arange(np.prod(shape)).reshape(shape)[np.ix_(*result.populations)]
  return [set(ids.ravel()[sink]) for sink in result.meta_strategy.sinks]


def converged_partially(tables, result, sink):
  """Whether the populations hold a cycle of the sink, or all of it."""
  return any(
    meta_sink <= set(sink) and len(meta_sink) >= min(2, len(sink))
    for meta_sink in meta_sinks(tables, result)
  )


@hypothesis.given(seed=SEEDS)
def test_proposition_1_a_member_of_a_sink_leads_to_a_cycle_of_it(seed):
  tables, rng = without_ties(seed), np.random.default_rng(seed)
  for sink in ap.sink_components(tables):
    (member,) = profiles(tables, rng.choice(sink, 1))
    initial = [[s, rng.integers(n)] for s, n in zip(member, tables[0].shape)]
    assert converged_partially(
      tables, ap.run_psro(tables, initial=initial), sink
    )


@hypothesis.given(seed=SEEDS)
def test_proposition_2_novelty_finds_a_whole_sink(seed):
  tables = without_ties(seed)
  result = ap.run_psro(tables, oracle="novelty_pbr", seed=seed)
  sinks = [set(sink) for sink in ap.sink_components(tables)]
  assert all(meta_sink in sinks for meta_sink in meta_sinks(tables, result))


def test_propositions_1_to_3_fail_with_ties():
  # Strategy 0 only draws with 1 and 2, so nothing scores against it.
  cycle = np.array([[0, 0, 0], [0, 0, -1], [0, 1, 0]])
  assert [sink.tolist() for sink in ap.sink_components([cycle])] == [[0, 1, 2]]
  for oracle in ("pbr", "novelty_pbr"):
    assert ap.run_psro([cycle], oracle=oracle, initial=[[0]]).populations == [
      [0]
    ]


@hypothesis.given(seed=SEEDS, size=SIZES)
def test_proposition_3_one_population_reaches_its_one_sink(seed, size):
  rng = np.random.default_rng(seed)
  tables = [rng.normal(size=(size, size)) + 2 * rng.normal(size=(size, 1))]
  (sink,) = ap.sink_components(tables)
  assert converged_partially(tables, ap.run_psro(tables, seed=seed), sink)


@pytest.mark.slow
@hypothesis.given(seed=SEEDS)
def test_proposition_4_pbr_can_miss_every_sink(seed):
  # Any game with the same order of payoffs will do.
  rng = np.random.default_rng(seed)
  tables = [
    t + rng.uniform(-0.4, 0.4, t.shape) for t in tables_of("proposition_4")
  ]
  (sink,) = ap.sink_components(tables)
  assert (profiles(tables, sink) + 1).tolist() == [[3, 2, 3]]
  start = [[1], [0], [0]]
  steps = [
    ap.run_psro(tables, initial=start, iterations=i).populations
    for i in (1, 2, 3, 9)
  ]
  assert steps == [
    [[1], [0, 1], [0]],
    [[1], [0, 1], [0, 1]],
    *[[[1, 0], [0, 1], [0, 1]]] * 2,
  ]
  assert ap.pcs_score(tables, steps[-1]) == 0
  assert (
    ap.run_psro(tables, oracle="novelty_pbr", initial=start).history[-1][
      "pcs_score"
    ]
    == 1
  )


def scores_and_values(table, pi):
  """Returns each strategy's PBR score, and its expected payoff, against pi."""
  strategy = ap.MetaStrategy.independent([pi])
  return ap.pbr_score([table], [range(len(pi))], strategy)[0], table[
    :, : len(pi)
  ] @ pi


def is_compatible(table, pi):
  """Whether every best response is a PBR."""
  scores, values = scores_and_values(table, pi)
  return (scores[values >= values.max() - 1e-12] >= scores.max() - 1e-12).all()


def tournament(rng, size):
  signs = np.triu(rng.choice([-1.0, 1.0], (size, size)), 1)
  return signs - signs.T


def random_mix(rng, size):
  return rng.dirichlet(np.ones(rng.integers(size) + 1))


@hypothesis.given(seed=SEEDS, size=SIZES)
def test_proposition_5_win_loss_games_where_a_mirror_match_pays_nothing(
  seed, size
):
  rng = np.random.default_rng(seed)
  assert is_compatible(tournament(rng, size).clip(0), random_mix(rng, size))


def test_proposition_5_fails_if_a_mirror_match_is_a_draw():
  # A constant sum needs 1/2 on the diagonal, and PBR does not count that half.
  table = np.array([[0.5, 1, 0], [0, 0.5, 1], [1, 0, 0.5]])
  assert not is_compatible(table, np.array([0.6, 0.4]))


@hypothesis.given(
  seed=SEEDS,
  size=SIZES,
  link=st.sampled_from([np.exp, np.tanh, np.sign, lambda d: d.clip(-0.5, 0.5)]),
)
def test_proposition_6_monotonic_games_with_a_strict_or_odd_link(
  seed, size, link
):
  rng = np.random.default_rng(seed)
  strength = rng.normal(size=size)
  assert is_compatible(
    link(strength[:, None] - strength), random_mix(rng, size)
  )


def test_proposition_6_fails_for_a_link_that_is_flat_on_one_side():
  strength = np.array([0.0, 1])
  assert not is_compatible(
    np.minimum(strength[:, None] - strength, 0), np.ones(1)
  )


@hypothesis.given(seed=SEEDS, size=SIZES)
def test_proposition_7_the_chance_of_winning_is_the_pbr_score(seed, size):
  rng = np.random.default_rng(seed)
  wins, pi = tournament(rng, size) > 0, random_mix(rng, size)
  scores, chances = scores_and_values(wins.astype(float), pi)
  np.testing.assert_allclose(scores, chances, atol=1e-12)


def most_nash_mass(table, strategies):
  """Returns the most that any equilibrium of a skew game puts on them."""
  weights = np.isin(np.arange(len(table)), strategies).astype(float)
  ones = np.ones((1, len(table)))
  return -optimize.linprog(-weights, table, np.zeros(len(table)), ones, [1]).fun


def layered(rng, size):
  """A tournament in which the higher of two levels always wins."""
  levels = rng.integers(2, size=size)
  return np.sign(2 * (levels[:, None] - levels) + tournament(rng, size))


@hypothesis.given(seed=SEEDS, size=SIZES)
def test_proposition_8_equal_margins_keep_every_equilibrium_inside(seed, size):
  table = layered(np.random.default_rng(seed), size)
  assert most_nash_mass(table, np.flatnonzero(ap.rank([table]).pi == 0)) < 1e-9


@hypothesis.given(seed=SEEDS, size=SIZES)
def test_proposition_9_some_equilibrium_lies_inside(seed, size):
  rng = np.random.default_rng(seed)
  margins = np.triu(rng.choice([0, 1, 2, 7, 30], (size, size)))
  table = layered(rng, size) * (margins + margins.T)
  assert most_nash_mass(table, np.flatnonzero(ap.rank([table]).pi)) > 1 - 1e-9
