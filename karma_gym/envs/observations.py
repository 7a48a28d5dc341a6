"""What agents observe and may do, the same on every face."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from karma_gym.arrays import Integers
from karma_gym.game.game import Game
from karma_gym.game.limits import MAX_BALANCE, MAX_TABLE_ENTRIES

Observations = NDArray[np.float32]
Masks = NDArray[np.int8]
Move = tuple[Integers, Integers, Integers, Integers]
"""The learners' types, urgency levels and balances before a step, and the actions that they took."""


def observation_box(game: Game, *lead: int) -> "spaces.Box[Any]":
    """The space of `[..., (urgency level, karma, type)]`. No range is empty, since checkers warn of that."""
    high = [max(game.num_urgencies - 1, 1), game.currency.cap or MAX_BALANCE, max(game.num_types - 1, 1)]
    return spaces.Box(0, np.tile(np.array(high, dtype=np.float32), (*lead, 1)), dtype=np.float32)


def observe(urgency: Integers, karma: Integers, types: Integers) -> Observations:
    observations = np.empty((*karma.shape, 3), dtype=np.float32)
    observations[..., 0], observations[..., 1], observations[..., 2] = urgency, karma, types
    return observations


class Masker:
    """Gives the mask of affordable bids for each balance."""

    def __init__(self, game: Game, agents: int) -> None:
        self.actions = actions = game.num_actions
        if max(agents, actions) * actions > 10 * MAX_TABLE_ENTRIES:
            raise ValueError(
                f"masks of {actions:,} bids for {agents:,} agents pass the limit of {10 * MAX_TABLE_ENTRIES:,} "
                "entries; use fewer agents, or set auction.max_bid"
            )
        self._rows = np.tri(actions, dtype=np.int8)

    def __call__(self, karma: Integers) -> Masks:
        return self._rows.take(karma, axis=0, mode="clip")
