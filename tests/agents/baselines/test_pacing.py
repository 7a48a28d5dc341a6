import gymnasium
import numpy as np
import pytest

import karma_agents
import karma_gym as kg
from helpers import PAPER, SLOTS, assert_within_error
from karma_agents.bidders.reader import Reader
from karma_agents.scoring.estimates import self_play
from karma_agents.scoring.estimates.burn_in import settled_among_nash, settled_in_self_play
from karma_agents.scoring.measure import measure
from karma_agents.scoring.measurement import Wanted
from karma_agents.scoring.setting import Setting


@pytest.fixture(scope="module")
def nash():
    return kg.solve(PAPER)


def among_nash(nash, count):
    return gymnasium.make_vec("karma_gym/Bidder-v0", count, game=nash.game, population=nash, max_episode_steps=None)


def play(agent, env, epochs, memory=None, seed=0):
    """The balances, with those after the last epoch; the rewards; and the last memory."""
    observations, _ = env.reset(seed=seed)
    balances = [observations[:, 1]]
    rewards = []
    for _ in range(epochs):
        bids, memory = agent.bidder(observations, memory)
        observations, reward, *_ = env.step(bids)
        balances.append(observations[:, 1])
        rewards.append(reward)
    return np.array(balances), np.array(rewards), memory


def test_the_update_by_hand():
    agent = karma_agents.pacing(PAPER, step_size=0.6, drawdown=0.1, first_multiplier=3, greatest_multiplier=3.8)
    # The mean Karma is 6 and an urgent agent has twice the mean stake, so it bids 12 / multiplier.
    steps = [
        (1, 6, 3.0, 4),
        (0, 2, 3.0 + 0.1 * (4 + 0.4), 0),
        (1, 16, 3.44 + 0.1 * (-14 - 1.0), 6),
        (1, 1, 1.94 + 0.1 * (15 + 0.5), 1),  # It cannot afford 3.
        (1, 0, 3.49 + 0.1 * (1 + 0.6), 0),
        (1, 0, 3.65 + 0.06, 0),
        (1, 0, 3.71 + 0.06, 0),
        (1, 0, 3.8, 0),
        (1, 60, 0.5, 24),
    ]
    memory = None
    for urgency, karma, multiplier, bid in steps:
        bids, memory = agent.bidder(np.array([[urgency, karma, 0]], dtype=np.float32), memory)
        assert (memory[0, 0], bids[0]) == (pytest.approx(multiplier), bid)


def test_it_is_free_of_the_scale_of_costs_and_karma():
    scaled = PAPER.replace(urgency_costs=[0, 3000], mean_karma=60)
    small, large = (karma_agents.pacing(game).bidder for game in (PAPER, scaled))
    small_memory = large_memory = None
    for karma in np.random.default_rng(0).integers(4, 14, size=(20, 5)):
        observations = np.column_stack([np.ones(5), karma, np.zeros(5)])
        small_bids, small_memory = small(observations, small_memory)
        large_bids, large_memory = large(observations * [1, 10, 1], large_memory)
        np.testing.assert_allclose(large_memory[:, 0], small_memory[:, 0])
        assert (abs(large_bids - 10 * small_bids) <= 5).all()


def test_it_comes_to_spend_its_income_from_any_first_multiplier(nash):
    def spending_over_income(balances):
        change = np.diff(balances[1000:], axis=0)  # A winner pays, and a loser is paid.
        return -change[change < 0].sum() / change[change > 0].sum()

    multipliers = []
    for first in (0.5, 8):
        balances, _, memory = play(karma_agents.pacing(PAPER, first_multiplier=first), among_nash(nash, 200), 2000)
        assert spending_over_income(balances) == pytest.approx(1, abs=0.005)
        assert balances[1000:].mean() == pytest.approx(PAPER.mean_karma, abs=0.2)
        multipliers.append(memory[:, 0])
    assert_within_error(multipliers[0] - multipliers[1], 0)
    frozen = karma_agents.pacing(PAPER, first_multiplier=8, step_size=0)
    assert spending_over_income(play(frozen, among_nash(nash, 200), 2000)[0]) < 0.9


