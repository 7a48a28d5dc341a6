"""The long-run distribution of a population whose bids depend on the rival's balance.

Where it comes to rest can depend on the way there, and it may never do so. So epochs are played one by one until their
changes are seen to shrink. Anderson acceleration then covers the slow remainder. It takes weighted means of past
epochs, and so keeps each type's share and the mean Karma.

Reference: Walker and Ni (2011), "Anderson acceleration for fixed-point iterations".
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from karma_gym.arrays import Floats, padded
from karma_gym.economy.play import Chances, asked_chances
from karma_gym.game.game import Game
from karma_gym.game.observations import ObservationLayout
from karma_gym.game.policy import checked_policy, without_unused_bids
from karma_gym.nash.budget import Budget
from karma_gym.nash.grid_size import describe_pile_up, initial_size, more_balances, tail_is_heavy
from karma_gym.nash.rival.model import PairGrid, PairMarket, longest_grid, tabulated
from karma_gym.nash.scoring import steady_state as blind

GRID_GROWTH = 1.25
TAIL = 1e-7
"""The grid grows until no more than this share of agents hold its last balance."""
_AT_REST = 1e-10
"""The change in one epoch, |dP - d|₁, at which the search ends."""
_ROUNDS = 20
_PLAIN_EPOCHS = 30
_ACCELERATED_EPOCHS = 150
_MEMORY = 30
_SHRINKING = 0.95
"""The changes count as shrinking if one run of plain epochs ends below this part of the change that ended the last."""


def longest_population(game: Game) -> int:
    """The most balances that a population may hold. Its values need a longer grid, to show that they have settled."""
    longest = longest_grid(game)
    return longest if longest - 1 == game.currency.cap else math.floor(longest / GRID_GROWTH)


def long_run_distribution(game: Game, chances: Chances, start: Floats, budget: Budget) -> tuple[Floats, str | None]:
    """The distribution that `start` tends to; or how far it got, and what kept it from arriving."""
    most = longest_population(game)
    distribution = padded(start, max(start.shape[2], min(initial_size(game)[0], most)))
    shorter = None
    while True:
        distribution, obstacle = _rest(game, chances, distribution, budget)
        shares = distribution.sum(axis=(0, 1))
        if shares[-1] <= TAIL or len(shares) - 1 == game.currency.cap:
            return distribution, obstacle
        heavy = shorter is not None and tail_is_heavy(game, shorter, shares)
        if obstacle or heavy or len(shares) >= most:
            too_long = f"balances pass {len(shares):,}, the most that the limits allow"
            return distribution, describe_pile_up(game, shares, heavy) or obstacle or too_long
        shorter = shares
        distribution = padded(distribution, min(more_balances(shares, TAIL), most))


def blind_long_run(game: Game, chances: Chances, start: Floats, budget: Budget) -> tuple[Floats, str | None] | None:
    """As `long_run_distribution`, by the blind game's faster method; or None if the bids heed the rival's balance."""
    most = longest_population(game)
    table = tabulated(game, chances, max(start.shape[2], min(initial_size(game)[0], most)))
    if (table != table[..., :1]).any():
        return None
    shape = (game.num_types, game.num_urgencies, longest_grid(game))
    types, urgency, karma = np.indices(shape).reshape(3, -1)
    observations = ObservationLayout(game).assemble(urgency=urgency, karma=karma, types=types, rival_balance=0)
    policy = checked_policy(game, asked_chances(game, chances, observations).reshape(*shape, -1))
    shares, obstacle = blind.long_run_distribution(game.blind, without_unused_bids(policy), start, budget)
    at_least = shares.sum(axis=(0, 1))[::-1].cumsum()[::-1]
    held = min(np.count_nonzero(at_least > TAIL / 100), most)
    kept = shares[..., :held].copy()
    kept[..., -1] += shares[..., held:].sum(axis=2)
    return kept, obstacle


def _epoch(game: Game, chances: Chances, balances: int) -> Callable[[Floats], Floats]:
    """From one distribution to the next, on a grid whose last balance acts as a cap."""
    table = tabulated(game, chances, balances)
    bids = int(np.flatnonzero(table.any(axis=(0, 1, 2, 4)))[-1]) + 1
    table = np.ascontiguousarray(table[:, :, :, :bids])
    grid = PairGrid(game, balances, bids)
    return lambda distribution: PairMarket(grid, table, distribution, capped=True).following()


def _close_enough(game: Game, distribution: Floats) -> float:
    """The change in one epoch that counts as none. A grid that is too short need only show that it is."""
    if distribution.shape[2] - 1 == game.currency.cap:
        return _AT_REST
    on_last_balance = float(distribution[..., -1].sum())
    return on_last_balance / 10 if on_last_balance > TAIL else TAIL / 100


def _rest(game: Game, chances: Chances, distribution: Floats, budget: Budget) -> tuple[Floats, str | None]:
    """Where `distribution` comes to rest on its own grid."""
    epoch = _epoch(game, chances, distribution.shape[2])
    last_change = 0.0
    for _ in range(_ROUNDS):
        for _ in range(_PLAIN_EPOCHS):
            before, distribution = distribution, epoch(distribution)
            change = float(abs(distribution - before).sum())
            if change <= _close_enough(game, distribution):
                return distribution, None
            if budget.is_up():
                return distribution, "it ran out of time"
        if change < _SHRINKING * last_change:
            distribution = _accelerated(game, epoch, distribution, budget)
        last_change = change
    return distribution, "the population keeps changing"


def _accelerated(game: Game, epoch: Callable[[Floats], Floats], distribution: Floats, budget: Budget) -> Floats:
    """The distribution with the least change that Anderson acceleration finds."""
    results: deque[Floats] = deque(maxlen=_MEMORY)
    changes: deque[Floats] = deque(maxlen=_MEMORY)
    best, least = distribution, math.inf
    for _ in range(_ACCELERATED_EPOCHS):
        results.append(epoch(distribution))
        changes.append((results[-1] - distribution).ravel())
        if (change := abs(changes[-1]).sum()) < least:
            best, least = results[-1], change
        if least <= _close_enough(game, best) / 2 or budget.is_up():
            break
        weights = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1], rcond=1e-10)[0]
        distribution = _without_negatives(results[-1] - np.tensordot(weights, np.diff(results, axis=0), 1))
        if not distribution.min() >= 0:
            distribution = results[-1]
    return best


def _without_negatives(weights: Floats) -> Floats:
    """`weights` clipped at 0, then scaled and tilted to keep each type's share and the mean Karma.

    A tilt leaves empty balances empty. One that is too steep gives negative shares again.
    """
    karma = np.arange(weights.shape[2])
    shares = weights.sum(axis=(1, 2), keepdims=True)
    clipped = np.maximum(weights, 0)
    clipped *= shares / clipped.sum(axis=(1, 2), keepdims=True)
    tilt = clipped * (karma - (clipped * karma).sum(axis=(1, 2), keepdims=True) / shares)
    lacking, variance = ((weights - clipped) * karma).sum(), (tilt * karma).sum()
    return clipped + tilt * (lacking / variance) if variance > 0 else clipped
