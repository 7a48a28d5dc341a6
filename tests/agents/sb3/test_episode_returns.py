"""SB3's evaluation reports the game's returns, as it does with a `Monitor`."""

import numpy as np
import pytest
from gymnasium.wrappers.vector import NormalizeReward, RecordEpisodeStatistics
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecNormalize

import karma_gym as kg
from karma_agents import from_parallel_env, make_vec_env


class NeverBids:
    def predict(self, seen, **_):
        return np.zeros(len(seen), int), None


def native(**options):
    return make_vec_env("paper", 8, seed=0, max_episode_steps=20, **options)


def summed_rewards(env):
    env.reset()
    return sum(env.step(np.zeros(8, int))[1] for _ in range(20)).tolist()


@pytest.mark.parametrize("make", [native, lambda: from_parallel_env(kg.parallel_env("paper", 8, 20), seed=0)])
def test_evaluation_sees_through_vec_normalize(make):
    returns, lengths = evaluate_policy(NeverBids(), VecNormalize(make()), 8, return_episode_rewards=True)
    assert (returns, lengths) == (summed_rewards(make()), [20] * 8)


def test_statistics_that_were_recorded_beneath_a_reward_wrapper_are_kept():
    env = native(vector_wrappers=[RecordEpisodeStatistics, NormalizeReward])
    assert evaluate_policy(NeverBids(), env, 8, return_episode_rewards=True)[0] == summed_rewards(native())


def test_the_evaluation_callback_does_too():
    callback = EvalCallback(VecNormalize(native(), norm_obs=False), n_eval_episodes=8, eval_freq=8, verbose=0)
    model = PPO("MlpPolicy", VecNormalize(native(), norm_obs=False), n_steps=8, n_epochs=1, learning_rate=0, seed=0)
    model.learn(64, callback)
    assert callback.last_mean_reward == evaluate_policy(model, native(), 8)[0] < -5


def test_later_episodes_are_recorded_whole():
    env = native(vector_wrappers=[RecordEpisodeStatistics])
    env.reset()
    for _ in range(3):
        steps = [env.step(np.zeros(8, int)) for _ in range(20)]
        recorded = [(info["episode"]["r"], info["episode"]["l"]) for info in steps[-1][3]]
        assert recorded == [(total, 20) for total in sum(step[1] for step in steps)]
