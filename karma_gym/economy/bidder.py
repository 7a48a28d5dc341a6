"""Drawing actions from policy tables."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from karma_gym.arrays import Integers
from karma_gym.economy.sampling import Categorical
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy, checked_policy, fitted


class TableSampler:
    """Draws from `tables[table, urgency, karma, action]`. A balance past the last row uses the last row."""

    def __init__(self, tables: Policy) -> None:
        self._tables, self._urgencies, self._balances = tables.shape[:3]
        self._bids = Categorical(tables)

    def bids(self, types: Integers | int, urgency: Integers, karma: Integers, rng: Generator) -> Integers:
        """One action per agent, which it may be unable to afford. `types` gives the number of each one's table."""
        rows = (urgency if self._tables == 1 else types * self._urgencies + urgency) * self._balances
        rows += np.minimum(karma, self._balances - 1)
        return self._bids.sample(rows, rng)


class TableBidder(TableSampler):
    """Plays a user's `policy[type, urgency, karma, action]`, which is checked."""

    def __init__(self, game: Game, policy: ArrayLike) -> None:
        table = checked_policy(game, policy)
        if not game.auctioned.any():  # Bids mean nothing under posted prices.
            table = table.reshape(*table.shape[:3], -1, game.num_options).sum(axis=3)
        super().__init__(table)


def sampler_of(game: Game, tables: list[Policy]) -> TableSampler:
    """For several tables `[urgency, karma, action]`, which may differ in size."""
    actions = max(table.shape[2] for table in tables)
    # Up to here, a last row's bids may still be clipped, or its options unaffordable.
    least = max(actions // game.num_options, int(game.prices.max()) + 1)
    balances = max(least, *(table.shape[1] for table in tables))
    return TableSampler(np.concatenate([fitted(game, table[None], balances, actions) for table in tables]))
