"""Find an equilibrium of the infinite game in which agents see the rival's balance, and score it exactly.

The search runs in rounds. Each lowers the temperature of mirror descent, and ends with the mean of its last iterates.
If that is still too exploitable, the next round starts from the best result so far, and is longer and colder. Some
games need long steps to get anywhere, and others are unstable unless steps are short, so the rounds take turns.
"""

import copy
import math
from dataclasses import fields, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from karma_gym.arrays import Floats, padded, relative
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy
from karma_gym.meanfield import initial_distribution
from karma_gym.meanfield.field import endowed_balances
from karma_gym.meanfield.linear import single_threaded
from karma_gym.nash.base_equilibrium import BaseEquilibrium
from karma_gym.nash.budget import Budget
from karma_gym.nash.equilibrium import Equilibrium
from karma_gym.nash.grid_size import typical_karma
from karma_gym.nash.informed.rival_equilibrium import TOLERANCE, RivalEquilibrium, RivalFigures, rival_chances
from karma_gym.nash.rival.mirror_descent import MirrorDescent, resized_table, with_all_karma
from karma_gym.nash.rival.model import PairGrid, PairMarket, PairTable, require_rival_model, require_room
from karma_gym.nash.rival.scoring import RivalState, scored_state
from karma_gym.nash.rival.steady_state import long_run_distribution, longest_population
from karma_gym.nash.solver import checked_budget, is_repeatable, recalled, remember, require_bounded

REFERENCE = Path(__file__).with_name("paper.npz")
"""The equilibrium of the preset `paper`. A change to the solver must not move the scores in that game."""


class _Round(NamedTuple):
    iterations: int
    step_sizes: tuple[float, float]
    temperatures: tuple[float, float]
    """Both fall geometrically, from the first to the second."""
    negligible: float
    """The share of agents on the grid's last balance or highest bid, above which it grows."""


_ROUNDS = (
    _Round(800, (12, 6), (0.01, 0.001), 1e-4),
    _Round(1_000, (50, 20), (0.003, 0.0003), 3e-5),
    _Round(1_600, (2, 1), (0.005, 0.0005), 3e-5),
    _Round(3_200, (40, 8), (0.002, 0.0002), 1e-5),
    _Round(6_400, (0.8, 0.3), (0.004, 0.0003), 1e-5),
    _Round(12_800, (10, 2), (0.002, 0.0001), 1e-6),
    _Round(25_600, (0.3, 0.1), (0.004, 0.0002), 1e-6),
)
_AVERAGED = 0.25
"""The part of a round whose iterates are averaged."""
_GROWTH_INTERVAL = 25
_FOR_SCORING = 0.25
"""The part of the time that is kept for the exact score."""
_RESOLUTION = 2**-12
"""Chances are rounded to multiples of this, which removes the bids that only the temperature keeps in use."""
_FRESH = 1e-3
"""The weight of the default policy in a warm start."""


class _Candidate(NamedTuple):
    policy: Policy
    distribution: Floats
    exploitability: float
    """On the solver's own grid, and so only an estimate."""
    relative_exploitability: float


def solve_rival(
    game: Game, budget: Budget | None = None, init: BaseEquilibrium | None = None, cache: bool = True
) -> RivalEquilibrium:
    """The part of `karma_gym.solve` for "rival_balance" in the infinite game. It gives no warning.

    `init` is an equilibrium of the infinite game, with or without "rival_balance", to start from. With `cache`, the
    result for `paper` is the stored one.
    """
    budget = budget or checked_budget()
    require_rival_model(game)
    require_bounded(game)
    cache = cache and is_repeatable(game, budget, init)
    if cache and (known := recalled(game, None) or _stored_reference(game)):
        return known
    with single_threaded():
        found = _search(game, budget, *_first_state(game, init))
    if cache and found.converged:
        remember(found)
    return found


def _stored_reference(game: Game) -> RivalEquilibrium | None:
    if game.name == "paper" and _reference().game.blind == game.blind:
        return replace(copy.deepcopy(_reference()), game=game)
    return None


@cache
def _reference() -> RivalEquilibrium:
    """The stored state, with its figures computed afresh."""
    stored = RivalEquilibrium.load(REFERENCE)
    with single_threaded():
        state = scored_state(stored.game, stored.probabilities, stored.distribution, None, Budget())
    checked = replace(stored, **_figures(state), stopped_because="its file or the model has changed")
    if not checked.converged:
        raise ValueError(f"the reference equilibrium of paper is {checked.message}; reinstall karma-gym")
    return checked


def _figures(state: RivalFigures) -> dict[str, Any]:
    return {field.name: getattr(state, field.name) for field in fields(RivalFigures)}


