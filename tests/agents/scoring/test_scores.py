"""Scores of savers, of agents with memory, and of populations of different policies."""

import dataclasses

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER, assert_within_error
from karma_agents import Agent, Score, heuristics, policy_table, score, score_population
from karma_agents.scoring import adaptive_table

TABLES = heuristics(PAPER)


def halving(seen):
    return seen[:, 0] * np.ceil(seen[:, 1] / 2)


def test_a_saver_is_asked_about_every_balance_that_it_reaches_alone():
    game = kg.load_game("patient")

    def saver(until):
        return lambda seen: 5 * (seen[:, 0] == game.num_urgencies - 1) * (seen[:, 1] >= until)

    nash = kg.solve(game)
    assert score(saver(90), nash).value == pytest.approx(-92.09, abs=0.01)  # Rollouts give -92.16 ± 0.07.
    short, whole = (kg.evaluate(policy_table(saver(110), game, balances=rows), nash).value for rows in (None, 200))
    found = score(saver(110), nash)
    assert found.settled
    assert short + 5 < found.value == pytest.approx(whole)


def test_an_agent_that_never_bids_has_a_settled_score():
    found = score(lambda seen: 0 * seen[:, 0])
    assert found.settled
    assert found.value == pytest.approx(kg.evaluate(np.ones((1, 2, 1, 1)), kg.solve("paper")).value)


def gambler(seen):
    """Agents who pass 12 save up to 80, which takes too long to matter to any one of them."""
    return np.where(seen[:, 1] < 12, halving(seen), 28 * (seen[:, 1] >= 80))


def test_a_saver_is_asked_about_every_balance_that_its_population_reaches():
    game = PAPER.replace(types=[PAPER.types[0].model_dump() | {"discount": 0.5}])
    whole = score(policy_table(gambler, game, balances=200), game)
    assert whole.stationary
    assert score(gambler, game).mean_cost == pytest.approx(whole.mean_cost, abs=1e-7)
    assert score_population(named([gambler] * 2), game, finite=False).mean_cost == pytest.approx(whole.mean_cost)


def test_a_score_says_so_if_the_agent_saves_past_what_may_be_asked(monkeypatch):
    monkeypatch.setattr(adaptive_table, "MOST_BALANCES", 70)
    with pytest.warns(kg.ConvergenceWarning, match="not settled"):
        assert not score(gambler).settled


def test_a_score_against_an_uncertified_equilibrium_says_so():
    with pytest.warns(kg.ConvergenceWarning):
        rough = kg.solve("paper", max_iterations=8)
    with pytest.warns(kg.ConvergenceWarning, match="not certified"):
        assert score(halving, rough).to_dict()["certified"] is False


def test_a_record_from_before_the_marks_makes_a_score():
    old = dict(list(score(halving).to_dict().items())[:11])
    assert Score(*old.values()) == Score(**old) == score(halving)


def test_intervals_cover_the_exact_figures():
    agent, nash = Agent(lambda seen, state: (halving(seen), state), memory=True), kg.solve("two_types")
    exact = score(halving, nash)
    scores = [score(agent, nash, episodes=400, seed=seed) for seed in range(20)]
    assert all(each.estimated for each in scores)
    assert sum(abs(each.exploitability - exact.exploitability) <= each.exploitability_margin for each in scores) >= 17
    assert sum(abs(each.regret - exact.regret) <= each.regret_margin for each in scores) >= 17
    spread = np.std([each.relative_regret for each in scores])
    assert np.mean([each.relative_regret_margin for each in scores]) == pytest.approx(1.96 * spread, rel=0.3)
    assert_within_error([each.value for each in scores], exact.value)


def test_an_agent_remembers_within_an_episode_alone():
    def first_step_wasted(seen, state):
        return 0 * seen[:, 1] if state is None else nash.policy[
            0, *np.minimum(seen[:, :2], [9, top]).astype(int).T
        ], True

    nash = kg.solve("paper")
    top = nash.policy.shape[2] - 1
    found = score(Agent(first_step_wasted, memory=True), nash, episodes=5000)
    assert found.value == pytest.approx(
        np.vdot(nash.distribution, nash.action_values()[..., 0]), abs=2 * found.regret_margin
    )


