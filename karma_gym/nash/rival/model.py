"""The mean-field model of pairs who see each other's balance, but neither type nor urgency.

Policies are kept here as `[type, urgency, karma, bid, rival balance]`. With the rival's balance last, a sum over bids
runs along whole rows, and a sum over rivals is a matrix product. Values are `[type, urgency, karma]`, and are taken
before an agent learns whom it meets, or whether it sits out.
"""

import math
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from karma_gym.arrays import Floats, padded, padded_sum
from karma_gym.economy.play import Chances, asked_chances
from karma_gym.game.game import Game
from karma_gym.game.observations import ObservationLayout, Observations
from karma_gym.game.rules.receivers import RECEIVERS
from karma_gym.meanfield import closing
from karma_gym.meanfield.errors import TooLargeError, UnsolvableError, require_modelled
from karma_gym.meanfield.grid import MAX_GRID_ENTRIES, Grid
from karma_gym.meanfield.headroom import Headroom
from karma_gym.meanfield.linear import dense, summed
from karma_gym.meanfield.market import Odds

PairTable = NDArray[Any]
"""`[type, urgency, karma, bid, rival balance]`, in single or double precision."""

MAX_DENSE_STATES = 4_000
"""The most unknowns in one type's linear system."""
_OUTCOMES = 3
_ROUNDING = 1e-14
_NOBODY = 1e-18
"""The least share of a balance. Smaller ones would slow single precision down, by underflow."""


class RivalPopulation(Protocol):
    """An infinite population: how it bids, and the `distribution[type, urgency, karma]` that it stays in."""

    @property
    def game(self) -> Game: ...
    @property
    def distribution(self) -> Floats: ...
    @property
    def stationary(self) -> bool: ...

    def probabilities(self, observations: Observations) -> Floats: ...


def require_rival_model(game: Game) -> None:
    """Raise `UnsolvableError`, with the rule, if this model does not cover `game`."""
    require_modelled(game.blind)
    if not game.sees("rival_balance"):
        reason = 'its observes lacks "rival_balance"'
    elif game.sees("balances"):
        reason = 'observes has "balances", which needs a finite economy; set num_agents'
    elif game.currency.limits_payments and game.pools_payments:
        reason = '"rival_balance" is not modelled under a custom allocation with currency.excess = "unpaid"'
    else:
        return
    raise UnsolvableError(f"cannot solve or score this game in an infinite population: {reason}.")


