"""Agents who see every balance: exact scores against plain loops, and the Markov perfect equilibrium."""

from dataclasses import fields
from functools import cache

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER
from karma_gym.economy.endowment import assign_types
from karma_gym.finite.exact.economy import ExactEconomy
from karma_gym.finite.exact.enumeration import IntractableError
from karma_gym.finite.exact.markov_solver import solve_markov
from karma_gym.finite.profile import Informed, Profile
from karma_gym.game.actions import affordable
from karma_gym.game.observations import chances_of_table
from karma_gym.nash.budget import Budget
from karma_gym.nash.informed.markov_equilibrium import MarkovEquilibrium
from plain_economy import PlainProblem
from tiny_games import BASE, TINY, random_table


def evaluate_informed(game, bidders, start="steady_state"):
    strategies = {bidder: Informed(bidder) for bidder in bidders}
    return ExactEconomy(Profile(game, [strategies[bidder] for bidder in bidders])).evaluate(start)


def informed_regret(nash, chances, start):
    rivals = Profile(nash.game, [Informed(nash.probabilities)] * nash.num_agents)
    return ExactEconomy(rivals).regret(Informed(chances), start)


SEEING = BASE.replace(observes=["balances"])


def random_bidder(game, seed):
    """It has other chances for each observation, and never takes some of the actions that it can afford."""

    def row(observation):
        rng = np.random.default_rng([seed, *observation])
        weights = rng.exponential(size=game.num_actions) * (rng.random(game.num_actions) < 0.7)
        weights[game.cheapest_option] += 0.1
        weights *= affordable(game, observation[1], game.num_actions)
        return weights / weights.sum()

    return lambda observations: np.array([row(each) for each in observations.astype(int)])


def plain_problem(game, bidders, agent):
    types = assign_types(game.shares, len(bidders))

    @cache
    def table(urgency, karma, seat):
        others = sorted(karma[:seat] + karma[seat + 1 :], reverse=True)
        return bidders[seat](np.array([[urgency, karma[seat], types[seat], *others]]))[0]

    return PlainProblem(game, types, [table] * len(bidders), agent)


def plain_figures(plain, start):
    """The agent's value, and the most that it could gain if it saw the whole state."""
    at_rest = start == "steady_state"
    value = plain.value(plain.tables[plain.agent], plain.long_run() if at_rest else plain.start)
    return value, plain.informed_value(at_rest) - value


@pytest.mark.parametrize(
    "name", ["an odd agent out", "two winners", "a cap", "an open economy", "posted prices", "auctioned options"]
)
def test_where_nothing_is_hidden_the_gain_is_that_of_plain_loops(name):
    game, agents = TINY[name]
    game = game.replace(observes=["balances"])
    bidders = [random_bidder(game, 0)] * agents
    plain = plain_problem(game, bidders, 0)
    for start in ("steady_state", "endowment"):
        found = evaluate_informed(game, bidders, start)
        assert (found.mean_value, found.exploitability) == pytest.approx(plain_figures(plain, start), abs=1e-6)
        np.testing.assert_array_equal(found.upper_bounds, found.gains)


@pytest.mark.parametrize(
    ("name", "seeds"), [("weights", [1, 1]), ("a graph", [0, 0, 0]), ("an odd agent out", [0, 0, 1])]
)
def test_where_something_is_hidden_the_score_is_a_pair_of_bounds(name, seeds):
    game = TINY[name][0].replace(observes=["balances"])
    distinct = {seed: random_bidder(game, seed) for seed in seeds}
    bidders = [distinct[seed] for seed in seeds]
    found = evaluate_informed(game, bidders, "endowment")
    plain = plain_problem(game, bidders, 0)
    assert (found.values[0], found.upper_bounds[0]) == pytest.approx(plain_figures(plain, "endowment"), abs=1e-6)
    assert 0.8 * found.upper_bounds[0] < found.gains[0] < found.upper_bounds[0] - 1e-5


def test_a_blind_table_keeps_its_figures_and_is_more_exploitable():
    table = random_table(BASE, 0)
    blind = kg.finite.evaluate(BASE, table, 3)
    for seen in (
        kg.finite.evaluate(SEEING, table, 3),
        evaluate_informed(SEEING, [chances_of_table(SEEING, table)] * 3),
    ):
        assert (seen.mean_value, seen.efficiency) == pytest.approx((blind.mean_value, blind.efficiency))
        np.testing.assert_allclose(seen.distribution, blind.distribution)
        assert seen.exploitability > blind.exploitability_upper_bound


def test_the_papers_game_is_solved_from_either_start():
    agents = 3
    nash = solve_markov(PAPER.replace(observes=["balances"]), agents)
    assert nash.converged
    for start, claimed in (("steady_state", nash.exploitability), ("endowment", nash.endowment_exploitability)):
        found = evaluate_informed(nash.game, [nash.probabilities] * agents, start)
        assert found.exploitability == pytest.approx(claimed, abs=1e-8)
        assert found.relative_exploitability <= 0.001


