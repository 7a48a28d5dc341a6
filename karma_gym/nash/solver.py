"""`solve`: find a game's stationary Nash equilibrium, and certify it."""

import copy
import warnings
from collections.abc import Callable
from typing import Literal

import numpy as np

from karma_gym.game.game import Game
from karma_gym.game.limits import whole_number
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.policy import without_unused_bids
from karma_gym.nash.equilibrium import Equilibrium, certified
from karma_gym.nash.errors import ConvergenceWarning, require_solvable
from karma_gym.nash.evolutionary import Options, Start, evolve
from karma_gym.nash.grids import Grids
from karma_gym.nash.path import Budget, Path, Stopped
from karma_gym.nash.population import single_threaded

TILTS = (3.0, 0.5, 10.0)
"""Each prior gives another path to an equilibrium. Later ones are tried when the path is lost."""

_DEFAULTS = Options()
_CACHE_SIZE = 32
_solved: dict[Game, Equilibrium] = {}


def _attempt(game: Game, tilt: float, budget: Budget) -> tuple[Equilibrium, bool]:
    """Follow one path. Returns where it ended, and whether another is worth trying."""
    path = Path(Grids(game, tilt=tilt), budget)
    cause, retry = "the path ended at a point that only the smoothed game holds still", True
    try:
        path.follow()
    except Stopped as stop:
        cause, retry = str(stop), stop.retry
    if symptom := path.hoarding():
        cause, retry = symptom if path.heavy_tail else f"{cause}, and {symptom}", False
    policy = path.latest.policy()
    policy[policy < 1e-12] = 0
    policy = np.ascontiguousarray(without_unused_bids(policy / policy.sum(axis=-1, keepdims=True)))
    distribution, history = path.latest.distribution(), path.history
    found = certified(game, policy, distribution, method="newton", iterations=budget.used, history=history, cause=cause)
    return found, retry and not found.converged and not budget.spent


def _newton(game: Game, budget: Budget) -> Equilibrium:
    attempts = []
    for tilt in TILTS:
        found, retry = _attempt(game, tilt, budget)
        attempts.append(found)
        if not retry:
            break
    return min(attempts, key=lambda each: (not each.converged, each.exploitability))


def solve(
    game: GameLike = "paper",
    *,
    method: Literal["newton", "evolutionary"] = "newton",
    max_iterations: int | None = None,
    time_limit: float = 120.0,
    cache: bool = True,
    progress: Callable[[int], object] | None = None,
    greed: float = _DEFAULTS.greed,
    step: float = _DEFAULTS.step,
    policy_rate: float = _DEFAULTS.policy_rate,
    start: Start = _DEFAULTS.start,
    tolerance: float = _DEFAULTS.tolerance,
) -> Equilibrium:
    """Find a policy π and a distribution d such that π is a best response to (π, d), and d = dP.

    The result is `converged` only if exploitability ≤ 1e-6 × the largest cost, |dP - d|₁ ≤ 1e-6, and mean
    Karma is within 1e-4 of the game's. Otherwise a `ConvergenceWarning` says why not.

    Args:
        method: "newton" follows the entropy-smoothed equilibrium as the smoothing vanishes.
            "evolutionary" is the paper's Algorithm 1, which tends to circle the equilibrium.
        max_iterations: By default 2,000 for "newton", and the paper's 1,000 for "evolutionary".
        time_limit: Seconds after which the search stops and its last state is checked.
        cache: Reuse this process's earlier certified "newton" result for the same game.
        progress: Called with the count of iterations so far.
        greed: λ, the sharpness of the best response. This and the rest apply to "evolutionary" alone.
        step: ϖ, the share of the distribution that moves in an iteration.
        policy_rate: η, the policy's speed relative to the distribution's.
        start: The first policy bids nothing ("bottom"), at random ("even") or all it can ("top").
        tolerance: Stop once an iteration changes the social state by less than this.

    Raises:
        UnsolvableError: The game breaks an assumption of the theory, or is too large.
    """
    game = load_game(game)
    if method not in ("newton", "evolutionary"):
        raise ValueError(f"method = {method!r}: must be 'newton' or 'evolutionary'")
    if not time_limit > 0:
        raise ValueError(f"time_limit = {time_limit!r}: must be a positive number of seconds")
    options = Options(greed, step, policy_rate, start, tolerance)
    if method == "newton":
        options.require_defaults()
    require_solvable(game)
    # A custom rule may depend on state that the game cannot see, so such games are always solved afresh.
    custom = game.auction.is_custom or callable(game.currency.redistribution)
    cache = cache and method == "newton" and max_iterations is None and not custom
    if cache and game in _solved:
        return copy.deepcopy(_solved[game])

    if max_iterations is None:
        max_iterations = 2000 if method == "newton" else 1000
    budget = Budget(whole_number("max_iterations", max_iterations, 1), time_limit, progress)
    with single_threaded():
        found = _newton(game, budget) if method == "newton" else evolve(game, options, budget)
    if not found.converged:
        warnings.warn(f"The equilibrium is {found.message}.", ConvergenceWarning, stacklevel=2)
    elif cache:
        if len(_solved) >= _CACHE_SIZE:
            del _solved[next(iter(_solved))]
        _solved[game] = copy.deepcopy(found)
    return found


def starting_state(game: Game) -> Equilibrium | None:
    """The `start` that a finite economy needs: the equilibrium if the game's endowment asks for it."""
    return solve(game) if game.currency.endowment == "equilibrium" else None
