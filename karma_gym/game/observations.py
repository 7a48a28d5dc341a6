"""What an agent observes: a row of named columns, which no other module counts or numbers.

Every game's observation begins with the agent's own state. Code that needs no more than that uses `own_state`, or
the places `URGENCY`, `KARMA` and `TYPE`, and works however many columns follow.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from karma_gym.arrays import Integers
from karma_gym.game.game import Game
from karma_gym.game.limits import MAX_BALANCE

Observations = NDArray[np.float32]
"""`[..., column]`."""

URGENCY, KARMA, TYPE = range(3)


class Observable(Protocol):
    """The state of some agents, such as an `Economy`. Each column's values broadcast to the shape of `karma`."""

    @property
    def urgency(self) -> Integers: ...
    @property
    def karma(self) -> Integers: ...
    @property
    def types(self) -> Integers: ...


class OwnState(NamedTuple):
    """The urgency levels, balances and types of some agents."""

    urgency: Integers
    karma: Integers
    types: Integers


def own_state(observations: NDArray[Any]) -> OwnState:
    """The first columns of any game's observations, as integers."""
    urgency = observations[..., URGENCY].astype(np.int64)
    karma = observations[..., KARMA].astype(np.int64)
    types = observations[..., TYPE].astype(np.int64)
    return OwnState(urgency, karma, types)


class _Column(NamedTuple):
    name: str
    """After the first three columns, this is also the attribute of an `Observable` that gives the values."""
    low: int
    high: int


def _columns(game: Game) -> list[_Column]:
    # No range is a single point, since environment checkers warn of that.
    return [
        _Column("urgency", 0, max(game.num_urgencies - 1, 1)),
        _Column("karma", 0, game.currency.cap or MAX_BALANCE),
        _Column("type", 0, max(game.num_types - 1, 1)),
    ]


class ObservationLayout:
    """The columns of one game's observations: their `names`, their number `width`, and their bounds."""

    def __init__(self, game: Game) -> None:
        columns = _columns(game)
        self.names = tuple(column.name for column in columns)
        self.width = len(columns)
        self.low = np.array([column.low for column in columns], dtype=np.float32)
        self.high = np.array([column.high for column in columns], dtype=np.float32)
        self._further = list(enumerate(self.names))[TYPE + 1 :]

    def observe(self, state: Observable) -> Observations:
        """What the agents in this state see."""
        observations = np.empty((*state.karma.shape, self.width), np.float32)
        observations[..., URGENCY] = state.urgency
        observations[..., KARMA] = state.karma
        observations[..., TYPE] = state.types
        for place, name in self._further:
            observations[..., place] = getattr(state, name)
        return observations

    def read(self, observations: NDArray[Any], name: str) -> Integers:
        """One column of observations, as integers."""
        if name not in self.names:
            raise ValueError(f"name = {name!r}: the observed columns are {', '.join(self.names)}")
        return observations[..., self.names.index(name)].astype(np.int64)
