"""Users' own agents are scored as they play, or refused; and reading them leaves no trace."""

import copy
import dataclasses
import random
import runpy
import threading
from contextlib import closing

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env as dummy_vec_env
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import karma_agents
import karma_gym as kg
from helpers import PAPER, ROOT
from karma_agents import Agent, make_vec_env, policy_table, score
from karma_agents.bidders.environments.probe import mapped
from karma_gym.wrappers import BoundBalance, RecordRegret

ID = "karma_gym/Bidder-v0"
SMALL = PAPER.replace(auction={"max_bid": 5})
HORIZON = 45
ON_POLICY = {"n_steps": 8, "batch_size": 64, "n_epochs": 1}
OFF_POLICY = {"learning_starts": 32, "buffer_size": 1000}
SETTINGS = {
    PPO: ON_POLICY,
    A2C: {},
    DQN: OFF_POLICY,
    QRDQN: OFF_POLICY | {"policy_kwargs": {"n_quantiles": 4}},
    MaskablePPO: ON_POLICY,
    RecurrentPPO: ON_POLICY | {"policy_kwargs": {"lstm_hidden_size": 8}},
}


def trained(kind, env, policy=None, learning=None, **changes):
    """A model whose bids turn sharply on what it sees, so that showing it the wrong thing changes its score."""
    policy = policy or ("MlpLstmPolicy" if kind is RecurrentPPO else "MlpPolicy")
    model = kind(policy, env, gamma=0.8, seed=0, **SETTINGS[kind] | changes).learn(128, **learning or {})
    seen = (
        model.rollout_buffer.observations if hasattr(model, "rollout_buffer") else model.replay_buffer.observations[:16]
    )
    seen = mapped(lambda rows: rows.reshape(-1, rows.shape[-1]), seen)
    while True:
        with torch.no_grad():
            for name, weights in model.policy.named_parameters():
                if "weight" in name and weights.ndim == 2:
                    weights.normal_(std=2 / weights.shape[1] ** 0.5)
        if len(np.unique(model.predict(seen, deterministic=True)[0])) > 1:
            return model


def returns(model, env, masked=False):
    """Plain rollouts, with nothing of ours but the environment."""
    env.seed(1)
    seen, state, total = env.reset(), None, 0
    for step in range(HORIZON):
        masks = {"action_masks": np.stack(env.env_method("action_masks"))} if masked else {}
        bids, state = model.predict(seen, state, deterministic=isinstance(model, DQN | QRDQN), **masks)
        seen, rewards, *_ = env.step(bids)
        total = total + 0.8**step * (env.get_original_reward() if isinstance(env, VecNormalize) else rewards)
    return total


def assert_agrees(found, samples):
    error = np.hypot(samples.std() / len(samples) ** 0.5, found.regret_margin / 1.96)
    assert abs(found.value - samples.mean()) < 4 * error


def generators():
    _, keys, position, *_ = np.random.get_state()  # noqa: NPY002
    return random.getstate(), keys.tolist(), position, torch.get_rng_state().tolist()


@pytest.mark.parametrize("normalised", [False, True], ids=["plain", "normalised"])
@pytest.mark.parametrize("kind", SETTINGS, ids=lambda kind: kind.__name__)
def test_a_score_agrees_with_plain_rollouts(kind, normalised):
    env, rollouts = make_vec_env(SMALL, 8), make_vec_env(SMALL, 3000)
    model = trained(kind, VecNormalize(env) if normalised else env)
    model.save("model.zip")
    if normalised:
        model.get_vec_normalize_env().save("statistics.pkl")
        rollouts = VecNormalize.load("statistics.pkl", rollouts)
        rollouts.training = False
        for without in ("model.zip", kind.load("model.zip")):
            with pytest.raises(ValueError, match=r"vec_normalize|Agent\(model, env"):
                score(without, SMALL)

    before = generators()
    live = score(model, SMALL, episodes=500)
    statistics = "statistics.pkl" if normalised else None
    saved = score(Agent("model.zip", wrappers=[], vec_normalize=statistics), SMALL, episodes=500)
    assert generators() == before
    assert live.estimated == saved.estimated == (kind is RecurrentPPO)
    assert (live.known_game, saved.known_game) == (True, False)
    assert saved.regret == live.regret
    assert_agrees(live, returns(model, rollouts, masked=kind is MaskablePPO))


@pytest.mark.parametrize("kind", [PPO, DQN])
def test_normalised_rewards_alone_need_no_statistics(kind):
    model = trained(kind, VecNormalize(make_vec_env(SMALL, 8), norm_obs=False))
    model.save("model.zip")
    np.testing.assert_array_equal(policy_table("model.zip", SMALL), policy_table(model, SMALL))


