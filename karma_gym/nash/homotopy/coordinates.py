"""Coordinates for the mean field, or *field*: the unknowns that stand for everyone else in Newton's method."""

from functools import cached_property

import numpy as np
from scipy import sparse

from karma_gym.arrays import Floats
from karma_gym.game.game import Game
from karma_gym.game.rules.receivers import RECEIVERS
from karma_gym.meanfield.grid import Grid
from karma_gym.meanfield.market import Odds
from karma_gym.nash.grid_size import typical_karma
from karma_gym.nash.parameters import Smoothing


def smoothing_width(game: Game, temperature: Floats | float) -> Floats:
    """The width, as a share of the population, over which cut-offs and queues are smoothed. It stays under 0.3.

    A width near an option's capacity would turn its auction into a lottery, with turning points of its own.
    """
    least_capacity = min((option.capacity for option in game.options or () if option.capacity), default=1)
    slope = Smoothing.WIDTH_SLOPE * min(1, Smoothing.WIDTH_PER_CAPACITY * least_capacity)
    return np.divide(slope * temperature, 1 + Smoothing.WIDTH_SATURATION * temperature)


class ByActions:
    """The field is the distribution of actions, ν, split by headroom where that matters. This serves any game.

    `fields[entry, column]` are a field and its perturbed copies, at `temperatures[column]`.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._identity = sparse.eye_array(grid.headroom.classes * grid.actions, format="csr")

    def of(self, actions: Floats) -> Floats:
        """The field of a population whose distribution of actions is given, for each class of headroom."""
        return actions

    def extended(self, field: Floats, smaller: Grid) -> Floats:
        """A smaller grid's field, on this one."""
        return self._grid.headroom.extended(field, smaller.headroom, self._grid.actions)

    def feasible(self, field: Floats) -> Floats:
        """The nearest field that a population could make."""
        field = np.maximum(field, 0)
        return field / field.sum()

    def odds(self, fields: Floats, temperatures: Floats) -> Odds:
        return Odds(self._grid, fields, smoothing_width(self._grid.game, temperatures))

    def implied(self, taken: Floats, odds: Odds, fields: Floats, temperatures: Floats) -> Floats:
        """`[entry, column]`: the field that the actions `taken` imply. In an equilibrium it is the field itself."""
        return np.broadcast_to(taken[:, None], fields.shape)

    def implied_by_actions(self, odds: Odds) -> sparse.csr_array:
        """`[entry, action]`: the derivative of `implied` by the actions taken."""
        return self._identity

    def actions(self, field: Floats, taken: Floats) -> Floats:
        """The best estimate of ν, from a corrected `field` and the actions `taken` before the correction."""
        return self._grid.headroom.actions_in(field)


def has_cutoffs(game: Game) -> bool:
    """Whether `ByCutoffs` is enough. A lottery's prizes depend on each payment, not just on their sum."""
    receiver = RECEIVERS[game.auction.receiver]
    return bool(game.options and game.auctioned.any() and (receiver.pools or not receiver.conserves))


def _cutoff_width(temperatures: Floats) -> Floats:
    return Smoothing.CUTOFF_WIDTH * np.sqrt(temperatures)


class _GivenOdds(Odds):
    """Odds from `chances[term, column]`, `flows[option, column]` and the mean payment `paid[column]`."""

    def __init__(self, grid: Grid, chances: Floats, flows: Floats, paid: Floats, width: Floats) -> None:
        self._grid = grid
        self._events = grid.events
        self._blur = width
        self.chances = chances
        self.flows = flows
        self._paid = paid

    @cached_property
    def windfalls(self) -> Floats:
        game = self._grid.game
        return RECEIVERS[game.auction.receiver].expected(game, self._paid[None], shifts=np.array([-1]))

    @cached_property
    def net_income(self) -> Floats:
        game = self._grid.game
        return -(game.prices @ self.flows) - (0 if game.auction.conserves else self._paid)


