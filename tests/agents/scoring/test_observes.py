"""Scores in games with `observes`, against plain rollouts and the scores of the blind game."""

import math

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO

import karma_agents
import karma_gym as kg
from karma_agents import Agent, heuristics, make_vec_env, score, score_population
from karma_agents.scoring.measure import measure
from karma_agents.scoring.measurement import Wanted
from karma_agents.scoring.setting import Setting
from karma_agents.scoring.strategies import read
from karma_gym.finite.exact.markov_solver import solve_markov
from karma_gym.nash.rival.solver import solve_rival

BLIND = kg.load_game("paper").replace(mean_karma=2, currency={"cap": 6})
RIVAL = BLIND.replace(observes=["rival_balance"])
BALANCES = BLIND.replace(observes=["balances"])
HISTORY = BLIND.replace(observes=["epoch", "last_auction"])
EPOCHS = 40


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr(Setting, "effort", 1 / 8)


@pytest.fixture(scope="module")
def rival_nash():
    return solve_rival(RIVAL)


@pytest.fixture(scope="module")
def markov_nash():
    return solve_markov(BALANCES, 3)


def halving(seen):
    return seen[:, 0] * np.ceil(seen[:, 1] / 2)


def outbidding(seen):
    """One more than the rival has, or than the richest other agent."""
    return seen[:, 0] * (seen[:, 3] + 1)


def answering(seen):
    """One more than its last rival bid."""
    return seen[:, 0] * (seen[:, -1] + 2)


def returns(bidder, nash, count=10_000):
    """The mean discounted return in `Bidder-v0` among `nash`, and four standard errors."""
    env = gymnasium.make_vec("karma_gym/Bidder-v0", count, game=nash.game, population=nash)
    seen, _ = env.reset(seed=0)
    total = np.zeros(count)
    for epoch in range(EPOCHS):
        seen, rewards, *_ = env.step(bidder(seen).astype(int))
        total += 0.8**epoch * rewards
    return total.mean(), 4 * total.std() / math.sqrt(count)


def self_play(bidders, game, count=4000):
    """`[economy, agent]`: the discounted returns from the endowment."""
    env = kg.batched_env(game, num_agents=len(bidders), num_envs=count)
    seen, _ = env.reset(seed=0)
    total = 0.0
    for epoch in range(EPOCHS):
        bids = np.column_stack([bidder(seen[:, agent]) for agent, bidder in enumerate(bidders)])
        seen, rewards, *_ = env.step(bids.astype(int))
        total += 0.8**epoch * rewards
    return total


def test_a_bidder_that_ignores_its_past_has_its_blind_score():
    found = score(halving, HISTORY)
    assert not found.estimated
    assert found == score(halving, BLIND)


def test_a_bidder_that_uses_its_past_is_played():
    nash = kg.solve(HISTORY)
    found = score(answering, nash)
    value, error = returns(answering, nash)
    assert found.estimated
    assert found.value == pytest.approx(value, abs=error + found.regret_margin)


def test_the_last_auction_is_shown_from_the_endowment_too():
    found = score(answering, HISTORY, start="endowment")
    assert found.mean_cost == pytest.approx(-0.2 * self_play([answering] * 200, HISTORY, 100).mean(), rel=0.03)


def test_a_function_of_the_rival_is_exact(rival_nash):
    found = score(outbidding, rival_nash)
    value, error = returns(outbidding, rival_nash)
    assert not found.estimated
    assert found.value == pytest.approx(value, abs=error)
    assert found.exploitability_upper_bound == found.exploitability > 0
    from_endowment = score(outbidding, rival_nash, start="endowment")
    assert from_endowment.mean_cost == pytest.approx(-0.2 * self_play([outbidding] * 200, RIVAL, 200).mean(), rel=0.02)


def test_the_rival_equilibrium_scores_as_itself_in_every_form(rival_nash):
    rival_nash.save("nash.npz")
    for bidder in ("nash.npz", lambda seen: rival_nash.probabilities(seen)):
        found = score(bidder, rival_nash)
        assert found.regret == pytest.approx(rival_nash.exploitability, abs=1e-6)
        assert found.mean_cost == pytest.approx(rival_nash.mean_cost, rel=1e-5)
        assert found.certified
    with pytest.raises(ValueError, match="depend on 'rival_balance'"):
        karma_agents.policy_table(rival_nash, RIVAL)
    with pytest.raises(ValueError, match="differs in observes"):
        score(rival_nash, BLIND)


def test_a_blind_bidder_keeps_its_cost_and_is_more_exploitable(rival_nash):
    blind_nash = kg.solve(BLIND)
    found = score(blind_nash, rival_nash)
    assert found.mean_cost == pytest.approx(blind_nash.mean_cost, rel=1e-5)
    assert found.relative_exploitability > 0.01
    assert score(heuristics(RIVAL)["halving"], rival_nash).regret == pytest.approx(score(halving, rival_nash).regret)