def test_statistics_that_are_not_the_models_are_refused():
    trained(PPO, make_vec_env(SMALL, 8)).save("plain.zip")
    trained(PPO, live := VecNormalize(make_vec_env(SMALL, 8))).save("normalised.zip")
    for agent, words in [
        (Agent("plain.zip", vec_normalize=live), "not its own"),
        (Agent("normalised.zip", vec_normalize="plain.zip"), "not saved by VecNormalize"),
        (PPO.load("normalised.zip", env=VecNormalize(make_vec_env(SMALL, 8))), "no statistics yet"),
        (PPO.load("normalised.zip", env=make_vec_env(SMALL, 8)), "trained under VecNormalize"),
    ]:
        with pytest.raises(ValueError, match=words):
            score(agent, SMALL)


def test_a_model_that_was_given_another_environment_does_not_vouch_for_it():
    trained(DQN, VecNormalize(make_vec_env(SMALL, 8))).save("model.zip")
    moved = DQN.load("model.zip", env=make_vec_env(SMALL, 8))
    with pytest.warns(UserWarning, match="no longer shows whether it was trained under VecNormalize"):
        policy_table(moved, SMALL)
    assert not score(Agent(moved, vec_normalize=False), SMALL).known_game
    assert not score(moved.policy, SMALL, episodes=30).known_game


def test_a_model_may_go_by_its_predict_or_by_the_name_it_was_saved_under():
    (model := trained(PPO, make_vec_env(SMALL, 8))).save("model")
    for alias in (model.predict, "model"):
        np.testing.assert_array_equal(policy_table(alias, SMALL), policy_table(model, SMALL))


@pytest.mark.parametrize("kind", [SubprocVecEnv, gymnasium.vector.AsyncVectorEnv])
def test_wrappers_in_another_process_are_asked_for(kind):
    with closing(kind([lambda: wrappers.TransformAction(gymnasium.make(f"karma_gym:{ID}"), abs, None)])) as env:
        with pytest.raises(ValueError, match="TransformAction is in another process"):
            score(Agent(halving, env=env))
        assert not score(Agent(halving, env=env, wrappers=[])).estimated


class Noisy(BaseFeaturesExtractor):
    def __init__(self, space):
        super().__init__(space, 8)
        self.layers = torch.nn.Sequential(torch.nn.Linear(3, 8), torch.nn.BatchNorm1d(8), torch.nn.Dropout(0.5))

    def forward(self, seen):
        return self.layers(seen)


NOISY = {"policy_kwargs": {"features_extractor_class": Noisy}}


def assert_bids_as_predicted(table, model, shown):
    for urgency, karma in np.ndindex(2, 15):
        bid, _ = model.predict(shown(np.float32([urgency, karma, 0])), deterministic=True)
        assert table[0, urgency, karma, min(bid, karma)] == 1


@pytest.mark.parametrize("kind", [PPO, DQN])
def test_batch_norm_and_dropout_are_off_and_the_model_is_untouched(kind):
    model = trained(kind, make_vec_env(SMALL, 8), **NOISY)
    model.policy.set_training_mode(True)
    weights, modes = copy.deepcopy(model.policy.state_dict()), [each.training for each in model.policy.modules()]
    table = policy_table(model, SMALL, deterministic=True)
    torch.testing.assert_close(model.policy.state_dict(), weights, rtol=0, atol=0)
    assert [each.training for each in model.policy.modules()] == modes
    assert_bids_as_predicted(table, model, np.asarray)


def test_a_bare_torch_network_is_read_in_evaluation_mode():
    class Network(Noisy):
        def forward(self, seen):
            return super().forward(torch.as_tensor(seen)).softmax(dim=1)

    network = Network(None)
    table = policy_table(network, PAPER)
    assert network.training
    assert table[0, 1, 9, :8] == pytest.approx(network.eval()(np.float32([[1, 9, 0]]))[0].detach().numpy(), abs=1e-6)


def test_gymnasiums_normaliser_is_copied_and_frozen():
    env = wrappers.NormalizeObservation(RecordRegret(gymnasium.make(ID, game=SMALL)))
    model = trained(PPO, env, batch_size=8)
    model.save("model.zip")
    count, table = env.obs_rms.count, policy_table(model, SMALL, deterministic=True)
    assert (env.obs_rms.count, env.update_running_mean) == (count, True)
    env.update_running_mean = False
    assert_bids_as_predicted(table, model, env.observation)

    def with_statistics(new):
        new = wrappers.NormalizeObservation(RecordRegret(new))
        new.obs_rms = env.obs_rms
        return new

    for agent in (Agent("model.zip", env=env), Agent("model.zip", wrappers=with_statistics)):
        np.testing.assert_array_equal(policy_table(agent, SMALL, deterministic=True), table)
    with pytest.raises(ValueError, match="trained under wrappers"):
        score("model.zip", SMALL)
    with pytest.raises(ValueError, match="no statistics yet"):
        score(Agent("model.zip", wrappers=wrappers.NormalizeObservation), SMALL)


