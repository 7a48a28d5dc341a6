"""Equilibria of n agents: how exploitable they are, their limits, their file, and their use as a population."""

import itertools
import warnings

import gymnasium
import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER, assert_within_error
from karma_agents import heuristics
from karma_gym.economy.endowment import assign_types
from karma_gym.finite.exact.enumeration import IntractableError
from karma_gym.finite.sampled import solver as sampled_solver
from karma_gym.finite.sampled.play import Play
from karma_gym.finite.solver import solve_finite
from plain_economy import PlainProblem
from tiny_games import BASE, TINY


def test_two_agents_on_the_papers_game():
    found = kg.solve(PAPER, num_agents=2)
    assert found.converged
    assert found.exploitability <= found.exploitability_upper_bound <= 1e-5 * -found.mean_value
    # A separate prototype came within 0.05 % of an equilibrium, with this value and this regret in the infinite game.
    assert found.mean_value == pytest.approx(-2.014, abs=0.003)
    assert kg.evaluate(found.policy, kg.solve(PAPER)).relative_regret == pytest.approx(0.37, abs=0.01)
    assert kg.evaluate(found.policy, found).relative_regret <= 1e-5


@pytest.mark.parametrize(("agents", "upper_bound"), [(3, 0.045), (4, 0.031)])
def test_a_few_agents_on_the_papers_game(agents, upper_bound):
    found = kg.solve(PAPER, num_agents=agents)
    assert kg.exploitability(PAPER, found.policy, num_agents=agents) == pytest.approx(found.exploitability, abs=1e-6)
    assert found.relative_exploitability <= 0.002
    assert found.exploitability_upper_bound <= upper_bound * -found.mean_value


def test_columns_that_say_nothing_of_the_next_rival_leave_the_table_as_it_is():
    blind = kg.solve(BASE, num_agents=3)
    timed, watching = (solve_finite(BASE.replace(observes=[entry]), 3) for entry in ("epoch", "last_auction"))
    np.testing.assert_equal(vars(timed), vars(blind) | {"game": BASE.replace(observes=["epoch"])})
    np.testing.assert_array_equal(watching.probabilities([1, 2, 0, 1, 1, -1, 0]), blind.probabilities([1, 2, 0]))
    # The rivals' bids may tell an agent with memory more, so the blind game's bound does not hold.
    plain = PlainProblem(BASE, [0] * 3, [blind.policy[0]] * 3, 0)
    assert watching.exploitability_upper_bound == pytest.approx(plain.informed_value(True) - blind.mean_value, abs=1e-6)
    blind.save("blind.npz")
    assert "an agent with memory may gain more" in kg.FiniteEquilibrium.load("blind.npz", watching.game).message


def test_a_table_is_not_offered_to_agents_who_see_balances():
    with pytest.raises(kg.UnsolvableError, match=r"observes = \['balances'\]"):
        solve_finite(BASE.replace(observes=["balances"]), 3)


@pytest.mark.parametrize("name", ["pairs", "weights", "an unpaid excess", "posted prices"])
def test_plain_loops_find_little_to_gain_either(name):
    game, agents = TINY[name]
    found = kg.solve(game, num_agents=agents)
    types = assign_types(game.shares, agents)
    plain = PlainProblem(game, types, found.policy[types], 0)
    value = plain.value(found.policy[0], plain.long_run())
    informed_gain = plain.informed_value(at_rest=True) - value
    assert found.converged
    watching = solve_finite(game.replace(observes=["last_auction"]), agents)
    assert informed_gain <= agents * watching.exploitability_upper_bound + 1e-6
    assert found.exploitability_upper_bound <= watching.exploitability_upper_bound
    if agents == 2 and game.num_types == 1 and not game.is_open:
        assert informed_gain <= 1e-5 * -value


def test_the_sampled_search_cuts_the_exact_exploitability(monkeypatch):
    def refuse(*arguments, **options):
        raise IntractableError

    game = PAPER.replace(mean_karma=3)
    careless = kg.steady_state(game, heuristics(game)["random"])
    monkeypatch.setattr("karma_gym.finite.solver.ExactEconomy", refuse)
    monkeypatch.setattr(sampled_solver, "_AGENTS", 8000)
    monkeypatch.setattr(sampled_solver, "_EFFORT", 0.05)
    with warnings.catch_warnings(action="ignore", category=kg.ConvergenceWarning):
        found = kg.solve(game, num_agents=4, init=careless, max_iterations=400)
    assert not found.exact
    # It starts at 40 %, and the infinite game's equilibrium has 1.4 %.
    of_infinite = kg.exploitability(game, kg.solve(game).policy, num_agents=4)
    assert kg.exploitability(game, found.policy, num_agents=4) < of_infinite / 2


