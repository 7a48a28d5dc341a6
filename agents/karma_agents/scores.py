"""The benchmark's scores for one bidder, on both tracks."""

import math
import warnings
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from karma_agents.tables import policy_table
from karma_gym.economy.simulation import simulate
from karma_gym.game.loading import GameLike
from karma_gym.nash.certificate import DRIFT_TOLERANCE
from karma_gym.nash.equilibrium import Equilibrium
from karma_gym.nash.errors import ConvergenceWarning
from karma_gym.nash.scoring import evaluate, steady_state
from karma_gym.nash.solver import solve

FAIRNESS_AGENTS, FAIRNESS_EPOCHS = 1000, 200
"""Fairness compares agents' luck over a finite time, so it is simulated, with this size and seed 0."""


@dataclass(frozen=True)
class Score:
    """The first three figures are for one agent among Nash bidders; the rest for everyone playing alike."""

    value: float
    regret: float
    relative_regret: float
    exploitability: float
    relative_exploitability: float
    """Divided by the size of the population's mean value."""
    karma_distance: float
    """The total variation distance from the Nash Karma distribution."""
    mean_cost: float
    efficiency: float
    access_fairness: float
    cost_fairness: float
    stationary: bool
    """False if the population has no stationary distribution; its figures are then approximate."""
    settled: bool = True
    """False if the agent reaches balances past those that could be computed, so that the figures may be off."""
    certified: bool = True
    """False if the equilibrium that it was scored against is not certified."""
    known_game: bool = True
    """False for a model that does not show that it was trained in this game."""
    estimated: bool = False
    """True for an agent that is no table. Its regret comes from episodes, and the population's figures are NaN."""
    regret_margin: float = 0.0
    """Half the width of the 95 % interval around an estimated `regret` or `value`."""
    relative_regret_margin: float = 0.0

    def to_dict(self) -> dict[str, float]:
        return asdict(self)


def score(agent: Any, game: GameLike | Equilibrium = "paper") -> Score:
    """Score any bidder that `policy_table` takes, in a game or against a given equilibrium of it."""
    nash = game if isinstance(game, Equilibrium) else solve(game)
    policy = policy_table(agent, nash.game)
    alone = evaluate(policy, nash)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        state = steady_state(nash.game, policy)
    size = max(len(nash.karma_distribution), len(state.karma_distribution))
    ours, theirs = (np.pad(each, (0, size - len(each))) for each in (state.karma_distribution, nash.karma_distribution))
    metrics = simulate(nash.game, policy, FAIRNESS_AGENTS, FAIRNESS_EPOCHS, seed=0, start=state).metrics
    return Score(
        value=alone.value,
        regret=alone.regret,
        relative_regret=alone.relative_regret,
        exploitability=state.exploitability,
        relative_exploitability=state.exploitability / abs(state.mean_value) if state.mean_value else math.nan,
        karma_distance=float(abs(ours - theirs).sum() / 2),
        mean_cost=state.mean_cost,
        efficiency=state.efficiency,
        access_fairness=metrics.access_fairness,
        cost_fairness=metrics.cost_fairness,
        stationary=state.certificate.drift <= DRIFT_TOLERANCE,
    )