def test_a_function_is_read_through_vector_wrappers():
    env = wrappers.vector.NormalizeObservation(gymnasium.make_vec(ID, 7))
    env.reset(seed=0)
    table = policy_table(Agent(lambda seen: seen[:, 1] > 0, env=env), PAPER)
    np.testing.assert_array_equal(table[0, 0, :, 1], np.arange(64) > env.obs_rms.mean[1])


def shifted(env):
    return wrappers.TransformObservation(env, lambda seen: (seen + 0.5) / 10, env.observation_space)


def rescaled(env):
    return wrappers.RescaleObservation(BoundBalance(env), np.float32(0), np.float32(1))


def as_dict(env):
    space = spaces.Dict({"own": env.observation_space})
    return wrappers.TransformObservation(env, lambda seen: {"own": seen}, space)


@pytest.mark.parametrize("wrap", [shifted, rescaled, as_dict, lambda env: BoundBalance(env, 9)])
def test_wrappers_with_no_memory_keep_the_score_exact(wrap):
    env = wrap(gymnasium.make(ID, game=SMALL))
    model = trained(PPO, env, "MultiInputPolicy" if wrap is as_dict else None, batch_size=8)
    model.save("model.zip")
    with pytest.raises(ValueError, match="--wrappers"):
        score("model.zip", SMALL)
    table = policy_table(Agent("model.zip", wrappers=wrap), SMALL, deterministic=True)
    np.testing.assert_array_equal(policy_table(model, SMALL, deterministic=True), table)
    inner = env.env.observation if wrap is rescaled else np.asarray
    assert_bids_as_predicted(table, model, lambda seen: env.observation(inner(seen)))


def test_the_observations_of_pettingzoo_need_no_wrappers():
    def with_mask(env):
        space = kg.parallel_env(SMALL).observation_space("agent_0")
        return wrappers.TransformObservation(env, lambda seen: shown(seen) if env else None, space)

    def shown(seen):
        return {"observation": seen, "action_mask": np.int8(np.arange(6) <= seen[1])}

    model = trained(PPO, with_mask(gymnasium.make(ID, game=SMALL)), "MultiInputPolicy", batch_size=8)
    model.save("model.zip")
    assert_bids_as_predicted(policy_table("model.zip", SMALL, deterministic=True), model, shown)
    with pytest.raises(ValueError, match="holds the live environment"):
        score(model, SMALL)


def test_stacked_frames_are_estimated():
    model = trained(PPO, VecFrameStack(normaliser := VecNormalize(make_vec_env(SMALL, 8)), 3))
    model.save("model.zip")
    normaliser.save("statistics.pkl")
    found = score(model, SMALL, episodes=500)
    assert found.estimated
    assert 0 < found.exploitability_margin < found.exploitability
    handed = Agent("model.zip", env=VecFrameStack(make_vec_env(SMALL, 1), 3), vec_normalize="statistics.pkl")
    assert score(handed, SMALL, episodes=500).regret == found.regret
    rollouts = VecNormalize.load("statistics.pkl", make_vec_env(SMALL, 3000))
    rollouts.training = rollouts.norm_reward = False
    assert_agrees(found, returns(model, VecFrameStack(rollouts, 3)))
    with pytest.raises(ValueError, match="no table"):
        policy_table(model, SMALL)


def halving(seen):
    return (seen[:, 0] * np.ceil(seen[:, 1] / 2)).astype(int)


def doubled(env):
    return wrappers.TransformAction(env, lambda bid: 2 * bid, None)


@pytest.mark.parametrize(
    ("agent", "equivalent"),
    [
        (
            Agent(lambda seen: halving(seen[:, -1]), wrappers=lambda env: wrappers.FrameStackObservation(env, 2)),
            halving,
        ),
        (Agent(halving, env=wrappers.TimeAwareObservation(gymnasium.make(ID, max_episode_steps=3))), halving),
        (Agent(halving, wrappers=[doubled]), lambda seen: 2 * halving(seen)),
    ],
    ids=["frames", "time", "actions"],
)
def test_an_estimate_through_single_wrappers_agrees_with_the_exact_score(agent, equivalent):
    found = score(agent, episodes=200)
    assert found.estimated
    assert abs(found.regret - score(equivalent).regret) < 2 * found.regret_margin < found.regret


