"""What one auction does to one agent, in expectation over rivals drawn from the bid distribution ν.

The result is a table `[own bid, event]`, where an event is an outcome together with a change in balance.
The table is linear in a few probabilities about the rivals (the *features*), so the game's rules are
applied just once, to every situation that can arise, and stored as a sparse matrix.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from karma_gym.arrays import Floats, Integers
from karma_gym.game import rules
from karma_gym.game.agent_type import IDLE, LOST, WON
from karma_gym.game.game import Game
from karma_gym.nash.errors import TooLargeError
from karma_gym.nash.rivals import Pivot, Rivals, Situations, TopRivals

MAX_SEATS = 30_000_000
"""The most seats, summed over all listed situations, that the solver will apply the rules to."""


class _Entries(NamedTuple):
    """With probability `weight * features[feature]`, an agent at `level` meets `outcome` and `change`."""

    level: Integers
    feature: Integers
    weight: Floats
    outcome: Integers
    change: Floats


def _rivals(game: Game, levels: int, rival_levels: int) -> Rivals:
    auction = game.auction
    if auction.allocation == "highest" and not auction.is_custom and auction.receiver != "peer":
        return Pivot(auction, levels, rival_levels)
    depth = size = int(auction.participants)
    if not auction.is_custom:
        depth = rules.ALLOCATIONS[str(auction.allocation)] + auction.winners
        depth += auction.receiver == "peer" and auction.payment not in rules.IGNORE_RUNNER_UP
    depth = min(depth, size - 1)
    if math.comb(rival_levels + depth - 1, depth) * levels * (depth + 1) > MAX_SEATS:
        raise TooLargeError(
            f"the rules depend on the best {depth} rival bids, and with {rival_levels} bids in use "
            "there are too many combinations to list; set max_bid, or pay to society"
        )
    return TopRivals(size - 1, depth, levels, rival_levels)


def _branches(game: Game, bids: Integers, winners: int) -> Iterator[tuple[rules.Mask, Floats | float]]:
    """Each set of winners that the allocation can choose, with its probability."""
    won = rules.allocate(game.auction, bids, winners)
    if won.dtype == bool:
        yield won.astype(bool), 1.0
        return
    seats = np.arange(bids.shape[1])
    for seat in seats:
        yield np.broadcast_to(seats == seat, bids.shape), won[:, seat].astype(float)
    yield np.zeros(bids.shape, dtype=bool), np.maximum(1.0 - won.sum(axis=1), 0.0)


def _played(game: Game, keys: Integers, rivals: Rivals, situations: Situations) -> Iterator[_Entries]:
    ranked = keys[situations.ranked]
    bids, admitted = ranked >> 1, (ranked & 1).astype(bool)
    own = (np.arange(len(bids)), situations.seat)
    for chosen, chance in _branches(game, bids, rivals.winners or game.auction.winners):
        won = chosen & admitted
        paid = rules.payments(game.auction, bids, won, rivals.winners or game.auction.winners)
        change = rules.transfers(game.auction, paid, won, rivals.size, game.currency.payment_tax)
        weight = situations.weight * chance * game.auction.participation
        yield _Entries(situations.level, situations.feature, weight, won[own] * WON, change[own] * 1.0)


class AuctionModel:
    """The event table for own bids below `bids`, against rivals whose bids are below `rival_bids`."""

    def __init__(self, game: Game, bids: int, rival_bids: int) -> None:
        self._game, self.bids, self.rival_bids = game, bids, rival_bids
        # A level is a bid as it is ranked: twice what it counts as, plus one if it clears the threshold.
        counted = rules.counted_bid(game.auction, np.arange(bids))
        chance = rules.admission_chance(game.auction, counted)
        keys = np.union1d(2 * counted[chance < 1], 2 * counted[chance > 0] + 1)
        admission = (counted[:, None] == keys >> 1) * np.where(keys & 1, chance[:, None], 1 - chance[:, None])
        rival_levels = int(np.flatnonzero(admission[rival_bids - 1])[-1]) + 1
        self._rival_admission = admission[:rival_bids, :rival_levels]
        self._rivals = _rivals(game, len(keys), rival_levels)
        self.distinct = np.diff(counted, prepend=-1) > 0
        """Which bids differ in effect from the bid below."""

        played = (_played(game, keys, self._rivals, each) for each in self._rivals.situations())
        level, feature, weight, outcome, change = map(np.concatenate, zip(*itertools.chain(*played), strict=True))
        change = change.round(12)
        upper = change - np.floor(change)
        weight = np.concatenate([weight * (1 - upper), weight * upper])
        code = 3 * np.floor(change).astype(np.int64) + outcome
        used = weight != 0
        code = np.concatenate([code, code + 3])[used]
        sits_out = game.auction.participation < 1
        events = np.union1d(code, [LOST, IDLE] if sits_out else [LOST])
        self.shifts: Integers = events // 3
        self.outcomes: Integers = events % 3
        self._sitting_out = (events == IDLE) * (1 - game.auction.participation)

        rows = np.tile(level, 2)[used] * len(events) + np.searchsorted(events, code)
        shape = (len(keys) * len(events), self._rivals.features)
        self._matrix = sparse.csr_array((weight[used], (rows, np.tile(feature, 2)[used])), shape=shape)
        self._admission = sparse.csr_array(admission)

    def tables(self, bid_distributions: Floats, blur: float = 0.0) -> Floats:
        """`[own bid, event, column]` for each column of `bid_distributions[rival bid, column]`.

        `blur` softens the cut-off of a capacity auction, as a share of the population.
        """
        levels = self._rival_admission.T @ (bid_distributions / bid_distributions.sum(axis=0))
        by_level = self._matrix @ self._rivals.probabilities(levels, blur)
        by_bid = self._admission @ by_level.reshape(self._admission.shape[1], -1)
        table = by_bid.reshape(self.bids, len(self.shifts), -1)
        if self._game.auction.participation < 1:
            table += self._sitting_out[:, None]
        return table
