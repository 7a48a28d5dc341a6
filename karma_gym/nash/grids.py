"""Choosing the solver's grid, and carrying a candidate over to a larger one."""

import math

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy, resized
from karma_gym.nash import closing
from karma_gym.nash.errors import TooLargeError
from karma_gym.nash.model import Model
from karma_gym.nash.newton import IMPOSSIBLE, Grid, Point, normalised

MAX_BIDS = 300
"""The auction table's derivatives take memory in proportion to the cube of the number of bids."""

UNLIKELY = -60.0
"""The log-probability that a bid starts with when the grid grows to include it."""


def within_rules(game: Game, balances: int, bids: int) -> tuple[int, int]:
    """A grid's size, less the balances and bids that the game rules out."""
    cap, top_bid = game.currency.cap, game.auction.top_bid
    balances = balances if cap is None else min(balances, cap + 1)
    return balances, min(bids, balances, balances if top_bid is None else top_bid + 1)


def first_size(game: Game) -> tuple[int, int]:
    """The numbers of balances and bids to start with."""
    mean, least = game.mean_karma, max(game.auction.threshold, game.auction.price * game.auction.has_price)
    balances = math.ceil(4 * mean + least + 12)
    if isinstance(game.currency.endowment, tuple):
        balances = max(balances, max(game.currency.endowment) + 2)
    return within_rules(game, balances, math.ceil(max(1.5 * mean, least) + 4))


def longer(karma_distribution: Floats, tail: float) -> int:
    """How many balances should bring the last one's share under `tail`, if the decay goes on as it is."""
    size, last = len(karma_distribution), karma_distribution[-1]
    decay = math.log(karma_distribution[size // 2 :].sum() / last + 1e-3) / (size / 2)
    return math.ceil(np.clip(size + 1.1 * math.log(last / tail) / decay, 1.15 * size, 1.6 * size))


class Grids:
    """Makes points for one search: for a best response with the given `tilt`, or for a fixed `policy`.

    The entropy bonus is taken against a prior that falls by `tilt` per mean balance, so that agents who
    are indifferent bid low and the grid stays narrow.
    """

    def __init__(self, game: Game, *, tilt: float = 0.0, policy: Policy | None = None) -> None:
        self.game, self._slope, self._policy = game, tilt / (game.mean_karma + 1), policy

    def _prior(self, bids: int) -> Floats:
        return np.arange(bids, dtype=np.float64) * np.float64(-self._slope)

    def _grid(self, balances: int, bids: int) -> Grid:
        if bids > MAX_BIDS:
            raise TooLargeError(
                f"a grid of {bids:,} bids passes the limit of {MAX_BIDS}; lower mean_karma, or set a cap or max_bid"
            )
        prior = self._prior(bids) if self._policy is None else None
        return Grid(Model(self.game, balances, bids), closing.endowment(self.game, balances), prior)

    def _logits(self, model: Model, free: list[Floats]) -> list[Floats]:
        """The fixed policy's logits if there is one, and otherwise `free` on the bids that are allowed."""
        if self._policy is None:
            return [np.where(model.legal & model.auction.distinct, each, IMPOSSIBLE) for each in free]
        table = resized(self._policy, model.balances, model.bids)
        logits = np.log(table, where=table > 0, out=np.full(table.shape, IMPOSSIBLE))
        return [part.inward(logits[part.kind]) for part in model.types]

    def first_point(self, balances: int, bids: int) -> Point:
        """The hottest point, where agents keep near their endowment and bid by the prior."""
        grid = self._grid(balances, bids)
        prior = self._prior(bids)
        parts = grid.model.types
        logits = self._logits(grid.model, [np.tile(prior, (part.remembered, 1, len(part.fresh), 1)) for part in parts])
        made = np.zeros(bids)
        for part, each, start in zip(parts, logits, grid.endowment, strict=True):
            made += part.share * start @ np.tensordot(part.first_urgency, part.fresh @ normalised(each)[1], 1)
        return Point(grid, logits, made, 0.0, 1.0)

    def moved(self, point: Point, balances: int, bids: int) -> Point:
        """`point` on a larger grid. New balances copy the last one."""
        grid, old = self._grid(balances, bids), point.grid.model
        wider = (0, bids - old.bids)
        free = [
            np.pad(
                each[:, np.minimum(grid.model.karma, old.balances - 1)],
                [(0, 0)] * 3 + [wider],
                constant_values=IMPOSSIBLE,
            )
            for each in point.logits
        ]
        logits = self._logits(grid.model, [np.where(each < IMPOSSIBLE / 2, UNLIKELY, each) for each in free])
        return Point(grid, logits, np.pad(point.bid_distribution, wider), point.dividend, point.temperature)