class OwnPolicy(MaskableActorCriticPolicy):
    pass


def test_a_subclass_of_a_maskable_policy_and_training_without_masks():
    model = trained(MaskablePPO, make_vec_env(SMALL, 8), OwnPolicy, learning={"use_masking": False})
    model.save("model.zip")
    unmasked = policy_table(Agent("model.zip", use_masks=False), SMALL, deterministic=True)
    assert_bids_as_predicted(unmasked, model, np.asarray)
    with torch.no_grad():
        chances = model.policy.get_distribution(torch.tensor([[1.0, 1, 0]])).distribution.probs[0, :2].numpy()
    assert policy_table(model, SMALL)[0, 1, 1, 0] == pytest.approx(chances[0] / chances.sum(), rel=1e-4)
    assert policy_table(Agent(model, use_masks=False), SMALL)[0, 1, 1, 0] == pytest.approx(chances[0], rel=1e-4)


@pytest.mark.parametrize("kind", [TRPO, ARS])
def test_the_other_algorithms_of_sb3_contrib_open(kind):
    (model := kind("MlpPolicy", gymnasium.make(ID, game=SMALL), seed=0)).save("model.zip")
    assert type(karma_agents.load_model("model.zip")) is kind
    np.testing.assert_array_equal(policy_table("model.zip", SMALL), policy_table(model, SMALL))


def test_a_model_with_its_own_predict_is_scored_by_it():
    class Halving(DQN):
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            return halving(observation), None

    found = score(Halving("MlpPolicy", make_vec_env(PAPER, 1), buffer_size=10))
    assert found.regret == score(halving).regret


def test_a_model_from_another_game_is_scored_and_flagged():
    model = trained(PPO, make_vec_env(SMALL, 8))
    assert not score(model, SMALL.replace(mean_karma=4)).known_game
    with pytest.raises(ValueError, match="another game"):
        score(model, PAPER)


def test_a_users_logging_wrapper_leaves_the_score_exact():
    class Logging(gymnasium.Wrapper):
        steps = 0

        def step(self, action):
            self.steps += 1
            return super().step(action)

    model = trained(PPO, env := Logging(gymnasium.make(ID, game=SMALL)), batch_size=8)
    found = score(model, SMALL)
    assert (found.estimated, env.steps) == (False, 128)
    env.lock = threading.Lock()
    with pytest.warns(UserWarning, match="Logging cannot be copied"):
        assert score(model, SMALL) == dataclasses.replace(found, verified=False)


@pytest.mark.parametrize("kind", [PPO, DQN, MaskablePPO, RecurrentPPO])
def test_the_callback_logs_regret_and_leaves_training_the_same(kind):
    def learned(callback):
        env = VecNormalize(dummy_vec_env(lambda: gymnasium.make(ID, game=SMALL), 2, monitor_dir="monitor"))
        policy, own = ("MlpLstmPolicy", {}) if kind is RecurrentPPO else ("MlpPolicy", NOISY)
        settings = SETTINGS[kind] | own | {"batch_size": 16, "tensorboard_log": callback and "logs"}
        model = kind(policy, env, gamma=0.8, seed=0, **settings)
        model.learn(96, callback, **{"use_masking": False} if kind is MaskablePPO else {})
        model.logger.close()
        env.close()
        return model, (env.obs_rms.mean.tolist(), generators())

    callback = karma_agents.regret_callback(SMALL, every=48, episodes=30)
    (plain, plain_state), (watched, watched_state) = learned(None), learned(callback)
    torch.testing.assert_close(watched.policy.state_dict(), plain.policy.state_dict(), rtol=0, atol=0)
    assert watched_state == plain_state

    name = "karma/estimated_regret" if kind is RecurrentPPO else "karma/regret"
    points = EventAccumulator(f"logs/{kind.__name__}_1").Reload().Scalars(name)
    assert [point.step for point in points] == [row["steps"] for row in callback.history] == [0, 48, 96]
    assert [row["verified"] for row in callback.history] == [1, 1, 1]
    assert points[-1].value == pytest.approx(score(Agent(watched, use_masks=False), SMALL, episodes=30).regret)


def test_the_copies_in_the_supersuit_example_draw_different_numbers():
    def urgencies(seed):
        return runpy.run_path(str(ROOT / "examples/sb3_supersuit.py"))["make_env"](2, seed).reset()[:, 0].reshape(2, -1)

    assert not np.array_equal(*urgencies(0))
    np.testing.assert_array_equal(urgencies(0), urgencies(0))
