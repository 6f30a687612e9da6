"""The paper's population procedure for two-team games. See docs/soccer.md."""

from open_spiel_alphapsro.agents.matches import compare
from open_spiel_alphapsro.games.mujoco_soccer import MujocoSoccer
from open_spiel_alphapsro.games.teams import OpenSpielTeams
from open_spiel_alphapsro.games.teams import TeamEnvironment
from open_spiel_alphapsro.games.teams import TeamStep
from open_spiel_alphapsro.psro.population import Plan
from open_spiel_alphapsro.psro.population import Population
from open_spiel_alphapsro.psro.population import train
from open_spiel_alphapsro.psro.population import win_rates

__all__ = [
  "MujocoSoccer",
  "OpenSpielTeams",
  "Plan",
  "Population",
  "TeamEnvironment",
  "TeamStep",
  "compare",
  "train",
  "win_rates",
]
