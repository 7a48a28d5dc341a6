"""The infinite population, with no solver in it: the field, and one agent's decision problem in it."""

from karma_gym.meanfield.field import Field, best_response, initial_distribution, next_distribution
from karma_gym.meanfield.problem import DecisionProblem

__all__ = ["DecisionProblem", "Field", "best_response", "initial_distribution", "next_distribution"]
