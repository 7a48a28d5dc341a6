"""Many economies of one game that share no random draw."""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from karma_gym.arrays import Integers
from karma_gym.economy.auctions import AuctionResults, run_auctions
from karma_gym.economy.economy import Economy
from karma_gym.economy.endowment import HasDistribution, endowed_karma
from karma_gym.economy.matching import Matcher
from karma_gym.economy.sampling import Seed
from karma_gym.game.currency import redistribute
from karma_gym.game.loading import GameLike
from karma_gym.game.rules.rounding import round_each


class IndependentEconomies(Economy):
    """A batch of economies, on arrays `[economy, agent]`, that are statistically independent.

    `Economy(batch=...)` draws three things once for the whole batch, and keeps doing so since seeds must give the
    numbers that they gave: how many agents play, how many win, and the order in which odd units of Karma are dealt
    out. Here each economy draws its own. A batch of one makes the very draws of a plain `Economy`.
    """

    before_closing: Integers
    """The balances of the last epoch after all payments, and before expiry, minting, levies and the cap."""

    def __init__(
        self, game: GameLike, num_agents: int, count: int, seed: Seed = None, *, start: HasDistribution | None = None
    ) -> None:
        super().__init__(game, num_agents, seed, start=start, batch=count)
        if count > 1 and start is None and self.game.currency.endowment == "weighted":
            self.karma = self._in_own_order(lambda types: endowed_karma(self.game, types, self._rng), self.types)

    def __len__(self) -> int:
        return len(self.karma)

    def select(self, economies: Integers) -> Self:
        """Copies of some of these economies, which go their own ways from here. One may be listed many times.

        Where agents have already seen their rivals, a copy plays its first epoch in the same pairs.
        """
        selected = copy.copy(self)
        selected._matcher = Matcher(self.game.auction, self.num_agents, len(economies), None)
        selected.types = self.types[economies]
        selected.urgency = self.urgency[economies]
        selected.karma = self.karma[economies]
        if self._sees_rival:
            selected._rivals = self._rivals[economies]
        if self._sees_auction:
            selected.last_auction = self.last_auction[economies]
        return selected

    def _new_pairs(self) -> Integers:
        return super()._new_pairs() if len(self) == 1 else self._matcher.draw_independently(self._rng)[0]

    def _hold_auctions(self, bids: Integers) -> list[AuctionResults]:
        if len(self) == 1 or self._sees_rival:
            return super()._hold_auctions(bids)
        return [
            run_auctions(self.game, groups, bids, self.karma, self._rng, winners)
            for members in self._matcher.draw_independently(self._rng)
            for groups, winners in self._by_winner_count(members)
        ]

    def _by_winner_count(self, members: Integers) -> list[tuple[Integers, int]]:
        auction = self.game.auction
        if auction.capacity is None:
            return [(members, auction.winners)]
        size, groups = members.shape
        counts = round_each(np.full(groups, auction.capacity * size), self._rng)
        return [(members[:, counts == count], count) for count in np.unique(counts).tolist()]

    def _with_overflow(self, karma: Integers, change: Integers) -> Integers:
        if not self._overflows or not self._receiver.conserves or len(self) == 1:
            return super()._with_overflow(karma, change)
        return karma + self._in_own_order(self._shares_of_overflow, self.types, change)

    def _shares_of_overflow(self, types: Integers, change: Integers) -> Integers:
        shares = self._receiver.draw(self.game, types, change, self._rng)
        return np.zeros_like(change) if shares is None else shares

    def _redistributed(self, karma: Integers) -> Integers:
        self.before_closing = karma
        currency = self.game.currency
        if len(self) == 1 or (currency.cap is None and not currency.has_levy):
            return super()._redistributed(karma)
        return self._in_own_order(lambda balances: redistribute(currency, balances, self._rng), karma)

    def _in_own_order(self, rule: Callable[..., Integers], *arrays: Integers) -> Integers:
        """Apply a rule to each economy's agents in a fresh order, so that an order of the rule's own is not shared."""
        order = self._rng.permuted(np.arange(self.karma.size).reshape(self.karma.shape), axis=1)
        result = np.empty_like(self.karma)
        result.put(order, rule(*(each.take(order) for each in arrays)))
        return result
