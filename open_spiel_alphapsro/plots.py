"""Drawings of games and runs, on any matplotlib axes. Names stay plain text."""

from open_spiel_alphapsro.reporting.plots import heat_map
from open_spiel_alphapsro.reporting.plots import response_graph
from open_spiel_alphapsro.reporting.styles import meta_solver_style

__all__ = ["heat_map", "meta_solver_style", "response_graph"]
