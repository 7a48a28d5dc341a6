"""Options in the game model: their settings, actions, tables and delays."""

import math
import pickle

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER
from karma_gym.game.actions import affordable, played
from karma_gym.game.agent_type import LOST, WON
from karma_gym.game.delays import delays
from karma_gym.game.policy import fitted, without_unused_bids

ROUTES, BOTTLENECK = kg.load_game("five_routes"), kg.load_game("bottleneck")
FREE = {"delay": 1}
MIXED = PAPER.replace(
    auction={"receiver": "society"},
    options=[
        {"price": 3, "delay": 1},
        {"capacity": 0.1, "delay": {"free_flow": 2, "capacity": 0.2, "alpha": 1, "power": 2}},
        {"price": -1, "delay": lambda flows: 3 + flows.sum()},
    ],
)


def test_sizes_and_openness():
    facts = [(game.num_options, game.num_actions, game.is_open) for game in (PAPER, ROUTES, BOTTLENECK, MIXED)]
    assert facts == [(1, 29, False), (5, 5, True), (10, 450, False), (3, 87, True)]
    assert PAPER.replace(auction={"receiver": "system"}).is_open
    assert not {"options", "queue", "excess"} & {*PAPER.to_dict(), *PAPER.to_dict()["currency"]}
    assert PAPER.replace(currency={"excess": "Shared"}) == PAPER


def test_actions_by_hand():
    assert np.flatnonzero(affordable(MIXED, np.array(2), 12)).tolist() == [1, 2, 4, 7]
    assert np.flatnonzero(affordable(MIXED, np.array(3), 12)).tolist() == [0, 1, 2, 4, 7, 10]
    assert played(MIXED, np.array([0, 3, 16, 5]), np.array(2)).tolist() == [2, 2, 7, 2]
    assert played(ROUTES, np.arange(5), np.array(39)).tolist() == [4, 4, 2, 3, 4]


