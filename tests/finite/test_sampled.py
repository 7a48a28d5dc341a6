"""The sampled method against the exact one, and against the infinite game. benchmarks/finite_coverage.py does more."""

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER, assert_within_error
from karma_agents import heuristics
from karma_gym.economy.play import WithMemory
from karma_gym.finite.evaluation import evaluate_profile, regret
from karma_gym.finite.profile import Profile
from karma_gym.finite.sampled.critic import Critic
from karma_gym.finite.sampled.measuring import fairness
from karma_gym.finite.sampled.play import Play
from random_games import random_game
from tiny_games import BASE, SOCIETY, TINY, random_table

LITTLE = 0.01
"""An effort that takes a fraction of a second."""


def assert_agree(sampled, exact):
    """Twice a 95 % margin is about four standard errors."""
    assert not sampled.exact
    assert sampled.stationary
    assert abs(sampled.mean_value - exact.mean_value) <= 2 * sampled.value_margin
    assert sampled.exploitability >= 0.9 * exact.exploitability - 2 * sampled.exploitability_margin
    assert sampled.exploitability <= exact.exploitability_upper_bound + 2 * sampled.exploitability_margin
    assert sampled.exploitability_margin < 0.3 * exact.exploitability


@pytest.mark.parametrize("name", TINY)
def test_every_kind_of_game_agrees_with_the_exact_method(name):
    game, agents = TINY[name]
    start = "endowment" if len(name) % 2 else "steady_state"
    policies = [random_table(game, 0)] * (agents - 1) + [random_table(game, 1)]
    sampled = kg.finite.evaluate(game, policies, start=start, method="sampled", effort=2 * LITTLE)
    exact = kg.finite.evaluate(game, policies, start=start, method="exact")
    assert_agree(sampled, exact)
    assert (abs(sampled.gains - exact.gains) <= 0.1 * exact.gains + 2 * sampled.gain_margins).all()
    np.testing.assert_allclose(sampled.encounters, exact.encounters, atol=0.01)
    size = sampled.distribution.shape[2]
    np.testing.assert_allclose(sampled.distribution, exact.distribution[..., :size], atol=0.03)


def test_a_rivals_hidden_urgency_does_not_mislead_the_search():
    """Winning makes an agent urgent, so its urgency hints at its rival's. The model alone finds half the gain."""
    game = random_game(1019, max_karma=6, max_levels=3)
    policy = kg.solve(game).policy
    sampled = kg.finite.evaluate(game, policy, 2, method="sampled", effort=0.2)
    exact = kg.finite.evaluate(game, policy, 2, method="exact")
    assert regret(Profile(game, [policy] * 2), sampled.deviations[0][None]).regret < 0.1 * exact.exploitability


def test_intervals_cover_the_exact_value_and_gain():
    policy = random_table(BASE, 0)
    exact = kg.finite.evaluate(BASE, policy, 2)
    runs = [kg.finite.evaluate(BASE, policy, 2, method="sampled", effort=LITTLE / 4, seed=seed) for seed in range(80)]
    for errors in (
        [(run.mean_value - exact.mean_value) / run.value_margin for run in runs],
        [(run.exploitability - exact.exploitability) / run.exploitability_margin for run in runs],
    ):
        assert (np.abs(errors) <= 1).sum() >= 72
        assert np.std(errors) > 0.35  # Margins are not padded either: they would give 1 / 1.96.


@pytest.mark.parametrize("rules", [{}, {"participants": 3, "participation": 0.6, "min_bid": 0.5, **SOCIETY}])
def test_the_control_variate_has_mean_zero_and_takes_noise_away(rules):
    game = PAPER.replace(auction=rules)
    nash = kg.solve(game)
    rng = np.random.default_rng(0)
    play = Play(Profile(game, [nash.policy] * 20), 20_000, rng)
    critic = Critic(game, 0, nash.value[0])
    everyone = play.step()
    focal = 20 * np.arange(len(play)) + rng.integers(20, size=len(play))
    luck = critic.luck_of_the_draw(everyone, focal, rng)
    errors = critic.errors(everyone.of(focal))
    assert_within_error(luck, 0, errors=4)
    assert (errors - luck).var() < 0.7 * errors.var()


@pytest.mark.parametrize("name", ["paper", "expiring"])
def test_a_large_economy_is_like_the_infinite_one(name):
    policy = heuristics(name)["all_in"]
    infinite = kg.steady_state(name, policy)
    found = kg.finite.evaluate(name, policy, 300, effort=0.05)
    assert found.mean_value == pytest.approx(infinite.mean_value, rel=0.01)
    assert found.exploitability == pytest.approx(infinite.exploitability, rel=0.05, abs=2 * found.exploitability_margin)


