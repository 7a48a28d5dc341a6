"""One agent's values among a population, on a grid that grows until its top stops mattering."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.game.policy import Policy, fitted
from karma_gym.meanfield.dynamics import Dynamics, all_types
from karma_gym.meanfield.errors import TooLargeError
from karma_gym.meanfield.grid import most_balances
from karma_gym.meanfield.market import Market
from karma_gym.meanfield.population import Population

AIM = 1e-9
"""The grid grows until the error of each type's mean value is below this, times the type's scale."""
SETTLED = 1e-7
"""Where the limits stop it sooner, this error still counts as exact: a tenth of what the certificate allows."""
_EVERYWHERE = 1e-3
"""The weight spread evenly over all states, so that the values of rare states settle too."""


class Values(NamedTuple):
    """Expected discounted rewards, `[type, urgency, karma]`, on the balances of the population."""

    policy: Floats
    regret: Floats
    """V_best - V_policy, free of the rounding in either."""
    error: float
    """The largest error in a type's mean value, relative to the type's scale."""
    beyond_table: float
    """A bound on the discounted share of epochs spent at or past the last row of the policy's table."""
    best_action_values: list[Floats]
    """Each type's best Q, `[urgency, karma, action]`, on the last grid and less a constant for each urgency."""
    market: Market

    @property
    def settled(self) -> bool:
        return self.error <= SETTLED


def markets(population: Population, actions: int, least: int = 0) -> Iterator[Market]:
    """The population's market on ever longer grids, up to the cap or the limits, with room for a best response."""
    game, options = population.game, population.game.num_options
    room = max(population.enough_actions(population.balances + math.ceil(game.auction.threshold)), actions) // options
    size, last, growth = max(population.balances + room + 1, least), 0, 1.3
    while True:
        size = min(size, (game.currency.cap or size) + 1)
        width = max(population.enough_actions(size), min(actions, size * options))
        if (size := max(min(size, most_balances(game, width)), population.balances)) <= last:
            return
        yield population.market(size, min(width, size * options))
        size, last, growth = math.ceil(size * growth), size, min(growth + 0.2, 2)


def steady_from(policy: Policy, options: int) -> int:
    """The balance from which a table acts alike at every balance."""
    differs = np.flatnonzero((policy[:, 1:] != policy[:, :-1]).any(axis=(0, 2)))
    return max(int(differs.max(initial=-1)) + 1, policy.shape[2] // options)


class _TypeValues:
    """One type's values on one grid. `weights[karma, remembered, fresh]` say which states matter."""

    def __init__(self, dynamics: Dynamics, policy: Policy, table: Policy, weights: Floats) -> None:
        kind, grid, count = dynamics.kind, dynamics.grid, len(weights)
        played, karma = kind.inward(table), grid.karma[:, None]
        steady = max(steady_from(policy, grid.game.num_options), grid.game.prices.max())
        marks = (karma == grid.balances - 1, karma < steady, karma >= min(policy.shape[1], grid.balances) - 1)
        sums = dynamics.collected(played, np.stack(np.broadcast_arrays(dynamics.earned(played), *marks), axis=-1))
        values, on_top, below_steady, past_table = np.moveaxis(sums, -1, 0)

        action_values = dynamics.action_values(values)
        self.best_action_values = dynamics.best_action_values(action_values)
        self.own = (played * action_values).sum(axis=-1)[:count]
        self.best = self.best_action_values.max(axis=-1)[:count]
        self.beyond_table = float(np.vdot(weights.sum(axis=2), past_table[:count])) * (1 - kind.discount)

        # An agent whom the top has held back acts as it would have, until it falls to where the table changes.
        span = abs(kind.stake).max(where=kind.fresh > 0, initial=0) * np.ptp(dynamics.market.odds.exposure)
        if kind.channels > 1:
            span = float(np.ptp(dynamics.rewards)) / (1 - kind.discount)
        self.error = float(np.vdot(weights.sum(axis=2), on_top[:count]) * below_steady[-1].max() * span) / kind.scale


def settled_values(population: Population, policy: Policy, deadline: float = math.inf) -> Values:
    """The values of one agent who plays `policy`, and of one who plays a best response.

    The policy's error has a bound, from the time that the agent spends on the grid's top. The best response's
    is taken from its change between two grids. Growth also ends at `deadline`, a `time.monotonic` reading.
    """
    game, found, before = population.game, None, None
    for market in markets(population, policy.shape[3]):
        grid = market.grid
        table = fitted(game, policy, grid.balances, grid.actions)
        shares = [kind.inward(population.distribution[kind.index]) for kind in grid.kinds]
        shares = [each / (each.sum() or 1) for each in shares]
        try:
            types = [
                _TypeValues(dynamics, policy[index], table[index], shares[index] + _EVERYWHERE / shares[index].size)
                for index, dynamics in enumerate(all_types(market))
            ]
        except TooLargeError:
            if found is None:
                raise
            break
        if grid.balances - 1 == game.currency.cap:
            error = 0.0
        elif before is None:
            error = math.inf
        else:
            parts = zip(grid.kinds, shares, types, before, strict=True)
            error = max(
                max(now.error, np.vdot(share, abs(now.best - then.best)) / kind.scale)
                for kind, share, now, then in parts
            )
        pairs, before = list(zip(grid.kinds, types, strict=True)), types
        found = Values(
            policy=np.array([kind.outward(each.own) + kind.fixed_values[:, None] for kind, each in pairs]),
            regret=np.array([kind.outward(np.maximum(each.best - each.own, 0)) for kind, each in pairs]),
            error=float(error),
            beyond_table=max(each.beyond_table for each in types),
            best_action_values=[kind.outward(each.best_action_values) for kind, each in pairs],
            market=market,
        )
        if error <= AIM or time.monotonic() > deadline:
            break
    assert found is not None
    return found
