"""OpenSpiel's plot of the top profiles' network, for any game."""

from typing import Any

import networkx
import numpy as np
from open_spiel.python.egt import alpharank_visualizer
from open_spiel.python.egt import utils
from scipy import sparse

from open_spiel_alphapsro.games import tables as tables_lib

_TOP = 8
_MAX_PROFILES = 256  # OpenSpiel's plot takes time cubic in the profiles.


class _NetworkPlot(alpharank_visualizer.NetworkPlot):
  """Also draws the top profiles without an edge, on which OpenSpiel fails."""

  def _draw_network(self) -> None:
    self.g.add_nodes_from(node for node, _ in self.edge_labels)
    if len(self.g) > len(self.node_colors):  # type: ignore[has-type]
      self.node_colors = [self.pi[node] for node in self.g]
      self.pos = networkx.circular_layout(self.g)
    super()._draw_network()


def draw(
  tables: tables_lib.Tables, rhos: Any, rho_m: float, pi: np.ndarray
) -> None:
  """Draws the network, unless it has no edge.

  A large game's top profiles are drawn as the strategies of one population.
  """
  top = np.sort(np.argsort(pi)[-_TOP:])
  among_top = sparse.csr_array(rhos)[top][:, top].toarray()
  if among_top.max() < rho_m:
    return
  if len(pi) > _MAX_PROFILES:
    profiles = zip(*np.unravel_index(top, tables_lib.strategy_counts(tables)))
    labels = [",".join(map(str, profile)) for profile in profiles]
    tables, rhos, pi = [among_top], among_top, pi[top]
  else:
    labels = utils.get_strat_profile_labels(tables, False)
  plot = _NetworkPlot(tables, rhos, rho_m, pi, labels, num_top_profiles=_TOP)
  plot.compute_and_draw_network()
