import importlib.util
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import karma_agents
import karma_gym as kg
from helpers import PAPER
from karma_agents.sb3.vec_env import LearningSignal
from karma_agents.training.run_settings import resolved_settings
from karma_gym.envs import arenas
from karma_gym.nash import solver

SB3 = {"maskable_ppo": MaskablePPO, "ppo": PPO, "dqn": DQN, "a2c": A2C}


def test_the_vec_env_keeps_sb3s_contract():
    env = karma_agents.make_vec_env("paper", 8, seed=3, max_episode_steps=2)
    np.testing.assert_array_equal(env.reset(), karma_agents.make_vec_env("paper", 8, seed=3).reset())
    _, _, dones, infos = env.step(np.zeros(8, int))
    assert (dones.dtype, dones.any(), infos[0]) == (bool, False, {"TimeLimit.truncated": False})
    observations, _, dones, infos = env.step(np.full(8, 28))
    assert dones.all()
    assert all(info["TimeLimit.truncated"] and info["terminal_observation"].shape == (3,) for info in infos)
    masks = np.stack(env.env_method("action_masks"))
    np.testing.assert_array_equal(masks, np.arange(29) <= observations[:, 1:2])
    assert env.has_attr("action_masks")
    with pytest.raises(AttributeError):
        env.get_attr("no_such_name")


def test_each_type_is_cut_off_so_as_to_discount_by_its_own_rate():
    signal = LearningSignal(karma_agents.make_vec_env("two_types", 20_000, seed=0), kg.load_game("two_types"), 0, 1.0)
    signal.reset()
    observations, rewards, dones, _ = signal.step(np.zeros(20_000, int))
    discounts = [signal.gamma * (1 - dones[observations[:, 2] == kind].mean()) for kind in (0, 1)]
    assert discounts == pytest.approx([0.7, 0.95], abs=0.02)
    assert (rewards.mean(), rewards.std()) == pytest.approx((0, 1), abs=1e-3)


@pytest.mark.parametrize(
    ("algorithm", "limit"), [("maskable_ppo", 0.006), ("ppo", 0.004), ("dqn", 0.18), ("a2c", 0.008)]
)
def test_a_learner_learns_and_its_model_comes_back(algorithm, limit):
    run = karma_agents.train("paper", algorithm, steps=500_000, tensorboard="logs")
    assert kg.evaluate(run.policy, kg.solve("paper")).relative_regret < limit  # Untrained: 0.39 to 0.73.
    assert "rollout/standardised_reward" in EventAccumulator("logs").Reload().Tags()["scalars"]

    run.save_model("model.zip")
    assert type(karma_agents.load_model("model.zip")) is type(run.model)
    np.testing.assert_array_equal(karma_agents.policy_table("model.zip", "paper"), run.policy)
    with pytest.raises(ValueError, match="another game"):
        karma_agents.load_model("model.zip", "paper_society")
    Path("cut.zip").write_bytes(Path("model.zip").read_bytes()[:-100])
    with pytest.raises(ValueError, match="damaged"):
        karma_agents.load_model("cut.zip")


@pytest.mark.parametrize("algorithm", [*SB3, "tabular_q"])
def test_the_seed_decides_the_result(algorithm):
    one, same, other = (
        karma_agents.train("two_types", algorithm, steps=30_000, seed=seed).policy for seed in (1, 1, 2)
    )
    assert np.array_equal(one, same)
    assert not np.array_equal(one, other)


@pytest.mark.parametrize("algorithm", SB3)
def test_a_table_makes_the_bids_that_its_model_would(algorithm):
    model = karma_agents.train("paper", algorithm, steps=50_000).model
    table = karma_agents.policy_table(model, "paper")
    for urgency, karma in np.ndindex(2, 12):
        masks = {"action_masks": np.arange(29) <= karma} if algorithm == "maskable_ppo" else {}
        bid, _ = model.predict(np.float32([urgency, karma, 0]), deterministic=True, **masks)
        assert table[0, urgency, karma, min(bid, karma)] == 1


def test_the_likeliest_bid_is_taken_before_over_bids_are_clipped():
    def agent(seen):
        return np.tile([0.4, 0.3, 0.3], (len(seen), 1))

    assert karma_agents.policy_table(agent, "paper")[0, 0, 1, :2] == pytest.approx([0.4, 0.6])
    assert (karma_agents.policy_table(agent, "paper", deterministic=True)[..., 0] == 1).all()