def test_an_agent_with_memory_among_rivals_has_a_regret_and_a_cost(rival_nash):
    exact = score(outbidding, rival_nash)
    agent = Agent(lambda seen, state: (outbidding(seen), state), memory=True)
    found = score(agent, rival_nash)
    assert found.estimated
    assert found.regret == pytest.approx(exact.regret, abs=2 * found.regret_margin)
    assert found.mean_cost == pytest.approx(exact.mean_cost, rel=0.02)
    assert math.isnan(found.exploitability)
    with pytest.raises(ValueError, match="only in the steady state"):
        score(agent, rival_nash, start="endowment")


def test_with_all_balances_a_score_covers_memory(markov_nash):
    found = score(outbidding, markov_nash)
    value, error = returns(outbidding, markov_nash)
    assert found.value == pytest.approx(value, abs=error)
    assert not found.lower_bound
    assert found.exploitability_upper_bound == found.exploitability > 0
    own = score(lambda seen: markov_nash.probabilities(seen), markov_nash)
    assert own.regret == pytest.approx(markov_nash.exploitability, abs=1e-6)
    with pytest.raises(ValueError, match="of 3 agents"):
        score(markov_nash, BALANCES, num_agents=4)


def test_an_agent_with_memory_plays_its_own_bids_among_informed_rivals(markov_nash, monkeypatch):
    monkeypatch.setattr(Setting, "effort", 1 / 64)
    setting = Setting.of(markov_nash)
    bidders = (Agent(lambda seen, state: (0 * seen[:, 0], state), memory=True), lambda seen: 0 * seen[:, 0])
    played, exact = (measure(read(bidder, setting), setting, Wanted.REGRET).regret for bidder in bidders)
    assert exact.amount > 0.5
    assert played.value == pytest.approx(exact.value, rel=0.1)


def test_a_population_with_all_balances_has_the_values_of_its_play(markov_nash):
    bidders = [outbidding, halving, outbidding]
    agents = {f"agent_{number}": bidder for number, bidder in enumerate(bidders)}
    found = score_population(agents, markov_nash, start="endowment")
    assert list(found.values.values()) == pytest.approx(self_play(bidders, BALANCES).mean(axis=0), rel=0.03)
    assert found.lower_bound  # Nobody sees which bidder holds which balance.
    assert not score_population(dict.fromkeys(agents, outbidding), markov_nash).lower_bound


def test_few_agents_who_see_their_rival_meet_the_infinite_equilibrium(rival_nash, monkeypatch):
    monkeypatch.setattr(Setting, "effort", 1 / 128)
    with pytest.warns(kg.ConvergenceWarning, match="that of the infinite game"):
        found = score(outbidding, rival_nash, num_agents=4, start="endowment")
    assert found.lower_bound
    assert not found.certified
    assert found.mean_cost == pytest.approx(-0.2 * self_play([outbidding] * 4, RIVAL).mean(), rel=0.03)


def test_what_has_no_score_is_refused():
    with pytest.raises(ValueError, match="set num_agents"):
        score(halving, BALANCES)
    with pytest.raises(ValueError, match="finite = False"):
        score_population({"agent_0": halving, "agent_1": halving}, RIVAL, finite=False)


def test_the_callback_logs_the_exact_regret(rival_nash):
    env = make_vec_env(RIVAL, 4, population=rival_nash)
    model = PPO("MlpPolicy", env, gamma=0.8, n_steps=16, n_epochs=1, seed=0)
    callback = karma_agents.regret_callback(rival_nash, every=64)
    model.learn(64, callback=callback)
    assert callback.history[-1]["regret"] == pytest.approx(score(model, rival_nash).regret)


def logged(bidder, game, agents, economies, epochs):
    env = kg.batched_env(game, num_agents=agents, num_envs=economies, log="play")
    seen, _ = env.reset(seed=0)
    for _ in range(epochs):
        seen, *_ = env.step(bidder(seen.reshape(agents * economies, -1)).reshape(economies, agents).astype(int))
    env.close()
    return kg.load_log("play")


def test_a_log_is_counted_by_all_balances_and_flagged_where_it_misses_some(markov_nash):
    # Among Nash bidders it comes to states that its self-play never reaches.
    with pytest.warns(kg.ConvergenceWarning, match="regret rests on states that the log never visits"):
        found = score(logged(outbidding, BALANCES, 3, 50, 60), markov_nash)
    assert not found.estimated
    assert not found.settled
    assert found.mean_cost == pytest.approx(score(outbidding, markov_nash).mean_cost)


def test_a_log_is_counted_by_the_rival(rival_nash):
    rng = np.random.default_rng(0)

    def coin(seen):
        return np.where(rng.random(len(seen)) < 0.5, outbidding(seen), halving(seen))

    def chances(seen):
        rows = np.eye(RIVAL.num_actions + 1)
        return (rows[outbidding(seen).astype(int)] + rows[halving(seen).astype(int)]) / 2

    found = score(logged(coin, RIVAL, 100, 5, 100), rival_nash, num_agents=math.inf)
    assert 0 < found.relative_regret_margin < 0.01
    exact = score(Agent(chances, use_masks=False), rival_nash)
    assert found.regret == pytest.approx(exact.regret, abs=2 * found.regret_margin)


def test_a_log_that_heeds_the_last_auction_is_no_table():
    log = logged(answering, HISTORY, 4, 50, 60)
    with pytest.raises(ValueError, match="depend on more"):
        karma_agents.policy_table(log, HISTORY)
