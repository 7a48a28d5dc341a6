"""Optimistic mirror descent, with one step of the values and of the distribution for each step of the policy.

For logits z, action values Q, the last iteration's Q′, a step size η and a temperature τ:

    z ← (z + η (2 Q − Q′)) / (1 + η τ)

Plain mirror descent circles around a mixed equilibrium. The optimistic term and the temperature both damp that.

Reference: Cen, Wei and Chi (2021), "Fast policy extragradient methods for competitive games with entropy
regularization".
"""

import math

import numpy as np

from karma_gym.arrays import Floats, padded
from karma_gym.game.game import Game
from karma_gym.meanfield import closing
from karma_gym.meanfield.kinds import kinds, stakes
from karma_gym.nash.rival.model import PairGrid, PairMarket, PairTable
from karma_gym.nash.rival.steady_state import longest_population

_LEAST_LOGIT = -20.0
"""Relative to the best bid's. A bid can come back from here, and products of chances do not underflow."""
_UNAFFORDABLE = -1e12
_GROWTH = 1.2


class MirrorDescent:
    """A policy, its values and a distribution on their way to an equilibrium, in single precision."""

    def __init__(self, game: Game, table: PairTable, distribution: Floats) -> None:
        self._game = game
        stake = abs(stakes(game))
        mean_stake = (stake * game.initial_urgency).sum(axis=1, keepdims=True)
        scales = np.array([[kind.scale] for kind in kinds(game)])
        usual = np.where(mean_stake > 0, mean_stake, scales)
        # Differences in Q are scaled by the participation.
        self._usual = (game.auction.participation * usual)[..., None, None, None]
        self._stakes = (game.auction.participation * np.maximum(stake, usual))[..., None, None, None]
        self._begin(table, distribution)

    def _begin(self, table: PairTable, distribution: Floats) -> None:
        self.grid = PairGrid(self._game, table.shape[2], table.shape[3], np.float32)
        self._logits = np.log(np.maximum(table, math.exp(_LEAST_LOGIT)), dtype=np.float32, order="C")
        self.distribution = distribution
        self._last: PairTable | None = None
        self._update_market()
        self._values = self._market.values(self._market.own_events)

    def _update_market(self) -> None:
        logits = self._logits
        logits -= logits.max(axis=3, keepdims=True)
        np.maximum(logits, _LEAST_LOGIT, out=logits)
        self.table = np.exp(logits)
        self.table *= 1 / self.table.sum(axis=3, keepdims=True)
        self._market = PairMarket(self.grid, self.table, self.distribution, capped=True)

    def step(self, step_size: float, temperature: float) -> None:
        """The step size is per unit of a state's stake, and the temperature in units of its type's mean stake."""
        market = self._market
        self._values = market.backed_up(market.own_events, self._values)
        self.distribution = market.following()
        rates = step_size / self._stakes
        offered = market.action_values(self._values, _UNAFFORDABLE)
        offered *= rates.astype(np.float32)
        self._logits += offered
        if self._last is not None:
            self._logits += offered
            self._logits -= self._last
        self._logits *= (1 / (1 + rates * temperature * self._usual)).astype(np.float32)
        self._last = offered
        self._update_market()

    def grow_grid(self, negligible: float) -> None:
        """Add balances or bids, if more than a `negligible` share of agents hold the last or make the highest."""
        game, grid, shares = self._game, self.grid, self._market.shares
        self.distribution = with_all_karma(game, self.distribution)  # Single precision lets the mean wander.
        balances, bids = grid.balances, grid.bids
        if shares[-1] > negligible:
            balances = max(balances, min(math.ceil(_GROWTH * balances), longest_population(game)))
        if np.vdot(self.distribution, self.table[:, :, :, -1] @ shares) > negligible:
            bids = min(math.ceil(_GROWTH * bids), game.num_actions, balances)
        if (balances, bids) != (grid.balances, grid.bids):
            self._begin(resized_table(self.table, balances, bids), padded(self.distribution, balances))


def with_all_karma(game: Game, distribution: Floats) -> Floats:
    """`distribution` with the game's mean balance, unless the economy is open."""
    return distribution if game.is_open else closing.with_mean(distribution, game.mean_karma)


def resized_table(table: PairTable, balances: int, bids: int) -> PairTable:
    """`table` on another grid. A balance past the last counts as the last, and bids that do not fit are dropped."""
    index = np.minimum(np.arange(balances), table.shape[2] - 1)
    resized = np.zeros((*table.shape[:2], balances, bids, balances), table.dtype)
    resized[:, :, :, : table.shape[3]] = table[:, :, index, :bids][..., index]
    return resized
