"""The suite gives other people's code what it gives ours, and says what it was given."""

import csv
from pathlib import Path

import pytest

from helpers import failure, run_json
from karma_agents.training.run_settings import list_settings, resolved_settings
from karma_experiments.sweeps.plan import Sweep, planned_runs

OWN = """
import numpy as np

def halving(seen):
    return np.ceil(seen[:, 0] * seen[:, 1] / 2)

def idle(env, seed, steps):
    return halving

def on_arrays(env, seed, steps):
    observations, _ = env.reset(seed=seed)
    assert observations.shape == (5, 200, 3)
    for _ in range(7):
        env.step(np.zeros((5, 200), int))
    return halving

def on_dicts(env, seed, steps):
    env.reset(seed=seed)
    for _ in range(35):
        env.step(dict.fromkeys(env.agents, 0))
    return halving

def ppo(env, seed, steps):
    import karma_agents
    from sb3_contrib import MaskablePPO
    from stable_baselines3.common.vec_env import VecNormalize

    env = VecNormalize(karma_agents.from_vector_env(env), gamma=0.8)
    settings = dict(n_steps=16, batch_size=512, n_epochs=3, gae_lambda=0.3, learning_rate=0.003)
    model = MaskablePPO("MlpPolicy", env, gamma=0.8, seed=seed, **settings).learn(steps)
    return karma_agents.Agent(model, deterministic=True)
"""
SMALL = ("--quick", "--game", "paper", "--workers", 1)


@pytest.fixture(autouse=True)
def _own_file(_in_scratch_folder):
    Path("own.py").write_text(OWN, encoding="utf-8")


def planned(algorithm, mode, for_suite=True, **settings):
    plan = {"games": "paper", "algorithms": algorithm, "modes": mode, "seeds": [0], "settings": settings}
    (run,) = planned_runs(Sweep.parse(plan, "sweep"), Path(), for_suite=for_suite)
    return run


def own_row(capsys, function, *options):
    rows = run_json(capsys, "suite", f"own.py:{function}", *SMALL, *options)["summary"]
    (row,) = [row for row in rows if "this run" in row["algorithm"]]
    return row


@pytest.mark.parametrize("mode", ["join", "self_play"])
@pytest.mark.parametrize(("steps", "learners"), [(100_000, {192}), (1_000_000, {768, 720})])
def test_the_population_follows_the_budget_as_our_learners_does(mode, steps, learners):
    theirs = planned("own.py:idle", mode, steps=steps).settings
    ours = resolved_settings("maskable_ppo", mode, {"steps": steps})
    assert theirs == {key: ours[key] for key in theirs}
    assert theirs["num_envs"] in learners
    assert planned("own.py:idle", mode, for_suite=False, steps=steps).settings["num_envs"] == 1024


def test_a_users_ppo_learns_within_the_quick_budget(capsys):
    assert own_row(capsys, "ppo", "--mode", "join")["median"] < 0.08


def test_num_envs_in_self_play_is_honoured_or_the_user_is_told():
    run = planned("own.py:idle", "self_play", steps=100_000, num_envs=64)
    assert (run.settings["num_envs"], run.settings["num_agents"]) == (64, 64)
    with pytest.warns(UserWarning, match="num_envs = 64 is rounded up to 1024"):
        planned("own.py:idle", "self_play", for_suite=False, num_envs=64)
    with pytest.warns(UserWarning, match="num_envs = 64 is rounded up to 192"):
        assert planned("ppo", "self_play", steps=100_000, num_envs=64).variant == "num_envs=192"


def test_a_setting_is_shown_in_the_name_and_in_the_summary(capsys):
    assert own_row(capsys, "idle", "--mode", "self_play", "--set", "num_agents=4")["settings"] == "num_agents=4"
    with Path("runs/suite/summary.csv").open(encoding="utf-8-sig") as file:
        assert "num_agents=4" in [row["settings"] for row in csv.DictReader(file)]
    assert "idle (this run), num_agents=4" in Path("runs/suite/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("function", "settings"), [("on_arrays", ["env=batched", "num_envs=5"]), ("on_dicts", ["env=pettingzoo"])]
)
def test_a_function_can_ask_for_another_environment(capsys, function, settings):
    row = own_row(capsys, function, *(f"--set={each}" for each in (*settings, "num_agents=200")))
    assert (row["mode"], row["steps"]) == ("self_play", 7000)


def test_the_batched_environment_has_as_many_agents_in_all_as_the_vector_one():
    assert planned("own.py:idle", "self_play", steps=100_000, env="batched", num_agents=4).settings["num_envs"] == 48


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--set", "env=batch"], "batched"),
        (["--set", "env=batched", "--mode", "join"], "its mode is self_play"),
        (["--set", "env=pettingzoo", "--set", "num_envs=2"], "set num_agents"),
        (["--set", "env=pettingzoo"], "never stepped"),
    ],
)
def test_a_bad_use_of_env_is_refused(options, words):
    assert words in failure("suite", "own.py:idle", *SMALL, *options)


def test_a_setting_that_is_a_list_is_not_swept():
    assert list_settings() >= {"bumps", "net_arch"}
    assert "learning_rate" not in list_settings()
    assert planned("dqn", "join", net_arch=[8, 8]).settings["net_arch"] == [8, 8]
