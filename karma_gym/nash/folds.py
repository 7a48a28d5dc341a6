"""Following the path by arc length, where it turns back to higher temperatures."""

import numpy as np

from karma_gym.nash.corrector import Corrector, Found
from karma_gym.nash.point import ACTIONS, WARMING, Point

FIRST_LENGTH, LONGEST, SHORTEST = 0.003, 0.05, 1e-5
"""Lengths along the path are in shares of the population. Past the longest, a step can land on another branch."""
WARMING_WEIGHT = 0.01
"""A unit of log temperature counts as a tenth of the population in a length."""
MOST_STEPS = 60
CLEAR = 0.8
"""The fold is left behind once the path falls again, below this part of the temperature at which it was met."""
_EXACT = 1e-5
_WILD_GUESS = 0.2


def round_fold(correct: Corrector, point: Point) -> Found | None:
    """The first point past the fold that lies near `point`, or None if the path is lost."""
    if (found := correct(point, _EXACT)) is None:
        return None
    goal, length, onward = CLEAR * point.temperature, FIRST_LENGTH, -found.linear.orientation()
    metric = np.zeros(found.linear.matrix.shape[1])
    metric[ACTIONS], metric[WARMING] = 1, WARMING_WEIGHT
    for _ in range(MOST_STEPS):
        linear, tangent = found.linear, found.linear.directions().tangent
        tangent *= onward * linear.orientation() / np.sqrt(metric @ tangent**2)
        while True:
            guess, distance = linear.advanced(length * tangent)
            found = correct(guess, 0.03 * length, across=metric * tangent) if distance < _WILD_GUESS else None
            if found and abs(found.point.action_distribution - guess.action_distribution).sum() < 2 * length:
                break
            if (length := length / 3) < SHORTEST:
                return None
        if found.point.temperature < goal and tangent[WARMING] < 0:
            return found
        length = min(length * (2 if found.steps <= 3 else 1), LONGEST)
    return None
