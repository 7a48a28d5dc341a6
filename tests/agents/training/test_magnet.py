"""The moving magnet in the actor-critic recipe."""

import numpy as np
import pytest
import torch
from stable_baselines3 import A2C

import karma_agents
from karma_agents.training.common.callbacks import MagnetCallback
from karma_agents.training.run_settings import resolved_settings


def test_it_is_magnetic_mirror_descent_on_the_logits(monkeypatch):
    """With a known step in place of SB3's, the weights follow z ← (z + pull m + step) / (1 + pull)."""
    model = A2C("MlpPolicy", karma_agents.make_vec_env("paper", 2), n_steps=1, policy_kwargs={"net_arch": []})
    bias = model.policy.action_net.bias
    critic = model.policy.value_net.bias
    steps = np.random.default_rng(0).normal(size=(5, len(bias)))
    remaining = iter(steps)

    def update():
        bias.data += torch.from_numpy(next(remaining))
        critic.data += 1

    monkeypatch.setattr(model, "train", update)
    model.learn(2 * len(steps), MagnetCallback(pull=0.3, rate=0.05))

    logits = np.zeros(len(bias))
    magnet = np.zeros(len(bias))
    for step in steps:
        logits = (logits + 0.3 * magnet + step) / 1.3
        magnet += 0.05 * (logits - magnet)
    assert bias.tolist() == pytest.approx(logits, abs=1e-5)
    assert critic.item() == len(steps)


def test_a_fixed_magnet_holds_the_policy_back_and_a_moving_one_lets_it_learn():
    def exploitability(rate):
        settings = {"magnet_pull": 1, "magnet_rate": rate}
        run = karma_agents.train("paper", mode="self_play", steps=60_000, settings=settings)
        return karma_agents.score(run.policy, "paper").relative_exploitability

    assert exploitability(rate=0) > 0.25  # Untrained: 0.38.
    assert exploitability(rate=0.5) < 0.1


@pytest.mark.parametrize("algorithm", ["maskable_ppo", "ppo", "a2c"])
def test_it_is_off_unless_it_pulls(algorithm):
    usual, off, on = (
        karma_agents.train("paper", algorithm, steps=3000, settings={"deterministic": False} | changes).policy
        for changes in ({}, {"magnet_pull": 0}, {"magnet_pull": 0.1})
    )
    np.testing.assert_array_equal(off, usual)
    assert not np.array_equal(on, usual)


def test_it_keeps_the_policys_probabilities_unless_told_otherwise():
    settings = resolved_settings("maskable_ppo", "self_play", {"magnet_pull": 0.1})
    assert not settings["deterministic"]
    assert resolved_settings("maskable_ppo", "self_play", settings) == settings
    given = {"magnet_pull": 0.1, "magnet_rate": 0.5, "deterministic": True}
    assert resolved_settings("a2c", "self_play", given).items() >= given.items()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"magnet_pull": -1}, "magnet_pull = -1: must be a number of at least 0"),
        ({"magnet_pull": 0.1, "magnet_rate": 2}, "magnet_rate = 2: must be a number from 0 to 1"),
        ({"magnet_rate": 0.1}, "magnet_rate needs the magnet; set magnet_pull"),
    ],
)
def test_bad_settings_are_named(changes, words):
    with pytest.raises(ValueError, match=words):
        resolved_settings("ppo", "self_play", changes)
