"""Who gets what the winners of an auction pay: the choices of `auction.receiver`.

What the seats of the auctions lose in total is the overflow, Z in the paper. A receiver hands it out.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

import numpy as np
from numpy.random import Generator

from karma_gym.arrays import Floats, Integers
from karma_gym.game.rules.rounding import equal_shares, rounded, weighted_shares


class Recipients(Protocol):
    """What a receiver needs to know of the game."""

    @property
    def num_types(self) -> int: ...
    @property
    def weights(self) -> Floats: ...
    @property
    def pools_payments(self) -> bool: ...


class Receiver(ABC):
    """A receiver rule: its draw in a finite population, and what that comes to in an infinite one."""

    pays_peers: ClassVar[bool] = False
    """Whether the losers of a group are paid on the spot, so that the overflow is only what they leave."""
    conserves: ClassVar[bool] = True
    """Whether all that is paid comes back to the population."""
    pools: ClassVar[bool] = True
    """Whether only an epoch's total matters. If not, `draw` is called after each round of auctions."""

    @abstractmethod
    def draw(self, game: Recipients, types: Integers, change: Integers, rng: Generator) -> Integers | None:
        """Each agent's part of the overflow, when auctions made `change[..., agent]` in the balances; or None."""

    @abstractmethod
    def expected(self, game: Recipients, events: Floats, shifts: Integers) -> Floats:
        """`[type, amount, column]`: the distribution of one agent's part of the overflow.

        `events[event, column]` is how often the population meets each event, and `shifts` their changes.
        """


def _nothing(game: Recipients, events: Floats) -> Floats:
    return np.ones((game.num_types, 1, events.shape[1]))


def _by_weight(weights: Floats, events: Floats, shifts: Integers) -> Floats:
    """Each type's part of the overflow, in proportion to its weight and rounded at random."""
    due = np.outer(weights, -shifts @ events)
    return rounded(due, int(due.max()) + 2).transpose(0, 2, 1)


class Society(Receiver):
    """Everyone, alike."""

    def draw(self, game: Recipients, types: Integers, change: Integers, rng: Generator) -> Integers | None:
        return equal_shares(-change.sum(axis=-1), change.shape, rng)

    def expected(self, game: Recipients, events: Floats, shifts: Integers) -> Floats:
        return _by_weight(np.ones(game.num_types), events, shifts)


class Peer(Society):
    """The group's losers, alike. A tax on that, or a payment with no loser to take it, goes to society."""

    pays_peers = True

    def draw(self, game: Recipients, types: Integers, change: Integers, rng: Generator) -> Integers | None:
        return super().draw(game, types, change, rng) if game.pools_payments else None

    def expected(self, game: Recipients, events: Floats, shifts: Integers) -> Floats:
        return super().expected(game, events, shifts) if game.pools_payments else _nothing(game, events)


class WeightedSociety(Receiver):
    """Everyone, in proportion to the weight of their type."""

    def draw(self, game: Recipients, types: Integers, change: Integers, rng: Generator) -> Integers:
        return weighted_shares(-change.sum(axis=-1), game.weights[types], rng)

    def expected(self, game: Recipients, events: Floats, shifts: Integers) -> Floats:
        return _by_weight(game.weights, events, shifts)


class PaymentLottery(Receiver):
    """Each payment goes whole to one agent of its population, drawn at random."""

    pools = False

    def draw(self, game: Recipients, types: Integers, change: Integers, rng: Generator) -> Integers:
        agents = change.shape[-1]
        payers = np.flatnonzero(change)
        first_of_population = payers - payers % agents
        takers = first_of_population + rng.integers(agents, size=len(payers))
        prizes = np.bincount(takers, -change.take(payers), change.size)
        return prizes.astype(np.int64).reshape(change.shape)

    def expected(self, game: Recipients, events: Floats, shifts: Integers) -> Floats:
        # Payments land on an agent as a compound Poisson process; under one is expected, so 16 is ample.
        size = 16 * (1 - int(shifts.min()))
        rates = np.zeros((size, events.shape[1]))
        np.add.at(rates, -shifts, events)
        characteristic_function = np.exp(np.fft.rfft(rates, axis=0) - rates.sum(axis=0))
        prizes = np.fft.irfft(characteristic_function, size, axis=0)
        largest = np.flatnonzero(prizes.max(axis=1) > 1e-14)[-1]  # Smaller chances are the transform's rounding.
        prizes = np.maximum(prizes[: largest + 1], 0)
        return np.broadcast_to(prizes / prizes.sum(axis=0), (game.num_types, *prizes.shape))


class Sink(Receiver):
    """Nobody: payments are destroyed."""

    conserves = False
    pools = False

    def draw(self, game: Recipients, types: Integers, change: Integers, rng: Generator) -> None:
        return None

    def expected(self, game: Recipients, events: Floats, shifts: Integers) -> Floats:
        return _nothing(game, events)


RECEIVERS: dict[str, Receiver] = {
    "peer": Peer(),
    "society": Society(),
    "society_weighted": WeightedSociety(),
    "lottery": PaymentLottery(),
    "system": Sink(),
}
