import hashlib
import json
import os
import re
import signal
from pathlib import Path

import numpy as np
import pytest

import karma_gym as kg
from helpers import failure, run_json
from karma_experiments.game_sets import SUITES
from karma_experiments.sweeps.plan import load_sweep
from karma_experiments.sweeps.statistics import averages
from sweeping import finish, held_worker, start, wait_for, write_sweep

SMALL = "games = ['paper']\nalgorithms = ['tabular_q']\nseeds = [0, 1]\n[settings]\nsteps = 20_000\n"


def plan(text):
    Path("sweep.toml").write_text(text, encoding="utf-8")
    return load_sweep(Path("sweep.toml"))[1]


def has_ended(process):
    status = Path(f"/proc/{process}/status")
    return not status.exists() or "zombie" in status.read_text(encoding="utf-8")


@pytest.mark.skipif(not Path("/proc").exists(), reason="looks for processes in /proc")
def test_the_numbers_survive_kills_and_interrupts():
    write_sweep()
    expected = finish(start("clean", "--workers", "2"), "clean")

    driver, worker = held_worker("worker", "--workers", "1")
    os.kill(worker, signal.SIGKILL)
    Path("gate").unlink()
    assert finish(driver, "worker") == expected

    for how in (signal.SIGKILL, signal.SIGINT):
        driver, worker = held_worker(how.name, "--workers", "1")
        driver.send_signal(how)
        assert driver.wait(60) != 0
        wait_for(lambda worker=worker: has_ended(worker))
        assert "Traceback" not in Path(f"{how.name}.log").read_text(encoding="utf-8")
        Path("gate").unlink()
        assert finish(start(how.name), how.name) == expected
        assert "2 of 3 runs are already" in Path(f"{how.name}.log").read_text(encoding="utf-8")


def test_failed_runs_do_not_stop_the_rest():
    Path("shaky.py").write_text(
        "import os\ndef learn(env, seed):\n    if seed == 0: 1 / 0\n    if seed == 1: os._exit(1)\n"
        "    return lambda seen: seen[:, 0]\n",
        encoding="utf-8",
    )
    plan("games = 'paper'\nalgorithms = 'shaky.py:learn'\nseeds = [0, 1, 2]")
    assert "2 of 3 runs failed" in failure("sweep", "sweep.toml", "--out", "out")
    record = json.loads(Path("out/run.json").read_text(encoding="utf-8"))
    assert sorted(record["failures"].values()) == ["ZeroDivisionError: division by zero", "its process died 3 times"]
    assert record["summary"][0]["runs"] == 1


def test_stored_runs_are_reused_only_if_nothing_changed(capsys):
    def sweep(text):
        plan(text)
        return run_json(capsys, "sweep", "sweep.toml", "--workers", 1)["summary"]

    first = sweep(SMALL)
    stored = {path: path.read_bytes() for path in Path("runs/sweep/runs").glob("*.json")}
    assert {"settings", "seed", "versions"} <= json.loads(next(iter(stored.values()))).keys()
    assert sweep(SMALL + "exploration = 0.9")[0]["iqm"] != first[0]["iqm"]
    assert sweep(SMALL) == first
    assert all(path.read_bytes() == data for path, data in stored.items())

    damaged = next(iter(stored))
    damaged.write_bytes(stored[damaged][:100])
    assert sweep(SMALL) == first
    damaged.write_text('{"format_version": 2}', encoding="utf-8")
    assert "version 2" in failure("sweep", "sweep.toml")


def test_a_changed_game_file_or_algorithm_is_another_run():
    def key(mean, body):
        Path("game.json").write_text(
            json.dumps(kg.load_game("paper").to_dict() | {"mean_karma": mean}), encoding="utf-8"
        )
        Path("own.py").write_text(f"def learn(env, seed): {body}", encoding="utf-8")
        return plan("games = 'game.json'\nalgorithms = 'own.py:learn'\nseeds = [0]")[0].key

    assert len({key(6, "pass"), key(6.0, "pass"), key(7, "pass"), key(6, "return")}) == 3


