"""The step regret: what one action loses against the best response, in a population that stays as it is."""

import numpy as np

from karma_gym.arrays import Floats, Integers
from karma_gym.game.actions import played, within_action_space
from karma_gym.meanfield.dynamics import all_types
from karma_gym.meanfield.errors import TooLargeError, warn_of
from karma_gym.meanfield.grid import Grid
from karma_gym.meanfield.linear import single_threaded
from karma_gym.meanfield.market import Market
from karma_gym.meanfield.population import Population
from karma_gym.meanfield.values import SETTLED, markets
from karma_gym.nash.equilibrium import Equilibrium


def _regrets(market: Market) -> Floats:
    """`[type, urgency, karma, action]`, with 0 for the actions that cannot be afforded."""
    tables = []
    for dynamics in all_types(market):
        myopic = dynamics.action_values(np.zeros(dynamics.landing.shape[:2]))
        best = dynamics.best_action_values(myopic)
        regrets = np.where(market.grid.legal, best.max(axis=-1, keepdims=True) - best, 0)
        tables.append(dynamics.kind.outward(regrets))
    return np.array(tables)


def trusted_balances(
    grid: Grid, shorter: Floats, table: Floats, accuracy: float = SETTLED, flat_from: float = 0.5
) -> float:
    """The first balance at which the grid's `table` differs from that of a `shorter` grid.

    It is infinite if the table is flat from the part `flat_from` of the way there. Its last row then serves any
    balance.
    """
    scales = np.array([kind.scale for kind in grid.kinds])
    tolerance = accuracy * scales[:, None, None, None]
    differs = (abs(table[:, :, : shorter.shape[2]] - shorter) > tolerance).any(axis=(0, 1, 3))
    agreed = int(np.append(differs, True).argmax())
    first = int(flat_from * agreed)
    tail = table[:, :, first:]
    if first > grid.game.num_actions and (abs(tail - tail[:, :, :1]) <= tolerance).all():
        return np.inf
    return agreed


class StepRegret:
    """V_best(s) - Q_best(s, action) among a population in `state`, for any balance and any action."""

    def __init__(self, state: Equilibrium) -> None:
        self._game = state.game
        self._population = Population.playing(state.game, state.policy, state.distribution)
        self._table = np.zeros((0, 0, 0, 0))
        self._trusted = 0.0
        """The table is right for the balances below this."""

    def _extend(self, balance: int) -> None:
        """Grow the table until two grids agree up to `balance`, or more Karma has stopped making a difference."""
        game = self._game
        before = None
        for market in markets(self._population, game.num_actions, self._table.shape[2]):
            try:
                table = _regrets(market)[..., : game.num_actions]
            except TooLargeError:
                if before is None:
                    raise
                break
            self._table = table
            if market.grid.balances - 1 == game.currency.cap:
                self._trusted = np.inf
            elif before is not None and before.shape[3] == table.shape[3]:
                self._trusted = trusted_balances(market.grid, before, table)
            if balance < self._trusted:
                return
            before = table
        warn_of([f"Step regrets are approximate from a balance of {self._trusted:,.0f} up, past the longest grid."], 3)
        self._trusted = np.inf

    def __call__(self, types: Integers, urgency: Integers, karma: Integers, actions: Integers) -> Floats:
        """The regret of each action, which is first clipped as the environments clip it."""
        game = self._game
        richest = int(karma.max())
        if richest >= self._trusted:
            with single_threaded():
                self._extend(richest)
        taken = played(game, within_action_space(game, actions), karma)
        return self._table[types, urgency, np.minimum(karma, self._table.shape[2] - 1), taken]
