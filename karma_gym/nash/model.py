"""One agent's decision problem inside an infinite population, on a finite grid of balances.

Others affect an agent only through the bid distribution ν and the dividend that returns levies. The top
of the grid acts as a cap, so Karma is conserved on any grid.

Arrays are laid out as `[remembered urgency, karma, fresh urgency, bid]`. One of the two urgency axes has
length 1: an urgency that is drawn afresh each epoch need not be remembered, which shrinks the linear
systems from `levels × balances` unknowns to `balances`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

from karma_gym.arrays import Floats
from karma_gym.game.game import Game
from karma_gym.nash import closing
from karma_gym.nash.auction_model import AuctionModel
from karma_gym.nash.errors import TooLargeError

MAX_STATES = 6_000
"""The most unknowns in one type's linear system, which is dense."""
MAX_GRID_ENTRIES = 20_000_000
"""The most entries in a policy table on the grid."""


class Factors:
    """The LU factors of a square matrix, which they overwrite."""

    def __init__(self, matrix: Floats) -> None:
        # LAPACK wants columns first, so it is handed the transpose, and `solve` undoes that.
        self._lu, self._pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)

    def solve(self, right: Floats, transposed: bool = False) -> Floats:
        """Solve for `right[remembered urgency, karma, ...]`."""
        flat = right.reshape(len(self._lu), -1)
        return lapack.dgetrs(self._lu, self._pivots, flat, trans=not transposed)[0].reshape(right.shape)


def remembered_levels(game: Game) -> list[int]:
    """For each type, the length of the remembered urgency axis."""
    return [1 if (moves == moves[0, 0]).all() else game.num_urgencies for moves in game.urgency_transitions]


class Model:
    """The grid: balances below `balances`, own bids below `bids`, and rivals' bids below `rival_bids`."""

    def __init__(self, game: Game, balances: int, bids: int, rival_bids: int | None = None) -> None:
        states = balances * max(remembered_levels(game))
        entries = game.num_types * game.num_urgencies * balances * bids
        if states > MAX_STATES or entries > MAX_GRID_ENTRIES:
            raise TooLargeError(
                f"a grid of {balances:,} balances and {bids:,} bids passes the limit of {MAX_STATES:,} states "
                f"or of {MAX_GRID_ENTRIES:,} policy entries; lower mean_karma, or set a cap or max_bid"
            )
        self.game, self.balances, self.bids = game, balances, bids
        self.auction = AuctionModel(game, bids, rival_bids or bids)
        self.karma, self.cost_scale = np.arange(balances), float(game.costs.max()) or 1.0
        self.legal = (np.arange(bids) <= self.karma[:, None])[:, None, :]
        self.reach = balances + max(int(self.auction.shifts.max()), 0)
        """The number of balances that an auction can lead to."""
        self.types = [TypeModel(self, kind) for kind in range(game.num_types)]


class TypeModel:
    """The parts of one type's problem that do not depend on the population."""

    def __init__(self, model: Model, kind: int) -> None:
        game, auction = model.game, model.auction
        self.kind, self.share, self.discount = kind, float(game.shares[kind]), game.types[kind].discount
        self.remembered = remembered = remembered_levels(game)[kind]
        moves = game.urgency_transitions[kind]
        self.fresh = moves[0, 0] if remembered == 1 else np.ones(1)
        self.first_urgency = np.ones(1) if remembered == 1 else game.initial_urgency[kind]
        self.rewards = -game.costs[kind].T.reshape(remembered, -1, 3)
        """`[remembered, fresh, outcome]`"""

        # Outcomes that move urgency alike share a channel.
        by_outcome = bool((moves != moves[0]).any())
        self.moves = np.ones((1, 1, 1)) if remembered == 1 else moves if by_outcome else moves[:1]
        rows = auction.outcomes * by_outcome * remembered + np.arange(remembered)[:, None, None]
        self.landing = rows * model.reach + np.maximum(model.karma[:, None] + auction.shifts, 0)
        """`[remembered, karma, event]`: a flat index into `[channel, remembered, balance after paying]`."""
        self.landings = len(self.moves) * remembered * model.reach

    def arrivals_by_state(self, events: Floats) -> sparse.csr_array:
        """The chance of each `landing` from each state, for `events[remembered, karma, event]`."""
        starts = np.arange(0, events.size + 1, events.shape[-1])
        return sparse.csr_array((events.ravel(), self.landing.ravel(), starts), (len(starts) - 1, self.landings))

    def inward(self, table: Floats) -> Floats:
        """From `[urgency, karma, ...]` to `[remembered, karma, fresh, ...]`."""
        return table.reshape(self.remembered, -1, *table.shape[1:]).swapaxes(1, 2)

    def outward(self, array: Floats) -> Floats:
        """The inverse of `inward`."""
        return array.swapaxes(1, 2).reshape(-1, array.shape[1], *array.shape[3:])


