"""Strategies, which are policy tables or have memory, and the one loop in which they play an economy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from karma_gym.arrays import Floats, Integers
from karma_gym.economy.economy import Economy, Epoch
from karma_gym.economy.sampling import Categorical
from karma_gym.game.actions import played
from karma_gym.game.game import Game
from karma_gym.game.observations import ObservationLayout, Observations
from karma_gym.game.policy import Policy, checked_policy, fitted, require_same_game

Act = Callable[[Observations, Floats | None], Integers]
"""From some agents' observations and last rewards to their actions. As an episode begins, the rewards are None."""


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


@dataclass(frozen=True, eq=False)
class WithMemory:
    """A strategy that is no table, and so can only be played."""

    begin: Callable[[int, int], Act]
    """From a number of agents and a seed, to a player of that many new episodes."""
    slow: bool = False
    """Whether its agents are played one by one, so that samples must be small."""


Chances = Callable[[Observations], Floats]
"""A bidder without memory: from observations `[n, column]` to the chances of the actions, `[n, game.num_actions]`."""


@runtime_checkable
class HasProbabilities(Protocol):
    """An equilibrium, or anything else whose `probabilities` are `Chances`."""

    def probabilities(self, observations: Observations, /) -> Floats: ...


Strategy = Policy | WithMemory
"""The form that every bidder comes to before it is played."""


def drawn_actions(chances: Floats, rng: Generator) -> Integers:
    """One action from each row of `chances[n, action]`."""
    cumulative = np.cumsum(chances, axis=-1)
    return (cumulative[:, :-1] <= rng.random((len(cumulative), 1)) * cumulative[:, -1:]).sum(axis=-1)


def playing(game: Game, chances: Chances) -> WithMemory:
    """The strategy that draws each action from `chances`. It is no table, though it remembers nothing."""
    return WithMemory(partial(_begin_playing, game, chances))


def _begin_playing(game: Game, chances: Chances, count: int, seed: int) -> Act:
    # Not a closure, so that an environment which holds it can be copied and pickled.
    return partial(_act_by_chance, game, chances, np.random.default_rng(seed))


def _act_by_chance(
    game: Game, chances: Chances, rng: Generator, observations: Observations, rewards: Floats | None
) -> Integers:
    return drawn_actions(asked_chances(game, chances, observations), rng)


def asked_chances(game: Game, chances: Chances, observations: Observations) -> Floats:
    """What `chances` says of these observations, or an error if that is no distribution over the actions."""
    rows = np.asarray(chances(observations), dtype=float)
    shape = (len(observations), game.num_actions)
    if rows.shape != shape:
        raise ValueError(f"the bidder's probabilities have shape {rows.shape}; they must be [n, action] = {shape}")
    if not ((rows >= 0).all() and (abs(rows.sum(axis=1) - 1) <= 1e-4).all()):
        raise ValueError("each row of the bidder's probabilities must hold numbers of at least 0 that sum to 1")
    return rows


def ready_to_play(game: Game, bidder: Any) -> TableBidder | WithMemory:
    """For a blind table, or anything with `probabilities`, such as an equilibrium. It must fit `game`."""
    if not hasattr(bidder, "probabilities"):
        return TableBidder(game, bidder)
    made_for = getattr(bidder, "game", None)
    if isinstance(made_for, Game):
        require_same_game("the policy", made_for, game)
        if not made_for.is_informed and isinstance(getattr(bidder, "policy", None), np.ndarray):
            return TableBidder(game, bidder.policy)
        if made_for.observes != game.observes:
            raise ValueError(f"the policy reads the columns of a game with observes = {made_for.observes}")
    return playing(game, bidder.probabilities)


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
        self._layout = ObservationLayout(economy.game, economy.num_agents)

    def seat(self, seats: Integers, act: Act) -> None:
        """From now on `act` plays these agents, given by their places in the flattened arrays."""
        self.players += (_Player(seats, act),)

    def hand_to(self, bidder: TableSampler | WithMemory | None) -> None:
        """From now on `bidder` plays every agent, in place of all tables and players. None leaves all to the caller."""
        self.players = ()
        self.tables = bidder if isinstance(bidder, TableSampler) else None
        if isinstance(bidder, WithMemory):
            seats = np.arange(self.economy.karma.size)
            self.seat(seats, bidder.begin(len(seats), int(self._rng.integers(2**63))))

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
