"""From a bidder's answers in every state to its table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from karma_gym import Game
from karma_gym.arrays import Floats
from karma_gym.economy.checks import require_options, whole_numbers
from karma_gym.economy.play import Chances
from karma_gym.game.actions import within_action_space
from karma_gym.game.limits import MAX_TABLE_ENTRIES
from karma_gym.game.observations import ObservationLayout, Observations
from karma_gym.game.policy import Policy, checked_policy, fitted
from karma_gym.wrappers.features import usual_balances


class NotATableError(ValueError):
    """The agent's bid depends on more than its type, urgency and balance."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"the agent is no table, since {reason}. karma_agents.score estimates its regret")


class UnsteadyError(NotATableError):
    """A function gave other answers when it was asked again. `table` holds the first ones, if they make one."""

    def __init__(self, table: Policy | None = None) -> None:
        super().__init__("it bids differently when it is asked again")
        self.table = table


class CannotShareError(ValueError):
    """The agent's wrappers skip, repeat or end steps, so it cannot take a seat in an economy that others play too."""


class BalanceLimitError(ValueError):
    """The agent raises an exception for balances of `limit` and more, as a one-hot encoding does past its end."""

    def __init__(self, limit: int, cause: Exception) -> None:
        super().__init__(
            f"the agent fails at a balance of {limit:,}, which the game does not rule out ({type(cause).__name__}: "
            f"{cause}). Clip the balance that it sees, as karma_gym.wrappers.BoundBalance(env, {limit - 1}) does"
        )
        self.limit = limit


@dataclass(frozen=True, eq=False)
class KnownChances:
    """A bidder that is known to have no memory and to ignore its past, and so needs no check."""

    chances: Chances

    def __call__(self, observations: Observations) -> Floats:
        return self.chances(observations)


def table_rows(game: Game) -> int:
    """How many balances a bidder's table tells apart. Higher ones use the last row."""
    rows = usual_balances(game)
    if game.num_types * game.num_urgencies * rows * game.num_actions > MAX_TABLE_ENTRIES:
        causes = "mean_karma, the prices" if game.prices.any() else "mean_karma"
        raise ValueError(
            f"a table of {rows:,} balances and {game.num_actions:,} bids passes the limit of "
            f"{MAX_TABLE_ENTRIES:,} entries; lower {causes} or the cap, or set auction.max_bid"
        )
    return rows


def all_states(game: Game, balances: int, num_agents: int | None = None) -> Observations:
    """The raw observation of each `[type, urgency, karma]` in epoch 0, in the order of a table's rows.

    Any other agents that it shows have mean Karma.
    """
    types, urgency, karma = np.indices((game.num_types, game.num_urgencies, balances)).reshape(3, -1)
    usual = int(game.mean_karma)
    layout = ObservationLayout(game, num_agents)
    return layout.assemble(urgency=urgency, karma=karma, types=types, rival_balance=usual, balances=[usual])


def likeliest(table: Policy) -> Policy:
    return (table.argmax(axis=-1, keepdims=True) == np.arange(table.shape[-1])).astype(float)


def table_of(game: Game, answers: NDArray[Any], deterministic: bool) -> Policy:
    """The table of an agent that gives these answers to `all_states`."""
    if answers.ndim == 1:
        chosen = whole_numbers("the agent's bids", answers, None)
        require_options(game, "the agent's answer", chosen)
        answers = within_action_space(game, chosen)[:, None] == np.arange(game.num_actions)
    table = checked_policy(game, answers.reshape(game.num_types, game.num_urgencies, -1, answers.shape[1]))
    if deterministic:  # Before clipping, as in a model's `predict`: many unlikely over-bids must not add up.
        table = likeliest(table)
    return fitted(game, table, table.shape[2], game.num_actions)
