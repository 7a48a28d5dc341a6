"""Online mirror descent: the policy is a softmax of the sum of all its earlier action values.

    π ← π × exp(η Q_π / √n), normalised
    d ← d P_π

Steps shrink, since constant ones spiral away from an equilibrium that mixes. The method needs no best response. One
is found only to put the exploitability in the history.

Reference: Pérolat and others (2021), "Scaling up mean field games with online mirror descent".
"""

import numpy as np
from scipy.special import softmax

from karma_gym.arrays import Floats
from karma_gym.nash.iterative.loop import IterationState
from karma_gym.nash.parameters import Iterative


def next_policy(now: IterationState) -> Floats:
    rate = Iterative.MIRROR_DESCENT_RATE / (now.problem.scale * now.number**0.5)
    logits = np.log(np.maximum(now.policy, Iterative.MIRROR_DESCENT_FLOOR))
    return softmax(logits + rate * now.problem.action_values(now.values), axis=-1)