class ByCutoffs:
    """The field as the share who choose each option, each auction's cut-off, and the mean payment.

    It serves games whose options hold auctions, where ν is a poor unknown. When the top bids fill an option, almost
    nobody makes the bids just below, and the odds of those swing from 0 to 1 over a change in ν too small for Newton's
    method to aim at. They change gently with the cut-off. There are also a few unknowns for each option, in place of
    one for each option and bid.

    A cut-off of 2.3 turns away the bids below 2, and 30 % of the bids of 2. Below 0 it measures the capacity that is
    left empty. So that all entries are of a like size, a cut-off is stored times its capacity, and the payment over
    a typical balance.
    """

    def __init__(self, grid: Grid) -> None:
        game = grid.game
        self._grid = grid
        self._game = game
        self._capacities = game.capacities[game.auctioned, None]
        self._typical_balance = typical_karma(game) + 1
        self._chooses = np.tile(np.eye(game.num_options), grid.actions // game.num_options)
        """`[option, action]`"""
        self._enters = self._chooses[game.auctioned]
        """`[auction, action]`"""

    def _parts(self, fields: Floats) -> tuple[Floats, Floats, Floats]:
        """The shares who choose each option, the cut-offs, and the payment."""
        return fields[: self._game.num_options], fields[self._game.num_options : -1], fields[-1]

    def _paying(self, chances: Floats) -> Floats:
        """`[action, column]`: the mean payment in auctions, over a typical balance."""
        events = self._grid.events
        change = events.members @ (chances * events.shifts[events.term_events, None])
        return change * events.auctioned[:, None] / -self._typical_balance

    def of(self, actions: Floats) -> Floats:
        game = self._game
        capacities = self._capacities[:, 0]
        bids = game.auction.participation * actions.reshape(-1, game.num_options)[:, game.auctioned]
        # From the top bid down. Bids of -1 take the capacity that is left.
        at_least = np.vstack([np.zeros_like(capacities), bids[::-1], capacities]).cumsum(axis=0)
        levels = np.arange(len(bids), -2, -1)
        cutoffs = [np.interp(capacity, demand, levels) for capacity, demand in zip(capacities, at_least.T, strict=True)]
        paid = actions @ self._paying(Odds(self._grid, actions[:, None]).chances)
        return np.concatenate([self._chooses @ actions, capacities * cutoffs, paid])

    def extended(self, field: Floats, smaller: Grid) -> Floats:
        return field

    def feasible(self, field: Floats) -> Floats:
        chosen, cutoffs, paid = self._parts(field)
        return np.concatenate([np.maximum(chosen, 0), cutoffs, [np.maximum(paid, 0)]])

    def odds(self, fields: Floats, temperatures: Floats) -> Odds:
        game = self._game
        chosen, cutoffs, paid = self._parts(fields)
        chances = self._grid.events.chances_at(cutoffs / self._capacities, _cutoff_width(temperatures))
        flows = game.auction.participation * chosen
        return _GivenOdds(self._grid, chances, flows, paid * self._typical_balance, smoothing_width(game, temperatures))

    def implied(self, taken: Floats, odds: Odds, fields: Floats, temperatures: Floats) -> Floats:
        """A cut-off must rise by as much as its winners and its empty places come to more than its capacity."""
        _, cutoffs, _ = self._parts(fields)
        width = self._capacities * _cutoff_width(temperatures)
        winners = (self._enters * taken) @ self._grid.events.winning(odds.chances)
        empty = width * np.logaddexp(0, -cutoffs / width)
        excess = winners + empty - self._capacities
        chosen = np.outer(self._chooses @ taken, np.ones(len(temperatures)))
        return np.vstack([chosen, cutoffs + excess, taken @ self._paying(odds.chances)])

    def implied_by_actions(self, odds: Odds) -> sparse.csr_array:
        chances = odds.chances[:, :1]
        winning = self._grid.events.winning(chances).T
        return sparse.csr_array(np.vstack([self._chooses, self._enters * winning, self._paying(chances).T]))

    def actions(self, field: Floats, taken: Floats) -> Floats:
        return taken


Coordinates = ByActions | ByCutoffs
"""A way to write the field on a grid. Its entries are shares of the population, or of a like size."""
