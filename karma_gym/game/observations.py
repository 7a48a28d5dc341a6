"""What an agent observes: a row of named columns, which no other module counts or numbers.

Every game's observation begins with the agent's own state. Code that needs no more than that uses `own_state`, or
the places `URGENCY`, `KARMA` and `TYPE`, and works however many columns follow.
"""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol, assert_never

import numpy as np
from numpy.typing import ArrayLike, NDArray

from karma_gym.arrays import Floats, Integers
from karma_gym.game.actions import played, within_action_space
from karma_gym.game.game import Game, Observed
from karma_gym.game.limits import MAX_AGENTS_IN_SIGHT, MAX_BALANCE
from karma_gym.game.policy import Policy, checked_policy

Observations = NDArray[np.float32]
"""`[..., column]`."""

URGENCY, KARMA, TYPE = range(3)
ABSENT = -1
"""What a column shows of a rival or an auction that there was not."""
NO_AUCTION = (ABSENT, ABSENT, 0, ABSENT)
"""The columns of "last_auction" in epoch 0, and after sitting out."""


class Observable(Protocol):
    """The state of some agents, such as an `Economy`. Each column's values broadcast to the shape of `karma`.

    It also has an attribute for each entry of its game's `observes`. Those of "balances" and "last_auction" have a
    last axis for their columns.
    """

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


def others_balances(everyone: Integers, own: Integers) -> Integers:
    """`[..., agent, n - 1]`: for agents who hold `own[..., agent]`, the rest of `everyone[..., n]`, highest first."""
    ranked = -np.sort(-everyone)[..., None, :]
    return np.where(ranked[..., :-1] > own[..., None], ranked[..., :-1], ranked[..., 1:])


class _Column(NamedTuple):
    name: str
    low: int
    high: int


def _columns_of(entry: Observed, game: Game, num_agents: int | None) -> list[_Column]:
    richest = game.currency.cap or MAX_BALANCE
    match entry:
        case "epoch":
            return [_Column("epoch", 0, MAX_BALANCE)]
        case "rival_balance":
            return [_Column("rival_balance", ABSENT, richest)]
        case "balances":
            if num_agents is None:
                raise ValueError('observes = "balances" needs a finite economy, and this one is not; set num_agents')
            if num_agents > MAX_AGENTS_IN_SIGHT:
                raise ValueError(
                    f'num_agents = {num_agents:,}: observes = "balances" has a column for each other agent, '
                    f"and takes at most {MAX_AGENTS_IN_SIGHT:,} agents"
                )
            return [_Column(f"balance_{rank}", 0, richest) for rank in range(1, num_agents)]
        case "last_auction":
            # A loser may be paid by several winners, or by a negative price, before the cap applies.
            return [
                _Column("last_won", ABSENT, 1),
                _Column("last_bid", ABSENT, richest),
                _Column("last_transfer", -richest, MAX_BALANCE),
                _Column("last_rival_bid", ABSENT, richest),
            ]
        case _:
            assert_never(entry)


class ObservationLayout:
    """The columns of one game's observations: their `names`, their number `width`, and their bounds.

    Only "balances" needs `num_agents`. Its columns are `balance_1`, the highest of the others', to `balance_{n - 1}`.
    """

    def __init__(self, game: Game, num_agents: int | None = None) -> None:
        # No range is a single point, since environment checkers warn of that.
        columns = [
            _Column("urgency", 0, max(game.num_urgencies - 1, 1)),
            _Column("karma", 0, game.currency.cap or MAX_BALANCE),
            _Column("type", 0, max(game.num_types - 1, 1)),
        ]
        self.places: dict[Observed, int | slice] = {}
        """The column of each entry of `observes`, or its columns if it can have several."""
        for entry in game.observes or ():
            first = len(columns)
            columns += _columns_of(entry, game, num_agents)
            self.places[entry] = first if columns[first].name == entry else slice(first, len(columns))
        self.names = tuple(column.name for column in columns)
        self.width = len(columns)
        self.amounts = np.array([name not in ("urgency", "type", "epoch", "last_won") for name in self.names])
        """Which columns are amounts of Karma."""
        self.low = np.array([column.low for column in columns], dtype=np.float32)
        self.high = np.array([column.high for column in columns], dtype=np.float32)

    def observe(self, state: Observable) -> Observations:
        """What the agents in this state see."""
        observations = np.empty((*state.karma.shape, self.width), np.float32)
        observations[..., URGENCY] = state.urgency
        observations[..., KARMA] = state.karma
        observations[..., TYPE] = state.types
        for entry, place in self.places.items():
            observations[..., place] = getattr(state, entry)
        return observations

    def assemble(
        self,
        *,
        urgency: ArrayLike,
        karma: ArrayLike,
        types: ArrayLike,
        rival_balance: ArrayLike | None = None,
        balances: ArrayLike | None = None,
    ) -> Observations:
        """Observations from arrays that broadcast together. The epoch and the last auction are those of epoch 0.

        `balances` is `[..., n - 1]`, in any order. What the game does not show is left out.
        """
        for entry, values in (("rival_balance", rival_balance), ("balances", balances)):
            if values is None and entry in self.places:
                raise ValueError(f"this game observes {entry!r}, so its observations cannot be made without that")
        ranked = np.zeros(1) if balances is None else np.sort(balances)[..., ::-1]
        rival = np.asarray(ABSENT if rival_balance is None else rival_balance)
        shape = np.broadcast_shapes(np.shape(urgency), np.shape(karma), np.shape(types), rival.shape, ranked.shape[:-1])
        state = SimpleNamespace(
            urgency=urgency,
            karma=np.broadcast_to(karma, shape),
            types=types,
            epoch=0,
            rival_balance=rival,
            balances=ranked,
            last_auction=NO_AUCTION,
        )
        return self.observe(state)

    def read(self, observations: NDArray[Any], name: str) -> Integers:
        """One column of observations, as integers."""
        if name not in self.names:
            raise ValueError(f"name = {name!r}: the observed columns are {', '.join(self.names)}")
        return observations[..., self.names.index(name)].astype(np.int64)

    def balances(self, observations: NDArray[Any]) -> Integers:
        """`[..., n - 1]`: the others' balances, highest first."""
        if "balances" not in self.places:
            raise ValueError(f'this game does not observe "balances"; its columns are {", ".join(self.names)}')
        return observations[..., self.places["balances"]].astype(np.int64)


def table_chances(game: Game, table: Policy, observations: NDArray[Any]) -> Floats:
    """`[..., game.num_actions]`: the chance of each action under a table, which reads only the agent's own state.

    A balance past the last row uses the last row, and a bid is clipped to the balance and to the action space.
    """
    urgency, karma, types = own_state(observations)
    chances = table[types, urgency, np.minimum(karma, table.shape[2] - 1)]
    actions = played(game, within_action_space(game, np.arange(table.shape[3])), karma[..., None])
    cells = actions + game.num_actions * np.arange(karma.size).reshape(*karma.shape, 1)
    summed = np.bincount(cells.ravel(), chances.ravel(), karma.size * game.num_actions)
    return summed.astype(float, copy=False).reshape(*karma.shape, game.num_actions)


def chances_of_table(game: Game, policy: ArrayLike) -> Callable[[Observations], Floats]:
    """A blind table, which is checked, as a function from observations to the chances of the actions."""
    return partial(table_chances, game, checked_policy(game, policy))
