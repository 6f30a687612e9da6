"""A meta-solver looks the same in every plot, and unlike all others."""

import io

from matplotlib import figure
import numpy as np
import pytest

from open_spiel_alphapsro import plots
from open_spiel_alphapsro.psro import comparisons
from open_spiel_alphapsro.psro import spec
from open_spiel_alphapsro.reporting import comparison_plot
from open_spiel_alphapsro.reporting import history_plot
from open_spiel_alphapsro.reporting import styles
from open_spiel_alphapsro.solvers import registry

HISTORY = [
  {"iteration": i, "nash_conv": 1 / (1 + i), "evaluation_nash_conv": 0.5}
  for i in range(30)
]


def looks(drawing):
  lines = drawing.axes[0].lines
  return {line.get_label(): line.get_color() for line in lines}


def compared(*solvers, history=HISTORY):
  curves = [comparisons.Curve("leduc", name, history) for name in solvers]
  return dict(comparison_plot.figures(curves))


@pytest.mark.parametrize("key", ["label", "color", "marker", "markevery"])
def test_no_two_meta_solvers_share_a(key):
  assert styles.LOOKS.keys() == registry.SOLVERS.keys()
  values = {plots.meta_solver_style(name)[key] for name in registry.SOLVERS}
  assert len(values) == len(registry.SOLVERS)


def test_a_look_does_not_depend_on_the_company_or_the_plot():
  (first,) = compared("qre", "alpharank").values()
  (second,) = compared("mine:f", "alpharank", "nash", "qre").values()
  assert looks(first).items() < looks(second).items()
  assert first.axes[0].get_title() == "Leduc poker"
  run = spec.Spec(
    meta_solver=spec.Part("alpharank"), evaluation_solver=spec.Part("qre")
  )
  assert looks(history_plot.figure(HISTORY, run, ())) == {
    "NashConv, α-Rank": looks(first)["α-Rank"],
    "NashConv, QRE (evaluation)": looks(first)["QRE"],
  }


@pytest.mark.parametrize("length", [1, 30])
def test_a_run_shows_under_an_equal_one(length):
  def pixels(drawing):
    drawing.legends.clear()
    drawing.savefig(file := io.BytesIO(), format="rgba", dpi=200)
    return np.frombuffer(file.getvalue(), np.uint8).reshape(-1, 4)[:, :3]

  (drawing,) = compared("mgcce", "mwcce", history=HISTORY[:length]).values()
  assert (pixels(drawing) == (0xA6, 0xA6, 0)).all(axis=1).any()


def test_users_solvers_differ_and_their_names_stay_text():
  names = ["_mine:f", "$x^$", *(f"mine:f{i}" for i in range(13))]
  (drawing,) = compared(*names).values()
  drawing.draw_without_rendering()
  lines = drawing.axes[0].lines
  assert len({(line.get_color(), line.get_ls()) for line in lines}) == 15
  ax = figure.Figure().subplots()
  ax.plot([1, 2], **plots.meta_solver_style("_mine"))
  assert [text.get_text().strip() for text in ax.legend().texts] == ["_mine"]


def test_each_measure_has_a_file_where_some_run_has_it():
  history = [{"iteration": 0, "nash_conv": 1, "cce_gap": 1}]
  files = compared("qre", history=history)
  assert list(files) == ["comparison.png", "cce_gap.png"]
  assert not compared("qre", history=[])


@pytest.mark.parametrize("arguments", [(len,), ("mine", -1), ("mine", 0.5)])
def test_bad_arguments_are_refused(arguments):
  with pytest.raises(ValueError, match="name|number"):
    plots.meta_solver_style(*arguments)
