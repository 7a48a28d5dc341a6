"""Each figure that the paper states, beside ours.

An *input* is taken from the paper. A *calibrated* figure was used to fit an input that the paper omits, or
follows from such figures by arithmetic alone. A *predicted* one was used for nothing.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from karma_experiments.case_study.scenario import NEW_YORK, load_scenario, lognormal
from karma_experiments.case_study.study import Study
from karma_gym.economy.metrics import gini

INPUT, CALIBRATED, PREDICTED = "input", "calibrated", "predicted"

GINI = 0.375
UNPRICED_FLOW, OPTIMAL_FLOW = 6169, 3983
UNPRICED_MINUTES, OPTIMAL_MINUTES = 45.01, 40.75
UNPRICED_TIME_COST = 86.84
THRESHOLDS = (5.36, 6.27, 7.71)

HEADLINES = (
    *(f"{price}, scenario {number}" for price in ("toll ($)", "threshold") for number in (1, 2, 3)),
    *(f"mean urgency, tunnel, {market}" for market in ("money", "karma")),
    *(f"total cost ($), {market}" for market in ("money", "karma")),
    "access (%), lowest incomes, money",
    "Gini where Karma overtakes, scenario 1",
)
"""The figures that the terminal and the manual show. The report has all."""

_Entry = tuple[str, str, float, float | None]
"""A figure's name, its kind, the paper's value and ours."""


def is_the_papers(study: Study) -> bool:
    """Whether it is New York, with the census's wages or with lognormal ones at the paper's Gini."""
    scenario, census = load_scenario(NEW_YORK)
    same_wages = any(np.allclose(study.wages, wages) for wages in (census, lognormal(census.mean(), GINI)))
    return same_wages and study.scenario.model_dump(exclude={"wages"}) == scenario.model_dump(exclude={"wages"})


def _inputs(study: Study) -> Iterator[_Entry]:
    scenario = study.scenario
    yield "demand (veh/h)", INPUT, 10_000, scenario.demand
    yield "tunnel route (km)", INPUT, 26.55, scenario.priced_route.distance
    yield "bridge route (km)", INPUT, 49.89, scenario.free_route.distance
    yield "fuel use (l/100 km)", INPUT, 6.5, scenario.fuel_use
    yield "fuel price ($/l)", INPUT, 0.96, scenario.fuel_price
    yield "Gini of wages", INPUT, GINI, gini(study.wages)
    yield "mean Karma", INPUT, 10, scenario.karma.mean_karma
    for name, urgency, p in zip(scenario.urgency_names, scenario.urgencies, (0.6, 0.5, 0.4), strict=True):
        yield f"urgency p, {name}", INPUT, p, urgency.p
    yield "free flow, tunnel route (min)", CALIBRATED, 35, scenario.priced_route.free_flow_time
    yield "free flow, bridge route (min)", CALIBRATED, 40, scenario.free_route.free_flow_time


def _costs(study: Study) -> Iterator[_Entry]:
    costs = {market: outcome.costs() for market, outcome in study.cases[0].markets.items()}
    stated = [
        ("tunnel flow (veh/h)", "flow", (UNPRICED_FLOW, OPTIMAL_FLOW, OPTIMAL_FLOW), (CALIBRATED,) * 3),
        ("mean time (min)", "mean_time", (UNPRICED_MINUTES, OPTIMAL_MINUTES, OPTIMAL_MINUTES), (CALIBRATED,) * 3),
        ("total time (veh h)", "vehicle_hours", (7511, 6791, 6791), (CALIBRATED,) * 3),
        ("fuel ($)", "fuel", (2.19, 2.53, 2.53), (CALIBRATED,) * 3),
        ("fees ($)", "fees", (0, 7.33, 0), (None, PREDICTED, None)),
        ("time cost ($)", "time_cost", (UNPRICED_TIME_COST, 71.97, 78.66), (CALIBRATED, PREDICTED, PREDICTED)),
        ("total cost ($)", "total_cost", (89.03, 81.84, 81.20), (CALIBRATED, PREDICTED, PREDICTED)),
    ]
    for label, key, values, kinds in stated:
        for market, value, kind in zip(("unpriced", "money", "karma"), values, kinds, strict=True):
            if kind is not None:
                yield f"{label}, {market}", kind, value, costs[market][key]
    yield ("time cost at the mean value of time ($), karma", CALIBRATED, 78.66, costs["karma"]["flat_time_cost"])
    yield "tunnel share (%), unpriced", CALIBRATED, 61.79, 100 * costs["unpriced"]["share"]
    yield ("minutes saved by pricing", CALIBRATED, 4.26, costs["unpriced"]["mean_time"] - costs["money"]["mean_time"])


def _prices(study: Study) -> Iterator[_Entry]:
    for case, toll in zip(study.cases, (18.42, 21.36, 25.54), strict=True):
        yield f"toll ($), {case.name}", PREDICTED, toll, case.markets["money"].toll
    kinds = (CALIBRATED, PREDICTED, PREDICTED)
    for case, threshold, kind in zip(study.cases, THRESHOLDS, kinds, strict=True):
        yield f"threshold, {case.name}", kind, threshold, case.threshold


def _access(study: Study) -> Iterator[_Entry]:
    money, karma = (study.cases[0].markets[market] for market in ("money", "karma"))
    for market, outcome, stated in (("money", money, (2.14, 1.35)), ("karma", karma, (2.32, 1.24))):
        for route, value, ours in zip(("tunnel", "bridge"), stated, outcome.mean_urgencies, strict=True):
            yield f"mean urgency, {route}, {market}", PREDICTED, value, ours
    for group, index, access, minutes in (("lowest", 0, 20, 45), ("highest", -1, 95, 34)):
        ours = money.by_income[index]
        yield f"access (%), {group} incomes, money", PREDICTED, access, 100 * ours
        # With access near 0 or 1, this is one route's time, which the calibrated roads fix.
        yield (f"time (min), {group} incomes, money", CALIBRATED, minutes, money.roads.mean_time(money.share, ours))
    for market, outcome, stated_access in (("money", money, (22, 65, 100)), ("karma", karma, (17, 70, 75))):
        high = np.average(outcome.by_urgency[5:], weights=outcome.chances[5:])
        found = (outcome.by_urgency[0], outcome.by_urgency[2], high)
        for level, value, ours in zip(("1", "3", "6 to 10"), stated_access, found, strict=True):
            yield f"access (%), urgency {level}, {market}", PREDICTED, value, 100 * ours
    for case in study.cases:
        # The paper gives one range, 0.35 to 0.38, for all three.
        yield f"Gini where Karma overtakes, {case.name}", PREDICTED, 0.365, case.crossover


def _entries(study: Study) -> list[_Entry]:
    return [*_inputs(study), *_costs(study), *_prices(study), *_access(study)]


def comparison(study: Study) -> list[dict[str, Any]]:
    """Unless a figure names its scenario, it is for the first. The difference is relative to the paper's value.

    `lognormal` is our figure for lognormal wages with the same mean and the paper's Gini.
    """
    others = _entries(study.with_wages(lognormal(study.wages.mean(), GINI)))
    return [
        {
            "figure": name,
            "kind": kind,
            "paper": paper,
            "ours": ours,
            "difference": None if ours is None else ours / paper - 1,
            "lognormal": other,
        }
        for (name, kind, paper, ours), (*_, other) in zip(_entries(study), others, strict=True)
    ]
