"""The whole model of one type of agent, and planning in it."""

from typing import Any, NamedTuple

import numpy as np

from karma_agents.bidders.tables import likeliest
from karma_agents.training.fitted_model.balances import BalanceChanges, BalanceLaw, BalanceModel
from karma_agents.training.fitted_model.estimates import ratio
from karma_agents.training.fitted_model.outcomes import CostModel, OutcomeLabels, UrgencyModel
from karma_gym.arrays import Floats, Integers, Mask
from karma_gym.nash.iterative.magnetic_mirror_descent import MagneticMirrorDescent, Rates

_LEAST_SCALE = 0.1
"""As a share of the mean cost. A level that costs nothing still has bids to choose between."""


class Experience(NamedTuple):
    """What some agents saw in one epoch."""

    urgency: Integers
    karma: Integers
    actions: Integers
    rewards: Floats
    next_urgency: Integers
    next_karma: Integers

    def of(self, agents: Integers) -> "Experience":
        columns: list[Any] = [column[agents] for column in self]
        return Experience(*columns)


class FactoredMDP(NamedTuple):
    """A Markov decision process on `[urgency, karma]`, in factors that are independent given the outcome."""

    balances: BalanceLaw
    rewards: Floats
    """`[urgency, karma, action]`"""
    urgency: Floats
    """`[outcome, urgency, next urgency]`"""

    def action_values(self, values: Floats, discount: float) -> Floats:
        """One Bellman backup of `values[urgency, karma]`, as `[urgency, karma, action]`."""
        after_outcomes = discount * (self.urgency @ values).transpose(1, 0, 2)
        return self.rewards + self.balances.expect(after_outcomes)


class FittedModel:
    """Learns from `Experience` alone. It is told only the sizes of the table, and how many options the actions have."""

    def __init__(self, shape: tuple[int, int, int], options: int, memory: float, prior_size: float | None) -> None:
        """`shape` is `[urgency, karma, action]`, and `memory` the weight that old steps keep at each epoch.

        `prior_size` is the κ of `Shrinkage` for the counts of each balance. If it is None, it is fitted.
        """
        self.shape = shape
        levels, rows, actions = shape
        self._options = options
        self._labels = OutcomeLabels(levels * options)
        self._costs = CostModel(levels, actions, options, memory)
        self._urgency = UrgencyModel(levels)
        self._balances = BalanceModel(rows, actions, memory, prior_size)

    def add(self, steps: Experience) -> None:
        costs = -steps.rewards
        outcomes = self._labels.label(steps.urgency * self._options + steps.actions % self._options, costs)
        highest = self.shape[1] - 1
        changes = np.clip(steps.next_karma - steps.karma, -highest, highest)
        transitions = BalanceChanges(np.minimum(steps.karma, highest), steps.actions, outcomes, changes)
        self._costs.add(steps.urgency, steps.actions, outcomes, costs)
        self._balances.add(transitions)
        self._urgency.add(steps.urgency, self._balances.chances_of_wins(transitions), steps.next_urgency)

    def problem(self) -> FactoredMDP:
        law = self._balances.law()
        won, lost = self._costs.costs()[:, :, None]
        rewards = law.chances_of_wins * (lost - won) - lost
        return FactoredMDP(law, rewards, self._urgency.transitions())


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
