"""Sums over states, bids and events that skip the bids which nobody makes.

Derivatives of Q by every entry of ν would fill an array of `states × bids × events × bids`. Two facts
shrink it. Only some *pairs* of a state and a bid carry any mass. And under most rules, a bid's row of the
auction table differs from the row below in just a few events, so a run of neighbouring bids is summed
from those differences.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from karma_gym.arrays import Floats, Integers


class TableRows:
    """The rows of `tables[bid, event, column]`, and after them each row's difference from the one below."""

    def __init__(self, tables: Floats, nudge: float) -> None:
        self.bids = len(tables)
        # An uneven mix of the columns is zero only where all of them are.
        mixed = tables @ np.linspace(0, 2, tables.shape[-1] + 1)[1:] / tables.shape[-1]
        present = abs(np.concatenate([mixed, np.diff(mixed, axis=0, prepend=0)])) > 1e-15
        row, self.events = present.nonzero()
        self.lengths = present.sum(axis=1)
        self.starts = self.lengths.cumsum() - self.lengths
        self.difference_is_shorter = self.lengths[self.bids :] < self.lengths[: self.bids]
        cells, differences = tables[row % self.bids, self.events], row > self.bids
        cells[differences] -= tables[row[differences] - self.bids - 1, self.events[differences]]
        self.chances = cells[:, 0]
        self.slopes = np.zeros((len(cells), self.bids + 3))
        self.slopes[:, : self.bids] = (cells[:, 1:] - cells[:, :1]) / nudge


class Support:
    """The pairs of `active[state, bid]`, in order. `landing[state, event]` is where each event leads."""

    def __init__(self, rows: TableRows, active: NDArray[np.bool_], landing: Integers, landings: int) -> None:
        self._rows, self._landings = rows, landings
        self.states, self.bids = active.nonzero()
        continues = active[self.states, self.bids - 1] & rows.difference_is_shorter[self.bids]
        heads, run = np.flatnonzero(~continues), np.cumsum(~continues) - 1
        self._first, self._last = heads[run], np.append(heads[1:], len(run))[run] - 1
        self._has_runs = len(heads) < len(run)

        row = self.bids + rows.bids * continues
        self._lengths = lengths = rows.lengths[row]
        self._bounds = np.append(0, lengths.cumsum())
        self._cells = np.arange(self._bounds[-1]) + np.repeat(rows.starts[row] - self._bounds[:-1], lengths)
        self._landing = landing[np.repeat(self.states, lengths), rows.events[self._cells]]
        self._chances = self._by_pair(rows.chances[self._cells], self._landing, landings)

    def _by_pair(self, entries: Floats, columns: Integers, width: int) -> sparse.csr_array:
        return sparse.csr_array((entries, columns, self._bounds), shape=(len(self.states), width))

    def _from_below(self, terms: Floats) -> Floats:
        """Running sums within each run."""
        if not self._has_runs:
            return terms
        sums = np.zeros((len(terms) + 1, *terms.shape[1:]))
        terms.cumsum(axis=0, out=sums[1:])
        return sums[1:] - sums[self._first]

    def _from_above(self, terms: Floats) -> Floats:
        if not self._has_runs:
            return terms
        sums = self._from_below(terms)
        return sums[self._last] - sums + terms

    def expected(self, worth: Floats) -> Floats:
        """`[pair, column]`: the mean of `worth[landing, column]` after each pair."""
        return self._from_below(self._chances @ worth)

    def expected_slopes(self, worth: Floats) -> Floats:
        """`[pair, column]`: how the mean of a fixed `worth[landing]` changes with the odds."""
        by_cell = self._by_pair(worth[self._landing], self._cells, len(self._rows.slopes))
        return self._from_below(by_cell @ self._rows.slopes)

    def landed(self, mass: Floats) -> Floats:
        """`[landing, column]`: where `mass[pair, column]` goes."""
        return self._chances.T @ self._from_above(mass)

    def landed_slopes(self, mass: Floats) -> Floats:
        """`[landing, column]`: how the place of a fixed `mass[pair]` changes with the odds."""
        entries = np.repeat(self._from_above(mass), self._lengths)
        shape = (self._landings, len(self._rows.slopes))
        return sparse.coo_array((entries, (self._landing, self._cells)), shape=shape) @ self._rows.slopes
