"""Finished work survives an interrupt or a full disk, and damaged work is done again."""

import errno
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import karma_agents
import karma_experiments.output.page  # noqa: F401  Imported during an accident, it would keep the failing `png`.
import karma_gym as kg
from helpers import ROOT, run_json
from karma_experiments.cli import main
from karma_experiments.sweeps.plan import load_sweep
from karma_experiments.sweeps.runs import Failed, attempt

ACCIDENTS = pytest.mark.parametrize("accident", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])


def kept_after(accident, place, command, monkeypatch, capsys):
    """Run a command in which the function `place` has an accident. Returns the folder that the message names."""

    def fail(*_, **__):
        raise type(accident)(*accident.args)

    with monkeypatch.context() as patch:
        patch.setattr(place, fail)
        with pytest.raises(SystemExit) as stop:
            main([*command.split(), "--out", "out"])
    assert stop.value.code
    return Path(re.search(r"kept in ([^\s:.]+)", f"{stop.value.code}\n{capsys.readouterr().err}")[1])


@ACCIDENTS
def test_a_trained_model_is_kept(accident, monkeypatch, capsys):
    command = "train --algorithm a2c --steps 5000"
    kept = kept_after(accident, "karma_experiments.cli.trained.score_and_curve", command, monkeypatch, capsys)
    table = karma_agents.policy_table(kept / "model.zip", "paper")
    np.testing.assert_array_equal(table, kg.load_policy(kept / "policy.npz"))


@ACCIDENTS
def test_a_benchmarks_policy_is_kept_before_its_score_has_come(accident, monkeypatch, capsys):
    command = "benchmark --algorithm tabular_q --steps 5000"
    kept = kept_after(accident, "karma_experiments.cli.running.note", command, monkeypatch, capsys)
    expected = karma_agents.train("paper", "tabular_q", steps=5000).policy
    np.testing.assert_array_equal(kg.load_policy(kept / "policies/tabular_q.npz"), expected)


@ACCIDENTS
@pytest.mark.parametrize(("command", "file"), [("solve", "equilibrium.npz"), ("simulate --epochs 3", "agents.csv")])
def test_other_commands_keep_their_results_and_can_run_again(accident, command, file, monkeypatch, capsys):
    kept = kept_after(accident, "karma_experiments.plots.style.png", command, monkeypatch, capsys)
    assert [path.name for path in Path("out").iterdir()] == [kept.name]
    run_json(capsys, *command.split(), "--out", "out")
    assert (kept / file).stat().st_size == Path("out", file).stat().st_size


@pytest.fixture
def stored():
    """The record of a released sweep's one run, with the default that it was made under."""
    Path("sweep.toml").write_text(
        (ROOT / "tests/samples/1/sweep.toml").read_text(encoding="utf-8") + "num_envs = 1024\n", encoding="utf-8"
    )
    shutil.copy(ROOT / "tests/samples/1/game.toml", ".")
    shutil.copytree(ROOT / "tests/samples/1/sweep", "out")
    return next(Path("out/runs").glob("*.json"))


def test_a_sweep_says_where_its_runs_are(stored, monkeypatch, capsys):
    place = "karma_experiments.sweeps.summary.Summary.write"
    assert kept_after(KeyboardInterrupt(), place, "sweep sweep.toml", monkeypatch, capsys) == stored.parent


def test_a_policy_is_handed_over_even_if_its_scoring_fails(stored, monkeypatch):
    monkeypatch.setattr("karma_experiments.sweeps.runs.score_and_curve", lambda *_: 1 / 0)
    policies = []
    assert isinstance(attempt(load_sweep(Path("sweep.toml"))[1][0], trained=policies.append), Failed)
    assert len(policies) == 1


def edited(change):
    def damage(path):
        record = json.loads(path.read_text(encoding="utf-8"))
        change(record)
        path.write_text(json.dumps(record), encoding="utf-8")

    return damage


DAMAGE = {
    "no regret": edited(lambda record: record["score"].pop("relative_regret")),
    "a word for a score": edited(lambda record: record["score"].update(relative_regret="low")),
    "a list for the scores": edited(lambda record: record.update(score=[])),
    "an empty curve": edited(lambda record: record.update(curve=[])),
    "a point with no steps": edited(lambda record: record["curve"][0].pop("steps")),
    "no steps": edited(lambda record: record.update(steps=None)),
    "another seed": edited(lambda record: record.update(seed=1)),
    "no policy": lambda path: path.with_suffix(".npz").unlink(),
    "half a policy": lambda path: path.with_suffix(".npz").write_bytes(path.with_suffix(".npz").read_bytes()[:500]),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_run_is_done_again(stored, kind, monkeypatch, capsys):
    monkeypatch.setattr("karma_experiments.cli.running.run_locally", lambda runs, *_: ((r, attempt(r)) for r in runs))
    DAMAGE[kind](stored)
    (row,) = run_json(capsys, "sweep", "sweep.toml", "--out", "out")["summary"]
    record = json.loads(stored.read_text(encoding="utf-8"))
    scored = karma_agents.score(kg.load_policy(stored.with_suffix(".npz")), "game.toml")
    assert row["iqm"] == record["score"]["relative_regret"] == scored.relative_regret
    assert (record["seed"], record["steps"], len(record["curve"])) == (0, 20480, 2)


def test_a_sweep_resumes_though_the_folders_own_record_is_damaged(stored, capsys):
    before = stored.read_bytes()
    Path("out/run.json").write_text("{", encoding="utf-8")
    assert run_json(capsys, "sweep", "sweep.toml", "--out", "out")["summary"][0]["runs"] == 1
    assert stored.read_bytes() == before


def test_a_sweep_from_an_earlier_version_resumes_and_says_so(stored, monkeypatch, capsys):
    before = stored.read_bytes()
    assert json.loads(before)["versions"]["karma-gym"] != kg.__version__
    monkeypatch.setattr("karma_experiments.cli.running.run_locally", None)
    with pytest.raises(SystemExit, match="0"):
        main(["sweep", "sweep.toml", "--out", "out"])
    notes = capsys.readouterr().err
    assert "1 of 1 runs are already" in notes
    assert "other library versions" in notes
    assert stored.read_bytes() == before
