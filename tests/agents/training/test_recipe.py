import numpy as np
import pytest
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import ActorCriticPolicy

import karma_agents
import karma_gym as kg
from karma_agents.training.common.lstd import LSTDCritic, generalised_advantages
from karma_agents.training.run_settings import resolved_settings
from karma_gym.envs.vector import BidderVectorEnv

LEARNERS = ["maskable_ppo", "ppo", "a2c", "dqn", "tabular_q"]


@pytest.mark.parametrize("bumps", [[5, 16, 40], None])
def test_the_critic_finds_the_exact_values_of_each_type(bumps):
    nash = kg.solve("two_types")
    env = BidderVectorEnv(20_000, "two_types")
    rng = np.random.default_rng(0)
    seen = [env.reset(seed=0)[0]]
    rewards = []
    for _ in range(20):
        urgency, karma, types = seen[-1].astype(int).T
        totals = nash.policy[types, urgency, np.minimum(karma, nash.policy.shape[2] - 1)].cumsum(axis=1)
        following, reward, *_ = env.step((totals < rng.random((20_000, 1))).sum(axis=1))
        seen.append(following)
        rewards.append(reward)
    critic = LSTDCritic(nash.game, bumps, 1.0)
    critic.learn(np.array(seen), np.array(rewards), np.ones((20, 20_000)))
    common = np.argwhere(nash.distribution > 0.005)
    assert set(common[:, 0]) == {0, 1}
    found = critic.values(common[:, [1, 2, 0]].astype(np.float32))
    assert found == pytest.approx(nash.value[tuple(common.T)], abs=0.1)


def test_advantages_are_sb3s_where_no_episode_ends_and_stop_where_one_does():
    rng = np.random.default_rng(0)
    env = BidderVectorEnv(3)
    values = rng.normal(size=(6, 3))
    rewards = rng.normal(size=(5, 3))
    non_terminal = np.ones((5, 3))
    buffer = RolloutBuffer(5, env.single_observation_space, env.single_action_space, "cpu", 0.7, 0.9, 3)
    buffer.values[:] = values[:-1]
    buffer.rewards[:] = rewards
    buffer.compute_returns_and_advantage(torch.tensor(values[-1]), np.zeros(3, bool))
    discounts = np.full((5, 3), 0.9)
    whole = generalised_advantages(values, rewards, non_terminal, discounts, 0.7)
    assert whole == pytest.approx(buffer.advantages, abs=1e-5)
    non_terminal[2] = 0
    cut = generalised_advantages(values, rewards, non_terminal, discounts, 0.7)
    assert not cut[2].any()
    assert cut[1] == pytest.approx(rewards[1] + 0.9 * values[2] - values[1])


@pytest.mark.parametrize("richest", [30, 10**6])
@pytest.mark.parametrize(
    ("algorithm", "plain"), [("maskable_ppo", MaskableActorCriticPolicy), ("a2c", ActorCriticPolicy)]
)
def test_the_batched_policy_is_sb3s_own(algorithm, plain, richest):
    policy = karma_agents.train("two_types", algorithm, steps=5000, settings={"net_arch": [8]}).model.policy
    states = np.float32([[1, 4, 0], [1, 4, 1], [0, richest, 1]])
    which = np.random.default_rng(0).integers(3, size=9000)
    seen = torch.from_numpy(states[which])
    masks = [torch.arange(policy.action_space.n) <= seen[:, 1:2]] if algorithm == "maskable_ppo" else []
    with torch.no_grad():
        actions, values, log_chances = policy(seen, False, *masks)
        expected = plain.evaluate_actions(policy, seen, actions, *masks)
        torch.testing.assert_close(policy.evaluate_actions(seen, actions, *masks), expected)
        torch.testing.assert_close((values, log_chances, policy.predict_values(seen)), (*expected[:2], expected[0]))
        torch.testing.assert_close(policy(seen, True, *masks)[0], plain.forward(policy, seen, True, *masks)[0])
        chances = policy.get_distribution(seen, *masks).distribution.probs.numpy()
    for state in range(3):
        drawn = np.bincount(actions[which == state], minlength=chances.shape[1]) / (which == state).sum()
        assert drawn == pytest.approx(chances[which == state][0], abs=0.04)
        assert not drawn[chances[which == state][0] == 0].any()


@pytest.mark.parametrize("game", ["random_3", "random_11"])
def test_several_discounts_and_rare_costs_are_learned(game):
    run = karma_agents.train(game, steps=1_000_000)
    assert kg.evaluate(run.policy, kg.solve(game)).relative_regret < 0.002  # Untrained: 0.33 and 0.99.


