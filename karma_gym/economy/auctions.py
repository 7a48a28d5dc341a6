"""Playing the auction's rules in groups that have been drawn."""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from karma_gym.arrays import Integers, Mask
from karma_gym.game import clearing
from karma_gym.game.auction import Auction
from karma_gym.game.game import Game
from karma_gym.game.rules.rounding import round_count, round_together


class AuctionResults(NamedTuple):
    """The result of some auctions, as `[seat, group]` with the seats ranked by bid."""

    members: Integers
    won: Mask
    change: Integers


def _ranked(members: Integers, keys: NDArray[Any]) -> tuple[Integers, NDArray[Any]]:
    """Order each group by falling key. Seats come in random order, so a stable sort tosses the coins."""
    if len(members) != 2:
        order = np.argsort(-keys, axis=0, kind="stable")
        return np.take_along_axis(members, order, axis=0), np.take_along_axis(keys, order, axis=0)
    first, second = keys[0], keys[1]
    ranked = np.empty_like(keys)
    np.maximum(first, second, out=ranked[0])
    np.minimum(first, second, out=ranked[1])
    # Arithmetic swaps far faster than a branch on random data.
    swap = members[::-1] - members
    swap *= second > first
    swap += members
    return swap, ranked


def _winner_count(auction: Auction, size: int, rng: Generator) -> int:
    return auction.winners if auction.capacity is None else round_count(auction.capacity * size, rng)


def run_auctions(
    game: Game, members: Integers, bids: Integers, karma: Integers, rng: Generator, winners: int | None = None
) -> AuctionResults:
    """Allocate and pay in each group. `bids` and `karma` hold every agent's, and `members` indexes them.

    Unless `winners` is given, all groups share one draw of that number, where the game leaves it to chance.
    """
    auction = game.auction
    if members.size == 0:
        return AuctionResults(members, members > 0, members)
    counted = clearing.counted_bid(auction, bids.take(members))
    admitted = None
    if auction.threshold:
        admitted = rng.random(counted.shape) < clearing.admission_chance(auction, counted)
        members, keys = _ranked(members, 2 * counted + admitted)
        counted, admitted = keys >> 1, (keys & 1).astype(bool)
    else:
        members, counted = _ranked(members, counted)

    size = len(members)
    if winners is None:
        winners = _winner_count(auction, size, rng)
    won = clearing.allocate(auction, counted.T, winners)
    if won.dtype != bool:
        passed = won.cumsum(axis=1) > rng.random((len(won), 1))
        won = np.diff(passed, axis=1, prepend=False)
    winning = won.astype(bool, copy=False) if admitted is None else won.astype(bool) & admitted.T
    paid = clearing.payments(auction, counted.T, winning, winners)
    change = clearing.transfers(auction, paid, winning, size, game.currency.payment_tax)
    change = round_together(change, rng)
    if game.currency.limits_payments:
        change = clearing.within_cap(change, karma.take(members).T, game.currency.cap or 0)
    return AuctionResults(members, winning.T, change.T)


def serve_by_priority(auction: Auction, members: Integers, priority: NDArray[Any], rng: Generator) -> AuctionResults:
    """Give each group's resources to its highest priorities, with no Karma involved."""
    members, _ = _ranked(members, priority.take(members))
    won = np.zeros(members.shape, dtype=bool)
    won[: _winner_count(auction, len(members), rng)] = True
    return AuctionResults(members, won, np.zeros_like(members))
