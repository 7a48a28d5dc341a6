"""Drawing the agents' actions from a table, with three kinds of exploration."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from karma_gym.arrays import Integers, Mask
from karma_gym.envs.observations import Masks
from karma_gym.game.observations import OwnState
from karma_gym.game.policy import Policy


class ExplorationRates(NamedTuple):
    """The chance of each way to depart from the table."""

    uniform: float
    """Take any allowed action. This finds a reserve price that is far from the present bids."""
    nearby: float
    """Bid one more or one less. These are the bids whose values are hardest to tell from the best one's."""
    urgency: float
    """Act as at a random urgency level. Where losing is free, only another level's costs show which bids win."""


class SeenMasks:
    """The mask of each balance. One that was never held takes that of the nearest held below it, or else the lowest."""

    def __init__(self, rows: int, actions: int) -> None:
        self._held = np.zeros(rows, dtype=bool)
        self.allowed = np.ones((rows, actions), dtype=bool)

    def add(self, karma: Integers, masks: Masks) -> None:
        new = np.flatnonzero(~self._held[karma])
        if len(new):
            self.allowed[karma[new]] = masks[new]
            self._held[karma[new]] = True
            rows = np.where(self._held, np.arange(len(self._held)), self._held.argmax())
            self.allowed = self.allowed[np.maximum.accumulate(rows)]


def _draw(weights: NDArray[Any], rows: Integers, rng: np.random.Generator) -> Integers:
    """A column from each of these rows of `weights`, in proportion to its weight."""
    columns = weights.shape[1]
    ends = weights.cumsum(dtype=float)
    row_ends = np.append(0, ends[columns - 1 :: columns])
    points = row_ends[rows] + rng.random(len(rows)) * np.diff(row_ends)[rows]
    return ends.searchsorted(points, side="right") % columns


def draw_actions(
    policy: Policy, states: OwnState, allowed: Mask, options: int, chances: ExplorationRates, rng: np.random.Generator
) -> Integers:
    """An action for each agent in `states`, out of `allowed[karma, action]`."""
    urgency, karma, types = states
    agents = len(karma)
    _, levels, _, num_actions = policy.shape

    urgency = np.where(rng.random(agents) < chances.urgency, rng.integers(levels, size=agents), urgency)
    rows = np.ravel_multi_index((types, urgency, karma), policy.shape[:3])
    actions = _draw(policy.reshape(-1, num_actions), rows, rng)

    movers = np.flatnonzero(rng.random(agents) < chances.nearby)
    moved = actions[movers] + options * rng.choice([-1, 1], len(movers))
    possible = (moved >= 0) & (moved < num_actions) & allowed[karma[movers], moved % num_actions]
    actions[movers[possible]] = moved[possible]

    # The table may be older than what is known of a balance's mask.
    redrawn = (rng.random(agents) < chances.uniform) | ~allowed[karma, actions]
    actions[redrawn] = _draw(allowed, karma[redrawn], rng)
    return actions
