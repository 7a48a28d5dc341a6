"""The registry of algorithms, and the settings that come from it."""

import math

import numpy as np
import pytest

import karma_agents
import karma_gym as kg
from helpers import PAPER
from karma_agents.training.algorithms import ALGORITHMS, Algorithm
from karma_agents.training.common.base_settings import LearnerSettings
from karma_agents.training.run_settings import population_settings, resolved_settings
from karma_experiments.inputs.overrides import typed_value
from karma_experiments.sweeps.plan import Sweep, planned_runs
from karma_experiments.sweeps.runs import Run

RELEASED_HASHES = [
    ("maskable_ppo", "join", {}, "f05abc3b48cbcfd7"),
    ("maskable_ppo", "self_play", {"steps": 100000}, "a563aa73973cba9b"),
    ("maskable_ppo", "self_play", {"pettingzoo": True}, "e96a6b26af730cd0"),
    ("ppo", "fictitious_play", {"net_arch": [8], "clip_range": "1/5"}, "b3568bc1fc423485"),
    ("a2c", "independent", {}, "0ff7676ac615dba6"),
    ("dqn", "join", {"tau": 1}, "5276c5ed2877ecec"),
    ("dqn", "self_play", {}, "4040fcf2fd1998ef"),
    ("tabular_q", "independent", {}, "9c179b787d21d62f"),
    ("tabular_q", "fictitious_play", {"steps": 5000}, "4cb99215d4b6fea5"),
    ("stock_maskable_ppo", "self_play", {}, "d3e2cebb0f71d790"),
]
"""As the release 30ffec0 computed them. A sweep finds its stored runs by these."""


@pytest.mark.parametrize(("algorithm", "mode", "changes", "key"), RELEASED_HASHES)
def test_a_run_keeps_its_released_hash(algorithm, mode, changes, key):
    assert Run(PAPER, algorithm, mode, 0, resolved_settings(algorithm, mode, changes)).key == key


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_default_passes_the_check_of_a_users_settings(algorithm):
    for mode in ALGORITHMS[algorithm].modes:
        defaults = resolved_settings(algorithm, mode)
        assert repr(resolved_settings(algorithm, mode, defaults)) == repr(defaults)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"learning_rate": "lin_0.001"}, "learning_rate = 'lin_0.001': must be a number"),
        ({"clip_range": None}, "clip_range = None: must have a value"),
        ({"n_steps": 1.5}, "n_steps = 1.5: must be a whole number"),
        ({"deterministic": 1}, "deterministic = 1: must be true or false"),
        ({"bumps": []}, r"bumps = \[\]: must be a list"),
        ({"net_arch": {64, 32}}, "must be a list"),
        ({"decay": 1e7}, "decay = 10000000.0: must be a number of at least 0, and below a million"),
        ({"ent_coef": math.nan}, "ent_coef = nan: must be a number"),
        ({"num_agents": -math.inf}, "num_agents = -inf: must be a whole number"),
        ({"rounds": 5}, "has no setting 'rounds'"),
    ],
)
def test_a_refusal_names_the_setting_and_its_value(changes, words):
    with pytest.raises(ValueError, match=words):
        resolved_settings("ppo", "join", changes)


@pytest.mark.parametrize("infinite", [None, math.inf, typed_value("inf")], ids=["none", "math", "typed"])
def test_each_way_to_name_the_infinite_game_gives_the_default_run(infinite):
    for algorithm in ALGORITHMS:
        assert resolved_settings(algorithm, "join", {"Num-Agents": infinite}) == resolved_settings(algorithm, "join")
    assert population_settings("join", {"num_agents": infinite}) == population_settings("join", {})
    named = karma_agents.train("paper", "tabular_q", steps=2000, settings={"num_agents": infinite})
    np.testing.assert_array_equal(named.policy, karma_agents.train("paper", "tabular_q", steps=2000).policy)


def test_a_sweep_finds_the_default_run_under_an_infinite_size(tmp_path):
    sweep = Sweep(games="paper", algorithms="maskable_ppo", seeds=[0], settings={"num_agents": math.inf})
    assert [run.key for run in planned_runs(sweep, tmp_path)] == [RELEASED_HASHES[0][-1]]


@pytest.mark.parametrize("infinite", [None, math.inf])
def test_the_infinite_game_is_refused_where_it_cannot_be_played(infinite):
    size = {"num_agents": infinite}
    for mode in ("self_play", "fictitious_play", "independent"):
        with pytest.raises(ValueError, match=f"num_agents = {infinite}: {mode} needs a finite economy"):
            karma_agents.train("paper", "tabular_q", mode=mode, settings=size)
        with pytest.raises(ValueError, match="needs a finite economy"):
            population_settings(mode, size)
    with pytest.raises(ValueError, match="learners needs a finite population"):
        resolved_settings("ppo", "join", size | {"learners": 2})
    with pytest.raises(ValueError, match="to join the infinite one, pass the game"):
        karma_agents.train(kg.solve(PAPER.replace(mean_karma=1), num_agents=2), "tabular_q", settings=size)
    with pytest.raises(ValueError, match=f"num_agents = {infinite}: "):
        karma_agents.simulate_allocation("paper", "planner", infinite)


def test_an_entry_is_all_that_train_and_sweeps_need(monkeypatch, tmp_path):
    class RuleSettings(LearnerSettings):
        rule: str = "random"

    def learn(task):
        table = karma_agents.heuristics(task.env.game)[task.settings["rule"]]
        task.snapshots.update(task.settings["steps"], lambda: table, last=True)

    entry = Algorithm(RuleSettings, learn, modes={"join": {"steps": 7}}, needs_torch=False)
    monkeypatch.setitem(ALGORITHMS, "copy", entry)
    run = karma_agents.train("paper", "copy", settings={"rule": "halving"})
    np.testing.assert_array_equal(run.policy, karma_agents.heuristics("paper")["halving"])
    (planned,) = planned_runs(Sweep(games="paper", algorithms="copy", seeds=[0]), tmp_path)
    assert planned.settings == {"num_envs": 1024, "snapshots": 12, "steps": 7, "rule": "random"}
    with pytest.raises(ValueError, match="no mode 'self_play'; its modes are join"):
        karma_agents.train("paper", "copy", mode="self_play")
