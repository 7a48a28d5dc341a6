"""From whatever an actor returns to an array of bids, or of their probabilities."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from karma_gym.arrays import Floats, Integers, Mask

ONE_AT_A_TIME = "lambda batch: [function(seen) for seen in batch]"
_TOLERANCE = 1e-4
_HALF_PRECISION_TOLERANCE = 2**-6
"""How far from 1 a row of 16-bit probabilities may sum: bfloat16 keeps 8 bits of each."""


def _first_of_several(result: Any, count: int) -> Any:
    """The actions of `predict`'s pair, or of a tuple such as `(actions, log_probs, values)`."""
    if not isinstance(result, tuple) or len(result) < 2:
        return result
    is_row_for_each_observation = len(result) == count and result[-1] is not None
    return result if is_row_for_each_observation else result[0]


def _is_half_precision(result: Any) -> bool:
    return "float16" in str(getattr(result, "dtype", ""))


def as_array(result: Any, count: int, logits: bool, as_economy: bool = False) -> NDArray[Any]:
    """What an actor returned for `count` observations. A categorical distribution gives its probabilities or logits.

    With `as_economy` the observations had a first axis of length 1, which is taken off the answers.
    """
    result = _first_of_several(result, count)
    result = getattr(result, "distribution", result)  # SB3's distributions hold torch's.
    result = getattr(result, "logits" if logits else "probs", result)
    rounded = _is_half_precision(result)
    if hasattr(result, "detach"):
        result = result.detach().cpu()
        result = result.float() if rounded else result
    answers = np.asarray(result)
    if as_economy:
        [answers] = answers
    if answers.ndim not in (1, 2) or len(answers) != count:
        found = f"a {type(result).__name__}" if answers.dtype == object else f"shape {answers.shape}"
        raise ValueError(
            f"the agent returned {found} for {count} observations; it must return bids, ({count},), "
            f"or their probabilities, ({count}, bids), or a categorical distribution"
            + (f". If it takes one observation at a time, pass {ONE_AT_A_TIME}" if answers.shape == () else "")
        )
    if rounded and answers.ndim == 2 and not logits:
        answers = answers.astype(float)
        totals = answers.sum(axis=1, keepdims=True)
        answers = answers / np.where(abs(totals - 1) <= _HALF_PRECISION_TOLERANCE, totals, 1)
    return answers


def masked_softmax(logits: NDArray[Any], masks: Mask | None) -> Floats:
    if logits.ndim != 2:
        raise ValueError(f"with logits=True the agent must return a row for each observation, not shape {logits.shape}")
    logits = logits.astype(float)
    if masks is not None:
        width = min(logits.shape[1], masks.shape[1])
        logits = np.where(masks[:, :width], logits[:, :width], -np.inf)
    if not np.isfinite(logits.max(axis=1)).all():
        raise ValueError("the agent's logits hold NaN or +inf, or -inf for every action that is allowed")
    return softmax(logits, axis=1)


def require_probabilities(rows: NDArray[Any]) -> None:
    with np.errstate(invalid="ignore"):
        totals = rows.sum(axis=1)
    bad = ~((abs(totals - 1) <= _TOLERANCE) & (rows >= 0).all(axis=1))
    if bad.any():
        row = bad.argmax()
        raise ValueError(
            f"a row that the agent returned sums to {totals[row]:g} and has least entry {rows[row].min():g}; each "
            "must hold probabilities that sum to 1. If they are logits, pass Agent(actor, logits=True), "
            "with deterministic=True for Q-values"
        )


def drawn(probabilities: NDArray[Any], rng: np.random.Generator) -> Integers:
    """One action from each row, by inverse transform sampling."""
    totals = probabilities.cumsum(axis=1, dtype=float)
    return (totals <= rng.random((len(totals), 1)) * totals[:, -1:]).sum(axis=1)
