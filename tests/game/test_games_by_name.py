"""Wherever the reference shows a `game` argument, it may be a name."""

import importlib
import inspect
import typing

import pytest

import karma_gym as kg
from karma_gym.nash.references import reference_equilibrium
from public_names import public_names


def takes_a_name(annotation):
    return str in typing.get_args(annotation) or "GameLike" in str(annotation)


def takers_of_a_game():
    """Each public function and method with an argument `game`. The fields of a result are no arguments."""
    for package, names in public_names().items():
        for name in names:
            thing = getattr(importlib.import_module(package), name)
            members = {"": thing}
            if inspect.isclass(thing):
                members = {f".{each}": getattr(thing, each, None) for each in dir(thing) if not each.startswith("_")}
                if not hasattr(thing, "__dataclass_fields__"):
                    members["()"] = thing.__init__
            for suffix, member in members.items():
                is_python = inspect.isfunction(member) or inspect.ismethod(member)
                if is_python and "game" in inspect.signature(member).parameters:
                    yield name + suffix, inspect.signature(member).parameters["game"].annotation


def test_every_game_argument_is_declared_to_take_a_name():
    """mypy then refuses any use of it as a `Game` before `load_game`."""
    annotations = dict(takers_of_a_game())
    assert {"solve", "Economy()", "Equilibrium.load", "Certificate.failures", "score"} <= set(annotations)
    assert [name for name, kind in annotations.items() if not takes_a_name(kind)] == []


@pytest.mark.parametrize("check", ["failures", "unrest"])
def test_a_certificate_is_checked_against_the_game_that_is_named(check):
    checks = getattr(reference_equilibrium("paper").certificate, check)
    assert checks("paper") == []
    assert checks(kg.load_game("paper").to_dict() | {"mean_karma": 7}) == ["the error in mean Karma is 1, above 0.0001"]
    with pytest.raises(ValueError, match="neither a file nor a preset"):
        checks("papr")
