"""An infinite population in a given social state, as one agent in it sees it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from karma_gym.arrays import Floats
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy, resized, without_unused_bids
from karma_gym.nash.model import MAX_STATES, Market, Model, remembered_levels


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """One BLAS thread is faster on matrices this small, and gives the same digits on any number of cores."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


class Values(NamedTuple):
    """Expected discounted rewards, `[type, urgency, karma]`, on the balances of the distribution."""

    policy: Floats
    best: Floats


class Population:
    """The social state (π, d). Everything here is computed from those two arrays and the game alone."""

    def __init__(self, game: Game, policy: Policy, distribution: Floats) -> None:
        self.game, self.distribution, self.balances = game, distribution, distribution.shape[2]
        policy = without_unused_bids(resized(policy, self.balances, policy.shape[3]))
        self.mass = distribution[..., None] * policy
        self.bid_distribution = self.mass.sum(axis=(0, 1, 2))
        self.dividend = self._dividend() if game.currency.has_levy or game.currency.cap is not None else 0.0

    def market(self, balances: int, bids: int) -> Market:
        """The odds for an agent with any of `balances` balances, who makes any of `bids` bids."""
        model = Model(self.game, balances, bids, len(self.bid_distribution))
        return Market(model, self.bid_distribution, self.dividend)

    def _roomy(self, growth: float) -> int:
        """A number of balances that leaves room above the distribution, within the cap and the limits."""
        size = math.ceil(self.balances * growth) + len(self.bid_distribution) + 1
        size = max(min(size, MAX_STATES // max(remembered_levels(self.game))), self.balances)
        return size if self.game.currency.cap is None else min(size, self.game.currency.cap + 1)

    def _padded_mass(self, balances: int) -> Floats:
        return np.pad(self.mass, [(0, 0), (0, 0), (0, balances - self.balances), (0, 0)])

    def _dividend(self) -> float:
        model = Model(self.game, self._roomy(1), len(self.bid_distribution))
        return Market(model, self.bid_distribution, 0.0).conserving_dividend(self._padded_mass(model.balances))

    @property
    def mean_karma(self) -> float:
        return float(self.distribution.sum(axis=(0, 1)) @ np.arange(self.balances))

    def drift(self) -> float:
        """|dP - d|₁, counting the agents who would leave the distribution's grid."""
        market = self.market(self._roomy(1), len(self.bid_distribution))
        mass, total = self._padded_mass(market.model.balances), 0.0
        for dynamics in market.dynamics():
            own = dynamics.part.inward(mass[dynamics.part.kind])
            total += abs(dynamics.next_distribution(own) - own.sum(axis=-1)).sum()
        return float(total)

    def outcomes(self) -> Floats:
        """The share of the population that meets each `[type, outcome, urgency]` in an epoch."""
        bids = len(self.bid_distribution)
        return (self.mass.sum(axis=2) @ self.market(bids, bids).outcome_odds.T).swapaxes(1, 2)

    def values(self, policy: Policy) -> Values:
        """The values of one agent who plays `policy`, and of one who plays a best response.

        A policy may save more than anyone in the population, so the grid grows until its top stops mattering.
        """
        settled = 1e-9 * self.game.costs.max()
        size, growth = self._roomy(1), 1.0
        values = self._values(policy, size)
        while (larger := self._roomy(growth := growth * 1.3)) > size:
            size, before, values = larger, values, self._values(policy, larger)
            if np.vdot(self.distribution, abs(np.subtract(values, before)).sum(axis=0)) <= settled:
                break
        return values

    def _values(self, policy: Policy, balances: int) -> Values:
        # Under the built-in rules, one more than the rivals' best bid is as good as any higher bid.
        auction = self.game.auction
        enough = max(len(self.bid_distribution), math.ceil(auction.threshold), auction.price) + 1
        if auction.is_custom or callable(self.game.currency.redistribution):
            enough = balances
        if auction.top_bid is not None:
            enough = min(enough, auction.top_bid + 1)
        bids = min(max(enough, policy.shape[3], len(self.bid_distribution)), balances)
        table = resized(policy, balances, bids)
        own, best = [], []
        for dynamics in self.market(balances, bids).dynamics():
            part, played = dynamics.part, dynamics.part.inward(table[dynamics.part.kind])
            action_values = dynamics.policy_values(played)
            own.append(part.outward((played * action_values).sum(axis=-1)))
            best.append(part.outward(dynamics.best_values(action_values)))
        return Values(np.array(own)[..., : self.balances], np.array(best)[..., : self.balances])

    def regret(self, values: Values) -> float:
        """Σ d (V_best - V_policy). Rounding could make it negative, so it is held at 0."""
        return max(float(np.vdot(self.distribution, values.best - values.policy)), 0.0)
