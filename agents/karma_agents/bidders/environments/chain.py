"""Finding the wrappers of a live environment, from the outermost down to the economy."""

import sys
from typing import Any

import gymnasium
from gymnasium.vector import AsyncVectorEnv, VectorEnv
from pettingzoo import AECEnv, ParallelEnv

from karma_gym.envs.batched import KarmaBatchedEnv
from karma_gym.envs.bidder import BidderEnv
from karma_gym.envs.parallel import KarmaParallelEnv
from karma_gym.envs.vector import BidderVectorEnv

RECORDERS = {
    *("OrderEnforcing", "PassiveEnvChecker", "Autoreset", "RecordEpisodeStatistics", "DictInfoToList"),
    *("RecordVideo", "RenderCollection", "HumanRendering", "RecordRegret", "RecordRegretVector"),
    *("Monitor", "VecMonitor", "VecVideoRecorder", "VecCheckNan", "LearningSignal"),
}
"""Wrappers that change nothing that the agent sees or does. Copies leave them out, since some write files."""
PLUMBING = {
    *("BidderEnv", "BidderVectorEnv", "KarmaParallelEnv", "KarmaBatchedEnv", "TimeLimit"),
    *("SyncVectorEnv", "DummyVecEnv", "KarmaVecEnv", "AgentsAsLearners", "FlattenAgents"),
}
"""The environments themselves, and what only batches them or cuts their episodes short."""
SAME_IN_ANY_GAME = {
    *("VecNormalize", "NormalizeObservation", "NormalizeReward", "ClipReward", "TransformReward"),
    *("VecFrameStack", "FrameStackObservation", "FlattenObservation", "TimeAwareObservation"),
}
"""Wrappers that keep nothing of the game that they were built on, apart from what the agent learned under."""
LIBRARIES = ("gymnasium.", "stable_baselines3.", "karma_gym.", "karma_agents.")

_USUAL_NAMES = ("venv", "env", "envs")


def is_sb3(thing: Any, name: str) -> bool:
    """Whether `thing` is of the class `name` in SB3's `vec_env`, which this does not import."""
    module = sys.modules.get("stable_baselines3.common.vec_env")
    return module is not None and isinstance(thing, getattr(module, name))


def is_env(thing: Any) -> bool:
    return isinstance(thing, gymnasium.Env | VectorEnv | ParallelEnv | AECEnv) or is_sb3(thing, "VecEnv")


def is_karma_env(env: Any) -> bool:
    return isinstance(env, BidderEnv | BidderVectorEnv | KarmaParallelEnv | KarmaBatchedEnv)


def is_in_other_processes(env: Any) -> bool:
    return isinstance(env, AsyncVectorEnv) or is_sb3(env, "SubprocVecEnv")


def is_stock(env: Any, names: set[str]) -> bool:
    """Whether `env` is one of these classes as its library ships it: no subclass, and no method replaced."""
    kind = type(env)
    if kind.__name__ not in names or not kind.__module__.startswith(LIBRARIES):
        return False
    return not any(callable(value) and not is_env(value) and _is_hook(kind, name) for name, value in vars(env).items())


def _is_hook(kind: type, name: str) -> bool:
    return name == "action_masks" or callable(getattr(kind, name, None))


def inner_envs(env: Any) -> list[Any]:
    """What `env` wraps, or the environments that it steps side by side. It is empty as far down as can be seen."""
    if is_karma_env(env):
        return []
    attributes = vars(env)
    for name in (*_USUAL_NAMES, *attributes):
        held = attributes.get(name)
        members = list(held) if isinstance(held, list | tuple) else [held]
        if members and all(map(is_env, members)):
            # SuperSuit's adapter fits no batch but its own, so the two are out of sight together.
            hidden = type(env).__name__ == "SB3VecEnvWrapper" and not inner_envs(held)
            return [] if hidden else members
    return []


def chain(env: Any) -> list[Any]:
    """`env` and everything beneath it, each after what it wraps."""
    return [*(each for inner in inner_envs(env) for each in chain(inner)), env]


def bases(env: Any) -> list[Any]:
    """The innermost environments that can be seen."""
    return [each for each in chain(env) if not inner_envs(each)]


def population_size(base: Any) -> int | None:
    """The number of agents in the economy of an innermost environment; None if it is infinite or cannot be seen."""
    if isinstance(base, KarmaParallelEnv):
        return len(base.possible_agents)
    if isinstance(base, KarmaBatchedEnv):
        return base.num_agents
    if is_karma_env(base):
        agents = base.state_space.shape[-2]
    elif is_in_other_processes(base) and hidden_wrappers(base) == []:
        agents = base.get_attr("state_space")[0].shape[-2]
    else:
        return None
    return int(agents) if agents > 1 else None


def hidden_wrappers(base: Any) -> list[str] | None:
    """What stands between the economy and an environment that cannot be seen into; None if there is no telling.

    Wrappers in other processes cannot be copied, but while those processes live they can give their names.
    """
    if not is_in_other_processes(base) or base.closed:
        return None
    ask = base.call if isinstance(base, AsyncVectorEnv) else base.env_method
    descriptions = [text.partition("<BidderEnv")[0] for text in ask("__str__")]
    names = [part.split()[0] for text in descriptions for part in text.split("<") if part]
    return [name for name in names if name not in RECORDERS | PLUMBING]
