"""Adds this package to OpenSpiel's registries."""


def register() -> None:
  """Adds our meta-solvers to OpenSpiel's `META_STRATEGY_METHODS`.

  Nothing that is already there is changed, so calling it again does nothing.
  """
  # Imported here because OpenSpiel's module loads cvxpy.
  from open_spiel.python.algorithms.psro_v2 import meta_strategies as stock

  from open_spiel_alphapsro.plugin import meta_strategies

  for name, method in meta_strategies.META_STRATEGY_METHODS.items():
    if name not in stock.META_STRATEGY_METHODS and name != "alpharank":
      stock.META_STRATEGY_METHODS[name] = method
