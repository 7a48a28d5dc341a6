"""Every way that one epoch can go, from the balances and actions of all agents.

Each step runs the function that `Economy` runs, under every draw. Steps are enumerated apart, since far fewer
distinct inputs reach one step than the whole epoch.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from karma_gym.arrays import Floats, Integers
from karma_gym.economy.auctions import run_auctions
from karma_gym.economy.matching import Matcher
from karma_gym.economy.trips import travel
from karma_gym.finite.exact.enumeration import Enumerator, RandomStep, distinct_rows, expand
from karma_gym.game.agent_type import IDLE
from karma_gym.game.currency import redistribute, redistributes
from karma_gym.game.game import Game
from karma_gym.game.rules.receivers import RECEIVERS


class Outcomes(NamedTuple):
    """Branches of an epoch. The arrays of agents are `[branch, agent]`."""

    sources: Integers
    """The input that each branch came from."""
    chances: Floats
    outcomes: Integers
    """Lost, won or sat out."""
    delays: Floats
    """What each agent's cost is multiplied by, which is 1 in a game with no options."""
    change: Integers
    """In the balances."""
    transfers: Integers
    """The part of that change which came in the agent's own auction, or as a posted price."""

    def branched(self, rows: Integers, chances: Floats | float = 1.0) -> "Outcomes":
        picked = Outcomes._make(array[rows] for array in self)
        return picked._replace(chances=picked.chances * chances)


class EpochModel:
    """The distribution of an epoch among agents of these `types`."""

    def __init__(self, game: Game, types: Integers, enumerator: Enumerator) -> None:
        self._game = game
        self._types = types
        self.enumerator = enumerator
        self._receiver = RECEIVERS[game.auction.receiver]
        self._auction_step = RandomStep(self._one_auction, enumerator)
        self._travel_step = RandomStep(self._trips, enumerator)
        self._overflow_step = RandomStep(self._overflow, enumerator)
        self._closing_step = RandomStep(lambda karma, rng: redistribute(game.currency, karma, rng), enumerator)
        self.matchings = self._matchings() if game.options is None else []
        """Each way to form groups, as a list of groups, with its chance."""

    def __call__(self, karma: Integers, actions: Integers) -> Outcomes:
        """All branches from `karma[row, agent]` and the affordable `actions[row, agent]`."""
        # Who wins and pays depends on the actions alone, unless the cap limits a payment.
        relevant_karma = karma * self._game.currency.limits_payments
        firsts, numbers = distinct_rows(np.hstack([actions, relevant_karma]))
        paid = self._payments(relevant_karma[firsts], actions[firsts])
        rows, picks = expand(np.bincount(paid.sources), numbers)
        found = paid.branched(picks)._replace(sources=rows)
        return self._closed(found, karma) if redistributes(self._game.currency) else found

    def _payments(self, karma: Integers, actions: Integers) -> Outcomes:
        """The branches up to the point where the overflow has been shared out, in the order of their sources."""
        if self._game.options is None:
            parts = [self._auctions(groups, chance, karma, actions) for groups, chance in self.matchings]
            found = Outcomes(*map(np.concatenate, zip(*parts, strict=True)))
            paid_in_auctions = found.change
        else:
            sources, results, chances = self._travel_step(actions)
            outcomes, delays, paid, change = np.hsplit(results, 4)
            transfers = paid.astype(np.int64)
            found = Outcomes(sources, chances, outcomes.astype(np.int64), delays, transfers, transfers)
            paid_in_auctions = change.astype(np.int64)
        if self._game.pools_payments or not self._receiver.pools:
            rows, shares, chances = self._overflow_step(paid_in_auctions)
            found = found.branched(rows, chances)
            found = found._replace(change=found.change + shares.astype(np.int64))
        return found.branched(np.argsort(found.sources, kind="stable"))

    def _auctions(self, groups: list[list[int]], chance: float, karma: Integers, actions: Integers) -> Outcomes:
        """The branches of one matching."""
        found = Outcomes(
            sources=np.arange(len(actions)),
            chances=np.full(len(actions), chance),
            outcomes=np.full(actions.shape, IDLE),
            delays=np.ones(actions.shape),
            change=np.zeros_like(actions),
            transfers=np.zeros(len(actions), dtype=np.int64),  # It is filled in at the end, which saves copying.
        )
        for members in groups:
            # The rules treat seats alike, so a group is enumerated once, in the order of its bids.
            seated = np.take(members, np.argsort(actions[:, members], axis=1))[found.sources]
            inputs = [array[found.sources[:, None], seated] for array in (actions, karma)]
            rows, results, chances = self._auction_step(np.hstack(inputs))
            found = found.branched(rows, chances)
            won, change = np.hsplit(results.astype(np.int64), 2)
            np.put_along_axis(found.outcomes, seated[rows], won, axis=1)
            np.put_along_axis(found.change, seated[rows], change, axis=1)
        return found._replace(transfers=found.change)

    def _closed(self, found: Outcomes, karma: Integers) -> Outcomes:
        """Apply expiry, minting, levies and the cap. These too treat agents alike."""
        balances = karma[found.sources] + found.change
        order = np.argsort(balances, axis=1)
        rows, closed, chances = self._closing_step(np.take_along_axis(balances, order, axis=1))
        found = found.branched(rows, chances)
        np.put_along_axis(found.change, order[rows], closed.astype(np.int64), axis=1)
        return found._replace(change=found.change - karma[found.sources])

    def _matchings(self) -> list[tuple[list[list[int]], float]]:
        matcher = Matcher(self._game.auction, len(self._types), 1, None)

        def leaders(rng: Generator) -> Integers:
            """For each agent, the lowest number in its group, or -1 if it sits out."""
            members = matcher.draw(rng)
            lowest = np.full(len(self._types), -1)
            if members.size:
                lowest[members] = members.min(axis=0)
            return lowest

        return [
            ([np.flatnonzero(lowest == leader).tolist() for leader in np.unique(lowest[lowest >= 0])], chance)
            for lowest, chance in zip(*self.enumerator.distribution(leaders), strict=True)
        ]

    def _one_auction(self, inputs: Integers, rng: Generator) -> Integers:
        """From a group's bids and balances, to who won and the changes in the balances."""
        bids, karma = np.split(inputs, 2)
        seats = run_auctions(self._game, rng.permutation(len(bids))[:, None], bids, karma, rng)
        by_member = seats.members.ravel().argsort()
        return np.concatenate([seats.won.ravel()[by_member], seats.change.ravel()[by_member]])

    def _trips(self, actions: Integers, rng: Generator) -> Floats:
        bids, options = np.divmod(actions, self._game.num_options)
        trips = travel(self._game, bids, options, rng)
        change = np.zeros_like(actions) if trips.change is None else trips.change
        return np.concatenate([trips.outcome, trips.delays, trips.transfers, change])

    def _overflow(self, change: Integers, rng: Generator) -> Integers:
        shares = self._receiver.draw(self._game, self._types, change, rng)
        return np.zeros_like(change) if shares is None else shares
