"""The delays that flows cause. An agent's cost is its entry in `game.costs` times its delay.

Flows are the shares of the whole population that travel on each option. The winners of an option's auction
bypass the congestion: they add nothing to it, and have the delay of an empty network. Everyone else, on posted
options too, has the outcome `LOST`. A game without options has one, whose delay is 1.
"""

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.game.agent_type import LOST, WON
from karma_gym.game.game import Game
from karma_gym.game.options import Road, custom_delay, positive_part


def delays(game: Game, flows: Floats, blur: float = 0.0) -> Floats:
    """`[option, outcome, column]` for `flows[option, column]`, the outcomes being `LOST` and `WON`.

    `blur`, a share of the population, rounds off every kink over a matching width.
    """
    overflow = positive_part(flows - game.capacities[:, None], blur)
    return delays_of_crowds(game, np.where(game.auctioned[:, None], overflow, flows), blur)


def delays_of_crowds(game: Game, crowds: Floats, blur: float = 0.0) -> Floats:
    """As `delays`, from the flows that are left once the winners have been taken out."""
    table = np.ones((game.num_options, 2, crowds.shape[1]))
    slots = []
    for index, option in enumerate(game.options or ()):
        delay = option.delay
        match delay:
            case float() | int():
                table[index] = delay
            case Road():
                table[index, LOST], table[index, WON] = delay.delay(crowds[index]), delay.free_flow
            case "queue":
                slots.append(index)
            case _:
                name = game.option_names[index]
                distinct, columns = np.unique(np.maximum(crowds.T, 0), axis=0, return_inverse=True)
                table[index, LOST] = np.take([custom_delay(name, delay, each) for each in distinct], columns)
                if option.capacity is not None:
                    table[index, WON] = custom_delay(name, delay, np.zeros(game.num_options))
    if game.queue is not None:
        table[slots, LOST] = game.queue.delays(crowds[slots], blur)
        table[slots, WON] = game.queue.weighted(np.zeros((len(slots), 1)))
    posted = ~game.auctioned
    table[posted, WON] = table[posted, LOST]
    return table


def mean_delays(game: Game, flows: Floats, blur: float = 0.0) -> Floats:
    """`[option, column]`: the mean delay of those who take each option, its winners included."""
    table, room = delays(game, flows, blur), game.capacities[:, None]
    overflow = positive_part(flows - room, blur)
    losing = overflow / np.maximum(overflow + room, 1e-300)
    return table[:, WON] + losing * (table[:, LOST] - table[:, WON])


def social_costs(game: Game, flows: Floats, blur: float = 0.0) -> Floats:
    """`[column]`: society's cost, Σ c₀ × delay × flow, in which urgency plays no part."""
    return game.social_weights @ (flows * mean_delays(game, flows, blur))
