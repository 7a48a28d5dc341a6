"""`Stack`: everything between the economy and an agent, as a recipe for probe environments."""

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Any

import gymnasium
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from pettingzoo import AECEnv, ParallelEnv

from karma_agents.bidders.doubts import unreadable
from karma_agents.bidders.environments.chain import (
    PLUMBING,
    RECORDERS,
    bases,
    chain,
    hidden_wrappers,
    inner_envs,
    is_env,
    is_karma_env,
    is_sb3,
    is_stock,
    population_size,
)
from karma_agents.bidders.environments.copies import Copier, freeze
from karma_gym.wrappers.flatten_agents import flattened_if_batched
from karma_gym.wrappers.parallel_to_vector import AgentsAsLearners

Wrap = Callable[[Any], Any]


@dataclass(frozen=True)
class Stack:
    """SB3's `VecEnvWrapper`s are kept apart from what they wrap, since an `Agent` may replace either."""

    inner: Any = None
    """A live environment, to be copied whole. None stands for new copies of `Bidder-v0`."""
    functions: Sequence[Wrap] = ()
    """What wraps each of those new copies, innermost first."""
    outer: Sequence[Any] = ()
    """SB3's wrappers, innermost first: live ones to be copied, or functions that make one of any width."""
    bases: Sequence[Any] = ()
    """The innermost live environments that can be seen. There are none if the agent came without its own."""
    model: Any = None
    population_size: int | None = None
    """The number of agents in the economy that the agent comes from, if that is finite."""
    live: Sequence[Any] = field(default=(), repr=False)
    """Every live environment and wrapper, innermost first."""
    num_agents: int | None = None
    """The number of agents in the economy that is scored, which sets the number of columns under "balances"."""

    @classmethod
    def of(cls, env: Any, model: Any) -> "Stack":
        """The stack of a live environment."""
        if isinstance(env, ParallelEnv):
            env = AgentsAsLearners(env)
        env = flattened_if_batched(env)
        if isinstance(env, AECEnv) and not isinstance(env, gymnasium.Env):
            raise unreadable(
                "env is an AEC environment. Pass env=karma_gym.parallel_env(...) with the same wrappers, or leave "
                "env out if it has none"
            )
        if not is_env(env):
            raise unreadable(
                "env must be an environment of Gymnasium or stable-baselines3, or a parallel one of PettingZoo, "
                f"not {type(env).__name__}"
            )
        inner = env
        outer: list[Any] = []
        while is_sb3(inner, "VecEnvWrapper") and is_sb3(inner.venv, "VecEnv"):
            outer.insert(0, inner)
            inner = inner.venv
        found = bases(env)
        return cls(inner, (), outer, found, model, population_size(found[0]), chain(env))

    @property
    def is_raw(self) -> bool:
        """Whether the agent sees `Bidder-v0` as it is."""
        return self.inner is None and not self.functions and not self.outer

    def wrapper_names(self, apart_from: Set[str] = frozenset()) -> str:
        """Those that may change what the agent sees or does, for a message."""
        live = [*([] if self.inner is None else chain(self.inner)), *filter(is_env, self.outer)]
        names = [type(each).__name__ for each in live if not is_stock(each, RECORDERS | PLUMBING | apart_from)]
        names += [getattr(function, "__name__", "a function in wrappers") for function in self.functions]
        return " or ".join(dict.fromkeys(names))

    def inner_is_plain(self) -> bool:
        """Whether a new `Bidder-v0` can take the place of `inner`, as far as it can be seen."""
        if self.inner is None:
            return not self.functions
        visible = [each for each in chain(self.inner) if inner_envs(each) or is_karma_env(each)]
        return all(is_stock(each, RECORDERS | PLUMBING) for each in visible)

    def unseen_base(self) -> Any:
        """An innermost environment that is none of ours and cannot be seen into, if there is one."""
        return next((each for each in self.bases if not is_karma_env(each)), None)

    def hides_nothing(self) -> bool:
        """Whether it can be seen down to the economy. Wrappers that are known to be out of reach are refused."""
        base = self.unseen_base()
        if base is None:
            return True
        hidden = hidden_wrappers(base)
        if hidden:
            raise unreadable(
                f"{hidden[0]} is in another process, and cannot be copied; pass Agent(model, wrappers=a function that "
                "wraps a new environment), or wrappers=[] if it changes nothing that the agent sees or does"
            )
        return hidden is not None

    def widened(self) -> "Stack":
        """The same stack without a fixed number of environments, where its classes allow. Wide ones play faster."""
        outer = [each for each in self.outer if not (is_env(each) and is_stock(each, RECORDERS))]
        if outer:
            from karma_agents.bidders.environments.sb3_wrappers import for_any_width

            outer = [for_any_width(each) for each in outer]
        if any(map(is_env, outer)):
            return self
        return replace(self, inner=None if self.inner_is_plain() else self.inner, outer=outer)

    def first_env(self) -> "Stack":
        """As `widened`, and with only the first of several single environments."""
        stack = self.widened()
        if not any(map(is_env, stack.outer)) and stack.inner is not None:
            batch = stack.inner
            if is_stock(batch, {"KarmaVecEnv"}):
                batch = batch.env
            if is_stock(batch, {"DummyVecEnv", "SyncVectorEnv"}):
                return replace(stack, inner=batch.envs[0])
        return stack

    def build(self, copier: Copier, width: int) -> Any:
        """One probe environment: a `VecEnv` or a Gymnasium vector environment, of `width` learners if it can be."""
        live_outer = list(filter(is_env, self.outer))
        if live_outer:
            width = live_outer[0].num_envs
        copier.reserve(live_outer)
        env = self._built_inner(copier, width, bool(live_outer))
        if self.outer and not is_sb3(env, "VecEnv"):
            env = _as_vec_env(env)
        copied = [] if self.inner is None else chain(self.inner)
        copier.replace([each for each in self.live if not _is_among(each, [*copied, *live_outer])], env)
        for wrapper in self.outer:
            env = copier.wrapped(wrapper, env) if is_env(wrapper) else wrapper(env)
        if isinstance(env, gymnasium.Env):
            env = _batched([env])
        freeze(env)
        return env

    def _built_inner(self, copier: Copier, width: int, fixed: bool) -> Any:
        if self.inner is not None:
            return copier.copied(self.inner)
        if not self.functions:
            return copier.new_vector(width)
        singles = [self._new_single(copier) for _ in range(width if fixed else 1)]
        return singles[0] if len(singles) == 1 else _batched(singles)

    def _new_single(self, copier: Copier) -> Any:
        env = copier.new_single()
        for function in self.functions:
            env = function(env)
            if not isinstance(env, gymnasium.Env):
                raise ValueError(
                    f"a function in wrappers must return the wrapped environment, not {type(env).__name__}"
                )
        return env


def _is_among(thing: Any, things: Sequence[Any]) -> bool:
    return any(thing is each for each in things)


def _makers(envs: Sequence[Any]) -> list[Any]:
    return [lambda env=env: env for env in envs]


def _batched(singles: Sequence[Any]) -> VectorEnv[Any, Any, Any]:
    return SyncVectorEnv(_makers(singles), autoreset_mode=AutoresetMode.SAME_STEP)


def _as_vec_env(env: Any) -> Any:
    from stable_baselines3.common.vec_env import DummyVecEnv

    from karma_agents.sb3.vec_env import KarmaVecEnv

    if isinstance(env, gymnasium.Env):
        return DummyVecEnv(_makers([env]))
    return DummyVecEnv(_makers(env.envs)) if type(env) is SyncVectorEnv else KarmaVecEnv(env)
