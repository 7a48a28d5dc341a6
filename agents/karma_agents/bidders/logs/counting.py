"""The table that a log's counts give."""

import math

import numpy as np

from karma_agents.bidders.tables import table_rows
from karma_gym.arrays import Floats, Integers
from karma_gym.game.policy import Policy, fitted
from karma_gym.logs.log import Column, Log

FOLDS = 10


def folds(log: Log) -> Column:
    """Rows of one step may share a random draw, as in many an ε-greedy agent, so they go to one fold."""
    if log.step.max() >= 3 * FOLDS:
        return (log.step + log.copy) % FOLDS
    return np.arange(len(log)) % FOLDS


class CountedTable:
    """The share of each action in each state.

    A state that the log never visits plays as the nearest visited balance of its type and urgency, and the lower of two
    that are equally near. If there is none, it takes the cheapest option and bids nothing.
    """

    def __init__(self, log: Log, actions: Column) -> None:
        self._game = game = log.game
        width = (int(actions.max()) // game.num_options + 1) * game.num_options
        shape = (FOLDS, game.num_types, game.num_urgencies, int(log.karma.max()) + 1, width)
        cells = np.ravel_multi_index((folds(log), log.type, log.urgency, log.karma, actions), shape)
        self._by_fold = np.bincount(cells, minlength=math.prod(shape)).reshape(shape)
        self._counts = self._by_fold.sum(axis=0)

    def table(self) -> Policy:
        return self._normalised(self._counts)

    def without_fold(self, fold: int) -> Policy:
        """The table from all but a tenth of the log, for the jackknife."""
        return self._normalised(self._counts - self._by_fold[fold])

    def completed_by(self, other: Policy) -> Policy:
        """The table, if it played `other` in the states that the log never visits."""
        game = self._game
        visited = self._counts.any(axis=-1)
        rows = max(table_rows(game), visited.shape[2] + 1)
        table = fitted(game, other, rows, game.num_actions)
        counted = fitted(game, self.table(), visited.shape[2], game.num_actions)
        table[:, :, : visited.shape[2]][visited] = counted[visited]
        return table

    def _normalised(self, counts: Integers) -> Policy:
        table: Floats = np.zeros(counts.shape)
        balances = np.arange(counts.shape[2])
        for state in np.ndindex(counts.shape[:2]):
            visited = np.flatnonzero(counts[state].any(axis=-1))
            if len(visited):
                nearest = visited[np.searchsorted((visited[:-1] + visited[1:]) / 2, balances)]
                table[state] = counts[state][nearest]
            else:
                table[state][:, self._game.cheapest_option] = 1
        return fitted(self._game, table / table.sum(axis=-1, keepdims=True), *table.shape[2:])
