"""Heuristics, allocations and scores in games with options, and in open economies."""

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER
from karma_agents import heuristics, simulate_allocation
from plain_model import on_grid

ROUTES, BOTTLENECK = map(kg.load_game, ("five_routes", "bottleneck"))
MIXED = PAPER.replace(
    mean_karma=3,
    urgency_costs=[1, 4],
    auction={"receiver": "society"},
    options=[
        {"price": 4, "delay": {"free_flow": 1, "capacity": 0.2}},
        {"capacity": 0.1, "delay": {"free_flow": 2, "capacity": 0.2}},
        {"price": -1, "delay": 4},
    ],
)


@pytest.mark.parametrize("game", [ROUTES, MIXED, ROUTES.replace(mean_karma=0)])
def test_heuristics_take_only_what_they_can_afford(game):
    for table in heuristics(game).values():
        np.testing.assert_allclose(table.sum(axis=-1), 1)
        np.testing.assert_array_equal(table, on_grid(game, table, *table.shape[2:]))
        assert table[0, -1, -1, game.prices.argmax()] > 0


def test_heuristics_by_hand():
    routes, mixed, slots = map(heuristics, (ROUTES, MIXED, BOTTLENECK))
    assert routes["random"][0, 0, 40].tolist() == [0, 0, 1 / 3, 1 / 3, 1 / 3]
    assert routes["all_in"][0, 4, [12, 13, 78, 79]].argmax(axis=-1).tolist() == [4, 3, 1, 0]
    assert routes["halving"][0, 4, [24, 25, 156, 157]].argmax(axis=-1).tolist() == [4, 3, 1, 0]
    assert (routes["halving"][0, :4, :, 4] == 1).all()
    assert mixed["halving"][0, 1, [0, 5, 7]].argmax(axis=-1).tolist() == [1, 3 * 3 + 1, 0]
    assert (mixed["halving"][0, 0, :, 2] == 1).all()
    unpriced = kg.yardsticks(BOTTLENECK).no_pricing.flows
    np.testing.assert_allclose(slots["halving"][0, 1, 9, 50:60], unpriced)
    np.testing.assert_allclose(slots["halving"][0, 0, 9, :10], unpriced)


@pytest.mark.parametrize("game", [ROUTES, BOTTLENECK])
def test_allocations_meet_their_yardsticks(game):
    marks = kg.yardsticks(game)
    lot, turns, planned = (
        simulate_allocation(game, name, 5000, 40, 0) for name in ("coin_toss", "turn_taking", "planner")
    )
    for run, mark in ((lot, marks.no_pricing), (turns, marks.optimum)):
        np.testing.assert_allclose(run.flows, mark.flows, atol=0.002)
        assert run.social_cost == pytest.approx(mark.cost, rel=0.005)
    assert (lot.metrics.efficiency, planned.metrics.efficiency) == pytest.approx((0, 1), abs=0.02)
    assert (planned.karma == game.mean_karma).all()


def test_taking_turns_evens_out_the_delays():
    run = simulate_allocation(BOTTLENECK.replace(urgency_costs=[1, 1]), "turn_taking", 500, 200, 0)
    assert np.ptp(run.costs) <= 8 + 1e-9  # The longest delay; by lot the range would be some 200.
