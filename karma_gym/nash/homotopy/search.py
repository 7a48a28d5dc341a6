"""The default method: follow paths from several starts until one ends at a certified equilibrium."""

from collections.abc import Callable, Iterator

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy, without_unused_bids
from karma_gym.nash.budget import Budget, Stopped
from karma_gym.nash.equilibrium import Equilibrium, certified
from karma_gym.nash.homotopy.continuation import Continuation
from karma_gym.nash.homotopy.corrector import is_polished
from karma_gym.nash.parameters import PathSearch, WarmStart
from karma_gym.nash.warm_start import coarser_games, refined, require_forecast_to_fit, rescaled

Starter = Callable[[Continuation], None]
"""Puts a path on its first point."""

_ONLY_LOGIT = "the path ended at a logit equilibrium that is not one of the exact game"


def search(game: Game, budget: Budget, init: Equilibrium | None) -> Equilibrium:
    """The first certified equilibrium, or else the least exploitable state at which a path ended."""
    results = []
    for prior_slope, start in _starts(game, init):
        result, retry = _attempt(Continuation(game, prior_slope, budget), start)
        if result is not None:
            results.append(result)
        if results and not retry:
            break
    return min(results, key=lambda each: (not each.converged, each.exploitability))


def search_near(game: Game, policy: Policy, distribution: Floats, budget: Budget) -> Equilibrium | None:
    """Where a warm start from this social state ends, with no other start to fall back on."""
    path = Continuation(game, PathSearch.PRIOR_SLOPES[0], budget)
    try:
        path.warm_start(*rescaled(policy, distribution, game))
        return _follow_to_end(path)
    except Stopped:
        return None


def _starts(game: Game, init: Equilibrium | None) -> Iterator[tuple[float, Starter]]:
    """Each way to start a path, with the slope of its prior, from the quickest to the last resort."""
    first_slope = PathSearch.PRIOR_SLOPES[0]
    if init is not None:
        yield first_slope, lambda path: path.warm_start(*rescaled(init.policy, init.distribution, game))
    if coarser_games(game):
        yield first_slope, _start_from_coarser
    for prior_slope in PathSearch.PRIOR_SLOPES:
        yield prior_slope, Continuation.start


def _start_from_coarser(path: Continuation) -> None:
    """Solve ever finer versions of the game at a moderate temperature, each from the last, and then the game itself."""
    state = None
    for game in coarser_games(path.game):
        state = _solve_roughly(Continuation(game, path.prior_slope, path.budget), state)
        require_forecast_to_fit(*state, path.game)
    assert state is not None
    path.final_tail = WarmStart.FINE_TAIL
    path.warm_start(*refined(*state, path.game))


def _solve_roughly(path: Continuation, start: tuple[Policy, Floats] | None) -> tuple[Policy, Floats]:
    """π and d at a moderate temperature, from those of a still coarser game if there is one."""
    path.final_tail = WarmStart.COARSE_TAIL
    if start is None:
        path.start()
    else:
        path.warm_start(*refined(*start, path.game), WarmStart.COARSE_TEMPERATURE, WarmStart.COARSE_TOLERANCE)
    path.follow(target=WarmStart.COARSE_TEMPERATURE)
    return path.current.linear.policy(), path.current.linear.distribution()


def _attempt(path: Continuation, start: Starter) -> tuple[Equilibrium | None, bool]:
    """Where one path ends, if it reaches any state, and whether another is worth trying.

    If it fails, the result's message gives the most telling cause.
    """
    cause = _ONLY_LOGIT
    retry = True
    result = None
    try:
        start(path)
        result = _follow_to_end(path)
    except Stopped as stop:
        cause = str(stop)
        retry = stop.retry
    if path.latest is None or (result and result.converged):
        return result, False

    pile_up = path.pile_up()
    if pile_up:
        cause = pile_up if path.heavy_tail else f"{cause}, and {pile_up}"
        retry = retry and path.warm_started  # Otherwise the game is to blame, and no other prior would help.
    if pile_up or result is None:
        result = _certify(path, cause)
    return result, retry and not result.converged and path.budget.has_time()


def _follow_to_end(path: Continuation) -> Equilibrium | None:
    """Follow the path, and extend it while that may mend the certificate. Returns the last state that was checked."""
    result = None
    target = 0.0
    for _ in range(1 + PathSearch.MAX_EXTENSIONS):
        path.follow(target=target)
        path.polish()
        if path.heavy_tail and path.pile_up():
            break
        result = _certify(path, _ONLY_LOGIT)
        equations_hold = result.stationary or is_polished(path.current.linear)
        if result.converged or not equations_hold:
            break
        target = path.current.point.temperature / PathSearch.EXTENSION_FACTOR
    return result


def _certify(path: Continuation, cause: str) -> Equilibrium:
    """The path's latest state, with its certificate."""
    assert path.latest is not None
    policy = path.latest.policy()
    policy[policy < PathSearch.MIN_PROBABILITY] = 0
    policy = without_unused_bids(policy / policy.sum(axis=-1, keepdims=True), path.game.num_options)
    return certified(
        path.game,
        np.ascontiguousarray(policy),
        path.latest.distribution(),
        method="newton",
        iterations=path.budget.used,
        history=path.history,
        cause=cause,
        deadline=path.budget.deadline,
    )
