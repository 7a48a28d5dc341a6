"""The paper's Algorithm 1: perturbed best-response dynamics of the policy and the distribution together.

The perturbed best response is a logit response, so a state at rest is a logit quantal response equilibrium.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from karma_gym.arrays import Floats
from karma_gym.meanfield import DecisionProblem
from karma_gym.nash.iterative.loop import FirstPolicy, Update


class Options(NamedTuple):
    greed: float = 1000.0
    """λ, the inverse temperature of the logit response."""
    step: float = 0.2
    """ϖ, the share of the distribution that moves in an iteration."""
    policy_rate: float = 0.5
    """η, the policy's speed relative to the distribution's."""
    start: FirstPolicy = "even"
    tolerance: float = 1e-8

    def require_defaults(self) -> None:
        """Another method would ignore these, and the user would believe that they had taken effect."""
        for name, value in self._asdict().items():
            if value != self._field_defaults[name]:
                raise ValueError(f"{name} = {value!r}: applies only to the method 'evolutionary'")

    def check(self) -> None:
        demands = {
            "greed": (0 < self.greed < math.inf, "positive"),
            "step": (0 < self.step <= 1, "above 0 and at most 1"),
            "policy_rate": (0 < self.policy_rate * self.step <= 1, "above 0 and at most 1 / step"),
            "start": (self.start in ("bottom", "even", "top"), "bottom, even or top"),
            "tolerance": (self.tolerance >= 0, "at least 0"),
        }
        for name, (met, allowed) in demands.items():
            if not met:
                raise ValueError(f"{name} = {getattr(self, name)!r}: must be {allowed}")

    def update(self, problem: DecisionProblem, policy: Floats, distribution: Floats, count: int) -> Update:
        """The policy moves towards a softmax of Q, and the distribution towards dP."""
        values = problem.values(policy)
        action_values = problem.action_values(values)
        response = softmax(self.greed * action_values, axis=-1)
        gain = np.vdot(distribution, action_values.max(axis=-1) - values) / (1 - problem.discount)
        next_policy = policy + self.policy_rate * self.step * (response - policy)
        next_distribution = distribution + self.step * (problem.push(policy, distribution) - distribution)
        return Update(next_policy, next_distribution, response, float(gain))
