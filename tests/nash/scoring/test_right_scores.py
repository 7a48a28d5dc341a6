"""Tables and games that lead a careless score astray."""

import time

import gymnasium
import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER, ROOT, distance
from karma_gym.meanfield import grid, initial_distribution
from karma_gym.nash.references import reference_equilibrium
from karma_gym.nash.scoring.step_regret import StepRegret
from plain_model import PlainModel


def table(game, balances, rule):
    """The table of `rule(urgency, karma)`."""
    bids = np.broadcast_to(
        rule(*np.indices((game.num_urgencies, balances))), (game.num_types, game.num_urgencies, balances)
    )
    return np.eye(bids.max() + 1)[bids]


PATIENT = kg.load_game("patient")
SAVER = table(PATIENT, 91, lambda urgency, karma: 5 * ((urgency == 2) & (karma >= 90)))


def test_a_saver_is_followed_past_the_populations_grid():
    found = kg.evaluate(SAVER, kg.solve(PATIENT))
    assert (found.value, found.settled) == (pytest.approx(-92.09, abs=0.005), True)
    assert found.beyond_table > 0.3


def test_a_score_that_the_limits_cut_short_says_so(monkeypatch):
    nash = kg.solve(PATIENT)
    monkeypatch.setattr(grid, "MAX_STATES", 85)
    with pytest.warns(kg.ConvergenceWarning, match="not settled on 85 balances"):
        assert "settled=False" in repr(kg.evaluate(SAVER, nash))


def test_step_regrets_reach_any_balance():
    nash = kg.solve(PAPER)
    karma = np.array([0, 6, 150, 10**6])
    model = PlainModel(PAPER, nash.policy, nash.distribution, 400, 29)
    best = model.best_values()
    expected = best[0, 1, :, None] - model.action_values(best)[0, 1]
    for bid in (0, 3, 28):
        found = StepRegret(nash)(0 * karma, 0 * karma + 1, karma, 0 * karma + bid)
        np.testing.assert_allclose(found, expected[np.minimum(karma, 350), np.minimum(karma, bid)], atol=1e-6)


def test_a_bid_beyond_the_action_space_keeps_its_option_in_the_step_regret():
    game = kg.load_game("bottleneck")
    regret = StepRegret(reference_equilibrium(game))
    options = np.arange(game.num_options)
    state = (0 * options, 0 * options + 1, 0 * options + 5)
    all_in = regret(*state, 5 * game.num_options + options)
    assert np.ptp(all_in) > 0.01
    np.testing.assert_array_equal(regret(*state, game.num_actions + options), all_in)


ONE = {"discount": 0.8, "urgency": [0.5, 0.5]}
DISGUISES = {
    "offset": PAPER.replace(urgency_costs=[1e7, 1e7 + 3], winning_costs=[1e7, 1e7]),
    "offset on one level": PAPER.replace(urgency_costs=[1e11, 3], winning_costs=[1e11, 0]),
    "level that never occurs": PAPER.replace(urgency_costs=[0, 3, 1e7], types=[ONE | {"urgency": [0.5, 0.5, 0]}]),
    "rich twin": PAPER.replace(types=[ONE, ONE | {"urgency_costs": [0, 3e6]}]),
}


@pytest.mark.parametrize("name", DISGUISES)
def test_a_disguise_changes_neither_the_equilibrium_nor_the_certificate(name):
    game = DISGUISES[name]
    plain = kg.solve(PAPER)
    nash = kg.solve(game)
    assert nash.converged
    assert distance(nash.bid_distribution, plain.bid_distribution) < 1e-5
    assert nash.certificate.by_type[0] < 1.5e-5

    careless = nash.policy.copy()
    careless[0] = 0.99 * careless[0] + 0.01 * np.eye(careless.shape[3])[0]
    state = kg.steady_state(game, careless)
    assert not state.converged
    assert "exploitability" in state.message


def test_an_offset_under_urgency_that_follows_the_outcome():
    game = PAPER.replace(types=[ONE | {"urgency": {"won": [0.9, 0.1], "lost": [0.3, 0.7]}}])
    shifted = kg.solve(game.replace(urgency_costs=[1e9, 1e9 + 3], winning_costs=[1e9, 1e9]))
    assert shifted.converged
    assert distance(shifted.bid_distribution, kg.solve(game).bid_distribution) < 1e-5
    assert shifted.mean_value == pytest.approx(kg.solve(game).mean_value - 1e9 / 0.2, abs=1e-4)


def test_a_file_with_three_checks_gets_the_fourth():
    """The sample holds random bids in the game with an offset, which its release certified."""
    assert '"message": "certified"' in str(np.load(ROOT / "tests/samples/loosely_certified.npz")["header"])
    loaded = kg.Equilibrium.load(ROOT / "tests/samples/loosely_certified.npz")
    assert not loaded.converged
    assert "looser certificate" in loaded.message


