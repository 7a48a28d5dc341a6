"""Random draws for whole populations at once."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from karma_gym.arrays import Integers
from karma_gym.game.limits import whole_number

Seed = int | Generator | None

# Building alias tables takes rows × width² steps. Past this many, about a second's worth, bisection is used.
_MAX_ALIAS_STEPS = 200_000_000


def generator(seed: Seed) -> Generator:
    """A random generator from a seed, or the generator that was given."""
    if seed is None or isinstance(seed, Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(whole_number("seed", seed, 0))


class Categorical:
    """Draws from many discrete distributions, one per row: by Walker's alias method, or bisection if vast."""

    def __init__(self, probabilities: NDArray[np.float64]) -> None:
        table = probabilities.reshape(-1, probabilities.shape[-1])
        self.rows_differ = bool((table != table[0]).any())
        table = table if self.rows_differ else table[:1]
        self._coin = float(table[0, 0]) if table.shape == (1, 2) else None

        self._width = width = int((table > 0).sum(axis=1).max())
        self._cumulative = None
        if len(table) * width**2 > _MAX_ALIAS_STEPS:
            # Row r climbs from r to r + 1, so one sorted array serves all rows.
            self._cumulative = table.cumsum(axis=1)
            self._cumulative /= self._cumulative[:, -1:].copy()
            self._cumulative += np.arange(len(table))[:, None]
            return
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
        self._fair_die = not self.rows_differ and bool((keep == 1).all() and (values == np.arange(width)).all())
        self._cuts = (keep + np.arange(width)).ravel()
        self._values = np.stack([values, alias], axis=-1).ravel()

    def sample(self, rows: NDArray[np.integer], rng: Generator) -> Integers:
        """One draw for each entry of `rows`, which index the flattened leading axes of the table."""
        position = rng.random(rows.shape)
        if self._coin is not None:
            return (position >= self._coin).astype(np.int64)
        if self._cumulative is not None:
            start = rows * self.rows_differ
            position = np.minimum(start + position, np.nextafter(start + 1.0, 0))
            return self._cumulative.ravel().searchsorted(position, side="right") % self._cumulative.shape[1]
        if self._fair_die:
            return np.multiply(position, self._width, out=np.empty(rows.shape, np.int64), casting="unsafe")
        position *= self._width
        cell = position.astype(np.int64)
        if self.rows_differ:
            cell += rows * self._width
        aliased = position >= self._cuts.take(cell)
        cell += cell
        cell += aliased
        return self._values.take(cell)
