import numpy as np
import pytest
from gymnasium.wrappers.vector import NormalizeReward, RecordEpisodeStatistics

import karma_gym as kg
from karma_gym.wrappers import BoundBalanceVector, FlattenAgents

BIDS = np.arange(12) % 5


def economies(mode):
    return kg.batched_env("two_types", 4, 3, max_episode_steps=3, autoreset_mode=mode)


def test_each_agent_is_a_sub_environment():
    raw = BoundBalanceVector(economies("SameStep"), 5)
    flat = FlattenAgents(BoundBalanceVector(economies("SameStep"), 5))
    for env in (raw, flat):
        env.reset(seed=0)
    for _ in range(3):
        expected, expected_rewards, *_, raw_info = raw.step(BIDS.reshape(3, 4))
        observations, rewards, terminated, truncated, info = flat.step(BIDS)
    assert observations in flat.observation_space
    assert (terminated.tolist(), truncated.tolist()) == ([False] * 12, [True] * 12)
    np.testing.assert_array_equal(observations, expected.reshape(12, 3))
    np.testing.assert_array_equal(rewards, expected_rewards.ravel())
    np.testing.assert_array_equal(np.stack(info["final_obs"]), raw_info["final_obs"].reshape(12, 3))
    np.testing.assert_array_equal(info["action_mask"], flat.action_masks())
    np.testing.assert_array_equal(flat.state()[5], raw.state()[1])


def test_gymnasiums_reward_wrappers_go_around_it():
    raw = economies("NextStep")
    env = NormalizeReward(RecordEpisodeStatistics(FlattenAgents(economies("NextStep"))))
    raw.reset(seed=0)
    env.reset(seed=0)
    returns = sum(raw.step(BIDS.reshape(3, 4))[1] for _ in range(3))
    *_, info = [env.step(BIDS) for _ in range(3)][-1]
    assert returns.any()
    np.testing.assert_allclose(info["episode"]["r"], returns.ravel())


def test_other_environments_and_shapes_are_refused():
    with pytest.raises(ValueError, match=r"must be karma_gym.batched_env\(\)"):
        FlattenAgents(kg.parallel_env())
    with pytest.raises(ValueError, match=r"shape \(3, 4\), and there are 12 agents"):
        FlattenAgents(economies("NextStep")).step(BIDS.reshape(3, 4))
