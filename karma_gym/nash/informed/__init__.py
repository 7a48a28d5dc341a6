"""The equilibria of games in which agents see more than their own state, and their files."""

from karma_gym.nash.informed.markov_equilibrium import MarkovEquilibrium
from karma_gym.nash.informed.rival_equilibrium import RivalEquilibrium

InformedEquilibrium = RivalEquilibrium | MarkovEquilibrium

__all__ = ["InformedEquilibrium", "MarkovEquilibrium", "RivalEquilibrium"]