def test_many_different_policies_each_get_their_own_gain():
    tables = heuristics(PAPER)
    mixes = np.linspace(0, 1, 12)
    found = kg.finite.evaluate(
        PAPER, [(1 - mix) * tables["halving"] + mix * tables["random"] for mix in mixes], effort=0.1
    )
    assert np.corrcoef(mixes, found.gains)[0, 1] > 0.98
    assert found.gains.min() >= 0


def late_bidder(count, seed):
    """It bids 1 if it was urgent in the epoch before. That is as likely as being urgent now, and tells nothing."""
    remembered = [np.random.default_rng(seed).random(count) < 0.4]

    def act(observations, rewards):
        remembered.append(observations[:, 0])
        return remembered.pop(0).astype(int)

    return act


def test_an_agent_with_memory_is_played_as_a_rival_and_as_the_one_scored():
    """Against rivals who bid regardless of the past, it is in effect a table that bids 1 at random."""
    equivalent = np.tile([0.6, 0.4], (1, 2, 1, 1))
    rivals = Profile(BASE, [random_table(BASE, 0)] * 2)
    exact = regret(rivals, equivalent, "endowment")
    sampled = regret(rivals, WithMemory(late_bidder), "endowment", effort=0.1)
    assert abs(sampled.regret - exact.regret) <= 2 * sampled.margin < 0.3 * exact.regret
    together = evaluate_profile(Profile(BASE, [WithMemory(late_bidder)] * 2), "endowment")
    assert_agree(together, kg.finite.evaluate(BASE, equivalent, 2, start="endowment"))


def test_a_slow_agent_plays_few_steps_and_its_wider_margins_hold():
    steps = []

    def counted(count, seed):
        act = late_bidder(count, seed)

        def counting(observations, rewards):
            steps.append(count)
            return act(observations, rewards)

        return counting

    slow = WithMemory(counted, slow=True)
    equivalent = np.tile([0.6, 0.4], (1, 2, 1, 1))
    rivals = Profile(BASE, [random_table(BASE, 0)] * 2)
    alone = regret(rivals, slow)
    together = evaluate_profile(Profile(BASE, [slow] * 2))
    fairness(Profile(BASE, [slow] * 2), "steady_state", 500, 200)
    exact = kg.finite.evaluate(BASE, equivalent, 2)
    assert sum(steps) < 200_000
    assert abs(alone.regret - regret(rivals, equivalent).regret) <= 2 * alone.margin < alone.regret
    assert abs(together.mean_value - exact.mean_value) <= 2 * together.value_margin
    assert abs(together.exploitability - exact.exploitability) <= 2 * together.exploitability_margin
    assert together.exploitability_margin < 0.3 * exact.exploitability


def test_an_economy_that_never_rests_is_flagged():
    game = BASE.replace(currency={"minting": 1})
    with pytest.warns(kg.ConvergenceWarning, match="still drifting"):
        found = kg.finite.evaluate(game, np.ones((1, 2, 1, 1)), 8, effort=LITTLE)
    assert not found.stationary
    assert "stationary=False" in repr(found)


def test_the_seed_decides_the_figures():
    def figures(seed):
        return kg.finite.evaluate(BASE, random_table(BASE, 0), 8, effort=LITTLE, seed=seed).exploitability

    assert figures(1) == figures(1) != figures(2)


@pytest.mark.parametrize(
    ("game", "arguments", "words"),
    [
        (BASE, {"num_agents": 1}, "num_agents = 1"),
        (BASE, {}, "num_agents = None"),
        (BASE, {"num_agents": 10**7}, "from 2 to 20,000"),
        (BASE.replace(auction={"participants": 5}), {"num_agents": 4}, "at least participants = 5"),
        (BASE.replace(types=[BASE.types[0]] * 3), {"num_agents": 2}, "too few for the game's 3 types"),
        (BASE.replace(auction={"matching": [[0, 5]]}), {"num_agents": 4}, "names agent 5"),
        (BASE, {"num_agents": 2, "start": "reset"}, "'steady_state' or 'endowment'"),
        (BASE, {"num_agents": 2, "method": "fast"}, "auto, exact, sampled"),
        (BASE, {"num_agents": 2, "effort": 0}, "effort = 0"),
    ],
)
def test_bad_arguments_are_named(game, arguments, words):
    with pytest.raises(ValueError, match=words):
        kg.finite.evaluate(game, random_table(game, 0), **arguments)
