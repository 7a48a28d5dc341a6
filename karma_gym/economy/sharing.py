"""Handing out pooled Karma to the unit. Balances are `[..., agent]`, with one amount per population."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from karma_gym.arrays import Integers
from karma_gym.economy.sampling import round_each, round_together
from karma_gym.game.currency import Currency


def equal_shares(amount: Integers, shape: tuple[int, ...], rng: Generator) -> Integers:
    """The floor or the ceiling of the mean share for each agent, at random."""
    each, rest = np.divmod(amount, shape[-1])
    lucky = np.arange(shape[-1]) < rest[..., None]
    return each[..., None] + rng.permuted(lucky, axis=-1)


def weighted_shares(amount: Integers, weights: NDArray[np.float64], rng: Generator) -> Integers:
    """The floor or the ceiling of each agent's weighted share; equal shares if nobody has weight."""
    weights = weights + ~weights.any(axis=-1, keepdims=True)
    due = amount[..., None] * weights / weights.sum(axis=-1, keepdims=True)
    order = rng.permutation(weights.shape[-1])
    shares = np.empty(due.shape, dtype=np.int64)
    shares[..., order] = round_together(due[..., order], rng)
    return shares


def raffled_shares(amount: Integers, eligible: NDArray[np.bool_], rng: Generator) -> Integers:
    """Each unit goes to an eligible agent drawn at random."""
    # The draw gives its rounding remainder to the last agent, so an eligible one must come last.
    order = np.argsort(eligible, axis=-1, kind="stable")
    chances = np.take_along_axis(eligible, order, -1) / np.maximum(eligible.sum(axis=-1, keepdims=True), 1)
    shares = np.empty(eligible.shape, dtype=np.int64)
    np.put_along_axis(shares, order, rng.multinomial(amount, chances), axis=-1)
    return shares


def raffled_payments(paid: Integers, rng: Generator) -> Integers:
    """Each payment goes whole to one agent of its population, drawn at random."""
    agents, payers = paid.shape[-1], np.flatnonzero(paid)
    takers = payers - payers % agents + rng.integers(agents, size=len(payers))
    return np.bincount(takers, paid.take(payers), paid.size).astype(np.int64).reshape(paid.shape)


def pay_out(karma: Integers, amount: Integers, cap: int | None, lottery: bool, rng: Generator) -> Integers:
    """Hand out `amount`, and all Karma above the cap, to the agents below it. What cannot fit is lost."""
    if cap is None and not lottery:
        return karma + equal_shares(amount, karma.shape, rng)
    ceiling = np.iinfo(np.int64).max if cap is None else cap
    while True:
        amount = amount + np.maximum(karma - ceiling, 0).sum(axis=-1)
        karma = np.minimum(karma, ceiling)
        below = karma < ceiling
        count = below.sum(axis=-1)
        amount = amount * (count > 0)
        if not amount.any():
            return karma
        if lottery:
            shares = raffled_shares(amount, below, rng)
        elif (each := amount // np.maximum(count, 1)).any():
            shares = each[..., None] * below
        else:
            shares = weighted_shares(amount, below.astype(float), rng)
        karma, amount = karma + shares, amount - shares.sum(axis=-1)


def redistribute(currency: Currency, karma: Integers, rng: Generator) -> Integers:
    """The last step of an epoch: expiry, minting, levies and the cap, in that order."""
    if currency.expiry or currency.minting:
        karma = round_each(karma * (1 - currency.expiry) + currency.minting, rng)
    if not currency.has_levy and currency.cap is None:
        return karma
    kept = round_each(currency.kept(karma), rng) if currency.has_levy else karma
    return pay_out(kept, (karma - kept).sum(axis=-1), currency.cap, currency.payout == "lottery", rng)
