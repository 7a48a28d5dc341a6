"""Fictitious play: everyone plays an average of the best responses to the populations seen so far.

    π ← π + w (best response - π),   w = 2 / (n + 2)
    d ← d P_π

Response n so has weight n + 1, which forgets the arbitrary start sooner than a plain mean. The population is moved
by its own dynamics and not averaged. A best response's stationary distribution in a fixed field holds some
other amount of Karma, so averaging those would drift to the equilibrium of another game.

Reference: Perrin and others (2020), "Fictitious play for mean field games: continuous time analysis and applications".
"""

from karma_gym.arrays import Floats
from karma_gym.nash.iterative.loop import IterationState


def next_policy(now: IterationState) -> Floats:
    # The start counts as a first response, so that a warm one is not thrown away at once.
    return now.policy + 2 / (now.number + 2) * (now.best_response - now.policy)
