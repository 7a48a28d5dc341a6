"""A sweep's finished runs on disk. A file's name holds a hash of all that decides its result."""

import json
from pathlib import Path
from typing import Any

from karma_experiments.output.folders import RECORD, file_name, require_free
from karma_experiments.output.records import FORMAT_VERSION, write_record
from karma_experiments.sweeps.runs import Failed, Finished, Run
from karma_gym.files.atomic import write_text
from karma_gym.game.policy import save_policy

SUMMARIES = ("report.html", "results.csv", "summary.csv", "curves.csv")


def _read(path: Path) -> dict[str, Any] | None:
    """A record, or None if it is missing or damaged."""
    try:
        record = json.loads(path.read_bytes())
        newer = record["format_version"] > FORMAT_VERSION
    except (OSError, KeyError, TypeError, ValueError):
        return None
    if newer:
        raise ValueError(
            f"{path} has format version {record['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}; install a newer karma-gym"
        )
    return record


class Store:
    """The folder of the sweep called `name`. It may be new, or hold an earlier go at the same sweep."""

    def __init__(self, folder: Path, name: str) -> None:
        self.folder, self._name = folder, name
        earlier = _read(folder / RECORD) or {}
        if (earlier.get("command"), earlier.get("sweep")) != ("sweep", name):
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
        record = _read(self._path(run, ".json")) or {}
        return record if {"score", "curve", "steps", "seconds", "versions"} <= record.keys() else None

    def save(self, run: Run, result: Finished | Failed) -> None:
        """The record is written last, so a run counts as finished only once all of it is there."""
        if isinstance(result, Failed):
            write_text(self._path(run, ".error.txt"), f"{run}\n{result.reason}\n\n{result.details}")
            return
        save_policy(self._path(run, ".npz"), result.policy, run.game)
        write_record(self._path(run, ".json"), result.record)
        self._path(run, ".error.txt").unlink(missing_ok=True)

    def count(self) -> int:
        """How many finished runs the folder holds, whatever their settings."""
        return sum(1 for _ in self.folder.glob("runs/*.json"))
