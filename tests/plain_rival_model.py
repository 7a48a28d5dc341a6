"""Pairs who see each other's balance, once more with plain loops. The game must have a cap."""

from collections import defaultdict
from itertools import product

import numpy as np

from plain_model import IDLE, LOST, WON, PlainModel, either_side


def auction(game, own, rival):
    """Each (chance, own outcome, what the winner pays). A fractional min_bid admits the bid below it by chance."""
    rules = game.auction
    admitted = [min(max(bid + 1 - rules.min_bid, 0), 1) for bid in (own, rival)]
    for own_in, rival_in, coin in product([False, True], repeat=3):
        chance = (admitted[0] if own_in else 1 - admitted[0]) * (admitted[1] if rival_in else 1 - admitted[1]) / 2
        leads = (own, own_in, coin) > (rival, rival_in, not coin)
        high, low = max(own, rival), min(own, rival)
        price = {"own_bid": high, "difference": high - low, "second_bid": max(low, int(rules.min_bid))}[rules.payment]
        if chance and (own_in if leads else rival_in):
            yield chance, WON if leads else LOST, price
        elif chance:
            yield chance, LOST, 0


class PlainRivalModel:
    """A population that plays `policy[type, urgency, karma, rival balance, bid]` from `distribution`."""

    closing, dividend = PlainModel.closing, PlainModel.dividend

    def __init__(self, game, policy, distribution):
        self.game, self.policy, self.shares = game, policy, distribution
        self.size = size = game.currency.cap + 1
        self.held = distribution.sum(axis=(0, 1))
        playing = game.auction.participation

        # odds[karma, rival balance, bid][outcome, balance after paying], for an agent who takes part.
        odds, pooled = defaultdict(lambda: defaultdict(float)), 0
        for karma, other in np.ndindex(size, size):
            rivals = distribution[:, :, other] if self.held[other] else distribution.sum(axis=2)
            rival_bids = np.tensordot(rivals / rivals.sum(), policy[:, :, other, karma])
            own_bids = np.tensordot(distribution[:, :, karma], policy[:, :, karma, other])
            for bid, rival_bid in np.ndindex(karma + 1, other + 1):
                for chance, outcome, paid in auction(game, bid, rival_bid):
                    if game.currency.excess == "unpaid":
                        paid = min(paid, size - 1 - (other if outcome == WON else karma))
                    change = -paid if outcome == WON else paid * (game.auction.receiver == "peer")
                    odds[karma, other, bid][outcome, karma + change] += chance * rival_bids[rival_bid]
                    if outcome == WON and game.auction.receiver == "society":
                        pooled += playing * own_bids[bid] * self.held[other] * chance * rival_bids[rival_bid] * paid

        reach = 3 * size
        paid, idle = np.zeros((size, size, size, 3, reach)), np.zeros((size, 3, reach))
        for share, windfall in either_side(pooled):
            for choice, results in odds.items():
                for (outcome, left), chance in results.items():
                    paid[choice][outcome, left + windfall] += share * chance
            for karma in range(size):
                idle[karma, IDLE, karma + windfall] += share
        before = playing * np.einsum("tuk,j,tukjb,kjbor->r", distribution, self.held, policy, paid, optimize=True)
        before += (1 - playing) * self.held @ idle[:, IDLE]
        closed = self.closing(reach, self.dividend(before), size - 1)
        self.moves, self.idle_moves = paid @ closed, idle @ closed
        """`[karma, rival balance, bid, outcome, next karma]` and `[karma, outcome, next karma]`."""

    def _played(self):
        playing = self.game.auction.participation
        met = np.einsum("j,tukjb,kjbon->tukon", self.held, self.policy, self.moves)
        return playing * met + (1 - playing) * self.idle_moves

    def next_distribution(self):
        return np.einsum("tuk,tukon,touv->tvn", self.shares, self._played(), self.game.urgency_transitions)

    def mean_cost(self):
        return np.einsum("tuk,tukon,tou->", self.shares, self._played(), self.game.costs)

    def action_values(self, values):
        """Of an agent who takes part, `[type, urgency, karma, rival balance, bid]`, and of one who sits out."""
        game = self.game
        later = np.einsum("t,touv,tvn->tuon", game.discounts, game.urgency_transitions, values)
        worth = later - game.costs.swapaxes(1, 2)[..., None]
        offered = np.einsum("kjbon,tuon->tukjb", self.moves, worth)
        affordable = np.arange(self.size) <= np.arange(self.size)[:, None, None]
        return np.where(affordable, offered, -1e9), np.einsum("kon,tuon->tuk", self.idle_moves, worth)

    def backed_up(self, values, policy=None):
        """One epoch of `policy`, or by default of the best bids."""
        playing = self.game.auction.participation
        offered, idle = self.action_values(values)
        met = offered.max(axis=-1) if policy is None else (policy * offered).sum(axis=-1)
        return playing * met @ self.held + (1 - playing) * idle

    def values(self, policy=None):
        values = np.zeros(self.shares.shape)
        for _ in range(130):
            values = self.backed_up(values, policy)
        return values
