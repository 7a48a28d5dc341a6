"""Exact scores for any policy table, by dynamic programming."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from karma_gym.arrays import Floats
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.policy import checked_policy, resized, without_unused_bids
from karma_gym.nash.certificate import DRIFT_TOLERANCE, MEAN_KARMA_TOLERANCE
from karma_gym.nash.equilibrium import Equilibrium, certified
from karma_gym.nash.errors import ConvergenceWarning, require_solvable
from karma_gym.nash.grids import Grids
from karma_gym.nash.path import Budget, Path, Stopped
from karma_gym.nash.population import Population, single_threaded


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How one agent fares with a policy while everyone else stays at the equilibrium."""

    value: float
    """Σ d* V_policy, the expected discounted reward."""
    best_value: float
    """Σ d* V_best"""
    regret: float
    state_values: Floats
    """V_policy, as `[type, urgency, karma]`."""

    @property
    def relative_regret(self) -> float:
        """The regret divided by |best_value|."""
        return self.regret / abs(self.best_value) if self.best_value else math.inf if self.regret else 0.0

    def __repr__(self) -> str:
        return f"Evaluation(value={self.value:.6g}, relative_regret={self.relative_regret:.3g})"


def evaluate(policy: ArrayLike, equilibrium: Equilibrium) -> Evaluation:
    """Score `policy[type, urgency, karma, bid]` by its regret, Σ d*(s) (V_best(s) - V_policy(s)).

    A balance past the last row uses the last row, and a bid above the balance is clipped to it.
    """
    if not isinstance(equilibrium, Equilibrium):
        raise ValueError(f"equilibrium must be the result of solve(game), not {type(equilibrium).__name__}")
    table = without_unused_bids(checked_policy(equilibrium.game, policy))
    with single_threaded():
        population = Population(equilibrium.game, equilibrium.policy, equilibrium.distribution)
        values = population.values(table)
    value, best = (float(np.vdot(equilibrium.distribution, each)) for each in values)
    return Evaluation(value, best, population.regret(values), values.policy)


def steady_state(game: GameLike, policy: ArrayLike) -> Equilibrium:
    """Where a population settles if all play `policy`. It is `converged` only if the policy is Nash.

    Under some policies a few agents hoard without end, and there is no such state. A `ConvergenceWarning`
    then says so, and the result is that of the largest grid tried, whose top acts as a cap.
    """
    game = load_game(game)
    require_solvable(game)
    table = without_unused_bids(checked_policy(game, policy))
    budget, cause = Budget(1000, 120.0), "the search fell short"
    with single_threaded():
        path = Path(Grids(game, policy=table), budget)
        try:
            path.follow()
        except Stopped as stop:
            cause = str(stop)
        distribution = path.latest.distribution()
        table = resized(table, distribution.shape[2], min(table.shape[3], path.latest.model.bids))
        state = certified(
            game, table, distribution, method="given", iterations=budget.used, history=[], cause="the policy was given"
        )
    drift, error = state.certificate.drift, abs(state.certificate.mean_karma - game.mean_karma)
    if not (drift <= DRIFT_TOLERANCE and error <= MEAN_KARMA_TOLERANCE):
        warnings.warn(
            f"No stationary distribution was found for the policy, because {path.hoarding() or cause}. "
            f"The figures are approximate: the drift is {drift:.2g}, and mean Karma is off by {error:.2g}.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return state


def exploitability(game: GameLike, policy: ArrayLike) -> float:
    """Σ d(s) (V_best(s) - V_policy(s)), when everyone plays `policy` at its own stationary distribution d."""
    return steady_state(game, policy).exploitability
