"""Run folders, whose results appear only when the run has finished and never replace another run's.

If a run is cut short, the files that it has finished are kept in a folder of their own inside.
"""

import itertools
import shutil
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from karma_experiments.output.names import file_name
from karma_experiments.output.records import versions, write_record
from karma_gym.files.atomic import PathLike

RECORD = "run.json"
"""Every run folder has this file, which says what was run, with which libraries, and what came of it."""


def _numbered(stem: str) -> Path:
    for number in itertools.count(1):
        folder = Path("runs", f"{file_name(stem)}-{number}")
        with suppress(FileExistsError):
            folder.mkdir(parents=True)
            return folder
    raise AssertionError


def require_free(folder: Path, names: Collection[str]) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; the output must be a folder")
    for name in names:
        if (folder / name).exists():
            raise ValueError(f"{folder} already holds {name}; choose another output folder, or remove that one")


@dataclass(frozen=True)
class RunFolder:
    path: Path
    """Where the results will be."""
    draft: Path
    """Where to write them."""

    def record(self, command: str, results: Mapping[str, Any]) -> dict[str, Any]:
        """Write `run.json`, and return its content along with the folder's path."""
        document = {"command": command, **results, "versions": versions()}
        write_record(self.draft / RECORD, document)
        return document | {"out": str(self.path)}


def _set_aside(draft: Path, error: BaseException) -> None:
    """Keep the files of a run that `error` has cut short, and say where. Each is whole, since writes are atomic."""
    names = sorted(path.relative_to(draft).as_posix() for path in draft.rglob("*") if path.is_file())
    if not names:
        shutil.rmtree(draft, ignore_errors=True)
        return
    with suppress(OSError):  # On a full disk even this may fail, and then the folder stays hidden.
        draft = draft.rename(draft.with_name(draft.name.removeprefix(".")))
    error.add_note(f"What was finished is kept in {draft}: {', '.join(names)}")


def _publish(draft: Path, folder: Path) -> None:
    written = sorted((path.name for path in draft.iterdir()), key=RECORD.__eq__)
    if any((folder / name).exists() for name in written):
        raise ValueError(f"another run wrote to {folder} meanwhile")
    moved = []
    try:
        for name in written:
            moved.append((draft / name).rename(folder / name).name)
    except BaseException as error:
        if moved:
            error.add_note(f"Some results are already in {folder}: {', '.join(moved)}")
        raise
    draft.rmdir()


@contextmanager
def run_folder(out: PathLike | None, stem: str, names: Collection[str]) -> Iterator[RunFolder]:
    """Make room for the files `names` in `out`, or by default in a new folder `runs/STEM-N`."""
    folder = _numbered(stem) if out is None else Path(out)
    is_new = out is None or not folder.exists()
    require_free(folder, [RECORD, *names])
    folder.mkdir(parents=True, exist_ok=True)
    # Only its owner can read a folder from `tempfile`, and on Windows the files moved out of it stay that way.
    draft = folder / f".unfinished-{uuid.uuid4().hex[:12]}"
    draft.mkdir()
    try:
        yield RunFolder(folder, draft)
        _publish(draft, folder)
    except BaseException as error:
        _set_aside(draft, error)
        if is_new and not any(folder.iterdir()):
            folder.rmdir()
        raise
