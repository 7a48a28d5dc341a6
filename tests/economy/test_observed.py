"""What a finite economy shows its agents beyond their own state."""

from types import SimpleNamespace

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER, SLOTS, assert_within_error
from karma_gym.economy.batch import IndependentEconomies
from karma_gym.nash.references import reference_equilibrium

NONE = [-1, -1, 0, -1]
SEEING = PAPER.replace(observes=["rival_balance", "last_auction"])


@pytest.mark.parametrize("auction", [{}, {"participation": 0.6}, {"matching": "ring", "participation": 0.8}], ids=str)
@pytest.mark.parametrize("kind", ["single", "batch", "independent", "selected"])
def test_an_agent_meets_the_rival_that_it_saw(auction, kind):
    game = SEEING.replace(auction=auction, currency={"endowment": "random"})
    economy = kg.Economy(game, 7, 0, batch=None if kind == "single" else 5)
    if kind in ("independent", "selected"):
        economy = IndependentEconomies(game, 7, 5, 0)
    for _ in range(20):
        seen = economy.rival_balance
        if kind == "selected":
            copies = np.array([4, 0, 0, 2, 1])
            economy, seen = economy.select(copies), seen[copies]
        epoch = economy.step(economy.karma)  # All bid their balance, and so reveal it.
        np.testing.assert_array_equal(economy.last_auction[..., 3], seen)
        np.testing.assert_array_equal(epoch.played, seen >= 0)
        assert (economy.karma.sum(axis=-1) == 42).all()


def test_pairs_that_were_drawn_ahead_are_uniform_and_break_ties_fairly():
    economies = IndependentEconomies(SEEING.replace(currency={"endowment": [4, 6, 8]}), 3, 3000, 0)
    assert_within_error(economies.rival_balance[:, [0]] == [-1, 6, 8], 1 / 3)
    assert_within_error(economies.step(np.zeros((3000, 3), int)).won, 1 / 3)


def test_allocate_keeps_the_pairs_and_interact_cannot_choose_others():
    economy = kg.Economy(SEEING.replace(currency={"endowment": [1, 3, 5, 7, 9, 11]}), 6, 0)
    richer = economy.karma > economy.rival_balance
    np.testing.assert_array_equal(economy.allocate(economy.karma).won, richer)
    with pytest.raises(ValueError, match='observes = "rival_balance"'):
        economy.begin_epoch()


def test_agents_join_and_leave_unless_each_has_a_column():
    economy = kg.Economy(SEEING, 4, 0)
    economy.step([1, 2, 3, 4])
    economy.add_agents([0, 0, 0])
    economy.remove_agents([0])
    assert economy.last_auction[:, 1].tolist() == [2, 3, 4, -1, -1, -1]
    assert sorted(economy.rival_balance) == sorted(economy.karma)
    with pytest.raises(ValueError, match='observes = "balances"'):
        kg.Economy(PAPER.replace(observes="balances"), 4).add_agents([0])


def test_the_others_balances_come_highest_first():
    economy = kg.Economy(PAPER.replace(observes="balances", currency={"endowment": [5, 9, 5, 5]}), 4)
    assert economy.balances.tolist() == [[9, 5, 5], [5, 5, 5], [9, 5, 5], [9, 5, 5]]


def test_the_last_auction_is_each_agents_last_interaction():
    economy = kg.Economy(PAPER.replace(observes="last_auction"), 5, 0)
    assert economy.last_auction.tolist() == [NONE] * 5
    economy.begin_epoch()
    economy.interact([0, 1], [2, 1])
    economy.interact([1, 2, 3], [0, 4, 0])
    economy.close_epoch()
    assert economy.last_auction.tolist() == [[1, 2, -2, 1], [0, 0, 2, 4], [1, 4, -4, 0], [0, 0, 2, 4], NONE]


def test_with_options_the_rivals_are_those_on_the_same_option():
    game = SLOTS.replace(observes="last_auction")
    economy = kg.Economy(game, 10, 0, batch=2)
    bids = np.array([[3, 1, 1, 2, 2, 0, 0, 0, 0, 1], [0] * 10])
    options = np.array([[0, 0, 0, 1, 1, 1, 1, 1, 1, 2], [0] * 10])
    epoch = economy.step(bids * 3 + options)
    assert economy.last_auction[..., 3].tolist() == [[1, 3, 3, 2, 2, 2, 2, 2, 2, -1], [0] * 10]
    np.testing.assert_array_equal(economy.last_auction[..., :3], np.stack([epoch.won, bids, epoch.transfers], axis=-1))


def outbid_a_poorer_rival(observations):
    karma, rival = observations[:, 1], observations[:, 3]
    return np.eye(PAPER.num_actions)[np.where(karma > rival, 1, 0)]


def test_simulate_plays_anything_with_probabilities():
    game = PAPER.replace(observes="rival_balance", currency={"endowment": [2, 10]})
    played = kg.simulate(game, SimpleNamespace(probabilities=outbid_a_poorer_rival), 2, 6, seed=0)
    assert played.karma.tolist() == [6, 6]
    assert played.bid_distribution.tolist() == [8 / 12, 4 / 12]
    with pytest.raises(ValueError, match="probabilities have shape"):
        kg.simulate(game, SimpleNamespace(probabilities=np.ones_like), 2, 1)
    with pytest.raises(ValueError, match="differs in observes"):
        kg.simulate(PAPER, SimpleNamespace(probabilities=outbid_a_poorer_rival, game=game), 2, 1)


def test_a_blind_equilibrium_costs_the_same_where_more_is_seen():
    nash = reference_equilibrium(PAPER)
    costs = [kg.simulate(SEEING, nash, 2000, 20, seed, start=nash).mean_cost for seed in range(8)]
    assert_within_error(costs, nash.mean_cost)
