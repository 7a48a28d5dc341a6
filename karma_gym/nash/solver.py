"""`solve`: find a game's stationary Nash equilibrium, and certify it."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, assert_never, get_args

from karma_gym.game.game import Game
from karma_gym.game.limits import whole_number
from karma_gym.game.loading import GameLike, load_game
from karma_gym.meanfield.errors import UnsolvableError, require_modelled, warn_of
from karma_gym.meanfield.linear import single_threaded
from karma_gym.nash.budget import Budget
from karma_gym.nash.equilibrium import AnyEquilibrium, Equilibrium, has_custom_rules
from karma_gym.nash.grid_size import require_chance_to_fit
from karma_gym.nash.homotopy.search import search
from karma_gym.nash.iterative.loop import iterate
from karma_gym.nash.iterative.rules import (
    MagneticRule,
    Options,
    UpdateRule,
    fictitious_play,
    mirror_descent,
    with_exact_gain,
)
from karma_gym.nash.parameters import Iterative, PathSearch
from karma_gym.nash.warm_start import require_alike

SolverMethod = Literal["newton", "evolutionary", "fictitious_play", "mirror_descent", "magnetic_mirror_descent"]

_CACHE_SIZE = 64
_solved: dict[tuple[Game, int | None], AnyEquilibrium] = {}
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


def require_time_limit(time_limit: float) -> None:
    if not time_limit > 0:
        raise ValueError(f"time_limit = {time_limit!r}: must be a positive number of seconds")


def _check_settings(method: SolverMethod, time_limit: float, options: Options) -> None:
    if method not in get_args(SolverMethod):
        raise ValueError(f"method = {method!r}: must be one of {', '.join(get_args(SolverMethod))}")
    require_time_limit(time_limit)
    if method != "evolutionary":
        options.require_defaults()
    options.check()


def _run(game: Game, method: SolverMethod, options: Options, init: Equilibrium | None, budget: Budget) -> Equilibrium:
    cause = "the dynamics came to rest"
    rules: list[UpdateRule]
    match method:
        case "newton":
            return search(game, budget, init)
        case "evolutionary":
            rules = [options.update] * game.num_types
            cause += f" at greed = {options.greed:g}"
        case "fictitious_play":
            rules = [with_exact_gain(fictitious_play)] * game.num_types
        case "mirror_descent":
            rules = [with_exact_gain(mirror_descent)] * game.num_types
        case "magnetic_mirror_descent":
            rules = [with_exact_gain(MagneticRule()) for _ in game.types]
        case _:
            assert_never(method)
    return iterate(game, method, rules, init or options.start, options.tolerance, budget, cause)


def remember(equilibrium: AnyEquilibrium) -> None:
    """Keep a copy for `recalled`, in place of the oldest if the cache is full."""
    if len(_solved) >= _CACHE_SIZE:
        oldest = next(iter(_solved))
        del _solved[oldest]
    _solved[equilibrium.game, equilibrium.num_agents] = copy.deepcopy(equilibrium)


def recalled(game: Game, num_agents: int | None) -> Any:
    """A copy of the equilibrium that this process has found among so many agents, or None."""
    return copy.deepcopy(_solved.get((game, num_agents)))


def solve_quietly(
    game: GameLike = "paper",
    *,
    method: SolverMethod = "newton",
    init: Equilibrium | None = None,
    max_iterations: int | None = None,
    time_limit: float = 120.0,
    cache: bool = True,
    progress: Callable[[int], object] | None = None,
    **dynamics: Any,
) -> Equilibrium:
    """The infinite game's part of `karma_gym.solve`, which describes the arguments. It gives no warning."""
    game = load_game(game)
    options = Options(**dynamics)
    _check_settings(method, time_limit, options)
    require_modelled(game)
    require_bounded(game)
    if method == "newton":
        require_chance_to_fit(game)
    if init is not None:
        require_alike(init, game)
    # A custom rule may depend on state that the game cannot see, so such games are always solved afresh.
    cache = cache and method == "newton" and max_iterations is None and init is None and not has_custom_rules(game)
    if cache and (known := recalled(game, None)):
        return known

    if max_iterations is None:
        max_iterations = PathSearch.MAX_ITERATIONS if method == "newton" else Iterative.MAX_ITERATIONS
    budget = Budget(whole_number("max_iterations", max_iterations, 1), time_limit, progress)
    with single_threaded():
        found = _run(game, method, options, init, budget)
    if not found.converged:
        return replace(found, doubts=(f"The equilibrium is {found.message}.",))
    if cache:
        remember(found)
    return found


def solve(game: GameLike = "paper", **settings: Any) -> Equilibrium:
    """`solve_quietly`, with a warning if the result is not certified."""
    found = solve_quietly(game, **settings)
    warn_of(found.doubts, stacklevel=3)
    return found


def starting_state(game: Game) -> Equilibrium | None:
    """The `start` that a finite economy needs: the equilibrium if the game's endowment asks for it."""
    return solve(game) if game.currency.endowment == "equilibrium" else None
