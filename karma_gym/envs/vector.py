"""The natively batched form of `karma_gym/Bidder-v0`."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from karma_gym.economy.bidder import TableBidder
from karma_gym.economy.checks import whole_numbers
from karma_gym.envs import rendering
from karma_gym.envs.arenas import FiniteArena, InfiniteArena, PopulationLike, make_arena, started
from karma_gym.envs.observations import Masker, Move, Observations, observation_box, observe
from karma_gym.game.limits import MAX_AGENTS, whole_number
from karma_gym.game.loading import GameLike, load_game
from karma_gym.nash.equilibrium import Equilibrium

_AUTORESET_MODES = {
    spelling: mode
    for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)
    for spelling in (mode, mode.value, mode.name.lower())
}


class BidderVectorEnv(VectorEnv[Observations, Any, Any]):
    """Many learners stepped as arrays. Their episodes all start and end together.

    It takes the arguments of `BidderEnv`, and:

    Args:
        learners: How many learners share each finite economy. With `learners == num_agents` it is self-play.
        max_episode_steps: When episodes are truncated; None for never.
        autoreset_mode: `AutoresetMode.NEXT_STEP` or `AutoresetMode.SAME_STEP`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        game: GameLike = "paper",
        *,
        population: PopulationLike = None,
        num_agents: int | None = None,
        learners: int = 1,
        max_episode_steps: int | None = 1000,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
    ) -> None:
        if autoreset_mode not in _AUTORESET_MODES:
            raise ValueError(f"autoreset_mode = {autoreset_mode!r}: must be 'NextStep' or 'SameStep'")
        self.autoreset_mode = _AUTORESET_MODES[autoreset_mode]
        self.metadata = {**rendering.METADATA, "autoreset_mode": self.autoreset_mode}
        self.game = load_game(game)
        self.num_envs = whole_number("num_envs", num_envs, 1, MAX_AGENTS)
        self.max_episode_steps = (
            None if max_episode_steps is None else whole_number("max_episode_steps", max_episode_steps, 1)
        )
        self.render_mode = rendering.checked_render_mode(render_mode)
        self._masks = Masker(self.game, self.num_envs)
        self._arena = make_arena(self.game, self.num_envs, population, num_agents, learners)
        self.total_steps = 0
        """The steps taken so far, summed over learners and episodes."""
        self.last_move: Move | None = None
        """None after a step that only resets."""
        self._steps = 0
        self._everyone = np.ones(self.num_envs, dtype=bool)

        self.single_observation_space = observation_box(self.game)
        self.single_action_space = gymnasium.spaces.Discrete(self._masks.actions)
        self.observation_space = observation_box(self.game, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def state_space(self) -> "gymnasium.spaces.Box[Any]":
        return observation_box(self.game, self.num_envs, *self._arena.state_shape)

    @property
    def stationary_population(self) -> Equilibrium | None:
        """The state that an infinite population stays in; None for a finite one."""
        return self._arena.population if isinstance(self._arena, InfiniteArena) else None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise ValueError("reset_mask is not supported: the episodes of this environment start together")
        if isinstance(seed, list | tuple):  # One stream serves all, so a list of seeds becomes one seed.
            seed = int(np.random.SeedSequence(seed).generate_state(1)[0])
        super().reset(seed=seed)
        return self._restart()

    def step(self, actions: ArrayLike) -> tuple[Observations, Any, Any, Any, dict[str, Any]]:
        arena, count = started(self._arena), self.num_envs
        terminated, truncated = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
        if self._steps == self.max_episode_steps:
            self.last_move = None
            observations, infos = self._restart()
            return observations, np.zeros(count), terminated, truncated, infos

        bids = self._masks.clipped("actions", whole_numbers("actions", actions, (count,)))
        self.last_move = (arena.types, arena.urgency, arena.karma, bids)
        rewards = arena.step(bids, self.np_random)
        self._steps += 1
        self.total_steps += count
        observations, infos = self._observed()
        if self._steps == self.max_episode_steps:
            truncated[:] = True
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                final = {"final_obs": np.fromiter(observations, object, count), "final_info": infos}
                observations, infos = self._restart()
                infos |= final | {f"_{key}": self._everyone.copy() for key in final}
        return observations, rewards, terminated, truncated, infos

    def _restart(self) -> tuple[Observations, dict[str, Any]]:
        self._arena.reset(self.np_random)
        self._steps = 0
        return self._observed()

    def _observed(self) -> tuple[Observations, dict[str, Any]]:
        arena = self._arena
        if self.render_mode == "human":
            rendering.render("human", arena.scene(0))
        infos = {"action_mask": self._masks(arena.karma), "_action_mask": self._everyone.copy()}
        return observe(arena.urgency, arena.karma, arena.types), infos

    def set_population(self, policy: ArrayLike) -> None:
        """Let the other agents of a finite population play this table from the next step on."""
        if not isinstance(self._arena, FiniteArena):
            raise ValueError("an infinite population cannot change its policy midway; set num_agents")
        self._arena.others = TableBidder(self.game, policy)

    def action_masks(self) -> NDArray[np.bool_]:
        """Which actions each learner can afford."""
        return self._masks(started(self._arena).karma).view(bool)

    def state(self) -> Observations:
        """`BidderEnv.state` for each learner."""
        return started(self._arena).state()

    def render(self) -> Any:
        """One frame per learner; "human" prints the first learner's alone."""
        arena = started(self._arena)
        if self.render_mode in (None, "human"):
            return rendering.render(self.render_mode, arena.scene(0))
        return tuple(rendering.render(self.render_mode, arena.scene(each)) for each in range(self.num_envs))
