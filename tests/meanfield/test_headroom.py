"""Games in which a winner pays only what the loser can hold, against plain loops and a large simulation."""

import gymnasium
import numpy as np
import pytest

import karma_agents
import karma_gym as kg
from helpers import assert_within_error, distance
from karma_gym.economy.play import TableBidder
from karma_gym.meanfield import DecisionProblem, Field
from plain_model import PlainModel

CENSI = kg.load_game("censi")
GAMES = {
    "censi": CENSI,
    "difference": CENSI.replace(auction={"payment": "difference", "participation": 0.8}),
    "minimum bid, property tax": CENSI.replace(auction={"min_bid": 2}, currency={"property_tax": 0.1}),
    "open": CENSI.replace(currency={"expiry": 0.1, "minting": 0.8}),
    "a cap that the first grid is far below": CENSI.replace(mean_karma=3, currency={"cap": 40}),
}


@pytest.mark.parametrize("name", GAMES)
def test_plain_loops_agree_with_the_equilibrium(name):
    nash = kg.solve(GAMES[name])
    balances = nash.game.currency.cap + 1
    plain = PlainModel(nash.game, nash.policy, nash.distribution, balances, balances)
    assert plain.regrets(nash.policy)[0] <= 1e-6 * nash.game.costs.max()
    assert plain.drift() <= 1e-6
    np.testing.assert_allclose(plain.values(nash.policy)[..., : nash.value.shape[2]], nash.value, atol=1e-8)


@pytest.mark.parametrize("name", list(GAMES)[:4])
@pytest.mark.parametrize("bids", [4, 13])
def test_plain_loops_agree_in_any_population(name, bids):
    game = GAMES[name]
    rng = np.random.default_rng(0)
    policy = rng.dirichlet(np.ones(bids), (1, 2, 13))
    shares = rng.dirichlet(np.ones(26)).reshape(1, 2, 13)
    plain = PlainModel(game, policy, shares, 13, 13)
    problem = DecisionProblem(Field(game, policy, shares), actions=13)
    affordable = problem.affordable
    np.testing.assert_allclose(problem.transitions()[affordable], plain.transitions(0)[affordable], atol=1e-10)
    np.testing.assert_allclose(problem.best_values(), plain.best_values()[0], atol=1e-9)
    np.testing.assert_allclose(kg.next_distribution(game, policy, shares), plain.next_distribution(), atol=1e-10)


def with_discount(discount):
    return CENSI.replace(mean_karma=6, types=[{"discount": discount, "urgency": [0.5, 0.5]}])


@pytest.mark.parametrize(("discount", "cost"), [(0.8, 0.420), (0.95, 0.391)])
def test_the_costs_of_a_separate_implementation(discount, cost):
    assert kg.solve(with_discount(discount)).mean_cost == pytest.approx(cost, abs=0.005)


@pytest.mark.parametrize(("discount", "cost"), [(0.3, 0.510), (0.5, 0.473), (0.7, 0.457)])
def test_its_costs_for_impatient_agents_are_where_learning_lingers(discount, cost):
    """These states still drift, by about 1e-4 an epoch. The certified equilibria cost more."""
    with pytest.warns(kg.ConvergenceWarning, match="drift"):
        state = kg.solve(with_discount(discount), method="fictitious_play", max_iterations=600)
    assert state.mean_cost == pytest.approx(cost, abs=0.002)


def test_the_equilibrium_is_not_that_of_a_shared_excess():
    shared = kg.solve(CENSI.replace(currency={"excess": "shared"}))
    assert not kg.certify(CENSI, shared.policy, shared.distribution).holds


def test_a_large_economy_reaches_the_equilibrium_from_the_endowment():
    nash = kg.solve("censi")
    runs = [kg.simulate("censi", nash.policy, 20_000, 40, seed, burn_in=60) for seed in range(8)]
    assert_within_error([run.mean_cost for run in runs], nash.mean_cost)
    assert distance(np.mean([run.karma_distribution for run in runs], axis=0), nash.karma_distribution) < 0.003


def test_the_steady_state_of_a_rule_is_that_of_a_large_economy():
    policy = karma_agents.heuristics("censi")["halving"]
    state = kg.steady_state("censi", policy)
    run = kg.simulate("censi", policy, 50_000, 40, seed=0, burn_in=60)
    assert state.stationary
    assert distance(run.karma_distribution, state.karma_distribution) < 0.005


def test_a_learner_is_paid_up_to_the_cap_before_its_share_of_the_overflow():
    """If both of a pair win, their payments are shared out, and what that lifts above the cap comes back."""
    game = CENSI.replace(auction={"allocation": lambda bids: bids >= 3}, currency={"property_tax": 0.3})
    policy = karma_agents.heuristics(game)["all_in"]
    state = kg.steady_state(game, policy)
    env = gymnasium.make_vec("karma_gym/Bidder-v0", 400_000, game=game, population=state)
    urgency, karma, types = env.reset(seed=0)[0].astype(np.int64).T
    seen, *_ = env.step(TableBidder(game, policy).bids(types, urgency, karma, np.random.default_rng(0)))
    assert distance(np.bincount(seen[:, 1].astype(int)) / len(seen), state.karma_distribution) < 0.004
