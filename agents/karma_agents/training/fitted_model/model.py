"""The whole model of one type of agent, and planning in it."""

from typing import Any, NamedTuple

import numpy as np

from karma_agents.training.fitted_model.balances import BalanceChanges, BalanceLaw, BalanceModel
from karma_agents.training.fitted_model.costs import CostModel
from karma_agents.training.fitted_model.outcomes import OutcomeLabels
from karma_agents.training.fitted_model.urgency import UrgencyModel
from karma_gym.arrays import Floats, Integers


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
        self._rows = rows
        self._options = options
        self._labels = OutcomeLabels(levels * options)
        self._costs = CostModel(levels, actions, options, memory)
        self._urgency = UrgencyModel(levels)
        self._balances = BalanceModel(rows, actions, memory, prior_size)

    def add(self, steps: Experience) -> None:
        costs = -steps.rewards
        outcomes = self._labels.label(steps.urgency * self._options + steps.actions % self._options, costs)
        highest = self._rows - 1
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