def test_a_search_shows_progress_and_stops_at_its_limits():
    counts = []
    with pytest.warns(kg.ConvergenceWarning, match="max_iterations = 3: the best table found gains"):
        found = kg.solve(PAPER, num_agents=2, max_iterations=3, progress=counts.append)
    assert (counts, found.iterations, found.converged) == ([1, 2, 3], 3, False)


@pytest.mark.parametrize("agents", [2, 50])
def test_a_search_that_runs_out_of_time_says_so(agents):
    with pytest.warns(kg.ConvergenceWarning, match="time_limit = 1e-06 seconds"):
        found = kg.solve(PAPER, num_agents=agents, init=kg.solve(PAPER), time_limit=1e-6)
    assert (found.iterations, found.converged, found.fully_checked) == (0, False, agents == 2)


def test_its_file_comes_back():
    found = kg.solve(BASE, num_agents=2)
    found.save("two.npz")
    for loaded in (kg.FiniteEquilibrium.load("two.npz"), kg.Equilibrium.load("two.npz", BASE)):
        np.testing.assert_equal(vars(loaded), vars(found))
    np.testing.assert_array_equal(kg.load_policy("two.npz"), found.policy)
    with pytest.raises(ValueError, match="another game"):
        kg.FiniteEquilibrium.load("two.npz", PAPER)
    kg.solve(BASE).save("infinite.npz")
    with pytest.raises(ValueError, match="a finite equilibrium file is needed"):
        kg.FiniteEquilibrium.load("infinite.npz")


@pytest.mark.parametrize("from_file", [False, True])
def test_as_a_population_it_gives_its_own_value(from_file):
    found = kg.solve(PAPER, num_agents=2)
    found.save("two.npz")
    env = gymnasium.make_vec("karma_gym/Bidder-v0", 10_000, population="two.npz" if from_file else found)
    observations, _ = env.reset(seed=0)
    assert env.unwrapped.state().shape == (10_000, 2, 3)
    assert_within_error(observations[:, 1, None] == np.arange(13), found.karma_distribution, errors=4.5)
    rng = np.random.default_rng(0)
    returns = 0
    for epoch in range(40):
        urgency, karma, _ = observations.astype(int).T
        bids = (found.policy[0, urgency, karma].cumsum(axis=1) > rng.random((len(karma), 1))).argmax(axis=1)
        observations, rewards, *_ = env.step(bids)
        returns += 0.8**epoch * rewards
    assert_within_error(returns, found.mean_value)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"num_agents": 1}, "num_agents = 1"),
        ({"num_agents": 2, "method": "evolutionary"}, "a method of its own"),
        ({"num_agents": 2, "greed": 3}, "applies only"),
        ({"num_agents": 2, "time_limit": 0}, "time_limit = 0"),
        ({"num_agents": 2, "init": "paper"}, "init must be"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        kg.solve(PAPER, **arguments)


@pytest.mark.parametrize("mean_karma", [1750, 10_000])
def test_a_table_that_would_not_fit_is_refused(mean_karma):
    with pytest.raises(kg.UnsolvableError, match="passes the limit of 50,000,000; lower mean_karma"):
        kg.solve(PAPER.replace(mean_karma=mean_karma), num_agents=2)


def test_a_list_of_equilibria_stands_for_their_tables():
    nash = kg.solve(PAPER)
    found = kg.finite.evaluate(PAPER, [nash, nash])
    assert found.exact
    assert found.exploitability == kg.finite.evaluate(PAPER, nash.policy, 2).exploitability


def test_a_time_limit_cuts_long_episodes_short(monkeypatch):
    epochs = itertools.count()
    step = Play.step
    monkeypatch.setattr(Play, "step", lambda *arguments: (next(epochs), step(*arguments))[1])
    patient = PAPER.replace(types=[dict(PAPER.types[0]) | {"discount": 0.9999}])
    with pytest.warns(kg.ConvergenceWarning, match="time_limit.*too short a search"):
        kg.solve(patient, num_agents=8, time_limit=1e-9, init=kg.solve(PAPER))
    assert next(epochs) < 2000  # One whole episode has 69,000.
