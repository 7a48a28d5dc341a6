"""Ways to hand out the resource with no Karma at all, as yardsticks."""

from typing import Literal, get_args

import numpy as np

from karma_gym.economy.economy import Economy
from karma_gym.economy.recorder import Recorder
from karma_gym.economy.results import Simulation
from karma_gym.economy.sampling import Seed
from karma_gym.game.agent_type import LOST, WON
from karma_gym.game.limits import whole_number
from karma_gym.game.loading import GameLike, load_game

Allocation = Literal["coin_toss", "turn_taking", "planner"]
ALLOCATIONS: tuple[Allocation, ...] = get_args(Allocation)


def simulate_allocation(
    game: GameLike, allocation: Allocation, num_agents: int = 200, epochs: int = 10_000, seed: Seed = None
) -> Simulation:
    """Simulate the game's groups and urgencies with the auction replaced.

    "coin_toss" serves at random, "turn_taking" those who have lost most often since they last won, and
    "planner" those with the most at stake, which it can see.
    """
    if allocation not in ALLOCATIONS:
        raise ValueError(f"allocation = {allocation!r}: must be one of {', '.join(ALLOCATIONS)}")
    economy = Economy(load_game(game).replace(currency={"endowment": "equal"}), num_agents, seed)
    recorder = Recorder(economy)
    stakes = economy.game.costs[:, LOST] - economy.game.costs[:, WON]
    waited = np.zeros(economy.num_agents)
    for _ in range(whole_number("epochs", epochs, 1)):
        epoch = economy.allocate(stakes[economy.types, economy.urgency] if allocation == "planner" else waited)
        if allocation == "turn_taking":
            waited = (waited + epoch.encounters) * ~epoch.won
        recorder.add(epoch)
    return recorder.result()
