"""The equilibrium with no pricing, society's optimum and the planner, against closed forms and brute force."""

import itertools

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER
from karma_gym.economy.metrics import reference_costs

BOTTLENECK = kg.load_game("bottleneck")


def test_pigous_two_roads():
    found = kg.yardsticks(PAPER.replace(options=[{"delay": 1}, {"delay": lambda flows: flows[1]}]))
    np.testing.assert_allclose([found.no_pricing.flows, found.optimum.flows], [[0, 1], [0.5, 0.5]], atol=1e-4)
    assert (found.no_pricing.cost, found.optimum.cost) == pytest.approx((1, 0.75), abs=1e-4)
    assert (found.no_pricing.exact, found.optimum.exact) == (True, False)


def test_five_routes_has_the_published_optimum():
    found = kg.yardsticks("five_routes")
    np.testing.assert_allclose(found.optimum.flows, [0.0877, 0.1309, 0, 0.3053, 0.4261], atol=1e-4)
    assert found.optimum.cost == pytest.approx(0.4305, abs=1e-4)
    assert found.optimum.exact
    flows, delays = found.no_pricing.flows, found.no_pricing.delays
    np.testing.assert_allclose(delays[flows > 0], delays.min(), rtol=1e-6)
    assert flows.sum() == pytest.approx(0.95)


def slot_delay(slot, queue, late):
    wait = queue / 0.08 / 4
    lateness = slot / 4 + wait - 2
    return 6.4 * wait + 4 * np.maximum(-lateness, 0) + late * np.maximum(lateness, 0)


@pytest.mark.parametrize(("late", "travelling"), [(16, 1), (5, 1), (16, 0.75)])
def test_the_bottleneck_by_plain_loops(late, travelling):
    found = kg.yardsticks(BOTTLENECK.replace(queue={"late": late}, auction={"participation": travelling}))
    queue, means = 0, []
    for slot, flow in enumerate(found.no_pricing.flows):
        queue, losing = max(queue + max(flow - 0.02, 0) - 0.08, 0), 1 - 0.02 / max(flow, 0.02)
        means.append(losing * slot_delay(slot, queue, late) + (1 - losing) * slot_delay(slot, 0, late))
    assert found.no_pricing.flows @ means == pytest.approx(travelling * min(means), rel=1e-6)

    # Dynamic programming over [travellers so far, queue], in whole percent.
    least = np.full((101, 101), np.inf)
    least[0, 0] = 0
    for slot in range(10):
        before, least = least, np.full_like(least, np.inf)
        for flow in range(101):
            slow = max(flow - 2, 0)
            queues = np.clip(np.arange(101) + slow - 8, 0, 100)
            cost = (slow * slot_delay(slot, queues / 100, late) + (flow - slow) * slot_delay(slot, 0, late)) / 100
            np.minimum.at(least, (np.arange(flow, 101)[:, None], queues), before[: 101 - flow] + cost)
    brute = least[round(100 * travelling)].min()
    assert brute - 0.005 < found.optimum.cost < brute + 1e-6


def test_the_planner_gives_the_best_slots_to_the_urgent():
    unpriced, planner = reference_costs(BOTTLENECK, np.array([[0.8, 0.2]]))
    assert unpriced.sum() == pytest.approx(2 * kg.yardsticks(BOTTLENECK).no_pricing.cost)
    assert planner.sum() == pytest.approx(0.1 * (6 * (0 + 1) + 2 + 3 + 4 + 4 + 5 + 6 + 7 + 8))


def test_the_planner_against_every_split_of_two_levels_over_a_road_with_a_bypass():
    road = {"capacity": 0.1, "delay": {"free_flow": 1, "capacity": 0.3, "alpha": 1, "power": 2}}
    game = PAPER.replace(urgency_costs=[1, 4], auction={"receiver": "society"}, options=[road, {"delay": 2}])
    costs = []
    for calm, urgent in itertools.product(np.linspace(0, 0.5, 101), repeat=2):
        bypassing = min(calm + urgent, 0.1)
        slow, spared = 1 + ((calm + urgent - bypassing) / 0.3) ** 2, bypassing + 3 * min(urgent, 0.1)
        costs.append(spared + (calm + 4 * urgent - spared) * slow + 2 * (2.5 - calm - 4 * urgent))
    assert min(costs) - 1e-3 < reference_costs(game, np.array([[0.5, 0.5]]))[1].sum() <= min(costs) + 1e-9


def test_a_game_with_no_equilibrium_says_so():
    game = PAPER.replace(options=[{"delay": 1}, {"delay": lambda flows: 2.0 * (flows[1] > 0.3)}])
    assert not kg.yardsticks(game).no_pricing.exact
    assert np.isnan(reference_costs(game, np.array([[0.5, 0.5]]))[0]).all()
    with pytest.raises(ValueError, match="needs a game with options"):
        kg.yardsticks("paper")
