"""The baseline `plain_maskable_ppo`, and the lines of the manual that do the same without `train`."""

import runpy

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.vec_env import VecNormalize

import karma_agents
import karma_gym as kg
from helpers import ROOT
from karma_agents.training.run_settings import resolved_settings
from run_page import blocks

PLAIN = "plain_maskable_ppo"
EXAMPLE = ROOT / "examples/sb3_plain.py"


@pytest.fixture(scope="module")
def run():
    return karma_agents.train("paper", PLAIN, steps=100_000)


def test_the_manual_shows_the_example():
    _, code = EXAMPLE.read_text(encoding="utf-8").split("\n\n", 1)
    assert code in blocks(ROOT / "docs/libraries.md", "py")


def test_the_example_is_the_registered_learner(monkeypatch, capsys):
    """Both stop after a few rollouts of their million steps. Any setting that differed would show in the weights."""
    collect = MaskablePPO.collect_rollouts

    def a_few_rollouts(model, *arguments):
        return model.num_timesteps < 8000 and collect(model, *arguments)

    monkeypatch.setattr(MaskablePPO, "collect_rollouts", a_few_rollouts)
    theirs = runpy.run_path(str(EXAMPLE))["model"]
    ours = karma_agents.train("paper", PLAIN, seed=0)
    assert theirs._total_timesteps == ours.settings["steps"]
    assert theirs._n_updates == ours.model._n_updates > 1
    assert type(ours.model.policy) is MaskableActorCriticPolicy
    torch.testing.assert_close(ours.model.policy.state_dict(), theirs.policy.state_dict(), atol=1e-4, rtol=0)
    assert capsys.readouterr().out == f"relative regret {karma_agents.score(ours, 'paper').relative_regret:.2%}\n"


def test_it_learns(run):
    assert kg.evaluate(run.policy, kg.solve("paper")).relative_regret < 0.15  # Untrained: 0.44.


def test_it_learns_by_self_play():
    run = karma_agents.train("paper", PLAIN, mode="self_play", steps=100_000)
    assert karma_agents.score(run.policy, "paper").relative_exploitability < 0.18  # Untrained: 0.38.


def test_its_file_holds_its_statistics(run):
    run.model.get_env().step(np.zeros(run.model.n_envs, dtype=int))
    run.save_model("model.zip")
    loaded = karma_agents.load_model("model.zip")
    loaded.save("saved_again.zip")
    on_a_raw_env = MaskablePPO.load("model.zip", env=karma_agents.make_vec_env("paper", 2))
    for bidder in (run.model, "model.zip", loaded, "saved_again.zip", on_a_raw_env):
        np.testing.assert_array_equal(karma_agents.policy_table(bidder, "paper"), run.policy)
    assert karma_agents.score("model.zip", "paper").verified

    for karma in range(12):
        seen = loaded.karma_vec_normalize.normalize_obs(np.float32([1, karma, 0]))
        bid, _ = loaded.predict(seen, action_masks=np.arange(29) <= karma, deterministic=True)
        assert run.policy[0, 1, karma, bid] == 1


def test_its_statistics_are_dropped_once_it_has_trained_without_them(run):
    run.save_model("model.zip")
    model = MaskablePPO.load("model.zip", env=VecNormalize(karma_agents.make_vec_env("paper", 480)))
    model.learn(1).save("other_statistics.zip")
    with pytest.raises(ValueError, match="does not hold the statistics"):
        karma_agents.score("other_statistics.zip", "paper")

    model = MaskablePPO.load("model.zip", env=karma_agents.make_vec_env("paper", 480))
    model.learn(1).save("raw.zip")
    table = karma_agents.policy_table("raw.zip", "paper")
    for karma in range(12):
        bid, _ = model.predict(np.float32([1, karma, 0]), action_masks=np.arange(29) <= karma, deterministic=True)
        assert table[0, 1, karma, bid] == 1


@pytest.mark.parametrize("mode", ["fictitious_play", "independent"])
def test_it_trains_in_the_other_modes(mode):
    run = karma_agents.train("two_types", PLAIN, mode=mode, steps=4000)
    assert run.snapshots[-1].steps >= 4000
    model = run.model[1] if mode == "independent" else run.model
    assert model.gamma == pytest.approx(run.game.discounts @ run.game.shares)


@pytest.mark.parametrize("changes", [{"steps": 100_000}, {"num_envs": 1000}, {"num_envs": 1, "n_steps": 3}])
def test_no_small_batch_is_left_over_from_a_rollout(changes):
    settings = resolved_settings(PLAIN, "join", changes)
    assert settings["n_steps"] * settings["num_envs"] % settings["batch_size"] == 0
