"""Exact scores when the population starts from the endowment, by the method of `nash/scoring/from_endowment.py`."""

import numpy as np

from karma_gym.arrays import Floats, padded
from karma_gym.economy.play import Chances
from karma_gym.game.game import Game
from karma_gym.nash.grid_size import initial_size
from karma_gym.nash.rival.model import PairGrid, PairMarket, longest_grid, tabulated
from karma_gym.nash.rival.scoring import SETTLED, grid_sizes
from karma_gym.nash.scoring.from_endowment import EndowmentEvaluation, FirstEpoch, discounted_mean


def scored_path(game: Game, chances: Chances, population: Chances, first: Floats) -> EndowmentEvaluation:
    """Score `chances` while everyone else plays `population` from the distribution `first`."""
    least = max(first.shape[2], min(initial_size(game)[0], longest_grid(game)))
    before = None
    for balances in grid_sizes(game, least):
        flow, found = _on_grid(game, chances, population, padded(first, balances))
        settled = balances - 1 == game.currency.cap
        if before is not None:
            settled |= abs(found - before).max() <= SETTLED * abs(found).max()
        if settled:
            break
        before = found
    return EndowmentEvaluation(game, found[0], found[1], discounted_mean(game, flow), FirstEpoch(first), bool(settled))


def _on_grid(game: Game, chances: Chances, population: Chances, first: Floats) -> tuple[list[Floats], Floats]:
    """The population's distribution in each epoch, and the first values as `[(own, a best response's), type]`."""
    balances, discount = first.shape[2], game.discounts.max()
    others = tabulated(game, population, balances)
    table = others if chances is population else tabulated(game, chances, balances)
    grid = PairGrid(game, balances, table.shape[3])

    flow = [first]
    while True:
        market = PairMarket(grid, others, flow[-1])
        following = market.following()
        # The population counts as at rest once all its later change, discounted, is negligible.
        if discount ** len(flow) * abs(following - flow[-1]).sum() <= SETTLED / 10 * (1 - discount):
            break
        flow.append(following)

    values = market.values(market.events(table))
    best_values = market.best_values(values)
    for distribution in reversed(flow[:-1]):
        market = PairMarket(grid, others, distribution)
        values = market.backed_up(market.own_events if table is others else market.events(table), values)
        best_values = market.backed_up(market.greedy_events(best_values), best_values)
    return flow, (first * np.stack([values, best_values])).sum(axis=(2, 3)) / game.shares
