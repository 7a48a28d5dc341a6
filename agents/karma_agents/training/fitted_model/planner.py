"""Improving a policy in the fitted model."""

import numpy as np

from karma_agents.bidders.tables import likeliest
from karma_agents.training.fitted_model.estimates import ratio
from karma_agents.training.fitted_model.model import Experience, FittedModel
from karma_gym.arrays import Floats, Mask
from karma_gym.nash.iterative.magnetic_mirror_descent import MagneticMirrorDescent, Rates

_LEAST_SCALE = 0.1
"""As a share of the mean cost. A level that costs nothing still has bids to choose between."""


class Planner:
    """The model, values and policy of one type of agent. With no `rates` of mirror descent, the policy is greedy."""

    def __init__(self, model: FittedModel, discount: float, backups: int, rates: Rates | None) -> None:
        levels, rows, actions = model.shape
        self._model = model
        self._discount = discount
        self._backups = backups
        self._values = np.zeros((levels, rows))
        self._costs = np.zeros(levels)
        self._visits = np.zeros(levels)
        self.table = np.full(model.shape, 1 / actions)
        # What a balance allows is learned as the run goes on, so it is applied here and not by the descent.
        everything = np.ones((rows, actions), dtype=bool)
        self._descent = None if rates is None else MagneticMirrorDescent(self.table, everything, rates)

    def update(self, steps: Experience, allowed: Mask) -> None:
        """Learn from one epoch, and go on with the Bellman backups from the values of the last."""
        self._model.add(steps)
        self._costs += np.bincount(steps.urgency, np.abs(steps.rewards), len(self._costs))
        self._visits += np.bincount(steps.urgency, minlength=len(self._costs))

        problem = self._model.problem()
        for _ in range(self._backups):
            action_values = problem.action_values(self._values, self._discount)
            if self._descent is None:
                self.table = likeliest(np.where(allowed, action_values, -np.inf))
            self._values = np.einsum("uka,uka->uk", self.table, action_values)

        if self._descent is not None:
            worst = action_values.min(axis=-1, keepdims=True)
            self._descent.update(np.where(allowed, action_values, worst) / self._scales()[:, None, None])
            table = self._descent.table * allowed
            self.table = table / table.sum(axis=-1, keepdims=True)

    def _scales(self) -> Floats:
        """The mean cost of each urgency level. In these units, one step size serves every game."""
        if not self._costs.any():
            return np.ones(len(self._costs))
        mean_cost = self._costs.sum() / self._visits.sum()
        return np.maximum(ratio(self._costs, self._visits, 0), _LEAST_SCALE * mean_cost)
