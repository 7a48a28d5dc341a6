"""Find a game's stationary Nash equilibrium, and certify it."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, get_args

from karma_gym.game.game import Game
from karma_gym.game.limits import whole_number
from karma_gym.meanfield.errors import UnsolvableError, require_modelled, warn_of
from karma_gym.meanfield.linear import single_threaded
from karma_gym.nash.base_equilibrium import BaseEquilibrium
from karma_gym.nash.budget import Budget
from karma_gym.nash.equilibrium import Equilibrium, has_custom_rules
from karma_gym.nash.grid_size import require_chance_to_fit
from karma_gym.nash.homotopy.search import search
from karma_gym.nash.iterative.loop import iterate
from karma_gym.nash.iterative.rules import DEFAULT_OPTIONS, LearningMethod, Options
from karma_gym.nash.parameters import Iterative, PathSearch
from karma_gym.nash.warm_start import require_alike

SolverMethod = Literal["newton", LearningMethod]

TIME_LIMIT = 120.0
_CACHE_SIZE = 64
_solved: dict[tuple[Game, int | None], BaseEquilibrium] = {}
"""By game and number of agents."""


def _most_paid_to_system(game: Game) -> float:
    """The most Karma, per agent and epoch, that any policy can take out of the economy."""
    auction = game.auction
    has_auction = game.auctioned.any()
    highest_price = max(game.prices.max(), 0) if has_auction else game.prices.max()
    paid = auction.participation * highest_price
    if has_auction and not auction.conserves and auction.payment != "none":
        highest_payment = auction.price if auction.payment == "fixed" else auction.top_bid
        payers = 1 if auction.is_custom or game.options else auction.winning_share
        paid += auction.participation * payers * (highest_payment or math.inf)
    return paid


def require_bounded(game: Game) -> None:
    """Refuse an open economy in which no policy can spend Karma as fast as it is made."""
    currency = game.currency
    if currency.expiry or currency.cap is not None:
        return
    paid = _most_paid_to_system(game)
    if currency.minting > paid:
        made = f"currency.minting = {currency.minting:g} an epoch is made, and agents can pay the system at most"
        cause = "every option pays its users" if paid < 0 else f"{made} {paid:g}"
        raise UnsolvableError(
            f"this game has no stationary state: balances grow without end, since {cause}. "
            "Set currency.expiry or currency.cap. It can still be simulated."
        )


def checked_budget(
    max_iterations: int | None = None, time_limit: float = TIME_LIMIT, progress: Callable[[int], object] | None = None
) -> Budget:
    """The budget that a user's arguments ask for. Its clock starts now."""
    if not time_limit > 0:
        raise ValueError(f"time_limit = {time_limit!r}: must be a positive number of seconds")
    iterations = None if max_iterations is None else whole_number("max_iterations", max_iterations, 1)
    return Budget(iterations, time_limit, progress)


def is_repeatable(game: Game, budget: Budget, init: BaseEquilibrium | None) -> bool:
    """Whether a search may use the cache. A custom rule may depend on state that the game cannot see."""
    return budget.iterations is None and init is None and not has_custom_rules(game)


def remember(equilibrium: BaseEquilibrium) -> None:
    """Keep a copy for `recalled`, in place of the oldest if the cache is full."""
    if len(_solved) >= _CACHE_SIZE:
        oldest = next(iter(_solved))
        del _solved[oldest]
    _solved[equilibrium.game, equilibrium.num_agents] = copy.deepcopy(equilibrium)


def recalled(game: Game, num_agents: int | None) -> Any:
    """A copy of the equilibrium that this process has found among so many agents, or None."""
    return copy.deepcopy(_solved.get((game, num_agents)))


def with_columns_of(game: Game, blind: Equilibrium) -> Equilibrium:
    """The equilibrium of `game.blind` as that of `game`, whose further columns say nothing of the next rival."""
    return replace(blind, game=game, certificate=replace(blind.certificate, game=game))


def solve_quietly(
    game: Game,
    budget: Budget | None = None,
    method: SolverMethod = "newton",
    options: Options = DEFAULT_OPTIONS,
    init: Equilibrium | None = None,
    cache: bool = True,
) -> Equilibrium:
    """The infinite game's part of `karma_gym.solve`, which describes the arguments. It gives no warning."""
    budget = budget or checked_budget()
    if method not in get_args(SolverMethod):
        raise ValueError(f"method = {method!r}: must be one of {', '.join(get_args(SolverMethod))}")
    if method != "evolutionary":
        options.require_defaults()
    options.check()
    require_modelled(game)
    if game.observes is not None:
        return with_columns_of(game, solve_quietly(game.blind, budget, method, options, init, cache))
    require_bounded(game)
    if method == "newton":
        require_chance_to_fit(game)
    if init is not None:
        require_alike(init, game)
    cache = cache and method == "newton" and is_repeatable(game, budget, init)
    if cache and (known := recalled(game, None)):
        return known

    if budget.iterations is None:
        budget.iterations = PathSearch.MAX_ITERATIONS if method == "newton" else Iterative.MAX_ITERATIONS
    with single_threaded():
        found = search(game, budget, init) if method == "newton" else iterate(game, budget, init, method, options)
    if not found.converged:
        return replace(found, doubts=(f"The equilibrium is {found.message}.",))
    if cache:
        remember(found)
    return found


def starting_state(game: Game) -> Equilibrium | None:
    """The `start` that a finite economy needs: the equilibrium if the game's endowment asks for it.

    It is that of the blind game, so that what agents observe does not change their endowment.
    """
    if game.currency.endowment != "equilibrium":
        return None
    found = solve_quietly(game.blind)
    warn_of(found.doubts)
    return found