def test_a_sweep_keeps_out_of_another_runs_folder(capsys):
    plan(SMALL)
    run_json(capsys, "simulate", "--epochs", 1, "--out", "out")
    assert "already holds" in failure("sweep", "sweep.toml", "--out", "out")


def test_lists_are_swept_and_an_algorithms_table_overrides():
    runs = plan(
        "games = 'karma-v1'\nalgorithms = ['PPO', 'dqn']\nmodes = ['join', 'self-play']\nseeds = [0, 1.0]\n"
        "[settings]\nlearning_rate = [0.1, 0.2]\nbumps = [4, 8]\n[settings.dqn]\nlearning_rate = 0.3"
    )
    assert len(runs) == 6 * 2 * 2 * 3
    found = {(run.algorithm, run.settings["learning_rate"], *run.settings["bumps"]) for run in runs}
    assert found == {("ppo", 0.1, 4, 8), ("ppo", 0.2, 4, 8), ("dqn", 0.3, 4, 8)}


def test_an_infinite_number_of_agents_is_the_run_that_leaves_it_out():
    Path("own.py").write_text("def learn(env, seed, steps): pass", encoding="utf-8")
    text = SMALL.replace("'tabular_q'", "'tabular_q', 'own.py:learn'")
    assert [run.key for run in plan(text + "num_agents = inf")] == [run.key for run in plan(text)]
    with pytest.raises(ValueError, match="needs a finite economy"):
        plan("modes = 'self_play'\n" + text + "num_agents = inf")


def test_numbers_may_be_in_quotes():
    Path("own.py").write_text("def learn(env, seed, code): pass", encoding="utf-8")
    text = (
        "games = 'paper'\nalgorithms = ['ppo', 'own.py:learn']\nseeds = [<0>]\n[settings]\nnum_envs = <64>\n"
        "[settings.ppo]\nsteps = <100000>\nlearning_rate = [<1e-3>, <0.01>]\nbumps = [<4>, <8>]\n"
        "[settings.learn]\ncode = '007'"
    )
    quoted, plain = (plan(re.sub("[<>]", mark, text)) for mark in ('"', ""))
    assert [(run.key, run.variant) for run in quoted] == [(run.key, run.variant) for run in plain]
    assert (quoted[0].settings["steps"], quoted[-1].settings["code"]) == (100_000, "007")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("seeds", "seed", "did you mean 'seeds'"),
        ("[0, 1]", "[0, 0]", "twice"),
        ("[0, 1]", "5", "must be a list"),
        ("'paper'", "'papr'", "did you mean 'paper'"),
        ("'paper'", "'paper', 'karma-v1'", "two games"),
        ("tabular_q", "sac", "'sac' is unknown"),
        ("steps", "step", "did you mean 'steps'"),
        ("20_000", "[]", "empty list"),
        ("[settings]", "[settings.dqn]", "no algorithm of this sweep"),
    ],
)
def test_a_bad_sweep_file_is_refused_before_any_run(old, new, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        plan(SMALL.replace(old, new))


def test_the_interquartile_mean_ignores_outliers_and_its_interval_covers():
    assert averages([[-100, 1, 2, 3], [4, 5, 6, 1000]]).iqm == 3.5
    found = averages([np.random.default_rng(0).normal(size=(20, 200))])
    assert 0.88 < np.mean((found.low < 0) & (found.high > 0)) < 0.99


def test_a_released_suite_never_changes():
    games = [kg.load_game(name) for name in SUITES["karma-v1"]]
    kept = [(game.model_dump(exclude_defaults=True, exclude={"description"}), game.num_actions) for game in games]
    assert hashlib.sha256(json.dumps(kept, sort_keys=True).encode()).hexdigest()[:16] == "401c4d4689f99493"
