"""Files that earlier releases wrote or read. Never change them: a new format gets a new folder."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import karma_agents
import karma_gym as kg
from helpers import ROOT, run_json
from karma_experiments.case_study.scenario import load_scenario


@pytest.fixture(autouse=True)
def _version_1(_in_scratch_folder):
    shutil.copytree(ROOT / "tests/samples/1", ".", dirs_exist_ok=True)


def test_the_game_and_its_equilibrium():
    nash = kg.Equilibrium.load("equilibrium.npz")
    assert nash.game == kg.load_game("game.toml")
    assert nash.converged
    assert kg.evaluate(nash.policy, nash).regret == pytest.approx(nash.exploitability, abs=1e-9)
    assert kg.solve(nash.game).mean_cost == pytest.approx(nash.mean_cost, abs=1e-5)


def test_the_model_and_its_policy():
    table = karma_agents.policy_table("model.zip", "game.toml")
    np.testing.assert_array_equal(table, kg.load_policy("policy.npz", "game.toml"))


def test_the_sweep_resumes(capsys):
    before = {path: path.read_bytes() for path in Path("sweep/runs").iterdir()}
    assert run_json(capsys, "sweep", "sweep.toml", "--out", "sweep")["summary"][0]["runs"] == 1
    assert {path: path.read_bytes() for path in Path("sweep/runs").iterdir()} == before


def test_the_scenario():
    scenario, wages = load_scenario(Path("scenario.toml"))
    assert (scenario.target_share, wages.mean()) == pytest.approx((0.35, 51_875 / 1800))
