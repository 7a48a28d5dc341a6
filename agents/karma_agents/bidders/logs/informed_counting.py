"""The chances that a log's counts give, in a game whose agents see others' balances."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from karma_agents.bidders.chances import played_chances
from karma_agents.bidders.environments.further_columns import HISTORY
from karma_agents.bidders.logs.counting import folds
from karma_agents.bidders.tables import KnownChances
from karma_gym.arrays import Floats, Integers, Mask
from karma_gym.game.limits import MAX_BALANCE
from karma_gym.game.observations import ABSENT, TYPE, URGENCY, ObservationLayout, Observations, table_chances
from karma_gym.game.policy import Policy
from karma_gym.logs.log import Column, Log


def _state_columns(log: Log) -> Integers:
    """The places of all columns but those of the `HISTORY`."""
    layout = ObservationLayout(log.game, log.num_agents)
    is_state = np.ones(layout.width, dtype=bool)
    for entry, place in layout.places.items():
        is_state[place] = entry not in HISTORY
    return np.flatnonzero(is_state)


def informed_states(log: Log) -> Integers:
    """For each row, the number of its own state together with the balances that it sees."""
    states = np.zeros(len(log), dtype=np.int64)
    for column in log.observations().T[_state_columns(log)]:
        values = column.astype(np.int64) - ABSENT
        _, states = np.unique(states * (values.max() + 1) + values, return_inverse=True)
    return states


def unvisited_share(states: Integers) -> float:
    """The chance that one more step is in a new state: the share of steps whose state comes once (Good–Turing)."""
    return float(np.sum(np.bincount(states) == 1) / len(states))


class CountedChances:
    """The share of each action in each of the `informed_states`. It has the methods of a `CountedTable`.

    A state that the log never visits plays as the nearest visited one of its type and urgency, by the sum of the
    differences in the balances. If there is none, it takes the cheapest option and bids nothing.
    """

    def __init__(self, log: Log, actions: Column, states: Integers) -> None:
        self._game = log.game
        self._actions = actions
        self._states = states
        self._folds = folds(log)
        self._columns = _state_columns(log)
        self._points = self._as_points(log.observations()[np.unique(states, return_index=True)[1]])
        self.unvisited_share = unvisited_share(states)

    def table(self) -> KnownChances:
        return self._whole

    @cached_property
    def _whole(self) -> KnownChances:
        return self._counted(np.ones(len(self._states), dtype=bool), None)

    def without_fold(self, fold: int) -> KnownChances:
        return self._counted(self._folds != fold, None)

    def completed_by(self, other: Policy) -> KnownChances:
        return self._counted(np.ones(len(self._states), dtype=bool), other)

    def _as_points(self, observations: Observations) -> Floats:
        """Types and urgency levels lie so far apart, as does sitting out, that no balances make up for them."""
        points = observations[:, self._columns].astype(float)
        points[points == ABSENT] = -self._far / 4
        points[:, [URGENCY, TYPE]] *= self._far
        return points

    @property
    def _far(self) -> float:
        return 4.0 * MAX_BALANCE * len(self._columns)

    def _counted(self, rows: Mask, other: Policy | None) -> KnownChances:
        """From some `rows` of the log. Unvisited states play `other`, if there is one."""
        game = self._game
        visited, states = np.unique(self._states[rows], return_inverse=True)
        shares = 1 / np.bincount(states)[states]
        table = sparse.csr_array((shares, (states, self._actions[rows])), (len(visited), game.num_actions))
        tree = KDTree(self._points[visited])

        def chances(observations: Observations) -> Floats:
            distance, nearest = tree.query(self._as_points(observations), p=1)
            found = table[np.asarray(nearest)].toarray()
            if other is None:
                found[distance >= self._far] = np.arange(game.num_actions) == game.cheapest_option
            else:
                found[distance > 0] = table_chances(game, other, observations[distance > 0])
            return played_chances(game, found, observations)

        return KnownChances(chances)
