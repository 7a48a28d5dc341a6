"""JSON and CSV records, and the library versions that go with them."""

import json
import math
import platform
from collections.abc import Mapping, Sequence
from importlib import metadata
from typing import Any

from karma_gym import __version__
from karma_gym.files.atomic import PathLike, write_csv, write_text

FORMAT_VERSION = 1
"""Of `run.json` and of a sweep's run records."""

_LIBRARIES = ("numpy", "scipy", "gymnasium", "pettingzoo", "torch", "stable-baselines3", "sb3-contrib")


def plain(value: Any) -> Any:
    """`value` in JSON's own types. JSON has no NaN or infinity, so those become None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(document: Mapping[str, Any]) -> str:
    return json.dumps(plain(document), indent=2, allow_nan=False)


def write_record(path: PathLike, record: Mapping[str, Any]) -> None:
    write_text(path, to_json({"format_version": FORMAT_VERSION, **record}) + "\n")


def write_rows(path: PathLike, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write dicts as a CSV table, with a column for each key that occurs."""
    header = list(dict.fromkeys(key for row in rows for key in row))
    write_csv(path, header, ([plain(row.get(key)) for key in header] for row in rows))


def versions() -> dict[str, str]:
    # An editable install's metadata keeps the version that it was installed at.
    found = {"python": platform.python_version(), "karma-gym": __version__}
    for library in _LIBRARIES:
        installed = next(iter(metadata.distributions(name=library)), None)
        if installed:
            found[library] = installed.version
    return found
