"""A program that was written against the first release keeps working. `surface.py`, run there, made the records."""

import json
from itertools import takewhile

import pytest

from helpers import ROOT
from surface import frozen, surface

SURFACE, FROZEN = (json.loads((ROOT / f"tests/samples/1/{name}.json").read_text()) for name in ("surface", "frozen"))


def takes_every_call(new, old):
    """Whether each call that fits the parameters `old` means the same to `new`."""
    by_place = list(takewhile(lambda each: each[1].startswith("POSITIONAL"), old))
    defaults, released = ({name: default for name, kind, default in each if "VAR" not in kind} for each in (new, old))
    return (
        [each[:2] for each in new[: len(by_place)]] == [each[:2] for each in by_place]
        and all(name in defaults and default in (None, defaults[name]) for name, default in released.items())
        and all(default is not None for name, default in defaults.items() if name not in released)
        and {kind for _, kind, _ in old if "VAR" in kind} <= {kind for _, kind, _ in new}
    )


def test_every_released_name_argument_and_flag_is_there():
    today = surface()
    assert [name for name in SURFACE if name not in today] == []
    changed = {name: (old, today[name]) for name, old in SURFACE.items() if old not in (None, today[name])}
    for name, (old, new) in changed.items():
        assert isinstance(old, list), f"{name} had the default {old}, and now has {new}"
        assert takes_every_call(new, old), f"{name} took {old}, and now takes {new}"


@pytest.mark.parametrize("preset", FROZEN)
def test_a_released_preset_keeps_its_settings_spaces_and_draws(preset):
    assert frozen(preset) == FROZEN[preset]
