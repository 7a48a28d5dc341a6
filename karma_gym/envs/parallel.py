"""The PettingZoo parallel environment: every agent bids at once."""

import operator
import reprlib
import sys
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from karma_gym.arrays import Integers
from karma_gym.economy.checks import require_options, whole_numbers
from karma_gym.economy.economy import Economy
from karma_gym.economy.sampling import generator
from karma_gym.envs.base import ArenaEnv, Info
from karma_gym.envs.frames import rendering
from karma_gym.envs.observations import box_of
from karma_gym.envs.self_play import SelfPlayArena, finite_size
from karma_gym.files.atomic import PathLike
from karma_gym.game.game import Game
from karma_gym.game.limits import MAX_NAMED_AGENTS, whole_number
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.observations import Observations

if TYPE_CHECKING:
    from karma_gym.nash.equilibrium import Equilibrium

Observation = dict[str, Any]


def checked_bid(game: Game, agent: str, action: Any) -> int:
    """One agent's action as a bid, or an error that names the agent."""
    bid = whole_numbers(f"the action of {agent}", action, None)
    if bid.size != 1:
        raise ValueError(f"the action of {agent} = {reprlib.repr(action)}: must be a single bid")
    require_options(game, f"the action of {agent}", bid)
    return int(bid.item())


class KarmaParallelEnv(ArenaEnv, ParallelEnv[str, Observation, Any]):
    """A finite economy with named agents. `parallel_env` describes its arguments."""

    metadata = {**rendering.METADATA, "name": "karma_v0", "is_parallelizable": True}  # noqa: RUF012
    _arena: SelfPlayArena

    def __init__(
        self,
        game: GameLike,
        num_agents: int,
        max_cycles: int,
        render_mode: str | None,
        start: "Equilibrium | None",
        log: PathLike | None = None,
    ) -> None:
        count = finite_size(num_agents, MAX_NAMED_AGENTS)
        super().__init__(load_game(game), count, render_mode)
        self.max_cycles = whole_number("max_cycles", max_cycles, 1)
        self._enter(SelfPlayArena(self.game, count, start), log)
        self._rng: np.random.Generator | None = None

        self.possible_agents = [f"agent_{number}" for number in range(count)]
        self.agents: list[str] = []
        # Copying a dict, and reading one with an itemgetter, are far faster than a loop over the agents.
        self._nobody = dict.fromkeys(self.possible_agents, False)
        self._in_order = operator.itemgetter(*self.possible_agents)
        self.state_space = box_of(self._layout, count)
        self._spaces: dict[str, tuple[spaces.Dict, spaces.Discrete[Any]] | None] = dict.fromkeys(self.possible_agents)

    def _replace_arena(self, game: Game, new_arena: Any) -> None:
        super()._replace_arena(game, new_arena)
        self.max_cycles = sys.maxsize
        self._arena.reset(generator(0))  # `state` needs something to show before the first reset.

    @property
    def economy(self) -> Economy:
        return self._arena.learners

    @economy.setter
    def economy(self, economy: Economy) -> None:
        self.game = economy.game  # This refuses another game.
        self._arena.learners = economy

    @property
    def np_random(self) -> np.random.Generator:
        """The generator of the episodes, under Gymnasium's name. Some wrappers draw from it too."""
        if self._rng is None:
            self._rng = generator(None)
        return self._rng

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def _spaces_of(self, agent: str) -> tuple[spaces.Dict, "spaces.Discrete[Any]"]:
        """Each agent has spaces of its own, to be seeded apart. They are made on first use."""
        if agent not in self._spaces:
            raise ValueError(f"agent = {agent!r}: must be from agent_0 to {self.possible_agents[-1]}")
        pair = self._spaces[agent]
        if pair is None:
            mask = spaces.Box(0, 1, (self._masks.actions,), dtype=np.int8)
            observation = spaces.Dict({"observation": box_of(self._layout), "action_mask": mask})
            pair = (observation, spaces.Discrete(self._masks.actions))
            self._spaces[agent] = pair
        return pair

    def observation_space(self, agent: str) -> spaces.Dict:
        return self._spaces_of(agent)[0]

    def action_space(self, agent: str) -> "spaces.Discrete[Any]":
        return self._spaces_of(agent)[1]

    @cached_property
    def observation_spaces(self) -> dict[str, spaces.Dict]:
        """PettingZoo's older form of `observation_space`, which skrl reads."""
        return {agent: self.observation_space(agent) for agent in self.possible_agents}

    @cached_property
    def action_spaces(self) -> "dict[str, spaces.Discrete[Any]]":
        """Likewise that of `action_space`."""
        return {agent: self.action_space(agent) for agent in self.possible_agents}

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], dict[str, Info]]:
        self._require_same_settings(options)
        if seed is not None:
            self._rng = generator(seed)
        self._begin()
        self.agents = self.possible_agents[:]
        return self._observed()

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[dict[str, Observation], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Info]]:
        if not self.agents:
            raise ResetNeeded("no episode is running; call reset() before step()")
        names = self.possible_agents
        rewards = dict(zip(names, self._play(self._bids(actions)).tolist(), strict=True))
        over = self._arena.epoch >= self.max_cycles
        if over:
            self.agents = []
        observations, infos = self._observed()
        truncations = dict.fromkeys(names, True) if over else self._nobody.copy()
        return observations, rewards, self._nobody.copy(), truncations, infos

    def _bids(self, actions: Mapping[str, Any]) -> Integers:
        names = self.possible_agents
        if not isinstance(actions, Mapping):
            raise ValueError(f"actions must be a dict from agent to bid, not {type(actions).__name__}")
        if len(actions) == len(names):
            try:
                return self._masks.clipped("actions", whole_numbers("actions", self._in_order(actions), (len(names),)))
            except (KeyError, ValueError):
                pass  # Go through the agents one by one, to name the cause.
        missing = [name for name in names if name not in actions]
        if missing:
            raise ValueError(f"actions has no bid for {missing[0]} ({len(missing)} missing); every agent must bid")
        strangers = [name for name in actions if name not in self._spaces]
        if strangers:
            raise ValueError(f"actions names {strangers[0]!r}; agents run from agent_0 to {names[-1]}")
        return self._masks.clipped("actions", np.array([checked_bid(self.game, name, actions[name]) for name in names]))

    def _observed(self) -> tuple[dict[str, Observation], dict[str, Info]]:
        observations = {}
        infos = {}
        for name, row, mask in zip(self.possible_agents, *self._observe(), strict=True):
            observations[name] = {"observation": row, "action_mask": mask}
            infos[name] = {"action_mask": mask}
        return observations, infos

    def state(self) -> Observations:
        """Every agent's observation, as `[agent, column]`."""
        return self._layout.observe(self._arena.learners)

    def render(self) -> rendering.Frame:
        return self._frame(0)


def parallel_env(
    game: GameLike = "paper",
    num_agents: int = 200,
    max_cycles: int = 1000,
    render_mode: str | None = None,
    *,
    start: "Equilibrium | None" = None,
    log: PathLike | None = None,
) -> KarmaParallelEnv:
    """A Karma economy as a PettingZoo parallel environment.

    Args:
        game: A preset's name, a file, a dict or a `Game`.
        num_agents: Agents are named `agent_0`, `agent_1`, ...
        max_cycles: The number of epochs after which an episode is truncated.
        render_mode: "ansi", "rgb_array" or "human".
        start: An `Equilibrium` to draw the first states from, in place of the game's endowment.
        log: A folder to record the play in, for `load_log`. If it holds a log already, that is added to.
    """
    return KarmaParallelEnv(game, num_agents, max_cycles, render_mode, start, log)
