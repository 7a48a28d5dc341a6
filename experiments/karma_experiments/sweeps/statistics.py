"""Averages over few seeds, with 95 % percentile bootstrap intervals, as Agarwal and others (2021) advise.

A sweep asks how a method does on its own games, so only the seeds are resampled. A suite asks how it does on games
like these, so the games are resampled too.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import trim_mean

from karma_gym.arrays import Floats

_RESAMPLES = 2000
_INTERVAL = (0.025, 0.975)


class Averages(NamedTuple):
    iqm: Any
    """The interquartile mean: that of the middle half of all runs. `low` and `high` are the ends of its interval."""
    low: Any
    high: Any
    median: Any


def averages(by_game: Sequence[ArrayLike]) -> Averages:
    """Each game's runs are given as `[run, ...]`, and are resampled within their game: a stratified bootstrap."""
    rng = np.random.default_rng(0)
    strata = [np.array(runs, dtype=float) for runs in by_game]
    resampled = np.concatenate([rng.choice(runs, (len(runs), _RESAMPLES)) for runs in strata])
    low, high = np.quantile(trim_mean(resampled, 0.25), _INTERVAL, axis=0)
    pooled = np.concatenate(strata)
    return Averages(trim_mean(pooled, 0.25), low, high, np.median(pooled, axis=0))


def median_interval(by_game: Sequence[Floats]) -> Floats:
    """The interval of the median over games of each game's median. Games and seeds are both resampled."""
    rng = np.random.default_rng(0)
    count = len(by_game)
    # [game, resample, place in the resample]: a game that is drawn twice has other seeds each time.
    medians = [np.median(rng.choice(runs, (_RESAMPLES, count, len(runs))), axis=2) for runs in by_game]
    games = rng.integers(count, size=(1, _RESAMPLES, count))
    drawn = np.take_along_axis(np.array(medians), games, axis=0)[0]
    return np.quantile(np.median(drawn, axis=1), _INTERVAL)
