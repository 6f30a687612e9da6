"""The paper's population procedure for two-team games. See docs/soccer.md."""

from open_spiel_alphapsro.soccer.animation import animate
from open_spiel_alphapsro.soccer.matches import compare
from open_spiel_alphapsro.soccer.mujoco_soccer import MujocoSoccer
from open_spiel_alphapsro.soccer.population import Plan
from open_spiel_alphapsro.soccer.population import Population
from open_spiel_alphapsro.soccer.population import train
from open_spiel_alphapsro.soccer.population import win_rates
from open_spiel_alphapsro.soccer.teams import OpenSpielTeams
from open_spiel_alphapsro.soccer.teams import TeamEnvironment
from open_spiel_alphapsro.soccer.teams import TeamStep

__all__ = [
  "MujocoSoccer",
  "OpenSpielTeams",
  "Plan",
  "Population",
  "TeamEnvironment",
  "TeamStep",
  "animate",
  "compare",
  "train",
  "win_rates",
]
