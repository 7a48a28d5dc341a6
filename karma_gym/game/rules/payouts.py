"""How levies and the Karma above the cap return to the population: the choices of `currency.payout`."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.random import Generator

from karma_gym.arrays import Floats, Integers, Mask
from karma_gym.game.rules.rounding import equal_shares, raffled_shares, rounded, weighted_shares


class Payout(ABC):
    """A payout rule: its draw in a finite population, and what that comes to in an infinite one."""

    @abstractmethod
    def draw(self, amount: Integers, eligible: Mask, rng: Generator) -> Integers:
        """Split each population's `amount` among its `eligible[..., agent]`. What is held back is offered again."""

    @abstractmethod
    def expected(self, mean: float) -> Floats:
        """The chance that one agent gets 0, 1, 2, ... units, when agents get `mean` on average.

        The solver takes differences in `mean`, so the chances must be continuous in it. The length may vary.
        """

    def pay_out(self, karma: Integers, amount: Integers, cap: int | None, rng: Generator) -> Integers:
        """Hand out `amount`, and all Karma above the cap, to the agents below it. What cannot fit is lost."""
        ceiling = np.iinfo(np.int64).max if cap is None else cap
        while True:
            amount = amount + np.maximum(karma - ceiling, 0).sum(axis=-1)
            karma = np.minimum(karma, ceiling)
            below = karma < ceiling
            amount = amount * below.any(axis=-1)
            if not amount.any():
                return karma
            shares = self.draw(amount, below, rng)
            karma = karma + shares
            amount = amount - shares.sum(axis=-1)


class Equal(Payout):
    """Everyone gets the floor or the ceiling of the mean."""

    def draw(self, amount: Integers, eligible: Mask, rng: Generator) -> Integers:
        # Whole rounds go first, so that the odd units are drawn once, among those who are still below the cap.
        each = amount // np.maximum(eligible.sum(axis=-1), 1)
        if each.any():
            return each[..., None] * eligible
        return weighted_shares(amount, eligible.astype(float), rng)

    def expected(self, mean: float) -> Floats:
        return rounded(np.array(mean), int(max(mean, 0)) + 2)

    def pay_out(self, karma: Integers, amount: Integers, cap: int | None, rng: Generator) -> Integers:
        if cap is None:
            return karma + equal_shares(amount, karma.shape, rng)
        return super().pay_out(karma, amount, cap, rng)


class Lottery(Payout):
    """Each unit goes to an agent drawn at random, who so gets a Poisson number of them."""

    def draw(self, amount: Integers, eligible: Mask, rng: Generator) -> Integers:
        return raffled_shares(amount, eligible, rng)

    def expected(self, mean: float) -> Floats:
        if mean <= 0:
            return np.ones(1)
        units = np.arange(1, int(mean + 9 * math.sqrt(mean)) + 12)  # The rest has a chance below 1e-16.
        log_chances = np.append(0, np.cumsum(math.log(mean) - np.log(units)))
        chances = np.exp(log_chances - log_chances.max())
        return chances / chances.sum()


PAYOUTS: dict[str, Payout] = {"equal": Equal(), "lottery": Lottery()}
