import json
import os
import subprocess
import sys

import numpy as np
import pytest

import open_spiel_alphapsro as ap
from tests import helpers
from tests import processes

INTERRUPTED = (130, "", "alphapsro: interrupted.\n")


@pytest.mark.parametrize("module", ["absl", "numpy", "numba", "pyspiel"])
def test_ctrl_c_during_an_import_gives_one_line(module, tmp_path):
  code = f"""
    import runpy, signal, sys

    def interrupt(event, args):
      if event == "import" and args[0].startswith("{module}"):
        signal.raise_signal(signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.addaudithook(interrupt)
    runpy.run_module("open_spiel_alphapsro", run_name="__main__")
  """
  process = processes.start(code, "train", f"--output_dir={tmp_path}")
  assert processes.finish(process) == INTERRUPTED


@pytest.mark.parametrize("library", ["disguise", "Drop"])
def test_ctrl_c_that_a_library_mishandles_gives_one_line(library):
  code = f"""
    import signal, sys
    from open_spiel_alphapsro.cli import main

    def disguise():
      try:
        signal.raise_signal(signal.SIGINT)
      except KeyboardInterrupt:
        raise SystemError from None

    class Drop:
      def __del__(self):
        signal.raise_signal(signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    main._dispatch = lambda args: {library}()
    sys.exit(main.main())
  """
  assert processes.finish(processes.start(code)) == INTERRUPTED


@pytest.mark.slow
def test_public_names_are_there_before_their_first_use():
  code = """
    import sys
    import open_spiel_alphapsro as ap
    assert "numpy" not in sys.modules
    assert "run_psro" in dir(ap) and not hasattr(ap, "no_such_name")
    from open_spiel_alphapsro import *
    print(rank.__name__)
  """
  assert processes.output(code) == "rank"


def answers():
  """Returns what each model, and each solver with a kernel, gives."""
  import pyspiel

  models = [{}, {"epsilon": 0.01}, {"alpha": 0.3}, {"alpha": 1e4}]
  models += [{"alpha": np.inf}]
  games = [
    helpers.make_game(kind, (3, 3, 2), 1) for kind in (*helpers.MANY, "single")
  ]
  games += [ap.random_game(2, 4, 0, dtype=np.float32)]
  games += [[games[-1][0]]]
  found = [ap.rank(game, **model).pi for game in games for model in models]
  large = ap.random_game(4, 5, 0)  # Large enough to be iterated.
  found += [ap.rank(large, **model).pi for model in models[:3]]
  for alpha in (2.0, np.inf):
    ranking = ap.rank(games[-1], alpha=alpha, use_local_selection_model=False)
    found += [ranking.pi]
  for game in games[-3:]:
    found += [
      ap.projected_replicator_dynamics(game, iterations=50).pi,
      ap.regret_matching(game, iterations=50).pi,
      ap.single_mutation_prd(game, iterations=50, seed=0).pi,
    ]
  kuhn = pyspiel.load_game("kuhn_poker")
  for game, oracle in ((kuhn, "br"), (kuhn, "pbr"), (games[-2], "pbr")):
    found += [ap.run_psro(game, oracle=oracle, iterations=3).meta_strategy.pi]
  return [pi.tolist() for pi in found]


@pytest.mark.slow
def test_without_the_compiler_the_answers_are_the_same():
  code = """
    import warnings
    from tests.cli import start_up_test
    warnings.simplefilter("error", RuntimeWarning)
    print(start_up_test.answers())
  """
  plain = json.loads(processes.output(code, NUMBA_DISABLE_JIT=1))
  for first, second in zip(plain, answers(), strict=True):
    assert helpers.l1(first, second) < 1e-9


@pytest.mark.slow
def test_a_command_imports_only_what_it_needs(tmp_path):
  (tmp_path / "rates.csv").write_text(",a,b\na,0.5,0.7\nb,0.3,0.5\n")
  code = f"""
    import sys
    from open_spiel_alphapsro.cli import main
    main.main(["--help"])
    assert "numpy" not in sys.modules
    main.main(["rank", {str(tmp_path / "rates.csv")!r}])
    unused = {{"pyspiel", "matplotlib", "scipy.optimize", "scipy.sparse"}}
    assert not unused & set(sys.modules), unused & set(sys.modules)
  """
  status, _, err = processes.finish(processes.start(code))
  assert status == 0, err


@pytest.mark.slow
def test_a_log_is_ranked_without_the_slow_imports():
  code = """
    import gc, sys
    from open_spiel_alphapsro.cli import main
    assert main.main() == 0 and gc.isenabled()
    print(*sys.modules)
    import numpy as np
    np.testing.assert_equal(1, 1)
    assert np.testing is sys.modules["numpy.testing"]
  """
  log = processes.ROOT / "examples/data/matches.csv"
  unused = {
    "numba.np.arraymath",
    "numpy.f2py",
    "open_spiel_alphapsro.ranking.many_populations",
  }
  # The first run may have to compile.
  assert any(
    unused.isdisjoint(processes.output(code, "rank", log).split())
    for _ in range(2)
  )


@pytest.mark.slow
def test_the_first_run_says_that_it_compiles(tmp_path):
  (tmp_path / "rates.csv").write_text(",a,b\na,0.5,0.7\nb,0.3,0.5\n")
  command = [sys.executable, "-m", "open_spiel_alphapsro", "rank", "rates.csv"]
  env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
  for notices in 1, 0:
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True)
    assert (done.returncode, done.stderr.count(b"compiling")) == (0, notices)
