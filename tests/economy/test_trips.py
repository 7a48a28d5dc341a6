"""A finite economy with options, against cases worked by hand and plain loops; and Censi's cap rule."""

import csv
from pathlib import Path

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER
from karma_gym.game.agent_type import LOST, WON
from karma_gym.game.delays import delays

ROUTES, BOTTLENECK, CENSI = map(kg.load_game, ("five_routes", "bottleneck", "censi"))
MIXED = PAPER.replace(
    urgency_costs=[2],
    types=[{"discount": 0.5, "urgency": [1]}],
    auction={"receiver": "society"},
    options=[
        {"price": 7, "delay": 1},
        {"capacity": 0.25, "delay": {"free_flow": 2, "capacity": 0.125, "alpha": 1, "power": 2}},
        {"price": -1, "delay": lambda flows: 3 + flows.sum()},
    ],
)


@pytest.mark.parametrize(("payment", "paid"), [("own_bid", [6, 2]), ("second_bid", [1, 1]), ("difference", [5, 1])])
def test_one_epoch_by_hand(payment, paid):
    economy = kg.Economy(MIXED.replace(auction={"payment": payment}), 8, seed=0)
    economy.karma = np.array([6, 6, 6, 6, 7, 6, 6, 5])
    epoch = economy.step([3 * 50 + 1, 3 * 2 + 1, 3 * 1 + 1, 1, 0, 0, 2, 3 * 4 + 2])
    assert epoch.options.tolist() == [1, 1, 1, 1, 0, 2, 2, 2]
    assert epoch.bids.tolist() == [6, 2, 1, 0, 0, 0, 0, 0]
    assert np.flatnonzero(epoch.won).tolist() == [0, 1]
    assert epoch.transfers.tolist() == [-paid[0], -paid[1], 0, 0, -7, 1, 1, 1]
    assert (-epoch.rewards / 2).tolist() == epoch.delays.tolist() == [2, 2, 10, 10, 1, 3.75, 3.75, 3.75]
    assert economy.karma.sum() == 48 - 7 + 3


@pytest.mark.parametrize("mean_karma", [10, 800])
def test_a_batch_against_plain_loops(mean_karma):
    game = BOTTLENECK.replace(mean_karma=mean_karma, auction={"participation": 0.8, "payment": "second_bid"})
    economy, rng = kg.Economy(game, 150, seed=0, batch=4), np.random.default_rng(0)
    options = rng.choice(10, (4, 150), p=[0, 0.01, 0.02, 0.4, 0.3, 0.1, 0.1, 0.03, 0.02, 0.02])
    epoch = economy.step(10 * rng.integers(mean_karma, size=(4, 150)) + options)
    assert (economy.karma.sum(axis=1) == 150 * mean_karma).all()
    assert not epoch.rewards[~epoch.played].any()
    assert not epoch.transfers[~epoch.won].any()
    for copy in range(4):
        taken = (options[copy] == np.arange(10)[:, None]) & epoch.played[copy]
        table = delays(game, taken.mean(axis=1, keepdims=True))[..., 0]
        for option, there in enumerate(taken):
            bids, won = epoch.bids[copy, there], epoch.won[copy, there]
            ranked = [*sorted(bids, reverse=True), 0, 0, 0, 0]
            assert sorted(bids[won], reverse=True) == ranked[: min(3, len(bids))]
            assert (epoch.transfers[copy, there][won] == -ranked[3]).all()
            costs = np.take([1, 6], epoch.previous_urgency[copy, there]) * table[option, np.where(won, WON, LOST)]
            np.testing.assert_allclose(-epoch.rewards[copy, there], costs)


def test_ties_and_fractional_places_are_drawn_fairly():
    game = MIXED.replace(options=[{"capacity": 0.3, "delay": 1}])
    won = kg.Economy(game, 5, seed=0, batch=20_000).step(np.tile([0, 0, 1, 0, 0], (20_000, 1))).won
    np.testing.assert_allclose(won.mean(axis=0), [0.125, 0.125, 1, 0.125, 0.125], atol=0.012)


def test_an_allocation_by_hand():
    epoch = kg.Economy(MIXED, 8, seed=0).allocate([3, 7, 0, 1, 6, 5, 4, 2], flows=[1, 4, 3])
    assert epoch.options.tolist() == [2, 0, 1, 1, 1, 1, 2, 2]
    assert epoch.delays.tolist() == (-epoch.rewards / 2).tolist() == [3.75, 1, 10, 10, 2, 2, 3.75, 3.75]
    assert np.flatnonzero(epoch.won).tolist() == [4, 5]
    assert not epoch.transfers.any()


