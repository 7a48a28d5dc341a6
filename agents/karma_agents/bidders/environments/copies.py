"""Copying a live environment whole, with a `ProbeArena` in place of each economy."""

import copy
import inspect
import random
import sys
from collections.abc import Callable, Iterator
from functools import partial
from logging import Logger
from types import ModuleType
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv
from pettingzoo import ParallelEnv

from karma_agents.bidders.doubts import unreadable
from karma_agents.bidders.environments.arenas import BatchedArena, ProbeArena
from karma_agents.bidders.environments.chain import (
    LIBRARIES,
    RECORDERS,
    chain,
    inner_envs,
    is_env,
    is_karma_env,
    is_sb3,
    is_stock,
)
from karma_agents.side_effects import held_by
from karma_gym import Game
from karma_gym.envs.batched import KarmaBatchedEnv
from karma_gym.envs.bidder import BidderEnv
from karma_gym.envs.parallel import KarmaParallelEnv
from karma_gym.envs.vector import BidderVectorEnv

REMEDY = "pass Agent(model, wrappers=a function that wraps a new Bidder-v0 as in training)"

_SHARED = ("class_attributes", "spec", "_cached_spec", "_saved_kwargs", "env_fns")
"""Descriptions of an environment, which stepping leaves alone. Some cannot be copied, and others are large."""
_EPISODE_STEPS = 1000
"""The time limit of `Bidder-v0`, which some wrappers ask for."""


class Copier:
    """Builds one probe environment, from copies of live environments and from new ones.

    Args:
        new_arena: Makes the arena for this many learners.
        model: It is not copied, should a wrapper hold it.
        num_agents: That of the `Stack`.
    """

    def __init__(self, game: Game, new_arena: Callable[[int], ProbeArena], model: Any, num_agents: int | None) -> None:
        self._game = game
        self._num_agents = num_agents if game.sees("balances") else 2
        self._new_arena = new_arena
        self._memo: dict[int, Any] = {id(model): model, id(game): game}
        self.left_out: list[str] = []
        """What is wrong with each wrapper that could not be copied."""

    def new_single(self) -> Any:
        """A new `Bidder-v0`."""
        env = self._on_probe_arena(BidderEnv(self._game, **self._unsolved()))
        return gymnasium.wrappers.TimeLimit(env, _EPISODE_STEPS)

    def new_vector(self, width: int) -> Any:
        """A new `Bidder-v0` in its vector form."""
        env = BidderVectorEnv(width, self._game, autoreset_mode="same_step", **self._unsolved())
        return self._on_probe_arena(env)

    def _unsolved(self) -> dict[str, Any]:
        """Arguments for an environment whose arena will be replaced. With given rivals, nothing is solved."""
        shape = (self._game.num_types, self._game.num_urgencies, 1, self._game.num_options)
        return {"num_agents": self._num_agents, "population": np.full(shape, 1 / shape[-1])}

    def _on_probe_arena(self, env: Any) -> Any:
        def new_arena(count: int) -> ProbeArena | BatchedArena:
            arena = self._new_arena(count)
            return BatchedArena(arena, env.num_agents) if isinstance(env, KarmaBatchedEnv) else arena

        env._replace_arena(self._game, new_arena)
        return env

    def copied(self, env: Any) -> Any:
        """A copy of `env` and of everything beneath it."""
        live = chain(env)
        self.reserve(live)
        for each in live:
            inner = [self._memo[id(one)] for one in inner_envs(each)]
            if inner:
                self.wrapped(each, inner[0])
            elif is_karma_env(each):
                self._copy_karma_env(each)
            else:
                self._memo[id(each)] = self._stand_in(each)
        return self._memo[id(env)]

    def reserve(self, live: list[Any]) -> None:
        """Make blank copies first, so that a wrapper that refers to one further out gets the copy."""
        for each in live:
            self._memo.setdefault(id(each), object.__new__(type(each)))

    def replace(self, live: list[Any], new: Any) -> None:
        """Let whatever refers to one of the `live` environments refer to `new`."""
        self._memo.update(dict.fromkeys(map(id, live), new))

    def _copy_karma_env(self, env: Any) -> None:
        new = self._memo[id(env)]
        vars(new).update(vars(env))
        self._on_probe_arena(new)
        # Only what the copy still shares with the live environment needs copying, which leaves out the economy.
        kept = {name: value for name, value in vars(new).items() if value is vars(env).get(name)}
        try:
            self._fill(new, kept)
        except Exception as error:
            raise unreadable(f"{type(env).__name__} cannot be copied ({error}); {REMEDY}") from None

    def _stand_in(self, env: Any) -> Any:
        """A plain environment with the same interface, for one that cannot be seen into."""
        if is_sb3(env, "VecEnv"):
            from karma_agents.sb3.vec_env import KarmaVecEnv

            return KarmaVecEnv(self.new_vector(env.num_envs))
        if isinstance(env, VectorEnv):
            return self.new_vector(env.num_envs)
        if isinstance(env, ParallelEnv):
            return self._on_probe_arena(KarmaParallelEnv(self._game, len(env.possible_agents), 1, None, None))
        return self.new_single()

    def wrapped(self, wrapper: Any, inner: Any) -> Any:
        """A copy of a live wrapper around `inner`, which stands for what it wraps."""
        self.replace(inner_envs(wrapper)[:1], inner)
        if is_stock(wrapper, RECORDERS):
            self.replace([wrapper], inner)
            return inner
        _require_self_contained(wrapper)
        self.reserve([wrapper])
        try:
            self._fill(self._memo[id(wrapper)], vars(wrapper))
        except Exception as error:
            self._leave_out(wrapper, f"{type(wrapper).__name__} cannot be copied ({error})")
            self.replace([wrapper], inner)
        return self._memo[id(wrapper)]

    def _fill(self, new: Any, attributes: dict[str, Any]) -> None:
        """Copy attribute by attribute, since some wrappers drop their inner environment when they are pickled."""
        own = {name: value for name, value in attributes.items() if name not in _SHARED}
        vars(new).update(attributes | copy.deepcopy(own, self._memo))

    def _leave_out(self, wrapper: Any, problem: str) -> None:
        """A wrapper that holds an open file or a thread is most likely a logger, unless it shows otherwise."""
        inner = inner_envs(wrapper)[0]
        hooks = ("observation", "observations", "action", "actions", "action_masks")
        sides = ("observation_space", "action_space")
        changes_spaces = any(_space(wrapper, side) != _space(inner, side) for side in sides)
        if changes_spaces or any(hasattr(type(wrapper), hook) for hook in hooks):
            raise unreadable(f"{problem}; {REMEDY}")
        self.left_out.append(problem)


