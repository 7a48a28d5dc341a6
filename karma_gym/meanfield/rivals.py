"""The situations that an agent can meet in an auction, and their probabilities.

Bids appear as *levels*, which are numbered in rank order. Ties are broken as if every bid had a uniform
fraction added. Both classes list situations once, and then price them for any distribution of levels.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, expit, gammaln, roots_sh_legendre

from karma_gym.arrays import Floats, Integers
from karma_gym.game.auction import Auction

_SLIVER = 1e-3
"""Over a shorter span, a difference of integrals is mostly rounding, and the midpoint is exact enough."""


class Situations(NamedTuple):
    """An agent at `level` sits at `seat` of `ranked`, with probability `weight * features[feature]`."""

    level: Integers
    ranked: Integers
    seat: Integers
    feature: Integers
    weight: Floats


def _mean_step(start: Floats, span: Floats) -> Floats:
    """The mean of the logistic function from `start` over `span`: an agent's place among its ties is uniform."""
    wide = np.maximum(span, _SLIVER)
    integral = np.where(
        start > 0,
        1 - (np.logaddexp(0, -start) - np.logaddexp(0, -start - wide)) / wide,
        (np.logaddexp(0, start + wide) - np.logaddexp(0, start)) / wide,
    )
    return np.where(span > _SLIVER, integral, expit(start + span / 2))


class Pivot:
    """For auctions where only one rival matters: the one whom the agent must beat to be among the winners.

    That holds when the highest bids win and no peer is paid, for groups of any size up to everyone.
    The features are the pivot's level, then the chance to win on a tie, and then the chance to lose.
    """

    size = 2
    winners = 1
    """The group and the winners that the rules are told of, in place of the game's."""

    def __init__(self, auction: Auction, levels: int, rival_levels: int, room: float | None) -> None:
        """`room` is the share of all participants who win, if everyone bids in one auction."""
        self._auction, self._levels, self._rival_levels, self._room = auction, levels, rival_levels, room
        self.features = rival_levels + 2 * levels
        if room is None:
            self._nodes, self._node_weights = roots_sh_legendre(int(auction.participants) // 2 + 1)

    def situations(self) -> Iterator[Situations]:
        own, pivot = np.tril_indices(self._levels, -1, self._rival_levels)
        yield Situations(own, np.stack([own, pivot], axis=1), 0 * own, pivot, np.ones(len(own)))
        level = np.arange(self._levels)
        for seat in (0, 1):
            feature = self._rival_levels + seat * self._levels + level
            yield Situations(level, np.stack([level] * 2, axis=1), 0 * level + seat, feature, np.ones(len(level)))

    def probabilities(self, levels: Floats, blur: Floats | float) -> Floats:
        """The features, `[feature, column]`, for each column of `levels[level, column]`."""
        mass = np.zeros((self._levels, levels.shape[1]))
        mass[: len(levels)] = levels
        at_least = np.minimum(mass[::-1].cumsum(axis=0)[::-1], 1)
        above = np.maximum(at_least - mass, 0)
        auction = self._auction
        if (room := self._room) is not None:
            width = np.maximum(blur, 1e-13)
            beaten_from_above = expit((above - room) / width)
            beaten = _mean_step((above - room) / width, mass / width)
        else:
            ranks = (auction.winners, int(auction.participants) - auction.winners)
            beaten_from_above = betainc(*ranks, above)
            places = np.minimum(above[..., None] + mass[..., None] * self._nodes, 1)
            beaten = betainc(*ranks, places) @ self._node_weights
        return self._features(beaten_from_above, beaten)

    def at_cutoff(self, cutoff: Floats, width: Floats) -> Floats:
        """The features when 2.3, say, as the `cutoff[column]` turns away the levels below 2, and 30 % of that one."""
        start = (cutoff - 1 - np.arange(self._levels)[:, None]) / width
        return self._features(expit(start), _mean_step(start, 1 / width))

    def _features(self, beaten_from_above: Floats, beaten: Floats) -> Floats:
        beaten_from_above[self._rival_levels - 1 :] = 0
        beaten[self._rival_levels :] = 0
        pivot = -np.diff(beaten_from_above, axis=0, prepend=1)
        tie_won = pivot + beaten_from_above - beaten
        return np.maximum(np.concatenate([pivot[: self._rival_levels], tie_won, beaten]), 0)


class TopRivals:
    """For any other rule: lists the best `depth` of the `count` rivals' levels, from high to low.

    A list has three features. The first is its probability. The others split that for an agent who ties
    with the list's last entry: into any one given place among those tied, and all places below the list.
    """

    winners = None
    """The game's own number holds."""

    def __init__(self, count: int, depth: int, levels: int, rival_levels: int) -> None:
        self.size, self._levels = count + 1, levels
        lists = itertools.combinations_with_replacement(range(rival_levels - 1, -1, -1), depth)
        self._lists = np.array(list(lists))
        self.features = 3 * len(self._lists)
        self._higher = self._lists > self._lists[:, -1:]
        self._above = self._higher.sum(axis=1)
        repeats = np.tril(self._lists[:, :, None] == self._lists[:, None, :]).sum(axis=2)
        self._orders = 1 / np.where(self._higher, repeats, 1).prod(axis=1)

        # With `above` rivals placed, `tied` share the last level and the rest are `lower`: [above, tied].
        above, self._tied = np.ogrid[:depth, : count + 1]
        self._lower = np.maximum(count - above - self._tied, 0)
        possible = (above + self._tied >= depth) & (above + self._tied <= count)
        log_ways = gammaln(count + 1) - gammaln(self._tied + 1) - gammaln(self._lower + 1)
        self._ways = np.exp(log_ways, where=possible, out=np.zeros(log_ways.shape))
        places = self._tied + 1 + 0 * above
        self._splits = np.stack([places, places**0, places - (depth - above)], axis=-1) / places[..., None]

    def situations(self) -> Iterator[Situations]:
        count, depth = self._lists.shape
        level, index = np.divmod(np.arange(self._levels * count), count)
        rivals = self._lists[index]
        ranked = -np.sort(-np.column_stack([rivals, level]), axis=1)
        higher, tied = (rivals > level[:, None]).sum(axis=1), (rivals == level[:, None]).sum(axis=1)
        ties_last = rivals[:, -1] == level

        def some(chosen: NDArray[np.bool_], seat: int, feature: Integers, weight: Floats) -> Situations:
            return Situations(level[chosen], ranked[chosen], 0 * level[chosen] + seat, feature[chosen], weight[chosen])

        for seat in range(depth + 1):
            here = (higher <= seat) & (seat <= higher + tied)
            yield some(here & ~ties_last, seat, index, 1 / (tied + 1))
            place = count if seat < depth else 2 * count
            yield some(here & ties_last, seat, place + index, np.ones(len(index)))

    def probabilities(self, levels: Floats, blur: Floats | float) -> Floats:
        below = np.maximum(levels.cumsum(axis=0) - levels, 0)
        rest = self._ways * levels[..., None, None] ** self._tied * below[..., None, None] ** self._lower
        top = self._orders[:, None] * np.ones(levels.shape[1])
        for seat in range(self._lists.shape[1] - 1):
            top *= np.where(self._higher[:, seat, None], levels[self._lists[:, seat]], 1)
        split = np.einsum("lcat,atf->flac", rest, self._splits)
        return (top * split[:, self._lists[:, -1], self._above]).reshape(self.features, -1)
