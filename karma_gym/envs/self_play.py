"""The arena of the multi-agent environments, in which every agent is a learner."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from numpy.random import Generator

from karma_gym.arrays import Floats, Integers
from karma_gym.economy.batch import IndependentEconomies
from karma_gym.economy.economy import Economy, Epoch
from karma_gym.economy.sampling import Seed
from karma_gym.envs.frames.scenes import Scene, economy_scene
from karma_gym.game.game import Game
from karma_gym.game.limits import none_if_infinite, whole_number
from karma_gym.logs.writer import Company

if TYPE_CHECKING:
    from karma_gym.nash.equilibrium import Equilibrium


def finite_size(num_agents: int, most: int) -> int:
    if none_if_infinite(num_agents) is None:
        raise ValueError(
            f"num_agents = {num_agents}: you act for every agent here, so their number must be finite. "
            "For learners in the infinite game, use karma_gym/Bidder-v0"
        )
    return whole_number("num_agents", num_agents, 2, most)


class SelfPlayArena:
    """One economy on arrays `[agent]`, or `count` independent ones on arrays `[economy, agent]`.

    All its agents are learners, so `learners` is the `Economy` itself.
    """

    def __init__(self, game: Game, num_agents: int, start: "Equilibrium | None", count: int | None = None) -> None:
        if start is None and game.currency.endowment == "equilibrium":
            from karma_gym.nash.solver import starting_state  # SciPy is slow to import, and other games need none.

            start = starting_state(game)
        self._new_economy: Callable[[Seed], Economy] = partial(Economy, game, num_agents, start=start)
        # This economy refuses a game that does not fit so many agents, and can be shown before the first reset.
        self.learners = self._new_economy(0)
        self.company = Company(num_agents, num_agents, None, None if start is None else start.distribution)
        self._last: Epoch | None = None
        if count is not None:
            self._new_economy = partial(IndependentEconomies, game, num_agents, count, start=start)

    @property
    def epoch(self) -> int:
        return self.learners.epoch

    def reset(self, rng: Generator) -> None:
        self.learners = self._new_economy(rng)
        self._last = None

    def step(self, actions: Integers, rng: Generator) -> Floats:
        self._last = self.learners.step(actions)
        return self._last.rewards

    def scene(self, index: int) -> Scene:
        return economy_scene(self.learners, self._last, index)