class Market:
    """The odds that a population sets. Columns after the first of `bid_distributions` serve derivatives."""

    def __init__(self, model: Model, bid_distributions: Floats, dividend: float, blur: float = 0.0) -> None:
        self.model, auction = model, model.auction
        bids = bid_distributions.reshape(auction.rival_bids, -1)
        self.tables = auction.tables(bids, blur)
        self.table = self.tables[..., 0].copy()
        """The chance of each event given the bid: `[bid, event]`."""
        self.outcome_mask = (auction.outcomes == np.arange(3)[:, None]).astype(float)
        self.outcome_odds = self.outcome_mask @ self.table.T
        """γ, as `[outcome, bid]`."""
        events = np.einsum("ac,aec->ec", bids / bids.sum(axis=0), self.tables[: auction.rival_bids])
        self.windfalls = closing.windfalls(model.game, events, auction.shifts)
        rows = model.reach + self.windfalls.shape[1] - 1
        self.redistribution = closing.redistribution(model.game, dividend, rows, model.balances)

    def dynamics(self) -> list["Dynamics"]:
        return [Dynamics(self, part) for part in self.model.types]

    def conserving_dividend(self, mass: Floats) -> float:
        """The dividend that hands back what levies and the cap take from `mass[type, urgency, karma, bid]`."""
        game, karma = self.model.game, self.model.karma
        before = np.zeros(len(self.redistribution))
        for dynamics in self.dynamics():
            flows = dynamics.part.inward(mass[dynamics.part.kind]).sum(axis=2) @ self.table
            before += np.convolve(dynamics.paid(flows).sum(axis=0), dynamics.windfall)
        return closing.conserving_dividend(
            lambda dividend: before @ closing.redistribution(game, dividend, len(before), len(karma)) @ karma,
            mass.sum(axis=(0, 1, 3)) @ karma,
        )


class Dynamics:
    """One type's Markov decision process in a market."""

    def __init__(self, market: Market, part: TypeModel) -> None:
        self.market, self.model, self.part = market, market.model, part
        self.windfall = market.windfalls[part.kind, :, 0]
        self.closing = closing.after_windfall(self.windfall, market.redistribution)
        """`[balance after paying, next balance]`"""
        self.rewards = (part.rewards @ market.outcome_odds)[:, None]
        """ξ, the expected reward of each bid."""

    def events(self, policy: Floats) -> Floats:
        """The chance of each event: `[remembered, karma, event]`."""
        return (self.part.fresh @ policy) @ self.market.table

    def transition(self, events: Floats) -> Floats:
        """P, as a square matrix over `[remembered, karma]`."""
        part, balances, reach = self.part, self.model.balances, self.model.reach
        row, column = np.divmod(part.landing, reach)
        cells = (row * balances + self.model.karma[:, None]) * reach + column
        size = len(part.moves) * part.remembered * balances
        paid = np.bincount(cells.ravel(), events.ravel(), size * reach).reshape(size, reach)
        thin = size > 300 and np.count_nonzero(self.closing) < self.closing.size / 50
        closed = np.ascontiguousarray(paid @ sparse.csc_array(self.closing)) if thin else paid @ self.closing
        if part.remembered == 1:
            return closed
        closed = closed.reshape(len(part.moves), part.remembered, balances, balances)
        joint = part.moves.transpose(1, 2, 0)[:, None] @ closed.transpose(1, 2, 0, 3)
        return joint.reshape(part.remembered * balances, -1)

    def discounted(self, transition: Floats) -> Factors:
        """The factors of `I - discount × P`."""
        matrix = transition * -self.part.discount
        matrix.flat[:: len(matrix) + 1] += 1
        return Factors(matrix)

    def moved(self, closed: Floats) -> Floats:
        """Average `closed[next remembered, balance after paying, ...]` over the move in urgency, by landing."""
        if self.part.remembered == 1:
            return closed[0]
        return (self.part.moves @ closed.reshape(len(closed), -1)).reshape(-1, *closed.shape[2:])

    def outlook(self, values: Floats) -> Floats:
        """The discounted value after each event, `[remembered, karma, event]`, for `values[remembered, karma]`."""
        return self.moved(self.part.discount * values @ self.closing.T).take(self.part.landing)

    def action_values(self, outlook: Floats) -> Floats:
        """Q. Entries for bids above the balance mean nothing."""
        return self.rewards + (outlook @ self.market.table.T)[:, :, None]

    def policy_values(self, policy: Floats) -> Floats:
        """Q when `policy` is followed from the next epoch on."""
        factors = self.discounted(self.transition(self.events(policy)))
        return self.action_values(self.outlook(factors.solve((policy * self.rewards).sum(-1) @ self.part.fresh)))

    def best_values(self, action_values: Floats) -> Floats:
        """The best response's value, `[remembered, karma, fresh]`, by policy iteration from `action_values`."""
        bids, slack = (np.arange(self.model.bids), 1e-13 * abs(self.part.rewards).max() / (1 - self.part.discount))
        offered = np.where(self.model.legal, action_values, -np.inf)
        for _ in range(200):
            choice = offered.argmax(axis=-1)[..., None]
            offered = np.where(self.model.legal, self.policy_values((bids == choice) * 1.0), -np.inf)
            best = offered.max(axis=-1)
            if (best - np.take_along_axis(offered, choice, -1)[..., 0]).max() <= slack:
                break
        return best

    def with_next_urgency(self, landed: NDArray[Any]) -> Floats:
        """From `[landing, ...]` to `[next remembered, balance after paying, ...]`: the transpose of `moved`."""
        part = self.part
        moves = part.moves.reshape(-1, part.remembered)
        moved = landed if part.remembered == 1 else moves.T @ landed.reshape(len(moves), -1)
        return moved.reshape(part.remembered, -1, *landed.shape[1:])

    def paid(self, flows: Floats) -> Floats:
        """Where `flows[remembered, karma, event]` lead: `[next remembered, balance after paying]`."""
        return self.with_next_urgency(np.bincount(self.part.landing.ravel(), flows.ravel(), self.part.landings))

    def next_distribution(self, mass: Floats) -> Floats:
        """dP as `[remembered, karma, fresh]`, from the `mass` of each state and bid."""
        return (self.paid(mass.sum(axis=2) @ self.market.table) @ self.closing)[..., None] * self.part.fresh
