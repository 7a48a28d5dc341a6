"""Exact scores in the infinite game when it starts from the endowment, and not at its steady state.

The population's distribution is pushed forward epoch by epoch. Then backward induction finds the values of an agent
who knows the epoch. This is the usual exploitability of a mean-field game with a given initial distribution.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from karma_gym.arrays import Floats, Integers, padded, padded_sum
from karma_gym.economy.metrics import efficiency_in
from karma_gym.game.actions import played, within_action_space
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy, checked_policy, fitted, without_unused_bids
from karma_gym.meanfield import DecisionProblem, Field, initial_distribution, next_distribution
from karma_gym.meanfield.errors import require_modelled
from karma_gym.meanfield.grid import most_balances
from karma_gym.meanfield.linear import single_threaded
from karma_gym.meanfield.population import Population
from karma_gym.meanfield.values import SETTLED, settled_values
from karma_gym.nash.base_equilibrium import ScoredPopulation
from karma_gym.nash.solver import starting_state

_NEGLIGIBLE = 1e-8
"""The population is followed until all its later change, discounted, comes to this. It then counts as at rest."""
_GRID_GROWTH = 1.5


class FirstEpoch(NamedTuple):
    distribution: Floats


@dataclass(frozen=True, eq=False)
class EndowmentEvaluation(ScoredPopulation):
    """How one agent fares among a population that starts from the endowment."""

    game: Game
    values: Floats
    """`[type]`: the expected discounted return of the policy that was scored."""
    best_values: Floats
    """`[type]`: that of a best response which knows the epoch."""
    distribution: Floats
    """`[type, urgency, karma]`: the population's, with each epoch weighed by its discount."""
    first_epoch: FirstEpoch
    """The population at the start, for a simulation to begin from."""
    settled: bool
    """False if the values still changed on the longest grid that the limits allow."""
    stationary: bool = True
    """Always, since these figures need no steady state."""

    @property
    def mean_value(self) -> float:
        return float(self.game.shares @ self.values)

    @property
    def regrets(self) -> Floats:
        """`[type]`"""
        return np.maximum(self.best_values - self.values, 0)

    @property
    def regret(self) -> float:
        return float(self.game.shares @ self.regrets)

    @property
    def exploitability(self) -> float:
        """The regret, by its name for the population's own policy."""
        return self.regret

    @property
    def mean_cost(self) -> float:
        """The discounted mean cost of an epoch, for the policy that was scored."""
        return float(-(self.game.shares * (1 - self.game.discounts)) @ self.values)

    @property
    def efficiency(self) -> float:
        encounters = self.game.auction.participation * self.distribution.sum(axis=2)
        return efficiency_in(self.game, self.mean_cost, encounters)


def flow_from_endowment(game: Game, policy: Policy) -> list[Floats]:
    """The population's distribution in each epoch, until it counts as at rest."""
    start = starting_state(game)
    flow = [initial_distribution(game) if start is None else start.distribution]
    discount = game.discounts.max()
    while True:
        following = next_distribution(game, policy, flow[-1])
        change = abs(following - padded(flow[-1], following.shape[2])).sum()
        if discount ** len(flow) * change <= _NEGLIGIBLE * (1 - discount):
            return flow
        flow.append(following)


def _first_values(game: Game, fields: list[Field], first: Floats, policy: Policy, balances: int) -> Floats:
    """`[(the policy, a best response), type]`, by backward induction on a grid of `balances`."""
    found = np.zeros((2, game.num_types))
    for kind, shares in enumerate(padded(first, balances)):
        values = best_values = None
        for field in reversed(fields):
            problem = DecisionProblem(field, kind, balances=balances)
            if problem.actions < policy.shape[3]:
                problem = DecisionProblem(field, kind, balances=balances, actions=policy.shape[3])
            table = fitted(game, policy[[kind]], balances, problem.actions)[0]
            if values is None or best_values is None:
                values = problem.values(table)
                best_values = problem.best_values()
            else:
                values = (table * np.nan_to_num(problem.action_values(values), neginf=0)).sum(axis=-1)
                best_values = problem.action_values(best_values).max(axis=-1)
        found[:, kind] = [np.vdot(shares, np.asarray(each)) / shares.sum() for each in (values, best_values)]
    return found


