"""The base of each learner's settings model, and the kinds of value that its fields take."""

import numbers
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from typing import Annotated, Any

from pydantic import BeforeValidator, TypeAdapter, ValidationError, field_validator

from karma_gym.files.settings import Number, Settings

MAX_COUNT = 10**12
_MAX_SIZE = 4096
_NUMBER = TypeAdapter(Number)


def unquoted(value: Any) -> Any:
    """The number that a string spells, as in a game file; any other value as it is."""
    if isinstance(value, str):
        with suppress(ValidationError):
            return _NUMBER.validate_python(value)
    return value


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _whole(value: Any, least: int, most: int) -> int:
    value = unquoted(value)
    if _is_number(value) and least <= value <= most and value % 1 == 0:
        return int(value)
    raise ValueError(f"must be a whole number from {least:,} to {most:,}")


def _non_negative(value: Any) -> float:
    value = unquoted(value)
    if _is_number(value) and 0 <= value < 1e6:
        return float(value)
    raise ValueError("must be a number of at least 0")


def _positive(value: Any) -> float:
    value = unquoted(value)
    if _is_number(value) and 0 < value < 1e6:
        return float(value)
    raise ValueError("must be a number above 0")


def _share(value: Any) -> float:
    value = unquoted(value)
    if _is_number(value) and 0 <= value <= 1:
        return float(value)
    raise ValueError("must be a number from 0 to 1")


def _flag(value: Any) -> bool:
    if isinstance(value, bool):
        return value
    raise ValueError("must be true or false")


def _sizes(value: Any, least_length: int) -> tuple[int, ...]:
    if isinstance(value, list | tuple) and len(value) >= least_length:
        with suppress(ValueError):
            return tuple(_whole(each, 1, _MAX_SIZE) for each in value)
    raise ValueError(f"must be a list of whole numbers from 1 to {_MAX_SIZE:,}")


def at_least(least: int) -> BeforeValidator:
    """The check of a whole number, as in `Annotated[int, at_least(0)]`."""
    return BeforeValidator(partial(_whole, least=least, most=MAX_COUNT))


Count = Annotated[int, at_least(1)]
NonNegative = Annotated[float, BeforeValidator(_non_negative)]
AboveZero = Annotated[float, BeforeValidator(_positive)]
Share = Annotated[float, BeforeValidator(_share)]
Flag = Annotated[bool, BeforeValidator(_flag)]
Sizes = Annotated[tuple[int, ...], BeforeValidator(partial(_sizes, least_length=1))]
SizesOrEmpty = Annotated[tuple[int, ...], BeforeValidator(partial(_sizes, least_length=0))]


class ModeSettings(Settings):
    """The settings that belong to the modes. A field's default is its tuned value.

    A field whose default is None is left out of a run's settings unless the mode or the user gives it.
    A run's hash covers all its settings, so a field that is added to a released learner must default to None.
    """

    num_agents: Count | None = None
    learners: Count | None = None
    rounds: Count | None = None
    averaged: NonNegative | None = None
    pettingzoo: Flag | None = None
    groups: Count | None = None

    @field_validator("*")
    @classmethod
    def _has_a_value(cls, value: Any) -> Any:
        if value is None:
            raise ValueError("must have a value; leave it out for the default")
        return value

    @classmethod
    def with_derived(cls, settings: dict[str, Any], given: Collection[str]) -> dict[str, Any]:
        """Override this to derive a setting from the others, once they are final. `given` names the user's own."""
        return settings


class LearnerSettings(ModeSettings):
    """The settings that every learner has."""

    num_envs: Count = 1024
    snapshots: Count = 12
    steps: Count = 1_000_000


class SB3Settings(LearnerSettings):
    """For a stable-baselines3 model on radial basis features. A field that its class takes is passed to the class."""

    bumps: Sizes = (5, 16)
    deterministic: Flag = True
    reward_spread: NonNegative = 1.0
    net_arch: SizesOrEmpty | None = None
    max_grad_norm: NonNegative | None = None
    stats_window_size: Count | None = None


def with_equal_batches(settings: dict[str, Any], given: Collection[str]) -> dict[str, Any]:
    """Split a rollout into equal batches. PPO takes a full step on a small remainder, and the noise ruins it."""
    if "batch_size" in given:
        return settings
    rollout = settings["n_steps"] * settings["num_envs"]
    batches = max(round(rollout / settings["batch_size"]), 1)
    return settings | {"batch_size": -(-rollout // batches)}
