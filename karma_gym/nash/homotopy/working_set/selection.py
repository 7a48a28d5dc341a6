"""The working set: each state's few best actions, how the field moves their value, and how they move the field.

Under most rules, an action's odds differ from those of the one before it in just a few events. So each member of a
row is taken against the one before, and a running sum along the row then takes it against the first.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from karma_gym.arrays import Floats, Integers, Mask
from karma_gym.meanfield.linear import applied
from karma_gym.nash.homotopy.jacobian.response import Response
from karma_gym.nash.homotopy.point import IMPOSSIBLE, LOG_TEMPERATURE, normalised
from karma_gym.nash.parameters import OuterLoop

Singles = NDArray[np.float32]

SUBNORMAL = 1e-12
"""Smaller entries count as zero, which keeps slow subnormal products out of single-precision arithmetic."""
_BLOCK_ENTRIES = 2**20
"""Rows are taken in blocks of so many entries, so that no temporary array is large."""


class Cells(NamedTuple):
    """Each event in which a member's odds differ from those of the member before it."""

    member: Integers
    """A flat index into `[row, member]`."""
    event: Integers
    new_term: Integers
    old_term: Integers


def changed_cells(terms: Integers, members: Integers) -> Cells:
    """For `terms[action, event]` and the actions `members[row, member]`, which rise along each row."""
    previous = np.column_stack([members[:, 0], members[:, :-1]])
    # Many members share a switch from one action to another, so each switch is compared once.
    switches, switch = np.unique((members * len(terms) + previous).ravel(), return_inverse=True)
    new, old = np.divmod(switches, len(terms))
    differs = terms[new] != terms[old]
    cells = sparse.csr_array(differs)[switch].tocoo()
    member, event = (axis.astype(np.int64) for axis in cells.coords)
    return Cells(member, event, terms[members.take(member), event], terms[previous.take(member), event])


def singles(array: Floats | Singles) -> Singles:
    """`array` in single precision. That is enough for a Jacobian, and halves the time of every product."""
    single = array.astype(np.float32, copy=False)
    return single * (abs(single) >= SUBNORMAL)


