"""Strategies, and the one loop in which they play an economy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from karma_gym.arrays import Floats, Integers
from karma_gym.economy.bidder import TableSampler
from karma_gym.economy.economy import Economy, Epoch
from karma_gym.game.actions import played
from karma_gym.game.observations import ObservationLayout, Observations
from karma_gym.game.policy import Policy

Act = Callable[[Observations, Floats | None], Integers]
"""From some agents' observations and last rewards to their actions. As an episode begins, the rewards are None."""


@dataclass(frozen=True, eq=False)
class WithMemory:
    """A strategy that is no table, and so can only be played."""

    begin: Callable[[int, int], Act]
    """From a number of agents and a seed, to a player of that many new episodes."""


Strategy = Policy | WithMemory
"""The form that every bidder comes to before it is played."""


@dataclass
class _Player:
    seats: Integers
    act: Act
    rewards: Floats | None = None


class PlayLoop:
    """Each agent draws from one of `tables`, by default its type's, unless a player has taken its seat."""

    def __init__(self, economy: Economy, rng: Generator, tables: TableSampler | None = None) -> None:
        self.economy = economy
        self.tables = tables
        self.table_of = economy.types
        self.players: tuple[_Player, ...] = ()
        self._rng = rng
        self._layout = ObservationLayout(economy.game)

    def seat(self, seats: Integers, act: Act) -> None:
        """From now on `act` plays these agents, given by their places in the flattened arrays."""
        self.players += (_Player(seats, act),)

    def actions(self) -> Integers:
        """What everyone does in this epoch. An agent with neither a table nor a player is left to the caller."""
        economy = self.economy
        if self.tables is None:
            actions = np.empty(economy.karma.shape, dtype=np.int64)
        else:
            actions = self.tables.bids(self.table_of, economy.urgency, economy.karma, self._rng)
        if self.players:
            observations = self._layout.observe(economy).reshape(-1, self._layout.width)
            for player in self.players:
                chosen = player.act(observations[player.seats], player.rewards)
                actions.put(player.seats, played(economy.game, chosen, economy.karma.take(player.seats)))
        return actions

    def step(self, actions: Integers | None = None) -> Epoch:
        """Play one epoch, with what `actions()` gave and the caller has changed, or else with everyone's own."""
        epoch = self.economy.step(self.actions() if actions is None else actions)
        for player in self.players:
            player.rewards = epoch.rewards.take(player.seats)
        return epoch
