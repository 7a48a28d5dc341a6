"""What the close of an epoch does to one balance, in an infinite population."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from karma_gym.arrays import Floats, Integers
from karma_gym.game.game import Game


def rounded(amounts: NDArray[Any], size: int) -> Floats:
    """`[..., size]`: the distribution of each amount after random rounding and clipping to `0..size-1`."""
    return np.maximum(1 - abs(np.clip(amounts, 0, size - 1)[..., None] - np.arange(size)), 0)


def windfalls(game: Game, events: Floats, shifts: Integers) -> Floats:
    """`[type, amount, column]`: the distribution of an agent's part of the overflow.

    `events[event, column]` is how often the population meets each event, and `shifts` their changes.
    """
    columns = events.shape[1]
    if game.auction.receiver == "lottery":
        # Payments land on an agent as a compound Poisson process; under one is expected, so 16 is ample.
        size = 16 * (1 - int(shifts.min()))
        rates = np.zeros((size, columns))
        np.add.at(rates, -shifts, events)
        prizes = np.fft.irfft(np.exp(np.fft.rfft(rates, axis=0) - rates.sum(axis=0)), size, axis=0)
        prizes = np.maximum(prizes[: np.flatnonzero(prizes.max(axis=1) > 1e-14)[-1] + 1], 0)
        return np.broadcast_to(prizes / prizes.sum(axis=0), (game.num_types, *prizes.shape))
    if not game.pools_payments:
        return np.ones((game.num_types, 1, columns))
    weights = game.weights if game.auction.receiver == "society_weighted" else np.ones(game.num_types)
    due = np.outer(weights, -shifts @ events)
    return rounded(due, int(due.max()) + 2).transpose(0, 2, 1)


def paid_out(game: Game, dividend: float, rows: int, balances: int) -> Floats:
    """`[row, balance]`: the next balance once the `dividend` has been paid and the grid's top applied."""
    before = np.arange(rows)
    if game.currency.payout == "equal" or dividend <= 0:
        return rounded(before + dividend, balances)
    return raffled(before, dividend, balances)


def raffled(before: Integers, mean: float, balances: int) -> Floats:
    """`[row, balance]`: each balance plus a Poisson number of units, clipped to the grid."""
    units = np.arange(balances)
    chances = np.exp(xlogy(units, mean) - mean - gammaln(units + 1))
    gain = units - before[:, None]
    after = np.where(gain >= 0, chances[np.maximum(gain, 0)], 0)
    after[:, -1] = np.maximum(1 - after[:, :-1].sum(axis=1), 0)
    return after


def redistribution(game: Game, dividend: float, rows: int, balances: int) -> Floats:
    """`[row, balance]`: levies, and then the `dividend` that returns them and all Karma above the cap."""
    after = paid_out(game, dividend, rows, balances)
    if not game.currency.has_levy:
        return after
    kept = game.currency.kept(np.arange(rows))
    lower = kept.astype(np.int64)
    upper = (kept - lower)[:, None]
    return (1 - upper) * after[lower] + upper * after[np.minimum(lower + 1, rows - 1)]


def after_windfall(windfall: Floats, later: Floats) -> Floats:
    """`[row, ...]`: the mean of `later[row + amount, ...]` over the amounts of `windfall`."""
    rows = len(later) - len(windfall) + 1
    amounts = np.flatnonzero(windfall)
    if len(amounts) <= 2:
        return sum(windfall[amount] * later[amount : amount + rows] for amount in amounts)  # type: ignore[return-value]
    spread = np.zeros((rows, len(later)))
    np.put_along_axis(spread, np.arange(rows)[:, None] + amounts, windfall[amounts], axis=1)
    return spread @ later


def conserving_dividend(mean_after: Callable[[float], Any], mean: float) -> float:
    """The dividend at which the mean balance, which rises with it, comes to `mean`."""
    shortfall = mean - mean_after(0.0)
    if shortfall <= 1e-13 * mean:
        return 0.0
    # The mean is concave in the dividend and rises by at most 1, so secant steps approach from below.
    dividend, slope = 0.0, 1.0
    for _ in range(100):
        step = shortfall / slope
        dividend, before, shortfall = dividend + step, shortfall, mean - mean_after(dividend + step)
        slope = (before - shortfall) / step
        if shortfall <= 1e-13 * mean or slope <= 0:
            break
    return dividend


def endowment(game: Game, balances: int) -> Floats:
    """`[type, balance]`: each type's distribution of starting balances."""
    kind, mean = game.currency.endowment, game.mean_karma
    if isinstance(kind, tuple):
        start = np.bincount(np.minimum(kind, balances - 1), minlength=balances) / len(kind)
    elif kind == "random":
        start = raffled(np.zeros(1, dtype=np.int64), mean, balances)
    else:
        start = rounded(mean * (game.weights if kind == "weighted" else np.ones(1)), balances)
    start = np.broadcast_to(start, (game.num_types, balances))
    karma, overall = np.arange(balances), game.shares @ start
    # Whatever the top of the grid cut off is shared out, as a cap would do.
    dividend = conserving_dividend(lambda each: overall @ np.minimum(karma + each, balances - 1), mean)
    return np.matmul(start, rounded(karma + dividend, balances))