def longest_grid(game: Game) -> int:
    """The most balances that the cap and the limits allow."""
    by_entries = math.isqrt(MAX_GRID_ENTRIES // (game.num_types * game.num_urgencies * game.num_actions))
    return min(by_entries, MAX_DENSE_STATES // game.num_urgencies, (game.currency.cap or by_entries) + 1)


def require_room(game: Game, balances: int) -> None:
    """Refuse a grid that passes the limits."""
    bids = min(balances, game.num_actions)
    if balances > longest_grid(game) or Headroom.among(game, balances, bids).classes * bids**3 > MAX_GRID_ENTRIES:
        raise TooLargeError(
            f'with "rival_balance", a grid of {balances:,} balances for each of a pair and {bids:,} bids passes the '
            f"limit of {MAX_GRID_ENTRIES:,} entries or {MAX_DENSE_STATES:,} states; lower mean_karma, or set a cap "
            "or max_bid"
        )


def tabulated(game: Game, chances: Chances, balances: int) -> PairTable:
    """What a bidder does at every pair of `balances`. A bid above its balance is clipped."""
    require_room(game, balances)
    layout = ObservationLayout(game)
    bids = min(balances, game.num_actions)
    karma, rival_balance = np.divmod(np.arange(balances**2), balances)
    table = np.empty((game.num_types, game.num_urgencies, balances, bids, balances))
    for kind, urgency in np.ndindex(table.shape[:2]):
        observations = layout.assemble(urgency=urgency, karma=karma, types=kind, rival_balance=rival_balance)
        answer = asked_chances(game, chances, observations).reshape(balances, balances, -1)
        answer = answer / answer.sum(axis=2, keepdims=True)
        for balance in range(bids):
            answer[balance, :, balance] = answer[balance, :, balance:].sum(axis=1)
            answer[balance, :, balance + 1 :] = 0
        table[kind, urgency] = answer[..., :bids].swapaxes(1, 2)
    return table


class PairGrid:
    """Balances below `balances` and bids below `bids`, and what each pair of bids leads to.

    An *event* is an outcome together with a change in balance. Sitting out is one of them, whatever the bids.
    """

    def __init__(self, game: Game, balances: int, bids: int, precision: DTypeLike = np.float64) -> None:
        require_room(game, balances)
        self.game, self.balances, self.bids, self.precision = game, balances, bids, precision
        self.blind = blind = Grid(game.blind, balances, bids)
        self.legal = blind.legal[:, 0, 0]
        """`[karma, bid]`"""
        self.landing = _OUTCOMES * blind.after_paying() + blind.events.outcomes
        """`[karma, event]`: a flat index into `[balance after paying, outcome]`."""
        self.costs, self.moves, self.discounts = game.costs, game.urgency_transitions, game.discounts

        # The blind model's odds, among rivals who all make one bid, are the odds of that pair of bids.
        classes = blind.headroom.class_of(blind.karma)
        odds = Odds(blind, np.eye(blind.headroom.classes * bids)).chances
        self.auctions: list[tuple[slice, sparse.csr_array]] = []
        """For each range of rivals who can take the same payments, the chances `[(bid, rival's bid), event]`."""
        for index in np.unique(classes):
            rivals = np.flatnonzero(classes == index)
            chances = odds[:, index * bids : (index + 1) * bids][blind.events.terms].swapaxes(1, 2)
            chances = (chances * (chances > _ROUNDING)).reshape(bids**2, -1).astype(precision)
            self.auctions.append((slice(rivals[0], rivals[-1] + 1), sparse.csr_array(chances)))

    def arrivals(self, events: Floats) -> Floats:
        """From `[type, urgency, row, event]` to `[type, urgency, row, balance after paying, outcome]`."""
        landings = _OUTCOMES * self.blind.reach
        rows = np.arange(math.prod(events.shape[:3])).reshape(*events.shape[:3], 1)
        totals = summed(events, rows * landings + self.landing, rows.size * landings)
        return totals.reshape(*events.shape[:3], -1, _OUTCOMES)


class PairMarket:
    """What a population that plays `table` from `distribution` imposes on one agent, and where it goes next.

    With `capped`, the last balance acts as the game's cap, so that the grid keeps all Karma.
    """

    def __init__(self, grid: PairGrid, table: PairTable, distribution: Floats, *, capped: bool = False) -> None:
        self.grid = grid
        self.distribution = distribution = padded(distribution, grid.balances)
        self._top = grid.balances - 1 if capped else grid.game.currency.cap

        # A rival whose balance nobody holds is taken to be like the whole population.
        states = distribution.reshape(-1, grid.balances)
        states = states + _NOBODY * states.sum(axis=1, keepdims=True)
        self.shares: Floats = states.sum(axis=0)
        """`[karma]`"""
        hidden = (states / self.shares).T.astype(grid.precision)
        bids = hidden[:, None] @ table.reshape(len(states), grid.balances, -1).swapaxes(0, 1)
        self._rival_bids = np.ascontiguousarray(bids.reshape(table.shape[2:]).T)
        """`[karma, rival's bid, rival balance]`: how a rival bids, given both balances."""
        self.own_events = self.events(table)

    def events(self, table: PairTable) -> Floats:
        """`[type, urgency, karma, event]`: the chance of each event, for an agent who plays `table`."""
        met = (self._rival_bids * self.shares.astype(self.grid.precision)).swapaxes(1, 2)
        events = np.zeros((math.prod(table.shape[:3]), self.grid.landing.shape[1]))
        for rivals, chances in self.grid.auctions:
            pairs_of_bids = table[..., rivals] @ met[:, rivals]
            events += pairs_of_bids.reshape(len(events), -1) @ chances
        return (events / events.sum(axis=1, keepdims=True)).reshape(*table.shape[:3], -1)

    @cached_property
    def _flows(self) -> Floats:
        """`[type, urgency, karma, event]`: the share of the population that meets each event."""
        return self.distribution[..., None] * self.own_events

    @cached_property
    def outcomes(self) -> Floats:
        """The share of the population that meets each `[type, outcome, urgency]`."""
        by_outcome = self._flows.sum(axis=2) @ np.eye(_OUTCOMES)[self.grid.blind.events.outcomes]
        return by_outcome.swapaxes(1, 2)

    @cached_property
    def _after_auction(self) -> Floats:
        """The population as `[type, next urgency, balance after paying]`."""
        grid = self.grid
        landings = _OUTCOMES * grid.blind.reach
        rows = np.arange(math.prod(self._flows.shape[:2])).reshape(*self._flows.shape[:2], 1, 1)
        landed = summed(self._flows, rows * landings + grid.landing, rows.size * landings)
        return np.einsum("turo,touv->tvr", landed.reshape(*rows.shape[:2], -1, _OUTCOMES), grid.moves)

    @cached_property
    def windfalls(self) -> Floats:
        """`[type, amount]`: the distribution of an agent's part of the auctions' payments."""
        game = self.grid.game
        frequencies = self._flows.sum(axis=(0, 1, 2))[:, None]
        return RECEIVERS[game.auction.receiver].expected(game, frequencies, self.grid.blind.events.shifts)[..., 0]

    @cached_property
    def dividend(self) -> float:
        """What each agent is paid on average, to hand back what levies and the cap take."""
        if not self.grid.game.currency.has_levy and self._top is None:
            return 0.0
        by_type = list(map(np.convolve, self._after_auction.sum(axis=1), self.windfalls))
        return closing.fair_dividend(self.grid.game, padded_sum(by_type), self._top)

    @cached_property
    def _closings(self) -> Floats:
        """`[type, balance after paying, next balance]`"""
        grid = self.grid
        reach, amounts = grid.blind.reach, self.windfalls.shape[1]
        closed = dense(closing.redistribution(grid.game, self.dividend, reach + amounts - 1, grid.balances))
        closings = np.zeros((len(self.windfalls), reach, grid.balances))
        for amount in range(amounts):
            closings += self.windfalls[:, amount, None, None] * closed[amount : amount + reach]
        return closings

    def following(self) -> Floats:
        """The distribution one epoch later. An agent who would pass the last balance stays on it."""
        return self._after_auction @ self._closings

    def worth(self, values: Floats) -> Floats:
        """`[type, urgency, karma, event]`: the reward of each event, plus the discounted `values` that follow it."""
        grid = self.grid
        later = grid.discounts[:, None, None] * (values @ self._closings.swapaxes(1, 2))
        by_landing = grid.moves @ later[:, None] - grid.costs[..., None]
        return by_landing.transpose(0, 2, 3, 1).reshape(*values.shape[:2], -1).take(grid.landing, axis=2)

    def backed_up(self, events: Floats, values: Floats) -> Floats:
        """The values of an agent who meets `events` for one epoch, and then has `values`."""
        return np.vecdot(events, self.worth(values))

    def values(self, events: Floats) -> Floats:
        """The values of an agent who meets `events` in every epoch."""
        grid = self.grid
        values = self.backed_up(events, np.zeros(events.shape[:3]))
        states = values[0].size
        for kind, arrivals in enumerate(grid.arrivals(events)):
            by_outcome = arrivals.transpose(3, 0, 1, 2) @ self._closings[kind]
            transition = np.einsum("oukn,ouv->ukvn", by_outcome, grid.moves[kind]).reshape(states, states)
            system = np.eye(states) - grid.discounts[kind] * transition
            values[kind].flat = np.linalg.solve(system, values[kind].ravel())
        return values

    def action_values(self, values: Floats, unaffordable: float = -1e300) -> PairTable:
        """Q when `values` follow, less a constant for each own state.

        It is averaged over taking part and sitting out, so its differences are scaled by the participation.
        """
        grid = self.grid
        worth = self.worth(values)
        worth = (worth - worth[..., :1]).reshape(values.size, -1).astype(grid.precision)
        offered = np.empty((*values.shape, grid.bids, grid.balances), grid.precision)
        for rivals, chances in grid.auctions:
            by_bids = np.ascontiguousarray(worth @ chances.T).reshape(*values.shape, grid.bids, grid.bids)
            by_bids[:, :, ~grid.legal] = unaffordable
            np.matmul(by_bids, self._rival_bids[..., rivals], out=offered[..., rivals])
        return offered

    def greedy_events(self, values: Floats) -> Floats:
        """The `events` of an agent who makes the best bid against each rival, when `values` follow."""
        choice = self.action_values(values).argmax(axis=3, keepdims=True)
        return self.events((np.arange(self.grid.bids)[:, None] == choice).astype(self.grid.precision))

    def best_values(self, values: Floats) -> Floats:
        """The values of a best response, by policy iteration from `values`."""
        for _ in range(200):
            events = self.greedy_events(values)
            if abs(self.backed_up(events, values) - values).max() <= 1e-12 * abs(values).max():
                break
            values = self.values(events)
        return values