def test_a_function_that_draws_its_bids_is_estimated():
    rng = np.random.default_rng(0)

    def agent(seen):
        return rng.integers(np.minimum(seen[:, 1], 28) + 1)

    with pytest.warns(UserWarning, match="estimated"):
        found = score(agent)
    assert abs(found.regret - score(TABLES["random"]).regret) < 2 * found.regret_margin
    with pytest.warns(UserWarning, match="single draw"):
        policy_table(agent, PAPER)


def test_a_function_that_hides_its_memory_is_found_out():
    last = []

    def agent(seen):
        before, last[:] = last[0] if last and len(last[0]) == len(seen) else seen, [seen]
        return halving(seen) * (seen[:, 1] >= before[:, 1])

    with pytest.warns(UserWarning, match="memory=True"):
        assert score(agent, episodes=30).estimated


def named(bidders):
    return {f"agent_{number}": bidder for number, bidder in enumerate(bidders)}


def test_a_population_that_plays_alike_scores_as_one_bidder():
    found, alike = score_population(named([halving, TABLES["halving"]] * 2), finite=False), score(halving)
    shared = [field.name for field in dataclasses.fields(found) if hasattr(alike, field.name)]
    for name in shared:
        expected = getattr(alike, name)
        if isinstance(expected, float):
            expected = pytest.approx(expected, rel=1e-6, nan_ok=name == "exploitability_upper_bound")
        assert getattr(found, name) == expected, name
    assert found.regrets == pytest.approx(named([alike.exploitability] * 4), 1e-6)


def test_agents_have_the_types_of_their_names():
    nash = kg.solve("two_types")
    types = kg.parallel_env("two_types", 10).state()[:, 2].astype(int)
    # Each agent's table is Nash for its own type alone.
    found = score_population(named([nash.policy[[kind, kind]] for kind in types]), nash, finite=False)
    assert max(found.regrets.values()) < 1e-4
    assert found.mean_cost == pytest.approx(nash.mean_cost, abs=1e-5)


def test_a_mixed_population_agrees_with_its_simulation():
    rules = ["halving", "all_in", "halving", "random"]
    found = score_population(named([TABLES[rule] for rule in rules]), finite=False)
    assert found.regrets["agent_0"] == found.regrets["agent_2"] < found.regrets["agent_1"] < found.regrets["agent_3"]
    assert found.exploitability == pytest.approx(np.mean(list(found.regrets.values())))

    economy, rng = kg.Economy(PAPER, 8000, seed=0), np.random.default_rng(1)
    tables, group, rewards = np.array([TABLES[rule][0] for rule in rules]), np.arange(8000) % 4, []
    for _ in range(150):
        chances = tables[group, economy.urgency, np.minimum(economy.karma, 63)]
        rewards.append(economy.step((chances.cumsum(axis=1) < rng.random((8000, 1))).sum(axis=1)).rewards)
    values = np.mean(rewards[50:], axis=0).reshape(-1, 4) / (1 - 0.8)
    assert_within_error(values, list(found.values.values()))


def test_more_policies_than_a_game_may_have_types():
    mixes = np.linspace(0, 1, 102)
    tables = [(1 - mix) * TABLES["halving"] + mix * TABLES["all_in"] for mix in mixes]
    found = score_population(named(tables), finite=False)
    assert found.stationary
    assert (np.diff(list(found.regrets.values())[20:]) > 0).all()


@pytest.mark.parametrize(
    ("agents", "words"),
    [
        ([halving, halving], "must map"),
        ({"agent_0": halving, "agent_2": halving}, "no agent_1"),
        (named([halving, Agent(lambda seen, state: 0, memory=True)]), "agent_1: the agent is no table"),
        (named([np.ones(3), halving]), "agent_0: policy has shape"),
    ],
)
def test_a_bad_population_is_named(agents, words):
    with pytest.raises(ValueError, match=words):
        score_population(agents)
