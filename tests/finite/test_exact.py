"""The exact method against published figures, plain loops over the whole joint state, and brute force."""

from itertools import product

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER, assert_within_error
from karma_gym.economy.endowment import assign_types
from karma_gym.economy.play import TableBidder
from karma_gym.finite.exact.economy import ExactEconomy
from karma_gym.finite.exact.enumeration import Enumerator, IntractableError
from karma_gym.finite.profile import Profile
from karma_gym.game.rules.rounding import round_together
from plain_economy import PlainProblem
from tiny_games import TINY, random_table


@pytest.mark.parametrize(
    ("agents", "value", "gain", "upper_bound"), [(2, -1.9474, 0.6019, 0.309), (4, -1.9857, 0.0816, 0.106)]
)
def test_the_infinite_games_equilibrium_among_few_agents(agents, value, gain, upper_bound):
    """The figures are those of a separate prototype."""
    found = kg.finite.evaluate(PAPER, kg.solve(PAPER).policy, agents)
    assert (found.exact, found.exploitability_margin) == (True, 0)
    assert (found.mean_value, found.exploitability) == pytest.approx((value, gain), abs=5e-5)
    # The prototype had only the informed bound, which is the one that holds where agents see their rivals' bids.
    watching = kg.finite.evaluate(PAPER.replace(observes=["last_auction"]), kg.solve(PAPER).policy, agents)
    assert watching.exploitability_upper_bound / -found.mean_value == pytest.approx(upper_bound, abs=5e-4)


@pytest.mark.parametrize("name", TINY)
def test_against_plain_loops(name):
    game, agents = TINY[name]
    types = assign_types(game.shares, agents)
    # The last agent has a table of its own, and the others are interchangeable where their types are.
    policies = [random_table(game, 0)] * (agents - 1) + [random_table(game, 1)]
    tables = [policy[kind] for policy, kind in zip(policies, types, strict=True)]
    found = {
        start: kg.finite.evaluate(game, policies, start=start, method="exact")
        for start in ("steady_state", "endowment")
    }
    watching = ExactEconomy(Profile(game.replace(observes=["last_auction"]), policies))
    informed_bounds = {start: watching.evaluate(start).upper_bounds for start in found}
    for agent in (0, agents - 1):
        plain = PlainProblem(game, types, tables, agent)
        for start, first in (("steady_state", plain.long_run()), ("endowment", plain.start)):
            scored = found[start]
            value = plain.value(tables[agent], first)
            assert scored.values[agent] == pytest.approx(value, abs=1e-6)
            assert scored.gains[agent] == pytest.approx(plain.value(scored.deviations[agent], first) - value, abs=1e-6)
            informed = plain.informed_value(at_rest=start == "steady_state")
            assert informed_bounds[start][agent] == pytest.approx(informed - value, abs=1e-6)
            assert 0 < scored.gains[agent] <= scored.upper_bounds[agent] <= informed_bounds[start][agent] + 1e-12


@pytest.mark.parametrize("name", ["pairs", "weights", "types with urgency that persists", "a cap"])
def test_no_pure_table_beats_the_one_found(name):
    game, agents = TINY[name]
    types = assign_types(game.shares, agents)
    policy = random_table(game, 2)
    plain = PlainProblem(game, types, policy[types], 0)
    first = plain.long_run()
    balances = max(karma[0] for karma in plain.balances) + 1
    rows = list(product(*map(plain.economy.allowed, range(balances))))
    best = max(plain.value(np.eye(game.num_actions)[np.array(bids)], first) for bids in product(rows, repeat=2))
    found = kg.finite.evaluate(game, policy, agents, method="exact")
    assert found.values[0] + found.gains[0] >= best - 1e-6


def test_the_cost_and_the_distribution_are_those_of_a_simulation():
    game, agents = TINY["types with urgency that persists"]
    policy = random_table(game, 3)
    found = kg.finite.evaluate(game, policy, agents, method="exact")
    economies = kg.Economy(game, agents, seed=0, batch=20_000)
    bidder = TableBidder(game, policy)
    rng = np.random.default_rng(1)
    for _ in range(30):
        epoch = economies.step(bidder.bids(economies.types, economies.urgency, economies.karma, rng))
    assert_within_error(-epoch.rewards.mean(axis=1), found.mean_cost)
    balances = np.arange(len(found.karma_distribution))
    assert_within_error((economies.karma[..., None] == balances).mean(axis=1), found.karma_distribution)
    encounters = (epoch.played[..., None] & (epoch.previous_urgency[..., None] == [0, 1])) / agents
    assert_within_error(np.einsum("eau,at->etu", encounters, np.eye(2)[economies.types[0]]), found.encounters)


def test_agents_who_never_bid_keep_their_endowment():
    never = np.ones((1, 2, 1, 1))
    found = kg.finite.evaluate(PAPER, never, 2)
    assert found.karma_distribution[6] == pytest.approx(1)
    assert found.mean_value == pytest.approx(-0.75 / (1 - 0.8))


def test_enumeration_gives_the_distribution_of_systematic_sampling():
    results, chances = Enumerator(100, 100).distribution(lambda rng: round_together(np.array([0.25, 1.5, 0.25]), rng))
    found = dict(zip(map(tuple, results.tolist()), chances.tolist(), strict=True))
    assert found == pytest.approx({(1, 1, 0): 0.25, (0, 2, 0): 0.5, (0, 1, 1): 0.25})


@pytest.mark.parametrize(
    "rule", [lambda rng: rng.normal(size=1), lambda rng: rng.random(1) * 2, lambda rng: rng.permutation(9)]
)
def test_a_draw_that_cannot_be_enumerated_is_given_up(rule):
    with pytest.raises(IntractableError):
        Enumerator(1000, 1000).distribution(rule)


@pytest.mark.parametrize(("game", "agents"), [("paper", 5), ("paper", 2000), ("five_routes", 3), ("bottleneck", 2)])
def test_a_chain_past_the_limits_is_refused(game, agents):
    with pytest.raises(ValueError, match='method="sampled"'):
        kg.finite.evaluate(game, random_table(kg.load_game(game), 0, 100), agents, method="exact")
