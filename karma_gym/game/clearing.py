"""The auction's rules, each written once.

A rule sees `bids[group, seat]`, with each group's bids ranked from high to low and ties already broken
by fair coins. The finite economy applies the rules to the groups that it draws, and the solver applies
them to every group that could be drawn. Amounts may be fractional: an agent then gets the floor or the
ceiling at random, with the right mean.
"""

from typing import assert_never

import numpy as np
from numpy.typing import NDArray

from karma_gym.arrays import Integers, Mask
from karma_gym.game.auction import Auction
from karma_gym.game.custom import checked_amounts
from karma_gym.game.rules.payments import ALLOCATIONS, PAYMENTS, Amounts


def counted_bid(auction: Auction, bids: Integers) -> Integers:
    """What each bid counts as: itself up to `max_bid`, or under a posted price, the price or nothing."""
    match auction.bidding:
        case "auction":
            return bids if auction.max_bid is None else np.minimum(bids, auction.max_bid)
        case "fixed_price" | "yes_no":
            return (bids >= auction.price) * auction.price
        case _:
            assert_never(auction.bidding)


def admission_chance(auction: Auction, counted: Integers) -> NDArray[np.float64]:
    """The chance that a bid clears the threshold. At 5.25, a 6 always does, a 5 three times in four."""
    return np.clip(counted + (1.0 - auction.threshold), 0, 1)


def allocate(auction: Auction, bids: Integers, winners: int) -> Mask | NDArray[np.float64]:
    """The winning seats as a mask; or, from a custom rule, each seat's chance to be the one winner."""
    if isinstance(auction.allocation, str):
        first = ALLOCATIONS[auction.allocation]
        won = np.zeros_like(bids, dtype=bool)
        won[:, first : first + winners] = True
        return won
    result = np.asarray(auction.allocation(bids.copy()))
    if result.shape != bids.shape:
        raise ValueError(f"the custom allocation rule returned shape {result.shape}; it must be {bids.shape}")
    if result.dtype == bool:
        return result
    if not ((result >= 0).all() and (result.sum(axis=1) <= 1 + 1e-9).all()):
        raise ValueError(
            "the custom allocation rule must return a boolean mask of winners, "
            "or chances of winning that are not negative and sum to at most 1 in each group"
        )
    return result.astype(float)


def payments(auction: Auction, bids: Integers, won: Mask, winners: int) -> Amounts:
    """What each seat pays. If nobody in a group wins, nobody pays."""
    if callable(auction.payment):
        paid = checked_amounts("payment", auction.payment(bids.copy(), won.copy()), bids, "bid")
        return paid * won.any(axis=1, keepdims=True)
    runner_up = _runner_up(auction, bids, won, winners)
    return PAYMENTS[auction.payment].amount(bids, runner_up, auction) * won


def _runner_up(auction: Auction, bids: Integers, won: Mask, winners: int) -> Integers:
    """The best bid ranked below the winners, or 0 if there is none.

    A custom allocation can pass over a higher bid, so there it is the best losing bid, up to the seat's own.
    """
    if not isinstance(auction.allocation, str):
        best_losing = (bids * ~won).max(axis=1, keepdims=True)
        return np.minimum(bids, best_losing)
    seat = ALLOCATIONS[auction.allocation] + winners
    if seat < bids.shape[1]:
        return bids[:, seat : seat + 1]
    return np.zeros_like(bids[:, :1])


def transfers(auction: Auction, paid: Amounts, won: Mask, size: int, tax: float) -> Amounts:
    """The change in each seat's balance. Peers are the losers of a group of `size`, and share alike.

    What the seats lose in total is the overflow (Z), which is shared out when the epoch closes.
    """
    if not auction.pays_peers:
        return -paid
    if size == 2 and not tax and not auction.is_custom:
        return paid[:, ::-1] - paid  # The general case below, kept in integers for speed.
    losers = np.maximum(size - won.sum(axis=1, keepdims=True), 1)
    per_loser = paid.sum(axis=1, keepdims=True) * (1 - tax) / losers
    return ~won * per_loser - paid


def within_cap(change: Amounts, karma: Integers, cap: int) -> Amounts:
    """The changes in a pair's balances, when the payer keeps what the other could not hold."""
    excess = np.maximum(karma + change - cap, 0)
    return change - excess + excess[:, ::-1]
