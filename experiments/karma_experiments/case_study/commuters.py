"""A check of the computed access against a simulation of commuters with drawn incomes."""

from typing import Any

import numpy as np
from numpy.random import Generator

from karma_experiments.case_study.outcome import Outcome, levels
from karma_experiments.case_study.wages import INCOME_GROUPS
from karma_gym import Economy, Equilibrium
from karma_gym.arrays import Floats
from karma_gym.economy.play import TableBidder

COMMUTERS, DAYS = 10_000, 200


def _toll_payers(money: Outcome, per_minute: Floats, rng: Generator) -> Any:
    """One day's user equilibrium: the keenest drivers join until the next would gain nothing."""
    order = np.lexsort((rng.random(len(per_minute)), -per_minute))
    saved = money.roads.time_saved(np.arange(1, len(order) + 1) / len(order))
    pays = np.zeros(len(order), dtype=bool)
    pays[order] = per_minute[order] * saved + money.roads.fuel_saved > money.toll
    return pays


def simulated_access(money: Outcome, karma: Outcome, nash: Equilibrium, rng: Generator) -> list[dict[str, Any]]:
    """The computed and the simulated access of each urgency level and income group, in both markets."""
    slices = rng.integers(len(money.wages), size=COMMUTERS)
    wages, income = money.wages[slices], slices * INCOME_GROUPS // len(money.wages)
    economy, bidder = Economy(nash.game, COMMUTERS, rng, start=nash), TableBidder(nash.game, nash.policy)
    multiples = levels(money.chances)
    counts = np.zeros((3, INCOME_GROUPS, len(multiples)))
    for _ in range(DAYS):
        urgency = economy.urgency
        paid = _toll_payers(money, wages * multiples[urgency] / 60, rng)
        won = economy.step(bidder.bids(economy.types, urgency, economy.karma, rng)).won
        for count, weights in zip(counts, (None, paid, won), strict=True):
            count += np.bincount(income * len(multiples) + urgency, weights, count.size).reshape(count.shape)

    rows = []
    for market, outcome, served in (("money", money, counts[1]), ("karma", karma, counts[2])):
        for by, axis, computed in (("urgency", 0, outcome.by_urgency), ("income", 1, outcome.by_income)):
            for group, (expected, wins, trips) in enumerate(
                zip(computed, served.sum(axis), counts[0].sum(axis), strict=True), 1
            ):
                simulated = wins / trips if trips else np.nan
                rows.append(
                    {
                        "market": market,
                        "by": by,
                        "group": group,
                        "computed": expected,
                        "simulated": simulated,
                        "trips": int(trips),
                    }
                )
    return rows
