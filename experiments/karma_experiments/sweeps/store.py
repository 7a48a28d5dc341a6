"""A sweep's finished runs on disk. A file's name holds a hash of all that decides its result."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from karma_agents import Policies
from karma_agents.training.train import save_learned
from karma_experiments.measures.curves import main_measure
from karma_experiments.output.folders import RECORD, require_free
from karma_experiments.output.names import file_name, legible_name
from karma_experiments.output.records import FORMAT_VERSION, write_record
from karma_experiments.sweeps.runs import Failed, Finished, Learned, Run
from karma_gym import load_policy
from karma_gym.files.atomic import write_text

SUMMARIES = ("report.html", "results.csv", "summary.csv", "curves.csv")

_POPULATION_FIGURES = ("relative_exploitability", "karma_distance", "efficiency", "access_fairness", "cost_fairness")
_FIGURES = ("value", "regret", "relative_regret", "exploitability", "mean_cost", *_POPULATION_FIGURES)
"""What every release has put in a record's score. It must not follow `Score`, or a new field would void old runs."""


def _read(path: Path) -> dict[str, Any] | None:
    """A record, or None if it is missing or damaged."""
    try:
        record = json.loads(path.read_bytes())
        newer = record["format_version"] > FORMAT_VERSION
    except (OSError, KeyError, TypeError, ValueError, RecursionError):
        return None
    if newer:
        raise ValueError(
            f"{path} has format version {record['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}; install a newer karma-gym"
        )
    return record


def _holds(table: Any, figures: Iterable[str]) -> bool:
    """Whether each figure is a number, or null, which is how JSON has a NaN."""
    return isinstance(table, dict) and all(type(table.get(name, "")) in (int, float, type(None)) for name in figures)


def _is_whole(record: dict[str, Any], run: Run) -> bool:
    """Whether a record is of this run, and has all that the summary reads."""
    curve = record.get("curve")
    followed = [main_measure(run.mode)] if run.mode == "join" else _POPULATION_FIGURES
    return (
        all(record.get(name) == getattr(run, name) for name in ("algorithm", "mode", "seed"))
        and _holds(record, ["seconds"])
        and isinstance(record.get("versions"), dict)
        and _holds(record.get("score"), _FIGURES)
        and isinstance(record["score"].get("stationary"), bool)
        and isinstance(curve, list)
        and len(curve) > 0
        and all(_holds(row, followed) for row in curve)
        and all(isinstance(each.get("steps"), int) for each in (record, *curve))
    )


def _is_outdated(record: dict[str, Any], run: Run) -> bool:
    """Whether a module that a user's file imports has changed. The run's hash leaves those out, as it always has."""
    if run.function is None or "neighbours_sha256" not in record:
        return False
    return record["neighbours_sha256"] != run.function.neighbours_sha256


def default_folder(name: str) -> Path:
    """`runs/NAME`. A sweep that was begun under the ASCII form of its name stays there."""
    plain = Path("runs", file_name(name))
    stays = name.isascii() or (_read(plain / RECORD) or {}).get("sweep") == name
    return plain if stays else Path("runs", legible_name(name))


class Store:
    """The folder of the sweep called `name`. It may be new, or hold an earlier go at the same sweep."""

    def __init__(self, folder: Path, name: str, runs: Iterable[Run]) -> None:
        self.folder = folder
        self._name = name
        self._planned = {self._path(run, ".json") for run in runs}
        earlier = _read(folder / RECORD) or {}
        if (earlier.get("command"), earlier.get("sweep")) != ("sweep", name):
            # If the folder's own record is damaged, its runs still show whose it is.
            if "command" in earlier or not any(path.exists() for path in self._planned):
                require_free(folder, [RECORD, *SUMMARIES])
            self.record({})

    def record(self, results: dict[str, Any]) -> dict[str, Any]:
        document = {"command": "sweep", "sweep": self._name, **results}
        write_record(self.folder / RECORD, document)
        return document | {"out": str(self.folder)}

    def _path(self, run: Run, suffix: str) -> Path:
        stem = file_name(f"{run.game.name}-{run.algorithm}-{run.mode}-{run.seed}")
        return self.folder / "runs" / f"{stem}-{run.key}{suffix}"

    def load(self, run: Run) -> dict[str, Any] | None:
        """The record of a finished run, or None if it is outdated, or it or its policy is missing or damaged."""
        record = _read(self._path(run, ".json"))
        if record is None or not _is_whole(record, run) or _is_outdated(record, run):
            return None
        if record["score"].get("estimated"):  # It has no table to store.
            return record
        load = Policies.load if run.mode == "independent" else load_policy
        try:
            load(self._path(run, ".npz"), run.game)
        except ValueError:
            return None
        return record

    def keep(self, run: Run, policy: Learned) -> None:
        """Store a policy that has no score yet."""
        self._path(run, ".json").unlink(missing_ok=True)
        save_learned(self._path(run, ".npz"), policy, run.game)

    def save(self, run: Run, result: Finished | Failed) -> None:
        """The record is written last, so a run counts as finished only once all of it is there."""
        if isinstance(result, Failed):
            write_text(self._path(run, ".error.txt"), f"{run}\n{result.reason}\n\n{result.details}")
            return
        if result.policy is not None:
            self.keep(run, result.policy)
        write_record(self._path(run, ".json"), result.record)
        self._path(run, ".error.txt").unlink(missing_ok=True)

    def count_others(self) -> int:
        """How many stored runs are no part of the sweep as it now stands."""
        return len(set(self.folder.glob("runs/*.json")) - self._planned)
