"""Magnetic mirror descent with a moving magnet, after Sokota and others (2023).

With logits z, the magnet's logits m and the advantages A:

    z ← (z + η τ m + η A) / (1 + η τ)        m ← m + ρ (z − m)

Plain mirror descent circles an equilibrium that mixes. The pull of the magnet damps that, and since the magnet
follows, the point of rest is an equilibrium of the game itself and not of a regularised one.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from karma_gym.arrays import Floats, Mask
from karma_gym.game.policy import Policy


class Rates(NamedTuple):
    step: float
    """η, for advantages in units of the largest stake."""
    pull: float
    """τ"""
    magnet: float
    """ρ"""
    optimism: float = 0.0
    """How far the last change in the advantages is extrapolated, as in optimistic gradient methods."""
    lowest_logit: float = -16.0
    """Below that of the likeliest action. An action that fell further would take too long to come back."""


class MagneticMirrorDescent:
    """Follows one table `[..., karma, action]` over the `allowed[karma, action]` actions."""

    def __init__(self, table: Policy, allowed: Mask, rates: Rates) -> None:
        self._allowed = allowed
        self.rates = rates
        self._logits = self._bounded(np.log(np.maximum(table, 1e-300)))
        self._magnet = self._logits.copy()
        self._last_advantages: Floats | None = None

    @property
    def table(self) -> Policy:
        return softmax(np.where(self._allowed, self._logits, -np.inf), axis=-1)

    def _bounded(self, logits: Floats) -> Floats:
        highest = np.where(self._allowed, logits, -np.inf).max(axis=-1, keepdims=True)
        return np.clip(logits - highest, self.rates.lowest_logit, 0)

    def update(self, action_values: Floats) -> None:
        rates = self.rates
        advantages = action_values - (self.table * action_values).sum(axis=-1, keepdims=True)
        trend = 0.0 if self._last_advantages is None else advantages - self._last_advantages
        self._last_advantages = advantages
        pulled = self._logits + rates.step * (rates.pull * self._magnet + advantages + rates.optimism * trend)
        self._logits = self._bounded(pulled / (1 + rates.step * rates.pull))
        self._magnet += rates.magnet * (self._logits - self._magnet)
