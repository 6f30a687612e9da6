"""The site builds without a warning, and leaves nothing out."""

import pathlib
import re
import subprocess
import sys

from absl import flags
import pytest
from sphinx.util import inventory

from docs.site import signatures
import open_spiel_alphapsro as ap
from open_spiel_alphapsro import plots
from open_spiel_alphapsro import soccer
from open_spiel_alphapsro.cli import rank

ROOT = pathlib.Path(__file__).parents[1]


@pytest.mark.slow
def test_the_site_has_every_page_name_and_flag(tmp_path):
  command = [sys.executable, "-m", "docs.site", f"--output_dir={tmp_path}"]
  done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
  assert done.returncode == 0, done.stderr

  raw = (tmp_path / "objects.inv").read_bytes()
  kinds = inventory.InventoryFile.loads(raw, uri="").data
  entries = {name for names in kinds.values() for name in names}
  rank.define_flags(values := flags.FlagValues())
  assert entries >= {
    *(f"docs/{page.stem}" for page in ROOT.glob("docs/*.md")),
    *(f"{m.__name__}.{n}" for m in (ap, plots, soccer) for n in m.__all__),
    *(f"alphapsro-rank.--{name}" for name in values),
    "alphapsro-train.--gpsro_iterations",
    f"{ap.__name__}.PsroRun.remove",
    f"{ap.__name__}.plugin.psro_v2.PSROSolver",
    f"{ap.__name__}.plugin.rl_policy.DQNPolicy.get_weights",
  }
  assert f"{ap.__name__}.OracleRequest.copy" not in entries  # It is internal.

  assert "<mfrac>" in (tmp_path / "docs/alpharank.html").read_text()
  for page in tmp_path.rglob("*.html"):
    assert not re.search(r'(src=|<link [^>]*href=)"http', page.read_text())


def test_a_signature_has_its_types_as_written_and_its_defaults():
  arguments, returned = signatures.of(ap.rank)
  assert arguments.startswith("(payoff_tables: PayoffTables, *, ")
  assert "epsilon: float | None = None" in arguments
  assert returned == "Ranking"


@pytest.mark.parametrize(
  "value, part",
  [
    (ap.run_psro, "load: Callable[[pathlib.Path], Any] | None = None"),
    (ap.read_results, "loser: str | int | None = None"),
    (ap.mixture, "meta_strategy: Distribution | Sequence[npt.ArrayLike]"),
    # These two must not pass for `ap.Solution` and `ap.Learner`.
    (ap.PsroResult, "meta_strategy: MetaStrategy | Ranking,"),
    (soccer.Population, "agents: list[learner.Learner | None]"),
    (ap.OracleRequest, "rng: np.random.Generator, pbr_nodes: int)"),
    (soccer.train, "object] = ..., *"),
  ],
)
def test_a_signature_writes_out_what_a_reader_cannot_look_up(value, part):
  assert part in signatures.of(value)[0]
