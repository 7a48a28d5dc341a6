"""The solver's refusals, which are those of the mean-field model."""

from karma_gym.meanfield.errors import ConvergenceWarning, broken_assumption
from karma_gym.meanfield.errors import require_modelled as require_solvable

__all__ = ["ConvergenceWarning", "broken_assumption", "require_solvable"]
