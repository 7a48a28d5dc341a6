"""The settings of a baseline are applied or refused."""

from pathlib import Path

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER, failure
from karma_agents import pacing
from karma_experiments.suite.definitions import KARMA_V2, suite_runs
from karma_experiments.suite.results import identity_of
from karma_experiments.sweeps.plan import load_sweep
from karma_experiments.sweeps.runs import _outcome


def plan(algorithms, settings):
    text = f"games = 'paper'\nalgorithms = {algorithms}\nseeds = [0]\n{settings}"
    Path("sweep.toml").write_text(text, encoding="utf-8")
    return load_sweep(Path("sweep.toml"))[1]


def multiplier_after_spending(agent):
    _, memory = agent.bidder(np.array([[1, 6, 0]]), None)
    return agent.bidder(np.array([[1, 3, 0]]), memory)[1][0, 0]


@pytest.mark.parametrize("table", ["settings", "settings.pacing"])
def test_each_value_has_its_run(table):
    runs = plan(["pacing"], f"[{table}]\nstep_size = [0, 5]")
    assert [run.variant for run in runs] == ["step_size=0", "step_size=5"]
    for run, step_size in zip(runs, (0, 5), strict=True):
        (snapshot,), _ = _outcome(run, kg.solve(PAPER), None, None)
        assert multiplier_after_spending(snapshot[1]) == multiplier_after_spending(pacing(step_size=step_size))


def test_the_learners_settings_leave_a_baselines_run_as_it_is():
    (alone,) = plan(["pacing"], "")
    assert alone.settings == {}
    assert plan(["pacing", "tabular_q"], "[settings]\nsteps = [100, 200]\nnum_agents = 4")[0].key == alone.key
    assert [run.key for run in plan(["pacing"], "[settings]\nsteps = [100, 200]")] == [alone.key]


def test_what_cannot_be_applied_is_refused():
    with pytest.raises(ValueError, match="did you mean 'step_size'"):
        plan(["pacing", "tabular_q"], "[settings.pacing]\nstepsize = 1")
    with pytest.raises(ValueError, match="halving is a baseline with no settings"):
        plan(["halving", "tabular_q"], "[settings.halving]\nsteps = 1")
    assert "leave out slope" in failure("suite", "halving", "--quick", "--set", "slope=2")


def test_the_suite_lists_them_as_a_variant():
    chosen = {"games": "paper", "algorithms": "pacing", "seeds": [10]}
    (run,) = suite_runs(chosen, [{"steps": 100_000}, {}], {"step_size": 5})
    assert run.settings == {"step_size": 5}
    assert identity_of(run, KARMA_V2)[3] == "step_size=5.0"
