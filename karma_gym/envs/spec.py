"""Gymnasium's record of how an environment was made, in a form that libraries such as Minari can save as JSON."""

import copy
import os
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from karma_gym.game.game import Game
from karma_gym.nash.base_equilibrium import BaseEquilibrium
from karma_gym.nash.equilibrium import has_custom_rules


def _as_json(argument: Any) -> Any:
    """What makes the same environment. Those who save a spec expect a `TypeError` where there is nothing."""
    if isinstance(argument, BaseEquilibrium):
        raise TypeError("JSON cannot hold an equilibrium; save it with save(path), and pass population=path")
    if isinstance(argument, Game):
        if has_custom_rules(argument):
            raise TypeError("JSON cannot hold a game's custom rule; register a function that makes the environment")
        return argument.to_dict()
    if isinstance(argument, np.ndarray | np.generic):
        return argument.tolist()
    if isinstance(argument, os.PathLike):
        return os.fspath(argument)
    return argument.value if isinstance(argument, Enum) else argument


class _ConvertingSpec(EnvSpec):
    def to_json(self) -> str:
        plain = copy.copy(self)
        plain.kwargs = {name: _as_json(argument) for name, argument in self.kwargs.items()}
        return EnvSpec.to_json(plain)


class SavableSpec:
    """The attribute `spec`, which `gymnasium.make` sets. Its `kwargs` stay as they were given."""

    def __get__(self, env: object, owner: type | None = None) -> Any:
        return None if env is None else vars(env).get("spec")

    def __set__(self, env: object, spec: EnvSpec | None) -> None:
        # Specs of two classes are never equal, so one that needs no conversion keeps Gymnasium's.
        if spec and not all(isinstance(each, str | int | float | dict | None) for each in spec.kwargs.values()):
            spec = copy.copy(spec)
            spec.__class__ = _ConvertingSpec
        vars(env)["spec"] = spec
