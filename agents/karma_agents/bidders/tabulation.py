"""Asking an actor about every state, through its wrappers."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from karma_agents.bidders.actors.actor import Actor
from karma_agents.bidders.actors.function import FunctionActor
from karma_agents.bidders.environments.probe import mapped
from karma_agents.bidders.environments.stack import Stack
from karma_agents.bidders.environments.views import View, view
from karma_agents.bidders.tables import BalanceLimitError, NotATableError, UnsteadyError, all_states, table_of
from karma_gym import Game
from karma_gym.game.policy import Policy


class Tabulation(NamedTuple):
    table: Policy
    view: View
    """What the actor was shown, in the order of the table's rows."""


def _ask(game: Game, actor: Actor, stack: Stack, balances: int) -> tuple[View, NDArray[Any]]:
    shown = view(game, stack, all_states(game, balances, stack.num_agents), actor.takes_masks)
    return shown, np.array(actor.answers(*_reordered(shown, slice(None))))


def _reordered(shown: View, rows: slice) -> View:
    """A copy, since an actor may write into what it is given."""
    observations = mapped(lambda each: each[rows].copy(), shown.observations)
    return View(observations, None if shown.masks is None else shown.masks[rows].copy())


def _most_balances(game: Game, actor: Actor, stack: Stack, failing: int) -> int:
    """How many balances the actor can be asked about without an exception, by bisection."""
    working = 0
    while failing - working > 1:
        middle = (working + failing) // 2
        try:
            _ask(game, actor, stack, middle)
        except Exception:
            failing = middle
        else:
            working = middle
    return working


def tabulate(game: Game, actor: Actor, stack: Stack, balances: int) -> Tabulation:
    """The actor's table for this many balances. It raises `NotATableError` if the answers are not those of a table."""
    try:
        shown, first = _ask(game, actor, stack, balances)
    except NotATableError:
        raise
    except Exception as error:
        limit = _most_balances(game, actor, stack, balances)
        if limit <= game.mean_karma:  # It fails on the commonest balances, so their size is not the cause.
            raise
        raise BalanceLimitError(limit, error) from error
    table = table_of(game, first, actor.deterministic)
    _require_same_again(actor, shown, first, None if game.observes else table)
    return Tabulation(table, shown)


def steady_answers(actor: Actor, shown: View) -> NDArray[Any]:
    """The actor's answers. It raises `NotATableError` if they differ when it is asked again."""
    first = np.array(actor.answers(*_reordered(shown, slice(None))))
    _require_same_again(actor, shown, first, None)
    return first


def _require_same_again(actor: Actor, shown: View, first: NDArray[Any], table: Policy | None) -> None:
    # The question in between brings out an actor that remembers what it last saw.
    actor.answers(*_reordered(shown, slice(None, None, -1)))
    second = actor.answers(*_reordered(shown, slice(None)))
    if first.shape == second.shape and np.allclose(first, second, rtol=0, atol=1e-6):
        return
    if isinstance(actor, FunctionActor):
        raise UnsteadyError(table)
    raise NotATableError("its predict method draws bids, and does not give their probabilities")
