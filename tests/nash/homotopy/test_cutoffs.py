"""The field of flows and cut-offs, against the model that reads the whole distribution of actions."""

import numpy as np
import pytest

import karma_gym as kg
from helpers import SLOTS
from karma_gym.meanfield.grid import Grid
from karma_gym.meanfield.market import Odds
from karma_gym.nash.homotopy.coordinates import ByCutoffs

NEAR_ZERO = np.array([1e-16])
MIXED = [
    {"capacity": 0.1, "delay": "queue"},
    {"price": -1, "delay": 3},
    {"capacity": 0.6, "delay": "queue"},  # Never full.
    {"capacity": 0.05, "delay": {"free_flow": 1, "capacity": 0.3}},
]
TYPES = [{"discount": 0.9, "urgency": [0.7, 0.3], "weight": weight} for weight in (1, 3)]


@pytest.mark.parametrize("payment", ["own_bid", "second_bid", "difference"])
@pytest.mark.parametrize("receiver", ["society", "society_weighted", "system"])
def test_sharp_cutoffs_give_the_odds_of_the_actions_behind_them(payment, receiver):
    auction = {"payment": payment, "receiver": receiver, "participation": 0.8}
    game = SLOTS.replace(options=MIXED, types=TYPES, auction=auction, currency={"expiry": 0.1})
    grid = Grid(game, 12, 6 * len(MIXED))
    actions = np.random.default_rng(0).dirichlet(np.ones(grid.actions)) * grid.events.distinct
    actions /= actions.sum()
    coordinates = ByCutoffs(grid)
    field = coordinates.of(actions)[:, None]
    ours = coordinates.odds(field, NEAR_ZERO)
    theirs = Odds(grid, actions[:, None])
    for name in ("chances", "flows", "exposure", "windfalls", "net_income"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-6, err_msg=name)
    np.testing.assert_allclose(coordinates.implied(actions, ours, field, NEAR_ZERO), field, atol=1e-6)


def test_a_cutoff_that_is_too_low_is_told_to_rise_by_the_excess():
    grid = Grid(SLOTS, 12, 4 * SLOTS.num_options)
    coordinates = ByCutoffs(grid)
    actions = np.full(grid.actions, 1 / 12)
    field = coordinates.of(actions)[:, None]
    # A slot holds all the bids of 3, and a fifth of the bids of 2.
    np.testing.assert_allclose(field[3:6, 0], 0.1 * 2.8)
    field[3] = 0.1 * 1.5
    implied = coordinates.implied(actions, coordinates.odds(field, NEAR_ZERO), field, NEAR_ZERO)
    np.testing.assert_allclose((implied - field)[3:6, 0], [2.5 / 12 - 0.1, 0, 0], atol=1e-6)


def test_a_warm_start_reaches_the_same_equilibrium_sooner():
    game = SLOTS.replace(types=[{"discount": 0.91, "urgency": [0.7, 0.3]}])
    warm = kg.solve(game, init=kg.solve(SLOTS))
    from_scratch = kg.solve(game)
    assert warm.converged
    assert warm.mean_cost == pytest.approx(from_scratch.mean_cost, rel=1e-4)
    assert warm.iterations < from_scratch.iterations
