"""The fits behind each number in `new_york.toml` that is marked as calibrated. All use scenario 1 alone.

Run `python -m karma_experiments.case_study.calibration` to see them beside the shipped values.
"""

import numpy as np
from scipy.optimize import brentq, least_squares

from karma_experiments.case_study import paper
from karma_experiments.case_study.markets import KarmaMarket, levels
from karma_experiments.case_study.roads import Roads, Route
from karma_experiments.case_study.scenario import NEW_YORK, Scenario, read_scenario
from karma_gym.arrays import Floats

SPEEDS = (56, 72)
"""The paper's operating speeds on the two routes, in km/h."""


def fitted_roads(scenario: Scenario) -> Roads:
    """Curves that give the paper's flow and mean time, both unpriced and at the optimum.

    Free flow is distance over speed, since no rising curves from the paper's 35 and 40 minutes give both mean times.
    Unpriced, both routes take the mean time, which fixes the two delays. The optimum then fixes the two powers.
    """
    flows = (paper.UNPRICED_FLOW, scenario.demand - paper.UNPRICED_FLOW)
    distances, share = (
        (scenario.priced_route.distance, scenario.free_route.distance),
        paper.OPTIMAL_FLOW / scenario.demand,
    )

    def route(index: int, power: float) -> Route:
        empty = 60 * distances[index] / SPEEDS[index]
        delay = paper.UNPRICED_MINUTES - empty
        return Route(
            distance=distances[index], free_flow_time=empty, delay=delay, reference_flow=flows[index], power=power
        )

    def roads(powers: Floats) -> Roads:
        return Roads(route(0, powers[0]), route(1, powers[1]), scenario.demand, scenario.roads.fuel_per_km)

    def misses(powers: Floats) -> Floats:
        tried = roads(powers)
        return np.array([tried.optimal_share() / share - 1, tried.mean_time(share) / paper.OPTIMAL_MINUTES - 1])

    return roads(least_squares(misses, [2.0, 1.0], bounds=(0.01, 20), gtol=1e-14).x)


def fitted_mean_wage(scenario: Scenario) -> float:
    """Unpriced, everybody takes the same time, so its cost gives the mean wage whatever the distribution."""
    chances = scenario.urgencies[0].chances()
    return float(paper.UNPRICED_TIME_COST / (paper.UNPRICED_MINUTES / 60) / (chances @ levels(chances)))


def fitted_discount(scenario: Scenario) -> float:
    """Where the share that the paper's threshold serves passes the optimum.

    It passes by a jump between two equilibria, so the fit is good to about 0.003.
    """

    def excess(discount: float) -> float:
        market = KarmaMarket(scenario.karma.model_copy(update={"discount": discount}), scenario.urgencies[0].chances())
        return market.equilibrium(paper.THRESHOLDS[0]).access_share - paper.OPTIMAL_FLOW / scenario.demand

    return float(brentq(excess, 0.9, 0.95, xtol=2e-4))


def fitted_and_shipped() -> dict[str, tuple[float, float]]:
    """By the scenario's keys."""
    scenario = read_scenario(NEW_YORK)
    roads, found = fitted_roads(scenario), {}
    for name, route in (("priced_route", roads.priced), ("free_route", roads.free)):
        for key in ("free_flow_time", "delay", "power"):
            found[f"{name}.{key}"] = getattr(route, key), getattr(getattr(scenario, name), key)
    return found | {
        "wages.hourly_mean": (fitted_mean_wage(scenario), scenario.wages.hourly_mean or np.nan),
        "karma.discount": (fitted_discount(scenario), scenario.karma.discount),
    }


if __name__ == "__main__":
    print(f"{'':28}{'fitted':>10}{'shipped':>10}")
    for setting, (fitted, shipped) in fitted_and_shipped().items():
        print(f"{setting:28}{fitted:10.4f}{shipped:10g}")
