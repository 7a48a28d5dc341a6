"""The driver's and the node's halves of a cluster run, with no Ray. tests/heavy has the real thing."""

import pickle
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import karma_gym as kg
from helpers import PAPER
from karma_experiments.output.records import versions
from karma_experiments.sweeps import workers
from karma_experiments.sweeps.runs import Failed, Finished, Run
from karma_experiments.sweeps.workers import code_version, source_hash

INSTALLED = Path(kg.__file__).parent


@pytest.fixture(autouse=True)
def _on_linux(monkeypatch):
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="linux"))
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")


@pytest.fixture
def copy():
    return Path(shutil.copytree(INSTALLED, "elsewhere/karma_gym", ignore=shutil.ignore_patterns("__pycache__")))


def test_a_windows_checkout_has_the_same_hash(copy):
    for path in [*copy.rglob("*.py"), *copy.rglob("*.toml")]:
        path.write_text(path.read_text(encoding="utf-8"), encoding="utf-8", newline="\r\n")
    (copy / "._left_by_a_file_manager.py").touch()
    assert b"\r\n" in (copy / "__init__.py").read_bytes()
    assert source_hash([copy]) == source_hash([INSTALLED])


@pytest.mark.parametrize("name", ["archive.py", "paper.toml"])
def test_an_edited_or_renamed_file_changes_the_hash(copy, name):
    (path,) = copy.rglob(name)
    path.write_bytes(path.read_bytes() + b"#")
    edited = source_hash([copy])
    path.rename(path.with_stem("renamed"))
    assert len({source_hash([INSTALLED]), edited, source_hash([copy])}) == 3


def test_a_node_works_only_for_a_driver_with_the_same_code():
    run = pickle.dumps(Run(PAPER, "halving", "join", 0, {}))
    assert isinstance(workers._attempt_on_node(run, code_version()), Finished)

    same_number = f"{kg.__version__} with source hash 000000000000"
    refusal = workers._attempt_on_node(b"a run that this code cannot unpickle", same_number)
    assert code_version() in refusal.reason
    assert same_number in refusal.reason


def test_records_name_the_version_of_the_code_that_ran():
    assert versions()["karma-gym"] == kg.__version__


@pytest.mark.parametrize("platform", ["win32", "darwin"])
def test_other_systems_are_told_that_clusters_are_for_linux(platform, monkeypatch):
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.warns(UserWarning, match="for Linux"), pytest.raises(ImportError, match="cluster"):
        next(workers.run_on_ray([], "auto"))


class OutOfMemoryError(Exception):
    pass


@pytest.mark.parametrize(("kills", "kind", "tries"), [(2, Finished, 3), (1000, Failed, 3), (0, Finished, 1)])
def test_a_ray_task_that_is_killed_for_memory_has_three_tries(kills, kind, tries, monkeypatch):
    started = []

    def remote(max_retries, **_):
        def submit(*_):
            started.append(len(started))
            while max_retries != 0 and len(started) <= kills:  # As Ray does.
                started.append(len(started))
            return len(started)

        return lambda _: SimpleNamespace(remote=submit)

    def get(count):
        if count <= kills:
            raise OutOfMemoryError
        return Finished({}, None)

    ray = SimpleNamespace(init=lambda **_: None, shutdown=lambda: None, remote=remote, get=get)
    ray.wait = lambda pending, **_: (pending, [])
    ray.exceptions = SimpleNamespace(RayError=OutOfMemoryError)
    monkeypatch.setitem(sys.modules, "ray", ray)
    ((_, result),) = workers.run_on_ray(["a run"], "auto")
    assert (type(result), len(started)) == (kind, tries)