def test_the_records_of_a_run():
    # Those who are at most mildly urgent earn Karma on route 5, and the rest take route 4.
    policy = np.eye(5)[[4] * 4 + [3] * 4][None, :, None]
    run = kg.simulate(ROUTES, policy, 5000, 40, seed=0, burn_in=5, trace=True)
    np.testing.assert_allclose(run.flows, [0, 0, 0, 0.475, 0.475], atol=0.005)
    expected = [0.6512 * (1 + 0.15 * (0.475 / 0.3456) ** 4), 0.8602 * (1 + 0.15 * (0.475 / 0.5388) ** 4)]
    np.testing.assert_allclose(run.delays, [np.nan] * 3 + expected, rtol=0.01)
    assert run.social_cost == pytest.approx(0.475 * np.dot([0.6022, 0.5137], expected), rel=0.01)
    assert run.mean_cost == pytest.approx(0.475 * np.dot([1.5, 0.5], expected), rel=0.01)
    assert not run.choices[0, :4, :, :4].any()
    np.testing.assert_allclose(run.choices.sum(axis=(0, 1, 3)), 0.95 * run.karma_distribution, atol=0.001)
    assert run.metrics.planner_cost < run.metrics.coin_toss_cost < run.mean_cost
    assert np.isnan([run.access_share, run.metrics.access_share, run.metrics.access_fairness]).all()

    kg.simulate(ROUTES, policy, 20, 3, seed=0, trace=True).to_csv("out")
    rows = {path.stem: list(csv.DictReader(path.read_text().splitlines())) for path in Path("out").iterdir()}
    assert [row["option"] for row in rows["options"]] == ROUTES.option_names
    trips = sum(int(row["encounters"]) for row in rows["trace"] if row["options"] == "3")
    assert float(rows["options"][3]["flow"]) == pytest.approx(trips / 60)
    assert sum(float(row["share"]) for row in rows["choices"] if row["option"] == "route 4") == pytest.approx(
        trips / 60
    )


def test_an_open_economy_starts_at_the_mean_of_its_own_state():
    class State:
        game, distribution = ROUTES, np.tile([0, 0.5, 0, 0.5], (1, 8, 1)) / 8

    assert kg.Economy(ROUTES, 100, seed=0, start=State()).karma.mean() == 2


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda economy: economy.allocate(np.zeros(4)), "flows = None: a game with options needs a share"),
        (lambda economy: economy.allocate(np.zeros(4), [1, 1, 1, 1, -1]), "for each of its 5 options"),
        (lambda economy: kg.Economy(PAPER, 4).allocate(np.zeros(4), [1]), "this game lists none"),
        (lambda economy: economy.begin_epoch(), r"begin_epoch\(\) is for"),
        (lambda economy: economy.interact([0, 1], [0, 0]), r"interact\(\) is for"),
        (lambda economy: kg.Economy(ROUTES, interactions=1), "interactions is for"),
        (lambda economy: economy.step([0, 1, 5, 2]), "options run from 0 to 4"),
    ],
)
def test_what_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call(kg.Economy(ROUTES, 4))


def test_a_delay_that_turns_nan_is_named_and_changes_nothing():
    lane = {"name": "lane", "delay": lambda flows: 1 if flows[0] < 0.9 else np.nan}
    economy = kg.Economy(PAPER.replace(options=[lane, {"delay": 1}]), 4)
    with pytest.raises(ValueError, match=r"option 'lane' is nan at the flows \[1.0, 0.0\]"):
        economy.step([0] * 4)
    assert economy.epoch == 0


def test_a_winner_pays_only_what_the_loser_can_hold():
    economy = kg.Economy(CENSI.replace(mean_karma=9, currency={"endowment": [8, 10]}), 2, seed=0)
    assert economy.step([5, 0]).transfers.tolist() == [-2, 2]
    assert economy.step([5, 0]).transfers.tolist() == [0, 0]
    assert economy.step([0, 5]).transfers.tolist() == [5, -5]


@pytest.mark.parametrize(
    ("bids", "cost"),
    [
        ([0, 1, 1, 1, 1.9, 2, 2, 3, 3, 3, 4, 4, 4.1], 0.385),
        ([0, 1, 2, 2, 3, 3.9, 4.4, 5.4, 6.1, 6.8, 8, 9.2, 11.6], 0.460),
    ],
)
def test_censis_stored_policies_give_their_stored_costs(bids, cost):
    """Figures from idsc-frazzoli/rc at 95b2030, second-hand. A fractional bid mixes its two neighbours."""
    policy = np.maximum(1 - abs(np.outer([0, 1], bids)[None, ..., None] - np.arange(13)), 0)
    assert kg.simulate(CENSI, policy, 5000, 300, seed=0, burn_in=100).mean_cost == pytest.approx(cost, abs=0.01)
