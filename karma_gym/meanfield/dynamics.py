"""One type's Markov decision process in a market, in the grid's compact layout.

Values here leave out `Kind.fixed_values`.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from karma_gym.arrays import Floats
from karma_gym.meanfield.errors import TooLargeError
from karma_gym.meanfield.kinds import Kind
from karma_gym.meanfield.linear import (
    LEAST_BLOCK,
    SMALL,
    Banded,
    Matrix,
    Resolvent,
    applied,
    band_of,
    by_state,
    compressed,
    summed,
    without_zeros,
)
from karma_gym.meanfield.market import Market

MAX_BAND_ENTRIES = 40_000_000
"""The most entries within the band of one type's transition matrix."""
_WIDE = 400
"""Past this many states to a block, iterating on the factors of P is quicker than eliminating."""
_ROUNDING = 1e-13


class Dynamics:
    """Policies are `[karma, remembered, fresh, action]`, and values `[karma, remembered]`."""

    def __init__(self, market: Market, kind: Kind) -> None:
        self.market, self.grid, self.kind = market, market.grid, kind
        self.landing = self.grid.landing(kind)
        self.landings = self.grid.reach * kind.channels * kind.remembered

    @cached_property
    def closing(self) -> Matrix:
        """`[balance after paying, next balance]`"""
        return self.market.closing(self.kind.index)

    @cached_property
    def rewards(self) -> Floats:
        """ξ, the expected reward of each `[remembered, fresh, action]`."""
        return -self.kind.base[..., None] - self.kind.stake[..., None] * self.market.odds.exposure[:, 0]

    @cached_property
    def band(self) -> int:
        """The furthest that a balance can move in an epoch."""
        balances, shifts = self.grid.balances, self.grid.events.shifts
        if balances * self.kind.remembered < 3 * LEAST_BLOCK:
            return balances
        paid, following = self.closing.nonzero()
        falls, rises = (np.minimum(paid, balances - 1) - following).max(), (following - paid).max()
        return min(int(max(max(falls, 0) - shifts.min(), max(rises, 0) + shifts.max())), balances)

    def events(self, policy: Floats) -> Floats:
        """The chance of each event: `[karma, remembered, event]`."""
        actions = self.kind.fresh @ policy
        return (compressed(actions.reshape(-1, actions.shape[-1])) @ self.market.table).reshape(self.landing.shape)

    def expected(self, by_landing: Floats, table: Floats | None = None) -> Floats:
        """`[karma, remembered, 1, action]`: the mean of `by_landing` after each action.

        `table[action, event]` stands in for the market's chances.
        """
        table = self.market.table if table is None else table
        landing = self.landing.reshape(-1, table.shape[1])
        # Under most rules, an action's odds differ from those of the one before it in just a few events.
        steps = compressed(np.diff(table, axis=0, prepend=0)) if table.size >= SMALL else table
        if isinstance(steps, np.ndarray):
            means = by_landing.take(landing) @ table.T
        else:
            means = (steps @ by_landing.take(landing.T)).T.cumsum(axis=1)
        return means.reshape(*self.landing.shape[:2], 1, -1)

    def transition(self, events: Floats) -> Banded:
        """P, over `[karma, remembered]`."""
        kind, balances, levels = self.kind, self.grid.balances, self.kind.remembered
        if balances * levels**2 * self.band > MAX_BAND_ENTRIES:
            raise TooLargeError(
                f"a transition matrix over {balances * levels:,} states passes the limit of "
                f"{MAX_BAND_ENTRIES:,} entries; lower mean_karma, or set a cap or max_bid"
            )
        closing = self.closing
        if kind.channels > 1:
            apart = np.eye(kind.channels)
            closing = np.kron(closing, apart) if isinstance(closing, np.ndarray) else sparse.kron(closing, apart, "csr")
        closed = without_zeros(by_state(events, self.landing // levels, self.landings // levels)) @ closing

        def part(rows: slice, columns: slice) -> Floats:
            wanted = slice(columns.start * kind.channels, columns.stop * kind.channels)
            block = band_of(closed, slice(rows.start * levels, rows.stop * levels), wanted)
            if levels == 1:
                return block
            joint = block.reshape(rows.stop - rows.start, levels, -1, kind.channels) @ kind.moves.swapaxes(0, 1)
            return joint.reshape(len(block), -1)

        return Banded(part, balances, levels, self.band)

    def moved(self, closed: Floats) -> Floats:
        """Average `closed[balance after paying, next remembered, ...]` over the move in urgency, by landing."""
        levels, rest = self.kind.remembered, closed.shape[2:]
        if levels == 1:
            return closed[:, 0]
        moves = self.kind.moves.reshape(-1, levels)
        return (moves @ closed if rest else closed @ moves.T).reshape(-1, *rest)

    def with_next_urgency(self, landed: Floats) -> Floats:
        """From `[landing, ...]` to `[balance after paying, next remembered, ...]`: the transpose of `moved`."""
        levels, rest = self.kind.remembered, landed.shape[1:]
        by_balance, moves = landed.reshape(self.grid.reach, -1, *rest), self.kind.moves.reshape(-1, levels)
        return by_balance if levels == 1 else moves.T @ by_balance if rest else by_balance @ moves

    def worth(self, values: Floats) -> Floats:
        """`[landing, ...]`: the discounted value of each landing, for `values[karma, remembered, ...]`."""
        return self.moved(self.kind.discount * applied(self.closing, values))

    def action_values(self, values: Floats) -> Floats:
        """Q, when `values` follow. Entries for actions that cannot be afforded mean nothing."""
        return self.rewards + self.expected(self.worth(values))

    def collected(self, policy: Floats, each_epoch: Floats) -> Floats:
        """The discounted sum of `each_epoch[karma, remembered, column]` along the paths of `policy`."""
        events = self.events(policy)
        if self.kind.remembered > 2 and self.kind.remembered * self.band > _WIDE:
            arrivals, shape = by_state(events, self.landing, self.landings), each_epoch.shape[:2]
            system = LinearOperator(
                (arrivals.shape[0],) * 2, lambda flat: flat - arrivals @ self.worth(flat.reshape(shape)), dtype=float
            )
            floor = _ROUNDING / (1 - self.kind.discount)
            columns = each_epoch.reshape(-1, each_epoch.shape[2]).T
            found = [gmres(system, column, rtol=floor, restart=100, maxiter=10) for column in columns]
            if not any(failed for _, failed in found):
                return np.stack([solution for solution, _ in found], axis=-1).reshape(each_epoch.shape)
        return Resolvent(self.transition(events), self.kind.discount).solve(each_epoch)

    def earned(self, policy: Floats) -> Floats:
        """The expected reward of one epoch in each state."""
        return np.vecdot(policy, self.rewards) @ self.kind.fresh

    def values(self, policy: Floats) -> Floats:
        """V of `policy`, before a fresh urgency is drawn."""
        return self.collected(policy, self.earned(policy)[..., None])[..., 0]

    def best_action_values(self, action_values: Floats) -> Floats:
        """The best response's Q, by policy iteration from `action_values`. It is -inf where unaffordable."""
        actions, legal = np.arange(self.grid.actions), self.grid.legal
        offered = np.where(legal, action_values, -np.inf)
        for _ in range(200):
            choice = offered.argmax(axis=-1)[..., None]
            offered = np.where(legal, self.action_values(self.values((actions == choice) * 1.0)), -np.inf)
            chosen = np.take_along_axis(offered, choice, -1)[..., 0]
            rounding = _ROUNDING * (abs(chosen) + abs(chosen @ self.kind.fresh).max()) / (1 - self.kind.discount)
            if (offered.max(axis=-1) - chosen <= rounding).all():
                break
        return offered

    def paid(self, flows: Floats) -> Floats:
        """Where `flows[karma, remembered, event]` lead: `[balance after paying, next remembered]`."""
        return self.with_next_urgency(summed(flows, self.landing, self.landings))

    def after_auction(self, mass: Floats) -> Floats:
        """`paid`, for the `mass` of each state and action."""
        return self.paid(mass.sum(axis=2).reshape(-1, mass.shape[-1]) @ self.market.table)

    def next_distribution(self, mass: Floats) -> Floats:
        """dP as `[karma, remembered, fresh]`, from the `mass` of each state and action."""
        return (self.closing.T @ self.after_auction(mass))[..., None] * self.kind.fresh


def all_types(market: Market) -> list[Dynamics]:
    return [Dynamics(market, kind) for kind in market.grid.kinds]
