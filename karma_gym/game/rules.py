"""The auction's rules, each written once.

A rule sees `bids[group, seat]`, with each group's bids ranked from high to low and ties already broken
by fair coins. The finite economy applies the rules to the groups that it draws, and the solver applies
them to every group that could be drawn. Amounts may be fractional: an agent then gets the floor or the
ceiling at random, with the right mean.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from karma_gym.game.auction import Auction

Bids = NDArray[np.int64]
Mask = NDArray[np.bool_]
Amounts = NDArray[Any]

ALLOCATIONS = {"highest": 0, "second_highest": 1}
"""The first winning seat under each built-in allocation."""


def _second_bid(bid: Bids, runner_up: Bids, auction: "Auction") -> Amounts:
    reserve = int(auction.threshold) if auction.threshold % 1 == 0 else auction.threshold
    return np.minimum(bid, np.maximum(runner_up, reserve))


PAYMENTS: dict[str, Callable[[Bids, Bids, "Auction"], Amounts]] = {
    "own_bid": lambda bid, runner_up, auction: bid,
    "second_bid": _second_bid,
    "difference": lambda bid, runner_up, auction: bid - runner_up,
    "fixed": lambda bid, runner_up, auction: np.minimum(bid, auction.price),
    "none": lambda bid, runner_up, auction: np.zeros_like(bid),
}
"""What a winner pays, from its own bid and the best bid ranked below the winners."""

IGNORE_RUNNER_UP = ("own_bid", "fixed", "none")
"""Payments for which the solver can list one rival fewer."""


def counted_bid(auction: "Auction", bids: Bids) -> Bids:
    """What each bid counts as: itself up to `max_bid`, or under a posted price, the price or nothing."""
    if auction.bidding != "auction":
        return (bids >= auction.price) * auction.price
    return bids if auction.max_bid is None else np.minimum(bids, auction.max_bid)


def admission_chance(auction: "Auction", counted: Bids) -> NDArray[np.float64]:
    """The chance that a bid clears the threshold. At 5.25, a 6 always does, a 5 three times in four."""
    return np.clip(counted + (1.0 - auction.threshold), 0, 1)


def checked_amounts(rule: str, result: ArrayLike, most: Bids, of_what: str) -> NDArray[np.float64]:
    """The amounts that a custom rule returned, each of which must lie between 0 and `most`."""
    amounts = np.asarray(result, dtype=float)
    if amounts.shape != most.shape:
        raise ValueError(f"the custom {rule} rule returned shape {amounts.shape}; it must be {most.shape}")
    bad = ~((amounts >= 0) & (amounts <= most))
    if bad.any():
        raise ValueError(
            f"the custom {rule} rule returned {amounts[bad][0]:g} for a {of_what} of {most[bad][0]}; "
            f"it must be from 0 to the {of_what}"
        )
    return amounts


def allocate(auction: "Auction", bids: Bids, winners: int) -> Mask | NDArray[np.float64]:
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


def payments(auction: "Auction", bids: Bids, won: Mask, winners: int) -> Amounts:
    """What each seat pays. If nobody in a group wins, nobody pays."""
    if callable(auction.payment):
        paid = checked_amounts("payment", auction.payment(bids.copy(), won.copy()), bids, "bid")
        return paid * won.any(axis=1, keepdims=True)
    if isinstance(auction.allocation, str):
        seat = ALLOCATIONS[auction.allocation] + winners
        runner_up = bids[:, seat : seat + 1] if seat < bids.shape[1] else np.zeros_like(bids[:, :1])
    else:
        runner_up = np.minimum(bids, (bids * ~won).max(axis=1, keepdims=True))
    return PAYMENTS[auction.payment](bids, runner_up, auction) * won


def transfers(auction: "Auction", paid: Amounts, won: Mask, size: int, tax: float) -> Amounts:
    """The change in each seat's balance. Peers are the losers of a group of `size`, and share alike.

    What the seats lose in total is the overflow (Z), which is shared out when the epoch closes.
    """
    if auction.receiver != "peer":
        return -paid
    if size == 2 and not tax and not auction.is_custom:
        return paid[:, ::-1] - paid  # The general case below, kept in integers for speed.
    losers = np.maximum(size - won.sum(axis=1, keepdims=True), 1)
    return ~won * (paid.sum(axis=1, keepdims=True) * (1 - tax) / losers) - paid
