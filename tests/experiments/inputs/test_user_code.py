"""A user's file may import the modules beside it."""

import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import failure, run_json
from karma_experiments.inputs.user_code import user_function
from karma_experiments.sweeps.plan import load_sweep
from karma_experiments.sweeps.runs import attempt

FILES = {
    "main.py": "import my_parts\n\ndef learn(env, seed):\n    from my_rules.parts import rule\n    return rule\n",
    "my_parts.py": "PARTS = 2\n",
    "my_rules/__init__.py": "",
    "my_rules/parts.py": (
        "from .rounding import up\nfrom my_parts import *\nrule = lambda seen: up(seen[:, 0] * seen[:, 1] / PARTS)"
    ),
    "my_rules/rounding.py": "from numpy import ceil as up\n",
    "unused.py": "",
}


@pytest.fixture(autouse=True)
def _own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])


def write(folder, **changes):
    for name, text in (FILES | {f"{name}.py": text for name, text in changes.items()}).items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text, encoding="utf-8")


def test_a_sweep_runs_it_in_workers_and_again_once_a_neighbour_changes(capsys):
    Path("sweep.toml").write_text("games = 'paper'\nalgorithms = 'code/main.py:learn'\nseeds = [0]", encoding="utf-8")
    write("code")
    (halves,) = run_json(capsys, "sweep", "sweep.toml", "--workers", 2)["summary"]
    assert halves["iqm"] == pytest.approx(halves["best_heuristic"])
    write("code", my_parts="PARTS = 1.0\n")
    (everything,) = run_json(capsys, "sweep", "sweep.toml", "--workers", 2)["summary"]
    assert everything["iqm"] > 2 * halves["iqm"]


def test_each_folder_has_its_own_modules():
    for folder, parts in (("one", 3), ("two", 4)):
        write(folder, my_parts=f"PARTS = {parts}")
        assert user_function(f"{folder}/main.py:learn").load()(None, 0).__globals__["PARTS"] == parts


def elsewhere(reference):
    """Load a function in a new process, once its folder is gone, as on a cluster's node."""
    message = pickle.dumps(user_function(reference))
    shutil.rmtree("code")
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).load()(None, 0).__globals__['PARTS'])"
    return subprocess.run([sys.executable, "-c", script], input=message, capture_output=True, check=False)


def test_it_travels_with_what_it_imports():
    write("code")
    assert {name for name, _ in user_function("code/main.py:learn").neighbours} == set(FILES) - {"main.py", "unused.py"}
    assert elsewhere("code/main.py:learn").stdout.strip() == b"2"


def test_what_did_not_travel_is_named():
    write("code", main="__import__('unused')")
    message = elsewhere("code/main.py:learn").stderr.decode()
    assert "No module named 'unused'" in message
    assert "on every node" in message


@pytest.mark.parametrize(
    "script", ["import sys; sys.exit(0)", "import argparse; argparse.ArgumentParser().parse_args()"]
)
def test_a_file_that_exits_is_named(script, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["karma-gym", "evaluate"])
    write("code", main=script)
    assert re.search(r"main\.py failed: it called sys\.exit.*__main__", failure("evaluate", "code/main.py:learn"))


def test_a_function_that_exits_fails_its_run():
    write("code", main="import sys\ndef learn(env, seed):\n    sys.exit(0)")
    Path("sweep.toml").write_text("games = 'paper'\nalgorithms = 'code/main.py:learn'\nseeds = [0]", encoding="utf-8")
    (run,) = load_sweep(Path("sweep.toml"))[1]
    assert attempt(run).reason == "SystemExit: 0"


def test_so_does_a_bidder_that_exits():
    write("code", main="import sys\ndef bid(seen):\n    sys.exit(0)")
    assert "main.py:bid failed: SystemExit" in failure("evaluate", "code/main.py:bid")