def _first_state(game: Game, init: BaseEquilibrium | None) -> tuple[PairTable, Floats]:
    """By default, agents hold the endowment and bid about a quarter of their balance."""
    mean, least_bid = typical_karma(game), max(game.auction.threshold, game.auction.price)
    balances = max(math.ceil(4 * mean + least_bid) + 7, endowed_balances(game))
    bids = math.ceil(1.5 * mean + least_bid) + 3
    if init is not None:
        _require_alike(init, game)
        balances = max(balances, min(init.policy.shape[2], longest_population(game)))
        bids = max(bids, init.policy.shape[-1])
    balances = min(balances, (game.currency.cap or balances) + 1)
    bids = min(bids, game.num_actions, balances)
    require_room(game, balances)

    karma, bid = np.ogrid[:balances, :bids]
    weights = (bid <= karma) * np.exp(-bid / (karma / 4 + 0.5))
    table = np.tile(weights[..., None], (game.num_types, game.num_urgencies, 1, 1, balances))
    distribution = initial_distribution(game, balances)
    if init is not None:
        given = init.policy.swapaxes(3, 4) if init.policy.ndim == 5 else init.policy[..., None]
        given = np.broadcast_to(given, (*given.shape[:4], given.shape[2]))
        table = _FRESH * table + resized_table(given, balances, bids)
        held = padded(init.distribution[..., :balances], balances) + _FRESH * distribution
        distribution = held * (game.shares / held.sum(axis=(1, 2)))[:, None, None]
    return table, with_all_karma(game, distribution)


def _require_alike(init: object, game: Game) -> None:
    if not isinstance(init, Equilibrium | RivalEquilibrium):
        raise ValueError(f"init must be the result of solve in the infinite game, not {type(init).__name__}")
    if init.game.options or init.policy.shape[:2] != (game.num_types, game.num_urgencies):
        raise ValueError(
            f"init must be from a game with {game.num_types} types, {game.num_urgencies} urgency levels and no options"
        )


def _search(game: Game, budget: Budget, table: PairTable, distribution: Floats) -> RivalEquilibrium:
    reserve = _FOR_SCORING * budget.seconds_left if math.isfinite(budget.seconds_left) else 0.0
    best: _Candidate | None = None
    state = None  # The exact score of `best`, once it has one.
    history = []
    for plan in _ROUNDS:
        found = _candidate(game, *_run(MirrorDescent(game, table, distribution), plan, budget, reserve))
        history.append((budget.used, found.exploitability))
        if best is None or found.relative_exploitability <= max(best.relative_exploitability, TOLERANCE):
            best = found
            table, distribution = best.policy.swapaxes(3, 4), best.distribution
            state = _scored(game, best, budget) if best.relative_exploitability <= TOLERANCE else None
        if (state is not None and state.converged) or budget.limit_reached or not budget.has_time(reserve):
            break
    assert best is not None
    state = state or _scored(game, best, budget)
    return RivalEquilibrium(
        **_figures(state),
        policy=best.policy,
        stopped_because=budget.limit_reached or state.unrest or "its last round ended",
        iterations=budget.used,
        history=np.array(history, dtype=float),
    )


def _run(descent: MirrorDescent, plan: _Round, budget: Budget, reserve: float) -> tuple[PairTable, Floats]:
    """The mean policy and distribution of a round's last iterates, or as far as the budget let it come."""
    step_sizes = np.geomspace(*plan.step_sizes, plan.iterations)
    temperatures = np.geomspace(*plan.temperatures, plan.iterations)
    tables, distributions, count = np.zeros(()), np.zeros(()), 0
    for iteration in range(plan.iterations):
        if not budget.may_iterate(reserve):
            break
        descent.step(step_sizes[iteration], temperatures[iteration])
        if iteration >= (1 - _AVERAGED) * plan.iterations:
            tables = tables + descent.table
            distributions = distributions + descent.distribution
            count += 1
        elif (iteration + 1) % _GROWTH_INTERVAL == 0:
            descent.grow_grid(plan.negligible)
    return (tables / count, distributions / count) if count else (descent.table, descent.distribution)


def _candidate(game: Game, table: PairTable, distribution: Floats) -> _Candidate:
    rounded = np.round(table / _RESOLUTION).astype(float) * _RESOLUTION
    likeliest = np.arange(table.shape[3])[:, None] == table.argmax(axis=3, keepdims=True)
    rounded += likeliest * (1 - rounded.sum(axis=3, keepdims=True))
    distribution = with_all_karma(game, distribution)
    market = PairMarket(PairGrid(game, *table.shape[2:4]), rounded, distribution, capped=True)
    values = market.values(market.own_events)
    gain = float(np.vdot(distribution, market.best_values(values) - values))
    policy = np.ascontiguousarray(rounded.swapaxes(3, 4))
    return _Candidate(policy, distribution, gain, relative(gain, float(np.vdot(distribution, values))))


def _scored(game: Game, candidate: _Candidate, budget: Budget) -> RivalState:
    """The candidate's policy, at its own steady state on a grid with no cap but the game's."""
    chances = partial(rival_chances, game, candidate.policy)
    distribution, obstacle = long_run_distribution(game, chances, candidate.distribution, budget)
    return scored_state(game, chances, distribution, obstacle, budget)
