"""Random draws for whole populations at once."""

import numbers
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from karma_gym.arrays import Integers
from karma_gym.game.limits import whole_number

Seed = int | Generator | None


def generator(seed: Seed) -> Generator:
    """A random generator from a seed, or the generator that was given."""
    if seed is None or isinstance(seed, Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(whole_number("seed", seed, 0))


def round_count(count: float, rng: Generator) -> int:
    """The floor or the ceiling of one number, with the right mean."""
    if isinstance(count, numbers.Integral) or abs(count - round(count)) < 1e-9:
        return round(count)
    return int(count + rng.random())


def round_each(amounts: NDArray[Any], rng: Generator) -> Integers:
    """The floor or the ceiling of each amount, independently and with the right mean."""
    return np.floor(amounts + rng.random(amounts.shape)).astype(np.int64)


def round_together(amounts: NDArray[Any], rng: Generator) -> Integers:
    """As `round_each`, but a whole total along the last axis is kept exactly (systematic sampling)."""
    if amounts.dtype.kind == "i":
        return amounts
    whole = np.floor(amounts)
    running = np.cumsum(amounts - whole, axis=-1)
    total = running[..., -1:]
    np.copyto(total, total.round(), where=abs(total - total.round()) < 1e-6)
    passed = np.floor(np.minimum(running, total) + rng.random(total.shape))
    return (whole + np.diff(passed, axis=-1, prepend=0)).astype(np.int64)


class Categorical:
    """Draws from many discrete distributions, one per row, in constant time each (Walker's alias method)."""

    def __init__(self, probabilities: NDArray[np.float64]) -> None:
        table = probabilities.reshape(-1, probabilities.shape[-1])
        self.rows_differ = bool((table != table[0]).any())
        table = table if self.rows_differ else table[:1]
        self._coin = float(table[0, 0]) if table.shape == (1, 2) else None

        self._width = width = int((table > 0).sum(axis=1).max())
        values = np.argsort(-table, axis=1, kind="stable")[:, :width]
        left = np.take_along_axis(table, values, axis=1)
        left *= width / left.sum(axis=1, keepdims=True)
        keep, alias, rows = np.ones_like(left), values.copy(), np.arange(len(table))
        for _ in range(width - 1):
            poorest, richest = np.nanargmin(left, axis=1), np.nanargmax(left, axis=1)
            keep[rows, poorest] = left[rows, poorest]
            alias[rows, poorest] = values[rows, richest]
            left[rows, richest] -= 1 - left[rows, poorest]
            left[rows, poorest] = np.nan
        self._cuts = (keep + np.arange(width)).ravel()
        self._values = np.stack([values, alias], axis=-1).ravel()

    def sample(self, rows: NDArray[np.integer], rng: Generator) -> Integers:
        """One draw for each entry of `rows`, which index the flattened leading axes of the table."""
        position = rng.random(rows.shape)
        if self._coin is not None:
            return (position >= self._coin).astype(np.int64)
        position *= self._width
        cell = position.astype(np.int64)
        if self.rows_differ:
            cell += rows * self._width
        aliased = position >= self._cuts.take(cell)
        cell += cell
        cell += aliased
        return self._values.take(cell)
