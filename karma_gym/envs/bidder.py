"""`karma_gym/Bidder-v0`: one learner in a population."""

from functools import cached_property
from typing import Any

import gymnasium
from numpy.typing import ArrayLike

from karma_gym.arrays import Mask
from karma_gym.economy.checks import whole_numbers
from karma_gym.envs.arenas import PopulationArena, PopulationLike, make_arena
from karma_gym.envs.base import ArenaEnv, Info
from karma_gym.envs.frames import rendering
from karma_gym.envs.observations import box_of
from karma_gym.envs.spec import SavableSpec
from karma_gym.files.atomic import PathLike
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.observations import Observations
from karma_gym.nash.equilibrium import Equilibrium
from karma_gym.nash.informed.rival_equilibrium import RivalFigures


class BidderEnv(ArenaEnv, gymnasium.Env[Observations, Any]):
    """The observation is `[urgency level, karma, type]`, the action a bid, and the reward minus the cost.

    In a game with options, the action is `bid × number of options + option`. What the game `observes` adds
    columns to the observation, and `observation_names` lists them all.

    Args:
        game: A preset's name, a file, a dict or a `Game`.
        population: What the others play: Nash by default, or a policy table, its file, or an `Equilibrium`.
            The result of `solve(game, num_agents=n)` also gives `num_agents` its default.
            With "rival_balance", Nash is the infinite game's equilibrium in which all see their rivals. With
            "balances" it is `solve(game, num_agents=n)` where that can be solved, and otherwise the blind game's.
        num_agents: The size of the population, the learner included. By default it is `math.inf`.
        render_mode: "ansi", "rgb_array" or "human".
        log: A folder to record the play in, for `load_log`. If it holds a log already, that is added to.
    """

    metadata = rendering.METADATA
    spec = SavableSpec()
    _arena: PopulationArena

    def __init__(
        self,
        game: GameLike = "paper",
        *,
        population: PopulationLike = None,
        num_agents: float | None = None,
        render_mode: str | None = None,
        log: PathLike | None = None,
    ) -> None:
        super().__init__(load_game(game), 1, render_mode)
        self._enter(make_arena(self.game, 1, population, num_agents), log)
        self.observation_space = box_of(self._layout)
        self.action_space = gymnasium.spaces.Discrete(self._masks.actions)

    @cached_property
    def state_space(self) -> "gymnasium.spaces.Box[Any]":
        return box_of(self._layout, *self._arena.state_shape)

    @property
    def stationary_population(self) -> Equilibrium | RivalFigures | None:
        """The state that an infinite population stays in; None for a finite one."""
        return self._arena.population

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observations, Info]:
        self._require_same_settings(options)
        super().reset(seed=seed)
        self._begin()
        observations, masks = self._observe()
        return observations[0], {"action_mask": masks[0]}

    def step(self, action: ArrayLike) -> tuple[Observations, float, bool, bool, Info]:
        bid = whole_numbers("action", action, None).ravel()
        if bid.size != 1:
            raise ValueError(f"action = {action!r}: must be a single bid")
        self._require_begun()
        rewards = self._play(self._masks.clipped("action", bid))
        observations, masks = self._observe()
        return observations[0], float(rewards[0]), False, False, {"action_mask": masks[0]}

    def action_masks(self) -> Mask:
        """Which actions the learner can afford."""
        return self._affordable()[0]

    def state(self) -> Observations:
        """The observation of every agent in a finite population, or of the learner alone in an infinite one."""
        self._require_begun()
        return self._arena.state(self._layout)[0]

    def render(self) -> Any:
        self._require_begun()
        return self._frame(0)