@pytest.mark.parametrize("game", [PAPER, ROUTES, BOTTLENECK, MIXED], ids=["paper", "routes", "bottleneck", "mixed"])
def test_tables_masks_and_played_actions_agree(game):
    count, karma = game.num_options, np.arange(70)
    policy = np.random.default_rng(0).dirichlet(np.ones(6 * count), (1, game.num_urgencies, 4))
    for bids in (3, 8):
        expected = np.zeros((1, game.num_urgencies, 70, bids * count))
        for balance in karma:
            for action in range(6 * count):
                clipped = min(action // count, bids - 1) * count + action % count
                expected[:, :, balance, played(game, clipped, balance)] += policy[:, :, min(balance, 3), action]
        np.testing.assert_allclose(fitted(game, policy, 70, bids * count), expected)
    actions = np.arange(8 * count)
    assert (affordable(game, karma, len(actions)) == (played(game, actions, karma[:, None]) == actions)).all()
    assert without_unused_bids(expected, count).shape[3] == (count if game is ROUTES else 6 * count)


def test_delays_by_hand():
    table = delays(MIXED, np.array([[0.2, 0.2], [0.5, 0.05], [0.3, 0.75]]))
    np.testing.assert_allclose(table[:, LOST], [[1, 1], [2 * (1 + 2**2), 2], [3.9, 3.95]])
    np.testing.assert_allclose(table[:, WON], [[1, 1], [2, 2], [3.9, 3.95]])
    assert delays(PAPER, np.ones((1, 3))).tolist() == [[[1] * 3] * 2]


def test_the_bottleneck_in_commuters_and_minutes():
    flows = np.random.default_rng(0).dirichlet(np.ones(10), 20).T
    table = delays(BOTTLENECK, flows)
    for column in range(20):
        queue = 0
        for slot in range(10):
            queue = max(0, queue + max(0, 9000 * flows[slot, column] - 12 * 15) - 48 * 15)
            for outcome, wait in ((LOST, queue / 48), (WON, 0)):
                late = 15 * slot + wait - 120
                cost = (6.4 * wait + 4 * max(-late, 0) + 16 * max(late, 0)) / 60
                assert table[slot, outcome, column] == pytest.approx(cost)
    # An empty queue at the arrival time sits on a kink, where softplus adds its width × log 2.
    for blur in (1e-4, 1e-7):
        gap = abs(delays(BOTTLENECK, flows, blur) - table).max()
        assert gap == pytest.approx((4 + 16) * (blur * 0.25 / 0.08) * math.log(2), rel=0.5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"options": [{"price": 1, "delay": 1}]}, "no option is affordable at balance 0"),
        ({"options": [FREE, {"capacity": -0.1, "delay": 1}]}, r"options\[1\].capacity = -0.1"),
        ({"options": [{"delay": {"free_flow": 1, "capacity": -1}}]}, r"options\[0\].delay.capacity = -1"),
        ({"options": [{"delay": math.nan}]}, r"options\[0\].delay = nan"),
        ({"options": [{"delay": -1}]}, r"options\[0\].delay = -1"),
        ({"options": [{"delay": "bpr"}]}, "free_flow and capacity"),
        ({"options": [{"name": "lane", "delay": lambda flows: math.nan}]}, "delay of option 'lane' is nan"),
        ({"options": [FREE, {"delay": lambda flows: flows}]}, "one finite number"),
        ({"options": [{"price": 0.5, "delay": 1}]}, r"options\[0\].price = 0.5"),
        ({"options": [{"price": 0, "capacity": 0.1, "delay": 1}]}, "not both"),
        ({"options": [{"price": 0}]}, r"options\[0\].delay is missing"),
        ({"options": []}, "options"),
        ({"options": [FREE] * 101}, "at most 100"),
        ({"options": [FREE | {"name": "a"}] * 2}, "two options have the name 'a'"),
        ({"options": [{"delay": "queue"}]}, r"needs a \[queue\]"),
        ({"queue": BOTTLENECK.queue}, "needs options"),
        ({"options": [{"capacity": 0.1, "delay": 1}]}, "no peers to pay"),
        ({"options": [FREE], "auction": {"receiver": "society"}}, "auction.receiver has no meaning"),
        ({"options": [FREE], "winning_costs": [0, 0]}, "winning_costs has no meaning"),
        ({"options": [FREE], "currency": {"payment_tax": 0.1}}, "payment_tax has no meaning"),
        (dict(BOTTLENECK) | {"mean_karma": 5000}, "limit of 100,000 actions"),
        (dict(BOTTLENECK) | {"auction": {"receiver": "society", "min_bid": 1}}, "auction.min_bid has no meaning"),
        (dict(BOTTLENECK) | {"auction": {"receiver": "society", "payment": "fixed"}}, "post a price"),
        ({"currency": {"excess": "unpaid"}}, "needs a cap"),
    ],
)
def test_what_is_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        PAPER.replace(**changes)


def test_options_are_saved_and_compared():
    assert pickle.loads(pickle.dumps(ROUTES)) == ROUTES == kg.load_game(ROUTES.model_dump())
    for game, other in [
        (ROUTES, ROUTES.replace(options=[dict(each) | {"price": each.price - 1} for each in ROUTES.options])),
        (BOTTLENECK, BOTTLENECK.replace(queue={"late": 8})),
        (MIXED, MIXED.replace(options=[dict(each) | {"delay": 1} for each in MIXED.options])),
    ]:
        policy = np.full((1, game.num_urgencies, 1, game.num_options), 1 / game.num_options)
        kg.save_policy("policy.npz", policy, game)
        assert (kg.load_policy("policy.npz") == kg.load_policy("policy.npz", game)).all()
        with pytest.raises(ValueError, match=r"differs in (prices|queue|options)"):
            kg.load_policy("policy.npz", other)
    with pytest.raises(ValueError, match="multiple of 5"):
        kg.save_policy("policy.npz", np.full((1, 8, 1, 4), 0.25), ROUTES)