@pytest.mark.parametrize("name", ["an odd agent out", "posted prices"])
def test_plain_loops_agree_with_the_equilibrium(name):
    game, agents = TINY[name]
    nash = solve_markov(game.replace(observes=["balances"]), agents)
    plain = plain_problem(nash.game, [nash.probabilities] * agents, 0)
    assert nash.converged
    assert plain_figures(plain, "steady_state") == pytest.approx((nash.mean_value, nash.exploitability), abs=1e-6)
    claimed = (nash.endowment_value, nash.endowment_exploitability)
    assert plain_figures(plain, "endowment") == pytest.approx(claimed, abs=1e-6)


def test_listed_balances_change_only_the_start():
    listed = solve_markov(SEEING.replace(mean_karma=4 / 3, currency={"endowment": [3, 1, 0]}), 3)
    found = evaluate_informed(listed.game, [listed.probabilities] * 3, "endowment")
    assert listed.converged
    assert listed.mean_value == pytest.approx(solve_markov(SEEING, 3).mean_value, rel=0.01)
    assert found.values[0] > found.values[1] > found.values[2]
    np.testing.assert_array_equal(found.upper_bounds, found.gains)


@pytest.mark.parametrize("start", ["steady_state", "endowment"])
def test_the_regret_is_that_of_plain_loops(start):
    nash = solve_markov(SEEING, 3)
    bidder = random_bidder(SEEING, 0)
    plain = plain_problem(SEEING, [nash.probabilities] * 3, 0)
    first = plain.long_run() if start == "steady_state" else plain.start
    found = informed_regret(nash, bidder, start)
    assert found.value == pytest.approx(plain.value(plain_problem(SEEING, [bidder] * 3, 0).tables[0], first), abs=1e-6)
    assert found.best_value == pytest.approx(plain.informed_value(start == "steady_state"), abs=1e-6)


def test_between_two_agents_the_rivals_balance_is_every_balance():
    game = BASE.replace(observes=["rival_balance"])
    nash = solve_markov(game, 2)
    np.testing.assert_array_equal(nash.policy, solve_markov(SEEING, 2).policy)
    assert evaluate_informed(game, [nash.probabilities] * 2).exploitability == pytest.approx(nash.exploitability)
    for other, agents in ((game, 3), (game.replace(auction={"participation": 0.5}), 2)):
        with pytest.raises(IntractableError, match="rival_balance"):
            evaluate_informed(other, [nash.probabilities] * agents)


def test_balances_that_cannot_occur_are_played_as_the_nearest_that_can():
    nash = solve_markov(SEEING, 3)
    np.testing.assert_array_equal(nash.probabilities([1, 50, 0, 0, 0]), nash.probabilities([1, 4, 0, 0, 0]))
    np.testing.assert_array_equal(nash.probabilities([1, 1, 0, 0, 3]), nash.probabilities([1, 1, 0, 3, 0]))
    assert nash.probabilities([[1, 0, 0, 0, 0]])[:, 0] == pytest.approx([1])
    assert nash.probabilities(np.zeros((0, 5))).shape == (0, SEEING.num_actions)
    with pytest.raises(ValueError, match="balance_1, balance_2"):
        nash.probabilities([1, 1, 0])


def test_a_search_keeps_to_its_budget_and_says_so():
    counts = []
    short = solve_markov(SEEING, 3, Budget(3, progress=counts.append))
    assert (counts, short.iterations, short.converged) == ([1, 2, 3], 3, False)
    assert "max_iterations = 3" in short.doubts[0]
    late = solve_markov(SEEING, 3, Budget(seconds=1e-9), cache=False)
    assert (late.iterations, late.converged) == (0, False)
    assert "time_limit" in late.message


def test_a_search_is_cached_and_can_start_from_another():
    nash = solve_markov(SEEING, 3)
    budget = Budget()
    assert (solve_markov(SEEING, 3, budget).iterations, budget.used) == (nash.iterations, 0)
    assert solve_markov(SEEING, 3, init=nash).iterations == 0
    assert solve_markov(SEEING, 3, init=kg.solve(BASE)).converged
    assert solve_markov(SEEING.replace(mean_karma=0.7), 3, init=nash).converged
    with pytest.raises(ValueError, match="init must be"):
        solve_markov(SEEING, 2, init=nash)


def test_its_file_comes_back():
    nash = solve_markov(SEEING, 3)
    nash.save("three.npz")
    loaded = MarkovEquilibrium.load("three.npz")
    for field in fields(nash):
        np.testing.assert_equal(getattr(loaded, field.name), getattr(nash, field.name))
    with pytest.raises(ValueError, match="observes"):
        MarkovEquilibrium.load("three.npz", BASE)
    with np.load("three.npz") as stored:
        np.savez("cut.npz", **(dict(stored) | {"policy": nash.policy[1:]}))
    with pytest.raises(ValueError, match="damaged"):
        MarkovEquilibrium.load("cut.npz")


@pytest.mark.parametrize(
    ("game", "agents", "words"),
    [
        (TINY["weights"][0], 2, "several types"),
        (TINY["a graph"][0], 3, "matching is a graph"),
        (BASE.replace(types=[{"discount": 0.7, "urgency": [[0.8, 0.2], [0.3, 0.7]]}]), 2, "not drawn afresh"),
        (PAPER, 5, "too many transitions"),
        (PAPER, 50, "more than 6 agents"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(game, agents, words):
    with pytest.raises(kg.UnsolvableError, match=words):
        solve_markov(game.replace(observes=["balances"]), agents)
