"""Every public docstring describes its arguments, and its example runs."""

import doctest
import inspect
import re
import typing

import numpy as np
import pyspiel
import pytest

import open_spiel_alphapsro as ap
from open_spiel_alphapsro import plots
from open_spiel_alphapsro import soccer

PUBLIC = {
  f"{module.__name__}.{name}": value
  for module in (ap, plots, soccer)
  for name in module.__all__
  if inspect.isfunction(value := getattr(module, name))
  or inspect.isclass(value)
}
FUNCTIONS = [name for name in PUBLIC if inspect.isfunction(PUBLIC[name])]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_types_arguments_and_an_example(name):
  function = PUBLIC[name]
  hints, text = typing.get_type_hints(function), inspect.getdoc(function)
  for argument in inspect.signature(function).parameters:
    assert hints[argument] is not typing.Any, argument
    assert re.search(rf"^  \**{argument}: ", text, re.M), argument
  assert hints["return"] is not typing.Any
  assert ">>> " in text


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name, tmp_path, monkeypatch):
  """An example may use `ap`, `np` and `pyspiel` without importing them."""
  monkeypatch.chdir(tmp_path)
  runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
  names = {"ap": ap, "np": np, "pyspiel": pyspiel}
  for test in doctest.DocTestFinder().find(PUBLIC[name], name, globs=names):
    assert not runner.run(test).failed
