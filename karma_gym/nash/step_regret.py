"""The step regret: what one action loses against the best response, in a population that stays as it is."""

import numpy as np

from karma_gym.arrays import Floats, Integers
from karma_gym.nash.equilibrium import Equilibrium
from karma_gym.nash.population import Population, single_threaded


class StepRegret:
    """V_best(s) - Q_best(s, action) among a population in `state`, for any balance and any action."""

    def __init__(self, state: Equilibrium) -> None:
        self._population = Population(state.game, state.policy, state.distribution)
        self._tabulate(state.distribution.shape[2])

    def _tabulate(self, balances: int) -> None:
        game = self._population.game
        size = min(2 * balances + game.num_actions, (game.currency.cap or 10**9) + 1)
        bids = min(max(game.num_actions, len(self._population.bid_distribution) + 1), size)
        regrets = []
        with single_threaded():
            for dynamics in self._population.market(size, bids).dynamics():
                part = dynamics.part
                best = dynamics.best_values(dynamics.action_values(dynamics.outlook(np.zeros((part.remembered, size)))))
                regrets.append(
                    part.outward(best[..., None] - dynamics.action_values(dynamics.outlook(best @ part.fresh)))
                )
        self._table, self._trusted = np.maximum(regrets, 0), balances

    def __call__(self, types: Integers, urgency: Integers, karma: Integers, actions: Integers) -> Floats:
        """The regret of each action, which is first clipped as the environments clip it."""
        if karma.max() >= self._trusted:
            self._tabulate(2 * int(karma.max()))
        played = np.minimum(np.minimum(actions, self._population.game.num_actions - 1), karma)
        return self._table[types, urgency, karma, played]
