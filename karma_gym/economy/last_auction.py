"""What "last_auction" shows, as `[..., agent, column]`: the outcome, the bid, the transfer and the rivals' best bid."""

import numpy as np

from karma_gym.arrays import Integers, Mask
from karma_gym.economy.auctions import AuctionResults
from karma_gym.economy.trips import Trips
from karma_gym.game.agent_type import IDLE, WON
from karma_gym.game.observations import ABSENT, NO_AUCTION


def before_any(shape: tuple[int, ...]) -> Integers:
    """For agents who have taken part in no auction."""
    return np.tile(NO_AUCTION, (*shape, 1))


def after_auctions(auctions: list[AuctionResults], bids: Integers) -> Integers:
    """`bids` holds every agent's, and the auctions' members index it."""
    columns = before_any((bids.size,))
    for members, won, change in auctions:
        groups = np.broadcast_to(np.arange(members.shape[1]), members.shape)
        columns[members] = _columns(groups, won, bids.take(members), change)
    return columns.reshape(*bids.shape, -1)


def after_trips(trips: Trips, bids: Integers, options: Integers) -> Integers:
    """A traveller's rivals are the others on its option. Where the price is posted, all bid 0 and none wins."""
    travelled = trips.outcome != IDLE
    populations = np.arange(bids.size).reshape(bids.shape) // bids.shape[-1]
    groups = populations * (options.max() + 1) + options
    columns = before_any(bids.shape)
    columns[travelled] = _columns(
        groups[travelled], trips.outcome[travelled] == WON, bids[travelled], trips.transfers[travelled]
    )
    return columns


def _columns(groups: Integers, won: Mask, bids: Integers, transfers: Integers) -> Integers:
    best, second = np.full((2, groups.max(initial=0) + 1), ABSENT)
    np.maximum.at(best, groups, bids)
    is_best = bids == best[groups]
    np.maximum.at(second, groups[~is_best], bids[~is_best])
    leads_alone = is_best & (np.bincount(groups[is_best], minlength=len(best)) == 1)[groups]
    return np.stack([won, bids, transfers, np.where(leads_alone, second[groups], best[groups])], axis=-1)
