"""The step regret of an agent who sees the rival's balance."""

import numpy as np

from karma_gym.arrays import Floats, Integers
from karma_gym.game.actions import played, within_action_space
from karma_gym.game.observations import ObservationLayout, Observations, own_state
from karma_gym.meanfield.errors import warn_of
from karma_gym.meanfield.linear import single_threaded
from karma_gym.nash.rival.model import PairMarket, RivalPopulation, require_rival_model
from karma_gym.nash.rival.scoring import grid_sizes, market_of
from karma_gym.nash.scoring.step_regret import trusted_balances

_ACCURACY, _FLAT_FROM = 1e-5, 0.8
"""Both ask less than in the blind game, since the work grows as the square of the grid."""


class RivalStepRegret:
    """V_best(s) - Q_best(s, action) among a population in `state`, where s includes the rival's balance.

    It is 0 for an agent who sits out. A rival who is richer than anyone in the population counts as its richest.
    """

    def __init__(self, state: RivalPopulation) -> None:
        require_rival_model(state.game)
        self._state = state
        self._layout = ObservationLayout(state.game)
        self._rivals = state.distribution.shape[2]
        self._table = np.zeros((0, 0, 0, 0))
        """`[type, urgency, karma, (bid, rival balance)]`"""
        self._trusted = 0.0
        """The table is right for the balances below this."""

    def _regrets(self, market: PairMarket) -> Floats:
        shape = market.distribution.shape
        best = market.action_values(market.best_values(np.zeros(shape)))[..., : self._rivals]
        regrets = np.where(market.grid.legal[..., None], best.max(axis=3, keepdims=True) - best, 0)
        return regrets.reshape(*shape, -1) / self._state.game.auction.participation

    def _extend(self, balance: int) -> None:
        """Grow the table until two grids agree up to `balance`, or more Karma has stopped making a difference."""
        state = self._state
        for balances in grid_sizes(state.game, max(self._rivals, self._table.shape[2])):
            if balances == self._table.shape[2]:
                continue
            market = market_of(state.game, state.probabilities, state.distribution, balances)
            before, self._table = self._table, self._regrets(market)
            if balances - 1 == state.game.currency.cap:
                self._trusted = np.inf
            elif before.shape[3] == self._table.shape[3]:
                self._trusted = trusted_balances(market.grid.blind, before, self._table, _ACCURACY, _FLAT_FROM)
            if balance < self._trusted:
                return
        warn_of([f"Step regrets are approximate from a balance of {self._trusted:,.0f} up, past the longest grid."], 3)
        self._trusted = np.inf

    def __call__(self, observations: Observations, actions: Integers) -> Floats:
        """The regret of each action, which is first clipped as the environments clip it."""
        game = self._state.game
        urgency, karma, types = own_state(observations)
        rival_balance = self._layout.read(observations, "rival_balance")
        richest = int(karma.max(initial=0))
        if richest >= self._trusted:
            with single_threaded():
                self._extend(richest)
        taken = played(game, within_action_space(game, actions), karma)
        columns = taken * self._rivals + np.clip(rival_balance, 0, self._rivals - 1)
        regrets = self._table[types, urgency, np.minimum(karma, self._table.shape[2] - 1), columns]
        return np.where(rival_balance < 0, 0.0, regrets)
