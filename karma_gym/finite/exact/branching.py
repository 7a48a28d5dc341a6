"""Following every result of a random step, for many inputs at once."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from karma_gym.arrays import Floats, Integers
from karma_gym.finite.exact.enumeration import TOO_MANY_WAYS, Enumerator, IntractableError

MAX_BRANCHES = 5_000_000
"""The most that may be followed at once, which keeps the memory under a gigabyte."""


def expand(counts: Integers, groups: Integers) -> tuple[Integers, Integers]:
    """Give row i a branch for each item of the group `groups[i]`, in a list that has `counts[group]` items of each.

    Returns each branch's row, and its item's place in that list.
    """
    by_row = counts[groups]
    total = int(by_row.sum())
    if total > MAX_BRANCHES:
        raise IntractableError("an epoch has too many branches")
    rows = np.repeat(np.arange(len(groups)), by_row)
    first_items = (counts.cumsum() - counts)[groups]
    first_branches = by_row.cumsum() - by_row
    return rows, np.arange(total) + np.repeat(first_items - first_branches, by_row)


def distinct_rows(rows: Integers) -> tuple[Integers, Integers]:
    """The first place of each distinct row, and each row's number among those. It is far faster than `axis=0`."""
    keys = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        low = int(column.min())
        span = int(column.max()) - low + 1
        if (int(keys.max()) + 1) * span >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * span + (column - low)
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


class Branches(NamedTuple):
    """The results of a step, in the order of its inputs."""

    sources: Integers
    """The input that each came from."""
    results: Floats
    chances: Floats


class RandomStep:
    """A function of a vector and a generator. Its distribution is enumerated once for each vector that occurs."""

    def __init__(self, function: Callable[[Integers, Generator], ArrayLike], enumerator: Enumerator) -> None:
        self._function = function
        self._enumerator = enumerator
        self._known: dict[bytes, tuple[Floats, Floats]] = {}

    def __call__(self, inputs: Integers) -> Branches:
        firsts, numbers = distinct_rows(inputs)
        self._enumerate([vector for vector in inputs[firsts] if vector.tobytes() not in self._known])
        results, chances = zip(*(self._known[vector.tobytes()] for vector in inputs[firsts]), strict=True)
        sources, picks = expand(np.array([len(each) for each in chances]), numbers)
        return Branches(sources, np.concatenate(results)[picks], np.concatenate(chances)[picks])

    def _enumerate(self, vectors: list[Integers]) -> None:
        """It gives up as soon as the first vectors show that the rest would take too many runs."""
        runs_before = self._enumerator.runs_left
        for done, vector in enumerate(vectors, start=1):
            self._known[vector.tobytes()] = self._enumerator.distribution(partial(self._function, vector))
            runs_for_each = (runs_before - self._enumerator.runs_left) / done
            if runs_for_each * (len(vectors) - done) > self._enumerator.runs_left:
                raise IntractableError(TOO_MANY_WAYS)