def test_its_regret_is_that_of_plain_rollouts_after_a_burn_in(nash):
    agent = karma_agents.pacing(PAPER, first_multiplier=0.5)
    found = measure(Reader(agent, PAPER), Setting.of(nash), Wanted.REGRET)
    *_, memory = play(agent, among_nash(nash, 2000), 2000, seed=1)
    _, rewards, _ = play(agent, among_nash(nash, 40_000), 40, np.tile(memory, (20, 1)), seed=2)
    returns = 0.8 ** np.arange(40) @ rewards
    assert found.regret.value == pytest.approx(returns.mean(), abs=0.04)  # Four standard errors.
    assert (found.estimated, found.burn_in) == (True, 2000)
    assert 0 < found.regret.margin < 0.01
    new_agent = karma_agents.Agent(agent.bidder, memory=True)
    assert karma_agents.score(new_agent, nash).value < found.regret.value - 0.2, "a new agent does much worse"


def test_each_type_recalls_its_own_memories():
    def remembers_its_type(observations, memory):
        return (np.zeros(len(observations)), observations[:, 2]) if memory is None else (memory, memory)

    agent = settled_among_nash(karma_agents.Agent(remembers_its_type, memory=True), kg.solve("two_types"), seed=0)
    types = np.arange(40) % 2
    bids, _ = agent.bidder(np.column_stack([types * 0, types * 0, types]), None)
    np.testing.assert_array_equal(bids, types)


def test_with_no_drawdown_its_population_scores_as_a_table_does(nash):
    """The multiplier is then 3 - 0.05 × (balance - 6) for all time, so the exact model can score it."""
    agent = karma_agents.pacing(PAPER, step_size=0.3, drawdown=0, first_multiplier=3, least_multiplier=0.01)

    def rule(observations):
        multipliers = np.maximum(3 - 0.05 * (observations[:, 1] - 6), 0.01)
        return np.minimum(np.rint(12 * observations[:, 0] / multipliers), 28)

    exact = karma_agents.score(rule, nash)
    found = karma_agents.score(agent, nash).to_dict()
    assert found["stationary"]
    assert 0 < found["relative_exploitability_margin"] < 0.002
    for name in ("exploitability", "relative_exploitability"):
        assert found[name] == pytest.approx(getattr(exact, name), abs=2 * found[f"{name}_margin"])
    for name in ("mean_cost", "efficiency", "karma_distance", "access_fairness", "cost_fairness"):
        assert found[name] == pytest.approx(getattr(exact, name), abs=0.005)


def test_a_population_that_drifts_slowly_is_flagged(nash, monkeypatch):
    def ever_keener(observations, age):
        age = 0 if age is None else age + 1
        is_keen = np.arange(len(observations)) % 1000 < age // 20
        return (observations[:, 0] * (1 + is_keen)).astype(int), age

    monkeypatch.setattr(self_play, "_MOST_DOUBLINGS", 1)
    found = self_play.of_online(karma_agents.Agent(ever_keener, memory=True), Setting.of(nash))
    assert [doubt.flag for doubt in found.exploitability.doubts] == ["stationary"]


def test_among_few_agents_its_population_costs_what_a_plain_long_run_does():
    game = kg.load_game("two_types")
    agent = karma_agents.pacing(game)
    env = kg.batched_env(game, num_agents=4, num_envs=200, max_episode_steps=None)
    observations, _ = env.reset(seed=0)
    memory = None
    rewards = []
    for _ in range(3000):
        bids, memory = agent.bidder(observations.reshape(-1, 3), memory)
        observations, reward, *_ = env.step(bids.reshape(200, 4))
        rewards.append(reward.mean(axis=1))
    costs = -np.mean(rewards[2000:], axis=0)

    settled = settled_in_self_play(agent, game, 4, seed=0)
    _, recalled = settled.bidder(observations.reshape(-1, 3), None)
    for kind in range(2):
        own = observations[..., 2].ravel() == kind
        assert_within_error(recalled[own, 0] - memory[own, 0], 0)
        assert abs(memory[own, 0].mean() - 2.4) > 0.1, "a new agent would not pass"
    found = measure(Reader(agent, game), Setting.of(game, 4), Wanted.POPULATION)
    assert found.population.mean_cost == pytest.approx(costs.mean(), rel=0.02)


@pytest.mark.parametrize(
    ("game", "settings", "words"),
    [
        (SLOTS, {}, "cannot play a game with options"),
        (PAPER, {"step_size": -1}, "step_size"),
        (PAPER, {"first_multiplier": 9}, "greatest_multiplier = 8"),
        (PAPER, {"stepsize": 1}, "stepsize"),
    ],
)
def test_refusals(game, settings, words):
    with pytest.raises(ValueError, match=words):
        karma_agents.pacing(game, **settings)
