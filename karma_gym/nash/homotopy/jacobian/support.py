"""Sums over the *pairs* of a state and an action among which a policy mixes.

Derivatives of Q by every entry of ν would fill an array of `states × actions × events × actions`. Two facts
shrink it. A policy responds only where it mixes, and only to differences between its actions. And under most
rules, an action's odds differ from those of the one before it in just a few events.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from karma_gym.arrays import Floats, Integers, Mask
from karma_gym.nash.homotopy.jacobian.market_derivatives import MarketDerivatives


def _layer_slices(layer: Integers) -> list[tuple[slice, slice]]:
    """For each layer but the first: where the same states' pairs are in the layer below, and where its own are."""
    edges = np.append(0, np.bincount(layer).cumsum()).tolist()
    slices = []
    for (below, start), end in zip(pairwise(edges), edges[2:], strict=False):
        slices.append((slice(below, below + end - start), slice(start, end)))
    return slices


class Support:
    """The pairs of `active[state, action]`. `landing[state, event]` is where each event leads.

    Pairs come in layers: each state's first action, then each one's second, and so on. States with more
    actions come first, so a running sum within each state is one addition of slices for each layer.
    """

    def __init__(self, derivatives: MarketDerivatives, active: Mask, landing: Integers, landings: int) -> None:
        counts = active.sum(axis=1)
        self.mixing: Integers = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        """The states that have pairs."""
        places, actions = active[self.mixing].nonzero()
        layer = np.arange(len(places)) - np.searchsorted(places, places)
        order = np.argsort(layer, kind="stable")
        self.places = places[order]
        """Each pair's index into `mixing`."""
        self.states = self.mixing[self.places]
        self.actions = actions[order]
        self._layers = _layer_slices(layer)
        self._landings = landings
        previous_actions = np.where(layer > 0, np.roll(actions, 1), actions)[order]
        self._store_differences(derivatives, previous_actions, landing, active.shape[1])

    def _store_differences(
        self, derivatives: MarketDerivatives, previous_actions: Integers, landing: Integers, num_actions: int
    ) -> None:
        """How each pair's odds differ from those of its state's previous action, as compressed sparse rows.

        Many pairs share a *switch* from one action to another. A *cell* is an event in which a switch changes the odds.
        """
        terms = derivatives.market.grid.events.terms
        switches, switch_of_pair = np.unique(self.actions * num_actions + previous_actions, return_inverse=True)
        new_terms = terms[switches // num_actions]
        old_terms = terms[switches % num_actions]
        differs = new_terms != old_terms
        new_terms = new_terms[differs]
        old_terms = old_terms[differs]
        _, cell_events = differs.nonzero()
        self._cell_derivatives = derivatives.chances[new_terms] - derivatives.chances[old_terms]

        cells_per_switch = differs.sum(axis=1)
        cells_per_pair = cells_per_switch[switch_of_pair]
        self._bounds = np.append(0, cells_per_pair.cumsum())
        first_cells = (cells_per_switch.cumsum() - cells_per_switch)[switch_of_pair]
        self._cells = np.arange(self._bounds[-1]) + np.repeat(first_cells - self._bounds[:-1], cells_per_pair)
        self._landing = landing[np.repeat(self.states, cells_per_pair), cell_events[self._cells]]
        chances = derivatives.market.odds.chances[:, 0]
        self._chances = (chances[new_terms] - chances[old_terms])[self._cells]

    def advantages(self, worth: Floats, worth_derivatives: Floats) -> Floats:
        """`[pair, column]`: the change in the mean of `worth[landing]`, beyond that of the state's first action."""
        entries = np.stack([self._chances, worth[self._landing]], axis=1).ravel()
        columns = np.stack([self._landing, self._landings + self._cells], axis=1).ravel()
        derivatives = np.concatenate([worth_derivatives, self._cell_derivatives])
        shape = (len(self.states), len(derivatives))
        sums = sparse.csr_array((entries, columns, 2 * self._bounds), shape=shape) @ derivatives
        for below, layer in self._layers:
            sums[layer] += sums[below]
        return sums

    def landed(self, moved: Floats) -> Floats:
        """`[landing, column]`: the effect of `moved[pair, column]`, which sums to 0 in a state. It is overwritten."""
        for below, layer in reversed(self._layers):
            moved[below] += moved[layer]
        shape = (self._landings, len(self.states))
        return sparse.csc_array((self._chances, self._landing, self._bounds), shape=shape) @ moved
