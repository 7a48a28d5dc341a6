"""Online mirror descent: the policy is a softmax of the sum of all its earlier action values.

    π ← π × exp(η Q_π), normalised
    d ← d P_π

It needs no best response. One is found only to put the exploitability in the history.
"""

import numpy as np
from scipy.special import softmax

from karma_gym.arrays import Floats
from karma_gym.meanfield import DecisionProblem
from karma_gym.nash.iteration import Move

RATE = 10.0
"""η, times the type's scale of costs. Much larger steps circle the equilibrium, and smaller ones crawl."""
LEAST_CHANCE = 1e-12
"""No action falls below this, so that one which was bad at first, or is new to the grid, can come back."""


def move(problem: DecisionProblem, policy: Floats, distribution: Floats, count: int) -> Move:
    values, response = problem.values(policy), problem.best_response()
    logits = np.log(np.maximum(policy, LEAST_CHANCE)) + RATE / problem.scale * problem.action_values(values)
    gain = np.vdot(distribution, problem.values(response) - values)
    return Move(softmax(logits, axis=-1), problem.push(policy, distribution), response, float(gain))
