"""Drawing bids from a policy table."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from karma_gym.arrays import Integers
from karma_gym.economy.sampling import Categorical
from karma_gym.game.game import Game
from karma_gym.game.policy import checked_policy


class TableBidder:
    """Plays `policy[type, urgency, karma, bid]`. A balance past the last row uses the last row."""

    def __init__(self, game: Game, policy: ArrayLike) -> None:
        table = checked_policy(game, policy)
        self._types, self._urgencies, self._balances = table.shape[:3]
        self._bids = Categorical(table)

    def bids(self, types: Integers, urgency: Integers, karma: Integers, rng: Generator) -> Integers:
        """One bid per agent, not yet clipped to the balance."""
        rows = (urgency if self._types == 1 else types * self._urgencies + urgency) * self._balances
        rows += np.minimum(karma, self._balances - 1)
        return self._bids.sample(rows, rng)
