"""A program that was written against a release keeps working. `record_release.py`, run in each, made the records."""

import ast
import contextlib
import importlib
import json
import pkgutil
from functools import cache
from itertools import takewhile
from pathlib import Path

import pytest

from helpers import ROOT
from record_release import batched_episode, frozen
from surface import names, surface

todays_surface = cache(surface)


def records(name):
    """A record, by each release that made it. A folder is named by its commit, or "1" for the first release."""
    paths = sorted(ROOT.glob(f"tests/samples/*/{name}.json"))
    assert paths, f"no release has recorded {name}.json"
    return {path.parent.name: json.loads(path.read_text(encoding="utf-8")) for path in paths}


def entries(name):
    """Each key and value in those records, as the parameters of a test."""
    return [
        pytest.param(key, value, id=f"{release}-{key}")
        for release, record in records(name).items()
        for key, value in record.items()
    ]


def is_same_default(new, old):
    """Whether two defaults are equal as far as their reprs can tell. That of an object tells nothing."""
    if new is None:
        return False
    with contextlib.suppress(ValueError, SyntaxError):
        return ast.literal_eval(new) == ast.literal_eval(old)
    return new == old or "<" in (new[0], old[0])


def takes_every_call(new, old):
    """Whether each call that fits the parameters `old` means the same to `new`."""
    by_place = list(takewhile(lambda each: each[1].startswith("POSITIONAL"), old))
    defaults, released = ({name: default for name, kind, default in each if "VAR" not in kind} for each in (new, old))
    return (
        [each[:2] for each in new[: len(by_place)]] == [each[:2] for each in by_place]
        and released.keys() <= defaults.keys()
        and all(default is None or is_same_default(defaults[name], default) for name, default in released.items())
        and all(default is not None for name, default in defaults.items() if name not in released)
        and {kind for _, kind, _ in old if "VAR" in kind} <= {kind for _, kind, _ in new}
    )


def breaks(today, released):
    """By name, what a program for the release would miss today."""
    found = {}
    for name, old in released.items():
        new = today.get(name)
        if name not in today:
            found[name] = "is gone"
        elif isinstance(old, list) and isinstance(new, list):
            if not takes_every_call(new, old):
                found[name] = f"took {old}, and now takes {new}"
        elif old not in (None, new):
            found[name] = f"was {old}, and now is {new}"
    return found


@pytest.mark.parametrize("release", records("surface"))
def test_every_released_name_argument_and_flag_is_there(release):
    found = breaks(todays_surface(), records("surface")[release])
    assert not found, "\n".join(f"{name} {change}" for name, change in found.items())


@pytest.mark.parametrize(("function", "keywords"), entries("keywords"))
def test_every_released_keyword_is_still_passed_on(function, keywords):
    function = pkgutil.resolve_name(function)
    assert type(function("paper", **keywords)) is type(function("paper"))
    with pytest.raises((TypeError, ValueError), match="no_such_keyword"):
        function("paper", no_such_keyword=0)


@pytest.mark.parametrize(("preset", "released"), entries("frozen"))
def test_a_released_preset_keeps_its_settings_spaces_and_draws(preset, released):
    assert frozen(preset) == released


@pytest.mark.parametrize(("preset", "released"), entries("batched"))
def test_a_released_preset_keeps_its_batched_episode(preset, released):
    assert batched_episode(preset) == released | {"returns": pytest.approx(released["returns"], rel=1e-9)}


TOY = {
    "__init__.py": "",
    "public.py": """
import typing
if typing.TYPE_CHECKING:
    from karma_toy.optional import Adapter
__all__ = ["adapter", "make"]
class _Env:
    def __init__(self): self.steps = 0
    @property
    def size(self): ...
    def step(self, actions): ...
def make(game, copies: int = 1, *, limit=120.0) -> _Env: ...
def adapter() -> "Adapter": ...
""",
    "optional.py": """
import not_installed
class Adapter(not_installed.Base):
    def attach(self, device: not_installed.Device = "cpu"): ...
""",
}


def toy_package(monkeypatch, name, old="", new=""):
    """A package that the guard has never heard of, with one change to its source."""
    Path(name).mkdir()
    for file, source in TOY.items():
        Path(name, file).write_text(source.replace("karma_toy", name).replace(old, new), encoding="utf-8")
    monkeypatch.syspath_prepend(Path.cwd())
    return importlib.import_module(name)


CHANGES = {
    "argument": ("copies", "number", ["make"]),
    "default": ("= 1,", "= 2,", ["make"]),
    "order": ("game, copies", "game, seed=0, copies", ["make"]),
    "method": ("actions", "bids", ["make().step"]),
    "attribute": ("steps", "count", ["make().steps"]),
    "property": ("@property", "", ["make().size"]),
    "not_installed": ("device", "place", ["adapter().attach"]),
    "annotation": ("copies: int", "copies: float | None", []),
    "spelling": ("120.0", "120", []),
    "addition": ("limit=120.0", "limit=120.0, seed=0", []),
    "private_name": ("_Env", "_Base", []),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_guard_finds_a_new_module_and_tells_a_break_from_a_harmless_change(change, monkeypatch):
    old, new, broken = CHANGES[change]

    def public_names(package, **options):
        return {path.partition(".public.")[2]: entry for path, entry in names([package], **options).items()}

    released = public_names(toy_package(monkeypatch, f"karma_before_{change}"), for_record=True)
    today = public_names(toy_package(monkeypatch, f"karma_after_{change}", old, new))
    assert list(breaks(today, released)) == broken
