"""Stochastic rounding: fractional amounts and shares of a pool become whole units at random, with the right mean.

Shares are `[..., agent]`, with one amount per population.
"""

import numbers
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from karma_gym.arrays import Floats, Integers


def round_count(count: float, rng: Generator) -> int:
    """The floor or the ceiling of one number, with the right mean."""
    if isinstance(count, numbers.Integral) or abs(count - round(count)) < 1e-9:
        return round(count)
    return int(count + rng.random())


def round_each(amounts: NDArray[Any], rng: Generator) -> Integers:
    """The floor or the ceiling of each amount, independently and with the right mean."""
    return np.floor(amounts + rng.random(amounts.shape)).astype(np.int64)


def round_together(amounts: NDArray[Any], rng: Generator) -> Integers:
    """As `round_each`, but a whole total along the last axis is kept exactly.

    This is systematic sampling: the fractions are laid end to end, and one random offset places a mark in each unit.
    See Madow (1949), "On the theory of systematic sampling, II".
    """
    if amounts.dtype.kind == "i":
        return amounts
    whole = np.floor(amounts)
    running = np.cumsum(amounts - whole, axis=-1)
    total = running[..., -1:]
    # A total that is whole but for floating-point error is made whole, in `running` too.
    np.copyto(total, total.round(), where=abs(total - total.round()) < 1e-6)
    marks = np.floor(np.minimum(running, total) + rng.random(total.shape))
    return (whole + np.diff(marks, axis=-1, prepend=0)).astype(np.int64)


def rounded(amounts: NDArray[Any], size: int) -> Floats:
    """`[..., size]`: the distribution of each amount after random rounding and clipping to `0..size-1`."""
    clipped = np.clip(amounts, 0, size - 1)
    return np.maximum(1 - abs(clipped[..., None] - np.arange(size)), 0)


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