@pytest.mark.parametrize("settings", [{"num_agents": 1000}, {"num_envs": 1030}, {"n_steps": 5}, {"num_envs": 8}])
def test_no_small_batch_is_left_over_from_a_rollout(settings):
    model = karma_agents.train(steps=1, settings=settings).model
    sizes = [len(batch.actions) for batch in model.rollout_buffer.get(model.batch_size)]
    assert min(sizes) == model.batch_size


def test_a_batch_size_that_is_given_is_kept():
    assert karma_agents.train(steps=1, settings={"Batch_Size": 5000}).model.batch_size == 5000


def test_tabular_q_beats_the_halving_rule():
    run = karma_agents.train("paper", "tabular_q")
    assert kg.evaluate(run.policy, kg.solve("paper")).relative_regret < 0.007  # Untrained: 1.7.


@pytest.mark.parametrize(
    ("algorithm", "mode", "steps", "limit"),
    [
        ("tabular_q", "self_play", 2_000_000, 0.015),
        ("tabular_q", "fictitious_play", 2_000_000, 0.04),
        ("a2c", "self_play", 1_500_000, 0.025),
        ("a2c", "fictitious_play", 1_500_000, 0.1),
    ],
)
def test_learning_from_scratch_needs_no_solver(algorithm, mode, steps, limit, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(solver, "_solved", {})
        patch.setattr(solver, "search", None)
        patch.setattr("karma_gym.nash.references.stored_reference", None)
        run = karma_agents.train("paper", algorithm, mode=mode, steps=steps)
    assert karma_agents.score(run, "paper").relative_exploitability < limit  # Untrained: 0.91 and 0.29.


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"algorithm": "pop"}, "Allowed: maskable_ppo"),
        ({"mode": "selfplay"}, "did you mean 'self_play'"),
        ({"steps": 0}, "steps = 0"),
        ({"settings": {"learning_rat": 1}}, "did you mean 'learning_rate'"),
        ({"settings": {"learning_rate": "fast"}}, "must be a number"),
        ({"settings": {"learners": 5}}, "num_agents"),
    ],
)
def test_bad_settings_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        karma_agents.train(**options)


def test_without_the_extra_training_says_what_to_install(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"karma-gym\[train\]"):
        karma_agents.train()


def test_the_halving_rule_scores_alike_in_every_form():
    def bids(observations):
        return np.ceil(observations[:, 0] * observations[:, 1] / 2)

    def probabilities(observations):
        return bids(observations)[:, None] == np.arange(100)

    table = karma_agents.heuristics("paper")["halving"]
    kg.save_policy("halving.npz", table, PAPER)
    expected = karma_agents.score(table)
    assert (expected.relative_regret, expected.exploitability) == pytest.approx((0.0071, 0.0334), rel=0.01)
    assert [karma_agents.score(agent) for agent in (bids, probabilities, "halving.npz")] == [expected] * 3


@pytest.mark.parametrize(("agent", "words"), [(lambda seen: 1, "shape"), (lambda seen: -seen[:, 1], "whole number")])
def test_a_bad_agent_is_named(agent, words):
    with pytest.raises(ValueError, match=words):
        karma_agents.policy_table(agent, "paper")


@pytest.mark.parametrize("mode", ["self_play", "fictitious_play"])
def test_an_endowment_at_the_equilibrium_is_kept_from_those_who_learn_from_scratch(mode, monkeypatch):
    monkeypatch.setattr(arenas, "reference_equilibrium", None)
    monkeypatch.setattr(solver, "solve_quietly", None)
    one, other = (
        karma_agents.train(PAPER.replace(currency={"endowment": start}), "tabular_q", mode=mode, steps=20_000).policy
        for start in ("equilibrium", "equal")
    )
    np.testing.assert_array_equal(one, other)


def test_settings_go_to_sb3_and_may_be_quoted():
    settings = {"clip_range_vf": "1/5", "steps": "64", "num_envs": " 4", "bumps": ["8"], "learning_rate": "1e-3"}
    run = karma_agents.train(settings=settings)
    assert (run.model.clip_range_vf(1), run.model.num_timesteps, run.settings["bumps"]) == (0.2, 64, [8])
    model = karma_agents.train("paper", "dqn", steps=1, settings={"n_steps": 3, "buffer_size": 5000}).model
    assert (model.n_steps, model.batch_size) == (3, 8192)


@pytest.mark.parametrize("algorithm", SB3)
def test_every_number_that_sb3_takes_is_a_setting(algorithm):
    not_ours_to_set = {"gamma", "seed", "verbose", "sde_sample_freq"}
    for name, parameter in inspect.signature(SB3[algorithm]).parameters.items():
        if re.search(r"\b(int|float)\b", str(parameter.annotation)) and name not in not_ours_to_set:
            assert resolved_settings(algorithm, "join", {name: 2})[name] == 2
