"""Each rule on auctions small enough to work out by hand."""

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER


def play(bids, groups=1, currency=None, **auction):
    """Hold the same auction in some groups of agents who have 10 each."""
    game = PAPER.replace(mean_karma=10, auction={"participants": len(bids), **auction}, currency=currency or {})
    economy = kg.Economy(game, groups * len(bids), seed=0)
    economy.begin_epoch()
    result = economy.interact(np.arange(economy.num_agents).reshape(groups, -1), np.tile(bids, (groups, 1)))
    economy.close_epoch()
    return result, economy


@pytest.mark.parametrize(
    ("bids", "auction", "won", "transfers"),
    [
        ([5, 2], {}, [1, 0], [-5, 5]),
        ([2, 99], {}, [0, 1], [10, -10]),
        ([5, 2], {"payment": "second_bid"}, [1, 0], [-2, 2]),
        ([5, 2], {"payment": "second_bid", "min_bid": 4}, [1, 0], [-4, 4]),
        ([5, 2], {"payment": "difference"}, [1, 0], [-3, 3]),
        ([5, 2], {"payment": "fixed", "price": 3}, [1, 0], [-3, 3]),
        ([5, 2], {"payment": "none"}, [1, 0], [0, 0]),
        ([3, 2], {"min_bid": 4}, [0, 0], [0, 0]),
        ([9, 2], {"max_bid": 4}, [1, 0], [-4, 4]),
        ([5, 2], {"receiver": "society"}, [1, 0], [-5, 0]),
        ([7, 2], {"bidding": "fixed_price", "price": 3}, [1, 0], [-3, 3]),
        ([2, 2], {"bidding": "fixed_price", "price": 3}, [0, 0], [0, 0]),
        ([0, 4], {"bidding": "yes_no"}, [0, 1], [1, -1]),
        ([1, 6, 4], {}, [0, 1, 0], [3, -6, 3]),
        ([1, 6, 4], {"allocation": "second_highest"}, [0, 0, 1], [2, 2, -4]),
        ([1, 6, 4], {"winners": 2}, [0, 1, 1], [10, -6, -4]),
        ([1, 6, 4], {"winners": 2, "payment": "second_bid"}, [0, 1, 1], [2, -1, -1]),
    ],
)
def test_one_auction(bids, auction, won, transfers):
    result, economy = play(bids, **auction)
    assert (result.won[0].tolist(), result.transfers[0].tolist()) == (won, transfers)
    assert economy.karma.sum() == 10 * len(bids)


@pytest.mark.parametrize(
    ("bids", "auction", "chances"),
    [
        ([3, 3], {}, [0.5, 0.5]),
        ([3, 3, 3, 1], {"winners": 2}, [2 / 3, 2 / 3, 2 / 3, 0]),
        ([5, 0], {"min_bid": 5.25}, [0.75, 0]),
        ([0, 0], {"bidding": "yes_no"}, [0.5, 0.5]),
        ([1, 3], {"allocation": lambda bids: bids / bids.sum(axis=1, keepdims=True)}, [0.25, 0.75]),
    ],
)
def test_chances_of_winning(bids, auction, chances):
    result, _ = play(bids, 20_000, **auction)
    np.testing.assert_allclose(result.won.mean(axis=0), chances, atol=5 * 0.5 / np.sqrt(20_000))


def test_society_gives_everyone_the_floor_or_the_ceiling():
    result, economy = play([5, 2], 100, receiver="society")
    shares = economy.karma - 10 - result.transfers.ravel()
    assert np.bincount(shares).tolist() == [0, 0, 100, 100]


def test_a_lottery_gives_the_whole_payment_to_one_agent():
    result, economy = play([7, 2, 1, 0], receiver="lottery")
    assert sorted(economy.karma - 10 - result.transfers[0]) == [0, 0, 0, 7]


def test_a_weighted_society_pays_by_weight():
    types = [{"discount": 0.5, "urgency": [0.5, 0.5], "weight": weight} for weight in (1, 3)]
    economy = kg.Economy(PAPER.replace(types=types, auction={"receiver": "society_weighted"}), 2, seed=0)
    economy.step([4, 0])
    assert economy.karma.tolist() == [6 - 4 + 1, 6 + 3]


@pytest.mark.parametrize(
    ("currency", "karma"),
    [
        ({"cap": 12}, [8, 12]),
        ({"payment_tax": 0.5}, [2 + 2, 14 + 2]),
        ({"property_tax": 0.5}, [1 + 5, 9 + 5]),
        ({"expiry": 0.5, "minting": 2}, [1 + 2, 9 + 2]),
        ({"redistribution": lambda karma: np.maximum(karma - 10, 0)}, [2 + 4, 10 + 4]),
    ],
)
def test_the_close_of_an_epoch(currency, karma):
    assert play([8, 0], currency=currency)[1].karma.tolist() == karma


def test_a_capacity_auction_serves_the_highest_share():
    economy = kg.Economy(kg.load_game("capacity").replace(mean_karma=20), 10, seed=0)
    assert np.flatnonzero(economy.step(np.arange(10)).won).tolist() == [7, 8, 9]


def test_costs_follow_type_urgency_and_outcome():
    types = [
        {"discount": 0.5, "urgency": [0, 1], "winning_costs": [0, 1]},
        {"discount": 0.5, "urgency": {"won": [1, 0], "lost": [0, 1]}, "urgency_costs": [5, 7]},
    ]
    economy = kg.Economy(PAPER.replace(types=types), 2, seed=0)
    economy.step([0, 1])
    assert economy.step([1, 0]).rewards.tolist() == [-1, -5]
    assert economy.step([1, 0]).rewards.tolist() == [-1, -7]


@pytest.mark.parametrize(
    ("auction", "words"),
    [
        ({"payment": lambda bids, won: bids + 1}, "from 0 to the bid"),
        ({"payment": lambda bids, won: 0}, "shape"),
        ({"allocation": lambda bids: bids * 1.0}, "sum to at most 1"),
    ],
)
def test_a_custom_rule_is_checked(auction, words):
    with pytest.raises(ValueError, match=words):
        play([5, 2], **auction)
