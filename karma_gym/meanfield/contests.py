"""What one auction does to one bidder, over all the rivals that could be drawn.

The odds are linear in a few probabilities about the rivals (the *features*), so the game's rules are
applied just once, to every situation that can arise.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from karma_gym.arrays import Floats, Integers, Mask
from karma_gym.game import clearing
from karma_gym.game.agent_type import WON
from karma_gym.game.game import Game
from karma_gym.game.rules.payments import ALLOCATIONS, PAYMENTS
from karma_gym.meanfield.errors import TooLargeError
from karma_gym.meanfield.headroom import Headroom
from karma_gym.meanfield.rivals import Pivot, Situations, TopRivals

Rivals = Pivot | TopRivals
MAX_SEATS = 30_000_000
"""The most seats, summed over all listed situations, that the solver will apply the rules to."""


class Entries(NamedTuple):
    """With probability `weight * features[feature]`, an agent who makes `bid` meets `outcome` and `change`."""

    bid: Integers
    feature: Integers
    weight: Floats
    outcome: Integers
    change: Floats


def _rivals(game: Game, levels: int, rival_levels: int, room: float | None, classes: int) -> Rivals:
    auction = game.auction
    pays_peers = auction.pays_peers
    if auction.allocation == "highest" and not auction.is_custom and not pays_peers:
        return Pivot(auction, levels, rival_levels, room)
    depth = size = int(auction.participants)
    if not auction.is_custom:
        depth = ALLOCATIONS[str(auction.allocation)] + auction.winners
        depth += pays_peers and PAYMENTS[str(auction.payment)].sees_runner_up
    depth = min(depth, size - 1)
    if math.comb(rival_levels + depth - 1, depth) * levels * (depth + 1) * classes > MAX_SEATS:
        raise TooLargeError(
            f"the rules depend on the best {depth} rival bids, and with {rival_levels} bids in use "
            "there are too many combinations to list; set max_bid, or pay to society"
        )
    return TopRivals(size - 1, depth, levels, rival_levels)


def _branches(game: Game, bids: Integers, winners: int) -> Iterator[tuple[Mask, Floats | float]]:
    """Each set of winners that the allocation can choose, with its probability."""
    won = clearing.allocate(game.auction, bids, winners)
    if won.dtype == bool:
        yield won.astype(bool), 1.0
        return
    seats = np.arange(bids.shape[1])
    for seat in seats:
        yield np.broadcast_to(seats == seat, bids.shape), won[:, seat].astype(float)
    yield np.zeros(bids.shape, dtype=bool), np.maximum(1.0 - won.sum(axis=1), 0.0)


def _played(
    game: Game, keys: Integers, rivals: Rivals, situations: Situations, headroom: Headroom
) -> Iterator[Entries]:
    """The rules' results, with levels in place of bids. Each feature is split by the rival's class of headroom."""
    ranked = keys[situations.ranked]
    bids, admitted = ranked >> 1, (ranked & 1).astype(bool)
    own = (np.arange(len(bids)), situations.seat)
    for chosen, chance in _branches(game, bids, rivals.winners or game.auction.winners):
        won = chosen & admitted
        paid = clearing.payments(game.auction, bids, won, rivals.winners or game.auction.winners)
        change = clearing.transfers(game.auction, paid, won, rivals.size, game.currency.payment_tax)
        weight = situations.weight * chance
        for index, rival_balance in enumerate(headroom.balances):
            made = change
            if game.currency.limits_payments:
                # The agent's own headroom is left to the grid, which knows its balance.
                karma = np.full(bids.shape, rival_balance)
                karma[own] = 0
                made = clearing.within_cap(change, karma, headroom.cap)
            feature = situations.feature * headroom.classes + index
            yield Entries(situations.level, feature, weight, won[own] * WON, made[own] * 1.0)


class Contest:
    """An auction for own bids below `bids`, against rivals whose bids are below `rival_bids`.

    `room` is the share of all participants who win, if the auction is not held in groups.
    """

    def __init__(self, game: Game, bids: int, rival_bids: int, room: float | None, headroom: Headroom) -> None:
        # A level is a bid as it is ranked: twice what it counts as, plus one if it clears the threshold.
        counted = clearing.counted_bid(game.auction, np.arange(bids))
        chance = clearing.admission_chance(game.auction, counted)
        self._keys = keys = np.union1d(2 * counted[chance < 1], 2 * counted[chance > 0] + 1)
        self._admission = (counted[:, None] == keys >> 1) * np.where(keys & 1, chance[:, None], 1 - chance[:, None])
        rival_levels = int(np.flatnonzero(self._admission[rival_bids - 1])[-1]) + 1
        self._rival_admission = self._admission[:rival_bids, :rival_levels]
        self._game = game
        self._headroom = headroom
        self._rivals = _rivals(game, len(keys), rival_levels, room, headroom.classes)
        self.size = self._rivals.features * headroom.classes
        self.distinct = np.diff(counted, prepend=-1) > 0
        """Which bids differ in effect from the bid below."""

    def entries(self) -> Entries:
        rivals = self._rivals
        played = (_played(self._game, self._keys, rivals, each, self._headroom) for each in rivals.situations())
        level, feature, weight, outcome, change = map(np.concatenate, zip(*itertools.chain(*played), strict=True))
        by_bid = sparse.csr_array(self._admission.T)[level].tocoo()
        index, bid = (axis.astype(np.int64) for axis in by_bid.coords)
        return Entries(bid, feature[index], weight[index] * by_bid.data, outcome[index], change[index])

    def features(self, bids: Floats, blur: Floats | float) -> Floats:
        """`[feature, column]`, for the share of all participants who make each of `bids[bid, column]`.

        With several classes of headroom, `bids` has the rows of each in turn. There is then just one rival, so the
        features are linear in the shares, and each class can be priced as a column of its own.
        """
        if self._headroom.classes > 1:
            bids = np.hstack(np.split(bids, self._headroom.classes))
        return self._rivals.probabilities(self._rival_admission.T @ bids, blur).reshape(self.size, -1)

    def features_at(self, cutoff: Floats, width: Floats) -> Floats:
        """`[feature, column]`, where everyone bids in one auction and the `cutoff[column]` is given."""
        assert isinstance(self._rivals, Pivot)
        return self._rivals.at_cutoff(cutoff, width)
