"""`Probe`: copies of an agent's environment, stepped as one batch."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from gymnasium.vector import SyncVectorEnv
from numpy.typing import NDArray

from karma_agents.bidders.doubts import unreadable
from karma_agents.bidders.environments.arenas import ProbeArena, Sources
from karma_agents.bidders.environments.chain import PLUMBING, inner_envs, is_env, is_sb3, is_stock
from karma_agents.bidders.environments.copies import REMEDY, Copier, reseed
from karma_agents.bidders.environments.stack import Stack
from karma_gym import Game
from karma_gym.arrays import Mask
from karma_gym.game.observations import ObservationLayout

MOST_ARENAS = 32
"""Arenas are stepped one by one, so more of them only cost more to build."""


def mapped(function: Callable[..., Any], *batches: Any) -> Any:
    """`function` of the matching arrays in batches of observations, which may be dicts or tuples of arrays."""
    if isinstance(batches[0], dict):
        return {key: mapped(function, *(batch[key] for batch in batches)) for key in batches[0]}
    if isinstance(batches[0], tuple):
        return tuple(mapped(function, *parts) for parts in zip(*batches, strict=True))
    return function(*batches)


def joined(batches: list[Any]) -> Any:
    """Batches of observations, one after another."""
    return mapped(lambda *parts: np.concatenate(parts), *batches)


def length(batch: Any) -> int:
    """The number of observations in a batch."""
    lengths: list[int] = []
    mapped(lambda rows: lengths.append(len(rows)), batch)
    return lengths[0]


@contextmanager
def _naming_the_wrapper() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        owners = [frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__)]
        wrappers = [each for each in owners if is_env(each) and not is_stock(each, PLUMBING)]
        if not wrappers:
            raise
        name = type(wrappers[-1]).__name__
        cause = f"{type(error).__name__}: {error}"
        raise unreadable(f"{name} failed in a copy of the environment ({cause}); {REMEDY}") from error


class ProbeEnv:
    """One copy of a stack, behind one interface whether it is SB3's or Gymnasium's."""

    def __init__(self, game: Game, stack: Stack, width: int, sources: Sources) -> None:
        self.arenas: list[ProbeArena] = []
        layout = ObservationLayout(game, stack.num_agents)

        def new_arena(count: int) -> ProbeArena:
            self.arenas.append(ProbeArena(game, layout, count, sources(layout, count), stack.population_size))
            return self.arenas[-1]

        copier = Copier(game, new_arena, stack.model, stack.num_agents)
        self.env = stack.build(copier, width)
        self.left_out = copier.left_out
        self.width: int = self.env.num_envs
        seats = sum(arena.count for arena in self.arenas)
        if seats != self.width:
            raise unreadable(
                f"{stack.wrapper_names()} shows {seats:,} agents of the economy as {self.width:,}, so there is no "
                "telling whose bids are the agent's. If it sees one agent's raw observation and makes that agent's "
                "bid, pass Agent(model, wrappers=[])"
            )
        self._stack = stack
        self._is_sb3 = is_sb3(self.env, "VecEnv")
        self._infos: Any = None
        prefix = "single_" if not self._is_sb3 and hasattr(self.env, "single_action_space") else ""
        self.observation_space = getattr(self.env, f"{prefix}observation_space")
        self.action_space = getattr(self.env, f"{prefix}action_space")

    def reset(self, rng: np.random.Generator) -> Any:
        """Begin an episode, in which the wrappers' draws follow from `rng`."""
        seed = int(rng.integers(2**30))
        self._reseed(rng)
        with _naming_the_wrapper():
            if self._is_sb3:
                with suppress(AttributeError):  # SuperSuit's adapter takes no seed.
                    self.env.seed(seed)
                observations = self.env.reset()
            else:
                observations, self._infos = self.env.reset(seed=seed)
        self._reseed(rng)  # Some wrappers make their generators in `reset`, and give every agent the same seed.
        return observations

    def _reseed(self, rng: np.random.Generator) -> None:
        if not self._stack.functions:  # What a user's function builds may hold the user's own generator.
            reseed(self.env, self._stack.model, rng)

    def step(self, actions: NDArray[Any]) -> Any:
        with _naming_the_wrapper():
            observations, *_, self._infos = self.env.step(actions)
        return observations

    def masks(self) -> Mask:
        """As sb3-contrib fetches them. In Gymnasium's vector form a wrapper may narrow those in the info instead."""
        with _naming_the_wrapper():
            masks = np.asarray(self._offered_masks(), dtype=bool).reshape(self.width, -1)
        if isinstance(self._infos, dict) and np.shape(self._infos.get("action_mask", ())) == masks.shape:
            return masks & self._infos["action_mask"].astype(bool)
        return masks

    def _offered_masks(self) -> Any:
        if self._is_sb3:
            return np.stack(self.env.env_method("action_masks"))
        env = self.env
        while not hasattr(env, "action_masks"):
            if isinstance(env, SyncVectorEnv):
                return np.stack(env.call("action_masks"))
            env = inner_envs(env)[0]
        return env.action_masks()


class Probe:
    """Enough copies of a stack for `width` learners, or for as many as `MOST_ARENAS` allows."""

    def __init__(self, game: Game, stack: Stack, width: int, sources: Sources) -> None:
        self.envs: list[ProbeEnv] = []
        self.arenas: list[ProbeArena] = []
        self.width = 0
        while self.width < width and len(self.arenas) < MOST_ARENAS:
            env = ProbeEnv(game, stack, width - self.width, sources)
            self.envs.append(env)
            self.arenas += env.arenas
            self.width += env.width
        self.action_space = self.envs[0].action_space
        self._starts = np.cumsum([env.width for env in self.envs])[:-1]
        self._rng = np.random.default_rng(0)

    def reset(self, seed: int | None) -> Any:
        """Begin new episodes, and forget the moves. Without a seed, the streams of draws go on."""
        for number, arena in enumerate(self.arenas):
            arena.restart(None if seed is None else seed + number)
        if seed is not None:
            self._rng = np.random.default_rng([seed, 2])
        return joined([env.reset(self._rng) for env in self.envs])

    def step(self, actions: NDArray[Any]) -> Any:
        parts = np.split(np.asarray(actions), self._starts)
        return joined([env.step(part) for env, part in zip(self.envs, parts, strict=True)])

    def masks(self) -> Mask:
        return np.concatenate([env.masks() for env in self.envs])
