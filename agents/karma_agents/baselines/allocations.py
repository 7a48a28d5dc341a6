"""Ways to hand out the resource with no Karma at all, as yardsticks."""

from typing import Literal, get_args

import numpy as np

from karma_gym import Economy, Game, Recorder, Simulation, load_game, yardsticks
from karma_gym.arrays import Floats
from karma_gym.economy.sampling import Seed
from karma_gym.economy.yardsticks import no_pricing, planned_flows
from karma_gym.game.limits import whole_number
from karma_gym.game.loading import GameLike
from karma_gym.meanfield.kinds import stakes

Allocation = Literal["coin_toss", "turn_taking", "planner"]
ALLOCATIONS: tuple[Allocation, ...] = get_args(Allocation)


def _flows(game: Game, allocation: Allocation) -> Floats:
    if allocation == "planner":
        return planned_flows(game)
    if allocation == "coin_toss":
        return no_pricing(game).flows
    return yardsticks(game).optimum.flows


def simulate_allocation(
    game: GameLike, allocation: Allocation, num_agents: int = 200, epochs: int = 10_000, seed: Seed = None
) -> Simulation:
    """Simulate the game's groups and urgencies with the auction replaced.

    "coin_toss" serves at random, "turn_taking" those who have lost most often since they last won, and
    "planner" those with the most at stake, which it can see.

    With options, "coin_toss" has the flows of the equilibrium with no pricing, and gives out their places by lot.
    "turn_taking" has those of society's optimum, and gives the least delays to those who have borne the most.
    "planner" picks the flows too, for the least total of urgency × delay.
    """
    if allocation not in ALLOCATIONS:
        raise ValueError(f"allocation = {allocation!r}: must be one of {', '.join(ALLOCATIONS)}")
    game = load_game(game).blind.replace(currency={"endowment": "equal"})
    epochs = whole_number("epochs", epochs, 1)
    economy = Economy(game, num_agents, seed)
    recorder = Recorder(economy)
    at_stake = stakes(game)
    flows = None if game.options is None else _flows(game, allocation)
    # What taking turns owes each agent. Under the coin toss it stays 0, so that all agents tie.
    owed = np.zeros(economy.num_agents)
    for _ in range(epochs):
        priorities = at_stake[economy.types, economy.urgency] if allocation == "planner" else owed
        epoch = economy.allocate(priorities, flows)
        if allocation == "turn_taking" and epoch.delays is not None:
            mean_delay = epoch.delays.sum() / max(epoch.played.sum(), 1)
            owed += epoch.delays - epoch.played * mean_delay
        elif allocation == "turn_taking":
            owed = (owed + epoch.encounters) * ~epoch.won
        recorder.add(epoch)
    return recorder.result()
