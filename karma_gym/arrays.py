"""Names for the kinds of array that every part passes around, and the arithmetic that all parts share."""

import math

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


def relative(amount: float, to: float) -> float:
    """`amount` as a share of the size of `to`. Where `to` is 0, no amount is 0 and any other is infinite."""
    if to == 0:
        return amount * math.inf if amount else 0.0
    return amount / abs(to)


def padded(array: Floats, length: int) -> Floats:
    """`array` with zeros added to its last axis, as for a distribution on a longer grid of balances."""
    longer = np.zeros((*array.shape[:-1], length))
    longer[..., : array.shape[-1]] = array
    return longer


def padded_sum(arrays: list[Floats]) -> Floats:
    """The sum of arrays whose last axes differ in length."""
    length = max(each.shape[-1] for each in arrays)
    total = padded(arrays[0], length)
    for each in arrays[1:]:
        total[..., : each.shape[-1]] += each
    return total
