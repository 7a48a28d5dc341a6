"""Settings that take either the name of a built-in rule or a user's own function."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from karma_gym.arrays import Floats, Integers
from karma_gym.files.settings import keyword, suggest

Rule = Callable[..., Any]

# The validation context under which a saved game may name functions that it could not store.
SAVED = "saved"
_PREFIX = "custom:"


@dataclass(frozen=True)
class AbsentRule:
    """Stands for a custom rule in a saved game. Files hold its name only, so opening one runs no code."""

    name: str

    def __call__(self, *_: object) -> NoReturn:
        raise ValueError(
            f"the game uses the custom rule {self.name!r}, which files do not store; "
            "pass the game itself when loading, as in Equilibrium.load(path, game=game)"
        )


def _label(rule: Any) -> Any:
    if isinstance(rule, AbsentRule):
        return _PREFIX + rule.name
    return _PREFIX + getattr(rule, "__name__", type(rule).__name__) if callable(rule) else rule


Labelled = PlainSerializer(_label, when_used="json")


def custom_rule(value: Any, info: ValidationInfo) -> Rule | None:
    """The function that a setting holds, or what stands for one that a saved game names; otherwise None."""
    if info.context == SAVED and isinstance(value, str) and value.startswith(_PREFIX):
        return AbsentRule(value.removeprefix(_PREFIX))
    return value if callable(value) else None


def named(names: Collection[str], *, or_custom: bool = False) -> PlainValidator:
    """A validator that takes one of `names`, which may be a registry of rules; and with `or_custom`, a function."""

    def check(value: Any, info: ValidationInfo) -> Any:
        if or_custom and (rule := custom_rule(value, info)) is not None:
            return rule
        if not isinstance(value, str) or keyword(value) not in names:
            other = ", or a Python function" if or_custom else ""
            raise ValueError(f"unknown rule; {suggest(str(value), list(names))}{other}")
        return keyword(value)

    return PlainValidator(check)


def checked_amounts(rule: str, result: ArrayLike, most: Integers, of_what: str) -> Floats:
    """The amounts that a custom rule returned, each of which must lie between 0 and `most`."""
    amounts = np.asarray(result, dtype=float)
    if amounts.shape != most.shape:
        raise ValueError(f"the custom {rule} rule returned shape {amounts.shape}; it must be {most.shape}")
    bad = ~((amounts >= 0) & (amounts <= most))
    if bad.any():
        raise ValueError(
            f"the custom {rule} rule returned {amounts[bad][0]:g} for a {of_what} of {most[bad][0]}; "
            f"it must be from 0 to the {of_what}"
        )
    return amounts
