"""A score names its game: the number of agents, and the start."""

import math

import numpy as np
import pytest

import karma_agents
import karma_gym as kg
from helpers import PAPER
from karma_agents import Agent, heuristics, score, score_population
from tiny_games import BASE, TINY, random_table


def halving(observations):
    return observations[:, 0] * np.ceil(observations[:, 1] / 2)


def test_two_agents_rank_the_equilibria_the_other_way_round():
    infinite = kg.solve(PAPER)
    two = kg.solve(PAPER, num_agents=2)
    of_infinite = score(infinite, PAPER, num_agents=2)
    assert of_infinite.relative_exploitability == pytest.approx(0.309, abs=5e-4)
    assert of_infinite.exploitability_upper_bound == pytest.approx(of_infinite.exploitability)
    assert (of_infinite.num_agents, of_infinite.lower_bound, of_infinite.exploitability_margin) == (2, True, 0)
    assert score(two, two).relative_regret < 1e-5 < 0.2 < of_infinite.relative_regret
    assert score(two, PAPER, num_agents=math.inf).relative_regret == pytest.approx(0.37, abs=0.01)


def test_the_default_is_the_infinite_game_at_rest():
    found = score(halving)
    assert (found.num_agents, found.start, found.lower_bound) == (None, "steady_state", False)
    assert found.exploitability_upper_bound == found.exploitability


def test_the_infinite_game_from_the_endowment():
    found = score(kg.solve(PAPER), start="endowment")
    assert (found.value, found.regret, found.exploitability) == pytest.approx((-1.9341, 0.1856, 0.1856), abs=6e-5)
    assert (found.start, found.num_agents) == ("endowment", None)
    agents = dict.fromkeys(["agent_0", "agent_1"], kg.solve(PAPER))
    assert score_population(agents, finite=False, start="endowment").exploitability == pytest.approx(found.regret)


@pytest.mark.parametrize("start", ["steady_state", "endowment"])
def test_a_function_scores_as_its_table(start):
    found = score(halving, BASE, num_agents=3, start=start)
    assert found.exploitability == pytest.approx(
        kg.exploitability(BASE, heuristics(BASE)["halving"], num_agents=3, start=start)
    )
    assert (found.estimated, found.start) == (False, start)


def test_an_agent_with_memory_gets_every_figure_with_a_margin():
    exact = score(halving, BASE, num_agents=2)
    found = score(Agent(lambda seen, state: (halving(seen), state), memory=True), BASE, num_agents=2)
    assert found.estimated
    assert abs(found.regret - exact.regret) <= 2 * found.regret_margin
    assert abs(found.exploitability - exact.exploitability) <= 2 * found.exploitability_margin
    assert 0 < found.relative_regret_margin < found.relative_exploitability_margin < 0.03
    assert math.isnan(found.exploitability_upper_bound)


def test_a_population_is_scored_as_exactly_its_agents_even_on_a_graph():
    game, count = TINY["a graph"]
    tables = [random_table(game, seed) for seed in range(count)]
    found = score_population({f"agent_{i}": table for i, table in enumerate(tables)}, game, finite=True)
    expected = kg.finite.evaluate(game, tables)
    assert list(found.regrets.values()) == pytest.approx(expected.gains)
    assert list(found.values.values()) == pytest.approx(expected.values)
    assert (found.num_agents, found.lower_bound, found.exploitability) == (
        3,
        True,
        pytest.approx(expected.exploitability),
    )


def test_bidders_from_a_small_economy_get_a_warning_unless_a_size_is_asked_for():
    run = karma_agents.train(BASE, "tabular_q", mode="self_play", steps=400, settings={"num_agents": 4})
    in_an_environment = Agent(halving, env=karma_agents.from_parallel_env(kg.parallel_env(BASE, num_agents=4)))
    for bidder in (run, in_an_environment):
        with pytest.warns(UserWarning, match="infinite game.* 4 agents.*num_agents=4"):
            warned = score(bidder, BASE)
        assert warned.regret == score(bidder, BASE, num_agents=math.inf).regret
    agents = dict.fromkeys(["agent_0", "agent_1"], halving)
    with pytest.warns(UserWarning, match="infinite game.* 2 agents.*finite=True"):
        warned = score_population(agents, BASE)
    assert warned.exploitability == score_population(agents, BASE, finite=False).exploitability
    assert score_population({f"agent_{i}": halving for i in range(100)}, BASE).num_agents is None


def test_a_saved_model_and_the_callback_know_of_a_small_economy_too():
    run = karma_agents.train(
        BASE, "maskable_ppo", mode="self_play", steps=16, settings={"num_agents": 2, "num_envs": 2}
    )
    run.save_model("model.zip")
    with pytest.warns(UserWarning, match="num_agents=2"):
        score("model.zip", BASE)
    with pytest.warns(UserWarning, match="num_agents=2"):
        run.model.learn(8, karma_agents.regret_callback(BASE))
    watch = karma_agents.regret_callback(BASE, num_agents=2)
    run.model.learn(8, watch)
    assert watch.history[-1]["num_agents"] == 2
    assert watch.history[-1]["regret"] == pytest.approx(score(run.model, BASE, num_agents=2).regret)


def test_a_size_that_the_equilibrium_does_not_have_is_refused():
    two = kg.solve(BASE, num_agents=2)
    with pytest.raises(ValueError, match="one of 2 agents, and the score would be for 3"):
        score(halving, two, num_agents=3)
    with pytest.raises(ValueError, match="one of 2 agents, and the score would be for 3"):
        score_population({f"agent_{i}": halving for i in range(3)}, two)
