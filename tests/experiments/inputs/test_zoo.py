"""Run folders in the RL Zoo's layout. A heavy test has the Zoo itself write one."""

import sys
from collections import OrderedDict
from pathlib import Path

import pytest
import yaml
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import karma_agents
from helpers import PAPER, failure, run_json
from karma_experiments.inputs.zoo import zoo_agent

RUN = Path("logs/ppo/karma_gym-Bidder-v0_1")
SETTINGS = RUN / "karma_gym-Bidder-v0"


@pytest.fixture(autouse=True)
def _own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])


def zoo_run(**config):
    env = normaliser = VecNormalize(karma_agents.make_vec_env("paper", 64, seed=0))
    if "frame_stack" in config:
        env = VecFrameStack(env, config["frame_stack"])
    model = PPO("MlpPolicy", env, gamma=0.8, n_steps=8, batch_size=512, learning_rate=0.01, seed=0).learn(1024)
    SETTINGS.mkdir(parents=True)
    model.save(RUN / "karma_gym-Bidder-v0.zip")
    normaliser.save(SETTINGS / "vecnormalize.pkl")
    files = {"config": {"normalize": True, **config}, "args": {"env": "karma_gym/Bidder-v0", "env_kwargs": None}}
    for name, content in files.items():
        (SETTINGS / f"{name}.yml").write_text(yaml.dump(OrderedDict(content)), encoding="utf-8")
    return model


def test_a_run_scores_as_the_live_model_does(capsys):
    expected = karma_agents.score(zoo_run())
    (row,) = [row for row in run_json(capsys, "evaluate", RUN)["ranking"] if row["bidder"] == RUN.name]
    assert row["relative_regret"] == pytest.approx(expected.relative_regret)
    assert (row["verified"], row["known_game"]) == (True, True)


def test_stacked_frames_are_put_back():
    live = karma_agents.score(zoo_run(frame_stack=2))
    stored = karma_agents.score(zoo_agent(RUN, PAPER))
    assert stored.estimated
    assert stored.regret == pytest.approx(live.regret, abs=live.regret_margin + stored.regret_margin)


def test_what_is_wrong_with_a_folder_is_named():
    zoo_run(env_kwargs={"game": "paper"})
    assert f"such as {RUN}" in failure("evaluate", "logs")
    assert "another game" in failure("evaluate", "two_types", RUN)
    (SETTINGS / "vecnormalize.pkl").unlink()
    assert "vecnormalize.pkl is missing" in failure("evaluate", RUN)
    (SETTINGS / "config.yml").write_text("[", encoding="utf-8")
    assert "config.yml is damaged" in failure("evaluate", RUN)
    (RUN / "karma_gym-Bidder-v0.zip").unlink()
    assert "has the run finished?" in failure("evaluate", RUN)


def test_the_env_kwargs_are_applied_and_nothing_is_logged():
    zoo_run(env_kwargs={"max_episode_steps": 50, "num_agents": 3, "log": "play"})
    (env,) = zoo_agent(RUN, PAPER).env.envs
    env.reset(seed=0)
    assert [env.step(0)[3] for _ in range(50)] == [False] * 49 + [True]
    assert len(env.unwrapped.state()) == 3
    env.close()
    assert not Path("play").exists()


def test_each_kind_of_damage_names_its_file():
    zoo_run()
    damages = {
        "vecnormalize.pkl": [b"", b"text", (SETTINGS / "vecnormalize.pkl").read_bytes()[:200], b"N."],
        "config.yml": [b"", b"text", b"frame_stack: many", b"env_kwargs: 3", b"env_kwargs: {colour: red}"],
        "args.yml": [b"text"],
    }
    for name, contents in damages.items():
        intact = (SETTINGS / name).read_bytes()
        for content in contents:
            (SETTINGS / name).write_bytes(content)
            assert str(SETTINGS / name) in failure("evaluate", RUN)
        (SETTINGS / name).write_bytes(intact)
