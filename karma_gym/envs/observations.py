"""The space of observations and the masks of actions, the same in every environment."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from karma_gym.arrays import Integers
from karma_gym.economy.checks import require_options
from karma_gym.game.actions import NEVER, affordable, least_balances
from karma_gym.game.game import Game
from karma_gym.game.limits import MAX_TABLE_ENTRIES
from karma_gym.game.observations import ObservationLayout

Masks = NDArray[np.int8]
Move = tuple[Integers, Integers, Integers, Integers]
"""The learners' types, urgency levels and balances before a step, and the actions that they took."""


def observation_box(game: Game, *lead: int, num_agents: int | None = None) -> "spaces.Box[Any]":
    """The space of observations `[*lead, column]`. Only a game that observes "balances" needs `num_agents`."""
    return box_of(ObservationLayout(game, num_agents), *lead)


def box_of(layout: ObservationLayout, *lead: int) -> "spaces.Box[Any]":
    return spaces.Box(np.tile(layout.low, (*lead, 1)), np.tile(layout.high, (*lead, 1)), dtype=np.float32)


class Masker:
    """Gives the mask of affordable actions for each balance, and keeps actions within the space."""

    def __init__(self, game: Game, agents: int) -> None:
        self.actions = actions = game.num_actions
        if max(agents, game.num_bids) * actions > 10 * MAX_TABLE_ENTRIES:
            raise ValueError(
                f"masks of {actions:,} actions for {agents:,} agents pass the limit of {10 * MAX_TABLE_ENTRIES:,} "
                "entries; use fewer agents, or set auction.max_bid"
            )
        self._game = game
        # Masks change only at the balances that some action needs, so there is one row for each of those.
        least = least_balances(game, actions)
        needed = np.unique(least[least < NEVER])
        self._rows = affordable(game, needed, actions).view(np.int8)
        self._steps = None if needed[-1] == len(needed) - 1 else needed[1:]

    def __call__(self, karma: Integers) -> Masks:
        rows = karma if self._steps is None else self._steps.searchsorted(karma, side="right")
        return self._rows.take(rows, axis=0, mode="clip")

    def clipped(self, name: str, actions: Integers) -> Integers:
        """Lower each bid to the highest that the space holds, on the same option."""
        if self._game.options is None:
            return np.minimum(actions, self.actions - 1)
        require_options(self._game, name, actions)
        count = self._game.num_options
        return np.minimum(actions, self.actions - count + actions % count)
