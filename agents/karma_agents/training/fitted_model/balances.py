"""How the outcome and the next balance depend on the balance and the action."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from karma_agents.training.fitted_model.estimates import RecentMeans, Shrinkage, kept_shares, ratio
from karma_agents.training.fitted_model.outcomes import LOST, UNKNOWN, WON
from karma_gym.arrays import Floats, Integers

_LOCAL_SAMPLES = 4
"""The counts of one balance and action keep this many times the samples that others do before they forget quickly."""
_LOCAL_MEMORY = 0.99
"""Until then they keep this weight at each epoch, so that what is no longer tried goes back to the shared estimate."""
_FORGOTTEN = 0.01
"""A transition whose count has decayed below this is dropped."""


class BalanceChanges(NamedTuple):
    karma: Integers
    actions: Integers
    outcomes: Integers
    changes: Integers
    """Of the balance."""


class BalanceLaw(NamedTuple):
    """The joint distribution of the outcome and the next balance, as a mixture of a shared and a per-balance part."""

    shared: Floats
    """`[(outcome, change), action]`: the probabilities of the changes, which are the same at every balance."""
    below: Integers
    above: Integers
    fractions: Floats
    """`[karma, change]`: with the drift, a change leads to a balance this far from `below` to `above`."""
    shared_weights: Floats
    """`[karma, action]`"""
    local: sparse.coo_array
    """`[(karma, action), (outcome, next karma)]`: the rest of the probability."""

    @property
    def chances_of_wins(self) -> Floats:
        """`[karma, action]`"""
        rows, changes = self.below.shape
        local = self.local @ (np.arange(2 * rows) < rows).astype(float)
        return self.shared_weights * self.shared[:changes].sum(axis=0) + local.reshape(rows, -1)

    def expect(self, values: Floats) -> Floats:
        """The expectation of `values[urgency, outcome, next karma]`, as `[urgency, karma, action]`."""
        levels, _, rows = values.shape
        landed = values.take(self.below, axis=2)
        landed += self.fractions * (values.take(self.above, axis=2) - landed)
        landed = landed.transpose(0, 2, 1, 3).reshape(levels * rows, -1)
        expected = (landed @ self.shared).reshape(levels, rows, -1)
        expected *= self.shared_weights
        if self.local.nnz:
            expected += (self.local @ values.reshape(levels, -1).T).T.reshape(expected.shape)
        return expected


def _neighbours(points: Floats) -> tuple[Integers, Floats]:
    """For linear interpolation: the whole number below each point, and the weight of the one above."""
    below = np.floor(points)
    return below.astype(np.int64), points - below


class BalanceModel:
    """Counts transitions, and shrinks those of each balance towards what the action does at all balances.

    In the shared estimate, the change of balance is a draw that depends on the action alone, plus a drift in
    proportion to the balance, as from a tax. The per-balance counts serve where that is wrong, as under a cap.
    """

    def __init__(self, rows: int, actions: int, memory: float, prior_size: float | None) -> None:
        self._rows = rows
        self._actions = actions
        self._memory = memory
        self._prior_size = prior_size
        self._shape = (rows, actions, UNKNOWN + 1, 2 * rows)
        self._store(np.zeros(0, dtype=np.int64), np.zeros((2, 0)))
        self._wins = RecentMeans(actions * 2 * rows, memory)
        self._drift_covariation = 0.0
        self._drift_variation = 1.0
        self._shrinkage = Shrinkage()

    @property
    def drift(self) -> float:
        """The mean change of balance for each unit held, among steps with the same action and outcome."""
        return self._drift_covariation / self._drift_variation

    def chances_of_wins(self, steps: BalanceChanges) -> Floats:
        """An unknown outcome is imputed from the steps with a known one and the same action and change of balance."""
        imputed = self._wins.means(0.5, self._win_cells(steps))
        return np.where(steps.outcomes == UNKNOWN, imputed, steps.outcomes == WON)

    def add(self, steps: BalanceChanges) -> None:
        """Forget a little, and count these steps. Their balances and changes must be smaller than `rows`."""
        known = steps.outcomes != UNKNOWN
        self._wins.add(self._win_cells(steps)[known], (steps.outcomes == WON)[known])

        flat = np.ravel_multi_index((*steps[:3], steps.changes + self._rows), self._shape)
        indices, repeats = np.unique(flat, return_counts=True)
        distinct = self._decoded(indices)
        self._validate(distinct, repeats)
        self._regress(distinct, repeats)

        counts = self._counts * self._kept_shares()
        places = np.searchsorted(self._indices, indices)
        new = np.append(self._indices, -1)[places] != indices
        counts[:, places[~new]] += repeats[~new]
        counts = np.insert(counts, places[new], repeats[new], axis=1)
        indices = np.insert(self._indices, places[new], indices[new])
        remembered = counts.max(axis=0) > _FORGOTTEN
        self._store(indices[remembered], counts[:, remembered])

    def law(self) -> BalanceLaw:
        seen = self._seen
        won = self.chances_of_wins(seen)
        outcomes = np.stack([won, 1 - won])
        shared, changes = self._shared(self._counts[0] * outcomes)
        counts = self._counts[1] * outcomes
        landings = (1 + self.drift) * np.arange(self._rows)[:, None] + changes
        below, fractions = _neighbours(np.clip(landings, 0, self._rows - 1))
        above = np.minimum(below + 1, self._rows - 1)

        totals = self._cell_counts + (self._prior_size or self._shrinkage.prior_size)
        shared_weights = 1 - (self._cell_counts / totals).reshape(self._rows, self._actions)
        next_karma = np.clip(seen.karma + seen.changes, 0, self._rows - 1)
        places = (np.tile(self._cells, 2), np.concatenate([next_karma, next_karma + self._rows]))
        local = sparse.coo_array(((counts / totals[self._cells]).ravel(), places), (len(totals), 2 * self._rows))
        local.eliminate_zeros()
        return BalanceLaw(shared, below, above, fractions, shared_weights, local)

    def _kept_shares(self) -> Floats:
        """The weight that each count keeps for another epoch, in the shared estimate and in the local one."""
        shared = kept_shares(self._action_counts, self._memory)[self._seen.actions]
        local = kept_shares(self._cell_counts[self._cells] / _LOCAL_SAMPLES, self._memory)
        return np.stack([shared, np.minimum(local, max(self._memory, _LOCAL_MEMORY))])

    def _shared(self, counts: Floats) -> tuple[Floats, Integers]:
        """`BalanceLaw.shared` from `counts[outcome, transition]`, and the changes that it has columns for."""
        below, fractions = _neighbours(self._changes_less_drift(self._seen))
        lowest = below.min(initial=0)
        width = below.max(initial=0) - lowest + 2
        cells = (below - lowest) * self._actions + self._seen.actions
        size = width * self._actions
        shared = np.zeros((2, size))
        for outcome, weights in enumerate(counts):
            shared[outcome] += np.bincount(cells, weights * (1 - fractions), size)
            shared[outcome] += np.bincount(cells + self._actions, weights * fractions, size)
        shared = shared.reshape(2, width, self._actions)
        # An action that was never tried is taken to lose, and to leave the balance as it is.
        shared[LOST, -lowest, self._action_counts == 0] = 1
        occurring = np.flatnonzero(shared.any(axis=(0, 2)))
        shared = shared[:, occurring].reshape(-1, self._actions)
        return shared / shared.sum(axis=0), occurring + lowest

    def _validate(self, steps: BalanceChanges, repeats: Integers) -> None:
        """Compare the two estimates by how well they predict the change of balance."""
        totals = self._counts * self._changes_less_drift(self._seen)
        shared = ratio(np.bincount(self._seen.actions, totals[0], self._actions), self._action_counts, 0)[steps.actions]
        cells = steps.karma * self._actions + steps.actions
        counts = self._cell_counts[cells]
        local = ratio(np.bincount(self._cells, totals[1], len(self._cell_counts))[cells], counts, shared)
        # Every balance and action counts once, or the policy's own actions would decide for those that it might take.
        weights = repeats / np.bincount(cells, repeats)[cells]
        self._shrinkage.validate(self._changes_less_drift(steps) - shared, local - shared, counts, weights)

    def _regress(self, steps: BalanceChanges, repeats: Integers) -> None:
        """Only steps of one epoch are compared, so that a population that changes is not taken for a drift."""
        groups = steps.actions * (UNKNOWN + 1) + steps.outcomes
        mean_karma = ratio(np.bincount(groups, repeats * steps.karma), np.bincount(groups, repeats), 0)
        deviations = steps.karma - mean_karma[groups]
        self._drift_covariation += float(repeats * deviations @ steps.changes)
        self._drift_variation += float(repeats * deviations @ deviations)

    def _changes_less_drift(self, steps: BalanceChanges) -> Floats:
        return steps.changes - self.drift * steps.karma

    def _win_cells(self, steps: BalanceChanges) -> Integers:
        return (2 * steps.actions + 1) * self._rows + steps.changes

    def _decoded(self, indices: Integers) -> BalanceChanges:
        karma, actions, outcomes, changes = np.unravel_index(indices, self._shape)
        return BalanceChanges(karma, actions, outcomes, changes - self._rows)

    def _store(self, indices: Integers, counts: Floats) -> None:
        """Few of the possible transitions occur, so those that did are kept, as sorted flat indices.

        `counts` has a row for the shared estimate and one for the local, since they forget at different rates.
        """
        self._indices = indices
        self._counts = counts
        self._seen = self._decoded(indices)
        self._cells = self._seen.karma * self._actions + self._seen.actions
        self._cell_counts = np.bincount(self._cells, counts[1], self._rows * self._actions)
        self._action_counts = np.bincount(self._seen.actions, counts[0], self._actions)
