"""A profile being played in many economies at once."""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from karma_gym.arrays import Floats, Integers
from karma_gym.economy.batch import IndependentEconomies
from karma_gym.economy.play import PlayLoop, WithMemory, sampler_of
from karma_gym.finite.profile import AnyStrategy, Informed, Profile
from karma_gym.finite.sampled.informed_play import CachedChances
from karma_gym.game.agent_type import IDLE


class Transitions(NamedTuple):
    """What one epoch did to some agents. All arrays have one shape."""

    urgency: Integers
    karma: Integers
    actions: Integers
    """As they were played, and so affordable."""
    outcomes: Integers
    delays: Floats
    """What the cost was multiplied by, which is 1 in a game with no options."""
    rewards: Floats
    transfers: Integers
    before_closing: Integers
    """The balance after all payments, and before expiry, minting, levies and the cap."""
    next_karma: Integers
    next_urgency: Integers

    def of(self, agents: Integers) -> "Transitions":
        """Those of some agents, by their places in the flattened arrays."""
        return Transitions._make(array.take(agents) for array in self)


def joined(steps: list[Transitions]) -> Transitions:
    return Transitions(*(np.concatenate(parts, axis=None) for parts in zip(*steps, strict=True)))


def informed_samplers(profile: Profile) -> dict[int, CachedChances]:
    """For the profile's `Informed` strategies, by their numbers."""
    strategies = enumerate(profile.strategies)
    return {number: CachedChances(profile, each) for number, each in strategies if isinstance(each, Informed)}


class Play:
    """`count` independent economies, which start from the endowment. Plays may share their `informed_samplers`."""

    def __init__(
        self, profile: Profile, count: int, rng: Generator, informed: dict[int, CachedChances] | None = None
    ) -> None:
        self.profile = profile
        self._rng = rng
        self._informed = informed or informed_samplers(profile)
        self.economies = IndependentEconomies(profile.game, profile.num_agents, count, rng, start=profile.first_state)
        self.loop = PlayLoop(self.economies, rng)
        for number, strategy in enumerate(profile.strategies):
            if isinstance(strategy, WithMemory):
                seats = np.flatnonzero(np.tile(profile.strategy_of == number, count))
                self.loop.seat(seats, strategy.begin(len(seats), int(rng.integers(2**31))))
        self.set_tables(profile.strategies)

    def __len__(self) -> int:
        return len(self.economies)

    def set_tables(self, strategies: Sequence[AnyStrategy]) -> None:
        """From now on, play these in place of the profile's tables."""
        game = self.profile.game
        roles, self.loop.table_of = np.unique(
            self.profile.strategy_of * game.num_types + self.profile.types, return_inverse=True
        )
        passive = np.eye(game.num_options)[np.full((game.num_urgencies, 1), game.cheapest_option)]
        tables = []
        for number, kind in zip(*np.divmod(roles, game.num_types), strict=True):
            strategy = strategies[number]
            tables.append(strategy[kind] if isinstance(strategy, np.ndarray) else passive)
        self.loop.tables = sampler_of(game, tables)

    def select(self, economies: Integers) -> Self:
        """Copies of some of the economies. Memories cannot be copied, so nobody may have one."""
        assert not self.loop.players
        selected = copy.copy(self)
        selected.economies = self.economies.select(economies)
        selected.loop = copy.copy(self.loop)
        selected.loop.economy = selected.economies
        return selected

    def actions(self) -> Integers:
        """What everyone does in this epoch, under the profile."""
        actions = self.loop.actions()
        for number, sampler in self._informed.items():
            plays_it = np.tile(self.profile.strategy_of == number, len(self))
            for player in self.loop.players:  # A deviator with memory may have taken one of its seats.
                plays_it[player.seats] = False
            places = np.flatnonzero(plays_it)
            actions.put(places, sampler.actions(self.economies, places, self._rng))
        return actions

    def step(self, actions: Integers | None = None) -> Transitions:
        """Play one epoch with these affordable actions, or else with the profile's own."""
        actions = self.actions() if actions is None else actions
        epoch = self.loop.step(actions)
        return Transitions(
            urgency=epoch.previous_urgency,
            karma=epoch.previous_karma,
            actions=actions,
            outcomes=epoch.wins + (1 - epoch.encounters) * np.int8(IDLE),
            delays=np.ones(actions.shape, dtype=np.int8) if epoch.delays is None else epoch.delays,
            rewards=epoch.rewards,
            transfers=epoch.transfers,
            before_closing=self.economies.before_closing,
            next_karma=self.economies.karma,
            next_urgency=self.economies.urgency,
        )
