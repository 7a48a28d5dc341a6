"""Playing one epoch of a game with options: who travels where, who wins, and how long it takes."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from karma_gym.arrays import Floats, Integers
from karma_gym.game.agent_type import IDLE, LOST, WON
from karma_gym.game.clearing import counted_bid
from karma_gym.game.delays import delays_of_crowds
from karma_gym.game.game import Game
from karma_gym.game.rules.payments import PAYMENTS
from karma_gym.game.rules.rounding import round_each, round_together


class Trips(NamedTuple):
    """Each agent's epoch, in the shape of the balances."""

    outcome: NDArray[np.int8]
    delays: Floats
    transfers: Integers
    """What it gained less what it paid, by posted prices and auctions."""
    change: Integers | None
    """The part of that which is due to auctions, if there were any."""


def _auctions(
    game: Game, groups: Integers, bids: Integers, sizes: Integers, seats: Integers, rng: Generator
) -> tuple[Integers, Integers]:
    """The winners and what they pay, when the best `seats[group]` of the `sizes[group]` bidders win.

    These groups differ in size, so one sort ranks them all, where `run_auctions` ranks the seats of equal groups.
    What a bid counts as and what a winner pays are the same rules in both.
    """
    counted = counted_bid(game.auction, bids)
    span = int(counted.max()) + 1
    # Agents come in random order, so a stable sort tosses the coins. Small keys get NumPy's radix sort.
    keys = (groups * span - counted + (span - 1)).astype(np.min_scalar_type(len(sizes) * span))
    shuffled = rng.permutation(len(keys))
    ranks = keys.take(shuffled).argsort(kind="stable")
    first_loser = sizes.cumsum() - sizes + seats
    winners = shuffled[ranks[np.repeat(first_loser - seats.cumsum(), seats) + np.arange(seats.sum())]]
    runner_up = counted[shuffled[ranks.take(first_loser, mode="clip")]] * (sizes > seats)
    payment = PAYMENTS[str(game.auction.payment)]
    return winners, payment.amount(counted[winners], np.repeat(runner_up, seats), game.auction)


def travel(game: Game, bids: Integers, options: Integers, rng: Generator) -> Trips:
    """Let agents take `options[..., agent]` with `bids`, each population of a batch on its own network."""
    shape, count = options.shape, game.num_options
    agents, batch = shape[-1], options.size // shape[-1]
    outcome = np.zeros(shape, dtype=np.int8)
    # Those who stay at home count as one more option, with no price, seats or delay.
    rate = game.auction.participation
    if rate < 1:
        home = rng.random(shape) >= rate
        options, outcome = np.maximum(options, home * np.int16(count)), home * np.int8(IDLE)
    groups = options.ravel() if batch == 1 else (options + (count + 1) * np.arange(batch)[:, None]).ravel()
    sizes = np.bincount(groups, minlength=batch * (count + 1)).reshape(batch, -1)

    change, winners = None, np.zeros(0, dtype=np.int64)
    if game.auctioned.any():
        room = round_each(np.broadcast_to(np.append(game.capacities, 0) * agents, sizes.shape), rng)
        seats = np.minimum(room, sizes)
        winners, paid = _auctions(game, groups, bids.ravel(), sizes.ravel(), seats.ravel(), rng)
        change, sizes = np.zeros(shape, dtype=np.int64), sizes - seats
        change.put(winners, -paid)
        outcome.put(winners, WON)

    table = np.zeros((2, batch, count + 1))
    table[..., :count] = delays_of_crowds(game, sizes[:, :count].T / agents).transpose(1, 2, 0)
    lost, won = table.reshape(2, -1)
    delays = lost.take(groups)
    delays[winners] = won.take(groups[winners])
    transfers = np.append(-game.prices, 0).take(options)
    if change is not None:
        transfers += change
    return Trips(outcome, delays.reshape(shape), transfers, change)


def assign(game: Game, priority: Floats, flows: Floats, rng: Generator) -> tuple[Integers, Trips]:
    """Each agent's option and trip, if travellers fill `flows` and the highest priorities have the least delays."""
    agents = len(priority)
    travellers = rng.permutation(np.flatnonzero(rng.random(agents) < game.auction.participation))
    ranked = travellers[np.argsort(-priority[travellers], kind="stable")]
    sizes = round_together(len(ranked) * flows / flows.sum(), rng)
    places = np.zeros((game.num_options, 2), dtype=np.int64)
    places[:, WON] = np.minimum(round_each(game.capacities * agents, rng), sizes)
    places[:, LOST] = sizes - places[:, WON]
    waits = delays_of_crowds(game, places[:, [LOST]] / agents).ravel()
    order = np.lexsort((np.tile(np.arange(2) != WON, game.num_options), waits))
    taken = np.repeat(order, places.ravel()[order])

    options, transfers = np.zeros((2, agents), dtype=np.int64)
    outcome, delays = np.full(agents, IDLE, dtype=np.int8), np.zeros(agents)
    (options[ranked], outcome[ranked]), delays[ranked] = np.divmod(taken, 2), waits[taken]
    return options, Trips(outcome, delays, transfers, None)
