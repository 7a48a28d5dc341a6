"""Following the path by arc length, where it bends sharply or turns back to higher temperatures."""

import math

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.nash.corrector import Corrector, Found
from karma_gym.nash.point import FIELD, WARMING, Point
from karma_gym.nash.response import Response

FIRST_LENGTH, LONGEST, SHORTEST = 0.03, 0.2, 1e-6
"""A length along the path is how far the field moves, summed over its entries."""
WARMING_WEIGHT = 0.03
"""What a unit of log temperature adds to a length, so that a step stays finite where the field stands still."""
BEND = 0.25
"""Lengths are chosen so that the first correction is this part of the step."""
ON_PATH = 0.03
"""A last correction of this part of the step is small enough."""
MOST_CORRECTIONS = 6
MOST_STEPS = 300
CLEAR = 0.7
"""The bend is left behind once the path falls again, below this part of the temperature at which it was met."""
GONE_BACK = 10.0
"""A path that warms this many times over is running back to its start."""
_EXACT = 1e-4


def _corrected(correct: Corrector, point: Point, across: Floats, moved: float) -> tuple[Found | None, float]:
    """Newton steps at right angles to `across`, and the size of the first against the guess's, which is `moved`."""
    last, bend = moved, math.inf
    for count in range(1, MOST_CORRECTIONS + 1):
        linear = correct.linearised(point, Response)
        newton, tangent = linear.directions()
        step = newton - tangent * (across @ newton) / (across @ tangent)
        if not np.isfinite(step).all() or abs(step[WARMING]) > 1:
            break
        point, distance = linear.advanced(step)
        bend = distance / moved if count == 1 else bend
        if distance < ON_PATH * moved:
            return Found(point, linear, count), bend
        if distance > last:
            break
        last = distance
    return None, bend


def round_fold(correct: Corrector, point: Point) -> Found | None:
    """The first point past the bend that lies ahead of `point`, or None if the path is lost."""
    if (found := correct(point, _EXACT, patience=4)) is None:
        return None
    length, onward = FIRST_LENGTH, -found.linear.orientation()
    for _ in range(MOST_STEPS):
        linear, (newton, tangent) = found.linear, found.linear.directions()
        tangent *= onward * linear.orientation() / (abs(tangent[FIELD]).sum() + WARMING_WEIGHT)
        across = np.zeros(len(tangent))
        across[FIELD], across[WARMING] = tangent[FIELD], WARMING_WEIGHT**2 * tangent[WARMING]
        newton -= tangent * (across @ newton) / (across @ tangent)
        while True:
            length = min(length, 0.5 / abs(tangent[WARMING]))
            guess, moved = linear.advanced(newton + length * tangent)
            found, bend = _corrected(correct, guess, across, max(moved, length))
            if found:
                break
            if (length := length / 3) < SHORTEST:
                return None
        if found.point.temperature < CLEAR * point.temperature and tangent[WARMING] < 0:
            return found
        if found.point.temperature > GONE_BACK * point.temperature:
            return None
        length = min(length * np.clip(BEND / max(bend, 1e-9), 0.5, 2), LONGEST)
    return None
