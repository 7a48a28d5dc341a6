"""Tests of whether logged actions depend on anything but the agent's state, which includes any balances that it sees.

Under a table, the action in a state is independent of all that came before it, of the agent's name and of the time. So
each of those is reduced to a *feature* with a few levels, and gets a G-test of conditional independence given the
state. Many cells expect few counts, which would put the usual chi-squared distribution far off. So it is scaled to the
mean and the variance that the statistic has with Poisson counts (Satterthwaite's approximation).
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.special import chdtrc, gammaln, kl_div, rel_entr

from karma_gym.arrays import Floats, Integers, Mask
from karma_gym.game.observations import ObservationLayout
from karma_gym.logs.log import Column, Log

FALSE_ALARM_RATE = 1e-5
"""Of each test. A log gets about ten."""
_FEWEST = 20
"""Actions and levels that are rarer than this in a state are left out."""
_LEVELS = 8
_FIRST_EPOCHS = 64


def _numbered(values: Integers) -> Integers:
    """The rank of each value among the distinct ones."""
    return (np.bincount(values) > 0).cumsum()[values] - 1


@cache
def _deviance_moments() -> tuple[Floats, Floats, Floats]:
    """Some means of a Poisson count, with the mean and the variance of its deviance. Those tend to 1 and 2."""
    means = np.geomspace(1e-6, 300, 400)[:, None]
    counts = np.arange(500)
    chances = np.exp(counts * np.log(means) - means - gammaln(counts + 1))
    deviances = 2 * kl_div(counts, means)
    first = (chances * deviances).sum(axis=1)
    return means[:, 0], first, (chances * deviances**2).sum(axis=1) - first**2


def _deviance(expected: Floats) -> Floats:
    """The mean and the variance of the total deviance of Poisson counts."""
    means, *moments = _deviance_moments()
    return np.array([np.interp(expected, means, moment, left=0).sum() for moment in moments])


class IndependenceTest:
    """Of the actions against any feature, given the `strata`."""

    def __init__(self, strata: Integers, actions: Column) -> None:
        width = int(actions.max()) + 1
        pairs = _numbered(strata) * width + actions
        is_common = np.bincount(pairs) >= _FEWEST
        self._rows = is_common[pairs]
        self._pairs = _numbered(pairs[self._rows]).astype(np.int32)
        strata_of_pairs = np.flatnonzero(is_common) // width
        _, self._firsts, self._stratum = np.unique(strata_of_pairs, return_index=True, return_inverse=True)

    def _by_stratum(self, by_pair: Floats) -> Floats:
        return np.add.reduceat(by_pair, self._firsts)

    def p_value(self, feature: Column) -> float:
        if not len(self._pairs):
            return 1.0
        levels = int(feature.max()) + 1
        cells = self._pairs * np.int64(levels) + feature[self._rows]
        counts = np.bincount(cells, minlength=len(self._stratum) * levels).reshape(-1, levels).astype(float)
        counts *= (self._by_stratum(counts) >= _FEWEST)[self._stratum]
        by_pair = counts.sum(axis=1)
        by_level = self._by_stratum(counts)
        totals = by_level.sum(axis=1)
        expected = by_pair[:, None] * (by_level / np.maximum(totals, 1)[:, None])[self._stratum]
        statistic = 2 * rel_entr(counts, expected).sum()
        # The deviance of the cells is G plus that of the table's margins, and so are its mean and its variance.
        mean, variance = _deviance(expected) - _deviance(by_pair) - _deviance(by_level) + _deviance(totals)
        if min(mean, variance) < 0.1:
            return 1.0
        return float(chdtrc(2 * mean**2 / variance, max(statistic, 0) * 2 * mean / variance))

    def rejects(self, features: Iterator[Column] | list[Column]) -> bool:
        return any(self.p_value(feature) < FALSE_ALARM_RATE for feature in features)


def first_rows(log: Log) -> Mask:
    """Which rows do not follow on the same agent's last epoch."""
    follows = (np.diff(log.episode) == 0) & (np.diff(log.agent) == 0) & (np.diff(log.epoch) == 1)
    return np.append(True, ~follows)


def _bins(values: Column) -> Column:
    return values * np.int64(_LEVELS) // (int(values.max()) + 1)


def _doublings(epochs: Column) -> Column:
    """0 for epoch 0, 1 for epochs 1 and 2, 2 for epochs 3 to 6, and so on."""
    return np.log2(epochs + 1.0).astype(np.int8)


def _history(log: Log, states: Integers, actions: Column) -> Iterator[Column]:
    """Features of an agent's own past."""
    is_first = first_rows(log)
    first = np.flatnonzero(is_first)[is_first.cumsum() - 1]
    age = np.arange(len(log)) - first

    def earlier(feature: Column, lag: int) -> Column:
        """It has a level of its own where the past does not reach back so far."""
        return np.where(age >= lag, np.roll(feature, lag) + 1, 0)

    yield earlier(actions % _LEVELS, 1)
    for lag in (1, 2, 4):
        change = np.sign(np.roll(log.karma, -lag) - log.karma) + 1
        yield earlier(log.urgency % 4 * 3 + change, lag)
    yield _doublings(log.epoch)
    yield log.epoch % 6
    if log.game.sees("last_auction"):
        place = ObservationLayout(log.game, log.num_agents).places["last_auction"]
        for column in log.observations()[:, place].astype(np.int64).T:
            yield column % _LEVELS
    # An agent that has bid above the usual so far tends to go on, if it has a lasting trait of its own.
    above = actions - (np.bincount(states, actions) / np.maximum(np.bincount(states), 1))[states]
    so_far = above.cumsum() - above
    yield np.sign((so_far - so_far[first]).round(6)).astype(np.int8) + 1


def _rivals(log: Log) -> Iterator[Column]:
    """Features of the other logged agents of the same economy, whom a wrapper may have shown."""
    lengths = np.zeros(log.episode[-1] + 1, dtype=np.int64)
    np.maximum.at(lengths, log.episode, log.epoch + 1)
    moments = (lengths.cumsum() - lengths)[log.episode] + log.epoch
    for own in (log.urgency, log.karma > log.game.mean_karma, np.sqrt(log.karma).astype(np.int32)):
        yield (np.bincount(moments, own).astype(np.int64)[moments] - own) % _LEVELS


def uses_more_than_state(log: Log, states: Integers, actions: Column) -> bool:
    test = IndependenceTest(states, actions)
    return test.rejects(_history(log, states, actions)) or bool(log.agent.any() and test.rejects(_rivals(log)))


def agents_differ(log: Log, states: Integers, actions: Column) -> bool:
    return bool(log.agent.any()) and IndependenceTest(states, actions).rejects([log.agent % _LEVELS, _bins(log.agent)])


def drifts(log: Log, states: Integers, actions: Column) -> bool:
    """Whether later steps or environments differ from earlier ones, at a like age of the episode."""
    # A memory fills up in an episode's first epochs, so each of those is compared only with itself.
    ages = np.minimum(log.epoch, _FIRST_EPOCHS) + _doublings(log.epoch)
    test = IndependenceTest(states * (int(ages.max()) + 1) + ages, actions)
    return test.rejects([_bins(log.step), _bins(log.copy)])
