"""The environment that a user's own function is handed, which the setting `env` chooses."""

from collections.abc import Mapping
from typing import Any

from pettingzoo.utils import BaseParallelWrapper

from karma_agents.training.common.base_settings import MAX_COUNT, unquoted
from karma_agents.training.modes import Mode
from karma_agents.training.run_settings import population_settings
from karma_agents.training.train import learning_env
from karma_gym import Equilibrium, batched_env
from karma_gym.files.settings import keyword, suggest
from karma_gym.game.limits import whole_number

POPULATION_SETTINGS = ("env", "num_envs", "num_agents", "learners")
"""These make the environment, and do not go to a user's own function."""

_KINDS = ("vector", "batched", "pettingzoo")


class CountedSteps(BaseParallelWrapper[str, Any, Any]):
    """Counts agent-steps in `total_steps`, as the other environments do."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.total_steps = 0

    def step(self, actions: dict[str, Any]) -> Any:
        result = self.env.step(actions)
        self.total_steps += len(actions)
        return result


def env_kind(settings: Mapping[str, Any]) -> str:
    """The checked value of the setting `env`."""
    given = str(settings.get("env", "vector"))
    if keyword(given) not in _KINDS:
        raise ValueError(f"env = {given!r} is unknown; {suggest(given, list(_KINDS))}")
    return keyword(given)


def own_settings(mode: Mode, changes: Mapping[str, Any], scaled: bool) -> dict[str, Any]:
    """`changes`, with the defaults of the environment filled in. `scaled` is as in `population_settings`."""
    kind = env_kind(changes)
    if kind == "vector":
        return population_settings(mode, changes, scaled=scaled)
    if mode != "self_play":
        raise ValueError(f"env = {kind!r}: every agent of that environment learns, so its mode is self_play")
    if kind == "pettingzoo" and "num_envs" in changes:
        raise ValueError("num_envs: the PettingZoo environment is one economy, so set num_agents")

    others = {key: value for key, value in changes.items() if key != "num_envs"}
    settings = population_settings(mode, others, scaled=scaled)
    # There `num_envs` counts learners, and here it counts economies.
    economies = settings.pop("num_envs") // settings.pop("learners")
    if kind == "batched":
        settings["num_envs"] = whole_number("num_envs", unquoted(changes.get("num_envs", economies)), 1, MAX_COUNT)
    return settings | {"env": kind}


def own_env(nash: Equilibrium, mode: Mode, settings: Mapping[str, Any]) -> Any:
    """The environment for `own_settings`. It counts agent-steps in `total_steps`."""
    kind = env_kind(settings)
    if kind == "vector":
        return learning_env(nash, mode, settings)
    parallel = learning_env(nash, mode, {"pettingzoo": True, "num_agents": settings["num_agents"]}).parallel_env
    if kind == "pettingzoo":
        return CountedSteps(parallel)
    return batched_env(parallel.game, settings["num_agents"], settings["num_envs"], max_episode_steps=None)
