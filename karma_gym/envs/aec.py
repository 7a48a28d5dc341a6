"""The PettingZoo AEC environment: agents hand in sealed bids in turn."""

from typing import TYPE_CHECKING, Any

from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from karma_gym.envs.parallel import KarmaParallelEnv, Observation, checked_bid, parallel_env
from karma_gym.files.atomic import PathLike
from karma_gym.game.fixed import FixedGame
from karma_gym.game.loading import GameLike

if TYPE_CHECKING:
    from karma_gym.nash.equilibrium import Equilibrium


class KarmaAECEnv(parallel_to_aec_wrapper[str, Observation, Any]):
    """Checks each bid on its agent's turn, so that a bad one is refused before it is stored."""

    game = FixedGame()

    def __init__(self, parallel_env: KarmaParallelEnv) -> None:
        super().__init__(parallel_env)
        self.game = parallel_env.game
        self.observation_names = parallel_env.observation_names

    def __getattr__(self, name: str) -> Any:
        if name in ("agents", "agent_selection", "_observations"):
            raise AttributeError("no episode has begun; call reset() first")
        return object.__getattribute__(self, name)

    def step(self, action: Any) -> None:
        agent = self.agent_selection
        if not self.truncations[agent]:
            action = checked_bid(self.env.game, agent, action)
        elif action is not None:
            raise ValueError(f"the action of {agent} = {action!r}: must be None, since its episode is over")
        super().step(action)

    def observe(self, agent: str) -> Observation:
        if agent not in self._observations:
            raise ValueError(f"agent = {agent!r}: must be from agent_0 to {self.possible_agents[-1]}")
        return {key: array.copy() for key, array in self._observations[agent].items()}


def env(
    game: GameLike = "paper",
    num_agents: int = 200,
    max_cycles: int = 1000,
    render_mode: str | None = None,
    *,
    start: "Equilibrium | None" = None,
    log: PathLike | None = None,
) -> KarmaAECEnv:
    """A Karma economy as a PettingZoo AEC environment. The arguments are those of `parallel_env`."""
    return KarmaAECEnv(parallel_env(game, num_agents, max_cycles, render_mode, start=start, log=log))
