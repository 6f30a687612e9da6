"""The table of oracles. An entry is all that runs and the command need."""

import dataclasses

from open_spiel.python.algorithms.psro_v2 import optimization_oracle

from open_spiel_alphapsro import types
from open_spiel_alphapsro.agents import kinds
from open_spiel_alphapsro.oracles import base
from open_spiel_alphapsro.oracles import best_response
from open_spiel_alphapsro.oracles import open_spiel_oracles
from open_spiel_alphapsro.oracles import pbr
from open_spiel_alphapsro.oracles import protocol
from open_spiel_alphapsro.oracles import reinforcement
from open_spiel_alphapsro.support import checks

ORACLES: dict[str, base.Oracle] = {
  oracle.name: oracle
  for oracle in (
    best_response.Oracle(),
    pbr.Oracle(),
    pbr.Oracle(novelty_bound=True),
    *map(reinforcement.Learner, kinds.KINDS),
  )
}


@dataclasses.dataclass(frozen=True)
class _Function(base.Oracle):
  """A user's oracle."""

  function: protocol.Oracle

  def __call__(self, request: base.OracleRequest) -> types.Populations:
    return self.function(request.copy())


def get(oracle: str | protocol.Oracle | types.OpenSpielOracle) -> base.Oracle:
  """Returns the oracle that a name or a user's object stands for."""
  if isinstance(oracle, base.Oracle):
    return oracle
  if isinstance(oracle, optimization_oracle.AbstractOracle):
    return open_spiel_oracles.Adapter(oracle)
  if callable(oracle):
    return _Function(oracle)
  return ORACLES[checks.choice("oracle", oracle, ORACLES)]
