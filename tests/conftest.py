import os

import hypothesis
import pytest

os.environ["MPLBACKEND"] = "Agg"
# Tests run side by side, where the threads of BLAS would wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Tests neither read the user's cached trees nor add to them.
os.environ["ALPHAPSRO_DISABLE_TREE_CACHE"] = "1"

hypothesis.settings.register_profile(
  "seeded",
  derandomize=True,
  deadline=None,
  database=None,
  max_examples=int(os.environ.get("EXAMPLES", 60)),
  suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def blank_plots(monkeypatch):
  """Rendering would take most of the time, and other tests look at plots."""
  monkeypatch.setattr("matplotlib.figure.Figure.draw", lambda *_: None)
