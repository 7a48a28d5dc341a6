"""The natively batched form of `karma_gym/Bidder-v0`."""

from typing import Any

import gymnasium
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from karma_gym.envs.arenas import FiniteArena, PopulationArena, PopulationLike, make_arena
from karma_gym.envs.observations import box_of
from karma_gym.envs.spec import SavableSpec
from karma_gym.envs.vector_base import ArenaVectorEnv
from karma_gym.files.atomic import PathLike
from karma_gym.game.limits import MAX_AGENTS, whole_number
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.observations import Observations
from karma_gym.game.policy import checked_policy
from karma_gym.nash.equilibrium import Equilibrium
from karma_gym.nash.informed.rival_equilibrium import RivalFigures


class BidderVectorEnv(ArenaVectorEnv):
    """Many learners stepped as arrays. Their episodes all start and end together.

    It takes the arguments of `BidderEnv`, and:

    Args:
        learners: How many learners share each finite economy. With `learners == num_agents` it is self-play.
        max_episode_steps: When episodes are truncated; None for never.
        autoreset_mode: "NextStep", "SameStep" or "Disabled", as in Gymnasium.
    """

    spec = SavableSpec()
    _arena: PopulationArena

    def __init__(
        self,
        num_envs: int = 1,
        game: GameLike = "paper",
        *,
        population: PopulationLike = None,
        num_agents: float | None = None,
        learners: int = 1,
        max_episode_steps: int | None = 1000,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        log: PathLike | None = None,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1, MAX_AGENTS)
        super().__init__(load_game(game), self.num_envs, max_episode_steps, autoreset_mode, render_mode)
        self._enter(make_arena(self.game, self.num_envs, population, num_agents, learners), log)

        self.single_observation_space = box_of(self._layout)
        self.single_action_space = gymnasium.spaces.Discrete(self._masks.actions)
        self.observation_space = box_of(self._layout, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def state_space(self) -> "gymnasium.spaces.Box[Any]":
        return box_of(self._layout, self.num_envs, *self._arena.state_shape)

    @property
    def stationary_population(self) -> Equilibrium | RivalFigures | None:
        """The state that an infinite population stays in; None for a finite one."""
        return self._arena.population

    def set_population(self, policy: ArrayLike) -> None:
        """Let the other agents of a finite population play this table from the next step on."""
        if not isinstance(self._arena, FiniteArena):
            raise ValueError("an infinite population cannot change its policy midway; set num_agents")
        self._arena.set_table(policy)
        if self._log is not None:
            self._log.change_policy(checked_policy(self.game, policy))

    def state(self) -> Observations:
        """`BidderEnv.state` for each learner."""
        self._require_begun()
        return self._arena.state(self._layout)
