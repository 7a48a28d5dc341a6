"""Drawing bids from a policy table."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from karma_gym.arrays import Integers
from karma_gym.economy.sampling import Categorical
from karma_gym.game.game import Game
from karma_gym.game.policy import checked_policy


class TableBidder:
    """Plays `policy[type, urgency, karma, action]`. A balance past the last row uses the last row."""

    def __init__(self, game: Game, policy: ArrayLike) -> None:
        table = checked_policy(game, policy)
        if not game.auctioned.any():  # Bids mean nothing under posted prices.
            table = table.reshape(*table.shape[:3], -1, game.num_options).sum(axis=3)
        self._types, self._urgencies, self._balances = table.shape[:3]
        self._bids = Categorical(table)

    def bids(self, types: Integers, urgency: Integers, karma: Integers, rng: Generator) -> Integers:
        """One action per agent, which it may be unable to afford."""
        rows = (urgency if self._types == 1 else types * self._urgencies + urgency) * self._balances
        rows += np.minimum(karma, self._balances - 1)
        return self._bids.sample(rows, rng)
