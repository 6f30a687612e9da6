"""Dispatches `alphapsro COMMAND`, and turns every failure into one line."""

from collections.abc import Sequence
import contextlib
import importlib
import io
import os
import sys
import textwrap
import typing
import warnings

import open_spiel_alphapsro as ap
from open_spiel_alphapsro.cli import interrupts
from open_spiel_alphapsro.cli import start_up
from open_spiel_alphapsro.reporting import text
from open_spiel_alphapsro.support import checks

# Slow imports wait until `main` handles Ctrl-C.
if typing.TYPE_CHECKING:
  from absl import flags

# Each is a module here with `define_flags(values)` and `run(values, args)`,
# and perhaps `expand(args)`.
COMMANDS = {
  "rank": "Rank the strategies in a file of results with α-Rank.",
  "train": "Train populations of policies on an OpenSpiel game with PSRO.",
  "compare": "Compare PSRO's meta-solvers, and your own, on a suite of games.",
}
_HELP = {"-h", "--help", "-help", "--helpfull", "--helpshort"}


def _overview() -> str:
  commands = "\n".join(f"  {name:9}{what}" for name, what in COMMANDS.items())
  return (
    f"Usage: alphapsro COMMAND [--flag=value ...]\n\n{commands}\n\n"
    "`alphapsro COMMAND --help` lists a command's flags."
  )


def _describe(values: "flags.FlagValues") -> str:
  lines = []
  for name in values:
    flag = values[name]
    default = (
      "" if flag.default in (None, "", []) else f" (default: {flag.default})"
    )
    lines += [f"  --{name}{default}"]
    lines += textwrap.wrap(
      flag.help or "", 80, initial_indent=" " * 6, subsequent_indent=" " * 6
    )
  return "\n".join(lines)


def _dispatch(argv: Sequence[str] | None) -> None:
  args = sys.argv[1:] if argv is None else argv
  if not args or args[0] in _HELP | {"help"}:
    print(_overview())
    return
  if args[0] == "--version":
    print(f"alphapsro {ap.__version__}")
    return
  name = checks.choice("command", args[0], COMMANDS)
  # A program that calls `main` with its own arguments keeps its process as it
  # is, and its stderr quiet.
  imports = start_up.quick_imports if argv is None else contextlib.nullcontext
  with interrupts.exiting_at_once(), imports():
    from absl import flags

    from open_spiel_alphapsro.support import compile_cache

    command = importlib.import_module(f"open_spiel_alphapsro.cli.{name}")
  values = flags.FlagValues()
  command.define_flags(values)
  if _HELP.intersection(args):
    print(f"{command.__doc__}\nFlags:\n{_describe(values)}")
    return
  compile_cache.always_announce = argv is None
  flags.FLAGS.mark_as_parsed()  # absl.logging warns otherwise.
  args = getattr(command, "expand", list)(args)
  command.run(values, values(args)[1:])


def main(argv: Sequence[str] | None = None) -> int:
  """Runs the command, and returns its exit status."""
  if isinstance(sys.stdout, io.TextIOWrapper):
    sys.stdout.reconfigure(errors="backslashreplace")
  try:
    with interrupts.never_lost(), warnings.catch_warnings():
      warnings.showwarning = lambda message, *_, **__: text.say(str(message))
      _dispatch(argv)
      sys.stdout.flush()
  except BrokenPipeError:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 141
  except KeyboardInterrupt:
    print(interrupts.MESSAGE, file=sys.stderr)
    return interrupts.STATUS
  except Exception as error:
    from absl import flags

    plain = flags.Error, ValueError, OSError, ImportError, MemoryError
    if not (isinstance(error, (*plain, ap.ConvergenceError))):
      raise
    text.say(str(error) or type(error).__name__)
    return 2 if isinstance(error, flags.Error) else 1
  return 0
