"""What every kind of equilibrium offers, against plain loops and against play in the environments."""

import itertools
from dataclasses import replace

import gymnasium
import numpy as np
import pytest

import karma_gym as kg
from helpers import assert_within_error
from karma_gym.nash.references import reference_equilibrium

SMALL = kg.load_game("paper").replace(mean_karma=1)


def plain_probabilities(game, policy, urgency, karma, kind):
    chances = np.zeros(game.num_actions)
    for action, chance in enumerate(policy[kind, urgency, min(karma, policy.shape[2] - 1)]):
        bid, option = divmod(action, game.num_options)
        if game.auctioned[option]:
            bid = min(bid, karma, game.num_bids - 1)
        else:
            bid = 0
            option = option if game.prices[option] <= karma else game.prices.argmin()
        chances[bid * game.num_options + option] += chance
    return chances


@pytest.mark.parametrize("name", ["paper", "two_types", "five_routes", "bottleneck"])
def test_probabilities_clip_a_table_that_overbids(name):
    nash = reference_equilibrium(name)
    game = nash.game
    states = (game.num_types, game.num_urgencies, 4)
    table = np.random.default_rng(0).dirichlet(np.ones(game.num_actions + 2 * game.num_options), states)
    seen = list(itertools.product(range(game.num_urgencies), [*range(30), 10**6], range(game.num_types)))
    expected = np.array([plain_probabilities(game, table, *each) for each in seen])

    probabilities = replace(nash, policy=table).probabilities
    np.testing.assert_allclose(probabilities(np.array(seen, dtype=np.float32)), expected, atol=1e-15)
    np.testing.assert_allclose(probabilities(seen * 20), np.tile(expected, (20, 1)), atol=1e-15)
    np.testing.assert_allclose(probabilities(seen[5]), expected[5], atol=1e-15)
    assert probabilities(np.zeros((0, 3))).shape == (0, game.num_actions)


@pytest.mark.parametrize("num_agents", [None, 2])
def test_playing_its_probabilities_gives_its_value(num_agents):
    nash = kg.solve(SMALL, num_agents=num_agents)
    env = gymnasium.make_vec("karma_gym/Bidder-v0", 10_000, game=SMALL, population=nash)
    observations, _ = env.reset(seed=0)
    rng = np.random.default_rng(0)
    returns = 0
    for epoch in range(40):
        actions = rng.multinomial(1, nash.probabilities(observations)).argmax(axis=1)
        observations, rewards, *_ = env.step(actions)
        returns += SMALL.discounts[0] ** epoch * rewards
    assert_within_error(returns, nash.mean_value)


@pytest.mark.parametrize(
    ("observations", "words"),
    [
        ([[1, 6]], r"shape \(1, 2\).*urgency, karma, type"),
        (3, r"shape \(\)"),
        ({"observation": [1, 6, 0]}, r"must be an array \[n, 3\]"),
        ([[0, 1, 0], [1, -1, 0]], r"observations\[1, 1\] = -1"),
        ([[1, 0.5, 0]], "whole number"),
        ([[1, np.nan, 0]], "whole number"),
        ([[6, 1, 0]], "the urgency 6; in this game it is from 0 to 1"),
        ([1, 6, 1], "the type 1; in this game it is from 0 to 0"),
    ],
)
def test_bad_observations_are_named(observations, words):
    with pytest.raises(ValueError, match=words):
        reference_equilibrium("paper").probabilities(observations)


def test_relative_exploitability_of_a_policy_that_is_worked_by_hand():
    # Nobody bids, so an agent who is urgent loses half of the time. With no future, a bid of 1 always wins.
    game = SMALL.replace(types=[{"discount": 0, "urgency": [0.5, 0.5]}], urgency_costs=[0, 4], winning_costs=[0, 1])
    state = kg.steady_state(game, np.ones((1, 2, 1, 1)))
    assert state.relative_exploitability == pytest.approx((2.5 - 1) / 2.5)


@pytest.mark.parametrize("num_agents", [None, 2])
def test_one_loader_opens_either_kind(num_agents):
    nash = kg.solve(SMALL, num_agents=num_agents)
    nash.save("nash.npz")
    loaded = kg.Equilibrium.load("nash.npz")
    assert (type(loaded), loaded.num_agents) == (type(nash), num_agents)
    assert loaded.relative_exploitability == nash.exploitability / abs(nash.mean_value)


def test_a_finite_equilibrium_claims_only_what_holds():
    figures = {"mean_value": -2.0, "exploitability": 0.002, "exploitability_upper_bound": 0.15}
    exact = replace(kg.solve(SMALL, num_agents=2), **figures)
    assert exact.message == (
        "converged against tables: the best table found gains 0.1000% among 2 agents at rest, "
        "and an agent with memory gains at most 7.5000%"
    )
    assert "exploitability at rest ≥ 0.002 and ≤ 0.15," in repr(exact)

    sampled = replace(exact, exact=False, exploitability_margin=0.001, exploitability_upper_bound=np.nan)
    assert sampled.message.endswith("± 0.05% among 2 agents at rest, and an agent with memory may gain more")
    assert "exploitability at rest ≥ 0.002 ± 0.001," in repr(sampled)
    assert "at rest" not in replace(sampled, stationary=False).message
