"""Exact scores at a steady state, for any bidder without memory.

A best response sees the same columns, and may make any bid of the environments' action space.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.economy.play import Chances
from karma_gym.game.game import Game
from karma_gym.game.observations import Observations
from karma_gym.nash.budget import Budget
from karma_gym.nash.certificate import Certificate
from karma_gym.nash.informed.rival_equilibrium import RivalFigures
from karma_gym.nash.rival.model import PairGrid, PairMarket, longest_grid, tabulated
from karma_gym.nash.rival.steady_state import GRID_GROWTH

SETTLED = 1e-6
"""The grid grows until the mean values change by less than this share of their size."""


def grid_sizes(game: Game, least: int) -> Iterator[int]:
    """Ever more balances, from `least` up to the cap or the limits."""
    size, longest = least, longest_grid(game)
    while size < longest:
        yield size
        size = math.ceil(GRID_GROWTH * size) + 8
    yield max(longest, least)


def market_of(game: Game, population: Chances, distribution: Floats, balances: int) -> PairMarket:
    """The market for an agent who may hold any of `balances`, and make any bid."""
    table = tabulated(game, population, balances)
    return PairMarket(PairGrid(game, balances, table.shape[3]), table, distribution)


class PairValues(NamedTuple):
    """Expected discounted rewards, `[type, urgency, karma]`, on the balances of the population."""

    own: Floats
    regret: Floats
    settled: bool
    market: PairMarket


def settled_pair_values(
    game: Game, population: Chances, distribution: Floats, budget: Budget, chances: Chances | None = None
) -> PairValues:
    """The values of `chances`, or by default of the population's own bids, on a grid that grows until they settle."""
    held = distribution.shape[2]
    before = None
    for balances in grid_sizes(game, held):
        market = market_of(game, population, distribution, balances)
        events = market.own_events if chances is None else market.events(tabulated(game, chances, balances))
        own = market.values(events)
        both = np.stack([own, market.best_values(own)])[..., :held]
        settled = balances - 1 == game.currency.cap
        if before is not None:
            settled |= (distribution * abs(both - before)).sum() <= SETTLED * (distribution * abs(both)).sum()
        if settled or budget.is_up():
            break
        before = both
    return PairValues(both[0], np.maximum(both[1] - both[0], 0), bool(settled), market)


@dataclass(frozen=True, eq=False, repr=False)
class RivalState(RivalFigures):
    """Where a population rests if all play `chances`, and how exploitable it is there."""

    chances: Chances
    unrest: str
    """Why it is not `stationary`; empty if it is."""
    doubts: tuple[str, ...]

    def probabilities(self, observations: Observations) -> Floats:
        """The chance of each action, `[n, game.num_actions]`."""
        return self.chances(observations)


def scored_state(
    game: Game, chances: Chances, distribution: Floats, obstacle: str | None, budget: Budget
) -> RivalState:
    """Check a social state from scratch. `obstacle` is what kept the search for `distribution` from arriving."""
    values = settled_pair_values(game, chances, distribution, budget)
    market = values.market
    exploitability = float(np.vdot(distribution, values.regret))
    drift = float(abs(market.following() - market.distribution).sum())
    mean_karma = float(distribution.sum(axis=(0, 1)) @ np.arange(distribution.shape[2]))
    unrest = obstacle or "; ".join(Certificate(exploitability, drift, mean_karma, game=game).unrest())
    doubts = []
    if unrest:
        doubts.append(
            f"No stationary distribution was found for the policy, because {unrest}. "
            f"The figures are approximate, and the drift is {drift:.2g}."
        )
    elif not values.settled:
        doubts.append(f"The exploitability is approximate: it had not settled on {market.grid.balances:,} balances.")
    return RivalState(
        game=game,
        distribution=distribution,
        value=values.own,
        outcomes=market.outcomes,
        exploitability=exploitability,
        stationary=not unrest,
        settled=values.settled,
        chances=chances,
        unrest=unrest,
        doubts=tuple(doubts),
    )
