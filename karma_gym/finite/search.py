"""What the exact and the sampled search for an equilibrium share: above all, the best policy so far."""

from typing import NamedTuple

import numpy as np

from karma_gym.arrays import Floats, Mask
from karma_gym.finite.results import FiniteEvaluation
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy
from karma_gym.meanfield.kinds import stakes
from karma_gym.nash.budget import Budget


class ScoredPolicy(NamedTuple):
    policy: Policy
    evaluation: FiniteEvaluation
    fully_checked: bool = True
    """False if the time limit cut the search for a better table short."""

    def rank(self) -> tuple[bool, bool, float]:
        scored = self.evaluation
        at_worst = scored.relative_exploitability + scored.relative_exploitability_margin
        return not self.fully_checked, not scored.stationary, at_worst


class Search:
    """Keeps the least exploitable policy that has been scored within a budget."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.history: list[tuple[int, float]] = []
        self.best: ScoredPolicy | None = None

    def offer(self, candidate: ScoredPolicy) -> None:
        self.history.append((self.budget.used, candidate.evaluation.exploitability))
        if self.best is None or candidate.rank() < self.best.rank():
            self.best = candidate


def largest_stakes(game: Game, evaluation: FiniteEvaluation) -> Floats:
    """`[type, 1, 1, 1]`: the unit of advantages. With options, it is the cost of a usual delay at the top urgency."""
    largest = abs(stakes(game)).max(axis=1)
    if game.options is not None:
        usual_delay = evaluation.mean_cost / (np.vdot(evaluation.encounters, stakes(game)) or 1)
        largest = usual_delay * largest
    return np.where(largest > 0, largest, 1)[:, None, None, None]


def trembling(table: Policy, allowed: Mask, share: float) -> Policy:
    """The table, with this share of its play spread over all allowed actions."""
    return (1 - share) * table + share * allowed / allowed.sum(axis=-1, keepdims=True)
