"""A strategy profile: who plays what in an economy of n agents."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from karma_gym.arrays import Integers
from karma_gym.economy.economy import Economy
from karma_gym.economy.endowment import HasDistribution, Start, assign_types
from karma_gym.economy.play import Chances, Strategy, WithMemory
from karma_gym.game.game import Game
from karma_gym.game.limits import whole_number
from karma_gym.game.policy import Policy, checked_policy, without_unused_bids
from karma_gym.nash.solver import starting_state

MAX_SCORED_AGENTS = 20_000
"""Sampling takes time in proportion to the number of agents, and the infinite game is a close model long before."""
MAX_WATCHING_AGENTS = 200
"""If strategies are shown every balance, it takes time in proportion to the square of that number."""


@dataclass(frozen=True, eq=False)
class Informed:
    """A strategy without memory that may heed the others' balances.

    It is shown the columns of "epoch" and "last_auction" as they are in epoch 0, and its answers are cached.
    """

    chances: Chances


AnyStrategy = Strategy | Informed


def checked_start(start: str) -> Start:
    for known in get_args(Start):
        if start == known:
            return known
    raise ValueError(f"start = {start!r}: must be 'steady_state' or 'endowment'")


def checked_size(game: Game, num_agents: object) -> int:
    """Return the number of agents, or say why that many cannot play `game`."""
    count = whole_number("num_agents", num_agents, 2, MAX_SCORED_AGENTS)
    present = np.bincount(assign_types(game.shares, count), minlength=game.num_types)
    if not present.all():
        absent = game.type_names[present.argmin()]
        raise ValueError(
            f"num_agents = {count}: too few for the game's {game.num_types} types, since no agent would be of "
            f"{absent!r}, whose share is {game.shares[present.argmin()]:.3g}"
        )
    # An economy checks the size against the groups, the graph and the listed balances.
    Economy(game.replace(currency={"endowment": "equal"}) if game.currency.endowment == "equilibrium" else game, count)
    return count


def checked_strategy(game: Game, policy: ArrayLike | AnyStrategy) -> AnyStrategy:
    if isinstance(policy, WithMemory | Informed):
        return policy
    return without_unused_bids(checked_policy(game, policy), game.num_options)


def require_few_enough_to_watch(game: Game, num_agents: int) -> None:
    if game.sees("balances") and num_agents > MAX_WATCHING_AGENTS:
        raise ValueError(
            f'num_agents = {num_agents}: with observes = "balances", bidders that are no blind tables are scored '
            f"among at most {MAX_WATCHING_AGENTS} agents"
        )


def _content(strategy: AnyStrategy) -> Hashable:
    """What equal tables have in common."""
    return (strategy.shape, strategy.tobytes()) if isinstance(strategy, np.ndarray) else strategy


class Profile:
    """Agent i has the type that it has in the environments, and plays `strategies[strategy_of[i]]`."""

    def __init__(self, game: Game, policies: Sequence[ArrayLike | AnyStrategy]) -> None:
        self.game = game
        self.num_agents = checked_size(game, len(policies))
        self.types = assign_types(game.shares, self.num_agents)
        given = {id(policy): policy for policy in policies}
        checked = {key: checked_strategy(game, policy) for key, policy in given.items()}
        contents = {key: _content(strategy) for key, strategy in checked.items()}
        distinct = {contents[key]: strategy for key, strategy in checked.items()}
        numbers = {content: number for number, content in enumerate(distinct)}
        self.strategies = list(distinct.values())
        self.strategy_of = np.array([numbers[contents[id(policy)]] for policy in policies])
        if self.has_memory or self.has_informed:
            require_few_enough_to_watch(game, self.num_agents)
        self.first_state: HasDistribution | None = starting_state(game)
        """What the first balances are drawn from, if the game's endowment is its equilibrium."""

    @property
    def has_memory(self) -> bool:
        return any(isinstance(strategy, WithMemory) for strategy in self.strategies)

    @property
    def has_informed(self) -> bool:
        return any(isinstance(strategy, Informed) for strategy in self.strategies)

    @property
    def is_slow(self) -> bool:
        return any(isinstance(strategy, WithMemory) and strategy.slow for strategy in self.strategies)

    @cached_property
    def roles(self) -> Integers:
        """`[agent]`: a role has one type, strategy and first balance. In a graph, each agent has its own."""
        if self.game.auction.matching != "random":
            return np.arange(self.num_agents)
        endowment = self.game.currency.endowment
        listed = [np.array(endowment)] if isinstance(endowment, tuple) else []
        return numbered(self.types, self.strategy_of, *listed)

    def discount_of(self, agent: int) -> float:
        return float(self.game.discounts[self.types[agent]])

    def table_of(self, agent: int) -> Policy:
        """`[type, urgency, karma, action]`, for an agent who plays a table."""
        strategy = self.strategies[self.strategy_of[agent]]
        assert isinstance(strategy, np.ndarray)
        return strategy


def numbered(*labels: Integers) -> Integers:
    """One number for each distinct combination of the agents' labels."""
    return np.unique(np.column_stack(labels), axis=0, return_inverse=True)[1]
