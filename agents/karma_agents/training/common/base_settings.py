"""The base of each learner's settings model, and the kinds of value that its fields take."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Annotated, Any

from pydantic import Field, StrictBool, TypeAdapter, ValidationError, WrapValidator, field_validator

from karma_gym.files.settings import Integer, Number, Settings

MAX_COUNT = 10**12
_MAX_SIZE = 4096
_NUMBER = TypeAdapter(Number)


def unquoted(value: Any) -> Any:
    """The number that a string spells, as in a game file; any other value as it is."""
    if isinstance(value, str):
        with suppress(ValidationError):
            return _NUMBER.validate_python(value)
    return value


def _must_be(words: str) -> WrapValidator:
    """Says in one sentence what is allowed, in place of pydantic's name for the first thing that is wrong."""

    def check(value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(f"must be {words}") from None

    return WrapValidator(check)


Count = Annotated[Integer, Field(ge=1, le=MAX_COUNT), _must_be(f"a whole number from 1 to {MAX_COUNT:,}")]
NonNegative = Annotated[Number, Field(ge=0, lt=1e6), _must_be("a number of at least 0, and below a million")]
AboveZero = Annotated[Number, Field(gt=0, lt=1e6), _must_be("a number above 0, and below a million")]
Share = Annotated[Number, Field(ge=0, le=1), _must_be("a number from 0 to 1")]
Flag = Annotated[StrictBool, _must_be("true or false")]
_Size = Annotated[Integer, Field(ge=1, le=_MAX_SIZE)]
_SIZES = _must_be(f"a list of whole numbers from 1 to {_MAX_SIZE:,}")
Sizes = Annotated[Sequence[_Size], Field(min_length=1), _SIZES]
SizesOrEmpty = Annotated[Sequence[_Size], _SIZES]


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
