"""Many separate economies on arrays `[env, agent, ...]`, in which every agent is the caller's."""

from typing import TYPE_CHECKING

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from karma_gym.envs.base import Info
from karma_gym.envs.observations import box_of
from karma_gym.envs.self_play import SelfPlayArena, finite_size
from karma_gym.envs.vector_base import ArenaVectorEnv
from karma_gym.files.atomic import PathLike
from karma_gym.game.limits import MAX_AGENTS, whole_number
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.observations import Observations

if TYPE_CHECKING:
    from karma_gym.nash.equilibrium import Equilibrium


class KarmaBatchedEnv(ArenaVectorEnv):
    """A Gymnasium vector environment whose sub-environments are economies. `batched_env` describes its arguments."""

    def __init__(
        self,
        game: GameLike,
        num_agents: int,
        num_envs: int,
        max_episode_steps: int | None,
        autoreset_mode: AutoresetMode | str,
        render_mode: str | None,
        start: "Equilibrium | None",
        log: PathLike | None = None,
    ) -> None:
        self.num_agents = finite_size(num_agents, MAX_AGENTS)
        self.num_envs = whole_number("num_envs", num_envs, 1, MAX_AGENTS // self.num_agents)
        num_learners = self.num_envs * self.num_agents
        super().__init__(load_game(game), num_learners, max_episode_steps, autoreset_mode, render_mode)
        self._enter(SelfPlayArena(self.game, self.num_agents, start, self.num_envs), log)

        self.single_observation_space = box_of(self._layout, self.num_agents)
        self.single_action_space = spaces.MultiDiscrete(np.full(self.num_agents, self._masks.actions))
        self.single_state_space = spaces.flatten_space(self.single_observation_space)
        self.observation_space = box_of(self._layout, self.num_envs, self.num_agents)
        self.action_space = spaces.MultiDiscrete(np.full((self.num_envs, self.num_agents), self._masks.actions))
        self.state_space = batch_space(self.single_state_space, self.num_envs)

    def state(self) -> Observations:
        """`[env, agent × column]`: the observations of each economy's agents, one after the other."""
        self._require_begun()
        return self._layout.observe(self._arena.learners).reshape(self.num_envs, -1)

    def _final_entries(self, observations: Observations) -> Info:
        return {"final_obs": observations, "final_state": self.state()}


def batched_env(
    game: GameLike = "paper",
    num_agents: int = 200,
    num_envs: int = 1,
    *,
    max_episode_steps: int | None = 1000,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    render_mode: str | None = None,
    start: "Equilibrium | None" = None,
    log: PathLike | None = None,
) -> KarmaBatchedEnv:
    """Many independent economies as one Gymnasium vector environment, for multi-agent learners that work on arrays.

    Observations are `[env, agent, column]`, actions and rewards `[env, agent]`, and terminations and truncations
    `[env]`. `info["action_mask"]` is `[env, agent, action]`, and `state()` is `[env, agent × column]`.

    Args:
        game: A preset's name, a file, a dict or a `Game`.
        num_agents: The size of each economy. Agent i has the type of the PettingZoo environment's `agent_i`.
        num_envs: The number of economies. Their episodes start and end together.
        max_episode_steps: When episodes are truncated; None for never.
        autoreset_mode: "NextStep", "SameStep" or "Disabled", as in Gymnasium.
        render_mode: "ansi", "rgb_array" or "human".
        start: An `Equilibrium` to draw the first states from, in place of the game's endowment.
        log: A folder to record the play in, for `load_log`. If it holds a log already, that is added to.
    """
    return KarmaBatchedEnv(game, num_agents, num_envs, max_episode_steps, autoreset_mode, render_mode, start, log)
