"""The whole computation: both markets priced to the target for each mix of urgencies, and checked by simulation."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq

from karma_experiments.case_study.markets import (
    CURVE_POINTS,
    KarmaMarket,
    MoneyMarket,
    Outcome,
    access_by_urgency,
    levels,
)
from karma_experiments.case_study.roads import Roads
from karma_experiments.case_study.scenario import INCOME_GROUPS, Scenario, lognormal
from karma_gym import Economy, Equilibria, Equilibrium
from karma_gym.arrays import Floats
from karma_gym.economy.metrics import gini
from karma_gym.economy.play import TableBidder
from karma_gym.economy.sampling import generator

COMMUTERS, DAYS = 10_000, 200


def _toll_payers(money: Outcome, per_minute: Floats, rng: Generator) -> Any:
    """One day's user equilibrium: the keenest drivers join until the next would gain nothing."""
    order = np.lexsort((rng.random(len(per_minute)), -per_minute))
    saved = money.roads.time_saved(np.arange(1, len(order) + 1) / len(order))
    pays = np.zeros(len(order), dtype=bool)
    pays[order] = per_minute[order] * saved + money.roads.fuel_saved > money.toll
    return pays


def simulated_access(money: Outcome, karma: Outcome, nash: Equilibrium, rng: Generator) -> list[dict[str, Any]]:
    """Each urgency level's and income group's access, as computed and among simulated commuters with drawn incomes."""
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


def swept_ginis(wages: Floats) -> Floats:
    """From 0.2 to 0.6, as most countries have, and further if that is needed to cover `wages`."""
    steps = 50 * gini(wages)
    return np.arange(max(min(10, int(steps)), 1), min(max(30, int(steps) + 1), 49) + 1) / 50


@dataclass(frozen=True, eq=False)
class Case:
    """The results for one mix of urgencies."""

    name: str
    markets: dict[str, Outcome]
    """The outcomes "unpriced", "money" and "karma"."""
    threshold: float
    equilibria: Equilibria
    """Those that a search found at `threshold`. The figures are those of the one that gives the target share."""
    exploitability: float
    demand_curves: dict[str, Floats]
    """For "money" and "karma", rows of a price and its share."""
    money_urgency: Floats
    """The mean urgency on the tolled route, for lognormal wages with each of the study's `ginis`."""
    crossover: float | None
    """The Gini above which Karma's route holds more urgent drivers than money's, if it is among those."""
    commuters: list[dict[str, Any]]


@dataclass(frozen=True, eq=False)
class Study:
    scenario: Scenario
    wages: Floats
    target: float
    cases: list[Case]

    @property
    def ginis(self) -> Floats:
        return swept_ginis(self.wages)

    def with_wages(self, wages: Floats) -> "Study":
        """The markets under other wages, with the toll set afresh. Karma's bids do not depend on wages."""
        cases = []
        for case in self.cases:
            karma = case.markets["karma"]
            markets = _markets(karma.roads, wages, karma.chances, self.target, karma.by_urgency)
            cases.append(replace(case, markets=markets))
        return replace(self, wages=wages, cases=cases)


def _target(scenario: Scenario) -> float:
    """The share to price for, once it is seen that some price can reach it."""
    roads = scenario.roads
    karma = scenario.karma
    share = roads.optimal_share() if scenario.target_share is None else scenario.target_share
    source = "the system optimum" if scenario.target_share is None else "target_share"
    goal = f"{source}, {share:.2%} on the priced route"
    if share == 0:
        raise ValueError(f"no price is needed for {goal}: that route is the slower one even when it is empty")
    if share >= roads.wardrop_share():
        raise ValueError(
            f"no price reaches {goal}: without one only {roads.wardrop_share():.2%} take it, and a price lowers that"
        )
    most = karma.winners / karma.participants
    if share > most:
        raise ValueError(
            f"no Karma threshold reaches {goal}: with {karma.winners} of {karma.participants} bidders winning, "
            f"at most {most:.2%} take it; change karma.winners and karma.participants"
        )
    return share


def _markets(roads: Roads, wages: Floats, chances: Floats, target: float, karma_access: Floats) -> dict[str, Outcome]:
    money = MoneyMarket(roads, wages, chances)
    everyone = np.ones((len(wages), len(chances)))
    return {
        "unpriced": Outcome(roads, wages, chances, everyone * roads.wardrop_share()),
        "money": money.outcome(money.toll_for(target)),
        "karma": Outcome(roads, wages, chances, everyone * karma_access),
    }


def _case(
    scenario: Scenario, wages: Floats, target: float, index: int, rng: Generator, solved: Callable[[], object]
) -> Case:
    roads = scenario.roads
    chances = scenario.urgencies[index].chances()
    money = MoneyMarket(roads, wages, chances)
    toll = money.toll_for(target)
    if toll < 0:
        raise ValueError(f"no toll reaches a share of {target:.2%}: fuel alone keeps it at {money.share_at(0):.2%}")
    karma = KarmaMarket(scenario.karma, chances, solved)
    threshold = karma.threshold_for(target)
    nash = karma.equilibrium(threshold)
    markets = _markets(roads, wages, chances, target, access_by_urgency(nash))
    ginis = swept_ginis(wages)

    def urgency_lead(inequality: float) -> float:
        market = MoneyMarket(roads, lognormal(wages.mean(), inequality), chances)
        return market.outcome(market.toll_for(target)).mean_urgencies[0] - markets["karma"].mean_urgencies[0]

    leads = np.array([urgency_lead(each) for each in ginis])
    crosses = leads[0] > 1e-9 and leads[-1] < -1e-9
    tolls = np.linspace(0, 2.5 * toll, 51)
    return Case(
        name=scenario.urgency_names[index],
        markets=markets,
        threshold=threshold,
        equilibria=karma.equilibria(threshold),
        exploitability=nash.exploitability,
        demand_curves={
            "money": np.array([(each, money.share_at(each)) for each in tolls]),
            "karma": karma.demand_curve(),
        },
        money_urgency=leads + markets["karma"].mean_urgencies[0],
        crossover=float(brentq(urgency_lead, ginis[0], ginis[-1], xtol=1e-4)) if crosses else None,
        commuters=simulated_access(markets["money"], markets["karma"], nash, rng),
    )


def study(scenario: Scenario, wages: Floats, seed: int, progress: Callable[[int, int], object]) -> Study:
    """`progress` is called with the equilibria solved so far, and an estimate of their number."""
    target = _target(scenario)
    rng = generator(seed)
    counter = itertools.count(1)
    expected = (CURVE_POINTS + 8) * len(scenario.urgencies)

    def solved() -> None:
        progress(min(next(counter), expected - 1), expected)

    cases = [_case(scenario, wages, target, index, rng, solved) for index in range(len(scenario.urgencies))]
    return Study(scenario, wages, target, cases)
