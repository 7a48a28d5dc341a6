"""What the close of an epoch does to one balance, in an infinite population: the mean of `currency.redistribute`."""

import math
from typing import Any, assert_never

import numpy as np
from numpy.typing import NDArray

from karma_gym.arrays import Floats, Integers
from karma_gym.game.game import Game
from karma_gym.game.rules.payouts import PAYOUTS, Lottery
from karma_gym.meanfield.linear import Matrix, by_state, dense, quickest

_EXACT = 1e-13
"""The relative error in mean Karma at which the search for the dividend ends."""


def spread(lowest: Integers, chances: Floats, size: int) -> Matrix:
    """`[row, size]`: row i holds `chances[i]`, or the one row of `chances`, from `lowest[i]` on, clipped to fit."""
    columns = np.minimum(np.maximum(lowest[:, None] + np.arange(chances.shape[-1]), 0), size - 1)
    return quickest(by_state(np.broadcast_to(chances, columns.shape), columns, size))


def rounded(amounts: NDArray[Any], size: int) -> Matrix:
    """`[row, size]`: the distribution of each amount after random rounding."""
    lower = np.floor(amounts)
    return spread(lower.astype(np.int64), np.stack([1 - (amounts - lower), amounts - lower], axis=1), size)


def added(gains: Floats, rows: int, size: int) -> Matrix:
    """`[row, size]`: each balance plus an amount with the distribution `gains`."""
    first = int(np.argmax(gains != 0))
    return spread(np.arange(rows) + first, np.trim_zeros(gains), size)


def withheld(game: Game, rows: int) -> Matrix | None:
    """`[row, balance]`: expiry, minting and levies, or None if the game has none."""
    currency, matrix = game.currency, None
    if currency.renews:
        renewed = currency.renewed(np.arange(rows))
        rows = math.floor(currency.renewed(rows)) + 2
        matrix = rounded(renewed, rows)
    if currency.has_levy:
        levied = rounded(currency.kept(np.arange(rows)), rows)
        matrix = levied if matrix is None else matrix @ levied
    return matrix


def payout(game: Game, dividend: float) -> Floats:
    """The distribution of the units that one agent is paid."""
    return PAYOUTS[game.currency.payout].expected(dividend) if dividend else np.ones(1)


def redistribution(game: Game, dividend: float, rows: int, balances: int) -> Matrix:
    """`[row, balance]`: what is withheld, and then the `dividend` that returns levies and Karma above the cap."""
    first = withheld(game, rows)
    size = rows if first is None else first.shape[1]
    # Newton's method may try a dividend below 0, and needs the matrix to carry on smoothly there.
    paid = (
        rounded(np.arange(size) + dividend, balances) if dividend < 0 else added(payout(game, dividend), size, balances)
    )
    return paid if first is None else quickest(first @ paid)


def next_balances(game: Game, dividend: float, rows: int, top: int | None) -> int:
    """How many balances the redistribution of `rows` balances can lead to, under a cap at `top`."""
    size = max(math.ceil(game.currency.renewed(rows)) + 1 + len(payout(game, dividend)), rows)
    return size if top is None else min(size, top + 1)


def fair_dividend(game: Game, before: Floats, top: int | None) -> float:
    """The dividend that hands back all that levies and the cap at `top` take from the shares `before[balance]`."""
    owed = float(before @ game.currency.renewed(np.arange(len(before))))
    kept = before if (first := withheld(game, len(before))) is None else before @ first

    def shortfall(dividend: float) -> float:
        after = np.convolve(kept, payout(game, dividend))
        return owed - float(after @ np.minimum(np.arange(len(after)), len(after) if top is None else top))

    # The mean is concave in the dividend and rises by at most 1, so secant steps approach from below.
    dividend, slope, missing = 0.0, 1.0, shortfall(0.0)
    for _ in range(100):
        if missing <= _EXACT * owed or slope <= _EXACT or (top is not None and dividend >= full_dividend(top)):
            break
        step = missing / slope if top is None else min(missing / slope, full_dividend(top) - dividend)
        dividend, earlier, missing = dividend + step, missing, shortfall(dividend + step)
        slope = (earlier - missing) / step
    return dividend


def full_dividend(top: int) -> float:
    """A dividend that lifts every balance to `top`, even by lottery. Karma that cannot fit below a cap is lost."""
    return 2.0 * top + 40


def endowment(game: Game, balances: int) -> Floats:
    """`[type, balance]`: each type's distribution of starting balances. An equilibrium's are sought from equal ones."""
    kind, mean = game.currency.endowment, game.mean_karma
    match kind:
        case "equal" | "equilibrium":
            start = dense(rounded(np.full(1, mean), balances))
        case "weighted":
            start = dense(rounded(mean * game.weights, balances))
        case "random":
            start = dense(added(Lottery().expected(mean), 1, balances))
        case tuple():
            start = np.bincount(np.minimum(kind, balances - 1), minlength=balances) / len(kind)
        case _:
            assert_never(kind)
    by_type = game.shares[:, None] * np.broadcast_to(start, (game.num_types, balances))
    return with_mean(by_type, mean) / game.shares[:, None]


def with_mean(shares: Floats, mean: float) -> Floats:
    """`shares[..., balance]` with this mean. A shortfall is shared out as under a cap, and a surplus taxed away."""
    karma = np.arange(shares.shape[-1])
    overall = shares.reshape(-1, len(karma)).sum(axis=0)
    lifted = overall @ karma + np.append(0, np.cumsum(overall.cumsum()[-2::-1]))
    if abs(mean - lifted[0]) <= _EXACT * mean:
        return shares
    moved = karma + np.interp(mean, lifted, karma) if mean > lifted[0] else karma * (mean / lifted[0])
    return (shares.reshape(-1, len(karma)) @ rounded(moved, len(karma))).reshape(shares.shape)
