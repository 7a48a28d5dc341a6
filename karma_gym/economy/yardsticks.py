"""What a game with options comes to with no Karma: left to itself, and at its best."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import lru_cache, partial, wraps
from typing import Any, TypeVar

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.economy import flow_search
from karma_gym.game.agent_type import LOST
from karma_gym.game.delays import delays, mean_delays, social_costs
from karma_gym.game.game import Game
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.options import Road, positive_part

_RANDOM_STARTS = 4

_Found = TypeVar("_Found")


@dataclass(frozen=True, eq=False)
class Assignment:
    """A way to spread the travellers over the options."""

    flows: Floats
    """The share of the whole population on each option."""
    delays: Floats
    """The mean delay on each option, the users of its bypass included."""
    cost: float
    """Society's cost: the sum of `social_weight` × delay × flow."""
    exact: bool
    """Whether it is proven to be what it stands for. If not, it is the best that a search found."""


@dataclass(frozen=True, eq=False)
class Yardsticks:
    """The two assignments that a Karma equilibrium is set beside. In both, every bypass stays in use."""

    no_pricing: Assignment
    """Everyone takes an option of least expected delay (Wardrop), and places in a bypass go by lot."""
    optimum: Assignment
    """The flows with the least cost to society."""


def _remembered(search: Callable[..., _Found]) -> Callable[..., _Found]:
    """Search once for each game, unless a delay is a user's function, which may answer differently next time."""
    cached = lru_cache(maxsize=32)(search)

    @wraps(search)
    def recall(game: Game, *rest: Any) -> _Found:
        custom = any(callable(each.delay) for each in game.options or ())
        return search(game, *rest) if custom else deepcopy(cached(game, *rest))

    return recall


def _assignment(game: Game, flows: Floats, exact: bool) -> Assignment:
    column = flows[:, None]
    return Assignment(flows, mean_delays(game, column)[:, 0], float(social_costs(game, column)[0]), exact)


@_remembered
def no_pricing(game: Game) -> Assignment:
    """The equilibrium in which each agent takes the quickest option, and nobody pays."""
    found = flow_search.equilibrium(partial(mean_delays, game), game.num_options, game.auction.participation)
    return _assignment(game, *found)


def _starts(game: Game) -> list[Floats]:
    """Where the search for a minimum begins. The draws are the same every time."""
    ones = np.ones(game.num_options)
    shares = [ones / len(ones), *np.random.default_rng(0).dirichlet(ones, _RANDOM_STARTS)]
    return [no_pricing(game).flows, *(game.auction.participation * each for each in shares)]


@_remembered
def _optimum(game: Game) -> Assignment:
    convex = all(isinstance(each.delay, float | Road) for each in game.options or ())
    flows, settled = flow_search.minimum(partial(social_costs, game), _starts(game))
    return _assignment(game, flows, convex and settled)


def yardsticks(game: GameLike) -> Yardsticks:
    """The equilibrium with no pricing and society's optimum, for a game with options.

    With constant delays and roads, society's cost is convex and the optimum is `exact`. With a queue or a custom
    delay it need not be convex, so the optimum is the best of several local searches.
    """
    game = load_game(game)
    if game.options is None:
        raise ValueError("yardsticks needs a game with options; others are set beside the coin toss and the planner")
    return Yardsticks(no_pricing(game), _optimum(game))


def _delays_by_rank(game: Game, ranks: Floats, flows: Floats, blur: float) -> Floats:
    """`[rank, column]`: the total delay of the first `ranks` travellers, if they have the least delays."""
    losers = positive_part(flows - game.capacities[:, None], blur)
    places = np.stack([losers, flows - losers], axis=1).reshape(-1, flows.shape[1])
    waits = delays(game, flows, blur).reshape(places.shape)
    order = waits.argsort(axis=0)
    places, waits = np.take_along_axis(places, order, 0), np.take_along_axis(waits, order, 0)
    # Each step up in delay is borne by all who are ranked past the places before it.
    past = ranks[:, None, None] - (places.cumsum(axis=0) - places)
    return (positive_part(past, blur) * np.diff(waits, axis=0, prepend=0)).sum(axis=1)


@_remembered
def _plan(game: Game, stakes: tuple[float, ...], shares: tuple[float, ...]) -> tuple[Floats, Floats]:
    """The flows, and the mean delay at each of the falling `stakes`, which these `shares` of the travellers have."""
    ranks, drops = game.auction.participation * np.cumsum(shares), -np.diff(stakes, append=0)
    flows, _ = flow_search.minimum(
        lambda columns, blur: drops @ _delays_by_rank(game, ranks, columns, blur), _starts(game)
    )
    totals = _delays_by_rank(game, ranks, flows[:, None], 0.0)[:, 0]
    return flows, np.diff(totals, prepend=0) / np.maximum(np.diff(ranks, prepend=0), 1e-300)


def _planned(game: Game, mix: Floats) -> tuple[Floats, Floats]:
    """The flows and the mean delays of travellers in the proportions `mix[type, urgency]`.

    The planner picks the flows with the least total of stake × delay that its search finds, and gives the least
    delays to the highest stakes.
    """
    falling, index = np.unique(-game.costs[:, LOST], return_inverse=True)
    shares = np.bincount(index.ravel(), mix.ravel()) / mix.sum()
    flows, by_stake = _plan(game, tuple(-falling), tuple(shares.round(12)))
    return flows, by_stake[index].reshape(mix.shape)


def planned_flows(game: Game) -> Floats:
    """The planner's flows, for the urgencies that agents start with."""
    flows, _ = _planned(game, game.shares[:, None] * game.initial_urgency)
    return flows


def reference_delays(game: Game, mix: Floats) -> tuple[float, Floats]:
    """A traveller's mean delay with no pricing, and for each `[type, urgency]` of `mix` under the planner."""
    if not mix.any():
        return 0.0, np.zeros(mix.shape)
    unpriced = no_pricing(game)
    mean = float(np.average(unpriced.delays, weights=unpriced.flows)) if unpriced.exact else math.nan
    _, planned = _planned(game, mix)
    return mean, planned
