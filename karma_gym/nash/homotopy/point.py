"""The unknowns of the logit equilibrium, and the layout of a step in them."""

from dataclasses import dataclass

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.meanfield.grid import Grid
from karma_gym.nash.homotopy.coordinates import Coordinates
from karma_gym.nash.parameters import Smoothing

# The entries of a step, which are also the columns of every derivative.
FIELD = slice(-3)
"""The change in each entry of the mean field."""
DIVIDEND = -3
"""The change in the dividend."""
LOG_TEMPERATURE = -2
"""The change in the logarithm of the temperature."""
POLICY_RESIDUAL = -1
"""The part of the policy's own residual that the step removes: 1 in a Newton step, and 0 along the tangent."""
COLUMNS_AFTER_FIELD = 3

IMPOSSIBLE = -1e30
"""The log-probability of an action that is not allowed."""
_UNDERFLOW = -50.0
"""Lower log-probabilities count as zero, which keeps slow subnormal numbers out of the arithmetic."""


@dataclass(frozen=True)
class System:
    """What stays the same from one Newton step to the next."""

    grid: Grid
    coordinates: Coordinates
    restart_distribution: list[Floats]
    """For each type, the distribution over `[karma, remembered]` from which an agent restarts."""
    prior: Floats | None
    """The log-weights of actions in the entropy bonus; None if the policy is given and only d is sought."""
    restart_rate: float | None = None
    """By default it follows the temperature."""


@dataclass(frozen=True)
class Point:
    """A candidate solution. `temperature` is relative to each type's scale of costs."""

    system: System
    logits: list[Floats]
    field: Floats
    """The mean field, in the system's coordinates."""
    dividend: float
    temperature: float

    @property
    def restart_rate(self) -> float:
        """The share of agents who restart each epoch. As in PageRank, it makes the stationary distribution unique.

        The rules alone may not, as when nobody pays. The share fades with the temperature.
        """
        if self.system.restart_rate:
            return self.system.restart_rate
        rate = self.temperature**Smoothing.RESTART_EXPONENT
        return min(max(rate, Smoothing.MIN_RESTART_RATE), Smoothing.MAX_RESTART_RATE)

    @property
    def restart_rate_derivative(self) -> float:
        """Its derivative by the logarithm of the temperature."""
        rate = self.restart_rate
        if self.system.restart_rate is None and Smoothing.MIN_RESTART_RATE < rate < Smoothing.MAX_RESTART_RATE:
            return Smoothing.RESTART_EXPONENT * rate
        return 0.0


def normalised(logits: Floats) -> tuple[Floats, Floats]:
    """The log-softmax and the softmax along the last axis."""
    logits = logits - logits.max(axis=-1, keepdims=True)
    weights = np.exp(logits, where=logits > _UNDERFLOW, out=np.zeros(logits.shape))
    total = weights.sum(axis=-1, keepdims=True)
    logits -= np.log(total)
    weights /= total
    return logits, weights