def _space(env: Any, name: str) -> Any:
    space = getattr(env, name)
    return space(env.possible_agents[0]) if hasattr(env, "possible_agents") else space


def _require_self_contained(wrapper: Any) -> None:
    """A function is not copied, so one that holds the live environment would go on reading that."""
    live = {id(each) for each in chain(wrapper)}
    methods = [value for name, value in vars(type(wrapper)).items() if name != "__init__"]
    for value in (*vars(wrapper).values(), *methods):
        function = value.func if isinstance(value, partial) else value
        if not inspect.isfunction(function) or (function.__module__ or "").startswith(LIBRARIES):
            continue
        held = [each for thing in held_by(function) if is_env(thing) for each in chain(thing)]
        if any(id(each) in live for each in held):
            name = type(wrapper).__name__
            raise unreadable(f"{name} cannot be copied, since its function holds the live environment; {REMEDY}")


def freeze(env: Any) -> None:
    """Keep the wrappers of a probe environment from learning statistics, and from cutting episodes short."""
    for each in chain(env):
        if isinstance(each, gymnasium.wrappers.TimeLimit):
            each._max_episode_steps = sys.maxsize
        if hasattr(type(each), "update_running_mean"):
            each.update_running_mean = False
        if is_sb3(each, "VecNormalize"):
            each.training = False


def _generators(thing: Any, seen: set[int]) -> Iterator[Any]:
    if id(thing) in seen or callable(thing) or isinstance(thing, ProbeArena | Game | ModuleType | Logger):
        return
    seen.add(id(thing))
    if isinstance(thing, np.random.Generator | np.random.RandomState | random.Random):
        yield thing
        return
    if isinstance(thing, dict):
        parts = list(thing.values())
    elif isinstance(thing, list | tuple):
        parts = list(thing)
    else:
        parts = [value for name, value in getattr(thing, "__dict__", {}).items() if name not in _SHARED]
    for part in parts:
        if not isinstance(part, np.ndarray | str | int | float | None):
            yield from _generators(part, seen)


def reseed(env: Any, model: Any, rng: np.random.Generator) -> None:
    """Give each generator in a copy a stream of its own. Otherwise all copies of a noisy wrapper would draw alike."""
    for generator in _generators(env, {id(model)}):
        seed = int(rng.integers(2**31))
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)(seed).state
        else:
            generator.seed(seed)