@pytest.mark.parametrize("cap", [40, None])
def test_bids_that_die_out_rest_where_the_endowment_leads(cap):
    game = PAPER.replace(mean_karma=2, currency={"cap": cap})
    policy = table(game, 4, lambda urgency, karma: 1 * ((urgency == 1) & (karma == 2)))
    state = kg.steady_state(game, policy)
    assert state.exploitability == pytest.approx(1.89, abs=0.005)
    run = kg.simulate(game, policy, 100_000, 1, seed=0, burn_in=150)
    assert distance(run.karma_distribution, state.karma_distribution) < 0.005


def test_a_market_that_cycles_is_not_called_stationary():
    """All save up to 3 together, pay it to the system, and start again."""
    rules = {"participants": "all", "capacity": 0.999999, "receiver": "system", "min_bid": 3}
    game = PAPER.replace(mean_karma=1, auction=rules, currency={"minting": 1, "cap": 9})
    with pytest.warns(kg.ConvergenceWarning, match="cycles"):
        state = kg.steady_state(game, table(game, 10, lambda _, karma: 3 * (karma >= 3)))
    assert not state.stationary


def test_hoarding_is_not_called_stationary():
    """The lower bidder wins and pays its bid, so Karma flows from the poor to the rich."""
    game = PAPER.replace(mean_karma=2, auction={"allocation": "second_highest"})
    with pytest.warns(kg.ConvergenceWarning, match="piles up"):
        state = kg.steady_state(game, table(game, 31, lambda _, karma: karma))
    assert not state.stationary
    with pytest.warns(kg.ConvergenceWarning, match="not stationary"):
        assert not kg.evaluate(state.policy, state).settled


@pytest.mark.parametrize("entries", [2_000, 5_000, 20_000])
@pytest.mark.parametrize("rules", [{"allocation": "second_highest"}, {}])
def test_a_population_that_outgrows_the_limits_is_marked_and_not_refused(monkeypatch, entries, rules):
    """Under either rule, those who pass a balance of 8 never pay again."""
    monkeypatch.setattr(grid, "MAX_GRID_ENTRIES", entries)
    game = PAPER.replace(mean_karma=4, auction=rules, currency={"minting": 1, "expiry": 1e-4})
    with pytest.warns(kg.ConvergenceWarning, match="No stationary distribution"):
        state = kg.steady_state(game, table(game, 10, lambda _, karma: np.where(karma > 8, 0, karma)))
    assert not state.stationary
    assert 0 < state.exploitability < np.inf


def test_action_values_cover_every_affordable_bid():
    state = kg.steady_state(PAPER, table(PAPER, 2, lambda urgency, karma: urgency * karma))
    found = state.action_values()
    balances = state.distribution.shape[2]
    model = PlainModel(PAPER, state.policy, state.distribution, balances + 60, balances)
    expected = np.where(model.affordable, model.action_values(model.values(state.policy)), np.nan)
    np.testing.assert_allclose(found, expected[:, :, :balances], atol=1e-7)
    nash = kg.solve(PAPER)
    assert nash.action_values().shape == nash.policy.shape
    np.testing.assert_allclose(nash.action_values(40)[..., :11], nash.action_values())


def test_another_rule_of_the_same_name_is_checked_again():
    def with_payment(rule):
        return PAPER.replace(auction={"payment": rule, "receiver": "society"})

    own = with_payment(lambda bids, won: bids * won)
    kg.solve(own).save("nash.npz")
    other = with_payment(lambda bids, won: bids * won / 2)
    assert kg.Equilibrium.load("nash.npz", own).converged
    assert "not those it was made with" in kg.Equilibrium.load("nash.npz", other).message

    with pytest.raises(ValueError, match="same names"):
        gymnasium.make("karma_gym/Bidder-v0", game=other, population=kg.Equilibrium.load("nash.npz", own))


def test_a_search_leaves_out_a_step_that_would_pass_the_limit(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    with pytest.warns(kg.ConvergenceWarning, match="time_limit"):
        state = kg.solve(cache=False, time_limit=10, progress=lambda _: clock.append(clock.pop() + 3))
    assert (clock[0], state.iterations) == (9, 3)


def test_the_endowment_of_each_kind_holds_the_mean():
    for endowment in ("equal", "weighted", "random", [0, 3, 15]):
        game = PAPER.replace(types=[ONE, ONE | {"weight": 5}], currency={"endowment": endowment})
        for shares in (initial_distribution(game), initial_distribution(game, 8)):
            assert shares.sum(axis=(0, 1)) @ np.arange(shares.shape[2]) == pytest.approx(6, abs=1e-12)
