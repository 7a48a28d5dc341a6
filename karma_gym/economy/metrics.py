"""Efficiency and inequality, for finite and infinite populations alike."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from karma_gym.economy.yardsticks import reference_delays
from karma_gym.game.agent_type import LOST, WON
from karma_gym.game.game import Game


def gini(values: NDArray[Any], weights: NDArray[Any] | None = None) -> float:
    """The Gini coefficient: 0 when all values are equal, and near 1 when one holds everything."""
    if values.size == 0:
        return math.nan
    order = np.argsort(values)
    mass = np.ones(len(values)) if weights is None else weights[order]
    held = values[order] * mass
    if held.sum() == 0:
        return 0.0
    return max(0.0, float(1 - mass @ (2 * held.cumsum() - held) / (mass.sum() * held.sum())))


def fairness(totals: NDArray[Any], encounters: NDArray[Any]) -> float:
    """One minus the Gini coefficient of the agents' totals per encounter, among those who had one."""
    met = encounters > 0
    return 1 - gini(totals[met] / encounters[met])


def _served(game: Game, top: NDArray[np.float64]) -> NDArray[np.float64]:
    """The share of all participants who win and belong to the `top` share, if that share goes first."""
    auction = game.auction
    if auction.participants == "all":
        return np.minimum(top, auction.winning_share)
    from scipy.special import bdtrc  # Slow to import, and only metrics need it.

    more_than = bdtrc(np.arange(auction.winners), auction.participants, np.minimum(top, 1)[..., None])
    return more_than.sum(axis=-1) / auction.participants


def reference_costs(game: Game, mix: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The cost borne by each type under the coin toss, and under a planner who serves the highest stakes.

    `mix[type, urgency]` counts encounters, and the costs are totals over them. With options, the equilibrium with
    no pricing stands for the coin toss.
    """
    costs = game.costs
    if game.options is not None:
        unpriced, planned = reference_delays(game, mix)
        return (mix * costs[:, LOST] * unpriced).sum(axis=1), (mix * costs[:, LOST] * planned).sum(axis=1)
    stakes = costs[:, LOST] - costs[:, WON]
    share = (mix / max(mix.sum(), 1e-300)).ravel()
    above = (stakes.ravel() > stakes[..., None]) @ share
    tied = (stakes.ravel() == stakes[..., None]) @ share
    chance = (_served(game, above + tied) - _served(game, above)) / np.maximum(tied, 1e-300)
    coin_toss = mix * (costs[:, LOST] - stakes * game.auction.winning_share)
    planner = mix * (costs[:, LOST] - stakes * chance)
    return coin_toss.sum(axis=1), planner.sum(axis=1)


def efficiency_in(game: Game, cost: float, mix: NDArray[Any]) -> float:
    """The `efficiency` of a whole population that bears `cost` over the encounters `mix[type, urgency]`."""
    coin_toss, planner = reference_costs(game, mix)
    return efficiency(cost, coin_toss.sum(), planner.sum())


def efficiency(cost: float, coin_toss: float, planner: float) -> float:
    """0 at the coin toss's cost and 1 at the planner's; NaN where the two are the same."""
    gain = coin_toss - planner
    return float((coin_toss - cost) / gain) if abs(gain) > 1e-9 * coin_toss else math.nan