def against_first(changes: sparse.csr_array, sources: Singles, size: int) -> Singles:
    """`[row, member, column]`, where `changes @ sources` takes each member against the one before it."""
    changes = sparse.csr_array((singles(changes.data), changes.indices, changes.indptr), changes.shape)
    columns = sources.shape[1]
    sums = np.empty((changes.shape[0] // size, size, columns), np.float32)
    block_rows = max(_BLOCK_ENTRIES // (size * columns), 1)
    for start in range(0, len(sums), block_rows):
        block = (changes[start * size : (start + block_rows) * size] @ sources).reshape(-1, size, columns)
        for member in range(2, size):
            block[:, member] += block[:, member - 1]
        np.multiply(block, abs(block) >= SUBNORMAL, out=sums[start : start + block_rows])
    return sums


class WorkingSet(NamedTuple):
    """Arrays are `[row, member]`, where a row is a state with its fresh urgency. Values are in the type's scale."""

    mass: Floats
    """`[row]`"""
    actions: Integers
    logits: Floats
    advantages: Floats
    """Q - V, or `IMPOSSIBLE` where a state has too few actions to fill its set."""
    value_derivatives: Singles
    """`[row, member, unknown]`: the derivative of Q by the field and the dividend."""
    effects: Singles
    """`[row, member, equation]`: what a unit of mass on the action adds to the residual, now and in later epochs."""


def _members(advantages: Floats, policy: Floats, size: int, temperature: float) -> Integers:
    """`[row, member]`: the actions that a row uses, and then its best others. They rise along a row."""
    priorities = advantages + policy * (policy > OuterLoop.KEPT_PROBABILITY)
    # The actions in use can fill the set, and a better one must still enter. One that merely ties must not.
    gains = advantages.max(axis=1) - np.vecdot(policy, advantages)
    rows = np.flatnonzero(gains > OuterLoop.ENTERING_GAIN_PER_TEMPERATURE * temperature)
    priorities[rows, advantages[rows].argmax(axis=1)] = np.inf
    return np.sort(np.argpartition(-priorities, size - 1, axis=1)[:, :size], axis=1)


class FixedPolicyResponse(Response):
    """A response in which the policy stays as it is. Its working set tells what a change of policy would do."""

    def differentiate(self) -> Floats:
        """By the adjoint method, which reuses the linear solve that the working set needs."""
        inflow = self._inflow(self._landed_by_odds())
        return np.tensordot(self._until_restart, inflow, ((0, 1), (0, 1)))

    def select_working_set(self, by_mean: float, min_mass: float) -> WorkingSet:
        """`by_mean` is the derivative of the dividend's equation by the mean balance.

        States with less than `min_mass` of the type's mass are left out, as are those whose choice is clear. They
        respond as in a plain Newton step.
        """
        kind = self.kind
        levels, width = self.policy.shape[2:]
        size = min(max(OuterLoop.SET_SIZE, width // OuterLoop.ACTIONS_PER_MEMBER), width)
        mass = self.mass.sum(axis=-1).ravel()
        self._rows = np.flatnonzero(mass > min_mass)

        def on_rows(array: Floats) -> Floats:
            return array.reshape(-1, width)[self._rows]

        advantages = on_rows(np.where(self._allowed, (self._policy_residual - self._bonus) / kind.scale, IMPOSSIBLE))
        policy = on_rows(self.policy)
        stakes = kind.stake.take(self._rows % kind.stake.size)
        undecided = ~self._is_decided(advantages, policy, stakes)
        self._rows = self._rows[undecided]
        advantages = advantages[undecided]
        policy = policy[undecided]
        self._members = _members(advantages, policy, size, self._point.temperature)

        states = self._rows // levels
        cells = changed_cells(self._dynamics.grid.events.terms, self._members)
        landing = self._landing[states[cells.member // size], cells.event]
        chances = self._derivatives.market.odds.chances[:, 0]
        by_odds = self._changes(
            chances[cells.new_term] - chances[cells.old_term], cells.member, landing, self._dynamics.landings
        )
        return WorkingSet(
            mass=kind.share * mass[self._rows],
            actions=self._members,
            logits=np.take_along_axis(on_rows(self.logits), self._members, axis=1),
            advantages=np.take_along_axis(advantages, self._members, axis=1),
            value_derivatives=self._value_derivatives(cells, landing, by_odds, stakes[undecided]),
            effects=self._effects(states, by_odds, by_mean),
        )

    def merge_logits(self, logits: Floats, set_logits: Floats) -> Floats:
        """`logits`, but with each row of the last working set playing by `set_logits[row, member]`."""
        merged = logits.reshape(-1, logits.shape[-1]).copy()
        rows, _ = normalised(merged[self._rows])
        rows = np.minimum(rows, OuterLoop.MAX_EXCLUDED_LOGIT)
        np.put_along_axis(rows, self._members, set_logits, axis=1)
        merged[self._rows] = rows
        return merged.reshape(logits.shape)

    @property
    def _loss(self) -> float:
        """The mean loss in an epoch against the best action, in the type's scale."""
        return self.regret * (1 - self.kind.discount) / self.kind.scale

    def _is_decided(self, advantages: Floats, policy: Floats, stakes: Floats) -> Mask:
        """Which rows play one action, whose lead no step is likely to overturn."""
        temperature = self._entropy_weight / self.kind.scale
        gap = max(OuterLoop.DECIDED_GAP_PER_TEMPERATURE * temperature, OuterLoop.DECIDED_GAP_PER_LOSS * self._loss)
        gaps = np.maximum(gap, OuterLoop.DECIDED_GAP_PER_STAKE * abs(stakes) * self.kind.delay_gap / self.kind.scale)
        contenders = advantages > (advantages.max(axis=1) - gaps)[:, None]
        return (contenders.sum(axis=1) == 1) & (np.vecdot(policy, contenders) > 1 - SUBNORMAL)

    def _changes(self, entries: Floats, members: Integers, sources: Integers, width: int) -> sparse.csr_array:
        """`[flat member, source]`. Entries in the same cell add up."""
        return sparse.csr_array((entries, (members, sources)), shape=(self._members.size, width))

    def _switches(self, columns: Integers, weights: Floats, width: int) -> sparse.csr_array:
        """For each member but a row's first: `weights[row]` in its own of `columns[row, member]`, less the last's."""
        members = np.arange(columns.size).reshape(columns.shape)[:, 1:].ravel()
        entries = weights.repeat(columns.shape[1] - 1)
        own = self._changes(entries, members, columns[:, 1:].ravel(), width)
        return own - self._changes(entries, members, columns[:, :-1].ravel(), width)

    def _value_derivatives(self, cells: Cells, landing: Integers, by_odds: sparse.csr_array, stakes: Floats) -> Singles:
        """Q changes with the worth of each landing, with the chance of each event, and with this epoch's cost."""
        derivatives = self._derivatives
        worth = self._worth.take(landing)
        terms = len(derivatives.chances)
        by_new_term = self._changes(worth, cells.member, cells.new_term, terms)
        by_chance = by_new_term - self._changes(worth, cells.member, cells.old_term, terms)
        by_cost = self._switches(self._members, -stakes, len(derivatives.exposure))
        changes = sparse.hstack(
            [by_odds / self.kind.scale, by_chance / self.kind.scale, by_cost / self.kind.scale], format="csr"
        )
        parts = (self._worth_derivatives(), derivatives.chances, derivatives.exposure)
        sources = np.concatenate([singles(each[:, :LOG_TEMPERATURE]) for each in parts])
        return against_first(changes, sources, self._members.shape[1])

    def _effects(self, states: Integers, by_odds: sparse.csr_array, by_mean: float) -> Singles:
        """An action counts in the field now, and later through where it leads."""
        later = singles(self._later_effects(by_mean))
        by_actions = self._derivatives.by_actions
        now = np.pad(singles(by_actions.T.toarray()), [(0, 0), (0, 1)])
        by_entry = self._switches(self._entries(states[:, None], self._members), np.ones(len(states)), len(now))
        changes = sparse.hstack([by_odds, by_entry], format="csr")
        return against_first(changes, np.concatenate([later, now]), self._members.shape[1])

    def _later_effects(self, by_mean: float) -> Floats:
        """`[landing, equation]`: what landing there adds to the residual until a restart, less the mean."""
        effects = self._dynamics.moved(applied(self._dynamics.closing, self._until_restart))
        effects *= self._survival
        effects[:, -1] *= by_mean
        return effects

    @cached_property
    def _until_restart(self) -> Floats:
        """`[karma, remembered, equation]`: what a state adds to the field and to the mean balance, less the mean."""
        each_epoch = np.column_stack([self._taken @ self._derivatives.by_actions.T, self._karma])
        each_epoch -= self.states.ravel() @ each_epoch
        return self._lifetime.solve(each_epoch.reshape(*self.states.shape, -1))
