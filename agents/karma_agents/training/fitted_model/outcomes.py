"""Whether an agent won, which no observation says, and how its cost and its next urgency depend on that."""

import numpy as np

from karma_agents.training.fitted_model.estimates import RecentMeans, Shrinkage, ratio
from karma_gym.arrays import Floats, Integers

WON = 0
LOST = 1
UNKNOWN = 2
_DOUBT = 2.0
"""The outcome is given no effect until its χ² statistic is this many times what chance alone gives."""


class OutcomeLabels:
    """Labels a step by how its cost compares with the others seen in its context: an urgency level and an option.

    A step that cost nothing counts as won, even if the agent only sat out. So does one at the lowest positive cost,
    if there is a higher one. Where every step has cost the same, the outcome is unknown.
    """

    def __init__(self, contexts: int) -> None:
        self._lowest = np.full(contexts, np.inf)
        self._lowest_positive = np.full(contexts, np.inf)
        self._highest = np.zeros(contexts)

    def label(self, contexts: Integers, costs: Floats) -> Integers:
        np.minimum.at(self._lowest, contexts, costs)
        np.minimum.at(self._lowest_positive, contexts, np.where(costs > 0, costs, np.inf))
        np.maximum.at(self._highest, contexts, costs)
        winning_costs = np.where(self._lowest_positive < self._highest, self._lowest_positive, 0)
        labels = np.where(costs > winning_costs[contexts], LOST, WON)
        return np.where((self._lowest < self._highest)[contexts], labels, UNKNOWN)


class CostModel:
    """The mean cost of each action, shrunk towards the mean over all the bids on its option."""

    def __init__(self, urgencies: int, actions: int, options: int, memory: float) -> None:
        self._shape = (2, urgencies, actions)
        outcome, urgency, action = np.indices(self._shape).reshape(3, -1)
        self._option_cells = (outcome * urgencies + urgency) * options + action % options
        self._by_action = RecentMeans(2 * urgencies * actions, memory)
        self._by_option = RecentMeans(2 * urgencies * options, memory)
        self._shrinkage = Shrinkage()
        self._shared = np.zeros(2 * urgencies * actions)

    def add(self, urgency: Integers, actions: Integers, outcomes: Integers, costs: Floats) -> None:
        """An unknown outcome counts as won. Its cost is the only one of its context, so it stands for both."""
        cells = np.ravel_multi_index((outcomes == LOST, urgency, actions), self._shape)
        repeats = np.bincount(cells, minlength=len(self._shared))
        surprises = ratio(np.bincount(cells, costs, len(repeats)), repeats, 0) - self._shared
        differences = self._by_action.means(self._shared) - self._shared
        self._shrinkage.validate(surprises, differences, self._by_action.counts, repeats)

        self._by_action.add(cells, costs)
        self._by_option.add(self._option_cells[cells], costs)
        by_outcome = self._by_option.means(np.nan).reshape(2, -1)
        filled = np.where(np.isnan(by_outcome), by_outcome[[LOST, WON]], by_outcome)
        self._shared = np.nan_to_num(filled).ravel()[self._option_cells]

    def costs(self) -> Floats:
        """`[outcome, urgency, action]`. An option that was never tried at an urgency level is taken to be free."""
        counts = self._by_action.counts
        weights = counts / (counts + self._shrinkage.prior_size)
        return (self._shared + weights * (self._by_action.means(0) - self._shared)).reshape(self._shape)


class UrgencyModel:
    """For each urgency level, a linear regression of the next level's indicators on the chance of having won.

    The slopes are shrunk towards 0 by a positive-part James-Stein rule. In most games they are 0, and their noise
    would pass for a reason to win.
    """

    def __init__(self, levels: int) -> None:
        self._moves = np.zeros((levels, levels))
        self._moves_after_wins = np.zeros((levels, levels))
        self._squared_wins = np.zeros(levels)

    def add(self, urgency: Integers, won: Floats, next_urgency: Integers) -> None:
        """`won` is 1 or 0 where the outcome is known, and otherwise its probability."""
        levels = len(self._moves)
        cells = urgency * levels + next_urgency
        self._moves += np.bincount(cells, minlength=levels**2).reshape(levels, levels)
        self._moves_after_wins += np.bincount(cells, won, levels**2).reshape(levels, levels)
        self._squared_wins += np.bincount(urgency, won**2, levels)

    def transitions(self) -> Floats:
        """`[outcome, urgency, next urgency]`"""
        levels = len(self._moves)
        visits = self._moves.sum(axis=1, keepdims=True)
        wins = self._moves_after_wins.sum(axis=1, keepdims=True)
        chances = ratio(self._moves, visits, 1 / levels)
        win_rates = ratio(wins, visits, 0)

        # The 1 is a ridge, for a level whose outcome never varies.
        variation = self._squared_wins[:, None] - wins * win_rates + 1
        slopes = (self._moves_after_wins - wins * chances) / variation
        chi_squared = ratio(variation * slopes**2, chances, 0).sum()
        by_chance = _DOUBT * (np.count_nonzero(chances) - levels)
        slopes *= 1 - by_chance / chi_squared if chi_squared > by_chance else 0

        transitions = np.maximum([chances + (1 - win_rates) * slopes, chances - win_rates * slopes], 0)
        return transitions / transitions.sum(axis=-1, keepdims=True)