class PathRegret:
    """V_best - Q_best in each epoch, among a population that passes through `fields` and stays in the last."""

    def __init__(self, fields: list[Field]) -> None:
        self._game = fields[0].game
        self._fields = fields
        self._trusted = 0
        """The tables are right for the balances below this."""

    def _tabulate(self, richest: int) -> None:
        game = self._game
        self._trusted = 2 * richest + 1
        # The grid's end acts as a cap, so it lies well past every balance that is asked about.
        balances = min(2 * self._trusted + 2 * game.num_bids, (game.currency.cap or math.inf) + 1)
        self._tables = np.zeros(
            (len(self._fields), game.num_types, game.num_urgencies, self._trusted, game.num_actions)
        )
        first_values = []
        for kind in range(game.num_types):
            values = None
            for epoch in reversed(range(len(self._fields))):
                problem = DecisionProblem(self._fields[epoch], kind, balances=int(balances))
                if problem.actions < game.num_actions:
                    problem = DecisionProblem(
                        self._fields[epoch], kind, balances=int(balances), actions=game.num_actions
                    )
                action_values = problem.action_values(problem.best_values() if values is None else values)
                values = action_values.max(axis=-1)
                regrets = (values[..., None] - action_values)[:, : self._trusted, : game.num_actions]
                self._tables[epoch, kind, :, : regrets.shape[1]] = regrets
            first_values.append(values)
        self.first_values: Floats = np.array(first_values)
        """V_best in the first epoch, as `[type, urgency, karma]`."""

    def __call__(self, types: Integers, urgency: Integers, karma: Integers, actions: Integers) -> Floats:
        """The regret of each action, for arrays `[epoch, agent]`."""
        if karma.max() >= self._trusted:
            with single_threaded():
                self._tabulate(int(karma.max()))
        epochs = np.minimum(np.arange(len(karma)), len(self._fields) - 1)[:, None]
        taken = played(self._game, within_action_space(self._game, actions), karma)
        return self._tables[epochs, types, urgency, karma, taken]


def discounted_mean(game: Game, flow: list[Floats]) -> Floats:
    """The mean of the distributions in `flow`, weighed by each type's discount. The last one stays for ever."""
    weights = game.discounts ** np.arange(len(flow))[:, None]
    weights[:-1] *= 1 - game.discounts
    return padded_sum([weight[:, None, None] * shares for weight, shares in zip(weights, flow, strict=True)])


def evaluate_from_endowment(game: Game, policy: ArrayLike, population: ArrayLike | None = None) -> EndowmentEvaluation:
    """Score `policy` while everyone else plays the table `population`, or by default `policy` too."""
    require_modelled(game)
    table = without_unused_bids(checked_policy(game, policy), game.num_options)
    others = table if population is None else without_unused_bids(checked_policy(game, population), game.num_options)
    with single_threaded():
        flow = flow_from_endowment(game, others)
        fields = [Field(game, others, shares) for shares in flow]
        at_rest = settled_values(Population.playing(game, others, flow[-1]), table).market.grid
        most = max(most_balances(game, at_rest.actions), at_rest.balances)
        balances = at_rest.balances
        found = _first_values(game, fields, flow[0], table, balances)
        settled = balances - 1 == game.currency.cap
        while not settled and balances < most:
            balances = min(math.ceil(_GRID_GROWTH * balances), most)
            before = found
            found = _first_values(game, fields, flow[0], table, balances)
            settled = abs(found - before).max() <= SETTLED * abs(found).max() or balances - 1 == game.currency.cap
    return EndowmentEvaluation(
        game, found[0], found[1], discounted_mean(game, flow), FirstEpoch(flow[0]), bool(settled)
    )
