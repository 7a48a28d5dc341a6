"""The whole computation: both markets priced to the target, for each mix of urgencies."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq

from karma_experiments.case_study.commuters import simulated_access
from karma_experiments.case_study.karma import CURVE_POINTS, KarmaMarket, access_by_urgency
from karma_experiments.case_study.money import MoneyMarket
from karma_experiments.case_study.outcome import Outcome
from karma_experiments.case_study.scenario import Scenario
from karma_experiments.case_study.wages import lognormal
from karma_gym.arrays import Floats
from karma_gym.economy.sampling import generator

GINIS = np.linspace(0.2, 0.5, 16).round(2)


@dataclass(frozen=True, eq=False)
class Case:
    """The results for one mix of urgencies."""

    name: str
    markets: dict[str, Outcome]
    """The outcomes "unpriced", "money" and "karma"."""
    threshold: float
    exploitability: float
    demand_curves: dict[str, Floats]
    """For "money" and "karma", rows of a price and its share."""
    money_urgency: Floats
    """The mean urgency on the tolled route, for lognormal wages with each of `GINIS`."""
    crossover: float | None
    """The Gini above which Karma's route holds more urgent drivers than money's, if it is among `GINIS`."""
    commuters: list[dict[str, Any]]


@dataclass(frozen=True, eq=False)
class Study:
    scenario: Scenario
    wages: Floats
    target: float
    cases: list[Case]


def _target(scenario: Scenario) -> float:
    """The share to price for, once it is seen that some price can reach it."""
    roads, karma = scenario.roads, scenario.karma
    share = roads.optimal_share() if scenario.target_share is None else scenario.target_share
    source = "the system optimum" if scenario.target_share is None else "target_share"
    goal = f"{source}, {share:.2%} on the priced route"
    if share == 0:
        raise ValueError(f"no price is needed for {goal}: that route is the slower one even when it is empty")
    if share >= roads.wardrop_share():
        raise ValueError(
            f"no price reaches {goal}: without one only {roads.wardrop_share():.2%} take it, and a price lowers that"
        )
    if share > (most := karma.winners / karma.participants):
        raise ValueError(
            f"no Karma threshold reaches {goal}: with {karma.winners} of {karma.participants} bidders winning, "
            f"at most {most:.2%} take it; change karma.winners and karma.participants"
        )
    return share


def _case(
    scenario: Scenario, wages: Floats, target: float, index: int, rng: Generator, solved: Callable[[], object]
) -> Case:
    roads, chances = scenario.roads, scenario.urgencies[index].chances()
    money = MoneyMarket(roads, wages, chances)
    if (toll := money.toll_for(target)) < 0:
        raise ValueError(f"no toll reaches a share of {target:.2%}: fuel alone keeps it at {money.share_at(0):.2%}")
    karma = KarmaMarket(scenario.karma, chances, solved)
    threshold = karma.threshold_for(target)
    nash = karma.equilibrium(threshold)
    everyone = np.ones((len(wages), len(chances)))
    markets = {
        "unpriced": Outcome(roads, wages, chances, everyone * roads.wardrop_share()),
        "money": money.outcome(toll),
        "karma": Outcome(roads, wages, chances, everyone * access_by_urgency(nash)),
    }

    def urgency_lead(gini: float) -> float:
        market = MoneyMarket(roads, lognormal(wages.mean(), gini), chances)
        return market.outcome(market.toll_for(target)).mean_urgencies[0] - markets["karma"].mean_urgencies[0]

    leads = np.array([urgency_lead(gini) for gini in GINIS])
    crosses = leads[0] > 1e-9 and leads[-1] < -1e-9
    tolls = np.linspace(0, 2.5 * toll, 51)
    return Case(
        name=scenario.urgency_names[index],
        markets=markets,
        threshold=threshold,
        exploitability=nash.exploitability,
        demand_curves={
            "money": np.array([(each, money.share_at(each)) for each in tolls]),
            "karma": karma.demand_curve(),
        },
        money_urgency=leads + markets["karma"].mean_urgencies[0],
        crossover=float(brentq(urgency_lead, GINIS[0], GINIS[-1], xtol=1e-4)) if crosses else None,
        commuters=simulated_access(markets["money"], markets["karma"], nash, rng),
    )


def study(scenario: Scenario, wages: Floats, seed: int, progress: Callable[[int, int], object]) -> Study:
    """`progress` is called with the equilibria solved so far, and an estimate of their number."""
    target, rng, counter = _target(scenario), generator(seed), itertools.count(1)
    expected = (CURVE_POINTS + 8) * len(scenario.urgencies)

    def solved() -> None:
        progress(min(next(counter), expected - 1), expected)

    cases = [_case(scenario, wages, target, index, rng, solved) for index in range(len(scenario.urgencies))]
    return Study(scenario, wages, target, cases)
