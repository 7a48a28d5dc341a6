"""Exact scores for any policy table, by dynamic programming."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from karma_gym.arrays import Floats, relative
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.policy import checked_policy, fitted, without_unused_bids
from karma_gym.meanfield import initial_distribution
from karma_gym.meanfield.errors import require_modelled, warn_of
from karma_gym.meanfield.linear import single_threaded
from karma_gym.meanfield.population import Population
from karma_gym.meanfield.values import settled_values
from karma_gym.nash.budget import Budget
from karma_gym.nash.equilibrium import Equilibrium, certified
from karma_gym.nash.parameters import SteadyState
from karma_gym.nash.scoring.steady_state import long_run_distribution
from karma_gym.nash.solver import require_bounded, solve_quietly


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
    settled: bool = True
    """False if the agent's balance passes the longest grid that the limits allow. The figures are then approximate."""
    beyond_table: float = 0.0
    """A bound on the discounted share of epochs that the agent spends at or past the table's last row."""
    doubts: tuple[str, ...] = ()
    """Why it is not `settled`, as `evaluate` warns of it."""

    @property
    def relative_regret(self) -> float:
        """The regret divided by |best_value|."""
        return relative(self.regret, self.best_value)

    def __repr__(self) -> str:
        mark = "" if self.settled else ", settled=False"
        return f"Evaluation(value={self.value:.6g}, relative_regret={self.relative_regret:.3g}{mark})"


def evaluate_quietly(policy: ArrayLike, equilibrium: Equilibrium) -> Evaluation:
    """The infinite game's part of `karma_gym.evaluate`, with no warning. The result has its `doubts`."""
    if not isinstance(equilibrium, Equilibrium):
        raise ValueError(f"equilibrium must be the result of solve(game), not {type(equilibrium).__name__}")
    game = equilibrium.game
    shares = equilibrium.distribution
    table = without_unused_bids(checked_policy(game, policy), game.num_options)
    with single_threaded():
        values = settled_values(Population.playing(game, equilibrium.policy, shares), table)
    doubts = []
    if not values.settled:
        doubts.append(f"The score is approximate: it had not settled on {values.market.grid.balances:,} balances.")
    if not equilibrium.stationary:
        doubts.append("The score is approximate: the population that it is measured in is not stationary.")
    value = float(np.vdot(shares, values.policy))
    regret = float(np.vdot(shares, values.regret))
    return Evaluation(value, value + regret, regret, values.policy, not doubts, values.beyond_table, tuple(doubts))


def steady_state(game: GameLike, policy: ArrayLike) -> Equilibrium:
    """Where a population goes from the endowment if all play `policy`. It is `converged` only if the policy is Nash.

    Under some policies it never comes to rest: a few agents hoard without end, or the market cycles. The result
    is then not `stationary`, and a `ConvergenceWarning` says why.
    """
    state = steady_state_quietly(game, policy)
    warn_of(state.doubts)
    return state


def steady_state_quietly(game: GameLike, policy: ArrayLike) -> Equilibrium:
    """`steady_state`, with no warning. The result has its `doubts`."""
    game = load_game(game)
    require_modelled(game)
    require_bounded(game)
    table = without_unused_bids(checked_policy(game, policy), game.num_options)
    start = solve_quietly(game) if game.currency.endowment == "equilibrium" else None
    doubts = [] if start is None else list(start.doubts)
    budget = Budget(SteadyState.MAX_ITERATIONS, SteadyState.TIME_LIMIT)
    first = initial_distribution(game) if start is None else start.distribution
    with single_threaded():
        shares, obstacle = long_run_distribution(game, table, first, budget)
    state = certified(
        game, table, shares, method="given", iterations=budget.used, history=[], cause="the policy was given"
    )
    if obstacle or not state.stationary:
        doubts.append(
            f"No stationary distribution was found for the policy, because {obstacle or 'the search fell short'}. "
            f"The figures are approximate, and the drift is {state.certificate.drift:.2g}."
        )
        state = replace(state, certificate=replace(state.certificate, arrived=False))
    elif not state.settled:
        doubts.append(
            "The exploitability is approximate: it had not settled on the longest grid that the limits allow."
        )
    balances = shares.shape[2]
    actions = min(table.shape[3], balances * game.num_options)
    return replace(state, policy=fitted(game, table, balances, actions), doubts=tuple(doubts))