@pytest.mark.parametrize(("algorithm", "limit"), [("maskable_ppo", 0.04), ("a2c", 0.12)])
def test_training_goes_on_past_an_episodes_end_and_after_train(algorithm, limit):
    run = karma_agents.train("paper", algorithm, steps=48 * 1100, settings={"num_envs": 48, "n_steps": 20})
    assert kg.evaluate(run.policy, kg.solve("paper")).relative_regret < limit  # Untrained: 0.39 and 0.68.
    critic = run.model.policy.value_net.weight.clone()
    run.model.learn(4 * 48 * 20, reset_num_timesteps=False)
    assert not torch.equal(critic, run.model.policy.value_net.weight)


def test_a_value_coefficient_brings_back_sb3s_critic():
    run = karma_agents.train(steps=200_000, settings={"vf_coef": 0.5})
    assert kg.evaluate(run.policy, kg.solve("paper")).relative_regret < 0.01  # Untrained: 0.39.
    # Only SB3's gradient steps touch the bias. They must also have learned that Karma is worth having.
    assert run.model.policy.value_net.bias != 0
    assert karma_agents.train(steps=2000).model.policy.value_net.bias == 0
    urgent = torch.tensor([[1.0, karma, 0] for karma in (0, 3, 6, 12)])
    assert (run.model.policy.predict_values(urgent).ravel().diff() > 0).all()


def test_one_hot_features_make_the_model_a_table():
    run = karma_agents.train(steps=200_000, settings={"one_hot": True, "learning_rate": 0.3})
    assert kg.evaluate(run.policy, kg.solve("paper")).relative_regret < 0.05  # Untrained: 0.39.
    states = torch.tensor([[urgency, karma, 0.0] for urgency in (0, 1) for karma in range(run.policy.shape[2])])
    assert torch.equal(run.model.policy.extract_features(states), torch.eye(len(states)))
    run.save_model("model.zip")
    np.testing.assert_array_equal(karma_agents.policy_table("model.zip", "paper"), run.policy)


def test_advantages_are_scaled_in_each_urgency_unless_that_is_switched_off():
    def one_rollout(**settings):
        model = karma_agents.train(steps=1, settings={"num_envs": 2000, **settings}).model
        assert model.normalize_advantage
        buffer = model.rollout_buffer
        return [np.sqrt(np.mean(buffer.advantages[buffer.observations[..., 0] == level] ** 2)) for level in (0, 1)]

    assert one_rollout() == pytest.approx([1, 1], abs=1e-3)
    relaxed, urgent = one_rollout(scale_advantages=False)
    assert urgent > 1.5 * relaxed


@pytest.mark.parametrize("algorithm", ["maskable_ppo", "ppo", "a2c"])
def test_sb3s_critic_bootstraps_from_the_new_observation(algorithm):
    one_frozen_step = {"vf_coef": 0.5, "n_steps": 1, "num_envs": 200, "learning_rate": 0}
    model = karma_agents.train("paper", algorithm, steps=1, settings=one_frozen_step).model
    buffer = model.rollout_buffer
    next_values = model.policy.predict_values(torch.from_numpy(model._last_obs)).detach().numpy().ravel()
    assert abs(next_values - buffer.values.ravel()).max() > 0.1
    assert buffer.returns.ravel() == pytest.approx(buffer.rewards.ravel() + 0.8 * next_values, abs=1e-5)


@pytest.mark.parametrize("mode", ["join", "self_play", "fictitious_play"])
def test_a_short_run_has_fewer_learners_unless_they_are_given(mode):
    for steps in (100_000, 1_000_000):
        settings = resolved_settings("maskable_ppo", mode, {"steps": steps})
        assert 50 < steps / settings["batch_size"] < 500
        assert resolved_settings("maskable_ppo", mode, settings) == settings
    assert resolved_settings("maskable_ppo", mode, {"steps": 9, "num_agents": 200})["num_agents"] == 200


@pytest.mark.parametrize("algorithm", LEARNERS)
@pytest.mark.parametrize("game", ["five_routes", "bottleneck", "censi", "random_4"])
def test_every_learner_trains_on_every_kind_of_game(game, algorithm):
    small = {"learning_starts": 1000, "batch_size": 64, "buffer_size": 4000} if algorithm == "dqn" else {}
    run = karma_agents.train(game, algorithm, mode="self_play", steps=2000, settings=small)
    states = np.indices(run.policy.shape[:3]).reshape(3, -1)
    masks = BidderVectorEnv(2, game, num_agents=2, learners=2)._masks(states[2])
    assert (run.policy.reshape(masks.shape) * masks).sum(axis=1) == pytest.approx(1)


def test_tabular_q_explores_every_affordable_route_and_no_other(monkeypatch):
    step = BidderVectorEnv.step
    taken = set()

    def checked(env, actions):
        assert env.action_masks()[np.arange(env.num_envs), actions].all()
        taken.update(actions[~env.action_masks()[:, 1]].tolist())
        return step(env, actions)

    monkeypatch.setattr(BidderVectorEnv, "step", checked)
    karma_agents.train("five_routes", "tabular_q", mode="self_play", steps=30_000)
    assert taken == {2, 3, 4}
