"""`solve(game, num_agents=n)`: a table for each type that no table beats by much among n agents."""

from dataclasses import replace

import numpy as np

from karma_gym.finite.exact.economy import ExactEconomy
from karma_gym.finite.exact.enumeration import IntractableError
from karma_gym.finite.exact.solver import search_exactly
from karma_gym.finite.profile import Profile, checked_size
from karma_gym.finite.sampled.solver import search_by_sampling
from karma_gym.finite.search import Search
from karma_gym.game.actions import affordable
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy
from karma_gym.meanfield.errors import TooLargeError, UnsolvableError
from karma_gym.meanfield.linear import single_threaded
from karma_gym.nash.budget import Budget
from karma_gym.nash.equilibrium import AnyEquilibrium, Equilibrium
from karma_gym.nash.finite_equilibrium import FiniteEquilibrium
from karma_gym.nash.solver import checked_budget, is_repeatable, recalled, remember, require_bounded, solve_quietly

_MOST_ENTRIES = 50_000_000
"""Of the first table. The search holds several copies of it, which then take about 3 GB."""


def _random_play(game: Game) -> Policy:
    balances = max(game.num_bids, int(game.prices.max()) + 1)
    entries = game.num_types * game.num_urgencies * balances * game.num_actions
    if entries > _MOST_ENTRIES:
        raise TooLargeError(
            f"a policy table of {entries:,} entries passes the limit of {_MOST_ENTRIES:,}; "
            "lower mean_karma, or set a cap or max_bid"
        )
    allowed = affordable(game, np.arange(balances), game.num_actions)
    return np.tile(allowed / allowed.sum(axis=1, keepdims=True), (game.num_types, game.num_urgencies, 1, 1))


def _first_policy(game: Game, seconds: float) -> Policy:
    """The infinite game's equilibrium, under the nearest rules that its theory covers; or else random play."""
    nearest = game.replace(auction={"matching": "random"}, currency={"excess": "shared"})
    try:
        return solve_quietly(nearest, Budget(seconds=seconds)).policy
    except UnsolvableError:
        return _random_play(game)


def _searched(profile: Profile, search: Search) -> FiniteEquilibrium:
    try:
        economy = ExactEconomy(profile, any_support=True)
    except IntractableError:
        search_by_sampling(profile, search)
    else:
        search_exactly(economy, profile, search)
    assert search.best is not None
    policy, scored, fully_checked = search.best
    return FiniteEquilibrium(
        game=profile.game,
        num_agents=profile.num_agents,
        policy=policy,
        distribution=scored.distribution,
        mean_value=scored.mean_value,
        mean_cost=scored.mean_cost,
        efficiency=scored.efficiency,
        exploitability=scored.exploitability,
        exploitability_margin=scored.exploitability_margin,
        exploitability_upper_bound=scored.exploitability_upper_bound,
        exact=scored.exact,
        stationary=scored.stationary,
        fully_checked=fully_checked,
        stopped_because=search.budget.limit_reached or "the search had done what it could",
        iterations=search.budget.used,
        history=np.array(search.history, dtype=float),
    )


def _with_columns_of(game: Game, blind: FiniteEquilibrium) -> FiniteEquilibrium:
    """The equilibrium of `game.blind` as that of `game`. Memory may gain more where it sees the rivals' bids."""
    bound = blind.exploitability_upper_bound
    if blind.exact and game.sees("last_auction"):
        with single_threaded():
            scored = ExactEconomy(Profile(game, [blind.policy] * blind.num_agents)).evaluate("steady_state")
        bound = max(scored.exploitability_upper_bound, bound)
    return replace(blind, game=game, exploitability_upper_bound=bound)


def solve_finite(
    game: Game, num_agents: int, budget: Budget | None = None, init: AnyEquilibrium | None = None, cache: bool = True
) -> FiniteEquilibrium:
    """Magnetic mirror descent from `init`, or from the infinite game's equilibrium. It gives no warning."""
    if game.is_informed:
        raise UnsolvableError(
            f"observes = {list(game.observes or ())}: a table for each type is no equilibrium where agents see others' "
            "balances; solve game.blind for that of agents who do not"
        )
    if game.observes is not None:
        return _with_columns_of(game, solve_finite(game.blind, num_agents, budget, init, cache))
    budget = budget or checked_budget()
    num_agents = checked_size(game, num_agents)
    require_bounded(game)
    if not isinstance(init, Equilibrium | FiniteEquilibrium | None):
        raise ValueError(f"init must be the result of solve(game), not {type(init).__name__}")
    cache = cache and is_repeatable(game, budget, init)
    if cache and (known := recalled(game, num_agents)):
        return known

    first = _first_policy(game, budget.seconds_left / 2) if init is None else init.policy
    with single_threaded():
        found = _searched(Profile(game, [first] * num_agents), Search(budget))
    # A search that was cut short depends on the machine's speed. Any other would end the same way again.
    if cache and budget.limit_reached is None:
        remember(found)
    return found
