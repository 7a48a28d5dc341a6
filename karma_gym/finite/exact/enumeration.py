"""The exact distribution of a function that draws random numbers, for one input or for many at once.

The function is run once for each way that its draws can fall, with a stand-in for NumPy's generator. This is
inference by enumeration, as in probabilistic programming. So the exact method runs the economy's own code, and a
new rule needs no second form.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from karma_gym.arrays import Floats, Integers, Mask

TOO_MANY_WAYS = "an epoch's random draws can fall in too many ways"
_ROUNDING = 1e-9
"""A chance below this comes from rounding, as when three thirds fall short of 1."""
MAX_BRANCHES = 5_000_000
"""The most that may be followed at once, which keeps the memory under a gigabyte."""


class IntractableError(Exception):
    """The exact method cannot do this within its limits. The message says why."""


class _Choices:
    """One path through the tree of all draws. `advance` moves on to the next path, depth first."""

    def __init__(self) -> None:
        self._taken: list[int] = []
        self._widths: list[int] = []
        self._depth = 0
        self.chance = 1.0

    def choose(self, chances: Sequence[float]) -> int:
        possible = [index for index, chance in enumerate(chances) if chance > _ROUNDING]
        if len(possible) == 1:
            return possible[0]
        if self._depth == len(self._taken):
            self._taken.append(0)
            self._widths.append(len(possible))
        chosen = possible[self._taken[self._depth]]
        self._depth += 1
        self.chance *= chances[chosen]
        return chosen

    def advance(self) -> bool:
        while self._taken and self._taken[-1] + 1 == self._widths[-1]:
            self._taken.pop()
            self._widths.pop()
        if self._taken:
            self._taken[-1] += 1
        self._depth = 0
        self.chance = 1.0
        return bool(self._taken)


class _Uniforms(NDArrayOperatorsMixin):
    """Uniform draws, plus an offset, that are decided only as far as a comparison or a floor needs them."""

    def __init__(self, choices: _Choices, intervals: Floats, offset: ArrayLike = 0.0) -> None:
        self._choices = choices
        self._intervals = intervals
        """`[..., 2]`: what is known of each draw so far."""
        self._offset = np.asarray(offset, dtype=float)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        other = inputs[-1] if inputs[0] is self else inputs[0]
        if ufunc is np.add:
            return _Uniforms(self._choices, self._intervals, self._offset + other)
        if ufunc is np.floor:
            whole = np.floor(self._offset)
            return whole + ~self._below(1 - (self._offset - whole))
        if ufunc in (np.less, np.less_equal, np.greater, np.greater_equal):
            asks_if_below = (ufunc in (np.less, np.less_equal)) == (inputs[0] is self)
            return self._below(other - self._offset) == asks_if_below
        raise IntractableError(f"a rule applies {ufunc.__name__} to a uniform draw")

    def __int__(self) -> int:
        return int(np.floor(self))

    def _below(self, cuts: Floats) -> Mask:
        intervals = self._intervals.reshape(-1, 2)
        draws, cuts = np.broadcast_arrays(np.arange(len(intervals)).reshape(self._intervals.shape[:-1]), cuts)
        below = []
        for draw, cut in zip(draws.ravel().tolist(), cuts.ravel().tolist(), strict=True):
            low, high = intervals[draw].tolist()
            chance = min(max((cut - low) / (high - low), 0), 1)
            is_below = self._choices.choose([chance, 1 - chance]) == 0
            intervals[draw] = (low, min(cut, high)) if is_below else (max(cut, low), high)
            below.append(is_below)
        return np.array(below, dtype=bool).reshape(cuts.shape)


class _EnumeratingGenerator:
    """The methods of `numpy.random.Generator` that the economy uses."""

    def __init__(self, choices: _Choices) -> None:
        self._choices = choices

    def __getattr__(self, name: str) -> Any:
        raise IntractableError(f"a rule draws from Generator.{name}")

    def random(self, size: int | tuple[int, ...] = ()) -> _Uniforms:
        intervals = np.zeros((*np.empty(size).shape, 2))
        intervals[..., 1] = 1
        return _Uniforms(self._choices, intervals)

    def integers(self, high: int, size: int) -> Integers:
        return np.array([self._choices.choose([1 / high] * high) for _ in range(size)], dtype=np.int64)

    def permutation(self, count: int) -> Integers:
        return self._arranged(np.arange(count))

    def permuted(self, array: NDArray[Any], axis: int) -> NDArray[Any]:
        if array.size == 0:
            return array
        return self._arranged(array) if array.ndim == 1 else np.apply_along_axis(self._arranged, axis, array)

    def _arranged(self, items: NDArray[Any]) -> NDArray[Any]:
        """Equal items are not told apart, which saves paths."""
        left = Counter(items.tolist())
        distinct = list(left)
        arranged = []
        for remaining in range(len(items), 0, -1):
            item = distinct[self._choices.choose([left[each] / remaining for each in distinct])]
            left[item] -= 1
            arranged.append(item)
        return np.array(arranged, dtype=items.dtype)

    def multinomial(self, amount: Integers, chances: Floats) -> Integers:
        left = int(amount)
        counts = np.zeros(len(chances), dtype=np.int64)
        for index, chance in enumerate(chances):
            if left and chance:
                share = min(chance / chances[index:].sum(), 1)
                binomial = [math.comb(left, n) * share**n * (1 - share) ** (left - n) for n in range(left + 1)]
                counts[index] = self._choices.choose(binomial)
                left -= int(counts[index])
        return counts


class Enumerator:
    """Finds distributions, until the functions have been run `most_runs` times in all."""

    def __init__(self, most_runs: int, most_runs_of_one: int) -> None:
        self.runs_left = most_runs
        self._most_runs_of_one = most_runs_of_one

    def distribution(self, function: Callable[[Generator], ArrayLike]) -> tuple[Floats, Floats]:
        """The distinct vectors that `function` can return, as rows, and their chances."""
        choices = _Choices()
        rng = cast("Generator", _EnumeratingGenerator(choices))
        found: defaultdict[tuple[float, ...], float] = defaultdict(float)
        for _ in range(min(self.runs_left, self._most_runs_of_one)):
            self.runs_left -= 1
            result = tuple(np.asarray(function(rng)).tolist())
            found[result] += choices.chance
            if not choices.advance():
                chances = np.array(list(found.values()))
                return np.array(list(found), dtype=float), chances / chances.sum()
        raise IntractableError(TOO_MANY_WAYS)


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


class RandomStep:
    """A function of a vector and a generator. Its distribution is enumerated once for each vector that occurs."""

    def __init__(self, function: Callable[[Integers, Generator], ArrayLike], enumerator: Enumerator) -> None:
        self._function = function
        self._enumerator = enumerator
        self._known: dict[bytes, tuple[Floats, Floats]] = {}

    def __call__(self, inputs: Integers) -> tuple[Integers, Floats, Floats]:
        """For each branch, in the order of the inputs: the input that it came from, its result and its chance."""
        firsts, numbers = distinct_rows(inputs)
        self._enumerate([vector for vector in inputs[firsts] if vector.tobytes() not in self._known])
        results, chances = zip(*(self._known[vector.tobytes()] for vector in inputs[firsts]), strict=True)
        sources, picks = expand(np.array([len(each) for each in chances]), numbers)
        return sources, np.concatenate(results)[picks], np.concatenate(chances)[picks]

    def _enumerate(self, vectors: list[Integers]) -> None:
        """It gives up as soon as the first vectors show that the rest would take too many runs."""
        runs_before = self._enumerator.runs_left
        for done, vector in enumerate(vectors, start=1):
            self._known[vector.tobytes()] = self._enumerator.distribution(partial(self._function, vector))
            runs_for_each = (runs_before - self._enumerator.runs_left) / done
            if runs_for_each * (len(vectors) - done) > self._enumerator.runs_left:
                raise IntractableError(TOO_MANY_WAYS)
