"""Draws from tables, and the promise that a seed gives the numbers that it gave in the first release."""

import hashlib

import numpy as np
import pytest

import karma_gym as kg
from karma_agents import heuristics
from karma_gym.economy.sampling import Categorical

PAPER = kg.load_game("paper")
TYPES = [{"discount": 0.5, "urgency": [0.5, 0.5], "weight": weight} for weight in (1, 3)]


@pytest.mark.parametrize("width", [8, 1200])
def test_narrow_and_wide_tables_are_drawn_alike(width):
    table = np.tri(width) * (np.arange(width) % 2 == 0) + np.tri(width) * (np.arange(width) % 4 == 0)
    table /= table.sum(axis=1, keepdims=True)
    rows = np.repeat([0, 6, width - 1], 50_000).reshape(3, -1)
    for row, drawn in zip(rows[:, 0], Categorical(table).sample(rows, np.random.default_rng(0)), strict=True):
        assert table[row, drawn].all()
        assert abs(np.bincount(drawn, minlength=width).cumsum() / 50_000 - table[row].cumsum()).max() < 0.01


def test_random_bids_are_simulated_at_a_large_mean_karma():
    game = PAPER.replace(mean_karma=300)
    assert kg.simulate(game, heuristics(game)["random"], 200, 50, seed=0).mean_cost == pytest.approx(0.75, abs=0.05)


def fingerprint(game):
    """A hash of whole epochs, batched ones, and epochs whose groups the caller chooses."""
    policy = np.broadcast_to(np.tri(9) / np.arange(1, 10)[:, None], (game.num_types, game.num_urgencies, 9, 9))
    run = kg.simulate(game, policy, 30, 20, seed=1)
    batch, single = kg.Economy(game, 10, seed=2, batch=3), kg.Economy(game, 10, seed=3)
    for _ in range(5):
        batch.step(batch.karma // 2 + batch.urgency)
        single.begin_epoch()
        single.interact([[0, 1], [2, 3]], [[3, 1], [2, 2]])
        single.interact([1, 2, 5], [4, 1, 0])
        single.close_epoch()
    numbers = [run.karma, run.wins, run.costs, batch.karma, batch.urgency, single.karma, single.urgency]
    return hashlib.sha256(repr([each.tolist() for each in numbers]).encode()).hexdigest()[:12]


RELEASED = [
    ({}, "68405de3d275"),
    ({"auction": {"receiver": "society", "min_bid": 2.5}}, "acbd7877c180"),
    (
        {"auction": {"receiver": "society_weighted"}, "types": TYPES, "currency": {"endowment": "weighted"}},
        "cf1eb50716f9",
    ),
    ({"auction": {"receiver": "lottery", "participation": 0.7}}, "5cc09e069288"),
    ({"auction": {"receiver": "system"}, "currency": {"minting": 0.7, "expiry": 0.05}}, "5ae58818189a"),
    ({"auction": {"receiver": "society", "participants": "all", "capacity": 0.33}}, "0dcfab69c649"),
    ({"auction": {"participants": 3, "payment": "second_bid"}, "currency": {"payment_tax": 0.2}}, "73a6ebe17ec5"),
    ({"auction": {"matching": "ring", "bidding": "yes_no"}, "currency": {"endowment": "random"}}, "3dbb27bb583f"),
    ({"currency": {"cap": 8}}, "aadc38f87e4b"),
    ({"currency": {"property_tax": 0.3}}, "6e8b091d278d"),
    ({"currency": {"property_tax": 0.3, "payout": "lottery"}}, "02519b5c72eb"),
    ({"currency": {"cap": 8, "property_tax": 0.3, "payout": "lottery"}}, "d701e85ade66"),
]


@pytest.mark.parametrize(("changes", "released"), RELEASED)
def test_a_seed_gives_the_numbers_of_the_first_release(changes, released):
    assert fingerprint(PAPER.replace(**changes)) == released
